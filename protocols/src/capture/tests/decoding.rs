//! Whole captures, from the file to the journal.

use std::io::Cursor;

use super::*;
use crate::base::rng::Rng;
use crate::capture::{Options, Reader};
use crate::ims::aka::Sim;
use crate::ims::esp::{self, Encryption, Integrity, Keys};
use crate::ims::profile::Profile;
use crate::journal::{Journal, Record};
use crate::sigcomp::endpoint::exchange::compressed;
use crate::sigcomp::{Reason, wire};

pub struct Decoded {
    pub journal: Journal,
    pub warnings: Vec<String>,
    esp_sa: Vec<String>,
}

impl Decoded {
    fn with(profile: Profile, frames: &[Vec<u8>]) -> Self {
        Self::file(pcap(RAW_IP, frames), &Options { profile, ..Options::default() })
    }

    pub fn file(file: Vec<u8>, options: &Options) -> Self {
        let mut reader = Reader::new("test", Cursor::new(file), options).unwrap();
        let (mut journal, mut warnings) = (Journal::new(reader.header()), Vec::new());
        while let Some(batch) = reader.next() {
            batch.into_iter().for_each(|entry| _ = journal.push(entry));
            warnings.extend_from_slice(reader.warnings());
        }
        Self { journal, warnings, esp_sa: reader.esp_sa() }
    }

    pub fn of(frames: &[Vec<u8>]) -> Self {
        Self::with(Profile::default(), frames)
    }

    pub fn sip(&self) -> Vec<&[u8]> {
        self.journal.messages().filter_map(|(_, message)| Some(message.sip.as_ref()?.bytes())).collect()
    }
}

pub fn numbered(number: usize) -> Vec<u8> {
    String::from_utf8_lossy(OPTIONS).replace("CSeq: 1", &format!("CSeq: {number}")).into()
}

/// Six messages, back and forth, as the SIP and as frames of SigComp between two arbitrary ports.
fn compressed_exchange() -> (Vec<Vec<u8>>, Vec<Vec<u8>>) {
    let call: Vec<_> = (0..6).map(|number| (number % 2 == 0, numbered(number))).collect();
    let frame = |(up, bytes): (bool, Vec<u8>)| match up {
        true => ipv4((1, 2), 17, &udp(40_000, 7777, &bytes)),
        false => ipv4((2, 1), 17, &udp(7777, 40_000, &bytes)),
    };
    let frames = compressed(&call).into_iter().map(frame).collect();
    (call.into_iter().map(|(_, sip)| sip).collect(), frames)
}

#[test]
fn sip_and_sigcomp_are_found_on_any_port_and_noise_is_not() {
    let (sip, frames) = compressed_exchange();
    let mut rng = Rng::new(1, 0);
    let mut all: Vec<_> =
        (0..2000).map(|port| ipv4((7, 8), 17, &udp(20_000 + port % 9, 9000, &rng.bytes::<60>()))).collect();
    all.splice(1000..1000, frames.into_iter().chain([ipv4((3, 4), 17, &udp(1, 2, OPTIONS))]));
    let decoded = Decoded::of(&all);
    assert_eq!(decoded.sip(), [sip, vec![OPTIONS.to_vec()]].concat());
    assert_eq!(decoded.journal.messages().count(), 7);
}

#[test]
fn a_failure_that_comes_from_a_late_start_says_so() {
    let decoded = Decoded::of(&compressed_exchange().1[4..]);
    let (_, first) = decoded.journal.messages().next().unwrap();
    assert_eq!(first.failure(), Some(Reason::StateNotFound));
    let cause = first.sigcomp.as_ref().unwrap().cause.as_deref().unwrap();
    assert!(cause.contains("the capture began late"), "{cause}");
}

#[test]
fn each_sigcomp_message_of_a_capture_can_be_run_again() {
    let (sip, frames) = compressed_exchange();
    let journal = Decoded::of(&frames).journal;
    let again = journal.messages().map(|(_, message)| message.sigcomp.as_ref().unwrap().replay.run());
    assert_eq!(again.map(|run| run.result.unwrap().output).collect::<Vec<_>>(), sip);
    assert!(journal.ledger().compartments_at(journal.next_id()).count() >= 2);
}

