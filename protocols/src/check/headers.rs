//! Tests of ordinary headers that both families of rules make.

use std::net::IpAddr;

use super::case::Case;
use super::rule::*;
use super::security;
use crate::ims::diagnose::{self, BAD_NONCE, Judgement, LACKS_SECRET};
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::sdp;
use crate::sip::{self, BRANCH_COOKIE, DEFAULT_PORT, Message, NameAddr, Uri, Via};

/// The expiry that TS 24.229 has a UE ask for, in seconds.
pub const EXPIRY: u32 = 600_000;

pub fn absent<'a>(sip: &'a Message, name: &str) -> Judged<'a> {
    holds(sip.header(name).is_none())
}

pub fn present<'a>(sip: &'a Message, name: &str) -> Judged<'a> {
    holds(sip.header(name).is_some())
}

pub fn lists_all<'a>(sip: &'a Message, name: &str, tokens: &[&str]) -> Judged<'a> {
    tokens
        .iter()
        .try_for_each(|token| expect(sip.lists(name, token), format_args!("`{token}` in {name}"), sip.header(name)))
}

/// The URI of a header's first value.
pub fn uri<'a>(sip: &'a Message, name: &str) -> Option<Uri<'a>> {
    sip.header(name).and_then(|value| sip::list(value).next()).map(|value| NameAddr::parse(value).uri)
}

pub fn from_has_tag(sip: &Message) -> Judged<'_> {
    holds(sip.from_tag().is_some_and(|tag| !tag.is_empty()))
}

pub fn branches_have_cookie(sip: &Message) -> Judged<'_> {
    needed(sip.top_via())?;
    none(
        sip.vias()
            .find(|via| !via.branch().is_some_and(|branch| branch.starts_with(BRANCH_COOKIE)))
            .map(|via| via.branch().unwrap_or(via.text)),
    )
}

pub fn via_names_transport<'a>(case: &Case<'a>) -> Judged<'a> {
    let (via, transport) = (needed(case.sip.top_via())?, case.flow.transport.to_string());
    let right = via.protocol.eq_ignore_ascii_case("SIP")
        && via.version == "2.0"
        && via.transport.eq_ignore_ascii_case(&transport);
    expect(right, format_args!("SIP/2.0/{transport}"), Some(via.text))
}

pub fn forwards_not_zero<'a>(case: &Case<'a>) -> Judged<'a> {
    holds(case.sip.number("Max-Forwards").is_some_and(|hops| hops > 0))
}

/// What Content-Length should say. Line ends after a complete body are discarded (RFC 3261 section 18.3).
pub fn body_size(sip: &Message) -> usize {
    let body = if sip.header("Content-Length").is_some() { sip.body() } else { &[] };
    let (all, is_sdp) = (sip.after_headers(), sip.lists("Content-Type", sdp::CONTENT_TYPE));
    let is_padding = sip::is_blank(&all[body.len()..]);
    // The last line of SDP has a line end of its own.
    if is_padding && (!is_sdp || body.ends_with(b"\n")) { body.len() } else { all.len() }
}

/// Content-Length counts the body, and is there when a stream needs it to find one.
pub fn length_is_right<'a>(case: &Case<'a>) -> Judged<'a> {
    let size = body_size(case.sip);
    if case.sip.header("Content-Length").is_none() && (case.is_udp() || size == 0) {
        return unknown("there is no Content-Length, and none is needed");
    }
    expect(case.sip.content_length() == Some(size), size, case.sip.header("Content-Length"))
}

/// The address that the packet came from, or a name, which we have no way to resolve.
pub fn is_own_host<'a>(case: &Case<'a>, host: &'a str) -> Judged<'a> {
    let source = case.flow.src.ip().to_canonical();
    let own = sip::host_ip(host).map_or(!host.is_empty(), |ip| ip.to_canonical() == source);
    if !own && may_be_behind_nat(case, host) {
        return unknown("the address is a private one and the packet came from another, as it would through a NAT");
    }
    expect(own, format_args!("{} or a name", sip::host_text(source)), Some(host))
}

