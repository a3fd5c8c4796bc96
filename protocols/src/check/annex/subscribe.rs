//! A.1.4, A.5.1 and A.6.1, the SUBSCRIBEs; and C.30's unsubscription.

use crate::check::case::{Case, aka, digest, giba, not_ending};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security;
use crate::sip::Uri;

/// The rows that the three tables share. Those named in `recalled` were not in the text at hand.
fn table(clause: &str, recalled: &[&str], own: Vec<Rule>) -> Vec<Rule> {
    let shared = [
        must("tags", "From", "From has a tag and To has none")
            .when(not_ending)
            .test(|c| from_has_tag(c.sip).and_then(|()| none(c.sip.to_tag()))),
        must("route", "Route", "Route is the P-CSCF with its server port and `lr`, then the Service-Route")
            .when(not_ending)
            .test(route),
        must("via", "Via", "Via has the transport in use, the UE's address and a branch that starts with z9hG4bK")
            .test(|c| {
                via_names_transport(c)?;
                is_own_host(c, needed(c.sip.top_via())?.host).and_then(|()| branches_have_cookie(c.sip))
            }),
        must("via-port", "Via", "Via has the UE's server port")
            .when(if clause == "A.1.4" { aka } else { |c| !digest(c) })
            .test(|c| via_port_is(c, server_port(c)?)),
        must("contact", "Contact", "Contact has the UE's address and server port, or with GRUUs the public GRUU")
            .test(contact),
        must(
            "security",
            "Security-Verify",
            "Security-Verify repeats Security-Server, and Require and Proxy-Require list `sec-agree` (A1)",
        )
        .when(aka)
        .test(|c| security::verify_repeats_server(c).and_then(|()| security::requires_sec_agree(c))),
        must("no-security", "Require", "There are no security agreement headers or tags (A5)")
            .when(digest)
            .test(security::no_sec_agree),
        must("association", PACKET, "The SUBSCRIBE comes over the SAs (A1)").when(aka).test(security::uses_association),
        must("transaction", "Max-Forwards", "CSeq and Call-ID are present, and Max-Forwards is not zero").test(|c| {
            exactly("SUBSCRIBE", c.sip.cseq().map(|cseq| cseq.method))?;
            none(c.sip.call_id().is_none().then_some("no Call-ID header")).and_then(|()| forwards_not_zero(c))
        }),
        must("access", "P-Access-Network-Info", "P-Access-Network-Info has the access type")
            .when(if clause == "A.1.4" { |c| !giba(c) } else { aka })
            .test(|c| names_access_type(c.sip)),
        must("content-length", "Content-Length", "Content-Length is the size of the body").test(length_is_right),
    ];
    let named = |mut row: Rule| {
        let recalled = recalled.contains(&row.id.as_str());
        row.id = format!("{clause}-{}", row.id);
        if recalled { row.recalled() } else { row }
    };
    own.into_iter().chain(shared).map(named).collect()
}

pub fn reg() -> Vec<Rule> {
    let own = vec![
        must("request-uri", START_LINE, "The Request-URI is the subscribing identity")
            .when(not_ending)
            .test(|c| one_of(&c.subscribing_identities()?, c.sip.request_uri())),
        must("to", "To", "To is the subscribing identity")
            .test(|c| one_of(&c.subscribing_identities()?, uri(c.sip, "To"))),
        must("from", "From", "From is the subscribing identity")
            .test(|c| one_of(&c.subscribing_identities()?, uri(c.sip, "From"))),
        must("expires", "Expires", "Expires is 600000, or at least the Min-Expires of a 423")
            .when(not_ending)
            .test(|c| asks_usual_expiry(c, "SUBSCRIBE", c.sip.header("Expires"))),
        must("event", "Event", "Event is `reg`").test(|c| exactly("reg", c.sip.token("Event"))),
        must("accept", "Accept", "Accept, if present, lists application/reginfo+xml")
            .test(|c| accepts(c, "application/reginfo+xml")),
    ];
    table("A.1.4", &[], own)
}

pub fn conference() -> Vec<Rule> {
    let own = vec![
        must("request-uri", START_LINE, "The Request-URI is the conference")
            .when(not_ending)
            .test(|c| is_conference(c, c.sip.request_uri())),
        must("to", "To", "To is the conference").test(|c| is_conference(c, uri(c.sip, "To"))),
        must("from", "From", "From is one of the UE's identities")
            .test(|c| one_of(&c.profile.public_ids, uri(c.sip, "From"))),
        must("expires", "Expires", "Expires has a number of seconds")
            .when(not_ending)
            .test(|c| holds(c.sip.expires().is_some())),
        must("event", "Event", "Event is `conference`").test(|c| exactly("conference", c.sip.token("Event"))),
        must("accept", "Accept", "Accept, if present, lists application/conference-info+xml")
            .test(|c| accepts(c, "application/conference-info+xml")),
    ];
    table("A.5.1", &["transaction", "access", "accept", "content-length"], own)
}

