//! The phone's way in and out: frames, transactions and retransmission.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use super::defects::Quirk;
use super::habits::Choice;
use super::{Event, Phone, push_bounded};
use crate::base::order::Order as _;
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::ims::esp;
use crate::journal::Party;
use crate::sigcomp::endpoint::Tag;
use crate::sigcomp::{Nack, Run};
use crate::sip::{Builder, Message};
use crate::stack::endpoint::marked;
use crate::stack::framing::Frame;
use crate::stack::opening::{Payload, open};
use crate::stack::routing;
use crate::stack::transactions::{Seen, Timer};
use crate::stack::wire::{Arrival, Sealing, carrier};

/// The largest request for UDP when the path's MTU is unknown (RFC 3261 section 18.1.1).
const UDP_LIMIT: usize = 1300;

/// How often NACKs can make one copy of a message go again.
const MAX_RECOVERIES: u8 = 2;

/// How long [`Quirk::AnswersLate`] waits.
const LATE: Duration = Duration::from_secs(5);

/// How long the habits that take their time wait.
const SLOW_ANSWER: Duration = Duration::from_millis(600);
const SLOW_SIM: Duration = Duration::from_millis(700);
const BEFORE_SUBSCRIBING: Duration = Duration::from_millis(1500);

/// A message of the phone's, with all that it takes to send it again.
#[derive(Clone)]
pub struct Outgoing {
    /// As a phone with no defect would send it.
    pub valid: Message,
    pub sip: Message,
    pub flow: Flow,
    pub compress: bool,
    recoveries: u8,
}

/// A request to the phone, with `received` and `rport` filled in.
#[derive(Clone)]
pub struct Incoming {
    pub sip: Message,
    pub flow: Flow,
}

#[derive(Default)]
pub struct Link {
    /// The latest compressed messages, which a NACK may name.
    compressed: VecDeque<(Tag, Outgoing)>,
    next_tag: Tag,
    /// Our direction of each TCP connection.
    connections: HashSet<Flow>,
    delayed: VecDeque<(Time, Outgoing)>,
    hung: bool,
}

impl Link {
    pub fn has_delayed(&self) -> bool {
        !self.delayed.is_empty()
    }
}

/// Sending.
impl Phone {
    /// Sends a request to the P-CSCF, and gives it back as it went.
    pub(super) fn send_request(&mut self, request: Message) -> Message {
        let mut out = self.outgoing(request.clone(), self.request_flow(&request), self.setup.profile.ue.compress);
        // An ACK or a CANCEL goes the way of its INVITE, and the Via says which that is.
        if request.top_via().is_some_and(|via| via.is_stream()) {
            out.flow.transport = Transport::Tcp;
        } else if self.setup.profile.ue.change_to_tcp && self.size_of(&out) > UDP_LIMIT {
            let over_tcp = request.replacing(request.top_via().map_or("", |via| via.transport), "TCP");
            out =
                self.outgoing(over_tcp, Flow { transport: Transport::Tcp, ..out.flow }, self.setup.profile.ue.compress);
        }
        match self.pause_before(&request) {
            Some(pause) => self.delay(pause, out.clone()),
            None => self.start(&out),
        }
        out.sip
    }

    fn pause_before(&self, request: &Message) -> Option<Duration> {
        if request.is("REGISTER") && self.security.is_authenticating() {
            return self.chooses(Choice::SlowSim).then_some(SLOW_SIM);
        }
        let subscribes = request.is("SUBSCRIBE") && request.to_tag().is_none();
        (subscribes && self.chooses(Choice::SubscribesAfterAPause)).then_some(BEFORE_SUBSCRIBING)
    }

    pub(super) fn respond(&mut self, request: &Incoming, response: Builder) {
        // RFC 3486 section 5.
        let asked = request.sip.top_via().is_some_and(|via| via.params.is("comp", "sigcomp"));
        let mut flow = self.response_flow(&request.sip, request.flow);
        if self.has(Quirk::AnswersToOtherPort) {
            flow.dst.set_port(flow.dst.port().wrapping_add(1));
        }
        let out = self.outgoing(response.build(), flow, asked && self.setup.profile.ue.compress);
        let is_slow = self.chooses(Choice::SlowAnswers) && (request.sip.is("NOTIFY") || request.sip.is("OPTIONS"));
        match request.sip.is("NOTIFY") {
            true if self.has(Quirk::NeverAnswersNotify) => {}
            true if self.has(Quirk::AnswersLate) => self.delay(LATE, out),
            _ if is_slow => self.delay(SLOW_ANSWER, out),
            _ => self.start(&out),
        }
    }

