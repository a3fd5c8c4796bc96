//! URIs and hosts, and how they compare (RFC 3261 section 19.1).

use std::collections::HashMap;
use std::net::IpAddr;

use super::scan::{Params, before, cut, number, trim};
use crate::base::order::Order as _;

/// A view of a URI. Only `sip` and `sips` have a host; of another scheme, `user` is all that
/// stands between the colon and the parameters.
#[derive(Clone, Copy, Debug)]
pub struct Uri<'a> {
    pub text: &'a str,
    /// Empty when there is no colon.
    pub scheme: &'a str,
    pub user: Option<&'a str>,
    pub password: Option<&'a str>,
    /// As written, with the brackets of an IPv6 reference.
    pub host: &'a str,
    pub port: Option<u16>,
    /// Host and port as written.
    pub host_port: &'a str,
    pub params: Params<'a>,
    /// What follows `?`.
    pub headers: Option<&'a str>,
}

impl<'a> Uri<'a> {
    pub fn parse(text: &'a str) -> Self {
        let text = trim(text);
        let (scheme, rest) = cut(text, b':').unwrap_or((&text[..0], text));
        let none = &text[text.len()..];
        let mut uri = Self {
            text,
            scheme,
            user: None,
            password: None,
            host: none,
            port: None,
            host_port: none,
            params: Params::new(none),
            headers: None,
        };
        if !uri.is_sip() {
            let (user, params) = before(rest, b';');
            return Self { user: Some(user), params: Params::new(params), ..uri };
        }
        let mut rest = rest;
        if let Some((userinfo, after)) = cut(rest, b'@') {
            let split = cut(userinfo, b':');
            uri.user = Some(split.map_or(userinfo, |(user, _)| user));
            uri.password = split.map(|(_, password)| password);
            rest = after;
        }
        if let Some((front, headers)) = cut(rest, b'?') {
            uri.headers = Some(headers);
            rest = front;
        }
        let (host_port, params) = before(rest, b';');
        let (host, port) = split_host_port(host_port);
        Self { host, port: port.and_then(number), host_port, params: Params::new(params), ..uri }
    }

    /// Whether the scheme is `sip` or `sips`.
    pub fn is_sip(&self) -> bool {
        self.scheme.eq_ignore_ascii_case("sip") || self.scheme.eq_ignore_ascii_case("sips")
    }

    /// The host, if it is a literal address.
    pub fn ip(&self) -> Option<IpAddr> {
        host_ip(self.host)
    }

    /// The URI without parameters and headers.
    pub fn base(&self) -> &'a str {
        let tail = self.params.text.len() + self.headers.map_or(0, |headers| headers.len() + 1);
        &self.text[..self.text.len() - tail]
    }

    /// Equivalence by RFC 3261 section 19.1.4, and for `tel` by RFC 3966 section 4.
    pub fn same_as(&self, other: &Uri) -> bool {
        if self.text == other.text {
            return true;
        } else if !self.same_base(other) {
            return false;
        }
        let (ours, theirs) = (self.param_map(), other.param_map());
        if !self.is_sip() {
            return ours == theirs;
        }
        // The clause's list of parameters leaves out transport; its text and examples do not.
        let never_ignored = ["user", "ttl", "method", "maddr", "transport"];
        never_ignored.iter().all(|name| ours.contains_key(name.as_bytes()) == theirs.contains_key(name.as_bytes()))
            && ours.iter().all(|(name, value)| theirs.get(name).is_none_or(|other| other == value))
            && self.header_set() == other.header_set()
    }

    /// Whether scheme, user, host and port are equivalent, whatever the parameters.
    pub fn same_base(&self, other: &Uri) -> bool {
        self.scheme.eq_ignore_ascii_case(other.scheme)
            && (self.user == other.user || self.user_key() == other.user_key())
            && self.password.map(unescaped) == other.password.map(unescaped)
            && same_host(self.host, other.host)
            && self.port == other.port
    }

    fn user_key(&self) -> Option<Vec<u8>> {
        let mut user = unescaped(self.user?);
        if self.scheme.eq_ignore_ascii_case("tel") {
            user.retain(|byte| !b"-.()".contains(byte));
        }
        if !self.is_sip() {
            user.make_ascii_lowercase();
        }
        Some(user)
    }

    fn param_map(&self) -> HashMap<Vec<u8>, Vec<u8>> {
        let fold = |text| unescaped(text).to_ascii_lowercase();
        self.params.iter().map(|param| (fold(param.name), fold(param.value()))).collect()
    }

    fn header_set(&self) -> Vec<Vec<u8>> {
        let headers = self.headers.into_iter().flat_map(|headers| headers.split('&'));
        let mut set: Vec<_> = headers.map(|header| unescaped(header).to_ascii_lowercase()).collect();
        set.order();
        set
    }
}

/// Undoes `%XX`, except of reserved characters, whose escaped form means something else.
fn unescaped(text: &str) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, after @ ..] = rest {
        let mut byte = [0];
        if *first == b'%' && after.get(..2).is_some_and(|digits| hex::decode_to_slice(digits, &mut byte).is_ok()) {
            if b";/?:@&=+$,%".contains(&byte[0]) {
                out.extend(rest[..3].to_ascii_uppercase());
            } else {
                out.extend(byte);
            }
            rest = &rest[3..];
        } else {
            out.push(*first);
            rest = after;
        }
    }
    out
}

/// Splits `host[:port]`. An IPv6 address that lacks its brackets is all host.
pub(super) fn split_host_port(text: &str) -> (&str, Option<&str>) {
    match text.bytes().rposition(|byte| byte == b':').map(|at| (&text[..at], &text[at + 1..])) {
        Some((host, port)) if trim(host).ends_with(']') || cut(host, b':').is_none() => (trim(host), Some(trim(port))),
        _ => (text, None),
    }
}

/// The address that a host spells, with or without brackets; a zone id is ignored.
pub fn host_ip(host: &str) -> Option<IpAddr> {
    let bare = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(host);
    let bare = bare.split_once('%').map_or(bare, |(address, _)| address);
    bare.parse().ok()
}

/// An address as the host of a URI or a Via: IPv6 in brackets.
pub fn host_text(ip: IpAddr) -> String {
    match ip {
        IpAddr::V4(ip) => ip.to_string(),
        IpAddr::V6(ip) => format!("[{ip}]"),
    }
}

/// Names compare without case, and addresses by value (RFC 5954 section 4.2).
pub fn same_host(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b) || host_ip(a).is_some_and(|ip| Some(ip) == host_ip(b))
}
