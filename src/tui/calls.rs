//! The list of calls, registrations and subscriptions: one line for each Call-ID.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use ratatui::Frame;
use ratatui::layout::{Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use super::action::Motion;
use super::lines::{self, cell, span};
use super::scroll::List;
use super::theme::Theme;
use crate::base::text::grouped;
use crate::journal::{EntryId, Journal, Outcome};
use crate::report::model::{mark, safe};
use crate::sip;

/// How many rows one slice of work sorts into calls.
const SLICE: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Waiting,
    Ringing,
    InCall,
    Ended,
    Cancelled,
    Registered,
    Deregistering,
    Deregistered,
    Subscribed,
    /// With this final response.
    Answered(u16),
}

impl State {
    fn after(self, sip: &sip::Message, first: &str) -> Self {
        let method = sip.cseq().map_or("", |cseq| cseq.method);
        let terminated =
            || sip.token("Subscription-State").is_some_and(|state| state.eq_ignore_ascii_case("terminated"));
        match (method, sip.status(), self) {
            ("BYE", None, _) => Self::Ended,
            ("CANCEL", None, Self::Waiting | Self::Ringing) => Self::Cancelled,
            ("NOTIFY", None, _) if first != "INVITE" && terminated() => Self::Ended,
            ("REGISTER", None, _) if sip.is_deregistration() => Self::Deregistering,
            ("REGISTER", None, Self::Deregistered) if sip.contact().is_some() => Self::Waiting,
            ("REGISTER", Some(200..300), Self::Deregistering | Self::Deregistered) => Self::Deregistered,
            ("REGISTER", Some(200..300), _) => Self::Registered,
            (_, _, Self::Ended | Self::Cancelled | Self::InCall) => self,
            ("INVITE", Some(180..200), _) => Self::Ringing,
            ("INVITE", Some(200..300), _) => Self::InCall,
            ("SUBSCRIBE", Some(200..300), _) => Self::Subscribed,
            (_, Some(code @ 200..), _) if method == first => Self::Answered(code),
            _ => self,
        }
    }

    fn words(self, theme: &Theme) -> (String, Style) {
        let (words, style) = match self {
            Self::Answered(code) => {
                let words = format!("{code} {}", sip::reason_phrase(code));
                return (words, if code < 300 { Style::new() } else { theme.warning });
            }
            Self::Waiting => ("no answer", theme.warning),
            Self::Ringing => ("ringing", Style::new()),
            Self::InCall => ("in call", theme.pass),
            Self::Ended => ("ended", Style::new()),
            Self::Cancelled => ("cancelled", Style::new()),
            Self::Registered => ("registered", theme.pass),
            Self::Deregistering => ("deregistering", Style::new()),
            Self::Deregistered => ("deregistered", Style::new()),
            Self::Subscribed => ("subscribed", theme.pass),
        };
        (words.to_owned(), style)
    }
}

struct Call {
    first: EntryId,
    /// Places among the journal's rows.
    rows: Vec<usize>,
    state: State,
}

#[derive(Default)]
pub struct Calls {
    calls: Vec<Call>,
    /// By a hash of the Call-ID, so that no text is kept twice.
    places: HashMap<u64, usize>,
    hasher: RandomState,
    sorted: usize,
    list: List,
    area: Rect,
}

fn sip_of(journal: &Journal, entry: EntryId) -> Option<&sip::Message> {
    journal.message(entry)?.sip.as_ref()
}

fn method(sip: &sip::Message) -> &str {
    sip.cseq().map_or("", |cseq| cseq.method)
}

impl Calls {
    pub fn is_busy(&self, journal: &Journal) -> bool {
        self.sorted < journal.rows().len()
    }

    pub fn work(&mut self, journal: &Journal) {
        for (at, row) in journal.rows().iter().enumerate().skip(self.sorted).take(SLICE) {
            self.sorted = at + 1;
            let Some((sip, id)) = sip_of(journal, row.entry).and_then(|sip| Some((sip, sip.call_id()?))) else {
                continue;
            };
            let place = *self.places.entry(self.hasher.hash_one(id)).or_insert(self.calls.len());
            if place == self.calls.len() {
                self.calls.push(Call { first: row.entry, rows: Vec::new(), state: State::Waiting });
            }
            let call = &mut self.calls[place];
            call.rows.push(at);
            call.state = call.state.after(sip, sip_of(journal, call.first).map_or("", method));
        }
    }

