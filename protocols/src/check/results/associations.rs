//! Which SAs the UE uses as they come and go, and with which algorithms.

use crate::check::case::Case;
use crate::check::rule::*;
use crate::check::security;
use crate::ims::esp::Encryption;
use crate::ims::profile::Ipsec;
use crate::ims::sec_agree::{self, Agreement, mechanisms};

pub fn use_of() -> Vec<Rule> {
    vec![
        must(
            "TS24229-5.1-250 TS33203-7.3-5",
            PACKET,
            "An invalid challenge is reported over the SAs that are in force",
        )
        .test(|c| uses(c, established(c, 0)?)),
        must("TS24229-5.1-244", PACKET, "After a 403 to a new authentication, the UE goes on over the old SAs")
            .test(|c| uses(c, established(c, 0)?)),
        must("TS24229-5.1-237 TS33203-7.4-1", PACKET, "Once new SAs are established, the UE sends over them")
            .test(|c| uses(c, established(c, 0)?)),
        must("TS33203-7.4-2", PACKET, "New SAs have the UE's old server port and a new client port").test(|c| {
            let (new, old) = (established(c, 0)?.ue, established(c, 1)?.ue);
            compare(
                new.port_s == old.port_s && new.port_c != old.port_c,
                format_args!("port-s={} and another port-c than {}", old.port_s, old.port_c),
                format_args!("SAs with port-s={} and port-c={}", new.port_s, new.port_c),
            )
        }),
        should("TS33203-7.4-9", PACKET, "When the P-CSCF no longer answers over its SAs, the UE registers unprotected")
            .test(leaves_old_associations),
        must("UE-SE-B-7-result-1", PACKET, "A registered UE discards a response that comes outside its SAs")
            .citing("test UE-SE-B-7"),
        must("TS24229-5.1-426", PACKET, "A registered UE discards a request that comes outside its SAs"),
    ]
}

pub fn deletion() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-240", PACKET, "The UE deletes replaced SAs once the transactions on them are over"),
        must("TS24229-5.1-311", PACKET, "The UE deletes its SAs when it has deregistered its last identity"),
        must(
            "TS24229-5.1-344 TS24229-5.1-345",
            PACKET,
            "The UE deletes its SAs when a NOTIFY ends all its registrations",
        )
        .test(leaves_old_associations),
        must(
            "TS24229-5.1-346",
            PACKET,
            "The SAs go when the transaction of the NOTIFY that deregisters the UE is over",
        ),
    ]
}

pub fn algorithms() -> Vec<Rule> {
    vec![
        must("TS33203-6.2-3", PACKET, "The UE encrypts with ESP, and has the cipher that the P-CSCF prefers").test(
            |c| {
                let (agreed, wanted) = (in_esp(c)?.encryption, c.profile.encryption);
                is_preferred(c, "ealg", &wanted.to_string())?;
                compare(agreed == wanted, wanted, format_args!("ESP with {agreed}"))
            },
        ),
        must("TS33203-6.3-3", PACKET, "The UE signs with ESP, and has the integrity algorithm that the P-CSCF prefers")
            .test(|c| {
                let (agreed, wanted) = (in_esp(c)?.integrity, c.profile.integrity);
                is_preferred(c, "alg", &wanted.to_string())?;
                compare(agreed == wanted, wanted, format_args!("ESP with {agreed}"))
            }),
        must(
            "TS33203-7.2-8",
            PACKET,
            "The answer to the challenge and every later message are both encrypted and signed",
        )
        .test(|c| {
            known((c.profile.encryption != Encryption::Null).then_some(()), "the P-CSCF asks for no cipher")?;
            none((in_esp(c)?.encryption == Encryption::Null).then_some("ESP with no cipher"))
        }),
    ]
}

/// A captured network may have preferred another algorithm than the procedure's.
fn is_preferred<'a>(case: &Case<'a>, parameter: &str, wanted: &str) -> Judged<'a> {
    let listed = mechanisms(case.challenged()?.response.sip, "Security-Server");
    let best = listed.iter().rev().max_by(|a, b| a.preference().total_cmp(&b.preference()));
    let is_ours = case.journal.header.origin != crate::journal::Origin::Capture;
    let is_wanted = best.and_then(|it| it.param(parameter)).is_some_and(|name| name.eq_ignore_ascii_case(wanted));
    known((is_ours || is_wanted).then_some(()), format!("the network did not prefer {wanted}"))
}

/// What was agreed for the message, which must have come in ESP. We open only packets that use what was agreed.
fn in_esp<'a>(case: &Case<'a>) -> Judged<'a, Agreement> {
    let agreement = security::agreement(case)?;
    known((case.profile.ipsec == Ipsec::Esp).then_some(()), "with ipsec = \"ports\" no algorithm is used")?;
    holds(case.record.esp.is_some()).map(|()| agreement)
}

/// The SAs of a challenge that led to a 2xx: the latest, or with `before` 1 those that these replaced.
fn established<'a>(case: &Case<'a>, before: usize) -> Judged<'a, Agreement> {
    security::demanded(case)?;
    let mut was_granted = false;
    let mut challenges = case.exchanges("REGISTER").filter(|each| match each.response.sip.status() {
        Some(401) => std::mem::take(&mut was_granted),
        status => {
            was_granted |= status < Some(300);
            false
        }
    });
    let exchange = known(challenges.nth(before), "no such SAs were established")?;
    let client = mechanisms(exchange.request.sip, "Security-Client");
    known(sec_agree::choose(&client, &mechanisms(exchange.response.sip, "Security-Server")).ok(), "nothing was agreed")
}

fn uses<'a>(case: &Case<'a>, Agreement { ue, pcscf, .. }: Agreement) -> Judged<'a> {
    let right = (case.flow.src.port(), case.flow.dst.port()) == (ue.port_c, pcscf.port_s);
    expect(right, format_args!("from port {} to port {}", ue.port_c, pcscf.port_s), None)?;
    let spi = case.record.esp.map(|esp| esp.spi).filter(|_| case.profile.ipsec == Ipsec::Esp);
    expect(spi.is_none_or(|spi| spi == pcscf.spi_s), format_args!("ESP with SPI {}", pcscf.spi_s), None)
}

fn leaves_old_associations<'a>(case: &Case<'a>) -> Judged<'a> {
    let old = established(case, 0)?;
    holds(case.record.esp.is_none() && case.flow.dst.port() != old.pcscf.port_s)
        .did("registered afresh over its old SAs")
}
