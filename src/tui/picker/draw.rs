//! How the picker looks.

use chrono::DateTime;
use ratatui::Frame;
use ratatui::layout::{Constraint, Rect};
use ratatui::style::Style;
use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::Picker;
use super::catalogue::{Offer, Row, Start};
use crate::journal::Verdict;
use crate::report::suite::roughly;
use crate::tui::action::{Actions, Global, Motion};
use crate::tui::hints::{self, hint};
use crate::tui::keys::Pick;
use crate::tui::lines::{self, sentence, span};
use crate::tui::menu::{Field, draw_field};
use crate::tui::settings::Settings;
use crate::tui::theme::Theme;

/// The lines above the list, and below it.
const HEAD: usize = 3;
const FOOT: usize = 5;
const MAX_WIDTH: u16 = 120;
const MAX_NAME: usize = 20;
/// The cells for how long a procedure takes.
const DURATION: usize = 6;

impl Picker {
    pub fn draw(&mut self, frame: &mut Frame, settings: &Settings) {
        let Settings { keymap, theme, .. } = settings;
        let (body, bottom) = lines::split_bottom(frame.area(), 1);
        let named = |action, words: &str| (action, words.to_owned());
        let (own, always) = match self.search {
            Some(_) => (
                vec![named(Field::Accept.action(), "start"), named(Field::Next.action(), "next")],
                vec![named(Field::Cancel.action(), "all")],
            ),
            None => (
                vec![
                    hint(Pick::Start.action()),
                    hint(Pick::Search.action()),
                    named(Motion::Down.action(), "next"),
                    named(Motion::Right.action(), "next group"),
                ],
                vec![hint(Global::Help.action()), hint(Global::Quit.action())],
            ),
        };
        frame.buffer_mut().set_style(bottom, theme.bar());
        lines::draw(frame, bottom, vec![hints::line(&own, &always, bottom.width, keymap, theme)]);
        if let Some(help) = &mut self.help {
            return help.draw(frame, body, keymap, theme);
        }
        // The box keeps its size while a search narrows the list.
        let whole = self.offers.len() + self.offers.chunk_by(|a, b| a.group == b.group).count();
        let height = u16::try_from(HEAD + whole + FOOT + 2).unwrap_or(u16::MAX);
        let area = body.centered(Constraint::Length(MAX_WIDTH), Constraint::Length(height));
        let (head, rest) = lines::split_top(area, HEAD);
        let (list, foot) = lines::split_bottom(rest, FOOT);
        let (words, field) = lines::split_bottom(head, 1);
        let name = Line::from_iter([
            span(" sigladder", theme.focus),
            span("  ◀── SIP and SigComp, one message at a time ──▶", theme.dim),
        ]);
        let role = Line::raw(" You are the P-CSCF of an IMS phone. Each message waits for your key.");
        lines::draw(frame, words, vec![name, role]);
        if let Some(search) = &mut self.search {
            draw_field(frame, field, " search: ", search, theme);
        }
        self.draw_list(frame, list, theme);
        self.draw_foot(frame, Rect { x: foot.x + 1, width: foot.width.saturating_sub(2), ..foot }, theme);
    }

    fn draw_list(&mut self, frame: &mut Frame, area: Rect, theme: &Theme) {
        let block = theme.block("Choose a procedure", true);
        self.area = block.inner(area);
        // The row above comes into view too, as it may be the heading.
        let above = usize::from(self.area.height > 1);
        self.scroll.show(self.selected.saturating_sub(above)..self.selected + 1, self.area.height);
        let window = self.scroll.window(self.rows.len(), self.area.height);
        let below = self.rows[window.end..].iter().filter(|row| matches!(row, Row::Offer(_))).count();
        let more = if below > 0 { Line::styled(format!(" ↓{below} "), theme.dim) } else { Line::default() };
        frame.render_widget(block.title_bottom(more.right_aligned()), area);
        let longest = self.offers.iter().map(|offer| offer.name.width()).max().unwrap_or(0);
        let width = usize::from(self.area.width);
        let name_width = longest.min(MAX_NAME.max(width / 4)).min(width / 2);
        let line = |row: usize| match self.rows[row] {
            Row::Heading(at) => {
                Line::from(span(lines::cut(&format!(" {}", self.offers[at].group), width), theme.focus))
            }
            Row::Offer(at) => {
                let offer = &self.offers[at];
                let (mark, style) = mark(offer, theme);
                let spans = [
                    span(format!("{mark} "), style),
                    span(lines::cell(&offer.name, name_width) + "  ", theme.heading),
                    span(lines::cell(&offer.title, width.saturating_sub(name_width + DURATION + 7)), Style::new()),
                    span(format!(" {:>DURATION$}", duration(offer).unwrap_or_default()), theme.dim),
                ];
                lines::row(Line::from_iter(spans), row == self.selected, self.area.width, theme)
            }
        };
        let nothing = window.is_empty().then(|| Line::styled(" Nothing matches.", theme.dim));
        lines::draw(frame, self.area, window.map(line).chain(nothing).collect());
    }

    fn draw_foot(&self, frame: &mut Frame, foot: Rect, theme: &Theme) {
        let (rest, last) = lines::split_bottom(foot, 1);
        let (words, facts) = lines::split_bottom(rest, 1);
        let phone = match self.listen {
            Some(address) => format!("A phone will be awaited on {address}."),
            None => "The built-in phone plays the UE. For a real one, give --listen ADDR:PORT.".to_owned(),
        };
        lines::draw(frame, last, sentence(phone, theme.dim, foot.width));
        let Some(offer) = self.chosen() else { return };
        let (text, style) = self.refusal.as_ref().map_or((&offer.about, Style::new()), |cause| (cause, theme.failure));
        // Wrapping leaves up to a word's room at the end of each line.
        let room = usize::from(words.height) * usize::from(foot.width.saturating_sub(6));
        lines::draw(frame, words, sentence(lines::cut(text, room), style, foot.width));
        let Some(duration) = duration(offer) else { return };
        let mut spans = vec![span(format!("About {duration} on a real phone. "), theme.dim)];
        spans.push(offer.last.as_ref().map_or(span("Not run yet.", theme.dim), |last| {
            let when = DateTime::from_timestamp(last.time, 0).map(|time| time.format(" on %F %H:%M UTC").to_string());
            let defect = last.defect.as_ref().map(|defect| format!(", with {defect}")).unwrap_or_default();
            span(format!("Last: {}{}{defect}.", last.verdict, when.unwrap_or_default()), mark(offer, theme).1)
        }));
        lines::draw(frame, facts, vec![Line::from(spans)]);
    }
}

fn duration(offer: &Offer) -> Option<String> {
    let Start::Scenario(scenario) = &offer.start else { return None };
    (!scenario.is_free_play() && !scenario.is_fuzzed).then(|| roughly(scenario.duration()))
}

fn mark(offer: &Offer, theme: &Theme) -> (char, Style) {
    match offer.last.as_ref().map(|last| last.verdict) {
        Some(Verdict::Pass) => ('✓', theme.pass),
        Some(Verdict::Fail) => ('✗', theme.failure),
        Some(Verdict::Inconclusive) => ('?', theme.warning),
        None => (' ', Style::new()),
    }
}
