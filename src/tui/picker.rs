//! The first screen: a procedure, free play, or the last journal.

use std::net::SocketAddr;
use std::path::PathBuf;

use crossterm::event::{MouseButton, MouseEventKind};
use ratatui::Frame;
use ratatui::layout::{Constraint, Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::action::{Action, Actions, Context, Global, Motion};
use super::help::Help;
use super::hints;
use super::keys::Pick;
use super::lines::{self, sentence, span};
use super::menu::Choice;
use super::scroll::List;
use super::settings::Settings;
use super::terminal::{Input, Terminal};
use crate::scenario::Scenario;

const CONTEXTS: &[&Context] = &[Pick::CONTEXT, Motion::CONTEXT, Global::CONTEXT];

/// The lines above the list, and the most below it.
const HEAD: usize = 3;
const FOOT: usize = 4;
const MAX_WIDTH: u16 = 110;

const LAST: &str = "last journal";
/// What is in view on any screen, in order. The other procedures follow by name.
const FIRST: [&str; 5] = ["register", "ue-rg-b-1-dip", "ue-sc-b-1-aka", "free-play", LAST];

pub enum Start {
    Scenario(Box<Scenario>),
    Journal(PathBuf),
}

pub struct Picker {
    /// Where an outside phone is awaited.
    listen: Option<SocketAddr>,
    choices: Vec<Choice<Start>>,
    list: List,
    rows: Rect,
    help: Option<Help>,
    /// Why the last choice could not start.
    refusal: Option<String>,
}

impl Picker {
    pub fn new(mut scenarios: Vec<Scenario>, last_journal: Option<PathBuf>, listen: Option<SocketAddr>) -> Self {
        scenarios.push(Scenario::free_play());
        let choice = |scenario: Scenario| {
            Choice::new(scenario.name.clone(), scenario.title.clone(), Start::Scenario(Box::new(scenario)))
        };
        let last = last_journal.map(|path| Choice::new(LAST, "Look again at the last session", Start::Journal(path)));
        let mut choices: Vec<_> = scenarios.into_iter().map(choice).chain(last).collect();
        choices.sort_by_key(|choice| FIRST.iter().position(|name| *name == choice.name).unwrap_or(FIRST.len()));
        Self { listen, choices, list: List::default(), rows: Rect::ZERO, help: None, refusal: None }
    }

    /// Gives what `start` makes of the choice, or nothing if the operator quits.
    pub async fn run<T>(
        &mut self,
        terminal: &mut Terminal,
        settings: &Settings,
        start: impl Fn(&Start) -> Result<T, String>,
    ) -> Option<T> {
        loop {
            terminal.draw(&settings.theme, |frame| self.draw(frame, settings));
            let action = match terminal.next().await {
                Input::Stop => return None,
                Input::Key(key) => settings.keymap.lookup(CONTEXTS, key),
                Input::Mouse(mouse) => self.mouse(mouse.kind, Position::new(mouse.column, mouse.row)),
                Input::Paste(_) | Input::Redraw => None,
            };
            let Some(action) = action else { continue };
            self.refusal = None;
            match (&mut self.help, action.of(), action.of()) {
                (.., Some(Global::Quit)) => return None,
                (Some(help), Some(motion), _) => help.go(motion),
                (Some(_), ..) => self.help = None,
                (None, Some(motion), _) => self.list.go(motion, self.choices.len()),
                (.., Some(Global::Help | Global::Palette)) => self.help = Some(Help::new(CONTEXTS.to_vec())),
                (.., Some(Global::Suspend)) => terminal.suspend(),
                (.., Some(Global::Redraw | Global::Back)) => terminal.clear(),
                (.., None) => match start(&self.choices[self.list.selected].value) {
                    Ok(started) => return Some(started),
                    Err(cause) => self.refusal = Some(cause),
                },
            }
        }
    }

    /// A click selects, and a second one starts.
    fn mouse(&mut self, kind: MouseEventKind, position: Position) -> Option<Action> {
        let before = self.list.selected;
        match kind {
            MouseEventKind::ScrollUp => Some(Motion::Up.action()),
            MouseEventKind::ScrollDown => Some(Motion::Down.action()),
            MouseEventKind::Down(MouseButton::Left) if self.rows.contains(position) => {
                (self.list.click(position.y - self.rows.y) && self.list.selected == before)
                    .then(|| Pick::Start.action())
            }
            _ => None,
        }
    }

    pub fn draw(&mut self, frame: &mut Frame, settings: &Settings) {
        let Settings { keymap, theme, .. } = settings;
        let (body, bottom) = lines::split_bottom(frame.area(), 1);
        let own = [hints::hint(Pick::Start.action()), (Motion::Down.action(), "next".to_owned())];
        let always = [Global::Help, Global::Quit].map(|action| hints::hint(action.action()));
        frame.buffer_mut().set_style(bottom, theme.bar());
        lines::draw(frame, bottom, vec![hints::line(&own, &always, bottom.width, keymap, theme)]);
        if let Some(help) = &mut self.help {
            return help.draw(frame, body, keymap, theme);
        }
        let height = u16::try_from(HEAD + self.choices.len() + FOOT + 2).unwrap_or(u16::MAX);
        let area = body.centered(Constraint::Length(MAX_WIDTH), Constraint::Length(height));
        let (head, rest) = lines::split_top(area, HEAD);
        let (list, foot) = lines::split_bottom(rest, FOOT);
        let block = theme.block("Choose a procedure", true);
        self.rows = block.inner(list);
        let window = self.list.window(self.choices.len(), self.rows.height);
        let below = Some(self.choices.len() - window.end).filter(|&below| below > 0);
        let more = below.map(|below| Line::styled(format!(" ↓{below} "), theme.dim)).unwrap_or_default();
        frame.render_widget(block.title_bottom(more.right_aligned()), list);
        let name = Line::from_iter([
            span(" sigladder", theme.focus),
            span("  ◀── SIP and SigComp, one message at a time ──▶", theme.dim),
        ]);
        lines::draw(
            frame,
            head,
            vec![name, Line::raw(" You are the P-CSCF of an IMS phone. Each message waits for your key.")],
        );
        let longest = self.choices.iter().map(|choice| choice.name.width()).max().unwrap_or(0);
        let name_width = longest.min(usize::from(self.rows.width) / 2);
        let line = |at: usize| {
            let Choice { name, about, .. } = &self.choices[at];
            let name = format!(" {}  ", lines::cell(name, name_width));
            let about = lines::cut(about, usize::from(self.rows.width).saturating_sub(name.width() + 1));
            let spans = [span(name, theme.heading), span(about, Style::new())];
            lines::row(Line::from_iter(spans), at == self.list.selected, self.rows.width, theme)
        };
        lines::draw(frame, self.rows, window.map(line).collect());
        let foot = Rect { x: foot.x + 1, width: foot.width.saturating_sub(2), ..foot };
        let about = match &self.choices[self.list.selected].value {
            Start::Scenario(scenario) => scenario.description.split_whitespace().collect::<Vec<_>>().join(" "),
            Start::Journal(path) => path.display().to_string(),
        };
        let phone = match self.listen {
            Some(address) => format!("A phone will be awaited on {address}."),
            None => "The built-in phone plays the UE. For a real one, give --listen ADDR:PORT.".to_owned(),
        };
        let (words, last) = lines::split_bottom(foot, 1);
        let (text, style) = self.refusal.as_ref().map_or((&about, Style::new()), |refusal| (refusal, theme.failure));
        lines::draw(frame, words, sentence(text, style, foot.width));
        lines::draw(frame, last, sentence(phone, theme.dim, foot.width));
    }
}
