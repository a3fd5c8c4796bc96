//! What a capture shows first: what was tried, how it ended, and the likeliest cause of each failure.

use std::collections::BTreeMap;

use serde::Serialize;

use super::model::safe;
use crate::base::text::{counted, grouped};
use crate::journal::{Attempt, Conclusion, EntryId, Journal, Outcome, Record};

/// The most attempts that are listed, of those that ended in each way.
const MAX_LISTED: usize = 12;

/// Takes bounded memory, however long the capture.
#[derive(Default)]
pub struct Summary {
    /// For registrations, calls and other requests, how many ended in each way.
    counts: [[u64; 3]; 3],
    listed: [BTreeMap<EntryId, Attempt>; 3],
}

/// An attempt, safe to print.
#[derive(Serialize)]
pub struct Item {
    pub entry: EntryId,
    pub outcome: Option<Outcome>,
    pub place: String,
    /// "Registration of …: refused with 403 Forbidden (frame 4)."
    pub text: String,
    pub cause: Option<String>,
}

impl Summary {
    pub fn of(journal: &Journal) -> Self {
        let mut summary = Self::default();
        journal.entries().iter().for_each(|entry| summary.observe(&entry.record));
        summary
    }

    pub fn observe(&mut self, record: &Record) {
        let Record::Attempt(attempt) = record else { return };
        let kind = ["REGISTER", "INVITE"].iter().position(|method| *method == attempt.method).unwrap_or(2);
        self.counts[kind][attempt.conclusion as usize] += 1;
        let listed = &mut self.listed[attempt.conclusion as usize];
        if listed.len() < MAX_LISTED || listed.last_key_value().is_some_and(|(last, _)| attempt.entry < *last) {
            listed.insert(attempt.entry, Attempt::clone(attempt));
            (listed.len() > MAX_LISTED).then(|| listed.pop_last());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.listed.iter().all(BTreeMap::is_empty)
    }

    /// "2 registrations (1 failed), 1 call."
    pub fn headline(&self) -> String {
        let kind = |(noun, [failed, unknown, succeeded]): (&str, [u64; 3])| {
            let notes = [(failed, "failed"), (unknown, "with no end in the capture")];
            let notes = Vec::from_iter(
                notes.iter().filter(|it| it.0 > 0).map(|(count, how)| format!("{} {how}", grouped(*count))),
            );
            let notes = if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) };
            Some(failed + unknown + succeeded).filter(|&all| all > 0).map(|all| counted(all, noun) + &notes)
        };
        let kinds =
            Vec::from_iter(["registration", "call", "other request"].into_iter().zip(self.counts).filter_map(kind));
        if kinds.is_empty() { "No registration or call begins here.".to_owned() } else { kinds.join(", ") + "." }
    }

    /// The failures first.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        self.listed.iter().flat_map(BTreeMap::values).map(|attempt| {
            let (outcome, lead) = match attempt.conclusion {
                Conclusion::Failed => (Some(Outcome::Fail), "Likeliest cause: "),
                Conclusion::Unknown => (None, ""),
                Conclusion::Succeeded => (Some(Outcome::Pass), ""),
            };
            Item {
                entry: attempt.entry,
                outcome,
                place: safe(&attempt.place),
                text: safe(&format!("{}: {}.", attempt.what, attempt.how)),
                cause: attempt.cause.as_ref().map(|cause| safe(&format!("{lead}{cause}"))),
            }
        })
    }

    /// "and 31 more", if not all are listed.
    pub fn rest(&self) -> Option<String> {
        let more = self.counts.as_flattened().iter().sum::<u64>()
            - self.listed.iter().map(BTreeMap::len).sum::<usize>() as u64;
        (more > 0).then(|| format!("and {} more, which --json lists", grouped(more)))
    }
}

impl Item {
    pub fn mark(&self) -> char {
        if self.outcome.is_some() { super::model::mark(self.outcome) } else { '?' }
    }
}