/// A UE behind a NAT knows only its private address, and gives it in both Via and Contact.
fn may_be_behind_nat(case: &Case, host: &str) -> bool {
    let is_private = matches!(sip::host_ip(host), Some(IpAddr::V4(ip)) if ip.is_private());
    let contact = own_contact(case.sip).ok().map(|contact| contact.uri).filter(|uri| uri.ip().is_some());
    let mut hosts = case.sip.top_via().map(|via| via.host).into_iter().chain(contact.map(|uri| uri.host));
    let is_translatable = case.record.esp.is_none() && !case.flow.src.ip().to_canonical().is_loopback();
    is_private && is_translatable && hosts.all(|other| other == host)
}

/// The Contact that a request is about: of several, the first that is not being removed.
pub fn own_contact(sip: &Message) -> Judged<'_, NameAddr<'_>> {
    needed(sip.contacts().find(|contact| sip.expires_of(contact) != Some(0)).or_else(|| sip.contact()))
}

pub fn contact_is_own<'a>(case: &Case<'a>) -> Judged<'a> {
    let uri = own_contact(case.sip)?.uri;
    expect(uri.is_sip(), "a SIP URI", Some(uri.text))?;
    is_own_host(case, uri.host)
}

pub fn port_is<'a>(expected: u16, port: Option<u16>, host_port: &'a str) -> Judged<'a> {
    expect(port.unwrap_or(DEFAULT_PORT) == expected, format_args!("port {expected}"), Some(host_port))
}

pub fn contact_port_is<'a>(case: &Case<'a>, expected: u16) -> Judged<'a> {
    let uri = own_contact(case.sip)?.uri;
    port_is(expected, uri.port, uri.host_port)
}

/// Over TCP a response returns on the connection, so the Via may also have the source port.
pub fn via_port_is<'a>(case: &Case<'a>, expected: u16) -> Judged<'a> {
    let via = needed(case.sip.top_via())?;
    if !case.is_udp() && via.port == Some(case.flow.src.port()) {
        Ok(())
    } else {
        port_is(expected, via.port, via.sent_by)
    }
}

pub fn registered_contact<'a>(case: &Case<'a>) -> Judged<'a, Uri<'a>> {
    known(own_contact(case.registration()?.request.sip).ok().map(|contact| contact.uri), "the REGISTER had no Contact")
}

pub fn contact_has_registered_host<'a>(case: &Case<'a>) -> Judged<'a> {
    let (registered, host) = (registered_contact(case)?.host, own_contact(case.sip)?.uri.host);
    expect(sip::same_host(registered, host), registered, Some(host))
}

/// Where the phone takes requests: its protected server port, or else the one that it registered.
pub fn server_port<'a>(case: &Case<'a>) -> Judged<'a, u16> {
    match security::agreement(case) {
        Ok(agreement) => Ok(agreement.ue.port_s),
        Err(_) => Ok(registered_contact(case)?.port.unwrap_or(DEFAULT_PORT)),
    }
}

/// A GRUU stands for the phone's address and port.
pub fn contact_is_not_gruu<'a>(case: &Case<'a>) -> Judged<'a> {
    if own_contact(case.sip)?.uri.params.has("gr") { unknown("the Contact is a GRUU") } else { Ok(()) }
}

pub fn first_route<'a>(case: &Case<'a>) -> Judged<'a, Uri<'a>> {
    needed(uri(case.sip, "Route"))
}

