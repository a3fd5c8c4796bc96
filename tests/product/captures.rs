//! `decode` on captures and journals.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::common::{finish, run, shared, sigladder};
use crate::messages::{OPTIONS, decode, table};

const PCAP_HEADER: usize = 24;

/// A pcap of raw IP with a UDP datagram for each payload.
pub fn pcap(payloads: &[&[u8]]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<u8>>();
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, 101]);
    for (second, payload) in (1_700_000_000..).zip(payloads) {
        let length = 28 + payload.len() as u32;
        file.extend(words(&[second, 0, length, length]));
        file.extend(words(&[0x4500_0000 | length, 0, 0x4011_0000, 0x0a00_0001, 0x0a00_0002]));
        file.extend(words(&[0x13c4_13c4, (length - 20) << 16]));
        file.extend(*payload);
    }
    file
}

/// tshark's output, a line for each packet. It reads no settings of the user's.
pub fn tshark(home: &std::path::Path, args: &[&str]) -> Vec<String> {
    let ended =
        finish(Command::new("tshark").current_dir(home).env("WIRESHARK_CONFIG_DIR", home).arg("-n").args(args), b"");
    assert_eq!(ended.code, 0, "{ended:?}");
    ended.stdout.lines().map(String::from).collect()
}

#[test]
fn a_gzipped_capture_on_standard_input_reads_as_the_file_does() {
    let file = pcap(&[OPTIONS.as_bytes(); 3]);
    let mut zipper = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    zipper.write_all(&file).unwrap();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a"), &file).unwrap();
    let named = finish(sigladder(&["decode", "a", "--jsonl"]).current_dir(&folder), b"");
    assert_eq!(named.json_lines().iter().map(|line| &line["repeat"]).collect::<Vec<_>>(), [false, true, true]);
    assert_eq!(decode(&zipper.finish().unwrap()).stdout, named.stdout);
}

#[test]
fn a_cut_capture_gives_what_can_be_read_and_says_where_it_stopped() {
    let file = pcap(&[OPTIONS.as_bytes(); 3]);
    let ended = decode(&file[..file.len() - 9]);
    assert_eq!((ended.code, ended.json_lines().len()), (0, 2));
    assert!(ended.stderr.contains("cut short") && ended.stderr.contains("after frame 2"), "{ended:?}");
    let (nothing, empty) = (decode(&file[..PCAP_HEADER + 9]), decode(&file[..PCAP_HEADER]));
    assert!(nothing.code == 2 && nothing.stderr.contains("before the first frame"), "{nothing:?}");
    assert_eq!((empty.code, empty.stderr.as_str()), (0, "no SIP or SigComp was found\n"));
}

#[test]
fn a_whole_frame_is_read_from_its_hex() {
    // The first byte of the Ethernet address could begin a SigComp message.
    let packet = hex::encode(&pcap(&[OPTIONS.as_bytes()])[PCAP_HEADER + 16..]);
    for link in ["", "f80000000001 020000000002 0800"] {
        let line = &decode(format!("{link} {packet}").as_bytes()).json_lines()[0];
        assert_eq!([&line["sip"], &line["src"]], [OPTIONS, "10.0.0.1:5060"]);
    }
}

#[test]
fn a_live_capture_is_printed_as_it_comes_and_a_closed_pipe_is_no_error() {
    let mut command = sigladder(&["decode", "-", "--jsonl"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdin, file) = (child.stdin.take().unwrap(), pcap(&[OPTIONS.as_bytes()]));
    stdin.write_all(&file).unwrap();
    let mut line = String::new();
    BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
    assert!(line.contains("OPTIONS sip:"), "{line}");
    stdin.write_all(&file[PCAP_HEADER..]).unwrap();
    drop(stdin);
    let ended = child.wait_with_output().unwrap();
    assert!(ended.status.success() && ended.stderr.is_empty(), "{ended:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_public_captures_give_at_least_tsharks_counts() {
    for row in table("captures/counts.tsv") {
        let ended = run(&["decode", shared("captures").join(&row[0]).to_str().unwrap(), "--jsonl"]);
        let lines = ended.json_lines();
        let count =
            |field: &str| lines.iter().filter(|line| line.pointer(field).is_some_and(|it| !it.is_null())).count();
        let [sip, sigcomp, nacks] = [1, 2, 3].map(|column| row[column].parse::<usize>().unwrap());
        assert!(count("/sip") >= sip, "{}: {}", row[0], count("/sip"));
        assert_eq!((count("/sigcomp"), count("/sigcomp/nack"), &*ended.stderr), (sigcomp, nacks, ""), "{}", row[0]);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_phones_of_the_public_captures_are_told_from_their_networks() {
    for (name, phones) in [
        ("vonr-call-ipv6-esp-null-gtpu.pcap", &["[2001:468:3000:1:2001:468:3000:1]"][..]),
        ("ipv6-fragments.pcap", &["[fd17:625c:f037:2:a00:27ff:feb9:4222]"]),
        ("volte-call-esp-null-gtpu.pcapng", &["192.168.101.2", "192.168.101.3"]),
        ("sigcomp-imsdroid-call.pcapng", &["192.168.177.181", "192.168.177.199"]),
    ] {
        for line in decode(&fs::read(shared("captures").join(name)).unwrap()).json_lines() {
            let host = line["src"].as_str().unwrap().rsplit_once(':').unwrap().0;
            assert_eq!(line["from"] == "ue", phones.contains(&host), "{name}, frame {}", line["frame"]);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn each_nack_of_a_real_phone_leads_to_its_message_and_the_missing_state() {
    let ended = run(&["decode", shared("captures/sigcomp-imsdroid-call.pcapng").to_str().unwrap(), "--json", "-"]);
    let report: Value = serde_json::from_str(&ended.stdout).unwrap();
    let rows: Vec<&Value> = ["messages", "events"].iter().flat_map(|list| report[list].as_array().unwrap()).collect();
    let nacks: Vec<_> = rows.iter().filter(|row| row["sigcomp"]["nack"] == "STATE_NOT_FOUND").collect();
    let expected = [
        (25, "state dcb31e was saved by frame 12 and evicted by frame 14"),
        (76, "state 5933ce was saved by frame 50 and evicted by frame 52"),
        (119, "state 7ee2c5 was saved by frame 106 and evicted by frame 108"),
        (122, "no message seen had saved state a0a762"),
    ];
    assert_eq!(nacks.len(), expected.len());
    for (nack, (frame, cause)) in nacks.into_iter().zip(expected) {
        let refused = rows.iter().find(|row| row["row"] == nack["refuses"]).unwrap();
        assert_eq!([&nack["frame"], &refused["frame"]], [frame, frame - 1]);
        assert!(nack["notes"][0].as_str().unwrap().contains(cause), "{nack}");
    }
}

#[test]
#[ignore = "needs ../shared and tshark"]
fn captures_of_different_links_merged_into_one_lose_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let files = ["ipv6-fragments.pcap", "pppoe-info-dtmf.pcap", "vlan-gre-ppp.pcapng"];
    let mut merge = Command::new("mergecap");
    merge.current_dir(&folder).args(["-w", "all"]).args(files.map(|name| shared("captures").join(name)));
    assert_eq!(finish(&mut merge, b"").code, 0);
    assert_eq!(decode(&fs::read(folder.path().join("all")).unwrap()).json_lines().len(), 32 + 32 + 1);
}
