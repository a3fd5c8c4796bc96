//! A.1.1, the REGISTER, under each of its conditions; and C.30's deregistration.

use crate::check::case::{Case, Stage, aka, digest, ending, giba, initial, not_ending, not_initial};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security::{self, agreement, is_among, some_offer};
use crate::ims::sec_agree::{self, Offer};
use crate::sip::NameAddr;

const MMTEL: &str = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";

/// A2: over SAs.
fn protected(case: &Case) -> bool {
    aka(case) && not_initial(case)
}

/// A re-registration that the UE starts, as against the answer to a challenge.
fn refreshes(case: &Case) -> bool {
    case.stage == Stage::Subsequent && !case.follows_challenge() && case.registration().is_ok()
}

/// With Digest, a refresh may start as a first REGISTER does (TS 24.229 clause 5.1.1.4.3).
fn starts_anew(case: &Case) -> bool {
    initial(case) || (digest(case) && refreshes(case) && case.credential("nonce").is_none_or(str::is_empty))
}

/// A1, and A14 if the phone chose to send credentials.
fn has_empty_credentials(case: &Case) -> bool {
    starts_anew(case) && (aka(case) || (digest(case) && case.sip.header("Authorization").is_some()))
}

/// A2 and A15. C.30 does not check the credentials of a deregistration.
fn answers_challenge(case: &Case) -> bool {
    case.stage == Stage::Subsequent && !giba(case) && !starts_anew(case)
}

/// With AKA, a refresh may carry the last nonce and response and no more (TS 24.229 clause 5.1.1.4.2).
fn repeats_last_answer(case: &Case) -> bool {
    let last = case.previous_register().ok().and_then(|sip| sip.auth("Authorization")?.get("response"));
    aka(case)
        && refreshes(case)
        && last.is_some_and(|last| !last.is_empty() && Some(last) == case.credential("response"))
}

/// For a parameter that such a refresh need not have.
fn is_owed<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    let is_excused = repeats_last_answer(case) && (name == "nc" || case.credential(name).is_none());
    if is_excused { unknown("the UE refreshes with its last response (TS 24.229, 5.1.1.4.2)") } else { Ok(()) }
}

/// A17: a re-registration or a deregistration that the phone starts.
fn renews(case: &Case) -> bool {
    ending(case) || (not_initial(case) && case.registration().is_ok())
}

fn has_address(case: &Case) -> bool {
    !(ending(case) && case.sip.contact().is_some_and(|contact| contact.is_star()))
}

pub fn register() -> Vec<Rule> {
    [addressing(), contact(), options(), agreement_headers(), credentials(), access()].concat()
}

