//! The Checks pane: what the rules found in the selected message, with the bytes that each is about.

use std::cmp::Reverse;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use super::message::{line_spans, styled};
use super::{Pane, Subject};
use crate::base::text::{counted, grouped};
use crate::journal::{Finding, Journal, Origin, Outcome, Record};
use crate::report::model;
use crate::tui::action::Motion;
use crate::tui::lines::{self, span};
use crate::tui::scroll::{self, Scroll};
use crate::tui::theme::Theme;

/// The most lines of a message that are quoted under a finding.
const QUOTED: usize = 4;
/// The most findings about other rows that are listed.
const ELSEWHERE: usize = 100;
const INDENT: usize = 4;

#[derive(Default)]
pub struct Checks {
    selected: usize,
    scroll: Scroll,
    area: Rect,
    /// The line on which each finding starts.
    starts: Vec<usize>,
}

impl Pane for Checks {
    fn title(&self) -> &'static str {
        "Checks"
    }

    fn go(&mut self, motion: Motion, _: &Subject) {
        self.selected =
            scroll::moved(self.selected, motion, self.area.height.into(), self.starts.len().saturating_sub(1));
    }

    fn rewind(&mut self) {
        (self.selected, self.scroll) = Default::default();
    }

    fn click(&mut self, position: Position, _: &Subject) {
        let line = self.scroll.top + usize::from(position.y.saturating_sub(self.area.y));
        self.selected = self.starts.partition_point(|&start| start <= line).saturating_sub(1);
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        let Subject { journal, entry, .. } = *subject;
        let mut own: Vec<&Finding> = entry.into_iter().flat_map(|entry| journal.findings_of(entry)).collect();
        own.sort_by_key(|finding| Reverse(finding.outcome));
        // A capture has too many for a list; there the ladder leads from one to the next.
        let broken =
            |finding: &&Finding| finding.outcome >= Outcome::Warn && (entry.is_none() || finding.entry != entry);
        let elsewhere =
            (journal.header.origin != Origin::Capture).then(|| journal.findings().filter(broken).take(ELSEWHERE));
        let mut findings: Vec<&Finding> = own.iter().copied().chain(elsewhere.into_iter().flatten()).collect();
        if entry.is_none() {
            findings.extend(latest(journal).filter(|finding| finding.outcome < Outcome::Warn).take(ELSEWHERE));
        }
        self.selected = self.selected.min(findings.len().saturating_sub(1));
        (self.area, self.starts) = (area, Vec::new());

        let mut all = lines::sentence(heading(subject, &own), theme.dim, area.width);
        let rule_width =
            findings.iter().map(|finding| finding.rule.len()).max().unwrap_or(0).min(usize::from(area.width) / 3);
        for (at, finding) in findings.iter().enumerate() {
            let is_first_elsewhere = entry.is_some() && at == own.len();
            all.extend(is_first_elsewhere.then(|| Line::styled("Broken elsewhere in this run:", theme.heading)));
            self.starts.push(all.len());
            let (style, selected) = (theme.outcome(Some(finding.outcome)), at == self.selected);
            let sign = if finding.outcome == Outcome::Skipped { '-' } else { model::mark(Some(finding.outcome)) };
            let place = if at < own.len() || finding.step.is_empty() {
                String::new()
            } else {
                format!("step {}: ", finding.step)
            };
            let (rule, words) = match selected {
                true => {
                    (format!("{:rule_width$}", finding.rule), format!("{place}{}, {}", finding.level, outcome(finding)))
                }
                false => (lines::cell(&finding.rule, rule_width), model::safe(&(place + &finding.detail))),
            };
            let words = lines::cut(&words, usize::from(area.width).saturating_sub(rule_width + 5));
            let line = Line::from_iter([span(format!("{sign} {rule}  "), style), span(words, Style::new())]);
            all.push(lines::row(line, selected, area.width, theme));
            if selected {
                all.extend(details(journal, finding, area.width, theme));
                let start = if at == 0 { 0 } else { self.starts[at] };
                self.scroll.show(start..all.len() + 1, area.height);
            }
        }
        lines::draw_scrolled(frame, area, all, &mut self.scroll, theme);
    }
}

/// The findings of the run, those of the latest message first.
fn latest(journal: &Journal) -> impl Iterator<Item = &Finding> {
    journal.entries().iter().rev().flat_map(|entry| match &entry.record {
        Record::Findings(findings) => &findings[..],
        _ => &[],
    })
}

fn outcome(finding: &Finding) -> &'static str {
    match finding.outcome {
        Outcome::Pass => "passed",
        Outcome::Warn => "warned",
        Outcome::Fail => "failed",
        Outcome::Skipped => "skipped",
    }
}

fn heading(subject: &Subject, findings: &[&Finding]) -> String {
    let mut counts: Vec<String> = findings
        .chunk_by(|a, b| a.outcome == b.outcome)
        .map(|same| format!("{} {}", same.len(), outcome(same[0])))
        .collect();
    counts.extend(
        subject.message.map(|it| it.overheard.passed).filter(|&count| count > 0).map(|count| format!("{count} passed")),
    );
    let (tally, errors) = (subject.journal.tally(), subject.message.map_or(0, |it| model::syntax_errors(it).len()));
    match subject.entry {
        None if latest(subject.journal).next().is_none() => "Nothing has been judged yet.".to_owned(),
        None => {
            let [pass, warn, fail] = [tally.pass, tally.warn, tally.fail].map(|count| grouped(count as u64));
            format!("The run so far: {pass} passed, {warn} warned, {fail} failed")
        }
        Some(_) if counts.is_empty() && errors > 0 => {
            format!("The Message pane shows {} in this row.", counted(errors as u64, "syntax error"))
        }
        Some(_) if counts.is_empty() => "No rule has anything to say about this row.".to_owned(),
        Some(entry) => format!("{}: {}", subject.journal.label(entry), counts.join(", ")),
    }
}

fn details(journal: &Journal, finding: &Finding, width: u16, theme: &Theme) -> Vec<Line<'static>> {
    // What was expected and seen gets lines of its own.
    let rule = finding.detail.split(" Expected: ").next().filter(|_| !finding.expected.is_empty());
    let rule = rule.unwrap_or(&finding.detail);
    let mut all = vec![Line::from(span(rule, Style::new()))];
    let compared = |(name, text)| Line::from_iter([span(format!("{name:8} "), theme.name), span(text, Style::new())]);
    all.extend(
        model::comparison(finding)
            .filter(|(name, text)| *name == "seen" || !rule.trim_end_matches('.').ends_with(text))
            .map(compared),
    );
    let sip = finding.entry.and_then(|entry| journal.message(entry)?.sip.as_ref());
    if let Some((sip, about)) = sip.zip(finding.span.as_ref()) {
        let touched = line_spans(sip.bytes()).filter(|line| line.end > about.start && line.start < about.end);
        let style_at = |at| if about.contains(&at) { theme.highlight } else { theme.dim };
        all.extend(touched.take(QUOTED).map(|line| styled(sip.bytes(), &line, style_at)));
    }
    let indented = |mut line: Line<'static>| {
        line.spans.insert(0, " ".repeat(INDENT).into());
        lines::wrap(line, width, INDENT + 2)
    };
    all.into_iter().flat_map(indented).collect()
}
