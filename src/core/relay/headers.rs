//! What a P-CSCF adds to a message and takes from it. Every other byte stays as it came.

use std::net::SocketAddr;

use crate::base::packet::Flow;
use crate::sip::{BRANCH_COOKIE, Builder, DEFAULT_PORT, Message, NameAddr, Uri, host_text, list};

/// What only the hop between the UE and us may hold (RFC 3329, 2.3.1).
const OF_THE_HOP: [&str; 3] = ["Security-Client", "Security-Server", "Security-Verify"];
/// What never crosses the edge of the trust domain (RFC 7315, 4.5 and 4.6).
const CHARGING: [&str; 2] = ["P-Charging-Vector", "P-Charging-Function-Addresses"];
/// What a UE may not say of itself (RFC 3325, 5 and 6; RFC 7315, 4.3).
const ASSERTED: [&str; 4] = ["P-Asserted-Identity", "P-Preferred-Identity", "P-Visited-Network-ID", "Path"];

/// Who uses a URI of ours, and for what. It is the first part of the URI's user, and the phone's token is the second.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Face {
    /// The core, in Path.
    Path,
    /// The core, in a dialog that the UE began.
    Originating,
    /// The core, in a dialog that it began.
    Terminating,
    /// The UE, in any dialog.
    Ue,
}

impl Face {
    const ALL: [Self; 4] = [Self::Path, Self::Originating, Self::Terminating, Self::Ue];

    fn word(self) -> &'static str {
        ["term", "mo", "mt", "ue"][self as usize]
    }

    fn of<'a>(uri: &Uri<'a>) -> Option<(Self, &'a str)> {
        let (word, token) = uri.user?.split_once('-')?;
        Some((Self::ALL.into_iter().find(|face| face.word() == word)?, token))
    }

    /// The value of Path or Record-Route, from a URI of ours that has no user.
    pub fn entry(self, token: &str, uri: &str) -> String {
        format!("<sip:{}-{token}@{}>", self.word(), uri.trim_start_matches("sip:"))
    }
}

pub fn host_port(address: SocketAddr) -> String {
    format!("{}:{}", host_text(address.ip()), address.port())
}

pub fn names(uri: &Uri, address: SocketAddr) -> bool {
    uri.ip() == Some(address.ip()) && uri.port.unwrap_or(DEFAULT_PORT) == address.port()
}

/// The phone's token in a request's first Route, if that is a URI that we gave to the core.
pub fn token_from_core(request: &Message) -> Option<&str> {
    let (face, token) = Face::of(&request.addresses("Route").next()?.uri)?;
    (face != Face::Ue && request.is_request()).then_some(token)
}

/// With another Record-Route entry in place of the one that has this face and token (RFC 3261, 16.7 step 8).
pub fn turned(response: &Message, face: Face, token: &str, entry: impl FnOnce() -> String) -> Message {
    let is_ours = |route: &NameAddr| Face::of(&route.uri) == Some((face, token));
    let ours = response.addresses("Record-Route").find(is_ours);
    ours.map_or_else(|| response.clone(), |route| response.replacing(route.text, entry()))
}

/// With this as the first value of a header.
pub fn on_top(message: &Message, name: &str, value: &str) -> Message {
    match message.rows(name).next() {
        Some(first) => message.splice(first.line.start..first.line.start, format!("{name}: {value}\r\n")),
        None => message.adding(name, value),
    }
}

fn without(message: &Message, names: &[&str]) -> Message {
    let present = names.iter().filter(|name| message.header(name).is_some());
    present.fold(message.clone(), |message, name| message.without_header(name))
}

/// With an option tag in a header that lists them.
pub fn listing(message: &Message, name: &str, tag: &str) -> Message {
    match message.header(name) {
        _ if message.lists(name, tag) => message.clone(),
        Some(first) if !first.is_empty() => message.replacing(first, format!("{first}, {tag}")),
        _ => message.with_header(name, tag),
    }
}

fn not_listing(message: Message, name: &str, tag: &str) -> Message {
    if !message.lists(name, tag) {
        return message;
    }
    let all = message.rows(name).flat_map(|row| list(row.value));
    match Vec::from_iter(all.filter(|own| !own.eq_ignore_ascii_case(tag))).join(", ") {
        rest if rest.is_empty() => message.without_header(name),
        rest => message.with_header(name, rest),
    }
}

