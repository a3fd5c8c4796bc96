//! What SIP and IMS add to the plain walk through a scenario. The matcher and the driver ask here, and know no method.

use super::evidence::Evidence;
use super::exchanges::Sent;
use crate::base::packet::{Flow, Transport};
use crate::check::concludes;
use crate::ims::diagnose::Judgement;
use crate::journal::{Journal, Party, UeAction};
use crate::outbox::Request;
use crate::scenario::{Awaited, Expect, SendStep, StepKind};
use crate::sip::{self, Message};

/// How many challenges in a row may go unanswered.
pub const MAX_CHALLENGES: u8 = 5;
/// The default messages that challenge a REGISTER, that refuse its credentials, and that show whether a UE lives.
pub const CHALLENGE: &str = "A.1.2";
pub const FORBIDDEN: &str = "403";
pub const PROBE: &str = "OPTIONS";

/// Whether a message is the REGISTER that the step at `index` leads to accepting, after a challenge.
pub fn authenticates(evidence: &Evidence, index: usize, register: &Message) -> bool {
    // The credentials of a deregistration are not checked (TS 34.229-1 C.30), unless a step has asked for them.
    let was_asked = evidence.exchanges.latest_response().is_some_and(|sent| sent.meant.status() == Some(401));
    let is_exempt = register.is_deregistration() && evidence.situation.ue.is_registered() && !was_asked;
    let is_awaited = register.is("REGISTER") && evidence.expect_at(index).is_some_and(|expect| expect.names(register));
    if !is_awaited || is_exempt || !evidence.situation.was_challenged {
        return false;
    }
    let mut at = index + 1;
    while let Some(step) = evidence.scenario.steps.get(at) {
        match (evidence.applies(step), &step.kind) {
            (Ok(false), StepKind::Enter { length, .. }) => at += length,
            (Ok(true), StepKind::Send(send)) => match status_of(send, "REGISTER") {
                Some(..200) => {}
                status => return matches!(status, Some(200..300)) && !send.trusts,
            },
            (Ok(true), StepKind::Expect(_)) => break,
            _ => {}
        }
        at += 1;
    }
    false
}

fn status_of(send: &SendStep, method: &str) -> Option<u16> {
    send.default_message(Some(method)).ok()?.status
}

/// Why a REGISTER must be challenged once more before it can be the step's.
pub fn needs_challenge(evidence: &Evidence, index: usize, request: &Request) -> Option<String> {
    if !authenticates(evidence, index, &request.sip) {
        return None;
    }
    let was_broken = evidence.exchanges.challenge().is_some_and(|sent| sent.auth_fault().is_some());
    match evidence.situation.credentials(&request.sip, request.flow) {
        Judgement::Unanswered(cause) | Judgement::Resynchronise { explanation: cause, .. } => Some(cause),
        Judgement::MacFailure(cause) if was_broken => Some(cause),
        _ => None,
    }
}

/// Whether the step's request must be refused for its credentials.
pub fn is_forbidden(evidence: &Evidence, index: usize, sip: &Message, flow: Flow) -> bool {
    authenticates(evidence, index, sip)
        && matches!(evidence.situation.credentials(sip, flow), Judgement::Wrong(_) | Judgement::MacFailure(_))
}

/// Whether a message only clears up after an earlier session. Only a step whose `where` asks for it takes it.
pub fn is_leftover(evidence: &Evidence, sip: &Message) -> bool {
    sip.is("REGISTER") && evidence.situation.ue.is_leftover(sip)
}

/// Whether a request asks for a binding. An unattended run that is over leaves it to the next run, but lets a UE leave.
pub fn asks_for_binding(request: &Message) -> bool {
    request.is("REGISTER") && !request.is_deregistration()
}

/// Whether a response turns a REGISTER down, and does not only ask for a better one.
pub fn refuses_binding(response: &Message) -> bool {
    concludes(response, "REGISTER") && !matches!(response.status(), Some(..300 | 401 | 423))
}

/// How many other awaited requests this one may come before. A REGISTER overtakes none.
pub fn may_overtake(request: &Message) -> usize {
    usize::from(!request.is("REGISTER"))
}

/// Whether a step awaits a request that counts among those. An ACK may be lost, and comes again only when we ask.
pub fn keeps_its_place(expect: &Expect) -> bool {
    expect.awaits_request() && !expect.optional && !expect.allows(&Awaited::Request("ACK".into()))
}

/// Whether a request gets a response.
pub fn is_answered(request: &Message) -> bool {
    request.is_request() && !request.is("ACK")
}

/// A reliable provisional response needs its PRACK whether or not a step takes it (RFC 3262, 4).
pub fn cannot_wait(response: &Message) -> bool {
    response.header("RSeq").is_some()
}

/// Whether a request may get further responses after one that a step was to take.
pub fn has_several_responses(request: &Message) -> bool {
    request.is("INVITE")
}

