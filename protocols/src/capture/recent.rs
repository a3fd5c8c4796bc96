//! A map that forgets what has not been written for long, so that memory stays bounded.

use std::collections::HashMap;
use std::hash::Hash;

use foldhash::fast::RandomState;

/// At least `GENERATION` of the latest keys are kept, and at most twice as many. A hash table is full at seven
/// eighths of a power of two, so such a number wastes no room.
pub struct Recent<K, V, const GENERATION: usize = { 7 << 13 }> {
    young: HashMap<K, V, RandomState>,
    old: HashMap<K, V, RandomState>,
}

impl<K, V, const GENERATION: usize> Default for Recent<K, V, GENERATION> {
    fn default() -> Self {
        Self { young: HashMap::default(), old: HashMap::default() }
    }
}

impl<K: Eq + Hash, V, const GENERATION: usize> Recent<K, V, GENERATION> {
    pub fn get(&self, key: &K) -> Option<&V> {
        self.young.get(key).or_else(|| self.old.get(key))
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.make_room();
        self.young.insert(key, value);
    }

    pub fn entry(&mut self, key: K, first: impl FnOnce() -> V) -> &mut V {
        self.make_room();
        self.young.entry(key).or_insert_with_key(|key| self.old.remove(key).unwrap_or_else(first))
    }

    fn make_room(&mut self) {
        if self.young.len() >= GENERATION {
            self.old = std::mem::take(&mut self.young);
        }
    }
}
