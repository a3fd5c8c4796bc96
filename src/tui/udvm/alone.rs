//! The debugger as a whole screen: that of `sigladder debug`.

use crossterm::event::{KeyEvent, MouseButton, MouseEventKind};
use ratatui::Frame;
use ratatui::layout::Position;
use ratatui::text::Line;

use super::{Keys, Pane, Subject};
use crate::tui::action::{Action, Actions, Context, Global, Motion};
use crate::tui::help::Help;
use crate::tui::menu::{self, Field, Menu};
use crate::tui::settings::Settings;
use crate::tui::terminal::{self, Input, Terminal};
use crate::tui::{hints, lines};

const CONTEXTS: [&Context; 3] = [Keys::CONTEXT, Motion::CONTEXT, Global::CONTEXT];

enum Overlay {
    Help(Help),
    Palette(Menu<Action>),
}

struct Screen<'a> {
    title: &'a str,
    settings: &'a Settings,
    pane: Pane,
    overlay: Option<Overlay>,
}

/// `instead` is the command that does the job without a terminal.
pub fn run_alone(title: &str, subject: Subject, settings: &Settings, instead: &str) -> Result<(), String> {
    let mut screen = Screen { title, settings, pane: Pane::default(), overlay: None };
    screen.pane.show(Ok(subject));
    terminal::block_on(async {
        let mut terminal = Terminal::open(settings, instead)?;
        loop {
            if !terminal.has_input() {
                terminal.draw(&settings.theme, |frame| screen.draw(frame));
            }
            match screen.take(terminal.next().await) {
                Some(Global::Quit) => return Ok(()),
                Some(Global::Suspend) => terminal.suspend(),
                Some(Global::Redraw) => terminal.clear(),
                _ => {}
            }
        }
    })
}

impl Screen<'_> {
    /// Gives what is left for the terminal to do.
    fn take(&mut self, input: Input) -> Option<Global> {
        match (input, &mut self.overlay) {
            (Input::Stop, _) => return Some(Global::Quit),
            (Input::Key(key), _) => return self.key(key).and_then(|action| self.act(action)),
            (Input::Paste(text), Some(Overlay::Palette(menu))) => menu.paste(&text),
            (Input::Paste(text), None) => self.pane.paste(&text),
            (Input::Mouse(mouse), None) => {
                let position = Position::new(mouse.column, mouse.row);
                match mouse.kind {
                    MouseEventKind::Down(MouseButton::Left) => self.pane.click(position),
                    MouseEventKind::ScrollUp => self.pane.wheel(position, Motion::Up),
                    MouseEventKind::ScrollDown => self.pane.wheel(position, Motion::Down),
                    _ => {}
                }
            }
            _ => {}
        }
        None
    }

    /// Gives the key's action, unless it was typed into something.
    fn key(&mut self, key: KeyEvent) -> Option<Action> {
        let keymap = &self.settings.keymap;
        match (&mut self.overlay, keymap.find(key)) {
            (Some(Overlay::Palette(menu)), Some(field @ (Field::Accept | Field::Cancel))) => {
                let chosen = menu.chosen().copied().filter(|_| field == Field::Accept);
                self.overlay = None;
                return chosen;
            }
            (Some(Overlay::Palette(menu)), Some(Field::Previous)) => menu.go(Motion::Up),
            (Some(Overlay::Palette(menu)), Some(Field::Next)) => menu.go(Motion::Down),
            (Some(Overlay::Palette(menu)), None) => menu.key(key),
            _ if self.pane.typing() => self.pane.key(key, keymap),
            _ => return keymap.lookup(&CONTEXTS, key),
        }
        None
    }

    fn act(&mut self, action: Action) -> Option<Global> {
        match (&mut self.overlay, action.of(), action.of()) {
            (Some(_), Some(Global::Back | Global::Help), _) => self.overlay = None,
            (_, Some(Global::Help), _) => self.overlay = Some(Overlay::Help(Help::new(CONTEXTS.to_vec()))),
            (_, Some(Global::Palette), _) => {
                let actions = menu::actions_of(&[Keys::CONTEXT, Global::CONTEXT], &self.settings.keymap);
                self.overlay = Some(Overlay::Palette(Menu::new("Commands", actions)));
            }
            (_, Some(global), _) => return Some(global),
            (Some(Overlay::Help(help)), _, Some(motion)) => help.go(motion),
            (Some(_), ..) => {}
            (None, ..) => _ = self.pane.act(action),
        }
        None
    }

    fn draw(&mut self, frame: &mut Frame) {
        let Settings { keymap, theme, .. } = self.settings;
        let (top, rest) = lines::split_top(frame.area(), 1);
        let (body, bottom) = lines::split_bottom(rest, 1);
        lines::draw(frame, top, vec![Line::from(lines::span(lines::cut(self.title, top.width.into()), theme.heading))]);
        let always = [Global::Help, Global::Quit].map(|global| hints::hint(global.action()));
        let (keys, always) = match &mut self.overlay {
            Some(Overlay::Help(help)) => {
                help.draw(frame, body, keymap, theme);
                (vec![hints::hint(Global::Back.action())], &always[1..])
            }
            Some(Overlay::Palette(menu)) => {
                self.pane.draw(frame, body, theme, true);
                menu.draw(frame, body, theme);
                (hints::of(Field::CONTEXT), &[][..])
            }
            None => {
                self.pane.draw(frame, body, theme, true);
                (self.pane.hints(), if self.pane.typing() { &[][..] } else { &always[..] })
            }
        };
        lines::draw(frame, bottom, vec![hints::line(&keys, always, bottom.width, keymap, theme)]);
    }
}
