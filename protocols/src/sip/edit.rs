//! Changing one part of a message. Every other byte stays as it was.

use super::scan::{Params, is_space, list};
use super::{Auth, Message, Span, split_params};

impl Message {
    /// With other bytes in place of a span.
    pub fn splice(&self, span: Span, with: impl AsRef<[u8]>) -> Message {
        let bytes = self.bytes();
        match (bytes.get(..span.start), bytes.get(span.end..)) {
            (Some(before), Some(after)) => Message::parse([before, with.as_ref(), after].concat()),
            _ => self.clone(),
        }
    }

    /// With other bytes in place of a part that this message, or a view of it, handed out.
    pub fn replacing(&self, part: &str, with: impl AsRef<[u8]>) -> Message {
        self.span(part).map_or_else(|| self.clone(), |span| self.splice(span, with))
    }

    pub fn with_start_line(&self, line: impl AsRef<[u8]>) -> Message {
        self.replacing(self.start_line(), line)
    }

    pub fn with_request_uri(&self, uri: &str) -> Message {
        self.request_uri().map_or_else(|| self.clone(), |old| self.replacing(old.text, uri))
    }

    /// With this as the only row of a header: in place of the first, or else added.
    pub fn with_header(&self, name: &str, value: impl AsRef<[u8]>) -> Message {
        let Some(first) = self.header(name) else { return self.adding(name, value) };
        self.without_rows(name, 1).splice(self.span(first).unwrap_or_default(), value)
    }

    /// With one more row: after the last of its name, or else before a closing Content-Length.
    pub fn adding(&self, name: &str, value: impl AsRef<[u8]>) -> Message {
        let end = self.layout().blank.start;
        let closing_length = || self.rows("Content-Length").find(|row| row.line.end == end).map(|row| row.line.start);
        let at = self.rows(name).last().map(|row| row.line.end).or_else(closing_length).unwrap_or(end);
        self.splice(at..at, [self.missing_line_end(at), name.as_bytes(), b": ", value.as_ref(), b"\r\n"].concat())
    }

    fn missing_line_end(&self, at: usize) -> &'static [u8] {
        if self.bytes()[..at].ends_with(b"\n") { b"" } else { b"\r\n" }
    }

    /// Without any row of a header.
    pub fn without_header(&self, name: &str) -> Message {
        self.without_rows(name, 0)
    }

    fn without_rows(&self, name: &str, keep: usize) -> Message {
        let (mut bytes, mut at) = (Vec::new(), 0);
        for row in self.rows(name).skip(keep) {
            bytes.extend_from_slice(&self.bytes()[at..row.line.start]);
            at = row.line.end;
        }
        bytes.extend_from_slice(&self.bytes()[at..]);
        Message::parse(bytes)
    }

    /// Without the first value of a list, as a proxy removes its Via or Route.
    pub fn without_first_value(&self, name: &str) -> Message {
        let Some(row) = self.rows(name).next() else { return self.clone() };
        match (self.span(row.value), list(row.value).nth(1).and_then(|second| self.span(second))) {
            (Some(all), Some(second)) => self.splice(all.start..second.start, ""),
            _ => self.splice(row.line, ""),
        }
    }

    /// The parameters of a header's first value, be it an address, a Via, a token or credentials.
    pub fn params(&self, header: &str) -> Option<Params<'_>> {
        let name = header.to_ascii_lowercase();
        if ["authorization", "authenticate", "authentication-info"].iter().any(|end| name.ends_with(end)) {
            return self.header(header).map(|value| Auth::parse(value).params);
        }
        self.values(header).next().map(|value| split_params(value).1)
    }

    /// With a parameter of a header's first value set. `value` is written as given, so it brings
    /// its own quotes; an empty one makes a flag.
    pub fn with_param(&self, header: &str, name: &str, value: &str) -> Message {
        self.params(header).map_or_else(|| self.clone(), |params| self.setting(&params, name, value))
    }

    pub fn without_param(&self, header: &str, name: &str) -> Message {
        self.params(header).map_or_else(|| self.clone(), |params| self.removing(&params, name))
    }

    pub fn without_uri_param(&self, header: &str, name: &str) -> Message {
        self.addresses(header).next().map_or_else(|| self.clone(), |address| self.removing(&address.uri.params, name))
    }

    /// With a parameter set among any parameters of this message.
    pub fn setting(&self, params: &Params, name: &str, value: &str) -> Message {
        match params.find(name) {
            Some(old) => self.replacing(old.text, param(name, value)),
            None => self
                .replacing(&params.text[params.text.len()..], format!("{}{}", params.separator(), param(name, value))),
        }
    }

    /// Without a parameter among any parameters of this message.
    pub fn removing(&self, params: &Params, name: &str) -> Message {
        let (Some(all), Some(old)) = (self.span(params.text), params.find(name).and_then(|old| self.span(old.text)))
        else {
            return self.clone();
        };
        let (before, after) = (&params.text[..old.start - all.start], &params.text[old.end - all.start..]);
        match before.rfind(params.separator()) {
            Some(separator) => self.splice(all.start + separator..old.end, ""),
            None => {
                let kept = after.trim_start_matches(|c| is_space(c) || c == params.separator());
                self.splice(old.start..all.end - kept.len(), "")
            }
        }
    }

    /// With another body, and a Content-Length to match.
    pub fn with_body(&self, body: impl AsRef<[u8]>) -> Message {
        let closed = self.with_empty_line();
        closed.splice(closed.layout().blank.end..closed.bytes().len(), body).with_content_length()
    }

    /// With the empty line that ends the headers, if it was missing.
    pub fn with_empty_line(&self) -> Message {
        let blank = self.layout().blank.clone();
        if blank.is_empty() {
            self.splice(blank.clone(), [self.missing_line_end(blank.end), b"\r\n"].concat())
        } else {
            self.clone()
        }
    }

    /// With a Content-Length that counts all that follows the headers; added if there was none.
    pub fn with_content_length(&self) -> Message {
        let length = self.after_headers().len();
        if self.content_length() == Some(length) {
            self.clone()
        } else {
            self.with_header("Content-Length", length.to_string())
        }
    }
}

fn param(name: &str, value: &str) -> String {
    if value.is_empty() { name.to_owned() } else { format!("{name}={value}") }
}
