//! Showing untrusted bytes as text, and guessing what a misspelt name meant.

use std::fmt::Write;

/// Controls, and the invisible characters that reorder or hide text.
pub fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

/// One line of text that no terminal will obey: anything else becomes `\xNN`.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    push_printable(&mut text, bytes);
    text
}

/// As [`printable`], but CRLF and LF end a line.
pub fn printable_lines(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for (number, line) in bytes.split(|&byte| byte == b'\n').enumerate() {
        if number > 0 {
            text.push('\n');
        }
        push_printable(&mut text, line.strip_suffix(b"\r").unwrap_or(line));
    }
    text
}

fn push_printable(text: &mut String, bytes: &[u8]) {
    let is_plain = bytes.iter().fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
    if let Some(plain) = is_plain.then(|| str::from_utf8(bytes).ok()).flatten() {
        return text.push_str(plain);
    }
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if is_unprintable(c) {
                escape(text, c.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                text.push(c);
            }
        }
        escape(text, chunk.invalid());
    }
}

fn escape(text: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(text, "\\x{byte:02x}");
    }
}

/// `1104` as `1,104`.
pub fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// "1 byte" or "1,104 bytes".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// The known name that `typed` most likely meant.
pub fn nearest<S: AsRef<str>>(typed: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let typed: String = typed.chars().take(80).flat_map(char::to_lowercase).collect();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&typed, &name.as_ref().to_lowercase()), name))
        .filter(|(score, _)| *score > 0.7)
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
        .map(|(_, name)| name)
}

/// "unknown fault `x`; did you mean `y`?"
pub fn unknown<S: AsRef<str>>(kind: &str, typed: &str, known: impl IntoIterator<Item = S>) -> String {
    match nearest(typed, known) {
        Some(name) => format!("unknown {kind} `{typed}`; did you mean `{}`?", name.as_ref()),
        None => format!("unknown {kind} `{typed}`"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_broken_utf8_become_text() {
        assert_eq!(printable(b"a\x1b[2J\xff\xc3\xa9\xc2\x9b"), "a\\x1b[2J\\xffé\\xc2\\x9b");
        assert_eq!(printable_lines(b"a\r\nb\rc\n"), "a\nb\\x0dc\n");
    }

    #[test]
    fn numbers_are_grouped() {
        assert_eq!([grouped(999), grouped(1004), grouped(1_000_020)], ["999", "1,004", "1,000,020"]);
    }

    #[test]
    fn a_typo_finds_its_name_and_nonsense_finds_none() {
        assert_eq!(nearest("compres", ["expect", "compress"]), Some("compress"));
        assert_eq!(nearest("zzz", ["expect", "compress"]), None);
    }
}
