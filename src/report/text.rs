//! Plain text: the ladder, what broke, and the verdict.

use unicode_width::UnicodeWidthStr;

use super::model::{Arrow, Line, Report, Stroke, cut, mark, overall};
use super::problems::{Problem, problems};
use crate::journal::Verdict;

/// With more columns than this, a line names its two hosts instead.
const MAX_COLUMNS: usize = 8;
/// The longest label on an arrow between few columns, and between more.
const MAX_LABELS: [usize; 2] = [40, 20];
const FEW_COLUMNS: usize = 4;
/// What an arrow needs besides its label.
const ARROW_ENDS: usize = 7;

pub fn render(reports: &[Report<'_>]) -> String {
    let mut lines: Vec<String> = reports.iter().map(one).collect::<Vec<_>>().join(&String::new());
    if let (Some(verdict), [_, _, ..]) = (overall(reports), reports) {
        lines.push(String::new());
        let verdicts = reports.iter().filter_map(|report| Some((report.verdict()?.0, &report.name)));
        lines.extend(verdicts.clone().map(|(verdict, name)| format!("{verdict:<13}{name}")));
        let passed = verdicts.filter(|(verdict, _)| *verdict == Verdict::Pass).count();
        lines.push(format!("{verdict}: {passed} of {} scenarios passed", reports.len()));
    }
    lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

fn one(report: &Report<'_>) -> Vec<String> {
    let mut lines = vec![format!("{}  {}", report.name, report.title), String::new()];
    lines.extend(Ladder::new(report).draw());
    lines.push(String::new());
    for Problem { what, places, more } in problems(report) {
        let places = places.into_iter().map(|(place, _)| place).chain((more > 0).then(|| format!("{more} more")));
        let mut said = what.lines();
        lines.extend(said.next().map(|first| format!("{}: {first}", places.collect::<Vec<_>>().join(", "))));
        lines.extend(said);
    }
    lines.push(report.tally());
    lines.extend(report.verdict().map(|(verdict, reason)| match reason.as_str() {
        "" => verdict.to_string(),
        reason => format!("{verdict}: {reason}"),
    }));
    lines
}

struct Ladder<'a> {
    report: &'a Report<'a>,
    /// Where each column's line runs. Empty when there are too many to draw.
    places: Vec<usize>,
    max_label: usize,
    number_width: usize,
    time_width: usize,
}

impl<'a> Ladder<'a> {
    fn new(report: &'a Report<'a>) -> Self {
        let drawn = if report.columns.len() > MAX_COLUMNS { &[] } else { &report.columns[..] };
        let max_label = MAX_LABELS[usize::from(drawn.len() > FEW_COLUMNS)];
        let mut gaps: Vec<usize> = drawn.iter().map(|name| name.width() + 2).collect();
        for line in report.lines.iter().filter(|_| !drawn.is_empty()) {
            let Some(Arrow { from, to, .. }) = line.arrow.filter(|arrow| arrow.from != arrow.to) else { continue };
            let needed = (line.label.width().min(max_label) + ARROW_ENDS).max(line.detail.width() + 4);
            let spanned = &mut gaps[from.min(to)..from.max(to)];
            spanned[0] += needed.saturating_sub(spanned.iter().sum());
        }
        let places = gaps.iter().scan(0, |next, gap| Some(std::mem::replace(next, *next + gap))).collect();
        let widest = |width: fn(&Line<'_>) -> usize| report.lines.iter().map(width).fold(5, usize::max);
        let (number_width, time_width) =
            (widest(|line| line.number.width()), widest(|line| line.time.to_string().len()));
        Self { report, places, max_label, number_width, time_width }
    }

    fn draw(&self) -> Vec<String> {
        let mut heads = String::new();
        for (name, &place) in self.report.columns.iter().zip(&self.places) {
            heads = format!("{heads}{}{name}", " ".repeat(place.saturating_sub(heads.width())));
        }
        let mut lines = vec![self.margin(self.report.numbering(), ' ', "time") + &heads];
        for line in &self.report.lines {
            let margin = self.margin(&line.number, mark(line.row.outcome), &line.time.to_string());
            let mut drawn = self.line(line).into_iter();
            lines.extend(drawn.next().map(|first| margin + &first));
            lines.extend(drawn.map(|rest| self.margin("", ' ', "") + &rest));
        }
        lines
    }

    fn margin(&self, number: &str, mark: char, time: &str) -> String {
        let padding = " ".repeat(self.number_width.saturating_sub(number.width()));
        format!("{number}{padding} {mark} {time:>0$}  ", self.time_width)
    }

    fn line(&self, line: &Line<'_>) -> Vec<String> {
        let Some(arrow) = line.arrow else { return vec![self.over_columns(0, &format!("· {} ", line.label))] };
        let left = self.places.get(arrow.from.min(arrow.to)).map_or(0, |place| place + 1);
        let first = match self.places.get(arrow.from.max(arrow.to)) {
            None => format!("{}  {}", self.report.hosts(arrow), line.label),
            Some(_) if arrow.from == arrow.to => format!("↺ {} ", line.label),
            Some(right) => shaft(
                arrow,
                &cut(&line.label, self.max_label.max((right - left).saturating_sub(ARROW_ENDS))),
                right - left,
            ),
        };
        let below = std::iter::once(&line.detail).chain(&line.remarks).filter(|text| !text.is_empty());
        let below = below.map(|text| self.over_columns(left + 2, text));
        std::iter::once(self.over_columns(left, &first)).chain(below).collect()
    }

    /// `text` at `start`, with the columns' lines on both sides of it.
    fn over_columns(&self, start: usize, text: &str) -> String {
        let column = |at| if self.places.contains(&at) { '│' } else { ' ' };
        let end = self.places.last().map_or(0, |last| last + 1);
        (0..start).map(column).chain(text.chars()).chain((start + text.width()..end).map(column)).collect()
    }
}

fn shaft(arrow: Arrow, label: &str, width: usize) -> String {
    let (dash, heads) = match arrow.stroke {
        Stroke::Sent => ("─", ['◀', '▶']),
        Stroke::Simulated => ("┄", ['◀', '▶']),
        Stroke::Lost => ("─", ['✗', '✗']),
    };
    let rest = dash.repeat(width.saturating_sub(label.width() + 5));
    if arrow.from < arrow.to {
        format!("{dash}{dash} {label} {rest}{}", heads[1])
    } else {
        format!("{}{dash} {label} {rest}{dash}", heads[0])
    }
}
