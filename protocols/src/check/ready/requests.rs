//! The requests with which a registered UE starts a dialog, or that stand alone.

use super::messages::top_via;
use crate::check::case::{Case, Exchange, aka, digest, is_request};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security;
use crate::check::sets::Table;
use crate::journal::Outcome;
use crate::sip::{self, DEFAULT_PORT, Message, Uri};

pub fn after_agreement() -> Vec<Rule> {
    let rows = [
        should("RFC3329-2.3-14", PACKET, "The request uses the agreed SA")
            .rated(Outcome::Fail)
            .when(is_request)
            .also(Table::Association)
            .test(security::uses_association),
        must("RFC3329-2.3-15", "Security-Verify", "Security-Verify repeats Security-Server")
            .test(security::verify_repeats_server),
        must("RFC3329-2.3-16", "Require", "Require and Proxy-Require both list `sec-agree`")
            .test(security::requires_sec_agree),
    ];
    rows.map(|row| row.when(aka)).into()
}

pub fn outside_a_dialog() -> Vec<Rule> {
    vec![
        should("RFC3261-8.1-2", START_LINE, "The Request-URI equals the To URI")
            .test(|c| one_of(&[known(c.sip.to(), "there is no To")?.uri.text], c.sip.request_uri())),
        must("RFC3261-8.1-24", "Contact", "Contact has exactly one sip or sips URI").also(Table::CallInvite).alone(
            |m| (m.is("INVITE") || m.is("SUBSCRIBE")) && m.to_tag().is_none(),
            |m| holds(m.contacts().count() == 1 && m.contacts().all(|contact| contact.uri.is_sip())),
        ),
        should("RFC3261-8.1-38", PACKET, "The request is sent to the first Route entry").test(|c| {
            let (route, to) = (known(uri(c.sip, "Route"), "there is no Route")?, c.flow.dst);
            let same_host =
                to.ip().is_unspecified() || route.ip().is_none_or(|ip| ip.to_canonical() == to.ip().to_canonical());
            expect(
                same_host && route.port.unwrap_or(DEFAULT_PORT) == to.port(),
                format_args!("a packet to {}", route.host_port),
                None,
            )
        }),
        should("RFC3265-3.3-5", "Allow-Events", "Allow-Events lists the event packages that the UE supports")
            .test(|c| holds(c.sip.values("Allow-Events").any(|package| !package.is_empty()))),
        should("RFC3261-11.1-1", "Accept", "OPTIONS has Accept").test(|c| present(c.sip, "Accept")),
        must(
            "TS24229-5.1-355",
            "Contact",
            "With no GRUU, Contact has the registered address and the protected server port",
        )
        .when(aka)
        .test(contact_as_registered),
        must("TS24229-5.1-356", "Via", "Via has the UE's address and its protected server port")
            .when(aka)
            .test(via_as_registered),
        must("TS24229-5.1-357", "Contact", "With no GRUU, Contact has the registered address and the unprotected port")
            .when(digest)
            .test(contact_as_registered),
        must("TS24229-5.1-358", "Via", "Via has the UE's address and its unprotected port")
            .when(digest)
            .test(via_as_registered),
        must("TS24229-5.1-363", "Require", "With Digest there are no security agreement headers or tags")
            .when(digest)
            .test(security::no_sec_agree),
        must("TS24229-5.1-378", "P-Preferred-Identity", "P-Preferred-Identity is a registered public identity").test(
            |c| {
                known(c.sip.header("P-Preferred-Identity"), "there is no P-Preferred-Identity")?;
                let registered = registered_identities(c)?;
                c.sip.addresses("P-Preferred-Identity").try_for_each(|identity| one_of(&registered, Some(identity.uri)))
            },
        ),
        // The network then takes the default identity whatever From says (TS 24.229 clause 5.1.2A.1.1).
        must("TS24229-5.1-379", "From", "Without P-Preferred-Identity, From is a registered public identity")
            .when(aka)
            .test(|c| {
                let from = uri(c.sip, "From");
                if c.sip.header("P-Preferred-Identity").is_some() {
                    return unknown("there is a P-Preferred-Identity");
                }
                if from.is_some_and(|from| sip::same_host(from.host, "anonymous.invalid")) {
                    return unknown("From is anonymous");
                }
                one_of(&registered_identities(c)?, from)
            }),
        must("TS24229-5.1-398", "Route", "Route is preloaded with the P-CSCF and then the Service-Route")
            .also(Table::ServiceRoute)
            .test(|c| {
                let (count, first) = (1 + service_route(c)?.len(), first_route(c)?);
                expect(c.sip.values("Route").count() == count, format_args!("{count} Route values"), None)?;
                expect(first.params.has("lr"), "`lr`", Some(first.text))
            }),
        must("TS24229-5.1-400", "Route", "The first Route host is the P-CSCF's address or name")
            .also(Table::ServiceRoute)
            .test(|c| is_pcscf_host(c, preloaded_route(c)?.host)),
        must("TS24229-5.1-402", "Route", "The first Route port is the P-CSCF's protected server port")
            .when(aka)
            .also(Table::CallInvite)
            .test(first_route_port),
        must("TS24229-5.1-403", "Route", "The first Route port is the P-CSCF's unprotected port")
            .when(digest)
            .test(first_route_port),
        must("TS24229-5.1-404", "Route", "Route ends with the Service-Route of the last 200 to REGISTER")
            .also(Table::ServiceRoute)
            .test(|c| {
                let (expected, routes) = (service_route(c)?, c.sip.values("Route").collect::<Vec<_>>());
                known(expected.first(), "the 200 to REGISTER had no Service-Route")?;
                same_routes(&expected, &routes[routes.len().saturating_sub(expected.len())..])
            }),
    ]
}

