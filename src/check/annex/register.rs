//! A.1.1, the REGISTER, under each of its conditions; and C.30's deregistration.

use crate::check::case::{Case, Stage, aka, digest, ending, giba, initial, not_ending, not_initial};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security::{self, agreement, is_among, some_offer};
use crate::ims::sec_agree::{self, Offer};
use crate::sip::NameAddr;

const MMTEL: &str = "urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";

/// A2: over security associations.
fn protected(case: &Case) -> bool {
    aka(case) && not_initial(case)
}

/// A1, and A14 if the phone chose to send credentials.
fn has_empty_credentials(case: &Case) -> bool {
    initial(case) && (aka(case) || (digest(case) && case.sip.header("Authorization").is_some()))
}

/// A2 and A15. C.30 does not check the credentials of a deregistration.
fn answers_challenge(case: &Case) -> bool {
    case.stage == Stage::Subsequent && !giba(case)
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
        must("A.1.1-call-id", "Call-ID", "Call-ID is present").test(|c| present(c.sip, "Call-ID")),
        must("A.1.1-session-id", "Session-ID", "Session-ID is present (A8)")
            .when(|c| c.profile.ics.session_id)
            .test(|c| present(c.sip, "Session-ID")),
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
        .when(|c| c.profile.ics.gruu)
        .test(instance_is_imei),
    ];
    let features = [
        must("A.1.1-contact-sos", "Contact", "The Contact URI of an emergency registration has `sos` (A7)")
            .when(|c| c.profile.emergency)
            .test(|c| holds(own_contact(c.sip)?.uri.params.has("sos"))),
        must("A.1.1-contact-mmtel", "Contact", "+g.3gpp.icsi-ref lists the MMTel service (A4)")
            .when(|c| c.profile.ics.mmtel)
            .test(|c| {
                let services = own_contact(c.sip)?.params.get("+g.3gpp.icsi-ref");
                expect(
                    services.is_some_and(|all| all.split(',').any(|one| one.trim().eq_ignore_ascii_case(MMTEL))),
                    MMTEL,
                    services,
                )
            }),
        must("A.1.1-contact-smsip", "Contact", "Contact has +g.3gpp.smsip (A6, and not A7)")
            .when(|c| c.profile.ics.sms_over_ip && !c.profile.emergency)
            .test(|c| has_feature(c, "+g.3gpp.smsip")),
        must("A.1.1-contact-video", "Contact", "Contact has `video` (A10)")
            .when(|c| c.profile.ics.video)
            .test(|c| has_feature(c, "video")),
        must("A.1.1-contact-srvcc", "Contact", "Contact has +g.3gpp.cs2ps-srvcc (A11)")
            .when(|c| c.profile.ics.cs_to_ps_srvcc)
            .test(|c| has_feature(c, "+g.3gpp.cs2ps-srvcc")),
        must("A.1.1-contact-srvcc-alerting", "Contact", "Contact has +g.3gpp.cs2ps-srvcc-alerting (A12)")
            .when(|c| c.profile.ics.cs_to_ps_srvcc_alerting)
            .test(|c| has_feature(c, "+g.3gpp.cs2ps-srvcc-alerting")),
        must("A.1.1-contact-accesstype", "Contact", "Contact has +g.3gpp.accesstype=\"cellular2\" (A13)")
            .when(|c| c.profile.ics.access_type_tag)
            .test(|c| {
                let kind = own_contact(c.sip)?.params.get("+g.3gpp.accesstype");
                if c.profile.ics.wlan && kind.is_some_and(|kind| kind.starts_with("wlan")) {
                    Ok(())
                } else {
                    exactly("cellular2", kind)
                }
            }),
        must("A.1.1-contact-audio", "Contact", "Contact has `audio` (A28)")
            .when(|c| c.profile.ics.audio)
            .recalled()
            .test(|c| has_feature(c, "audio")),
        must(
            "A.1.1-expires",
            "Contact",
            "The `expires` of Contact and the Expires header are 600000, and one is present",
        )
        .test(|c| expiry_is(c, EXPIRY)),
    ];
    address.map(|row| row.when(has_address)).into_iter().chain(features.map(|row| row.when(not_ending))).collect()
}

