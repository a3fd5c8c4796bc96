//! A message: its bytes, and where its parts are.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::headers::{Auth, CSeq, NameAddr, Via, first_word, split_params};
use super::keys::{Keys, Part};
use super::scan::{is_digits, is_space, is_token_byte, list, number, trim};
use super::{Diagnostic, Span, Uri, diagnose, full_name, same_name};
use crate::base::text::{printable, printable_lines};

/// Any bytes, read as a SIP message. Cheap to clone.
///
/// The `&str` parts that it hands out are as long as the bytes that they stand for: the line end
/// of a folded header reads as spaces, and a byte that is not UTF-8 as `?`.
#[derive(Clone)]
pub struct Message(Arc<Parsed>);

struct Parsed {
    /// The readable form of at least the start line and the headers.
    text: Arc<str>,
    /// The bytes, where `text` is not already all of them.
    raw: Option<Arc<[u8]>>,
    layout: Layout,
    keys: OnceLock<Keys>,
    diagnostics: OnceLock<Box<[Diagnostic]>>,
}

/// Where the parts of a message are.
pub(super) struct Layout {
    /// Without its line end.
    pub start_line: Span,
    rows: Box<[Row]>,
    /// The empty line after the headers: an empty span at the end when it is missing.
    pub blank: Span,
    folded: bool,
}

/// One header with its continuation lines. A line with no colon has an empty name.
///
/// A capture holds millions, so each span is a start and an end of 32 bits.
#[derive(Clone, Copy)]
struct Row {
    /// From the start of the line, which ends where the next one starts.
    name: [u32; 2],
    value: [u32; 2],
    sketch: u32,
}

#[inline]
pub(super) fn narrow(span: Span) -> [u32; 2] {
    let narrow = |at| u32::try_from(at).unwrap_or(u32::MAX);
    [narrow(span.start), narrow(span.end)]
}

fn wide([start, end]: [u32; 2]) -> Span {
    start as usize..end as usize
}

/// The same for every spelling of a name and seldom for another, so that a search skips most rows at once.
#[inline]
fn sketch(name: &[u8]) -> u32 {
    let name =
        if name.len() == 1 { str::from_utf8(name).map_or(&b"?"[..], |it| full_name(it).as_bytes()) } else { name };
    let letter = |byte: Option<&u8>| byte.filter(|byte| byte.is_ascii_alphabetic()).map_or(0, u8::to_ascii_lowercase);
    u32::from_le_bytes([letter(name.first()), letter(name.last()), name.len() as u8, 0])
}

/// One header row.
#[derive(Clone, Debug)]
pub struct Header<'a> {
    /// As written: perhaps compact, in any case.
    pub name: &'a str,
    /// Without the white space around it.
    pub value: &'a str,
    /// The whole row, with its line end.
    pub line: Span,
}

impl Layout {
    fn of(bytes: &[u8]) -> Self {
        // The end of the line's text, and the start of the next line.
        let line_at = |at: usize| match memchr::memchr(b'\n', &bytes[at..]) {
            Some(n) => (at + n - usize::from(bytes[at..at + n].ends_with(b"\r")), at + n + 1),
            None => (bytes.len(), bytes.len()),
        };
        let start = leading_line_ends(bytes);
        let (end, mut at) = line_at(start);
        let mut layout =
            Self { start_line: start..end, rows: Box::default(), blank: bytes.len()..bytes.len(), folded: false };
        let mut rows = Vec::with_capacity(32);
        while at < bytes.len() {
            let (mut end, mut next) = line_at(at);
            if end == at {
                layout.blank = at..next;
                break;
            }
            while matches!(bytes.get(next), Some(b' ' | b'\t')) {
                (end, next) = line_at(next);
                layout.folded = true;
            }
            let (name, value) = match memchr::memchr(b':', &bytes[at..end]) {
                Some(colon) => (trimmed(bytes, at..at + colon), trimmed(bytes, at + colon + 1..end)),
                None => (at..at, trimmed(bytes, at..end)),
            };
            rows.push(Row { name: narrow(at..name.end), sketch: sketch(&bytes[name]), value: narrow(value) });
            at = next;
        }
        // A copy of the right size leaves no small hole in the heap, as shrinking would.
        layout.rows = rows[..].into();
        layout
    }

