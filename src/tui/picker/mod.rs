//! The first screen: a procedure, free play, or the last journal.

mod catalogue;
mod draw;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crossterm::event::{KeyEvent, MouseButton, MouseEventKind};
use ratatui::layout::{Position, Rect};

pub use self::catalogue::Start;
use self::catalogue::{Offer, Row};
use super::action::{Action, Actions, Context, Global, Motion};
use super::help::Help;
use super::keymap::Keymap;
use super::keys::Pick;
use super::menu::Field;
use super::scroll::{self, Scroll};
use super::settings::Settings;
use super::terminal::{Input, Terminal};
use super::text_editor::TextEditor;
use crate::journal::Origin;
use crate::report::LastVerdict;
use crate::scenario::Scenario;

const CONTEXTS: &[&Context] = &[Pick::CONTEXT, Motion::CONTEXT, Global::CONTEXT];

pub struct Picker {
    /// Where an outside phone is awaited.
    listen: Option<SocketAddr>,
    offers: Vec<Offer>,
    rows: Vec<Row>,
    /// The row of an offer, unless the search has left none.
    selected: usize,
    scroll: Scroll,
    area: Rect,
    /// While it is there, it takes what is typed.
    search: Option<TextEditor>,
    help: Option<Help>,
    /// Why the last choice could not start.
    refusal: Option<String>,
}

impl Picker {
    /// `state` is the folder that has the last verdicts.
    pub fn new(
        scenarios: Vec<Scenario>,
        last_journal: Option<PathBuf>,
        listen: Option<SocketAddr>,
        state: Option<&Path>,
    ) -> Self {
        let origin = if listen.is_some() { Origin::Outside } else { Origin::BuiltIn };
        let offers = catalogue::offers(scenarios, last_journal, |name| LastVerdict::read(state?, name, origin));
        let (rows, scroll, area) = (catalogue::rows(&offers, ""), Scroll::default(), Rect::ZERO);
        Self { listen, offers, rows, selected: 1, scroll, area, search: None, help: None, refusal: None }
    }

    /// Gives what `start` makes of the choice, or nothing if the operator quits.
    pub async fn run<T>(
        &mut self,
        terminal: &mut Terminal,
        settings: &Settings,
        start: impl Fn(&Start) -> Result<T, String>,
    ) -> Option<T> {
        loop {
            terminal.draw(&settings.theme, |frame| self.draw(frame, settings));
            let action = match terminal.next().await {
                Input::Stop => return None,
                Input::Key(key) => self.key(key, &settings.keymap),
                Input::Mouse(mouse) => self.mouse(mouse.kind, Position::new(mouse.column, mouse.row)),
                Input::Paste(text) => {
                    self.search.get_or_insert_with(|| TextEditor::line("")).paste(&text);
                    self.narrow();
                    None
                }
                Input::Redraw => None,
            };
            let Some(action) = action else { continue };
            self.refusal = None;
            match (&mut self.help, action.of(), action.of()) {
                (.., Some(Global::Quit)) => return None,
                (Some(help), Some(motion), _) => help.go(motion),
                (Some(_), ..) => self.help = None,
                (None, Some(motion), _) => self.go(motion),
                (.., Some(Global::Help | Global::Palette)) => self.help = Some(Help::new(CONTEXTS.to_vec())),
                (.., Some(Global::Suspend)) => terminal.suspend(),
                (.., Some(Global::Redraw | Global::Back)) => terminal.clear(),
                _ if action == Pick::Search.action() => self.search = Some(TextEditor::line("")),
                (.., None) => match self.chosen().map(|offer| start(&offer.start)) {
                    Some(Ok(started)) => return Some(started),
                    refused => self.refusal = refused.and_then(Result::err),
                },
            }
        }
    }

    fn chosen(&self) -> Option<&Offer> {
        let Row::Offer(at) = *self.rows.get(self.selected)? else { return None };
        self.offers.get(at)
    }

    fn key(&mut self, key: KeyEvent, keymap: &Keymap) -> Option<Action> {
        let Some(search) = &mut self.search else { return keymap.lookup(CONTEXTS, key) };
        match keymap.lookup(&[Field::CONTEXT], key).and_then(|action| action.of()) {
            Some(Field::Accept) => return Some(Pick::Start.action()),
            Some(Field::Previous) => return Some(Motion::Up.action()),
            Some(Field::Next) => return Some(Motion::Down.action()),
            Some(Field::Cancel) => {
                // What was found stays selected, now among its neighbours.
                let found = self.rows.get(self.selected).copied();
                self.search = None;
                self.narrow();
                self.selected = self.rows.iter().position(|row| Some(*row) == found).unwrap_or(self.selected);
            }
            None if search.key(key) => self.narrow(),
            None => {}
        }
        None
    }

    /// A name that is typed in full is selected, whatever else mentions it.
    fn narrow(&mut self) {
        let typed = self.search.as_ref().map(TextEditor::text).unwrap_or_default();
        self.rows = catalogue::rows(&self.offers, &typed);
        let is_named =
            |row: &Row| matches!(*row, Row::Offer(at) if self.offers[at].name.eq_ignore_ascii_case(typed.trim()));
        self.selected = self.rows.iter().position(is_named).unwrap_or(1);
    }

    /// Left and right go from group to group. A heading is never selected.
    fn go(&mut self, motion: Motion) {
        let is_heading = |at: usize| matches!(self.rows.get(at), Some(Row::Heading(_)));
        let (from, end) = (self.selected, self.rows.len());
        let to = match motion {
            Motion::Left => (0..from.saturating_sub(1)).rfind(|&at| is_heading(at)).unwrap_or(0),
            Motion::Right => (from..end).find(|&at| is_heading(at)).unwrap_or(from),
            _ => scroll::moved(from, motion, self.area.height.into(), end.saturating_sub(1)),
        };
        self.selected = match is_heading(to) {
            true if motion == Motion::Up && to > 0 => to - 1,
            true => to + 1,
            false => to,
        };
        if matches!(motion, Motion::Left | Motion::Right) {
            self.scroll.top = self.selected.saturating_sub(1);
        }
    }

    /// A click selects, and a second one starts.
    fn mouse(&mut self, kind: MouseEventKind, position: Position) -> Option<Action> {
        match kind {
            MouseEventKind::ScrollUp => Some(Motion::Up.action()),
            MouseEventKind::ScrollDown => Some(Motion::Down.action()),
            MouseEventKind::Down(MouseButton::Left) if self.area.contains(position) => {
                let row = self.scroll.top + usize::from(position.y - self.area.y);
                let is_offer = matches!(self.rows.get(row), Some(Row::Offer(_)));
                (is_offer && std::mem::replace(&mut self.selected, row) == row).then(|| Pick::Start.action())
            }
            _ => None,
        }
    }
}