fn addressing() -> Vec<Rule> {
    vec![
        must("A.1.1-request-line", START_LINE, "The Request-URI is the home domain's SIP URI, and the version SIP/2.0")
            .test(|c| names_home(c).and_then(|()| equal("SIP/2.0", Some(c.sip.version())))),
        must("A.1.1-route", "Route", "Route is not present").when(|c| !renews(c)).test(|c| absent(c.sip, "Route")),
        must("A.1.1-route-renewal", "Route", "A re-registration or deregistration has no Route but the P-CSCF (A17)")
            .when(renews)
            .recalled()
            .test(|c| {
                none(c.sip.values("Route").nth(1))
                    .and_then(|()| uri(c.sip, "Route").map_or(Ok(()), |route| is_pcscf_host(c, route.host)))
            }),
        must("A.1.1-via-protocol", "Via", "Via names the transport in use").test(via_names_transport),
        must("A.1.1-via-sent-by", "Via", "Via has the UE's address or name")
            .test(|c| is_own_host(c, needed(c.sip.top_via())?.host)),
        must("A.1.1-via-port", "Via", "Over UDP, Via has the UE's protected server port (A2)")
            .when(|c| protected(c) && c.is_udp())
            .test(|c| via_port_is(c, agreement(c)?.ue.port_s)),
        must("A.1.1-via-branch", "Via", "The branch starts with z9hG4bK").test(|c| branches_have_cookie(c.sip)),
        must("A.1.1-via-rport", "Via", "Over UDP, Via has `rport` (A1, A3)")
            .when(|c| c.is_udp() && (giba(c) || (aka(c) && initial(c))))
            .test(|c| holds(needed(c.sip.top_via())?.params.has("rport"))),
        must("A.1.1-from", "From", "From is the public identity to register")
            .test(|c| one_of(&identities(c)?, uri(c.sip, "From"))),
        must("A.1.1-from-tag", "From", "From has a tag").test(|c| from_has_tag(c.sip)),
        must("A.1.1-to", "To", "To is the public identity to register, the same as in From").test(|c| {
            one_of(&identities(c)?, uri(c.sip, "To"))?;
            uri(c.sip, "From").map_or(Ok(()), |from| one_of(&[from.text], uri(c.sip, "To")))
        }),
        must("A.1.1-to-tag", "To", "To has no tag").test(|c| none(c.sip.to_tag())),
        must("A.1.1-cseq", "CSeq", "CSeq has a number and the method REGISTER")
            .test(|c| exactly("REGISTER", c.sip.cseq().map(|cseq| cseq.method))),
        must("A.1.1-cseq-rises", "CSeq", "CSeq is above that of the previous REGISTER (A2, A15)")
            .when(|c| not_initial(c) && !giba(c))
            .test(|c| {
                let previous = known(cseq_number(c.previous_register()?), "the previous REGISTER had no valid CSeq")?;
                expect(cseq_number(c.sip) > Some(previous), format_args!("more than {previous}"), c.sip.header("CSeq"))
            }),
        must("A.1.1-call-id", "Call-ID", "Call-ID has a value").test(|c| has_value(c, "Call-ID")),
        must("A.1.1-session-id", "Session-ID", "Session-ID has a value (A8)")
            .if_declared("session_id", |ics| ics.session_id)
            .test(|c| has_value(c, "Session-ID")),
        must("A.1.1-max-forwards", "Max-Forwards", "Max-Forwards is not zero").test(forwards_not_zero),
        must("A.1.1-content-length", "Content-Length", "Content-Length is the size of the body").test(length_is_right),
    ]
}

