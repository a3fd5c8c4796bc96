//! What the judge has seen of a rule, and how that becomes a finding.

use crate::base::text::printable;
use crate::check::{self, Requirement};
use crate::journal::{EntryId, Finding, Level, Outcome};

/// What came of a rule.
#[derive(Clone)]
pub enum Observation {
    Pass,
    Fail(Breach),
    /// Why it cannot be judged.
    Skipped(String),
}

#[derive(Clone)]
pub struct Breach {
    /// What the UE did, as a sentence without its full stop.
    did: String,
    /// What was required, as words that can follow "needs", or else as a clause.
    expected: String,
    is_clause: bool,
    seen: String,
    /// What else the reader should know, as a clause.
    remark: Option<String>,
}

impl Observation {
    pub fn fail(did: impl Into<String>, expected: impl Into<String>, seen: impl Into<String>) -> Self {
        Self::Fail(Breach {
            did: did.into(),
            expected: expected.into(),
            is_clause: false,
            seen: seen.into(),
            remark: None,
        })
    }

    /// `expected` can follow "requires that".
    pub fn fail_that(did: String, expected: String, seen: String) -> Self {
        Self::Fail(Breach { did, expected, is_clause: true, seen, remark: None })
    }

    pub fn remarking(self, remark: Option<String>) -> Self {
        if let Self::Fail(breach) = self { Self::Fail(Breach { remark, ..breach }) } else { self }
    }
}

/// Whose requirement a finding is about.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub rule: &'a str,
    /// The sentence of a scenario's own rule.
    pub text: Option<&'a str>,
    /// It stands for the source of a rule that names none.
    pub step: &'a str,
}

/// A finding of a listed rule.
pub fn finding(rule: &str, observed: Observation, entry: Option<EntryId>) -> Finding {
    Demand { rule, text: None, step: "" }.finding(observed, entry)
}

impl Demand<'_> {
    pub fn finding(self, observed: Observation, entry: Option<EntryId>) -> Finding {
        let listed = check::rule(self.rule);
        let text = self.text.or(listed.map(|rule| rule.text)).unwrap_or(self.rule).trim_end_matches('.');
        let level = listed.map_or(Level::Must, |rule| rule.level);
        let (outcome, detail, expected, seen) = match observed {
            Observation::Pass => (Outcome::Pass, format!("{text}."), text.to_owned(), String::new()),
            Observation::Skipped(cause) => {
                (Outcome::Skipped, format!("Not judged: {cause}."), text.to_owned(), String::new())
            }
            Observation::Fail(Breach { did, expected, is_clause, seen, remark }) => {
                let of_step = if self.step.is_empty() { String::new() } else { format!("step {}", self.step) };
                let source = listed.map(|rule| rule.source.as_str()).filter(|it| !it.is_empty()).unwrap_or(&of_step);
                let requirement = Requirement { source, level, text: &expected };
                let mut detail =
                    if is_clause { requirement.breached(&did, None) } else { requirement.needs(&did, &expected) };
                // A step's own rule says why its message is needed.
                let why = self.text.or(listed.filter(|_| !self.step.is_empty() && source != of_step).map(|it| it.text));
                for sentence in why.into_iter().chain(remark.as_deref()) {
                    detail = format!("{detail} {}", as_sentence(sentence));
                }
                (listed.map_or(Outcome::Fail, |rule| rule.broken), detail, expected, seen)
            }
        };
        let [rule, detail, expected, seen] =
            [self.rule, &detail, &expected, &seen].map(|text| printable(text.as_bytes()));
        Finding { rule, level, outcome, detail, expected, seen, entry, ..Finding::default() }
    }
}

/// The same finding, but it cannot fail a run.
pub fn advice(finding: Finding) -> Finding {
    Finding { outcome: finding.outcome.min(Outcome::Warn), ..finding }
}

pub fn as_sentence(clause: &str) -> String {
    let (first, rest) = clause.trim_end_matches('.').split_at_checked(1).unwrap_or(("", clause));
    format!("{}{rest}.", first.to_ascii_uppercase())
}
