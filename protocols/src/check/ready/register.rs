//! REGISTER. Where a row has three ids, they are for a registration, a refresh and a deregistration.

use super::messages::top_via;
use crate::check::case::{Case, Stage, aka, digest};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security::{self, agreement, has_spis_and_ports, is_among, is_known_esp, some_offer};
use crate::sip::{self, DEFAULT_PORT, Message, NameAddr};

fn register(sip: &Message) -> bool {
    sip.is("REGISTER")
}

/// What RFC 3261 and RFC 3327 ask.
pub fn form() -> Vec<Rule> {
    vec![
        must("RFC3261-7.3-3", "Authorization", "Several credentials are not joined in one header line").alone(
            Message::is_request,
            |m| {
                known(m.header("Authorization"), "there is no Authorization")?;
                let mut params = m.rows("Authorization").flat_map(|row| sip::Auth::parse(row.value).params.iter());
                none(params.find(|param| param.name.contains([' ', '\t'])).map(|param| param.text))
            },
        ),
        must("RFC3261-10.2-4", START_LINE, "The Request-URI of REGISTER has no user part")
            .alone(register, |m| none(m.request_uri().map(|uri| uri.text).filter(|uri| uri.contains('@')))),
        must("RFC3261-10.2-5", "To", "To of REGISTER is a sip or sips URI")
            .alone(register, |m| holds(needed(m.to())?.uri.is_sip())),
        should("RFC3261-10.2-9", "Contact", "Contact has no `action` parameter").alone(register, |m| {
            none(m.contacts().find_map(|contact| contact.params.find("action")).map(|param| param.text))
        }),
        should("RFC3327-5.1-1", "Supported", "Supported lists `path`").test(|c| {
            known(c.sip.header("Supported"), "there is no Supported")?;
            lists_all(c.sip, "Supported", &["path"])
        }),
        should("RFC3327-5.1-2", "Supported", "Supported is present").test(|c| present(c.sip, "Supported")),
        should("RFC3261-8.1-11 RFC3261-10.2-6 RFC3261-10.2-15", "Call-ID", "Call-ID is that of the earlier REGISTERs")
            .test(|c| same_call_id(c, c.previous_register()?)),
        must("RFC3261-10.2-7", "CSeq", "With the same Call-ID, CSeq rises by exactly one").test(|c| {
            let previous = c.earlier().find(|past| past.sip.is("REGISTER") && past.sip.call_id() == c.sip.call_id());
            cseq_is_next(c, known(previous, "no earlier REGISTER had this Call-ID")?.sip)
        }),
        must("RFC3261-10.2-13", "Contact", "`Contact: *` comes with `Expires: 0`").test(|c| {
            known(c.sip.contacts().find(NameAddr::is_star), "Contact is not `*`")?;
            expect(c.sip.expires() == Some(0), "Expires: 0", c.sip.header("Expires"))
        }),
        should("RFC3261-10.2-16", PACKET, "A refresh goes to the address that the registration went to").test(|c| {
            let address = c.registration()?.request.record.flow.dst.ip();
            expect(c.flow.dst.ip() == address, format_args!("a packet to {}", sip::host_text(address)), None)
        }),
    ]
}

