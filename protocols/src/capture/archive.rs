//! The SigComp state that a capture has saved lately, wherever and however briefly it was kept.
//!
//! A receiver's memory is only guessed, and a message that it refused is still worth reading.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::sigcomp::state::States;
use crate::sigcomp::{Decompressor, StateId, StateItem};

pub struct Archive {
    /// With whether a message has freed the item.
    items: BTreeMap<StateId, (Arc<StateItem>, bool)>,
    order: VecDeque<StateId>,
    bytes: usize,
    /// The oldest item makes room.
    max_bytes: usize,
}

impl Archive {
    pub fn holding(max_bytes: usize) -> Self {
        Self { items: BTreeMap::new(), order: VecDeque::new(), bytes: 0, max_bytes }
    }

    pub fn matching(&self, partial: &[u8], even_freed: bool) -> Vec<Arc<StateItem>> {
        let kept = self.items.range(StateId::range(partial)).filter(|(_, (_, freed))| even_freed || !freed);
        kept.take(2).map(|(_, (item, _))| Arc::clone(item)).collect()
    }

    pub fn save(&mut self, item: &Arc<StateItem>) {
        if self.items.insert(item.id(), (Arc::clone(item), false)).is_none() {
            self.order.push_back(item.id());
            self.bytes += item.cost() as usize;
        }
        while self.bytes > self.max_bytes
            && let Some((oldest, _)) = self.order.pop_front().and_then(|id| self.items.remove(&id))
        {
            self.bytes -= oldest.cost() as usize;
        }
    }

    pub fn free(&mut self, id: StateId) {
        self.items.entry(id).and_modify(|(_, freed)| *freed = true);
    }
}

/// A receiver's own state, and behind it the archive.
pub struct Lenient<'a> {
    pub receiver: &'a Decompressor,
    pub archive: &'a Archive,
    /// A second sight of a packet still finds what the first sight freed.
    pub is_copy: bool,
}

impl States for Lenient<'_> {
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>> {
        let own = self.receiver.states().matching(partial);
        if own.is_empty() { self.archive.matching(partial, self.is_copy) } else { own }
    }
}
