//! What a message is looked up by. Rules ask for these many times, as they search the messages before theirs.

use super::Message;
use super::headers::{CSeq, Via, first_word};
use super::message::narrow;
use super::scan::{number, trim};

/// A start and an end in the message's text. That of an absent part lies beyond any text.
pub type Part = [u32; 2];

pub struct Keys {
    pub method: Part,
    pub status: Option<u16>,
    pub call_id: Part,
    pub top_via: Part,
    pub branch: Part,
    pub to_tag: Part,
    pub cseq_number: u32,
    pub cseq_method: Part,
    pub is_emergency_register: bool,
    pub is_deregistration: bool,
}

impl Keys {
    /// It must not call what is answered from the keys.
    pub fn of(message: &Message) -> Self {
        let part = |text: Option<&str>| text.and_then(|text| message.span(text)).map_or([u32::MAX; 2], narrow);
        let method = message.is_request().then(|| first_word(trim(message.start_line())).0);
        let code = message.is_response().then(|| message.start_parts()[1]);
        let cseq = message.header("CSeq").and_then(CSeq::parse);
        let top_via = message.values("Via").next();
        let registers = method == Some("REGISTER") && message.contact().is_some();
        Self {
            method: part(method),
            status: code.filter(|code| code.len() == 3).and_then(number),
            call_id: part(message.header("Call-ID")),
            top_via: part(top_via),
            branch: part(top_via.and_then(|via| Via::parse(via).branch())),
            to_tag: part(message.to().and_then(|to| to.tag())),
            cseq_number: cseq.map_or(0, |cseq| cseq.number),
            cseq_method: part(cseq.map(|cseq| cseq.method)),
            is_emergency_register: registers && message.contacts().any(|contact| contact.uri.params.has("sos")),
            is_deregistration: registers && message.contacts().all(|contact| message.expires_of(&contact) == Some(0)),
        }
    }
}
