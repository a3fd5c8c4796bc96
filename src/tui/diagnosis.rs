//! A capture's summary: its first lines under the ladder, and the whole of it over the screen.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::action::Motion;
use super::lines::{self, span};
use super::scroll::Scroll;
use super::theme::Theme;
use crate::journal::{Journal, Outcome};
use crate::report::model::tally;
use crate::report::problems::{Problem, in_brief};
use crate::report::summary::Summary;

#[derive(Default)]
pub struct Diagnosis {
    summary: Summary,
    /// How many entries the summary has seen.
    seen: usize,
    /// With how many entries there were then.
    problems: (Vec<Problem>, usize),
    scroll: Scroll,
}

impl Diagnosis {
    pub fn catch_up(&mut self, journal: &Journal) {
        journal.entries().iter().skip(self.seen).for_each(|entry| self.summary.observe(&entry.record));
        self.seen = journal.next_id();
    }

    /// The counts, and the first failure with its cause.
    pub fn opening(&self, key: &str, theme: &Theme) -> Vec<(String, Style)> {
        let failure = self.summary.items().next().filter(|item| item.outcome == Some(Outcome::Fail));
        let mut said = vec![(format!("{} Press {key} for the summary.", self.summary.headline()), theme.heading)];
        if let Some(item) = failure {
            said.push((format!("{} {}: {}", item.mark(), item.place, item.text), theme.failure.not_bold()));
            said.extend(item.cause.map(|cause| (cause, Style::new())));
        }
        if self.summary.is_empty() { Vec::new() } else { said }
    }

    pub fn go(&mut self, motion: Motion) {
        self.scroll.go(motion);
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, journal: &Journal, theme: &Theme) {
        if journal.next_id() != self.problems.1 {
            self.problems = (in_brief(journal), journal.next_id());
        }
        let block = theme.section("Summary", true);
        let inner = block.inner(area);
        frame.render_widget(block, area);
        let wrapped = |spans: Vec<_>, indent| lines::wrap(Line::from(spans), inner.width.saturating_sub(1), indent);
        let mut all = wrapped(vec![span(self.summary.headline(), theme.heading)], 0);
        for item in self.summary.items() {
            let head = span(format!("{} {}: ", item.mark(), item.place), theme.outcome(item.outcome));
            all.extend(wrapped(vec![head, span(item.text, Style::new())], 2));
            all.extend(
                item.cause.into_iter().flat_map(|cause| wrapped(vec![span(format!("  {cause}"), theme.warning)], 2)),
            );
        }
        all.extend(self.summary.rest().map(|rest| Line::styled(rest, theme.dim)));
        all.extend([Line::default(), Line::styled(tally(journal.tally()), theme.heading)]);
        for problem in &self.problems.0 {
            let style = if problem.what.kind == "FAIL" { theme.failure } else { theme.warning };
            let mut said = problem.what.lines();
            let first = span(said.next().unwrap_or_default(), Style::new());
            all.extend(wrapped(vec![span(format!("{}: ", problem.places()), style), first], 4));
            all.extend(said.flat_map(|compared| wrapped(vec![span(compared, theme.dim)], 14)));
        }
        lines::draw_scrolled(frame, inner, all, &mut self.scroll, theme);
    }
}
