//! The panes beside the ladder, each of which shows one side of the selected message.

mod associations;
mod checks;
mod message;
mod sigcomp;
pub mod summary;
mod wire;

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Block;

use super::action::{Action, Context, Motion};
use super::hints::Hint;
use super::keymap::Keymap;
use super::lines;
use super::theme::Theme;
use crate::journal::query::Query;
use crate::journal::{Command, EntryId, Journal, Message};

/// Every pane, in the order of their tabs.
fn all() -> Vec<Box<dyn Pane>> {
    vec![
        Box::<message::Text>::default(),
        Box::<wire::Wire>::default(),
        Box::<sigcomp::Udvm>::default(),
        Box::<sigcomp::Compartments>::default(),
        Box::<checks::Checks>::default(),
        Box::<associations::Associations>::default(),
    ]
}

/// What is selected on the ladder.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub journal: &'a Journal,
    /// What is still to come has none.
    pub entry: Option<EntryId>,
    /// As it was sent, or as it would be.
    pub message: Option<&'a Message>,
    /// What there is to say besides the message, or in its place.
    pub about: &'a str,
    pub search: &'a Query,
    /// The pane has the keys.
    pub focused: bool,
}

impl Subject<'_> {
    fn draw_about(&self, frame: &mut Frame, area: Rect, theme: &Theme) {
        lines::draw(frame, area, lines::sentence(self.about, theme.dim, area.width));
    }
}

pub trait Pane {
    fn title(&self) -> &'static str;

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme);

    fn go(&mut self, motion: Motion, subject: &Subject);

    /// A notch of the wheel, or a key while the ladder has the others.
    fn scroll(&mut self, motion: Motion, subject: &Subject) {
        self.go(motion, subject);
    }

    /// The byte of the SIP that the operator has pointed at here.
    fn picked(&self) -> Option<usize> {
        None
    }

    /// The byte that they have pointed at in any pane.
    fn follow_pick(&mut self, _: Option<usize>, _: &Subject) {}

    /// Another message has been selected.
    fn rewind(&mut self) {}

    /// Keys of its own, which replace the ladder's while it is open.
    fn context(&self) -> Option<&'static Context> {
        None
    }

    /// It may ask for a command to be given, or say why it did nothing.
    fn act(&mut self, _: Action, _: &Subject) -> Option<Result<Command, String>> {
        None
    }

    fn hints(&self) -> Vec<Hint> {
        Vec::new()
    }

    /// A line is being typed in it, which gets every key.
    fn is_typing(&self) -> bool {
        false
    }

    fn key(&mut self, _: KeyEvent, _: &Keymap) {}

    fn paste(&mut self, _: &str) {}

    fn click(&mut self, _: Position, _: &Subject) {}

    fn wheel(&mut self, _: Position, motion: Motion, subject: &Subject) {
        self.scroll(motion, subject);
    }
}

pub struct Panes {
    panes: Vec<Box<dyn Pane>>,
    shown: usize,
    tabs: Vec<Rect>,
}

impl Default for Panes {
    fn default() -> Self {
        Self { panes: all(), shown: 0, tabs: Vec::new() }
    }
}

impl Panes {
    pub fn current(&self) -> &dyn Pane {
        &*self.panes[self.shown]
    }

    pub fn current_mut(&mut self) -> &mut dyn Pane {
        &mut *self.panes[self.shown]
    }

    pub fn show(&mut self, number: usize) {
        self.shown = number % self.panes.len();
    }

    pub fn turn(&mut self, forwards: bool) {
        self.show(self.shown + if forwards { 1 } else { self.panes.len() - 1 });
    }

    /// Shows the pane whose keys these are. False if they are no pane's.
    pub fn show_owner(&mut self, context: &Context) -> bool {
        let owner = self.panes.iter().position(|pane| pane.context() == Some(context));
        owner.inspect(|&number| self.shown = number).is_some()
    }

    pub fn contexts(&self) -> impl Iterator<Item = &'static Context> {
        self.panes.iter().filter_map(|pane| pane.context())
    }

    pub fn rewind(&mut self) {
        self.panes.iter_mut().for_each(|pane| pane.rewind());
    }

    /// Forgets all that the panes hold, for a journal whose entries have other numbers.
    pub fn renew(&mut self) {
        self.panes = all();
    }

    pub fn click(&mut self, position: Position, subject: &Subject) {
        match self.tabs.iter().position(|tab| tab.contains(position)) {
            Some(number) => self.shown = number,
            None => self.current_mut().click(position, subject),
        }
    }

    /// The tabs stand in the top line of `block`.
    pub fn draw(&mut self, frame: &mut Frame, area: Rect, block: Block, subject: &Subject, theme: &Theme) {
        let inner = block.inner(area);
        frame.render_widget(block, area);
        let (mut rest, _) = lines::split_top(Rect { x: area.x + 1, width: area.width.saturating_sub(2), ..area }, 1);
        let numbered = self.panes.iter().map(|pane| pane.title().len() + 4).sum::<usize>() <= rest.width.into();
        self.tabs.clear();
        for (at, pane) in self.panes.iter().enumerate() {
            let number = if numbered { format!(" {}", at + 1) } else { String::new() };
            let [of_number, of_title] = match at == self.shown {
                true => [theme.focus.reversed(); 2],
                false => [theme.dim, Style::reset()],
            };
            let tab = Line::from(vec![
                Span::styled(number, of_number),
                Span::styled(format!(" {} ", pane.title()), of_title),
            ]);
            let width = (tab.width() as u16).min(rest.width);
            let place = Rect { width, ..rest };
            frame.buffer_mut().set_style(place, Style::reset());
            frame.render_widget(tab, place);
            self.tabs.push(place);
            rest = Rect { x: rest.x + width, width: rest.width - width, ..rest };
        }
        let picked = self.panes.iter().find_map(|pane| pane.picked());
        self.current_mut().follow_pick(picked, subject);
        self.current_mut().draw(frame, inner, subject, theme);
    }
}
