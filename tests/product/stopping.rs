//! Runs that are stopped, and outputs that cannot be written.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;

use crate::common::{Listening, PROGRAM, finish, sigladder};
use crate::pty::Pty;

const ENDLESS: &str = "format = 1\ninclude = '34229-c.2'\n[[step]]\nue = 'reregister'\n[[step]]\nrepeat = true
    [[step.step]]\nexpect = 'REGISTER'\ntimeout = 60\n[[step.step]]\nsend = 'A.1.3'
    headers.Contact = '<{{ request.contact }}>;expires=60'";

fn folder_with(scenario: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.toml"), scenario).unwrap();
    folder
}

fn signal(id: u32, name: &str) {
    assert!(Command::new("kill").args([&format!("-{name}"), &id.to_string()]).status().unwrap().success());
}

/// Fails after a minute.
fn wait_until(mut is_done: impl FnMut() -> bool) {
    assert!((0..6000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        is_done()
    }));
}

/// If the tests run under `nohup`, a child would ignore SIGHUP too. A signal that is caught here is default there.
fn let_children_hear_hangups() {
    signal_hook::flag::register(signal_hook::consts::SIGHUP, Default::default()).unwrap();
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// Ends the process even if the test fails.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
fn each_signal_ends_an_endless_run_with_its_reports() {
    let_children_hear_hangups();
    for name in ["INT", "TERM", "HUP"] {
        let folder = folder_with(ENDLESS);
        let mut command = sigladder(&["run", "a.toml", "--journal=journal", "--json=a.json"]);
        let mut run = Running(command.current_dir(&folder).stdout(Stdio::null()).spawn().unwrap());
        wait_until(|| fs::metadata(folder.path().join("journal")).is_ok_and(|journal| journal.len() > 150_000));
        signal(run.0.id(), name);
        wait_until(|| run.0.try_wait().unwrap().is_some());
        assert_eq!(run.0.wait().unwrap().code(), Some(3), "{name}");
        let report = json(&folder.path().join("a.json"));
        assert_eq!(report["verdict"], "inconclusive");
        assert!((10..5000).contains(&report["messages"].as_array().unwrap().len()));
    }
}

#[test]
fn a_hangup_leaves_the_reports_of_a_listening_run_and_is_ignored_under_nohup() {
    let_children_hear_hangups();
    let folder = tempfile::tempdir().unwrap();
    let args = ["run", "register", "--listen=127.0.0.1:0", "--set=auth=digest", "--json=a.json"];
    let run = Listening::start(sigladder(&args).current_dir(&folder));
    signal(run.id(), "HUP");
    assert_eq!((run.wait().code, &json(&folder.path().join("a.json"))["verdict"]), (3, &"inconclusive".into()));

    let mut nohup = Command::new("nohup");
    let run = Listening::start(nohup.arg(PROGRAM).args(args).current_dir(&folder).env("XDG_STATE_HOME", folder.path()));
    signal(run.id(), "HUP");
    let phone = ["ue", "register", "--set=auth=digest", "--pcscf", &run.address.to_string()];
    assert_eq!((finish(&mut sigladder(&phone), b"").code, run.wait().code), (0, 0));
}

#[test]
fn on_the_screen_keys_and_signals_are_answered_during_an_endless_run() {
    let_children_hear_hangups();
    let folder = folder_with(ENDLESS);
    for name in ["INT", "TERM", "HUP"] {
        let mut pty = Pty::start_in(folder.path(), &["a.toml"], &[], (80, 24));
        pty.wait_for("your turn")
            .press("r")
            .wait_until("the repeats", |pty| pty.text().matches("REGISTER").count() > 3);
        pty.press("/").wait_for("is:problem");
        signal(pty.id(), name);
        pty.ended();
    }
}

#[test]
fn a_full_disk_under_one_output_costs_no_other() {
    for (flag, code) in [("--journal", 2), ("--html", 2), ("--record", 2), ("--log", 0)] {
        let folder = tempfile::tempdir().unwrap();
        let mut command = sigladder(&["run", "register", "--set=auth=digest", "--json=a.json", flag, "/dev/full"]);
        let ended = finish(command.current_dir(&folder), b"");
        assert!(ended.code == code && ended.stderr.contains("/dev/full: No space"), "{flag}: {ended:?}");
        assert!(ended.stdout.contains("PASS") && json(&folder.path().join("a.json"))["verdict"] == "pass", "{flag}");
    }
}

#[test]
fn a_profile_that_cannot_be_written_leaves_no_file_and_an_empty_one_is_pointed_out() {
    let folder = tempfile::tempdir().unwrap();
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 1; exec \"$0\" profile a.toml", PROGRAM]);
    let ended = finish(limited.current_dir(&folder), b"");
    assert!(ended.code == 2 && ended.stderr.contains("cannot write a.toml"), "{ended:?}");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    let folder = folder_with("");
    let ended = finish(sigladder(&["run", "register", "--profile=a.toml"]).current_dir(&folder), b"");
    assert!(ended.stderr.contains("a.toml is empty"), "{ended:?}");
}

#[test]
fn a_full_standard_output_is_an_error_and_a_full_standard_error_changes_nothing() {
    let folder = folder_with("");
    fs::write(folder.path().join("a.asm"), "END-MESSAGE (0, 0, 0, 0, 0, 0, 0)").unwrap();
    fs::write(folder.path().join("a-ue.sip"), "OPTIONS sip:a SIP/2.0\r\n\r\n").unwrap();
    fs::write(folder.path().join("a.hex"), "f800812300000000000000\n").unwrap();
    let full = || File::options().write(true).open("/dev/full").unwrap();
    let lines = "--help, --version, run register --set=auth=digest, run register --set=auth=digest --json=-, \
        decode a-ue.sip, decode a-ue.sip --anonymize --jsonl, decompress, compress a-ue.sip, asm a.asm, disasm a.hex, \
        list faults, check register, profile, schema profile, completions bash, man";
    for line in lines.split(", ").chain(["run no-such-scenario", "--no-such-flag"]) {
        let command = || {
            let mut command = sigladder(&line.split(' ').collect::<Vec<_>>());
            command.current_dir(&folder).stdin(File::open(folder.path().join("a.hex")).unwrap());
            command
        };
        let without_stderr = command().stderr(full()).output().unwrap();
        let is_bad = line.contains("no-such");
        let expected = (Some(if is_bad { 2 } else { 0 }), is_bad);
        assert_eq!((without_stderr.status.code(), without_stderr.stdout.is_empty()), expected, "{line}");
        let without_stdout = command().stdout(full()).output().unwrap();
        let said = String::from_utf8_lossy(&without_stdout.stderr);
        assert!(without_stdout.status.code() == Some(2) && (is_bad || said.contains("No space")), "{line}: {said}");
    }
}

#[test]
fn free_play_serves_until_a_signal_and_then_reports_what_it_has_checked() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = sigladder(&["run", "free-play", "--journal", "a.jsonl", "--json", "a.json"]);
    let mut run = Running(command.current_dir(&folder).stdout(Stdio::null()).spawn().unwrap());
    wait_until(|| fs::read_to_string(folder.path().join("a.jsonl")).is_ok_and(|text| text.contains("reginfo")));
    std::thread::sleep(Duration::from_millis(200));
    assert!(run.0.try_wait().unwrap().is_none());
    signal(run.0.id(), "TERM");
    assert_eq!(run.0.wait().unwrap().code(), Some(0));
    assert!(json(&folder.path().join("a.json"))["tally"]["pass"].as_u64() > Some(20));
}
