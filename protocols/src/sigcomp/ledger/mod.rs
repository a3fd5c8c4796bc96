//! The history of every compartment, kept from [`StateEvent`]s: what was there at any entry, and why
//! something was not.

mod cause;
mod history;
mod places;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use foldhash::fast::RandomState;

pub use history::{CompartmentAt, End, ItemAt, Mark, Note};
use history::{CompartmentHistory, Life, push_tight};
use places::{Place, Places};

pub use super::state::StateEvent;
use super::wire::{MessageHash, Nack, message_hash};
use super::{Certainty, Change, StateId};
use crate::base::queue::push_bounded;

/// How many of the latest changes to mirrors a NACK can take back.
const MAX_ASSUMED: usize = 4096;
/// Of the compartments that share an item, so many are looked at. Or each phone would cost as much as all before it.
const MAX_SHARERS: usize = 32;

#[derive(Debug, Default)]
pub struct Ledger {
    /// Each time that a compartment is opened again, it gets a new history.
    compartments: Vec<CompartmentHistory>,
    holders: HashMap<Arc<str>, Holder, RandomState>,
    places: Places,
    /// Each message by the hash that a NACK would give, oldest first.
    messages: HashMap<MessageHash, Vec<Mark>, RandomState>,
    /// The first NACK of each entry that had one.
    refused: HashMap<usize, Mark>,
    /// The latest entries that were assumed to save or remove an item, with the places of its compartment and life.
    assumed: VecDeque<(usize, Place)>,
    /// The highest entry so far.
    now: usize,
    drops_bytes: bool,
}

#[derive(Debug, Default)]
struct Holder {
    /// Places in [`Ledger::compartments`]. Requests that were granted no compartment are under `None`.
    open: HashMap<Option<Arc<str>>, usize, RandomState>,
    /// How many holders came before it.
    number: u32,
    /// The items that were cut to fit, by the identifiers that they would have had whole.
    cut: BTreeMap<StateId, Place>,
}

impl Ledger {
    /// One that explains failures but does not keep the items' bytes, for a capture that is only read through.
    pub fn without_bytes() -> Self {
        Self { drops_bytes: true, ..Self::default() }
    }

    /// Notes a SigComp message, without record marking, so that a NACK can be tied to it.
    pub fn record_message(&mut self, entry: usize, label: impl Into<Arc<str>>, message: &[u8]) {
        let mark = Mark { entry, label: label.into(), seen: entry };
        match Nack::parse(message) {
            Some(nack) => {
                if let Some(refused) = self.named_by(entry, &nack) {
                    self.take_back(refused, &mark);
                    self.refused.entry(refused).or_insert(mark);
                }
            }
            None => push_tight(self.messages.entry(message_hash(message)).or_default(), mark),
        }
    }

    /// A message that failed saved and removed nothing (RFC 3320, 8.7), whatever the mirror made of it.
    fn take_back(&mut self, refused: usize, nack: &Mark) {
        let changed = self.assumed.iter().filter(|(entry, _)| *entry == refused).map(|&(_, at)| at);
        let (saved, removed): (Vec<_>, Vec<_>) =
            changed.partition(|&(place, life)| self.compartments[place].lives[life].created.entry == refused);
        self.assumed.retain(|(entry, _)| *entry != refused);
        // If the holder has shown that it has the state, what it refuses is a copy of the message.
        if saved.iter().any(|&(place, life)| self.compartments[place].lives[life].known.is_some()) {
            return;
        }
        for (place, life) in saved {
            self.compartments[place].lives[life].end.get_or_insert_with(|| (nack.clone(), End::Nacked));
        }
        // The last to be evicted is the first that there is room for.
        for (place, life) in removed.into_iter().rev() {
            let compartment = &mut self.compartments[place];
            let holder = self.holders.get(&compartment.holder).map(|it| it.number);
            if holder.and_then(|holder| self.places.latest(compartment.lives[life].id, holder, place)) == Some(life) {
                compartment.spare(life, nack);
            }
        }
    }

    fn assume(&mut self, mark: &Mark, event: &StateEvent, at: Place) {
        if event.certainty == Certainty::Assumed {
            push_bounded(&mut self.assumed, (mark.entry, at), MAX_ASSUMED);
        }
    }

    /// The latest message before `entry` whose SHA-1 the NACK gives.
    pub fn named_by(&self, entry: usize, nack: &Nack) -> Option<usize> {
        self.message_named(entry, nack).map(|mark| mark.entry)
    }

    fn message_named(&self, entry: usize, nack: &Nack) -> Option<&Mark> {
        self.messages.get(&nack.hash)?.iter().rfind(|mark| mark.entry < entry)
    }

