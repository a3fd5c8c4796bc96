//! `compress --fault`: each fault breaks what it says, at a decompressor that knows nothing of it.

use serde_json::Value;

use crate::common::run;
use crate::compress::{compress, example, received};

#[test]
fn each_fault_fails_a_fresh_decompressor_for_its_reason_alone() {
    let faults: Vec<Value> = serde_json::from_str(&run(&["list", "faults", "--json"]).stdout).unwrap();
    let faults: Vec<_> = faults.iter().filter(|fault| !fault["reason"].is_null()).collect();
    assert!(faults.len() >= 24);
    let sets: [(&[&str], usize); 3] =
        [(&[], 4), (&["--dms=2048", "--sigcomp-version=1"], 1), (&["--dms=16384", "--sms=8192", "--cpb=64"], 2)];
    for fault in faults {
        for (params, count) in sets {
            let lines = compress(&example()[..count], params, &["--fault", fault["name"].as_str().unwrap()]);
            let mut answers = received(&lines, lines.last().unwrap()["from"].as_str().unwrap(), params);
            assert_eq!(answers.pop().unwrap()["failure"], fault["reason"], "{fault} with {params:?}");
            assert!(answers.iter().all(|answer| answer.get("output").is_some()), "{fault}: {answers:?}");
        }
    }
}

#[test]
fn a_fault_of_sip_is_compressed_soundly() {
    let lines = compress(&example()[..1], &[], &["--fault=wrong-content-length"]);
    let sip = hex::decode(received(&lines, "ue", &[])[0]["output"].as_str().unwrap()).unwrap();
    assert!(sip.starts_with(b"REGISTER ") && !sip.ends_with(b"Content-Length: 0\r\n\r\n"));
}