/// The address that the phone reached us at, or the name that the profile gives us.
pub fn is_pcscf_host<'a>(case: &Case<'a>, host: &'a str) -> Judged<'a> {
    let (address, name) = (case.flow.dst.ip().to_canonical(), case.profile.network.pcscf_name.as_deref());
    match (sip::host_ip(host), name) {
        (Some(_), _) if address.is_unspecified() => unknown("the P-CSCF listens on every address"),
        (Some(ip), _) => expect(ip.to_canonical() == address, sip::host_text(address), Some(host)),
        (None, Some(name)) => equal(name, Some(host)),
        (None, None) if sip::same_host(host, &case.profile.network.scscf_name) => {
            expect(false, sip::host_text(address), Some(host))
        }
        (None, None) => unknown("the Route has a name, and network.pcscf_name is not set"),
    }
}

/// Our protected server port, or without an agreement the port that the REGISTER came to.
pub fn pcscf_port<'a>(case: &Case<'a>) -> Judged<'a, u16> {
    match security::agreement(case) {
        Ok(agreement) => Ok(agreement.pcscf.port_s),
        Err(_) => Ok(case.registration()?.request.record.flow.dst.port()),
    }
}

pub fn service_route<'a>(case: &Case<'a>) -> Judged<'a, Vec<&'a str>> {
    Ok(case.registration()?.response.sip.values("Service-Route").collect())
}

/// The same routes in the same order, each with every parameter.
pub fn same_routes<'a>(expected: &[impl AsRef<str>], seen: &[&'a str]) -> Judged<'a> {
    let expected: Vec<_> = expected.iter().map(AsRef::as_ref).collect();
    let same = |(a, b): (&&str, &&str)| {
        let (a, b) = (NameAddr::parse(a), NameAddr::parse(b));
        a.same_as(&b) && a.uri.params.same_as(&b.uri.params)
    };
    let wanted = if expected.is_empty() { "no route".into() } else { expected.join(", ") };
    expect(expected.len() == seen.len() && expected.iter().zip(seen).all(same), wanted, None)
}

pub fn follows_route_set<'a>(case: &Case<'a>) -> Judged<'a> {
    same_routes(&case.dialog()?.target_and_routes().1, &case.sip.values("Route").collect::<Vec<_>>())
}

pub fn goes_to_remote_target<'a>(case: &Case<'a>) -> Judged<'a> {
    let target = case.sip.request_uri();
    one_of(&[case.dialog()?.target_and_routes().0], target).or_else(|miss| {
        // Handsets take it for a new target, and RFC 3262 (table 1) allows no Contact there.
        let answers_prack = |sip: &&Message| sip.call_id() == case.sip.call_id() && super::concludes(sip, "PRACK");
        let mut given = case.ours().map(|past| past.sip).filter(answers_prack).filter_map(Message::contact);
        match given.any(|contact| target.is_some_and(|target| target.same_as(&contact.uri))) {
            true => unknown("it is the Contact that the network put in its answer to PRACK"),
            false => Err(miss),
        }
    })
}

/// From or To is equivalent to that of another message: an extension parameter that only one of them has does not
/// count (RFC 3261 section 20.20).
pub fn same_party<'a>(case: &Case<'a>, name: &str, other: &Message) -> Judged<'a> {
    let (expected, seen) = (known(other.header(name), "the earlier message lacked the header")?, case.sip.header(name));
    let is_same = |(a, b): (NameAddr, NameAddr)| {
        let agrees = |param: sip::Param| !b.params.has(param.name) || b.params.is(param.name, param.value());
        a.uri.same_as(&b.uri) && a.tag().is_some() == b.tag().is_some() && a.params.iter().all(agrees)
    };
    expect(
        seen.is_some_and(|seen| seen == expected || is_same((NameAddr::parse(expected), NameAddr::parse(seen)))),
        expected,
        seen,
    )
}

pub fn same_call_id<'a>(case: &Case<'a>, other: &Message) -> Judged<'a> {
    exactly(known(other.call_id(), "the earlier message had no Call-ID")?, case.sip.call_id())
}

