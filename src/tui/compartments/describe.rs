//! A compartment or an item in words: briefly for the list, or in full.

use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::{LATEST_GONE, Row};
use crate::base::text::{counted, grouped};
use crate::journal::EntryId;
use crate::sigcomp::ledger::{CompartmentAt, End, ItemAt, Mark, Note};
use crate::sigcomp::state::{ITEM_OVERHEAD, Refusal};
use crate::tui::hexdump;
use crate::tui::lines::{self, span};
use crate::tui::theme::Theme;

/// The width from which an item's story stands on its own line.
const ONE_LINE: u16 = 70;
const GAUGE: u32 = 12;

pub(super) struct Describer<'a> {
    pub theme: &'a Theme,
    pub width: u16,
    /// The list has room for what the two ends have told each other.
    pub roomy: bool,
    /// The selected message, whose doings stand out.
    pub entry: Option<EntryId>,
    pub compartments: &'a [CompartmentAt<'a>],
}

/// All that happened to an item, in order.
fn story(item: ItemAt<'_>) -> Vec<(&'static str, &Mark)> {
    let notes = item.notes().iter().map(|(mark, note)| match note {
        Note::Used => ("used", mark),
        Note::Acknowledged => ("acknowledged", mark),
        Note::SavedAgain(_) => ("saved again", mark),
    });
    let end = item.end().and_then(|(mark, end)| match end {
        End::Freed => Some(("freed", mark)),
        End::Evicted => Some(("evicted", mark)),
        End::Closed => Some(("compartment closed", mark)),
        End::Missing => Some(("reported missing", mark)),
        End::Nacked => Some(("refused", mark)),
        End::Refused(_) => None,
    });
    [(if item.was_saved() { "saved" } else { "requested" }, item.created())]
        .into_iter()
        .chain(notes)
        .chain(end)
        .collect()
}

pub(super) fn is_touched(item: ItemAt, entry: Option<EntryId>) -> bool {
    story(item).iter().any(|(_, mark)| Some(mark.entry) == entry)
}

