//! The Checks pane: what the rules found in the selected message and then in the whole run, with the bytes that each
//! finding is about.

use std::cmp::Reverse;

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use super::message::{line_spans, styled};
use super::{Pane, Subject};
use crate::base::order::Order as _;
use crate::base::text::{counted, grouped};
use crate::journal::{Finding, Journal, Origin, Outcome, Party};
use crate::report::model;
use crate::tui::action::Motion;
use crate::tui::lines::{self, span};
use crate::tui::scroll::{self, Scroll};
use crate::tui::theme::Theme;

/// The most lines of a message that are quoted under a finding.
const QUOTED: usize = 4;
/// How many findings are laid out on either side of the selected one, at least.
const WINDOW: usize = 200;
const INDENT: usize = 4;

#[derive(Default)]
pub struct Checks {
    selected: usize,
    scroll: Scroll,
    area: Rect,
    count: usize,
    /// The first finding that is laid out, and the line on which it and each later one starts.
    first: usize,
    starts: Vec<usize>,
}

impl Pane for Checks {
    fn title(&self) -> &'static str {
        "Checks"
    }

    fn go(&mut self, motion: Motion, _: &Subject) {
        self.selected = scroll::moved(self.selected, motion, self.area.height.into(), self.count.saturating_sub(1));
    }

    fn rewind(&mut self) {
        (self.selected, self.scroll) = Default::default();
    }

    fn click(&mut self, position: Position, _: &Subject) {
        let line = self.scroll.top + usize::from(position.y.saturating_sub(self.area.y));
        self.selected = self.first + self.starts.partition_point(|&start| start <= line).saturating_sub(1);
    }

    fn draw(&mut self, frame: &mut Frame, area: Rect, subject: &Subject, theme: &Theme) {
        let journal = subject.journal;
        let groups = groups(subject);
        let own = &groups[0].1;
        self.count = groups.iter().map(|(_, findings)| findings.len()).sum();
        self.selected = self.selected.min(self.count.saturating_sub(1));
        // Only those near the selection are laid out, as a long run has many thousands.
        self.first = (self.selected / WINDOW * WINDOW).saturating_sub(WINDOW);
        let titled = groups.iter().flat_map(|(title, findings)| {
            findings.iter().enumerate().map(move |(at, &finding)| (title.filter(|_| at == 0), finding))
        });
        let findings: Vec<_> = titled.enumerate().skip(self.first).take(3 * WINDOW).collect();
        (self.area, self.starts) = (area, Vec::new());

        let mut all = lines::sentence(heading(subject, own), theme.dim, area.width);
        let longest = findings.iter().take(usize::from(area.height)).map(|(_, (_, finding))| finding.rule.len()).max();
        let rule_width = longest.unwrap_or(0).min(usize::from(area.width) / 3);
        for (at, (title, finding)) in findings {
            all.extend(title.map(|title| Line::styled(title, theme.heading)));
            self.starts.push(all.len());
            let (style, selected) = (theme.outcome(Some(finding.outcome)), at == self.selected);
            let sign = if finding.outcome == Outcome::Skipped { '-' } else { model::mark(Some(finding.outcome)) };
            let place = if at < own.len() || finding.step.is_empty() {
                String::new()
            } else {
                format!("step {}: ", finding.step)
            };
            let (rule, words) = match selected {
                true => (
                    format!("{:rule_width$}", finding.rule),
                    format!("{place}{}, {}{}", finding.level, outcome(finding), blame(finding)),
                ),
                false => (lines::cell(&finding.rule, rule_width), model::safe(&(place + &finding.detail))),
            };
            let words = lines::cut(&words, usize::from(area.width).saturating_sub(rule_width + 5));
            let line = Line::from_iter([span(format!("{sign} {rule}  "), style), span(words, Style::new())]);
            all.push(lines::row(line, selected, area.width, theme));
            if selected {
                all.extend(details(journal, finding, area.width, theme));
                let start = if at == 0 { 0 } else { self.starts[at - self.first] };
                self.scroll.show(start..all.len() + 1, area.height);
            }
        }
        lines::draw_scrolled(frame, area, all, &mut self.scroll, theme);
    }
}

/// The findings of the selected row, the gravest first, and under their titles all the others of the run.
fn groups<'a>(subject: &Subject<'a>) -> [(Option<&'static str>, Vec<&'a Finding>); 4] {
    let Subject { journal, entry, .. } = *subject;
    let mut own: Vec<_> = entry.into_iter().flat_map(|entry| journal.findings_of(entry)).collect();
    own.order_by_key(|finding| Reverse(finding.outcome));
    let mut groups =
        [None, Some("Broken elsewhere in this run:"), Some("Skipped in this run:"), Some("Passed in this run:")]
            .map(|title| (title, Vec::new()));
    groups[0].1 = own;
    groups[1].0.take_if(|_| entry.is_none());
    // A capture has too many for a list; there the ladder leads from one to the next.
    let others = (journal.header.origin != Origin::Capture).then(|| journal.findings()).into_iter().flatten();
    for finding in others.filter(|finding| entry.is_none() || finding.entry != entry) {
        let group = match finding.outcome {
            Outcome::Fail | Outcome::Warn => 1,
            Outcome::Skipped => 2,
            Outcome::Pass => 3,
        };
        groups[group].1.push(finding);
    }
    groups
}

fn blame(finding: &Finding) -> String {
    match &finding.follows {
        Some(first) => format!(", as it follows from {}", model::safe(first)),
        None if finding.outcome >= Outcome::Warn && finding.by == Party::Net => " by the network".into(),
        None => String::new(),
    }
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
    let (tally, errors) = (subject.journal.tally(), subject.message.map_or(0, |it| it.syntax_errors().len()));
    match subject.entry {
        None if subject.journal.findings().next().is_none() => "Nothing has been judged yet.".to_owned(),
        None => {
            let [pass, warn, fail, skipped] =
                [tally.pass, tally.warn, tally.fail, tally.skipped].map(|count| grouped(count as u64));
            format!("The run so far: {pass} passed, {warn} warned, {fail} failed, {skipped} skipped")
        }
        Some(_) if counts.is_empty() && errors > 0 => {
            format!("The Message pane shows {} in this row.", counted(errors as u64, "syntax error"))
        }
        Some(_) if counts.is_empty() => "No rule has anything to say about this row.".to_owned(),
        Some(entry) => format!("{}: {}", subject.journal.label(entry), counts.join(", ")),
    }
}

fn details(journal: &Journal, finding: &Finding, width: u16, theme: &Theme) -> Vec<Line<'static>> {
    let mut all = vec![Line::from(span(model::statement(finding), Style::new()))];
    let compared = |(name, text)| Line::from_iter([span(format!("{name:8} "), theme.name), span(text, Style::new())]);
    let is_breach = finding.outcome >= Outcome::Warn || finding.follows.is_some();
    all.extend(model::comparison(finding).filter(|(name, _)| is_breach || *name == "seen").map(compared));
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
