//! The UDVM debugger and the compartments, as panes that follow the ladder.

use crossterm::event::KeyEvent;
use ratatui::Frame;
use ratatui::layout::{Position, Rect};

use super::{Pane, Subject};
use crate::journal::Command;
use crate::tui::action::{Action, Actions, Context, Motion};
use crate::tui::hints::Hint;
use crate::tui::keymap::Keymap;
use crate::tui::theme::Theme;
use crate::tui::{compartments, udvm};

#[derive(Default)]
pub struct Udvm {
    pane: udvm::Pane,
    /// The picked byte that it has been taken to.
    traced: Option<usize>,
}

impl Udvm {
    fn on(&mut self, subject: &Subject) -> &mut udvm::Pane {
        match (subject.entry, subject.message) {
            (None, Some(draft)) => self.pane.show_draft(subject.journal, draft),
            (entry, _) => self.pane.show_entry(subject.journal, entry),
        }
        &mut self.pane
    }
}

impl Pane for Udvm {
    fn title(&self) -> &'static str {
        "UDVM"
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        self.on(subject).draw(frame, area, theme, subject.focused);
    }

    fn go(&mut self, motion: Motion, subject: &Subject) {
        self.act(motion.action(), subject);
    }

    fn follow_pick(&mut self, picked: Option<usize>, subject: &Subject) {
        let before = std::mem::replace(&mut self.traced, picked);
        if let Some(offset) = picked.filter(|_| picked != before) {
            self.on(subject).trace_output(offset);
        }
    }

    fn context(&self) -> Option<&'static Context> {
        Some(udvm::Keys::CONTEXT)
    }

    fn act(&mut self, action: Action, subject: &Subject) -> Option<Result<Command, String>> {
        self.on(subject).act(action);
        None
    }

    fn hints(&self) -> Vec<Hint> {
        self.pane.hints()
    }

    fn is_typing(&self) -> bool {
        self.pane.typing()
    }

    fn key(&mut self, key: KeyEvent, keymap: &Keymap) {
        self.pane.key(key, keymap);
    }

    fn paste(&mut self, text: &str) {
        self.pane.paste(text);
    }

    fn click(&mut self, position: Position, _: &Subject) {
        self.pane.click(position);
    }

    fn wheel(&mut self, position: Position, motion: Motion, _: &Subject) {
        self.pane.wheel(position, motion);
    }
}

#[derive(Default)]
pub struct Compartments(compartments::Pane);

impl Pane for Compartments {
    fn title(&self) -> &'static str {
        "Compartments"
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        self.0.draw(frame, area, theme, subject.journal, subject.entry);
    }

    fn go(&mut self, motion: Motion, subject: &Subject) {
        self.act(motion.action(), subject);
    }

    fn context(&self) -> Option<&'static Context> {
        Some(compartments::Keys::CONTEXT)
    }

    fn act(&mut self, action: Action, subject: &Subject) -> Option<Result<Command, String>> {
        self.0.act(action, subject.journal, subject.entry)
    }

    fn hints(&self) -> Vec<Hint> {
        self.0.hints()
    }

    fn click(&mut self, position: Position, _: &Subject) {
        self.0.click(position);
    }
}
