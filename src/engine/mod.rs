//! The P-CSCF and the network behind it, wired together. It does no I/O: packets, commands and the time go in, and
//! packets to send and journal entries come out.
//!
//! After any call, write down the journal's new entries, then take [`Engine::poll`] until it is empty.

mod fuzzing;
mod intake;
mod offers;
mod pace;
mod recording;
mod relaying;
mod setup;
mod succession;
#[cfg(test)]
mod tests;
mod view;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use self::fuzzing::{Fuzzing, Search, awaits_search};
use self::intake::JournalBudget;
pub use self::offers::{Offer, requests};
use self::pace::{Mode, Pace, SEND_COST};
use self::recording::Recording;
use self::relaying::Relaying;
pub use self::relaying::{HoldRule, RelaySetup};
pub use self::setup::Setup;
use self::succession::LastSession;
use self::view::View;
pub use self::view::{Coming, Status, Turn, Upcoming};
use crate::base::packet::{Flow, Output, Packet, Transport};
use crate::base::rng::Rng;
use crate::base::text;
use crate::base::time::Time;
pub use crate::core::relay::CoreHop;
use crate::core::relay::{MAX_PHONES, Parts};
use crate::core::simulated::Simulated;
pub use crate::core::simulated::TO_COME;
use crate::core::{About, Core, Proposal};
use crate::fuzzer::{Fuzzer, Phase};
use crate::ims::media::{Media, Writer};
use crate::ims::profile::Sqn;
use crate::journal::{
    self, Command, DialogId, EntryId, Intent, Journal, Origin, PCSCF, Party, Plan, Progress, Purpose, Record, Rejected,
    SentId, StepId, UeAction,
};
pub use crate::outbox::Preview;
use crate::outbox::{self, BuildError, Encoder, Held, HeldId, Holding, Line, Request, Routes, Sender};
pub use crate::pcscf::Ports;
use crate::pcscf::{Clues, Pcscf, RegistrationEvent};
use crate::procedure::{Arrived, Driver, Order, Pending, ahead, sending_step};
use crate::scenario::template::TemplateContext;
use crate::scenario::{Holder, Scenario, SendStep, StepKind, general};
use crate::sigcomp::Run;
use crate::sigcomp::state::short_id;
use crate::sip::Message;
use crate::stack::endpoint::SipEndpoint;
use crate::stack::framing::Frame;
use crate::stack::ipsec::{Protection, Snapshot};
use crate::stack::opening::Payload;
use crate::stack::transactions::Seen;
use crate::stack::wire::Arrival;

pub struct Engine {
    setup: Setup,
    now: Time,
    journal: Journal,
    budget: JournalBudget,
    endpoint: SipEndpoint<SentId>,
    settings: outbox::Settings,
    holding: Holding,
    sender: Sender,
    pcscf: Pcscf,
    core: Box<dyn Core>,
    media: Media,
    driver: Driver,
    pace: Pace,
    recording: Recording,
    /// With a real core it takes the place of the P-CSCF, the core, the driver and the recording.
    relay: Option<Box<Relaying>>,
    fuzzing: Option<Fuzzing>,
    /// The steps that have a message.
    messages: Vec<StepId>,
    /// The SAs as the journal last had them.
    sas: Snapshot,
    outputs: VecDeque<Output>,
    actions: VecDeque<UeAction>,
}

/// What the engine's owner calls.
impl Engine {
    pub fn new(mut setup: Setup) -> Result<Self, String> {
        setup.header.run = Some(setup.run());
        let relay = setup.relay.as_ref().map(|own| Relaying::new(&setup, own).map(Box::new)).transpose()?;
        if relay.is_some() {
            (setup.scenario, setup.faults) = (Arc::new(Scenario::free_play()), Vec::new());
        }
        let (seed, profile) = (setup.header.seed.unwrap_or(0), &setup.profile);
        let mut engine = Self {
            now: Time::ZERO,
            journal: Journal::new(setup.header.clone()),
            budget: JournalBudget::default(),
            endpoint: SipEndpoint::new(setup.sigcomp(), Rng::new(seed, 1)),
            settings: setup.outbox()?,
            holding: Holding::default(),
            sender: Sender::default(),
            pcscf: Pcscf::new(Arc::clone(profile), setup.ports, setup.is_built_in()),
            core: Box::new(Simulated::new(Arc::clone(profile), setup.sqn, Rng::new(seed, 0))),
            media: Media::new(setup.ports.media, Rng::new(seed, 7)),
            driver: Driver::new(setup.procedure())?,
            pace: Pace::new(setup.attended && setup.fuzz.is_none()),
            fuzzing: None,
            recording: Recording::new(&setup),
            relay,
            messages: setup.message_steps(),
            sas: Snapshot::default(),
            outputs: VecDeque::new(),
            actions: VecDeque::new(),
            setup,
        };
        if engine.relay.is_some() {
            (engine.endpoint.transactions.is_proxy, engine.endpoint.wire.ipsec.limit) = (true, 3 * MAX_PHONES);
        }
        engine.setup.notes.iter().for_each(|text| _ = engine.journal.note(Time::ZERO, None, text.clone()));
        if engine.setup.is_built_in() && engine.setup.scenario.starts_by_registering() {
            engine.actions.push_back(UeAction::Register);
        }
        engine.settle();
        Ok(engine)
    }

    pub fn handle(&mut self, now: Time, packet: Packet) {
        self.now = self.now.max(now);
        if let Packet::Data { flow, bytes } = &packet
            && self.media.takes(*flow)
        {
            return self.with_media(|media, now| media.receive(now, *flow, bytes));
        }
        self.receive(packet);
        self.settle();
    }

