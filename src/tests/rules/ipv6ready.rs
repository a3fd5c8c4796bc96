//! Holds each IPv6 Ready scenario to the sequence and the requirement ids of its text.

use std::collections::{BTreeMap, BTreeSet};

use regex_lite::Regex;

use crate::check::all_sets;
use crate::scenario::{Awaited, Expect, InitialState, Scenario, StepKind};

/// Where a text's observable results are not to be followed: the test, what it names, and what stands in its place.
const SLIPS: [(&str, &str, Option<&str>); 3] = [
    // Step 16A judges it, as it is about the time before the BYE.
    ("ue-rg-b-15", "RFC3261-10.2-18", None),
    // The id is that of a rule about the nonce of a re-registration.
    ("ue-se-b-7", "TS24229-5.1-196", Some("UE-SE-B-7-result-1")),
    // The 181 that it is to judge is the network's.
    ("ue-rr-b-2", "generic_180-INVITE", None),
];

fn tests() -> impl Iterator<Item = &'static String> {
    let is_test = |name: &&String| name.starts_with("ue-") && (name.ends_with("-aka") || name.ends_with("-dip"));
    Scenario::shipped_names().iter().filter(is_test)
}

/// The numbers of "7" or of "2-7".
fn numbers(id: &str) -> Vec<u8> {
    let (first, last) = id.split_once('-').unwrap_or((id, id));
    first.parse::<u8>().into_iter().zip(last.parse()).flat_map(|(first, last)| first..=last).collect()
}

#[derive(Debug, PartialEq)]
enum Line {
    /// A method or a status code.
    FromUe(String),
    ToUe(String),
    /// Waiting, silence, or something that the user does.
    NoMessage,
}

fn sequence(text: &str) -> BTreeMap<u8, Line> {
    let procedure = text.split("[PROCEDURE]").nth(1).unwrap().split("Message example").next().unwrap();
    let procedure = procedure.split("[OBSERVABLE").next().unwrap();
    let listed = Regex::new(r"(?m)^ *(\d+(?:-\d+)?)[. ]+(?:(NUT s|NUT r|Tester s)\w* +([A-Z0-9]{3,}))?").unwrap();
    let drawn = Regex::new(r"\| +(\d{1,2})[. ]").unwrap();
    let mut lines: BTreeMap<_, _> =
        drawn.captures_iter(procedure).map(|it| (it[1].parse().unwrap(), Line::NoMessage)).collect();
    for found in listed.captures_iter(procedure) {
        let line = |_| match found.get(2).map(|who| who.as_str()) {
            Some("NUT s") => Line::FromUe(found[3].into()),
            Some(_) => Line::ToUe(found[3].into()),
            None => Line::NoMessage,
        };
        lines.extend(numbers(&found[1]).into_iter().map(|number| (number, line(number))));
    }
    lines
}

fn expect_of<'a>(scenario: &'a Scenario, id: &str) -> Option<&'a Expect> {
    let step = scenario.steps.iter().find(|step| step.id == id)?;
    if let StepKind::Expect(expect) = &step.kind { Some(expect) } else { None }
}

fn is(scenario: &Scenario, kind: &StepKind, line: &Line) -> bool {
    match (kind, line) {
        (StepKind::Expect(expect), Line::FromUe(word)) => expect.awaited.iter().any(|awaited| match awaited {
            Awaited::Request(method) => method == word,
            Awaited::Status(status) => status.to_string() == *word,
            Awaited::Class(hundreds) => word.starts_with(&hundreds.to_string()),
            Awaited::Retransmission | Awaited::Retransmissions => {
                let first = expect.timing.of.as_ref().and_then(|id| expect_of(scenario, id));
                first.is_some_and(|first| is(scenario, &StepKind::Expect(first.clone()), line))
            }
            _ => false,
        }),
        (StepKind::Send(send), Line::ToUe(word)) => {
            let label =
                send.changes.start_line.as_ref().and_then(|line| line.strip_prefix("SIP/2.0 ")).map(String::from);
            label.unwrap_or_else(|| send.default_message(None).unwrap().label()).split(' ').next() == Some(word)
        }
        (StepKind::Expect(expect), Line::NoMessage) => expect.lasts(),
        (StepKind::Wait(_) | StepKind::Ue(_), Line::NoMessage) => true,
        _ => false,
    }
}

/// Whether our transaction sends the message unasked: the ACK of a refusal, or a 100 for the copy of a request.
fn is_automatic(lines: &BTreeMap<u8, Line>, number: u8) -> bool {
    match (lines.get(&(number - 1)), &lines[&number]) {
        (Some(Line::FromUe(status)), Line::ToUe(ours)) if ours == "ACK" => {
            status.parse::<u16>().is_ok_and(|it| it >= 300)
        }
        (Some(copy), Line::ToUe(ours)) if ours == "100" => number > 3 && lines.get(&(number - 3)) == Some(copy),
        _ => false,
    }
}

