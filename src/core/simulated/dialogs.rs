//! The network's end of each subscription and call.

use std::net::IpAddr;

use super::registrar::EXPIRES;
use crate::base::rng::Rng;
use crate::ims::profile::Profile;
use crate::ims::sdp::{Agent, Codec, Description, Refusal};
use crate::journal::DialogId;
use crate::outbox::Request;
use crate::scenario::defaults::Within;
use crate::scenario::template;
use crate::sip::{Dialog, Message, host_text, split_params};

/// How many are kept, ended ones included. Beyond it the one used longest ago is forgotten.
const MAX_DIALOGS: usize = 64;

/// The far UE's ports, as in UE-SC-B-1.
pub const FAR_PORT: u16 = 22222;

/// A dialog usage (RFC 5057).
#[derive(Clone)]
pub struct Usage {
    /// It is given when the usage is added.
    pub id: DialogId,
    pub dialog: Dialog,
    /// Our Contact URI.
    contact: String,
    pub ended: bool,
    /// A subscription's Event value.
    event: String,
    expires: u32,
    version: u32,
    /// The highest CSeq of the UE's requests.
    remote_cseq: u32,
    pub call: Option<Call>,
}

#[derive(Clone)]
pub struct Call {
    pub agent: Agent,
    /// The UE's INVITE, until it has a final response.
    pub pending: Option<Request>,
    /// The UE's INVITE that began the call.
    pub origin: Option<Request>,
    /// The CSeq of the UE's latest REFER.
    refer_id: u32,
    /// Whether our INVITE awaits its final response.
    pub is_inviting: bool,
    /// Our latest INVITE.
    pub invite: Option<Message>,
    /// Whether the pending INVITE's offer has been answered reliably.
    pub has_answered: bool,
    pub has_rung: bool,
    /// Whether we held the call before our latest offer.
    held_before: bool,
    /// Whether a response has given the UE our tag. One with another tag is then from another fork.
    has_shown_tag: bool,
    /// Whether it is a fork whose first response has been drafted, and not sent.
    is_draft: bool,
    /// Whether the UE has answered our INVITE with a 2xx.
    is_confirmed: bool,
    pub preconditions: bool,
    rseq: u32,
    rack: String,
    /// Our reliable provisional responses: the RAck that names each, and the CSeq of its PRACK once that has come.
    reliable: Vec<(String, Option<u32>)>,
}

impl Call {
    /// Whether a PRACK that has come was the first to name a reliable provisional response (RFC 3262, 3).
    pub fn is_acknowledged_by(&self, prack: &Message) -> bool {
        self.reliable.iter().any(|(_, by)| by.is_some() && *by == prack.cseq().map(|cseq| cseq.number))
    }

    fn take_prack(&mut self, prack: &Message) {
        let words = prack.header("RAck").unwrap_or_default().split_whitespace();
        let rack = words.map(|word| word.parse::<u32>().map_or(word.into(), |it| it.to_string())).collect::<Vec<_>>();
        if let Some((_, by)) = self.reliable.iter_mut().find(|(own, by)| by.is_none() && *own == rack.join(" ")) {
            *by = prack.cseq().map(|cseq| cseq.number);
        }
    }

    /// The SDP of a response that grants this request of the UE's. It is empty where none is due.
    pub fn description_for(&mut self, request: &Message) -> Result<String, Refusal> {
        let we_offered = self.pending.as_ref().is_some_and(|invite| invite.sip.body().is_empty());
        match (request.method().unwrap_or_default(), request.body()) {
            ("INVITE", _) if self.has_answered => Ok(String::new()),
            ("INVITE", []) => Ok(self.agent.offer(false)),
            ("PRACK", answer) if we_offered => {
                self.agent.accept(answer);
                Ok(String::new())
            }
            ("INVITE" | "UPDATE" | "PRACK", offer @ [_, ..]) => self.agent.answer(offer),
            _ => Ok(String::new()),
        }
    }
}

#[derive(Default)]
pub struct Dialogs {
    /// The one used last is last.
    usages: Vec<Usage>,
    added: usize,
}

/// Whether a request has no meaning outside the dialog of a call.
pub fn is_only_in_call(request: &Message) -> bool {
    ["BYE", "PRACK", "UPDATE", "INFO"].iter().any(|method| request.is(method))
}

fn is_first_invite(request: &Message) -> bool {
    request.is("INVITE") && request.to_tag().is_none()
}

