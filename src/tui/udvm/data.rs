//! The memory, the input and the output, each with a cursor on one byte.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::layout::Part;
use super::session::Session;
use super::shading::{BYTECODE, bits};
use crate::base::text::grouped;
use crate::sigcomp::debug::Origin;
use crate::sigcomp::udvm::{BYTE_COPY_LEFT, INPUT_BIT_ORDER, STACK_LOCATION};
use crate::tui::theme::Theme;
use crate::tui::{hexdump, lines};

const USEFUL_VALUES: Range<usize> = 0..10;
const REGISTERS: Range<usize> = BYTE_COPY_LEFT as usize..STACK_LOCATION as usize + 2;

/// The cursor must show on bytes that already have a band.
fn under_cursor(style: Style, theme: &Theme) -> Style {
    style.patch(theme.highlight).underlined()
}

impl Session {
    /// The circular buffer, unless the registers make none.
    pub fn ring(&self) -> Range<usize> {
        self.debugger.machine().memory.ring().map_or(0..0, |ring| ring.left.into()..ring.right.into())
    }

    /// stack_fill and the words after it, once stack_location has been set, if the message uses a stack.
    pub fn stack(&self) -> Range<usize> {
        let memory = &self.debugger.machine().memory;
        let start = memory.word(STACK_LOCATION).ok().filter(|&start| start != 0 && self.uses_stack);
        let found = start.and_then(|start| Some((usize::from(start), usize::from(memory.word(start).ok()?))));
        found.map_or(0..0, |(start, fill)| start..start + 2 + 2 * fill)
    }

    /// Bytecode that a state item brought in counts too.
    fn is_code(&self, address: usize) -> bool {
        let before = self.code.range(..=address as u16).next_back().and_then(|(_, found)| found.as_ref());
        before.is_some_and(|found| address < usize::from(found.address) + found.length())
    }

    /// What a byte of memory is part of, or where it came from.
    pub fn region(&self, address: usize) -> Option<&str> {
        let origin = self.debugger.cells().get(address)?.origin;
        match address {
            _ if REGISTERS.contains(&address) => Some("registers"),
            _ if self.stack().contains(&address) => Some("stack"),
            _ if self.is_code(address) => Some("bytecode"),
            _ if USEFUL_VALUES.contains(&address) && origin == Origin::UsefulValues => Some("useful values"),
            _ => self.subject.names.class(origin).map(|(name, _)| name),
        }
    }

    pub fn draw_memory(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, has_keys: bool) {
        let columns = hexdump::columns(area.width);
        let rows = self.memory.rows(self.debugger.cells().len(), columns, area);
        let (memory, outlook) = (self.debugger.machine().memory.bytes(), self.debugger.outlook());
        let (ring, stack) = (self.ring(), self.stack());
        let style_at = |address: usize| {
            let (touch, origin) = (outlook.touch(address), self.debugger.cells().get(address).map(|it| it.origin));
            let resting = match origin.and_then(|origin| self.subject.names.class(origin)) {
                _ if REGISTERS.contains(&address) || stack.contains(&address) => theme.heading,
                _ if self.is_code(address) => theme.shade(BYTECODE),
                Some((_, shade)) => theme.shade(shade),
                None if origin == Some(Origin::Untouched) => theme.dim,
                None => Style::new(),
            };
            let style = match (touch.will_write, touch.read, touch.written) {
                (true, true, _) => theme.read.bold().underlined(),
                (true, ..) => theme.will_write,
                (_, true, _) => theme.read,
                (.., true) => theme.written,
                _ => resting,
            };
            if has_keys && address == self.memory.at { under_cursor(style, theme) } else { style }
        };
        let line = |start: usize| {
            let end = start + columns;
            let sign = match () {
                () if self.debugger.breakpoints.iter().any(|it| it.watches(start as u16, columns)) => '●',
                () if ring.start < end && start < ring.end => '┃',
                () => ' ',
            };
            let mut line = hexdump::row(memory, start, columns, sign, theme, style_at);
            let mut regions: Vec<&str> = Vec::new();
            for region in (start..end).filter_map(|address| self.region(address)) {
                regions.extend((!regions.contains(&region)).then_some(region));
            }
            let room = usize::from(area.width).saturating_sub(line.width());
            if room >= 10 {
                line.push_span(lines::span(lines::cut(&format!(" {}", regions.join(", ")), room), theme.dim));
            }
            line
        };
        lines::draw(frame, area, rows.map(line).collect());
    }

    pub fn about_memory(&self) -> String {
        let (memory, at) = (&self.debugger.machine().memory, self.memory.at);
        let (Some(byte), Some(cell)) = (memory.bytes().get(at), self.debugger.cells().get(at)) else {
            return String::new();
        };
        let (place, number) = (self.symbols.place(at as u16), format!("{at:#06x}"));
        let name = if place == number { number } else { format!("{number} {place}") };
        let word = memory.word(at as u16).map(|word| format!(" (word {word})")).unwrap_or_default();
        let ring = if self.ring().contains(&at) { ", in the circular buffer" } else { "" };
        let writer = cell.writer().map(|step| format!(", written by instruction {}", grouped(step as u64)));
        format!(
            "{name} is {byte:#04x}{word}{ring}: {}{}",
            self.subject.names.describe(cell.origin),
            writer.unwrap_or_default()
        )
    }