/// Who registers, from where and for how long (TS 24.229 clauses 5.1.1.2, 5.1.1.4 and 5.1.1.6).
pub fn binding() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-31 TS24229-5.1-155 TS24229-5.1-296", "From", "From is the public identity being registered")
            .test(|c| one_of(&c.profile.registrable_ids(), uri(c.sip, "From"))),
        must("TS24229-5.1-32 TS24229-5.1-156 TS24229-5.1-297", "To", "To is the public identity being registered")
            .test(|c| {
                one_of(&c.profile.registrable_ids(), uri(c.sip, "To"))?;
                let from = uri(c.sip, "From").filter(|from| one_of(&c.profile.registrable_ids(), Some(*from)).is_ok());
                from.map_or(Ok(()), |from| one_of(&[from.text], uri(c.sip, "To")))
            }),
        must(
            "TS24229-5.1-33 TS24229-5.1-157 TS24229-5.1-298",
            "Contact",
            "Contact is a SIP URI with the UE's address or name",
        )
        .test(|c| names_a_binding(c).and_then(|()| contact_is_own(c))),
        must("TS24229-5.1-37", "Via", "Via has the UE's address or name, and over UDP the port for the response").test(
            |c| {
                let via = top_via(c.sip)?;
                is_own_host(c, via.host)?;
                expect(via.port.is_some() || !c.is_udp(), "a port", Some(via.sent_by))
            },
        ),
        must("TS24229-5.1-160 TS24229-5.1-300", "Via", "Via has the UE's address or name")
            .test(|c| is_own_host(c, top_via(c.sip)?.host)),
        must(
            "TS24229-5.1-40 TS24229-5.1-161",
            "Contact",
            "The expiry asked for is 600000, or the Min-Expires of a 423",
        )
        // The check of a REGISTER that answers a challenge also serves a challenged deregistration.
        .when(|c| !(c.sip.is_deregistration() && c.follows_challenge() && c.registration().is_ok()))
        .test(|c| {
            let contact = own_contact(c.sip)?;
            let written = contact.params.get("expires").or(c.sip.header("Expires"));
            asks_usual_expiry(c, "REGISTER", written)
        }),
        must("TS24229-5.1-301", "Contact", "A deregistration asks for an expiry of 0").test(|c| {
            let ends = c.sip.contacts().any(|contact| c.sip.expires_of(&contact) == Some(0));
            expect(ends, "an expiry of 0", None)
        }),
        must("TS24229-5.1-41 TS24229-5.1-162 TS24229-5.1-302", START_LINE, "The Request-URI is the home domain")
            .test(names_home),
        must("TS24229-5.1-42 TS24229-5.1-163", "Supported", "Supported lists `path`")
            .test(|c| lists_all(c.sip, "Supported", &["path"])),
        must(
            "TS24229-5.1-74 TS24229-5.1-188 TS24229-5.1-318",
            "Contact",
            "The Contact of a protected REGISTER has the UE's protected server port",
        )
        .when(aka)
        .test(|c| names_a_binding(c).and_then(|()| contact_port_is(c, protected_server_port(c)?))),
        must(
            "TS24229-5.1-75 TS24229-5.1-189 TS24229-5.1-319",
            "Via",
            "The Via of a protected REGISTER over UDP has the UE's protected server port",
        )
        .when(aka)
        .test(|c| {
            known(c.is_udp().then_some(()), "the request came over TCP")?;
            top_via(c.sip).and_then(|_| via_port_is(c, protected_server_port(c)?))
        }),
        must("TS24229-5.1-98 TS24229-5.1-198", "Contact", "Contact has the unprotected port on which the UE listens")
            .when(digest)
            .test(|c| {
                let uri = own_contact(c.sip)?.uri;
                listens_on(c, uri.port, uri.host_port, c.sip.top_via().map(|via| via.port))
            }),
        must("TS24229-5.1-328", "Contact", "Contact has the unprotected port that was registered")
            .when(digest)
            .test(|c| names_a_binding(c).and_then(|()| contact_port_is(c, server_port(c)?))),
        must(
            "TS24229-5.1-99 TS24229-5.1-199 TS24229-5.1-329",
            "Via",
            "Via has the unprotected port on which the UE listens",
        )
        .when(digest)
        .test(|c| {
            let via = top_via(c.sip)?;
            let bound = own_contact(c.sip).ok().filter(|contact| !contact.is_star()).map(|contact| contact.uri);
            listens_on(c, via.port, via.sent_by, bound.or(registered_contact(c).ok()).map(|uri| uri.port))
        }),
        must("TS24229-5.1-100", "To", "The configured public identity, private identity and domain are the ones used")
            .when(digest)
            .test(|c| {
                one_of(&c.profile.registrable_ids(), uri(c.sip, "To"))?;
                names_home(c)?;
                known(c.credential("username"), "the REGISTER names no private identity")?;
                username_is_private_id(c)
            }),
    ]
}

/// The Authorization of a REGISTER that answers no challenge.
pub fn credentials() -> Vec<Rule> {
    // The numbers of the ids under AKA, and under Digest.
    let rows: [(&str, &str, &str, Test); 8] = [
        ("69 183 313", "93 193 323", "The `username` of Authorization is the private identity", username_is_private_id),
        ("70", "94 194 324", "The `realm` of Authorization is the home domain", realm_is_home),
        ("71 185 315", "95 195 325", "The `uri` of Authorization is the home domain's SIP URI", digest_uri_is_home),
        ("72", "96 196 326", "Before a challenge, the `nonce` of Authorization is empty", |c| is_empty(c, "nonce")),
        ("73", "97 197 327", "Before a challenge, the `response` of Authorization is empty", |c| {
            is_empty(c, "response")
        }),
        ("184 314", "", "The `realm` of Authorization is that of the last 401", |c| repeats_challenge(c, "realm")),
        ("186 316", "", "The `nonce` of Authorization is that of the last 401", |c| repeats_challenge(c, "nonce")),
        ("187 317", "", "The `response` of Authorization is the last one calculated", repeats_last_response),
    ];
    let row = |numbers: &str, text, test| {
        let ids: Vec<_> = numbers.split(' ').map(|number| format!("TS24229-5.1-{number}")).collect();
        must(ids.join(" "), "Authorization", text).test(test)
    };
    let mut rules = Vec::new();
    for (for_aka, for_digest, text, test) in rows {
        rules.push(row(for_aka, text, test).when(aka));
        rules.extend((!for_digest.is_empty()).then(|| row(for_digest, text, test).when(digest)));
    }
    rules
}

