//! The verdict is a function of the journal: `judge` finds in a saved run what the run found.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::run;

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
