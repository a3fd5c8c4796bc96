//! `sigladder fuzz`, with the built-in phone and over loopback.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::common::{Ended, Listening, run, sigladder};

/// How it ended, and its report.
fn fuzz(out: &Path, args: &[&str]) -> (Ended, Value) {
    let ended = run(&[&["fuzz", "--seed", "1", "--json", "-", "--out", out.to_str().unwrap()], args].concat());
    let report = serde_json::from_str(&ended.stdout).unwrap_or_else(|_| panic!("{ended:?}"));
    (ended, report)
}

fn saved(out: &Path) -> Vec<String> {
    let mut names = Vec::from_iter(fs::read_dir(out).unwrap().map(|it| it.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

fn assert_tells_apart(scenario: &Path, defect: &str) {
    let scenario = scenario.to_str().unwrap();
    assert_eq!(run(&["run", scenario, "--ue-defect", defect]).code, 1, "{scenario}");
    // The request to this phone has another length.
    let ended = run(&["run", scenario, "--set", "auth=digest"]);
    assert_eq!(ended.code, 0, "{ended:?}");
}

#[test]
fn each_cause_is_saved_once_as_a_scenario_that_fails_only_that_phone() {
    let out = tempfile::tempdir().unwrap();
    let (ended, report) = fuzz(out.path(), &["--cases", "70", "--ue-defect", "shift-modulo-32"]);
    assert_eq!((ended.code, report["fuzz"]["cases"].as_u64()), (1, Some(70)));
    assert_eq!(saved(out.path()), ["lshift.toml", "rshift.toml"]);
    let scenario = out.path().join("lshift.toml");
    assert!(fs::read_to_string(&scenario).unwrap().contains("The UE computed 0x0001 for LSHIFT (1, 32)"));
    assert_tells_apart(&scenario, "shift-modulo-32");
    assert!(run(&["debug", scenario.to_str().unwrap()]).stderr.contains("needs a terminal"));
}

#[test]
fn a_phone_that_hangs_is_restarted_and_the_search_goes_on() {
    let out = tempfile::tempdir().unwrap();
    let (ended, report) = fuzz(out.path(), &["--cases", "140", "--ue-defect", "udvm-hangs"]);
    assert_eq!((ended.code, report["fuzz"]["cases"].as_u64()), (1, Some(140)));
    let [only] = &saved(out.path())[..] else { panic!("{ended:?}") };
    assert_tells_apart(&out.path().join(only), "udvm-hangs");
}

#[test]
fn a_conforming_phone_passes_at_the_pace_that_is_asked_for_and_its_cases_are_not_journalled() {
    let out = tempfile::tempdir().unwrap();
    let (ended, report) = fuzz(out.path(), &["--cases", "30", "--rate", "2", "--set", "transport=tcp"]);
    assert_eq!((ended.code, saved(out.path()).len()), (0, 0), "{ended:?}");
    assert!(report["messages"].as_array().unwrap().len() < 10);
    let end = report["events"].as_array().unwrap().last().unwrap()["time"].as_f64();
    assert!(end >= Some(15.0), "{end:?}");
}

#[test]
#[cfg(unix)]
fn a_signal_ends_a_search_of_an_outside_phone_with_what_it_has_found() {
    use std::process::{Command, Stdio};
    use std::time::{Duration, Instant};

    let out = tempfile::tempdir().unwrap();
    let args = ["fuzz", "--listen", "127.0.0.1:0", "--set", "auth=digest", "--cases", "100000000", "--json", "-"];
    let network = Listening::start(sigladder(&args).arg("--out").arg(out.path()));
    let address = network.address.to_string();
    let args = ["ue", "--pcscf", &address, "--set", "auth=digest", "--ue-defect", "divide-signed", "fuzz"];
    let mut phone = sigladder(&args).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let deadline = Instant::now() + Duration::from_secs(100);
    while !saved(out.path()).iter().any(|name| name.ends_with(".toml")) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(50));
    }
    Command::new("kill").args(["-INT", &network.id().to_string()]).status().unwrap();
    let ended = network.wait();
    phone.kill().and_then(|()| phone.wait()).unwrap();
    let report: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert_eq!((ended.code, report["tally"]["fail"].as_u64()), (1, Some(saved(out.path()).len() as u64)), "{ended:?}");
}