    fn readable(&self, bytes: &[u8]) -> String {
        let mut head = bytes[..self.blank.end].to_vec();
        for row in &self.rows {
            head[wide(row.value)].iter_mut().filter(|byte| matches!(byte, b'\r' | b'\n')).for_each(|byte| *byte = b' ');
        }
        let mut text = String::with_capacity(head.len());
        for chunk in head.utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().map(|_| '?'));
        }
        text
    }
}

fn trimmed(bytes: &[u8], mut span: Span) -> Span {
    while !span.is_empty() && is_space(bytes[span.start].into()) {
        span.start += 1;
    }
    while !span.is_empty() && is_space(bytes[span.end - 1].into()) {
        span.end -= 1;
    }
    span
}

fn leading_line_ends(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count()
}

/// Whether the first line is that of a SIP request or response, valid or not.
pub fn looks_like_sip(bytes: &[u8]) -> bool {
    let is_version =
        |word: &[u8]| matches!(word, [s, i, p, b'/', b'0'..=b'9', ..] if [*s, *i, *p].eq_ignore_ascii_case(b"SIP"));
    let bytes = &bytes[leading_line_ends(bytes)..];
    let method = bytes.iter().take_while(|&&byte| is_token_byte(byte)).count();
    if method == 0 || !matches!(bytes.get(method), Some(b' ' | b'\t')) {
        // The value of a Via, where a segment happens to begin, has a second slash.
        return is_version(bytes) && bytes.iter().take(12).skip(4).find(|byte| b" /".contains(byte)) == Some(&b' ');
    }
    let line = bytes[..memchr::memchr(b'\n', bytes).unwrap_or(bytes.len())].trim_ascii_end();
    line.rsplit(u8::is_ascii_whitespace).next().is_some_and(is_version)
}

impl Message {
    /// Reads one datagram or one framed message. What is wrong is in [`Self::diagnostics`].
    pub fn parse(bytes: impl AsRef<[u8]>) -> Self {
        let bytes = bytes.as_ref();
        let layout = Layout::of(bytes);
        let (text, raw) = match str::from_utf8(bytes) {
            Ok(text) if !layout.folded => (text.into(), None),
            _ => (layout.readable(bytes).into(), Some(bytes.into())),
        };
        Self(Arc::new(Parsed { text, raw, layout, keys: OnceLock::new(), diagnostics: OnceLock::new() }))
    }

