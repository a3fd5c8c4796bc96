//! The two requests that share the transaction of an INVITE: CANCEL, and the ACK of a refusal.

use super::messages::{cseq_method, top_via};
use crate::check::case::{Case, Past};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::sip::Message;

pub fn rules() -> Vec<Rule> {
    vec![
        must(
            "RFC3261-9.1-2",
            START_LINE,
            "A CANCEL has the Request-URI, Call-ID, From, To and CSeq number of its INVITE",
        )
        .test(|c| {
            let invite = invite(c)?.sip;
            names(c, invite)?;
            same_party(c, "To", invite).and_then(|()| has_cseq_number_of(c, invite))
        }),
        must("RFC3261-9.1-3", "Via", "A CANCEL has one Via, the top one of its INVITE")
            .test(|c| has_one_via(c).and_then(|()| repeats_via(c))),
        must("RFC3261-9.1-4", "CSeq", "The CSeq method is CANCEL").test(|c| exactly("CANCEL", cseq_method(c.sip)?)),
        must("RFC3261-9.1-5 RFC3261-17.1-38", "Route", "Route is that of the INVITE").test(|c| {
            let [expected, seen] = [invite(c)?.sip, c.sip].map(|sip| sip.values("Route").collect::<Vec<_>>());
            known(expected.first(), "the INVITE had no Route")?;
            same_routes(&expected, &seen)
        }),
        must(
            "RFC3261-8.2-18 RFC3261-9.1-6",
            "Require",
            "A CANCEL, or the ACK of a refusal, has neither Require nor Proxy-Require",
        )
        .test(|c| {
            let found = ["Require", "Proxy-Require"].into_iter().find_map(|name| Some((name, c.sip.header(name)?)));
            found.map_or(Ok(()), |(name, value)| expect(false, format_args!("no {name} header"), Some(value)))
        }),
        must("RFC3261-9.1-11 RFC3261-17.1-23", PACKET, "It goes to the address, port and transport of the INVITE")
            .test(|c| {
                let flow = invite(c)?.record.flow;
                let same = (flow.dst, flow.transport) == (c.flow.dst, c.flow.transport);
                expect(same, format_args!("{} to {}", flow.transport, flow.dst), None)
            }),
        must("RFC3261-17.1-32", START_LINE, "The ACK of a refusal has the Request-URI, Call-ID and From of the INVITE")
            .test(|c| names(c, invite(c)?.sip)),
        must("RFC3261-17.1-33", "To", "The ACK of a refusal has the To of that response").test(|c| {
            let refusal = c.responses_to(invite(c)?).find(|sip| sip.status() >= Some(300));
            same_party(c, "To", known(refusal, "the INVITE was not refused")?)
        }),
        must("RFC3261-17.1-34", "Via", "The ACK of a refusal has one Via").test(has_one_via),
        must("RFC3261-17.1-35", "Via", "The ACK of a refusal has the top Via of the INVITE").test(repeats_via),
        must("RFC3261-17.1-36", "CSeq", "The ACK of a refusal has the INVITE's CSeq number")
            .test(|c| has_cseq_number_of(c, invite(c)?.sip)),
    ]
}

/// The UE's INVITE that is most like the request, which may have got any one of these fields wrong.
fn invite<'a>(case: &Case<'a>) -> Judged<'a, Past<'a>> {
    let likeness = |past: &Past| {
        let (theirs, own) = (past.sip, case.sip);
        let same = [
            theirs.branch() == own.branch(),
            theirs.call_id() == own.call_id(),
            cseq_number(theirs) == cseq_number(own),
        ];
        (same.into_iter().filter(|&same| same).count(), past.entry)
    };
    known(case.earlier().filter(|past| past.sip.is("INVITE")).max_by_key(likeness), "the UE has sent no INVITE")
}

fn names<'a>(case: &Case<'a>, invite: &Message) -> Judged<'a> {
    one_of(invite.request_uri().map(|uri| uri.text).as_slice(), case.sip.request_uri())?;
    same_call_id(case, invite).and_then(|()| same_party(case, "From", invite))
}

fn has_one_via<'a>(case: &Case<'a>) -> Judged<'a> {
    top_via(case.sip)?;
    expect(case.sip.vias().count() == 1, "one Via value", None)
}

fn repeats_via<'a>(case: &Case<'a>) -> Judged<'a> {
    let (via, seen) = (known(invite(case)?.sip.top_via(), "the INVITE had no Via")?, top_via(case.sip)?);
    expect(via.same_hop(&seen) && via.branch() == seen.branch(), via.text, Some(seen.text))
}
