//! The network's end of each subscription and call.

use std::net::IpAddr;

use super::Request;
use super::registrar::EXPIRES;
use crate::base::rng::Rng;
use crate::ims::profile::Profile;
use crate::ims::sdp::{Agent, Description, Refusal};
use crate::scenario::defaults::Within;
use crate::scenario::template;
use crate::sip::{Dialog, Message, host_text, split_params};

/// How many are kept, ended ones included. Beyond it the one used longest ago is forgotten.
const MAX_DIALOGS: usize = 64;

/// The far phone's ports, as in UE-SC-B-1.
pub const FAR_PORT: u16 = 22222;
const FAR_MEDIA_PORT: u16 = 3456;

#[derive(Clone)]
pub struct Conversation {
    pub dialog: Dialog,
    /// Our Contact URI.
    contact: String,
    pub ended: bool,
    /// A subscription's Event value.
    event: String,
    expires: u32,
    version: u32,
    pub call: Option<Call>,
}

#[derive(Clone)]
pub struct Call {
    pub party: Agent,
    /// The phone's INVITE, until it has a final response.
    pub pending: Option<Request>,
    /// Our latest INVITE.
    pub invite: Option<Message>,
    /// Whether the pending INVITE's offer has been answered reliably.
    pub has_answered: bool,
    pub has_rung: bool,
    pub preconditions: bool,
    rseq: u32,
    rack: String,
}

impl Call {
    /// The SDP of a response that grants this request of the phone's. It is empty where none is due.
    pub fn description_for(&mut self, request: &Message) -> Result<String, Refusal> {
        let we_offered = self.pending.as_ref().is_some_and(|invite| invite.sip.body().is_empty());
        match (request.method().unwrap_or_default(), request.body()) {
            ("INVITE", _) if self.has_answered => Ok(String::new()),
            ("INVITE", []) => Ok(self.party.offer(false)),
            ("PRACK", answer) if we_offered => {
                self.party.accept(answer);
                Ok(String::new())
            }
            ("INVITE" | "UPDATE" | "PRACK", offer @ [_, ..]) => self.party.answer(offer),
            _ => Ok(String::new()),
        }
    }
}

/// The one used last is last.
#[derive(Default)]
pub struct Dialogs(Vec<Conversation>);

/// Whether a request has no meaning outside the dialog of a call.
pub fn is_only_in_call(request: &Message) -> bool {
    ["BYE", "PRACK", "UPDATE", "INFO"].iter().any(|method| request.is(method))
}

/// The far phone's address, in the family that the phone uses.
pub fn far_address(profile: &Profile, ours: IpAddr) -> IpAddr {
    Some(profile.network.far_address).filter(|far| far.is_ipv4() == ours.is_ipv4()).unwrap_or(ours)
}

impl Conversation {
    fn new(dialog: Dialog, contact: String) -> Self {
        Self { dialog, contact, ended: false, event: String::new(), expires: 0, version: 0, call: None }
    }

    pub fn call(dialog: Dialog, profile: &Profile, ours: IpAddr, rng: &mut Rng) -> Self {
        let address = far_address(profile, ours);
        let user = crate::sip::Uri::parse(&profile.network.far_party).user.unwrap_or("far");
        let call = Call {
            party: Agent::new(address, 1 + rng.below(1 << 31) as u32, FAR_MEDIA_PORT),
            pending: None,
            invite: None,
            has_answered: false,
            has_rung: false,
            preconditions: false,
            rseq: 1,
            rack: String::new(),
        };
        Self { call: Some(call), ..Self::new(dialog, format!("sip:{user}@{}:{FAR_PORT}", host_text(address))) }
    }

    /// One for a single request outside any dialog.
    pub fn passing(dialog: Dialog, profile: &Profile) -> Self {
        Self::new(dialog, format!("sip:{}", profile.network.scscf_name))
    }

    pub fn package(&self) -> &str {
        split_params(&self.event).0
    }

    pub fn facts(&self) -> template::Dialog {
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
            preconditions: self.call.as_ref().is_some_and(|call| call.preconditions),
        }
    }
}

impl Dialogs {
    /// By Call-ID alone, so that a phone with a wrong tag is served and the rules can name its mistake.
    fn position(&self, message: &Message) -> Option<usize> {
        let method = message.cseq().map_or("", |cseq| cseq.method);
        let fits = |each: &Conversation| match message.token("Event") {
            _ if !matches!(method, "SUBSCRIBE" | "NOTIFY") => each.call.is_some(),
            event => each.call.is_none() && event.is_none_or(|event| event == each.package()),
        };
        let named = |each: &Conversation| message.call_id() == Some(&each.dialog.call_id);
        self.0.iter().rposition(|each| named(each) && fits(each))
    }

    pub fn find(&self, message: &Message) -> Option<&Conversation> {
        self.position(message).map(|at| &self.0[at])
    }

    /// The one that a request is truly in, tags and all (RFC 3261 section 12.2.2). A CANCEL names no tag of ours.
    pub fn holding(&self, request: &Message) -> Option<&Conversation> {
        let needs_tags = request.to_tag().is_some() || is_only_in_call(request);
        self.find(request).filter(|each| !needs_tags || each.dialog.matches(request))
    }

