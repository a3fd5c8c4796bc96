//! Drawing the part of the ladder that is in view.

use std::ops::Range;

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;
use unicode_width::UnicodeWidthStr;

use super::places::Places;
use super::{Item, Ladder, Story, hops};
use crate::base::order::Order as _;
use crate::engine::{Coming, Upcoming};
use crate::journal::{Compress, Message, Origin, Outcome, Party, Plan};
use crate::report::columns;
use crate::report::model::{self, Arrow, Stroke};
use crate::tui::lines;
use crate::tui::theme::Theme;

/// How many rows are looked at for hosts before they come into view.
const LOOK_AHEAD: usize = 200;
/// How many items beyond the selected one are kept in view.
const CONTEXT: usize = 2;
/// The most lines of remarks under an arrow. The Message pane has the whole of them.
const REMARK_LINES: usize = 3;
const MAX_STEP_WIDTH: usize = 11;
/// The cursor, the two signs and the spaces of the margin.
const MARGIN_SIGNS: usize = 6;

/// In a session's ladder with fewer lines than this, real messages come first.
const SHORT: u16 = 20;

/// An item, ready to be drawn.
#[derive(Default)]
struct Rung {
    number: String,
    outcome: Option<Outcome>,
    sign: Option<char>,
    time: String,
    /// The message's own arrow and its dashes. A note has none.
    arrow: Option<(Arrow, char)>,
    hops: Vec<Arrow>,
    label: String,
    detail: String,
    style: Style,
    /// A note's text, or what stands under an arrow.
    words: Vec<Line<'static>>,
}

impl Rung {
    fn height(&self) -> usize {
        (usize::from(self.arrow.is_some()) + self.words.len()).max(1)
    }
}

impl Ladder {
    pub fn draw(&mut self, frame: &mut Frame, area: Rect, story: Story, theme: &Theme) {
        let is_short = area.height < SHORT && story.journal.header.origin != Origin::Capture;
        if is_short != self.index.narrowing().is_short {
            self.narrow(|narrowing| narrowing.is_short = is_short);
            self.work(story.journal);
        }
        self.columns.meet_hops(story.journal, self.met);
        self.met = story.journal.rows().len();
        self.meet_nodes(story.journal);
        while self.looked_ahead < LOOK_AHEAD.min(self.index.shown().len()) {
            self.rung(story, self.looked_ahead, area.width, theme);
            self.looked_ahead += 1;
        }
        // A capture's roles have a line. Its addresses take turns on two, unless all fit on one.
        let is_capture = story.journal.header.origin == Origin::Capture;
        let used = || self.used.iter().map(|&column| columns::head(&self.columns.names[column]));
        let has_roles = is_capture && used().any(|[role, _]| !role.is_empty());
        let staggered = is_capture
            && used().map(|[_, address]| address.width() + 4).sum::<usize>() + self.margin() > area.width.into();
        let (head, body) = lines::split_top(area, 1 + usize::from(staggered) + usize::from(has_roles));
        let words_width = area.width.saturating_sub(self.margin() as u16 + 3);
        let (window, rungs) = self.window(story, body.height.into(), words_width, theme);
        let before = self.margins;
        for rung in &rungs {
            let widths = [rung.number.width().min(MAX_STEP_WIDTH), rung.time.len()];
            self.margins = [0, 1].map(|at| self.margins[at].max(widths[at]));
        }
        // The notes were wrapped for a narrower margin.
        if self.margins != before {
            return self.draw(frame, area, story, theme);
        }
        let (margin, selected) = (self.margin(), self.at(story));
        let width = usize::from(area.width).saturating_sub(margin + 1);
        let places = self.places(story, &rungs, width);
        let mut pen = Pen { buffer: frame.buffer_mut(), line: head, margin, places: &places, theme };
        let names = &self.columns.names;
        let part = |part: usize| {
            move |column: usize| if is_capture { columns::head(&names[column])[part] } else { &*names[column] }
        };
        let roles = places.heads(part(0), 1, margin, width + 1).into_iter().filter(|_| has_roles);
        let below = places.heads(part(1), 1 + usize::from(staggered), margin, width + 1).into_iter();
        for (line, x, name) in roles.chain(below.map(|(line, x, name)| (line + usize::from(has_roles), x, name))) {
            pen.line = head.rows().nth(line).unwrap_or_default();
            pen.put(x, &name, if has_roles && line > 0 { theme.dim } else { theme.heading });
        }
        for line in body.rows() {
            pen.line = line;
            places.0.iter().for_each(|&(_, x)| pen.put(margin + x, "│", theme.border));
        }
        self.drawn.clear();
        let mut rest = body;
        for (at, rung) in window.zip(rungs) {
            let (own, below) = lines::split_top(rest, rung.height());
            self.draw_rung(&mut pen, own, rung, at == selected);
            self.drawn.push((own, at));
            rest = below;
        }
    }

