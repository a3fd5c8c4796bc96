//! The difference between two messages, header by header: how an edit outlives the message that it was made on.

use crate::sip::{self, Message, notation};

pub const START_LINE: &str = "start-line";

/// Every text is in SIP's escape notation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// Another text altogether, to which the rest then applies.
    pub whole: Option<String>,
    pub start_line: Option<String>,
    /// Each header's new rows. None removes it.
    pub headers: Vec<(String, Vec<String>)>,
    pub body: Option<String>,
    /// Headers to move, each with the header that it is to follow, or [`START_LINE`].
    pub after: Vec<(String, String)>,
}

impl Changes {
    /// Content-Length counts only if it is `pinned`.
    pub fn between(old: &Message, new: &Message, pinned: bool) -> Self {
        let mut names = order(new);
        names.extend(order(old).into_iter().filter(|name| new.header(name).is_none()));
        names.retain(|name| pinned || !sip::same_name(name, "Content-Length"));
        let rows = |message: &Message, name| message.rows(name).map(|row| text_of(message, row.value)).collect();
        let changed = |name| Some((String::from(name), rows(new, name))).filter(|(_, now)| *now != rows(old, name));
        let line = |message: &Message| text_of(message, message.start_line());
        Self {
            whole: None,
            start_line: Some(line(new)).filter(|now| *now != line(old)),
            headers: names.into_iter().filter_map(changed).collect(),
            body: (new.after_headers() != old.after_headers()).then(|| notation::to_text(new.after_headers())),
            after: Vec::new(),
        }
    }

    /// The same, with the moves that give the headers the order that they have in `new`.
    pub fn in_order(mut self, old: &Message, new: &Message) -> Self {
        let Ok(mut made) = self.apply(old) else { return self };
        let wanted = order(new);
        for (at, name) in wanted.iter().enumerate() {
            if order(&made).get(at).is_some_and(|there| !sip::same_name(there, name)) {
                let previous = at.checked_sub(1).map_or(START_LINE, |before| wanted[before]);
                made = moved(&made, name, previous);
                self.after.push(((*name).into(), previous.into()));
            }
        }
        self
    }

    /// How many parts it changes.
    pub fn count(&self) -> usize {
        self.headers.len() + self.start_line.iter().chain(&self.body).count()
    }

    pub fn texts(&mut self) -> impl Iterator<Item = &mut String> {
        let rows = self.headers.iter_mut().flat_map(|(_, rows)| rows);
        rows.chain(&mut self.whole).chain(&mut self.start_line).chain(&mut self.body)
    }

    /// The same with each text put through `change`.
    pub fn map(&self, mut change: impl FnMut(&str) -> Result<String, String>) -> Result<Self, String> {
        let mut changed = self.clone();
        for text in changed.texts() {
            *text = change(text)?;
        }
        Ok(changed)
    }

    pub fn apply(&self, message: &Message) -> Result<Message, String> {
        let bytes = |text: &String| notation::to_bytes(text).map_err(|error| error.to_string());
        let mut message = self.whole.as_ref().map_or(Ok(message.clone()), |whole| bytes(whole).map(Message::parse))?;
        if let Some(body) = &self.body {
            message = message.with_body(bytes(body)?);
        }
        if let Some(line) = &self.start_line {
            message = message.with_start_line(bytes(line)?);
        }
        for (name, rows) in &self.headers {
            message = match rows.first() {
                Some(first) => message.with_header(name, bytes(first)?),
                None => message.without_header(name),
            };
            for row in rows.iter().skip(1) {
                message = message.adding(name, bytes(row)?);
            }
        }
        Ok(self.after.iter().fold(message, |message, (name, previous)| moved(&message, name, previous)))
    }
}

/// The names of the headers, each where it first stands.
fn order(message: &Message) -> Vec<&str> {
    let mut names: Vec<&str> = Vec::new();
    for row in message.headers().filter(|row| !row.name.is_empty()) {
        if !names.iter().any(|name| sip::same_name(name, row.name)) {
            names.push(row.name);
        }
    }
    names
}

/// With a header's rows after the last of another's. If there is no such other, they stay.
fn moved(message: &Message, name: &str, previous: &str) -> Message {
    let rows: Vec<u8> = message.rows(name).flat_map(|row| &message.bytes()[row.line]).copied().collect();
    let rest = message.without_header(name);
    let place = match previous {
        START_LINE => rest.headers().next().map(|first| first.line.start),
        _ => rest.rows(previous).last().map(|last| last.line.end),
    };
    place.map_or_else(|| message.clone(), |at| rest.splice(at..at, rows))
}

/// The very bytes of a part, UTF-8 or not.
fn text_of(message: &Message, part: &str) -> String {
    notation::to_text(message.span(part).and_then(|span| message.bytes().get(span)).unwrap_or_default())
}
