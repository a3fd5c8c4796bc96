//! The history of one compartment and its items, and views of them as they were at an entry.

use std::sync::Arc;

use crate::sigcomp::state::{ITEM_OVERHEAD, Refusal};
use crate::sigcomp::{Announced, Certainty, Change, FeedbackItem, Requested, StateEvent, StateId, StateItem};

/// The entry that did something.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mark {
    pub entry: usize,
    pub label: Arc<str>,
    /// From which entry on it holds: later than `entry` if a message was granted its compartment late.
    pub(super) seen: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    Used,
    Acknowledged,
    /// With this priority.
    SavedAgain(u16),
}

/// Why an item is not there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Freed,
    Evicted,
    /// Its compartment was closed.
    Closed,
    /// The holder said that it does not have it.
    Missing,
    /// It was never saved.
    Refused(Refusal),
    /// The holder answered the message that asked for it with a NACK, so it was never saved.
    Nacked,
}

/// One item in one compartment, from its request to its end.
#[derive(Debug)]
pub(super) struct Life {
    pub id: StateId,
    pub item: Option<Arc<StateItem>>,
    pub length: u16,
    pub asked: Option<u16>,
    pub priority: u16,
    pub created: Mark,
    /// The entry from which it is more than assumed.
    pub known: Option<usize>,
    pub notes: Vec<(Mark, Note)>,
    pub end: Option<(Mark, End)>,
    /// Ends that turned out not to have happened, each with the entry that showed so.
    pub undone: Vec<((Mark, End), usize)>,
}

impl Life {
    pub fn new(id: StateId, mark: &Mark, known: bool) -> Self {
        let (created, known) = (mark.clone(), known.then_some(mark.seen));
        let (notes, undone) = Default::default();
        Self { id, item: None, length: 0, asked: None, priority: 0, created, known, notes, end: None, undone }
    }

    pub fn note(&mut self, mark: &Mark, note: Note, known: bool) {
        self.known = self.known.or(known.then_some(mark.seen));
        push_tight(&mut self.notes, (mark.clone(), note));
    }
}

/// Most lists here stay very short, and a capture has several for each message: they grow by a quarter.
pub(super) fn push_tight<T>(list: &mut Vec<T>, item: T) {
    if list.len() == list.capacity() {
        list.reserve_exact(1 + list.len() / 4);
    }
    list.push(item);
}

/// A value and the entries that changed it.
#[derive(Debug)]
struct Changes<T>(Vec<(Mark, T)>);

impl<T: Clone + PartialEq> Changes<T> {
    fn set(&mut self, mark: &Mark, value: &T) {
        if self.0.last().is_none_or(|(_, last)| last != value) {
            push_tight(&mut self.0, (mark.clone(), value.clone()));
        }
    }

    fn at(&self, entry: usize) -> Option<&(Mark, T)> {
        until(&self.0, entry).last()
    }
}

fn until<T>(marked: &[(Mark, T)], entry: usize) -> &[(Mark, T)] {
    &marked[..marked.partition_point(|(mark, _)| mark.seen <= entry)]
}

#[derive(Debug)]
pub(super) struct CompartmentHistory {
    pub holder: Arc<str>,
    name: Option<Arc<str>>,
    certainty: Certainty,
    pub opened: Mark,
    closed: Option<Mark>,
    pub lives: Vec<Life>,
    /// Places in `lives`: all that have not ended, and some that have.
    present: Vec<usize>,
    /// Those that a NACK brought back. The mirror has dropped them, so no event will evict them.
    spared: Vec<usize>,
    state_memory: Changes<u32>,
    announced: Changes<Announced>,
    requested: Changes<Requested>,
    returned: Changes<FeedbackItem>,
}

