//! Broken messages in a session: `sigcomp-udvm` against valid and defective phones, and each fault on each kind of step.

use std::collections::BTreeSet;

use serde_json::Value;
use toml::Table;

use crate::procedures::{breaches, complaints, list, outcome, passing, text, texts};

const SCENARIO: &str = include_str!("../../scenarios/sigcomp-udvm.toml");
const PAGE: &str = include_str!("../../docs/faults.md");

fn findings(report: &Value) -> impl Iterator<Item = &Value> {
    report["findings"].as_array().unwrap().iter()
}

fn messages(report: &Value) -> impl Iterator<Item = &Value> {
    report["messages"].as_array().unwrap().iter()
}

/// The rules of the rows that have this outcome.
fn rows<'a>(report: &'a Value, outcome: &str) -> BTreeSet<&'a str> {
    let found = findings(report).filter(|finding| finding["outcome"] == outcome);
    found.map(|finding| text(&finding["rule"])).filter(|rule| rule.starts_with("udvm-")).collect()
}

fn table(scenario: &mut Table) -> &mut Vec<toml::Value> {
    scenario["step"][1]["row"].as_array_mut().unwrap()
}

#[test]
fn our_udvm_gives_the_values_and_the_reasons_of_the_rows() {
    let report = passing("sigcomp-udvm", "auth=digest transport=tcp");
    assert!(rows(&report, "pass").len() > 140 && rows(&report, "skipped").is_empty());
    let mut scenario: Table = SCENARIO.parse().unwrap();
    let written: Vec<_> = table(&mut scenario).iter().filter_map(|row| row.get("fails")?.as_str()).collect();
    let from_phone = report["events"].as_array().unwrap().iter().filter(|event| event["from"] == "ue");
    let given: Vec<_> = from_phone.filter_map(|event| event["sigcomp"]["nack"].as_str()).collect();
    assert_eq!(given, written);
    assert_eq!(written.into_iter().collect::<BTreeSet<_>>().len(), 24);
}