fn contact() -> Vec<Rule> {
    let address = [
        must("A.1.1-contact", "Contact", "Contact is a SIP URI with the UE's address or name").test(contact_is_own),
        must("A.1.1-contact-unprotected", "Contact", "The first Contact has an unprotected port, or none (A1)")
            .when(|c| aka(c) && initial(c))
            .test(|c| {
                let uri = own_contact(c.sip)?.uri;
                // A soft client may offer as its protected port the one that it already sends from.
                let port = uri.port.filter(|&port| port != c.flow.src.port());
                let offers = sec_agree::offers(&sec_agree::mechanisms(c.sip, "Security-Client"));
                let is_protected = |offer: &Offer| [Some(offer.ends.port_c), Some(offer.ends.port_s)].contains(&port);
                none(offers.iter().any(is_protected).then_some(uri.host_port))
            }),
        must("A.1.1-contact-port", "Contact", "Contact has the UE's protected server port (A2)")
            .when(protected)
            .test(|c| contact_port_is(c, agreement(c)?.ue.port_s)),
        must(
            "A.1.1-contact-instance",
            "Contact",
            "Contact has the IMEI as +sip.instance, with no optional parameter (A5)",
        )
        .test(instance_is_imei),
    ];
    let features = [
        must("A.1.1-contact-sos", "Contact", "The Contact URI of an emergency registration has `sos` (A7)")
            .when(|c| c.profile.emergency)
            .test(|c| holds(own_contact(c.sip)?.uri.params.has("sos"))),
        must("A.1.1-contact-mmtel", "Contact", "+g.3gpp.icsi-ref lists the MMTel service (A4)")
            .if_declared("mmtel", |ics| ics.mmtel)
            .test(|c| {
                let services = own_contact(c.sip)?.params.get("+g.3gpp.icsi-ref");
                expect(
                    services.is_some_and(|all| all.split(',').any(|one| one.trim().eq_ignore_ascii_case(MMTEL))),
                    MMTEL,
                    services,
                )
            }),
        must("A.1.1-contact-smsip", "Contact", "Contact has +g.3gpp.smsip (A6, and not A7)")
            .when(|c| !c.profile.emergency)
            .if_declared("sms_over_ip", |ics| ics.sms_over_ip)
            .test(|c| has_feature(c, "+g.3gpp.smsip")),
        must("A.1.1-contact-video", "Contact", "Contact has `video` (A10)")
            .if_declared("video", |ics| ics.video)
            .test(|c| has_feature(c, "video")),
        must("A.1.1-contact-srvcc", "Contact", "Contact has +g.3gpp.cs2ps-srvcc (A11)")
            .if_declared("cs_to_ps_srvcc", |ics| ics.cs_to_ps_srvcc)
            .test(|c| has_feature(c, "+g.3gpp.cs2ps-srvcc")),
        must("A.1.1-contact-srvcc-alerting", "Contact", "Contact has +g.3gpp.cs2ps-srvcc-alerting (A12)")
            .if_declared("cs_to_ps_srvcc_alerting", |ics| ics.cs_to_ps_srvcc_alerting)
            .test(|c| has_feature(c, "+g.3gpp.cs2ps-srvcc-alerting")),
        must("A.1.1-contact-accesstype", "Contact", "Contact has +g.3gpp.accesstype=\"cellular2\" (A13)")
            .if_declared("access_type_tag", |ics| ics.access_type_tag)
            .test(|c| {
                let kind = own_contact(c.sip)?.params.get("+g.3gpp.accesstype");
                if c.profile.ics.wlan && kind.is_some_and(|kind| kind.starts_with("wlan")) {
                    Ok(())
                } else {
                    exactly("cellular2", kind)
                }
            }),
        must("A.1.1-contact-audio", "Contact", "Contact has `audio` (A28)")
            .if_declared("audio", |ics| ics.audio)
            .recalled()
            .test(|c| has_feature(c, "audio")),
        must(
            "A.1.1-expires",
            "Contact",
            "The expiry in Contact or Expires is 600000, or at least the Min-Expires of a 423",
        )
        .test(|c| each_expiry(c, |value| asks_usual_expiry(c, "REGISTER", Some(value)))),
    ];
    address.map(|row| row.when(has_address)).into_iter().chain(features.map(|row| row.when(not_ending))).collect()
}

fn options() -> Vec<Rule> {
    vec![
        must("A.1.1-supported-path", "Supported", "Supported lists `path`")
            .when(not_ending)
            .test(|c| holds(c.sip.lists("Supported", "path"))),
        must("A.1.1-supported-gruu", "Supported", "Supported lists `gruu` (A5)")
            .when(not_ending)
            .if_declared("gruu", |ics| ics.gruu)
            .test(|c| holds(c.sip.lists("Supported", "gruu"))),
        must("A.1.1-require", "Require", "Require and Proxy-Require list `sec-agree` (A1, A2)")
            .when(aka)
            .test(security::requires_sec_agree),
    ]
}

