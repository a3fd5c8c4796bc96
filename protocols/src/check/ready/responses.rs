//! The UE's responses.

use std::net::IpAddr;
use std::time::Duration;

use super::invite::has_sdp;
use super::requests::contact_has_server_port;
use crate::base::order::Order as _;
use crate::check::case::{Case, aka, digest};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::sets::Table;
use crate::ims::sdp;
use crate::sip::{self, DEFAULT_PORT, Message, NameAddr, Via};

/// How late an answer may be and still count as given at once: T2, after three retransmissions.
const AT_ONCE: Duration = Duration::from_secs(4);

pub fn any() -> Vec<Rule> {
    vec![
        must("RFC3261-8.1-10", "Call-ID", "Call-ID is the dialog's").test(|c| match c.sip.is_response() {
            true => same_call_id(c, c.request()?.sip),
            false => exactly(&c.dialog()?.call_id, c.sip.call_id()),
        }),
        must("RFC3261-8.2-36", "From", "From equals the request's").test(|c| same_party(c, "From", c.request()?.sip)),
        must("RFC3261-8.2-37", "Call-ID", "Call-ID equals the request's")
            .also(Table::CallResponse)
            .test(|c| same_call_id(c, c.request()?.sip)),
        must("RFC3261-8.2-38", "CSeq", "CSeq equals the request's")
            .also(Table::CallResponse)
            .test(|c| same_cseq(c, c.request()?.sip)),
        must("RFC3261-8.2-39", "Via", "The Via values equal the request's")
            .test(|c| if is_reordered(branches(c.request()?.sip), branches(c.sip)) { Ok(()) } else { same_vias(c) }),
        must("RFC3261-8.2-40", "Via", "The Via values are in the request's order").test(|c| {
            let expected = branches(c.request()?.sip);
            known(expected.get(1), "the request had only one Via")?;
            holds(!is_reordered(expected, branches(c.sip)))
        }),
        must("RFC3261-8.2-41", "To", "To equals the request's when that had a tag").test(|c| {
            known(c.request()?.sip.to_tag(), "the request's To had no tag")?;
            same_party(c, "To", c.request()?.sip)
        }),
        must("RFC3261-8.2-42", "To", "The To URI equals the request's")
            .test(|c| one_of(&[untagged_to(c)?.uri.text], uri(c.sip, "To"))),
        must("RFC3261-8.2-43", "To", "To gets a tag when the request's had none").test(|c| {
            untagged_to(c)?;
            expect(c.sip.to_tag().is_some_and(|tag| !tag.is_empty()), "a tag", c.sip.header("To"))
        }),
        must("RFC3261-8.2-44", "To", "All responses to a request have one To tag").also(Table::CallResponse).test(
            |c| {
                // A CANCEL has the branch of its INVITE.
                let is_akin = |other: &&Message| other.branch() == c.sip.branch() && other.cseq() == c.sip.cseq();
                let others =
                    c.earlier().map(|past| past.sip).filter(|other| other.status() > Some(100)).filter(is_akin);
                let first = others.filter_map(Message::to_tag).last();
                equal(known(first, "no earlier response to the request had a tag")?, c.sip.to_tag())
            },
        ),
        should("RFC3261-17.1-1", START_LINE, "A request other than INVITE is answered at once").test(|c| {
            let time = |entry| known(c.journal.get(entry).map(|entry| entry.time), "the message is not in the journal");
            let delay = time(c.entry)? - time(c.request()?.entry)?;
            none((delay > AT_ONCE).then(|| format!("an answer after {:.1} s", delay.as_secs_f64())))
        }),
        must(
            "RFC3261-18.2-5",
            "Via",
            "The top Via gets `received` when its sent-by is a name, or not the packet's source",
        )
        .test(|c| {
            let via = known(c.request()?.sip.top_via(), "the request had no Via")?;
            if via.ip().map(|ip| ip.to_canonical()) == Some(source(c)?) {
                return unknown("the sent-by is the packet's source");
            }
            holds(needed(our_via(c))?.params.has("received"))
        }),
        must("RFC3261-18.2-6", "Via", "`received` holds the packet's source address").test(|c| {
            let received = known(our_via(c).and_then(|via| via.params.get("received")), "there is no `received`")?;
            expect(sip::host_ip(received).map(|ip| ip.to_canonical()) == Some(source(c)?), source(c)?, Some(received))
        }),
        must(
            "RFC3261-18.2-13",
            PACKET,
            "Over UDP the response goes to the request's source address, at the sent-by port",
        )
        .test(|c| {
            known(c.is_udp().then_some(()), "the response came over TCP")?;
            let request = c.request()?;
            let via = known(request.sip.top_via(), "the request had no Via")?;
            let port = via.port.unwrap_or(DEFAULT_PORT);
            // Both of the SAs that lead to us are met in the field (TS 33.203 clause 7.1).
            let source_port_will_do = via.params.has("rport") || crate::check::security::agreement(c).is_ok();
            let right_port = c.flow.dst.port() == port
                || (source_port_will_do && c.flow.dst.port() == request.record.flow.src.port());
            expect(
                right_port && c.flow.dst.ip().to_canonical() == source(c)?,
                format_args!("port {port} of {}", source(c)?),
                None,
            )
        }),
    ]
}