    fn delay(&mut self, pause: Duration, out: Outgoing) {
        push_bounded(&mut self.link.delayed, (self.now + pause, out));
        self.link.delayed.make_contiguous().order_by_key(|(due, _)| *due);
    }

    fn outgoing(&self, valid: Message, flow: Flow, compress: bool) -> Outgoing {
        let valid = self.setup.habits.edit(valid);
        let sip = self.setup.defect.map_or_else(|| valid.clone(), |defect| defect.edit(&valid));
        let is_unprotected = self.agrees_security() && flow.src == self.setup.local && flow.transport == Transport::Udp;
        let is_plain =
            self.has(Quirk::NeverCompresses) || (is_unprotected && self.chooses(Choice::PlainUntilProtected));
        Outgoing { valid, sip, flow, compress: compress && !is_plain, recoveries: 0 }
    }

    fn size_of(&self, out: &Outgoing) -> usize {
        let compressed = out.compress.then(|| self.draft(out)).flatten();
        compressed.map_or(out.sip.bytes().len(), |bytes| bytes.len())
    }

    fn start(&mut self, out: &Outgoing) {
        if self.has(Quirk::RetransmitsEvenly) {
            self.endpoint.transactions.timers.t2 = self.endpoint.transactions.timers.t1;
        }
        // A response repeats the request that was sent, and a repeated request the one that came.
        let known_as = if out.valid.is_request() { &out.sip } else { &out.valid };
        self.endpoint.transactions.sent(self.now, known_as, out.flow.transport, out.clone());
        self.tell(Event::Sent(out.valid.clone(), out.flow));
        self.transmit(out.clone());
    }

    fn retransmit(&mut self, out: Outgoing) {
        self.tell(Event::Repeated(out.valid.clone(), out.flow, Party::Ue));
        self.transmit(out);
    }

    /// Each copy is compressed afresh (RFC 5049 section 8).
    fn transmit(&mut self, mut out: Outgoing) {
        out.compress = self.endpoint.wire.must_compress(out.flow).unwrap_or(out.compress);
        let tag = self.link.next_tag;
        let Some(bytes) = out.compress.then(|| self.compress(&out, tag)).flatten() else {
            if self.chooses(Choice::KeepAlives) && out.flow.transport == Transport::Tcp && out.valid.is_request() {
                self.put(out.flow, b"\r\n\r\n");
            }
            return self.put(out.flow, out.sip.bytes());
        };
        self.put(out.flow, &marked(out.flow, &bytes));
        self.link.next_tag += 1;
        push_bounded(&mut self.link.compressed, (tag, out));
    }

    fn put(&mut self, flow: Flow, bytes: &[u8]) {
        if self.link.hung {
            return;
        }
        if flow.transport == Transport::Tcp {
            self.link.connections.insert(flow);
        }
        let sealing = if self.has(Quirk::WrongSpi) { Sealing::Broken(esp::Fault::WrongSpi) } else { Sealing::Valid };
        let splits = flow.transport == Transport::Tcp && self.chooses(Choice::SplitsSegments) && bytes.len() > 2;
        // The last byte comes alone, which parts a CRLF or a delimiter.
        let cuts = if splits { vec![0, bytes.len() / 2, bytes.len() - 1, bytes.len()] } else { vec![0, bytes.len()] };
        for cut in cuts.windows(2) {
            if let Err(cause) = self.endpoint.wire.send(self.now, flow, &bytes[cut[0]..cut[1]], sealing) {
                tracing::debug!(%flow, cause, "the phone cannot send");
            }
        }
    }

    pub(super) fn link_wakes_at(&self) -> Option<Time> {
        self.link.delayed.front().map(|(due, _)| *due).into_iter().chain(self.endpoint.wake_at()).min()
    }

    pub(super) fn tick_link(&mut self) {
        self.endpoint.wire.tick(self.now);
        while let Some((_, out)) = self.link.delayed.pop_front_if(|(due, _)| *due <= self.now) {
            self.start(&out);
        }
        while let Some(timer) = self.endpoint.transactions.poll(self.now) {
            match timer {
                Timer::SendAgain(_) if self.has(Quirk::NeverRetransmits) => {}
                Timer::SendAgain(out) => self.retransmit(out),
                Timer::TimedOut(out) if self.has(Quirk::RetransmitsForever) => self.start(&out),
                Timer::TimedOut(out) if out.valid.is_response() => self.never_acknowledged(&out.valid),
                // RFC 3261 section 8.1.3.1.
                Timer::TimedOut(out) => self.answered(&out.valid, &Builder::response(&out.valid, 408, "").build()),
            }
        }
    }

