//! The changes to a message that several defects make.

use crate::sip::{Message, NameAddr};

/// An identity, a host and a port that are nobody's in the procedures.
pub const OTHER_USER: &str = "sip:stranger@example.com";
pub const ELSEWHERE: &str = "192.0.2.99";
const OTHER_PORT: &str = "5999";

/// With another URI in the first value of a header.
pub fn uri(message: &Message, header: &str, uri: &str) -> Message {
    part(message, header, |address| address.uri.text, uri)
}

pub fn host(message: &Message, header: &str, host: &str) -> Message {
    part(message, header, |address| address.uri.host, host)
}

pub fn other_port(message: &Message, header: &str) -> Message {
    with_port(message, header, OTHER_PORT)
}

pub fn with_port(message: &Message, header: &str, port: &str) -> Message {
    let host = message.addresses(header).next().map_or("", |address| address.uri.host);
    part(message, header, |address| address.uri.host_port, &format!("{host}:{port}"))
}

/// With one URI in both From and To.
pub fn parties(message: &Message, with: &str) -> Message {
    uri(&uri(message, "To", with), "From", with)
}

pub fn other_tags(message: &Message) -> Message {
    message.with_param("From", "tag", "1").with_param("To", "tag", "2")
}

/// With a URI parameter added, and the angle brackets that it needs taken away.
pub fn bare(message: &Message, header: &str, param: &str) -> Message {
    let value = message.header(header).unwrap_or_default();
    message.with_header(header, value.replace('<', "").replace('>', &format!(";{param}")))
}

fn part(message: &Message, header: &str, part: fn(NameAddr<'_>) -> &str, with: &str) -> Message {
    message.addresses(header).next().map_or_else(|| message.clone(), |address| message.replacing(part(address), with))
}

/// With the top Via's sent-by made from its host.
pub fn sent_by(message: &Message, from_host: fn(&str) -> String) -> Message {
    message.top_via().map_or_else(|| message.clone(), |via| message.replacing(via.sent_by, from_host(via.host)))
}

pub fn other_via_port(message: &Message) -> Message {
    sent_by(message, |host| format!("{host}:{OTHER_PORT}"))
}

/// With other text for each occurrence in the start line and the headers.
pub fn swap(message: &Message, old: &str, new: &str) -> Message {
    let head = 0..message.body_span().start;
    message.splice(head.clone(), String::from_utf8_lossy(&message.bytes()[head]).replace(old, new))
}

pub fn swap_in_body(message: &Message, old: &str, new: &str) -> Message {
    match str::from_utf8(message.body()) {
        Ok(text) if text.contains(old) => message.with_body(text.replace(old, new)),
        _ => message.clone(),
    }
}

pub fn without_body(message: &Message) -> Message {
    message.without_header("Content-Type").with_body("")
}

/// Without the SDP lines that begin so.
pub fn without_lines(message: &Message, starts: &[&str]) -> Message {
    let body = String::from_utf8_lossy(message.body());
    let kept = body.split_inclusive('\n').filter(|line| !starts.iter().any(|start| line.starts_with(start)));
    message.with_body(kept.collect::<String>())
}

pub fn without(message: &Message, headers: &[&str]) -> Message {
    headers.iter().fold(message.clone(), |message, name| message.without_header(name))
}

pub fn without_params(message: &Message, header: &str, names: &[&str]) -> Message {
    names.iter().fold(message.clone(), |message, name| message.without_param(header, name))
}

/// With a quoted parameter of Authorization set.
pub fn credential(message: &Message, name: &str, value: &str) -> Message {
    message.with_param("Authorization", name, &format!("\"{value}\""))
}

pub fn strange_credentials(message: &Message, names: &[&str]) -> Message {
    names.iter().fold(message.clone(), |message, name| credential(&message, name, OTHER_USER))
}

/// With the CSeq number moved.
pub fn cseq_plus(message: &Message, more: i64) -> Message {
    let moved = message.cseq().map(|cseq| format!("{} {}", i64::from(cseq.number) + more, cseq.method));
    message.with_header("CSeq", moved.unwrap_or_default())
}

pub fn other_call_id(message: &Message) -> Message {
    message.with_header("Call-ID", format!("other-{}", message.call_id().unwrap_or_default()))
}

/// With the parameters of P-Access-Network-Info, but no access type before them.
pub fn no_access_type(message: &Message) -> Message {
    message.replacing(message.token("P-Access-Network-Info").unwrap_or_default(), "")
}

/// With the values of a header in the opposite order.
pub fn reversed(message: &Message, header: &str) -> Message {
    let mut values: Vec<_> = message.values(header).collect();
    values.reverse();
    message.with_header(header, values.join(", "))
}
