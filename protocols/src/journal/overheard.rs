//! What the diagnosis of a capture adds to its journal.

use serde::{Deserialize, Serialize};

use super::{EntryId, Finding, Journal, Party, Record, Row};

/// One UE of a capture. They are numbered as they appear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UeId(pub u32);

/// What is known of a captured message beyond its bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Overheard {
    /// The UE that sent or received it. A hop inside the network has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ue: Option<UeId>,
    /// Nothing in the capture shows which end is the UE.
    pub is_guess: bool,
    /// It is an earlier packet seen at another point, and was not sent again.
    pub is_copy: bool,
    /// It is from a text log, which does not show how it travelled.
    pub is_logged: bool,
    /// How many rules it keeps. Only those that it breaks have a finding.
    pub passed: u16,
}

impl Overheard {
    pub fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// A later message has shown who sent an earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Correction {
    pub entry: EntryId,
    pub from: Party,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ue: Option<UeId>,
}

/// A registration, a call or another request, followed to its end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attempt {
    /// Its first request.
    pub entry: EntryId,
    /// How a sentence refers to that request: "frame 12".
    pub place: String,
    pub method: String,
    /// "Registration of sip:alice@example.com from 192.0.2.10".
    pub what: String,
    pub conclusion: Conclusion,
    /// "refused with 403 Forbidden (frame 4)".
    pub how: String,
    /// The likeliest cause of a failure, or what would tell it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
}

/// In the order in which a summary lists them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Conclusion {
    Failed,
    /// The capture does not show the end.
    Unknown,
    Succeeded,
}

impl Party {
    /// Inside a sentence.
    pub fn words(self) -> &'static str {
        match self {
            Self::Ue => "the UE",
            Self::Net => "the network",
            Self::Core => "the core",
            Self::Other => "another peer",
        }
    }
}

impl Finding {
    /// Its sentence begins with its party.
    fn reassign(&mut self, by: Party) {
        let [old, new] = [std::mem::replace(&mut self.by, by), by].map(|party| party.words().replacen("the", "The", 1));
        if let Some(rest) = self.detail.strip_prefix(&old) {
            self.detail = new + rest;
        }
    }
}

impl Journal {
    /// How often a row's message was sent, however many points it was captured at.
    pub fn transmissions(&self, row: &Row) -> usize {
        let is_sent = |id: &&EntryId| self.envelope(**id).is_some_and(|message| !message.overheard.is_copy);
        1 + row.repeats.iter().filter(is_sent).count()
    }

    pub fn attempts(&self) -> impl Iterator<Item = &Attempt> {
        self.entries
            .iter()
            .filter_map(|entry| if let Record::Attempt(attempt) = &entry.record { Some(&**attempt) } else { None })
    }

    pub(super) fn correct(&mut self, Correction { entry, from, ue }: Correction) {
        let holders = self.judged_in.get(&entry).into_iter().flatten();
        for &id in holders.chain([&entry]) {
            match self.entries.get_mut(id).map(|entry| &mut entry.record) {
                Some(Record::Message(message)) => {
                    (message.from, message.overheard.ue, message.overheard.is_guess) = (from, ue, false);
                }
                Some(Record::Findings(findings)) => {
                    findings
                        .iter_mut()
                        .filter(|finding| finding.entry == Some(entry))
                        .for_each(|finding| finding.reassign(from));
                }
                _ => {}
            }
        }
    }
}