    pub fn find_mut(&mut self, message: &Message) -> Option<&mut Conversation> {
        self.position(message).map(|at| &mut self.0[at])
    }

    /// Makes it the latest.
    fn touch(&mut self, message: &Message) -> Option<&mut Conversation> {
        let touched = self.0.remove(self.position(message)?);
        Some(self.add(touched))
    }

    pub fn add(&mut self, conversation: Conversation) -> &mut Conversation {
        if self.0.len() >= MAX_DIALOGS {
            self.0.remove(0);
        }
        self.0.push_mut(conversation)
    }

    /// A subscription to a package that nobody knows is taken for a misspelt `reg` when there is no other.
    pub fn latest(&self, within: Within) -> Option<&Conversation> {
        let fits = |each: &&Conversation| match within {
            Within::Nothing => true,
            Within::Call | Within::NewCall => each.call.is_some(),
            Within::Subscription => each.call.is_none(),
            Within::Registration => each.package() == "reg",
        };
        let fallback = || self.latest(Within::Subscription).filter(|each| !super::moves::is_served(each.package()));
        // A late answer makes an ended call the latest, and the one that goes on is still the one meant.
        let live = self.0.iter().rfind(|each| fits(each) && within == Within::Call && !each.ended);
        live.or_else(|| self.0.iter().rfind(fits)).or_else(|| (within == Within::Registration).then(fallback)?)
    }

    pub fn by_call_id(&mut self, call_id: &str, event: &str) -> Option<&mut Conversation> {
        self.0.iter_mut().rfind(|each| each.dialog.call_id == call_id && each.event == event)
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
                _ if sip.is("INVITE") => Conversation::call(dialog, profile, request.flow.dst.ip(), rng),
                Some("conference") => Conversation::new(dialog, format!("sip:final@conf-factory.{}", profile.domain)),
                _ => Conversation::passing(dialog, profile),
            };
            // One that claims a dialog which we never had is served only if a step asks for that.
            let event = sip.header("Event").filter(|_| added.call.is_none()).unwrap_or_default().into();
            self.add(Conversation { ended: sip.to_tag().is_some(), event, ..added });
        }
        let Some(conversation) = self.touch(sip) else { return };
        conversation.dialog.receive(sip);
        match &mut conversation.call {
            None => {
                let usual = if sip.token("Event").is_none_or(|event| event == "reg") { EXPIRES } else { 7200 };
                conversation.event = sip.header("Event").unwrap_or("reg").into();
                conversation.expires = sip.expires().unwrap_or(usual).min(usual);
            }
            Some(call) if sip.is("INVITE") => {
                (call.pending, call.has_answered, call.party.reserved) = (Some(request.clone()), false, true);
                call.preconditions = (sip.lists("Supported", "precondition") || sip.lists("Require", "precondition"))
                    && Description::of(sip.body()).is_some_and(|offer| offer.is_reserved().is_some());
            }
            Some(_) => {}
        }
    }

    pub fn answered(&mut self, request: &Message, response: &Message) {
        let Some(conversation) = self.find_mut(request) else { return };
        let (Some(call), Some(status @ 101..)) = (&mut conversation.call, response.status()) else { return };
        call.party.accept(response.body());
        if request.is("INVITE") {
            call.preconditions = call.party.remote_reserved.is_some();
            if let Some((rseq, cseq)) = response.number("RSeq").zip(request.cseq()) {
                call.rack = format!("{rseq} {} INVITE", cseq.number);
            }
            conversation.ended |= status >= 300;
            conversation.dialog.remote_tag = response.to_tag().unwrap_or_default().into();
        }
        conversation.dialog.receive(response);
    }

    pub fn sent(&mut self, message: &Message, request: Option<&Request>) {
        let Some(conversation) = self.touch(request.map_or(message, |request| &request.sip)) else { return };
        let (Some(status), Some(request)) = (message.status(), request) else { return conversation.requested(message) };
        let sip = &request.sip;
        if let Some(tag) = message.to_tag().filter(|_| sip.to_tag().is_none()) {
            conversation.dialog.local_tag = tag.into();
        }
        let begins = sip.to_tag().is_none() && !sip.is("CANCEL");
        conversation.ended |= (status >= 300 && begins) || (sip.is("BYE") && status != 481);
        match &mut conversation.call {
            None => conversation.expires = message.expires().unwrap_or(conversation.expires),
            Some(call) if sip.is("INVITE") => {
                let rseq = message.number("RSeq");
                call.rseq = rseq.map_or(call.rseq, |rseq| rseq.saturating_add(1));
                call.has_answered |= rseq.is_some() && !message.body().is_empty();
                call.has_rung |= status == 180;
                call.pending.take_if(|_| status >= 200);
            }
            Some(_) => {}
        }
    }
}

impl Conversation {
    fn requested(&mut self, request: &Message) {
        self.dialog.local_cseq = self.dialog.local_cseq.max(request.cseq().map(|cseq| cseq.number));
        self.version += u32::from(request.is("NOTIFY") && !request.body().is_empty());
        self.ended |= request.is("BYE") || request.lists("Subscription-State", "terminated");
        if let Some(call) = self.call.as_mut().filter(|_| request.is("INVITE")) {
            call.invite = Some(request.clone());
        }
    }
}
