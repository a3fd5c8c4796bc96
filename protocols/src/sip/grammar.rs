//! The grammar of URIs and header values (RFC 3261 section 25.1).

use std::net::{Ipv4Addr, Ipv6Addr};

use super::headers::{Auth, CSeq, NameAddr, Via, first_word, split_params};
use super::scan::{
    Param, Params, alphanumeric_and, is_digits, is_space, is_token, is_token_byte, number, pieces, quoted_length, trim,
};
use super::uri::{Uri, split_host_port};
use super::{Span, full_name};

/// The first thing wrong with a value, and the text at fault.
pub(super) struct Flaw<'a> {
    pub text: &'a str,
    pub problem: String,
}

type Outcome<'a> = Result<(), Flaw<'a>>;
type Check = for<'a> fn(&'a str) -> Outcome<'a>;

const HEADERS: &[(&str, Check)] = &[
    ("Via", |value| each(value, via)),
    ("From", party),
    ("To", party),
    ("Call-ID", call_id),
    ("CSeq", cseq),
    ("Contact", |value| if value == "*" { Ok(()) } else { each(value, contact) }),
    ("Content-Length", |value| require(is_digits(value), value, "must be a number of bytes")),
    ("Max-Forwards", |value| require(number::<u8>(value).is_some(), value, "must be a number from 0 to 255")),
    ("Content-Type", media_type),
    ("Expires", seconds),
    ("Route", routes),
    ("Record-Route", routes),
    ("Path", routes),
    ("Service-Route", routes),
    ("Allow", |value| any(value, token)),
    ("Supported", |value| any(value, token)),
    ("Accept", |value| any(value, media_type)),
    ("Require", |value| each(value, token)),
    ("Proxy-Require", |value| each(value, token)),
    ("Unsupported", |value| each(value, token)),
    ("Content-Encoding", |value| each(value, token)),
    ("Allow-Events", |value| each(value, token)),
    ("Authorization", auth),
    ("Proxy-Authorization", auth),
    ("WWW-Authenticate", auth),
    ("Proxy-Authenticate", auth),
    ("Authentication-Info", |value| each(value, auth_param)),
    ("Security-Client", |value| each(value, token_with_params)),
    ("Security-Server", |value| each(value, token_with_params)),
    ("Security-Verify", |value| each(value, token_with_params)),
    ("Event", token_with_params),
    ("Subscription-State", token_with_params),
    ("Content-Disposition", token_with_params),
    ("P-Associated-URI", |value| any(value, address)),
    ("P-Asserted-Identity", |value| each(value, address)),
    ("P-Preferred-Identity", |value| each(value, address)),
    ("Reply-To", address),
    ("Refer-To", address),
    ("Min-Expires", seconds),
    ("RSeq", |value| require(number::<u32>(value).is_some(), value, "must be a number below 2^32")),
    ("Retry-After", |value| seconds(value.split([' ', '\t', '(', ';']).next().unwrap_or(value))),
    ("Date", date),
    ("Warning", |value| each(value, warning)),
];

/// The usual spelling of a header's name, and the check of its value.
pub(super) fn of_header(name: &str) -> (&str, Check) {
    let name = full_name(name);
    HEADERS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).copied().unwrap_or((name, free_text))
}

#[inline]
fn require<'a>(holds: bool, text: &'a str, problem: &str) -> Outcome<'a> {
    if holds { Ok(()) } else { Err(flaw(text, problem)) }
}

#[cold]
fn flaw<'a>(text: &'a str, problem: &str) -> Flaw<'a> {
    /// How much of the text at fault a diagnostic repeats.
    const SHOWN: usize = 60;
    let shown = &text[..text.floor_char_boundary(SHOWN)];
    let problem = match shown.len() {
        0 => problem.to_owned(),
        all if all == text.len() => format!("`{shown}` {problem}"),
        _ => format!("`{shown}…` {problem}"),
    };
    Flaw { text, problem }
}

