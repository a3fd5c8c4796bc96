//! Each fault breaks what it says, at a decompressor that knows nothing of it, and is no ground to blame a conforming phone.

use serde_json::Value;

use crate::common::run;
use crate::compress::{compress, example, received};
use crate::procedures::{breaches, outcome, passing, text};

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
fn a_fault_of_sip_is_compressed_correctly() {
    let lines = compress(&example()[..1], &[], &["--fault=wrong-content-length"]);
    let sip = hex::decode(received(&lines, "ue", &[])[0]["output"].as_str().unwrap()).unwrap();
    assert!(sip.starts_with(b"REGISTER ") && !sip.ends_with(b"Content-Length: 0\r\n\r\n"));
}

#[test]
fn a_duplicate_may_draw_a_nack_and_bytes_that_are_not_sigcomp_need_none() {
    let has_nack = |words| passing("register", words).to_string().contains(r#""nack":""#);
    assert_eq!(["--seed=1 --fault=7=duplicate", "--fault=7=flip-bits:at=0,mask=128"].map(has_nack), [true, false]);
}

#[test]
fn a_phone_is_not_held_to_parameters_that_it_never_announced() {
    for words in [
        "ue.dms=16384 --fault=7=bytecodes-too-large",
        "ue.dms=65536 ue.cpb=128 --fault=7=cycles-exhausted",
        "ue.dms=2048 ue.sms=0 --fault=7=id-not-unique",
    ] {
        let (code, report) = outcome("register", &format!("ue.compress=false {words}"));
        assert_eq!((code, breaches(&report).count()), (3, 0), "{words}: {}", report["reason"]);
        assert!(text(&report["reason"]).starts_with("the phone has not announced its parameters"), "{words}");
    }
    passing("register", "ue.dms=16384 --fault=7=bytecodes-too-large");
}

#[test]
fn after_a_response_that_was_rightly_dropped_the_phone_is_only_asked_whether_it_lives() {
    let alive = |words: &str| {
        let (code, report) = outcome("ue-sc-b-1-aka", &format!("--fault=12=segfault {words}"));
        let found = report["findings"].as_array().unwrap().iter().find(|it| it["rule"] == "sigcomp-still-alive");
        (code, text(&found.unwrap()["outcome"]).to_owned())
    };
    assert_eq!([alive(""), alive("--ue-defect=hangs-after-failure")], [(3, "pass".into()), (1, "fail".into())]);
}

#[test]
fn a_fault_on_the_way_to_the_last_notify_leaves_the_compartment_unjudged() {
    for fault in ["16=drop", "16=missing-header", "18=state-flood", "18=segfault"] {
        let (code, report) = outcome("ue-sc-b-1-aka", &format!("--fault={fault}"));
        let found = report["findings"].as_array().unwrap().iter().find(|it| it["rule"] == "TS24229-8.1-6");
        assert!(code != 0 && found.unwrap()["outcome"] == "skipped", "{fault}: {found:?}");
    }
}

#[test]
fn a_procedure_whose_fault_is_replaced_by_a_valid_message_proves_nothing() {
    let (code, report) = outcome("34229-13.4", "--fault=2=bad-feedback");
    assert_eq!(
        (code, text(&report["reason"])),
        (3, "step 2 was changed, and lacks its fault `state-create-bad-priority`")
    );
    passing("34229-13.4", "--fault=2=segfault");
    assert_eq!(outcome("34229-13.4-probe", "--fault=9=segfault").0, 3);
    passing("register", "--fault=7=segfault --fault=7=esp-bad-icv");
}

#[test]
fn a_phone_that_registers_anew_with_its_old_call_id_is_sent_no_old_state() {
    let report = passing("reregister", "--fault=2=segfault");
    assert!(!report.to_string().contains("STATE_NOT_FOUND"));
    passing("reregister", "auth=digest --fault=2=segfault");
}
