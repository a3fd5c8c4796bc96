//! What the call scenarios ask beyond the generic checks. No procedure gives these rules ids, so each cites its clause.

mod media;
mod session;

use super::case::{Case, answers, is_success};
use super::headers::*;
use super::rule::*;
use super::sets::Table;
use crate::journal::Party;
use crate::sip::Message;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    vec![
        (Table::CallRequest, request()),
        (Table::CallResponse, response()),
        (Table::CallTransaction, transaction()),
        (Table::CallMedia, media::rules()),
        (Table::CallMedia, session::rules()),
    ]
}

fn request() -> Vec<Rule> {
    vec![
        // A gap may be a request that was lost.
        must("call-cseq-rises", "CSeq", "CSeq is above that of the UE's previous request in the dialog").citing("RFC 3261 (12.2.1.1)").test(|c| {
            let call_id = c.invite()?.sip.call_id();
            // Each fork counts on from the INVITE by itself.
            let is_of_dialog = |sip: &&Message| sip.to_tag().is_none() || sip.to_tag() == c.sip.to_tag();
            let requests = c.earlier().map(|past| past.sip).filter(|sip| sip.is_request() && sip.call_id() == call_id);
            let requests = requests.filter(is_of_dialog).filter(|sip| !sip.is("ACK") && !sip.is("CANCEL"));
            let highest = known(requests.filter_map(cseq_number).max(), "it is the UE's first request in the dialog")?;
            expect(cseq_number(c.sip) > Some(highest), format_args!("more than {highest}"), c.sip.header("CSeq"))
        }),
        must("call-rack", "RAck", "RAck has the RSeq and the CSeq of a reliable provisional response")
            .when(|c| c.sip.is("PRACK"))
            .citing("RFC 3262 (7.2)")
            .test(|c| {
                let rack = |sip: &Message| Some((sip.number("RSeq")?, sip.cseq()?.number));
                let racks: Vec<_> = c.responses_to(c.invite()?).filter_map(rack).collect();
                let (rseq, cseq) = known(racks.first(), "no reliable provisional response came before")?;
                let seen = c.sip.header("RAck");
                let words: Vec<_> = seen.unwrap_or_default().split_whitespace().collect();
                let names = |&(rseq, cseq): &(u32, u32)| {
                    matches!(words[..], [a, b, "INVITE"] if a.parse() == Ok(rseq) && b.parse() == Ok(cseq))
                };
                expect(racks.iter().any(names), format_args!("{rseq} {cseq} INVITE"), seen)
            }),
    ]
}

fn response() -> Vec<Rule> {
    vec![
        // Table 2 of RFC 3261 lets a provisional response go without, if no PRACK is to follow.
        must("call-contact", "Contact", "A 2xx or a reliable response to INVITE has a SIP URI in Contact")
            .citing("RFC 3261 (12.1.1)")
            .when(|c| answers(c.sip, "INVITE") && (is_success(c.sip) || c.sip.header("RSeq").is_some()))
            .test(|c| holds(needed(c.sip.contact())?.uri.is_sip())),
    ]
}

fn transaction() -> Vec<Rule> {
    vec![
        must(
            "cancel-names-invite",
            START_LINE,
            "A CANCEL has the Request-URI, Call-ID, From, To, CSeq number, top Via and Route of its INVITE",
        )
.citing("RFC 3261 (9.1)").when(|c| c.sip.is("CANCEL"))
        .test(|c| names_invite(c, c.invite()?.sip)),
        must(
            "ack-names-invite",
            START_LINE,
            "The ACK of a refusal has its To, and the Request-URI, Call-ID, From, CSeq number, top Via and Route of the INVITE",
        )
.citing("RFC 3261 (17.1.1.3)").when(|c| c.sip.is("ACK"))
        .test(|c| {
            let refusal = c.responses_to(c.invite()?).find(|sip| sip.status() >= Some(300));
            names_invite(c, known(refusal, "the INVITE was not refused")?)
        }),
    ]
}

/// The request is in the transaction of the phone's INVITE, and has the To of `addressed`.
fn names_invite<'a>(case: &Case<'a>, addressed: &Message) -> Judged<'a> {
    let invite = known(Some(case.invite()?).filter(|past| past.record.from == Party::Ue), "the INVITE was ours")?.sip;
    one_of(invite.request_uri().map(|uri| uri.text).as_slice(), case.sip.request_uri())?;
    same_call_id(case, invite)?;
    same_party(case, "From", invite)?;
    same_party(case, "To", addressed)?;
    has_cseq_number_of(case, invite)?;
    let (via, seen) = (known(invite.top_via(), "the INVITE had no Via")?, needed(case.sip.top_via())?);
    expect(via.same_hop(&seen) && via.branch() == seen.branch(), via.text, Some(seen.text))?;
    let [expected, seen] = [invite, case.sip].map(|sip| sip.values("Route").collect::<Vec<_>>());
    let listed = |routes: &[&str]| if routes.is_empty() { "no Route".into() } else { routes.join(", ") };
    compare(same_routes(&expected, &seen).is_ok(), listed(&expected), listed(&seen))
}
