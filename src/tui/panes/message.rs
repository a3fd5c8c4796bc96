//! The Message pane: the SIP, with what is wrong with it and what was changed in it.

use std::collections::HashSet;
use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use super::{Pane, Subject, summary};
use crate::journal::{Command, Message, Outcome};
use crate::report::model;
use crate::sigcomp::Replay;
use crate::sip;
use crate::tui::action::{Action, Motion};
use crate::tui::keys::View;
use crate::tui::lines::{self, sentence};
use crate::tui::scroll::{NOTCH, Scroll};
use crate::tui::theme::Theme;
use crate::tui::udvm::Shading;

/// A pane at least this tall has room to say where the message went.
const ROOMY: u16 = 16;
/// The most syntax errors that are listed above a message.
const MAX_DIAGNOSTICS: usize = 5;
/// Of the later parts of a wrapped line.
const INDENT: usize = 2;

#[derive(Default)]
pub struct Text {
    scroll: Scroll,
    shades: bool,
    shading: Option<(Replay, Shading)>,
    /// The search whose first match has been scrolled to.
    scrolled_to: String,
    /// The byte whose source is told.
    picked: Option<usize>,
    /// Where the text was drawn, and how many lines of it came before the message.
    body: Rect,
    notes: usize,
}

impl Pane for Text {
    fn title(&self) -> &'static str {
        "Message"
    }

    fn go(&mut self, motion: Motion, _: &Subject) {
        self.scroll.go(motion);
    }

    fn scroll(&mut self, motion: Motion, _: &Subject) {
        (0..NOTCH).for_each(|_| self.scroll.go(motion));
    }

    fn rewind(&mut self) {
        (self.scroll, self.scrolled_to, self.picked) = Default::default();
    }

    fn click(&mut self, position: Position, subject: &Subject) {
        let compressed = subject.message.filter(|message| message.sigcomp.is_some());
        let Some(sip) = compressed.and_then(|message| message.sip.as_ref()) else { return };
        let place = self.body.contains(position).then(|| {
            let row = (self.scroll.top + usize::from(position.y - self.body.y)).checked_sub(self.notes)?;
            byte_at(sip.bytes(), self.body.width, row, usize::from(position.x - self.body.x))
        });
        self.picked = place.flatten();
    }

    fn picked(&self) -> Option<usize> {
        self.picked
    }

    fn act(&mut self, action: Action, subject: &Subject) -> Option<Result<Command, String>> {
        self.shades ^= action.of() == Some(View::Shade);
        let plain = subject.message.is_none_or(|message| message.sigcomp.is_none());
        (self.shades && plain)
            .then(|| Err("Shading is on. It shows where the bytes of a compressed message came from.".into()))
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        let Some(message) = subject.message else { return subject.draw_about(frame, area, theme) };
        let shades = (self.shades || self.picked.is_some()) && message.sip.is_some();
        let replay = message.sigcomp.as_ref().map(|sigcomp| &sigcomp.replay).filter(|_| shades);
        if self.shading.as_ref().map(|(shaded, _)| shaded) != replay {
            self.shading = replay.map(|replay| (replay.clone(), Shading::of(subject.journal, subject.entry, replay)));
        }
        let shading = self.shading.as_ref().map(|(_, shading)| shading);
        let mut footer = summary::lines(subject.journal, subject.entry, message, area.width, theme);
        if let Some(shading) = shading {
            footer = lines::wrap(shading.legend(theme), area.width, 0);
            let told =
                self.picked.map(|at| format!("Byte {at} is {}. The UDVM pane is at its OUTPUT.", shading.describe(at)));
            footer.extend(sentence(told.unwrap_or_default(), Style::new(), area.width));
        }
        let (body, bottom) = lines::split_bottom(area, footer.len().min(usize::from(area.height) / 2));
        lines::draw(frame, bottom, footer);

        let mut all = notes(subject, message, area, theme);
        (self.body, self.notes) = (body, all.len());
        let bytes = message.sip.as_ref().map_or(&message.wire[..], sip::Message::bytes);
        let mut styles = match (&message.sip, shading) {
            (_, Some(shading)) => (0..bytes.len()).map(|at| shading.style_at(at, theme)).collect(),
            (Some(sip), None) => colours(subject, message, sip, theme),
            (None, None) => vec![theme.dim; bytes.len()],
        };
        let found = subject.search.spans(bytes);
        found
            .iter()
            .cloned()
            .chain(self.picked.map(|at| at..at + 1))
            .for_each(|span| paint(&mut styles, &span, theme.highlight));
        let first_found =
            found.iter().map(|span| span.start).min().filter(|_| self.scrolled_to != subject.search.typed());
        for line in line_spans(bytes).filter(|_| message.sip.is_some() || message.sigcomp.is_none()) {
            let start = all.len();
            all.extend(lines::wrap(styled(bytes, &line, |at| styles[at]), area.width, INDENT));
            if first_found.is_some_and(|at| line.contains(&at)) {
                self.scroll.show(start..all.len() + 1, body.height);
                self.scrolled_to = subject.search.typed().to_owned();
            }
        }
        all.pop_if(|line| line.width() == 0);
        lines::draw_scrolled(frame, body, all, &mut self.scroll, theme);
    }
}