    /// The bits that gave the selected output byte if that has the keys, and else those that are read next.
    fn bits_of_interest(&self) -> Range<usize> {
        match self.debugger.whole().sources.get(self.output).map(|byte| byte.origin) {
            Some(Origin::Input { first, count, .. }) if self.part() == Part::Output => {
                first as usize..first as usize + usize::from(count)
            }
            _ => self.debugger.outlook().bits.clone(),
        }
    }

    pub fn draw_input(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, has_keys: bool) {
        let (machine, marked) = (self.debugger.machine(), self.bits_of_interest());
        let (bytes, position) = (machine.input.bytes(), machine.input.position);
        if bytes.is_empty() {
            return lines::draw(frame, area, vec![Line::styled("The message has no input.", theme.dim)]);
        }
        if !has_keys {
            self.input.at = marked.start / 8;
        }
        let (dump, strip) = lines::split_bottom(area, usize::from(area.height > 1));
        let columns = hexdump::columns(area.width);
        let rows = self.input.rows(bytes.len(), columns, dump);
        let style_of = |bits: Range<usize>| match () {
            () if !marked.is_empty() && marked.start < bits.end && bits.start < marked.end => theme.read,
            () if bits.end <= position => theme.dim,
            () => Style::new(),
        };
        let style_at = |at: usize| match style_of(8 * at..8 * at + 8) {
            style if has_keys && at == self.input.at => under_cursor(style, theme),
            style => style,
        };
        lines::draw(frame, dump, rows.map(|start| hexdump::row(bytes, start, columns, ' ', theme, style_at)).collect());

        // The bits in the order in which they are read, which the P bit turns round (RFC 3320, 8.2).
        let lowest_first = machine.memory.word(INPUT_BIT_ORDER).is_ok_and(|order| order & 1 == 1);
        let mut line = Line::from(Span::styled(if lowest_first { "lsb " } else { "msb " }, theme.dim));
        let first = self.input.at.saturating_sub(usize::from(area.width >= 50));
        for bit in (8 * first..8 * bytes.len()).take(area.width.into()) {
            let value = bytes[bit / 8] >> if lowest_first { bit % 8 } else { 7 - bit % 8 } & 1;
            line.push_span(if bit % 8 == 0 { " " } else { "" });
            if bit == marked.start {
                line.push_span(Span::styled(if marked.is_empty() { "│" } else { "[" }, theme.key));
            }
            line.push_span(Span::styled(value.to_string(), style_of(bit..bit + 1)));
            if bit + 1 == marked.end && !marked.is_empty() {
                line.push_span(Span::styled("]", theme.key));
            }
        }
        lines::draw(frame, strip, vec![line]);
    }

    pub fn about_input(&self) -> String {
        let (input, at) = (&self.debugger.machine().input, self.input.at);
        let Some(byte) = input.bytes().get(at) else { return String::new() };
        let state = match input.position.saturating_sub(8 * at) {
            0 => "not read yet",
            8.. => "already read",
            _ => "read in part",
        };
        format!("Input byte {at} is {byte:#04x}: {}, {state}", bits(8 * at, 8))
    }

    /// With `so_far`, what is still to come is dimmed.
    pub fn draw_output(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, has_keys: bool, so_far: bool) {
        let (output, next) = (&self.debugger.whole().output, &self.debugger.outlook().output);
        if output.is_empty() {
            return lines::draw(frame, area, vec![Line::styled("The message outputs nothing.", theme.dim)]);
        }
        let legend = lines::wrap(self.shading.legend(theme), area.width, 0);
        let (area, below) =
            lines::split_bottom(area, if legend.len() <= usize::from(area.height / 5) { legend.len() } else { 0 });
        lines::draw(frame, below, legend);
        self.output_rows = rows(output, area.width);
        let row = self.output_rows.partition_point(|row| row.end <= self.output);
        self.output_scroll.show(row..row + 1, area.height);
        let cell = |at: usize| {
            let style = match () {
                () if next.contains(&at) => theme.will_write,
                () if so_far && at >= next.end => theme.dim,
                () => self.shading.style_at(at, theme),
            };
            let ends_line = output[at] == b'\n' || output[at..].starts_with(b"\r\n");
            let glyph = if ends_line { ' ' } else { hexdump::glyph(output[at]) };
            (glyph, if has_keys && at == self.output { under_cursor(style, theme) } else { style })
        };
        let shown = &self.output_rows[self.output_scroll.window(self.output_rows.len(), area.height)];
        lines::draw(
            frame,
            area,
            shown.iter().map(|row| lines::join(&row.clone().map(cell).collect::<Vec<_>>())).collect(),
        );
    }

    pub fn about_output(&self) -> String {
        let Some(&byte) = self.debugger.whole().output.get(self.output) else { return String::new() };
        let shown = if byte.is_ascii_graphic() { format!("\"{}\"", char::from(byte)) } else { format!("{byte:#04x}") };
        format!("Byte {} is {shown}, {}", self.output, self.shading.describe(self.output))
    }
}

/// The bytes of each row of text, one to a column. A line's end gets no row to itself.
fn rows(text: &[u8], width: u16) -> Vec<Range<usize>> {
    let (mut rows, mut start) = (Vec::new(), 0);
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let shown = line.strip_suffix(b"\r\n").unwrap_or(line).len();
        let mut starts = (start..start + shown.max(1)).step_by(usize::from(width).max(1)).peekable();
        start += line.len();
        while let Some(first) = starts.next() {
            rows.push(first..starts.peek().copied().unwrap_or(start));
        }
    }
    rows
}
