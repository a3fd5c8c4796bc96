//! Steps that depend on time, and the IPv6 Ready suites as a whole.

use serde_json::Value;

use crate::common::run;
use crate::procedures::{breaches, outcome, passing, text};

/// When the last message of a run went, in seconds.
fn end(report: &Value) -> f64 {
    report["messages"].as_array().unwrap().last().unwrap()["time"].as_f64().unwrap()
}

#[test]
fn a_timer_test_waits_for_the_phones_own_timer_or_else_for_the_longest() {
    for (scenario, words, seconds) in [
        ("ue-tm-b-1-dip", "", 34.0),
        ("ue-tm-b-1-dip", "--ue-habit=ims-timers", 136.0),
        ("ue-tm-b-1-dip", "transport=tcp", 136.0),
        ("ue-tm-b-1-dip", "transport=tcp ics.t1_ms=500", 34.0),
        ("ue-tm-b-2-dip", "--ue-habit=ims-timers", 124.0),
        ("ue-tm-b-2-dip", "", 28.0),
        ("ue-tm-b-2-dip", "ics.t1_ms=2000", 124.0),
    ] {
        let end = end(&passing(scenario, words));
        assert!((seconds..seconds + 5.5).contains(&end), "{scenario} {words}: {end}");
    }
    assert!(run(&["run", "ue-tm-b-3-dip"]).stdout.contains("10 retransmissions in 34 s"), "a response shows T1 too");
}

#[test]
fn a_defect_of_a_timer_is_caught_with_the_timers_of_radio_access_too() {
    for (scenario, defect, rule) in [
        ("ue-tm-b-1-aka", "acknowledges-after-timer-b", "RFC3261-17.1-16"),
        ("ue-tm-b-3-aka", "outlasts-timer-h", "UE-TM-B-3-result-1"),
        ("ue-tm-b-5-aka", "outlasts-timer-f", "UE-TM-B-5-result-1"),
        ("ue-rg-b-15-aka", "registers-again-at-once", "RFC3261-10.2-18"),
    ] {
        let (_, report) = outcome(scenario, &format!("--ue-habit=ims-timers --ue-defect={defect}"));
        assert!(breaches(&report).any(|finding| text(&finding["rule"]) == rule), "{defect}");
    }
}

#[test]
#[ignore = "takes ten seconds"]
fn both_suites_pass_against_the_built_in_phone() {
    for suite in ["ipv6ready-aka", "ipv6ready-dip"] {
        let ended = run(&["run", "--suite", suite]);
        assert_eq!(ended.code, 0, "{}", ended.stdout);
    }
}