/// Each line of some bytes, with its line end.
pub fn line_spans(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let lines = bytes.split_inclusive(|&byte| byte == b'\n');
    lines.scan(0, |start, line| Some(std::mem::replace(start, *start + line.len())..*start))
}

/// One of [`line_spans`], without its line end.
pub fn styled(bytes: &[u8], line: &Range<usize>, style_at: impl Fn(usize) -> Style) -> Line<'static> {
    let text = &bytes[line.clone()];
    let text = text.strip_suffix(b"\r\n").or_else(|| text.strip_suffix(b"\n")).unwrap_or(text);
    lines::of_bytes(text, |at| style_at(line.start + at))
}

/// The byte that is drawn at a place, unless that is blank. Wrapping adds and drops only spaces, so
/// the nth sign of a wrapped line is the nth of its bytes.
fn byte_at(bytes: &[u8], width: u16, mut row: usize, column: usize) -> Option<usize> {
    let signs = |text: &str| text.chars().filter(|&c| c != ' ').count();
    let plain = |span: &Range<usize>| styled(bytes, span, |_| Style::new());
    for line in line_spans(bytes) {
        let parts: Vec<String> = lines::wrap(plain(&line), width, INDENT).iter().map(Line::to_string).collect();
        let Some(part) = parts.get(row) else {
            row -= parts.len();
            continue;
        };
        part.chars().nth(column).filter(|&c| c != ' ')?;
        let before = signs(&parts[..row].concat()) + signs(&part.chars().take(column).collect::<String>());
        let ends: Vec<usize> = line.clone().collect();
        return Some(
            line.start + ends.partition_point(|&at| signs(&plain(&(line.start..at + 1)).to_string()) <= before),
        );
    }
    None
}

fn paint(styles: &mut [Style], span: &Range<usize>, over: Style) {
    styles.iter_mut().take(span.end).skip(span.start).for_each(|style| *style = style.patch(over));
}

fn colours(subject: &Subject, message: &Message, sip: &sip::Message, theme: &Theme) -> Vec<Style> {
    let bytes = sip.bytes();
    let mut styles = vec![Style::new(); bytes.len()];
    let mut colour = |span: Option<Range<usize>>, style| span.iter().for_each(|span| paint(&mut styles, span, style));
    colour(sip.span(sip.start_line()), theme.heading);
    sip.headers().for_each(|header| colour(sip.span(header.name), theme.name));
    if let Some(original) = message.about.original.as_ref().map(sip::Message::bytes) {
        let kept: HashSet<&[u8]> = line_spans(original).map(|line| &original[line]).collect();
        line_spans(bytes)
            .filter(|line| !kept.contains(&bytes[line.clone()]))
            .for_each(|line| colour(Some(line), theme.changed));
    }
    summary::errors(subject.entry, sip)
        .iter()
        .filter(|_| !message.cut)
        .for_each(|wrong| colour(Some(wrong.span.clone()), theme.failure.underlined()));
    let findings = subject.entry.into_iter().flat_map(|entry| subject.journal.findings_of(entry));
    for finding in findings.filter(|finding| finding.outcome >= Outcome::Warn) {
        colour(finding.span.clone(), theme.outcome(Some(finding.outcome)).underlined());
    }
    styles
}

/// What is to be known before the message is read.
fn notes(subject: &Subject, message: &Message, area: Rect, theme: &Theme) -> Vec<Line<'static>> {
    let mut notes = vec![(subject.about.to_owned(), theme.dim)];
    notes.extend((area.height >= ROOMY).then(|| (message.flow.to_string(), theme.dim)));
    if let Some(nack) = message.nack() {
        notes.push((nack.to_string(), theme.failure));
        let refused = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.refuses);
        let words =
            match refused.and_then(|entry| Some((subject.journal.label(entry), subject.journal.message(entry)?))) {
                Some((label, refused)) => format!("It refuses {label}: {}.", refused.title()),
                None => format!("It refuses a message that is not here, whose SHA-1 is {}.", hex::encode(nack.hash)),
            };
        notes.push((words, Style::new()));
    }
    notes.extend(model::decoded_body(message).iter().map(|(name, value)| (format!("{name}: {value}"), theme.name)));
    notes.extend(model::remarks_on(message).map(|remark| (remark, theme.warning)));
    let wrong = message
        .sip
        .as_ref()
        .filter(|_| !message.cut)
        .map(|sip| summary::errors(subject.entry, sip))
        .unwrap_or_default();
    notes.extend(wrong.iter().take(MAX_DIAGNOSTICS).map(|wrong| (format!("✗ {wrong}"), theme.failure.not_bold())));
    notes.extend(
        (wrong.len() > MAX_DIAGNOSTICS).then(|| (format!("and {} more", wrong.len() - MAX_DIAGNOSTICS), theme.dim)),
    );
    notes.into_iter().flat_map(|(words, style)| sentence(words, style, area.width)).collect()
}
