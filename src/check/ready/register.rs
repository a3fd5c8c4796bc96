//! Tables E1, E2 and F: the two REGISTERs.

use crate::check::case::{Case, aka, digest, not_initial};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security::{self, agreement, has_spis_and_ports, is_among, is_known_esp, some_offer};
use crate::check::sets::Table;
use crate::journal::Outcome;
use crate::sip::{self, DEFAULT_PORT, Message};

fn register(sip: &Message) -> bool {
    sip.is("REGISTER")
}

pub fn both() -> Vec<Rule> {
    vec![
        must("RFC3261-7.3-3", "Authorization", "Several credentials are not joined in one header line").alone(
            Message::is_request,
            |m| {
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
        should("RFC3327-5.1-1", "Supported", "Supported is present").test(|c| present(c.sip, "Supported")),
        should("RFC3327-5.1-2", "Supported", "Supported lists `path`")
            .test(|c| holds(c.sip.lists("Supported", "path"))),
        must("TS24229-5.1-31", "From", "From is the public identity being registered")
            .test(|c| one_of(&c.profile.registrable_ids(), uri(c.sip, "From"))),
        must("TS24229-5.1-32", "To", "To is the public identity being registered").test(|c| {
            one_of(&c.profile.registrable_ids(), uri(c.sip, "To"))?;
            let from = uri(c.sip, "From").filter(|from| one_of(&c.profile.registrable_ids(), Some(*from)).is_ok());
            from.map_or(Ok(()), |from| one_of(&[from.text], uri(c.sip, "To")))
        }),
        must("TS24229-5.1-33", "Contact", "Contact is a SIP URI with the UE's address or name").test(contact_is_own),
        must("TS24229-5.1-37", "Via", "Via has the UE's address or name, and the port for the response").test(|c| {
            let via = needed(c.sip.top_via())?;
            is_own_host(c, via.host)?;
            expect(via.port.is_some(), "a port", Some(via.sent_by))
        }),
        must("TS24229-5.1-40", "Contact", "The expiry asked for is 600000").test(|c| {
            let contact = own_contact(c.sip)?;
            expect(
                c.sip.expires_of(&contact) == Some(EXPIRY),
                EXPIRY,
                contact.params.get("expires").or(c.sip.header("Expires")),
            )
        }),
        must("TS24229-5.1-41", START_LINE, "The Request-URI is the home domain").test(names_home),
        must("TS24229-5.1-42", "Supported", "Supported lists `path`").test(|c| holds(c.sip.lists("Supported", "path"))),
        must("RFC3329-2.3-2", "Security-Client", "Security-Client is present")
            .when(aka)
            .test(|c| security::demanded(c).and_then(|()| present(c.sip, "Security-Client"))),
        must("RFC3329-2.3-4", "Require", "Require and Proxy-Require both list `sec-agree`")
            .when(aka)
            .test(security::requires_sec_agree),
        must("TS24229-5.1-74", "Contact", "The Contact of a protected REGISTER has the UE's protected server port")
            .when(aka)
            .when(not_initial)
            .test(|c| contact_port_is(c, agreement(c)?.ue.port_s)),
        must("TS24229-5.1-75", "Via", "The Via of a protected REGISTER over UDP has the UE's protected server port")
            .when(aka)
            .when(not_initial)
            .test(|c| {
                if c.is_udp() { via_port_is(c, agreement(c)?.ue.port_s) } else { unknown("the request came over TCP") }
            }),
        must("TS24229-5.1-98", "Contact", "Contact has the unprotected port on which the UE listens")
            .when(digest)
            .test(|c| {
                let uri = own_contact(c.sip)?.uri;
                listens_on(c, uri.port, uri.host_port, c.sip.top_via().map(|via| via.port))
            }),
        must("TS24229-5.1-99", "Via", "Via has the unprotected port on which the UE listens").when(digest).test(|c| {
            let via = needed(c.sip.top_via())?;
            listens_on(c, via.port, via.sent_by, own_contact(c.sip).ok().map(|contact| contact.uri.port))
        }),
    ]
}

pub fn first() -> Vec<Rule> {
    let credentials: [(&str, &str, &str, Test); 5] = [
        ("69", "93", "The `username` of Authorization is the private identity", username_is_private_id),
        ("70", "94", "The `realm` of Authorization is the home domain", realm_is_home),
        ("71", "95", "The `uri` of Authorization is the home domain's SIP URI", digest_uri_is_home),
        ("72", "96", "The `nonce` of the first Authorization is empty", |c| exactly("", c.credential("nonce"))),
        ("73", "97", "The `response` of the first Authorization is empty", |c| exactly("", c.credential("response"))),
    ];
    let mut rows = vec![
        should("RFC3455-6.4-2", "P-Access-Network-Info", "A first, unprotected request has no P-Access-Network-Info")
            .test(|c| absent(c.sip, "P-Access-Network-Info")),
    ];
    for (for_aka, for_digest, text, test) in credentials {
        rows.push(must(format!("TS24229-5.1-{for_aka}"), "Authorization", text).when(aka).test(test));
        rows.push(must(format!("TS24229-5.1-{for_digest}"), "Authorization", text).when(digest).test(test));
    }
    rows.extend([
        must(
            "TS24229-5.1-76",
            "Security-Client",
            "Security-Client offers ipsec-3gpp with esp, trans, the algorithms of TS 33.203, both SPIs and both ports",
        )
        .when(aka)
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
        .when(aka)
        .test(|c| some_offer(c, |offer| offer.param("alg").is_some() && has_spis_and_ports(offer))),
        must("TS24229-5.1-9", "Require", "With Digest there are no security agreement headers or tags")
            .when(digest)
            .test(security::no_sec_agree),
        must("TS24229-5.1-100", "To", "The configured public identity, private identity and domain are the ones used")
            .when(digest)
            .test(|c| {
                one_of(&c.profile.registrable_ids(), uri(c.sip, "To"))?;
                username_is_private_id(c).and_then(|()| names_home(c))
            }),
    ]);
    rows
}

pub fn second() -> Vec<Rule> {
    let mut rows = vec![
        should("RFC3261-8.1-11 RFC3261-10.2-6", "Call-ID", "Call-ID is that of the earlier REGISTERs")
            .test(|c| same_call_id(c, c.previous_register()?)),
        should(
            "RFC3261-8.1-62",
            "CSeq",
            "Call-ID, To and From are those of the refused request, and CSeq is one higher",
        )
        .test(|c| {
            let refused = c.challenged()?.request.sip;
            same_call_id(c, refused)?;
            same_party(c, "To", refused)?;
            same_party(c, "From", refused).and_then(|()| cseq_is_next(c, refused))
        }),
        must("RFC3261-10.2-7", "CSeq", "With the same Call-ID, CSeq rises by exactly one").test(|c| {
            let previous = c.earlier().find(|past| past.sip.is("REGISTER") && past.sip.call_id() == c.sip.call_id());
            cseq_is_next(c, known(previous, "no earlier REGISTER had this Call-ID")?.sip)
        }),
        should("RFC3261-21.4-1", "Authorization", "A refused request is not sent again unchanged").test(|c| {
            let (before, now) = (c.challenged()?.request.sip.auth("Authorization"), c.sip.auth("Authorization"));
            holds(before.zip(now).map_or(now.is_some(), |(before, now)| !before.params.same_as(&now.params)))
        }),
    ];
    rows.extend(second_with_aka().into_iter().map(|row| row.when(aka)));
    rows.extend(second_with_digest().into_iter().map(|row| row.when(digest)));
    rows
}

fn second_with_aka() -> Vec<Rule> {
    vec![
        must(
            "protected-ports",
            PACKET,
            "The request goes from the UE's protected client port to the P-CSCF's protected server port",
        )
        .also(Table::AfterAgreement)
        .test(security::uses_protected_ports),
        must(
            "TS24229-5.1-221 TS24229-5.1-223 TS24229-5.1-225 TS33203-7.4-18 RFC3329-5-1",
            PACKET,
            "The answer to the challenge comes over the temporary security association",
        )
        .test(security::uses_association),
        must(
            "TS24229-5.1-222",
            PACKET,
            "The association uses the P-CSCF's most preferred algorithms that the UE has, keyed from IK and CK",
        )
        .test(security::uses_agreed_keys),
        must("TS24229-5.1-226", "Authorization", "Authorization is present, and the rules for any REGISTER still hold")
            .test(|c| present(c.sip, "Authorization").and_then(|()| still_holds(c))),
        must("TS24229-5.1-227", "Authorization", "`realm` is that of the 401").test(|c| repeats_challenge(c, "realm")),
        must("TS24229-5.1-228", "Authorization", "`username` is the private identity").test(username_is_private_id),
        must("TS24229-5.1-229", "Authorization", "`response` is the digest whose password is the bytes of RES")
            .test(response_is_right),
        must("TS24229-5.1-230", "Authorization", "`uri` is the home domain's SIP URI").test(digest_uri_is_home),
        must("TS24229-5.1-231", "Authorization", "`algorithm` is that of the 401").test(|c| {
            equal(known(c.challenge("algorithm")?, "the 401 named no algorithm")?, c.credential("algorithm"))
        }),
        must("TS24229-5.1-232", "Authorization", "`nonce` is that of the 401").test(|c| repeats_challenge(c, "nonce")),
        must("TS24229-5.1-233", "Security-Client", "Security-Client is that of the challenged REGISTER")
            .test(security::client_is_repeated),
        must("TS24229-5.1-234", "Security-Verify", "Security-Verify repeats the 401's Security-Server")
            .test(security::verify_repeats_server),
        must("TS33203-7.2-9", "Security-Verify", "The algorithms, SPIs and ports of both sides are repeated unchanged")
            .test(|c| security::client_is_repeated(c).and_then(|()| security::verify_repeats_server(c))),
        must("TS24229-5.1-235", "Call-ID", "Call-ID is the 401's")
            .test(|c| same_call_id(c, c.challenged()?.response.sip)),
    ]
}

fn second_with_digest() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-256", "Authorization", "Authorization is present").test(|c| present(c.sip, "Authorization")),
        must(
            "TS24229-5.1-257",
            "Authorization",
            "The credentials are complete and right, and the rules for any REGISTER still hold",
        )
        .test(|c| {
            [username_is_private_id, realm_is_home, digest_uri_is_home].iter().try_for_each(|test| test(c))?;
            repeats_challenge(c, "nonce")?;
            if c.challenge("qop")?.is_some() {
                ["cnonce", "qop", "nc"].iter().try_for_each(|name| sent_with_qop(c, name))?;
            }
            response_is_right(c).and_then(|()| still_holds(c))
        }),
        must("TS24229-5.1-258", "Call-ID", "Call-ID is the 401's")
            .test(|c| same_call_id(c, c.challenged()?.response.sip)),
        must("TS24229-5.1-259", "Require", "With Digest there are no security agreement headers or tags")
            .test(security::no_sec_agree),
        must("RFC3261-22.4-20", "Authorization", "`uri` is in double quotes").test(|c| {
            let uri = needed(c.sip.auth("Authorization").and_then(|auth| auth.params.find("uri")))?;
            none((!uri.is_quoted()).then_some(uri.text))
        }),
        must("RFC3261-22.4-23", "Authorization", "`qop` is sent when the challenge had one")
            .test(|c| sent_with_qop(c, "qop")),
        must("RFC2617-3-4", "Authorization", "`qop` is one of those offered").test(|c| {
            let (offered, chosen) = (c.challenge("qop")?, c.credential("qop"));
            let among =
                |chosen: &str| sip::list(offered.unwrap_or_default()).any(|qop| qop.eq_ignore_ascii_case(chosen));
            expect(chosen.is_none_or(among), offered.unwrap_or("no qop"), chosen)
        }),
        should("RFC2617-3-5", "Authorization", "`qop` is used when it is offered")
            .rated(Outcome::Fail)
            .test(|c| sent_with_qop(c, "qop")),
        must("RFC2617-3-6", "Authorization", "`cnonce` is present when qop was offered")
            .test(|c| sent_with_qop(c, "cnonce")),
        must("RFC2617-3-7", "Authorization", "`cnonce` is absent when qop was not offered")
            .test(|c| only_with_qop(c, "cnonce")),
        must("RFC2617-3-8", "Authorization", "`nc` is present when qop was offered").test(|c| sent_with_qop(c, "nc")),
        must("RFC2617-3-9", "Authorization", "`nc` is absent when qop was not offered")
            .test(|c| only_with_qop(c, "nc")),
    ]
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

fn sent_with_qop<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    known(case.challenge("qop")?, "the challenge offered no qop")?;
    expect(case.credential(name).is_some(), format_args!("`{name}`"), None)
}

fn only_with_qop<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    if case.challenge("qop")?.is_some() { unknown("the challenge offered qop") } else { none(case.credential(name)) }
}

/// The tester reports the TS 24.229 rows of table E1 under one id in the second REGISTER.
fn still_holds<'a>(case: &Case<'a>) -> Judged<'a> {
    let findings = crate::check::table(Table::EveryRegister)
        .filter(|rule| rule.id.starts_with("TS24229"))
        .filter_map(|rule| rule.judge(case));
    let broken: Vec<_> = findings.filter(crate::check::is_breach).map(|finding| finding.rule).collect();
    none((!broken.is_empty()).then(|| format!("a breach of {}", broken.join(", "))))
}