    /// How many items are out of view, above and below.
    pub fn hidden(&self, story: Story) -> [usize; 2] {
        [self.top, self.len(story).saturating_sub(self.top + self.drawn.len())]
    }

    fn margin(&self) -> usize {
        self.margins[0] + self.margins[1] + MARGIN_SIGNS
    }

    /// Scrolls as little as shows the selection and what is round it, and leaves no room unused.
    fn window(&mut self, story: Story, height: usize, width: u16, theme: &Theme) -> (Range<usize>, Vec<Rung>) {
        let (len, selected) = (self.len(story), self.at(story));
        let first_that_shows = |ladder: &mut Self, last: usize| {
            let mut used = 0;
            let fits = |&at: &usize| {
                used += ladder.rung(story, at, width, theme).map_or(0, |rung| rung.height());
                used <= height
            };
            (0..=last).rev().take_while(fits).last().unwrap_or(last)
        };
        let last = len.saturating_sub(1);
        let (least, most) = (first_that_shows(self, last.min(selected + CONTEXT)), first_that_shows(self, last));
        self.top = self.top.min(selected.saturating_sub(1)).min(most).max(least).min(selected);
        let (mut rungs, mut used) = (Vec::new(), 0);
        while used < height
            && let Some(rung) = self.rung(story, self.top + rungs.len(), width, theme)
        {
            used += rung.height();
            rungs.push(rung);
        }
        (self.top..self.top + rungs.len(), rungs)
    }

    fn rung(&mut self, story: Story, at: usize, width: u16, theme: &Theme) -> Option<Rung> {
        let Story { journal, .. } = story;
        let row = match self.item(story, at)? {
            Item::Row(row) => row,
            Item::Upcoming(step) => return Some(still_to_come(step, width, theme)),
        };
        let shows_hops = !self.index.narrowing().hide_hops;
        let mut line_of = |at: usize| {
            let row = journal.rows().get(at)?;
            model::line(journal, row, &mut self.columns)
        };
        let line = line_of(row)?;
        let hops = hops::of(journal, row).filter(|_| shows_hops).filter_map(|hop| line_of(hop)?.arrow).collect();
        self.used.extend(line.arrow.into_iter().flat_map(|arrow| [arrow.from, arrow.to]));
        let stroke = line.arrow.map(|arrow| arrow.stroke);
        let style = match (line.message, stroke) {
            (_, Some(Stroke::Lost)) => theme.failure,
            (Some(message), _) => message_style(message, theme),
            (None, Some(_)) => theme.dim,
            (None, None) if line.row.outcome == Some(Outcome::Fail) => theme.failure.not_bold(),
            (None, None) => Style::new(),
        };
        let words = match line.arrow {
            Some(_) => few_lines(&line.remarks.join("; "), theme.warning, width),
            None => few_lines(&format!("· {}", line.label), style, width),
        };
        let changed = line.message.is_some_and(|message| message.is_edited() || !message.about.faults.is_empty());
        Some(Rung {
            outcome: line.outcome,
            sign: if self.marked == Some(line.row.entry) { Some('◆') } else { changed.then_some('✎') },
            time: if stroke == Some(Stroke::Simulated) { String::new() } else { line.time.to_string() },
            arrow: line.arrow.map(|arrow| (arrow, if arrow.stroke == Stroke::Simulated { '┄' } else { '─' })),
            number: line.number,
            label: line.label,
            detail: line.detail,
            hops,
            style,
            words,
        })
    }