    pub fn tick(&mut self, now: Time) {
        self.now = self.now.max(now);
        self.endpoint.wire.tick(self.now);
        self.read_arrivals();
        self.show_stalled(self.now);
        if self.relaying(|relay, parts, _| relay.tick(parts)).is_some() {
            return self.settle();
        }
        self.send(Sender::send_due);
        self.with_media(Media::tick);
        self.driver.tick(self.now, &mut self.journal);
        if self.security_due().is_some_and(|due| due <= self.now) {
            self.pcscf.expire(self.now, self.now, &mut self.endpoint, &mut self.journal);
        }
        self.settle();
    }

    /// The error is a sentence for the operator, and then nothing has been sent.
    pub fn command(&mut self, now: Time, command: Command) -> Result<(), String> {
        self.now = self.now.max(now);
        let entry = self.journal.write(self.now, Record::Command(Box::new(command.clone())));
        let relayed = match command {
            Command::FreeState { .. } | Command::CloseCompartment { .. } => None,
            _ => self.relaying(|relay, parts, holding| relay.obey(parts, holding, command.clone())),
        };
        let done = relayed.unwrap_or_else(|| self.obey_operator(command, entry));
        self.settle();
        done
    }

    /// Something could not be done on the sockets.
    pub fn trouble(&mut self, now: Time, cause: String, fatal: bool) {
        self.now = self.now.max(now);
        if fatal && self.relaying(|relay, parts, _| relay.give_up(parts, cause.clone())).is_some() {
            self.settle();
        } else if fatal {
            self.search().stop_search();
            self.driver.give_up(self.now, &mut self.journal, cause);
            self.settle();
        } else if self.budget.spend(Party::Net, cause.len()) {
            self.journal.note(self.now, None, cause);
        }
    }

    /// What was asked for has not been done on the UE, so the UE is not to blame if its message does not come.
    pub fn prompt_failed(&mut self, now: Time, cause: String) {
        self.trouble(now, cause.clone(), false);
        if self.driver.prompt().is_some() {
            self.journal.write(self.now, Record::Progress(Progress::NotDone(cause)));
        }
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// The next thing that is to be done on the UE.
    pub fn poll_action(&mut self) -> Option<UeAction> {
        self.actions.pop_front().or_else(|| self.relay.as_mut()?.poll_action())
    }

    pub fn wake_at(&self) -> Option<Time> {
        if self.pace.is_unfinished {
            return Some(self.now);
        }
        let of_wire = [
            self.endpoint.wake_at(),
            self.endpoint.wire.stalls_at(),
            self.sender.connecting_until(),
            self.media.wake_at(),
            self.relay.as_ref().and_then(|relay| relay.wake_at()),
        ];
        of_wire.into_iter().chain([self.security_due(), self.awaited_until(), self.recording.due]).flatten().min()
    }

    /// Whether a virtual clock should run: it stands still while the operator thinks.
    pub fn needs_time(&self) -> bool {
        self.pace.is_unfinished
            || self.pace.idle_until.is_some()
            || (self.holding.is_empty() && self.awaited_until().is_some())
    }

    /// Makes a run stop before it sends anything at or after this entry. It is how rewinding ends.
    pub fn brake_at(&mut self, entry: EntryId) {
        self.pace.brakes.insert(entry);
    }

    /// False if a brake was left, because no run came up against it.
    pub fn release_brakes(&mut self) -> bool {
        std::mem::take(&mut self.pace.brakes).is_empty()
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn status(&self) -> Status {
        let status = self.view().status();
        if let Some(relay) = &self.relay {
            return relay.status(status, &self.journal);
        }
        let is_back = self.fuzzer().is_some_and(|fuzzer| fuzzer.progress().phase != Phase::AwaitingPhone);
        Status { prompt: status.prompt.filter(|_| !is_back), ..status }
    }

    /// What is held, in the order in which it would go, and then the steps to come.
    pub fn upcoming(&self) -> Vec<Upcoming> {
        self.view().upcoming()
    }

    pub fn preview(&self, step: &str, plan: &Plan) -> Result<Preview, String> {
        self.view().preview(step, plan)
    }

    /// None until a search has begun.
    pub fn fuzzer(&self) -> Option<&Fuzzer> {
        self.fuzzing.as_ref().map(Fuzzing::fuzzer)
    }

    pub fn as_last(&self) -> LastSession<'_> {
        LastSession { now: self.now, setup: &self.setup, journal: &self.journal, pcscf: &self.pcscf }
    }

    /// The next session, if this one [is ready for it](LastSession::is_ready_for).
    pub fn followed_by(self, now: Time, setup: Setup) -> Result<Self, String> {
        let mut next = Self::new(setup)?;
        let now = self.now.max(now);
        next.journal = self.as_last().handed_on(next.setup.header.clone());
        (next.driver, next.recording) = (Driver::new(next.setup.procedure())?, Recording::new(&next.setup));
        (next.endpoint, next.sender, next.pcscf, next.core) = (self.endpoint, self.sender, self.pcscf, self.core);
        next.now = now;
        next.driver.skip_preamble(now, &mut next.journal);
        next.journal.note(now, None, "the phone is still registered from an earlier test".into());
        next.settle();
        Ok(next)
    }

    /// The responses that could take the place of a held one.
    pub fn answers_for(&self, step: &str) -> Result<Vec<Offer>, String> {
        let held = self.holding.named(step).and_then(|id| self.holding.get(id));
        if let Some(cseq) = held.filter(|_| self.journal.header.has_core).and_then(|held| held.draft.sip.cseq()) {
            return Ok(offers::statuses(cseq.method));
        }
        let request =
            held.and_then(|held| held.draft.request.as_ref()).ok_or("no request is waiting for our answer")?;
        Ok(offers::answers(request.sip.method().unwrap_or_default()))
    }

    /// The dialogs that a request of [`requests`] could be sent in, the latest first.
    pub fn dialogs_for(&self, message: &str) -> Vec<(DialogId, String)> {
        self.core.dialogs_for(message)
    }

    /// The session so far as a scenario's text, with the steps that are still to come.
    pub fn record(&self) -> String {
        self.relay.as_ref().map_or_else(|| self.recording.text(&self.driver, &self.holding), |relay| relay.record())
    }

    /// The number for the next AKA challenge.
    pub fn next_sqn(&self) -> Sqn {
        self.core.next_sqn().unwrap_or(self.setup.sqn)
    }

    /// Where the UE under test last spoke from.
    pub fn phone(&self) -> Option<SocketAddr> {
        self.relay.as_ref().map_or(self.pcscf.ue_address(), |relay| relay.phones().first_address())
    }

    /// How many messages were not even written down, as too many came unasked.
    pub fn dropped(&self) -> u64 {
        self.budget.dropped + self.relay.as_ref().map_or(0, |relay| relay.dropped())
    }

    /// The session keys, as lines of Wireshark's `esp_sa` table.
    pub fn esp_sa(&self) -> &[String] {
        self.relay.as_ref().map_or(self.pcscf.esp_sa(), |relay| relay.phones().esp_sa())
    }
}

/// The way in: endpoint, P-CSCF, core, procedure.
impl Engine {
    fn receive(&mut self, packet: Packet) {
        if let Packet::Esp { src, dst, bytes } = &packet
            && !self.search().defer_esp(|| Record::Esp { src: *src, dst: *dst, bytes: bytes.clone() })
        {
            let from = self.party_at(*src);
            if self.budget.spend(from, bytes.len()) {
                self.journal.write(self.now, Record::Esp { src: *src, dst: *dst, bytes: bytes.clone() });
            } else if from != Party::Ue {
                return;
            }
        }
        let ended = if let Packet::Closed { flow } = packet { Some(flow.reversed()) } else { None };
        self.endpoint.wire.push(self.now, packet);
        self.read_arrivals();
        ended.and_then(|flow| self.relaying(|relay, parts, _| relay.unreachable(parts, flow)));
    }

