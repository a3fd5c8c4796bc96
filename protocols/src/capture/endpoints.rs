//! The SigComp decompressor of each host in a capture, rebuilt from the messages that reach it.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;

use super::archive::{Archive, Lenient};
use super::recent::Recent;
use super::scouts::Forecast;
use crate::base::packet::{Flow, Transport};
use crate::base::queue::push_bounded;
use crate::journal::{EntryId, SigComp};
use crate::sigcomp::endpoint::Received;
use crate::sigcomp::ledger::Ledger;
use crate::sigcomp::wire::{Code, Header};
use crate::sigcomp::{
    Carrier, Change, Decompressed, Decompressor, Failure, FeedbackItem, Nack, Params, PartialId, Reason, Replay, Run,
    StateEvent, StateId, StateItem, udvm,
};
use crate::sip;
use crate::stack::framing::Frame;
use crate::stack::opening::{self, Decompress, Opened};

/// The most compartments, and the most bytes in them. The oldest is closed to make room.
const MAX_COMPARTMENTS: usize = 1 << 16;
const MAX_STATE_BYTES: u64 = 128 << 20;
/// The most bytes of state in the archive.
const MAX_ARCHIVED: usize = 4 << 20;
/// So many of the latest messages can be run again to explain a NACK.
const MAX_REPLAYS: usize = 64;
/// The state memory of a host that has not announced its own.
const UNANNOUNCED_SMS: u32 = 16_384;
/// The memory sizes tried on a message that fails at a host that has not announced its own.
const LARGER_DMS: [u32; 2] = [65_536, 131_072];

/// Where a message went, and where in the journal it goes.
pub struct Arrival {
    pub id: EntryId,
    pub label: Arc<str>,
    pub flow: Flow,
    /// The same bytes have been seen on this flow just before.
    pub is_copy: bool,
}

/// What the journal gets for a SigComp message.
pub struct Account {
    pub sigcomp: SigComp,
    pub remark: Option<String>,
    pub events: Vec<StateEvent>,
}

/// The decompressor at the end of one flow.
struct Receiver<'a> {
    endpoints: &'a Endpoints,
    flow: Flow,
    is_copy: bool,
    forecast: Option<Forecast>,
}

impl Receiver<'_> {
    /// For a message that never runs.
    fn replay(&self, message: Arc<[u8]>) -> Replay {
        let params = self.endpoints.params(hosts(self.flow)[1]);
        Replay { message, params, carrier: carrier_of(self.flow), states: Vec::new() }
    }
}

impl Decompress for Receiver<'_> {
    fn decompress(&mut self, message: Arc<[u8]>, carrier: Carrier) -> Received {
        if let Some(nack) = Nack::parse(&message) {
            return Received::Nack { nack, refuses: None, replay: self.replay(message) };
        }
        let ([_, host], endpoints) = (hosts(self.flow), self.endpoints);
        let forecast = self.forecast.take().filter(|forecast| {
            forecast.run.replay.carrier == carrier
                && forecast.holds(&message, endpoints.params(host), &endpoints.states(host, self.is_copy))
        });
        let mut run = forecast.map_or_else(|| endpoints.run(self.flow, &message, self.is_copy), |it| it.run);
        run.replay.message = message;
        if run.result.is_ok() { Received::Message(run) } else { Received::Failed { run, answer: None } }
    }

    fn misframed(&mut self, failure: Failure, marked: &Arc<[u8]>) -> Received {
        let replay = self.replay(Arc::clone(marked));
        Received::Failed { run: Run { replay, cycles: 0, budget: 0, result: Err(failure) }, answer: None }
    }
}

/// A compartment, and what one message saved in it.
type Saved = (Arc<str>, Vec<StateId>);

