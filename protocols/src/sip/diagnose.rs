//! What is wrong with a message as a whole: its start line, its line ends and its length.

use std::fmt;

use super::grammar::{self, Flaw};
use super::scan::{is_digits, is_token, number};
use super::{Message, Span, Uri};
use crate::base::order::Order as _;
use crate::base::text::printable;

/// The most diagnostics kept for one message, so that noise does not drown the screen.
const MAX_DIAGNOSTICS: usize = 32;

/// The headers that a message has exactly once (RFC 3261 section 8.1.1).
const EXACTLY_ONCE: [&str; 4] = ["From", "To", "Call-ID", "CSeq"];

/// A syntax error.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// The header's long name, or a part such as `Request-URI`.
    pub part: String,
    /// What is wrong; safe to print.
    pub problem: String,
    pub span: Span,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.part, self.problem)
    }
}

struct Diagnosis<'a> {
    message: &'a Message,
    found: Vec<Diagnostic>,
}

pub(super) fn all(message: &Message) -> Vec<Diagnostic> {
    let mut diagnosis = Diagnosis { message, found: Vec::new() };
    if message.is_response() {
        diagnosis.status_line();
    } else {
        diagnosis.request_line();
    }
    diagnosis.line_ends();
    diagnosis.headers();
    diagnosis.agreement();
    diagnosis.found.order_by_key(|diagnostic| diagnostic.span.start);
    diagnosis.found
}

impl Diagnosis<'_> {
    fn add(&mut self, part: &str, span: Span, problem: &str) {
        if self.found.len() < MAX_DIAGNOSTICS {
            self.found.push(Diagnostic {
                part: printable(part.as_bytes()),
                problem: printable(problem.as_bytes()),
                span,
            });
        }
    }

    fn flag(&mut self, part: &str, text: &str, problem: &str) {
        self.add(part, self.message.span(text).unwrap_or_default(), problem);
    }

    fn check(&mut self, part: &str, outcome: Result<(), Flaw>) {
        if let Err(flaw) = outcome {
            self.flag(part, flaw.text, &flaw.problem);
        }
    }

    fn request_line(&mut self) {
        let line = self.message.start_line();
        let [method, uri, version] = self.message.start_parts();
        if version.is_empty() {
            return self.flag("Request-Line", line, "expected a method, a Request-URI and SIP/2.0");
        }
        if line.len() != method.len() + uri.len() + version.len() + 2 || line.contains('\t') {
            self.flag("Request-Line", line, "its three parts must have one space between them and none around them");
        }
        if !is_token(method) {
            self.flag("Method", method, "not a token");
        }
        let parsed = Uri::parse(uri);
        if uri.starts_with('<') {
            self.flag("Request-URI", uri, "must not be enclosed in < >");
        } else if let Some(headers) = parsed.headers {
            self.flag("Request-URI", headers, "must not have headers after `?` (RFC 3261 section 19.1.1)");
        } else {
            self.check("Request-URI", grammar::uri(&parsed));
        }
        self.version(version);
    }

    fn status_line(&mut self) {
        let line = self.message.start_line();
        let [version, code, reason] = self.message.start_parts();
        self.version(version);
        if !self.message.status().is_some_and(|status| (100..700).contains(&status)) {
            self.flag("Status-Code", code, "must be three digits, from 100 to 699");
        } else if [version, " ", code, " "].into_iter().try_fold(line, str::strip_prefix).is_none() {
            self.flag("Status-Line", line, "the status code must have one space on each side");
        }
        if reason.contains(|c: char| c.is_ascii_control() && c != '\t') {
            self.flag("Reason-Phrase", reason, "holds a control character");
        }
    }

    fn version(&mut self, version: &str) {
        if !version.eq_ignore_ascii_case("SIP/2.0") {
            self.flag("SIP-Version", version, "must be SIP/2.0");
        }
    }

    fn line_ends(&mut self) {
        let blank = self.message.layout().blank.clone();
        let head = &self.message.bytes()[..blank.end];
        // One pass with no branch clears nearly every message.
        let is_odd = (head.iter().zip(head.get(1..).unwrap_or_default()))
            .fold(head.starts_with(b"\n") || head.ends_with(b"\r"), |odd, (&a, &b)| {
                odd | ((a == b'\r') != (b == b'\n'))
            });
        if is_odd && let Some(at) = memchr::memchr_iter(b'\n', head).find(|&at| !head[..at].ends_with(b"\r")) {
            self.add("Line end", at..at + 1, "LF alone where CRLF is required (RFC 3261 section 7)");
        }
        if is_odd && let Some(at) = memchr::memchr_iter(b'\r', head).find(|&at| head.get(at + 1) != Some(&b'\n')) {
            self.add("Line end", at..at + 1, "CR without LF (RFC 3261 section 7)");
        }
        if blank.is_empty() {
            self.add("Message", blank, "no empty line ends the headers (RFC 3261 section 7)");
        }
        let start_line = self.message.layout().start_line.clone();
        if str::from_utf8(&head[start_line.clone()]).is_err() {
            self.add("Start line", start_line, "not UTF-8");
        }
    }

    fn headers(&mut self) {
        let message = self.message;
        let is_utf8 = |span: &Span| message.is_all_text() || str::from_utf8(&message.bytes()[span.clone()]).is_ok();
        for header in message.headers() {
            let (name, check) = grammar::of_header(header.name);
            if header.name.is_empty() {
                self.add("Header", header.line, "expected a name and a colon");
            } else if !is_token(header.name)
                || message.span(header.name).is_some_and(|name| name.start != header.line.start)
            {
                self.flag("Header", header.name, "the name is not a token");
            } else if !is_utf8(&header.line) {
                self.flag(name, header.value, "not UTF-8");
            } else {
                self.check(name, check(header.value));
            }
        }
    }

    /// Where one part contradicts another.
    fn agreement(&mut self) {
        let message = self.message;
        if let (Some(method), Some(cseq)) = (message.method(), message.cseq())
            && is_token(cseq.method)
            && cseq.method != method
        {
            self.flag("CSeq", cseq.method, "names another method than the start line");
        }
        let have = message.after_headers().len();
        if let Some(value) = message.header("Content-Length")
            && is_digits(value)
            && number::<usize>(value).is_none_or(|declared| declared > have)
        {
            self.flag("Content-Length", value, &format!("declares more than the {have} bytes that follow the headers"));
        }
    }
}

impl Message {
    /// Why even a lenient server must refuse this request, and with which status. Flaws that do
    /// not stand in the way of an answer, such as bare LFs or a zone id, are no objection.
    pub fn objection(&self) -> Option<(u16, String)> {
        for diagnostic in self.diagnostics() {
            match diagnostic.part.as_str() {
                "SIP-Version" => return Some((505, diagnostic.to_string())),
                "CSeq" | "Content-Length" | "Method" => return Some((400, diagnostic.to_string())),
                _ => {}
            }
        }
        if let Some(name) = EXACTLY_ONCE.iter().chain(&["Via"]).find(|name| self.header(name).is_none()) {
            return Some((400, format!("{name} is missing")));
        }
        let mut single = EXACTLY_ONCE.iter().chain(&["Max-Forwards", "Content-Length"]);
        single.find(|name| self.rows(name).count() > 1).map(|name| (400, format!("{name} appears more than once")))
    }
}