pub fn message_summary() -> Vec<Rule> {
    let own = vec![
        must("request-uri", START_LINE, "The Request-URI is one of the UE's identities, or its message account")
            .when(not_ending)
            .test(|c| is_mailbox(c, c.sip.request_uri())),
        must("to", "To", "To is one of the UE's identities, or its message account")
            .test(|c| is_mailbox(c, uri(c.sip, "To"))),
        must("from", "From", "From is one of the UE's identities")
            .test(|c| one_of(&c.profile.public_ids, uri(c.sip, "From"))),
        must("expires", "Expires", "Expires has a number of seconds")
            .when(not_ending)
            .test(|c| holds(c.sip.expires().is_some())),
        must("event", "Event", "Event is `message-summary`").test(|c| exactly("message-summary", c.sip.token("Event"))),
        must("accept", "Accept", "Accept, if present, lists application/simple-message-summary")
            .test(|c| accepts(c, "application/simple-message-summary")),
    ];
    table("A.6.1", &["expires", "security", "no-security", "transaction", "access", "accept", "content-length"], own)
}

pub fn unsubscribe() -> Vec<Rule> {
    vec![
        must("C.30-0A-request-uri", START_LINE, "The Request-URI is the dialog's remote target")
            .test(goes_to_remote_target),
        must("C.30-0A-route", "Route", "Route is the dialog's route set").test(|c| {
            // RFC 6665 section 4.4.1 takes the route set from the NOTIFY, and RFC 3265 from the 200 too.
            let call_id = c.subscription()?.request.sip.call_id();
            let ours = c.ours().map(|past| past.sip);
            let notify = ours.filter(|sip| sip.is("NOTIFY") && sip.call_id() == call_id).last();
            let [of_notify, seen] = [(notify, "Record-Route"), (Some(c.sip), "Route")]
                .map(|(sip, name)| sip.map(|sip| sip.values(name).collect::<Vec<_>>()));
            match of_notify.zip(seen) {
                Some((expected, seen)) if same_routes(&expected, &seen).is_ok() => Ok(()),
                _ => follows_route_set(c),
            }
        }),
        must("C.30-0A-from", "From", "From and its tag are those of the original SUBSCRIBE")
            .test(|c| same_party(c, "From", c.subscription()?.request.sip)),
        must("C.30-0A-to-tag", "To", "The To tag is that of the 200 to the original SUBSCRIBE")
            .test(|c| equal(&c.dialog()?.remote_tag, c.sip.to_tag())),
        must("C.30-0A-call-id", "Call-ID", "Call-ID is the dialog's")
            .test(|c| same_call_id(c, c.subscription()?.request.sip)),
        must("C.30-0A-cseq", "CSeq", "CSeq is one above that of the dialog's previous SUBSCRIBE").test(|c| {
            let origin = c.subscription()?.request.sip;
            cseq_is_next(
                c,
                c.earlier()
                    .map(|past| past.sip)
                    .find(|sip| sip.is("SUBSCRIBE") && sip.call_id() == origin.call_id())
                    .unwrap_or(origin),
            )
        }),
        must("C.30-0A-session-id", "Session-ID", "Session-ID is that of the original SUBSCRIBE, if it had one").test(
            |c| {
                let id = c.subscription()?.request.sip.token("Session-ID");
                equal(known(id, "the original SUBSCRIBE had no Session-ID")?, c.sip.token("Session-ID"))
            },
        ),
        must("C.30-0A-expires", "Expires", "Expires is 0").test(|c| holds(c.sip.expires() == Some(0))),
    ]
}

fn route<'a>(case: &Case<'a>) -> Judged<'a> {
    let first = first_route(case)?;
    let (service, routes) = (service_route(case)?, case.sip.values("Route").collect::<Vec<_>>());
    if same_routes(&service, &routes).is_ok() {
        return holds(false).did("left the P-CSCF out of Route");
    }
    let expected = ["the P-CSCF"].iter().chain(&service).copied().collect::<Vec<_>>().join(", then ");
    expect(same_routes(&service, &routes[1..]).is_ok(), expected, None)?;
    expect(first.params.has("lr"), "`lr`", Some(first.text))?;
    // Without IMS security the port is optional.
    if first.port.is_some() || security::agreement(case).is_ok() {
        port_is(pcscf_port(case)?, first.port, first.host_port)?;
    }
    is_pcscf_host(case, first.host)
}

fn contact<'a>(case: &Case<'a>) -> Judged<'a> {
    let gruu = case.registration()?.response.sip.contacts().find_map(|contact| contact.params.get("pub-gruu"));
    let seen = own_contact(case.sip)?.uri;
    // A UE may use a GRUU that it was given, whatever its maker has declared.
    match gruu.filter(|_| case.profile.ics.gruu || seen.params.has("gr")).map(Uri::parse) {
        Some(gruu) => {
            expect(gruu.same_base(&seen) && gruu.params.get("gr") == seen.params.get("gr"), gruu.text, Some(seen.text))
        }
        None => contact_is_own(case).and_then(|()| contact_port_is(case, server_port(case)?)),
    }
}

fn accepts<'a>(case: &Case<'a>, kind: &str) -> Judged<'a> {
    known(case.sip.header("Accept"), "there is no Accept")?;
    holds([kind, "application/*", "*/*"].iter().any(|range| case.sip.lists("Accept", range)))
}

fn is_conference<'a>(case: &Case<'a>, seen: Option<Uri<'a>>) -> Judged<'a> {
    one_of(&[format!("sip:final@conf-factory.{}", case.profile.domain)], seen)
}

fn is_mailbox<'a>(case: &Case<'a>, seen: Option<Uri<'a>>) -> Judged<'a> {
    let at_home =
        seen.is_some_and(|uri| uri.host.to_ascii_lowercase().ends_with(&case.profile.domain.to_ascii_lowercase()));
    match one_of(&case.profile.public_ids, seen) {
        Err(_) if at_home => unknown("it may be the message account, which the profile does not give"),
        judged => judged,
    }
}