fn options() -> Vec<Rule> {
    vec![
        must("A.1.1-supported-path", "Supported", "Supported lists `path`")
            .when(not_ending)
            .test(|c| holds(c.sip.lists("Supported", "path"))),
        must("A.1.1-supported-gruu", "Supported", "Supported lists `gruu` (A5)")
            .when(|c| c.profile.ics.gruu && not_ending(c))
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
        must(
            "A.1.1-security-client-kept",
            "Security-Client",
            "The answer to a challenge has the SPIs and ports of the associations that it comes over (A2)",
        )
        .when(|c| protected(c) && c.follows_challenge())
        .test(security::client_keeps_its_ends),
        must("A.1.1-no-security-client", "Security-Client", "Security-Client is not present (A14, A15)")
            .when(digest)
            .test(|c| absent(c.sip, "Security-Client")),
        must("A.1.1-security-verify", "Security-Verify", "Security-Verify repeats Security-Server (A2)")
            .when(protected)
            .test(security::verify_repeats_server),
        must("A.1.1-no-security-verify", "Security-Verify", "Security-Verify is not present (A1, A3, A14, A15)")
            .when(|c| !protected(c))
            .test(|c| absent(c.sip, "Security-Verify")),
        must("A.1.1-association", PACKET, "The REGISTER comes over the security associations (A2)")
            .when(protected)
            .test(security::uses_association),
    ]
}

fn credentials() -> Vec<Rule> {
    let either = |c: &Case| has_empty_credentials(c) || answers_challenge(c);
    let answer = [
        must("A.1.1-auth-challenge", "Authorization", "`realm`, `nonce` and `opaque` are those of the 401 (A2, A15)")
            .test(|c| ["realm", "nonce", "opaque"].iter().try_for_each(|name| repeats_challenge(c, name))),
        must("A.1.1-auth-qop", "Authorization", "`qop` is `auth`, with a `cnonce` (A2, A15)").test(|c| {
            known(c.challenge("qop")?, "the 401 offered no qop")?;
            equal("auth", c.credential("qop")).and_then(|()| expect(c.credential("cnonce").is_some(), "`cnonce`", None))
        }),
        must("A.1.1-auth-nc", "Authorization", "`nc` counts the REGISTERs with this nonce, from 1 (A2, A15)").test(
            |c| {
                known(c.challenge("qop")?, "the 401 offered no qop")?;
                let nonces = c
                    .earlier()
                    .filter(|past| past.sip.is("REGISTER"))
                    .map(|past| past.sip.auth("Authorization").and_then(|auth| auth.get("nonce")));
                equal(
                    &format!("{:08x}", 1 + nonces.filter(|nonce| *nonce == c.credential("nonce")).count()),
                    c.credential("nc"),
                )
            },
        ),
        must("A.1.1-auth-response", "Authorization", "`response` is the right digest (A2, A15)")
            .test(response_is_right),
        must("A.1.1-auth-algorithm", "Authorization", "`algorithm` is AKAv1-MD5 (A2) or MD5 (A15)")
            .test(|c| equal(if aka(c) { "AKAv1-MD5" } else { "MD5" }, c.credential("algorithm"))),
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
            .test(|c| ["nonce", "response"].iter().try_for_each(|name| exactly("", c.credential(name)))),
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
        must("C.30-1-expires", "Contact", "The `expires` of Contact and the Expires header are 0, and one is present")
            .test(|c| expiry_is(c, 0)),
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

fn expiry_is<'a>(case: &Case<'a>, seconds: u32) -> Judged<'a> {
    let of_contact = own_contact(case.sip).ok().and_then(|contact: NameAddr| contact.params.get("expires"));
    let given = || [of_contact, case.sip.header("Expires")].into_iter().flatten();
    expect(given().next().is_some(), format_args!("expires={seconds}"), None)?;
    given().try_for_each(|value| expect(value.parse() == Ok(seconds), seconds, Some(value)))
}

/// `<urn:gsma:imei:TAC-SNR-spare>` (RFC 7254 section 3).
fn instance_is_imei<'a>(case: &Case<'a>) -> Judged<'a> {
    let instance = own_contact(case.sip)?.params.get("+sip.instance");
    if let Some(urn) = case.profile.imei_urn() {
        return equal(&format!("<{urn}>"), instance);
    }
    let shape = instance.map(|text| text.to_ascii_lowercase().replace(|c: char| c.is_ascii_digit(), "0"));
    expect(
        shape.as_deref() == Some("<urn:gsma:imei:00000000-000000-0>"),
        "<urn:gsma:imei:…> with 8, 6 and 1 digits",
        instance,
    )
}