fn departures_of_sequence(scenario: &Scenario, text: &str) -> Vec<String> {
    let mut lines = sequence(text);
    if scenario.name.starts_with("ue-se-b-10-") {
        // Its list has the UE answer its own BYE, and its diagram has not.
        lines.insert(10, Line::ToUe("200".into()));
    }
    let steps = scenario.steps.iter().flat_map(|step| numbers(&step.id).into_iter().map(|number| (number, &step.kind)));
    let steps: Vec<_> = steps.collect();
    let mut wrong =
        Vec::from_iter((!steps.is_sorted_by(|a, b| a.0 < b.0)).then(|| "the steps are out of order".into()));
    wrong.extend(
        steps.iter().filter(|(number, _)| !lines.contains_key(number)).map(|it| format!("step {} is added", it.0)),
    );
    for (&number, line) in &lines {
        let is_right = steps.iter().any(|(own, kind)| *own == number && is(scenario, kind, line));
        wrong.extend((!is_right && !is_automatic(&lines, number)).then(|| format!("step {number} is not {line:?}")));
    }
    if text.contains("UE-INI-B-1") != (scenario.about.initial == InitialState::Registered) {
        wrong.push("the initial state is another".into());
    }
    wrong
}

/// The sets and the rules that a step is judged by.
fn judged_by(expect: &Expect) -> BTreeSet<&str> {
    let members = all_sets().filter(|set| expect.checks.iter().any(|name| name == set.name));
    let members = members.flat_map(|set| set.rules(None)).map(|rule| rule.id.as_str());
    expect.checks.iter().chain(expect.rules()).map(String::as_str).chain(members).collect()
}

fn departures_of_results(scenario: &Scenario, text: &str) -> Vec<String> {
    let results = text.split("[OBSERVABLE RESULTS]").nth(1).unwrap();
    let heading = Regex::new(r"(?m)^ *\*\d+ ?: *(\d+)").unwrap();
    let exception = Regex::new(r"(?s)Exception ?\{.*?\}").unwrap();
    let id = Regex::new(r"(generic_[\w-]+)|\[((?:RFC|TS)\d+-[^\]]+)\]").unwrap();
    let ids = |text: &str| {
        Vec::from_iter(id.captures_iter(text).map(|it| it.get(1).or(it.get(2)).unwrap().as_str().to_owned()))
    };
    let (mut wrong, mut generic) = (Vec::new(), BTreeSet::new());
    for (found, result) in heading.captures_iter(results).zip(heading.split(results).skip(1)) {
        // A step that only marks a silence is judged at the next.
        let next = (found[1].parse::<u8>().unwrap() + 1).to_string();
        let step = [&found[1], &next].into_iter().find_map(|id| Some((id, expect_of(scenario, id)?)));
        let own = step.map(|(_, expect)| judged_by(expect)).unwrap_or_default();
        for named in ids(&exception.replace_all(result, "")) {
            let slip = SLIPS.iter().find(|slip| scenario.name.starts_with(&format!("{}-", slip.0)) && slip.1 == named);
            let Some(needed) = slip.map_or(Some(named.as_str()), |slip| slip.2) else { continue };
            wrong.extend((!own.contains(needed)).then(|| format!("step {} lacks {needed}", &found[1])));
            generic.insert((step.map(|(id, _)| id.to_owned()), named.clone()));
        }
        let excepted = Vec::from_iter(exception.find_iter(result).flat_map(|it| ids(it.as_str())));
        let unfounded = step.iter().flat_map(|(_, expect)| &expect.exceptions).filter(|id| !excepted.contains(id));
        wrong.extend(unfounded.map(|id| format!("step {} leaves out {id}", &found[1])));
    }
    for (step, expect) in scenario.steps.iter().filter_map(|step| Some((step, expect_of(scenario, &step.id)?))) {
        let is_added = |name: &&String| {
            name.starts_with("generic_") && !generic.contains(&(Some(step.id.clone()), name.to_string()))
        };
        wrong.extend(expect.checks.iter().filter(is_added).map(|name| format!("step {} adds {name}", step.id)));
    }
    wrong
}

#[test]
fn every_test_of_both_profiles_is_shipped() {
    assert_eq!(["-aka", "-dip"].map(|kind| tests().filter(|name| name.ends_with(kind)).count()), [86, 77]);
}

#[test]
#[ignore = "needs ../shared"]
fn each_scenario_has_the_sequence_and_the_ids_of_its_text() {
    let mut wrong = Vec::new();
    for name in tests() {
        let text = std::fs::read_to_string(crate::base::shared("ipv6ready").join(format!("{name}.txt"))).unwrap();
        let scenario = Scenario::shipped(name).unwrap();
        assert!(sequence(&text).len() >= 2 && text.contains("*1"), "{name}");
        let departures = [departures_of_sequence(&scenario, &text), departures_of_results(&scenario, &text)].concat();
        wrong.extend(departures.into_iter().map(|departure| format!("{name}: {departure}")));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
