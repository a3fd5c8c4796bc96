//! The P-CSCF as a stateful proxy between any number of UEs and one real core (RFC 3261, 16; TS 24.229, 5.2).
//!
//! What is to be passed on comes out as a [`Passing`], which its owner may hold and change before it gives it to
//! [`Relay::release`]. What a hop owes by itself goes at once: a 100, the ACK of a refusal, a copy, a refusal of ours.

mod answers;
mod headers;
mod phones;
mod registration;
mod requests;
mod responses;
mod transactions;
mod waiting;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub use self::phones::{MAX_PHONES, Phones};
use self::requests::Refusal;
use self::transactions::Transactions;
use crate::base::packet::{Flow, Output, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::aka::SessionKeys;
use crate::ims::profile::Profile;
use crate::journal::{self, EntryId, Intent, Journal, Party, Plan, SentId, UeId};
use crate::outbox::{BuildError, Built, Draft, Encoder, Line, Request, Sender, Settings};
use crate::pcscf::Ports;
use crate::scenario::template::TemplateContext;
use crate::sigcomp::Run;
use crate::sip::Message;
use crate::stack::endpoint::SipEndpoint;
use crate::stack::transactions::Seen;

/// How many of our messages are remembered, so that their copies can be passed on.
const MAX_REMEMBERED: usize = 8192;

/// The two ends of the hop to the core.
#[derive(Clone, Copy, Debug)]
pub struct CoreHop {
    pub core: SocketAddr,
    pub ours: SocketAddr,
}

/// The parts of the session that the relay works with, lent for one call.
pub struct Parts<'a> {
    pub now: Time,
    pub settings: &'a Settings,
    pub endpoint: &'a mut SipEndpoint<SentId>,
    pub journal: &'a mut Journal,
    pub sender: &'a mut Sender,
    pub outputs: &'a mut VecDeque<Output>,
}

/// A message on its way through, as the next hop is to get it.
#[derive(Clone)]
pub struct Passing {
    pub draft: Draft,
    /// The UE that it is from or for.
    pub phone: UeId,
    /// The entry of the message as it came.
    pub cause: EntryId,
    role: Role,
}

#[derive(Clone)]
enum Role {
    /// The request that came as `cause`.
    Request,
    /// A response to the draft's request, with the keys that were taken out of it.
    Response(Option<SessionKeys>),
    /// The ACK of a 2xx, or a CANCEL.
    Alone,
}

/// What is to be done about a message, once it is in the journal.
pub enum Decision {
    Nothing,
    /// Send these messages of ours again.
    Repeat(Vec<SentId>),
    Refuse(Request, Refusal),
    Request(Request, UeId),
    /// This CANCEL is for the INVITE at that entry.
    Cancel(Request, EntryId),
    /// This is a response to the request at that entry.
    Response(Message, EntryId),
    /// A response is of no use, for this reason. Unless it is provisional, the request at that entry gets no better.
    Unusable(String, Option<EntryId>),
}

pub struct Relay {
    hop: CoreHop,
    /// What every draft's context starts from.
    context: TemplateContext,
    /// How long a request may go unanswered.
    patience: Duration,
    rng: Rng,
    /// The To tag of our own responses.
    tag: String,
    phones: Phones,
    transactions: Transactions,
    /// By the entry of a message whose copies go from end to end, what we made of it.
    passed: BTreeMap<EntryId, SentId>,
    passing: VecDeque<Passing>,
    /// The first way in which the core has failed us.
    failure: Option<String>,
}

impl Relay {
    pub fn new(hop: CoreHop, profile: &Arc<Profile>, ports: Ports, timeout: Option<Duration>, mut rng: Rng) -> Self {
        Self {
            hop,
            context: TemplateContext { profile: Arc::clone(profile), ..TemplateContext::default() },
            patience: timeout.map_or(waiting::PATIENCE, |timeout| timeout.min(waiting::PATIENCE)),
            tag: rng.token(12),
            rng,
            phones: Phones::new(profile, ports, hop.core),
            transactions: Transactions::default(),
            passed: BTreeMap::new(),
            passing: VecDeque::new(),
            failure: None,
        }
    }

