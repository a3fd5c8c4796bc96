//! Writing new requests and responses.

use super::{Message, NameAddr, reason_phrase};

/// A message being written, header by header. Content-Length comes last, by itself.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    head: Vec<u8>,
    body: Vec<u8>,
}

impl Builder {
    /// The message with `rest`, which is more headers, and after an empty line a body.
    pub fn followed_by(self, rest: &[u8]) -> Message {
        let head = self.build().without_header("Content-Length");
        let head = head.bytes().strip_suffix(b"\r\n").unwrap_or_default();
        Message::parse([head, rest].concat()).with_empty_line().with_content_length()
    }

    pub fn request(method: &str, uri: &str) -> Self {
        Self { head: format!("{method} {uri} SIP/2.0\r\n").into(), body: Vec::new() }
    }

    /// A response with the request's Via, From, To, Call-ID and CSeq (RFC 3261 section 8.2.6).
    /// To gets `to_tag` unless it has a tag, the status is 100 or `to_tag` is empty.
    pub fn response(request: &Message, status: u16, to_tag: &str) -> Self {
        let head = format!("SIP/2.0 {status} {}\r\n", reason_phrase(status)).into();
        let mut builder = Self { head, body: Vec::new() }.copy(request, "Via").copy(request, "From");
        if let Some(to) = request.header("To") {
            let mut value = one_line(request, to);
            if status != 100 && !to_tag.is_empty() && NameAddr::parse(to).tag().is_none() {
                value.extend(format!(";tag={to_tag}").bytes());
            }
            builder = builder.header("To", value);
        }
        builder = builder.copy(request, "Call-ID").copy(request, "CSeq");
        if status == 100 { builder.copy(request, "Timestamp") } else { builder }
    }

    /// The CANCEL of a request (RFC 3261 section 9.1).
    pub fn cancel(request: &Message) -> Self {
        Self::same_transaction("CANCEL", request, request)
    }

    /// The ACK of a final response that is not 2xx (RFC 3261 section 17.1.1.3).
    pub fn ack_of_failure(invite: &Message, response: &Message) -> Self {
        Self::same_transaction("ACK", invite, response)
    }

    fn same_transaction(method: &str, request: &Message, to: &Message) -> Self {
        Self::request(method, request.request_uri().map_or("", |uri| uri.text))
            .headers("Via", request.top_via().map(|via| via.text))
            .header("Max-Forwards", "70")
            .copy(request, "Route")
            .copy(request, "From")
            .copy(to, "To")
            .copy(request, "Call-ID")
            .header("CSeq", format!("{} {method}", request.cseq().map_or(0, |cseq| cseq.number)))
    }

    pub fn header(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.head.extend([name.as_bytes(), b": ", value.as_ref(), b"\r\n"].concat());
        self
    }

    /// A row for each value: none for `None`.
    pub fn headers<V: AsRef<[u8]>>(self, name: &str, values: impl IntoIterator<Item = V>) -> Self {
        values.into_iter().fold(self, |builder, value| builder.header(name, value))
    }

    /// Every row of another message's header.
    pub fn copy(self, from: &Message, name: &str) -> Self {
        self.headers(name, from.rows(name).map(|row| one_line(from, row.value)))
    }

    pub fn body(self, content_type: &str, body: impl AsRef<[u8]>) -> Self {
        Self { body: body.as_ref().to_vec(), ..self.header("Content-Type", content_type) }
    }

    pub fn build(self) -> Message {
        let length = format!("Content-Length: {}\r\n\r\n", self.body.len());
        Message::parse([&self.head, length.as_bytes(), &self.body].concat())
    }
}

/// The very bytes of a value, UTF-8 or not, without the line ends of its folding.
fn one_line(message: &Message, value: &str) -> Vec<u8> {
    let bytes = message.span(value).and_then(|span| message.bytes().get(span)).unwrap_or_default();
    bytes.iter().copied().filter(|byte| !matches!(byte, b'\r' | b'\n')).collect()
}