/// The 2xx that sets up a call.
pub fn to_invite() -> Vec<Rule> {
    vec![
        should("RFC3261-13.3-10", "Allow", "A 2xx to INVITE has Allow and Supported")
            .test(|c| has_all(c.sip, &["Allow", "Supported"])),
        must("RFC3261-12.1-4", "Contact", "A response that sets up a dialog has Contact")
            .test(|c| present(c.sip, "Contact")),
        must("RFC3261-12.1-5", "Contact", "That Contact is a sip or sips URI")
            .test(|c| holds(contact(c)?.uri.is_sip())),
        must("TS24229-5.1-444", "Contact", "With no GRUU, the Contact of the response has the protected server port")
            .when(aka)
            .test(|c| contact(c).and_then(|_| contact_has_server_port(c))),
        must("TS24229-5.1-445", "Contact", "With no GRUU, the Contact of the response has the registered port")
            .when(digest)
            .test(|c| contact(c).and_then(|_| contact_has_server_port(c))),
        must("RFC3261-12.1-2", "Record-Route", "Every Record-Route value of the request is copied").test(|c| {
            let [expected, seen] = record_routes(c)?;
            let is_copied = |route: &&str| seen.iter().any(|copy| same_routes(&[route], &[copy]).is_ok());
            expected.iter().try_for_each(|route| expect(is_copied(route), route, None))
        }),
        must("RFC3261-12.1-3", "Record-Route", "The Record-Route values are in the request's order").test(|c| {
            let [expected, seen] = record_routes(c)?
                .map(|routes| routes.into_iter().map(|route| NameAddr::parse(route).uri.base()).collect::<Vec<_>>());
            known(expected.get(1), "the request had only one Record-Route")?;
            known(seen.first(), "there is no Record-Route")?;
            holds(!is_reordered(expected, seen))
        }),
        must(
            "RFC3261-12.1-9",
            "Record-Route",
            "The route set is the request's Record-Route, in order and with every parameter",
        )
        .test(|c| record_routes(c).and_then(|[expected, seen]| same_routes(&expected, &seen))),
        must(
            "RFC3261-13.2-6 RFC3261-13.3-11",
            BODY,
            "The offer of an INVITE is answered in the 2xx, or in a reliable provisional response before it",
        )
        .test(|c| {
            let invite = c.request()?;
            known(has_sdp(invite.sip).then_some(()), "the INVITE had no offer")?;
            holds(has_sdp(c.sip) || c.responses_to(invite).any(|sip| sip.header("RSeq").is_some() && has_sdp(sip)))
        }),
    ]
}

pub fn to_options() -> Vec<Rule> {
    vec![
        must("RFC3261-11-1", "Allow", "The UE supports OPTIONS, and any Allow says so").test(|c| {
            none(matches!(c.sip.status(), Some(405 | 501)).then(|| c.sip.start_line()))?;
            c.sip.header("Allow").map_or(Ok(()), |_| lists_all(c.sip, "Allow", &["OPTIONS"]))
        }),
        should(
            "RFC3261-11.2-2",
            "Accept",
            "A 200 to OPTIONS has Allow, Accept, Accept-Encoding, Accept-Language and Supported",
        )
        .test(|c| has_all(c.sip, &["Allow", "Accept", "Accept-Encoding", "Accept-Language", "Supported"])),
        should("RFC3261-11.2-4", BODY, "A 200 to an OPTIONS that accepts SDP describes the UE's media").test(|c| {
            let request = c.request()?.sip;
            let accepts = request.header("Accept").is_none() || request.lists("Accept", sdp::CONTENT_TYPE);
            known(accepts.then_some(()), "the OPTIONS did not accept SDP")?;
            holds(has_sdp(c.sip))
        }),
    ]
}

fn has_all<'a>(sip: &'a Message, names: &[&str]) -> Judged<'a> {
    none(names.iter().find(|name| sip.header(name).is_none()).map(|name| format!("no {name} header")))
}

/// The value that was at the top of the request, wherever the response has it.
fn our_via<'a>(case: &Case<'a>) -> Option<Via<'a>> {
    let branch = case.request().ok()?.sip.branch();
    case.sip.vias().find(|via| via.branch() == branch).or(case.sip.top_via())
}

fn branches(sip: &Message) -> Vec<&str> {
    sip.vias().map(|via| via.branch().unwrap_or(via.sent_by)).collect()
}

/// Whether the lists have the same values in different orders.
fn is_reordered(mut expected: Vec<&str>, mut seen: Vec<&str>) -> bool {
    let differs = expected != seen;
    expected.order();
    seen.order();
    differs && expected == seen
}

fn untagged_to<'a>(case: &Case<'a>) -> Judged<'a, NameAddr<'a>> {
    known(case.request()?.sip.to().filter(|to| to.tag().is_none()), "the request's To had a tag")
}

fn contact<'a>(case: &Case<'a>) -> Judged<'a, NameAddr<'a>> {
    known(case.sip.contact(), "there is no Contact")
}

/// Those of the request, and those of the response.
fn record_routes<'a>(case: &Case<'a>) -> Judged<'a, [Vec<&'a str>; 2]> {
    let routes = [case.request()?.sip, case.sip].map(|sip| sip.values("Record-Route").collect::<Vec<_>>());
    known(routes[0].first(), "the request had no Record-Route")?;
    Ok(routes)
}

/// The address that our request came from.
fn source<'a>(case: &Case<'a>) -> Judged<'a, IpAddr> {
    let address = case.request()?.record.flow.src.ip().to_canonical();
    known(Some(address).filter(|address| !address.is_unspecified()), "the P-CSCF listens on every address")
}
