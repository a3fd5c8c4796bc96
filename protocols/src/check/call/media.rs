//! Offers, and the answers to them.

use crate::check::case::{Case, answers, is_success, sent_before};
use crate::check::rule::*;
use crate::check::sets::Table;
use crate::check::wording::kind_of;
use crate::ims::sdp::{self, Description};
use crate::sip::Message;

pub fn rules() -> Vec<Rule> {
    vec![
        must("call-sdp", BODY, "A body that is declared as SDP can be read as SDP")
            .citing("RFC 4566 (5)")
            .when(|c| c.sip.lists("Content-Type", sdp::CONTENT_TYPE) && !c.sip.body().is_empty())
            .test(|c| {
                holds(has_description(c.sip)).did(format_args!("sent {} with SDP that cannot be read", kind_of(c.sip)))
            }),
        must("call-answer", BODY, "An offer has its answer by the 2xx, or if it was in a response by the ACK")
            .citing("RFC 3261 (13.2.1)")
            .also(Table::GenericAck)
            .when(|c| (is_success(c.sip) || c.sip.is("ACK")) && offering(c).is_some())
            .test(|c| {
                let offered = known(offer(c), "the offer cannot be read")?.streams();
                let answer = carriers(c).filter(|sip| is_sure(c, sip)).find_map(|sip| Description::of(sip.body()));
                holds(answer.is_some()).did(format_args!("gave no SDP answer by its {}", kind_of(c.sip)))?;
                // Each stream of the offer has its line, be it declined (RFC 3264, 6).
                let answered = answer.map_or(0, |it| it.streams());
                holds(offered == answered).did(format_args!("answered {offered} `m=` lines with {answered}"))
            }),
        // An answer may list other codecs as well.
        must("call-answer-codec", BODY, "Each stream that an answer accepts has a codec of the offer")
            .citing("TS 24.229 (6.1)")
            .also(Table::GenericAck)
            .when(|c| offering(c).is_some() && carriers(c).any(|sip| Description::is_in(sip.body())))
            .test(|c| {
                let offer = known(offer(c), "the offer cannot be read")?;
                let answer = carriers(c).find_map(|sip| Description::of(sip.body()));
                none(known(answer, "the answer cannot be read")?.foreign_stream(&offer))
            }),
    ]
}

fn has_description(sip: &Message) -> bool {
    Description::of(sip.body()).is_some()
}

/// An unreliable provisional response gives only a preview of the answer.
fn is_sure(case: &Case, sip: &Message) -> bool {
    sip == case.sip || sip.is_request() || sip.header("RSeq").is_some()
}

/// The offer that this message may answer: in its request, or in a response to an INVITE that had none.
fn offer(case: &Case) -> Option<Description> {
    Description::of(offering(case)?.body())
}

fn offering<'a>(case: &Case<'a>) -> Option<&'a Message> {
    if case.sip.is_response() {
        let request = case.request().ok().filter(|_| case.sip.status() < Some(300))?.sip;
        let may_offer = ["INVITE", "UPDATE"].iter().any(|method| request.is(method));
        return Some(request).filter(|sip| may_offer && Description::is_in(sip.body()));
    }
    let invite =
        case.invite().ok().filter(|invite| invite.record.from == case.record.from && invite.sip.body().is_empty())?;
    let acknowledges = case.sip.is("ACK") || case.sip.is("PRACK");
    case.responses_to(invite).filter(|sip| Description::is_in(sip.body())).last().filter(|_| acknowledges)
}

/// This message, and the earlier ones that may have held the answer in its place, the latest first.
fn carriers<'a>(case: &Case<'a>) -> impl Iterator<Item = &'a Message> {
    let own = case.sip;
    let is_akin = move |sip: &&Message| match own.is_request() {
        true => sip.is("PRACK"),
        false => answers(sip, "INVITE") && sip.cseq() == own.cseq(),
    };
    let earlier = sent_before(case.journal, case.entry, case.record.from);
    let earlier = earlier.map(|past| past.sip).filter(move |sip| sip.call_id() == own.call_id());
    [own].into_iter().chain(earlier.filter(is_akin))
}
