//! Tests of security agreement (RFC 3329) and of the SA that a message came on.

use std::cell::RefCell;

use super::Context;
use super::case::{self, Case, concludes, sent_before};
use super::headers::{lists_all, present};
use super::rule::{Judged, Miss, Sight, Worded, expect, faultless, holds, known, none, unknown};
use crate::ims::diagnose;
use crate::ims::digest::Challenge;
use crate::ims::esp::{Keys, PAIRS};
use crate::ims::profile::{Auth, Ipsec};
use crate::ims::sec_agree::{self, Agreement, Ends, Mechanism, mechanisms};
use crate::journal::{Finding, Party, Record};
use crate::sip::Message;
use crate::stack::ipsec::RejectionKind;

/// A REGISTER and its 401, and what they settle on.
type Settled = ([Message; 2], Result<Agreement, String>);

thread_local! {
    /// Several rules of each message ask for it, and reading the two headers again would be a fifth of their cost.
    static LATEST_AGREEMENT: RefCell<Option<Settled>> = const { RefCell::new(None) };
}

/// With `ipsec = "off"` the network does not ask for security agreement.
pub fn demanded<'a>(case: &Case<'a>) -> Judged<'a> {
    if case.profile.ipsec == Ipsec::Off { unknown("the profile has ipsec = \"off\"") } else { Ok(()) }
}

/// What the registration's 401 and the REGISTER that it refused settle on.
pub fn agreement<'a>(case: &Case<'a>) -> Judged<'a, Agreement> {
    known(case::aka(case).then_some(()), "only AKA has SAs")?;
    demanded(case)?;
    let exchange = case.challenged()?;
    let pair = [exchange.request.sip, exchange.response.sip];
    LATEST_AGREEMENT.with_borrow_mut(|latest| {
        let (_, agreed) = match latest.take().filter(|(known, _)| known.each_ref() == pair) {
            Some(known) => latest.insert(known),
            None => {
                let (client, server) = (mechanisms(pair[0], "Security-Client"), mechanisms(pair[1], "Security-Server"));
                latest.insert((pair.map(Message::clone), sec_agree::choose(&client, &server)))
            }
        };
        agreed.clone().map_err(|cause| Miss::Unknown(format!("nothing was agreed, as {cause}").into()))
    })
}

pub fn requires_sec_agree<'a>(case: &Case<'a>) -> Judged<'a> {
    demanded(case)?;
    ["Require", "Proxy-Require"].iter().try_for_each(|name| lists_all(case.sip, name, &["sec-agree"]))
}

/// The header has no mechanism for signalling. One for media may be offered under any authentication.
pub fn no_mechanism<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    none(case.sip.values(name).find(|value| !sec_agree::parse([value]).iter().all(Mechanism::is_for_media)))
}

pub fn no_sec_agree<'a>(case: &Case<'a>) -> Judged<'a> {
    ["Security-Client", "Security-Verify"].iter().try_for_each(|name| no_mechanism(case, name))?;
    let mut tags = ["Require", "Proxy-Require"].into_iter().flat_map(|name| case.sip.values(name));
    none(tags.find(|tag| tag.eq_ignore_ascii_case("sec-agree")))
}

/// Security-Client has a mechanism that we can run. Security-Server lists them all.
pub fn shares_algorithms<'a>(case: &Case<'a>) -> Judged<'a> {
    demanded(case)?;
    let mut offers = mechanisms(case.sip, "Security-Client");
    offers.retain(|offer| !offer.is_for_media());
    let cause = known(offers.first(), "the UE offers no security mechanism")?.offer().err().unwrap_or_default();
    holds(!sec_agree::offers(&offers).is_empty())
        .did(format_args!("offered nothing that the P-CSCF can run ({cause}), so no SA can protect its messages"))
}

/// Some `ipsec-3gpp` offer of Security-Client passes the test. Offers that we lack do no harm.
pub fn some_offer<'a>(case: &Case<'a>, test: impl Fn(&Mechanism) -> bool) -> Judged<'a> {
    demanded(case)?;
    holds(mechanisms(case.sip, "Security-Client").iter().any(|offer| offer.name == "ipsec-3gpp" && test(offer)))
}

pub fn has_spis_and_ports(offer: &Mechanism) -> bool {
    let spi = |name| offer.param(name).is_some_and(|spi| spi.parse::<u32>().is_ok());
    let port = |name| offer.param(name).is_some_and(|port| port.parse::<u16>().is_ok_and(|port| port > 0));
    spi("spi-c") && spi("spi-s") && port("port-c") && port("port-s")
}

pub fn is_among(offer: &Mechanism, name: &str, values: &[&str]) -> bool {
    offer.param(name).is_some_and(|value| values.contains(&value.as_str()))
}

