//! The session as a scenario's text, kept in the journal as a series of changes so that it outlives a kill.

use serde::{Deserialize, Serialize};

/// The most bytes that one revision adds, which keeps its line far below the longest that is read.
const MAX_TEXT: usize = 1 << 20;

/// Puts `text` in the place of `removes` bytes from `at`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revision {
    /// Counted from 0, so that a lost one is noticed.
    number: u64,
    at: usize,
    removes: usize,
    text: String,
}

#[derive(Debug, Default)]
pub struct Recording {
    text: String,
    revisions: u64,
    is_damaged: bool,
}

impl Recording {
    /// A capture has none, and nor has an anonymized journal.
    pub fn text(&self) -> Option<&str> {
        (self.revisions > 0).then_some(&self.text)
    }

    /// Whether a revision was lost, so that the text is from before the session's end.
    pub fn is_damaged(&self) -> bool {
        self.is_damaged
    }

    /// The next revision on the way to `goal`, until that is the text.
    pub fn towards(&self, goal: &str) -> Option<Revision> {
        let same = |(old, new): &(u8, u8)| old == new;
        let at = goal.floor_char_boundary(self.text.bytes().zip(goal.bytes()).take_while(same).count());
        let (old, new) = (&self.text[at..], &goal[at..]);
        let end = new.ceil_char_boundary(new.len() - old.bytes().rev().zip(new.bytes().rev()).take_while(same).count());
        let (removes, text) = (old.len() - (new.len() - end), &new[..new.floor_char_boundary(end.min(MAX_TEXT))]);
        (old != new).then(|| Revision { number: self.revisions, at, removes, text: text.into() })
    }

    pub(super) fn revise(&mut self, Revision { number, at, removes, text }: &Revision) {
        let range = *at..at.saturating_add(*removes);
        self.is_damaged |= *number != self.revisions || self.text.get(range.clone()).is_none();
        if !self.is_damaged {
            self.text.replace_range(range, text);
            self.revisions += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reach(recording: &mut Recording, goal: &str) -> Vec<Revision> {
        std::iter::from_fn(|| recording.towards(goal).inspect(|revision| recording.revise(revision))).collect()
    }

    proptest::proptest! {
        #[test]
        fn one_revision_leads_to_any_short_text(goals in proptest::collection::vec("[aéèũ©]{0,6}", 1..6)) {
            let mut recording = Recording::default();
            for goal in goals {
                assert!(reach(&mut recording, &goal).len() <= 1);
                assert_eq!(recording.text, goal);
            }
        }
    }

    #[test]
    fn a_long_text_comes_in_pieces_and_a_small_change_stays_small() {
        let (mut recording, long) = (Recording::default(), "€".repeat(MAX_TEXT / 2));
        assert_eq!(reach(&mut recording, &long).len(), 2);
        assert_eq!(reach(&mut recording, &long.replacen("€€", "€x€", 1))[0].text, "x");
    }

    #[test]
    fn after_a_lost_revision_the_text_stays_as_it_was() {
        let (mut written, mut read) = (Recording::default(), Recording::default());
        let [first, _, third] = ["abc", "xbc", "xbz"].map(|goal| reach(&mut written, goal).remove(0));
        [first, third].iter().for_each(|revision| read.revise(revision));
        assert_eq!((read.text(), read.is_damaged()), (Some("abc"), true));
    }
}