/// The far UE's address, in the family that the UE uses.
pub fn far_address(profile: &Profile, ours: IpAddr) -> IpAddr {
    Some(profile.network.far_address).filter(|far| far.is_ipv4() == ours.is_ipv4()).unwrap_or(ours)
}

impl Usage {
    fn new(dialog: Dialog, contact: String) -> Self {
        Self {
            id: DialogId::default(),
            dialog,
            contact,
            ended: false,
            event: String::new(),
            expires: 0,
            version: 0,
            remote_cseq: 0,
            call: None,
        }
    }

    pub fn call(dialog: Dialog, profile: &Profile, ours: IpAddr, rng: &mut Rng) -> Self {
        let address = far_address(profile, ours);
        let user = crate::sip::Uri::parse(&profile.network.far_party).user.unwrap_or("far");
        let call = Call {
            agent: Agent::new(ours, 1 + rng.below(1 << 31) as u32, profile.network.media_port)
                .with_codecs(&profile.network.codecs, Codec::FOR_HANDSET),
            pending: None,
            origin: None,
            refer_id: 0,
            is_inviting: false,
            invite: None,
            has_answered: false,
            has_rung: false,
            held_before: false,
            has_shown_tag: false,
            is_draft: false,
            is_confirmed: false,
            preconditions: false,
            rseq: 1,
            rack: String::new(),
            reliable: Vec::new(),
        };
        Self { call: Some(call), ..Self::new(dialog, format!("sip:{user}@{}:{FAR_PORT}", host_text(address))) }
    }

    /// One for a single request outside any dialog.
    pub fn passing(dialog: Dialog, profile: &Profile) -> Self {
        Self::new(dialog, format!("sip:{}", profile.network.scscf_name))
    }

    /// What tells it from the others in a list.
    pub fn description(&self) -> String {
        let Some(call) = &self.call else { return format!("subscription to {}", self.package()) };
        let state = match (call.agent.holds, call.agent.is_held) {
            _ if call.pending.is_some() || call.is_inviting => "not yet answered",
            (true, _) => "held by us",
            (_, true) => "held by the phone",
            _ => "active",
        };
        format!("call {} the phone, {state}", if call.origin.is_some() { "from" } else { "to" })
    }

    /// A call whose INVITE has only been drafted is none yet.
    fn is_in_use(&self) -> bool {
        self.call.as_ref().is_none_or(|call| !call.is_draft && (call.origin.is_some() || call.invite.is_some()))
    }

    /// Whether a later request of the UE's has come before this one (RFC 3261, 12.2.2).
    pub fn is_out_of_order(&self, request: &Message) -> bool {
        request.to_tag().is_some() && request.cseq().is_some_and(|cseq| cseq.number < self.remote_cseq)
    }

    pub fn package(&self) -> &str {
        split_params(&self.event).0
    }

    pub fn describe(&self) -> template::Dialog {
        let Dialog { call_id, local_uri, local_tag, remote_uri, remote_tag, remote_target, local_cseq, .. } =
            &self.dialog;
        let party = |uri, tag: &str| if tag.is_empty() { format!("<{uri}>") } else { format!("<{uri}>;tag={tag}") };
        template::Dialog {
            call_id: call_id.clone(),
            from: party(local_uri, local_tag),
            to: party(remote_uri, remote_tag),
            target: remote_target.clone(),
            contact: self.contact.clone(),
            cseq: local_cseq.map_or(1, |last| last.saturating_add(1)),
            event: self.event.clone(),
            expires: self.expires,
            version: self.version,
            rseq: self.call.as_ref().map_or(1, |call| call.rseq),
            rack: self.call.as_ref().map(|call| call.rack.clone()).unwrap_or_default(),
            refer_id: self.call.as_ref().map_or(0, |call| call.refer_id),
            preconditions: self.call.as_ref().is_some_and(|call| call.preconditions),
        }
    }
}

impl Dialogs {
    /// By Call-ID and tags (RFC 3261, 12). Failing that by Call-ID alone, so that a UE with a wrong tag is served,
    /// and the rules can name its mistake.
    fn position(&self, message: &Message) -> Option<usize> {
        let method = message.cseq().map_or("", |cseq| cseq.method);
        let fits = |each: &Usage| match message.token("Event") {
            _ if !matches!(method, "SUBSCRIBE" | "NOTIFY") => each.call.is_some(),
            // The subscription of a REFER lives in its call (RFC 3515, 2.4.4).
            Some("refer") => each.call.is_some(),
            None if each.call.is_some() => message.is_response(),
            event => each.call.is_none() && event.is_none_or(|event| event == each.package()),
        };
        let named = |each: &Usage| message.call_id() == Some(&each.dialog.call_id);
        let exact = self.usages.iter().rposition(|each| fits(each) && each.dialog.matches(message));
        exact.or_else(|| self.usages.iter().rposition(|each| named(each) && fits(each)))
    }

