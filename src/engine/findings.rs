//! The findings that the engine makes itself, and the verdict.

use super::Engine;
use crate::base::text::counted;
use crate::base::text::printable;
use crate::check;
use crate::journal::{EntryId, Finding, Level, Outcome, Record, Verdict};
use crate::scenario::StepKind;

/// What came of a rule.
pub enum Seen {
    Kept,
    /// What was expected, and what was seen.
    Broken(String, String),
    /// Why it cannot be judged.
    Unknown(String),
}

impl Seen {
    pub fn broken(expected: impl Into<String>, seen: impl Into<String>) -> Self {
        Self::Broken(expected.into(), seen.into())
    }
}

/// A finding of a listed rule, or of a scenario's own, which brings its `text`.
pub fn finding(rule: &str, text: Option<&str>, seen: Seen, entry: Option<EntryId>) -> Finding {
    let listed = check::rule(rule);
    let text = text.or(listed.map(|rule| rule.text)).unwrap_or(rule).trim_end_matches('.');
    let (outcome, detail, expected, seen) = match seen {
        Seen::Kept => (Outcome::Pass, format!("{text}."), text.to_owned(), String::new()),
        Seen::Unknown(cause) => (Outcome::Skipped, format!("Not judged: {cause}."), text.to_owned(), String::new()),
        Seen::Broken(expected, seen) => {
            let detail = format!("Not met: {text}. Expected: {expected}. Seen: {}.", seen.trim_end_matches('.'));
            (listed.map_or(Outcome::Fail, |rule| rule.broken), detail, expected, seen)
        }
    };
    let [rule, detail, expected, seen] = [rule, &detail, &expected, &seen].map(|text| printable(text.as_bytes()));
    let level = listed.map_or(Level::Must, |rule| rule.level);
    Finding { rule, level, outcome, detail, expected, seen, entry, ..Finding::default() }
}

/// The same finding, but it cannot fail a run.
pub fn advice(finding: Finding) -> Finding {
    Finding { outcome: finding.outcome.min(Outcome::Warn), ..finding }
}

impl Engine {
    pub(super) fn report(&mut self, step: &str, findings: impl IntoIterator<Item = Finding>) {
        let findings: Vec<_> =
            findings.into_iter().map(|found| self.excused(Finding { step: step.into(), ..found })).collect();
        let fails = findings.iter().any(|finding| finding.outcome == Outcome::Fail);
        if !findings.is_empty() {
            self.push(Record::Findings(findings));
        }
        // What the operator finds after the end still counts.
        if fails && self.journal.verdict().is_some_and(|(verdict, _)| verdict != Verdict::Fail) {
            self.give_verdict();
        }
    }

    pub(super) fn give_verdict(&mut self) {
        let tally = self.journal.tally();
        let failures = || self.journal.findings().filter(|finding| finding.outcome == Outcome::Fail);
        // Of the rules that one message breaks, a step's own says most.
        let is_own = |found: &&Finding| {
            let mut steps = self.setup.scenario.steps.iter();
            steps
                .any(|step| matches!(&step.kind, StepKind::Expect(expect) if expect.rule.as_ref() == Some(&found.rule)))
        };
        let first = failures()
            .next()
            .map(|first| failures().take_while(|found| found.entry == first.entry).find(is_own).unwrap_or(first));
        let count = |n: usize, what: &str| counted(n as u64, what);
        let (verdict, reason) = match (first, &self.script.doubt) {
            (Some(Finding { step, rule, detail, .. }), _) => {
                let place = if step.is_empty() { String::new() } else { format!("step {step}, ") };
                let more =
                    if tally.fail > 1 { format!(" ({} in all.)", count(tally.fail, "failure")) } else { String::new() };
                (Verdict::Fail, format!("{place}{rule}: {detail}{more}"))
            }
            (None, Some(doubt)) => (Verdict::Inconclusive, doubt.clone()),
            (None, None) => {
                let (passed, warned) = (count(tally.pass, "check"), count(tally.warn, "warning"));
                (Verdict::Pass, format!("{passed} passed, with {warned} and {} skipped", tally.skipped))
            }
        };
        tracing::info!(%verdict, reason);
        self.push(Record::Verdict { verdict, reason });
    }
}
