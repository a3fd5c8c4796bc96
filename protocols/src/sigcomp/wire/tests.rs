use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::sigcomp::Reason;

#[test]
fn a_header_is_read_and_written_in_each_form() {
    let id = &[1, 2, 3, 4, 5, 6, 7, 8, 9];
    for (bytes, feedback, code) in [
        ("f800221c23aa", None, Code::Upload { address: 192, bytecode: &[0x1c, 0x23] }),
        ("fd7f010203040506aa", Some(&[0x7f][..]), Code::State(&id[..6])),
        ("fe820102010203040506070809aa", Some(&[0x82, 1, 2][..]), Code::State(id)),
    ] {
        let (bytes, header) = (hex::decode(bytes).unwrap(), Header { feedback, code, input: &[0xaa] });
        assert_eq!((Header::parse(&bytes), header.emit()), (Ok(header), Ok(bytes.clone())));
        for length in 0..bytes.len() - 1 {
            assert_eq!(Header::parse(&bytes[..length]).unwrap_err().reason, Reason::MessageTooShort);
        }
    }
}

#[test]
fn the_destination_is_checked_before_the_length() {
    assert_eq!(Header::parse(&[0xf8, 0xff, 0xf0]).unwrap_err().reason, Reason::InvalidCodeLocation);
}

#[test]
fn a_nack_has_the_layout_of_rfc_4077() {
    let bytes = hex::decode(format!("fc050001171f0143{}0a0b0c0d0e0f", "11".repeat(20))).unwrap();
    let nack = Nack::parse(&bytes).unwrap();
    assert_eq!(nack.to_string(), "NACK STATE_TOO_SHORT at 0x0143 STATE-ACCESS (state 0a0b0c0d0e0f)");
    assert_eq!((nack.hash, nack.emit()), ([0x11; 20], bytes.clone()));
    assert_eq!(Nack::parse(&bytes[..27]), None);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn record_marking_gives_the_messages_back_however_it_is_split(
        messages in vec(vec(prop_oneof![Just(0xff), any::<u8>()], 1..300), 1..4),
        piece in 1..50_usize,
    ) {
        let (stream, mut deframer) = (messages.iter().flat_map(|it| frame(it)).collect::<Vec<_>>(), Deframer::default());
        let found: Result<Vec<_>, _> = stream.chunks(piece).flat_map(|bytes| deframer.push(bytes)).collect();
        prop_assert_eq!((found, deframer.is_idle()), (Ok(messages), true));
    }

    #[test]
    fn the_fields_cover_every_byte_once(first in 0xf7..=0xff_u8, rest in vec(prop_oneof![0..2_u8, any::<u8>()], 0..40)) {
        let message = [vec![first], rest].concat();
        prop_assert!(fields(&message).into_iter().flat_map(|field| field.span).eq(0..message.len()));
    }
}
