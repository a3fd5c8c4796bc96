//! Which compartments have held an item. Phones of one model save the same state, so they may be thousands.

use std::collections::BTreeMap;

use crate::sigcomp::StateId;

/// The places of a compartment in the ledger, and of a life in that compartment.
pub type Place = (usize, usize);

/// The latest life, by item, holder and compartment.
#[derive(Debug, Default)]
pub struct Places(BTreeMap<(StateId, u32, u32), u32>);

impl Places {
    pub fn latest(&self, id: StateId, holder: u32, compartment: usize) -> Option<usize> {
        self.0.get(&(id, holder, compartment as u32)).map(|&life| life as usize)
    }

    pub fn set(&mut self, id: StateId, holder: u32, (compartment, life): Place) {
        self.0.insert((id, holder, compartment as u32), life as u32);
    }

    /// Those of the items that begin with `partial`, at one holder or at all, in the order of holders and compartments.
    pub fn matching(&self, partial: &[u8], holder: Option<u32>) -> impl DoubleEndedIterator<Item = Place> + use<'_> {
        let (mut ids, (first, last)) = (Vec::new(), StateId::range(partial).into_inner());
        let mut from = std::ops::Bound::Included((first, 0, 0));
        while let Some((&(id, ..), _)) =
            self.0.range((from, std::ops::Bound::Unbounded)).next().filter(|(key, _)| key.0 <= last)
        {
            ids.push(id);
            from = std::ops::Bound::Excluded((id, u32::MAX, u32::MAX));
        }
        let (low, high) = holder.map_or((0, u32::MAX), |holder| (holder, holder));
        let places = ids.into_iter().flat_map(move |id| self.0.range((id, low, 0)..=(id, high, u32::MAX)));
        places.map(|(&(.., compartment), &life)| (compartment as usize, life as usize))
    }
}
