//! Where in a log's line a start line or a header of SIP begins.

use memchr::memmem;

use crate::sip::{self, is_token_byte};

/// What logs write in place of a CR, or of CR and LF, before they end the line themselves.
pub const LINE_END_MARKS: [&str; 9] = ["\\r\\n", "\\r", "#015#012", "#015", "^M$", "^M", "<CR><LF>", "\u{240d}", "."];

/// The column of a start line. Any bytes may stand before it, so the method of CSeq helps where it is known.
pub fn find(line: &[u8], method: Option<&[u8]>) -> Option<usize> {
    let mut versions = memmem::find_iter(line, b"SIP/");
    versions.find_map(|at| match &line[at + 4..] {
        [b'0'..=b'9', b'.', b'0'..=b'9', b' ', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', ..] => Some(at),
        [b'0'..=b'9', b'.', b'0'..=b'9', rest @ ..] if is_line_end(rest) => {
            request(line[..at].strip_suffix(b" ")?, method)
        }
        _ => None,
    })
}

fn is_line_end(rest: &[u8]) -> bool {
    let rest = rest.trim_ascii_end();
    rest.is_empty() || LINE_END_MARKS.iter().any(|mark| rest == mark.as_bytes())
}

/// `text` ends with the Request-URI.
fn request(text: &[u8], method: Option<&[u8]>) -> Option<usize> {
    let text = text.trim_ascii_end();
    let (words, uri) = text.split_at(memchr::memrchr(b' ', text)?);
    let last = |method: &[u8]| memmem::rfind(text, &[method, b" "].concat());
    let words = words.trim_ascii_end();
    let known = || sip::methods().iter().filter(|it| words.ends_with(it.as_bytes())).map(String::len).max();
    let word = words.iter().rev().take_while(|&&byte| is_token_byte(byte)).count();
    match method {
        Some(method) if words.ends_with(method) => Some(words.len() - method.len()),
        _ if uri.contains(&b':') && word > 0 => Some(words.len() - known().unwrap_or(word)),
        // A Request-URI with a space in it is the sender's fault, and is to be shown.
        _ => sip::methods().iter().filter_map(|known| last(known.as_bytes())).max(),
    }
}

/// The column of a Via whose colon is at `colon`.
pub fn via_before(line: &[u8], colon: usize) -> Option<usize> {
    let is_via = line[colon + 1..].trim_ascii_start().starts_with(b"SIP/");
    ["Via", "v"].into_iter().filter(|_| is_via).find_map(|name| name_before(line, colon, name))
}

fn name_before(line: &[u8], colon: usize, name: &str) -> Option<usize> {
    let before = line[..colon].trim_ascii_end();
    let column = before.len().checked_sub(name.len())?;
    before[column..].eq_ignore_ascii_case(name.as_bytes()).then_some(column)
}

/// The column of a Via or a CSeq, which no log writes in that form for itself.
pub fn sure_header(line: &[u8]) -> Option<usize> {
    let cseq = |colon: usize| {
        let has_number = line[colon + 1..].trim_ascii_start().first().is_some_and(u8::is_ascii_digit);
        name_before(line, colon, "CSeq").filter(|_| has_number)
    };
    let is_whole =
        |column: &usize| !matches!(line[..*column], [.., last] | [.., last, b'-'] if last.is_ascii_alphabetic());
    memchr::memchr_iter(b':', line).find_map(|colon| via_before(line, colon).or_else(|| cseq(colon)).filter(is_whole))
}

/// The name, if the text has the form of a header.
pub fn header_name(text: &[u8]) -> Option<&str> {
    let (name, rest) = text.split_at(text.iter().take_while(|&&byte| is_token_byte(byte)).count());
    let is_header = name.first()?.is_ascii_alphabetic() && rest.trim_ascii_start().starts_with(b":");
    str::from_utf8(name).ok().filter(|_| is_header)
}

/// Whether a name is one that SIP uses, rather than a word of the log's before a colon.
pub fn is_usual_header(name: &str) -> bool {
    const SINGLE_WORDS: &str = "Accept Allow Authorization Contact CSeq Date Event Expires From Geolocation Join \
        Organization Path Priority Privacy RAck Reason Replaces Require Route RSeq Server Subject Supported Timestamp \
        To Unsupported Via Warning";
    name.len() == 1 || name.contains('-') || SINGLE_WORDS.split(' ').any(|word| word.eq_ignore_ascii_case(name))
}
