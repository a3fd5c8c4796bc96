//! The names that SIP gives to headers, methods and status codes.

/// What every branch of an RFC 3261 element starts with (section 8.1.1.7).
pub const BRANCH_COOKIE: &str = "z9hG4bK";

/// The port meant when a URI or a Via names none.
pub const DEFAULT_PORT: u16 = 5060;

/// The long form of a compact header name; any other name unchanged.
pub fn full_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => "Content-Type",
        b'd' => "Request-Disposition",
        b'e' => "Content-Encoding",
        b'f' => "From",
        b'i' => "Call-ID",
        b'j' => "Reject-Contact",
        b'k' => "Supported",
        b'l' => "Content-Length",
        b'm' => "Contact",
        b'o' => "Event",
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => "To",
        b'u' => "Allow-Events",
        b'v' => "Via",
        b'x' => "Session-Expires",
        b'y' => "Identity",
        _ => name,
    }
}

/// Whether two header names mean the same header (RFC 3261 sections 7.3.1 and 7.3.3).
pub fn same_name(a: &str, b: &str) -> bool {
    full_name(a).eq_ignore_ascii_case(full_name(b))
}

/// The registered methods.
pub fn methods() -> Vec<String> {
    rsip::Method::all().iter().map(ToString::to_string).collect()
}

/// The usual reason phrase of a status code.
pub fn reason_phrase(status: u16) -> String {
    let name = match (status, rsip::StatusCode::from(status)) {
        // rsip has 202 as 201, and its identifiers for these others are not the phrases.
        (202, _) => return "Accepted".into(),
        (414, _) => return "Request-URI Too Long".into(),
        (416, _) => return "Unsupported URI Scheme".into(),
        (481, _) => return "Call/Transaction Does Not Exist".into(),
        (504, _) => return "Server Time-out".into(),
        (606, _) => return "Not Acceptable".into(),
        (201, _) | (_, rsip::StatusCode::Other(..)) => return "Unknown Status".into(),
        (_, known) => format!("{known:?}"),
    };
    let mut phrase = String::new();
    for c in name.chars() {
        if c.is_ascii_uppercase() && phrase.ends_with(|last: char| last.is_ascii_lowercase()) {
            phrase.push(' ');
        }
        phrase.push(c);
    }
    phrase
}
