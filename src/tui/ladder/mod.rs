//! The ladder: what has happened, what is still to come, and the place that is selected.

mod draw;
mod index;
mod places;

use std::collections::BTreeSet;

use ratatui::layout::{Position, Rect};

use self::index::{Index, Narrowing};
use super::action::Motion;
use super::scroll;
use crate::base::text::grouped;
use crate::engine::Upcoming;
use crate::journal::query::{self, Query};
use crate::journal::{EntryId, Journal, Origin, Outcome};
use crate::report::columns::Columns;
use crate::report::hops;

/// The two things that a ladder shows.
#[derive(Clone, Copy)]
pub struct Story<'a> {
    pub journal: &'a Journal,
    pub upcoming: &'a [Upcoming],
}

/// What is on a line of the ladder.
#[derive(Clone, Copy)]
enum Item<'a> {
    /// By its place among the journal's rows.
    Row(usize),
    Upcoming(&'a Upcoming),
}

/// Named so that it stays on the same thing while the ladder grows.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Selection {
    /// The message that is held, or else the latest.
    Present,
    Row(usize),
    /// With how many steps before it have the same id.
    Step(String, usize),
}

/// How many rows one slice looks at for a problem: a millisecond or two.
const HUNT_SLICE: usize = 256;

/// How many entries one slice looks at for a capture's nodes.
const NODES_SLICE: usize = 1280;

/// A look round the ladder for the next problem.
struct Hunt {
    forwards: bool,
    /// The row that was looked at last.
    at: usize,
    /// How many rows are still to be looked at.
    left: usize,
}

pub struct Ladder {
    pub index: Index,
    /// For comparing.
    pub marked: Option<EntryId>,
    columns: Columns,
    /// The columns of a capture that the rows seen so far need.
    used: BTreeSet<usize>,
    /// How many of the first rows have been seen for that.
    looked_ahead: usize,
    /// How many of the journal's rows have given their hops' hosts a column.
    met: usize,
    selection: Selection,
    hunt: Option<Hunt>,
    /// The row from which a search is to select its first match, until it has.
    seeking: Option<usize>,
    top: usize,
    /// The widths of the step and the time. They only grow, so that the arrows stand still.
    margins: [usize; 2],
    /// Where each item was drawn.
    drawn: Vec<(Rect, usize)>,
}

impl Ladder {
    /// One that `follows` keeps to the present; any other starts at the top.
    pub fn new(journal: &Journal, follows: bool) -> Self {
        Self {
            index: Index::default(),
            marked: None,
            columns: Columns::new(journal.header.origin),
            used: BTreeSet::new(),
            looked_ahead: 0,
            met: 0,
            hunt: None,
            selection: if follows { Selection::Present } else { Selection::Row(0) },
            seeking: None,
            top: 0,
            margins: [2, 5],
            drawn: Vec::new(),
        }
    }

    /// In a capture, the hosts that are left get the columns.
    pub fn narrow(&mut self, change: impl FnOnce(&mut Narrowing)) {
        self.index.narrow(change);
        self.hunt = None;
        (self.used, self.looked_ahead) = Default::default();
    }

    pub fn is_busy(&self, journal: &Journal) -> bool {
        self.index.is_busy(journal) || self.hunt.is_some() || !self.columns.has_met_all(journal)
    }

    fn meet_nodes(&mut self, journal: &Journal) {
        if self.columns.meet_nodes(journal, NODES_SLICE) {
            (self.used, self.looked_ahead) = Default::default();
        }
    }

    pub fn entries_met(&self) -> usize {
        self.columns.entries_met()
    }

    /// Does a slice of the filtering and searching.
    pub fn work(&mut self, journal: &Journal) {
        self.meet_nodes(journal);
        self.index.work(journal);
        let Some(from) = self.seeking else { return };
        let (found, done) = (self.index.found(), !self.index.is_busy(journal));
        let first = found.get(found.partition_point(|&row| row < from)).or(found.first().filter(|_| done));
        if let Some(&row) = first {
            self.selection = Selection::Row(row);
        }
        self.seeking.take_if(|_| first.is_some() || done);
    }

    fn len(&self, story: Story) -> usize {
        self.index.shown().len() + story.upcoming.len()
    }

