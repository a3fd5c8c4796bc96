//! The debugger's frame: where the run stands and how it ends, the parts, and a line about the selection.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::layout::{self, Part};
use super::session::{Question, Session};
use crate::base::text::grouped;
use crate::tui::lines::{self, sentence};
use crate::tui::menu;
use crate::tui::theme::Theme;

/// The most lines that the outcome takes, as a share of the pane's height.
const OUTCOME_SHARE: u16 = 4;

impl Session {
    pub fn draw(&mut self, frame: &mut Frame, area: Rect, theme: &Theme, focused: bool) {
        self.drawn.clear();
        if !self.debugger.is_loaded() {
            let text = [self.outcome(area.width, theme), vec![Line::default()], self.header(area.width, theme)];
            return lines::draw(frame, area, text.concat());
        }
        let mut top = self.outcome(area.width, theme);
        let most = usize::from(area.height / OUTCOME_SHARE).max(2);
        if top.len() > most {
            let rest: Vec<String> = top.drain(most - 1..).map(|line| line.to_string().trim().to_owned()).collect();
            top.push(Line::raw(lines::cut(&rest.join(" "), area.width.into())));
        }
        top.push(self.position(area.width, theme));
        let (head, rest) = lines::split_top(area, top.len());
        lines::draw(frame, head, top);
        let foot = if focused { 1 + usize::from(area.width < 120) } else { usize::from(self.notice.is_some()) };
        let (body, foot) = lines::split_bottom(rest, foot);
        for (parts, place) in layout::places(body) {
            let part = self.parts.into_iter().find(|part| parts.contains(part)).unwrap_or(Part::Code);
            let has_keys = focused && part == self.part();
            let title = self.title(part);
            let room = usize::from(place.width).saturating_sub(title.chars().count() + 3);
            let aside = match touches(theme) {
                legend if parts == [Part::Memory] && legend.width() <= room => legend,
                _ => Line::styled(others(parts, part, room), theme.dim),
            };
            let block = theme.section(&title, has_keys).title(aside.not_bold().right_aligned());
            let inner = block.inner(place);
            frame.render_widget(block, place);
            self.drawn.push((part, place));
            match part {
                Part::Code => self.draw_code(frame, inner, theme, has_keys),
                Part::Output => self.draw_output(frame, inner, theme, has_keys, focused && !has_keys),
                Part::Memory => self.draw_memory(frame, inner, theme, has_keys),
                Part::Input => self.draw_input(frame, inner, theme, has_keys),
                Part::State => self.draw_state(frame, inner, theme),
                Part::Profile => self.draw_profile(frame, inner, theme, has_keys),
            }
        }
        self.draw_foot(frame, foot, theme);
    }

    /// How the whole run ends.
    fn outcome(&self, width: u16, theme: &Theme) -> Vec<Line<'static>> {
        let whole = self.debugger.whole();
        let (verdict, style, detail) = match (&self.subject.refusal, &whole.failure) {
            (Some((nack, cause)), _) => (format!("✗ NACK {}:", nack.reason_name()), theme.failure, cause.clone()),
            (_, Some(failure)) => {
                let cause = self.subject.cause.clone().unwrap_or_else(|| failure.cause());
                (format!("✗ {}:", failure.reason), theme.failure, cause)
            }
            _ => {
                let [from, to] = [self.subject.replay.message.len(), whole.output.len()].map(|it| grouped(it as u64));
                let cycles = grouped(whole.cycles);
                ("✓".to_owned(), theme.pass, format!("{from}→{to} B in {cycles} cycles"))
            }
        };
        let line = Line::from_iter([Span::styled(verdict + " ", style), lines::span(detail, Style::new())]);
        lines::wrap(line, width, 2)
    }

    /// Where in the run the debugger stands.
    fn position(&self, width: u16, theme: &Theme) -> Line<'static> {
        let (machine, whole) = (self.debugger.machine(), self.debugger.whole());
        let roomy = width >= 70;
        let figure = |name: &'static str, value: u64, of: u64, unit: &str| {
            let of = format!("{}{}{unit}  ", if roomy { " of " } else { "/" }, grouped(of));
            [Span::styled(name, theme.dim), Span::styled(grouped(value), theme.heading), Span::styled(of, theme.dim)]
        };
        let mut line = Line::from_iter(figure("instruction ", self.debugger.step() as u64, whole.steps as u64, ""));
        if !roomy {
            line.spans[0].content = "#".into();
        }
        line.spans.extend(figure("cycles ", machine.cycles, machine.budget, if roomy { " earned" } else { "" }));
        let room = usize::from(width).saturating_sub(line.width()).min(40);
        if room >= 8 {
            let done = self.debugger.step() * (room - 1) / whole.steps.max(1);
            line.push_span(Span::styled("━".repeat(done) + "●", theme.key));
            line.push_span(Span::styled("─".repeat(room - 1 - done), theme.border));
        }
        line
    }

    fn title(&self, part: Part) -> String {
        let (machine, whole) = (self.debugger.machine(), self.debugger.whole());
        let of = |done: usize, all: usize| format!("{}/{}", grouped(done as u64), grouped(all as u64));
        match part {
            Part::Output => format!("Output {} B", of(machine.done.output.len(), whole.output.len())),
            Part::Input => format!("Input {} bits", of(machine.input.position, 8 * machine.input.bytes().len())),
            Part::Memory => match self.region(self.memory.at) {
                Some(region) => format!("Memory {:04x}: {region}", self.memory.at),
                None => format!("Memory {:04x}", self.memory.at),
            },
            Part::Code | Part::State | Part::Profile => format!("{part:?}"),
        }
    }

    fn draw_foot(&mut self, frame: &mut Frame, area: Rect, theme: &Theme) {
        if let Some((question, field)) = &mut self.prompt {
            let label = match question {
                Question::Break => "Break at address, label or opcode: ",
                Question::Watch => "Watch address or label, length: ",
                Question::Address => "Show address or label: ",
            };
            let (above, last) = lines::split_bottom(area, 1);
            if usize::from(area.width) < label.len() + 16 {
                lines::draw(frame, above, vec![Line::styled(label, theme.key)]);
                return menu::draw_field(frame, last, "> ", field, theme);
            }
            return menu::draw_field(frame, last, label, field, theme);
        }
        let text = match (&self.notice, self.part()) {
            (Some(notice), _) => sentence(notice, theme.warning, area.width),
            (_, Part::Output) => sentence(self.about_output(), Style::new(), area.width),
            (_, Part::Memory) => sentence(self.about_memory(), Style::new(), area.width),
            (_, Part::Input) => sentence(self.about_input(), Style::new(), area.width),
            _ => sentence(self.effect(), Style::new(), area.width),
        };
        lines::draw(frame, area, text);
    }
}

/// The parts that are hidden behind `shown`, as many as fit.
fn others(parts: &[Part], shown: Part, room: usize) -> String {
    let hidden = (1..Part::ALL.len()).map(|places| shown.after(places)).filter(|part| parts.contains(part));
    let mut text = String::new();
    for name in hidden.map(|part| format!(" {part:?}")) {
        if text.len() + name.len() + 2 > room {
            return if room > 2 { text + " …" } else { text };
        }
        text += &name;
    }
    if text.is_empty() { text } else { text + " " }
}

/// The key to the styles of the bytes that are being worked on.
fn touches(theme: &Theme) -> Line<'static> {
    let styles = [("just written", theme.written), ("to be written", theme.will_write), ("read", theme.read)];
    styles
        .into_iter()
        .flat_map(|(words, style)| [Span::raw("  "), Span::styled(words, style)])
        .chain([" ".into()])
        .collect()
}
