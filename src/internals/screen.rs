//! Workloads for the screen.

use crossterm::event::KeyEvent;
use ratatui::Terminal;
use ratatui::backend::TestBackend;

use crate::tui::key::Key;
use crate::tui::settings::Settings;
use crate::tui::terminal::Input;
use crate::tui::{App, Reading, samples};

/// Opens a capture of about so many messages at 160x48 and presses the keys of `first`. The closure
/// presses the next of `keys`, going round, and draws. Keys are named as in a keymap.
pub fn press(messages: usize, first: &[&str], keys: &[&str]) -> impl FnMut() + use<> {
    let input = |name: &&str| Input::Key(name.parse::<Key>().expect("the benchmark names real keys").into());
    let mut app = App::new(Reading::from(samples::capture(messages.div_ceil(6))).into(), Settings::default());
    for key in [Input::Redraw].into_iter().chain(first.iter().map(input)) {
        app.input(key);
        while app.is_busy() {
            app.work();
        }
    }
    let Ok(mut terminal) = Terminal::new(TestBackend::new(160, 48));
    let mut keys = keys.iter().map(input).collect::<Vec<_>>().into_iter().cycle();
    // At worst a key comes just as a slice of work begins.
    move || {
        app.work();
        keys.next().into_iter().for_each(|key| app.input(key));
        app.work();
        let Ok(_) = terminal.draw(|frame| app.draw(frame));
    }
}

/// Searches all of such a capture for a word that only its last call has.
pub fn search(messages: usize) -> impl FnMut() {
    let calls = messages.div_ceil(6);
    let mut app = App::new(Reading::from(samples::capture(calls)).into(), Settings::default());
    move || {
        let key = |code| Input::Key(KeyEvent::from(code));
        let typed = Input::Paste(format!("user{}@", calls - 1));
        [key(crossterm::event::KeyCode::Char('/')), typed, key(crossterm::event::KeyCode::Enter)]
            .into_iter()
            .for_each(|input| app.input(input));
        while app.is_busy() {
            app.work();
        }
    }
}
