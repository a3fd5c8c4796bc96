//! Splitting header text into lists and parameters, with regard for quotes and brackets.

use std::borrow::Cow;
use std::str::FromStr;

use crate::base::order::Order as _;

pub(super) fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}

pub(super) fn trim(text: &str) -> &str {
    let (bytes, is_text) = (text.as_bytes(), |byte: &u8| !is_space(char::from(*byte)));
    let start = bytes.iter().position(is_text).unwrap_or(0);
    &text[start..bytes.iter().rposition(is_text).map_or(0, |last| last + 1)]
}

/// The place of the first of these bytes, searched eight at a time. On text this short, `memchr` spends most of its
/// time starting.
#[inline(always)]
fn find_any<const N: usize>(bytes: &[u8], wanted: [u8; N]) -> Option<usize> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let (words, rest) = bytes.as_chunks::<8>();
    for (at, word) in words.iter().enumerate() {
        // The lowest byte that is zero after the XOR is the lowest to get its top bit set.
        let zeros = |byte: u8| {
            let other = u64::from_le_bytes(*word) ^ (ONES * u64::from(byte));
            other.wrapping_sub(ONES) & !other & (ONES << 7)
        };
        match wanted.into_iter().fold(0, |found, byte| found | zeros(byte)) {
            0 => {}
            found => return Some(8 * at + found.trailing_zeros() as usize / 8),
        }
    }
    rest.iter().position(|byte| wanted.iter().any(|own| own == byte)).map(|at| 8 * words.len() + at)
}

/// As `str::split_once` at an ASCII byte.
#[inline]
pub(super) fn cut(text: &str, at: u8) -> Option<(&str, &str)> {
    find_any(text.as_bytes(), [at]).map(|at| (&text[..at], &text[at + 1..]))
}

/// The text before the first of an ASCII byte, and the rest with that byte.
#[inline]
pub(super) fn before(text: &str, at: u8) -> (&str, &str) {
    text.split_at(find_any(text.as_bytes(), [at]).unwrap_or(text.len()))
}

/// A set of bytes: the letters, the digits and these.
pub(super) const fn alphanumeric_and(mut also: &[u8]) -> [bool; 256] {
    let (mut set, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        set[byte as usize] = byte.is_ascii_alphanumeric();
        byte += 1;
    }
    while let [first, rest @ ..] = also {
        (set[*first as usize], also) = (true, rest);
    }
    set
}

/// Whether there is nothing but line ends, as in a keep-alive.
pub fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| b"\r\n".contains(byte))
}

pub fn is_token_byte(byte: u8) -> bool {
    static TOKEN: [bool; 256] = alphanumeric_and(b"-.!%*_+`'~");
    TOKEN[usize::from(byte)]
}

pub(super) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(is_token_byte)
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit())
}

/// `1*DIGIT`, which unlike Rust's numbers has no sign.
pub(super) fn number<T: FromStr>(text: &str) -> Option<T> {
    is_digits(text).then(|| text.parse().ok()).flatten()
}

/// The length of the quoted string that `bytes` starts with, if it closes.
pub(super) fn quoted_length(bytes: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += find_any(bytes.get(at..)?, [b'"', b'\\'])?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// The first of the ASCII byte `wanted` that is outside quotes and angle brackets.
pub(super) fn find_outside(text: &str, wanted: u8) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = 0;
    loop {
        at += find_any(&bytes[at..], [wanted, b'"', b'<'])?;
        at += match bytes[at] {
            b'"' => quoted_length(&bytes[at..])?,
            b'<' => find_any(&bytes[at..], [b'>'])?,
            _ => return Some(at),
        };
    }
}

/// The trimmed pieces between separators, empty ones included.
pub(super) fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_outside(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(trim(&text[..end.unwrap_or(text.len())]))
    })
}

/// The values of a comma-separated header (RFC 3261 section 7.3.1).
pub fn list(text: &str) -> impl Iterator<Item = &str> {
    pieces(text, b',').filter(|value| !value.is_empty())
}

