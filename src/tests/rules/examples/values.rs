//! The values that differ from run to run: what a text prints for each, and what it really is.
//!
//! A value is replaced only where the UE's example repeats the network's example, so a slip of the text stays one.

use std::collections::HashMap;

use regex_lite::Regex;

use crate::ims::aka::{self, Nonce, Refusal, Sim};
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::profile::{Profile, Sqn};
use crate::sip::Message;

#[derive(Default)]
pub struct Values {
    /// By the kind of value and its printed form.
    real: HashMap<(&'static str, String), String>,
    latest_challenge: Option<Challenge>,
    highest_sqn: Option<Sqn>,
    branches: usize,
}

fn all(message: &Message, header: &str) -> String {
    Vec::from_iter(message.values(header)).join(", ")
}

fn reversed(message: &Message, header: &str) -> String {
    Vec::from_iter(Vec::from_iter(message.values(header)).into_iter().rev()).join(", ")
}

/// The UE adds `received` to the top Via.
fn vias_as_sent(message: &Message) -> String {
    all(&message.without_param("Via", "received"), "Via")
}

/// Some examples have a sentence in the place of a value, and then lack a comma.
fn with_plain_values(message: &Message) -> Message {
    let text = String::from_utf8_lossy(message.bytes()).replace("\" response=", "\", response=");
    Message::parse(Regex::new(r"base64\([^)]*\)").unwrap().replace(&text, "\"described\"").as_bytes())
}

impl Values {
    fn get(&self, kind: &'static str, printed: &str) -> Option<String> {
        self.real.get(&(kind, printed.replace(' ', ""))).cloned()
    }

    fn set(&mut self, kind: &'static str, printed: &str, real: String) {
        if !printed.is_empty() {
            self.real.insert((kind, printed.replace(' ', "")), real);
        }
    }

    /// `real` is what the network sent where the text has `printed`.
    pub fn learn(&mut self, printed: &Message, real: &Message) {
        let mut learn = |kind, of: &dyn Fn(&Message) -> String| self.set(kind, &of(printed), of(real));
        let own = |part: Option<&str>| part.unwrap_or_default().to_owned();
        learn("tag", &|it| own(if it.is_request() { it.from_tag() } else { it.to_tag() }));
        learn("target", &|it| own(it.contact().map(|contact| contact.uri.text)));
        learn("route", &|it| all(it, "Record-Route"));
        learn("route", &|it| reversed(it, "Record-Route"));
        learn("service", &|it| all(it, "Service-Route"));
        learn("server", &|it| all(it, "Security-Server"));
        learn("least", &|it| all(it, "Min-Expires"));
        if printed.is_request() {
            learn("call", &|it| own(it.call_id()));
            learn("cseq", &|it| all(it, "CSeq"));
            learn("vias", &|it| all(it, "Via"));
        }
        let challenge = real.header("WWW-Authenticate").and_then(Challenge::parse);
        self.latest_challenge = challenge.or(self.latest_challenge.take());
    }

    pub fn fill(&mut self, printed: &Message, profile: &Profile) -> Message {
        let mut sip = with_plain_values(printed);
        for (header, kind) in [("Call-ID", "call"), ("Record-Route", "route"), ("Security-Verify", "server")] {
            sip = self.with_header(sip, header, kind);
        }
        for (header, tag) in [("From", printed.from_tag()), ("To", printed.to_tag())] {
            sip =
                tag.and_then(|tag| self.get("tag", tag)).map_or(sip.clone(), |tag| sip.with_param(header, "tag", &tag));
        }
        if sip.is_request() { self.request(sip, profile) } else { self.response(sip) }
    }

    fn with_header(&self, sip: Message, header: &str, kind: &'static str) -> Message {
        self.get(kind, &all(&sip, header)).map_or(sip.clone(), |real| sip.with_header(header, real))
    }

    fn response(&self, printed: Message) -> Message {
        let sip = self.with_header(printed.clone(), "CSeq", "cseq");
        let Some(vias) = self.get("vias", &vias_as_sent(&sip)) else { return sip };
        let (sip, received) =
            (sip.with_header("Via", vias), printed.top_via().and_then(|via| via.params.get("received")));
        received.map_or(sip.clone(), |address| sip.with_param("Via", "received", address))
    }

    fn request(&mut self, printed: Message, profile: &Profile) -> Message {
        // The tests borrow each other's examples, so one branch may be printed for two requests.
        let branch = printed.branch().unwrap_or_default();
        if !printed.is("ACK") && !printed.is("CANCEL") {
            self.branches += 1;
            self.set("branch", branch, format!("{branch}-{}", self.branches));
        }
        let mut sip = printed.with_param("Via", "branch", &self.get("branch", branch).unwrap_or(branch.into()));
        if let Some(target) = sip.request_uri().and_then(|uri| self.get("target", uri.text)) {
            sip = sip.with_request_uri(&target);
        }
        if let Some(least) = printed.contact().and_then(|contact| self.get("least", contact.params.get("expires")?)) {
            sip = sip.with_param("Contact", "expires", &least);
        }
        let (first, rest) = (printed.values("Route").next(), all(&printed.without_first_value("Route"), "Route"));
        sip = match first.zip(self.get("service", &rest)) {
            Some((first, service)) => sip.with_header("Route", format!("{first}, {service}")),
            None => self.with_header(sip, "Route", "route"),
        };
        self.authorized(sip, profile)
    }

    fn authorized(&mut self, sip: Message, profile: &Profile) -> Message {
        let has_nonce = sip.auth("Authorization").and_then(|auth| auth.get("nonce")).is_some_and(|it| !it.is_empty());
        let Some(challenge) = self.latest_challenge.as_ref().filter(|_| has_nonce) else { return sip };
        let highest = self.highest_sqn.get_or_insert(profile.ue.sqn);
        let quoted = |sip: &Message, name, value: &str| sip.with_param("Authorization", name, &format!("\"{value}\""));
        let mut sip = quoted(&sip, "nonce", &challenge.nonce);
        // Our challenge has one, and that of the texts none.
        if let Some(opaque) = &challenge.opaque {
            sip = quoted(&sip, "opaque", opaque);
        }
        let Some(credentials) = sip.header("Authorization").and_then(Credentials::parse) else { return sip };
        let outcome = Nonce::parse(&challenge.nonce).map(|it| Sim::of(profile).authenticate(&it, highest));
        let password = match outcome {
            Some(Err(Refusal::Sqn { auts })) if credentials.auts.is_some() => {
                sip = quoted(&sip, "auts", &auts);
                Vec::new()
            }
            _ => aka::password(profile, challenge).unwrap(),
        };
        match credentials.response.is_empty() {
            true => sip,
            false => quoted(&sip, "response", &credentials.digest(&password, "REGISTER", b"")),
        }
    }
}
