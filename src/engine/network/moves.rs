//! What a network does next when no script says: the answer to a request, and what follows an answer.

use super::compose::default_of;
use super::dialogs::is_only_in_call;
use super::{Network, Request};
use crate::ims::diagnose::Judgement;
use crate::scenario::{Content, SendStep};
use crate::sip::{self, Message};

/// A default message, and the request that it answers or whose dialog it is in.
pub type Move = (&'static str, Option<Request>);

pub fn is_served(package: &str) -> bool {
    ["reg", "conference", "message-summary"].contains(&package)
}

impl Network {
    /// The answer to a request. An ACK gets none, and nor does a request that gives no way back.
    pub fn answer(&self, request: &Request) -> Option<&'static str> {
        let sip = &request.sip;
        let method = sip.method().filter(|method| *method != "ACK" && sip.top_via().is_some())?;
        let live = self.dialogs.holding(sip).filter(|each| !each.ended && !request.stranger);
        let call = live.and_then(|each| each.call.as_ref());
        let is_cancelled = |invite: &Request| invite.sip.branch() == sip.branch();
        Some(match method {
            _ if ["From", "To", "Call-ID", "CSeq"].iter().any(|name| sip.header(name).is_none()) => "400",
            _ if !sip::methods().iter().any(|known| known == method) => "501",
            "OPTIONS" => "200",
            _ if request.stranger => "403",
            "REGISTER" => match self.registrar.judge(sip, request.flow) {
                Judgement::Correct { .. } => "A.1.3",
                Judgement::Unanswered(_) | Judgement::Resynchronise { .. } => "A.1.2",
                Judgement::MacFailure(_) | Judgement::Wrong(_) => "403",
            },
            "CANCEL" if call.and_then(|call| call.pending.as_ref()).is_some_and(is_cancelled) => "200",
            "CANCEL" | "NOTIFY" => "481",
            _ if (sip.to_tag().is_some() || is_only_in_call(sip)) && live.is_none() => "481",
            _ if sip.to_tag().is_none() && !self.registrar.is_registered() => "403",
            "SUBSCRIBE" if !sip.token("Event").is_some_and(is_served) => "489",
            _ if call.is_some_and(|call| call.clone().description_for(sip).is_err()) => "488",
            "INVITE" if sip.to_tag().is_none() => "100",
            "REFER" => "405",
            _ => "200",
        })
    }

    /// The refusal, with its cause, that takes the place of a default message which cannot grant its request.
    pub fn refusal(&self, send: &SendStep, request: &Request) -> Option<(&'static str, String)> {
        let (sip, is_default) = (&request.sip, matches!(send.content, Content::Named(_)));
        let default =
            default_of(send, sip.method()).ok().filter(|_| is_default && send.changes.start_line.is_none())?;
        default.status.filter(|status| (101..300).contains(status) && !send.withhold)?;
        let Some(conversation) = self.dialogs.holding(sip) else {
            let needs_call = is_only_in_call(sip) || sip.is("CANCEL");
            return needs_call.then(|| ("481", format!("the {} is in no call of ours", sip.label())));
        };
        let call =
            conversation.call.as_ref().filter(|_| default.text.contains("sdp") && send.changes.body.is_none())?;
        call.clone().description_for(sip).err().map(|refusal| ("488", refusal.to_string()))
    }

    /// What follows a response of ours.
    pub fn after_answering(&self, request: &Request, response: &Message) -> Option<Move> {
        let (sip, status) = (&request.sip, response.status()?);
        let conversation = self.dialogs.find(sip).filter(|_| status < 300 && !request.stranger)?;
        let Some(call) = &conversation.call else {
            let name = if conversation.package() == "reg" { "A.1.6" } else { "NOTIFY" };
            return (status >= 200 && sip.is("SUBSCRIBE")).then(|| (name, Some(request.clone())));
        };
        let invite = call.pending.clone()?;
        let is_reliable = ["Supported", "Require"].iter().any(|name| invite.sip.lists(name, "100rel"));
        let name = match sip.method()? {
            "CANCEL" | "BYE" => "487",
            "INVITE" if response.header("RSeq").is_some() => return None,
            "INVITE" if status == 100 && call.preconditions && is_reliable => "183",
            _ if call.has_rung => "200",
            // The far phone must not ring before the caller's resources are ready (RFC 3312 section 6).
            "PRACK" | "UPDATE" if call.party.remote_reserved == Some(false) => return None,
            "INVITE" | "PRACK" | "UPDATE" => "180",
            _ => return None,
        };
        Some((name, Some(invite)))
    }

    /// What follows the phone's response to a request of ours.
    pub fn after_response(&self, request: &Message, response: &Message) -> Option<Move> {
        let call = self.dialogs.find(request)?.call.as_ref()?;
        let name = match (request.method()?, response.status()?) {
            ("INVITE", 101..200) if response.header("RSeq").is_some() => "PRACK",
            ("INVITE", 200..300) => "ACK",
            ("PRACK", 200..300) if call.preconditions && !call.party.reserved => "UPDATE",
            _ => return None,
        };
        Some((name, None))
    }
}