#[test]
fn the_conforming_phone_passes_whatever_it_announces() {
    let cases = vec![
        ("auth=aka ue.nack=false --seed=1", 1),
        ("auth=aka transport=tcp ue.dms=2048 ue.sms=0 --seed=2", 32),
        ("auth=digest ue.dms=2048 ue.sms=65536 --seed=3", 2),
        ("auth=digest transport=tcp ue.nack=false ue.dms=65536 ue.sms=2048 ue.cpb=32 --seed=4", 1),
        ("auth=digest ue.dms=131072 ue.sms=131072 ue.cpb=128 --seed=5", 17),
        // It announces nothing, and has more than we assume.
        ("auth=digest ue.compress=false ue.dms=16384 ue.sms=8192 ue.cpb=64 --seed=6", 15),
    ];
    let wrong = complaints(cases, |(words, skipped)| {
        let report = passing("sigcomp-udvm", words);
        let left_out: Vec<_> = rows(&report, "skipped").into_iter().filter(|rule| *rule != "udvm-survives").collect();
        (left_out.len() != skipped).then(|| format!("{words}: {left_out:?}"))
    });
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// A hundred whole runs would take minutes, so each defect gets its own rows and those that they lean on.
#[test]
fn each_defect_fails_its_rows() {
    let whole: Table = SCENARIO.parse().unwrap();
    let mut defects = list("defects");
    defects.retain(|defect| defect["scenario"] == "sigcomp-udvm");
    assert!(defects.len() > 100);
    let wrong = complaints(defects, |defect| {
        let (mut scenario, rules): (_, BTreeSet<_>) = (whole.clone(), texts(&defect["rules"]).collect());
        let all = table(&mut scenario);
        let is_own = |row: &toml::Value| {
            row.get("name").is_some_and(|name| rules.contains(&*format!("udvm-{}", name.as_str().unwrap())))
        };
        let last = all.iter().rposition(is_own).unwrap();
        let is_needed = |&at: &usize| is_own(&all[at]) || is_own(&all[at + 1]) || all[at].get("saves").is_some();
        *all = (0..last).filter(is_needed).chain([last]).map(|at| all[at].clone()).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, scenario.to_string()).unwrap();
        let settings: Vec<_> = texts(&defect["set"]).collect();
        let words = format!("auth=digest {} --ue-defect={}", settings.join(" "), text(&defect["name"]));
        let (code, report) = outcome(file.path().to_str().unwrap(), &words);
        let failed = rows(&report, "fail");
        // Each probe is an experiment of its own, in two steps, and has one failure.
        let failures = breaches(&report).filter(|finding| finding["outcome"] == "fail");
        let probes: Vec<_> =
            failures.map(|finding| text(&finding["step"]).parse::<u32>().unwrap().div_ceil(2)).collect();
        (code != 1 || failed != rules || probes.windows(2).any(|pair| pair[0] == pair[1]))
            .then(|| format!("{} gives {code} and {failed:?}, at probes {probes:?}", defect["name"]))
    });
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_wrong_value_is_shown_beside_the_right_one_and_fails_no_other_row() {
    let (code, report) = outcome("sigcomp-udvm", "auth=digest ue.compress=false --ue-defect=rshift-signed");
    let details: Vec<_> = breaches(&report).map(|finding| text(&finding["detail"])).collect();
    assert_eq!((code, details.len()), (1, 1));
    assert!(PAGE.replace('\n', " ").contains(details[0]), "{details:?}");
}

/// The steps of `34229-c.2` that send the 401, the 200 to REGISTER, and a request.
const STEPS: [&str; 3] = ["5", "7", "10"];

#[test]
fn each_fault_is_sent_or_refused_and_no_breach_hides_that_our_fault_may_be_its_cause() {
    let settings = ["auth=digest", "auth=aka transport=tcp", "auth=aka", "auth=digest transport=tcp"];
    let mut cases = Vec::new();
    for (fault, step) in list("faults").iter().flat_map(|fault| STEPS.map(|step| (fault, step))) {
        // Without a NACK the message goes again, and the phone would act on a copy that was intact.
        let (setting, nack) = (settings[cases.len() % settings.len()], cases.len() % 5 != 0);
        cases.push((
            fault.clone(),
            step,
            nack,
            format!("{setting} ue.nack={nack} --fault={step}={}", text(&fault["name"])),
        ));
    }
    let wrong = complaints(cases, |(fault, step, nack, words)| {
        let ((code, report), has_reason) = (outcome("34229-c.2", &words), !fault["reason"].is_null());
        let (reason, first) = (text(&report["reason"]), messages(&report).find(|message| message["step"] == step));
        let has_passed = |rule| findings(&report).any(|it| it["rule"] == rule && it["outcome"] == "pass");
        let is_right = match first {
            None => code == 3 && reason.contains("cannot be made here: "),
            Some(first) if first["faults"][0] != fault["name"] => false,
            Some(first) if has_reason => {
                let is_judged = has_passed("sigcomp-still-alive") && has_passed("sigcomp-nack-fields") == nack;
                code == 0 && first["sigcomp"]["failure"] == fault["reason"] && is_judged
            }
            Some(_) => code == 0 || reason.contains("on purpose"),
        };
        let unexplained = breaches(&report).filter(|finding| !text(&finding["detail"]).ends_with("on purpose."));
        let blamed: Vec<_> = unexplained.map(|finding| text(&finding["rule"])).collect();
        (!is_right || !blamed.is_empty()).then(|| format!("{words}: {code}, {blamed:?}, {reason}"))
    });
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_wrong_reaction_is_caught_on_requests_and_responses() {
    let reactions = [
        ("accepts-bad-state", "sigcomp-drops-broken"),
        ("wrong-nack-reason", "sigcomp-nack-fields"),
        ("withholds-nack", "sigcomp-nack-sent"),
        ("hangs-after-failure", "sigcomp-still-alive"),
    ];
    let settings = ["auth=digest transport=tcp", "auth=aka"];
    let cases = reactions.iter().flat_map(|it| STEPS.map(|step| settings.map(|setting| (it, step, setting))));
    let wrong = complaints(cases.flatten().collect(), |((defect, rule), step, setting)| {
        let words = format!("{setting} --ue-defect={defect} --fault={step}=state-create-bad-priority");
        let (code, report) = outcome("34229-c.2", &words);
        // Over TCP, a phone that is not yet registered owes us no sign of life.
        let is_unprovable = *rule == "sigcomp-still-alive" && step == "5" && setting.ends_with("tcp");
        let is_caught = breaches(&report).any(|finding| finding["rule"] == *rule);
        (if is_unprovable { is_caught || code != 3 } else { !is_caught }).then_some(words)
    });
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_step_that_is_written_for_a_garbled_message_still_judges_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (status, code) in [(400, 0), (488, 1), (200, 3)] {
        let steps = format!("[[step]]\nsend = 'OPTIONS'\nfault = 'missing-header'\n[[step]]\nexpect = {status}");
        std::fs::write(&file, format!("format = 1\ninclude = 'register'\n{steps}")).unwrap();
        assert_eq!(outcome(file.path().to_str().unwrap(), "auth=digest").0, code, "{status}");
    }
}

#[test]
fn the_page_has_each_fault_and_only_true_defects() {
    let cells = |line: &'static str| line.trim_matches('|').split('|').map(str::trim).collect::<Vec<_>>();
    let rows_after = |head| PAGE.lines().skip_while(move |line| !line.starts_with(head)).skip(2);
    let rows_of = |head| rows_after(head).take_while(|line| !line.is_empty()).map(cells);
    let row = |fault: &Value| {
        let parameters = fault["parameters"].as_array().unwrap().iter();
        let parameters: Vec<_> =
            parameters.map(|it| format!("`{}`={}", text(&it["name"]), text(&it["default"]))).collect();
        let cell = |key| fault[key].as_str().unwrap_or_default().to_owned();
        [format!("`{}`", cell("name")), cell("description"), cell("reason"), cell("clause"), parameters.join("; ")]
    };
    assert_eq!(rows_of("| Fault |").collect::<Vec<_>>(), list("faults").iter().map(row).collect::<Vec<_>>());
    let defects = list("defects");
    for row in rows_of("| For example |") {
        assert!(
            defects.iter().any(|it| it["name"] == row[0].trim_matches('`') && it["description"] == row[1]),
            "{row:?}"
        );
    }
}

#[test]
fn a_phone_that_dies_has_one_failure_and_its_probe_can_be_passed_over() {
    let dying =
        "auth=digest ue.compress=false --ue-defect=udvm-hangs --only=and,divide-by-zero,multiply,sort-ascending";
    let (code, report) = outcome("sigcomp-udvm", dying);
    let details: Vec<_> = breaches(&report).map(|finding| text(&finding["detail"])).collect();
    assert!(code == 1 && details.len() == 1 && details[0].contains("(divide-by-zero)"), "{details:#?}");
    assert!(findings(&report).any(|finding| text(&finding["detail"]).starts_with("Not run")));

    let report = passing("sigcomp-udvm", &format!("{dying} --skip=udvm-divide-by-zero"));
    assert_eq!(
        rows(&report, "pass"),
        ["udvm-and", "udvm-multiply", "udvm-sort-ascending", "udvm-sort-ascending-stable"].into()
    );
    assert_eq!(crate::common::run(&["run", "sigcomp-udvm", "--only", "adn"]).code, 2);
}

#[test]
fn a_procedure_that_never_sends_its_probe_proves_nothing() {
    assert_eq!(outcome("34229-13.4-probe", "ipsec=off").0, 3);
}
