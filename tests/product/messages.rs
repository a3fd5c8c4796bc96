//! `decode` on files of raw SIP, SigComp and hex.

use std::fs;

use serde_json::Value;

use crate::common::{Ended, finish, run, shared, sigladder};

pub const OPTIONS: &str = "OPTIONS sip:b@example.com SIP/2.0\r\nVia: SIP/2.0/UDP 10.0.0.1;branch=z9hG4bK1\r\n\
    Max-Forwards: 70\r\nFrom: \"Zoë\" <sip:a@example.com>;tag=1\r\nTo: <sip:b@example.com>\r\nCall-ID: c1\r\n\
    CSeq: 1 OPTIONS\r\nContent-Length: 4\r\n\r\na\nb\r";
/// The header and bytecode of RFC 4896 section 11, which copies its input.
const UNCOMPRESSED: &[u8] = b"\xf8\x00\xa1\x1c\x01\x86\x09\x22\x86\x01\x16\xf9\x23";

pub fn decode(input: &[u8]) -> Ended {
    finish(&mut sigladder(&["decode", "-", "--jsonl"]), input)
}

/// The rows of a table in the reference material.
pub fn table(path: &str) -> Vec<Vec<String>> {
    let text = fs::read_to_string(shared(path)).unwrap();
    text.lines().skip(1).map(|line| line.split('\t').map(String::from).collect()).collect()
}

fn bytes_of(line: &Value) -> Vec<u8> {
    line["sip_hex"].as_str().map_or_else(|| line["sip"].as_str().unwrap().into(), |digits| hex::decode(digits).unwrap())
}

fn diagnostics(line: &Value) -> Vec<&str> {
    line["diagnostics"].as_array().unwrap().iter().map(|text| text.as_str().unwrap()).collect()
}

/// The text as UTF-8 and UTF-16, with and without a BOM.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let each = |text: String| {
        let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        [utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), text.into_bytes()]
    };
    [text.to_owned(), format!("\u{feff}{text}")].into_iter().flat_map(each).collect()
}

fn spellings(bytes: &[u8]) -> Vec<String> {
    let joined = |prefix: &str, between: &str, bytes: &[u8]| {
        bytes.iter().map(|byte| format!("{prefix}{byte:02x}")).collect::<Vec<_>>().join(between)
    };
    let dump = |line: &dyn Fn(usize, &[u8]) -> String| {
        bytes.chunks(16).enumerate().map(|(index, row)| line(index * 16, row)).collect::<String>()
    };
    vec![
        hex::encode(bytes),
        hex::encode_upper(bytes) + "\r\n",
        format!("0x{}\n", hex::encode(bytes)),
        joined("", " ", bytes),
        joined("", ":", bytes),
        joined("0x", ", ", bytes),
        dump(&|_, row| hex::encode(row) + "\r\n"),
        dump(&|at, row| format!("{at:04x}   {:47}   {}\n", joined("", " ", row), "ab".repeat(row.len() / 2))),
        dump(&|at, row| format!("\t{at:#06x}:  {}\n", row.chunks(2).map(hex::encode).collect::<Vec<_>>().join(" "))),
    ]
}

#[test]
fn every_way_of_saving_a_message_gives_the_same_result() {
    for message in [OPTIONS.into(), [UNCOMPRESSED, OPTIONS.as_bytes()].concat()] {
        let clean = decode(&message);
        assert_eq!(clean.json_lines()[0]["sip"], OPTIONS);
        let as_text = str::from_utf8(&message).map(encodings).unwrap_or_default();
        let as_hex = spellings(&message).into_iter().map(String::into_bytes).chain(encodings(&hex::encode(&message)));
        for file in as_hex.chain(as_text) {
            let ended = decode(&file);
            assert_eq!((&ended.stdout, &ended.stderr), (&clean.stdout, &clean.stderr), "{}", file.escape_ascii());
        }
    }
}

#[test]
fn a_sigcomp_message_that_fails_and_a_nack_give_their_reasons() {
    let failed = &decode(b"\xf9abcdef").json_lines()[0];
    assert_eq!([&failed["sip"], &failed["sigcomp"]["nack"]], [&Value::Null; 2]);
    assert_eq!(failed["sigcomp"]["failure"], "STATE_NOT_FOUND");
    let nack = &decode(format!("f800010200 0000 {}10", "11".repeat(20)).as_bytes()).json_lines()[0];
    assert_eq!((&nack["sigcomp"]["nack"], &nack["sigcomp"]["failure"]), (&"CYCLES_EXHAUSTED".into(), &Value::Null));
}

#[test]
fn what_is_no_message_is_refused_with_its_cause() {
    for (file, cause) in [
        (&b""[..], "it is empty"),
        (b"f8 00 a", "line 1: `a` has an odd number of hex digits"),
        (b"f8\n0g", "line 2: `g` in `0g` is not a hex digit"),
        (b"68656c6c6f", "its hex is neither SIP nor SigComp: it begins `hello`"),
        (b"\x1b[2Jhello", "it begins `\\x1b[2Jhello`"),
    ] {
        let ended = decode(file);
        assert!(ended.code == 2 && ended.stdout.is_empty() && ended.stderr.contains(cause), "{ended:?}");
    }
    let missing = run(&["decode", "no-such-file"]);
    assert!(missing.code == 2 && missing.stderr.contains("cannot read no-such-file"), "{missing:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_torture_messages_are_classed_and_come_back_byte_for_byte() {
    for row in table("sip/expected.tsv") {
        let bytes = fs::read(shared("sip").join(&row[0])).unwrap();
        let [line] = &decode(&bytes).json_lines()[..] else { panic!("{} is not one message", row[0]) };
        assert_eq!(bytes_of(line), bytes, "{}", row[0]);
        let found = diagnostics(line);
        let is_named = found.iter().any(|text| row[4].split('|').any(|part| text.starts_with(part)));
        assert!(if row[1] == "invalid" { is_named } else { found.is_empty() }, "{}: {found:?}", row[0]);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_shapes_of_real_phones_give_what_their_table_says() {
    for row in table("phones/expected.tsv") {
        let bytes = fs::read(shared("phones").join(&row[0])).unwrap();
        let ended = decode(&bytes);
        let lines = ended.json_lines();
        assert_eq!((ended.code, lines.len().to_string()), (0, row[1].clone()), "{}", row[0]);
        assert!(lines.is_empty() || lines.iter().flat_map(bytes_of).eq(bytes), "{}", row[0]);
        let is_clean = lines.iter().all(|line| diagnostics(line).is_empty());
        assert!(row[2] == "any" || is_clean == (row[2] == "none"), "{}", row[0]);
    }
}
