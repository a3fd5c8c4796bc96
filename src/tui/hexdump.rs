//! Bytes as rows of hex and text, and a cursor in them.

use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use super::action::Motion;
use super::lines;
use super::scroll::{self, Scroll};
use super::theme::Theme;

/// The columns before the first byte: the offset, and a sign or a space.
const MARGIN: usize = 5;

/// How many bytes a row can have in `width` columns.
pub fn columns(width: u16) -> usize {
    [32, 16, 8].into_iter().find(|&columns| row_width(columns) <= usize::from(width)).unwrap_or(4)
}

pub fn row_width(columns: usize) -> usize {
    MARGIN + 4 * columns
}

/// The row that begins at offset `start` of `bytes`. `sign` stands between the offset and the hex.
pub fn row(
    bytes: &[u8],
    start: usize,
    columns: usize,
    sign: char,
    theme: &Theme,
    style_at: impl Fn(usize) -> Style,
) -> Line<'static> {
    let margin = format!("{start:04x}{sign}");
    let mut cells: Vec<(char, Style)> = margin.chars().map(|c| (c, theme.dim)).collect();
    let mut text = Vec::with_capacity(columns);
    for at in start..start + columns {
        let style = style_at(at);
        let digits = bytes.get(at).map_or("  ".to_owned(), |byte| format!("{byte:02x}"));
        cells.extend(digits.chars().map(|c| (c, style)).chain([(' ', Style::new())]));
        text.push((bytes.get(at).map_or(' ', |&byte| glyph(byte)), style));
    }
    lines::join(&[cells, text].concat())
}

/// A byte in one column.
pub fn glyph(byte: u8) -> char {
    if byte == b' ' || byte.is_ascii_graphic() { byte.into() } else { '·' }
}

/// A selected byte. It learns the shape of the rows from [`Self::rows`], when they are drawn.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cursor {
    pub at: usize,
    scroll: Scroll,
    area: Rect,
    columns: usize,
}

impl Cursor {
    /// Moves among `len` bytes.
    pub fn go(&mut self, motion: Motion, len: usize) {
        let (columns, last) = (self.columns.max(1), len.saturating_sub(1));
        let to = match motion {
            Motion::Left => self.at.saturating_sub(1),
            Motion::Right => self.at + 1,
            Motion::First => 0,
            Motion::Last => last,
            _ => {
                let row = scroll::moved(self.at / columns, motion, self.area.height.into(), last / columns);
                row * columns + self.at % columns
            }
        };
        self.at = to.min(last);
    }

    /// Selects the byte at a place on the screen, if one of the `len` is there.
    pub fn click(&mut self, position: Position, len: usize) -> bool {
        if !self.area.contains(position) {
            return false;
        }
        let x = usize::from(position.x - self.area.x).saturating_sub(MARGIN);
        let column = x.checked_sub(3 * self.columns).unwrap_or(x / 3);
        let at = (self.scroll.top + usize::from(position.y - self.area.y)) * self.columns + column;
        let hit = column < self.columns && at < len;
        self.at = if hit { at } else { self.at };
        hit
    }

    /// The offsets of the rows to draw in `area`, with the selected byte's among them.
    pub fn rows(&mut self, len: usize, columns: usize, area: Rect) -> impl Iterator<Item = usize> + use<> {
        (self.area, self.columns, self.at) = (area, columns, self.at.min(len.saturating_sub(1)));
        let row = self.at / columns;
        let height = usize::from(area.height);
        // After a jump, what follows the byte matters more than what comes before it.
        if row + 1 < self.scroll.top || row > self.scroll.top + height {
            self.scroll.top = row.saturating_sub(height / 4);
        }
        let around = if height > 3 { row.saturating_sub(1)..row + 2 } else { row..row + 1 };
        self.scroll.show(around, area.height);
        self.scroll.window(len.div_ceil(columns), area.height).map(move |row| row * columns)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_row_keeps_its_text_in_line() {
        let line = row(b"abcdA\x1b", 4, 4, ' ', &Theme::default(), |_| Style::new());
        assert_eq!(line.to_string(), "0004 41 1b       A·  ");
        assert_eq!(line.width(), row_width(4));
    }

    #[test]
    fn the_hex_and_the_text_of_a_byte_both_select_it() {
        let mut cursor = Cursor::default();
        assert_eq!(cursor.rows(20, 8, Rect::new(10, 10, 40, 2)).collect::<Vec<_>>(), [0, 8]);
        for x in [10 + 5 + 3 * 2, 10 + 5 + 3 * 8 + 2] {
            assert!(cursor.click(Position::new(x, 11), 20) && cursor.at == 10);
        }
        cursor.go(Motion::Down, 20);
        assert_eq!(cursor.at, 18);
    }
}
