//! A session as an append-only list of entries. The ladder, the verdict and every report are views
//! of it.

mod command;
mod entry;
pub mod file;
mod finding;
mod intent;
mod overheard;
mod progress;
pub mod query;
mod recording;
mod search;
mod shelf;

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

pub use self::command::{Command, Compress, Craft, Plan, UeAction};
pub use self::entry::{Annotations, Entry, EntryId, Hop, Message, Note, Party, Record, Rejected, SigComp};
pub use self::finding::{Finding, Level, Outcome, Tally, Verdict};
pub use self::intent::{DialogId, Intent, Purpose, SentId, StateTest, StepId};
pub use self::overheard::{Attempt, Conclusion, Correction, Overheard, UeId};
pub use self::progress::{Absence, Ending, Progress, Wait};
pub use self::recording::{Recording, Revision};
pub use self::search::{Reached, SearchTotals};
use self::shelf::Shelf;
pub use self::shelf::{Kept, Packed};
use crate::base::rare::Rare;
use crate::base::time::Time;
use crate::sigcomp::StateEvent;
use crate::sigcomp::ledger::Ledger;

/// What state events call the two decompressors of a run.
pub const PCSCF: &str = "P-CSCF";
pub const UE: &str = "UE";

/// What a journal is of.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    /// The scenario's name, or the capture's file name.
    pub name: String,
    pub title: String,
    pub origin: Origin,
    /// When time zero was, in microseconds since 1970.
    pub started: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// The built-in phone's defect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub defect: Option<String>,
    /// Whether a real core was behind us.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_core: bool,
    /// A capture has none, and nor has a journal of format 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run: Option<Run>,
}

/// What it takes, beside the scenario, to judge a run again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Run {
    /// A digest of the scenario's steps, which tells whether a [`StepId`] means the same in another scenario.
    pub outline: String,
    /// Whether each message waited for an operator.
    pub attended: bool,
    /// Where the profile was not the default, as `K=V`. It has no key and no password.
    pub settings: Vec<String>,
    /// Whether the keys and the password were other than the test subscriber's.
    pub has_own_keys: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    /// We were the network, and the built-in phone was the UE.
    #[default]
    BuiltIn,
    /// We were the network of a phone on real sockets.
    Outside,
    /// Other people's traffic.
    Capture,
}

/// A line of the ladder: a message with its repeats folded in, a failed packet, a hop or a note.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub entry: EntryId,
    /// The later copies of the message.
    pub repeats: Rare<Vec<EntryId>>,
    /// The worst outcome among its findings.
    pub outcome: Option<Outcome>,
}

#[derive(Debug, Default)]
pub struct Journal {
    pub header: Header,
    entries: Vec<Entry>,
    rows: Vec<Row>,
    /// For each entry with findings, the entries that hold them.
    judged_in: HashMap<EntryId, Vec<EntryId>>,
    tally: Tally,
    verdict: Option<EntryId>,
    ledger: Ledger,
    recording: Recording,
    shelf: Shelf,
}

impl Journal {
    pub fn new(header: Header) -> Self {
        Self { header, ..Self::default() }
    }

    pub fn push(&mut self, mut entry: Entry) -> EntryId {
        let id = self.entries.len();
        match &mut entry.record {
            Record::Message(message) => {
                self.tally.pass += usize::from(message.overheard.passed);
                if let Some(sigcomp) = &message.sigcomp {
                    self.ledger.record_message(id, message.label(entry.time), &sigcomp.replay.message);
                }
                match message.repeat_of.and_then(|first| self.row_of(first)) {
                    Some(row) => self.rows[row].repeats.push(id),
                    None => {
                        message.repeat_of = None;
                        self.add_row(id);
                    }
                }
            }
            Record::Rejected(_) | Record::Hop(_) | Record::Note(_) | Record::Media(_) => self.add_row(id),
            Record::Matched { entry, step } => {
                if let Some(Entry { record: Record::Message(message), .. }) = self.entries.get_mut(*entry) {
                    message.about.step = Some(step.clone());
                }
            }
            Record::Correction(correction) => self.correct(*correction),
            Record::Attempt(attempt) => {
                [&mut attempt.what, &mut attempt.how].into_iter().for_each(String::shrink_to_fit)
            }
            Record::Findings(findings) => {
                // The room that they grew with would be a sixth of a capture's memory.
                findings.shrink_to_fit();
                for finding in findings {
                    finding.detail.shrink_to_fit();
                    self.count(id, finding);
                }
            }
            Record::States { entry, events } => {
                let label = self.label(*entry);
                events.shrink_to_fit();
                self.ledger.record(*entry, label, &*events);
            }
            Record::Verdict { .. } => self.verdict = Some(id),
            Record::Recording(revision) => self.recording.revise(revision),
            Record::Esp { .. }
            | Record::Command(_)
            | Record::Associations(_)
            | Record::Delayed(_)
            | Record::Progress(_)
            | Record::Inconclusive { .. } => {}
        }
        self.entries.push(entry);
        id
    }