    /// A capture with more hosts than fit gets a column for those that are in view.
    fn places(&self, story: Story, rungs: &[Rung], width: usize) -> Places {
        let (known, real) = (self.columns.names.len(), self.columns.real());
        if story.journal.header.has_core {
            return Places::with_core(real > 3, width);
        }
        if story.journal.header.origin != Origin::Capture {
            let inner = match self.index.narrowing() {
                narrowing if narrowing.hide_hops => real - 2,
                narrowing if narrowing.is_short => real - 2 + Places::spared(known - real, width),
                _ => known - 2,
            };
            return Places::session(inner, width);
        }
        let room = Places::room(width);
        let mut hosts: Vec<usize> =
            if self.used.len() <= room { self.used.iter().copied().collect() } else { Vec::new() };
        for (arrow, _) in rungs.iter().filter_map(|rung| rung.arrow) {
            let mut more = [&hosts[..], &[arrow.from, arrow.to]].concat();
            more.order();
            more.dedup();
            if more.len() <= room {
                hosts = more;
            }
        }
        Places::even(&hosts, width)
    }

    fn draw_rung(&self, pen: &mut Pen, area: Rect, rung: Rung, selected: bool) {
        let (theme, [number_width, time_width]) = (pen.theme, self.margins);
        let Some(first) = area.rows().next() else { return };
        pen.line = first;
        let number = lines::cut_start(&rung.number, number_width);
        let plain = if rung.style == theme.dim { theme.dim } else { Style::new() };
        pen.put(0, if selected { "▶" } else { " " }, theme.focus);
        pen.put(1 + number_width - number.width(), &number, plain);
        pen.put(number_width + 2, &model::mark(rung.outcome).to_string(), theme.outcome(rung.outcome));
        pen.put(number_width + 3, &rung.sign.unwrap_or(' ').to_string(), theme.changed);
        pen.put(number_width + 4, &format!("{:>time_width$}", rung.time), theme.dim);
        for &hop in &rung.hops {
            pen.arrow(hop, '┄', ["", ""], theme.dim);
        }
        if let Some((arrow, dash)) = rung.arrow
            && !pen.arrow(arrow, dash, [&rung.label, &rung.detail], rung.style)
        {
            let [from, to] = [arrow.from, arrow.to].map(|host| &self.columns.names[host]);
            pen.put(pen.margin + 1, &format!(" {} ", rung.label), rung.style);
            pen.put(pen.margin + 3 + rung.label.width(), &format!(" {from} → {to} "), theme.dim);
        }
        for (line, words) in area.rows().skip(usize::from(rung.arrow.is_some())).zip(rung.words) {
            pen.line = line;
            let style = words.spans.last().map_or(Style::new(), |span| span.style);
            pen.put(pen.margin + 1, &format!(" {} ", words.to_string().trim_end()), style);
        }
        if selected {
            pen.buffer.set_style(first, theme.band());
        }
    }
}

fn message_style(message: &Message, theme: &Theme) -> Style {
    match message.sip.as_ref().map(|sip| sip.status()) {
        Some(Some(400..)) => theme.warning,
        Some(Some(_)) => theme.response,
        Some(None) => theme.request,
        None if message.nack().is_some() => theme.failure,
        None => Style::new(),
    }
}

fn still_to_come(step: &Upcoming, width: u16, theme: &Theme) -> Rung {
    let label = model::safe(&step.label);
    let style = if step.held { theme.focus } else { theme.dim };
    let arrow = match step.what {
        Coming::Expect => Some((0, 1)),
        Coming::Send(_) => Some((1, if step.to == Party::Core { 2 } else { 0 })),
        Coming::Other => None,
    };
    let arrow = arrow.map(|(from, to)| (Arrow { from, to, stroke: Stroke::Sent }, '╌'));
    let Plan { text, compress, faults, craft, .. } = step.plan().cloned().unwrap_or_default();
    let compress = match compress {
        Compress::Auto => None,
        Compress::Off => Some("plain"),
        _ => Some("sigcomp"),
    };
    let words = [
        step.held.then_some("held"),
        step.optional.then_some("optional"),
        text.as_ref().map(|_| "edited"),
        craft.as_ref().map(|_| "crafted").or(compress),
    ];
    let faults: Vec<String> = faults.iter().map(|fault| format!("fault: {fault}")).collect();
    Rung {
        number: model::safe(&step.step),
        sign: step.plan().is_some_and(Plan::is_changed).then_some('✎'),
        words: match arrow {
            Some(_) => few_lines(&faults.join("; "), theme.changed, width),
            None => few_lines(&format!("· {label}"), style, width),
        },
        detail: words.into_iter().flatten().collect::<Vec<_>>().join(", "),
        arrow,
        label,
        style,
        ..Rung::default()
    }
}