pub fn same_cseq<'a>(case: &Case<'a>, other: &Message) -> Judged<'a> {
    let expected = known(other.header("CSeq"), "the request had no CSeq")?;
    expect(case.sip.cseq() == other.cseq(), expected, case.sip.header("CSeq"))
}

pub fn cseq_number(sip: &Message) -> Option<u64> {
    sip.cseq().map(|cseq| cseq.number.into())
}

pub fn has_cseq_number_of<'a>(case: &Case<'a>, invite: &Message) -> Judged<'a> {
    let number = known(cseq_number(invite), "the INVITE had no valid CSeq")?;
    expect(cseq_number(case.sip) == Some(number), number, case.sip.header("CSeq"))
}

pub fn cseq_is_next<'a>(case: &Case<'a>, previous: &Message) -> Judged<'a> {
    let next = known(cseq_number(previous), "the earlier request had no valid CSeq")? + 1;
    expect(cseq_number(case.sip) == Some(next), next, case.sip.header("CSeq"))
}

/// The request's Via values in order. A server adds `received` to the first and fills its `rport`.
pub fn same_vias<'a>(case: &Case<'a>) -> Judged<'a> {
    let request = case.request()?.sip;
    if request.rows("Via").map(|row| row.value).eq(case.sip.rows("Via").map(|row| row.value)) {
        return Ok(());
    }
    let kept = |via: &Via, top: bool| {
        let params = via
            .params
            .iter()
            .filter(|param| !(top && ["received", "rport"].iter().any(|name| param.name.eq_ignore_ascii_case(name))));
        params.map(|param| param.text).collect::<Vec<_>>().join(";")
    };
    for (index, (expected, seen)) in request.vias().zip(case.sip.vias()).enumerate() {
        if expected.text == seen.text {
            continue;
        }
        let same_params =
            sip::Params::new(&kept(&expected, index == 0)).same_as(&sip::Params::new(&kept(&seen, index == 0)));
        expect(expected.same_hop(&seen) && same_params, expected.text, Some(seen.text))?;
    }
    expect(
        request.vias().count() == case.sip.vias().count(),
        format_args!("{} Via values", request.vias().count()),
        None,
    )
}

/// The request's To, with a tag added if it had none. A 100 needs none (RFC 3261 section 8.2.6.2).
pub fn to_as_in_request<'a>(case: &Case<'a>) -> Judged<'a> {
    let request = case.request()?.sip;
    if request.to_tag().is_some() {
        return same_party(case, "To", request);
    }
    one_of(&[known(request.to(), "the request had no To")?.uri.text], uri(case.sip, "To"))?;
    expect(case.sip.to_tag().is_some() || case.sip.status() == Some(100), "a tag", case.sip.header("To"))
}

/// The access type and parameters of P-Access-Network-Info.
pub fn access_network(sip: &Message) -> Judged<'_, (&str, sip::Params<'_>)> {
    needed(sip.values("P-Access-Network-Info").next().map(sip::split_params))
}

/// P-Access-Network-Info starts with an access type (RFC 7315 section 5.4).
pub fn names_access_type(sip: &Message) -> Judged<'_> {
    let (kind, _) = access_network(sip)?;
    holds(!kind.is_empty() && kind.bytes().all(sip::is_token_byte))
}

/// A request asks for 600000 s or, once a 423 has refused that, for at least its Min-Expires (TS 24.229 clause
/// 5.1.1.2.1, RFC 6665 section 4.1.2.1). `written` is the value in the message.
pub fn asks_usual_expiry<'a>(case: &Case<'a>, method: &'static str, written: Option<&'a str>) -> Judged<'a> {
    let responses = || case.exchanges(method).map(|exchange| exchange.response.sip);
    let minimum = |sip: &Message| sip.number("Min-Expires").filter(|_| sip.status() == Some(423));
    let (least, asked) = (responses().find_map(minimum), written.and_then(|text| text.parse::<u32>().ok()));
    let obeys = least.is_some_and(|least| asked >= Some(least));
    let judged = match responses().next().and_then(minimum).filter(|&least| least > EXPIRY) {
        Some(least) => expect(obeys, format_args!("at least the {least} of the 423"), written),
        None => expect(obeys || asked == Some(EXPIRY), EXPIRY, written),
    };
    match asked {
        Some(asked) => judged.did(format_args!("asked to {} for {asked} s", method.to_lowercase())),
        None => judged,
    }
}

