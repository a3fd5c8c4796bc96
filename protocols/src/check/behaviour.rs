//! Rules about what the phone does rather than what it writes. The engine judges those with no test.

use super::case::{Case, aka, is_request, not_ending};
use super::headers::{credential_is, has_secret, judgement, repeats_challenge, uri};
use super::rule::*;
use super::security;
use super::sets::Table;
use crate::ims::diagnose::{BAD_NONCE, Judgement};
use crate::ims::digest::{AuthenticationInfo, Credentials};
use crate::journal::Origin;
use crate::sip::DEFAULT_PORT;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    vec![
        (Table::Association, association()),
        (Table::SubscribeAndInvite, registered_first()),
        (Table::Single, purposes()),
        (Table::MacFailure, mac_failure()),
        (Table::Resynchronisation, resynchronisation()),
        (Table::Single, reactions()),
    ]
}

fn association() -> Vec<Rule> {
    vec![
        // Each protected port has an inbound SA (TS 34.229-1 A.1.2, RFC 3329 appendix A).
        must("protected-response", PACKET, "The response comes over an SA that leads to the P-CSCF")
            .citing("TS 33.203 (7.1)")
            .when(|c| aka(c) && !is_request(c))
            .test(security::answers_on_association),
    ]
}

fn registered_first() -> Vec<Rule> {
    let row =
        must("registered-first", START_LINE, "The UE neither subscribes nor calls before the 200 to its REGISTER")
            .citing("TS 24.229 (5.1)")
            .when(not_ending)
            .test(|c| {
                known(c.earlier().find(|past| past.sip.is("REGISTER")), "the UE may have registered before the run")?;
                holds(c.registration().is_ok()).did(format_args!("sent {} before it was registered", c.sip.label()))
            });
    let others = [Table::SubscribeReg, Table::SubscribeConference, Table::SubscribeSummary, Table::CallInvite];
    vec![others.into_iter().fold(row, Rule::also)]
}

fn purposes() -> Vec<Rule> {
    vec![
        must(
            "UE-RG-B-1-purpose-1",
            PACKET,
            "Given no port, the UE sends its first REGISTER to port 5060, for its public identity",
        )
        .test(|c| {
            one_of(&c.profile.registrable_ids(), uri(c.sip, "To"))?;
            let was_given_a_port = match c.journal.header.origin {
                Origin::BuiltIn => c.profile.network.port != DEFAULT_PORT,
                Origin::Outside | Origin::Capture => c.flow.dst.port() != DEFAULT_PORT,
            };
            if was_given_a_port {
                unknown("the P-CSCF is not on port 5060, so the UE was given a port")
            } else {
                compare(c.flow.dst.port() == DEFAULT_PORT, "port 5060", format_args!("port {}", c.flow.dst.port()))
                    .did(format_args!("sent its first REGISTER to port {}", c.flow.dst.port()))
            }
        }),
        must(
            "UE-RG-B-1-purpose-2",
            PACKET,
            "The UE subscribes to its registration, and answers the NOTIFY on that dialog",
        ),
        must("TS24229-5.1-260", START_LINE, "With Digest, the UE checks `rspauth` and does not go on if it is wrong")
            .test(|c| {
                let exchange = c.registration()?;
                let credentials = known(
                    exchange.request.sip.header("Authorization").and_then(Credentials::parse),
                    "the REGISTER had no credentials",
                )?;
                let sent = exchange
                    .response
                    .sip
                    .header("Authentication-Info")
                    .and_then(|info| AuthenticationInfo::parse(info).rspauth);
                has_secret(c)?;
                let right = credentials.rspauth(c.profile.password.expose().as_bytes(), exchange.response.sip.body());
                if credentials.is_aka() || known(sent, "the 200 had no rspauth")?.eq_ignore_ascii_case(&right) {
                    return unknown("only a wrong rspauth can show this; ue-rg-b-1-dip-wrong-rspauth sends one");
                }
                holds(false).did(format_args!("went on with {} after a 200 with a wrong `rspauth`", c.sip.label()))
            }),
        must("repeats-challenge", "Authorization", "`algorithm` and `opaque` are those of the challenge")
            .citing("RFC 2617 (3.2.2)")
            .when(|c| c.follows_challenge())
            .test(|c| {
                // Where it is not named, the algorithm is MD5.
                let algorithm = c.challenge("algorithm")?.unwrap_or("MD5");
                if c.credential("algorithm").is_some() || !algorithm.eq_ignore_ascii_case("MD5") {
                    credential_is(c, "algorithm", |seen| equal(algorithm, seen))?;
                }
                c.challenge("opaque")?.map_or(Ok(()), |_| repeats_challenge(c, "opaque"))
            }),
        must("TS24229-8.1-6", PACKET, "The UE ends its compartment when it is deregistered"),
        must(
            "TS24229-5.1-190",
            "Security-Client",
            "A re-registration offers new SPIs and a new client port, and keeps the server port",
        )
        .when(aka)
        .test(|c| {
            let kept = security::agreement(c)?.ue.port_s.to_string();
            security::client_is_fresh(c)
                .and_then(|()| security::some_offer(c, |offer| security::is_among(offer, "port-s", &[&kept])))
        }),
    ]
}

