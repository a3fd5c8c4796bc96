//! SigComp on the wire: the header, NACKs, and record marking on streams.

mod header;
mod nack;
mod stream;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use header::{Code, Header, MAX_CODE_LENGTH};
pub use nack::{MessageHash, Nack, message_hash};
pub use stream::{Deframer, MAX_STREAM_MESSAGE, frame};

/// Whether bytes begin with SigComp's five one bits, which no UTF-8 text does.
pub fn is_sigcomp(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(|&first| first >= 0xf8)
}

/// A named part of a message, for a hex view to label.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: &'static str,
    pub span: Range<usize>,
    /// Its meaning, in a few words.
    pub value: String,
}

/// The parts of any bytes taken as a message or a NACK, in order. They cover every byte once,
/// however broken the message is.
pub fn fields(message: &[u8]) -> Vec<Field> {
    let mut fields = Fields { list: Vec::new(), length: message.len() };
    let parsed = header::walk(message, |name, length, value| fields.push(name, length, value()));
    match (Nack::parse(message), parsed) {
        (Some(nack), _) => nack.label(&mut fields),
        (None, Ok(header)) => fields.push("input", usize::MAX, format!("{} bytes", header.input.len())),
        (None, Err(failure)) => fields.push("unreadable", usize::MAX, failure.what),
    }
    fields.list
}

struct Fields {
    list: Vec<Field>,
    length: usize,
}

impl Fields {
    /// Labels the next `length` bytes, or those that are left.
    fn push(&mut self, name: &'static str, length: usize, value: String) {
        let start = self.list.last().map_or(0, |field| field.span.end);
        let span = start..start.saturating_add(length).min(self.length);
        if !span.is_empty() {
            self.list.push(Field { name, span, value });
        }
    }
}
