//! Keeps `docs/coverage.md` true.

use std::fmt::Write;
use std::fs;

use regex_lite::Regex;

use crate::base::manual;
use crate::check::sets::{SETS, Table};
use crate::check::{Rule, rule, rules};
use crate::journal::{Level, Outcome};
use crate::scenario::{Content, Scenario, StepKind, defaults};
use crate::ue::defects;

const PAGE: &str = "docs/coverage.md";

const PROCEDURES: [&str; 16] = [
    "ue-rg-b-1-aka",
    "ue-rg-b-1-dip",
    "ue-rg-b-1-dip-wrong-rspauth",
    "ue-sc-b-1-aka",
    "34229-13.4",
    "34229-13.4-probe",
    "34229-c.2",
    "34229-c.30",
    "34229-subscriptions",
    "aka-bad-mac",
    "aka-resync",
    "reregister",
    "call-mo",
    "call-mo-cancel",
    "call-mt",
    "call-mt-cancel",
];

fn title(table: Table) -> &'static str {
    use Table::*;
    match table {
        Syntax => "Grammar",
        EveryMessage => "IPv6 Ready: every message",
        EveryRequest => "IPv6 Ready: every request",
        OutsideDialog => "IPv6 Ready: requests outside a dialog",
        Generic200 => "IPv6 Ready: 200 to NOTIFY and to BYE",
        EveryRegister => "IPv6 Ready: both REGISTERs",
        GenericRegister => "IPv6 Ready: the first REGISTER",
        GenericAuthRegister => "IPv6 Ready: the REGISTER that answers a challenge",
        AfterAgreement => "IPv6 Ready: requests after security agreement",
        SubscribeAndInvite => "IPv6 Ready: SUBSCRIBE and INVITE",
        GenericSubscribe => "IPv6 Ready: SUBSCRIBE",
        GenericInvite => "IPv6 Ready: INVITE",
        GenericAck => "IPv6 Ready: ACK",
        Register => "Annex A.1.1: REGISTER",
        SubscribeReg => "Annex A.1.4: SUBSCRIBE to reg",
        SubscribeConference => "Annex A.5.1: SUBSCRIBE to conference",
        SubscribeSummary => "Annex A.6.1: SUBSCRIBE to message-summary",
        Response => "Annex A.3.1: 200 to other requests",
        Unsubscribe => "C.30 step 0A: unsubscription",
        Deregister => "C.30 step 1: deregistration",
        Announcement => "SigComp: the announcement of test 13.4",
        CompressedRequest => "SigComp: requests",
        CompressedResponse => "SigComp: responses",
        CompressedAck => "SigComp: ACK",
        Association => "The security association of a request or a response",
        CallInvite => "Calls: INVITE",
        ServiceRoute => "Calls: the Service-Route",
        CallRequest => "Calls: PRACK, UPDATE and BYE",
        CallResponse => "Calls: responses",
        CallTransaction => "Calls: CANCEL, and the ACK of a refusal",
        CallMedia => "Calls: offers and answers",
        MacFailure => "AKA: a bad MAC",
        Resynchronisation => "AKA: resynchronisation",
        Single => "Purposes and behaviour",
    }
}

fn code<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect::<Vec<_>>().join(", ")
}

fn steps(page: &mut String, name: &str) -> std::fmt::Result {
    writeln!(page, "\n### `{name}`\n\n| Step | From | Message | Checked by, or made from |\n|---|---|---|---|")?;
    // An included procedure has a table of its own.
    for step in Scenario::shipped(name).unwrap().steps.iter().filter(|step| !step.id.contains('/')) {
        match &step.kind {
            StepKind::Expect(expect) => {
                let (label, checks) = (expect.label(), code(expect.checks.iter().chain(&expect.rule)));
                writeln!(page, "| {} | UE | {label} | {checks} |", step.id)?;
            }
            StepKind::Send(send) => {
                let Content::Named(default) = &send.content else { continue };
                let made_from =
                    code([default.clone()].into_iter().chain(send.plan.faults.iter().map(ToString::to_string)));
                writeln!(
                    page,
                    "| {} | network | {} | {made_from} |",
                    step.id,
                    defaults::find(default, None).unwrap().label()
                )?;
            }
            _ => {}
        }
    }
    Ok(())
}

