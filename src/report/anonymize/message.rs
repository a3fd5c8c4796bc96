//! What in a SIP message is personal because of where it stands.

use super::names::{Identifier, Names};
use crate::sip::{self, Auth, Message, NameAddr, Param, Params, Span, Uri, Via};

const ADDRESSES: [&str; 18] = [
    "Route",
    "Record-Route",
    "Path",
    "Service-Route",
    "From",
    "To",
    "Contact",
    "Reply-To",
    "Refer-To",
    "Referred-By",
    "Diversion",
    "History-Info",
    "Remote-Party-ID",
    "P-Asserted-Identity",
    "P-Preferred-Identity",
    "P-Associated-URI",
    "P-Called-Party-ID",
    "P-Served-User",
];
const AUTHENTICATION: [&str; 6] = [
    "Authorization",
    "Proxy-Authorization",
    "WWW-Authenticate",
    "Proxy-Authenticate",
    "Authentication-Info",
    "Proxy-Authentication-Info",
];
/// The parameters of those that are no secret.
const PUBLIC_PARAMETERS: [&str; 7] = ["algorithm", "qop", "nc", "stale", "integrity-protected", "uri", "domain"];
/// Every parameter of these can tell where the phone is.
const PLACES: [&str; 3] = ["P-Access-Network-Info", "P-Last-Access-Network-Info", "Cellular-Network-Info"];
const FREE_TEXT: [&str; 7] =
    ["Subject", "Organization", "Identity", "User-to-User", "Geolocation", "Call-Info", "P-Visited-Network-ID"];
/// Parameters of an address that name a device.
const DEVICE_PARAMETERS: [&str; 7] =
    ["pn-prid", "pn-tok", "pn-param", "gr", "sigcomp-id", "+sip.instance", "rinstance"];
/// Parameters of a URI in which the search finds all that is personal.
const PLAIN_PARAMETERS: [&str; 4] = ["alias", "ftag", "maddr", "phone-context"];
/// The shortest value of another parameter that could hide an identity.
const MIN_OPAQUE: usize = 10;
/// The lines of SDP whose rest is a key or free text.
const SDP_SECRETS: [&str; 10] =
    ["k=", "i=", "u=", "e=", "p=", "a=key-mgmt:", "a=ice-pwd:", "a=ice-ufrag:", "a=path:", "a=fingerprint:"];

/// These hold nothing personal, and must stay as they are even if somebody is called INVITE.
const VERBATIM: [&str; 6] = ["CSeq", "Content-Length", "Content-Type", "Max-Forwards", "Allow", "Date"];
/// These are searched for addresses and known names. The values of a header that no list has are masked.
#[rustfmt::skip]
const SEARCHED: [&str; 40] = [
    "Accept", "Accept-Contact", "Accept-Encoding", "Accept-Language", "Allow-Events", "Content-Disposition",
    "Content-Encoding", "Content-Language", "Event", "Expires", "Info-Package", "MIME-Version", "Min-Expires",
    "Min-SE", "P-Asserted-Service", "P-Early-Media", "P-Preferred-Service", "Priority", "Privacy",
    "Proxy-Require", "RAck", "RSeq", "Reason", "Recv-Info", "Reject-Contact", "Replaces",
    "Request-Disposition", "Require", "Retry-After", "SIP-ETag", "SIP-If-Match", "Security-Client",
    "Security-Server", "Security-Verify", "Server", "Session-Expires", "Subscription-State",
    "Supported", "Unsupported", "User-Agent",
];

/// The message under pseudonyms, and whether its body had to be left out.
pub fn anonymize(message: &Message, names: &mut Names) -> (Message, bool) {
    let mut edits = Edits { message, names, list: Vec::new() };
    edits.start_line();
    for header in message.headers() {
        edits.header(header.name, header.value);
    }
    let Edits { mut list, .. } = edits;
    list.sort_by_key(|(span, _)| (span.start, span.end));
    let head = &message.bytes()[..message.body_span().start];
    let (mut bytes, mut at) = (Vec::new(), 0);
    for (span, pseudonym) in list {
        if let Some(between) = head.get(at..span.start) {
            bytes.extend(names.text(between));
            bytes.extend(pseudonym);
            at = span.end;
        }
    }
    bytes.extend(names.text(&head[at..]));
    let body = body(message, names);
    let left_out = body.is_none();
    let body = body.unwrap_or_default();
    let changed = Message::parse([&bytes[..], &body].concat());
    // A Content-Length that was missing or wrong stays so: it may be what the report is about.
    let was_right = message.content_length() == Some(message.after_headers().len());
    let resized = was_right && body.len() != message.after_headers().len();
    (if resized { changed.with_content_length() } else { changed }, left_out)
}