/// A UE's message, less what the core must not be told by a UE.
pub fn from_ue(message: &Message) -> Message {
    let bare = without(message, &[&OF_THE_HOP[..], &CHARGING, &ASSERTED].concat());
    ["Require", "Proxy-Require"].into_iter().fold(bare, |message, name| not_listing(message, name, "sec-agree"))
}

/// The core's message, less what a UE must not be told.
pub fn from_core(message: &Message) -> Message {
    let mut privacy = message.rows("Privacy").flat_map(|row| row.value.split([';', ',']));
    let is_private = privacy.any(|value| value.trim().eq_ignore_ascii_case("id"));
    // RFC 3325, 7.
    let identity = if is_private { &["P-Asserted-Identity"][..] } else { &[] };
    without(message, &[&OF_THE_HOP[..], &CHARGING, identity].concat())
}

/// With `change` made in each row of a header of credentials or of a challenge.
pub fn in_each_row(message: Message, name: &str, change: impl Fn(&Message, &str) -> Message) -> Message {
    (0..message.rows(name).count()).fold(message, |message, at| match message.rows(name).nth(at) {
        Some(row) => change(&message, row.value),
        None => message.clone(),
    })
}

/// Without a parameter of any row, however often it stands there.
pub fn without_auth_param(message: Message, name: &str, param: &str) -> Message {
    let kept = |message: &Message, value: &str| {
        let auth = crate::sip::Auth::parse(value);
        match auth.params.iter().filter(|own| own.name.eq_ignore_ascii_case(param)).count() {
            0 => message.clone(),
            1 => message.removing(&auth.params, param),
            _ => {
                let others = auth.params.iter().filter(|own| !own.name.eq_ignore_ascii_case(param));
                message.replacing(
                    value,
                    format!("{} {}", auth.scheme, Vec::from_iter(others.map(|it| it.text)).join(", ")),
                )
            }
        }
    };
    in_each_row(message, name, kept)
}

/// With the Content-Length that a stream needs (RFC 3261, 16.6 step 9), and nothing after the body (18.3).
pub fn framed(message: &Message) -> Message {
    match message.content_length() == Some(message.after_headers().len()) && message.has_empty_line() {
        true => message.clone(),
        false => message.with_body(message.body()),
    }
}

/// Why neither we nor the next hop could use a message (RFC 3261, 16.3 step 1).
pub fn fault_in(message: &Message) -> Option<String> {
    /// More rows than this are no SIP that anybody means, and each costs a rewriting.
    const MAX_CREDENTIALS: usize = 16;
    let missing = ["Via", "From", "To", "Call-ID", "CSeq"].into_iter().find(|name| message.header(name).is_none());
    let is_cut = message.content_length().is_some_and(|length| length > message.after_headers().len());
    let credentials = message.rows("Authorization").chain(message.rows("WWW-Authenticate")).count();
    Some(match (missing, message.cseq()) {
        (Some(name), _) => format!("has no {name}"),
        (_, None) => "has a CSeq that is no number".into(),
        (_, Some(cseq)) if message.method().is_some_and(|method| method != cseq.method) => {
            "has another method in CSeq".into()
        }
        _ if message.is_response() && !matches!(message.status(), Some(100..700)) => "has no status code".into(),
        _ if is_cut => "is shorter than its Content-Length".into(),
        _ if credentials > MAX_CREDENTIALS => {
            format!("has more than the limit of {MAX_CREDENTIALS} rows of credentials")
        }
        _ => return None,
    })
}

/// A harmless request, for a message that only sets up SigComp state.
pub fn filler(flow: Flow, token: &str) -> Message {
    let (ours, theirs) = (host_port(flow.src), host_port(flow.dst));
    Builder::request("OPTIONS", &format!("sip:{theirs}"))
        .header("Via", format!("SIP/2.0/{} {ours};branch={BRANCH_COOKIE}{token}", flow.transport))
        .header("Max-Forwards", "70")
        .header("From", format!("<sip:{ours}>;tag={token}"))
        .header("To", format!("<sip:{theirs}>"))
        .header("Call-ID", format!("set-up-{token}"))
        .header("CSeq", "1 OPTIONS")
        .build()
}

pub fn is_filler(call_id: &str) -> bool {
    call_id.starts_with("set-up-")
}
