//! SDP and reginfo with only what is known to be harmless. Other bodies hold messages, places and numbers.

use roxmltree::Node;

use super::edits::{Edits, rewrite};
use super::names::{Identifier, Names};
use super::vocabulary::{self, is_name, is_number};
use crate::base::xml;
use crate::sip::{Message, Uri};

/// Nothing if the body's form is not known.
pub fn anonymize(message: &Message, names: &mut Names) -> Option<Vec<u8>> {
    let body = message.body();
    match message.token("Content-Type").unwrap_or_default().to_ascii_lowercase().as_str() {
        _ if body.is_empty() => Some(Vec::new()),
        _ if message.header("Content-Encoding").is_some() => None,
        "application/sdp" => {
            let text = String::from_utf8_lossy(body);
            Some(rewrite(&text, names, |edits| text.split(['\r', '\n']).for_each(|line| sdp_line(edits, line))))
        }
        "application/reginfo+xml" => {
            let mut out = b"<?xml version=\"1.0\"?>\r\n".to_vec();
            element(xml::parse(body)?.root_element(), names, &mut out);
            Some([&out[..], b"\r\n"].concat())
        }
        _ => None,
    }
}

fn sdp_line(edits: &mut Edits, line: &str) {
    let Some((kind, value)) = line.split_once('=').filter(|(kind, _)| kind.len() == 1) else { return };
    edits.keep_if(kind, is_name);
    let fields: Vec<&str> = value.split_ascii_whitespace().collect();
    match (kind, &fields[..]) {
        ("v" | "t" | "r" | "z", _) => fields.iter().for_each(|field| edits.keep_if(field, is_number)),
        ("m" | "b", _) => fields.iter().for_each(|field| edits.words(field)),
        ("c", _) => connection(edits, &fields),
        ("o", [user, session, version, rest @ ..]) => {
            edits.replace(user, Names::identity);
            // Some phones put the subscriber's number here. The version must go on counting.
            edits.hide(session, Identifier::Unknown);
            edits.replace(version, |_, version| last_digits(version));
            connection(edits, rest);
        }
        ("k", _) => edits.hide(value, Identifier::Secret),
        ("a", _) => attribute(edits, value),
        _ => {}
    }
}

fn last_digits(number: &[u8]) -> Vec<u8> {
    let kept = |(at, byte): (usize, &u8)| if at + 4 >= number.len() && byte.is_ascii_digit() { *byte } else { b'9' };
    number.iter().enumerate().map(kept).collect()
}

/// `IN IP4 address`.
fn connection(edits: &mut Edits, fields: &[&str]) {
    let [network, family, address, ..] = fields else { return };
    [network, family].into_iter().for_each(|word| edits.keep_if(word, |word| word.len() <= 3));
    edits.replace(address.split('/').next().unwrap_or_default(), Names::host);
}

fn attribute(edits: &mut Edits, text: &str) {
    let (name, value) = text.split_once(':').unwrap_or((text, ""));
    edits.keep_if(name, is_name);
    let fields: Vec<&str> = value.split_ascii_whitespace().collect();
    match (name, &fields[..]) {
        _ if vocabulary::is_harmless_attribute(name) => {
            value.split([' ', '\t', ';', ',', '[', ']', '|']).for_each(|term| media_term(edits, term));
        }
        ("rtcp", [port, rest @ ..]) => {
            edits.keep_if(port, is_number);
            connection(edits, rest);
        }
        // The foundation is made from the address (RFC 8445, 5.1.1.3).
        ("candidate", [_foundation, component, transport, priority, address, port, rest @ ..]) => {
            [component, priority, port].into_iter().for_each(|number| edits.keep_if(number, is_number));
            edits.keep_if(transport, is_name);
            edits.replace(address, Names::host);
            for [name, value] in rest.as_chunks().0 {
                edits.keep_if(name, is_name);
                match *name {
                    "raddr" => edits.replace(value, Names::host),
                    _ => edits.keep_if(value, |_| ["typ", "rport", "tcptype", "generation"].contains(name)),
                }
            }
        }
        ("crypto", [tag, suite, keys, ..]) => {
            edits.keep_if(tag, is_number);
            edits.words(suite);
            let (method, key) = keys.split_once(':').unwrap_or(("", keys));
            edits.keep_if(method, is_name);
            edits.hide(key, Identifier::Secret);
        }
        _ => edits.hide(value, Identifier::Unknown),
    }
}

