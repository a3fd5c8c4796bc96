//! Any bytes as text that a person can edit, and back again.
//!
//! A line break is CRLF. `\n` is a bare LF, and when it ends a line it stands in place of that
//! line's CRLF. `\r` is a bare CR, `\t` a tab, `\xNN` any byte and `\\` a backslash.

use crate::base::text::printable;

/// A backslash that starts no escape.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: a backslash must start \\\\, \\n, \\r, \\t or \\xNN")]
pub struct BadEscape {
    /// Counted from 1.
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
}

/// Text that [`to_bytes`] turns back into exactly these bytes, with no control but the line break.
pub fn to_text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let (line, end) = match line {
            [line @ .., b'\r', b'\n'] => (line, "\n"),
            [line @ .., b'\n'] => (line, "\\n\n"),
            _ => (line, ""),
        };
        text += &line.split(|&byte| byte == b'\\').map(printable).collect::<Vec<_>>().join("\\\\");
        text += end;
    }
    text
}

/// The bytes that a text stands for. Its own line breaks may be LF or CRLF.
pub fn to_bytes(text: &str) -> Result<Vec<u8>, BadEscape> {
    let mut bytes = Vec::with_capacity(text.len());
    for (index, whole) in text.split_inclusive('\n').enumerate() {
        let line = whole.strip_suffix("\r\n").or_else(|| whole.strip_suffix('\n')).unwrap_or(whole);
        let (mut rest, mut bare) = (line, false);
        while let Some((plain, escape)) = rest.split_once('\\') {
            let bad = || BadEscape { line: index + 1, column: line[..line.len() - escape.len()].chars().count() };
            let (byte, length) = escaped(escape.as_bytes()).ok_or_else(bad)?;
            bytes.extend_from_slice(plain.as_bytes());
            bytes.push(byte);
            (rest, bare) = (&escape[length..], escape == "n");
        }
        bytes.extend_from_slice(rest.as_bytes());
        if line.len() < whole.len() && !bare {
            bytes.extend_from_slice(b"\r\n");
        }
    }
    Ok(bytes)
}

/// The byte that follows a backslash, and how long its spelling is.
fn escaped(text: &[u8]) -> Option<(u8, usize)> {
    let mut byte = [0];
    match text {
        [b'\\', ..] => Some((b'\\', 1)),
        [b'n', ..] => Some((b'\n', 1)),
        [b'r', ..] => Some((b'\r', 1)),
        [b't', ..] => Some((b'\t', 1)),
        [b'x', high, low, ..] => hex::decode_to_slice([*high, *low], &mut byte).ok().map(|()| (byte[0], 3)),
        _ => None,
    }
}

/// With CRLF for every bare LF.
pub fn crlf(bytes: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(bytes.len());
    for &byte in bytes {
        if byte == b'\n' && !out.ends_with(b"\r") {
            out.push(b'\r');
        }
        out.push(byte);
    }
    out
}