    /// Who an ESP packet is from, as far as its address tells.
    fn party_at(&self, host: IpAddr) -> Party {
        let is_relayed = self.relay.as_ref().is_some_and(|relay| relay.phones().has_host(host));
        if is_relayed { Party::Ue } else { self.pcscf.party_at(host) }
    }

    fn read_arrivals(&mut self) {
        // The steps that are due come first, as they would without slices.
        while !self.pace.is_unfinished
            && !self.pace.is_slice_over()
            && let Some(arrival) = self.endpoint.wire.poll_arrival()
        {
            match arrival {
                Arrival::Frame { flow, protection, frame } if self.relay.is_some() => {
                    self.relay_frame(flow, protection, frame)
                }
                Arrival::Frame { flow, protection, frame } => self.read_frame(flow, protection, frame),
                Arrival::Rejected { src, dst, rejection } => {
                    let from = if rejection.is_overheard { Party::Other } else { self.party_at(src) };
                    if self.budget.spend(from, 0) {
                        let rejected = Rejected { src, dst, from, kind: rejection.kind, cause: rejection.detail };
                        self.journal.write(self.now, Record::Rejected(rejected));
                    }
                }
                Arrival::Closed(flow) if self.pcscf.identify(flow, None, Clues::default()) == Party::Ue => {
                    self.endpoint.sigcomp.close_stream(self.pcscf.compartment(Party::Ue));
                    if self.budget.spend(Party::Ue, 0) {
                        self.journal.note(self.now, None, format!("the connection is closed: {flow}"));
                    }
                }
                Arrival::Closed(_) => {}
            }
            self.send(Sender::fall_back);
            // One read may hold several messages, and the second may be the next step's.
            self.advance();
        }
    }

    /// Writes down the bytes that by `until` have waited long on a stream for the end of their message.
    fn show_stalled(&mut self, until: Time) {
        for (flow, frame) in self.endpoint.wire.take_stalled(until) {
            let opened = self.endpoint.open(flow, frame);
            let relayed = self.relay.as_ref().map(|relay| relay.party_on(flow));
            let from = relayed.unwrap_or_else(|| self.pcscf.identify(flow, None, Clues::default()));
            if self.budget.spend(from, opened.wire.len()) {
                let message = intake::describe(&opened, flow, None, false, &self.journal);
                self.write_message(journal::Message { from, is_unfinished: true, ..message });
            }
        }
    }

    fn read_frame(&mut self, flow: Flow, esp: Option<Protection>, frame: Frame) {
        self.driver.catch_up(self.now, &mut self.journal);
        let opened = self.endpoint.open(flow, frame);
        if self.search().hear_reaction(&opened, flow, esp.is_some()) {
            return;
        }
        let mut message = intake::describe(&opened, flow, esp, self.pcscf.ue().is_deregistered(), &self.journal);
        let sip = message.sip.as_ref();
        let clues = Clues {
            is_awaited: sip.is_some_and(|sip| self.driver.awaits(&self.journal, self.pending(), sip)),
            is_in_dialog: sip.is_some_and(|sip| self.core.dialog_of(sip).is_some()),
            is_over: self.driver.is_over(),
        };
        message.from = self.pcscf.identify(flow, sip, clues);
        let size = message.wire.len() + sip.map_or(0, |sip| sip.bytes().len());
        if message.from == Party::Ue && clues.is_awaited {
            self.budget.refund(message.wire.len());
        } else if !self.budget.spend(message.from, size) {
            self.endpoint.sigcomp.take_events();
            return;
        }
        if esp.is_none() && self.endpoint.wire.ipsec.protects(flow) {
            message.about.remark.get_or_insert_with(|| "sent in clear between ports that ESP protects".into());
        }
        if let Some(sigcomp) = message.sigcomp.as_ref().filter(|it| message.from == Party::Ue && it.nack.is_none()) {
            self.pcscf.remember_sigcomp(&sigcomp.replay.message);
        }
        tracing::debug!(%flow, bytes = message.wire.len(), "received {}", message.title());
        // The counts of a call come before the BYE that ends it, whose rules read them.
        if let Some(sip) = message.sip.as_ref().filter(|_| message.from == Party::Ue) {
            self.with_media(|media, now| media.observe(now, Writer::Ue, flow, sip));
        }
        match opened.payload {
            Payload::Sip { sip, run } => self.read_sip(message, sip, run),
            other => self.read_other(message, other),
        }
    }

