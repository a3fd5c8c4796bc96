//! Record marking, which delimits messages on a stream (RFC 3320, 4.2.2).

use std::mem;

use crate::sigcomp::{Failure, Reason};

/// The longest message taken from a stream: the largest decompression memory (RFC 3320, 8.7).
pub const MAX_STREAM_MESSAGE: usize = 131_072;

const ESCAPE: u8 = 0xff;
const MAX_QUOTED: usize = 0x7f;

/// The message as it goes on a stream, with its delimiter.
pub fn frame(message: &[u8]) -> Vec<u8> {
    let mut framed = Vec::with_capacity(message.len() + 8);
    let mut rest = message;
    while let Some(at) = memchr::memchr(ESCAPE, rest) {
        let (plain, after) = rest.split_at(at + 1);
        // Quoting up to the last escape in reach spares each of them a byte.
        let quoted = memchr::memrchr(ESCAPE, &after[..after.len().min(MAX_QUOTED)]).map_or(0, |last| last + 1);
        framed.extend(plain);
        framed.push(quoted as u8);
        framed.extend(&after[..quoted]);
        rest = &after[quoted..];
    }
    framed.extend(rest);
    framed.extend([ESCAPE, ESCAPE]);
    framed
}

/// Finds the messages in one direction of a stream, however its bytes are split.
#[derive(Clone, Debug, Default)]
pub struct Deframer {
    message: Vec<u8>,
    /// The last byte was an unquoted 0xff.
    escaped: bool,
    /// How many bytes are still to be taken literally.
    quoted: u8,
    /// The message has failed, and is skipped up to its delimiter.
    skipping: bool,
}

impl Deframer {
    /// The messages that `bytes` complete. One that breaks the framing or [`MAX_STREAM_MESSAGE`] fails
    /// at once, and reading goes on after its delimiter.
    pub fn push(&mut self, mut bytes: &[u8]) -> Vec<Result<Vec<u8>, Failure>> {
        std::iter::from_fn(|| self.next_message(&mut bytes)).collect()
    }

    /// As [`Deframer::push`], but stops after one message and leaves the rest in `bytes`.
    pub fn next_message(&mut self, bytes: &mut &[u8]) -> Option<Result<Vec<u8>, Failure>> {
        loop {
            if let found @ Some(_) = self.take(*bytes.split_off_first()?) {
                return found;
            }
        }
    }

    /// How many bytes of an unfinished message are held.
    pub fn pending(&self) -> usize {
        self.message.len() + usize::from(self.escaped)
    }

    /// Whether the next byte would begin a message.
    pub fn is_idle(&self) -> bool {
        self.pending() == 0 && !self.skipping
    }

    fn take(&mut self, byte: u8) -> Option<Result<Vec<u8>, Failure>> {
        match (mem::take(&mut self.escaped), byte) {
            (true, ESCAPE) => {
                self.skipping = false;
                // Delimiters with nothing between them are no message (RFC 4465, A.2.4).
                (!self.message.is_empty()).then(|| Ok(mem::take(&mut self.message)))
            }
            (true, 0x80..) => {
                self.fail(Reason::FramingError, format!("the stream holds the reserved escape ff {byte:02x}"))
            }
            (true, quoted) => {
                self.quoted = quoted;
                self.keep(ESCAPE)
            }
            (false, ESCAPE) if self.quoted == 0 => {
                self.escaped = true;
                None
            }
            (false, _) => {
                self.quoted = self.quoted.saturating_sub(1);
                self.keep(byte)
            }
        }
    }

    fn keep(&mut self, byte: u8) -> Option<Result<Vec<u8>, Failure>> {
        if self.message.len() == MAX_STREAM_MESSAGE {
            let what = format!("the stream has no delimiter within {MAX_STREAM_MESSAGE} bytes");
            return self.fail(Reason::InternalError, what);
        }
        if !self.skipping {
            self.message.push(byte);
        }
        None
    }

    fn fail(&mut self, reason: Reason, what: String) -> Option<Result<Vec<u8>, Failure>> {
        self.message = Vec::new();
        (!mem::replace(&mut self.skipping, true)).then(|| Err(Failure::new(reason, what)))
    }
}
