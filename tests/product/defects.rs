//! What the findings about each defect must be like: one failure for one cause, and no pass that has judged nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use serde::Deserialize;
use serde_json::Value;

use crate::judge::run_and_judge;
use crate::procedures::{breaches, broken, complaints, list, text, texts};

#[derive(Deserialize)]
struct Exceptions {
    several_failures: BTreeMap<String, String>,
    presence_only: String,
    pass_without_header: String,
}

fn lists(names: &str, name: &str) -> bool {
    names.split_whitespace().any(|each| each == name)
}

fn is_about_a_missing_header(finding: &Value) -> bool {
    let header = finding["seen"].as_str().and_then(|seen| seen.strip_prefix("no ")?.strip_suffix(" header"));
    header.is_some_and(|name| !name.contains(' '))
}

/// Only a rule that forbids something can be met by leaving a header out.
fn is_empty_pass(finding: &&Value) -> bool {
    let forbids = || text(&finding["detail"]).split([' ', '.']).any(|word| ["no", "not", "No", "nor"].contains(&word));
    finding["outcome"] == "pass" && is_about_a_missing_header(finding) && !forbids()
}

#[test]
fn each_defect_is_caught_by_its_rules_in_one_failure() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/product/defects.toml")).unwrap();
    let listed: Exceptions = toml::from_str(&page).unwrap();
    // For each rule that is broken, whether by a header that is there.
    let has_wrong_value = Mutex::new(BTreeMap::<String, bool>::new());
    // A whole run of `sigcomp-udvm` is long, so its defects are tried on their own rows in `probes`.
    let defects = list("defects").into_iter().filter(|defect| defect["scenario"] != "sigcomp-udvm");
    let mut wrong = complaints(defects.collect(), |defect| {
        let name = text(&defect["name"]);
        let flags: Vec<_> = texts(&defect["set"]).flat_map(|key| ["--set", key]).chain(["--ue-defect", name]).collect();
        let (code, report) = run_and_judge(text(&defect["scenario"]), &flags);
        let caught: BTreeSet<_> = broken(&report).map(|finding| text(&finding["rule"])).collect();
        for finding in broken(&report) {
            let mut rules = has_wrong_value.lock().unwrap();
            *rules.entry(text(&finding["rule"]).into()).or_default() |= !is_about_a_missing_header(finding);
        }
        let failures = breaches(&report).filter(|finding| finding["outcome"] == "fail");
        let failures: Vec<_> = failures.map(|it| format!("{} {}", text(&it["step"]), text(&it["rule"]))).collect();
        if caught != texts(&defect["rules"]).collect() || code != i32::from(!failures.is_empty()) {
            return Some(format!("{name} gives {code} and {caught:?}"));
        }
        if (failures.len() > 1) != listed.several_failures.values().any(|names| lists(names, name)) {
            return Some(format!("{name} fails {failures:?}: see check/causes.rs, or defects.toml beside this test"));
        }
        let mut empty = report["findings"].as_array().unwrap().iter().filter(is_empty_pass);
        let empty = empty.find(|finding| !lists(&listed.pass_without_header, text(&finding["rule"])))?;
        Some(format!("under {name}, {} passes with {}", empty["rule"], empty["seen"]))
    });
    let mut rules = has_wrong_value.into_inner().unwrap();
    rules.retain(|rule, has| !*has && !lists(&listed.presence_only, rule));
    wrong.extend(rules.keys().map(|rule| format!("{rule} has no defect with a wrong value")));
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