    /// Notes what an entry did. `label` is how sentences refer to it, such as "step 4" or "frame 24".
    pub fn record<'a>(
        &mut self,
        entry: usize,
        label: impl Into<Arc<str>>,
        events: impl IntoIterator<Item = &'a StateEvent>,
    ) {
        self.now = self.now.max(entry);
        let mark = Mark { entry, label: label.into(), seen: self.now };
        for event in events {
            self.apply(&mark, event);
        }
    }

    fn apply(&mut self, mark: &Mark, event: &StateEvent) {
        let known = event.certainty == Certainty::Known;
        let (id, note) = match &event.change {
            Change::Used { id } => (*id, Note::Used),
            Change::Acknowledged { id } => (*id, Note::Acknowledged),
            // A mirror that lacks an item has already said why.
            Change::Missing { id } if known && id.0.len() >= 6 => return self.lose(mark, &event.holder, &id.0),
            Change::Missing { .. } => return,
            _ => return self.apply_to_compartment(mark, event),
        };
        let Some(holder) = self.holders.get(&event.holder) else { return };
        let is_concerned = |&(compartment, life): &Place| match self.compartments[compartment].lives[life].end {
            Some((_, End::Nacked)) => note == Note::Acknowledged,
            Some(_) => false,
            None => true,
        };
        // State is looked up across compartments, so a message may have used that of another.
        let own = holder
            .open
            .get(&event.compartment)
            .and_then(|&place| Some((place, self.places.latest(id, holder.number, place)?)));
        let other = || self.places.matching(&id.0, Some(holder.number)).rev().take(MAX_SHARERS).find(is_concerned);
        let Some((compartment, life)) = own.filter(is_concerned).or_else(other) else { return };
        let compartment = &mut self.compartments[compartment];
        if compartment.lives[life].end.is_some() {
            compartment.revive(life, mark);
        }
        compartment.lives[life].note(mark, note, known || note == Note::Acknowledged);
    }

    /// Ends the item in every compartment. Those before a long row that lack it were ended by an earlier call.
    fn lose(&mut self, mark: &Mark, holder: &str, partial: &[u8]) {
        let Some(holder) = self.holders.get(holder) else { return };
        let mut lacking = 0;
        for (compartment, life) in self.places.matching(partial, Some(holder.number)).rev() {
            let end = &mut self.compartments[compartment].lives[life].end;
            lacking = if end.is_some() { lacking + 1 } else { 0 };
            end.get_or_insert_with(|| (mark.clone(), End::Missing));
            if lacking == MAX_SHARERS {
                break;
            }
        }
    }

    fn apply_to_compartment(&mut self, mark: &Mark, event: &StateEvent) {
        let number = self.holders.len() as u32;
        let holder =
            self.holders.entry(Arc::clone(&event.holder)).or_insert_with(|| Holder { number, ..Holder::default() });
        let place = *holder.open.entry(event.compartment.clone()).or_insert_with(|| {
            self.compartments.push(CompartmentHistory::new(event, mark));
            self.compartments.len() - 1
        });
        let compartment = &mut self.compartments[place];
        let latest = |id: &StateId| self.places.latest(*id, holder.number, place);
        let alive = |id| latest(id).filter(|&life| compartment.lives[life].end.is_none());
        let known = event.certainty == Certainty::Known;
        let born = match &event.change {
            Change::Created { item, priority, asked, .. } => match alive(&item.id()) {
                Some(life) => return compartment.lives[life].note(mark, Note::SavedAgain(*priority), known),
                None => Life {
                    item: (!self.drops_bytes).then(|| Arc::clone(item)),
                    length: item.length(),
                    priority: *priority,
                    asked: *asked,
                    ..Life::new(item.id(), mark, known)
                },
            },
            Change::Refused { id, why } if alive(id).is_none() => {
                Life { end: Some((mark.clone(), End::Refused(*why))), ..Life::new(*id, mark, known) }
            }
            Change::Freed { id } | Change::Evicted { id } => {
                let end = if matches!(event.change, Change::Freed { .. }) { End::Freed } else { End::Evicted };
                if let Some(life) = alive(id) {
                    compartment.lives[life].end = Some((mark.clone(), end));
                    self.assume(mark, event, (place, life));
                }
                return;
            }
            Change::Closed => {
                holder.open.remove(&event.compartment);
                return compartment.close(mark);
            }
            change => return compartment.learn(mark, change),
        };
        let at = (place, compartment.lives.len());
        self.places.set(born.id, holder.number, at);
        if let Change::Created { uncut: Some(uncut), .. } = event.change {
            holder.cut.insert(uncut, at);
        }
        compartment.add(born);
        self.assume(mark, event, at);
    }

    /// The compartments as they were just after `entry`, closed ones included, in the order of their opening.
    pub fn compartments_at(&self, entry: usize) -> impl DoubleEndedIterator<Item = CompartmentAt<'_>> {
        let opened = self.compartments.partition_point(|history| history.opened.seen <= entry);
        self.compartments[..opened].iter().map(move |history| CompartmentAt::new(history, entry))
    }

    /// What had last saved an item by `entry`, at any holder, or at the one named.
    pub fn saved_by(&self, entry: usize, holder: Option<&str>, id: StateId) -> Option<&Mark> {
        let items = self.items_matching(entry, holder, &id.0);
        items
            .filter(|(_, item)| item.was_saved())
            .map(|(_, item)| item.created())
            .max_by_key(|mark| (mark.seen, mark.entry))
    }

    /// Each compartment's latest life, by `entry`, of the items that begin with `partial`. The first holder's first
    /// compartment comes first.
    fn items_matching<'a>(
        &'a self,
        entry: usize,
        holder: Option<&str>,
        partial: &[u8],
    ) -> impl DoubleEndedIterator<Item = (CompartmentAt<'a>, ItemAt<'a>)> {
        // No holder has the last number.
        let holder = holder.map(|name| self.holders.get(name).map_or(u32::MAX, |holder| holder.number));
        let places = self.places.matching(partial, holder);
        places.filter_map(move |(compartment, life)| {
            let compartment = CompartmentAt::new(&self.compartments[compartment], entry);
            Some((compartment, compartment.life_until(life)?))
        })
    }
}