pub struct Endpoints {
    /// What a scout has made of the next message.
    pub forecast: Option<Forecast>,
    /// What a host is taken to have until it announces otherwise.
    assumed: Params,
    /// Whether the messages come from a capture, so that hosts are known and `assumed` is a guess.
    captured: bool,
    announced: Recent<SocketAddr, Params>,
    receivers: HashMap<SocketAddr, Decompressor, foldhash::fast::RandomState>,
    /// Stands for every host that has no compartment.
    blank: Decompressor,
    archive: Archive,
    opened: VecDeque<(SocketAddr, Arc<str>)>,
    state_bytes: u64,
    /// The `sigcomp-id` last seen from a port, and from a host.
    identities: Recent<SocketAddr, Arc<str>>,
    /// The senders and receivers between which bytecode has been uploaded.
    uploads: Recent<[SocketAddr; 2], ()>,
    /// The state that a feedback item acknowledges when it comes back.
    awaited: Recent<([SocketAddr; 2], FeedbackItem), Saved>,
    ledger: Ledger,
    replays: VecDeque<(EntryId, Replay)>,
}

/// The sender and the receiver. Ports count only where a host talks to itself.
pub fn hosts(flow: Flow) -> [SocketAddr; 2] {
    [flow.src, flow.dst].map(|end| if flow.src.ip() == flow.dst.ip() { end } else { SocketAddr::new(end.ip(), 0) })
}

fn name_of(host: SocketAddr) -> String {
    match host.port() {
        0 if host.ip().is_unspecified() => "the receiver".to_owned(),
        0 => host.ip().to_string(),
        _ => host.to_string(),
    }
}

fn carrier_of(flow: Flow) -> Carrier {
    if flow.transport == Transport::Tcp { Carrier::Stream } else { Carrier::Datagram }
}

impl Endpoints {
    pub fn new(assumed: Params, captured: bool) -> Self {
        let assumed = Params { sms: assumed.sms.max(if captured { UNANNOUNCED_SMS } else { 0 }), ..assumed };
        Self {
            forecast: None,
            assumed,
            captured,
            announced: Recent::default(),
            receivers: HashMap::default(),
            blank: Decompressor::new("", assumed),
            archive: Archive::holding(MAX_ARCHIVED),
            opened: VecDeque::new(),
            state_bytes: 0,
            identities: Recent::default(),
            uploads: Recent::default(),
            awaited: Recent::default(),
            ledger: Ledger::without_bytes(),
            replays: VecDeque::new(),
        }
    }

    /// What a host is taken to have until it announces otherwise.
    pub fn assumed(&self) -> Params {
        self.assumed
    }

