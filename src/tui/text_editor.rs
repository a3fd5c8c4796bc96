//! The box in which text is typed: a message, assembly, or one line.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use tui_textarea::{CursorMove, TextArea, WrapMode};

use super::theme::Theme;
use crate::base::text::printable_lines;

/// How many changes can be undone.
const UNDO_DEPTH: usize = 1000;

#[derive(Clone, Debug)]
pub struct TextEditor {
    area: Box<TextArea<'static>>,
    one_line: bool,
    numbered: bool,
    marked: Option<usize>,
    /// As it was last drawn.
    height: u16,
}

impl TextEditor {
    pub fn new(text: &str) -> Self {
        let mut area = Box::new(TextArea::new(harmless(text).split('\n').map(str::to_owned).collect()));
        area.set_cursor_line_style(Style::new());
        area.set_wrap_mode(WrapMode::Glyph);
        area.set_max_histories(UNDO_DEPTH);
        area.set_undo_coalescing(true);
        Self { area, one_line: false, numbered: false, marked: None, height: 0 }
    }

    /// A field of one line, with the cursor at its end.
    pub fn line(text: &str) -> Self {
        let mut editor = Self { one_line: true, ..Self::new(&text.replace('\n', " ")) };
        editor.area.set_wrap_mode(WrapMode::None);
        editor.area.move_cursor(CursorMove::End);
        editor
    }

    pub fn with_line_numbers(self) -> Self {
        Self { numbered: true, ..self }
    }

    pub fn text(&self) -> String {
        self.area.lines().join("\n")
    }

    /// The line and column of the cursor, from 0.
    pub fn cursor(&self) -> (usize, usize) {
        self.area.cursor()
    }

    pub fn jump(&mut self, line: usize, column: usize) {
        let narrow = |number: usize| u16::try_from(number).unwrap_or(u16::MAX);
        self.area.move_cursor(CursorMove::Jump(narrow(line), narrow(column)));
    }

    /// Replaces everything in a way that can be undone, keeping the cursor where it was.
    pub fn set_text(&mut self, text: &str) {
        let (line, column) = self.cursor();
        self.area.select_all();
        self.area.insert_str(harmless(text));
        self.jump(line, column);
    }

    /// Shows one line, counted from 0, as faulty.
    pub fn mark_line(&mut self, line: Option<usize>) {
        self.marked = line;
    }

    /// Types a key. True if the text changed.
    pub fn key(&mut self, key: KeyEvent) -> bool {
        match (key.code, key.modifiers == KeyModifiers::CONTROL) {
            (KeyCode::Enter | KeyCode::Tab, _) | (KeyCode::Char('m' | 'j'), true) if self.one_line => false,
            (KeyCode::Char('u'), true) if self.one_line => self.area.delete_line_by_head(),
            (KeyCode::Char('z'), true) => self.area.undo(),
            // The box's own paging scrolls the text out of sight.
            (KeyCode::PageUp | KeyCode::PageDown, _) => {
                let way = if key.code == KeyCode::PageUp { CursorMove::Up } else { CursorMove::Down };
                self.area.cancel_selection();
                (0..self.height.max(1)).for_each(|_| self.area.move_cursor(way));
                false
            }
            (KeyCode::Home | KeyCode::End, true) => {
                let (line, column) = if key.code == KeyCode::Home { (0, 0) } else { (usize::MAX, usize::MAX) };
                self.jump(line, column);
                false
            }
            // A bare line feed, as a script or a paste without brackets sends it.
            (KeyCode::Char('j'), true) => self.area.input(KeyEvent::from(KeyCode::Enter)),
            _ => self.area.input(key),
        }
    }

    pub fn paste(&mut self, text: &str) {
        let text = harmless(&text.replace("\r\n", "\n").replace('\r', "\n"));
        self.area.insert_str(if self.one_line { text.trim().replace('\n', " ") } else { text });
    }

    /// Puts the cursor at a place on the screen.
    pub fn click(&mut self, position: Position) {
        if let Some((line, column)) = self.area.cursor_at_position(position) {
            self.area.cancel_selection();
            self.jump(line, column);
        }
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, focused: bool) {
        if area.is_empty() {
            return;
        }
        self.height = area.height;
        self.area.set_cursor_style(if focused { Style::new().reversed() } else { Style::new() });
        self.area.set_selection_style(theme.selected);
        if self.numbered {
            self.area.set_line_number_style(theme.dim);
        }
        self.area.clear_custom_highlight();
        if let Some((line, end)) = self.marked.and_then(|line| Some((line, self.area.lines().get(line)?.len()))) {
            self.area.custom_highlight(((line, 0), (line, end)), theme.failure.underlined(), 1);
        }
        frame.render_widget(&*self.area, area);
    }
}

/// Controls other than tab and line feed become `\xNN`, so that none reaches the terminal.
fn harmless(text: &str) -> String {
    text.split('\t').map(|part| printable_lines(part.as_bytes())).collect::<Vec<_>>().join("\t")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tui::testing::key;

    #[test]
    fn a_paste_keeps_its_lines_and_loses_its_escapes() {
        let mut editor = TextEditor::new("");
        editor.paste("a\r\nb\rc\x1b[2J");
        assert_eq!(editor.text(), "a\nb\nc\\x1b[2J");
    }

    #[test]
    fn a_field_stays_one_line() {
        let mut field = TextEditor::line("a");
        field.key(key("enter"));
        field.paste("b\nc\n");
        assert_eq!(field.text(), "ab c");
    }
}
