//! The verdict is a function of the journal: `judge` finds in a saved run what the run found.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::{run, shared};

/// The exit code and the JSON report.
pub fn reported(args: &[&str]) -> (i32, Value) {
    let ended = run(&[args, &["--json", "-"]].concat());
    (ended.code, serde_json::from_str(&ended.stdout).unwrap_or_else(|_| panic!("{args:?}: {}", ended.stderr)))
}

/// Runs a scenario with these flags, and holds `judge` on its journal to the same report.
pub fn run_and_judge(scenario: &str, flags: &[&str]) -> (i32, Value) {
    let folder = tempfile::tempdir().unwrap();
    let journal = folder.path().join("run.jsonl");
    let live = reported(&[&["run", scenario, "--journal", journal.to_str().unwrap()], flags].concat());
    // The judge must not lean on what the run found.
    edit(&journal, |record| {
        if record.get("findings").or(record.get("verdict")).is_some() {
            *record = serde_json::json!({ "findings": [] });
        }
    });
    let again = reported(&["judge", scenario, journal.to_str().unwrap()]);
    for key in ["verdict", "reason", "tally", "findings"] {
        assert_eq!(live.1[key], again.1[key], "{scenario} {flags:?}");
    }
    assert_eq!(live.0, again.0);
    live
}

fn edit(journal: &Path, change: impl Fn(&mut Value)) {
    let text = fs::read_to_string(journal).unwrap();
    let (header, entries) = text.split_once('\n').unwrap();
    let changed = entries.lines().map(|line| {
        let mut line: Value = serde_json::from_str(line).unwrap();
        change(&mut line["record"]);
        format!("{line}\n")
    });
    fs::write(journal, format!("{header}\n{}", changed.collect::<String>())).unwrap();
}

fn saved(folder: &Path, args: &[&str]) -> String {
    let journal = folder.join("run.jsonl").to_str().unwrap().to_owned();
    assert_eq!(run(&[&["run", "--journal", &journal], args].concat()).code, 0);
    journal
}

#[test]
fn a_changed_message_changes_the_verdict() {
    let folder = tempfile::tempdir().unwrap();
    let journal = saved(folder.path(), &["ue-rg-b-1-dip"]);
    edit(Path::new(&journal), |record| {
        if let Some(Value::String(wire)) = record.pointer_mut("/message/wire") {
            *wire = wire.replace("Supported: path", "Supported: none");
        }
    });
    let (code, report) = reported(&["judge", "ue-rg-b-1-dip", &journal]);
    assert!(code == 1 && report["reason"].as_str().unwrap().contains("Supported"), "{}", report["reason"]);
}

#[test]
fn a_journal_that_is_cut_short_is_inconclusive() {
    let folder = tempfile::tempdir().unwrap();
    let journal = saved(folder.path(), &["34229-c.30"]);
    let text = fs::read_to_string(&journal).unwrap();
    fs::write(&journal, &text[..text.len() / 2]).unwrap();
    let (code, report) = reported(&["judge", "34229-c.30", &journal]);
    assert!(
        code == 3 && report["reason"].as_str().unwrap().starts_with("the journal ends before"),
        "{}",
        report["reason"]
    );
}

#[test]
fn the_journal_has_the_settings_but_not_the_keys() {
    let folder = tempfile::tempdir().unwrap();
    let settings = ["--set", "auth=digest", "--set", "domain=ims.example", "--set", "password=hunter2"];
    let journal = saved(folder.path(), &[&["34229-c.2"], &settings[..]].concat());
    assert!(!fs::read_to_string(&journal).unwrap().contains("hunter2"));
    assert_eq!(run(&["judge", "34229-c.2", &journal, "--set", "password=hunter2"]).code, 0);
    assert_eq!(run(&["judge", "34229-c.2", &journal, "--set", "password=other"]).code, 1);
    assert_ne!(run(&["judge", "34229-c.2", &journal]).code, 1, "the test subscriber's password is no evidence");
}

#[test]
fn a_journal_of_another_procedure_is_followed_afresh() {
    let folder = tempfile::tempdir().unwrap();
    let journal = saved(folder.path(), &["call-mt"]);
    assert_eq!(reported(&["judge", "register", &journal]).0, 0);
    assert_eq!(reported(&["judge", "34229-c.30", &journal]).0, 3);
}

