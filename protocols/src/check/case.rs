//! The message being judged, and what the journal says came before it.

use std::cell::OnceCell;

use super::Context;
use super::rule::{Judged, known};
use crate::base::packet::{Flow, Transport};
use crate::ims::profile::{Auth, Profile};
use crate::journal::{self, EntryId, Journal, Party};
use crate::sip::{Dialog, Message};

/// What the procedure takes a REGISTER or a SUBSCRIBE to be for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Initial,
    /// A REGISTER that answers a challenge or renews the registration.
    Subsequent,
    /// A deregistration or an unsubscription.
    Ending,
}

/// A SIP message of the journal.
#[derive(Clone, Copy)]
pub struct Past<'a> {
    pub entry: EntryId,
    pub record: &'a journal::Message,
    pub sip: &'a Message,
}

/// A request of the phone's, and our response.
#[derive(Clone, Copy)]
pub struct Exchange<'a> {
    pub request: Past<'a>,
    pub response: Past<'a>,
}

#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub journal: &'a Journal,
    pub entry: EntryId,
    pub record: &'a journal::Message,
    pub sip: &'a Message,
    pub flow: Flow,
    pub profile: &'a Profile,
    pub auth: Auth,
    pub stage: Stage,
    /// Where [`Self::dialog`] keeps its result, and for which entry, when many rules will ask for it.
    pub dialog: Option<&'a OnceCell<(EntryId, Dialog)>>,
}

/// The SIP messages that one side sent before an entry, the latest first and each once.
pub fn sent_before(journal: &Journal, entry: EntryId, side: Party) -> impl Iterator<Item = Past<'_>> {
    let firsts = journal
        .messages_before(entry)
        .rev()
        .filter(move |(_, record)| record.from == side && record.to.is_none() && record.repeat_of.is_none());
    firsts.filter_map(|(entry, record)| Some(Past { entry, record, sip: record.sip.as_ref()? }))
}

/// Whether a message is a response to that method.
pub fn answers(message: &Message, method: &str) -> bool {
    message.is_response() && message.cseq().is_some_and(|cseq| cseq.method == method)
}

/// Whether a message is a final response to that method.
pub fn concludes(message: &Message, method: &str) -> bool {
    answers(message, method) && message.status() >= Some(200)
}

pub fn is_success(message: &Message) -> bool {
    matches!(message.status(), Some(200..300))
}

impl<'a> Case<'a> {
    pub fn of(context: &Context<'a>) -> Option<Self> {
        let &Context { journal, entry, profile, auth } = context;
        let record = journal.message(entry)?;
        let sip = record.sip.as_ref()?;
        let mut case =
            Self { journal, entry, record, sip, flow: record.flow, profile, auth, stage: Stage::Initial, dialog: None };
        if sip.is_deregistration() || (sip.is("SUBSCRIBE") && sip.to_tag().is_some()) {
            case.stage = Stage::Ending;
        } else if case.credential("nonce").is_some_and(|nonce| !nonce.is_empty()) {
            case.stage = Stage::Subsequent;
        }
        Some(case)
    }

    pub fn is_udp(&self) -> bool {
        self.flow.transport == Transport::Udp
    }

    pub fn is_from_log(&self) -> bool {
        self.record.overheard.is_logged
            || (self.journal.header.origin == journal::Origin::Capture && self.record.frame.is_none())
    }

    pub fn is_compressed(&self) -> bool {
        self.record.sigcomp.is_some()
    }

    /// How the message travelled, in words.
    pub fn route_taken(&self) -> String {
        let protection = self.record.esp.map_or("in clear".into(), |esp| format!("in ESP with SPI {}", esp.spi));
        format!("{}, {protection}, {}", self.flow, if self.is_compressed() { "compressed" } else { "not compressed" })
    }

    /// A parameter of Authorization.
    pub fn credential(&self, name: &str) -> Option<&'a str> {
        self.sip.auth("Authorization")?.get(name)
    }

    pub fn home_uri(&self) -> String {
        format!("sip:{}", self.profile.domain)
    }

    /// The phone's earlier messages, the latest first.
    pub fn earlier(&self) -> impl Iterator<Item = Past<'a>> + use<'a> {
        sent_before(self.journal, self.entry, Party::Ue)
    }

    /// Our earlier messages, the latest first.
    pub fn ours(&self) -> impl Iterator<Item = Past<'a>> + use<'a> {
        sent_before(self.journal, self.entry, Party::Net)
    }

    /// The request that a response answers. What a broken response got wrong must not hide its
    /// request, so the branch or the CSeq is enough.
    fn request_of(&self, response: &Message, entry: EntryId, side: Party) -> Option<Past<'a>> {
        let requests =
            || sent_before(self.journal, entry, side).filter(|past| past.sip.is_request() && !past.sip.is("ACK"));
        let method = |past: &Past| past.sip.cseq().map(|cseq| cseq.method) == response.cseq().map(|cseq| cseq.method);
        let by_branch = requests().find(|past| method(past) && past.sip.branch() == response.branch());
        by_branch
            .or_else(|| requests().find(|past| past.sip.cseq() == response.cseq()))
            .or_else(|| requests().find(method))
    }

    /// The other side's request that this message answers.
    pub fn request(&self) -> Judged<'a, Past<'a>> {
        let asker = if self.record.from == Party::Net { Party::Ue } else { Party::Net };
        let request = self.sip.is_response().then(|| self.request_of(self.sip, self.entry, asker));
        known(request.flatten(), "the message answers no request of ours")
    }

    /// The phone's requests of one method with our final responses, the latest first.
    pub fn exchanges(&self, method: &'static str) -> impl Iterator<Item = Exchange<'a>> + use<'a> {
        let case = *self;
        let responses = self.ours().filter(move |past| concludes(past.sip, method));
        responses.filter_map(move |response| {
            Some(Exchange { request: case.request_of(response.sip, response.entry, Party::Ue)?, response })
        })
    }
}

pub fn aka(case: &Case) -> bool {
    case.auth == Auth::Aka
}

pub fn digest(case: &Case) -> bool {
    case.auth == Auth::Digest
}

pub fn giba(case: &Case) -> bool {
    case.auth == Auth::Giba
}

pub fn is_request(case: &Case) -> bool {
    case.sip.is_request()
}

pub fn initial(case: &Case) -> bool {
    case.stage == Stage::Initial
}

pub fn ending(case: &Case) -> bool {
    case.stage == Stage::Ending
}

pub fn not_initial(case: &Case) -> bool {
    !initial(case)
}

pub fn not_ending(case: &Case) -> bool {
    !ending(case)
}
