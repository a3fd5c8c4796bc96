//! The difference between two messages, header by header: how an edit outlives the message that it was made on.

use crate::sip::{self, Message, notation};

/// Every text is in SIP's escape notation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// Another text altogether, to which the rest then applies.
    pub whole: Option<String>,
    pub start_line: Option<String>,
    /// Each header's new rows. None removes it.
    pub headers: Vec<(String, Vec<String>)>,
    pub body: Option<String>,
}

impl Changes {
    /// Content-Length counts only if it is `pinned`.
    pub fn between(old: &Message, new: &Message, pinned: bool) -> Self {
        let mut names: Vec<&str> = Vec::new();
        for row in new.headers().chain(old.headers()).filter(|row| !row.name.is_empty()) {
            let follows_body = !pinned && sip::same_name(row.name, "Content-Length");
            if !follows_body && !names.iter().any(|name| sip::same_name(name, row.name)) {
                names.push(row.name);
            }
        }
        let rows = |message: &Message, name| message.rows(name).map(|row| text_of(message, row.value)).collect();
        let changed = |name| Some((String::from(name), rows(new, name))).filter(|(_, now)| *now != rows(old, name));
        let line = |message: &Message| text_of(message, message.start_line());
        Self {
            whole: None,
            start_line: Some(line(new)).filter(|now| *now != line(old)),
            headers: names.into_iter().filter_map(changed).collect(),
            body: (new.after_headers() != old.after_headers()).then(|| notation::to_text(new.after_headers())),
        }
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
        Ok(message)
    }
}

/// The very bytes of a part, UTF-8 or not.
fn text_of(message: &Message, part: &str) -> String {
    notation::to_text(message.span(part).and_then(|span| message.bytes().get(span)).unwrap_or_default())
}
