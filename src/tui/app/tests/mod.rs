//! Keys are pressed on the real application, and its screen is read.

mod files;
mod services;
mod sessions;

use crossterm::event::{KeyModifiers, MouseButton, MouseEvent, MouseEventKind};

use super::App;
use crate::tui::action::{self, Motion};
use crate::tui::settings::Settings;
use crate::tui::source::Source;
use crate::tui::terminal::Input;
use crate::tui::testing::{SIZES, key, picture};

struct Screen {
    app: App,
    size: (u16, u16),
}

impl Screen {
    fn new(source: impl Into<Source>) -> Self {
        Self { app: App::new(source.into(), Settings::default()), size: SIZES[0] }
    }

    fn give(&mut self, input: Input) -> &mut Self {
        self.text();
        self.app.input(input);
        self
    }

    /// Keys by their names, with spaces between them.
    fn press(&mut self, names: &str) -> &mut Self {
        names.split(' ').fold(self, |screen, name| screen.give(Input::Key(key(name))))
    }

    fn write(&mut self, text: &str) -> &mut Self {
        text.chars().fold(self, |screen, c| screen.give(Input::Key(key(&c.to_string()))))
    }

    fn mouse(&mut self, kind: MouseEventKind, column: u16, row: u16) -> &mut Self {
        self.give(Input::Mouse(MouseEvent { kind, column, row, modifiers: KeyModifiers::NONE }))
    }

    fn click(&mut self, column: u16, row: u16) -> &mut Self {
        self.mouse(MouseEventKind::Down(MouseButton::Left), column, row)
    }

    fn text(&mut self) -> String {
        while self.app.is_busy() {
            self.app.work();
        }
        picture(self.size, |frame| {
            self.app.draw(frame);
            self.app.settings.theme.finish(frame.buffer_mut());
        })
    }

    #[track_caller]
    fn shows(&mut self, words: &str) -> &mut Self {
        let text = self.text();
        assert!(text.contains(words), "no {words:?} in\n{text}");
        self
    }

    #[track_caller]
    fn lacks(&mut self, words: &str) -> &mut Self {
        let text = self.text();
        assert!(!text.contains(words), "{words:?} in\n{text}");
        self
    }

    /// Checks the ladder's selected line.
    #[track_caller]
    fn is_on(&mut self, words: &str) -> &mut Self {
        let text = self.text();
        assert!(text.lines().any(|line| line.starts_with('▶') && line.contains(words)), "not on {words:?} in\n{text}");
        self
    }

    /// The screen at both sizes.
    fn pictures(&mut self) -> String {
        let mut at = |size| {
            self.size = size;
            self.text()
        };
        let [wide, narrow] = [at(SIZES[1]), at(SIZES[0])];
        narrow + "\n" + &wide
    }

    /// Presses keys of the keymap at random, on a screen of any size.
    fn monkey(&mut self, seed: u64, presses: usize) {
        let mut state = seed;
        let mut below = |end: usize| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            (state >> 33) as usize % end
        };
        let keymap = self.app.settings.keymap.clone();
        let all = || action::contexts().into_iter().flat_map(|context| context.all());
        // These would write files, or to the clipboard.
        let outside = ["save", "report", "copy", "paste", "commands"];
        let barred: Vec<String> = (all().filter(|action| outside.iter().any(|name| action.info().name.contains(name))))
            .flat_map(|action| keymap.keys(action))
            .collect();
        let keys: Vec<String> =
            all().flat_map(|action| keymap.keys(action)).filter(|key| !barred.contains(key)).collect();
        for _ in 0..presses {
            self.size = [(80, 24), (40, 10), (131, 11), (1, 1), (57, 13)][below(5)];
            match below(12) {
                0 => self.click(below(131) as u16, below(24) as u16),
                1 => self.mouse(MouseEventKind::ScrollDown, below(131) as u16, below(24) as u16),
                2 => self.press(&keymap.key(Motion::Down)),
                _ => self.press(&keys[below(keys.len())]),
            };
        }
    }
}
