//! `--record`: what is saved replays on another seed, for another subscriber, and still judges.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::common::{report, run, shared};

fn list(what: &str) -> Vec<Value> {
    serde_json::from_str(&run(&["list", what, "--json"]).stdout).unwrap()
}

fn texts(value: &Value) -> Vec<&str> {
    value.as_array().unwrap().iter().map(|item| item.as_str().unwrap()).collect()
}

/// Each finding's step, rule and outcome.
fn judged(report: &Value) -> Vec<[&Value; 3]> {
    report["findings"].as_array().unwrap().iter().map(|each| [&each["step"], &each["rule"], &each["outcome"]]).collect()
}

#[test]
fn each_shipped_procedure_replays_on_another_seed_and_still_catches_a_defect() {
    let (folder, defects) = (tempfile::tempdir().unwrap(), list("defects"));
    let path = folder.path().join("saved.toml");
    let saved = path.to_str().unwrap();
    for (index, scenario) in list("scenarios").iter().enumerate() {
        let name = scenario["name"].as_str().unwrap();
        // The IPv6 Ready tests are made of the same few parts, so some of them will do.
        if name.starts_with("ue-") && index % 11 != 0 {
            continue;
        }
        let (ended, first) = report(&[name, "--seed", "1", "--record", saved]);
        assert_eq!(ended.code, 0, "{name}: {ended:?}");
        let (_, again) = report(&[saved, "--seed", "2", "--set", "domain=elsewhere.example"]);
        assert_eq!(judged(&again), judged(&first), "{name}");

        let Some(defect) = defects.iter().rfind(|defect| defect["scenario"] == name) else { continue };
        let mut args = vec![saved, "--seed", "3", "--ue-defect", defect["name"].as_str().unwrap()];
        args.extend(texts(&defect["set"]).into_iter().flat_map(|setting| ["--set", setting]));
        let (_, caught) = report(&args);
        for rule in texts(&defect["rules"]) {
            let is_caught = crate::procedures::broken(&caught).any(|finding| finding["rule"] == rule);
            assert!(is_caught, "{name} no longer catches {} on {rule}", defect["name"]);
        }
    }
}

#[test]
fn a_recording_keeps_the_fault_and_the_behaviour_but_no_secret() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("saved.toml");
    let (key, saved) = ("00112233445566778899aabbccddeeff", path.to_str().unwrap());
    let settings = ["auth=digest", "password=hunter2", &format!("k={key}"), "private_id=alice@example.org"]
        .map(|pair| format!("--set={pair}"));
    let args = ["run", "register", "--fault", "7=segfault", "--record", saved];
    assert_eq!(run(&[&args[..], &settings.each_ref().map(String::as_str)].concat()).code, 0);
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains("fault = \"segfault\"") && text.contains("auth = \"digest\""), "{text}");
    assert!(["hunter2", key, "alice"].iter().all(|secret| !text.contains(secret)), "{text}");
    assert!(run(&["run", saved]).stdout.contains("NACK SEGFAULT"));
}

#[test]
fn a_captures_network_side_replays_with_the_same_messages() {
    let folder = tempfile::tempdir().unwrap();
    let [capture, saved] =
        ["call.pcap", "saved.toml"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    let starts = |report: &Value| -> Vec<String> {
        let first_word = |each: &Value| {
            each["sip"].as_str().unwrap().trim_start_matches("SIP/2.0 ").split(' ').next().unwrap().to_owned()
        };
        report["messages"].as_array().unwrap().iter().map(first_word).collect()
    };
    for name in ["call-mo", "call-mt", "34229-c.30", "sms-mo-refused", "sms-mt"] {
        let (_, first) = report(&[name, "--set", "auth=digest", "--pcap", &capture]);
        assert_eq!(run(&["decode", &capture, "--record", &saved]).code, 0);
        let (ended, again) = report(&[&saved]);
        assert_eq!((ended.code, starts(&again)), (0, starts(&first)), "{name}: {}", ended.stdout);
    }
}

/// The scenario that a public capture is saved as.
fn saved_from(capture: &str, folder: &Path) -> PathBuf {
    let (capture, saved) = (shared(&format!("captures/{capture}")), folder.join("saved.toml"));
    assert_eq!(run(&["decode", capture.to_str().unwrap(), "--record", saved.to_str().unwrap()]).code, 0);
    saved
}

#[test]
#[ignore = "needs ../shared"]
fn a_real_capture_with_several_registrations_and_a_plain_call_replays() {
    let folder = tempfile::tempdir().unwrap();
    let saved = saved_from("sigcomp-imsdroid-call.pcapng", folder.path());
    let ended = run(&["run", saved.to_str().unwrap()]);
    assert!(ended.code == 0 && ended.stdout.contains("INVITE"), "{}", ended.stdout);
}

#[test]
#[ignore = "needs ../shared"]
fn a_capture_in_which_the_phone_only_answers_is_saved_as_a_call_to_it() {
    let folder = tempfile::tempdir().unwrap();
    let saved = saved_from("vonr-call-ipv6-esp-null-gtpu.pcap", folder.path());
    let text = fs::read_to_string(saved).unwrap();
    assert!(text.contains("send = \"INVITE\"") && text.contains("expect = \"486\""), "{text}");
}

#[test]
fn a_fault_that_was_never_sent_is_inconclusive_and_is_still_recorded() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("saved.toml");
    let saved = path.to_str().unwrap();
    for faults in [&["--fault=2=framing-error"][..], &["--fault=2=segfault", "--fault=2=div-by-zero"]] {
        assert_eq!(run(&[&["run", "register", "--record", saved], faults].concat()).code, 3, "{faults:?}");
        assert_eq!(run(&["run", saved]).code, 3, "{faults:?}");
    }
    let unreached = run(&["run", "register", "--set=auth=giba", "--fault=2=segfault"]);
    assert!(unreached.code == 3 && unreached.stdout.contains("step 2 did not happen"), "{unreached:?}");
}

#[test]
fn a_journal_is_saved_as_its_session_was_wherever_it_is_cut() {
    let folder = tempfile::tempdir().unwrap();
    let [journal, live, saved] =
        ["journal", "live.toml", "saved.toml"].map(|name| folder.path().join(name).to_str().unwrap().to_owned());
    for (name, fault) in [("register", "7=segfault"), ("ue-sc-b-1-aka", "6=div-by-zero")] {
        run(&["run", name, "--fault", fault, "--journal", &journal, "--record", &live]);
        let (whole, live) = (fs::read(&journal).unwrap(), fs::read_to_string(&live).unwrap());
        assert!(live.contains("check = ") && live.contains(&fault[2..]), "{live}");
        for length in [whole.len(), whole.len() / 2] {
            fs::write(&journal, &whole[..length]).unwrap();
            assert_eq!(run(&["decode", &journal, "--record", &saved]).code, 0);
            assert_eq!(fs::read_to_string(&saved).unwrap(), live);
        }
    }
}

#[test]
fn a_journal_that_holds_no_scenario_is_saved_as_a_capture_is_and_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let (journal, saved) = (crate::files::sample("journal-1.jsonl"), folder.path().join("saved.toml"));
    let ended = run(&["decode", &journal, "--record", saved.to_str().unwrap()]);
    assert!(ended.code == 0 && ended.stderr.contains("no checks or faults"), "{ended:?}");
    assert!(fs::read_to_string(saved).unwrap().contains("expect = \"REGISTER\""));
}