pub fn subscribe() -> Vec<Rule> {
    let subscribe = |m: &Message| m.is("SUBSCRIBE");
    vec![
        should("RFC3265-3.1-1", "Expires", "SUBSCRIBE has Expires").alone(subscribe, |m| present(m, "Expires")),
        must("RFC3265-3.1-4", "Event", "SUBSCRIBE has exactly one Event header")
            .alone(subscribe, |m| holds(m.rows("Event").count() == 1)),
        must("RFC3265-7.2-2", "Event", "Event names exactly one package").alone(subscribe, |m| {
            known(m.header("Event"), "there is no Event").and_then(|_| holds(m.values("Event").count() == 1))
        }),
        must("TS24229-5.1-123", START_LINE, "The Request-URI is the public identity subscribed for")
            .test(|c| one_of(&c.subscribing_identities()?, c.sip.request_uri())),
        must("TS24229-5.1-124", "From", "From is the public identity subscribed for")
            .test(|c| one_of(&c.subscribing_identities()?, uri(c.sip, "From"))),
        must("TS24229-5.1-125", "To", "To is the public identity subscribed for")
            .test(|c| one_of(&c.subscribing_identities()?, uri(c.sip, "To"))),
        must("TS24229-5.1-126", "Event", "Event is `reg`").test(|c| exactly("reg", c.sip.token("Event"))),
        must("TS24229-5.1-127", "Expires", "Expires is 600000, or the Min-Expires of a 423")
            .test(|c| asks_usual_expiry(c, "SUBSCRIBE", c.sip.header("Expires"))),
        must("TS24229-5.1-129", "Contact", "Contact has the address or name that was registered")
            .test(|c| contact_is_not_gruu(c).and_then(|()| contact_has_registered_host(c))),
        must("TS24229-5.1-130", "Contact", "Contact has the protected server port that was registered")
            .when(aka)
            .test(contact_has_server_port),
        must("TS24229-5.1-131 TS24229-5.1-132", "Contact", "Contact has the unprotected port that was registered")
            .when(digest)
            .test(contact_has_server_port),
    ]
}

/// Those of P-Associated-URI, or without that header the profile's and the one in the REGISTER.
fn registered_identities<'a>(case: &Case<'a>) -> Judged<'a, Vec<&'a str>> {
    let Exchange { request, response } = case.registration()?;
    let associated: Vec<_> = response.sip.addresses("P-Associated-URI").map(|address| address.uri.text).collect();
    let assumed = case.profile.public_ids.iter().map(String::as_str).chain(request.sip.to().map(|to| to.uri.text));
    Ok(if associated.is_empty() { assumed.collect() } else { associated })
}

/// TS24229-5.1-398 reports a missing Route, so the rules about its first value do not.
fn preloaded_route<'a>(case: &Case<'a>) -> Judged<'a, Uri<'a>> {
    known(uri(case.sip, "Route"), "there is no Route")
}

pub fn contact_has_server_port<'a>(case: &Case<'a>) -> Judged<'a> {
    contact_is_not_gruu(case).and_then(|()| contact_port_is(case, server_port(case)?))
}

fn contact_as_registered<'a>(case: &Case<'a>) -> Judged<'a> {
    contact_has_server_port(case).and_then(|()| contact_has_registered_host(case))
}

fn via_as_registered<'a>(case: &Case<'a>) -> Judged<'a> {
    let via = top_via(case.sip)?;
    let registered =
        case.registration()?.request.sip.top_via().filter(|registered| sip::same_host(registered.host, via.host));
    if registered.is_some_and(|registered| registered.port == via.port) && security::agreement(case).is_err() {
        return Ok(());
    }
    is_own_host(case, via.host).and_then(|()| via_port_is(case, server_port(case)?))
}

fn first_route_port<'a>(case: &Case<'a>) -> Judged<'a> {
    let route = preloaded_route(case)?;
    port_is(pcscf_port(case)?, route.port, route.host_port)
}
