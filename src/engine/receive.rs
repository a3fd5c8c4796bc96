//! What arrives: who sent it, what it holds, and whether it is new.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use super::findings::{Seen, advice, finding};
use super::script::Fate;
use super::{Engine, PHONE, US};
use crate::base::packet::{Flow, Packet, Transport};
use crate::base::text::printable;
use crate::check;
use crate::journal::{EntryId, Finding, Level, Message, Party, Record, Rejected, SigComp};
use crate::sigcomp::endpoint::Received;
use crate::sigcomp::{Failure, Nack, Reason, Replay, Run};
use crate::sip::{self, looks_like_sip};
use crate::stack::framing::{Content, Frame, not_sip};
use crate::stack::ipsec::Protection;
use crate::stack::transactions::Seen as Novelty;
use crate::stack::wire::{Arrival, carrier};

/// How many bytes of the journal may be spent on what no step asked for: from others, and from the phone.
const ROOM: [usize; 2] = [4 << 20, 32 << 20];
/// What an entry costs beside its bytes.
const OVERHEAD: usize = 1024;
/// How many of the phone's source ports are remembered.
const MAX_PORTS: usize = 16;
/// How far back the same bytes are looked for, in messages.
const LOOK_BACK: usize = 16;

/// The phone under test, as against everyone else.
pub struct Peers {
    pub phone: Option<SocketAddr>,
    ports: VecDeque<u16>,
    /// The phone's compartment, and whether the phone has named it (RFC 5049 section 9.1).
    pub compartment: Arc<str>,
    is_named: bool,
    pub last_sigcomp: Option<Arc<[u8]>>,
    /// Whether any SIP at all has come.
    pub has_spoken: bool,
    room: [usize; 2],
    pub dropped: u64,
}

impl Default for Peers {
    fn default() -> Self {
        let (ports, compartment) = (VecDeque::new(), PHONE.into());
        Self {
            phone: None,
            ports,
            compartment,
            is_named: false,
            last_sigcomp: None,
            has_spoken: false,
            room: ROOM,
            dropped: 0,
        }
    }
}

impl Peers {
    /// Takes room for an entry, or counts it as dropped.
    pub fn afford(&mut self, from_phone: bool, bytes: usize) -> bool {
        let room = &mut self.room[usize::from(from_phone)];
        *room = room.saturating_sub(bytes + OVERHEAD);
        self.dropped += u64::from(*room == 0);
        *room > 0
    }
}

/// What a frame held beside its SIP.
enum Inside {
    Nothing,
    Ping,
    Run(Run),
    Failed(Failure, Option<Nack>),
    Nack(Nack),
}

impl Engine {
    pub(super) fn receive(&mut self, packet: Packet) {
        if let Packet::Esp { src, dst, bytes } = &packet {
            let from_phone = self.peers.phone.is_some_and(|phone| phone.ip() == *src);
            if self.peers.afford(from_phone, bytes.len()) {
                self.push(Record::Esp { src: *src, dst: *dst, bytes: bytes.clone() });
            } else if !from_phone {
                return;
            }
        }
        self.wire.push(self.now, packet);
        self.read_arrivals();
    }

    pub(super) fn read_arrivals(&mut self) {
        while let Some(arrival) = self.wire.poll_arrival() {
            match arrival {
                Arrival::Frame { flow, protection, frame } => self.read_frame(flow, protection, frame),
                Arrival::Rejected { src, dst, rejection } => {
                    let from_phone = !rejection.is_overheard && self.peers.phone.is_some_and(|phone| phone.ip() == src);
                    if self.peers.afford(from_phone, 0) {
                        self.reject(
                            Rejected { src, dst, from: Party::Ue, kind: rejection.kind, cause: rejection.detail },
                            from_phone,
                        );
                    }
                }
                Arrival::Closed(flow) if self.is_phone(flow, None) => {
                    self.endpoint.close_stream(&self.peers.compartment);
                    if self.peers.afford(true, 0) {
                        self.note(None, format!("the connection is closed: {flow}"));
                    }
                }
                Arrival::Closed(_) => {}
            }
            // One read may hold several messages, and the second may be the next step's.
            self.advance();
        }
    }