/// A list of one value or more.
fn each<'a>(text: &'a str, check: Check) -> Outcome<'a> {
    pieces(text, b',').try_for_each(|value| {
        require(!value.is_empty(), text, "has an empty value")?;
        check(value)
    })
}

/// A list that may be empty.
fn any<'a>(text: &'a str, check: Check) -> Outcome<'a> {
    if text.is_empty() { Ok(()) } else { each(text, check) }
}

fn token(text: &str) -> Outcome<'_> {
    require(is_token(text), text, "is not a token")
}

fn free_text(text: &str) -> Outcome<'_> {
    let has_control = text.bytes().fold(false, |found, byte| found | byte.is_ascii_control() & (byte != b'\t'));
    require(!has_control, text, "holds a control character")
}

fn seconds(text: &str) -> Outcome<'_> {
    require(number::<u32>(text).is_some(), text, "must be a number of seconds below 2^32")
}

fn quoted(text: &str) -> Outcome<'_> {
    let length = quoted_length(text.as_bytes());
    require(text.starts_with('"'), text, "must be in quotes")?;
    require(length.is_some(), text, "has a quote that never closes")?;
    require(length == Some(text.len()), text, "goes on after its closing quote")?;
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        if byte == b'\\' {
            bytes.next();
        } else {
            require(byte == b'\t' || !byte.is_ascii_control(), text, "holds a control character")?;
        }
    }
    Ok(())
}

fn is_ipv6(text: &str) -> bool {
    // RFC 3261's grammar allows a third colon before an IPv4 tail (RFC 5118 section 4.10).
    text.parse::<Ipv6Addr>().is_ok()
        || (text.contains('.') && text.replacen(":::", "::", 1).parse::<Ipv6Addr>().is_ok())
}

fn host(text: &str) -> Outcome<'_> {
    if let Some(inner) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        require(!inner.contains('%'), text, "has a zone id, which SIP does not allow")?;
        return require(is_ipv6(inner), text, "is not an IPv6 address");
    }
    require(!text.is_empty(), text, "the host is missing")?;
    require(!text.bytes().any(|byte| byte == b':'), text, "is not a host: an IPv6 address needs [ ]")?;
    let is_label = |label: &[u8]| {
        !matches!(label, [] | [b'-', ..] | [.., b'-'])
            && label.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    let is_ipv4 =
        || text.split('.').count() == 4 && text.split('.').all(|part| part.len() <= 3 && number::<u8>(part).is_some());
    let is_name = || {
        let mut labels = text.strip_suffix('.').unwrap_or(text).as_bytes().rsplit(|&byte| byte == b'.');
        labels.clone().next().and_then(<[u8]>::first).is_some_and(u8::is_ascii_alphabetic) && labels.all(is_label)
    };
    require(is_name() || text.parse::<Ipv4Addr>().is_ok() || is_ipv4(), text, "is neither a host name nor an address")
}

fn host_port(text: &str) -> Outcome<'_> {
    let (name, port) = split_host_port(text);
    host(name)?;
    port.map_or(Ok(()), |port| require(number::<u16>(port).is_some(), text, "has no valid port after its colon"))
}

/// Unreserved characters, escapes and those in `also`.
fn uri_chars<'a>(text: &'a str, also: &[u8]) -> Outcome<'a> {
    static UNRESERVED: [bool; 256] = alphanumeric_and(b"-_.!~*'()");
    let bytes = text.as_bytes();
    let allowed = |at: usize| match bytes[at] {
        b'%' => bytes.get(at + 1..at + 3).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit)),
        byte => UNRESERVED[usize::from(byte)] || also.contains(&byte),
    };
    let Some(at) = (0..bytes.len()).find(|&at| !allowed(at)) else { return Ok(()) };
    let culprit: Span = at..text.ceil_char_boundary(at + 1);
    Err(flaw(&text[culprit], &format!("must be escaped in a URI, as %{:02X}", bytes[at])))
}