struct Edits<'a> {
    message: &'a Message,
    names: &'a mut Names,
    list: Vec<(Span, Vec<u8>)>,
}

impl Edits<'_> {
    fn replace(&mut self, part: &str, with: impl FnOnce(&mut Names, &[u8]) -> Vec<u8>) {
        if let Some(span) = self.message.span(part.trim_matches('"')) {
            self.list.push((span.clone(), with(self.names, &self.message.bytes()[span])));
        }
    }

    fn hide(&mut self, part: &str, kind: Identifier) {
        self.replace(part, |names, text| names.name(kind, text));
    }

    fn keep(&mut self, part: &str) {
        self.replace(part, |_, text| text.to_vec());
    }

    fn start_line(&mut self) {
        let words = self.message.method().into_iter().chain([self.message.version()]);
        words
            .filter(|word| word.bytes().all(|byte| b"ABCDEFGHIJKLMNOPQRSTUVWXYZ/2.0".contains(&byte)))
            .for_each(|word| self.keep(word));
        self.message.request_uri().into_iter().for_each(|uri| self.uri(uri));
    }

    fn header(&mut self, name: &str, value: &str) {
        let is = |names: &[&str]| names.iter().any(|known| sip::same_name(known, name));
        if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
            self.keep(name);
        } else {
            self.hide(name, Identifier::Unknown);
        }
        if is(&VERBATIM) {
            // A line end that is not CRLF can hide the next header in this one.
            if !value.contains('\r') {
                self.keep(value);
            }
        } else if is(&ADDRESSES) {
            sip::list(value).map(NameAddr::parse).for_each(|address| self.address(address));
        } else if is(&AUTHENTICATION) {
            self.authentication(Auth::parse(value));
        } else if is(&["Via"]) {
            for via in sip::list(value).map(Via::parse) {
                self.replace(via.host, Names::host);
                self.devices(via.params);
            }
        } else if is(&["Call-ID"]) {
            value.rsplit_once('@').into_iter().for_each(|(_, host)| self.replace(host, Names::host));
        } else if is(&PLACES) {
            let parameters = sip::list(value).flat_map(|place| sip::split_params(place).1.iter());
            parameters.for_each(|parameter| self.hide(parameter.value(), Identifier::Secret));
        } else if is(&FREE_TEXT) {
            self.replace(value, |names, text| match text {
                [b'<', .., b'>'] => [&b"<cid:"[..], &names.name(Identifier::User, text), b">"].concat(),
                _ => names.name(Identifier::User, text),
            });
        } else if is(&["Warning"]) {
            sip::list(value)
                .for_each(|warning| self.hide(warning.trim_start_matches(char::is_numeric), Identifier::Unknown));
        } else if !is(&SEARCHED) {
            sip::list(value).flat_map(|value| Params::new(value).iter()).for_each(|part| self.unknown(part));
        }
    }

    /// The names of parameters stay, so that the reader can tell what was there.
    fn unknown(&mut self, part: Param<'_>) {
        let is_named = part.name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'-');
        match part.raw {
            Some(value) if is_named && !value.trim_matches('=').is_empty() => self.hide(value, Identifier::Unknown),
            _ => self.hide(part.text, Identifier::Unknown),
        }
    }

    fn address(&mut self, address: NameAddr<'_>) {
        self.hide(address.display, Identifier::Person);
        self.uri(address.uri);
        self.devices(address.params);
    }

    /// The search finds the schemes that it knows.
    fn uri(&mut self, uri: Uri<'_>) {
        let is_searched = ["sip", "sips", "tel", "urn"].iter().any(|scheme| uri.scheme.eq_ignore_ascii_case(scheme));
        if !is_searched && uri.text != "*" {
            uri.user.into_iter().for_each(|rest| self.replace(rest, Names::identity));
        }
        uri.headers.into_iter().flat_map(|all| all.split('&')).for_each(|header| {
            self.hide(header.split_once('=').map_or(header, |(_, value)| value), Identifier::Unknown);
        });
        self.devices(uri.params);
        // Proxies keep whole identities in parameters of their own, in base64 or the like.
        let is_plain = |it: &Param<'_>| {
            it.value().len() < MIN_OPAQUE
                || PLAIN_PARAMETERS.iter().chain(&DEVICE_PARAMETERS).any(|name| it.name.eq_ignore_ascii_case(name))
        };
        uri.params.iter().filter(|it| !is_plain(it)).for_each(|it| self.hide(it.value(), Identifier::Secret));
    }

    fn devices(&mut self, parameters: Params<'_>) {
        for parameter in parameters.iter() {
            if DEVICE_PARAMETERS.iter().any(|name| parameter.name.eq_ignore_ascii_case(name))
                && !["urn:uuid:", "urn:gsma:imei:"].iter().any(|searched| parameter.value().contains(searched))
            {
                self.hide(parameter.value(), Identifier::Secret);
            }
        }
    }

    fn authentication(&mut self, auth: Auth<'_>) {
        if !auth.scheme.is_empty() && !auth.is_digest() {
            return self.hide(auth.params.text, Identifier::Secret);
        }
        for parameter in auth.params.iter() {
            if parameter.name.eq_ignore_ascii_case("username") {
                self.replace(parameter.value(), Names::identity);
            } else if parameter.name.eq_ignore_ascii_case("realm") {
                self.replace(parameter.value(), Names::host);
            } else if !PUBLIC_PARAMETERS.iter().any(|name| parameter.name.eq_ignore_ascii_case(name)) {
                self.hide(parameter.value(), Identifier::Secret);
            }
        }
    }
}

