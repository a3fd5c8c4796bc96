//! Cutting a byte stream into messages (RFC 3261 section 18.3) and keep-alives (RFC 5626).

use super::scan::{is_token_byte, number};
use super::{Message, looks_like_sip};

/// The most bytes of start line and headers that a stream may send for one message.
const MAX_HEAD: usize = 64 * 1024;

/// The largest body that a stream may announce.
const MAX_BODY: usize = 1024 * 1024;

/// What a stream held next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    Message(Message),
    /// A double CRLF, which wants one CRLF back (RFC 5626 section 4.4.1).
    Ping,
    /// A single CRLF with nothing after it so far.
    Pong,
    /// Bytes that make no message, and why. Reading goes on at the next start line.
    Broken {
        bytes: Vec<u8>,
        cause: String,
    },
}

/// The reading side of one direction of a stream. It holds at most one message of bounded size,
/// provided that [`Framer::pop`] is called until it gives `None` after each [`Framer::push`].
#[derive(Clone, Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// How much of `buffer` has been given out.
    taken: usize,
    /// How much of the pending bytes is known to hold no empty line.
    searched: usize,
    /// The length of the pending message, once its headers are in.
    length: Option<usize>,
    /// The last frame was a single CRLF, which may be half of a ping.
    half_ping: bool,
}

impl Framer {
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.taken));
        self.buffer.extend_from_slice(bytes);
    }

    /// The bytes that are not yet a whole frame.
    pub fn pending(&self) -> &[u8] {
        &self.buffer[self.taken..]
    }

    /// The next whole frame.
    pub fn pop(&mut self) -> Option<Frame> {
        if let Some(keep_alive) = self.keep_alive() {
            return Some(keep_alive);
        }
        if matches!(self.pending(), [] | [b'\r']) {
            return None;
        }
        self.half_ping = false;
        let length = match self.length {
            Some(length) => length,
            None => match self.measure()? {
                Ok(length) => *self.length.insert(length),
                Err((length, cause)) => return Some(Frame::Broken { bytes: self.take(length).to_vec(), cause }),
            },
        };
        (self.pending().len() >= length).then(|| Frame::Message(Message::parse(self.take(length))))
    }

    /// What was left when the stream ended or lost bytes. The framer starts afresh.
    pub fn finish(&mut self) -> Option<Frame> {
        let (bytes, length) = (self.pending().to_vec(), self.length);
        *self = Self::default();
        let cause = match length {
            Some(length) => format!("the stream ended after {} of the message's {length} bytes", bytes.len()),
            None => "the stream ended before the end of the headers".into(),
        };
        (!bytes.is_empty()).then_some(Frame::Broken { bytes, cause })
    }

    fn take(&mut self, length: usize) -> &[u8] {
        (self.searched, self.length) = (0, None);
        self.taken += length;
        &self.buffer[self.taken - length..self.taken]
    }

    fn keep_alive(&mut self) -> Option<Frame> {
        loop {
            match self.pending() {
                [b'\r', b'\n', ..] => self.take(2),
                [b'\n', ..] => self.take(1),
                _ => return None,
            };
            if std::mem::take(&mut self.half_ping) {
                return Some(Frame::Ping);
            }
            self.half_ping = true;
            if self.pending().is_empty() {
                return Some(Frame::Pong);
            }
        }
    }

    /// The length of the next message, or of what must be skipped; `None` until that is known.
    fn measure(&mut self) -> Option<Result<usize, (usize, String)>> {
        let pending = &self.buffer[self.taken..];
        let junk = junk_length(pending);
        if junk > 0 {
            return Some(Err((junk, "not the start of a SIP message".into())));
        }
        let window = &pending[..pending.len().min(MAX_HEAD)];
        let mut line_ends = memchr::memchr_iter(b'\n', &window[self.searched..]).map(|at| self.searched + at + 1);
        let Some(head) = line_ends.find(|&end| window[..end].ends_with(b"\n\r\n") || window[..end].ends_with(b"\n\n"))
        else {
            self.searched = window.len();
            return (window.len() == MAX_HEAD)
                .then(|| Err((MAX_HEAD, format!("no end of the headers within {MAX_HEAD} bytes"))));
        };
        Some(body_length(&Message::parse(&pending[..head])).map(|body| head + body).map_err(|cause| (head, cause)))
    }
}

/// How many bytes stand before the first line that is, or may yet become, a start line.
fn junk_length(bytes: &[u8]) -> usize {
    let may_start = |line: &[u8]| match line {
        [.., b'\n'] => looks_like_sip(line),
        _ => line.first().copied().is_some_and(is_token_byte),
    };
    bytes.split_inclusive(|&byte| byte == b'\n').take_while(|line| !may_start(line)).map(<[u8]>::len).sum()
}

/// A missing Content-Length breaks a rule, but the message is worth showing: it has no body.
fn body_length(head: &Message) -> Result<usize, String> {
    let mut lengths = head.rows("Content-Length").map(|row| number::<usize>(row.value));
    match lengths.next() {
        None => Ok(0),
        Some(None) => Err("Content-Length is not a number, so the message has no known end".into()),
        Some(first) if lengths.any(|other| other != first) => Err("two Content-Length headers disagree".into()),
        Some(Some(length)) if length > MAX_BODY => {
            Err(format!("Content-Length {length} is above the limit of {MAX_BODY} bytes"))
        }
        Some(Some(length)) => Ok(length),
    }
}
