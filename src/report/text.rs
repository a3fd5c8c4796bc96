//! Plain text: the ladder, what broke, and the verdict.

use unicode_width::UnicodeWidthStr;

use super::columns::head;
use super::model::{Arrow, Line, Report, Stroke, cut, mark, overall, tally};
use super::problems::{Problem, problems};
use super::summary::Summary;
use crate::base::text::counted;
use crate::journal::{Origin, Outcome, Tally, Verdict};

/// Sentences are wrapped to this.
pub const WIDTH: usize = 80;
/// With more columns than this, a line names its two hosts instead.
const MAX_COLUMNS: usize = 8;
/// The longest label on an arrow between two columns, and between more.
const MAX_LABELS: [usize; 2] = [24, 20];
/// What an arrow needs besides its label.
const ARROW_ENDS: usize = 7;
/// The most rows of a ladder, and the most problems, that a summary shows.
const MAX_ROWS: usize = 40;
const MAX_PROBLEMS: usize = 20;
/// How many rows a ladder that is cut keeps at each end.
const END_ROWS: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Length {
    Whole,
    /// For a console: a long ladder is cut, and of several scenarios those that passed get one line.
    Summary,
}

pub fn render(reports: &[Report<'_>], length: Length) -> String {
    let has_passed = |report: &Report<'_>| matches!(report.verdict(), Some((Verdict::Pass, _)));
    let is_shown = |report: &&Report<'_>| length == Length::Whole || reports.len() == 1 || !has_passed(report);
    let mut parts: Vec<_> = reports.iter().filter(is_shown).map(|report| one(report, length)).collect();
    if let (Some(verdict), [_, _, ..]) = (overall(reports), reports) {
        let width = reports.iter().map(|report| report.name.width()).max().unwrap_or(0);
        let row = |it: &Report<'_>| Some(format!("{:<14}{:width$}  {}", it.verdict()?.0, it.name, it.tally()));
        let passed = reports.iter().filter(|report| has_passed(report)).count();
        let total = format!("{verdict}: {passed} of {} scenarios passed", reports.len());
        parts.push(reports.iter().filter_map(row).chain([total]).collect());
    }
    parts.join(&String::new()).iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

fn one(report: &Report<'_>, length: Length) -> Vec<String> {
    let mut lines = wrap(&format!("{}  {}", report.name, report.title), WIDTH, 2);
    lines.push(String::new());
    let ladder = Ladder::new(report).draw(length);
    let most = if length == Length::Summary { MAX_PROBLEMS } else { usize::MAX };
    let findings = listed(&problems(report), most).into_iter().chain([report.tally()]);
    match &report.summary {
        Some(summary) => lines.extend(attempts(summary).chain(findings).chain([String::new()]).chain(ladder)),
        None => lines.extend(ladder.into_iter().chain([String::new()]).chain(findings)),
    }
    if let Some((verdict, reason)) = report.verdict() {
        lines.extend(wrap(format!("{verdict}: {reason}").trim_end_matches(": "), WIDTH, 2));
    }
    lines
}

/// What `decode` says before the messages.
pub fn diagnosis(summary: &Summary, problems: &[Problem], counts: Tally) -> String {
    let lines = attempts(summary).chain(listed(problems, MAX_PROBLEMS)).chain([tally(counts), String::new()]);
    lines.map(|line| line.trim_end().to_owned() + "\n").collect()
}

fn attempts(summary: &Summary) -> impl Iterator<Item = String> {
    let items = summary.items().flat_map(|item| {
        let cause = item.cause.iter().flat_map(|cause| wrap(&format!("  {cause}"), WIDTH, 2));
        Vec::from_iter(
            wrap(&format!("{} {}: {}", item.mark(), item.place, item.text), WIDTH, 2).into_iter().chain(cause),
        )
    });
    wrap(&summary.headline(), WIDTH, 2).into_iter().chain(items).chain(summary.rest()).chain([String::new()])
}

fn listed(problems: &[Problem], most: usize) -> Vec<String> {
    let mut lines = Vec::new();
    for problem in problems.iter().take(most) {
        let mut said = problem.what.lines();
        lines.extend(wrap(&format!("{}: {}", problem.places(), said.next().unwrap_or_default()), WIDTH, 4));
        lines.extend(said.flat_map(|compared| wrap(&compared, WIDTH, 14)));
    }
    lines.extend((problems.len() > most).then(|| format!("and {} more, which any report has", problems.len() - most)));
    lines
}

/// Breaks at spaces only, so that a long value can still be copied or searched for.
pub fn wrap(text: &str, width: usize, indent: usize) -> Vec<String> {
    let (mut lines, mut line) = (Vec::new(), String::new());
    for word in text.split_inclusive(' ') {
        if line.width() > indent && line.width() + word.trim_end().width() > width {
            lines.push(std::mem::replace(&mut line, " ".repeat(indent)));
        }
        line += word;
    }
    lines.into_iter().chain([line]).collect()
}

/// Which rows a summary keeps: both ends, and what broke a rule with the row before it.
fn matter(rows: &[&Line<'_>]) -> Vec<bool> {
    let mut kept = vec![rows.len() <= MAX_ROWS; rows.len()];
    let with = |outcome| (0..rows.len()).filter(move |&at| rows[at].outcome == Some(outcome));
    let broken = with(Outcome::Fail).chain(with(Outcome::Warn)).flat_map(|at| [at, at.saturating_sub(1)]);
    let ends = (0..rows.len()).filter(|&at| at < END_ROWS || rows.len() - at <= END_ROWS);
    ends.chain(broken).take(MAX_ROWS).for_each(|at| kept[at] = true);
    kept
}

struct Ladder<'a> {
    report: &'a Report<'a>,
    rows: Vec<&'a Line<'a>>,
    /// Where each column's line runs. Empty when there are too many to draw.
    places: Vec<usize>,
    number_width: usize,
    time_width: usize,
}

impl<'a> Ladder<'a> {
    fn new(report: &'a Report<'a>) -> Self {
        let rows: Vec<_> = report.real_lines().map(|(_, line)| line).collect();
        let drawn = Some(report.real_columns()).filter(|all| all.len() <= MAX_COLUMNS).unwrap_or_default();
        let max_label = MAX_LABELS[usize::from(drawn.len() > 2)];
        let mut gaps: Vec<usize> =
            drawn.iter().map(|name| heads(report, name).map(str::width).into_iter().fold(0, usize::max) + 2).collect();
        for line in rows.iter().filter(|_| !drawn.is_empty()) {
            let Some(Arrow { from, to, .. }) = line.arrow.filter(|arrow| arrow.from != arrow.to) else { continue };
            let spanned = &mut gaps[from.min(to)..from.max(to)];
            spanned[0] += (line.label.width().min(max_label) + ARROW_ENDS).saturating_sub(spanned.iter().sum());
        }
        let places = gaps.iter().scan(0, |next, gap| Some(std::mem::replace(next, *next + gap))).collect();
        let widest = |width: fn(&&Line<'_>) -> usize| rows.iter().map(width).fold(5, usize::max);
        let (number_width, time_width) = (widest(|it| it.number.width()), widest(|it| it.time.to_string().len()));
        Self { report, rows, places, number_width, time_width }
    }

    fn draw(&self, length: Length) -> Vec<String> {
        let line = |at: usize| {
            let names = self.report.columns.iter().map(|name| heads(self.report, name)[at]).zip(&self.places);
            names.fold(String::new(), |line, (name, place)| {
                format!("{line}{}{name}", " ".repeat(place.saturating_sub(line.width())))
            })
        };
        let roles =
            Some(line(0)).filter(|roles| !roles.trim().is_empty()).map(|roles| self.margin("", ' ', "") + &roles);
        let mut lines =
            Vec::from_iter(roles.into_iter().chain([self.margin(self.report.numbering(), ' ', "time") + &line(1)]));
        let kept = if length == Length::Summary { matter(&self.rows) } else { vec![true; self.rows.len()] };
        let (blank, rows) = (self.margin("", ' ', ""), Vec::from_iter(self.rows.iter().zip(kept)));
        for run in rows.chunk_by(|one, next| !one.1 && !next.1) {
            let [(line, _)] = run else {
                lines.push(format!("{blank}⋮ {}", counted(run.len() as u64, "row")));
                continue;
            };
            let margin = self.margin(&line.number, mark(line.outcome), &line.time.to_string());
            let margins = std::iter::once(&margin).chain(std::iter::repeat(&blank));
            lines.extend(margins.zip(self.line(line, blank.len())).map(|(margin, text)| format!("{margin}{text}")));
        }
        lines
    }

    fn margin(&self, number: &str, mark: char, time: &str) -> String {
        let padding = " ".repeat(self.number_width.saturating_sub(number.width()));
        format!("{number}{padding} {mark} {time:>0$}  ", self.time_width)
    }

    fn line(&self, line: &Line<'_>, margin: usize) -> Vec<String> {
        let room = WIDTH.saturating_sub(margin).max(self.end()).max(WIDTH / 2);
        let sentence = |text: &str| wrap(text, room - 2, 2).into_iter().map(|part| self.over_columns(2, &part));
        let Some(arrow) = line.arrow else { return sentence(&format!("· {} ", line.label)).collect() };
        let left = self.places.get(arrow.from.min(arrow.to)).map_or(0, |place| place + 1);
        let first = match self.places.get(arrow.from.max(arrow.to)) {
            None => format!("{}  {}", self.report.hosts(arrow), line.label),
            Some(_) if arrow.from == arrow.to => format!("↺ {} ", line.label),
            Some(right) => shaft(arrow, &line.label, right - left),
        };
        let first = self.over_columns(left, &first);
        let is_beside = first.width() + 1 + line.detail.width() <= room || self.places.len() != 2;
        let first = if is_beside { format!("{first} {}", line.detail) } else { first };
        let below = std::iter::once(&line.detail).filter(|_| !is_beside).chain(&line.remarks);
        std::iter::once(first).chain(below.flat_map(|text| sentence(text))).collect()
    }

    fn end(&self) -> usize {
        self.places.last().map_or(0, |last| last + 1)
    }

    /// `text` at `start`, with the columns' lines on both sides of it.
    fn over_columns(&self, start: usize, text: &str) -> String {
        let column = |at| if self.places.contains(&at) { '│' } else { ' ' };
        (0..start).map(column).chain(text.chars()).chain((start + text.width()..self.end()).map(column)).collect()
    }
}

fn heads<'a>(report: &Report<'_>, name: &'a str) -> [&'a str; 2] {
    if report.journal.header.origin == Origin::Capture { head(name) } else { ["", name] }
}

fn shaft(arrow: Arrow, label: &str, width: usize) -> String {
    let label = cut(label, width.saturating_sub(ARROW_ENDS - 1));
    let [left, right] = if arrow.stroke == Stroke::Lost { ['✗', '✗'] } else { ['◀', '▶'] };
    let rest = "─".repeat(width.saturating_sub(label.width() + 5));
    if arrow.from < arrow.to { format!("── {label} {rest}{right}") } else { format!("{left}─ {label} {rest}─") }
}
