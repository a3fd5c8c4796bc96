//! The Wire pane: the bytes as they travelled, with SigComp's fields named.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::{Pane, Subject};
use crate::base::text::grouped;
use crate::journal::Message;
use crate::sigcomp::wire;
use crate::tui::action::Motion;
use crate::tui::hexdump;
use crate::tui::lines::{self, sentence, span};
use crate::tui::scroll::{NOTCH, Scroll};
use crate::tui::theme::Theme;

#[derive(Default)]
pub struct Wire {
    scroll: Scroll,
}

impl Pane for Wire {
    fn title(&self) -> &'static str {
        "Wire"
    }

    fn go(&mut self, motion: Motion, _: &Subject) {
        self.scroll.go(motion);
    }

    fn scroll(&mut self, motion: Motion, _: &Subject) {
        (0..NOTCH).for_each(|_| self.scroll.go(motion));
    }

    fn rewind(&mut self) {
        self.scroll = Scroll::default();
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        let Some(message) = subject.message else { return subject.draw_about(frame, area, theme) };
        let mut all = sentence(message.flow.to_string(), Style::new(), area.width);
        all.extend(sentence(facts(subject, message), theme.dim, area.width));
        let unmarked = message.sigcomp.as_ref().map(|sigcomp| &sigcomp.replay.message[..]);
        let fields = unmarked.map(wire::fields).unwrap_or_default();
        for (at, field) in fields.iter().enumerate() {
            let name = span(format!("{:04x} {:22}", field.span.start, field.name), theme.shade(at));
            all.extend(lines::wrap(Line::from_iter([name, span(&field.value, Style::new())]), area.width, 5));
        }
        let columns = hexdump::columns(area.width);
        let dump = |bytes: &[u8], fields: &[wire::Field]| -> Vec<Line<'static>> {
            let style_at =
                |at| fields.iter().position(|field| field.span.contains(&at)).map_or(Style::new(), |n| theme.shade(n));
            (0..bytes.len())
                .step_by(columns)
                .map(|start| hexdump::row(bytes, start, columns, ' ', theme, style_at))
                .collect()
        };
        all.extend(dump(unmarked.unwrap_or(&message.wire), &fields));
        if unmarked.is_some_and(|unmarked| *unmarked != *message.wire) {
            all.push(Line::styled("On the stream, with its record marking:", theme.dim));
            all.extend(dump(&message.wire, &[]));
        }
        lines::draw_scrolled(frame, area, all, &mut self.scroll, theme);
    }
}

fn facts(subject: &Subject, message: &Message) -> String {
    let Subject { journal, entry, .. } = *subject;
    let mut facts = vec![format!("{} bytes", grouped(message.wire.len() as u64))];
    facts.extend(
        message.esp.map(|esp| format!("inside ESP with SPI {:#010x} and sequence number {}", esp.spi, esp.sequence)),
    );
    facts.extend(entry.and_then(|entry| journal.get(entry)).map(|entry| format!("at {:.6} s", entry.time.seconds())));
    let repeats = entry.and_then(|entry| journal.row_of(entry)).map_or(&[][..], |row| &journal.rows()[row].repeats);
    let times: Vec<String> =
        repeats.iter().take(12).filter_map(|&copy| Some(journal.get(copy)?.time.to_string())).collect();
    let more = if repeats.len() > times.len() { " and later" } else { "" };
    facts.extend((!times.is_empty()).then(|| format!("again at {} s{more}", times.join(", "))));
    facts.join(", ")
}