/// The meaning of a quoted string; any other text unchanged.
pub fn unquote(text: &str) -> Cow<'_, str> {
    let inner = within_quotes(text);
    if inner.len() == text.len() || !inner.contains('\\') {
        return Cow::Borrowed(inner);
    }
    let mut chars = inner.chars();
    std::iter::from_fn(|| chars.next().map(|c| if c == '\\' { chars.next().unwrap_or(c) } else { c })).collect()
}

/// `text` as a quoted string.
pub fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

fn within_quotes(text: &str) -> &str {
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}

/// `name` or `name=value`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Param<'a> {
    /// The whole parameter as written.
    pub text: &'a str,
    pub name: &'a str,
    /// What follows `=`, with its quotes.
    pub raw: Option<&'a str>,
}

impl<'a> Param<'a> {
    pub(super) fn parse(text: &'a str) -> Self {
        match cut(text, b'=') {
            Some((name, raw)) => Self { text, name: trim(name), raw: Some(trim(raw)) },
            None => Self { text, name: text, raw: None },
        }
    }

    /// The value without its quotes, escapes left as written; empty for a flag.
    pub fn value(&self) -> &'a str {
        self.raw.map_or(&self.text[self.text.len()..], within_quotes)
    }

    pub fn is_quoted(&self) -> bool {
        self.raw.is_some_and(|raw| raw.len() != self.value().len())
    }
}

/// The parameters of a header value, a URI or an authentication header.
#[derive(Clone, Copy, Debug)]
pub struct Params<'a> {
    /// The parameters as written, with the leading `;` where they have one.
    pub text: &'a str,
    separator: u8,
}

impl<'a> Params<'a> {
    /// Parameters separated by semicolons.
    pub fn new(text: &'a str) -> Self {
        Self { text, separator: b';' }
    }

    /// Parameters separated by commas, as in Authentication-Info.
    pub fn commas(text: &'a str) -> Self {
        Self { text, separator: b',' }
    }

    pub(super) fn separator(&self) -> char {
        self.separator.into()
    }

    pub fn iter(&self) -> impl Iterator<Item = Param<'a>> + use<'a> {
        pieces(self.text, self.separator).filter(|text| !text.is_empty()).map(Param::parse)
    }

    /// The first parameter of this name, in any case.
    pub fn find(&self, name: &str) -> Option<Param<'a>> {
        if self.text.len() < name.len() {
            return None;
        }
        let starts =
            |text: &&str| text.as_bytes().get(..name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name.as_bytes()));
        let likely = pieces(self.text, self.separator).filter(|text| !text.is_empty()).filter(starts);
        likely.map(Param::parse).find(|param| param.name.len() == name.len())
    }

    /// A parameter's value without its quotes; empty for a flag.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.find(name).map(|param| param.value())
    }

    pub fn has(&self, name: &str) -> bool {
        self.find(name).is_some()
    }

    /// Whether the parameter has this value, in any case.
    pub fn is(&self, name: &str, value: &str) -> bool {
        self.get(name).is_some_and(|seen| seen.eq_ignore_ascii_case(value))
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Option<T> {
        number(self.get(name)?)
    }

    /// Whether both hold the same parameters, in any order. Only quoted values are sensitive to
    /// case (RFC 3261 section 7.3.1).
    pub fn same_as(&self, other: &Params) -> bool {
        let sorted = |params: &Params| {
            let mut all: Vec<_> = params
                .iter()
                .map(|param| {
                    let value =
                        if param.is_quoted() { param.value().to_owned() } else { param.value().to_ascii_lowercase() };
                    (param.name.to_ascii_lowercase(), value)
                })
                .collect();
            all.order();
            all
        };
        self.text == other.text || sorted(self) == sorted(other)
    }
}

#[cfg(test)]
proptest::proptest! {
    #[test]
    fn a_byte_is_found_where_a_plain_search_finds_it(bytes in proptest::collection::vec(0x7e..0x83_u8, 0..40)) {
        assert_eq!(find_any(&bytes, [0x7f, 0x80]), bytes.iter().position(|byte| [0x7f, 0x80].contains(byte)));
    }
}
