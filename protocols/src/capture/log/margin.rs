//! What a log puts before and after each line of one message.

use super::lines::Line;
use super::start::LINE_END_MARKS;

/// A line of a message, as its sender may have written it.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub text: &'a [u8],
    pub has_cr: bool,
}

pub struct Margin<'a> {
    /// That of one header. Those of the other lines differ in their numbers.
    prefix: &'a [u8],
    line_end_mark: Option<&'static str>,
    /// A copy from a terminal fills each line with spaces.
    is_padded: bool,
}

impl<'a> Margin<'a> {
    /// From the start line, and a line that has a header at `column`.
    pub fn new(start: &[u8], header: &'a [u8], column: usize) -> Self {
        let ends_both = |mark: &&str| [start, header].iter().all(|line| line.ends_with(mark.as_bytes()));
        Self {
            prefix: &header[..column],
            line_end_mark: LINE_END_MARKS.into_iter().find(ends_both),
            is_padded: ends_both(&" "),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.prefix.is_empty() && self.line_end_mark.is_none()
    }

    /// Whether the log writes a dot for every byte that is not text.
    pub fn hides_bytes(&self) -> bool {
        self.line_end_mark == Some(".")
    }

    /// None if the line has another prefix, and so is from elsewhere in the program.
    pub fn strip<'l>(&self, line: &'l Line) -> Option<Row<'l>> {
        let text = after_prefix(self.prefix, &line.text).or(line.text.trim_ascii().is_empty().then_some(&[]))?;
        Some(self.row(text, line))
    }

    /// `text` is the end of `line`.
    pub fn row<'l>(&self, text: &'l [u8], line: &Line) -> Row<'l> {
        let text = if self.is_padded { text.trim_ascii_end() } else { text };
        match self.line_end_mark {
            Some(mark) => {
                let bare = text.strip_suffix(mark.as_bytes());
                Row { text: bare.unwrap_or(text), has_cr: bare.is_some() }
            }
            None => Row { text, has_cr: line.has_cr },
        }
    }
}

/// A number matches any number, and spaces inside the prefix match any padding.
fn after_prefix<'l>(prefix: &[u8], mut line: &'l [u8]) -> Option<&'l [u8]> {
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut marks = prefix.trim_ascii_end();
    let indent = prefix.len() - marks.len();
    while let [first, rest @ ..] = marks.trim_ascii_start() {
        line = line.trim_ascii_start();
        (marks, line) = match first {
            b'0'..=b'9' if digits(line) > 0 => (&rest[digits(rest)..], &line[digits(line)..]),
            _ => (rest, line.strip_prefix(&[*first])?),
        };
    }
    // What is indented further is a folded header, or part of a body.
    let (spaces, text) = line.split_at(indent.min(line.len()));
    spaces.iter().all(u8::is_ascii_whitespace).then_some(text)
}