pub(super) fn uri<'a>(uri: &Uri<'a>) -> Outcome<'a> {
    let scheme_ok = uri.scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && uri.scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte));
    require(!uri.text.is_empty(), uri.text, "the URI is missing")?;
    require(scheme_ok, uri.text, "is not a URI: it has no scheme")?;
    require(
        !uri.text.bytes().fold(false, |found, byte| found | is_space(byte.into())),
        uri.text,
        "is not a URI: it holds white space",
    )?;
    if !uri.is_sip() {
        let rest = &uri.text[uri.scheme.len() + 1..];
        require(!rest.is_empty(), uri.text, "has nothing after its scheme")?;
        // RFC 3966 section 3 has `#` among the digits of a local number.
        return uri_chars(
            rest,
            if uri.scheme.eq_ignore_ascii_case("tel") { b";/?:@&=+$,[]#" } else { b";/?:@&=+$,[]" },
        );
    }
    require(uri.user != Some(""), uri.text, "has no user before its @")?;
    uri_chars(uri.user.unwrap_or_default(), b"&=+$,;?/")?;
    uri_chars(uri.password.unwrap_or_default(), b"&=+$,")?;
    host_port(uri.host_port)?;
    for param in uri.params.text.split(';').skip(1).map(Param::parse) {
        require(!param.name.is_empty() && param.raw != Some(""), uri.params.text, "has an empty parameter")?;
        uri_chars(param.name, b"[]/:&+$")?;
        uri_chars(param.raw.unwrap_or_default(), b"[]/:&+$")?;
    }
    uri.headers.into_iter().flat_map(|headers| headers.split('&')).map(Param::parse).try_for_each(|header| {
        require(
            !header.name.is_empty() && header.raw.is_some(),
            header.text,
            "is not a header of the form name=value",
        )?;
        uri_chars(header.name, b"[]/?:+$")?;
        uri_chars(header.raw.unwrap_or_default(), b"[]/?:+$")
    })
}

/// `*( SEMI generic-param )`
fn params<'a>(params: &Params<'a>) -> Outcome<'a> {
    let mut all = pieces(params.text, b';');
    let before = all.next().unwrap_or_default();
    require(before.is_empty(), before, "stands where `;` or the end was expected")?;
    all.map(Param::parse).try_for_each(|param| {
        require(!param.text.is_empty(), params.text, "has an empty parameter")?;
        token(param.name)?;
        match param.raw {
            None => Ok(()),
            Some("") => require(false, param.text, "has no value after its `=`"),
            Some(raw) if raw.starts_with('"') => quoted(raw),
            Some(raw) if raw.starts_with('[') => host(raw),
            Some(raw) if param.name.eq_ignore_ascii_case("received") && is_ipv6(raw) => Ok(()),
            Some(raw) => require(is_token(raw), raw, "is not a token, so it needs quotes"),
        }
    })
}

fn token_with_params(text: &str) -> Outcome<'_> {
    let (value, rest) = split_params(text);
    token(value)?;
    params(&rest)
}

fn address(text: &str) -> Outcome<'_> {
    name_addr(&NameAddr::parse(text))
}

fn name_addr<'a>(address: &NameAddr<'a>) -> Outcome<'a> {
    let display = address.display;
    if display.starts_with('"') {
        quoted(display)?;
    } else {
        let plain = display.bytes().all(|byte| is_token_byte(byte) || is_space(byte.into()));
        require(plain, display, "needs quotes to be a display name")?;
    }
    match address.bracketed {
        Some(inner) => {
            require(address.text.contains('>'), address.text, "has a `<` that never closes")?;
            require(trim(inner) == inner, inner, "must have no white space inside its < >")?;
        }
        None => require(!address.uri.text.contains(['?', ',']), address.uri.text, "must be enclosed in < >")?,
    }
    uri(&address.uri)?;
    params(&address.params)
}

