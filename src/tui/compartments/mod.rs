//! The pane of the compartments, ours and the mirror of the UE's, as they stood at the selected message.

mod describe;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Position, Rect};
use ratatui::text::Line;

use self::describe::Describer;
use super::action::{Action, Actions, Motion, actions};
use super::hints::{self, Hint};
use super::scroll::{self, Scroll};
use super::theme::Theme;
use super::{hexdump, lines};
use crate::base::order::Order as _;
use crate::journal::{Command, EntryId, Journal, Origin, Record};
use crate::sigcomp::StateId;
use crate::sigcomp::ledger::{CompartmentAt, ItemAt};

actions! {
    pub enum Keys in "compartments", "Compartments" {
        Open = "open-item", "open", "Show this item's history and bytes, or the list again";
        Free = "free-state", "free", "Free this state item";
        Close = "close-compartment", "close", "Close this compartment";
        Gone = "show-gone", "all that is gone", "Show all the items that are gone, or only the latest";
    }
}

/// How many of a compartment's items that are gone are listed unasked.
const LATEST_GONE: usize = 2;

/// Among more compartments than this, those of the selected message come first.
const FEW: usize = 8;

/// The most compartments that are listed.
const MAX_LISTED: usize = 200;

/// From this width on, the selected item is shown beside the list. Otherwise it needs so many lines below it.
const DETAIL_BESIDE: u16 = 150;
const DETAIL: usize = 8;

/// Below this height, the list has nothing but the compartments and their items.
const ROOMY: u16 = 14;

/// A row that can be selected.
#[derive(Clone, Copy)]
enum Row<'a> {
    Compartment(CompartmentAt<'a>),
    Item(CompartmentAt<'a>, ItemAt<'a>),
}

/// What tells a row from the others, whichever message is selected.
#[derive(Clone, PartialEq, Eq)]
struct Identity {
    compartment: (String, Option<String>, EntryId),
    item: Option<(StateId, EntryId)>,
}

impl Row<'_> {
    fn identity(self) -> Identity {
        let (Self::Compartment(of) | Self::Item(of, _)) = self;
        let item = if let Self::Item(_, item) = self { Some((item.id(), item.created().entry)) } else { None };
        Identity { compartment: (of.holder().to_owned(), of.name().map(str::to_owned), of.begun().entry), item }
    }
}

#[derive(Default)]
pub struct Pane {
    /// Where this row is not listed, the selection follows what the selected message did.
    chosen: Option<Identity>,
    /// The place of a row that was clicked since the last frame.
    clicked: Option<usize>,
    scroll: Scroll,
    all_gone: bool,
    /// The journal is of other people's traffic, whose state cannot be changed.
    is_capture: bool,
    /// The selected item fills the pane.
    opened: Option<Scroll>,
    /// The list as it was drawn: its area, and the row that each line belongs to.
    drawn: (Rect, Vec<usize>),
}

/// The last entry whose effects are shown: what the operator did after a message counts with it.
fn until(journal: &Journal, entry: Option<EntryId>) -> EntryId {
    let later = |id: EntryId| Some(id + journal.entries().get(id + 1..)?.iter().position(|it| it.message().is_some())?);
    entry.and_then(later).unwrap_or(usize::MAX)
}

/// Open ones first, and ours before the mirror.
fn compartments(journal: &Journal, entry: Option<EntryId>) -> Vec<CompartmentAt<'_>> {
    let until = until(journal, entry);
    let mut all: Vec<_> = journal.ledger().compartments_at(until).rev().collect();
    let own = journal.entries().iter().take(until.saturating_add(1)).skip(entry.unwrap_or(usize::MAX));
    let events = own.filter(|_| all.len() > FEW).flat_map(|entry| match &entry.record {
        Record::States { events, .. } => &events[..],
        _ => &[],
    });
    let touched: Vec<_> = events.map(|event| (&*event.holder, event.compartment.as_deref())).collect();
    all.order_by_key(|it| {
        let elsewhere = !touched.contains(&(it.holder(), it.name()));
        (elsewhere, it.closed().is_some(), it.name().is_none(), it.is_assumed())
    });
    all
}