fn agreement_headers() -> Vec<Rule> {
    vec![
        must(
            "A.1.1-security-client",
            "Security-Client",
            "An offer has ipsec-3gpp, hmac-sha-1-96, esp, trans, a known cipher, both SPIs and both ports (A1, A2)",
        )
        .when(aka)
        .test(|c| {
            some_offer(c, |offer| {
                is_among(offer, "alg", &["hmac-sha-1-96"])
                    && security::is_known_esp(offer)
                    && security::has_spis_and_ports(offer)
            })
        }),
        should("shared-algorithms", "Security-Client", "The UE and the P-CSCF have a pair of ESP algorithms in common")
            .citing("TS 33.203 (7.2)")
            .when(|c| aka(c) && initial(c))
            .test(security::shares_algorithms),
        must(
            "A.1.1-security-client-kept",
            "Security-Client",
            "The answer to a challenge has the SPIs and ports of the SAs that it comes over (A2)",
        )
        .when(|c| protected(c) && c.follows_challenge())
        .test(security::client_keeps_its_ends),
        must(
            "A.1.1-no-security-client",
            "Security-Client",
            "Security-Client is not present, unless for media (A14, A15)",
        )
        .when(digest)
        .test(|c| security::no_mechanism(c, "Security-Client")),
        must("A.1.1-security-verify", "Security-Verify", "Security-Verify repeats Security-Server (A2)")
            .when(protected)
            .test(security::verify_repeats_server),
        must("A.1.1-no-security-verify", "Security-Verify", "Security-Verify is not present (A1, A3, A14, A15)")
            .when(|c| !protected(c))
            .test(|c| absent(c.sip, "Security-Verify")),
        must("A.1.1-association", PACKET, "The REGISTER comes over the SAs (A2)")
            .when(protected)
            .test(security::uses_association),
    ]
}

fn credentials() -> Vec<Rule> {
    let either = |c: &Case| has_empty_credentials(c) || answers_challenge(c);
    let answer = [
        must("A.1.1-auth-challenge", "Authorization", "`realm`, `nonce` and `opaque` are those of the 401 (A2, A15)")
            .test(|c| {
                ["realm", "nonce"].iter().try_for_each(|name| repeats_challenge(c, name))?;
                let has_opaque = c.challenge("opaque")?.is_some() && is_owed(c, "opaque").is_ok();
                if has_opaque { repeats_challenge(c, "opaque") } else { Ok(()) }
            }),
        must("A.1.1-auth-qop", "Authorization", "`qop` is `auth`, with a `cnonce` (A2, A15)").test(|c| {
            known(c.challenge("qop")?, "the 401 offered no qop")?;
            is_owed(c, "qop")?;
            // The annex's own 401 offers `auth` alone. Another network's may leave the choice to the UE.
            let offered = c.challenge("qop")?.unwrap_or_default().split(',').map(str::trim);
            let chosen = offered.into_iter().find(|qop| c.credential("qop") == Some(qop));
            credential_is(c, "qop", |seen| equal(chosen.unwrap_or("auth"), seen))?;
            credential_is(c, "cnonce", |seen| holds(seen.is_some()))
        }),
        must("A.1.1-auth-nc", "Authorization", "`nc` counts the REGISTERs with this nonce, from 1 (A2, A15)").test(
            |c| {
                known(c.challenge("qop")?, "the 401 offered no qop")?;
                is_owed(c, "nc")?;
                let nonces = c
                    .earlier()
                    .filter(|past| past.sip.is("REGISTER"))
                    .map(|past| past.sip.auth("Authorization").and_then(|auth| auth.get("nonce")));
                let count = 1 + nonces.filter(|nonce| *nonce == c.credential("nonce")).count();
                credential_is(c, "nc", |seen| equal(&format!("{count:08x}"), seen))
            },
        ),
        must("A.1.1-auth-response", "Authorization", "`response` is the right digest (A2, A15)")
            .test(|c| if repeats_last_answer(c) { Ok(()) } else { response_is_right(c) }),
        must(
            "A.1.1-auth-algorithm",
            "Authorization",
            "`algorithm` is AKAv1-MD5 (A2) or MD5 (A15), unless the challenge named another hash",
        )
        .test(|c| {
            is_owed(c, "algorithm")?;
            let challenge = c.challenged().ok().and_then(|it| it.response.sip.challenge_for(c.sip));
            let hash = challenge.and_then(crate::ims::digest::Challenge::parse).unwrap_or_default().hash();
            credential_is(c, "algorithm", |seen| equal(if aka(c) { "AKAv1-MD5" } else { hash.name() }, seen))
        }),
    ];
    let rows = [
        must(
            "A.1.1-auth-username",
            "Authorization",
            "Authorization is Digest, and its `username` the private identity",
        )
        .when(either)
        .test(|c| {
            equal("Digest", c.sip.auth("Authorization").map(|auth| auth.scheme))
                .and_then(|()| username_is_private_id(c))
        }),
        must("A.1.1-auth-uri", "Authorization", "`uri` is the home domain's SIP URI")
            .when(either)
            .test(digest_uri_is_home),
        must("A.1.1-auth-realm", "Authorization", "`realm` is the home domain (A1, A14)")
            .when(has_empty_credentials)
            .test(realm_is_home),
        must("A.1.1-auth-empty", "Authorization", "`nonce` and `response` are empty (A1, A14)")
            .when(has_empty_credentials)
            .test(|c| {
                ["nonce", "response"].iter().try_for_each(|name| credential_is(c, name, |seen| exactly("", seen)))
            }),
        must("A.1.1-no-auth", "Authorization", "With GIBA there is no Authorization (A3)")
            .when(|c| giba(c) && not_ending(c))
            .test(|c| absent(c.sip, "Authorization")),
    ];
    rows.into_iter().chain(answer.map(|row| row.when(answers_challenge))).collect()
}

