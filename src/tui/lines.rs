//! Styled lines: untrusted bytes as text, wrapping, and cutting to a width.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::scroll::Scroll;
use super::theme::Theme;
use crate::base::text::{is_unprintable, printable};

/// Any text as a span that no terminal will obey.
pub fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(printable(text.as_ref().as_bytes()), style)
}

/// One line of bytes, each in its own style.
pub fn of_bytes(bytes: &[u8], style_at: impl Fn(usize) -> Style) -> Line<'static> {
    let mut cells = Vec::with_capacity(bytes.len());
    let mut at = 0;
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\t' => cells.push((' ', style_at(at))),
                _ if is_unprintable(c) => cells.extend(escaped(&bytes[at..at + c.len_utf8()], style_at(at))),
                _ => cells.push((c, style_at(at))),
            }
            at += c.len_utf8();
        }
        if !chunk.invalid().is_empty() {
            cells.extend(escaped(chunk.invalid(), style_at(at)));
            at += chunk.invalid().len();
        }
    }
    join(&cells)
}

fn escaped(bytes: &[u8], style: Style) -> Vec<(char, Style)> {
    printable(bytes).chars().map(|c| (c, style)).collect()
}

pub fn join(cells: &[(char, Style)]) -> Line<'static> {
    let runs = cells.chunk_by(|a, b| a.1 == b.1);
    runs.map(|run| Span::styled(run.iter().map(|cell| cell.0).collect::<String>(), run[0].1)).collect()
}

/// Breaks a line to a width, after a space, comma or semicolon where one is near.
pub fn wrap(line: Line<'static>, width: u16, indent: usize) -> Vec<Line<'static>> {
    let width = usize::from(width).max(indent + 2);
    if line.width() <= width {
        return vec![line];
    }
    let styled = |span: &Span| span.content.chars().map(|c| (c, line.style.patch(span.style))).collect::<Vec<_>>();
    let cells: Vec<(char, Style)> = line.spans.iter().flat_map(styled).collect();
    let (mut lines, mut rest) = (Vec::new(), &cells[..]);
    while !rest.is_empty() {
        let margin = if lines.is_empty() { 0 } else { indent };
        let mut end = fitting(rest.iter().map(|cell| cell.0), width - margin).max(1);
        if rest.get(end).is_some_and(|next| next.0 != ' ') {
            let pause = rest[..end].iter().rposition(|cell| " ,;".contains(cell.0));
            end = pause.filter(|at| *at > end / 3).map_or(end, |at| at + 1);
        }
        let mut part = join(&rest[..end]);
        part.spans.insert(0, Span::raw(" ".repeat(margin)));
        lines.push(part);
        rest = &rest[end..];
        if let [(' ', _), after @ ..] = rest {
            rest = after;
        }
    }
    lines
}

/// A sentence in one style, wrapped.
pub fn sentence(text: impl AsRef<str>, style: Style, width: u16) -> Vec<Line<'static>> {
    text.as_ref().lines().flat_map(|line| wrap(span(line, style).into(), width, 0)).collect()
}

/// How many of the characters fit in `width` columns.
fn fitting(chars: impl Iterator<Item = char>, width: usize) -> usize {
    let mut used = 0;
    chars
        .take_while(|c| {
            used += c.width().unwrap_or(0);
            used <= width
        })
        .count()
}

/// The text, or its start and an ellipsis.
pub fn cut(text: &str, width: usize) -> String {
    match width {
        _ if text.width() <= width => text.to_owned(),
        0 => String::new(),
        _ => text.chars().take(fitting(text.chars(), width - 1)).chain(['…']).collect(),
    }
}

/// The text, or an ellipsis and its end.
pub fn cut_start(text: &str, width: usize) -> String {
    cut(&text.chars().rev().collect::<String>(), width).chars().rev().collect()
}

/// The text cut or filled to exactly `width` columns.
pub fn cell(text: &str, width: usize) -> String {
    let text = cut(text, width);
    format!("{text}{}", " ".repeat(width - text.width().min(width)))
}

/// A row of a list: marked and banded when it is the selected one.
pub fn row(mut line: Line<'static>, selected: bool, width: u16, theme: &Theme) -> Line<'static> {
    line.spans.insert(0, Span::raw(if selected { "▶" } else { " " }));
    if selected {
        line.spans.push(Span::raw(" ".repeat(usize::from(width).saturating_sub(line.width()))));
        line.spans.iter_mut().for_each(|span| span.style = span.style.patch(theme.selected));
    }
    line
}

pub fn draw(frame: &mut Frame, area: Rect, lines: Vec<Line<'static>>) {
    frame.render_widget(Paragraph::new(lines), area);
}

/// Draws the part of `lines` that is scrolled to, and says how many more are below.
pub fn draw_scrolled(frame: &mut Frame, area: Rect, mut lines: Vec<Line<'static>>, scroll: &mut Scroll, theme: &Theme) {
    let window = scroll.window(lines.len(), area.height);
    let below = lines.len() - window.end;
    let mut shown: Vec<Line> = lines.drain(window).collect();
    if let Some(last) = shown.last_mut().filter(|_| below > 0) {
        *last = Line::styled(format!("↓ {} more lines", below + 1), theme.dim);
    }
    draw(frame, area, shown);
}

/// Splits `height` lines off the bottom of an area.
pub fn split_bottom(area: Rect, height: usize) -> (Rect, Rect) {
    let height = u16::try_from(height).unwrap_or(u16::MAX).min(area.height);
    (Rect { height: area.height - height, ..area }, Rect { y: area.bottom() - height, height, ..area })
}

/// Splits `height` lines off the top of an area.
pub fn split_top(area: Rect, height: usize) -> (Rect, Rect) {
    split_bottom(area, usize::from(area.height).saturating_sub(height))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wrapped(text: &str, width: u16) -> Vec<String> {
        wrap(Line::raw(text.to_owned()), width, 2).iter().map(Line::to_string).collect()
    }

    #[test]
    fn a_header_breaks_at_a_parameter_and_a_token_anywhere() {
        assert_eq!(wrapped("Via: host;branch=1", 12), ["Via: host;", "  branch=1"]);
        assert_eq!(wrapped("abcdefgh", 5), ["abcde", "  fgh"]);
        assert_eq!(wrapped("日本語", 0), ["日本", "  語"]);
    }

    #[test]
    fn an_escape_keeps_the_style_of_its_byte() {
        let line = of_bytes(b"a\x1b\xffb", |at| if at == 2 { Style::new().bold() } else { Style::new() });
        let texts: Vec<_> = line.spans.iter().map(|span| span.content.as_ref()).collect();
        assert_eq!(texts, ["a\\x1b", "\\xff", "b"]);
    }

    #[test]
    fn cutting_counts_columns() {
        assert_eq!([cut("日本語", 4), cut_start("34229-c.2/4", 6), cell("a", 3)], ["日…", "…c.2/4", "a  "]);
    }
}