fn few_lines(text: &str, style: Style, width: u16) -> Vec<Line<'static>> {
    let mut all = lines::sentence(lines::cut(text, usize::from(width) * (REMARK_LINES + 1)), style, width);
    if all.len() > REMARK_LINES {
        let rest: String = all.drain(REMARK_LINES - 1..).map(|line| format!("{} ", line.to_string().trim())).collect();
        all.push(lines::span(lines::cut(&rest, width.into()), style).into());
    }
    all
}

/// As many of a detail's parts as fit, the shortest first: `esp` matters more than the sizes before it.
fn fitting(detail: &str, width: usize) -> Option<String> {
    // A comma with no space after it is inside a number.
    let mut parts: Vec<&str> = detail.split(", ").collect();
    while parts.join(", ").width() > width {
        parts.remove((0..parts.len()).max_by_key(|&at| parts[at].width())?);
    }
    Some(parts.join(", ")).filter(|text| !text.is_empty())
}

/// Writes on one line, and never beyond it.
struct Pen<'a> {
    buffer: &'a mut Buffer,
    line: Rect,
    margin: usize,
    places: &'a Places,
    theme: &'a Theme,
}

impl Pen<'_> {
    fn put(&mut self, x: usize, text: &str, style: Style) {
        let room = usize::from(self.line.width).saturating_sub(x);
        if room > 0 && !self.line.is_empty() {
            self.buffer.set_stringn(self.line.x + x as u16, self.line.y, text, room, Style::reset().patch(style));
        }
    }

    /// Writes after an arrow's columns, or else before them. For a hop it is the other way round, as
    /// there is always room towards the UE. False if there is room on neither side.
    fn beside(&mut self, arrow: Arrow, taken: Range<usize>, text: &str, style: Style) -> bool {
        let rooms =
            [usize::from(self.line.width).saturating_sub(taken.end + 1), taken.start.saturating_sub(self.margin + 2)];
        let text = &lines::cut(text, rooms[0].max(rooms[1]).max(taken.len()));
        let after = Some(taken.end).filter(|after| after + text.width() < self.line.width.into());
        let before = taken.start.checked_sub(text.width() + 2).filter(|&before| before >= self.margin);
        let place = if arrow.stroke == Stroke::Simulated { before.or(after) } else { after.or(before) };
        place.inspect(|&x| self.put(x, &format!(" {text} "), style)).is_some()
    }

    /// False if its hosts do not have a column each.
    fn arrow(&mut self, arrow: Arrow, dash: char, [label, detail]: [&str; 2], style: Style) -> bool {
        let (Some(from), Some(to)) = (self.places.of(arrow.from), self.places.of(arrow.to)) else { return false };
        let (left, room) = (self.margin + from.min(to) + 1, from.abs_diff(to).saturating_sub(1));
        if room == 0 {
            return self.beside(arrow, left - 1..left, &format!("↺ {label}"), style);
        }
        self.put(left, &dash.to_string().repeat(room), style.not_bold());
        let (head_at, head) = if from < to { (left + room - 1, "▶") } else { (left, "◀") };
        self.put(head_at, if arrow.stroke == Stroke::Lost { "✗" } else { head }, style);
        let (indent, label) = match room.checked_sub(label.width()) {
            _ if label.is_empty() => return true,
            Some(5..) => (2, format!(" {label} ")),
            Some(4) => (1, format!(" {label} ")),
            Some(2 | 3) => (1, label.to_owned()),
            _ if self.beside(arrow, left - 1..left + room + 1, label, style) => return true,
            _ => (1, lines::cut(label, room.saturating_sub(2))),
        };
        self.put(left + indent, &label, style);
        if let Some(detail) = fitting(detail, room.saturating_sub(indent + label.width() + 4)) {
            self.put(left + room - detail.width() - 4, &format!(" {detail} "), self.theme.dim);
        }
        true
    }
}
