//! A map of bounded size that hands back what it has not been asked for longest.

use std::collections::HashMap;
use std::hash::Hash;

use foldhash::fast::RandomState;

use crate::base::order::Order as _;

pub struct Table<K, V> {
    /// Each value with the time of its last use. A box keeps the empty places small.
    map: HashMap<K, (u64, Box<V>), RandomState>,
    clock: u64,
    /// When [`Self::idle`] was last asked.
    swept: u64,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { map: HashMap::default(), clock: 0, swept: 0 }
    }
}

impl<K: Eq + Hash, V> Table<K, V> {
    pub fn get(&mut self, key: &K) -> Option<&mut V> {
        self.clock += 1;
        let (used, value) = self.map.get_mut(key)?;
        *used = self.clock;
        Some(value)
    }

    pub fn entry(&mut self, key: K, first: impl FnOnce() -> V) -> &mut V {
        self.clock += 1;
        let (used, value) = self.map.entry(key).or_insert_with(|| (0, Box::new(first())));
        *used = self.clock;
        value
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.map.remove(key).map(|(_, value)| *value)
    }

    /// The values that have not been used since this was last asked.
    pub fn idle(&mut self) -> impl Iterator<Item = &mut V> {
        let since = std::mem::replace(&mut self.swept, self.clock);
        self.map.values_mut().filter(move |(used, _)| *used <= since).map(|(_, value)| &mut **value)
    }

    /// With more than `most` values, takes out the half that was used least lately, the oldest first.
    pub fn shed(&mut self, most: usize) -> Vec<V> {
        if self.map.len() <= most {
            return Vec::new();
        }
        let mut times = Vec::from_iter(self.map.values().map(|(used, _)| *used));
        let middle = *times.select_nth_unstable((self.map.len() - 1) / 2).1;
        self.take(|used| used <= middle)
    }

    /// Takes out every value, the oldest first.
    pub fn drain(&mut self) -> Vec<V> {
        self.take(|_| true)
    }

    fn take(&mut self, goes: impl Fn(u64) -> bool) -> Vec<V> {
        let mut taken = Vec::from_iter(self.map.extract_if(|_, (used, _)| goes(*used)).map(|(_, value)| value));
        taken.order_by_key(|(used, _)| *used);
        taken.into_iter().map(|(_, value)| *value).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_used_lately_stays() {
        let mut table = Table::default();
        (0..5).for_each(|key| _ = table.entry(key, || key));
        assert_eq!(table.idle().count(), 0);
        table.get(&0);
        assert_eq!(table.idle().map(|value| 1 << *value).sum::<u8>(), 0b11110);
        assert_eq!(table.shed(5), [0; 0]);
        assert_eq!((table.shed(4), table.drain()), (vec![1, 2, 3], vec![4, 0]));
    }
}
