//! The few earlier messages that a rule may look back at: a journal of one registration, or of one Call-ID.
//!
//! Rules search their journal from its end, so a small one keeps the cost of a capture linear.

use std::sync::Arc;

use crate::base::time::Time;
use crate::journal::{Entry, EntryId, Journal, Message, Record};

/// The most messages in one history.
const MAX_MESSAGES: usize = 48;
/// How many of the latest messages stay when there are more.
const LATEST: usize = 12;
/// How many messages stay from the start of a dialog, and from a challenged REGISTER.
const OPENING: usize = 12;

#[derive(Default)]
pub struct History {
    pub journal: Journal,
    /// The place of each message in the capture's journal.
    ids: Vec<EntryId>,
}

impl History {
    /// Gives the message's place in this history.
    pub fn push(&mut self, id: EntryId, time: Time, message: &Message) -> EntryId {
        if self.ids.len() >= MAX_MESSAGES {
            self.thin();
        }
        let bare = Message::new(message.flow, message.from, Arc::<[u8]>::default());
        let kept = Message { sip: message.sip.clone(), esp: message.esp, frame: message.frame, ..bare };
        self.ids.push(id);
        self.journal.push(Entry { time, record: Record::Message(kept.into()) })
    }

    /// Adds those of another history's messages that came after all of these.
    pub fn catch_up(&mut self, other: &Self) {
        let new = self.ids.last().map_or(0, |last| other.ids.partition_point(|id| id <= last));
        for (&id, entry) in other.ids.iter().zip(other.journal.entries()).skip(new) {
            entry.message().map(|message| self.push(id, entry.time, message));
        }
    }

    /// Keeps the latest messages, the latest challenge with what it led to, and the start of the dialog.
    fn thin(&mut self) {
        let all = std::mem::take(self);
        let sips = || all.journal.messages().filter_map(|(at, message)| Some((at, message.sip.as_ref()?)));
        let is_register = |sip: &crate::sip::Message| sip.cseq().is_some_and(|cseq| cseq.method == "REGISTER");
        let challenged =
            sips().rfind(|(_, sip)| sip.status() == Some(401) && is_register(sip)).map(|(at, _)| at.saturating_sub(1));
        let opened = sips().find(|(_, sip)| !is_register(sip)).map(|(at, _)| at);
        for (at, (&id, entry)) in all.ids.iter().zip(all.journal.entries()).enumerate() {
            let is_opening =
                [challenged, opened].into_iter().flatten().any(|start| (start..start + OPENING).contains(&at));
            if let Some(message) = entry.message().filter(|_| is_opening || at + LATEST >= all.ids.len()) {
                self.push(id, entry.time, message);
            }
        }
    }
}
