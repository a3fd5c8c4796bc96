//! The help: the keys of the active keymap, and what the ladder's signs mean.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};

use super::action::{Context, Motion};
use super::keymap::Keymap;
use super::lines;
use super::scroll::Scroll;
use super::theme::Theme;

const KEY_COLUMN: usize = 17;

/// The least width of a column of help.
const COLUMN: u16 = 76;

pub const SIGNS: &[(&str, &str)] = &[
    ("───▶", "A message on the wire"),
    ("╌╌╌▶", "Still to come"),
    ("┄┄┄▶", "A hop inside the simulated network"),
    ("───✗", "Dropped, refused, or failed to decompress"),
    ("×3", "Sent three times, folded"),
    ("912→143 B", "Bytes before and after compression"),
    ("✓ ! ✗", "Its checks passed, warned or failed"),
    ("✎", "Edited, or given a fault"),
    ("◆", "Marked for comparing"),
];

/// The keys of a box of text, which are the same in every keymap.
const TYPING: &[(&str, &str)] = &[
    ("ctrl-z ctrl-r", "Undo, redo"),
    ("ctrl-a ctrl-e", "To the start or the end of the line"),
    ("ctrl-w ctrl-k", "Delete the word before, or the rest of the line"),
    ("shift-arrows", "Select; ctrl-x cuts and ctrl-y puts back"),
    ("\\r \\n \\t \\xNN", "A bare CR or LF, a tab, any byte; \\\\ is a backslash. A line break is CRLF"),
];

pub struct Help {
    contexts: Vec<&'static Context>,
    /// A title, and what follows the keys under it.
    more: Option<(&'static str, &'static [(&'static str, &'static str)])>,
    scroll: Scroll,
}

impl Help {
    pub fn new(contexts: Vec<&'static Context>) -> Self {
        Self { contexts, more: None, scroll: Scroll::default() }
    }

    pub fn with_signs(self) -> Self {
        Self { more: Some(("Signs on the ladder", SIGNS)), ..self }
    }

    pub fn with_typing(self) -> Self {
        Self { more: Some(("Typing", TYPING)), ..self }
    }

    pub fn go(&mut self, motion: Motion) {
        self.scroll.go(motion);
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, keymap: &Keymap, theme: &Theme) {
        let block = theme.section("Help", true);
        let inner = block.inner(area);
        frame.render_widget(block, area);
        let columns = (inner.width / COLUMN).max(1);
        let width = inner.width / columns;
        let mut all = self.lines(width.saturating_sub(1), keymap, theme);
        let height = all.len().div_ceil(columns.into()).max(inner.height.into());
        let mut scroll = self.scroll;
        for column in 0..columns {
            let part = all.drain(..height.min(all.len())).collect();
            let area = Rect { x: inner.x + column * width, width, ..inner };
            lines::draw_scrolled(frame, area, part, if column == 0 { &mut self.scroll } else { &mut scroll }, theme);
        }
    }

    fn lines(&self, width: u16, keymap: &Keymap, theme: &Theme) -> Vec<Line<'static>> {
        let entry = |keys: &str, text: &'static str| {
            let line = Line::from(vec![Span::styled(format!(" {keys:KEY_COLUMN$} "), theme.key), Span::raw(text)]);
            lines::wrap(line, width, KEY_COLUMN + 2)
        };
        let mut all = Vec::new();
        for context in &self.contexts {
            all.push(Line::styled(context.title, theme.heading));
            for action in context.all() {
                let keys = keymap.keys(action);
                let keys = if keys.is_empty() { format!(":{}", action.info().name) } else { keys.join(" ") };
                all.extend(entry(&keys, action.info().help));
            }
            all.push(Line::default());
        }
        if let Some((title, entries)) = self.more {
            all.push(Line::styled(title, theme.heading));
            all.extend(entries.iter().flat_map(|(sign, meaning)| entry(sign, meaning)));
        }
        all
    }
}