/// The report of a run, and that of `judge` on its pcap with nothing else to go by.
fn live_and_captured(scenario: &str, flags: &[&str]) -> [Value; 2] {
    let folder = tempfile::tempdir().unwrap();
    let pcap = folder.path().join("run.pcap");
    let live = reported(&[&["run", scenario, "--pcap", pcap.to_str().unwrap()], flags].concat());
    [live.1, reported(&["judge", scenario, pcap.to_str().unwrap()]).1]
}

/// Each breach as "step rule outcome".
fn breaches(report: &Value) -> Vec<String> {
    let broken =
        report["findings"].as_array().unwrap().iter().filter(|it| it["outcome"] == "fail" || it["outcome"] == "warn");
    broken.map(|it| format!("{} {} {}", it["step"], it["rule"], it["outcome"]).replace('"', "")).collect()
}

/// How the verdict on the pcap differs from the live one, if it does.
fn difference(scenario: &str, flags: &[&str]) -> Option<String> {
    let [live, captured] = live_and_captured(scenario, flags);
    let is_same = live["verdict"] == captured["verdict"] && breaches(&live) == breaches(&captured);
    (!is_same).then(|| format!("{scenario} {flags:?}\n  live: {}\n  pcap: {}", live["reason"], captured["reason"]))
}

#[test]
fn the_pcap_of_a_run_gets_its_verdict() {
    for (scenario, flags) in [
        ("34229-13.4", &[][..]),
        ("34229-13.4", &["--ue-defect", "accepts-bad-state"]),
        ("34229-13.4-probe", &[]),
        ("34229-c.30", &["--set", "auth=giba", "--set", "transport=tcp"]),
        ("aka-resync", &[]),
        ("call-mt", &[]),
        ("ue-sc-b-1-aka", &[]),
        ("ue-sc-b-1-aka", &["--ue-defect", "keeps-compartment"]),
        ("ue-rg-b-1-dip-wrong-rspauth", &[]),
    ] {
        assert_eq!(difference(scenario, flags), None);
    }
}

#[test]
#[ignore = "sweeps every procedure"]
fn the_pcap_of_every_shipped_procedure_gets_the_live_verdict() {
    let listed: Value = serde_json::from_str(&run(&["list", "scenarios", "--json"]).stdout).unwrap();
    let names = Vec::from_iter(listed.as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()));
    let differences: Vec<String> = std::thread::scope(|scope| {
        let sweep = |names: &[&str]| Vec::from_iter(names.iter().filter_map(|name| difference(name, &[])));
        let threads =
            Vec::from_iter(names.chunks(names.len().div_ceil(4)).map(|names| scope.spawn(move || sweep(names))));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    assert!(names.len() > 100 && differences.is_empty(), "{}", differences.join("\n"));
}

/// `judge` by one scenario on the pcap of a run of another, which may be a file's text.
fn judged_by(scenario: &str, ran: &str, flags: &[&str]) -> (i32, Value) {
    let folder = tempfile::tempdir().unwrap();
    let [pcap, file] = ["run.pcap", "ran.toml"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    fs::write(&file, ran).unwrap();
    let ended = run(&[&["run", if ran.contains('=') { &file } else { ran }, "--pcap", &pcap], flags].concat());
    assert!(ended.code < 2, "{}{}", ended.stdout, ended.stderr);
    reported(&["judge", scenario, &pcap])
}

fn outcome_of<'a>(report: &'a Value, step: &str, rule: &str) -> &'a Value {
    let mut findings = report["findings"].as_array().unwrap().iter();
    &findings.find(|it| it["step"] == step && it["rule"] == rule).unwrap_or_else(|| panic!("no {rule}: {report}"))["outcome"]
}

#[test]
fn another_subscriber_is_learnt_and_what_needs_its_keys_is_skipped() {
    let other = ["imsi=262011234567890", "k=000102030405060708090a0b0c0d0e0f", "encryption=null", "ics.mmtel=true"];
    let (code, report) = judged_by("34229-c.2", "34229-c.2", &other.map(|it| ["--set", it]).concat());
    assert_eq!(code, 0, "{}", report["reason"]);
    assert_eq!(outcome_of(&report, "6", "A.1.1-auth-response"), "skipped");
    assert_eq!(outcome_of(&report, "4", "A.1.1-contact-mmtel"), "pass");
    assert!(report["events"].to_string().contains("imsi=262011234567890"), "{}", report["events"]);
}