    fn item<'a>(&self, story: Story<'a>, at: usize) -> Option<Item<'a>> {
        let shown = self.index.shown();
        match shown.get(at) {
            Some(&row) => Some(Item::Row(row)),
            None => story.upcoming.get(at - shown.len()).map(Item::Upcoming),
        }
    }

    fn present(&self, story: Story) -> usize {
        let rows = self.index.shown().len();
        story.upcoming.iter().position(|step| step.held).map_or(rows.saturating_sub(1), |held| rows + held)
    }

    /// The place of the selected item among all of them.
    fn at(&self, story: Story) -> usize {
        let shown = self.index.shown();
        match &self.selection {
            Selection::Present => self.present(story),
            Selection::Row(row) => shown.partition_point(|other| other < row).min(shown.len().saturating_sub(1)),
            Selection::Step(id, nth) => {
                let mut named = story.upcoming.iter().enumerate().filter(|(_, other)| other.step == *id);
                named.nth(*nth).map_or_else(|| self.present(story), |(at, _)| shown.len() + at)
            }
        }
    }

    fn selected<'a>(&self, story: Story<'a>) -> Option<Item<'a>> {
        self.item(story, self.at(story))
    }

    pub fn selected_step<'a>(&self, story: Story<'a>) -> Option<&'a Upcoming> {
        if let Item::Upcoming(step) = self.selected(story)? { Some(step) } else { None }
    }

    pub fn selected_entry(&self, story: Story) -> Option<EntryId> {
        if let Item::Row(row) = self.selected(story)? { Some(story.journal.rows()[row].entry) } else { None }
    }

    /// The selected row, or the last if the selection is beyond it.
    pub fn row(&self, story: Story) -> usize {
        let shown = self.index.shown();
        shown.get(self.at(story)).or(shown.last()).copied().unwrap_or(0)
    }

    fn select(&mut self, story: Story, at: usize) {
        (self.seeking, self.hunt) = (None, None);
        self.selection = match self.item(story, at) {
            _ if at == self.present(story) && !story.upcoming.is_empty() => Selection::Present,
            Some(Item::Row(row)) => Selection::Row(row),
            Some(Item::Upcoming(Upcoming { step, .. })) => {
                let before = &story.upcoming[..at - self.index.shown().len()];
                Selection::Step(step.clone(), before.iter().filter(|other| other.step == *step).count())
            }
            None => return,
        };
    }

    pub fn select_row(&mut self, row: usize) {
        (self.selection, self.hunt) = (Selection::Row(row), None);
    }

    /// Selects the step that sends a message under this id.
    pub fn select_step(&mut self, story: Story, id: &str) {
        if let Some(at) = story.upcoming.iter().position(|other| other.step == id && other.plan().is_some()) {
            self.select(story, self.index.shown().len() + at);
        }
    }

    pub fn follow(&mut self) {
        (self.selection, self.hunt) = (Selection::Present, None);
    }

    pub fn is_following(&self, story: Story) -> bool {
        self.at(story) == self.present(story)
    }

    pub fn go(&mut self, story: Story, motion: Motion) {
        let to = scroll::moved(self.at(story), motion, self.drawn.len(), self.len(story).saturating_sub(1));
        self.select(story, to);
        if motion == Motion::Last && story.upcoming.is_empty() {
            self.follow();
        }
    }

    pub fn click(&mut self, story: Story, position: Position) {
        if let Some(&(_, at)) = self.drawn.iter().find(|(area, _)| area.contains(position)) {
            self.select(story, at);
        }
    }

    /// Selects the first match at or after a row, once it is found.
    pub fn search(&mut self, query: Query, from: usize) {
        (self.seeking, self.hunt) = (Some(from), None);
        self.index.set_search(query);
    }

    /// Goes round to the next match, or with no search starts a [`Self::hunt`] for the next problem.
    pub fn jump(&mut self, story: Story, forwards: bool) {
        let at = if let Some(Item::Row(row)) = self.selected(story) { row } else { story.journal.rows().len() };
        if self.index.search().is_empty() {
            self.hunt.take_if(|hunt| hunt.forwards != forwards);
            self.hunt.get_or_insert(Hunt { forwards, at, left: self.index.shown().len() });
        } else if let Some(row) = round(self.index.found(), at, forwards).next() {
            self.selection = Selection::Row(row);
        }
    }

    pub fn is_hunting(&self) -> bool {
        self.hunt.is_some()
    }

    /// Does a slice of the look for a problem. True if that has just ended in vain.
    pub fn hunt(&mut self, journal: &Journal) -> bool {
        let Some(Hunt { forwards, mut at, left }) = self.hunt.take() else { return false };
        // In a procedure, failed packets and NACKs are mostly meant, so the findings of a failed run say where the problems are.
        let by_findings = journal.header.origin != Origin::Capture && journal.tally().fail > 0;
        let found = round(self.index.shown(), at, forwards).take(left.min(HUNT_SLICE)).find(|&next| {
            at = next;
            let row = &journal.rows()[at];
            match by_findings {
                true => row.outcome >= Some(Outcome::Warn),
                false => journal.get(row.entry).is_some_and(|entry| query::is_problem(row, entry)),
            }
        });
        match found {
            Some(row) => self.select_row(row),
            None if left > HUNT_SLICE => self.hunt = Some(Hunt { forwards, at, left: left - HUNT_SLICE }),
            None => return true,
        }
        false
    }

    /// "3 of 17", or how many matches there are if the selection is on none.
    pub fn matches(&self, story: Story) -> String {
        let found = self.index.found();
        let more = if self.index.is_busy(story.journal) { " so far" } else { "" };
        let count = grouped(found.len() as u64);
        match found.binary_search(&self.row(story)) {
            Ok(at) => format!("match {} of {count}{more}", grouped(at as u64 + 1)),
            Err(_) if found.is_empty() => format!("no match{more}"),
            Err(_) => format!("{count} found{more}"),
        }
    }
}

/// Each of these rows once, from the one next to `from` and round to it.
fn round(rows: &[usize], from: usize, forwards: bool) -> impl Iterator<Item = usize> {
    let (before, after) = rows.split_at(rows.partition_point(|&row| row < from + usize::from(forwards)));
    let mut all = after.iter().chain(before).copied();
    std::iter::from_fn(move || if forwards { all.next() } else { all.next_back() })
}
