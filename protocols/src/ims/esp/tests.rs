//! ESP against scapy's vectors, against itself, and against damage.

use serde::Deserialize;

use super::replay::Replay;
use super::*;

fn every_pair() -> impl Iterator<Item = Keys> {
    PAIRS.into_iter().map(|(integrity, encryption)| Keys { integrity, encryption, ik: [1; 16], ck: [2; 16] })
}

const HEADER: Header = Header { spi: 0xfedc_ba98, sequence: 7 };

#[test]
#[ignore = "needs ../shared"]
fn the_vectors_pass_in_both_directions() {
    #[derive(Deserialize)]
    struct Vector {
        alg: Integrity,
        ealg: Encryption,
        #[serde(with = "hex")]
        ik: [u8; 16],
        #[serde(with = "hex")]
        ck: [u8; 16],
        #[serde(flatten)]
        header: Header,
        #[serde(with = "hex")]
        iv: Vec<u8>,
        next_header: u8,
        #[serde(with = "hex")]
        inner: Vec<u8>,
        #[serde(with = "hex")]
        esp: Vec<u8>,
    }
    let file = std::fs::read(crate::base::shared("ipsec/vectors.json")).unwrap();
    let vectors: Vec<Vector> = serde_json::from_slice(&file).unwrap();
    assert!(!vectors.is_empty());
    for mut v in vectors {
        let keys = Keys { integrity: v.alg, encryption: v.ealg, ik: v.ik, ck: v.ck };
        v.iv.resize(16, 0);
        assert_eq!(keys.seal(v.header, v.iv.try_into().unwrap(), v.next_header, &v.inner), v.esp, "{keys:?}");
        assert_eq!(Header::read(&v.esp), Some(v.header));
        assert_eq!(keys.open(&v.esp), Ok(Opened { next_header: v.next_header, payload: v.inner }), "{keys:?}");
    }
}

#[test]
fn every_length_comes_back_within_the_stated_overhead() {
    for keys in every_pair() {
        for length in 0..34 {
            let payload = vec![0xab; length];
            let packet = keys.seal(HEADER, [9; 16], UDP, &payload);
            assert!(packet.len().is_multiple_of(4) && packet.len() <= length + MAX_OVERHEAD);
            assert_eq!(keys.open(&packet), Ok(Opened { next_header: UDP, payload }));
        }
    }
}

#[test]
fn any_changed_or_missing_byte_is_refused() {
    for keys in every_pair() {
        let packet = keys.seal(HEADER, [9; 16], TCP, b"hello");
        for at in 0..packet.len() {
            let mut changed = packet.clone();
            changed[at] ^= 0x80;
            assert_eq!(keys.open(&changed), Err(OpenError::Icv));
            assert!(keys.open(&packet[..at]).is_err());
            assert_ne!(keys.open_unchecked(&packet[..at]), keys.open(&packet));
        }
    }
}

#[test]
fn the_wrong_cipher_shows_in_the_blocks_or_the_padding() {
    let null = every_pair().next().unwrap();
    let aes = Keys { encryption: Encryption::AesCbc, ..null };
    assert_eq!(aes.open(&null.seal(HEADER, [0; 16], UDP, &[0; 22])), Err(OpenError::Blocks));
    assert_eq!(aes.open(&null.seal(HEADER, [0; 16], UDP, &[0; 30])), Err(OpenError::Padding));
}

#[test]
fn the_window_takes_each_of_the_last_64_numbers_once() {
    let mut window = ReplayWindow::default();
    assert_eq!(window.accept(0), Err(Replay::Zero));
    for sequence in [1, 3, 2, 100, 37] {
        assert_eq!(window.accept(sequence), Ok(()));
        assert_eq!(window.accept(sequence), Err(Replay::Duplicate(sequence)));
    }
    assert_eq!(window.accept(36), Err(Replay::Stale { sequence: 36, highest: 100 }));
    assert_eq!(window.accept(u32::MAX), Ok(()));
    assert_eq!(window.accept(u32::MAX - 63), Ok(()));
}

#[test]
fn names_are_those_of_the_agreement_and_debug_hides_the_keys() {
    for keys in every_pair() {
        assert_eq!(serde_json::to_value(keys.integrity).unwrap(), keys.integrity.name());
        assert_eq!(serde_json::to_value(keys.encryption).unwrap(), keys.encryption.name());
        assert_eq!(format!("{keys:?}"), format!("Keys({}, {})", keys.integrity, keys.encryption));
    }
    assert_eq!(Integrity::from_name("HMAC-MD5-96"), Some(Integrity::HmacMd5));
    assert_eq!(Encryption::from_name("aes-ctr"), None);
}