    pub fn write(&mut self, time: Time, record: Record) -> EntryId {
        self.push(Entry { time, record })
    }

    pub fn note(&mut self, time: Time, step: Option<&str>, text: String) -> EntryId {
        tracing::info!(step, "{text}");
        self.write(time, Record::Note(Note { step: step.filter(|id| !id.is_empty()).map(Into::into), text }))
    }

    /// Writes down what has happened to SigComp state because of `entry`, if anything has.
    pub fn note_states(&mut self, time: Time, entry: EntryId, events: Vec<StateEvent>) {
        if !events.is_empty() {
            self.write(time, Record::States { entry, events });
        }
    }

    pub fn draw(&mut self, time: Time, hops: Vec<Hop>) {
        hops.into_iter().for_each(|hop| _ = self.write(time, Record::Hop(hop)));
    }

    /// A recent message with the same flow and bytes, into whose row this one folds.
    pub fn same_bytes_before(&self, message: &Message) -> Option<EntryId> {
        /// How far back they are looked for, in messages.
        const LOOK_BACK: usize = 16;
        let mut recent = self.messages().rev().take(LOOK_BACK);
        let (id, earlier) = recent.find(|(_, earlier)| earlier.flow == message.flow && earlier.wire == message.wire)?;
        Some(earlier.repeat_of.unwrap_or(id))
    }

    fn add_row(&mut self, entry: EntryId) {
        self.rows.push(Row { entry, repeats: Rare::default(), outcome: None });
    }

    fn count(&mut self, holder: EntryId, finding: &Finding) {
        self.tally.add(finding.outcome);
        let Some(about) = finding.entry else { return };
        let holders = self.judged_in.entry(about).or_default();
        if holders.last() != Some(&holder) {
            holders.push(holder);
        }
        if let Some(row) = self.row_of(about) {
            self.rows[row].outcome = self.rows[row].outcome.max(Some(finding.outcome));
        }
    }

    /// Room that is never used costs nothing, while each doubling leaves the old block behind.
    pub fn reserve(&mut self, entries: usize) {
        _ = self.entries.try_reserve(entries).and_then(|()| self.rows.try_reserve(entries));
    }

    /// Packs the messages before `end`, and frees those that have been unpacked since. They read as before.
    pub fn shelve(&mut self, end: EntryId) {
        self.shelf.tidy(&mut self.entries, end);
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The id that the next entry will get.
    pub fn next_id(&self) -> EntryId {
        self.entries.len()
    }

    pub fn get(&self, id: EntryId) -> Option<&Entry> {
        self.entries.get(id)
    }

    pub fn message(&self, id: EntryId) -> Option<&Message> {
        self.get(id)?.message()
    }

    pub fn envelope(&self, id: EntryId) -> Option<&Message> {
        self.get(id)?.envelope()
    }

    /// Every message in order, repeats included.
    pub fn messages(&self) -> impl DoubleEndedIterator<Item = (EntryId, &Message)> {
        self.messages_before(self.entries.len())
    }

    pub fn messages_before(&self, end: EntryId) -> impl DoubleEndedIterator<Item = (EntryId, &Message)> {
        self.entries[..end.min(self.entries.len())]
            .iter()
            .enumerate()
            .filter_map(|(id, entry)| Some((id, entry.message()?)))
    }

    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// The index of the row that shows an entry, or that it is folded into.
    pub fn row_of(&self, mut id: EntryId) -> Option<usize> {
        // Only an earlier entry can be repeated, so this ends.
        while let Some(first) = self.envelope(id).and_then(|message| message.repeat_of) {
            id = first;
        }
        self.rows.binary_search_by_key(&id, |row| row.entry).ok()
    }

    pub fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.entries.iter().flat_map(Entry::findings)
    }

    pub fn findings_of(&self, id: EntryId) -> impl Iterator<Item = &Finding> {
        let holders = self.judged_in.get(&id).into_iter().flatten();
        holders.flat_map(|&holder| self.entries[holder].findings()).filter(move |finding| finding.entry == Some(id))
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// How the procedure ended and why, once it has.
    pub fn verdict(&self) -> Option<(Verdict, &str)> {
        match &self.get(self.verdict?)?.record {
            Record::Verdict { verdict, reason } => Some((*verdict, reason)),
            _ => None,
        }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn recording(&self) -> &Recording {
        &self.recording
    }

    /// How a sentence refers to an entry: "step 4", "frame 24" or "the message at 4.02 s".
    pub fn label(&self, id: EntryId) -> String {
        self.get(id).map_or_else(|| "an earlier message".to_owned(), Entry::label)
    }
}