impl Pane {
    /// Each compartment, then its items: those that are there, newest first, and then those that are gone.
    fn rows<'a>(&self, compartments: &[CompartmentAt<'a>]) -> Vec<Row<'a>> {
        let mut rows = Vec::new();
        for &compartment in compartments.iter().take(MAX_LISTED) {
            let (there, mut gone): (Vec<_>, Vec<_>) = compartment.items().rev().partition(|item| item.end().is_none());
            gone.order_by_key(|item| Reverse(item.end().map(|(mark, _)| mark.entry)));
            gone.truncate(if self.all_gone { usize::MAX } else { LATEST_GONE });
            rows.push(Row::Compartment(compartment));
            rows.extend(there.into_iter().chain(gone).map(|item| Row::Item(compartment, item)));
        }
        rows
    }

    fn selected(&mut self, rows: &[Row], entry: Option<EntryId>) -> usize {
        if let Some(row) = self.clicked.take().and_then(|place| rows.get(place)) {
            self.chosen = Some(row.identity());
        }
        let chosen = self.chosen.as_ref().and_then(|chosen| rows.iter().position(|row| row.identity() == *chosen));
        let item = |wanted: &dyn Fn(ItemAt) -> bool| {
            rows.iter().position(|row| matches!(row, Row::Item(_, item) if wanted(*item)))
        };
        let touched = || item(&|item| describe::is_touched(item, entry)).or_else(|| item(&|_| true));
        chosen.or_else(touched).unwrap_or(0)
    }

    /// Takes [`Keys`] and [`Motion`]. An error says why the command does not apply.
    pub fn act(
        &mut self,
        action: Action,
        journal: &Journal,
        entry: Option<EntryId>,
    ) -> Option<Result<Command, String>> {
        let rows = self.rows(&compartments(journal, entry));
        let selected = self.selected(&rows, entry);
        match (action.of(), action.of(), &mut self.opened) {
            (Some(motion), _, Some(scroll)) => scroll.go(motion),
            (Some::<Motion>(motion), ..) => {
                let page = usize::from(self.drawn.0.height / 2);
                let to = rows.get(scroll::moved(selected, motion, page, rows.len().saturating_sub(1)));
                self.chosen = to.map(|row| row.identity());
            }
            (_, Some(Keys::Open), opened) => *opened = opened.is_none().then(Scroll::default),
            (_, Some(Keys::Gone), _) => self.all_gone = !self.all_gone,
            (_, Some(keys), _) => {
                // The selection stays with its row, so that the same key again does not take another item.
                self.chosen = rows.get(selected).map(|row| row.identity());
                return Some(command(keys, rows.get(selected).copied()));
            }
            (None, None, _) => {}
        }
        None
    }

    pub fn click(&mut self, position: Position) {
        let (area, rows) = &self.drawn;
        if self.opened.is_none() && area.contains(position) {
            self.clicked = rows.get(self.scroll.top + usize::from(position.y - area.y)).copied();
        }
    }

    pub fn hints(&self) -> Vec<Hint> {
        match self.opened {
            Some(_) => vec![(Keys::Open.action(), "list".to_owned())],
            None if self.is_capture => [Keys::Open, Keys::Gone].map(|keys| hints::hint(keys.action())).to_vec(),
            None => hints::of(Keys::CONTEXT),
        }
    }

    /// With no entry selected, it shows the present.
    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, journal: &Journal, entry: Option<EntryId>) {
        self.is_capture = journal.header.origin == Origin::Capture;
        let compartments = compartments(journal, entry);
        let rows = self.rows(&compartments);
        let selected = self.selected(&rows, entry);
        let Some(&row) = rows.get(selected) else {
            let words = "No compartments so far. One opens when a SigComp message is granted state.";
            return lines::draw(frame, area, lines::sentence(words, theme.dim, area.width));
        };
        let roomy = area.height >= ROOMY;
        let describer = |area: Rect| Describer { theme, width: area.width, roomy, entry, compartments: &compartments };
        if let Some(scroll) = &mut self.opened {
            return lines::draw_scrolled(frame, area, describer(area).in_full(row), scroll, theme);
        }
        let beside = area.width >= DETAIL_BESIDE;
        let dump = Length(hexdump::row_width(16) as u16);
        let [left, right] = Layout::horizontal([Fill(1), dump]).spacing(2).areas(area);
        let list = if beside { left } else { area };
        let (mut text, mut owners) = (Vec::new(), Vec::new());
        for (index, &row) in rows.iter().enumerate() {
            let last = !matches!(rows.get(index + 1), Some(Row::Item(..)));
            text.extend(describer(list).in_list(row, index == selected, last && !self.all_gone));
            text.extend((last && roomy && index + 1 < rows.len()).then(Line::default));
            owners.resize(text.len(), index);
        }
        if let more @ 1.. = compartments.len().saturating_sub(MAX_LISTED) {
            text.push(Line::styled(format!("{more} more compartments are not listed"), theme.dim));
        }
        let (list, detail) = match area.height {
            _ if beside => (list, right),
            height if usize::from(height) >= text.len() + DETAIL => lines::split_top(area, text.len() + 1),
            height if height >= 2 * ROOMY => lines::split_bottom(area, DETAIL),
            _ => (list, Rect::ZERO),
        };
        let own = owners.partition_point(|&row| row < selected)..owners.partition_point(|&row| row <= selected);
        self.scroll.show(own.start.saturating_sub(1)..own.end + 1, list.height);
        self.drawn = (list, owners);
        lines::draw_scrolled(frame, list, text, &mut self.scroll, theme);
        let block = theme.section(if matches!(row, Row::Item(..)) { "Item" } else { "Compartment" }, false);
        let inner = block.inner(detail);
        frame.render_widget(block, detail);
        lines::draw_scrolled(frame, inner, describer(inner).in_full(row), &mut Scroll::default(), theme);
    }
}

/// Commands act on the present, whichever message is selected.
fn command(keys: Keys, row: Option<Row>) -> Result<Command, String> {
    let (Row::Compartment(then) | Row::Item(then, _)) = row.ok_or("There is no compartment yet.")?;
    let now = then.at_present();
    let name = now.name().ok_or("These requests were granted no compartment, so nothing was saved.")?;
    if let Some(mark) = now.closed() {
        return Err(format!("This compartment was closed by {}.", mark.label));
    }
    now.opened().ok_or("This compartment is not open yet.")?;
    let (holder, compartment) = (now.holder().to_owned(), name.to_owned());
    match (keys, row) {
        (Keys::Close, _) => Ok(Command::CloseCompartment { holder, compartment }),
        (_, Some(Row::Item(_, item))) => match now.items().any(|it| it.id() == item.id() && it.end().is_none()) {
            true => Ok(Command::FreeState { holder, compartment, id: item.id() }),
            false => Err(format!("State {} is not there now.", item.id())),
        },
        _ => Err("Select a state item to free it.".to_owned()),
    }
}