    pub fn find(&self, message: &Message) -> Option<&Usage> {
        self.position(message).map(|at| &self.usages[at])
    }

    /// The one that a request is truly in, tags and all (RFC 3261 section 12.2.2). A CANCEL names no tag of ours.
    pub fn holding(&self, request: &Message) -> Option<&Usage> {
        let needs_tags = request.to_tag().is_some() || is_only_in_call(request);
        self.find(request).filter(|each| !needs_tags || each.dialog.matches(request))
    }

    /// The one that a response of ours is in. Each fork that answers the UE's INVITE has its own (RFC 3261, 12.1.2).
    pub fn of_answer(&mut self, request: &Message, status: u16, tag: &str) -> Option<&mut Usage> {
        let at = self.position(request)?;
        let Usage { dialog, call, .. } = &self.usages[at];
        let may_fork = is_first_invite(request) && (101..300).contains(&status);
        if !may_fork || !call.as_ref().is_some_and(|call| call.has_shown_tag) {
            return self.usages.get_mut(at);
        }
        let is_it = |each: &Usage| each.dialog.call_id == dialog.call_id && each.dialog.local_tag == tag;
        if let Some(known) = self.usages.iter().rposition(is_it) {
            return self.usages.get_mut(known);
        }
        let mut fork = Usage { ended: false, ..self.usages[at].clone() };
        fork.dialog.local_tag = tag.into();
        fork.call.iter_mut().for_each(|call| {
            (call.has_answered, call.has_rung, call.rseq, call.is_draft) = (false, false, 1, true);
        });
        Some(self.add(fork))
    }

    /// Makes it the latest.
    fn touch(&mut self, message: &Message) -> Option<&mut Usage> {
        self.position(message).map(|at| self.make_latest(at))
    }

    fn make_latest(&mut self, at: usize) -> &mut Usage {
        let touched = self.usages.remove(at);
        self.usages.push_mut(touched)
    }

    pub fn add(&mut self, mut usage: Usage) -> &mut Usage {
        self.added += 1;
        usage.id = DialogId(self.added);
        if self.usages.len() >= MAX_DIALOGS {
            self.usages.remove(0);
        }
        self.usages.push_mut(usage)
    }

    /// A subscription to a package that nobody knows is taken for a misspelt `reg` when there is no other.
    pub fn latest(&self, within: Within) -> Option<&Usage> {
        let fits = |each: &&Usage| match within {
            Within::Nothing => true,
            Within::Call | Within::NewCall => each.call.is_some() && each.is_in_use(),
            Within::Subscription => each.call.is_none(),
            Within::Registration => each.package() == "reg",
        };
        let fallback = || self.latest(Within::Subscription).filter(|each| !super::moves::is_served(each.package()));
        // A late answer makes an ended call the latest, and the one that goes on is still the one meant.
        let live = self.usages.iter().rfind(|each| fits(each) && within == Within::Call && !each.ended);
        live.or_else(|| self.usages.iter().rfind(fits)).or_else(|| (within == Within::Registration).then(fallback)?)
    }

    /// Those that go on and that suit a request, the latest first.
    pub fn live(&self, within: Within) -> impl Iterator<Item = &Usage> {
        self.usages.iter().rev().filter(move |each| {
            let suits = match within {
                Within::Nothing | Within::NewCall => false,
                Within::Call => each.call.is_some(),
                Within::Subscription => each.call.is_none(),
                Within::Registration => each.package() == "reg",
            };
            suits && !each.ended && each.is_in_use()
        })
    }

    pub fn get_mut(&mut self, id: DialogId) -> Option<&mut Usage> {
        self.usages.iter_mut().find(|each| each.id == id)
    }

    /// The dialog of a response to a request of ours. Each fork of an INVITE has its own.
    pub fn of_response(&self, request: &Message, response: &Message) -> Option<&Usage> {
        self.position_of_response(request, response).map(|at| &self.usages[at])
    }

