//! The SigComp state that a capture has saved lately, wherever and however briefly it was kept.
//!
//! A receiver's memory is only guessed, and a message that it refused is still worth reading.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::sigcomp::state::States;
use crate::sigcomp::{Decompressor, StateId, StateItem};

/// The most bytes of state that are kept. The oldest item makes room.
const MAX_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct Archive {
    /// With whether a message has freed the item.
    items: BTreeMap<StateId, (Arc<StateItem>, bool)>,
    order: VecDeque<StateId>,
    bytes: usize,
}

impl Archive {
    pub fn save(&mut self, item: &Arc<StateItem>) {
        if self.items.insert(item.id(), (Arc::clone(item), false)).is_none() {
            self.order.push_back(item.id());
            self.bytes += item.cost() as usize;
        }
        while self.bytes > MAX_BYTES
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
        if !own.is_empty() {
            return own;
        }
        let kept = self.archive.items.range(StateId::range(partial)).filter(|(_, (_, freed))| self.is_copy || !freed);
        kept.take(2).map(|(_, (item, _))| Arc::clone(item)).collect()
    }
}
