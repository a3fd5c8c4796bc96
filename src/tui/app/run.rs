//! The loop that joins the screen to a terminal. It sleeps until there is something to do.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::{App, Overlay, TerminalTask};
use crate::tui::source::Source;
use crate::tui::terminal::Terminal;

/// What arrives is drawn at most this often, so that a flood leaves time for the keys.
const FRAME: Duration = Duration::from_millis(40);

impl App {
    /// Runs until the operator quits, and gives back what was on the screen.
    pub async fn run(mut self, terminal: &mut Terminal) -> Source {
        let theme = self.settings.theme.clone();
        let (mut drawn, mut due) = (Instant::now(), Some(Instant::now()));
        loop {
            self.work();
            if due.is_some_and(|due| due <= Instant::now()) && !terminal.has_input() {
                terminal.draw(&theme, |frame| self.draw(frame));
                drawn = Instant::now();
                due =
                    if self.is_busy() { Some(drawn + FRAME) } else { self.source.next_tick().map(|tick| drawn + tick) };
            }
            let (busy, soon) = (self.is_busy(), due.map_or(drawn + FRAME, |due| due.min(drawn + FRAME)));
            tokio::select! {
                biased;
                input = terminal.next() => {
                    self.input(input);
                    due = Some(drawn);
                }
                () = self.source.changed() => due = Some(soon),
                () = tokio::task::yield_now(), if busy => due = Some(soon),
                () = sleep_until(due.unwrap_or(drawn)), if due.is_some() => {}
            }
            match self.effect.take() {
                Some(TerminalTask::Quit) => return self.source,
                Some(TerminalTask::Suspend) => terminal.suspend(),
                Some(TerminalTask::Redraw) => terminal.clear(),
                Some(TerminalTask::ExternalEditor) => self.edit_outside(terminal).await,
                None => {}
            }
        }
    }

    /// The session goes on meanwhile, so that the phone's retransmissions are absorbed.
    async fn edit_outside(&mut self, terminal: &mut Terminal) {
        let Some(Overlay::Editor(editor)) = &mut self.overlay else { return };
        let text = editor.text();
        let mut editing = std::pin::pin!(terminal.edit(&text, ".sip"));
        let edited = loop {
            tokio::select! {
                edited = &mut editing => break edited,
                () = self.source.changed() => {}
            }
        };
        // Editors end a file with a line end, which would become part of a body that had none.
        let trimmed = |edited: &str| {
            editor.set_text(edited.strip_suffix('\n').filter(|_| !text.ends_with('\n')).unwrap_or(edited))
        };
        let done = edited.as_deref().map(trimmed).map(|()| None).map_err(String::clone);
        self.tell(done);
    }
}
