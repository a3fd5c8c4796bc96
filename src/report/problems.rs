//! All that is wrong in a journal, for the head of a report. What is wrong in the same way is said once.

use std::collections::HashMap;

use serde::Serialize;

use super::model::{Report, comparison, safe, statement};
use crate::journal::{Finding, Origin};

/// The most places that one problem lists.
const MAX_PLACES: usize = 6;

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct What {
    /// FAIL, WARN, SIGCOMP or SYNTAX.
    pub kind: String,
    /// "RFC3261-8.1-17 (must)"; empty if no rule found it.
    pub rule: String,
    pub text: String,
    pub comparison: Vec<(&'static str, String)>,
}

#[derive(Serialize)]
pub struct Problem {
    pub what: What,
    /// "frame 24", and its row of the ladder.
    pub places: Vec<(String, Option<usize>)>,
    /// How many more places have it.
    pub more: usize,
}

impl What {
    pub fn of(finding: &Finding) -> Self {
        let rule = format!("{} ({})", safe(&finding.rule), finding.level);
        let kind = finding.outcome.to_string().to_uppercase();
        Self { kind, rule, text: statement(finding), comparison: comparison(finding).collect() }
    }

    pub fn plain(kind: &str, text: &str) -> Self {
        Self { kind: kind.to_owned(), rule: String::new(), text: safe(text), comparison: Vec::new() }
    }

    /// "FAIL rule (must): text", then what was expected and seen.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let head = format!("{} {}", self.kind, self.rule);
        let compared = self.comparison.iter().map(|(name, text)| format!("{name:>12}: {text}"));
        [format!("{}: {}", head.trim_end(), self.text)].into_iter().chain(compared)
    }
}

/// The gravest first. In a procedure, rules judge SigComp and syntax, and faults are meant.
pub fn problems(report: &Report<'_>) -> Vec<Problem> {
    let journal = report.journal;
    let judged = report.broken().map(|it| (What::of(it), report.place(it), it.entry.and_then(|id| journal.row_of(id))));
    let lines = report.lines.iter().enumerate().filter(|_| journal.header.origin == Origin::Capture);
    let messages = lines.filter_map(|(row, line)| Some((line.message?, row, line.row.entry)));
    let at = |what, row, entry| (what, safe(&journal.label(entry)), Some(row));
    let sigcomp = messages.clone().filter_map(|(message, row, entry)| {
        let cause = message.sigcomp.as_ref()?.cause.as_ref()?;
        let what = message.failure().map_or_else(|| message.title(), |reason| reason.to_string());
        Some(at(What::plain("SIGCOMP", &format!("{what}: {cause}")), row, entry))
    });
    let syntax = messages.flat_map(|(message, row, entry)| {
        let diagnostics = message.sip.iter().flat_map(|sip| sip.diagnostics());
        diagnostics.map(move |it| at(What::plain("SYNTAX", &it.to_string()), row, entry))
    });
    let (mut problems, mut known) = (Vec::<Problem>::new(), HashMap::new());
    for (what, place, row) in judged.chain(sigcomp).chain(syntax) {
        let index = *known.entry(what).or_insert_with_key(|what| {
            problems.push(Problem { what: what.clone(), places: Vec::new(), more: 0 });
            problems.len() - 1
        });
        match &mut problems[index] {
            Problem { places, .. } if places.len() < MAX_PLACES => places.push((place, row)),
            Problem { more, .. } => *more += 1,
        }
    }
    problems
}
