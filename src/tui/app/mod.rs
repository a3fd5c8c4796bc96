//! The main screen: a ladder, the panes, and whatever is open over them.
//!
//! `input` routes each key to `operate` (being the network), `browse` (reading) or `export`.
//! `draw` and `bars` put it on the screen, and `run` joins it to a terminal.

mod bars;
mod browse;
mod draw;
mod export;
mod input;
mod judging;
mod operate;
mod run;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use ratatui::layout::Rect;

use self::export::Export;
use super::action::{Action, Actions, Context, Global, Motion};
use super::calls::Calls;
use super::clipboard::Clipboard;
use super::diagnosis::Diagnosis;
use super::diff::Diff;
use super::editor::Editor;
use super::help::Help;
use super::keys::{Operate, Switch, View};
use super::ladder::Ladder;
use super::menu::Menu;
use super::panes::Panes;
use super::settings::Settings;
use super::source::Source;
use super::text_editor::TextEditor;
use super::workbench::Workbench;
use crate::journal::{Command, Compress, EntryId};

pub struct App {
    settings: Settings,
    source: Source,
    ladder: Ladder,
    calls: Calls,
    diagnosis: Diagnosis,
    /// Until the first key, a capture's summary stands under the ladder.
    is_untouched: bool,
    panes: Panes,
    /// The pane has the whole screen and the keys.
    open: bool,
    overlay: Option<Overlay>,
    /// These two go over an overlay too.
    help: Option<Help>,
    question: Option<(String, Deed)>,
    /// What the last key did, or why it did nothing.
    notice: Option<Result<String, String>>,
    effect: Option<TerminalTask>,
    clipboard: Clipboard,
    /// How many entries there were when the session was last saved as a scenario or a journal.
    saved: Option<usize>,
    /// The entry or the step that the panes were last drawn for.
    shown: (Option<EntryId>, Option<String>),
    ladder_area: Rect,
    pane_area: Rect,
}

enum Overlay {
    Menu(Menu<Deed>),
    Line(Purpose, TextEditor),
    Calls,
    Summary,
    Diff(Diff),
    Editor(Box<Editor>),
    /// With the step that it is for.
    Workbench(String, Box<Workbench>),
}

/// What a line is being typed for.
#[derive(Clone, Copy)]
enum Purpose {
    /// From this row.
    Search(usize),
    Hold,
    Filter,
    File(Export),
    Sms,
}

/// What is done when a choice is taken, or a question is answered with yes.
#[derive(Clone)]
enum Deed {
    Act(Action),
    Command(Command),
    Compress(Compress),
    /// A default message, whose dialog may still have to be chosen.
    New(String),
    /// By the shipped procedure of this name, or by none.
    Judge(Option<String>),
    Revert(String),
    Rewind(EntryId),
    Withhold(String),
    Write(Export, PathBuf),
    Discard,
    Quit,
}

/// What only the terminal can do.
#[derive(Debug, PartialEq, Eq)]
enum TerminalTask {
    Quit,
    Suspend,
    Redraw,
    ExternalEditor,
}

/// What an action has to say: nothing, what it did, or why it could not.
type Done = Result<Option<String>, String>;

impl App {
    pub fn new(source: Source, settings: Settings) -> Self {
        Self {
            ladder: Ladder::new(source.journal(), source.is_live()),
            settings,
            source,
            calls: Calls::default(),
            diagnosis: Diagnosis::default(),
            is_untouched: true,
            panes: Panes::default(),
            open: false,
            overlay: None,
            help: None,
            question: None,
            notice: None,
            effect: None,
            clipboard: Clipboard::default(),
            saved: None,
            shown: (None, None),
            ladder_area: Rect::ZERO,
            pane_area: Rect::ZERO,
        }
    }

    /// Whether there is sorting or searching still to do.
    pub fn is_busy(&self) -> bool {
        let journal = self.source.journal();
        self.ladder.is_busy(journal) || (self.lists_calls() && self.calls.is_busy(journal))
    }

    /// Does a slice of it.
    pub fn work(&mut self) {
        self.ladder.work(self.source.journal());
        self.source.shelve(self.ladder.entries_met());
        self.hunt();
        if self.lists_calls() {
            self.calls.work(self.source.journal());
        }
    }

    /// Whether an open pane's keys have replaced the ladder's.
    fn has_own_keys(&self) -> bool {
        self.open && self.panes.current().context().is_some()
    }

    fn lists_calls(&self) -> bool {
        matches!(self.overlay, Some(Overlay::Calls))
    }

    /// The contexts whose keys work now, unless text is being typed.
    fn contexts(&self) -> Vec<&'static Context> {
        let own = match (&self.overlay, self.panes.current().context().filter(|_| self.open)) {
            (None, Some(pane)) => vec![pane],
            _ if self.source.is_live() => vec![Operate::CONTEXT, View::CONTEXT],
            _ => vec![View::CONTEXT],
        };
        [&own[..], &[Switch::CONTEXT, Global::CONTEXT, Motion::CONTEXT]].concat()
    }

    fn tell(&mut self, done: Done) {
        self.notice = done.transpose().or(self.notice.take());
    }

    fn show(&mut self, overlay: Overlay) -> Done {
        self.overlay = Some(overlay);
        Ok(None)
    }

    fn ask(&mut self, question: String, deed: Deed) -> Done {
        self.question = Some((question, deed));
        Ok(None)
    }
}
