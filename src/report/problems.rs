//! All that is wrong in a journal, the most harmful first. What is wrong in the same way is said once.

use std::cmp::Reverse;
use std::collections::HashMap;

use serde::Serialize;

use super::model::{Report, comparison, safe, statement};
use crate::base::order::Order as _;
use crate::check::unscripted::{Harm, harm};
use crate::journal::{EntryId, Finding, Journal, Message, Outcome};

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
    /// Whether its words are only those of the first place.
    is_sample: bool,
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

impl Problem {
    /// "frame 2, frame 4, 12 more".
    pub fn places(&self) -> String {
        let places = self.places.iter().map(|(place, _)| place.clone());
        match &Vec::from_iter(places.chain((self.more > 0).then(|| format!("{} more", self.more))))[..] {
            [first, others @ ..] if self.is_sample && !others.is_empty() => {
                format!("{first} (and the like in {})", others.join(", "))
            }
            all => all.join(", "),
        }
    }
}

/// The least comes first.
type Rank = (Reverse<Outcome>, Harm);

#[derive(Default)]
pub struct Problems {
    found: Vec<(Rank, Problem)>,
    known: HashMap<(String, String), usize>,
    has_samples: bool,
}

impl Problems {
    /// Problems with the same `key` are one. The rest is worked out only if it is to be shown.
    fn add(
        &mut self,
        key: [&str; 2],
        rank: Rank,
        what: impl FnOnce() -> What,
        place: impl FnOnce() -> (String, Option<usize>),
    ) {
        let index = *self.known.entry((key[0].to_owned(), key[1].to_owned())).or_insert_with(|| {
            self.found.push((rank, Problem { what: what(), places: Vec::new(), more: 0, is_sample: self.has_samples }));
            self.found.len() - 1
        });
        match &mut self.found[index].1 {
            Problem { places, .. } if places.len() < MAX_PLACES => {
                places.push(place());
                places.dedup();
            }
            Problem { more, .. } => *more += 1,
        }
    }

    /// Takes a capture's finding as one more breach of its rule by its side, in the words of the first.
    pub fn count(&mut self, finding: &Finding, place: impl FnOnce() -> (String, Option<usize>)) {
        self.has_samples = true;
        if finding.outcome > Outcome::Pass {
            let rank = (Reverse(finding.outcome), harm(&finding.rule));
            self.add([&finding.rule, finding.by.words()], rank, || What::of(finding), place);
        }
    }

    /// Takes a capture's message if it is a NACK or fails to decompress, as one more of that kind.
    pub fn count_sigcomp(&mut self, message: &Message, place: impl FnOnce() -> (String, Option<usize>)) {
        self.has_samples = true;
        if let Some((title, what)) = sigcomp(message) {
            self.add(["SIGCOMP", &title], SIGCOMP, || what, place);
        }
    }

    pub fn sorted(mut self) -> Vec<Problem> {
        self.found.order_by_key(|(rank, _)| *rank);
        self.found.into_iter().map(|(_, problem)| problem).collect()
    }
}

/// After the failures, since the cause may be that the capture began late.
const SIGCOMP: Rank = (Reverse(Outcome::Warn), Harm::Stops);

fn sigcomp(message: &Message) -> Option<(String, What)> {
    let cause = message.sigcomp.as_ref()?.cause.as_ref()?;
    let title = message.failure().map_or_else(|| message.title(), |reason| reason.to_string());
    let what = What::plain("SIGCOMP", &format!("{title}: {cause}"));
    Some((title, what))
}

fn place(journal: &Journal, entry: EntryId) -> (String, Option<usize>) {
    (safe(&journal.label(entry)), journal.row_of(entry))
}

/// A capture's, with each rule once for each side.
pub fn in_brief(journal: &Journal) -> Vec<Problem> {
    let mut problems = Problems::default();
    for finding in journal.findings() {
        problems.count(finding, || finding.entry.map(|entry| place(journal, entry)).unwrap_or_default());
    }
    let has_cause = |it: &Message| it.repeat_of.is_none() && it.sigcomp.as_ref().is_some_and(|it| it.cause.is_some());
    for entry in (0..journal.next_id()).filter(|&id| journal.envelope(id).is_some_and(has_cause)) {
        journal.message(entry).into_iter().for_each(|it| problems.count_sigcomp(it, || place(journal, entry)));
    }
    problems.sorted()
}

/// In a procedure the first failure is the likeliest cause of the others, rules judge SigComp, and faults are meant.
pub fn problems(report: &Report<'_>) -> Vec<Problem> {
    let (journal, is_diagnosis, mut problems) = (report.journal, report.summary.is_some(), Problems::default());
    for finding in report.broken() {
        let (what, row) = (What::of(finding), finding.entry.and_then(|id| journal.row_of(id)));
        let rank = (Reverse(finding.outcome), if is_diagnosis { harm(&finding.rule) } else { Harm::Stops });
        let key = Vec::from_iter(what.lines()).concat();
        problems.add([&key, finding.by.words()], rank, || what, || (report.place(finding), row));
    }
    for line in report.lines.iter().filter(|_| is_diagnosis) {
        if let Some((_, what)) = line.message.and_then(sigcomp) {
            problems.add(["SIGCOMP", &what.text.clone()], SIGCOMP, || what, || place(journal, line.row.entry));
        }
    }
    problems.sorted()
}
