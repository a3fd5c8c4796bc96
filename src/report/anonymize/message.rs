//! What in a SIP message's start line and headers is known to be harmless, or known to be a name.

use super::body;
use super::edits::Edits;
use super::names::{Identifier, Names};
use super::vocabulary::{self, HeaderForm, is_name, is_number};
use crate::sip::{self, Auth, Message, NameAddr, Params, Via};

/// The message under pseudonyms, and whether its body had to be left out.
pub fn anonymize(message: &Message, names: &mut Names) -> (Message, bool) {
    let span = |part: &str| message.span(part);
    let mut edits = Edits::new(&message.bytes()[..message.body_span().start], &span, names);
    start_line(&mut edits, message);
    for row in message.headers() {
        edits.keep_if(row.name, is_name);
        header(&mut edits, row.name, row.value);
    }
    let head = edits.finish();
    let body = body::anonymize(message, names);
    let left_out = body.is_none();
    let body = body.unwrap_or_default();
    let changed = Message::parse([&head[..], &body].concat());
    // A Content-Length that was missing or wrong stays so: it may be what the report is about.
    let was_right = message.content_length() == Some(message.after_headers().len());
    let resized = was_right && body.len() != message.after_headers().len();
    (if resized { changed.with_content_length() } else { changed }, left_out)
}

fn start_line(edits: &mut Edits, message: &Message) {
    edits.keep_if(message.version(), |version| version.len() <= 8 && version.to_ascii_uppercase().starts_with("SIP/"));
    edits.keep_if(message.method().unwrap_or_default(), is_name);
    message.request_uri().into_iter().for_each(|uri| edits.uri(uri));
    if let Some((_, status)) = message.start_line().split_once(' ').filter(|_| message.is_response()) {
        let (code, phrase) = status.trim().split_once(' ').unwrap_or((status, ""));
        edits.keep_if(code, |code| code.parse::<u16>().is_ok());
        edits.keep_if(phrase, vocabulary::is_usual_phrase);
    }
}

fn header(edits: &mut Edits, name: &str, value: &str) {
    let (values, words) = (sip::list(value), value.split([' ', '\t', ',']));
    match vocabulary::header_form(name) {
        Some(HeaderForm::Addresses) => {
            for address in values.map(NameAddr::parse) {
                edits.hide(address.display, Identifier::Person);
                edits.uri(address.uri);
                edits.parameters(address.params);
            }
        }
        Some(HeaderForm::Authentication) => {
            let auth = Auth::parse(value);
            edits.keep_if(auth.scheme, is_name);
            match auth.scheme.is_empty() || auth.is_digest() {
                true => edits.parameters(auth.params),
                false => edits.hide(auth.params.text, Identifier::Secret),
            }
        }
        Some(HeaderForm::Via) => {
            for via in values.map(Via::parse) {
                for word in [via.protocol, via.version, via.transport] {
                    edits.keep_if(word, |word| word.len() <= 8 && is_name(word));
                }
                edits.host_and_port(via.sent_by, via.host);
                edits.parameters(via.params);
            }
        }
        Some(HeaderForm::Identifier) if sip::same_name(name, "Call-ID") => edits.call_id(value),
        Some(HeaderForm::Identifier) => {
            for (identifier, parameters) in values.map(sip::split_params) {
                edits.call_id(identifier);
                edits.parameters(parameters);
            }
        }
        Some(HeaderForm::Sequence) => {
            let is_method = |word: &str| {
                let is_known = || sip::methods().iter().any(|method| method.eq_ignore_ascii_case(word));
                is_name(word) && (!word.contains(|c: char| c.is_ascii_lowercase()) || is_known())
            };
            edits.keep_if(value, |_| words.clone().all(|word| is_number(word) || is_method(word)));
        }
        Some(HeaderForm::Tokens) => {
            for (token, parameters) in values.map(sip::split_params) {
                // Retry-After may have a comment after its number.
                edits.words(token.split(['(', ' ']).next().unwrap_or_default());
                edits.parameters(parameters);
            }
        }
        Some(HeaderForm::Date) => {
            edits.keep_if(value, |date| date.ends_with(" GMT") && words.clone().all(vocabulary::is_date_word));
        }
        // The first product and its version. Comments and further words often name the device or its owner.
        Some(HeaderForm::Products) => {
            let product = words.take(1).filter(|product| !product.contains(':'));
            product.for_each(|product| edits.words(product));
        }
        Some(HeaderForm::Warning) => {
            let codes = values.filter_map(|warning| Some(warning.split_once(' ')?.0));
            codes.for_each(|code| edits.keep_if(code, |code| code.len() == 3));
        }
        Some(HeaderForm::FreeText) => edits.replace(value, |names, text| match text {
            [b'<', .., b'>'] => [&b"<cid:"[..], &names.name(Identifier::User, text), b">"].concat(),
            _ => names.name(Identifier::User, text),
        }),
        None => {
            for part in values.flat_map(|value| Params::new(value).iter()) {
                // Here a parameter that is known elsewhere may mean anything.
                let has_value = !part.value().trim_matches('=').is_empty();
                edits.keep_if(part.name, |name| has_value && is_name(name));
                edits.hide(part.value(), Identifier::Unknown);
            }
        }
    }
}
