//! TCP reassembly.

use super::*;
use crate::capture::packets::{Packets, Payload};
use crate::capture::tcp::{Piece, Streams};

const SYN: u8 = 0x02;
const DATA: u8 = 0x18;
const FIN: u8 = 0x11;

/// What the receiver of these segments read. A capital letter stands for the start of a message.
fn stream(segments: &[(u32, u8, &str)]) -> String {
    let (mut packets, mut streams, mut pieces) = (Packets::default(), Streams::default(), Vec::new());
    for (number, &(sequence, flags, text)) in (1..).zip(segments) {
        let frame = match flags {
            0x10 => ipv4((2, 1), 6, &tcp(0, sequence, flags, b"")),
            _ => ipv4((1, 2), 6, &tcp(sequence, 0, flags, text.as_bytes())),
        };
        assert!(packets.frame(stamp(number), RAW_IP, &frame).is_ok());
        let Some((envelope, Payload::Tcp(segment))) = packets.pop() else { panic!("no segment") };
        streams.add(envelope, segment, text.starts_with(char::is_uppercase), &mut pieces);
    }
    streams.finish(&mut pieces);
    let shown = pieces.into_iter().map(|(_, _, piece)| match piece {
        Piece::Data(bytes) => String::from_utf8(bytes).unwrap(),
        Piece::Gap(Some(length)) => format!("[{length}]"),
        Piece::Gap(None) => "[?]".into(),
        Piece::Late(bytes) => format!("({})", String::from_utf8(bytes).unwrap()),
        Piece::End | Piece::Unfinished => ".".into(),
    });
    shown.collect::<String>().trim_end_matches('.').to_owned()
}

#[test]
fn retransmissions_overlaps_and_reordering_give_each_byte_once() {
    let segments = [(9, SYN, ""), (16, DATA, "gh"), (10, DATA, "Abc"), (10, DATA, "Abc"), (12, DATA, "cdef")];
    assert_eq!(stream(&segments), "Abcdefgh");
}

#[test]
fn sequence_numbers_wrap() {
    assert_eq!(stream(&[(u32::MAX - 2, SYN, ""), (1, DATA, "de"), (u32::MAX - 1, DATA, "Abc")]), "Abcde");
}

#[test]
fn a_connection_needs_no_handshake_even_if_its_first_segment_was_overtaken() {
    assert_eq!(stream(&[(13, DATA, "def"), (10, DATA, "Abc")]), "[?]Abcdef");
    assert_eq!(stream(&[(13, DATA, "def"), (16, DATA, "Ghi")]), "[?]defGhi");
    assert_eq!(stream(&[(13, DATA, "Def"), (10, DATA, "Abc"), (10, DATA, "Abc")]), "[?]Def(Abc)");
}

#[test]
fn a_gap_is_given_up_when_the_receiver_has_passed_it_or_the_capture_ends() {
    let before = [(9, SYN, ""), (10, DATA, "Ab"), (15, DATA, "Fg")];
    assert_eq!(stream(&before), "Ab[3]Fg");
    assert_eq!(stream(&[&before[..], &[(12, 0x10, ""), (12, DATA, "cde")]].concat()), "AbcdeFg");
    assert_eq!(stream(&[&before[..], &[(17, 0x10, ""), (12, DATA, "cde")]].concat()), "Ab[3]Fg(cde)");
}

#[test]
fn a_port_can_be_used_again() {
    let first = [(9, SYN, ""), (10, FIN, "Ab"), (9, SYN, ""), (10, FIN, "Ab")];
    assert_eq!(stream(&[&first[..], &[(3, SYN, ""), (4, DATA, "Cd")]].concat()), "Ab..Cd");
}
