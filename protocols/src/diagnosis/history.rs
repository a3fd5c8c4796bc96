//! The few earlier messages that a rule may look back at: a journal of one registration, or of one Call-ID.
//!
//! Rules search their journal from its end, so a small one keeps the cost of a capture linear.

use std::sync::Arc;

use crate::base::time::Time;
use crate::journal::{EntryId, Journal, Message, Packed, Record};

/// The most messages in one history.
const MAX_MESSAGES: usize = 48;
/// How many of the latest messages stay when there are more.
const LATEST: usize = 12;
/// How many messages stay from the start of a dialog, and from a challenged REGISTER.
const OPENING: usize = 12;

#[derive(Default)]
pub struct History {
    /// It is missing while there are no messages, and while they are packed.
    journal: Option<Box<Journal>>,
    packed: Option<Packed>,
    /// The place of each message in the capture's journal, and its time.
    ids: Vec<(EntryId, Time)>,
    /// How often it has been packed, and how often it has been found idle since.
    packings: u8,
    idle: u32,
}

impl History {
    pub fn journal(&mut self) -> &Journal {
        self.unpacked()
    }

    fn unpacked(&mut self) -> &mut Journal {
        let journal = self.journal.get_or_insert_default();
        if let Some(packed) = self.packed.take() {
            for (message, &(_, time)) in packed.messages().into_iter().zip(&self.ids) {
                journal.write(time, Record::Message(message.into()));
            }
        }
        journal
    }

    /// Packs the messages. Each time that they were needed again it waits four times as long, so a busy UE costs little.
    pub fn rest(&mut self) {
        self.idle += u32::from(self.journal.is_some());
        if let Some(journal) = self.journal.take_if(|_| self.idle >= 4u32.saturating_pow(self.packings.into())) {
            self.packed = Some(Packed::of(journal.messages().map(|(_, message)| message)));
            (self.packings, self.idle) = (self.packings.saturating_add(1), 0);
        }
    }

    /// Gives the message's place in this history.
    pub fn push(&mut self, id: EntryId, time: Time, message: &Message) -> EntryId {
        if self.ids.len() >= MAX_MESSAGES {
            self.thin();
        }
        let bare = Message::new(message.flow, message.from, Arc::<[u8]>::default());
        let kept = Message { sip: message.sip.clone(), esp: message.esp, frame: message.frame, ..bare };
        let place = self.unpacked().write(time, Record::Message(kept.into()));
        self.ids.push((id, time));
        place
    }

    /// Adds those of another history's messages that came after all of these.
    pub fn catch_up(&mut self, other: &mut Self) {
        let new = self.ids.last().map_or(0, |(last, _)| other.ids.partition_point(|(id, _)| id <= last));
        for at in new..other.ids.len() {
            let (id, time) = other.ids[at];
            other.journal().message(at).map(|message| self.push(id, time, message));
        }
    }

    /// Keeps the latest messages, the latest challenge with what it led to, and the start of the dialog.
    fn thin(&mut self) {
        let (journal, ids) = (std::mem::take(self.unpacked()), std::mem::take(&mut self.ids));
        let sips = || journal.messages().filter_map(|(at, message)| Some((at, message.sip.as_ref()?)));
        let is_register = |sip: &crate::sip::Message| sip.cseq().is_some_and(|cseq| cseq.method == "REGISTER");
        let challenged =
            sips().rfind(|(_, sip)| sip.status() == Some(401) && is_register(sip)).map(|(at, _)| at.saturating_sub(1));
        let opened = sips().find(|(_, sip)| !is_register(sip)).map(|(at, _)| at);
        for (at, (&(id, time), entry)) in ids.iter().zip(journal.entries()).enumerate() {
            let is_opening =
                [challenged, opened].into_iter().flatten().any(|start| (start..start + OPENING).contains(&at));
            if let Some(message) = entry.message().filter(|_| is_opening || at + LATEST >= ids.len()) {
                self.push(id, time, message);
            }
        }
    }
}