    fn states(&self, host: SocketAddr, is_copy: bool) -> Lenient<'_> {
        Lenient { receiver: self.receivers.get(&host).unwrap_or(&self.blank), archive: &self.archive, is_copy }
    }

    fn params(&self, host: SocketAddr) -> Params {
        self.announced.get(&host).copied().unwrap_or(self.assumed)
    }

    /// Changes no state: that is for [`Self::ran`] and [`Self::nacked`].
    pub fn open(&mut self, flow: Flow, frame: Frame, is_copy: bool) -> Opened {
        let forecast = self.forecast.take();
        opening::open(frame, carrier_of(flow), &mut Receiver { endpoints: self, flow, is_copy, forecast })
    }

    /// Runs a message and changes nothing.
    pub fn run(&self, flow: Flow, bytes: &Arc<[u8]>, is_copy: bool) -> Run {
        let [_, host] = hosts(flow);
        let states = self.states(host, is_copy);
        let run = |params| udvm::run(Arc::clone(bytes), params, carrier_of(flow), &states, &mut ());
        let first = run(self.params(host));
        let is_guess = self.captured && self.announced.get(&host).is_none();
        if !is_guess || first.failure().is_none_or(Failure::lacks_state) {
            return first;
        }
        let mut larger = LARGER_DMS.into_iter().map(|dms| run(Params { dms, cpb: 128, ..self.assumed }));
        larger.find(|run| run.output().is_some_and(sip::looks_like_sip)).unwrap_or(first)
    }

    fn record(&mut self, arrival: &Arrival, account: Account) -> Account {
        if !arrival.is_copy {
            self.ledger.record_message(arrival.id, Arc::clone(&arrival.label), &account.sigcomp.replay.message);
            // This ledger only explains failures, and these would be most of its memory.
            let explains = |event: &&StateEvent| {
                !matches!(
                    event.change,
                    Change::Used { .. } | Change::FeedbackRequested(_) | Change::FeedbackReturned(_)
                )
            };
            self.ledger.record(arrival.id, Arc::clone(&arrival.label), account.events.iter().filter(explains));
        }
        account
    }

    pub fn nacked(&mut self, arrival: &Arrival, nack: Nack, replay: Replay) -> Account {
        let [sender, receiver] = hosts(arrival.flow);
        let refuses = self.ledger.named_by(arrival.id, &nack);
        let refused = self.replays.iter().rfind(|(id, _)| Some(*id) == refuses).map(|(_, replay)| replay);
        let mut cause = self.ledger.explain_nack(arrival.id, &name_of(sender), &nack, refused);
        let mut events = Vec::new();
        if nack.reason() == Some(Reason::StateNotFound) && !arrival.is_copy {
            cause += self.late_start([receiver, sender]);
            let missing = Change::Missing { id: PartialId(nack.details.clone()) };
            events.extend(self.receivers.get(&sender).map(|holder| certain(holder, missing)));
        }
        let sigcomp = SigComp { replay, cycles: 0, failure: None, nack: Some(nack), refuses, cause: Some(cause) };
        self.record(arrival, Account { sigcomp, remark: None, events })
    }

    /// Every compressor starts by uploading bytecode, so a capture that has none began after it.
    fn late_start(&self, hosts: [SocketAddr; 2]) -> &'static str {
        match self.uploads.get(&hosts) {
            Some(()) => "",
            None if self.captured => "; the capture began late, after this sender had uploaded its bytecode",
            None => "; it needs the messages that came before it",
        }
    }

    /// Grants the message its compartment, as its receiver is taken to have done.
    pub fn ran(&mut self, arrival: &Arrival, run: Run, sip: Option<&sip::Message>) -> Account {
        let hosts @ [_, receiver] = hosts(arrival.flow);
        let cause = run.failure().map(|failure| {
            let late = if failure.lacks_state() { self.late_start(hosts) } else { "" };
            self.ledger.explain(arrival.id, &name_of(receiver), failure) + late
        });
        let remark = self.leniency(arrival, &run);
        let mut events = Vec::new();
        if !arrival.is_copy {
            if let Ok(done) = &run.result {
                events = self.grant(arrival.flow, &run, sip);
                events.extend(self.learn(hosts, done, &events));
            }
            if Header::parse(&run.replay.message).is_ok_and(|header| matches!(header.code, Code::Upload { .. })) {
                self.uploads.insert(hosts, ());
            }
            push_bounded(&mut self.replays, (arrival.id, run.replay.clone()), MAX_REPLAYS);
        }
        let failure = run.failure().map(|failure| failure.reason);
        let sigcomp = SigComp { replay: run.replay, cycles: run.cycles, failure, nack: None, refuses: None, cause };
        self.record(arrival, Account { sigcomp, remark, events })
    }

    /// Says so if a message could be read only with more than its receiver is known to have.
    fn leniency(&self, arrival: &Arrival, run: &Run) -> Option<String> {
        let [_, host] = hosts(arrival.flow);
        if run.replay.params != self.params(host) {
            let Params { dms, cpb, .. } = self.assumed;
            return Some(format!("it needs more than dms {dms} or cpb {cpb}, and the receiver has announced neither"));
        }
        let receiver = self.receivers.get(&host).filter(|_| !arrival.is_copy && self.announced.get(&host).is_some())?;
        let gone = run.replay.states.iter().map(|item| item.id()).find(|&id| {
            receiver.states().get(id).is_none() && self.ledger.is_gone(arrival.id, receiver.holder(), &id.0)
        })?;
        let failure = Failure::new(Reason::StateNotFound, "").with_details(&gone.0);
        Some(format!(
            "its receiver may not be able to read it: {}",
            self.ledger.explain(arrival.id, receiver.holder(), &failure)
        ))
    }

    /// RFC 5049, 9.1. A response does not carry its sender's `sigcomp-id`, so that is remembered.
    fn compartment(&mut self, flow: Flow, sip: Option<&sip::Message>) -> Arc<str> {
        let places = [flow.src, hosts(flow)[0]];
        let stated = sip.filter(|sip| sip.is_request()).and_then(|sip| sip.top_via()?.params.get("sigcomp-id"));
        let known = places.iter().find_map(|place| self.identities.get(place)).cloned();
        match (known, stated) {
            (Some(known), stated) if stated.is_none_or(|stated| *known == *stated) => known,
            (_, stated) => {
                let name: Arc<str> = stated.map_or_else(|| name_of(places[1]).into(), Arc::from);
                places.into_iter().for_each(|place| self.identities.insert(place, Arc::clone(&name)));
                name
            }
        }
    }

    fn grant(&mut self, flow: Flow, run: &Run, sip: Option<&sip::Message>) -> Vec<StateEvent> {
        let ([_, host], name) = (hosts(flow), self.compartment(flow, sip));
        let params = self.params(host);
        let receiver =
            self.receivers.entry(host).or_insert_with(|| Decompressor::new(&name_of(host), params).assumed());
        let before = used(receiver, &name);
        let mut events = receiver.grant(run, Some(&name));
        self.state_bytes = (self.state_bytes + used(receiver, &name).unwrap_or(0)).saturating_sub(before.unwrap_or(0));
        if before.is_none() {
            self.opened.push_back((host, name));
        }
        while (self.opened.len() > MAX_COMPARTMENTS || self.state_bytes > MAX_STATE_BYTES)
            && let Some((host, name)) = self.opened.pop_front()
            && let Some(receiver) = self.receivers.get_mut(&host)
        {
            self.state_bytes = self.state_bytes.saturating_sub(used(receiver, &name).unwrap_or(0));
            events.extend(receiver.close(&name));
            if receiver.states().compartments().next().is_none() {
                self.receivers.remove(&host);
            }
        }
        events
    }

    /// Archives a message's state, and gives the events of what it tells about its sender.
    fn learn(
        &mut self,
        [sender, receiver]: [SocketAddr; 2],
        done: &Decompressed,
        granted: &[StateEvent],
    ) -> Vec<StateEvent> {
        let mut saved = Vec::new();
        for event in granted {
            match &event.change {
                Change::Created { item, .. } => saved.push(item.id()),
                Change::Freed { id } => self.archive.free(*id),
                _ => {}
            }
        }
        done.created().for_each(|(item, _)| self.archive.save(item));
        if let Some(item) = done.feedback.requested.as_ref().and_then(|requested| requested.item.clone())
            && let Some(compartment) = granted.iter().find_map(|event| event.compartment.clone())
        {
            self.awaited.insert(([sender, receiver], item), (compartment, saved));
        }
        let mut events = Vec::new();
        if let Some(announced) = &done.feedback.announced {
            if announced.sms.is_some() {
                let params = announced.over(self.params(sender));
                self.announced.insert(sender, params);
                events.extend(self.receivers.get_mut(&sender).into_iter().flat_map(|holder| holder.set_params(params)));
            }
            // RFC 3321, 5.2: the sender has kept the message itself, for the answer to use.
            if announced.states.iter().any(|id| crate::sigcomp::state::dictionary_name(&id.0).is_none()) {
                let shared = StateItem::new(0, 0, 6, done.output.clone());
                if announced.states.iter().any(|id| shared.id().starts_with(&id.0)) {
                    self.archive.save(&shared);
                }
            }
        }
        if let (Some(item), Some(holder)) = (done.feedback.returned.clone(), self.receivers.get(&sender))
            && let Some(awaited) = self.awaited.get(&([receiver, sender], item))
        {
            let in_compartment = |event| StateEvent { compartment: Some(Arc::clone(&awaited.0)), ..event };
            events.extend(awaited.1.iter().map(|&id| in_compartment(certain(holder, Change::Acknowledged { id }))));
        }
        events
    }
}

fn used(receiver: &Decompressor, compartment: &str) -> Option<u64> {
    receiver.states().compartment(compartment).map(|compartment| compartment.used().into())
}

/// What a host has said itself is not assumed.
fn certain(holder: &Decompressor, change: Change) -> StateEvent {
    StateEvent { certainty: crate::sigcomp::Certainty::Known, ..holder.event(None, change) }
}
