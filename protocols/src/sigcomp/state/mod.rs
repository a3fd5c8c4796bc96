//! The state handler: compartments, priorities and eviction (RFC 3320, 6; RFC 4896, 5 and 6).

mod event;
mod item;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

pub use event::{Certainty, Change, Refusal, StateEvent};
pub use item::{ID_LENGTHS, ITEM_OVERHEAD, PartialId, StateId, StateItem, dictionary_name, short_id};

use crate::base::order::Order as _;

/// The priority of locally created state, which is the lowest of all.
pub const LOCAL_PRIORITY: u16 = 65535;

/// Where a run looks for state.
pub trait States {
    /// The items whose identifiers begin with `partial`. Two are enough to know that it is not unique.
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>>;
}

impl States for Vec<Arc<StateItem>> {
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>> {
        let mut found: Vec<_> = self.iter().filter(|item| item.id().starts_with(partial)).cloned().collect();
        found.order_by_key(|item| item.id());
        found.dedup();
        found.truncate(2);
        found
    }
}

/// An item as one compartment holds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Held {
    pub item: Arc<StateItem>,
    pub priority: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Compartment {
    /// Oldest first.
    pub items: Vec<Held>,
}

impl Compartment {
    /// The state memory that its items take.
    pub fn used(&self) -> u32 {
        self.items.iter().map(|held| held.item.cost()).sum()
    }

    /// The lowest priority goes first, with 65535 below 0, and the oldest among equals.
    fn next_to_evict(&self) -> Option<usize> {
        (0..self.items.len()).min_by_key(|&index| self.items[index].priority.wrapping_add(1))
    }
}

/// Every item that an endpoint has, with the number of compartments that hold it.
#[derive(Clone, Debug, Default)]
struct Store(BTreeMap<StateId, (Arc<StateItem>, usize)>);

impl Store {
    /// Gives back the copy that is kept.
    fn hold(&mut self, item: Arc<StateItem>) -> Arc<StateItem> {
        let (kept, holders) = self.0.entry(item.id()).or_insert((item, 0));
        *holders += 1;
        Arc::clone(kept)
    }

    fn release(&mut self, held: &Held) -> StateId {
        let id = held.item.id();
        if let Entry::Occupied(mut entry) = self.0.entry(id) {
            entry.get_mut().1 -= 1;
            if entry.get().1 == 0 {
                entry.remove();
            }
        }
        id
    }

    fn evict(&mut self, compartment: &mut Compartment, down_to: u32, changes: &mut Vec<Change>) {
        while compartment.used() > down_to
            && let Some(index) = compartment.next_to_evict()
        {
            changes.push(Change::Evicted { id: self.release(&compartment.items.remove(index)) });
        }
    }
}

/// Each method that changes something says what it changed.
#[derive(Clone, Debug)]
pub struct StateHandler {
    sms: u32,
    store: Store,
    compartments: BTreeMap<Arc<str>, Compartment>,
}

impl StateHandler {
    /// With no locally available state.
    pub fn new(sms: u32) -> Self {
        Self { sms, store: Store::default(), compartments: BTreeMap::new() }
    }

    /// Makes an item locally available for good, outside any compartment.
    pub fn add_local(&mut self, item: Arc<StateItem>) {
        self.store.hold(item);
    }

    pub fn get(&self, id: StateId) -> Option<&Arc<StateItem>> {
        self.store.0.get(&id).map(|(item, _)| item)
    }

    pub fn compartment(&self, name: &str) -> Option<&Compartment> {
        self.compartments.get(name)
    }

    pub fn compartments(&self) -> impl Iterator<Item = (&Arc<str>, &Compartment)> {
        self.compartments.iter()
    }

    pub fn open(&mut self, name: &str) -> Option<Change> {
        if self.compartments.contains_key(name) {
            return None;
        }
        self.compartments.insert(name.into(), Compartment::default());
        Some(Change::Opened { state_memory: self.sms })
    }

    pub fn close(&mut self, name: &str) -> Option<Change> {
        for held in &self.compartments.remove(name)?.items {
            self.store.release(held);
        }
        Some(Change::Closed)
    }

    /// Saves an item, and opens the compartment if need be.
    pub fn create(&mut self, name: &str, item: &Arc<StateItem>, priority: u16) -> Vec<Change> {
        let mut changes = Vec::from_iter(self.open(name));
        let Some(compartment) = self.compartments.get_mut(name).filter(|_| self.sms >= ITEM_OVERHEAD) else {
            changes.push(Change::Refused { id: item.id(), why: Refusal::NoStateMemory });
            return changes;
        };
        let kept = item.cut_to_fit(self.sms);
        let room = self.sms - kept.cost();
        let others = compartment.items.iter().filter(|held| held.priority != LOCAL_PRIORITY && held.item != kept);
        if priority == LOCAL_PRIORITY && others.map(|held| held.item.cost()).sum::<u32>() > room {
            changes.push(Change::Refused { id: kept.id(), why: Refusal::NoRoom });
            return changes;
        }
        let kept = match compartment.items.iter().position(|held| held.item == kept) {
            Some(index) => compartment.items.remove(index).item,
            None => self.store.hold(kept),
        };
        self.store.evict(compartment, room, &mut changes);
        compartment.items.push(Held { item: Arc::clone(&kept), priority });
        let asked = (kept.length() != item.length()).then(|| item.length());
        changes.push(Change::Created { item: kept, priority, asked, uncut: asked.map(|_| item.id()) });
        changes
    }

    /// Does nothing unless exactly one of the compartment's items matches (RFC 3320, 9.4.9).
    pub fn free(&mut self, name: &str, partial: &[u8]) -> Option<Change> {
        let items = &mut self.compartments.get_mut(name)?.items;
        let mut matches = (0..items.len()).filter(|&index| items[index].item.id().starts_with(partial));
        let index = matches.next().filter(|_| matches.next().is_none())?;
        Some(Change::Freed { id: self.store.release(&items.remove(index)) })
    }

    /// Gives every compartment a new size, evicting what no longer fits (RFC 4896, 10.2).
    pub fn resize(&mut self, sms: u32) -> Vec<(Arc<str>, Change)> {
        let mut all = Vec::new();
        if std::mem::replace(&mut self.sms, sms) != sms {
            for (name, compartment) in &mut self.compartments {
                let mut changes = vec![Change::Resized { state_memory: sms }];
                self.store.evict(compartment, sms, &mut changes);
                all.extend(changes.into_iter().map(|change| (Arc::clone(name), change)));
            }
        }
        all
    }
}

impl States for StateHandler {
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>> {
        self.store.0.range(StateId::range(partial)).take(2).map(|(_, (item, _))| Arc::clone(item)).collect()
    }
}