    fn relay_frame(&mut self, flow: Flow, esp: Option<Protection>, frame: Frame) {
        let opened = self.endpoint.open(flow, frame);
        let message = intake::describe(&opened, flow, esp, false, &self.journal);
        let other = self.relaying(|relay, parts, holding| relay.read(parts, holding, message, opened.payload));
        other.flatten().into_iter().for_each(|(message, payload)| self.read_other(message, payload));
    }

    fn read_other(&mut self, mut message: journal::Message, payload: Payload) {
        if let Payload::NotSip { run: Some(run), .. } = &payload {
            self.endpoint.sigcomp.refuse(run);
        }
        // Only the receiver of a message knows its hash.
        let refused = message.sigcomp.as_ref().and_then(|sigcomp| self.journal.message(sigcomp.refuses?));
        message.from = refused.map(journal::Message::peer).filter(|peer| *peer == Party::Ue).unwrap_or(message.from);
        message.repeat_of = self.journal.same_bytes_before(&message);
        let (from, flow) = (message.from, message.flow);
        let entry = self.write_message(message);
        match payload {
            Payload::KeepAlive { ping: true } if flow.transport == Transport::Tcp => {
                self.send(|_, line| line.pong(from, flow))
            }
            Payload::Failed { answer: Some(nack), .. } => self.send(|_, line| line.send_nack(&nack, entry)),
            _ => {}
        }
    }

    fn read_sip(&mut self, mut message: journal::Message, sip: Message, run: Option<Run>) {
        let (flow, entry) = (message.flow, self.journal.next_id());
        let seen = self.endpoint.transactions.received(&sip, entry);
        if message.from == Party::Ue && seen == Seen::NewRequest {
            self.pcscf.follow(&sip, flow, &mut self.endpoint.sigcomp);
        }
        run.inspect(|run| self.pcscf.admit(run, message.from, flow, message.esp.is_some(), &mut self.endpoint.sigcomp));
        let answers = match seen {
            Seen::Repeat { tag, reply } => {
                if let Some(first) = self.journal.message(tag) {
                    (message.from, message.about.step, message.about.dialog) =
                        (first.from, first.about.step.clone(), first.about.dialog);
                }
                self.write_message(journal::Message { repeat_of: Some(tag), ..message });
                return reply.into_iter().for_each(|id| self.send(|sender, line| sender.send_copy(line, id)));
            }
            Seen::NewResponse { request } => Some(request),
            Seen::Stray if message.from == Party::Ue => self.driver.nearest_request(&sip),
            Seen::Stray | Seen::NewRequest => None,
        };
        // Only the receiver of a request knows its branch, so its response may come from any port.
        let answered = answers.and_then(|id| self.sender.get(id)).map(|sent| sent.built.clone());
        let from = answered.as_ref().map_or(message.from, |request| request.to);
        let mut request = sip.is_request().then(|| self.pcscf.ue().request(entry, sip.clone(), from, flow));
        request.iter_mut().for_each(|request| self.core.receive(request));
        let event = answered.as_ref().and_then(|request| self.core.answered(&request.meant, request.flow, &sip));
        (message.from, message.about.dialog) = (from, self.core.dialog_of(&sip).filter(|_| from == Party::Ue));
        let arrived = Arrived { entry, sip, from, request, answers };
        let found = self.driver.place(&self.journal, self.pending(), &mut message, &arrived);
        self.journal.write(self.now, Record::Message(message.into()));
        if from == Party::Ue {
            self.journal.draw(self.now, self.core.hops_onward(&arrived.sip));
        }
        self.journal.note_states(self.now, entry, self.endpoint.sigcomp.take_events());
        self.follow_registration(event, entry);
        if let Some((id, request)) = answers.zip(answered).filter(|_| arrived.sip.status() >= Some(200)) {
            self.send(|sender, line| sender.abandon(line, id));
            if request.meant.is("INVITE") && arrived.sip.status() >= Some(300) && self.driver.acknowledges(id) {
                let ack = self.send(|sender, line| sender.acknowledge_failure(line, id, &arrived.sip));
                ack.inspect(|ack| _ = self.core.sent(self.pcscf.ue(), ack, None));
            }
        }
        self.driver.take(self.now, &mut self.journal, arrived, found);
    }

    fn write_message(&mut self, message: journal::Message) -> EntryId {
        let entry = self.journal.write(self.now, Record::Message(message.into()));
        self.journal.note_states(self.now, entry, self.endpoint.sigcomp.take_events());
        entry
    }