#[test]
fn a_stream_goes_on_after_a_segment_that_the_capture_lacks() {
    let sip: Vec<_> = (1..=4).map(numbered).collect();
    let uncompressed = hex::decode("f800a11c01860922860116f923").unwrap();
    let marked: Vec<_> = sip.iter().map(|sip| wire::frame(&[&uncompressed[..], sip].concat())).collect();
    for (messages, size) in [&sip, &marked].into_iter().flat_map(|messages| (40..90).map(move |size| (messages, size)))
    {
        let (stream, lost) = (messages.concat(), messages[0].len() / size + 1);
        let segments = stream.chunks(size).enumerate().filter(|&(index, _)| index != lost);
        let frame = |(index, bytes)| ipv4((1, 2), 6, &tcp((index * size) as u32, 0, 0x18, bytes));
        let decoded = Decoded::of(&segments.map(frame).collect::<Vec<_>>());
        let whole = decoded.sip().into_iter().filter(|sip| sip.len() == OPTIONS.len());
        assert!(
            whole.eq([0, 2, 3].map(|index| &sip[index][..])),
            "in segments of {size}: {:?}",
            decoded.journal.messages().map(|(_, it)| (it.title(), &it.about.remark)).collect::<Vec<_>>()
        );
        assert!(decoded.journal.messages().count() <= 5, "the broken message has a head and a tail at most");
        let lack = format!("lacks {size} bytes");
        assert!(matches!(&decoded.warnings[..], [only] if only.contains(&lack)), "{:?}", decoded.warnings);
        assert_eq!(decoded.journal.findings().count(), 0, "what the capture lost is nobody's fault");
    }
}

#[test]
fn the_end_of_a_body_is_not_joined_to_the_next_start_line() {
    let text = String::from_utf8_lossy(OPTIONS);
    let response = text.replace("OPTIONS sip:b@example.com SIP/2.0", "SIP/2.0 200 OK\r\nSubject: SIP/2.0 404 quoted");
    let nexts = [text.to_string(), text.replace("OPTIONS", "XACK"), response].map(String::into_bytes);
    let tails: [&[u8]; 8] = [
        b"</a>\r\n</reginfo>",
        b"hello",
        b"two words",
        b"PR",
        b"Messages-Waiting: no",
        b"\x00\x01\xfe",
        b"SIP/2.0 180 Ringing\r\n",
        b"a\r\n\r\nSIP/2.0 180 Ringing",
    ];
    for (tail, next) in tails.into_iter().flat_map(|tail| nexts.iter().map(move |next| (tail, next))) {
        let stream = [tail, next, &numbered(2)].concat();
        for (size, port, first) in [1, 7, tail.len(), 500]
            .into_iter()
            .flat_map(|size| [(size, 5060, &[][..]), (size, 5060, OPTIONS), (size, 7777, &[])])
        {
            let later = stream.chunks(size).enumerate().map(|(index, bytes)| (1000 + index * size, bytes));
            let frame = |(sequence, bytes): (usize, &[u8])| {
                let mut segment = tcp(sequence as u32, 0, 0x18, bytes);
                segment[2..4].copy_from_slice(&be16(port));
                ipv4((1, 2), 6, &segment)
            };
            let decoded = Decoded::of(&[(0, first)].into_iter().chain(later).map(frame).collect::<Vec<_>>());
            let case = format!("{:?} in segments of {size} to port {port}", String::from_utf8_lossy(&stream));
            assert_eq!(decoded.sip()[usize::from(!first.is_empty())..], [next, &numbered(2)], "{case}");
            assert!(decoded.journal.messages().count() <= decoded.sip().len() + 1, "{case}");
        }
    }
}

#[test]
fn a_binary_body_after_a_gap_is_not_taken_for_sigcomp() {
    let rest = [b"\xf8\x00\x11abc", &numbered(2)[..]].concat();
    let frames = [(0, OPTIONS), (1000, &rest)].map(|(sequence, bytes)| ipv4((1, 2), 6, &tcp(sequence, 0, 0x18, bytes)));
    assert_eq!(Decoded::of(&frames).sip(), [OPTIONS, &numbered(2)]);
}

#[test]
fn an_unknown_link_type_is_said_once() {
    let file = pcap(147, &[vec![1; 40], vec![2; 40]]);
    let reader = Reader::new("test", Cursor::new(file), &Options::default()).unwrap();
    let notes: Vec<_> = reader.flatten().map(|entry| entry.record).collect();
    assert!(matches!(&notes[..], [Record::Note(note)] if note.text.contains("link type 147")), "{notes:?}");
}

