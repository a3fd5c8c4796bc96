//! The network's side of a capture, as a scenario that plays it to a phone.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use super::general::Names;
use super::record::{Act, Recorder};
use super::{Changes, Scenario, SendStep, SmsFields, StepKind, defaults};
use crate::ims::profile::{Auth, Ipsec, Profile};
use crate::ims::sms::{RpKind, Rpdu, Tpdu, UserData};
use crate::journal::{Compress, Journal, Party, UeAction};
use crate::sip::{self, Message, notation};
use crate::stack::transactions::Key;

/// The headers that only fit the captured phone, network and moment. Ours stand in their place.
const OURS: &str = "Via From To Call-ID CSeq Content-Length Content-Type Max-Forwards Route Record-Route Contact Path \
    Service-Route P-Associated-URI WWW-Authenticate Proxy-Authenticate Authentication-Info Security-Server Session-ID \
    RSeq RAck SIP-ETag Date Timestamp Event P-Called-Party-ID P-Charging-Vector P-Charging-Function-Addresses";

/// The scenario's text. It is of the first phone that registers, or else of the first that sends a request
/// or answers one.
pub fn from_capture(journal: &Journal) -> Result<String, String> {
    let all = || {
        journal
            .messages()
            .filter(|(_, each)| each.repeat_of.is_none())
            .filter_map(|(_, each)| Some((each, each.sip.as_ref()?)))
    };
    let of_phones = || all().filter(|(each, _)| each.from == Party::Ue);
    let requests = || of_phones().filter(|(_, sip)| sip.is_request());
    let (first, first_sip) = requests()
        .find(|(_, sip)| sip.is("REGISTER"))
        .or_else(|| requests().next())
        .or_else(|| of_phones().next())
        .ok_or("no phone sends a message here")?;
    let (phone, network) = (first.flow.src, first.flow.dst);
    // On one host, only the ports tell the two apart.
    let is_end = |address: std::net::SocketAddr, end: std::net::SocketAddr| address.ip() == end.ip();
    let between = all().filter(|(each, _)| {
        [each.flow, each.flow.reversed()].iter().any(|flow| is_end(flow.src, phone) && is_end(flow.dst, network))
    });

    let mut run = if first_sip.is("REGISTER") { Scenario::free_play() } else { Scenario::shipped("register")? };
    (run.title, run.description) = (format!("The network's side of {}", journal.header.name), String::new());
    let names = names(first_sip, phone.ip(), network.ip());
    let messages = between.filter(|(_, sip)| !is_incidental(sip)).map(|(each, sip)| {
        let is_ue = if phone.ip() == network.ip() { each.from == Party::Ue } else { each.flow.src.ip() == phone.ip() };
        let send = (!is_ue).then(|| send_for(sip, &names)).flatten();
        Overheard { sip, is_ue, is_compressed: each.sigcomp.is_some(), send }
    });
    Ok(scenario_of(run, Profile::default(), messages.collect()).to_toml())
}

/// A message on one phone's hop.
pub(super) struct Overheard<'a> {
    pub sip: &'a Message,
    pub is_ue: bool,
    pub is_compressed: bool,
    /// For one of the network's, the step that says it again.
    pub send: Option<SendStep>,
}

/// The messages as steps that follow those of `run`, with the settings that they show.
pub(super) fn scenario_of(run: Scenario, mut profile: Profile, messages: Vec<Overheard>) -> Scenario {
    let (mut recorder, mut numbers) = (Recorder::default(), HashMap::new());
    let (at, mut standing, ipsec) = (run.steps.len(), Standing::Asking, profile.ipsec);
    profile.ue.compress = false;
    if !messages.iter().any(|each| each.sip.is("SUBSCRIBE")) {
        profile.ue.subscribe.clear();
    }
    for Overheard { sip, is_ue, is_compressed, send } in messages {
        let (count, key) = (numbers.len(), Key::of(sip));
        if sip.is_response() && !numbers.contains_key(&key) {
            continue;
        }
        let exchange = (*numbers.entry(key).or_insert(count), is_ue == sip.is_request());
        if is_ue {
            if let Some(action) = standing.follow(sip) {
                recorder.add(at, Act::Other(StepKind::Ue(action).into()), true);
            }
            profile.ue.compress |= is_compressed;
            profile.ue.preconditions |= sip.lists("Supported", "precondition");
            recorder.add(
                at,
                Act::Heard { sip: sip.clone(), exchange, after: Duration::ZERO, dialog: None, needs_cause: true },
                true,
            );
        } else if let Some(mut send) = send {
            standing.follow(sip);
            if let Some(challenge) = sip.auth("WWW-Authenticate") {
                let is_aka = challenge.get("algorithm").is_some_and(|name| name.starts_with("AKA"));
                profile.auth = Some(if is_aka { Auth::Aka } else { Auth::Digest });
                profile.ipsec = if is_aka && sip.header("Security-Server").is_none() { Ipsec::Off } else { ipsec };
            }
            if is_compressed && send.plan.compress == Compress::Auto {
                send.plan.compress = Compress::On;
            }
            let is_broken = sip.is_request() && send.plan.faults.iter().any(|spec| spec.fault().reason().is_some());
            recorder.add(
                at,
                Act::Sent { send: Box::new(send), exchange, is_request: sip.is_request(), is_broken, dialog: None },
                true,
            );
        }
    }
    Scenario { title: run.title.clone(), ..recorder.scenario(&run, &profile) }
}