    /// Tells the P-CSCF what the message at `entry` has done to the registration.
    fn follow_registration(&mut self, event: Option<RegistrationEvent>, entry: EntryId) {
        let Some(event) = event else { return };
        // The UE may answer before anything that we ask for after the challenge.
        for output in self.pcscf.apply(self.now, &event, entry, &mut self.endpoint, &mut self.journal) {
            self.outputs.push_front(output);
        }
    }
}

/// The orders of the procedure and of the operator.
impl Engine {
    /// Does all that can be done without the UE, the operator or more time, as far as the slice goes.
    fn advance(&mut self) {
        if self.relaying(|relay, parts, holding| relay.settle(parts, holding)).is_some() {
            return;
        }
        loop {
            self.driver.catch_up(self.now, &mut self.journal);
            self.endpoint.transactions.timers = self.driver.timers();
            if let Some(order) = self.driver.poll() {
                self.obey(order);
                continue;
            }
            self.pace.reach(self.driver.at());
            let pending = self.pending();
            self.pace.spent += match () {
                () if self.pace.is_slice_over() => return,
                () if self.send_unasked() => SEND_COST,
                () if self.driver.step(self.now, &mut self.journal, pending) => 1,
                () => return,
            };
        }
    }

    fn settle(&mut self) {
        self.pace.idle_until.take_if(|until| *until <= self.now);
        self.advance();
        if std::mem::take(&mut self.pace.is_unfinished) {
            self.read_arrivals();
        }
        if !self.pace.is_slice_over() && self.search().fuzz() {
            self.advance();
        }
        self.pace.end_slice();
        while let Some(output) = self.endpoint.wire.poll_output() {
            if let Output::Send(Packet::Esp { src, dst, bytes }) = &output
                && !self.search().defer_esp(|| Record::Esp { src: *src, dst: *dst, bytes: bytes.clone() })
            {
                self.journal.write(self.now, Record::Esp { src: *src, dst: *dst, bytes: bytes.clone() });
            }
            self.outputs.push_back(output);
        }
        if self.search().has_only_fuzzed() || self.relay.is_some() {
            return;
        }
        let sas = self.endpoint.wire.ipsec.snapshot();
        if sas != self.sas && self.budget.spend(Party::Net, 0) {
            self.sas = sas.clone();
            self.journal.write(self.now, Record::Associations(sas));
        }
        self.recording.write_down(self.now, &self.driver, &self.holding, &mut self.journal);
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::Hold(purpose, about) => self.hold_step(purpose, about),
            Order::Propose(message, purpose, request) => {
                self.propose_or_note(
                    Proposal { message, about: request.map(About::Request).unwrap_or_default() },
                    purpose,
                );
            }
            Order::Answer(request) => self.answer(&request),
            Order::FollowUp(id, response) => {
                let request = self.sender.get(id).filter(|sent| sent.intent.purpose != Purpose::SetUp);
                let next = request.map(|sent| self.core.after_response(&sent.built.meant, &response));
                next.into_iter().flatten().for_each(|next| self.propose_or_note(next, Purpose::Routine));
            }
            Order::Unscripted(arrived) => self.recording.heard(self.now, &self.driver, &self.journal, &arrived),
            Order::Abandon(id) => self.send(|sender, line| sender.abandon(line, id)),
            Order::Recover(id) => self.send(|sender, line| sender.recover(line, id)),
            Order::Ask(action) => self.actions.push_back(action),
            Order::CloseCompartment(holder) => self.close_compartment(holder, None, None),
            Order::FreeState(id) => {
                if ![Holder::Pcscf, Holder::Ue].map(|holder| self.free_state(holder, None, &id, None)).contains(&true) {
                    self.journal.note(self.now, None, "there is no such state to free".into());
                }
            }
            Order::End => {
                self.show_stalled(Time::MAX);
                self.with_media(Media::count);
                let void = self.holding.discard(|held| !matches!(held.purpose, Purpose::Routine | Purpose::Operator));
                void.iter().for_each(|held| self.recording.left_unsent(held));
                self.pace.mode = if self.setup.attended { Mode::Asking } else { self.pace.mode };
                let until = if self.pcscf.ue().is_deregistered() { Time::MAX } else { self.now };
                self.pcscf.expire(self.now, until, &mut self.endpoint, &mut self.journal);
            }
        }
    }