    /// Exactly what was parsed.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.0.raw.as_deref().unwrap_or(self.0.text.as_bytes())
    }

    /// The same without a copy, so that a journal holds a message's bytes once.
    pub fn shared_bytes(&self) -> Arc<[u8]> {
        self.0.raw.clone().unwrap_or_else(|| Arc::clone(&self.0.text).into())
    }

    pub(super) fn is_all_text(&self) -> bool {
        self.0.raw.is_none()
    }

    #[inline]
    pub(super) fn layout(&self) -> &Layout {
        &self.0.layout
    }

    #[inline]
    fn text(&self, span: &Span) -> &str {
        self.0.text.get(span.clone()).unwrap_or_default()
    }

    #[inline]
    fn keys(&self) -> &Keys {
        self.0.keys.get_or_init(|| Keys::of(self))
    }

    #[inline]
    fn part(&self, part: Part) -> Option<&str> {
        self.0.text.get(wide(part))
    }

    /// Where in the bytes is a part that this message, or a view of it, handed out.
    pub fn span(&self, part: &str) -> Option<Span> {
        [self.0.text.as_bytes(), self.bytes()].into_iter().find_map(|whole| {
            let start = part.as_ptr().addr().checked_sub(whole.as_ptr().addr())?;
            Some(start..start + part.len()).filter(|span| span.end <= whole.len())
        })
    }

    /// The syntax errors, in the order of the bytes.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        self.0.diagnostics.get_or_init(|| diagnose::all(self).into())
    }

    #[inline]
    pub fn start_line(&self) -> &str {
        self.text(&self.layout().start_line)
    }

    #[inline]
    pub fn is_response(&self) -> bool {
        matches!(self.start_line().as_bytes(), [b'S' | b's', b'I' | b'i', b'P' | b'p', b'/', ..])
    }

    #[inline]
    pub fn is_request(&self) -> bool {
        !self.is_response()
    }

    /// Method, Request-URI and version; or version, status code and reason phrase.
    pub(super) fn start_parts(&self) -> [&str; 3] {
        let (first, rest) = first_word(trim(self.start_line()));
        let (second, third) = match rest.rsplit_once(is_space) {
            _ if self.is_response() => first_word(rest),
            Some((uri, version)) => (trim(uri), version),
            None => (rest, &rest[rest.len()..]),
        };
        [first, second, third]
    }

    /// The method of a request.
    #[inline]
    pub fn method(&self) -> Option<&str> {
        self.part(self.keys().method)
    }

    /// Whether this is a request with that method.
    #[inline]
    pub fn is(&self, method: &str) -> bool {
        self.method() == Some(method)
    }

    pub fn request_uri(&self) -> Option<Uri<'_>> {
        self.is_request().then(|| Uri::parse(self.start_parts()[1]))
    }

    /// The code of a response, if it has three digits.
    #[inline]
    pub fn status(&self) -> Option<u16> {
        self.keys().status
    }

    /// As written in the start line.
    pub fn version(&self) -> &str {
        self.start_parts()[if self.is_response() { 0 } else { 2 }]
    }

    /// Whether an empty line ends the headers.
    pub fn has_empty_line(&self) -> bool {
        !self.layout().blank.is_empty()
    }

    /// `REGISTER` or `401 Unauthorized`, safe to print.
    pub fn label(&self) -> String {
        let label = self.method().unwrap_or_else(|| first_word(trim(self.start_line())).1);
        printable(label.as_bytes())
    }

    /// Every header row, in order.
    pub fn headers(&self) -> impl Iterator<Item = Header<'_>> {
        (0..self.layout().rows.len()).map(|place| self.view(place))
    }

    #[inline]
    fn view(&self, place: usize) -> Header<'_> {
        let Layout { rows, blank, .. } = self.layout();
        let (name, value) = (wide(rows[place].name), wide(rows[place].value));
        let end = rows.get(place + 1).map_or(blank.start, |next| next.name[0] as usize);
        // Only the first row can begin with white space, as any other would continue the one before it.
        let text = if place == 0 { self.text(&name).trim_start_matches(is_space) } else { self.text(&name) };
        Header { name: text, value: self.text(&value), line: name.start..end }
    }

    /// The rows of one header, under any spelling of its name.
    pub fn rows<'a>(&'a self, name: &str) -> impl Iterator<Item = Header<'a>> {
        let name = full_name(name);
        let wanted = sketch(name.as_bytes());
        let rows = self.layout().rows.iter().enumerate().filter(move |(_, row)| row.sketch == wanted);
        rows.map(|(place, _)| self.view(place)).filter(move |row| row.name == name || same_name(row.name, name))
    }

    /// The whole value of the first row of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.rows(name).next().map(|row| row.value)
    }

    /// The values of a comma-separated header, over all its rows.
    pub fn values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.rows(name).flat_map(|row| list(row.value))
    }

    /// Whether a header such as Supported lists this token, with or without parameters.
    pub fn lists(&self, name: &str, token: &str) -> bool {
        self.values(name).any(|value| split_params(value).0.eq_ignore_ascii_case(token))
    }

    /// The first value of a header such as Event or Content-Type, without its parameters.
    pub fn token(&self, name: &str) -> Option<&str> {
        self.header(name).map(|value| split_params(value).0)
    }

    /// The value of a header that is one number.
    pub fn number(&self, name: &str) -> Option<u32> {
        number(self.header(name)?)
    }

    /// The values of a header such as Route or P-Associated-URI.
    pub fn addresses<'a>(&'a self, name: &str) -> impl Iterator<Item = NameAddr<'a>> {
        self.values(name).map(NameAddr::parse)
    }

    /// The first row of Authorization, WWW-Authenticate or their like.
    pub fn auth(&self, name: &str) -> Option<Auth<'_>> {
        self.header(name).map(Auth::parse)
    }

    /// Of this response's challenges, the one that a request answers, or else the first (RFC 8760, 2.4).
    pub fn challenge_for(&self, request: &Self) -> Option<&str> {
        let all = || self.rows("WWW-Authenticate").map(|row| row.value);
        let answer = all().nth(1).and_then(|_| request.auth("Authorization"));
        let is_answered = |challenge: &&str| {
            let (own, algorithm) =
                (Auth::parse(challenge), |auth: &Auth| auth.get("algorithm").unwrap_or("MD5").to_ascii_uppercase());
            answer.as_ref().is_some_and(|it| it.get("nonce") == own.get("nonce") && algorithm(it) == algorithm(&own))
        };
        all().find(is_answered).or_else(|| all().next())
    }

    /// All that follows the empty line, whatever Content-Length says.
    pub fn after_headers(&self) -> &[u8] {
        &self.bytes()[self.layout().blank.end..]
    }

    /// Where the body is. Bytes beyond Content-Length are not part of it (RFC 3261 section 18.3).
    pub fn body_span(&self) -> Span {
        let (start, have) = (self.layout().blank.end, self.after_headers().len());
        start..start + self.content_length().map_or(have, |declared| declared.min(have))
    }

    pub fn body(&self) -> &[u8] {
        &self.bytes()[self.body_span()]
    }

    pub fn content_length(&self) -> Option<usize> {
        number(self.header("Content-Length")?)
    }

    pub fn call_id(&self) -> Option<&str> {
        self.part(self.keys().call_id)
    }

    pub fn from(&self) -> Option<NameAddr<'_>> {
        self.header("From").map(NameAddr::parse)
    }

    pub fn to(&self) -> Option<NameAddr<'_>> {
        self.header("To").map(NameAddr::parse)
    }

    pub fn from_tag(&self) -> Option<&str> {
        self.from()?.tag()
    }

    pub fn to_tag(&self) -> Option<&str> {
        self.part(self.keys().to_tag)
    }

    pub fn vias(&self) -> impl Iterator<Item = Via<'_>> {
        self.values("Via").map(Via::parse)
    }

    pub fn top_via(&self) -> Option<Via<'_>> {
        self.part(self.keys().top_via).map(Via::parse)
    }

    /// The branch of the top Via.
    pub fn branch(&self) -> Option<&str> {
        self.part(self.keys().branch)
    }

    #[inline]
    pub fn cseq(&self) -> Option<CSeq<'_>> {
        Some(CSeq { number: self.keys().cseq_number, method: self.part(self.keys().cseq_method)? })
    }

    pub fn contacts(&self) -> impl Iterator<Item = NameAddr<'_>> {
        self.addresses("Contact")
    }

    /// The first Contact.
    pub fn contact(&self) -> Option<NameAddr<'_>> {
        self.contacts().next()
    }

    /// The Expires header.
    pub fn expires(&self) -> Option<u32> {
        seconds(self.header("Expires")?)
    }

    /// How long a contact asks to be bound: its own parameter, or else Expires (section 10.3).
    pub fn expires_of(&self, contact: &NameAddr) -> Option<u32> {
        contact.params.get("expires").and_then(seconds).or_else(|| self.expires())
    }

    /// Whether this is a REGISTER for emergency service (TS 34.229-1 A.1.1, condition A7).
    pub fn is_emergency_register(&self) -> bool {
        self.keys().is_emergency_register
    }

    /// Whether this is a REGISTER that removes every contact that it names.
    pub fn is_deregistration(&self) -> bool {
        self.keys().is_deregistration
    }
}

/// `delta-seconds`; too large a number means the largest (RFC 3261 section 10.2.1.1).
fn seconds(text: &str) -> Option<u32> {
    is_digits(text).then(|| text.parse().unwrap_or(u32::MAX))
}

impl PartialEq for Message {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for Message {}

/// The text, with LF for line ends and escapes for all that a terminal might obey.
impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&printable_lines(self.bytes()))
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Message(\"{}\")", self.bytes().escape_ascii())
    }
}