impl CompartmentHistory {
    pub fn new(event: &StateEvent, mark: &Mark) -> Self {
        Self {
            holder: Arc::clone(&event.holder),
            name: event.compartment.clone(),
            certainty: event.certainty,
            opened: mark.clone(),
            closed: None,
            lives: Vec::new(),
            present: Vec::new(),
            spared: Vec::new(),
            state_memory: Changes(Vec::new()),
            announced: Changes(Vec::new()),
            requested: Changes(Vec::new()),
            returned: Changes(Vec::new()),
        }
    }

    pub fn add(&mut self, life: Life) {
        let mark = life.created.clone();
        self.present.push(self.lives.len());
        push_tight(&mut self.lives, life);
        self.make_room(&mark);
    }

    /// How much state memory is left, or lacking.
    fn room(&mut self) -> i64 {
        self.present.retain(|&life| self.lives[life].end.is_none());
        let size = self.state_memory.0.last().map_or(u32::MAX, |(_, size)| *size);
        i64::from(size) - self.present.iter().map(|&life| self.cost(life)).sum::<i64>()
    }

    fn cost(&self, life: usize) -> i64 {
        i64::from(self.lives[life].length) + i64::from(ITEM_OVERHEAD)
    }

    /// Takes back the end of an item, from `mark` on.
    pub fn revive(&mut self, life: usize, mark: &Mark) {
        self.present.retain(|&other| other != life);
        self.present.push(life);
        let life = &mut self.lives[life];
        life.undone.extend(life.end.take().map(|end| (end, mark.seen)));
        self.make_room(mark);
    }

    /// Brings back what a refused message removed, unless later messages have taken its room.
    pub fn spare(&mut self, life: usize, nack: &Mark) {
        if self.closed.is_none() && self.room() >= self.cost(life) {
            self.revive(life, nack);
            self.spared.insert(0, life);
        }
    }

    /// What was spared was first in line to be evicted, and still is.
    fn make_room(&mut self, mark: &Mark) {
        while !self.spared.is_empty() && self.room() < 0 {
            let life = self.spared.remove(0);
            self.lives[life].end.get_or_insert_with(|| (mark.clone(), End::Evicted));
        }
    }

    pub fn close(&mut self, mark: &Mark) {
        self.closed = Some(mark.clone());
        for life in &mut self.lives {
            life.end.get_or_insert_with(|| (mark.clone(), End::Closed));
        }
    }

    /// Takes in a change that concerns no single item.
    pub fn learn(&mut self, mark: &Mark, change: &Change) {
        match change {
            Change::Opened { state_memory } | Change::Resized { state_memory } => {
                self.state_memory.set(mark, state_memory)
            }
            Change::Announced(announced) => {
                // What an announcement leaves out stays as it was (RFC 3320, 9.4.9).
                let earlier = self.announced.0.last().map(|(_, earlier)| earlier.clone()).unwrap_or_default();
                let merged = Announced {
                    dms: announced.dms.or(earlier.dms),
                    sms: announced.sms.or(earlier.sms),
                    cpb: announced.cpb.or(earlier.cpb),
                    version: announced.version.or(earlier.version),
                    states: announced.states.clone(),
                };
                self.announced.set(mark, &merged);
            }
            Change::FeedbackRequested(requested) => self.requested.set(mark, requested),
            Change::FeedbackReturned(item) => self.returned.set(mark, item),
            _ => {}
        }
    }
}

/// A compartment as it was just after an entry.
#[derive(Clone, Copy, Debug)]
pub struct CompartmentAt<'a> {
    history: &'a CompartmentHistory,
    entry: usize,
}

impl<'a> CompartmentAt<'a> {
    pub(super) fn new(history: &'a CompartmentHistory, entry: usize) -> Self {
        Self { history, entry }
    }

    /// The same compartment as it is now.
    pub fn at_present(self) -> Self {
        Self { entry: usize::MAX, ..self }
    }