fn mac_failure() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-247", "Authorization", "A challenge with a bad MAC gets an empty `response` and no `auts`")
            .test(|c| {
                none(c.credential("auts").filter(|auts| !auts.is_empty()))?;
                let response = c.credential("response");
                none(response.filter(|response| !response.is_empty()))
                    .did("answered a challenge whose MAC is wrong")?;
                credential_is(c, "response", |seen| exactly("", seen))
            }),
    ]
}

fn resynchronisation() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-248", "Authorization", "A challenge with a stale SQN gets a right `auts`").test(|c| {
            holds(c.credential("auts").is_some()).did("sent no `auts` after a challenge whose SQN is stale")?;
            match judgement(c)? {
                Judgement::Wrong(why) | Judgement::Unanswered(why) | Judgement::MacFailure(why) => faultless(Some(why)),
                Judgement::Unanswerable => unknown(BAD_NONCE),
                judgement => holds(matches!(judgement, Judgement::Resynchronise { .. })).and_then(|()| has_secret(c)),
            }
        }),
        must("TS24229-5.1-251", "Security-Client", "The refusal of a challenge offers new SPIs and a new client port")
            .also(Table::MacFailure)
            .test(|c| refuses(c).and_then(|()| security::client_is_fresh(c))),
        must(
            "TS24229-5.1-252",
            PACKET,
            "The refusal of a challenge comes over the SAs in force, if any, and not over temporary ones",
        )
        .also(Table::MacFailure)
        .test(|c| refuses(c).and_then(|()| security::avoids_temporary_association(c))),
    ]
}

/// A UE that has taken a bad challenge for a good one sets up SAs as a matter of course.
fn refuses<'a>(case: &Case<'a>) -> Judged<'a> {
    let accepts = case.credential("auts").is_none() && matches!(judgement(case), Ok(Judgement::Correct { .. }));
    if accepts { unknown("the UE did not refuse the challenge") } else { Ok(()) }
}

fn reactions() -> Vec<Rule> {
    vec![
        must("expected-message", PACKET, "The message that the step awaits comes in time, and none that it forbids"),
        must("credentials", "Authorization", "The answer to a challenge is right").citing("RFC 2617 (3.2.2)"),
        must("sigcomp-decompresses", PACKET, "The UE's compressed messages decompress").citing("RFC 3320 (5)"),
        should(
            "sigcomp-accepts-sound",
            PACKET,
            "The UE sends no NACK for a message that it has all it needs to decompress",
        )
        .citing("RFC 4077 (2.2)"),
        must("sigcomp-drops-broken", PACKET, "The UE does not act on a message that must fail to decompress")
            .citing("RFC 3320 (8.7)"),
        must("sigcomp-nack-fields", PACKET, "A NACK has the reason, the hash and the details of the failure")
            .citing("RFC 4077 (3.1)"),
        should("sigcomp-nack-sent", PACKET, "A UE that announces SigComp version 2 reports a failure with a NACK")
            .citing("RFC 4077 (2.4)"),
        must("sigcomp-still-alive", PACKET, "After a decompression failure the UE still answers"),
    ]
}
