//! `decode` on what people bring in place of a plain pcap, against the reference samples and other programs.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::captures::pcap;
use crate::common::{Ended, PROGRAM, finish, shared, sigladder};
use crate::messages::{OPTIONS, decode, table};

fn decode_in(folder: &Path, args: &[&str]) -> Ended {
    finish(sigladder(&["decode", "--jsonl"]).args(args).current_dir(folder), b"")
}

fn shell(folder: &Path, script: &str) {
    let ended =
        finish(Command::new("sh").args(["-c", script]).current_dir(folder).env("WIRESHARK_CONFIG_DIR", folder), b"");
    assert_eq!(ended.code, 0, "{script}: {ended:?}");
}

fn sip(ended: &Ended) -> Vec<Value> {
    ended.json_lines().into_iter().map(|line| line["sip"].clone()).collect()
}

#[test]
fn a_pasted_exchange_is_a_log_and_one_message_is_taken_as_it_is() {
    let request = OPTIONS.replace("4\r\n\r\na\nb\r", "0\r\n\r\n");
    let response = request.replace("OPTIONS sip:b@example.com SIP/2.0", "SIP/2.0 200 OK");
    for ending in ["\r\n", "\n"] {
        let lines = decode([&request[..], &response].concat().replace("\r\n", ending).as_bytes()).json_lines();
        assert_eq!([&lines[0]["sip"], &lines[1]["sip"], &lines[1]["dst"]], [&request, &response, "10.0.0.1:5060"]);
    }
    let bare = request.replace('\r', "");
    assert_eq!(sip(&decode(bare.as_bytes())), [&bare[..]]);
    assert_eq!(sip(&decode(format!("Jan 5 sent {bare}").as_bytes())), [&request[..]]);
}

#[test]
fn a_capture_or_a_log_given_to_run_points_to_judge() {
    let folder = tempfile::tempdir().unwrap();
    for file in [pcap(&[OPTIONS.as_bytes()]), format!("10:00:00 sent\n{OPTIONS}").into_bytes()] {
        fs::write(folder.path().join("a.txt"), file).unwrap();
        let ended = finish(sigladder(&["run", "a.txt"]).current_dir(&folder), b"");
        assert!(ended.code == 2 && ended.stderr.contains("sigladder judge SCENARIO a.txt"), "{ended:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn each_input_gives_its_messages_or_is_named() {
    for row in table("inputs/expected.tsv") {
        let ended = decode_in(&shared("inputs"), &[&row[0]]);
        let lines = ended.json_lines();
        let is_clean = |line: &Value| {
            line["diagnostics"] == Value::Array(Vec::new())
                && line["sip"].as_str().is_some_and(|sip| sip.contains("\r\n\r\n"))
        };
        let is_read = lines.len().to_string() == row[1] && lines.iter().all(is_clean);
        assert!(
            is_read || row[2] != "-" && ended.stderr.contains(&row[2]) && ended.stderr.contains('`'),
            "{}: {ended:?}",
            row[0]
        );
    }
}

#[test]
#[ignore = "needs ../shared and tshark"]
fn the_command_that_is_offered_makes_the_file_readable() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    for name in [
        "tls12.pcap",
        "tls13.pcap",
        "tls13-embedded-keys.pcapng",
        "format-snoop.cap",
        "format-netmon.cap",
        "format-modified-pcap.pcap",
        "format-nokia-pcap.pcap",
    ] {
        let path = shared("inputs").join(name);
        let said = decode_in(folder, &[path.to_str().unwrap()]).stderr;
        let command = said.split('`').nth(1).unwrap().replace("FILE", path.to_str().unwrap());
        shell(folder, &command.replace("KEYLOG", path.with_extension("keylog").to_str().unwrap()));
        let converted = decode_in(folder, &[command.rsplit(' ').next().unwrap()]);
        assert_eq!((sip(&converted).len(), &*converted.stderr), (4, ""), "{command}");
    }
}

#[test]
#[ignore = "needs xz, bzip2 and unzip"]
fn the_command_that_is_offered_unpacks_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("a.pcap"), pcap(&[OPTIONS.as_bytes()])).unwrap();
    fs::write(folder.join("a.sip"), OPTIONS).unwrap();
    std::os::unix::fs::symlink(PROGRAM, folder.join("sigladder")).unwrap();
    for make in [
        "xz -c a.pcap > 'a b'",
        "bzip2 -c a.pcap > 'a b'",
        "tar -cf 'a b' a.pcap",
        "tar -czf 'a b' a.pcap",
        "/usr/bin/python3 -m zipfile -c 'a b' a.pcap a.sip",
    ] {
        shell(folder, make);
        let said = decode_in(folder, &["a b"]).stderr;
        let command = said.split('`').nth(1).unwrap().replace("FILE NAME", "'a b' a.sip");
        shell(folder, &format!("PATH=.:$PATH; {command} | grep -q 'OPTIONS sip:b@example.com'"));
    }
}

#[test]
#[ignore = "needs ../shared, tshark, tcpdump and ngrep"]
fn what_other_programs_print_of_a_capture_gives_its_messages_back() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    shell(folder, &format!("editcap -F pcap '{}' a.pcap", shared("interop/pjsua-call-mo.pcap").display()));
    let seen = |name: &str| {
        Vec::from_iter(
            decode_in(folder, &[name])
                .json_lines()
                .iter()
                .map(|line| ["sip", "src", "dst"].map(|field| line[field].clone())),
        )
    };
    let mut expected = seen("a.pcap");
    expected.retain(|[sip, ..]| sip.is_string());
    for command in [
        "tcpdump -n -A -r a.pcap",
        "tcpdump -n -X -r a.pcap",
        "ngrep -t -I a.pcap",
        "ngrep -q -t -W byline -I a.pcap",
        "tshark -x -r a.pcap",
    ] {
        shell(folder, &format!("{command} > log"));
        assert_eq!(seen("log"), expected, "{command}");
    }
}

#[test]
#[ignore = "needs scapy and tshark"]
fn scapys_esp_opens_with_given_keys_and_encrypted_wifi_with_the_offered_command() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    fs::write(folder.join("message"), OPTIONS).unwrap();
    shell(folder, &format!("/usr/bin/python3 '{}/tests/product/encrypted.py'", env!("CARGO_MANIFEST_DIR")));
    assert_eq!(sip(&decode_in(folder, &["esp.pcap", "--esp-sa", "table"])), [OPTIONS; 5]);
    let said = decode_in(folder, &["wifi.pcap"]).stderr;
    shell(
        folder,
        &said
            .split('`')
            .nth(1)
            .unwrap()
            .replace("FILE", "wifi.pcap")
            .replace(r#""wpa-pwd","PASSWORD:SSID""#, r#""wep","3132333435""#),
    );
    assert_eq!(sip(&decode_in(folder, &["sip.pcapng"])), [OPTIONS]);
}
