//! Reading keys on a thread, and only when asked to, so that an outside editor gets all of its own.

use std::collections::VecDeque;
use std::sync::mpsc;
use std::time::Duration;
use std::{io, thread};

use crossterm::event::{self, Event, KeyCode, KeyEvent, KeyEventKind, KeyModifiers, MouseEventKind};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::Input;

/// The most events that are handled between two frames.
const BATCH: usize = 256;

pub struct Reader {
    ask: mpsc::Sender<()>,
    asked: bool,
    batches: UnboundedReceiver<Vec<Input>>,
    ready: VecDeque<Input>,
}

impl Reader {
    pub fn start() -> Self {
        // The first poll starts the watch for resizes, which must be there before the first frame.
        let _ = event::poll(Duration::ZERO);
        let (ask, asks) = mpsc::channel();
        let (give, batches) = unbounded_channel();
        thread::spawn(move || while asks.recv().is_ok() && read().is_ok_and(|batch| give.send(batch).is_ok()) {});
        Self { ask, asked: false, batches, ready: VecDeque::new() }
    }

    pub fn has_input(&self) -> bool {
        !self.ready.is_empty()
    }

    pub async fn next(&mut self) -> Input {
        if self.ready.is_empty() {
            self.asked = self.asked || self.ask.send(()).is_ok();
            self.ready.extend(self.batches.recv().await.into_iter().flatten());
            self.asked = false;
        }
        self.ready.pop_front().unwrap_or(Input::Stop)
    }
}

fn read() -> io::Result<Vec<Input>> {
    let mut batch = Vec::new();
    while batch.is_empty() || (batch.len() < BATCH && event::poll(Duration::ZERO)?) {
        match event::read()? {
            Event::Key(key) if key.kind == KeyEventKind::Release => {}
            // Escape and a quick next key arrive as one. Only the editor's word keys use alt.
            Event::Key(key @ KeyEvent { code: KeyCode::Char(c), .. })
                if key.modifiers == KeyModifiers::ALT && " q?:".contains(c) =>
            {
                batch.extend([KeyCode::Esc, key.code].map(|code| Input::Key(code.into())));
            }
            Event::Key(key) => batch.push(Input::Key(key)),
            Event::Mouse(mouse) if mouse.kind != MouseEventKind::Moved => batch.push(Input::Mouse(mouse)),
            Event::Paste(text) => batch.push(Input::Paste(text)),
            Event::Resize(..) => batch.push(Input::Redraw),
            Event::Mouse(_) | Event::FocusGained | Event::FocusLost => {}
        }
    }
    Ok(batch)
}
