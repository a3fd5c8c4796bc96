//! The disassembly, the next instruction's operands and effect, and the profile.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::session::Session;
use super::shading::bits;
use crate::base::text::{counted, grouped, printable};
use crate::sigcomp::debug::Symbols;
use crate::sigcomp::udvm::{Instruction, Kind, Opcode};
use crate::tui::lines;
use crate::tui::theme::Theme;

/// From this width on, a label stands beside its instruction and not above it.
const LABELS_BESIDE: u16 = 72;
const LABEL_WIDTH: usize = 18;

/// How many lines of code stay in view on either side of the selected one.
const CONTEXT: usize = 2;

/// The most bytes that the effect quotes, and the most operands that are shown.
const MAX_QUOTED: usize = 32;
const MAX_OPERANDS: usize = 200;

impl Session {
    pub fn draw_code(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, has_keys: bool) {
        // Each row is an address, and whether it is that of a label on a line of its own.
        let above =
            |address: u16| area.width < LABELS_BESIDE && area.height > 3 && self.symbols.name(address).is_some();
        let rows = self
            .code
            .keys()
            .flat_map(|&address| above(address).then_some((address, true)).into_iter().chain([(address, false)]));
        let rows: Vec<(u16, bool)> = rows.collect();
        // The operands also get what a short program leaves free.
        let height = usize::from(area.height);
        let below = if height < 8 { 0 } else { (height / 4 + 1).max(height.saturating_sub(rows.len())).min(9) };
        let (area, operands) = lines::split_bottom(area, below);
        self.draw_operands(frame, operands, theme);
        let selected = rows.iter().position(|row| *row == (self.line, false)).unwrap_or(0);
        let context = CONTEXT.min(usize::from(area.height.saturating_sub(1) / 2));
        self.code_scroll.show(selected.saturating_sub(context)..selected + context + 1, area.height);
        let rows = &rows[self.code_scroll.window(rows.len(), area.height)];
        self.code_rows = rows.iter().map(|(address, _)| *address).collect();
        let line = |&(address, is_label): &(u16, bool)| match is_label {
            true => lines::span(format!("  :{}", self.symbols.place(address)), theme.dim).into(),
            false => self.code_line(address, area.width, theme, has_keys),
        };
        lines::draw(frame, area, rows.iter().map(line).collect());
    }