    pub fn phones(&self) -> &Phones {
        &self.phones
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    /// Whether every request that has gone on has had its final response.
    pub fn is_idle(&self) -> bool {
        self.transactions.next_due().is_none()
    }

    /// The next message to pass on.
    pub fn poll(&mut self) -> Option<Passing> {
        self.passing.pop_front()
    }

    /// Who sent what came on this flow. A REGISTER that is no known UE's is from a new one.
    pub fn identify(&self, flow: Flow, sip: Option<&Message>) -> (Party, Option<UeId>) {
        let answered = sip.filter(|sip| sip.is_response()).and_then(|sip| self.transactions.answered_by(sip));
        let answered = answered.filter(|it| it.onward.as_ref().is_some_and(|sent| sent.flow.dst.ip() == flow.src.ip()));
        let phone = self.phones.sender_of(flow, sip);
        match (answered, sip) {
            _ if flow.src == self.hop.core => (Party::Core, None),
            (Some(proxied), _) if proxied.request.from == Party::Core => (Party::Ue, Some(proxied.phone)),
            (_, Some(sip)) if sip.is("REGISTER") => (Party::Ue, phone),
            _ if phone.is_some() => (Party::Ue, phone),
            (Some(_), _) => (Party::Core, None),
            (_, Some(sip)) if self.is_routed_by_core(flow, sip) => (Party::Core, None),
            _ => (Party::Other, None),
        }
    }

    /// An S-CSCF need not be at the address that the user named. It knows a token of ours, as do the UEs.
    fn is_routed_by_core(&self, flow: Flow, request: &Message) -> bool {
        headers::token_from_core(request).is_some_and(|token| {
            let host = flow.src.ip();
            host == self.hop.core.ip() || (self.phones.with_token(token).is_some() && !self.phones.has_host(host))
        })
    }

    /// Follows the SigComp of a UE's message that held no SIP.
    pub fn remember_sigcomp(&mut self, message: &journal::Message) {
        let sigcomp = message.sigcomp.as_ref().filter(|sigcomp| sigcomp.nack.is_none());
        if let Some((sigcomp, phone)) = sigcomp.zip(message.overheard.ue.and_then(|id| self.phones.get_mut(id))) {
            phone.pcscf.remember_sigcomp(&sigcomp.replay.message);
        }
    }

    /// Decides on a message that is to be the journal's next entry, and says there why it goes no further.
    pub fn examine(
        &mut self,
        parts: &mut Parts,
        message: &mut journal::Message,
        sip: &Message,
        run: Option<&Run>,
    ) -> Decision {
        let decision = self.decide(parts, message, sip);
        match self.phones.at(message.flow.src).filter(|_| message.from == Party::Ue).zip(run) {
            Some((phone, run)) => {
                phone.pcscf.admit(run, Party::Ue, message.flow, message.esp.is_some(), &mut parts.endpoint.sigcomp)
            }
            None => run.into_iter().for_each(|run| parts.endpoint.sigcomp.refuse(run)),
        }
        if let Decision::Refuse(_, Refusal { cause, status: 300.., .. }) | Decision::Unusable(cause, _) = &decision {
            message.about.remark = Some(format!("not relayed: {cause}"));
        }
        decision
    }

    fn decide(&mut self, parts: &mut Parts, message: &mut journal::Message, sip: &Message) -> Decision {
        if let Some(cause) = sip.is_response().then(|| self.why_unwanted(message, sip)).flatten() {
            message.about.remark = Some(format!("not relayed: {cause}"));
            return Decision::Nothing;
        }
        let entry = parts.journal.next_id();
        if let Seen::Repeat { tag, reply } = parts.endpoint.transactions.received(sip, entry) {
            // One fork may send several provisional responses of one status, each with something new.
            let first = parts.journal.message(tag).and_then(|first| first.sip.as_ref());
            if !matches!(sip.status(), Some(101..200)) || first == Some(sip) {
                message.repeat_of = Some(tag);
                return Decision::Repeat(reply.into_iter().chain(self.passed.get(&tag).copied()).collect());
            }
        }
        if sip.is_response() { self.decide_on_response(sip) } else { self.decide_on_request(parts, message, sip) }
    }

    /// `entry` is the message that was decided on.
    pub fn act(&mut self, parts: &mut Parts, entry: EntryId, decision: Decision) {
        match decision {
            Decision::Nothing | Decision::Unusable(_, None) => {}
            Decision::Repeat(ids) => ids.into_iter().for_each(|id| self.send(parts, |it, line| it.send_copy(line, id))),
            Decision::Refuse(request, refusal) => self.refuse(parts, &request, &refusal),
            Decision::Request(request, phone) => self.pass_request(parts, request, phone),
            Decision::Cancel(cancel, invite) => self.cancel(parts, cancel, invite),
            Decision::Response(response, request) => self.pass_response(parts, entry, &response, request),
            Decision::Unusable(cause, Some(request)) => self.give_up(parts, request, 502, &cause),
        }
    }

    /// Sends a message as the plan has it, and learns from what was really sent. After an error nothing has gone.
    pub fn release(&mut self, parts: &mut Parts, passing: &Passing, plan: &Plan) -> Result<SentId, BuildError> {
        let Passing { draft, phone, cause, role } = passing;
        let (settings, endpoint, journal) = (parts.settings, &*parts.endpoint, &*parts.journal);
        let mut built = Encoder { settings, routes: &self.phones, endpoint, journal }.build(draft, plan, false)?;
        built.may_fall_back |=
            draft.to == Party::Core && draft.sip.is_request() && built.flow.transport == Transport::Tcp;
        let (meant, entry) = (built.meant.clone(), parts.journal.next_id());
        let id = self.submit(parts, draft, built, Some(*phone));
        let is_end_to_end = match (role, &draft.request) {
            (Role::Request, _) => {
                self.await_response(parts, *cause, id);
                false
            }
            (Role::Response(keys), Some(request)) => {
                self.answered(parts, request, &meant, keys.clone(), entry);
                meant.status() < Some(if request.sip.is("INVITE") { 300 } else { 200 })
            }
            _ => meant.is("ACK"),
        };
        if is_end_to_end {
            self.passed.insert(*cause, id);
        }
        if self.passed.len() > MAX_REMEMBERED {
            self.passed.pop_first();
        }
        Ok(id)
    }

    /// Whether a held message has been overtaken by the final response to its request.
    pub fn is_void(&self, passing: &Passing) -> bool {
        match (&passing.role, &passing.draft.request) {
            (Role::Request, _) => self.transactions.get(passing.cause).is_none_or(|it| it.is_answered),
            (_, Some(request)) => {
                !responses::accepts_invite(&passing.draft.sip)
                    && self.transactions.get(request.entry).is_some_and(|it| it.is_answered)
            }
            _ => false,
        }
    }

    /// Sends what is due again, and ends what has lasted too long.
    pub fn tick(&mut self, parts: &mut Parts) {
        while let Some(request) = self.transactions.pop_due(parts.now) {
            self.time_out(parts, request);
        }
        self.send(parts, Sender::send_due);
        self.phones.expire(parts);
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.transactions.next_due().into_iter().chain(self.phones.wake_at()).min()
    }

    pub fn send<T>(&self, parts: &mut Parts, act: impl FnOnce(&mut Sender, &mut Line) -> T) -> T {
        let Parts { now, settings, endpoint, journal, sender, .. } = parts;
        act(sender, &mut Line { now: *now, settings, routes: &self.phones, endpoint, journal })
    }

    fn submit(&self, parts: &mut Parts, draft: &Draft, built: Built, phone: Option<UeId>) -> SentId {
        let (ue, answers) = (phone.filter(|_| draft.to == Party::Ue), draft.request.as_ref().map(|it| it.entry));
        self.send(parts, |sender, line| {
            sender.submit(line, draft, built, Intent { ue, answers, ..Intent::default() }, "")
        })
    }

    /// Sends a message of our own, for which nobody is asked.
    fn send_now(&self, parts: &mut Parts, draft: &Draft, phone: Option<UeId>) -> Option<SentId> {
        let built = self.send(parts, |_, line| line.encoder().build(draft, &Plan::default(), false));
        Some(self.submit(parts, draft, built.ok()?, phone))
    }

    fn draft(&mut self, sip: Message, to: Party, flow: Flow, request: Option<&Request>, phone: Option<UeId>) -> Draft {
        let ue = phone.and_then(|id| self.phones.get(id)).map(|phone| phone.pcscf.ue().describe());
        let context = TemplateContext {
            transport: flow.transport,
            phone: ue.unwrap_or_default(),
            request: request.map(|request| request.sip.clone()),
            default: Some(sip.clone()),
            message: Some(sip.clone()),
            ..self.context.clone()
        };
        let filler = headers::filler(flow, &self.rng.token(16));
        let is_transport_given = sip.is("CANCEL");
        Draft {
            sip,
            craft: None,
            to,
            flow,
            is_transport_given,
            request: request.cloned(),
            dialog: None,
            filler,
            context,
        }
    }

    /// The draft of a response to a request that came to us.
    fn draft_response(&mut self, sip: Message, request: &Request, phone: Option<UeId>) -> Draft {
        self.draft(sip, request.from, request.reply, Some(request), phone)
    }
}

/// Where a request from this party goes.
fn beyond(from: Party) -> Party {
    if from == Party::Core { Party::Ue } else { Party::Core }
}