/// Only bodies whose form is known can be cleaned. Others hold messages, places and numbers.
fn body(message: &Message, names: &mut Names) -> Option<Vec<u8>> {
    let body = message.body();
    let lines = body.split_inclusive(|&byte| byte == b'\n');
    match message.token("Content-Type").unwrap_or_default().to_ascii_lowercase().as_str() {
        _ if body.is_empty() => Some(Vec::new()),
        _ if message.header("Content-Encoding").is_some() => None,
        "application/sdp" => Some(lines.flat_map(|line| sdp_line(line, names)).collect()),
        "application/reginfo+xml" => Some(reginfo(body, names)),
        _ => None,
    }
}

fn sdp_line(line: &[u8], names: &mut Names) -> Vec<u8> {
    let (text, end) = line.split_at(line.trim_ascii_end().len());
    let after = |mark: &[u8]| memchr::memmem::find(text, mark).map(|at| at + mark.len());
    let to = |start: usize, stops: &[u8]| {
        start..text[start..].iter().position(|byte| stops.contains(byte)).map_or(text.len(), |length| start + length)
    };
    if let Some(start) = after(b"IN IP4 ").or_else(|| after(b"IN IP6 ")) {
        let (user, host) = (if text.starts_with(b"o=") { to(2, b" ") } else { 0..0 }, to(start, b"/"));
        let between = names.text(text.get(user.end..host.start).unwrap_or_default());
        let hidden = (names.identity(&text[user.clone()]), names.host(&text[host.clone()]));
        return [&text[..user.start], &hidden.0, &between, &hidden.1, &line[host.end..]].concat();
    }
    let secret = SDP_SECRETS.iter().find(|start| text.starts_with(start.as_bytes())).map(|start| start.len());
    match secret.or_else(|| after(b"inline:")).or_else(|| after(b"cname:")) {
        Some(start) => [&text[..start], &names.name(Identifier::Secret, &text[start..]), end].concat(),
        None if text.starts_with(b"s=") => [b"s=", &names.name(Identifier::Unknown, &text[2..])[..], end].concat(),
        None => names.text(line),
    }
}

fn reginfo(body: &[u8], names: &mut Names) -> Vec<u8> {
    let element = |element: &[u8]| match element.iter().position(|&byte| byte == b'>') {
        Some(end)
            if memchr::memmem::find(&element[..end], b"display-name").is_some()
                && !element.starts_with(b"/")
                && element.ends_with(b"<") =>
        {
            [&element[..=end], &names.name(Identifier::Person, &element[end + 1..element.len() - 1]), b"<"].concat()
        }
        _ => names.text(element),
    };
    body.split_inclusive(|&byte| byte == b'<').flat_map(element).collect()
}
