//! What a network does next when no script says: the answer to a request, and what follows an answer.

use super::Simulated;
use super::dialogs::{Dialogs, is_only_in_call};
use crate::base::text::printable;
use crate::core::{About, Proposal};
use crate::ims::diagnose::Judgement;
use crate::ims::sms::Rpdu;
use crate::journal::Party;
use crate::outbox::Request;
use crate::pcscf::UeContext;
use crate::scenario::{Content, SendStep};
use crate::sip::{self, Message};

pub fn is_served(package: &str) -> bool {
    ["reg", "conference", "message-summary"].contains(&package)
}

/// The option tags that a request may require of us.
const EXTENSIONS: &str = "100rel 199 eventlist from-change gruu histinfo join mediasec outbound path \
    precondition pref privacy replaces sec-agree tdialog timer";

/// The option tags for which a request must get 420 (RFC 3261, 8.2.2.3 and 16.3).
pub fn unsupported(request: &Message) -> Vec<&str> {
    let rows = ["Require", "Proxy-Require"].into_iter().flat_map(|name| request.rows(name));
    let mut lacking = Vec::new();
    for tag in rows.flat_map(|row| sip::list(row.value)).filter(|_| !request.is("CANCEL") && !request.is("ACK")) {
        let mut known = EXTENSIONS.split(' ').chain(lacking.iter().copied()).chain([""]);
        if !known.any(|known| known.eq_ignore_ascii_case(tag)) && lacking.len() < 32 {
            lacking.push(tag);
        }
    }
    lacking
}

/// Whether it proposes a session interval below the least that there is (RFC 4028, 4 and 9).
fn asks_too_often(request: &Message) -> bool {
    let interval = request.token("Session-Expires").and_then(|seconds| seconds.parse::<u32>().ok());
    request.lists("Supported", "timer") && interval.is_some_and(|seconds| seconds < 90)
}

impl Simulated {
    /// The answer to a request. An ACK gets none, and nor does a request that gives no way back.
    pub(super) fn usual_answer(&self, ue: &UeContext, request: &Request) -> Option<&'static str> {
        let sip = &request.sip;
        let method = sip.method().filter(|method| *method != "ACK" && sip.top_via().is_some())?;
        let live = self.dialogs.holding(sip).filter(|each| !each.ended && request.from == Party::Ue);
        let call = live.and_then(|each| each.call.as_ref());
        let is_cancelled = |invite: &Request| invite.sip.branch() == sip.branch();
        Some(match method {
            _ if ["From", "To", "Call-ID", "CSeq"].iter().any(|name| sip.header(name).is_none()) => "400",
            _ if !sip::methods().iter().any(|known| known == method) => "501",
            _ if !unsupported(sip).is_empty() => "420",
            "OPTIONS" => "200",
            _ if request.from != Party::Ue => "403",
            // Nothing is bound, so there is nothing to protect by a challenge.
            "REGISTER" if ue.is_leftover(sip) => "A.1.3",
            "REGISTER" => match self.registrar.judge(ue, sip, request.flow) {
                Judgement::Correct { .. } | Judgement::Unverified => "A.1.3",
                Judgement::Unanswered(_) | Judgement::Resynchronise { .. } => "A.1.2",
                Judgement::MacFailure(_) | Judgement::Wrong(_) | Judgement::Unanswerable => "403",
            },
            "CANCEL" if call.and_then(|call| call.pending.as_ref()).is_some_and(is_cancelled) => "200",
            "NOTIFY" if call.is_some() => "200",
            "CANCEL" | "NOTIFY" => "481",
            _ if (sip.to_tag().is_some() || is_only_in_call(sip)) && live.is_none() => "481",
            _ if live.is_some_and(|usage| usage.is_out_of_order(sip)) => "500",
            "PRACK" if call.is_some_and(|call| !call.is_acknowledged_by(sip)) => "481",
            _ if sip.to_tag().is_none() && !ue.is_registered() => "403",
            "SUBSCRIBE" if !sip.token("Event").is_some_and(is_served) => "489",
            _ if call.is_some_and(|call| call.clone().description_for(sip).is_err()) => "488",
            "INVITE" | "UPDATE" if asks_too_often(sip) => "422-least",
            "INVITE" if sip.to_tag().is_none() => "100",
            "MESSAGE" if Rpdu::of(sip).is_some() => "202",
            // RFC 3261, 14.2.
            "INVITE" if call.is_some_and(|call| call.is_inviting) => "491",
            "REFER" if call.is_some() => "202",
            "REFER" => "405",
            _ => "200",
        })
    }
}