fn party(text: &str) -> Outcome<'_> {
    let address = NameAddr::parse(text);
    name_addr(&address)?;
    let tag = address.params.find("tag");
    tag.map_or(Ok(()), |tag| require(tag.raw.is_some_and(is_token), tag.text, "must have a token as its value"))
}

fn contact(text: &str) -> Outcome<'_> {
    let address = NameAddr::parse(text);
    name_addr(&address)?;
    address.params.get("expires").map_or(Ok(()), seconds)
}

fn routes(text: &str) -> Outcome<'_> {
    each(text, |text| {
        let address = NameAddr::parse(text);
        require(address.bracketed.is_some(), text, "must be enclosed in < >")?;
        name_addr(&address)
    })
}

fn via(text: &str) -> Outcome<'_> {
    let via = Via::parse(text);
    let protocol = [via.protocol, via.version, via.transport].into_iter().all(is_token);
    require(protocol, text, "must start with a protocol such as SIP/2.0/UDP")?;
    host_port(via.sent_by)?;
    params(&via.params)
}

fn call_id(text: &str) -> Outcome<'_> {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| is_token_byte(byte) || b"()<>:\\\"/[]?{}".contains(&byte))
    };
    require(text.splitn(2, '@').all(is_word), text, "must be a word, or two joined by @")
}

fn cseq(text: &str) -> Outcome<'_> {
    let cseq = CSeq::parse(text);
    require(cseq.is_some(), first_word(text).0, "must be a number below 2^32")?;
    require(cseq.is_some_and(|cseq| is_token(cseq.method)), text, "must be a number and a method")
}

fn media_type(text: &str) -> Outcome<'_> {
    let (kind, rest) = split_params(text);
    let valid = kind.split_once('/').is_some_and(|(main, sub)| is_token(trim(main)) && is_token(trim(sub)));
    require(valid, kind, "must be a type and a subtype, such as application/sdp")?;
    params(&rest)
}

fn auth(text: &str) -> Outcome<'_> {
    let auth = Auth::parse(text);
    require(is_token(auth.scheme), text, "must start with a scheme such as Digest")?;
    // Bearer credentials are one token, not parameters (RFC 8898 section 2.1.4).
    if auth.scheme.eq_ignore_ascii_case("Bearer") { free_text(text) } else { each(auth.params.text, auth_param) }
}

fn auth_param(text: &str) -> Outcome<'_> {
    let param = Param::parse(text);
    token(param.name)?;
    match param.raw {
        Some(raw) if raw.starts_with('"') => quoted(raw),
        raw => require(raw.is_some_and(is_token), text, "must have a token or a quoted string as its value"),
    }
}

fn date(text: &str) -> Outcome<'_> {
    const SHAPE: &[u8] = b"???, 00 ??? 0000 00:00:00 GMT";
    let fits = |(&shape, byte): (&u8, u8)| match shape {
        b'?' => byte.is_ascii_alphabetic(),
        b'0' => byte.is_ascii_digit(),
        _ => shape.eq_ignore_ascii_case(&byte),
    };
    let among = |span: Span, names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(&text[span.clone()]));
    let valid = text.len() == SHAPE.len()
        && SHAPE.iter().zip(text.bytes()).all(fits)
        && among(0..3, "Mon Tue Wed Thu Fri Sat Sun")
        && among(8..11, "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec");
    require(valid, text, "must be of the form `Sat, 13 Nov 2010 23:29:00 GMT`, in GMT")
}

fn warning(text: &str) -> Outcome<'_> {
    let (code, rest) = first_word(text);
    let (agent, words) = first_word(rest);
    require(code.len() == 3 && is_digits(code), code, "must be a code of three digits")?;
    token(agent).or_else(|_| host_port(agent))?;
    quoted(words)
}