/// A word, or a codec's parameter, whose value is made of numbers and abbreviations, as `bw=nb-swb`.
fn media_term(edits: &mut Edits, term: &str) {
    let Some((name, value)) = term.split_once('=') else {
        return edits.keep_if(term, |word| vocabulary::is_protocol_words(word) && !word.contains("//"));
    };
    edits.keep_if(name, is_name);
    let is_short = |part: &str| part.len() <= 3 || (part.len() <= 7 && is_number(part));
    edits.keep_if(value, |value| {
        vocabulary::is_protocol_words(value) && value.split(['-', '.', ':', '/']).all(is_short)
    });
}

/// Writes an element anew, so that no comment or other markup can carry anything over.
fn element(node: Node, names: &mut Names, out: &mut Vec<u8>) {
    let qualified = |namespace: Option<&str>, name: &str, names: &mut Names| {
        let prefix = namespace.and_then(|uri| node.lookup_prefix(uri)).map(|prefix| plain_name(prefix, names));
        prefix.into_iter().chain([plain_name(name, names)]).collect::<Vec<_>>().join(&b':')
    };
    let tag = qualified(node.tag_name().namespace(), node.tag_name().name(), names);
    out.extend([b"<", &tag[..]].concat());
    let mut write = |name: &[u8], value: &[u8]| out.extend([b" ", name, b"=\"", &escaped(value), b"\""].concat());
    let is_inherited = |own: &&_| node.parent().is_some_and(|parent| parent.namespaces().any(|other| other == *own));
    for namespace in node.namespaces().filter(|own| !is_inherited(own)) {
        let prefix = namespace.name().map(|prefix| [b":", &plain_name(prefix, names)[..]].concat()).unwrap_or_default();
        let uri = namespace.uri();
        let is_standard = |uri: &str| {
            (uri.starts_with("urn:ietf:") || uri.starts_with("urn:3gpp:")) && vocabulary::is_protocol_words(uri)
        };
        write(&[b"xmlns", &prefix[..]].concat(), &rewrite(uri, names, |edits| edits.keep_if(uri, is_standard)));
    }
    for attribute in node.attributes() {
        let (name, value) = (attribute.name(), attribute.value());
        let cleaned = rewrite(value, names, |edits| match name {
            "aor" | "uri" => edits.uri(Uri::parse(value)),
            "callid" => edits.call_id(value),
            "id" => edits.hide(value, Identifier::Token),
            "name" => edits.keep_if(value, |value| node.tag_name().name() == "unknown-param" && is_name(value)),
            _ => {
                edits.keep_if(value, |it| vocabulary::is_harmless_xml_attribute(name) && (is_name(it) || is_number(it)))
            }
        });
        write(&qualified(attribute.namespace(), name, names), &cleaned);
    }
    out.push(b'>');
    for child in node.children() {
        if child.is_element() {
            element(child, names, out);
        } else if let Some(text) = child.text().filter(|_| child.is_text()) {
            let value = text.trim().trim_matches('"');
            out.extend(escaped(&rewrite(text, names, |edits| match node.tag_name().name() {
                "uri" => edits.uri(Uri::parse(value)),
                "display-name" => edits.hide(value, Identifier::Person),
                "unknown-param" => edits.value(node.attribute("name").unwrap_or_default(), value),
                _ => {}
            })));
        }
    }
    out.extend([b"</", &tag[..], b">"].concat());
}

fn plain_name(name: &str, names: &mut Names) -> Vec<u8> {
    if is_name(name) { name.into() } else { names.name(Identifier::Token, name.as_bytes()) }
}

fn escaped(text: &[u8]) -> Vec<u8> {
    let text = String::from_utf8_lossy(text);
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").into_bytes()
}
