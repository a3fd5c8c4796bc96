//! `sigladder decompress`.

use serde_json::{Value, json};

use crate::common::{Ended, finish, shared, sigladder};

/// RFC 4896's bytecode that outputs its input, with "hi".
const HI: &str = "f800a11c01860922860116f9236869";

fn decompress(args: &[&str], input: &str) -> Ended {
    finish(sigladder(&["decompress"]).args(args), input.as_bytes())
}

/// What one fresh endpoint answers to lines of JSON.
pub fn answers(args: &[&str], lines: impl IntoIterator<Item = Value>) -> Vec<Value> {
    let input: String = lines.into_iter().map(|line| format!("{line}\n")).collect();
    let ended = decompress(&[&["--jsonl"], args].concat(), &input);
    assert_eq!(ended.code, 0, "{ended:?}");
    ended.json_lines()
}

/// Runs every group of a file of vectors, and counts the outputs and the failures.
fn check_vectors(file: &str) -> (usize, usize) {
    let groups: Vec<Value> = serde_json::from_slice(&std::fs::read(shared(file)).unwrap()).unwrap();
    let mut all = Vec::new();
    for group in groups {
        let flags = [("dms", "dms"), ("sms", "sms"), ("cpb", "cycles_per_bit"), ("sigcomp-version", "version")];
        let flags = flags.map(|(flag, key)| format!("--{flag}={}", group[key]));
        let stream = (group["transport"] == "stream").then_some("--stream");
        let args: Vec<&str> = flags.iter().map(String::as_str).chain(stream).collect();
        let cases = group["cases"].as_array().unwrap();
        let lines = cases.iter().map(|case| json!({"message": case["message"], "compartment": case["compartment"]}));
        let expected: Vec<Value> = cases.iter().flat_map(|case| case["expect"].as_array().unwrap().clone()).collect();
        assert_eq!(answers(&args, lines), expected, "{} {}", group["id"], group["title"]);
        all.extend(expected);
    }
    let failures = all.iter().filter(|answer| answer.get("failure").is_some()).count();
    (all.len() - failures, failures)
}

#[test]
#[ignore = "needs ../shared"]
fn every_vector_gives_its_output_cycles_and_reason() {
    assert_eq!(check_vectors("sigcomp/rfc4465.json"), (53, 29));
    assert_eq!(check_vectors("sigcomp/rfc4464.json"), (6, 0));
}

#[test]
fn a_failure_is_an_answer_and_the_run_goes_on() {
    let lines = ["f9000102030405", "", HI].map(|message| json!({"message": message, "compartment": null}));
    let expected = [
        json!({"failure": "STATE_NOT_FOUND"}),
        json!({"failure": "MESSAGE_TOO_SHORT"}),
        json!({"output": "6869", "cycles": 13}),
    ];
    assert_eq!(answers(&[], lines), expected);
}

#[test]
fn a_stream_may_be_cut_anywhere() {
    let stream = format!("{HI}ff00ffff f8ff80aaffff {HI}ffff").replace(' ', "");
    let bytes = stream.as_bytes().chunks(2).map(|byte| json!({"message": str::from_utf8(byte).unwrap()}));
    let expected = [
        json!({"output": "6869ff", "cycles": 18}),
        json!({"failure": "FRAMING_ERROR"}),
        json!({"output": "6869", "cycles": 13}),
    ];
    assert_eq!(answers(&["--stream"], bytes), expected);
    assert_eq!(answers(&["--stream"], [json!({"message": stream})]), expected);
    assert!(decompress(&["--stream"], HI).stderr.contains("15 bytes that no ff ff closes"));
}

#[test]
fn only_version_2_answers_with_a_nack() {
    let answer = |version| answers(&["--explain", version], [json!({"message": "f9000102030405"})]).remove(0);
    let nack = answer("--sigcomp-version=2")["nack"].as_str().unwrap().to_owned();
    assert!(nack.starts_with("f8000101000000") && nack.ends_with("000102030405") && nack.len() == 66, "{nack}");
    assert_eq!(answer("--sigcomp-version=1").get("nack"), None);
}

#[test]
fn a_peers_text_cannot_drive_the_terminal() {
    let ended = decompress(&[], &format!("{HI}1b5b324a"));
    assert!(ended.stdout.starts_with("# message 1: 19 → 6 bytes in 33 cycles\nhi"), "{ended:?}");
    assert!(!ended.stdout.contains('\x1b'));
}

#[test]
fn bad_input_is_refused_with_its_line() {
    for (args, input, cause) in [
        (&[][..], format!("{HI}\n{{\"message\": 5}}"), "line 2 of the input"),
        (&[], "f8zz".to_owned(), "line 1 of the input"),
        (&["--dms", "3000"], String::new(), "choose one of 2048, 4096"),
    ] {
        let ended = decompress(args, &input);
        assert!(ended.code == 2 && ended.stderr.contains(cause), "{ended:?}");
    }
}
