//! Which of a journal's rows are shown, and which of those a search finds. The work is done a
//! slice at a time, so that no key waits for it.

use super::hops;
use crate::journal::query::Query;
use crate::journal::{Entry, Journal, Row, UeId};

/// About how many bytes of messages one slice reads: a millisecond or two.
const SLICE: usize = 1 << 19;
/// What a row costs besides its bytes.
const ROW_COST: usize = 64;
/// And what it costs if its syntax is checked.
const CHECKED_ROW_COST: usize = 4096;

/// What narrows the ladder.
#[derive(Clone, Debug, Default)]
pub struct Narrowing {
    pub filter: Query,
    /// A Call-ID.
    pub call: Option<String>,
    pub hide_hops: bool,
    /// The ladder has too few lines to give a hop one of its own.
    pub is_short: bool,
    /// In a capture, only this UE's hop.
    pub ue: Option<UeId>,
}

impl Narrowing {
    pub fn is_filtered(&self) -> bool {
        !self.filter.is_empty() || self.call.is_some() || self.ue.is_some()
    }

    fn admits(&self, row: &Row, entry: &Entry, text: &mut Vec<u8>) -> bool {
        let call_id = || entry.message()?.sip.as_ref()?.call_id();
        self.call.as_deref().is_none_or(|call| call_id() == Some(call))
            && (self.ue.is_none() || entry.envelope().is_some_and(|message| message.overheard.ue == self.ue))
            && (self.filter.is_empty() || self.filter.matches(row, entry, text))
    }
}

#[derive(Default)]
pub struct Index {
    narrowing: Narrowing,
    search: Query,
    /// Places among the journal's rows, in order. So are those in `found`.
    shown: Vec<usize>,
    found: Vec<usize>,
    /// How many of the journal's rows have been looked at.
    sifted: usize,
    /// How many of `shown` have been searched.
    searched: usize,
}

impl Index {
    pub fn narrowing(&self) -> &Narrowing {
        &self.narrowing
    }

    pub(super) fn narrow(&mut self, change: impl FnOnce(&mut Narrowing)) {
        change(&mut self.narrowing);
        (self.shown, self.sifted, self.found, self.searched) = Default::default();
    }

    pub fn search(&self) -> &Query {
        &self.search
    }

    pub fn set_search(&mut self, search: Query) {
        (self.search, self.found, self.searched) = (search, Vec::new(), 0);
    }

    pub fn shown(&self) -> &[usize] {
        &self.shown
    }

    pub fn found(&self) -> &[usize] {
        &self.found
    }

    pub fn is_busy(&self, journal: &Journal) -> bool {
        self.sifted < journal.rows().len() || (!self.search.is_empty() && self.searched < self.shown.len())
    }

    pub fn work(&mut self, journal: &Journal) {
        let (mut spent, mut text) = (0, Vec::new());
        let checks = self.narrowing.filter.checks_syntax() || self.search.checks_syntax();
        let row_cost = if checks { CHECKED_ROW_COST } else { ROW_COST };
        let row_at = |at: usize| journal.rows().get(at).and_then(|row| Some((row, journal.get(row.entry)?)));
        while let Some((row, entry)) = row_at(self.sifted).filter(|_| spent < SLICE) {
            let at = self.sifted;
            let is_hop = hops::hop(journal, at).is_some();
            let folded =
                is_hop && (self.narrowing.hide_hops || self.narrowing.is_short || hops::follows_message(journal, at));
            if !folded && self.narrowing.admits(row, entry, &mut text) {
                let brought = hops::of(journal, at);
                while self.shown.pop_if(|last| brought.contains(last)).is_some() {}
                while self.found.pop_if(|last| brought.contains(last)).is_some() {}
                self.searched = self.searched.min(self.shown.len());
                self.shown.push(at);
            }
            let read =
                self.narrowing.call.as_ref().and_then(|_| entry.message()).map_or(text.len(), |it| it.wire.len());
            (self.sifted, spent) = (at + 1, spent + row_cost + read);
        }
        while !self.search.is_empty()
            && spent < SLICE
            && let Some(&at) = self.shown.get(self.searched)
        {
            if row_at(at).is_some_and(|(row, entry)| self.search.matches(row, entry, &mut text)) {
                self.found.push(at);
            }
            (self.searched, spent) = (self.searched + 1, spent + row_cost + text.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tui::samples;

    #[test]
    fn terms_combine_and_ignore_case() {
        let journal = samples::capture(1);
        let count = |typed: &str| {
            let query = Query::new(typed);
            let matches = |row: &&Row| query.matches(row, journal.get(row.entry).unwrap(), &mut Vec::new());
            journal.rows().iter().filter(matches).count()
        };
        let typed = ["cseq: 1 invite", "1 INVITE & is:net", "1 invite & !180", "ringing | 2 bye", "to 192.0.2.1:"];
        assert_eq!(typed.map(count), [3, 2, 2, 3, 3]);
        assert_eq!(Query::new("b | !c").spans(b"aBcb"), [1..2, 3..4]);
        assert!(Query::new(" ! & |").is_empty());
    }
}
