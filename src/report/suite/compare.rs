//! Two runs side by side: what a new firmware broke, and what it mended.

use serde::{Deserialize, Serialize};

use super::defects::cause;
use crate::base::order::Order as _;
use crate::base::text::counted;
use crate::journal::{Journal, Outcome, Verdict};
use crate::report::json;
use crate::report::model::safe;
use crate::report::text::{WIDTH, wrap};

/// As much of a JSON report as a comparison needs.
#[derive(Deserialize)]
pub struct Results {
    runs: Vec<TestResult>,
}

#[derive(Clone, Deserialize)]
struct TestResult {
    name: String,
    verdict: Verdict,
    reason: String,
    findings: Vec<Judged>,
}

#[derive(Clone, Deserialize)]
struct Judged {
    rule: String,
    outcome: Outcome,
    detail: String,
}

impl Results {
    /// Reads the JSON report of a suite, of several scenarios, or of one.
    pub fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Shape {
            format: u32,
            runs: Option<serde::de::IgnoredAny>,
        }
        let unreadable = |error| format!("it is not a JSON report of `sigladder run`: {error}");
        match serde_json::from_str(text).map_err(unreadable)? {
            Shape { format, .. } if !(1..=json::FORMAT).contains(&format) => {
                Err(format!("this report has format {format}; this sigladder reads up to format {}", json::FORMAT))
            }
            Shape { runs: Some(_), .. } => serde_json::from_str(text).map_err(unreadable),
            Shape { runs: None, .. } => Ok(Self { runs: vec![serde_json::from_str(text).map_err(unreadable)?] }),
        }
    }

    pub fn of(journals: &[&Journal]) -> Self {
        let result = |journal: &&Journal| {
            let (verdict, reason) = journal.verdict().unwrap_or((Verdict::Inconclusive, "it did not reach its end"));
            let failed = journal.findings().filter(|it| it.outcome == Outcome::Fail);
            let findings =
                failed.map(|it| Judged { rule: it.rule.clone(), outcome: it.outcome, detail: it.detail.clone() });
            TestResult {
                name: journal.header.name.clone(),
                verdict,
                reason: reason.into(),
                findings: findings.collect(),
            }
        };
        Self { runs: journals.iter().map(result).collect() }
    }

    /// Only the tests that `other` has too.
    pub(super) fn among(&self, other: &Self) -> Self {
        Self { runs: self.runs.iter().filter(|run| other.find(&run.name).is_some()).cloned().collect() }
    }

    fn find(&self, name: &str) -> Option<&TestResult> {
        self.runs.iter().find(|run| run.name == name)
    }
}

impl TestResult {
    /// Its failures that `other` does not have, each cause once.
    fn failures_beyond(&self, other: &Self) -> Vec<String> {
        let failures = |of: &Self| Vec::from_iter(of.findings.iter().filter(|it| it.outcome == Outcome::Fail).cloned());
        let mut known = Vec::from_iter(failures(other).iter().map(|it| cause(&it.rule, &it.detail)));
        let mut beyond = Vec::new();
        for Judged { rule, detail, .. } in failures(self) {
            if !known.contains(&cause(&rule, &detail)) {
                known.push(cause(&rule, &detail));
                beyond.push(safe(&format!("{rule}: {detail}")));
            }
        }
        beyond
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Shift {
    /// It no longer passes, or fails a rule that it did not fail before.
    Broken,
    /// It passes now.
    Mended,
    /// It passes in neither run, and not for the same reason.
    Changed,
    Added,
    Removed,
}

#[derive(Serialize)]
struct Change {
    name: String,
    change: Shift,
    before: Option<Verdict>,
    after: Option<Verdict>,
    /// What is wrong only in the new run, and only in the old.
    new: Vec<String>,
    gone: Vec<String>,
}

#[derive(Serialize)]
pub struct Comparison {
    format: u32,
    changes: Vec<Change>,
    unchanged: usize,
    summary: String,
}

impl Comparison {
    pub fn new(old: &Results, new: &Results) -> Self {
        let removed = old.runs.iter().filter(|run| new.find(&run.name).is_none());
        let mut changes = Vec::from_iter(new.runs.iter().filter_map(|run| match old.find(&run.name) {
            Some(before) => Change::between(before, run),
            None => Some(Change::alone(run, Shift::Added)),
        }));
        let unchanged = new.runs.len() - changes.len();
        changes.extend(removed.map(|run| Change::alone(run, Shift::Removed)));
        changes.order_by_key(|change| change.change);
        let count = |shift| changes.iter().filter(|change| change.change == shift).count();
        let others = [Shift::Mended, Shift::Changed, Shift::Added, Shift::Removed].into_iter();
        let others: String =
            others.filter(|&it| count(it) > 0).map(|it| format!(", {} {}", count(it), it.words())).collect();
        let summary = format!("{} broken{others}, {unchanged} the same", counted(count(Shift::Broken) as u64, "test"));
        Self { format: json::FORMAT, changes, unchanged, summary }
    }

    pub fn has_broken(&self) -> bool {
        self.changes.iter().any(|change| change.change == Shift::Broken)
    }

    pub fn text(&self) -> String {
        let mut lines = Vec::new();
        for Change { name, change, before, after, new, gone } in &self.changes {
            let verdicts = Vec::from_iter([before, after].into_iter().flatten().map(Verdict::to_string)).join(" → ");
            lines.push(format!("{:<8}{name}  {verdicts}", change.words()));
            let causes =
                new.iter().map(|it| format!("    new:  {it}")).chain(gone.iter().map(|it| format!("    gone: {it}")));
            lines.extend(causes.flat_map(|line| wrap(&line, WIDTH, 10)));
        }
        lines.push(format!("Against the earlier run: {}", self.summary));
        lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
    }

    pub fn json(&self) -> Result<Vec<u8>, String> {
        json::pretty(self)
    }
}

impl Shift {
    fn words(self) -> &'static str {
        match self {
            Self::Broken => "broken",
            Self::Mended => "mended",
            Self::Changed => "changed",
            Self::Added => "added",
            Self::Removed => "removed",
        }
    }
}

impl Change {
    fn alone(run: &TestResult, change: Shift) -> Self {
        let [before, after] = [Shift::Removed, Shift::Added].map(|shift| Some(run.verdict).filter(|_| change == shift));
        Self { name: safe(&run.name), change, before, after, new: Vec::new(), gone: Vec::new() }
    }

    fn between(before: &TestResult, after: &TestResult) -> Option<Self> {
        let beyond = |run: &TestResult, other: &TestResult| match run.verdict {
            Verdict::Inconclusive if other.verdict != Verdict::Inconclusive => vec![safe(&run.reason)],
            _ => run.failures_beyond(other),
        };
        let (new, gone) = (beyond(after, before), beyond(before, after));
        let change = match (before.verdict, after.verdict) {
            (Verdict::Fail, Verdict::Fail) if !new.is_empty() => Shift::Broken,
            (old, now) if old == now && gone.is_empty() => return None,
            (Verdict::Pass, _) => Shift::Broken,
            (_, Verdict::Pass) => Shift::Mended,
            _ => Shift::Changed,
        };
        Some(Self {
            name: safe(&after.name),
            change,
            before: Some(before.verdict),
            after: Some(after.verdict),
            new,
            gone,
        })
    }
}