/// ESP in transport mode, with a cipher of TS 33.203. Each may be left out, and `ealg` then reads as null.
pub fn is_known_esp(offer: &Mechanism) -> bool {
    is_among(offer, "prot", &["esp"])
        && is_among(offer, "mod", &["trans"])
        && is_among(offer, "ealg", &["null", "aes-cbc", "des-ede3-cbc"])
}

fn repeats<'a>(case: &Case<'a>, name: &str, earlier: &Message, earlier_name: &str) -> Judged<'a> {
    demanded(case)?;
    if earlier.values(earlier_name).next().is_some() && earlier.values(earlier_name).eq(case.sip.values(name)) {
        return Ok(());
    }
    let expected = mechanisms(earlier, earlier_name);
    known(expected.first(), format!("there was no {earlier_name} to repeat"))?;
    match sec_agree::difference(&expected, &mechanisms(case.sip, name)) {
        Some(_) if case.sip.header(name).is_none() => none(Some(format!("no {name} header"))),
        difference => faultless(difference.map(|difference| format!("{name} differs, as {difference}"))),
    }
}

pub fn verify_repeats_server<'a>(case: &Case<'a>) -> Judged<'a> {
    repeats(case, "Security-Verify", case.challenged()?.response.sip, "Security-Server")
}

pub fn client_is_repeated<'a>(case: &Case<'a>) -> Judged<'a> {
    repeats(case, "Security-Client", case.challenged()?.request.sip, "Security-Client")
}

/// The SPIs and ports that the temporary SAs were set up with.
pub fn client_keeps_its_ends<'a>(case: &Case<'a>) -> Judged<'a> {
    let Ends { spi_c, spi_s, port_c, port_s } = agreement(case)?.ue;
    let [before, now] =
        [case.challenged()?.request.sip, case.sip].map(|sip| sec_agree::offers(&mechanisms(sip, "Security-Client")));
    known(now.first(), "there is no offer that we can run")?;
    let kept = now.iter().all(|new| before.iter().any(|old| old.ends == new.ends));
    expect(kept, format_args!("spi-c={spi_c}, spi-s={spi_s}, port-c={port_c} and port-s={port_s}"), None)
}

/// New SPIs and a new client port, as against the REGISTER that was last challenged.
pub fn client_is_fresh<'a>(case: &Case<'a>) -> Judged<'a> {
    let old = agreement(case)?.ue;
    present(case.sip, "Security-Client")?;
    let offers = sec_agree::offers(&mechanisms(case.sip, "Security-Client"));
    known(offers.first(), "there is no offer that we can run")?;
    let fresh = offers
        .iter()
        .all(|new| new.ends.spi_c != old.spi_c && new.ends.spi_s != old.spi_s && new.ends.port_c != old.port_c);
    let expected = format_args!("other values than spi-c={}, spi-s={} and port-c={}", old.spi_c, old.spi_s, old.port_c);
    expect(fresh, expected, None)
}

/// A UE that refuses a challenge sets up no SAs from it, and uses those that it has (TS 24.229 clause 5.1.1.5.3).
pub fn avoids_temporary_association<'a>(case: &Case<'a>) -> Judged<'a> {
    let (temporary, ports) = (agreement(case)?, (case.flow.src.port(), case.flow.dst.port()));
    let Ok(registered) = case.registration() else {
        return holds(ports.1 != temporary.pcscf.port_s && case.record.esp.is_none());
    };
    let in_force = Case { entry: registered.response.entry, ..*case };
    uses_protected_ports(&in_force)?;
    holds(case.record.esp.is_none_or(|esp| esp.spi != temporary.pcscf.spi_s))
}

/// From the phone's protected client port to our protected server port.
pub fn uses_protected_ports<'a>(case: &Case<'a>) -> Judged<'a> {
    let Agreement { ue, pcscf, .. } = agreement(case)?;
    let right = (case.flow.src.port(), case.flow.dst.port()) == (ue.port_c, pcscf.port_s);
    expect(right, format_args!("a packet from port {} to port {}", ue.port_c, pcscf.port_s), None)
}

/// The protected ports, and under ESP our `spi-s` (TS 33.203 clause 7.1).
pub fn uses_association<'a>(case: &Case<'a>) -> Judged<'a> {
    uses_protected_ports(case)?;
    has_spi(case, agreement(case)?.pcscf.spi_s)
}