    /// `entry` is the command's.
    fn obey_operator(&mut self, command: Command, entry: EntryId) -> Result<(), String> {
        let (scenario, now, pending) = (Arc::clone(&self.setup.scenario), self.now, self.pending());
        let ready = |name: &str| self.holding.named(name).ok_or_else(|| format!("step {name} is not ready to be sent"));
        let holder_named = |name: &str| if name == PCSCF { Holder::Pcscf } else { Holder::Ue };
        match command {
            Command::Send { step } => self.release(ready(&step)?)?,
            Command::Withhold { step } => self.withhold(ready(&step)?, "withheld"),
            Command::Prepare { step, plan } => match ready(&step).ok().and_then(|id| self.holding.get_mut(id)) {
                Some(held) if let Some(step) = held.purpose.step() => {
                    held.plan = ahead::rebased(&scenario, &self.setup.profile, step, plan, &held.draft);
                }
                Some(held) => held.plan = plan,
                None => self.driver.plan_ahead(sending_step(&scenario, &step, self.driver.at().0)?.0, plan),
            },
            Command::New { message } => self.propose(&message, &About::Nothing, Purpose::Operator)?,
            Command::Sms { text } => {
                let mut send = SendStep::named("SMS");
                send.sms.text = Some(text);
                self.propose_step(send, &About::Nothing, Purpose::Operator)?;
            }
            Command::NewIn { message, dialog } => self.propose(&message, &About::Dialog(dialog), Purpose::Operator)?,
            Command::AnswerWith { step, message } => self.answer_with(ready(&step)?, &message)?,
            Command::RunTo { step: None } => self.pace.mode = Mode::Running(None),
            Command::RunTo { step: Some(id) } => {
                let ahead = scenario.steps.iter().enumerate().skip(self.driver.at().0);
                let found = ahead.clone().find(|(_, step)| step.id == id);
                let (index, _) =
                    found.ok_or_else(|| text::unknown("step to come", &id, ahead.map(|(_, it)| &it.id)))?;
                self.pace.mode = Mode::Running(Some(StepId(index)));
            }
            Command::Hold { .. } => return Err("messages are held by rule only with --core".into()),
            Command::Pause => self.pace.mode = Mode::Asking,
            Command::Skip => {
                self.driver.skip(now, &mut self.journal, pending)?.into_iter().for_each(|it| self.recording.skipped(it))
            }
            Command::Wait { .. } if self.setup.header.origin != Origin::BuiltIn => {
                return Err("with an outside phone, time passes by itself".into());
            }
            Command::Wait { seconds } => {
                let span = Duration::from_secs(seconds.into());
                self.pace.idle_until = Some(now + span);
                self.recording.waits(now, &self.driver, span);
            }
            Command::Ue { action } => {
                self.driver.ask(now, &mut self.journal, action, "");
                self.recording.add(&self.driver, StepKind::Ue(action));
            }
            Command::FreeState { holder, compartment, id } => {
                if !self.free_state(holder_named(&holder), Some(&compartment), &id.0, Some(entry)) {
                    return Err("that state is no longer held".into());
                }
                self.recording.add(&self.driver, StepKind::Free(general::state(&id.0, &self.driver.context())));
            }
            Command::CloseCompartment { holder, compartment } => {
                self.close_compartment(holder_named(&holder), Some(&compartment), Some(entry));
                self.recording.add(&self.driver, StepKind::Close(holder_named(&holder)));
            }
            Command::Finish => {
                self.search().stop_search();
                self.driver.finish_early(now, &mut self.journal, pending);
            }
        }
        Ok(())
    }

    /// False if the holder has no item whose identifier begins so. With no compartment it is the UE's, and with no
    /// `command` it is a step that frees it.
    fn free_state(&mut self, holder: Holder, compartment: Option<&str>, id: &[u8], command: Option<EntryId>) -> bool {
        let compartment = compartment.unwrap_or(self.pcscf.compartment(Party::Ue));
        let freed = match holder {
            Holder::Pcscf => self.endpoint.sigcomp.free(compartment, id),
            Holder::Ue => self.endpoint.sigcomp.free_in_mirror(compartment, id),
        };
        if freed {
            self.note_state_loss(&format!("state {} is freed", short_id(id)), holder, command, Progress::StateFreed);
        }
        freed
    }

    fn close_compartment(&mut self, holder: Holder, compartment: Option<&str>, command: Option<EntryId>) {
        let compartment = compartment.unwrap_or(self.pcscf.compartment(Party::Ue));
        match holder {
            Holder::Pcscf => self.endpoint.sigcomp.close(compartment),
            Holder::Ue => self.endpoint.sigcomp.close_mirror(compartment),
        }
        self.note_state_loss("the compartment is closed", holder, command, Progress::CompartmentClosed);
    }

    fn note_state_loss(&mut self, what: &str, holder: Holder, command: Option<EntryId>, progress: Progress) {
        let place = if holder == Holder::Pcscf { "at the P-CSCF" } else { "in the mirror of the phone" };
        let who = if command.is_some() { "the operator" } else { "the scenario" };
        let note = self.journal.note(self.now, None, format!("{who}: {what} {place}"));
        self.journal.note_states(self.now, command.unwrap_or(note), self.endpoint.sigcomp.take_events());
        self.journal.write(self.now, Record::Progress(progress));
    }
}

/// The way out: core, outbox, endpoint.
impl Engine {
    fn draft(&mut self, send: &SendStep, about: &About) -> Result<outbox::Draft, String> {
        let context = self.driver.add_steps(self.core.context(self.pcscf.ue()));
        let unix_time = (self.journal.header.started as f64 / 1e6 + self.now.seconds()) as i64;
        self.core.draft(self.pcscf.ue(), send, about, TemplateContext { unix_time, ..context })
    }

    fn hold_step(&mut self, purpose: Purpose, request: Option<Request>) {
        let scenario = Arc::clone(&self.setup.scenario);
        let Some((step, own)) = purpose.step().map(|step| (step, &scenario.steps[step.0])) else { return };
        let (StepKind::Send(send), name) = (&own.kind, own.id.clone()) else { return };
        let is_edited = self.driver.plans().any(|(planned, plan)| planned == step && plan.text.is_some());
        let named = self.driver.dialog_of(send).and_then(|known| self.core.dialog_of(known)).map(About::Dialog);
        let about = request.map(About::Request).or(named).unwrap_or_default();
        if let Some((status, cause)) = about.request().filter(|_| !is_edited).and_then(|it| self.core.refusal(send, it))
        {
            self.driver.note_inconclusive(
                self.now,
                &mut self.journal,
                format!("step {name} is {status} instead, as {cause}"),
            );
            _ = self.propose(status, &about, Purpose::Refusal);
        }
        match self.draft(send, &about) {
            Ok(draft) => {
                let plan = self.driver.take_plan(purpose, send, &draft);
                let id = self.holding.add(Held { name, purpose, send: send.clone(), draft, plan, replaced: None });
                if send.withhold {
                    self.withhold(id, "withheld");
                }
            }
            Err(cause) => {
                self.driver.give_up(self.now, &mut self.journal, format!("step {name} cannot be written: {cause}"))
            }
        }
    }

