//! `sigladder list`: the scenarios, suites, rules, faults, defects and habits, as a table or as JSON.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::{Exit, Outcome};
use crate::base::text::counted;
use crate::scenario::{self, StepKind};
use crate::ue::{defects, habits};
use crate::{check, fault};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder list scenarios
  sigladder list faults --json")]
pub struct Args {
    what: What,
    /// Print an array of objects
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum What {
    /// The shipped procedures
    Scenarios,
    /// The shipped lists of procedures, for `run --suite`
    Suites,
    /// What a phone is judged by
    Rules,
    /// The ways to break a message of ours
    Faults,
    /// The ways in which the built-in phone can be wrong
    Defects,
    /// The ways in which the built-in phone can differ and still conform
    Habits,
}

pub fn run(args: Args) -> Outcome {
    let (rows, columns): (Vec<Value>, &[&str]) = match args.what {
        What::Scenarios => (scenarios(), &["name", "title"]),
        What::Suites => (suites(), &["name", "size", "title"]),
        What::Rules => (rules(), &["name", "level", "text"]),
        What::Faults => (faults(), &["name", "reason", "description"]),
        What::Defects => (defects(), &["name", "scenario", "description"]),
        What::Habits => (habits(), &["name", "clause", "description"]),
    };
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{:#}", Value::Array(rows))?;
        return Ok(Exit::Pass);
    }
    let cell = |row: &Value, column: &str| row[column].as_str().unwrap_or("-").to_owned();
    let widths: Vec<_> =
        columns.iter().map(|column| rows.iter().map(|row| cell(row, column).len()).max().unwrap_or(0)).collect();
    for row in &rows {
        let cells: Vec<_> =
            columns.iter().zip(&widths).map(|(column, width)| format!("{:width$}", cell(row, column))).collect();
        writeln!(out, "{}", cells.join("  ").trim_end())?;
    }
    Ok(Exit::Pass)
}

fn scenarios() -> Vec<Value> {
    let row = |each: scenario::Scenario| json!({ "name": each.name, "title": each.title, "description": each.description, "auth": each.auth, "group": each.about.group, "seconds": each.duration().as_secs() });
    scenario::shipped().into_iter().map(row).collect()
}

fn suites() -> Vec<Value> {
    let row = |(name, title, tests): (_, _, Vec<_>)| json!({ "name": name, "title": title, "size": counted(tests.len() as u64, "test"), "scenarios": tests });
    scenario::suite::shipped().map(row).collect()
}

/// The listed rules, and then those that the shipped scenarios bring.
fn rules() -> Vec<Value> {
    let listed = check::rules().iter().map(|rule| {
        json!({ "name": rule.id, "level": rule.level, "text": rule.text, "advisory": rule.advisory, "sets": check::sets_of(rule) })
    });
    let mut rows: Vec<Value> = listed.collect();
    for step in scenario::shipped().into_iter().flat_map(|each| each.steps) {
        let StepKind::Expect(expect) = step.kind else { continue };
        let asserted = expect.assertions.into_iter().map(|each| (each.rule, each.level, each.text));
        for (name, level, text) in asserted.chain([(expect.rule, Default::default(), expect.text)]) {
            if let Some(name) = name.filter(|name| rows.iter().all(|row| row["name"] != *name)) {
                rows.push(json!({ "name": name, "level": level, "text": text.unwrap_or_default(), "advisory": false, "sets": [] }));
            }
        }
    }
    rows
}

fn faults() -> Vec<Value> {
    let parameter = |each: &fault::Parameter| json!({ "name": each.name, "description": each.description, "default": each.default(), "allowed": each.allowed() });
    let row = |each: &fault::Fault| {
        json!({
            "name": each.name,
            "reason": each.reason().map(|reason| reason.name()),
            "description": each.description,
            "clause": each.clause,
            "layer": each.layer(),
            "parameters": each.parameters.iter().map(parameter).collect::<Vec<_>>(),
        })
    };
    fault::catalogue().map(row).collect()
}

fn habits() -> Vec<Value> {
    let row = |each: &habits::Habit| json!({ "name": each.name, "description": each.description, "clause": each.clause, "scenario": each.scenario, "set": each.set });
    habits::all().map(row).collect()
}

fn defects() -> Vec<Value> {
    let row = |each: &defects::Defect| json!({ "name": each.name, "description": each.description, "scenario": each.scenario, "set": each.set, "rules": each.rules });
    defects::all().map(row).collect()
}