    fn position_of_response(&self, request: &Message, response: &Message) -> Option<usize> {
        let is_fork = |each: &Usage| each.call.is_some() && is_first_invite(request) && each.dialog.matches(response);
        self.usages.iter().rposition(is_fork).or_else(|| self.position(request))
    }

    /// Whether another fork of the same INVITE has been answered, and is still up.
    pub fn has_rival(&self, fork: &Usage) -> bool {
        let is_up = |each: &Usage| !each.ended && each.call.as_ref().is_some_and(|call| call.is_confirmed);
        self.usages.iter().any(|each| each.id != fork.id && each.dialog.call_id == fork.dialog.call_id && is_up(each))
    }

    /// Makes a call for an INVITE of ours that was not drafted in one: it was written out, edited, or only overheard.
    pub fn adopt(&mut self, invite: &Message, profile: &Profile, ours: IpAddr, rng: &mut Rng) {
        let dialog = Dialog::uac(invite, invite).filter(|_| is_first_invite(invite) && self.find(invite).is_none());
        if let Some((dialog, target)) = dialog.zip(invite.request_uri()) {
            let dialog = Dialog { remote_target: target.text.into(), route_set: Vec::new(), ..dialog };
            self.add(Usage::call(dialog, profile, ours, rng));
        }
    }

    /// A CANCEL is answered with the tag of its INVITE (RFC 3261 section 9.2).
    pub fn tag_for(&self, request: &Message) -> Option<String> {
        self.find(request).filter(|_| request.is("CANCEL")).map(|each| each.dialog.local_tag.clone())
    }

    pub fn receive(&mut self, request: &Request, profile: &Profile, rng: &mut Rng) {
        let sip = &request.sip;
        let begins = (sip.is("SUBSCRIBE") || sip.is("INVITE")) && (sip.to_tag().is_none() || self.find(sip).is_none());
        if begins && let Some(dialog) = Dialog::uas(sip, &request.tag) {
            let added = match sip.token("Event") {
                _ if sip.is("INVITE") => Usage::call(dialog, profile, request.flow.dst.ip(), rng),
                Some("conference") => Usage::new(dialog, format!("sip:final@conf-factory.{}", profile.domain)),
                _ => Usage::passing(dialog, profile),
            };
            // One that claims a dialog which we never had is served only if a step asks for that.
            let event = sip.header("Event").filter(|_| added.call.is_none()).unwrap_or_default().into();
            self.add(Usage { ended: sip.to_tag().is_some(), event, ..added });
        }
        let Some(usage) = self.touch(sip) else { return };
        usage.dialog.receive(sip);
        usage.remote_cseq = usage.remote_cseq.max(sip.cseq().map_or(0, |cseq| cseq.number));
        match &mut usage.call {
            None => {
                let usual = if sip.token("Event").is_none_or(|event| event == "reg") { EXPIRES } else { 7200 };
                usage.event = sip.header("Event").unwrap_or("reg").into();
                usage.expires = sip.expires().unwrap_or(usual).min(usual);
            }
            Some(call) if sip.is("INVITE") => {
                call.origin = call.origin.take().or(sip.to_tag().is_none().then(|| request.clone()));
                (call.pending, call.has_answered, call.agent.reserved) = (Some(request.clone()), false, true);
                call.preconditions = (sip.lists("Supported", "precondition") || sip.lists("Require", "precondition"))
                    && Description::of(sip.body()).is_some_and(|offer| offer.is_reserved().is_some());
            }
            Some(call) if sip.is("REFER") => call.refer_id = sip.cseq().map_or(0, |cseq| cseq.number),
            Some(call) if sip.is("PRACK") => call.take_prack(sip),
            Some(_) => {}
        }
    }