/// Security agreement, and the SA that the request comes on.
pub fn security() -> Vec<Rule> {
    let with_aka = [
        must("RFC3329-2.3-2", "Security-Client", "Security-Client is present")
            .test(|c| security::demanded(c).and_then(|()| present(c.sip, "Security-Client"))),
        must("RFC3329-2.3-4", "Require", "Require and Proxy-Require both list `sec-agree`")
            .test(security::requires_sec_agree),
        must(
            "TS24229-5.1-76",
            "Security-Client",
            "Security-Client offers ipsec-3gpp with esp, trans, the algorithms of TS 33.203, both SPIs and both ports",
        )
        .test(|c| {
            some_offer(c, |o| {
                is_among(o, "alg", &["hmac-sha-1-96", "hmac-md5-96"]) && is_known_esp(o) && has_spis_and_ports(o)
            })
        }),
        must(
            "TS33203-7.2-1",
            "Security-Client",
            "Security-Client has what starts security set-up: a mechanism, `alg`, both SPIs and both ports",
        )
        .test(|c| some_offer(c, |offer| offer.param("alg").is_some() && has_spis_and_ports(offer))),
        must("TS24229-5.1-320", "Security-Client", "A deregistration offers new SPIs and a new client port")
            .test(security::client_is_fresh),
        must(
            "TS24229-5.1-191 TS24229-5.1-322",
            "Security-Verify",
            "Security-Verify repeats the last 401's Security-Server",
        )
        .test(security::verify_repeats_server),
        must(
            "TS24229-5.1-153 TS24229-5.1-290 TS33203-7.4-3 TS33203-7.4-12 TS33203-7.4-14",
            PACKET,
            "The REGISTER of a registered UE comes over the SA of its registration",
        )
        .test(security::uses_association),
        should("TS33203-7.3-8", PACKET, "A new authentication starts over the SA of the last one")
            .test(security::uses_association),
    ];
    let others = [
        must("TS24229-5.1-9 TS24229-5.1-259", "Require", "With Digest there are no security agreement headers or tags")
            .when(digest)
            .test(security::no_sec_agree),
        should("RFC3455-6.4-2", "P-Access-Network-Info", "A first, unprotected request has no P-Access-Network-Info")
            .test(|c| match protected_server_port(c) {
                Ok(_) => unknown("the request is protected"),
                Err(_) => absent(c.sip, "P-Access-Network-Info"),
            }),
    ];
    with_aka.map(|row| row.when(aka)).into_iter().chain(others).collect()
}

fn names_a_binding<'a>(case: &Case<'a>) -> Judged<'a> {
    // The check of a REGISTER that answers a challenge also serves a challenged deregistration.
    let ends = case.stage == Stage::Ending || (case.sip.is_deregistration() && case.follows_challenge());
    let is_wildcard = ends && case.sip.contacts().any(|contact| contact.is_star());
    if is_wildcard { unknown("Contact is `*`") } else { Ok(()) }
}

/// A REGISTER that starts a registration is protected only if it came to our protected port.
fn protected_server_port<'a>(case: &Case<'a>) -> Judged<'a, u16> {
    let agreed = agreement(case);
    if case.stage == Stage::Initial && !agreed.as_ref().is_ok_and(|agreed| agreed.pcscf.port_s == case.flow.dst.port())
    {
        return known(None, "the request is not protected");
    }
    Ok(agreed?.ue.port_s)
}

/// A `nextnonce` is the network's leave to answer without being challenged (TS 24.229 clause 5.1.1.5.4).
fn is_empty<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    let info = case.registration().ok().and_then(|exchange| exchange.response.sip.header("Authentication-Info"));
    let nonce = case.credential("nonce").filter(|nonce| !nonce.is_empty());
    if info.zip(nonce).is_some_and(|(info, nonce)| info.contains(nonce)) {
        return unknown("the UE uses the `nextnonce` that it was given");
    }
    exactly("", case.credential(name))
}

/// The UE may repeat its answer, or calculate it again with the next `nc`.
fn repeats_last_response<'a>(case: &Case<'a>) -> Judged<'a> {
    let last = case.previous_register()?.auth("Authorization").and_then(|auth| auth.get("response"));
    let last = known(last.filter(|last| !last.is_empty()), "the previous REGISTER had no `response`")?;
    response_is_right(case).or_else(|_| equal(last, case.credential("response")))
}

/// Nothing tells us where the phone listens, but it has two more chances to say so: the packet's
/// source port, and the port of the other header.
fn listens_on<'a>(case: &Case<'a>, port: Option<u16>, written: &'a str, other: Option<Option<u16>>) -> Judged<'a> {
    let (port, source) = (port.unwrap_or(DEFAULT_PORT), case.flow.src.port());
    if port == source || other.is_some_and(|other| other.unwrap_or(DEFAULT_PORT) == port) {
        Ok(())
    } else if case.is_udp() {
        port_is(source, Some(port), written)
    } else {
        unknown("a TCP connection does not show where its client listens")
    }
}
