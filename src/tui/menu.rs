//! A box of choices that narrows as its name is typed: the palette, and every other short list.

use std::cmp::Reverse;

use crossterm::event::KeyEvent;
use nucleo_matcher::pattern::{AtomKind, CaseMatching, Normalization, Pattern};
use nucleo_matcher::{Config, Matcher, Utf32String};
use ratatui::Frame;
use ratatui::layout::{Constraint, Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use ratatui::widgets::Clear;

use super::action::{Action, Context, Motion, actions};
use super::keymap::Keymap;
use super::lines;
use super::scroll::List;
use super::text_editor::TextEditor;
use super::theme::Theme;
use crate::base::order::Order as _;

actions! {
    pub enum Field in "field", "A list of choices, or a line being typed" {
        Accept = "accept", "accept", "Take the choice, or what was typed";
        Cancel = "cancel", "cancel", "Close it";
        Previous = "previous", "", "The choice or match above";
        Next = "next", "", "The choice or match below";
    }
}

pub struct Choice<T> {
    pub name: String,
    pub about: String,
    pub key: String,
    pub value: T,
}

impl<T> Choice<T> {
    pub fn new(name: impl Into<String>, about: impl Into<String>, value: T) -> Self {
        Self { name: name.into(), about: about.into(), key: String::new(), value }
    }
}

pub struct Menu<T> {
    title: String,
    choices: Vec<Choice<T>>,
    /// The choices that match, best first.
    matching: Vec<usize>,
    typed: TextEditor,
    list: List,
    rows: Rect,
}

/// Every action of these contexts, to be found by name.
pub fn actions_of(contexts: &[&'static Context], keymap: &Keymap) -> impl Iterator<Item = Choice<Action>> {
    contexts.iter().flat_map(|context| context.all()).map(|action| Choice {
        key: keymap.keys(action).into_iter().next().unwrap_or_default(),
        ..Choice::new(action.info().name, action.info().help, action)
    })
}

impl<T> Menu<T> {
    pub fn new(title: &str, choices: impl IntoIterator<Item = Choice<T>>) -> Self {
        let choices: Vec<_> = choices.into_iter().collect();
        let (matching, typed) = ((0..choices.len()).collect(), TextEditor::line(""));
        Self { title: title.to_owned(), choices, matching, typed, list: List::default(), rows: Rect::ZERO }
    }

    pub fn chosen(&self) -> Option<&T> {
        Some(&self.choices[*self.matching.get(self.list.selected)?].value)
    }

    pub fn go(&mut self, motion: Motion) {
        self.list.go(motion, self.matching.len());
    }

    /// True if a choice is there.
    pub fn click(&mut self, position: Position) -> bool {
        self.rows.contains(position) && self.list.click(position.y - self.rows.y)
    }

    pub fn key(&mut self, key: KeyEvent) {
        if self.typed.key(key) {
            self.narrow();
        }
    }

    pub fn paste(&mut self, text: &str) {
        self.typed.paste(text);
        self.narrow();
    }

    /// The exact name comes first, then names that match loosely, then descriptions with the words.
    fn narrow(&mut self) {
        let typed = self.typed.text();
        let mut matcher = Matcher::new(Config::DEFAULT);
        let mut score = |text: &str, kind| {
            let pattern = Pattern::new(&typed, CaseMatching::Ignore, Normalization::Smart, kind);
            pattern.score(Utf32String::from(text).slice(..), &mut matcher)
        };
        let mut ranked: Vec<_> = (self.choices.iter().enumerate())
            .map(|(index, choice)| {
                let exact = [&choice.name, &choice.about].iter().any(|text| text.eq_ignore_ascii_case(typed.trim()));
                (
                    Reverse((exact, score(&choice.name, AtomKind::Fuzzy), score(&choice.about, AtomKind::Substring))),
                    index,
                )
            })
            .filter(|(Reverse((_, name, about)), _)| name.or(*about).is_some())
            .collect();
        ranked.order();
        self.matching = ranked.into_iter().map(|(_, index)| index).collect();
        self.list = List::default();
    }

    pub fn draw(&mut self, frame: &mut Frame, over: Rect, theme: &Theme) {
        let height = self.choices.len().clamp(1, 24) as u16 + 3;
        let inner = dialog(frame, over, &self.title, height, theme);
        let (field, rows) = lines::split_top(inner, 1);
        draw_field(frame, field, "> ", &mut self.typed, theme);
        self.rows = rows;
        let widest = |of: fn(&Choice<T>) -> &String| self.choices.iter().map(|c| of(c).len()).max().unwrap_or(0);
        let (name, key) = (widest(|choice| &choice.name).min(32) + 2, widest(|choice| &choice.key));
        let about = usize::from(rows.width).saturating_sub(name + key + 2);
        let window = self.list.window(self.matching.len(), rows.height);
        let line = |at: usize| {
            let choice = &self.choices[self.matching[at]];
            let spans = vec![
                lines::span(lines::cell(&choice.name, name - 1) + " ", theme.heading),
                lines::span(lines::cell(&choice.about, about), Style::new()),
                lines::span(format!(" {:>key$}", choice.key), theme.key),
            ];
            lines::row(spans.into(), at == self.list.selected, rows.width, theme)
        };
        let shown = if window.is_empty() {
            vec![Line::styled(" Nothing matches.", theme.dim)]
        } else {
            window.map(line).collect()
        };
        lines::draw(frame, rows, shown);
    }
}

/// The width inside a dialog that is drawn over this area.
pub fn dialog_width(over: Rect) -> u16 {
    over.width.min(100).saturating_sub(2)
}

/// Draws an empty box in the middle, and gives its inside.
pub fn dialog(frame: &mut Frame, over: Rect, title: &str, height: u16, theme: &Theme) -> Rect {
    let area = over.centered(Constraint::Length(dialog_width(over) + 2), Constraint::Length(height));
    let block = theme.block(title, true);
    let inner = block.inner(area);
    frame.render_widget(Clear, area);
    frame.render_widget(block, area);
    inner
}

pub fn draw_field(frame: &mut Frame, area: Rect, label: &'static str, field: &mut TextEditor, theme: &Theme) {
    let used = (label.len() as u16).min(area.width);
    lines::draw(frame, area, vec![Line::styled(label, theme.key)]);
    field.draw(frame, Rect { x: area.x + used, width: area.width - used, ..area }, theme, true);
}
