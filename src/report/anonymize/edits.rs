//! Rewriting a text part by part. What no part has kept or replaced is masked.

use super::names::{Identifier, Names};
use super::vocabulary::{self, ValueForm};
use crate::base::order::Order as _;
use crate::sip::{self, Param, Params, Span, Uri};

pub struct Edits<'a> {
    bytes: &'a [u8],
    /// Finds a part in the bytes.
    span: &'a dyn Fn(&str) -> Option<Span>,
    names: &'a mut Names,
    list: Vec<(Span, Vec<u8>)>,
}

/// `text` after `edit` has said which of its parts are kept or replaced.
pub fn rewrite(text: &str, names: &mut Names, edit: impl FnOnce(&mut Edits)) -> Vec<u8> {
    let span = |part: &str| {
        let start = part.as_ptr().addr().checked_sub(text.as_ptr().addr())?;
        Some(start..start + part.len())
    };
    let mut edits = Edits::new(text.as_bytes(), &span, names);
    edit(&mut edits);
    edits.finish()
}

impl<'a> Edits<'a> {
    pub fn new(bytes: &'a [u8], span: &'a dyn Fn(&str) -> Option<Span>, names: &'a mut Names) -> Self {
        Self { bytes, span, names, list: Vec::new() }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.list.order_by_key(|(span, _)| (span.start, span.end));
        let (mut bytes, mut at) = (Vec::new(), 0);
        for (span, pseudonym) in self.list {
            if let Some(between) = self.bytes.get(at..span.start) {
                bytes.extend(self.names.masked_lines(between));
                bytes.extend(pseudonym);
                at = span.end;
            }
        }
        bytes.extend(self.names.masked_lines(&self.bytes[at..]));
        bytes
    }

    pub fn replace(&mut self, part: &str, with: impl FnOnce(&mut Names, &[u8]) -> Vec<u8>) {
        let span = (self.span)(part.trim_matches('"')).filter(|span| !span.is_empty() && span.end <= self.bytes.len());
        if let Some(span) = span {
            self.list.push((span.clone(), with(self.names, &self.bytes[span])));
        }
    }

    pub fn hide(&mut self, part: &str, kind: Identifier) {
        self.replace(part, |names, text| names.name(kind, text));
    }

    /// Keeps a part as it is if it has the form of something harmless, even if somebody is called so too.
    pub fn keep_if(&mut self, part: &str, is_harmless: impl FnOnce(&str) -> bool) {
        match is_harmless(part) {
            true => self.replace(part, |_, text| text.to_vec()),
            false => self.hide(part, Identifier::Unknown),
        }
    }

    /// Keeps a part but for the addresses and the known names in it.
    pub fn search(&mut self, part: &str) {
        self.replace(part, Names::text);
    }

    pub fn words(&mut self, part: &str) {
        match vocabulary::is_protocol_words(part) {
            true => self.search(part),
            false => self.hide(part, Identifier::Unknown),
        }
    }

    pub fn host_and_port(&mut self, whole: &str, host: &str) {
        self.replace(host, Names::host);
        let port = whole.rsplit_once(':').map(|(_, port)| port.trim()).filter(|_| !whole.ends_with(host));
        port.into_iter().for_each(|port| self.keep_if(port, |port| port.parse::<u16>().is_ok()));
    }

    pub fn call_id(&mut self, value: &str) {
        let (local, host) = value.rsplit_once('@').unwrap_or((value, ""));
        self.hide(local, Identifier::Token);
        self.replace(host, Names::host);
    }

    pub fn uri(&mut self, uri: Uri<'_>) {
        self.keep_if(uri.scheme, vocabulary::is_name);
        let user = uri.user.unwrap_or_default();
        if uri.scheme.eq_ignore_ascii_case("urn") {
            self.urn(user);
        } else {
            // A telephone number has its own parameters (RFC 3261, 19.1.6).
            let (user, parameters) = sip::split_params(user);
            self.replace(user, Names::identity);
            self.parameters(parameters);
        }
        self.hide(uri.password.unwrap_or_default(), Identifier::Secret);
        self.host_and_port(uri.host_port, uri.host);
        self.parameters(uri.params);
        for (name, value) in uri.headers.unwrap_or_default().split('&').filter_map(|header| header.split_once('=')) {
            self.keep_if(name, vocabulary::is_name);
            self.hide(value, Identifier::Unknown);
        }
    }

    /// What follows `urn:`.
    fn urn(&mut self, text: &str) {
        let after =
            |prefix: &str| text.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix));
        let known = [("gsma:imei:", Identifier::Number), ("uuid:", Identifier::Secret)];
        if let Some(((prefix, rest), kind)) = known.into_iter().find_map(|(prefix, kind)| Some((after(prefix)?, kind)))
        {
            self.keep_if(prefix, |_| true);
            self.hide(rest, kind);
        } else if after("service:").is_some() {
            self.words(text);
        } else {
            self.hide(text, Identifier::Secret);
        }
    }

    pub fn parameters(&mut self, parameters: Params<'_>) {
        parameters.iter().for_each(|parameter| self.parameter(parameter));
    }

    /// Its name stays, so that the reader can tell what was there.
    pub fn parameter(&mut self, parameter: Param<'_>) {
        let Param { name, .. } = parameter;
        // Base64 ends in `=`, and so looks like a name with no value.
        let has_value = !parameter.value().trim_matches('=').is_empty();
        let is_feature_tag = ["+g.", "+sip."].iter().any(|tree| name.starts_with(tree)) || name == "text";
        if vocabulary::value_form(name).is_none() && !(vocabulary::is_name(name) && (has_value || is_feature_tag)) {
            return self.hide(parameter.text, Identifier::Unknown);
        }
        self.keep_if(name, |_| true);
        self.value(name, parameter.value());
    }

    /// The value of the parameter `name`, without its quotes.
    pub fn value(&mut self, name: &str, value: &str) {
        let bare = value.trim_matches(['<', '>']);
        match vocabulary::value_form(name) {
            Some(ValueForm::Number) => self.keep_if(value, vocabulary::is_number),
            Some(ValueForm::Count) => self.keep_if(value, |value| value.len() <= 6 && vocabulary::is_number(value)),
            Some(ValueForm::Words) if vocabulary::is_camel_case(value) => self.hide(value, Identifier::Unknown),
            Some(ValueForm::Words) => self.words(value),
            Some(ValueForm::Host) => self.replace(value, Names::host),
            Some(ValueForm::User) => self.replace(value, Names::identity),
            Some(ValueForm::Uri) => self.uri(Uri::parse(bare)),
            Some(ValueForm::Identifier) if name.eq_ignore_ascii_case("call-id") => self.call_id(value),
            Some(ValueForm::Identifier) => {
                let (cookie, rest) = value.split_at(if value.starts_with(sip::BRANCH_COOKIE) { 7 } else { 0 });
                self.keep_if(cookie, |_| true);
                self.hide(rest, Identifier::Token);
            }
            Some(ValueForm::Secret) if bare.starts_with("urn:") => self.uri(Uri::parse(bare)),
            Some(ValueForm::Secret) => self.hide(value, Identifier::Secret),
            // A number may be an identity that stands elsewhere too, and then has the same pseudonym.
            None if value.len() > 6 && value.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+') => {
                self.hide(value, Identifier::Number);
            }
            None => self.hide(value, Identifier::Unknown),
        }
    }
}
