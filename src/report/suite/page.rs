//! The first part of a suite's HTML report. The ladders follow it, each shown when its link is followed.

use std::collections::HashMap;
use std::time::Duration;

use minijinja::value::Serde;
use minijinja::{Value, context};

use super::defects::defects;
use super::{SuiteRun, Test, TestState, roughly, tally};
use crate::base::time::Time;
use crate::journal::Origin;
use crate::report::html;
use crate::report::model::{Report, safe};

pub fn render(suite: &SuiteRun<'_>, reports: &[Report<'_>]) -> Result<Vec<u8>, String> {
    let journals = suite.journals();
    let row = |test: &Test<'_>| {
        let journal = if let TestState::Ran(journal) = test.state { Some(journal) } else { None };
        let scenario = test.scenario;
        context! {
            name => safe(&scenario.name),
            title => safe(scenario.short_title()),
            purpose => safe(&Vec::from_iter(scenario.description.split_whitespace()).join(" ")),
            run => journal.and_then(|own| journals.iter().position(|other| std::ptr::eq(*other, own))),
            verdict => Value::from(Serde(test.verdict())),
            result => test.result(),
            reason => test.reason(),
            warnings => journal.map_or(0, |journal| journal.tally().warn),
        }
    };
    let group = |(name, tests): (String, Vec<&Test<'_>>)| {
        context! { name, tests => Vec::from_iter(tests.iter().copied().map(row)), tally => tally(tests) }
    };
    let overview = context! {
        name => safe(suite.name),
        title => safe(suite.title),
        verdict => Value::from(Serde(suite.verdict())),
        tally => tally(&suite.tests),
        facts => Value::from(Serde(facts(reports))),
        profile => Vec::from_iter(suite.profile.iter().map(|setting| safe(setting))),
        defects => Value::from(Serde(defects(&journals))),
        comparison => Value::from(Serde(suite.comparison())),
        groups => Vec::from_iter(suite.groups().into_iter().map(group)),
    };
    html::page(reports, Some(overview))
}

fn facts(reports: &[Report<'_>]) -> Vec<(&'static str, String)> {
    let of_all = |wanted: &str| {
        let mut values = Vec::new();
        for (_, value) in reports.iter().flat_map(html::facts).filter(|(name, _)| *name == wanted) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
        values
    };
    let on_sockets = reports.iter().filter(|report| report.journal.header.origin == Origin::Outside);
    // Tests that share a registration share a clock, so the last of them has the time of all.
    let ends = on_sockets.filter_map(|it| Some((it.journal.header.started, it.lines.last()?.time - Time::ZERO)));
    let spent: Duration = HashMap::<_, _>::from_iter(ends).into_values().sum();
    let facts = [
        ("Device", Some(of_all("Phone").join("; "))),
        ("Started", of_all("Started").into_iter().min()),
        ("Took", (!spent.is_zero()).then(|| roughly(spent))),
        ("Anonymized", of_all("Anonymized").pop()),
        ("Tested with", Some(format!("sigladder {}", env!("CARGO_PKG_VERSION")))),
    ];
    facts.into_iter().filter_map(|(name, text)| Some((name, text.filter(|text| !text.is_empty())?))).collect()
}