fn row(page: &mut String, rule: &Rule) -> std::fmt::Result {
    let remark = match (rule.level, rule.broken) {
        _ if rule.advisory => ", advises",
        (Level::Must, Outcome::Warn) => ", warns",
        (Level::Should, Outcome::Fail) => ", fails",
        _ => "",
    };
    let catching = defects::all().filter(|defect| defect.rules.contains(&rule.id.as_str()));
    let defect = code(catching.min_by_key(|defect| defect.rules.len()).map(|defect| defect.name));
    writeln!(page, "| {} | {}{remark} | {} | {defect} |", rule.id, rule.level, rule.text)
}

fn tables() -> Result<String, std::fmt::Error> {
    let mut page = String::from("\n## Steps\n");
    PROCEDURES.iter().try_for_each(|name| steps(&mut page, name))?;
    page += "\n## Rules\n";
    let mut tables: Vec<Table> = Vec::new();
    for &table in rules().iter().flat_map(|rule| rule.tables.last()).chain(rules().iter().flat_map(|rule| &rule.tables))
    {
        if !tables.contains(&table) {
            tables.push(table);
        }
    }
    for table in tables {
        let sets = code(SETS.iter().filter(|set| set.tables.contains(&table)).map(|set| set.name));
        let used = if sets.is_empty() {
            "A step names these one by one, or they judge the whole run".into()
        } else {
            format!("In {sets}")
        };
        writeln!(
            page,
            "\n### {}\n\n{used}.\n\n| Rule | Level | What must hold | Shown by |\n|---|---|---|---|",
            title(table)
        )?;
        crate::check::table(table).try_for_each(|rule| row(&mut page, rule))?;
    }
    Ok(page)
}

/// The ids in a text, with `A-1-2, -3` read as `A-1-2` and `A-1-3`, and `A-1-2, -3-4` as `A-1-2` and `A-3-4`.
fn ids_in(text: &str) -> Vec<String> {
    let mut ids = Vec::new();
    for found in Regex::new(r"(RFC\d{4}|TS\d{5})-[\d.]+-\d+((, | / )-[\d.-]*\d)*").unwrap().find_iter(text) {
        let mut parts: Vec<&str> = Vec::new();
        for id in found.as_str().split([',', '/']) {
            let own: Vec<_> = id.trim().split('-').filter(|part| !part.is_empty()).collect();
            parts.truncate(3 - own.len());
            parts.extend(own);
            ids.push(parts.join("-"));
        }
    }
    ids
}

#[test]
fn the_page_has_the_steps_and_the_rules_as_they_are() {
    manual::keep(PAGE, "tables", &(tables().unwrap() + "\n"));
}

#[test]
#[ignore = "needs ../shared"]
fn each_id_in_the_texts_is_a_rule_at_its_level_or_a_stated_departure() {
    let read = |name: &str| fs::read_to_string(crate::base::shared("procedures").join(name)).unwrap();
    let referenced = read("referenced-rules.md");
    // The last section is about other tests of the same family.
    let (referenced, _) = referenced.split_once("\n## 4.").unwrap();
    let departures = ids_in(manual::read(PAGE).split_once("<!--").unwrap().0);
    let ids = ids_in(&[referenced, &read("ue-rg-b-1-dip.txt"), &read("ue-sc-b-1-aka.txt")].concat());
    let missing: Vec<_> = ids.iter().filter(|id| rule(id).is_none() && !departures.contains(id)).collect();
    assert!(ids.len() > 200 && missing.is_empty(), "{missing:?}");
    for (ids, rest) in referenced.lines().filter_map(|line| line.split_once("| MUST").or(line.split_once("| SHOULD"))) {
        let is_must = referenced.contains(&format!("{ids}| MUST{rest}"));
        let fails = rest.starts_with(" (error)") || (is_must && !rest.starts_with(" (warning)"));
        for rule in ids_in(ids).iter().filter_map(|id| rule(id)) {
            assert_eq!((rule.level == Level::Must, rule.broken == Outcome::Fail), (is_must, fails), "{}", rule.id);
        }
    }
}
