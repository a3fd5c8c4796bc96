//! The UDVM pane: one SigComp message in a debugger that also runs backwards.

mod alone;
mod code;
mod cursors;
mod data;
mod follow;
mod keys;
mod layout;
#[cfg(test)]
pub mod samples;
mod session;
mod shading;
mod state;
mod subject;
#[cfg(test)]
mod tests;
mod view;

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::{Position, Rect};

pub use self::alone::run_alone;
pub use self::keys::Keys;
use self::session::Session;
pub use self::shading::Shading;
use self::subject::NOT_COMPRESSED;
pub use self::subject::Subject;
use super::action::{Action, Actions, Motion};
use super::hints::{self, Hint};
use super::keymap::Keymap;
use super::lines;
use super::menu::Field;
use super::theme::Theme;
use crate::journal::{EntryId, Journal, Message};
use crate::sigcomp::debug::Breakpoint;

#[derive(Default)]
pub struct Pane {
    session: Option<Box<Session>>,
    /// Why there is no session.
    absence: String,
    /// The breakpoints of the last session, while there is none.
    kept: Vec<Breakpoint>,
}

impl Pane {
    /// A NACK shows the message that it refuses, at its program counter.
    pub fn show_entry(&mut self, journal: &Journal, entry: Option<EntryId>) {
        self.show(Subject::of_entry(journal, entry));
    }

    /// A message that has not been sent.
    pub fn show_draft(&mut self, journal: &Journal, draft: &Message) {
        self.show(Subject::of_message(journal, None, draft).ok_or_else(|| NOT_COMPRESSED.to_owned()));
    }

    /// Keeps its place if the subject is the same, and its breakpoints in any case.
    pub fn show(&mut self, subject: Result<Subject, String>) {
        if self.session.as_ref().is_some_and(|session| subject.as_ref() == Ok(&session.subject)) {
            return;
        }
        let old = self.session.take();
        let parts = old.as_ref().map(|old| old.parts);
        self.kept = old.map_or_else(|| std::mem::take(&mut self.kept), |old| old.debugger.breakpoints);
        match subject {
            Ok(subject) => {
                let mut session = Box::new(Session::new(subject));
                session.debugger.breakpoints = std::mem::take(&mut self.kept);
                session.parts = parts.unwrap_or(session.parts);
                self.session = Some(session);
            }
            Err(absence) => self.absence = absence,
        }
    }

    /// False if the action is not one of [`Keys`] or [`Motion`].
    pub fn act(&mut self, action: Action) -> bool {
        match (&mut self.session, action.of(), action.of()) {
            (Some(session), Some(keys), _) => session.act(keys),
            (Some(session), _, Some(motion)) => session.go(motion),
            (_, keys, motion) => return keys.is_some() || motion.is_some(),
        }
        true
    }

    /// Whether a line is being typed, so that every key belongs to [`Self::key`].
    pub fn typing(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.prompt.is_some())
    }

    pub fn key(&mut self, key: KeyEvent, keymap: &Keymap) {
        if let Some(session) = &mut self.session {
            session.type_key(key, keymap.find(key));
        }
    }

    pub fn paste(&mut self, text: &str) {
        if let Some((_, field)) = self.session.as_mut().and_then(|session| session.prompt.as_mut()) {
            field.paste(text);
        }
    }

    pub fn click(&mut self, position: Position) {
        if let Some(session) = &mut self.session {
            session.click(position);
        }
    }

    pub fn wheel(&mut self, position: Position, motion: Motion) {
        if let Some(session) = &mut self.session
            && session.focus_at(position)
        {
            session.go(motion);
        }
    }

    /// Goes to the OUTPUT that gave a byte of the decompressed message.
    pub fn trace_output(&mut self, offset: usize) {
        if let Some(session) = &mut self.session {
            session.trace_output(offset);
        }
    }

    pub fn hints(&self) -> Vec<Hint> {
        match &self.session {
            _ if self.typing() => hints::of(Field::CONTEXT),
            Some(session) if session.debugger.is_loaded() => session.hints(),
            _ => Vec::new(),
        }
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, focused: bool) {
        match &mut self.session {
            Some(session) => session.draw(frame, area, theme, focused),
            None => lines::draw(frame, area, lines::sentence(&self.absence, theme.dim, area.width)),
        }
    }
}