/// A REGISTER, its 401, and two packets of the phone's under the keys of that challenge.
fn agreement(profile: &Profile, integrity: Integrity, encryption: Encryption) -> Vec<Vec<u8>> {
    let sim = Sim::of(profile);
    let nonce = sim.challenge(profile.sqn, [0; 2], &mut Rng::new(7, 0));
    let session = sim.keys(&nonce.rand);
    let keys = Keys { integrity, encryption, ik: session.ik, ck: session.ck };
    let offer = |base: u32| {
        format!(
            "ipsec-3gpp;alg={integrity};ealg={encryption};spi-c={base};spi-s={};port-c={base};port-s={}",
            base + 1,
            base + 1
        )
    };
    let register = format!("REGISTER sip:a SIP/2.0\r\nSecurity-Client: {}\r\n\r\n", offer(2000));
    let challenge = format!(
        "SIP/2.0 401 No\r\nWWW-Authenticate: Digest nonce=\"{nonce}\"\r\nSecurity-Server: {}\r\n\r\n",
        offer(3000)
    );
    let sealed = |sequence: u32| {
        let inner = udp(2000, 3001, &numbered(sequence as usize));
        ipv4((1, 2), 50, &keys.seal(esp::Header { spi: 3001, sequence }, [9; 16], esp::UDP, &inner))
    };
    let clear = |hosts, text: String| ipv4(hosts, 17, &udp(5060, 5060, text.as_bytes()));
    vec![clear((1, 2), register), clear((2, 1), challenge), sealed(1), sealed(2)]
}

fn subscriber() -> Profile {
    Profile::load(&[], None, &[format!("k={}", "ab".repeat(16)), format!("opc={}", "cd".repeat(16))]).unwrap()
}

#[test]
fn esp_is_decrypted_with_the_keys_of_the_401() {
    for (integrity, encryption) in esp::PAIRS {
        let decoded = Decoded::with(subscriber(), &agreement(&subscriber(), integrity, encryption));
        assert_eq!(decoded.sip()[2..], [numbered(1), numbered(2)], "{integrity} {encryption}");
        let for_wireshark = if integrity == Integrity::AesGmac { 0 } else { 4 };
        assert_eq!((decoded.esp_sa.len(), decoded.warnings.len()), (for_wireshark, 0));
    }
}

#[test]
fn esp_that_stays_shut_says_what_is_missing_and_exports_no_guess() {
    let frames = agreement(&subscriber(), Integrity::HmacSha1, Encryption::AesCbc);
    for (decoded, why) in [(Decoded::of(&frames), "--profile"), (Decoded::with(subscriber(), &frames[2..]), "the 401")]
    {
        assert!(matches!(&decoded.warnings[..], [only] if only.contains(why)), "{:?}", decoded.warnings);
        assert!(decoded.esp_sa.is_empty());
    }
}

#[test]
fn a_wrong_icv_is_a_row_of_the_ladder() {
    let mut frames = agreement(&subscriber(), Integrity::HmacMd5, Encryption::AesCbc);
    *frames[3].last_mut().unwrap() ^= 1;
    let journal = Decoded::with(subscriber(), &frames).journal;
    let last = &journal.get(journal.rows().last().unwrap().entry).unwrap().record;
    assert!(
        matches!(last, Record::Rejected(packet) if packet.cause.starts_with("frame 4 has a wrong ICV")),
        "{last:?}"
    );
}

#[test]
fn a_file_that_scouts_read_ahead_gives_the_entries_of_a_pipe() {
    let (_, exchange) = compressed_exchange();
    // The last byte of the first host's address is at 15 going up, and at 19 coming down.
    let of_phone = |phone: u8| {
        let mut frames = exchange.clone();
        frames.iter_mut().zip([15, 19].into_iter().cycle()).for_each(|(frame, at)| frame[at] = phone);
        // Some phones lack their first messages, whose state a scout has seen at others.
        frames.split_off(usize::from(phone % 4))
    };
    let file = pcap(RAW_IP, &Vec::from_iter((10..40).flat_map(of_phone)));
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, &file).unwrap();
    let options = Options::default();
    let entries = |reader: Reader| serde_json::to_string(&Vec::from_iter(reader.flatten())).unwrap();
    let piped = entries(Reader::new("test", Cursor::new(file), &options).unwrap());
    assert!(entries(Reader::open(saved.path(), &options).unwrap()) == piped && piped.contains("CSeq: 5"));
}
