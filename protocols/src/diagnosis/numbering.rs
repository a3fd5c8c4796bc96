//! Keeping entries' references to each other true while others are put between them.

use crate::base::time::Time;
use crate::journal::{Entry, EntryId, Record};

#[derive(Default)]
pub struct Numbering {
    /// How many entries have been taken, and how many given.
    taken: EntryId,
    given: EntryId,
    /// From each of these taken entries on, how many have been put in before it.
    shifts: Vec<(EntryId, usize)>,
    out: Vec<Entry>,
}

impl Numbering {
    /// The id that the next entry will have.
    pub fn next_id(&self) -> EntryId {
        self.given
    }

    /// Makes the references of a taken entry those of the journal that is given.
    pub fn translate(&self, record: &mut Record) {
        let shift = |id: &mut EntryId| {
            // Most references are to the entry just before.
            let is_latest = self.shifts.last().is_some_and(|(from, _)| from <= id);
            let count = if is_latest { self.shifts.len() } else { self.shifts.partition_point(|(from, _)| from <= id) };
            let before = &self.shifts[..count];
            *id += before.last().map_or(0, |(_, count)| *count);
        };
        match record {
            Record::Message(message) => {
                message.repeat_of.iter_mut().for_each(shift);
                message.sigcomp.iter_mut().flat_map(|sigcomp| &mut sigcomp.refuses).for_each(shift);
            }
            Record::States { entry, .. } => shift(entry),
            _ => {}
        }
    }

    /// Gives on an entry that was taken.
    pub fn pass(&mut self, entry: Entry) {
        self.out.push(entry);
        (self.taken, self.given) = (self.taken + 1, self.given + 1);
    }

    pub fn insert(&mut self, time: Time, record: Record) {
        self.out.push(Entry { time, record });
        self.given += 1;
        self.shifts.pop_if(|(from, _)| *from == self.taken);
        self.shifts.push((self.taken, self.given - self.taken));
    }

    pub fn take(&mut self) -> Vec<Entry> {
        std::mem::take(&mut self.out)
    }
}