    fn code_line(&self, address: u16, width: u16, theme: &Theme, has_keys: bool) -> Line<'static> {
        let (machine, instruction) = (self.debugger.machine(), self.code[&address].as_ref());
        let opcode = instruction.map(|instruction| instruction.opcode);
        let stops = self.debugger.breakpoints.iter().any(|it| it.breaks_at(address, opcode));
        let fails = self.debugger.whole().failure.as_ref().is_some_and(|failure| failure.pc == address);
        let (is_next, is_selected) = (machine.pc == address, has_keys && self.line == address);
        let arrow = match () {
            () if is_next && self.debugger.failing().is_some() => Span::styled("✗", theme.failure),
            () if is_next && machine.ended => Span::styled("✓", theme.pass),
            () if is_next => Span::styled("▶", theme.key),
            () => Span::raw(if is_selected { "›" } else { " " }),
        };
        let mut spans = vec![Span::styled(if stops { "●" } else { " " }, theme.failure), arrow];
        spans.push(Span::styled(format!("{address:04x} "), theme.dim));
        if width >= LABELS_BESIDE {
            let label = self.symbols.name(address).unwrap_or_default();
            spans.push(lines::span(lines::cell(label, LABEL_WIDTH - 1) + " ", theme.dim));
        }
        let (name, rest) = match (self.debugger.whole().profile.contains_key(&address), fails) {
            (_, true) => (theme.failure, Style::new()),
            (true, _) => (theme.name, Style::new()),
            (false, _) => (theme.dim, theme.dim),
        };
        let (mnemonic, operands) = self.assembly(address, instruction);
        spans.push(Span::styled(mnemonic, name));
        let room = usize::from(width).saturating_sub(spans.iter().map(Span::width).sum());
        spans.push(lines::span(lines::cell(&operands, room), rest));
        let band = if is_selected || (is_next && !has_keys) { theme.selected } else { Style::new() };
        spans.into_iter().map(|span| span.patch_style(band)).collect()
    }

    /// The mnemonic, and what follows it.
    fn assembly(&self, address: u16, instruction: Option<&Instruction>) -> (&'static str, String) {
        let Some(instruction) = instruction else {
            return match self.debugger.machine().memory.bytes().get(usize::from(address)) {
                Some(&byte) => Opcode::from_code(byte)
                    .map_or(("byte", format!(" ({byte:#04x})")), |opcode| (opcode.name(), " (?)".to_owned())),
                None => ("", "outside memory".to_owned()),
            };
        };
        let operands = instruction.opcode.slots().zip(&instruction.operands).take(MAX_OPERANDS);
        let texts: Vec<String> =
            operands.map(|(slot, operand)| self.symbols.operand(address, slot, *operand)).collect();
        (instruction.opcode.name(), if texts.is_empty() { String::new() } else { format!(" ({})", texts.join(", ")) })
    }

    /// The next instruction's operands with their values: one to a line if they fit so, and else run together.
    fn draw_operands(&self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let block = theme.section("Operands", false);
        let inner = block.inner(area);
        frame.render_widget(block, area);
        let outlook = self.debugger.outlook();
        let Some(instruction) = &outlook.instruction else { return };
        let slots = instruction.opcode.slots().zip(&instruction.operands).enumerate().take(MAX_OPERANDS);
        let texts = slots.map(|(index, (slot, operand))| {
            let text = self.symbols.operand(instruction.address, slot, *operand);
            let value = outlook.values.get(index).map(|&value| match Symbols::is_address(slot) {
                true if operand.indirect || value != 0 => format!("{value:#06x}"),
                false if operand.kind == Kind::Reference && value > 9 => format!("{value} ({value:#x})"),
                _ => value.to_string(),
            });
            (
                slot.name,
                value
                    .filter(|value| {
                        operand.indirect
                            || !text.starts_with(|c: char| c.is_ascii_digit())
                                && !text.ends_with(value.trim_start_matches("0x"))
                    })
                    .map_or(text.clone(), |value| format!("{text} = {value}")),
            )
        });
        let mut items: Vec<(String, String)> = texts.map(|(name, text)| (name.to_owned(), text)).collect();
        let group = instruction.opcode.repeated().len();
        let groups = items.split_off(instruction.opcode.fixed().len());
        for (index, group) in groups.chunks(group.max(1)).enumerate() {
            let texts: Vec<&str> = group.iter().map(|(_, text)| &text[..]).collect();
            items.push(match group {
                [(name, text)] => (format!("{name}_{index}"), text.clone()),
                _ => (format!("set_{}", index + 1), format!("({})", texts.join(", "))),
            });
        }
        let widest = items.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        let fits = items.iter().all(|(_, text)| widest + 1 + text.len() <= inner.width.into());
        let listed = fits && items.len() <= inner.height.into();
        let pairs = items.into_iter().map(|(name, text)| {
            let name = if listed { format!("{name:widest$} ") } else { name + " " };
            let text = lines::cut(&text, usize::from(inner.width).saturating_sub(name.len()));
            [Span::styled(name, theme.dim), lines::span(format!("{text}  "), Style::new())]
        });
        let mut text: Vec<Line> = Vec::new();
        for pair in pairs.map(Line::from_iter) {
            match text.last_mut().filter(|last| !listed && last.width() + pair.width() - 2 <= inner.width.into()) {
                Some(last) => last.spans.extend(pair.spans),
                None => text.push(pair),
            }
        }
        if text.len() > inner.height.into() {
            text.truncate(inner.height.into());
            text.last_mut().into_iter().for_each(|last| last.push_span(Span::styled("…", theme.dim)));
        }
        lines::draw(frame, inner, text);
    }

    /// What the next instruction will do, in a sentence.
    pub fn effect(&self) -> String {
        let (outlook, whole) = (self.debugger.outlook(), self.debugger.whole());
        let instruction = match (self.debugger.failing(), &outlook.instruction) {
            (Some(failure), _) => return format!("It fails: {}.", failure.what),
            (_, None) => return "The message has ended. Its state requests and feedback are under State.".to_owned(),
            (_, Some(instruction)) => instruction,
        };
        let mut deeds = Vec::new();
        if !outlook.bits.is_empty() {
            deeds.push(format!("reads input {}", bits(outlook.bits.start, outlook.bits.len())));
        }
        for (address, bytes) in &outlook.writes {
            let what = match bytes[..] {
                [high, low] if !moves_bytes(instruction.opcode) => {
                    let word = u16::from_be_bytes([high, low]);
                    if word > 9 { format!("{word} ({word:#06x})") } else { word.to_string() }
                }
                _ => quoted(bytes),
            };
            deeds.push(format!("writes {what} to {}", self.symbols.place(*address)));
        }
        if !outlook.output.is_empty() {
            deeds.push(format!("outputs {}", quoted(&whole.output[outlook.output.clone()])));
        }
        match outlook.next {
            None => deeds.push("ends the message".to_owned()),
            Some(next) if next != instruction.next() || instruction.opcode == Opcode::Compare => {
                deeds.push(format!("goes to {}", self.symbols.place(next)));
            }
            Some(_) => {}
        }
        deeds.push(format!("costs {}", counted(outlook.cycles, "cycle")));
        format!("{} {}.", instruction.opcode, deeds.join(", "))
    }

    pub fn draw_profile(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, has_keys: bool) {
        let total = self.debugger.whole().cycles.max(1);
        let window = self.profile_list.window(self.profile.len(), area.height);
        let digits = grouped(total).len();
        let line = |at: usize| {
            let (address, cost) = self.profile[at];
            let share = (100 * cost.cycles + total / 2) / total;
            let mut line = Line::from_iter([
                Span::raw(format!("{share:>3}% {:>digits$} ", grouped(cost.cycles))),
                Span::styled(format!("{address:04x} "), theme.dim),
                Span::styled(cost.opcode.map_or("?", Opcode::name), theme.name),
                Span::styled(format!(" ×{}", grouped(cost.runs)), theme.dim),
            ]);
            let bar = usize::from(area.width).saturating_sub(digits + 36);
            if bar >= 8 {
                line.push_span(" ".repeat((digits + 35).saturating_sub(line.width())));
                let filled = cost.cycles * bar as u64 / self.profile[0].1.cycles.max(1);
                line.push_span(Span::styled("━".repeat(filled as usize), theme.key));
            }
            lines::row(line, has_keys && at == self.profile_list.selected, area.width, theme)
        };
        lines::draw(frame, area, window.map(line).collect());
    }
}

/// Whether two bytes that it writes are more likely text than a word. A pointer's update is told by its address.
fn moves_bytes(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::Copy | Opcode::Memset | Opcode::InputBytes | Opcode::StateAccess)
}

/// Text in quotes, other bytes in hex, and only the number of many.
fn quoted(bytes: &[u8]) -> String {
    let is_text = bytes.iter().all(|byte| byte.is_ascii_graphic() || b" \r\n".contains(byte));
    match bytes.len() {
        ..=MAX_QUOTED if is_text => format!("\"{}\"", printable(bytes).replace("\\x0d", "\\r").replace("\\x0a", "\\n")),
        ..=8 => format!("0x{}", hex::encode(bytes)),
        length => counted(length as u64, "byte"),
    }
}
