//! Requests inside a dialog: ACK, BYE and the refresh of a subscription.

use std::time::Duration;

use super::messages::cseq_method;
use crate::check::case::{Case, Past, answers, is_success};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::sets::Table;
use crate::sip::Message;

pub fn rules() -> Vec<Rule> {
    let of_any_dialog = [
        must("RFC3261-12.2-1", "To", "The To URI is the dialog's remote one")
            .test(|c| one_of(&[c.dialog()?.remote_uri], uri(c.sip, "To"))),
        must("RFC3261-12.2-2", "To", "The To tag is the dialog's remote one")
            .test(|c| equal(&c.dialog()?.remote_tag, c.sip.to_tag())),
        must("RFC3261-12.2-3", "From", "The From URI is the dialog's local one")
            .test(|c| one_of(&[c.dialog()?.local_uri], uri(c.sip, "From"))),
        must("RFC3261-12.2-4", "From", "The From tag is the dialog's local one").test(|c| {
            let tag =
                known(Some(c.dialog()?.local_tag).filter(|tag| !tag.is_empty()), "the UE gave the dialog no tag")?;
            equal(&tag, c.sip.from_tag())
        }),
        must("RFC3261-12.2-6", "Call-ID", "Call-ID is the dialog's")
            .test(|c| exactly(&c.dialog()?.call_id, c.sip.call_id())),
        must("RFC3261-12.2-14", START_LINE, "With loose routing, the Request-URI is the dialog's remote target")
            .test(goes_to_a_remote_target),
        must("RFC3261-12.2-15", "Route", "Route is the route set, in order, with every parameter")
            .test(follows_a_route_set),
    ];
    let own = [
        must("RFC3261-13.2-19", "CSeq", "The ACK has the INVITE's CSeq number").test(|c| {
            // That of a re-INVITE, if there has been one.
            let call_id = c.invite()?.sip.call_id();
            let latest = c.earlier().map(|past| past.sip).find(|sip| sip.is("INVITE") && sip.call_id() == call_id);
            has_cseq_number_of(c, known(latest, "the phone has sent no INVITE")?)
        }),
        must("RFC3261-13.2-20 RFC3261-17.1-37", "CSeq", "The CSeq method is ACK")
            .test(|c| exactly("ACK", cseq_method(c.sip)?)),
        must(
            "RFC3261-12.2-7 RFC3261-12.2-8 RFC3261-12.2-9",
            "CSeq",
            "CSeq is one above that of the UE's previous request in the dialog",
        )
        .test(|c| cseq_is_next(c, known(earlier_requests(c)?.next(), "it is the UE's first request in the dialog")?)),
        should("TS24229-5.1-386", "Contact", "Contact is the one that the UE last used in the dialog").test(|c| {
            let before = known(earlier_requests(c)?.find_map(Message::contact), "the UE has used no Contact in it")?;
            one_of(&[before.uri.text], uri(c.sip, "Contact"))
        }),
        must("TS24229-5.1-133", "Call-ID", "A refresh is in the subscription's dialog, and comes before it expires")
            .test(|c| {
                let dialog = c.dialog()?;
                exactly(&dialog.call_id, c.sip.call_id())?;
                equal(&dialog.remote_tag, c.sip.to_tag())?;
                comes_before_expiry(c)
            }),
    ];
    of_any_dialog.map(|row| row.also(Table::CallRequest)).into_iter().chain(own).collect()
}

/// The UE's requests that took a CSeq number in this dialog, the latest first. Each fork counts for itself.
fn earlier_requests<'a>(case: &Case<'a>) -> Judged<'a, impl Iterator<Item = &'a Message> + use<'a>> {
    let dialog = case.dialog()?;
    let counts = |sip: &&Message| sip.is_request() && !sip.is("ACK") && !sip.is("CANCEL");
    Ok(case.earlier().map(|past| past.sip).filter(counts).filter(move |sip| {
        sip.call_id() == Some(&dialog.call_id) && sip.to_tag().is_none_or(|tag| tag == dialog.remote_tag)
    }))
}

/// Our NOTIFYs in the dialog of a SUBSCRIBE, the latest first.
fn notifications<'a>(case: &Case<'a>) -> impl Iterator<Item = &'a Message> + use<'a> {
    let own = case.sip;
    case.ours()
        .map(|past| past.sip)
        .filter(move |sip| own.is("SUBSCRIBE") && sip.is("NOTIFY") && sip.call_id() == own.call_id())
}

/// RFC 6665 section 4.4.1 takes a subscription's route set from the first NOTIFY, and RFC 3265 from the 200 too.
fn follows_a_route_set<'a>(case: &Case<'a>) -> Judged<'a> {
    let seen: Vec<_> = case.sip.values("Route").collect();
    let is_of = |notify: &Message| same_routes(&notify.values("Record-Route").collect::<Vec<_>>(), &seen).is_ok();
    if notifications(case).last().is_some_and(is_of) { Ok(()) } else { follows_route_set(case) }
}

/// A NOTIFY refreshes the remote target (RFC 6665 section 3.2).
fn goes_to_a_remote_target<'a>(case: &Case<'a>) -> Judged<'a> {
    match notifications(case).find_map(Message::contact) {
        Some(contact) if one_of(&[contact.uri.text], case.sip.request_uri()).is_ok() => Ok(()),
        _ => goes_to_remote_target(case),
    }
}

/// The 2xx and each NOTIFY state an expiry, and the UE may go by whichever ends last.
fn comes_before_expiry<'a>(case: &Case<'a>) -> Judged<'a> {
    let end = |past: Past| {
        let seconds = match past.sip.params("Subscription-State") {
            Some(params) => params.get("expires")?.parse().ok()?,
            None => past.sip.expires().filter(|_| answers(past.sip, "SUBSCRIBE") && is_success(past.sip))?,
        };
        Some(case.journal.get(past.entry)?.time + Duration::from_secs(seconds.into()))
    };
    let ends = case.ours().filter(|past| past.sip.call_id() == case.sip.call_id()).filter_map(end);
    let (end, now) = known(ends.max().zip(case.journal.get(case.entry)), "the network stated no expiry")?;
    none((now.time > end).then(|| format!("a refresh {:.1} s after the expiry", (now.time - end).as_secs_f64())))
}