/// The status, with its cause, that takes the place of a default message which cannot grant its request.
pub fn refusal(dialogs: &Dialogs, send: &SendStep, request: &Request) -> Option<(&'static str, String)> {
    let (sip, is_default) = (&request.sip, matches!(send.content, Content::Named(_)));
    let default =
        send.default_message(sip.method()).ok().filter(|_| is_default && send.changes.start_line.is_none())?;
    default.status.filter(|status| (101..300).contains(status) && !send.withhold)?;
    if let lacking @ [_, ..] = &unsupported(sip)[..] {
        let tags = printable(lacking.join(", ").as_bytes());
        return Some(("420", format!("the {} requires `{tags}`, which the network lacks", sip.label())));
    }
    let Some(usage) = dialogs.holding(sip) else {
        let needs_call = is_only_in_call(sip) || sip.is("CANCEL");
        return needs_call.then(|| ("481", format!("the {} is in no call of ours", sip.label())));
    };
    if sip.is("PRACK") && usage.call.as_ref().is_some_and(|call| !call.is_acknowledged_by(sip)) {
        return Some(("481", "its RAck names no response that awaits a PRACK".into()));
    }
    let call = usage.call.as_ref().filter(|_| default.needs.sdp && send.changes.body.is_none())?;
    call.clone().description_for(sip).err().map(|refusal| ("488", refusal.to_string()))
}

/// What follows a response of ours.
pub fn after_answering(dialogs: &Dialogs, request: &Request, response: &Message) -> Option<Proposal> {
    let (sip, status) = (&request.sip, response.status()?);
    let usage = dialogs.find(sip).filter(|_| status < 300 && request.from == Party::Ue)?;
    let Some(call) = &usage.call else {
        let message = if usage.package() == "reg" { "A.1.6" } else { "NOTIFY" };
        return (status >= 200 && sip.is("SUBSCRIBE"))
            .then(|| Proposal { message, about: About::Request(request.clone()) });
    };
    if sip.is("REFER") && status >= 200 {
        return Some(Proposal { message: "NOTIFY-refer", about: About::Dialog(usage.id) });
    }
    let invite = call.pending.clone()?;
    let is_reliable = ["Supported", "Require"].iter().any(|name| invite.sip.lists(name, "100rel"));
    let message = match sip.method()? {
        "CANCEL" | "BYE" => "487",
        "INVITE" if response.header("RSeq").is_some() => return None,
        "INVITE" if status == 100 && call.preconditions && is_reliable => "183",
        _ if call.has_rung => "200",
        // The far UE must not ring before the caller's resources are ready (RFC 3312, 6).
        "PRACK" | "UPDATE" if call.agent.remote_reserved == Some(false) => return None,
        "INVITE" | "PRACK" | "UPDATE" => "180",
        _ => return None,
    };
    Some(Proposal { message, about: About::Request(invite) })
}

/// What follows the UE's response to a request of ours.
pub fn after_response(dialogs: &Dialogs, request: &Message, response: &Message) -> Vec<Proposal> {
    let Some(usage) = dialogs.of_response(request, response) else { return Vec::new() };
    let messages: &[&str] = match (request.method(), response.status(), &usage.call) {
        (Some("INVITE"), Some(101..200), Some(_)) if response.header("RSeq").is_some() => &["PRACK"],
        // The caller keeps the first fork that answers, and hangs up on the others (RFC 3261, 13.2.2.4).
        (Some("INVITE"), Some(200..300), Some(_)) if request.to_tag().is_none() && dialogs.has_rival(usage) => {
            &["ACK", "BYE"]
        }
        (Some("INVITE"), Some(200..300), Some(_)) => &["ACK"],
        (Some("PRACK"), Some(200..300), Some(call)) if call.preconditions && !call.agent.reserved => &["UPDATE"],
        _ => &[],
    };
    messages.iter().map(|&message| Proposal { message, about: About::Dialog(usage.id) }).collect()
}
