//! Finding the next SIP message on a stream whose earlier bytes the capture lacks.
//!
//! A body need not end in a line break (RFC 3261 section 18.3), so a start line may begin anywhere.

use memchr::memmem;

use crate::sip::{self, is_token_byte, looks_like_sip};

/// The bytes that have come since the loss.
#[derive(Default)]
pub struct Remnant {
    bytes: Vec<u8>,
    /// No message begins before this, which is the end of an empty line.
    searched: usize,
}

impl Remnant {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Once the headers of a message are in: what stands before it, and all from its start.
    pub fn push(&mut self, bytes: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        let known = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        for end in memchr::memchr_iter(b'\n', bytes).map(|at| known + at + 1) {
            if matches!(self.bytes[..end], [.., b'\n', b'\r', b'\n'] | [.., b'\n', b'\n']) {
                match message_start(&self.bytes[self.searched..end]) {
                    Some(at) => return Some(self.split(self.searched + at)),
                    None => self.searched = end,
                }
            }
        }
        None
    }

    /// The same when no more will come. The second part is a message cut short, or empty.
    pub fn finish(&mut self) -> (Vec<u8>, Vec<u8>) {
        self.split(message_start(&self.bytes[self.searched..]).map_or(self.len(), |at| self.searched + at))
    }

    /// Gives up all but the last bytes.
    pub fn shed(&mut self, kept: usize) -> Vec<u8> {
        let (shed, rest) = self.split(self.len().saturating_sub(kept));
        self.bytes = rest;
        shed
    }

    fn split(&mut self, at: usize) -> (Vec<u8>, Vec<u8>) {
        let mut before = std::mem::take(self).bytes;
        let after = before.split_off(at);
        (before, after)
    }
}

/// Where the message begins whose headers end these bytes. A body before it may be a fragment of SIP,
/// so the last start line counts, unless a header only quotes it.
fn message_start(bytes: &[u8]) -> Option<usize> {
    let (mut found, mut at, mut method) = (None, 0, None);
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let is_header = line.iter().find(|&&byte| !is_token_byte(byte)) == Some(&b':');
        if found.is_none() || !is_header {
            let start = match before_uri(line) {
                Some(words) => method_start(words, *method.get_or_insert_with(|| last_method(bytes))),
                None => status_start(line).or(looks_like_sip(line).then_some(0)),
            };
            found = start.map(|start| at + start).or(found);
        }
        at += line.len();
    }
    found
}

/// Of a line that ends as a Request-Line does.
fn before_uri(line: &[u8]) -> Option<&[u8]> {
    let rest = line.trim_ascii_end().strip_suffix(b" SIP/2.0")?;
    let (words, uri) = rest.split_at(memchr::memrchr(b' ', rest)?);
    (uri.contains(&b':') && !words.ends_with(b" ")).then_some(words)
}

/// The method that the last CSeq names.
fn last_method(bytes: &[u8]) -> Option<&[u8]> {
    let is_cseq = |line: &&[u8]| line.get(..5).is_some_and(|name| name.eq_ignore_ascii_case(b"CSeq:"));
    bytes.rsplit(|&byte| byte == b'\n').find(is_cseq)?.trim_ascii_end().rsplit(u8::is_ascii_whitespace).next()
}

/// Letters of the body may run into the method, and the loss may have taken its first ones.
fn method_start(words: &[u8], of_cseq: Option<&[u8]>) -> Option<usize> {
    let word = words.rsplit(|&byte| !is_token_byte(byte)).next().unwrap_or_default();
    let known = || sip::methods().iter().filter(|it| word.ends_with(it.as_bytes())).map(String::len).max();
    let length = match of_cseq {
        Some(method) if word.ends_with(method) => method.len(),
        Some(method) if method.ends_with(word) => return None,
        _ => known().unwrap_or(word.len()),
    };
    (length > 0).then(|| words.len() - length)
}

fn status_start(line: &[u8]) -> Option<usize> {
    const VERSION: &[u8] = b"SIP/2.0 ";
    let has_code = |at: &usize| line[at + VERSION.len()..].iter().take_while(|byte| byte.is_ascii_digit()).count() == 3;
    memmem::rfind_iter(line, VERSION).find(has_code)
}