/// Where the phone's registration stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Asking,
    Registered,
    Leaving,
}

impl Standing {
    /// Moves on with a message of either side, and gives what someone must have done on the phone for it.
    fn follow(&mut self, sip: &Message) -> Option<UeAction> {
        let is_accepted = sip.status() == Some(200) && sip.cseq().is_some_and(|cseq| cseq.method == "REGISTER");
        let leaves = sip.is_deregistration() || (sip.is("SUBSCRIBE") && sip.expires() == Some(0));
        let (next, action) = match *self {
            Self::Asking if is_accepted => (Self::Registered, None),
            Self::Asking | Self::Registered if leaves => (Self::Leaving, Some(UeAction::Deregister)),
            Self::Registered if sip.is("REGISTER") => (Self::Asking, Some(UeAction::Reregister)),
            Self::Leaving if sip.is("REGISTER") && !leaves => (Self::Asking, Some(UeAction::Register)),
            same => (same, None),
        };
        *self = next;
        action
    }
}

/// An exchange that comes at no fixed moment, and that gets a sensible answer with no step for it.
pub(super) fn is_incidental(sip: &Message) -> bool {
    let other_package = sip.token("Event").is_some_and(|event| event != "reg");
    sip.is_request() && (sip.is("OPTIONS") || sip.is("PUBLISH") || other_package)
}

fn names(first: &Message, phone: IpAddr, network: IpAddr) -> Names {
    let mut names = Names::default();
    if let Some(own) = if first.is_request() { first.from() } else { first.to() } {
        names.add(own.uri.base(), "profile.public_ids[0]");
        names.add(own.uri.host, "profile.domain");
    }
    names.add(&phone.to_string(), "phone.address");
    names.add(&network.to_string(), "pcscf.address");
    names
}

/// Its references and time stamps fit only the captured phone, so the SMS centre writes it anew.
fn short_message(rpdu: &Rpdu) -> SendStep {
    let none = SmsFields::default();
    let (name, sms) = match (&rpdu.kind, &rpdu.tpdu) {
        (RpKind::Ack, _) => ("RP-ACK", none),
        (&RpKind::Error { cause }, _) => ("RP-ERROR", SmsFields { cause: Some(cause), ..none }),
        (_, &Some(Tpdu::StatusReport { status, .. })) => {
            ("SMS-STATUS-REPORT", SmsFields { status: Some(status), ..none })
        }
        _ => ("SMS", SmsFields { text: rpdu.user_data().map(UserData::text), ..none }),
    };
    SendStep { sms, ..SendStep::named(name) }
}

/// The default message that is nearest to one of a network's.
pub(super) fn default_name(sip: &Message) -> Option<String> {
    let method = sip.cseq()?.method;
    let has = |part: &[u8]| memchr::memmem::find(sip.body(), part).is_some();
    Some(match sip.status() {
        Some(status) => status.to_string(),
        None if method != "NOTIFY" => method.into(),
        None if sip.body().is_empty() => "NOTIFY-final".into(),
        None if has(b"\"terminated\"") && !has(b"\"active\"") => "NOTIFY-deregistered".into(),
        None => "A.1.6".into(),
    })
}

fn send_for(sip: &Message, names: &Names) -> Option<SendStep> {
    if let Some(Ok(rpdu)) = Rpdu::of(sip) {
        return Some(short_message(&rpdu));
    }
    let default = defaults::find(&default_name(sip)?, Some(sip.cseq()?.method)).ok()?;
    let is_ours = |name: &str| name.is_empty() || OURS.split_whitespace().any(|own| sip::same_name(own, name));
    let mut changes = Changes::between(&Message::parse(""), sip, false);
    changes.headers.retain(|(name, _)| {
        !is_ours(name) && !default.text.contains(&format!("{}: {}\n", name, sip.header(name).unwrap_or_default()))
    });
    changes.start_line = None;
    if sip.is("INVITE") && sip.header("Supported").is_none() {
        changes.headers.push(("Supported".into(), Vec::new()));
    }
    // Addresses and identities run all through SDP and reginfo.
    let kind = sip
        .header("Content-Type")
        .filter(|kind| !kind.contains("sdp") && !kind.contains("reginfo") && !kind.contains("multipart"));
    changes.body = changes.body.filter(|_| kind.is_some());
    changes.headers.extend(kind.map(|kind| ("Content-Type".into(), vec![notation::to_text(kind.as_bytes())])));
    let changes = changes.map(|text| Ok(names.template(text))).ok()?;
    Some(SendStep { changes, ..SendStep::named(&default.names[0]) })
}