    pub fn holder(self) -> &'a str {
        &self.history.holder
    }

    /// Requests that were granted no compartment are gathered under no name.
    pub fn name(self) -> Option<&'a str> {
        self.history.name.as_deref()
    }

    /// Whether this is the mirror of a peer's compartment.
    pub fn is_assumed(self) -> bool {
        self.history.certainty == Certainty::Assumed
    }

    /// A peer can announce itself before it is granted a compartment, which is then not open yet.
    pub fn opened(self) -> Option<&'a Mark> {
        until(&self.history.state_memory.0, self.entry).first().map(|(mark, _)| mark)
    }

    /// What first concerned it. With the holder and the name, this tells it from all others.
    pub fn begun(self) -> &'a Mark {
        &self.history.opened
    }

    pub fn closed(self) -> Option<&'a Mark> {
        self.history.closed.as_ref().filter(|mark| mark.seen <= self.entry)
    }

    pub fn state_memory(self) -> Option<u32> {
        self.history.state_memory.at(self.entry).map(|(_, size)| *size)
    }

    pub fn used(self) -> u32 {
        self.items().filter(|item| item.end().is_none()).map(|item| u32::from(item.length()) + ITEM_OVERHEAD).sum()
    }

    /// What the holder's peer has announced of itself.
    pub fn announced(self) -> Option<&'a (Mark, Announced)> {
        self.history.announced.at(self.entry)
    }

    /// What the holder is to send back.
    pub fn requested(self) -> Option<&'a (Mark, Requested)> {
        self.history.requested.at(self.entry)
    }

    /// What came back to the holder.
    pub fn returned(self) -> Option<&'a (Mark, FeedbackItem)> {
        self.history.returned.at(self.entry)
    }

    /// Every item requested so far, present or gone, oldest first.
    pub fn items(self) -> impl DoubleEndedIterator<Item = ItemAt<'a>> {
        let lives = &self.history.lives;
        let born = lives.partition_point(|life| life.created.seen <= self.entry);
        lives[..born].iter().map(move |life| ItemAt { life, entry: self.entry })
    }

    /// The life at `place` or, if that was still to come, the same item's life before it.
    pub(super) fn life_until(self, place: usize) -> Option<ItemAt<'a>> {
        let latest = &self.history.lives[place];
        if latest.created.seen <= self.entry {
            return Some(ItemAt { life: latest, entry: self.entry });
        }
        self.items().rfind(|item| item.id() == latest.id)
    }
}

/// An item of one compartment as it was just after an entry.
#[derive(Clone, Copy, Debug)]
pub struct ItemAt<'a> {
    life: &'a Life,
    entry: usize,
}

impl<'a> ItemAt<'a> {
    pub fn id(self) -> StateId {
        self.life.id
    }

    /// Absent if it was never saved.
    pub fn item(self) -> Option<&'a Arc<StateItem>> {
        self.life.item.as_ref()
    }

    pub fn length(self) -> u16 {
        self.life.length
    }

    /// The length requested, if it was cut to fit.
    pub fn asked(self) -> Option<u16> {
        self.life.asked
    }

    pub fn priority(self) -> u16 {
        let again = self.notes().iter().rev().find_map(|(_, note)| match note {
            Note::SavedAgain(priority) => Some(*priority),
            _ => None,
        });
        again.unwrap_or(self.life.priority)
    }

    pub fn created(self) -> &'a Mark {
        &self.life.created
    }

    pub fn is_known(self) -> bool {
        self.life.known.is_some_and(|since| since <= self.entry)
    }

    pub fn was_saved(self) -> bool {
        !matches!(self.end(), Some((_, End::Refused(_) | End::Nacked)))
    }

    pub fn notes(self) -> &'a [(Mark, Note)] {
        until(&self.life.notes, self.entry)
    }

    pub fn acknowledged(self) -> Option<&'a Mark> {
        self.notes().iter().find(|(_, note)| *note == Note::Acknowledged).map(|(mark, _)| mark)
    }

    pub fn end(self) -> Option<&'a (Mark, End)> {
        let believed = self.life.undone.iter().find(|(_, until)| self.entry < *until).map(|(end, _)| end);
        believed.or(self.life.end.as_ref()).filter(|(mark, _)| mark.seen <= self.entry)
    }
}
