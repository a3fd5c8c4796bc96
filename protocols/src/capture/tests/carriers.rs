//! SIP in WebSocket, SCTP, HEP, exported PDUs and zip files, and the naming of what is not read.

use std::io::{Cursor, Write};

use super::decoding::{Decoded, numbered};
use super::*;
use crate::capture::{EspSa, Options, Reader};
use crate::ims::esp::{self, Keys};
use crate::journal::Record;

/// A connection that carries these bytes in segments of `size`.
fn segments(bytes: &[u8], size: usize) -> Vec<Vec<u8>> {
    let segment = |(index, chunk)| ipv4((1, 2), 6, &tcp((1 + index * size) as u32, 0, 0x18, chunk));
    bytes.chunks(size).enumerate().map(segment).collect()
}

fn masked(flags: u8, payload: &[u8]) -> Vec<u8> {
    let hidden = payload.iter().zip([1, 2, 3, 4].iter().cycle()).map(|(byte, key)| byte ^ key);
    [&[flags, 0xfe][..], &be16(payload.len()), &[1, 2, 3, 4]].concat().into_iter().chain(hidden).collect()
}

fn cuts(decoded: &Decoded) -> Vec<bool> {
    decoded.journal.messages().map(|(_, message)| message.cut).collect()
}

fn refusal(file: &[u8]) -> String {
    Reader::new("a b.cap", Cursor::new(file.to_vec()), &Options::default()).err().unwrap()
}

#[test]
fn websocket_messages_are_unmasked_joined_and_inflated() {
    let mut deflater = flate2::Compress::new(flate2::Compression::default(), false);
    let mut deflated = |number| {
        let mut bytes = Vec::with_capacity(1000);
        deflater.compress_vec(&numbered(number), &mut bytes, flate2::FlushCompress::Sync).unwrap();
        masked(0xc1, &bytes[..bytes.len() - 4])
    };
    let ping = vec![0x89, 0];
    let frames = [masked(0x01, &OPTIONS[..50]), ping, masked(0x80, &OPTIONS[50..]), deflated(2), deflated(3)].concat();
    let handshake = b"GET / HTTP/1.1\r\nUpgrade: WebSocket\r\n\r\n";
    for (before, size) in [(&handshake[..], 45), (b"", 1400)] {
        let decoded = Decoded::of(&segments(&[before, &frames].concat(), size));
        assert_eq!((decoded.sip(), &decoded.warnings[..]), (vec![OPTIONS, &numbered(2), &numbered(3)], &[][..]));
    }
}

#[test]
fn a_message_that_the_capture_ends_in_is_cut_and_one_that_its_sender_ends_is_not() {
    assert_eq!(cuts(&Decoded::of(&segments(&OPTIONS[..100], 1400))), [true]);
    assert_eq!(cuts(&Decoded::of(&segments(&masked(0x81, OPTIONS)[..100], 1400))), [true]);
    assert_eq!(cuts(&Decoded::of(&[ipv4((1, 2), 6, &tcp(1, 0, 0x19, &OPTIONS[..100]))])), [false]);
}

#[test]
fn sctp_chunks_are_split_joined_and_counted_once() {
    let chunk = |flags: u8, number: u8, bytes: &[u8]| {
        let padding = vec![0; bytes.len().next_multiple_of(4) - bytes.len()];
        [&[0, flags][..], &be16(16 + bytes.len()), &[0, 0, 0, number], &[0; 8], bytes, &padding].concat()
    };
    let packet =
        |chunks: &[Vec<u8>]| ipv4((1, 2), 132, &[&b"\x13\xc4\x13\xc4tag!\0\0\0\0"[..], &chunks.concat()].concat());
    let third = numbered(3);
    let decoded = Decoded::of(&[
        packet(&[chunk(3, 1, OPTIONS), chunk(3, 2, &numbered(2))]),
        packet(&[chunk(3, 2, &numbered(2)), chunk(1, 5, &third[90..]), chunk(2, 3, &third[..41])]),
        packet(&[chunk(0, 4, &third[41..90]), chunk(2, 6, &OPTIONS[..99])]),
    ]);
    assert_eq!(decoded.sip(), [OPTIONS, &numbered(2), &third, &OPTIONS[..99]]);
    assert_eq!(cuts(&decoded), [false, false, false, true]);
}

#[test]
fn hep_and_exported_pdus_give_the_addresses_that_they_report() {
    let hex = |text: &str| crate::base::hex::parse(text).unwrap();
    let chunks = "0000 0003 000a c0000201 0000 0004 000a c0000202 0000 0007 0008 0001 0000 0008 0008 0002";
    let chunks =
        [&hex(chunks)[..], &hex("0000 0009 000a 00000007 0000 000f"), &be16(6 + OPTIONS.len()), OPTIONS].concat();
    let hep3 = [&b"HEP3"[..], &be16(6 + chunks.len()), &chunks].concat();
    let hep2 = [&hex("02100211 0001 0002 c0000201 c0000202 07000000 00000000 00000000")[..], OPTIONS].concat();
    let tags =
        "000c 0004 73697000 0014 0004 c0000201 0015 0004 c0000202 0019 0004 00000001 001a 0004 00000002 00000000";
    for (link_type, frames, started) in [
        (RAW_IP, vec![ipv4((1, 2), 17, &udp(5060, 9060, &hep3))], 7),
        (RAW_IP, vec![ipv4((1, 2), 17, &udp(5060, 9060, &hep2))], 7),
        (RAW_IP, segments(&hep3, 1400), 7),
        (252, vec![[&hex(tags)[..], OPTIONS].concat()], 1_700_000_000),
    ] {
        let decoded = Decoded::file(pcap(link_type, &frames), &Options::default());
        let flows = Vec::from_iter(decoded.journal.messages().map(|(_, message)| message.flow.to_string()));
        assert_eq!((decoded.sip(), flows), (vec![OPTIONS], vec!["UDP 192.0.2.1:1 to 192.0.2.2:2".to_owned()]));
        assert_eq!(decoded.journal.header.started, started * 1_000_000);
    }
    assert_eq!(Decoded::of(&segments(&hep3.repeat(3), 100)).sip(), [OPTIONS; 3]);
}

