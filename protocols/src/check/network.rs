//! Rules about somebody else's network. Only a capture can break them, since in a run the network is ours.

use super::case::{Case, answers, is_success};
use super::headers::present;
use super::rule::*;
use super::security::agreement;
use super::wording::kind_of;
use crate::ims::aka::Nonce;
use crate::ims::digest::Challenge;
use crate::ims::profile::Ipsec;
use crate::ims::sec_agree::{self, mechanisms};

const CHALLENGE: &str = "WWW-Authenticate";

pub fn rules() -> Vec<Rule> {
    vec![
        must("net-keys-removed", CHALLENGE, "The P-CSCF removes the keys from the challenge")
            .citing("TS 33.203 (6.1.1)")
            .when(is_challenge)
            .test(|c| {
                let has = |name: &&str| c.sip.auth(CHALLENGE).is_some_and(|auth| auth.params.has(name));
                let left = Vec::from_iter(["ck", "ik"].into_iter().filter(has));
                none((!left.is_empty()).then_some("session keys"))
                    .did(format_args!("left the session keys `{}` in the 401 to the UE", left.join("` and `")))
            }),
        must("net-challenge", CHALLENGE, "A 401 has a challenge with a realm and a nonce")
            .citing("RFC 3261 (22.2 and 22.4)")
            .when(is_challenge)
            .test(|c| {
                let challenge = needed(c.sip.auth(CHALLENGE))?;
                holds(!challenge.is_digest() || ["realm", "nonce"].iter().all(|name| challenge.params.has(name)))
            }),
        must("net-aka-nonce", CHALLENGE, "The nonce of an AKA challenge is base64 of RAND and AUTN")
            .citing("RFC 3310 (3.2)")
            .when(is_challenge)
            .test(|c| {
                let nonce = aka_challenge(c)?.nonce;
                expect(Nonce::parse(&nonce).is_some(), "base64 of 32 bytes or more", nonce_of(c))
            }),
        must(
            "net-security-server",
            "Security-Server",
            "An AKA challenge to a REGISTER that requires `sec-agree` has Security-Server",
        )
        .citing("RFC 3329 (2.3.1)")
        .when(is_challenge)
        .test(|c| {
            let request = c.request()?.sip;
            let is_required = ["Require", "Proxy-Require"].iter().any(|name| request.lists(name, "sec-agree"));
            known(is_required.then_some(()), "the REGISTER did not require it")?;
            aka_challenge(c).and_then(|_| present(c.sip, "Security-Server"))
        }),
        should(
            "net-shared-algorithms",
            "Security-Server",
            "Security-Server has a pair of algorithms that the UE offered",
        )
        .citing("TS 33.203 (7.2)")
        .when(is_challenge)
        .test(|c| {
            let (client, server) =
                (mechanisms(c.request()?.sip, "Security-Client"), mechanisms(c.sip, "Security-Server"));
            let pairs = |list: &[sec_agree::Mechanism]| {
                let ipsec = list.iter().filter(|each| each.name == "ipsec-3gpp");
                Vec::from_iter(ipsec.map(|each| [each.param("alg"), each.param("ealg")]))
            };
            let (offered, listed) = (pairs(&client), pairs(&server));
            known(offered.first().and(listed.first()), "one side offers no ipsec-3gpp")?;
            holds(listed.iter().any(|pair| offered.contains(pair)))
        }),
        must("net-uses-sa", PACKET, "What the P-CSCF sends to or from a protected port is in ESP")
            .citing("TS 33.203 (7.1)")
            .when(|c| c.profile.ipsec == Ipsec::Esp)
            .test(|c| {
                if c.record.esp.is_some() {
                    return Ok(());
                }
                let (agreed, from, to) = (agreement(c)?, c.flow.src.port(), c.flow.dst.port());
                let are_protected = [
                    [agreed.pcscf.port_c, agreed.pcscf.port_s].contains(&from),
                    [agreed.ue.port_c, agreed.ue.port_s].contains(&to),
                ];
                let ports = match are_protected {
                    [true, true] => format!("between the protected ports {from} and {to}"),
                    [true, false] => format!("from the protected port {from}"),
                    [false, true] => format!("to the protected port {to}"),
                    [false, false] => return unknown("neither port is a protected one"),
                };
                holds(false).did(format_args!("sent its {} in clear {ports}", kind_of(c.sip)))
            }),
        // Where the capture has the registration, the rules of each side say more.
        must("answers-in-esp", PACKET, "The response to a request in ESP is in ESP too")
            .citing("TS 33.203 (7.1)")
            .test(|c| {
                known(c.request()?.record.esp.filter(|_| c.challenged().is_err()), "the request came in clear")?;
                holds(c.record.esp.is_some())
            }),
        must("net-lists-binding", "Contact", "The 200 to a REGISTER lists the bindings")
            .citing("RFC 3261 (10.3)")
            .when(|c| is_success(c.sip) && answers(c.sip, "REGISTER"))
            .test(|c| {
                let request = c.request()?.sip;
                known(request.contact().filter(|_| !request.is_deregistration()), "the REGISTER binds nothing")?;
                present(c.sip, "Contact")
            }),
        must("net-min-expires", "Min-Expires", "A 423 has Min-Expires")
            .citing("RFC 3261 (10.3)")
            .when(|c| c.sip.status() == Some(423))
            .test(|c| present(c.sip, "Min-Expires")),
        must("net-dialog-contact", "Contact", "A 2xx to INVITE has Contact")
            .citing("RFC 3261 (12.1.1)")
            .when(|c| is_success(c.sip) && answers(c.sip, "INVITE"))
            .test(|c| present(c.sip, "Contact")),
    ]
}

fn is_challenge(case: &Case) -> bool {
    case.sip.status() == Some(401)
}

fn nonce_of<'a>(case: &Case<'a>) -> Option<&'a str> {
    case.sip.auth(CHALLENGE)?.get("nonce")
}

fn aka_challenge<'a>(case: &Case<'a>) -> Judged<'a, Challenge> {
    known(case.sip.header(CHALLENGE).and_then(Challenge::parse).filter(Challenge::is_aka), "it is no AKA challenge")
}