    /// Drafts a default message that no step asks for.
    fn propose(&mut self, message: &str, about: &About, purpose: Purpose) -> Result<(), String> {
        self.propose_step(SendStep::named(message), about, purpose)
    }

    fn propose_step(&mut self, send: SendStep, about: &About, purpose: Purpose) -> Result<(), String> {
        let held = Held {
            name: String::new(),
            purpose,
            draft: self.draft(&send, about)?,
            send,
            plan: Plan::default(),
            replaced: None,
        };
        // Nobody is asked about an answer to another peer, once there is a UE.
        if held.draft.to == Party::Other && (self.phone().is_some() || !self.setup.scenario.is_free_play()) {
            return self.dispatch(&held).map(drop).map_err(|error| error.to_string());
        }
        self.holding.add(held);
        self.holding.overflow().map_or(Ok(()), |oldest| self.release(oldest))
    }

    fn answer_with(&mut self, id: HeldId, message: &str) -> Result<(), String> {
        let old = self.holding.get(id).cloned().ok_or("nothing is held")?;
        let request = old.draft.request.clone().ok_or("what is held is no response")?;
        let is_trusting =
            request.sip.is("REGISTER") && old.replaced.as_ref().unwrap_or(&old.draft.sip).status() >= Some(300);
        let send = SendStep { reply_to: old.send.reply_to, dialog: old.send.dialog, ..SendStep::named(message) };
        let status = send.default_message(request.sip.method())?.status.ok_or(format!("{message} is no response"))?;
        let send = SendStep { trusts: is_trusting && (200..300).contains(&status), ..send };
        let draft = self.draft(&send, &About::Request(request))?;
        let (plan, replaced) =
            (Plan { compress: old.plan.compress, ..Plan::default() }, old.replaced.or(Some(old.draft.sip)));
        self.holding
            .get_mut(id)
            .into_iter()
            .zip([Held { send, draft, plan, replaced, ..old }])
            .for_each(|(own, new)| *own = new);
        Ok(())
    }

    /// A request that the operator has edited into another dialog is drafted again there, so that a recording names
    /// that dialog and not its tags.
    fn rehomed(&mut self, held: Held) -> Held {
        let edited = held.draft.edited(&held.plan).ok().filter(|sip| sip.is_request() && sip.to_tag().is_some());
        let dialog = edited.filter(|_| held.plan.text.is_some()).and_then(|sip| self.core.dialog_of(&sip));
        let Some(dialog) = dialog.filter(|id| Some(*id) != held.draft.dialog && held.purpose == Purpose::Operator)
        else {
            return held;
        };
        let context = self.driver.add_steps(self.core.context(self.pcscf.ue()));
        let context = TemplateContext { branch: held.draft.context.branch.clone(), ..context };
        let draft = self.core.draft(self.pcscf.ue(), &held.send, &About::Dialog(dialog), context);
        Held { draft: draft.unwrap_or(held.draft), ..held }
    }

    fn propose_or_note(&mut self, Proposal { message, about }: Proposal, purpose: Purpose) {
        if let Err(cause) = self.propose(message, &about, purpose) {
            self.journal.note(self.now, None, format!("cannot send {message}: {cause}"));
            self.driver.withheld(self.now, &mut self.journal, purpose, None);
        }
    }

    /// Proposes what a network would answer.
    fn answer(&mut self, request: &Request) {
        if request.sip.is("CANCEL") && request.from == Party::Ue {
            // The INVITE is now owed a 487, and not what was proposed for it (RFC 3261, 9.2).
            self.holding.discard_routine(|own| own.sip.is("INVITE") && own.sip.branch() == request.sip.branch());
        }
        if let Some(answer) = self.core.answer(self.pcscf.ue(), request) {
            self.propose_or_note(answer, Purpose::Routine);
        }
    }

    /// Sends the first held message, if nobody is to be asked. True if there was one.
    fn send_unasked(&mut self) -> bool {
        let Some((id, held)) = self.holding.first() else { return false };
        // The hops of a message come before its own entry.
        if !self.pace.lets_go(|| self.journal.next_id() + self.core.hops_around(&held.draft.sip)[0].len()) {
            return false;
        }
        let (name, is_step) = (held.name.clone(), held.purpose.step().is_some());
        if let Err(cause) = self.release(id) {
            let cause = format!("step {name} cannot be sent: {cause}");
            if self.setup.attended {
                self.journal.note(self.now, None, cause);
                self.pace.mode = Mode::Asking;
            } else {
                if !is_step || self.driver.is_over() {
                    self.holding.remove(id);
                }
                self.driver.give_up(self.now, &mut self.journal, cause);
            }
        }
        true
    }

    /// Sends a held message. After an error it is still held.
    fn release(&mut self, id: HeldId) -> Result<(), String> {
        let Some(held) = self.holding.get(id).cloned() else { return Ok(()) };
        let held = self.rehomed(held);
        let (sent, meant) = match self.dispatch(&held) {
            Err(BuildError::NoState(cause)) if held.plan.text.is_none() => {
                self.withhold(id, &format!("not sent: {cause}"));
                self.driver.rule_out_pass(
                    self.now,
                    &mut self.journal,
                    format!("step {} could not be sent: {cause}", held.name),
                );
                return Ok(());
            }
            dispatched => dispatched.map_err(|error| error.to_string())?,
        };
        self.holding.remove(id);
        self.recording.released(
            self.now,
            &self.driver,
            &self.journal,
            &held,
            self.sender.get(sent).map(|it| &it.intent),
        );
        let (purpose, request) = (held.purpose, held.draft.request.clone());
        // Its context shares the steps' messages with the driver, which would have to copy them all to add one.
        drop(held);
        request.iter().filter(|_| meant.status() >= Some(200)).for_each(|it| self.holding.discard_answers_to(it.entry));
        self.driver.sent(self.now, &mut self.journal, sent);
        match (purpose, request) {
            // The operator has made the refusal into something else, so the step's message is drafted anew.
            (Purpose::Refusal, _) if !self.driver.is_over() => {
                _ = self.holding.discard(|it| it.purpose.step().is_some())
            }
            (Purpose::Routine, Some(request)) if let Some(next) = self.core.after_answering(&request, &meant) => {
                // The next answer to an INVITE overtakes whatever else it was to get.
                let invite = next.about.request().filter(|it| it.sip.is("INVITE")).map(|invite| invite.entry);
                self.holding.discard_routine(|own| Some(own.entry) == invite);
                self.propose_or_note(next, Purpose::Routine);
            }
            _ => {}
        }
        Ok(())
    }