#[test]
fn a_capture_of_something_else_is_inconclusive_and_names_what_fits() {
    let (code, report) = judged_by("34229-13.4", "34229-c.2", &["--set", "ue.compress=false"]);
    let reason = report["reason"].as_str().unwrap();
    assert!(code == 3 && reason.contains("step 2") && reason.contains("34229-c.2"), "{reason}");
    assert_eq!(report["tally"]["fail"], 0);
}

#[test]
#[ignore = "needs ../shared"]
fn other_peoples_stacks_and_handsets_get_the_right_results() {
    let doubango = "udvm-lshift udvm-rshift udvm-crc udvm-push-wraps udvm-returned-feedback-short udvm-end-message-feedback \
                    udvm-pop-empty sigcomp-nack-fields udvm-invalid-opcode udvm-invalid-operand udvm-state-free-order";
    let with_duplicates = format!("{doubango} udvm-state-duplicate udvm-eviction-priority-updated");
    let open_sigcomp =
        "udvm-lshift udvm-rshift udvm-sort-ascending udvm-sort-descending sigcomp-nack-fields udvm-end-message-fifth";
    for (file, scenario, failed, said) in [
        ("interop/doubango-register.pcap", "register", "", "miscomputed"),
        ("interop/doubango-13.4.pcap", "34229-13.4", "13.4-contact-comp A.1.4-route", ""),
        ("interop/doubango-13.4-tcp.pcap", "34229-13.4", "13.4-contact-comp", "no delimiter"),
        ("interop/doubango-udvm.pcap", "sigcomp-udvm", &with_duplicates, ""),
        ("interop/doubango-udvm-small-sms.pcap", "sigcomp-udvm", doubango, "sent twice"),
        ("interop/opensigcomp-13.4.pcap", "34229-13.4", "", ""),
        ("interop/opensigcomp-udvm.pcap", "sigcomp-udvm", open_sigcomp, ""),
        ("interop/pjsua-call-mo.pcap", "call-mo", "", ""),
        ("interop/twinkle-call-mo.pcap", "call-mo", "", ""),
        ("interop/linphone-call-mt.pcap", "call-mt", "A.3.1-via A.3.1-record-route", ""),
        (
            "captures/volte-register-esp-null.pcapng",
            "34229-c.2",
            "A.1.1-expires A.1.1-security-client protected-response",
            "",
        ),
        ("captures/volte-register-plain.pcapng", "34229-c.2", "A.1.1-via-rport", "ipsec=off"),
        ("captures/volte-register-esp-null.pcapng", "ue-op-b-2-aka", "", "sent its request in clear"),
        ("inputs/log-baresip.txt", "register", "", "auth=digest"),
    ] {
        let (code, report) = reported(&["judge", scenario, shared(file).to_str().unwrap()]);
        let failures = report["findings"].as_array().unwrap().iter().filter(|it| it["outcome"] == "fail");
        let rules = BTreeSet::from_iter(failures.map(|it| it["rule"].as_str().unwrap()));
        assert_eq!((code, rules), (i32::from(!failed.is_empty()), failed.split_whitespace().collect()), "{file}");
        assert!(report.to_string().contains(said), "{file}");
    }
}

#[test]
fn a_network_may_leave_out_what_nothing_depends_on_and_send_early() {
    let network = r#"format = 1
step = [
  { expect = "REGISTER" }, { send = "401" }, { expect = "REGISTER" }, { send = "200" },
  { expect = "SUBSCRIBE", id = "s" }, { send = "A.1.6" }, { expect = "200" }, { send = "202", reply_to = "s" },
  { ue = "call" }, { expect = "INVITE" }, { send = "200" }, { expect = "ACK" },
  { ue = "hangup" }, { expect = "BYE" }, { send = "200" },
]"#;
    let (code, report) = judged_by("call-mo", network, &[]);
    assert_eq!(outcome_of(&report, "register/8", "expected-message"), "pass");
    assert_eq!(outcome_of(&report, "11", "expected-message"), "pass");
    assert!(code != 1, "{}", report["reason"]);
}