    fn reject(&mut self, rejected: Rejected, from_phone: bool) {
        let entry = self.push(Record::Rejected(rejected));
        if from_phone {
            let findings = check::rejected(&self.context(entry));
            self.report_once(findings);
        }
    }

    pub(super) fn context(&self, entry: EntryId) -> check::Context<'_> {
        check::Context {
            journal: &self.journal,
            entry,
            profile: &self.setup.profile,
            auth: self.network.registrar.auth(),
        }
    }

    fn is_phone(&self, flow: Flow, sip: Option<&sip::Message>) -> bool {
        let Some(phone) = self.peers.phone else { return self.is_built_in() };
        let known = sip.is_some_and(|sip| self.network.knows(sip));
        let listening = self.network.registrar.reach().is_some_and(|reach| reach.listening == flow.src.port());
        let by_port = listening
            || self.peers.ports.contains(&flow.src.port())
            || self.network.registrar.is_protected_port(flow.dst.port());
        let by_address = phone.ip() == flow.src.ip() && (by_port || known || self.is_built_in());
        // A phone that has moved registers from its new address.
        by_address || (known && sip.is_some_and(|sip| sip.is("REGISTER")))
    }

    /// Whether the subscriber registers where only someone else has tried to, who is then forgotten.
    fn takes_over(&mut self, sip: &sip::Message) -> bool {
        let is_subscriber = |identity: &str| {
            let named = sip::Uri::parse(identity);
            self.setup.profile.registrable_ids().iter().any(|own| sip::Uri::parse(own).same_base(&named))
        };
        let takes_over = sip.is("REGISTER")
            && !self.network.registrar.is_registered()
            && sip.to().is_some_and(|to| is_subscriber(to.uri.text))
            && !is_subscriber(&self.network.facts().phone.identity);
        if takes_over {
            self.peers.ports.clear();
        }
        takes_over
    }

    fn read_frame(&mut self, flow: Flow, protection: Option<Protection>, frame: Frame) {
        let mut message = Message { esp: protection, ..Message::new(flow, Party::Ue, frame.wire) };
        let inside = self.open(&mut message, frame.content);
        let sip = message.sip.clone();
        let is_vacant =
            self.peers.phone.is_none() || (self.script.is_over() && !self.network.registrar.is_registered());
        let begins = sip.as_ref().is_some_and(|sip| is_vacant && (sip.is("REGISTER") || self.is_awaited(sip)));
        let from_phone =
            begins || sip.as_ref().is_some_and(|sip| self.takes_over(sip)) || self.is_phone(flow, sip.as_ref());
        let is_needed = from_phone && sip.as_ref().is_some_and(|sip| self.is_awaited(sip));
        if !is_needed
            && !self.peers.afford(from_phone, message.wire.len() + sip.as_ref().map_or(0, |sip| sip.bytes().len()))
        {
            self.endpoint.take_events();
            return;
        }
        if protection.is_none() && self.wire.ipsec.protects(flow) {
            message.remark.get_or_insert_with(|| "sent in clear between ports that ESP protects".into());
        }
        if let Some(sigcomp) = message.sigcomp.as_ref().filter(|sigcomp| from_phone && sigcomp.nack.is_none()) {
            self.peers.last_sigcomp = Some(Arc::clone(&sigcomp.replay.message));
        }
        tracing::debug!(%flow, bytes = message.wire.len(), "received {}", message.title());
        if let Some(sip) = sip {
            return self.read_sip(
                message,
                sip,
                if let Inside::Run(run) = inside { Some(run) } else { None },
                from_phone,
            );
        }
        message.repeat_of = self.same_bytes_before(&message);
        let is_new = message.repeat_of.is_none();
        if let Inside::Run(run) = &inside {
            self.endpoint.refuse(run);
        }
        let entry = self.push(Record::Message(Box::new(message)));
        self.note_states(entry);
        match inside {
            Inside::Ping => self.pong(flow),
            Inside::Failed(failure, nack) => {
                self.script.unreadable = from_phone.then_some(self.now).or(self.script.unreadable);
                if from_phone && is_new {
                    self.judge_failure(&failure, entry);
                }
                nack.iter().for_each(|nack| self.send_nack(nack, entry, flow));
            }
            Inside::Nack(nack) => self.read_nack(&nack, entry, from_phone),
            Inside::Nothing | Inside::Run(_) => {}
        }
    }

    /// Fills in the message's SIP, its SigComp and the cause if it has neither.
    fn open(&mut self, message: &mut Message, content: Content) -> Inside {
        let carrier = carrier(message.flow);
        let received = match content {
            Content::Sip(sip) => {
                message.sip = Some(sip);
                return Inside::Nothing;
            }
            Content::KeepAlive { ping } => {
                return if ping && message.flow.transport == Transport::Tcp { Inside::Ping } else { Inside::Nothing };
            }
            Content::Junk(cause) => {
                message.remark = Some(cause);
                return Inside::Nothing;
            }
            Content::SigComp(bytes) => self.endpoint.receive(&bytes, carrier),
            Content::BadMarking(failure) => {
                let replay = Replay {
                    message: Arc::clone(&message.wire),
                    params: self.endpoint.params(),
                    carrier,
                    states: Vec::new(),
                };
                let answer = self.endpoint.answer(&failure, &message.wire);
                Received::Failed { run: Run { replay, cycles: 0, budget: 0, result: Err(failure) }, answer }
            }
        };
        let (sigcomp, inside) = match received {
            Received::Message(run) => {
                match run.output().unwrap_or_default() {
                    output if looks_like_sip(output) => message.sip = Some(sip::Message::parse(output)),
                    output => message.remark = Some(format!("what it decompresses to is {}", not_sip(output))),
                }
                (self.describe(&run, US), Inside::Run(run))
            }
            Received::Failed { run, answer } => (
                self.describe(&run, US),
                run.result.err().map_or(Inside::Nothing, |failure| Inside::Failed(failure, answer)),
            ),
            Received::Nack { nack, replay, .. } => (self.describe_nack(&nack, replay), Inside::Nack(nack)),
        };
        message.sigcomp = Some(Box::new(sigcomp));
        inside
    }

    fn describe_nack(&self, nack: &Nack, replay: Replay) -> SigComp {
        let (ledger, entry) = (self.journal.ledger(), self.journal.next_id());
        let refuses = ledger.named_by(entry, nack);
        let refused = refuses.and_then(|id| Some(&self.journal.message(id)?.sigcomp.as_ref()?.replay));
        let mut cause = ledger.explain_nack(entry, PHONE, nack, refused);
        if self.network.registrar.is_deregistered() && nack.reason() == Some(Reason::StateNotFound) {
            cause += "; its deregistration has ended the compartment, as it should (TS 24.229, 8.1.1)";
        }
        SigComp { replay, cycles: 0, failure: None, nack: Some(nack.clone()), refuses, cause: Some(cause) }
    }

    /// A recent message with the same flow and bytes, into whose row this one folds.
    pub(super) fn same_bytes_before(&self, message: &Message) -> Option<EntryId> {
        let mut recent = self.journal.messages().rev().take(LOOK_BACK);
        let (id, earlier) = recent.find(|(_, earlier)| earlier.flow == message.flow && earlier.wire == message.wire)?;
        Some(earlier.repeat_of.unwrap_or(id))
    }

    /// State may be missing through no fault of the phone's, and a NACK then puts that right (RFC 4077).
    fn judge_failure(&mut self, failure: &Failure, entry: EntryId) {
        let cause = self.journal.message(entry).and_then(|message| message.sigcomp.as_ref()?.cause.clone());
        let seen =
            Seen::broken("a message that decompresses", format!("{}: {}", failure.reason, cause.unwrap_or_default()));
        let found = finding("sigcomp-decompresses", None, seen, Some(entry));
        match failure.lacks_state() {
            true if self.script.has_meddled => {}
            true => self.report_once(vec![Finding { level: Level::Should, ..advice(found) }]),
            false => self.report_once(vec![found]),
        }
    }

    fn read_sip(&mut self, mut message: Message, sip: sip::Message, run: Option<Run>, from_phone: bool) {
        let (flow, entry) = (message.flow, self.journal.next_id());
        let novelty = self.transactions.received(self.now, &sip, entry);
        self.peers.has_spoken = true;
        if from_phone && novelty == Novelty::NewRequest {
            self.recognise(&sip, flow);
        }
        match run {
            Some(run) if from_phone && self.is_trusted(flow.dst.port(), message.esp.is_some()) => {
                self.endpoint.grant(&run, &self.peers.compartment);
            }
            Some(run) if from_phone && !self.network.registrar.is_deregistered() => {
                self.endpoint.learn(&run, &self.peers.compartment)
            }
            Some(run) => self.endpoint.refuse(&run),
            None => {}
        }
        let answers = match novelty {
            Novelty::Repeat { tag, reply } => {
                (message.repeat_of, message.step) =
                    (Some(tag), self.journal.message(tag).and_then(|first| first.step.clone()));
                self.push(Record::Message(Box::new(message)));
                self.note_states(entry);
                return reply.into_iter().for_each(|id| self.answer_repeat(id));
            }
            Novelty::NewResponse { request } => Some(request),
            Novelty::Stray if from_phone => self.nearest_request(&sip),
            Novelty::Stray | Novelty::NewRequest => None,
        };
        let request = sip.is_request().then(|| self.network.receive(entry, sip.clone(), flow, !from_phone));
        let arrived = super::script::Arrived { entry, sip, request, answers };
        let fate = self.fate_of(&arrived);
        match &fate {
            Fate::Step(index) | Fate::Late(index) => message.step = Some(self.setup.scenario.steps[*index].id.clone()),
            Fate::Aside(Some(cause)) => _ = message.remark.get_or_insert_with(|| cause.clone()),
            Fate::Early | Fate::Aside(None) => {}
        }
        self.push(Record::Message(Box::new(message)));
        if from_phone || answers.is_some() {
            self.draw(super::network::hops::onward(&arrived.sip));
        }
        self.note_states(entry);
        self.take(arrived, fate);
    }

    /// Learns who the phone is from one of its requests.
    fn recognise(&mut self, request: &sip::Message, flow: Flow) {
        self.peers.phone = Some(flow.src);
        if !self.peers.ports.contains(&flow.src.port()) {
            self.peers.ports.truncate(MAX_PORTS - 1);
            self.peers.ports.push_front(flow.src.port());
        }
        if request.is("REGISTER") && self.network.registrar.follow(request, flow) {
            self.start_afresh();
        }
        let in_via = request.top_via().and_then(|via| via.params.get("sigcomp-id"));
        let id = in_via.or_else(|| request.contact()?.uri.params.get("sigcomp-id"));
        let Some(id) = id.filter(|_| !self.peers.is_named || request.is("REGISTER")) else { return };
        let name: Arc<str> =
            printable(id.as_bytes()).to_lowercase().replace("%3a", ":").chars().take(128).collect::<String>().into();
        if !self.peers.is_named {
            self.endpoint.rename(&self.peers.compartment, &name);
        }
        (self.peers.compartment, self.peers.is_named) = (name, true);
    }
}