    /// Gives what the network takes itself to have said.
    fn dispatch(&mut self, held: &Held) -> Result<(SentId, Message), BuildError> {
        let mut built = self.view().encoder.build(&held.draft, &held.plan, held.send.needs_state)?;
        built.original = held.replaced.clone().or(built.original);
        let (meant, is_for_ue) = (built.meant.clone(), built.to == Party::Ue);
        let intent = Intent {
            may_not_arrive: held.send.sa.is_none() && self.pcscf.may_be_unreachable(self.now),
            ..held.intent()
        };
        let [before, after] = if is_for_ue { self.core.hops_around(&meant) } else { Default::default() };
        self.journal.draw(self.now, before);
        let entry = self.journal.next_id();
        let id = self.send(|sender, line| sender.submit(line, &held.draft, built, intent, &held.name));
        let event = self.core.sent(self.pcscf.ue(), &meant, held.draft.request.as_ref());
        self.follow_registration(event, entry);
        self.journal.draw(self.now, after);
        if is_for_ue {
            self.with_media(|media, now| media.observe(now, Writer::Net, held.draft.flow, &meant));
        }
        Ok((id, meant))
    }

    fn withhold(&mut self, id: HeldId, why: &str) {
        let Some(held) = self.holding.remove(id) else { return };
        let step = held.purpose.step().map(|_| held.name.as_str());
        self.journal.note(self.now, step, format!("{} {why}", held.draft.sip.label()));
        self.recording.released(self.now, &self.driver, &self.journal, &held, None);
        self.driver.withheld(self.now, &mut self.journal, held.purpose, Some(&held.draft.sip));
    }
}

/// Lending the parts to one another.
impl Engine {
    fn send<T>(&mut self, act: impl FnOnce(&mut Sender, &mut Line) -> T) -> T {
        let (settings, endpoint, journal) = (&self.settings, &mut self.endpoint, &mut self.journal);
        let routes = routes(&self.pcscf, &self.relay);
        act(&mut self.sender, &mut Line { now: self.now, settings, routes, endpoint, journal })
    }

    fn with_media(&mut self, act: impl FnOnce(&mut Media, Time)) {
        act(&mut self.media, self.now);
        self.outputs.extend(std::iter::from_fn(|| self.media.poll()).map(Output::Send));
        while let Some(report) = self.media.poll_report() {
            if self.budget.spend(Party::Ue, 0) {
                self.journal.write(self.now, Record::Media(Box::new(report)));
            }
        }
    }

    /// `None` if the network is the simulated one.
    fn relaying<T>(&mut self, act: impl FnOnce(&mut Relaying, &mut Parts, &mut Holding) -> T) -> Option<T> {
        let Self { now, settings, endpoint, journal, sender, outputs, holding, relay, .. } = self;
        Some(act(relay.as_mut()?, &mut Parts { now: *now, settings, endpoint, journal, sender, outputs }, holding))
    }

    fn search(&mut self) -> Search<'_> {
        let Self { now, setup, pace, journal, endpoint, pcscf, core, driver, fuzzing, .. } = self;
        let (now, is_paused, core) = (*now, pace.mode == Mode::Asking, core.as_mut());
        Search { now, setup, is_paused, journal, endpoint, pcscf, core, driver, fuzzing }
    }

    fn view(&self) -> View<'_> {
        let Self { setup, driver, holding, pace, settings, endpoint, journal, messages, .. } = self;
        View {
            setup,
            driver,
            holding,
            pace,
            messages,
            encoder: Encoder { settings, routes: routes(&self.pcscf, &self.relay), endpoint, journal },
        }
    }

    fn pending(&self) -> Pending {
        Pending {
            step: self.holding.step().and_then(|held| held.purpose.step()),
            is_any_held: !self.holding.is_empty(),
            is_probe_held: self.holding.iter().any(|held| held.purpose == Purpose::Probe),
            is_any_delayed: self.sender.delayed_until().is_some()
                || awaits_search(&self.setup, &self.driver, self.fuzzing.as_ref()),
        }
    }

    /// When the next thing is due that the procedure cannot do without.
    fn awaited_until(&self) -> Option<Time> {
        let search = self.fuzzer().and_then(Fuzzer::wake_at);
        [self.sender.delayed_until(), self.driver.wake_at(), self.pace.idle_until, search].into_iter().flatten().min()
    }

    /// A step that tests whether the UE has ended its compartment or its SAs needs our SAs and our compartment to last.
    fn security_due(&self) -> Option<Time> {
        self.pcscf.expires_at().filter(|_| !self.driver.still_needs_state())
    }
}

fn routes<'a>(pcscf: &'a Pcscf, relay: &'a Option<Box<Relaying>>) -> &'a dyn Routes {
    relay.as_ref().map_or(pcscf as &dyn Routes, |relay| relay.phones())
}
