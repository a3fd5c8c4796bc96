//! The third level: the message's bytes in a hex editor that labels their fields.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use crate::base::hex;
use crate::sigcomp::asm;
use crate::sigcomp::wire::{self, Code, Field, Header};
use crate::tui::action::Motion;
use crate::tui::hexdump::{self, Cursor};
use crate::tui::lines::{self, span};
use crate::tui::theme::Theme;

/// How many changes can be undone.
const UNDO_DEPTH: usize = 200;

/// The columns that are kept for the names of a row's fields.
const LABELS: u16 = 10;

const KEYS: &str = "0-f overwrite  + insert  del delete  ctrl-k cut to the end  ctrl-z undo";

#[derive(Default)]
pub(super) struct Bytes {
    pub bytes: Vec<u8>,
    /// It can also stand just past the last byte, to add more.
    cursor: Cursor,
    /// The next digit is the byte's second.
    low: bool,
    undo: Vec<(Vec<u8>, usize)>,
}

impl Bytes {
    /// Replaces everything in a way that can be undone.
    pub fn set(&mut self, bytes: Vec<u8>) {
        if self.bytes.is_empty() {
            self.bytes = bytes;
        } else {
            self.change(|old, _| *old = bytes);
        }
        self.cursor.at = self.cursor.at.min(self.bytes.len());
    }

    /// True if the bytes are different afterwards.
    fn change(&mut self, change: impl FnOnce(&mut Vec<u8>, usize)) -> bool {
        let (before, at) = (self.bytes.clone(), self.cursor.at);
        change(&mut self.bytes, at);
        let changed = before != self.bytes;
        if changed {
            self.undo.drain(..self.undo.len().saturating_sub(UNDO_DEPTH - 1));
            self.undo.push((before, at));
        }
        changed
    }

    pub fn go(&mut self, motion: Motion) {
        self.low = false;
        self.cursor.go(motion, self.bytes.len() + 1);
    }

    pub fn click(&mut self, position: Position) {
        self.low &= !self.cursor.click(position, self.bytes.len() + 1);
    }

    /// True if the bytes changed.
    pub fn key(&mut self, key: KeyEvent) -> bool {
        let low = std::mem::take(&mut self.low);
        let motion = match (key.code, key.modifiers.contains(KeyModifiers::CONTROL)) {
            (KeyCode::Char(c), false) if c.is_ascii_hexdigit() => {
                return self.digit(c.to_digit(16).unwrap_or(0) as u8, low);
            }
            (KeyCode::Char('+') | KeyCode::Insert, false) => return self.change(|bytes, at| bytes.insert(at, 0)),
            (KeyCode::Delete, _) => return self.change(|bytes, at| _ = bytes.drain(at..bytes.len().min(at + 1))),
            (KeyCode::Backspace, _) if self.cursor.at > 0 => {
                self.cursor.at -= 1;
                return self.change(|bytes, at| _ = bytes.remove(at));
            }
            (KeyCode::Char('k'), true) => return self.change(|bytes, at| bytes.truncate(at)),
            (KeyCode::Char('z'), true) => {
                return self.undo.pop().map(|old| (self.bytes, self.cursor.at) = old).is_some();
            }
            (KeyCode::Left, _) => Motion::Left,
            (KeyCode::Right, _) => Motion::Right,
            (KeyCode::Up, _) => Motion::Up,
            (KeyCode::Down, _) => Motion::Down,
            (KeyCode::PageUp, _) => Motion::PageUp,
            (KeyCode::PageDown, _) => Motion::PageDown,
            (KeyCode::Home, _) => Motion::First,
            (KeyCode::End, _) => Motion::Last,
            _ => return false,
        };
        self.go(motion);
        false
    }

    fn digit(&mut self, digit: u8, low: bool) -> bool {
        let changed = self.change(|bytes, at| {
            bytes.resize(bytes.len().max(at + 1), 0);
            bytes[at] = if low { bytes[at] & 0xf0 | digit } else { digit << 4 | bytes[at] & 0x0f };
        });
        self.cursor.at += usize::from(low);
        self.low = !low;
        changed
    }

    /// Inserts hex, or a dump of it, at the cursor.
    pub fn paste(&mut self, text: &str) -> Result<(), String> {
        let pasted = hex::parse_dump(&text.replace('\r', "\n"))?;
        self.change(|bytes, at| _ = bytes.splice(at..at, pasted.iter().copied()));
        (self.cursor.at, self.low) = (self.cursor.at + pasted.len(), false);
        Ok(())
    }

    /// The instruction that the selected byte of `bytecode` is part of.
    fn instruction(&self, bytecode: &Field) -> Option<String> {
        let Code::Upload { address, bytecode: code } = Header::parse(&self.bytes).ok()?.code else { return None };
        let at = address + u16::try_from(self.cursor.at.checked_sub(bytecode.span.start)?).ok()?;
        let (_, found) = asm::reachable(code, address, &[address]).into_iter().rfind(|(start, _)| *start <= at)?;
        (at < found.next()).then(|| format!("{:#06x} {}", found.address, asm::text(&found, |_| None)))
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let plain =
            || Field { name: "not SigComp", span: 0..self.bytes.len(), value: "that begins with f8 to ff".into() };
        let fields = if wire::is_sigcomp(&self.bytes) { wire::fields(&self.bytes) } else { vec![plain()] };
        let field_at = |at: usize| fields.iter().position(|field| field.span.contains(&at));
        let selected = field_at(self.cursor.at);
        let entry = |(index, field): (usize, &Field)| {
            let chosen = selected == Some(index);
            let instruction = (chosen && field.name == "bytecode").then(|| self.instruction(field)).flatten();
            let value = format!(": {}{}", field.value, instruction.map(|text| format!("; {text}")).unwrap_or_default());
            let start = span(format!("{:04x} ", field.span.start), theme.dim);
            let line = Line::from_iter([start, span(field.name, theme.shade(index)), span(value, Style::new())]);
            lines::row(line, chosen, area.width, theme)
        };
        let room = usize::from(area.height / 3).max(1);
        let first = selected.map_or(0, |index| (index + 1).saturating_sub(room));
        let mut below: Vec<Line> = fields.iter().enumerate().skip(first).take(room).map(entry).collect();
        below.push(Line::styled(KEYS, theme.dim));
        let (dump, rest) = lines::split_bottom(area, below.len());
        lines::draw(frame, rest, below);

        let columns = hexdump::columns(area.width.saturating_sub(LABELS));
        let rows = self.cursor.rows(self.bytes.len() + 1, columns, dump);
        let style_at = |at: usize| match field_at(at) {
            _ if at == self.cursor.at && self.low => theme.highlight.underlined(),
            _ if at == self.cursor.at => theme.highlight,
            index => index.map_or(Style::new(), |index| theme.shade(index)),
        };
        let line = |start: usize| {
            let mut line = hexdump::row(&self.bytes, start, columns, ' ', theme, style_at);
            let mut begun: Vec<_> =
                fields.iter().enumerate().filter(|(_, it)| (start..start + columns).contains(&it.span.start)).collect();
            // Where the names do not all fit, the field that the next rows go on with matters most.
            let room = usize::from(area.width).saturating_sub(line.width());
            while begun.len() > 1 && begun.iter().map(|(_, field)| field.name.len() + 1).sum::<usize>() > room {
                begun.remove(0);
            }
            line.spans
                .extend(begun.into_iter().map(|(index, field)| span(format!(" {}", field.name), theme.shade(index))));
            line
        };
        lines::draw(frame, dump, rows.map(line).collect());
    }
}