pub fn username_is_private_id<'a>(case: &Case<'a>) -> Judged<'a> {
    credential_is(case, "username", |seen| exactly(&case.profile.private_id, seen))
}

pub fn realm_is_home<'a>(case: &Case<'a>) -> Judged<'a> {
    credential_is(case, "realm", |seen| equal(&case.profile.domain, seen))
}

pub fn digest_uri_is_home<'a>(case: &Case<'a>) -> Judged<'a> {
    credential_is(case, "uri", |seen| one_of(&[case.home_uri()], seen.map(Uri::parse)))
}

/// A parameter of the credentials repeats that of the challenge.
pub fn repeats_challenge<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    let expected = known(case.challenge(name)?, format!("the 401 had no `{name}`"))?;
    credential_is(case, name, |seen| exactly(expected, seen))
}

/// A test of one parameter of Authorization, which says so when that is left out.
pub fn credential_is<'a>(case: &Case<'a>, name: &str, test: impl Fn(Option<&'a str>) -> Judged<'a>) -> Judged<'a> {
    match case.credential(name) {
        None if case.sip.header("Authorization").is_some() => {
            let mut judged = test(None).did(format_args!("left `{name}` out of Authorization"));
            if let Err(Miss::Broken { expected: Some(value), .. }) = &mut judged
                && !value.contains(' ')
            {
                *value = format!("`{name}={value}`");
            }
            judged
        }
        None if matches!(test(None), Err(Miss::Broken { .. })) => none(Some("no Authorization header")),
        seen => test(seen),
    }
}

/// What the credentials amount to, as an answer to their challenge.
pub fn judgement<'a>(case: &Case<'a>) -> Judged<'a, Judgement> {
    let challenge = known(
        case.challenged()?.response.sip.challenge_for(case.sip).and_then(Challenge::parse),
        "the 401 had no Digest challenge",
    )?;
    let credentials = needed(case.sip.header("Authorization").and_then(Credentials::parse))?;
    let (method, uri) = (case.sip.method().unwrap_or_default(), case.sip.request_uri().map_or("", |uri| uri.text));
    let request = diagnose::Request { method, uri, body: case.sip.body() };
    Ok(diagnose::judge(case.profile, &challenge, &credentials, request))
}

pub fn has_secret<'a>(case: &Case<'a>) -> Judged<'a> {
    if case.profile.lacks_secret { unknown(LACKS_SECRET) } else { Ok(()) }
}

/// The digest is the right one. If it is not, the finding names the mistake that would give it.
pub fn response_is_right<'a>(case: &Case<'a>) -> Judged<'a> {
    match judgement(case)? {
        Judgement::Correct { .. } => Ok(()),
        Judgement::Unverified => unknown(LACKS_SECRET),
        Judgement::Unanswerable => unknown(BAD_NONCE),
        Judgement::Resynchronise { .. } => unknown("the UE asks to resynchronise"),
        Judgement::Unanswered(why) | Judgement::MacFailure(why) | Judgement::Wrong(why) => faultless(Some(why)),
    }
}

/// The Request-URI is the home domain. A parameter such as `transport` does not make it another.
pub fn names_home<'a>(case: &Case<'a>) -> Judged<'a> {
    let (home, seen) = (case.home_uri(), needed(case.sip.request_uri())?);
    expect(Uri::parse(&home).same_base(&seen), &home, Some(seen.text))
}
