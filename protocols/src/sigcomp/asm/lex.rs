//! The tokens of UDVM assembly (RFC 4464, 3.1), and quoted text, which is our addition.

use std::ops::Range;

use super::Diagnostic;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Name(&'a str),
    Opcode(&'a str),
    Number(i64),
    Text(Vec<u8>),
    Delimiter(&'static str),
    End,
}

const DELIMITERS: [&str; 18] =
    ["<<", ">>", ".", ",", "!", "$", ":", "(", ")", "+", "-", "*", "/", "%", "&", "|", "^", "~"];

/// Every token with its place. The last is [`Token::End`].
pub fn tokens(source: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, Diagnostic> {
    let mut tokens = Vec::new();
    let mut start = 0;
    while let Some(first) = source[start..].chars().next() {
        let rest = &source[start..];
        let run = |more: fn(char) -> bool| &rest[..rest.find(|c| !more(c)).unwrap_or(rest.len())];
        let (token, length) = match first {
            ' ' | '\t' | '\r' | '\n' => (None, 1),
            ';' => (None, run(|c| c != '\r' && c != '\n').len()),
            'a'..='z' | '_' => {
                let name = run(|c| matches!(c, 'a'..='z' | '0'..='9' | '_'));
                (Some(Token::Name(name)), name.len())
            }
            'A'..='Z' => {
                let opcode = run(|c| matches!(c, 'A'..='Z' | '0'..='9' | '-'));
                (Some(Token::Opcode(opcode)), opcode.len())
            }
            '0'..='9' => {
                let digits = run(|c| c.is_ascii_alphanumeric());
                let value = number(digits).map_err(|cause| Diagnostic::new(start..start + digits.len(), cause))?;
                (Some(Token::Number(value)), digits.len())
            }
            '"' => text(rest, start).map(|(bytes, length)| (Some(Token::Text(bytes)), length))?,
            _ => match DELIMITERS.into_iter().find(|delimiter| rest.starts_with(delimiter)) {
                Some(delimiter) => (Some(Token::Delimiter(delimiter)), delimiter.len()),
                None => {
                    let cause = format!("`{}` has no meaning here; a comment starts with `;`", first.escape_debug());
                    return Err(Diagnostic::new(start..start + first.len_utf8(), cause));
                }
            },
        };
        tokens.extend(token.map(|token| (token, start..start + length)));
        start += length;
    }
    let end = tokens.last().map_or(0, |(_, span)| span.end);
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

fn number(word: &str) -> Result<i64, String> {
    let (digits, radix) = match word.split_at_checked(2) {
        Some(("0x", digits)) => (digits, 16),
        Some(("0b", digits)) => (digits, 2),
        _ => (word, 10),
    };
    i64::from_str_radix(digits, radix).map_err(|error| match error.kind() {
        std::num::IntErrorKind::PosOverflow => "this number is too large".to_owned(),
        _ => format!("`{word}` is not a number; write 42, 0x2a or 0b101010"),
    })
}

/// The bytes of the quoted text that `rest` starts with, and its length in the source.
fn text(rest: &str, start: usize) -> Result<(Vec<u8>, usize), Diagnostic> {
    let mut bytes = Vec::new();
    let mut at = 1;
    loop {
        let bad_escape = || Diagnostic::new(start + at..start + at + 1, r#"the escapes are \r \n \t \" \\ and \xNN"#);
        let (byte, length) = match rest.as_bytes()[at..] {
            [] | [b'\r' | b'\n', ..] => {
                return Err(Diagnostic::new(start..start + at, "this text has no closing `\"`"));
            }
            [b'"', ..] => return Ok((bytes, at + 1)),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', byte @ (b'"' | b'\\'), ..] => (byte, 2),
            [b'\\', b'x', high, low, ..] => (hex::decode([high, low]).map_err(|_| bad_escape())?[0], 4),
            [b'\\', ..] => return Err(bad_escape()),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        at += length;
    }
}
