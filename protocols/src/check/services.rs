//! Rules for short messages over IP, and for the media of a call. TS 24.341 and TS 24.011 were not at hand.

use super::case::{Case, Past};
use super::rule::*;
use super::sets::Table;
use crate::ims::media::{Counts, MediaEvent};
use crate::ims::sms::{Direction, RpKind, Rpdu, Tpdu};
use crate::journal::Record;
use crate::sip::Message;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    vec![(Table::Sms, sms()), (Table::Media, media()), (Table::Single, vec![media_flows()])]
}

fn read(message: &Message) -> Option<Rpdu> {
    Rpdu::of(message)?.ok()
}

fn is_report(case: &Case) -> bool {
    read(case.sip).is_some_and(|rpdu| !rpdu.needs_answer())
}

/// Its TP-Message-Reference.
fn submission(message: &Message) -> Option<u8> {
    if let Tpdu::Submit { reference, .. } = read(message)?.tpdu? { Some(reference) } else { None }
}

/// What we have sent that calls for a report, the latest first.
fn deliveries<'a>(case: &Case<'a>) -> impl Iterator<Item = (&'a Message, Rpdu)> {
    case.ours().filter_map(|past| Some((past.sip, read(past.sip).filter(Rpdu::needs_answer)?)))
}

fn sms() -> Vec<Rule> {
    vec![
        must(
            "sms-body",
            BODY,
            "The body is a whole relay-layer message of a UE, with the kind of TPDU that belongs in it",
        )
        .when(|c| Rpdu::of(c.sip).is_some())
        .citing("TS 23.040 (9.2.2)")
        .test(|c| {
            let rpdu = match needed(Rpdu::of(c.sip))? {
                Ok(rpdu) => rpdu,
                Err(error) => return faultless(Some(format!("its body cannot be read, as {error}"))),
            };
            let is_report = |tpdu: &&Tpdu| matches!(tpdu, Tpdu::DeliverReport { .. });
            let misplaced = rpdu.tpdu.as_ref().filter(|tpdu| is_report(tpdu) == rpdu.needs_answer());
            none((rpdu.direction == Direction::ToUe).then(|| format!("the network's kind of {}", rpdu.name())))?;
            none(misplaced.map(|tpdu| format!("an {} in an {}", tpdu.name(), rpdu.name())))
        }),
        must(
            "sms-new-reference",
            BODY,
            "An SMS-SUBMIT has another TP-Message-Reference than the last that was accepted",
        )
        .when(|c| submission(c.sip).is_some())
        .citing("TS 23.040 (9.2.3.6)")
        .test(|c| {
            let last = known(c.earlier().find(|past| submission(past.sip).is_some()), "it is the UE's first")?;
            let since = c.ours().take_while(|past| past.entry > last.entry);
            let mut reports = since.filter(|past| !past.record.about.dropped).filter_map(|past| read(past.sip));
            let awaited = read(last.sip).map(|rpdu| rpdu.reference);
            let ack = reports.find(|rpdu| rpdu.kind == RpKind::Ack && Some(rpdu.reference) == awaited);
            known(ack, "the last was not accepted, so this may be the same message again")?;
            let reused = submission(c.sip).filter(|&reference| submission(last.sip) == Some(reference));
            none(reused.map(|reference| format!("the TP-Message-Reference {reference} again")))
        }),
        must("sms-report-reference", BODY, "An RP-ACK or RP-ERROR has the reference of the RP-DATA that it answers")
            .when(is_report)
            .citing("TS 24.011 (8.2.3)")
            .recalled()
            .test(|c| {
                let (_, latest) = known(deliveries(c).next(), "no readable RP-DATA came before")?;
                let seen = needed(read(c.sip))?.reference;
                let is_known = deliveries(c).any(|(_, rpdu)| rpdu.reference == seen);
                compare(is_known, format_args!("reference {}", latest.reference), format_args!("reference {seen}"))
            }),
        must("sms-in-reply-to", "In-Reply-To", "A report names the Call-ID of the MESSAGE that it answers")
            .when(is_report)
            .citing("TS 24.341 (5.3.2.4)")
            .recalled()
            .test(|c| {
                let reference = needed(read(c.sip))?.reference;
                let answered = deliveries(c).find(|(_, rpdu)| rpdu.reference == reference);
                let call_id = known(answered.and_then(|(sip, _)| sip.call_id()), "it answers no RP-DATA of ours")?;
                expect(c.sip.values("In-Reply-To").any(|id| id == call_id), call_id, c.sip.header("In-Reply-To"))
            }),
    ]
}

/// What was counted of the RTP in the message's call.
fn counts<'a>(case: &Case<'a>) -> Judged<'a, Vec<&'a Counts>> {
    let has_fault = |past: Past| {
        past.sip.call_id() == case.sip.call_id() && (past.record.about.dropped || !past.record.about.faults.is_empty())
    };
    if case.ours().any(has_fault) {
        unknown("a message of ours in the call had a fault, so the UE may not know what was agreed")?;
    }
    let counted = case.journal.entries()[..case.entry].iter().filter_map(|entry| match &entry.record {
        Record::Media(report) if Some(report.call_id.as_str()) == case.sip.call_id() => match &report.event {
            MediaEvent::Counted(counts) => Some(counts),
            _ => None,
        },
        _ => None,
    });
    known(Some(Vec::from_iter(counted)).filter(|all| !all.is_empty()), "no media of the call was counted")
}

fn ends_call(case: &Case) -> bool {
    case.sip.cseq().is_some_and(|cseq| cseq.method == "BYE")
}

/// They are judged when the call is over, on the UE's BYE or on its answer to ours.
fn media() -> Vec<Rule> {
    let rules = [
        must("media-direction", PACKET, "The UE sends no RTP while the offer and the answer do not let it")
            .citing("RFC 3264 (6.1, 7)")
            .test(|c| {
                let held: Vec<_> = counts(c)?.into_iter().filter(|counts| !counts.may_send).collect();
                known(held.first(), "the UE was never on hold for a second")?;
                let sent: u64 = held.iter().map(|counts| counts.forbidden).sum();
                holds(sent == 0).did(format_args!("sent {sent} RTP packets while it was on hold"))
            }),
        must("media-payload-type", PACKET, "The UE's RTP has a payload type of the other side's SDP")
            .citing("RFC 3264 (5.1)")
            .test(|c| {
                let all = counts(c)?;
                known(all.iter().find(|counts| counts.received > 0), "the UE sent no RTP")?;
                let foreign = all.iter().find_map(|counts| counts.foreign_type);
                foreign.map_or(Ok(()), |number| holds(false).did(format_args!("sent RTP of payload type {number}")))
            }),
    ];
    rules.map(|rule| rule.when(ends_call)).into()
}

fn media_flows() -> Rule {
    should("media-flows", PACKET, "The UE's RTP reaches the address of the other side's SDP, after a hold too")
        .citing("RFC 3264 (6.1, 7)")
        .test(|c| {
            // An earlier stretch may be that of the ringing.
            let all = counts(c)?;
            let last = known(all.iter().rfind(|counts| counts.may_send), "the UE was never free to send")?;
            let again = if all.iter().any(|counts| counts.received > 0) { " after the last answer" } else { "" };
            holds(last.received > 0).did(format_args!("sent no RTP that reached us{again}"))
        })
}