    pub fn answered(&mut self, request: &Message, response: &Message) {
        let Some(mut usage) = self.position_of_response(request, response).map(|at| &mut self.usages[at]) else {
            return;
        };
        let is_other_tag =
            !usage.dialog.remote_tag.is_empty() && response.to_tag().is_some() && !usage.dialog.matches(response);
        if is_first_invite(request) && matches!(response.status(), Some(101..300)) && is_other_tag {
            let mut fork = Usage { ended: false, ..usage.clone() };
            fork.call.iter_mut().for_each(|call| call.is_confirmed = false);
            usage = self.add(fork);
        }
        let (Some(call), Some(status @ 101..)) = (&mut usage.call, response.status()) else { return };
        call.agent.accept(response.body());
        // A refused offer leaves the session as it was (RFC 3261, 14.1).
        if status >= 300 && !request.body().is_empty() && (request.is("INVITE") || request.is("UPDATE")) {
            call.agent.holds = call.held_before;
        }
        if request.is("INVITE") {
            call.preconditions = call.agent.remote_reserved.is_some();
            call.is_inviting &= status < 200;
            if let Some((rseq, cseq)) = response.number("RSeq").zip(request.cseq()) {
                call.rack = format!("{rseq} {} INVITE", cseq.number);
            }
            // The refusal may have been that of a merged copy (RFC 3261, 8.2.2.2).
            let confirms = (200..300).contains(&status) && !call.is_confirmed && is_first_invite(request);
            call.is_confirmed |= (200..300).contains(&status);
            usage.ended &= !confirms;
            // A refused re-INVITE leaves the call as it was (RFC 3261, 14.1).
            usage.ended |= status >= 300 && is_first_invite(request) || matches!(status, 408 | 481);
            usage.dialog.remote_tag = response.to_tag().unwrap_or_default().into();
        }
        usage.dialog.receive(response);
        // A refusal ends the early dialog of every fork (RFC 3261, 12.3).
        if is_first_invite(request) && status >= 300 {
            let is_early = |each: &&mut Usage| each.call.as_ref().is_some_and(|call| !call.is_confirmed);
            let forks = self.usages.iter_mut().filter(|each| request.call_id() == Some(&each.dialog.call_id));
            forks.filter(is_early).for_each(|each| each.ended = true);
        }
    }

    pub fn sent(&mut self, message: &Message, request: Option<&Request>) {
        let (Some(status), Some(request)) = (message.status(), request) else {
            return self.touch(message).into_iter().for_each(|usage| usage.requested(message));
        };
        let sip = &request.sip;
        if status >= 300 && is_first_invite(sip) {
            // A refusal ends the early dialog of every fork (RFC 3261, 12.3).
            let is_early = |call: &mut Call| call.pending.take_if(|invite| invite.entry == request.entry).is_some();
            self.usages.iter_mut().for_each(|each| each.ended |= each.call.as_mut().is_some_and(is_early));
        }
        let id = self.of_answer(sip, status, message.to_tag().unwrap_or(&request.tag)).map(|usage| usage.id);
        let Some(at) = self.usages.iter().position(|each| Some(each.id) == id) else { return };
        let usage = self.make_latest(at);
        if let Some(tag) = message.to_tag().filter(|_| sip.to_tag().is_none()) {
            usage.dialog.local_tag = tag.into();
        }
        let begins = sip.to_tag().is_none() && !sip.is("CANCEL");
        usage.ended |= (status >= 300 && begins) || (sip.is("BYE") && status != 481);
        match &mut usage.call {
            None => usage.expires = message.expires().unwrap_or(usage.expires),
            Some(call) if sip.is("INVITE") => {
                let rseq = message.number("RSeq");
                call.rseq = rseq.map_or(call.rseq, |rseq| rseq.saturating_add(1));
                let rack = rseq.zip(sip.cseq()).map(|(rseq, cseq)| format!("{rseq} {} INVITE", cseq.number));
                call.reliable.extend(rack.map(|rack| (rack, None)));
                call.has_answered |= rseq.is_some() && !message.body().is_empty();
                (call.has_rung, call.is_draft) = (call.has_rung || status == 180, false);
                call.has_shown_tag |= status > 100 && message.to_tag().is_some();
                call.pending.take_if(|_| status >= 200);
            }
            Some(_) => {}
        }
    }
}

impl Usage {
    fn requested(&mut self, request: &Message) {
        self.dialog.local_cseq = self.dialog.local_cseq.max(request.cseq().map(|cseq| cseq.number));
        self.version += u32::from(request.is("NOTIFY") && !request.body().is_empty());
        self.ended |= request.is("BYE") || (self.call.is_none() && request.lists("Subscription-State", "terminated"));
        if let Some((call, offer)) = self.call.as_mut().zip(Description::of(request.body()).and_then(|it| it.stream()))
        {
            call.held_before = call.agent.holds;
            call.agent.holds = if request.is("ACK") { call.agent.holds } else { !offer.receives };
        }
        if let Some(call) = self.call.as_mut().filter(|_| request.is("INVITE")) {
            (call.invite, call.is_inviting) = (Some(request.clone()), true);
        }
    }
}