impl Describer<'_> {
    /// `ends` says that the items which are not listed are to be counted after this row.
    pub fn in_list(&self, row: Row, selected: bool, ends: bool) -> Vec<Line<'static>> {
        let (compartment, first, rest) = match row {
            Row::Compartment(compartment) => (compartment, self.heading(compartment), self.facts(compartment, false)),
            Row::Item(compartment, item) => {
                let (mut line, story) = (self.figures(compartment, item), self.summary(item));
                let fits = self.width >= ONE_LINE && line.width() + story.width() < self.width.into();
                let rest = if fits { Vec::new() } else { self.indented(story.clone(), 5) };
                line.spans.extend(story.spans.into_iter().filter(|_| fits));
                (compartment, line, rest)
            }
        };
        let mut text = vec![lines::row(first, selected, self.width, self.theme)];
        text.extend(rest);
        if ends
            && let more @ 1.. = compartment.items().filter(|it| it.end().is_some()).count().saturating_sub(LATEST_GONE)
        {
            text.push(Line::styled(format!("   and {more} more that went earlier"), self.theme.dim));
        }
        text
    }

    fn indented(&self, mut line: Line<'static>, indent: usize) -> Vec<Line<'static>> {
        line.spans.insert(0, Span::raw(" ".repeat(indent)));
        lines::wrap(line, self.width, indent + 1)
    }

    fn heading(&self, compartment: CompartmentAt) -> Line<'static> {
        let theme = self.theme;
        let mut line = Line::from(span(compartment.holder(), theme.heading));
        line.push_span(span(if compartment.is_assumed() { " (mirror) " } else { " " }, theme.warning.not_bold()));
        let mut end = Line::default();
        match (compartment.closed(), compartment.state_memory()) {
            (Some(mark), _) => {
                end.push_span(span(format!(" closed by {}", mark.label), self.style_of(mark, theme.dim)))
            }
            (_, Some(size)) => {
                let used = compartment.used();
                if self.width >= ONE_LINE {
                    let filled = (used * GAUGE).div_ceil(size.max(1)).min(GAUGE);
                    end.push_span(Span::styled(format!(" {}", "█".repeat(filled as usize)), theme.name));
                    end.push_span(Span::styled("░".repeat((GAUGE - filled) as usize), theme.border));
                }
                end.push_span(format!(" {}/{} B", grouped(used.into()), grouped(size.into())));
            }
            _ => end.push_span(span(if compartment.name().is_some() { " not open yet" } else { "" }, theme.dim)),
        }
        let room = usize::from(self.width).saturating_sub(1 + line.width() + end.width());
        let name = compartment.name().map_or("granted no compartment".to_owned(), |name| {
            format!("for {}", lines::cut_start(name, room.saturating_sub(4)))
        });
        line.push_span(span(lines::cell(&name, room), theme.dim));
        line.spans.extend(end.spans);
        line
    }

    /// What the two ends have told each other. `all` adds who opened it, and who said what.
    fn facts(&self, compartment: CompartmentAt, all: bool) -> Vec<Line<'static>> {
        let mut facts: Vec<(&str, String, Option<&Mark>)> = Vec::new();
        let brief = !all && (!self.roomy || compartment.closed().is_some());
        if all {
            facts.push(("name", compartment.name().unwrap_or("none").to_owned(), None));
            let opened = compartment.opened().map(|mark| format!("by {}", mark.label));
            facts.push(("opened", opened.unwrap_or("not yet, as no message has been granted it".to_owned()), None));
        }
        if compartment.is_assumed() && compartment.name().is_some() && (all || !self.is_size_announced(compartment)) {
            let how = if self.is_size_announced(compartment) { "as it announced" } else { "its size is assumed" };
            facts.push(("state memory", how.to_owned(), None));
        }
        let announcer = if compartment.is_assumed() { "we announced" } else { "peer announced" };
        facts.extend(compartment.announced().map(|(mark, it)| (announcer, it.to_string(), Some(mark))));
        facts.extend(compartment.requested().map(|(mark, it)| ("feedback to return", it.to_string(), Some(mark))));
        facts.extend(compartment.returned().map(|(mark, it)| ("feedback got back", format!("item {it}"), Some(mark))));
        let line = |(name, value, mark): (&str, String, Option<&Mark>)| {
            let mut line = Line::from_iter([span(format!("{name}: "), self.theme.dim), span(value, Style::new())]);
            line.spans.extend(mark.map(|mark| span(format!(" ({})", mark.label), self.style_of(mark, self.theme.dim))));
            self.indented(line, if all { 0 } else { 3 })
        };
        facts.into_iter().filter(|_| !brief).flat_map(line).collect()
    }

    /// Whether the holder has told its peer how much state memory it has.
    fn is_size_announced(&self, mirror: CompartmentAt) -> bool {
        let mut peers = self.compartments.iter().filter(|other| other.holder() != mirror.holder());
        peers.any(|peer| {
            let is_its_own = peer.name() == mirror.name() || peer.is_assumed();
            is_its_own && peer.announced().is_some_and(|(_, it)| it.sms.is_some() && it.sms == mirror.state_memory())
        })
    }

    fn style_of(&self, mark: &Mark, otherwise: Style) -> Style {
        if Some(mark.entry) == self.entry { self.theme.changed.bold() } else { otherwise }
    }

    /// Whether it is there, and how sure that is.
    fn status(&self, compartment: CompartmentAt, item: ItemAt) -> (&'static str, Style) {
        match item.end() {
            Some((_, End::Refused(_) | End::Nacked)) => ("refused", self.theme.dim),
            Some(_) => ("gone", self.theme.dim),
            None if !compartment.is_assumed() => ("held", self.theme.pass),
            None if item.is_known() => ("known", self.theme.pass),
            None => ("assumed", self.theme.warning),
        }
    }

    fn figures(&self, compartment: CompartmentAt, item: ItemAt) -> Line<'static> {
        let (status, style) = self.status(compartment, item);
        let [id, plain] = if item.end().is_some() { [self.theme.dim; 2] } else { [self.theme.name, Style::new()] };
        let figures = format!("{:>6} B priority {} ", grouped(item.length().into()), item.priority());
        let figures = if item.was_saved() { figures } else { " ".to_owned() };
        Line::from_iter([
            span(format!("  {} ", item.id()), id),
            span(format!("{status:7}"), style),
            span(figures, plain),
        ])
    }

    /// The story with each verb once: for the latest message that did it.
    fn summary(&self, item: ItemAt) -> Line<'static> {
        let mut verbs: Vec<(&str, &Mark, usize)> = Vec::new();
        for (verb, mark) in story(item) {
            match verbs.iter_mut().find(|(known, ..)| *known == verb) {
                Some(_) if verb == "acknowledged" => {}
                Some(known) => *known = (verb, mark, known.2 + 1),
                None => verbs.push((verb, mark, 1)),
            }
        }
        let plain = if item.end().is_some() { self.theme.dim } else { Style::new() };
        let part = |(index, (verb, mark, count)): (usize, (&str, &Mark, usize))| {
            let words = if count > 1 {
                format!("{verb} {count}× up to {}", mark.label)
            } else {
                format!("{verb} by {}", mark.label)
            };
            [span(if index == 0 { " " } else { ", " }, plain), span(words, self.style_of(mark, plain))]
        };
        verbs.into_iter().enumerate().flat_map(part).collect()
    }

    pub fn in_full(&self, row: Row) -> Vec<Line<'static>> {
        let (compartment, item) = match row {
            Row::Compartment(compartment) => return self.facts(compartment, true),
            Row::Item(compartment, item) => (compartment, item),
        };
        let (theme, (status, style)) = (self.theme, self.status(compartment, item));
        let holder = compartment.holder();
        let meaning = match (item.end(), status) {
            (Some((_, End::Refused(Refusal::NotGranted))), _) => ": its message was granted no compartment".to_owned(),
            (Some((_, End::Refused(Refusal::NoStateMemory))), _) => format!(": {holder} has no state memory"),
            (Some((_, End::Refused(Refusal::NoRoom))), _) => ": it had the lowest priority, and did not fit".to_owned(),
            (Some((_, End::Nacked)), _) => format!(": {holder} answered its message with a NACK"),
            (_, "assumed") => format!(": {holder} should have it, but has not acknowledged it"),
            (_, "known") => format!(": {holder} has shown that it has it"),
            (Some(_), _) => format!(" from {holder}"),
            (None, _) => format!(" by {holder}"),
        };
        let mut text = vec![
            Line::from(span(format!("{:?}", item.id()), theme.name)),
            Line::from_iter([span(status, style), span(meaning, Style::new())]),
        ];
        if let Some(found) = item.item() {
            let (length, cost) = (counted(found.length().into(), "byte"), grouped(found.cost().into()));
            let cut =
                item.asked().map(|asked| format!(", cut from {} to fit", grouped(asked.into()))).unwrap_or_default();
            text.push(Line::raw(format!("{length}{cut}; with its {ITEM_OVERHEAD} of overhead it takes {cost}")));
            text.push(Line::raw(format!(
                "at {:#06x}, entry {:#06x}, minimum access length {}, priority {}",
                found.address(),
                found.instruction(),
                found.minimum_access_length(),
                item.priority()
            )));
        }
        let events = story(item).into_iter().enumerate().flat_map(|(index, (verb, mark))| {
            let words = span(format!("{verb} by {}", mark.label), self.style_of(mark, Style::new()));
            [Span::raw(if index == 0 { "" } else { ", " }), words]
        });
        text.push(events.collect());
        let mut text: Vec<_> = text.into_iter().flat_map(|line| lines::wrap(line, self.width, 2)).collect();
        let (bytes, columns) = (item.item().map_or(&[][..], |item| item.value()), hexdump::columns(self.width));
        let dump = |start| hexdump::row(bytes, start, columns, ' ', theme, |_| Style::new());
        text.extend((0..bytes.len()).step_by(columns).map(dump));
        text
    }
}