fn access() -> Vec<Rule> {
    const PANI: &str = "P-Access-Network-Info";
    let judged = |c: &Case| (not_initial(c) && !giba(c)) || c.sip.header(PANI).is_some();
    vec![
        must(
            "A.1.1-access",
            PANI,
            "P-Access-Network-Info has the access technology and, for 3GPP access, the cell (A2)",
        )
        .when(protected)
        .test(|c| {
            let (kind, params) = access_network(c.sip)?;
            let has_cell = ["cgi-3gpp", "utran-cell-id-3gpp", "utran-sai-3gpp"].iter().any(|name| params.has(name));
            holds(!kind.is_empty() && (has_cell || !kind.to_ascii_uppercase().starts_with("3GPP-")))
        }),
        must(
            "A.1.1-access-dsl",
            PANI,
            "P-Access-Network-Info has a DSL access type and `dsl-location` (A15; A14 if present)",
        )
        .when(|c| digest(c) && !c.profile.ics.wlan)
        .when(judged)
        .test(|c| {
            access_network(c.sip).and_then(|(kind, params)| {
                holds(kind.to_ascii_uppercase().contains("DSL") && params.has("dsl-location"))
            })
        }),
        must(
            "A.1.1-access-wlan",
            PANI,
            "P-Access-Network-Info has an IEEE-802.11 access type and `i-wlan-node-id` (A16)",
        )
        .when(|c| c.profile.ics.wlan)
        .when(judged)
        .test(|c| {
            access_network(c.sip).and_then(|(kind, params)| {
                holds(kind.to_ascii_uppercase().starts_with("IEEE-802.11") && params.has("i-wlan-node-id"))
            })
        }),
    ]
}