/// A UE that has done this sends none of the optional messages that would have come before it: it rings no more.
pub fn ends_optional_steps(action: UeAction) -> bool {
    action == UeAction::Answer
}

/// The steps after a refused INVITE have no call to be in.
pub fn ends_procedure(wrong: &Message) -> bool {
    wrong.is_response() && wrong.cseq().is_some_and(|cseq| cseq.method == "INVITE")
}

/// Whether the later steps still make sense when what a step awaited `after` our message has not come.
pub fn can_go_on_without(expect: &Expect, after: Option<&Sent>) -> bool {
    let is_dispensable =
        expect.awaits_response() || expect.allows(&Awaited::Nack) || expect.allows(&Awaited::Request("ACK".into()));
    is_dispensable && !after.is_some_and(|sent| sent.sip.is("INVITE"))
}

/// Over UDP a live UE repeats a request that has had no answer (RFC 3261, 17.1.2.2).
pub fn must_repeat_request(dropped: &Sent) -> bool {
    dropped.flow.transport == Transport::Udp && dropped.meant.cseq().is_some_and(|cseq| cseq.method != "INVITE")
}

/// After a response any request breaks the silence, but for a registration that begins again and what follows from it.
pub fn breaks_silence(evidence: &Evidence, journal: &Journal, request: &Message) -> bool {
    let Some(latest) = evidence.exchanges.latest_response() else { return false };
    let later = journal.messages().rev().take_while(|(entry, _)| latest.first.is_some_and(|own| *entry > own));
    let ours =
        later.filter(|(_, each)| each.from == Party::Net && each.peer() == Party::Ue && each.repeat_of.is_none());
    let mut answers = ours.filter_map(|(_, each)| each.sip.as_ref()).filter(|sip| concludes(sip, "REGISTER"));
    if !request.is("REGISTER") {
        return !answers.any(|sip| sip.status() < Some(300));
    }
    let has_nonce = request.auth("Authorization").and_then(|auth| auth.get("nonce")).is_some_and(|it| !it.is_empty());
    let was_granted = latest.meant.status() < Some(300) && concludes(&latest.meant, "REGISTER");
    has_nonce && !request.is_deregistration() && !was_granted && answers.next().is_none()
}

/// Whether the UE could have sent `request` only after taking our `response`.
pub fn follows_from(request: &Message, response: &Message) -> bool {
    let same_call = request.call_id() == response.call_id();
    match (response.cseq().map_or("", |cseq| cseq.method), response.status().unwrap_or(0)) {
        (_, 401) => {
            let given = response.challenge_for(request).and_then(|challenge| sip::Auth::parse(challenge).get("nonce"));
            given.is_some() && given == request.auth("Authorization").and_then(|auth| auth.get("nonce"))
        }
        ("REGISTER", 200) => request.is("SUBSCRIBE") && request.to_tag().is_none(),
        ("INVITE", 200..) => same_call && request.is("ACK"),
        ("INVITE", 101..200) => same_call && request.is("PRACK"),
        _ => false,
    }
}

/// Whether a UE that has taken our message must send something in reply.
pub fn demands_reply(ours: &Message) -> bool {
    ours.status() == Some(401) || is_answered(ours)
}

/// Whether nothing later builds on a message, so that it does no lasting harm if the UE has not read it.
pub fn leaves_nothing(ours: &Message) -> bool {
    ours.is("OPTIONS") || ours.is("MESSAGE")
}

/// Over TCP only a 2xx to INVITE is sent again, as it must cross hops of any kind (RFC 3261, 13.3.1.4 and 17).
pub fn is_retransmitted(message: &crate::journal::Message) -> bool {
    let accepts = |sip: &Message| concludes(sip, "INVITE") && sip.status() < Some(300);
    message.flow.transport == Transport::Udp || message.sip.as_ref().is_some_and(accepts)
}

/// Whether the intervals between a message's copies stop growing at T2 (RFC 3261, 17; RFC 3262, 3).
pub fn has_capped_intervals(message: &Message) -> bool {
    !message.is("INVITE") && message.header("RSeq").is_none()
}

/// A network need send no provisional response, and nothing follows from one that is not reliable.
pub fn may_be_left_out(ours: &Message) -> bool {
    matches!(ours.status(), Some(..200)) && !cannot_wait(ours)
}

/// Whether a request ends the call or the subscription that it is in.
pub fn ends_dialog(request: &Message) -> bool {
    let is_terminated = request.token("Subscription-State").is_some_and(|it| it.eq_ignore_ascii_case("terminated"));
    request.is("BYE") || request.is("CANCEL") || is_terminated
}

/// Any network answers a request so once it has been cancelled (RFC 3261, 9.2).
pub fn follows_cancel(response: &Message) -> bool {
    response.status() == Some(487)
}

/// Whether a response says that the user did not take the call (RFC 3261, 21.4 and 21.6).
pub fn is_users_refusal(response: &Message) -> bool {
    matches!(response.status(), Some(408 | 480 | 486 | 487 | 600 | 603))
}
