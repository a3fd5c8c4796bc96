//! Rules about what the phone does rather than what it writes. The engine judges those with no test.

use super::case::{aka, is_request, not_ending};
use super::headers::{judgement, present, uri};
use super::rule::*;
use super::security;
use super::sets::Table;
use crate::ims::diagnose::Judgement;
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
        // Each protected port has an inbound association (TS 34.229-1 A.1.2, RFC 3329 appendix A).
        must("protected-response", PACKET, "The response comes over a security association that leads to the P-CSCF")
            .when(|c| aka(c) && !is_request(c))
            .test(security::answers_on_association),
    ]
}

fn registered_first() -> Vec<Rule> {
    let row =
        must("registered-first", START_LINE, "The UE neither subscribes nor calls before the 200 to its REGISTER")
            .when(not_ending)
            .test(|c| {
                known(
                    c.earlier().find(|past| past.sip.is("REGISTER")),
                    "the phone may have registered before the run",
                )?;
                holds(c.registration().is_ok())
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
                unknown("the P-CSCF is not on port 5060, so the phone was given a port")
            } else {
                holds(c.flow.dst.port() == DEFAULT_PORT)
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
                let right = credentials.rspauth(c.profile.password.expose().as_bytes(), exchange.response.sip.body());
                if credentials.is_aka() || known(sent, "the 200 had no rspauth")?.eq_ignore_ascii_case(&right) {
                    return unknown("only a wrong rspauth can show this; ue-rg-b-1-dip-wrong-rspauth sends one");
                }
                none(Some(c.sip.start_line()))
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
                present(c.sip, "Authorization")?;
                none(["response", "auts"].iter().find_map(|name| c.credential(name).filter(|value| !value.is_empty())))
            }),
    ]
}

fn resynchronisation() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-248", "Authorization", "A challenge with a stale SQN gets a right `auts`").test(|c| {
            expect(c.credential("auts").is_some(), "`auts`", None)?;
            match judgement(c)? {
                Judgement::Wrong(why) | Judgement::Unanswered(why) | Judgement::MacFailure(why) => none(Some(why)),
                judgement => holds(matches!(judgement, Judgement::Resynchronise { .. })),
            }
        }),
        must("TS24229-5.1-251", "Security-Client", "The answer to a stale challenge has a fresh Security-Client")
            .test(security::client_is_fresh),
        must("TS24229-5.1-252", PACKET, "The answer to a stale challenge does not come over a temporary association")
            .test(|c| {
                let offered = security::agreement(c)?;
                holds(c.registration().is_ok() || c.flow.dst.port() != offered.pcscf.port_s)
            }),
    ]
}

fn reactions() -> Vec<Rule> {
    vec![
        must("expected-message", PACKET, "The message that the step awaits comes in time, and none that it forbids"),
        must("credentials", "Authorization", "The answer to a challenge is right"),
        must("sigcomp-decompresses", PACKET, "The UE's compressed messages decompress"),
        should(
            "sigcomp-accepts-sound",
            PACKET,
            "The UE sends no NACK for a message that it has all it needs to decompress",
        ),
        must("sigcomp-drops-broken", PACKET, "The UE does not act on a message that must fail to decompress"),
        must(
            "sigcomp-nack-fields",
            PACKET,
            "A NACK has the reason, the hash and the details of the failure (RFC 4077)",
        ),
        should("sigcomp-nack-sent", PACKET, "A UE that announces SigComp version 2 reports a failure with a NACK"),
        must("sigcomp-still-alive", PACKET, "After a decompression failure the UE still answers"),
    ]
}