#[test]
fn what_is_skipped_is_named_once() {
    let syslog = ipv4((1, 2), 17, &udp(514, 514, &[b"<14>[x] ", OPTIONS].concat()));
    let wifi = [&[0x08, 0x41][..], &[7; 90]].concat();
    for (link_type, frame, expected) in [
        (RAW_IP, ipv4((1, 2), 6, &tcp(1, 0, 0x18, b"\x17\x03\x03\x00\x01x")), "from frame 1, TLS on port 5060"),
        (RAW_IP, syslog, "packets to port 514 have SIP inside something else"),
        (RAW_IP, ipv4((1, 2), 253, OPTIONS), "frame 1 has SIP behind a header"),
        (105, wifi, "encrypted 802.11"),
        (147, vec![1; 40], "link type 147"),
    ] {
        let warnings = Decoded::file(pcap(link_type, &[frame.clone(), frame]), &Options::default()).warnings;
        assert!(
            matches!(&warnings[..], [only] if only.contains(expected) && only.contains("`tshark -r")),
            "{warnings:?}"
        );
    }
    let quoted = [&[3, 3, 0, 0, 0, 0, 0, 0][..], &ipv4((1, 2), 17, &udp(5060, 5060, OPTIONS))].concat();
    let journal = Decoded::of(&[ipv4((2, 1), 1, &quoted)]).journal;
    assert!(
        matches!(&journal.entries()[0].record, Record::Note(note) if note.text.contains("10.0.0.2 tells 10.0.0.1"))
    );
    assert!(refusal(b"snoop\0\0\0\0\0\0\x02").ends_with("`editcap -F pcapng 'a b.cap' converted.pcapng`"));
    assert!(refusal(b"\xfd7zXZ\0\0\x04").contains("xz -dc"));
}

#[test]
fn a_capture_is_found_behind_text_and_in_a_zip_file() {
    let capture = pcap(RAW_IP, &[ipv4((1, 2), 17, &udp(1, 2, OPTIONS))]);
    let greeted = Decoded::file([b"tcpdump: listening on any\n", &capture[..]].concat(), &Options::default());
    assert_eq!(
        (greeted.sip(), &*greeted.warnings[0]),
        (vec![OPTIONS], "skipped 26 bytes of text before the pcap header")
    );
    let mut zip = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut zip);
    for (name, bytes) in [("notes.txt", &b"hello"[..]), ("__MACOSX/._a", b""), ("a", &capture)] {
        let (mut entry, config) =
            archive.new_file(name).compression_method(rawzip::CompressionMethod::DEFLATE).start().unwrap();
        let mut writer = config.wrap(flate2::write::DeflateEncoder::new(&mut entry, flate2::Compression::none()));
        writer.write_all(bytes).unwrap();
        let (encoder, descriptor) = writer.finish().unwrap();
        encoder.finish().unwrap();
        entry.finish(descriptor).unwrap();
    }
    archive.finish().unwrap();
    let decoded = Decoded::file(zip.clone(), &Options::default());
    assert!(decoded.sip() == [OPTIONS] && decoded.warnings[0].starts_with("only file 2 of the 2"));
    assert!(refusal(&zip[..zip.len() - 30]).contains("zip file, but cut short"));
    let at = memchr::memmem::find(&zip, b"Call-ID").unwrap();
    zip[at] ^= 0x20;
    assert!(Decoded::file(zip, &Options::default()).warnings[1].contains("checksum"));
}

#[test]
fn given_session_keys_open_esp_without_its_challenge() {
    for keys in (Keys { integrity: Default::default(), encryption: Default::default(), ik: [1; 16], ck: [2; 16] })
        .with_every_pair()
    {
        let Some(line) = keys.esp_sa_line([10, 0, 0, 1].into(), [10, 0, 0, 2].into(), 256) else { continue };
        let frame =
            ipv4((1, 2), 50, &keys.seal(esp::Header { spi: 256, sequence: 1 }, [3; 16], esp::UDP, &udp(1, 2, OPTIONS)));
        let with = |table: &str| {
            let options = Options { esp_sa: EspSa::parse(table).unwrap(), ..Options::default() };
            Decoded::file(pcap(RAW_IP, std::slice::from_ref(&frame)), &options)
        };
        let wrong = line.replace("0x0202", "0x0909").replace("0x0101", "0x0909");
        let general = line.replace("10.0.0.1", "*").replace("10.0.0.2", "10.0.0.0/8").replace("0x00000100", "*");
        for table in [format!("# saved by Wireshark\n{wrong}\n{line},\"32-bit\",\"0\"\n"), general] {
            assert_eq!(with(&table).sip(), [OPTIONS], "{table}");
        }
        assert!(keys.encryption == esp::Encryption::Null || with(&wrong).warnings[0].contains("keys in line 1"));
    }
    let error =
        EspSa::parse("\n\"IPv4\",\"*\",\"*\",\"1\",\"AES-CBC [RFC3602]\",\"0xabcd\",\"NULL\",\"\"").err().unwrap();
    assert!(error.starts_with("line 2: the encryption key has 2 bytes") && !error.contains("abcd"), "{error}");
}
