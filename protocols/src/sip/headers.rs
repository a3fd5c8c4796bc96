//! Lenient views of header values. What is wrong with a value is for the diagnostics to say.

use std::net::IpAddr;

use super::scan::{Params, cut, find_outside, is_space, number, quoted_length, trim};
use super::uri::{Uri, host_ip, same_host, split_host_port};

/// Splits `value;a=1;b` as in Event, Content-Type, Subscription-State and Security-Client.
pub fn split_params(text: &str) -> (&str, Params<'_>) {
    let (value, params) = text.split_at(find_outside(text, b';').unwrap_or(text.len()));
    (trim(value), Params::new(params))
}

/// One value of From, To, Contact, Route and their like.
#[derive(Clone, Copy, Debug)]
pub struct NameAddr<'a> {
    pub text: &'a str,
    /// As written, with its quotes; empty when there is none.
    pub display: &'a str,
    pub uri: Uri<'a>,
    /// What stands between `<` and `>`, if the URI has them.
    pub bracketed: Option<&'a str>,
    /// The header's parameters. Those of the URI are in `uri`.
    pub params: Params<'a>,
}

impl<'a> NameAddr<'a> {
    pub fn parse(text: &'a str) -> Self {
        let text = trim(text);
        // When a quote never closes, the bracket is still the best guess at the URI.
        let open = after_display(text.as_bytes()).or_else(|| text.find('<'));
        match open.filter(|&at| text[at..].starts_with('<')) {
            Some(open) => {
                let rest = &text[open + 1..];
                let (inner, params) = cut(rest, b'>').unwrap_or((rest, &rest[rest.len()..]));
                let display = trim(&text[..open]);
                Self { text, display, uri: Uri::parse(inner), bracketed: Some(inner), params: Params::new(params) }
            }
            // Without brackets the parameters are the header's (RFC 3261 section 20.10).
            None => {
                let (uri, params) = split_params(text);
                Self { text, display: &text[..0], uri: Uri::parse(uri), bracketed: None, params }
            }
        }
    }

    pub fn tag(&self) -> Option<&'a str> {
        self.params.get("tag")
    }

    /// Whether this is the `*` of a Contact that removes every binding.
    pub fn is_star(&self) -> bool {
        self.uri.text == "*"
    }

    /// Equivalent URIs and the same parameters; display names do not count (section 20.20).
    pub fn same_as(&self, other: &NameAddr) -> bool {
        self.uri.same_as(&other.uri) && self.params.same_as(&other.params)
    }
}

/// The first `<` or `;` outside quotes.
fn after_display(bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += match bytes.get(at)? {
            b'<' | b';' => return Some(at),
            b'"' => quoted_length(&bytes[at..])?,
            _ => 1,
        };
    }
}

/// One value of Via.
#[derive(Clone, Copy, Debug)]
pub struct Via<'a> {
    pub text: &'a str,
    pub protocol: &'a str,
    pub version: &'a str,
    pub transport: &'a str,
    /// Host and port as written.
    pub sent_by: &'a str,
    /// As written, with the brackets of an IPv6 reference.
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
}

impl<'a> Via<'a> {
    pub fn parse(text: &'a str) -> Self {
        let text = trim(text);
        let (front, params) = split_params(text);
        let slash = |text: &'a str| cut(text, b'/').unwrap_or((text, &front[front.len()..]));
        let (protocol, rest) = slash(front);
        let (version, rest) = slash(rest);
        let (protocol, version, (transport, sent_by)) = (trim(protocol), trim(version), first_word(trim(rest)));
        let (host, port) = split_host_port(sent_by);
        Self { text, protocol, version, transport, sent_by, host, port: port.and_then(number), params }
    }

    pub fn branch(&self) -> Option<&'a str> {
        self.params.get("branch")
    }

    /// The sent-by host, if it is a literal address.
    pub fn ip(&self) -> Option<IpAddr> {
        host_ip(self.host)
    }

    /// Whether the transport is one that frames messages by Content-Length.
    pub fn is_stream(&self) -> bool {
        ["TCP", "TLS"].iter().any(|name| self.transport.eq_ignore_ascii_case(name))
    }

    /// The same sent-protocol and sent-by, whatever the parameters.
    pub fn same_hop(&self, other: &Via) -> bool {
        self.protocol.eq_ignore_ascii_case(other.protocol)
            && self.version == other.version
            && self.transport.eq_ignore_ascii_case(other.transport)
            && same_host(self.host, other.host)
            && self.port == other.port
    }
}

/// The value of CSeq.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CSeq<'a> {
    pub number: u32,
    pub method: &'a str,
}

impl<'a> CSeq<'a> {
    /// `None` unless the value starts with a number of 32 bits.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (digits, method) = first_word(trim(text));
        Some(Self { number: number(digits)?, method })
    }
}

/// A challenge or credentials: `Digest realm="…", nonce="…"`.
#[derive(Clone, Copy, Debug)]
pub struct Auth<'a> {
    /// Empty in Authentication-Info, which has only parameters.
    pub scheme: &'a str,
    pub params: Params<'a>,
}

impl<'a> Auth<'a> {
    pub fn parse(text: &'a str) -> Self {
        let text = trim(text);
        let (scheme, rest) = first_word(text);
        if scheme.contains('=') || rest.starts_with('=') {
            return Self { scheme: &text[..0], params: Params::commas(text) };
        }
        Self { scheme, params: Params::commas(rest) }
    }

    pub fn is_digest(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("Digest")
    }

    /// A parameter's value without its quotes.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.params.get(name)
    }
}

/// The text up to the first white space, and the trimmed rest.
pub(super) fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_at(text.bytes().position(|byte| is_space(byte.into())).unwrap_or(text.len()));
    (word, trim(rest))
}