/// Either of the two SAs that lead to us, of the set in force now or when our request left.
pub fn answers_on_association<'a>(case: &Case<'a>) -> Judged<'a> {
    let inbound = |Agreement { ue, pcscf, .. }| {
        [((ue.port_c, pcscf.port_s), pcscf.spi_s), ((ue.port_s, pcscf.port_c), pcscf.spi_c)]
    };
    let (now, ports) = (agreement(case)?, (case.flow.src.port(), case.flow.dst.port()));
    if case.profile.ipsec == Ipsec::Esp && case.record.esp.is_none() && case.request()?.record.esp.is_none() {
        return unknown("the network sent its request in clear");
    }
    let on_set_at = |entry| {
        let (_, spi) = inbound(agreement(&Case { entry, ..*case }).ok()?).into_iter().find(|(own, _)| *own == ports)?;
        Some(has_spi(case, spi))
    };
    let is_on = |judged: &Judged| !matches!(judged, Err(Miss::Broken { .. }));
    if let Some(judged) = on_set_at(case.request()?.entry).filter(is_on).or_else(|| on_set_at(case.entry)) {
        return judged;
    }
    // The phone changes sets on the 200, and only its use of the new one shows that the 200 reached it.
    if let Ok(registered) = case.registration().map(|exchange| exchange.response.entry)
        && on_set_at(registered).as_ref().is_some_and(is_on)
        && case.earlier().take_while(|past| past.entry > registered).all(|past| past.record.flow.src == case.flow.src)
    {
        return unknown("it came over the old SAs, and the UE may not have had the 200 to its REGISTER");
    }
    let ways = inbound(now).map(|((from, to), _)| format!("from port {from} to port {to}"));
    expect(false, format_args!("a packet {}", ways.join(", or ")), None)
}

fn has_spi<'a>(case: &Case<'a>, spi: u32) -> Judged<'a> {
    if case.profile.ipsec != Ipsec::Esp {
        return unknown("the ports are right, but with ipsec = \"ports\" there is no SPI");
    }
    expect(case.record.esp.is_some_and(|esp| esp.spi == spi), format_args!("ESP with SPI {spi}"), None)
}

/// We install only the preferred algorithms, keyed from IK and CK, so a packet that opened used them.
pub fn uses_agreed_keys<'a>(case: &Case<'a>) -> Judged<'a> {
    let Agreement { integrity, encryption, .. } = agreement(case)?;
    known((case.profile.ipsec == Ipsec::Esp).then_some(()), "with ipsec = \"ports\" no keys are used")?;
    case.record.esp.map_or(Ok(()), |_| super::headers::has_secret(case))?;
    expect(case.record.esp.is_some(), format_args!("ESP with {integrity} and {encryption}"), None)
}

/// The rules that the phone broke with the ESP packet, at the context's entry, that we had to discard.
pub fn rejected(context: &Context) -> Vec<Finding> {
    let Some(Record::Rejected(packet)) = context.journal.get(context.entry).map(|entry| &entry.record) else {
        return Vec::new();
    };
    let latest = sent_before(context.journal, context.entry, Party::Net).find(|past| concludes(past.sip, "REGISTER"));
    let temporary = latest.is_some_and(|past| past.sip.status() == Some(401));
    let ids: &[&str] = match packet.kind {
        // The network may duplicate or delay a packet, which is no fault of the phone's.
        RejectionKind::Replay | RejectionKind::Deleted => &[],
        _ if context.auth != Auth::Aka => &[],
        _ if !temporary => &["RFC3329-2.3-14"],
        RejectionKind::BadIcv | RejectionKind::Malformed => &["TS24229-5.1-222"],
        RejectionKind::UnknownSpi | RejectionKind::WrongPort => &["TS24229-5.1-221", "TS33203-7.4-18"],
    };
    let challenge = latest.and_then(|past| Challenge::parse(past.sip.header("WWW-Authenticate")?));
    let mistake = challenge.filter(|_| packet.kind == RejectionKind::BadIcv).and_then(|it| other_keys(context, &it));
    let cause = mistake.as_deref().unwrap_or(&packet.cause);
    let rules = ids.iter().filter_map(|id| super::rule(id));
    let judged = || none(Some(cause)).did(format_args!("sent an ESP packet that had to be discarded, as {cause}"));
    rules
        .map(|rule| rule.finding(judged(), Sight::Words(String::new(), None), None, Party::Ue, context.entry))
        .collect()
}

/// The usual mistake, if any, behind the keys of the ESP packet that came last.
fn other_keys(context: &Context, challenge: &Challenge) -> Option<String> {
    let packet = context.journal.entries()[..context.entry].iter().rev().find_map(|entry| match &entry.record {
        Record::Esp { bytes, .. } => Some(bytes),
        _ => None,
    })?;
    diagnose::other_keys(context.profile, challenge, |ik, ck| {
        PAIRS.into_iter().any(|(integrity, encryption)| Keys { integrity, encryption, ik, ck }.signed(packet))
    })
}