    /// A SUBSCRIBE that has not left yet belongs to the registration, and ends with it.
    pub(super) fn drop_unsent_subscriptions(&mut self) {
        self.link.delayed.retain(|(_, out)| !out.valid.is("SUBSCRIBE"));
    }

    pub(super) fn drop_link(&mut self) {
        for flow in std::mem::take(&mut self.link.connections) {
            self.endpoint.wire.close(self.now, flow);
        }
        self.endpoint.transactions.clear();
        self.link = Link { next_tag: self.link.next_tag, ..Link::default() };
    }
}

/// Receiving.
impl Phone {
    pub(super) fn read(&mut self) {
        while let Some(arrival) = self.endpoint.wire.poll_arrival() {
            match arrival {
                _ if self.link.hung => {}
                Arrival::Frame { flow, protection, .. } if !self.admits(flow, protection.is_some()) => {
                    self.tell(Event::Discarded(format!("{flow} is outside the SAs")));
                }
                Arrival::Frame { flow, frame, .. } => self.read_frame(flow, frame),
                Arrival::Rejected { rejection, .. } => self.tell(Event::Discarded(rejection.detail)),
                Arrival::Closed(flow) => _ = self.link.connections.remove(&flow.reversed()),
            }
        }
    }

    fn read_frame(&mut self, flow: Flow, frame: Frame) {
        // The phone is its own decompressor, so that a defect can step in.
        match open(frame, carrier(flow), self).payload {
            Payload::Sip { sip, run } => self.read_sip(flow, sip, run),
            Payload::NotSip { cause, .. } => self.tell(Event::Discarded(cause)),
            Payload::KeepAlive { ping: true } => self.put(flow.reversed(), b"\r\n"),
            Payload::KeepAlive { ping: false } => {}
            Payload::Failed { run, answer } => self.report_failure(flow, &run, answer),
            Payload::Nack { refuses, .. } => {
                let sent =
                    self.link.compressed.iter().find(|(own, _)| Some(*own) == refuses).map(|(_, out)| out.clone());
                if let Some(out) = sent.filter(|out| out.recoveries < MAX_RECOVERIES) {
                    self.transmit(Outgoing { recoveries: out.recoveries + 1, ..out });
                }
            }
        }
    }

    /// The NACK goes to where the message came from (RFC 4077 section 2.2).
    fn report_failure(&mut self, flow: Flow, run: &Run, nack: Option<Nack>) {
        if let Some(failure) = run.failure() {
            self.tell(Event::Discarded(format!("a SigComp message {failure}")));
        }
        self.link.hung = self.has(Quirk::HangsAfterFailure);
        if let Some(nack) = nack {
            self.put(flow.reversed(), &marked(flow, &nack.emit()));
        }
    }

    fn read_sip(&mut self, flow: Flow, sip: Message, run: Option<Run>) {
        if let Some(run) = run {
            self.settle(&run, flow);
        }
        if sip.top_via().is_none() || sip.cseq().is_none() {
            return self.tell(Event::Discarded(format!("{} has no Via or no CSeq", sip.label())));
        }
        if sip.status() == Some(100) && self.has(Quirk::IgnoresTrying) {
            return;
        }
        if !self.has(Quirk::KeepsTransactions) {
            let is_hasty = sip.is("CANCEL") && self.has(Quirk::ForgetsTransactions);
            self.endpoint.transactions.forget_if_over(if is_hasty { Time::MAX } else { self.now }, &sip);
        }
        match self.endpoint.transactions.received(&sip, 0) {
            Seen::Repeat { .. } if sip.is_response() && self.has(Quirk::AcknowledgesOnce) => {}
            Seen::NewRequest => {
                self.tell(Event::Received(sip.clone(), flow));
                self.serve(Incoming { sip: routing::stamped(&sip, flow.src), flow });
            }
            Seen::NewResponse { request } => {
                self.tell(Event::Received(sip.clone(), flow));
                self.answered(&request.valid, &sip);
            }
            Seen::Repeat { reply, .. } => {
                self.tell(Event::Repeated(sip, flow, Party::Net));
                reply.into_iter().for_each(|out| self.retransmit(out));
            }
            Seen::Stray => self.tell(Event::Stray(sip, flow)),
        }
    }

    fn answered(&mut self, request: &Message, response: &Message) {
        let Some(status) = response.status() else { return };
        self.attend_to(|call| call.has(request));
        match request.method().unwrap_or_default() {
            "INVITE" => self.invite_answered(request, response, status),
            _ if status < 200 => {}
            "REGISTER" => self.register_answered(request, response, status),
            "SUBSCRIBE" => self.subscribe_answered(request, response, status),
            _ => self.call_request_answered(request, response, status),
        }
        self.restore_if_asked(response);
    }
}
