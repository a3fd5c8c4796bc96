//! Drawing into text, and pressing keys, for the tests of every pane.

use crossterm::event::KeyEvent;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;
use ratatui::{Frame, Terminal};

/// The smallest screen that is promised, and a roomy one.
pub const SIZES: [(u16, u16); 2] = [(80, 24), (160, 48)];

/// A key by its name in a keymap.
pub fn key(name: &str) -> KeyEvent {
    name.parse::<super::key::Key>().unwrap().into()
}

pub fn buffer((width, height): (u16, u16), draw: impl FnOnce(&mut Frame)) -> Buffer {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(draw).unwrap().buffer.clone()
}

/// What `draw` puts on a screen of this size, without styles.
pub fn picture(size: (u16, u16), draw: impl FnOnce(&mut Frame)) -> String {
    let buffer = buffer(size, draw);
    let rows = buffer.content.chunks(usize::from(size.0).max(1));
    rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned() + "\n").collect()
}
