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
pub struct Udvm(udvm::Pane);

impl Udvm {
    fn on(&mut self, subject: &Subject) -> &mut udvm::Pane {
        match (subject.entry, subject.message.and_then(|message| message.sigcomp.as_ref())) {
            (None, Some(draft)) => self.0.show_draft(subject.journal, draft),
            (entry, _) => self.0.show_entry(subject.journal, entry),
        }
        &mut self.0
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

    fn context(&self) -> Option<&'static Context> {
        Some(udvm::Keys::CONTEXT)
    }

    fn act(&mut self, action: Action, subject: &Subject) -> Option<Result<Command, String>> {
        self.on(subject).act(action);
        None
    }

    fn hints(&self) -> Vec<Hint> {
        self.0.hints()
    }

    fn is_typing(&self) -> bool {
        self.0.typing()
    }

    fn key(&mut self, key: KeyEvent, keymap: &Keymap) {
        self.0.key(key, keymap);
    }

    fn paste(&mut self, text: &str) {
        self.0.paste(text);
    }

    fn click(&mut self, position: Position) {
        self.0.click(position);
    }

    fn wheel(&mut self, position: Position, motion: Motion, _: &Subject) {
        self.0.wheel(position, motion);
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

    fn click(&mut self, position: Position) {
        self.0.click(position);
    }
}