pub fn deregister() -> Vec<Rule> {
    vec![
        must("C.30-1-expires", "Contact", "The expiry in Contact or Expires is 0")
            .test(|c| each_expiry(c, |value| expect(value.parse() == Ok(0_u32), 0, Some(value)))),
        must("C.30-1-binding", "Contact", "Contact is `*`, or names the binding that was registered").test(|c| {
            let bound = known(own_contact(c.registration()?.request.sip).ok(), "the registration had no Contact")?;
            // The table lets the phone leave out the default port.
            let port = |contact: &NameAddr| contact.uri.port.unwrap_or(crate::sip::DEFAULT_PORT);
            let instance = bound.params.get("+sip.instance");
            let names_it = |contact: NameAddr| {
                let same_host = crate::sip::same_host(contact.uri.host, bound.uri.host);
                let same_uri = same_host && contact.uri.user == bound.uri.user && port(&contact) == port(&bound);
                contact.is_star() || same_uri || (instance.is_some() && contact.params.get("+sip.instance") == instance)
            };
            expect(c.sip.contacts().any(names_it), bound.uri.text, c.sip.header("Contact"))
        }),
        must("C.30-1-wildcard", "Contact", "`Contact: *` stands alone, with `Expires: 0`")
            .when(|c| c.sip.contacts().any(|contact| contact.is_star()))
            .test(|c| {
                holds(c.sip.contacts().count() == 1 && c.sip.contacts().all(|star| star.params.text.is_empty()))?;
                expect(c.sip.expires() == Some(0), "Expires: 0", c.sip.header("Expires"))
            }),
    ]
}

/// What From and To may be.
fn identities<'a>(case: &Case<'a>) -> Judged<'a, Vec<String>> {
    let profile = case.profile;
    if not_initial(case) {
        return Ok(vec![known(case.previous_register()?.to(), "the previous REGISTER had no To")?.uri.text.into()]);
    }
    // The emergency identity is the ISIM's first, or else the default or the derived one (note 4).
    Ok(match profile.temporary_id() {
        Some(derived) if profile.emergency && case.standing(false).is_some() => {
            vec![profile.default_id().into(), derived]
        }
        None if profile.emergency => vec![profile.default_id().into()],
        _ => profile.registrable_ids(),
    })
}

/// A feature tag with no value is true (RFC 3840 section 9).
fn has_feature<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    let tag = needed(own_contact(case.sip)?.params.find(name))?;
    let is_true = |value: &str| ["", "TRUE", "!FALSE"].iter().any(|yes| value.trim().eq_ignore_ascii_case(yes));
    none((!tag.value().split(',').any(is_true)).then_some(tag.text))
}

fn has_value<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    holds(case.sip.header(name).is_some_and(|value| !value.is_empty()))
}

/// The `expires` of Contact and the Expires header each pass the test, and one of them is there.
fn each_expiry<'a>(case: &Case<'a>, test: impl Fn(&'a str) -> Judged<'a>) -> Judged<'a> {
    let of_contact = own_contact(case.sip).ok().and_then(|contact: NameAddr| contact.params.get("expires"));
    let given = || [of_contact, case.sip.header("Expires")].into_iter().flatten();
    none(given().next().is_none().then_some("no `expires` in Contact and no Expires header"))?;
    given().try_for_each(test)
}

/// `<urn:gsma:imei:TAC-SNR-0>`: the last digit is the spare one, and never the check digit (RFC 7254 section 4.2.3).
/// A UE that does not claim GRUUs needs no instance, but an IMEI that it gives has this form.
fn instance_is_imei<'a>(case: &Case<'a>) -> Judged<'a> {
    const START: &str = "<urn:gsma:imei:";
    let instance = own_contact(case.sip)?.params.get("+sip.instance");
    let mut urn = instance.unwrap_or_default().to_ascii_lowercase();
    if !case.profile.ics.gruu {
        known(urn.starts_with(START).then_some(()), "ics.gruu is false, and Contact has no IMEI")?;
        urn = format!("{}>", urn.split([';', '>']).next().unwrap_or_default());
    }
    let shape = urn.replace(|c: char| c.is_ascii_digit(), "0");
    expect(shape == format!("{START}00000000-000000-0>"), "<urn:gsma:imei:…> with 8, 6 and 1 digits", instance)?;
    expect(urn.ends_with("-0>"), "a spare digit of 0", instance)
        .did(format_args!("gave its IMEI as `{}`", instance.unwrap_or_default()))?;
    case.profile.imei_urn().map_or(Ok(()), |own| expect(urn == format!("<{own}>"), format_args!("<{own}>"), instance))
}