    pub fn go(&mut self, motion: Motion) {
        self.list.go(motion, self.calls.len());
    }

    /// True if a call is there.
    pub fn click(&mut self, position: Position) -> bool {
        self.area.contains(position) && self.list.click(position.y - self.area.y)
    }

    /// The selected Call-ID.
    pub fn chosen<'a>(&self, journal: &'a Journal) -> Option<&'a str> {
        sip_of(journal, self.calls.get(self.list.selected)?.first)?.call_id()
    }

    pub fn draw(&mut self, frame: &mut Frame, area: Rect, journal: &Journal, theme: &Theme) {
        let more = if self.is_busy(journal) { " so far" } else { "" };
        let title = format!("Calls and registrations: {}{more}", grouped(self.calls.len() as u64));
        let block = theme.section(&title, true);
        let (head, rows) = lines::split_top(block.inner(area), 1);
        frame.render_widget(block, area);
        self.area = rows;
        let party = (usize::from(area.width).saturating_sub(44) / 2).min(46);
        let columns = |start: &str, method: &str, from: &str, to: &str, count: &str| {
            format!("{start:>8}  {} {} {} {count:>4}  ", cell(method, 9), cell(from, party), cell(to, party))
        };
        let heading = format!("  {}state", columns("start", "method", "from", "to", "msgs"));
        lines::draw(frame, head, vec![Line::styled(heading, theme.name)]);
        let window = self.list.window(self.calls.len(), rows.height);
        let line = |at: usize| {
            let call = &self.calls[at];
            let (entry, sip) = (journal.get(call.first)?, sip_of(journal, call.first)?);
            let [from, to] = [sip.from(), sip.to()].map(|party| party.map_or("", |party| party.uri.base()));
            let [from, to] = [from, to].map(|uri| safe(uri.strip_prefix("sip:").unwrap_or(uri)));
            let outcome: Option<Outcome> = call.rows.iter().filter_map(|&row| journal.rows()[row].outcome).max();
            let (state, style) = call.state.words(theme);
            let text = columns(&entry.time.to_string(), &safe(method(sip)), &from, &to, &call.rows.len().to_string());
            let spans = [span(mark(outcome).to_string(), theme.outcome(outcome)), text.into(), span(state, style)];
            Some(lines::row(Line::from_iter(spans), at == self.list.selected, rows.width, theme))
        };
        let mut shown: Vec<Line> = window.filter_map(line).collect();
        if shown.is_empty() {
            shown.push(Line::styled(" No message with a Call-ID so far.", theme.dim));
        }
        lines::draw(frame, rows, shown);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each message is a start line and a CSeq method, and perhaps more headers.
    fn state(messages: &[(&str, &str)]) -> State {
        messages.iter().fold(State::Waiting, |state, (start, rest)| {
            let start = if start.starts_with(char::is_numeric) {
                format!("SIP/2.0 {start} x")
            } else {
                format!("{start} sip:a SIP/2.0")
            };
            state.after(&sip::Message::parse(format!("{start}\r\nCSeq: 1 {rest}\r\n\r\n")), messages[0].0)
        })
    }

    #[test]
    fn a_call_is_what_its_messages_have_made_it() {
        let (invite, register) = (("INVITE", "INVITE"), ("REGISTER", "REGISTER"));
        assert_eq!(state(&[invite, ("183", "INVITE"), ("200", "PRACK")]), State::Ringing);
        assert_eq!(state(&[invite, ("200", "INVITE"), ("488", "INVITE")]), State::InCall);
        assert_eq!(state(&[invite, ("CANCEL", "CANCEL"), ("487", "INVITE")]), State::Cancelled);
        assert_eq!(state(&[register, ("401", "REGISTER")]), State::Answered(401));
        let leave = ("REGISTER", "REGISTER\r\nContact: *\r\nExpires: 0");
        assert_eq!(state(&[register, ("200", "REGISTER"), leave, ("200", "REGISTER")]), State::Deregistered);
    }
}
