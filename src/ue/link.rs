//! The phone's way in and out: frames, transactions and retransmission.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::compression::Inflated;
use super::defects::Quirk;
use super::{Event, Phone, push_bounded};
use crate::base::packet::{Flow, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::esp;
use crate::sigcomp::endpoint::Tag;
use crate::sigcomp::{Nack, Run, wire as marking};
use crate::sip::{Builder, Message, looks_like_sip};
use crate::stack::framing::{Content, not_sip};
use crate::stack::routing;
use crate::stack::transactions::{Seen, Timer, Transactions};
use crate::stack::wire::{Arrival, Sealing, Wire, carrier};

/// The largest request for UDP when the path's MTU is unknown (RFC 3261 section 18.1.1).
const UDP_LIMIT: usize = 1300;

/// How often NACKs can make one copy of a message go again.
const MAX_RECOVERIES: u8 = 2;

/// How long [`Quirk::AnswersLate`] waits.
const LATE: Duration = Duration::from_secs(5);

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

pub struct Link {
    pub wire: Wire,
    transactions: Transactions<Outgoing>,
    /// The latest compressed messages, which a NACK may name.
    compressed: VecDeque<(Tag, Outgoing)>,
    next_tag: Tag,
    /// Our direction of each TCP connection.
    connections: BTreeSet<Flow>,
    delayed: VecDeque<(Time, Outgoing)>,
    hung: bool,
}

impl Link {
    pub fn new(rng: Rng) -> Self {
        Self {
            wire: Wire::new(rng),
            transactions: Transactions::default(),
            compressed: VecDeque::new(),
            next_tag: 0,
            connections: BTreeSet::new(),
            delayed: VecDeque::new(),
            hung: false,
        }
    }

    pub fn wake_at(&self) -> Option<Time> {
        let delayed = self.delayed.front().map(|(due, _)| *due);
        [self.wire.next_timeout(), self.transactions.next_timeout(), delayed].into_iter().flatten().min()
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
            out = self.outgoing(over_tcp, Flow { transport: Transport::Tcp, ..out.flow }, out.compress);
        }
        self.start(&out);
        out.sip
    }

    pub(super) fn respond(&mut self, request: &Incoming, response: Builder) {
        // RFC 3486 section 5.
        let asked = request.sip.top_via().is_some_and(|via| via.params.is("comp", "sigcomp"));
        let mut flow = self.response_flow(&request.sip, request.flow);
        if self.has(Quirk::AnswersToOtherPort) {
            flow.dst.set_port(flow.dst.port().wrapping_add(1));
        }
        let out = self.outgoing(response.build(), flow, asked && self.setup.profile.ue.compress);
        match request.sip.is("NOTIFY") {
            true if self.has(Quirk::NeverAnswersNotify) => {}
            true if self.has(Quirk::AnswersLate) => push_bounded(&mut self.link.delayed, (self.now + LATE, out)),
            _ => self.start(&out),
        }
    }

    fn outgoing(&self, valid: Message, flow: Flow, compress: bool) -> Outgoing {
        let valid = self.setup.habits.edit(valid);
        let sip = self.setup.defect.map_or_else(|| valid.clone(), |defect| defect.edit(&valid));
        Outgoing { valid, sip, flow, compress: compress && !self.has(Quirk::NeverCompresses), recoveries: 0 }
    }

    fn size_of(&self, out: &Outgoing) -> usize {
        let compressed = out.compress.then(|| self.draft(out)).flatten();
        compressed.map_or(out.sip.bytes().len(), |bytes| bytes.len())
    }

    fn start(&mut self, out: &Outgoing) {
        // A response repeats the request that was sent, and a repeated request the one that came.
        let known_as = if out.valid.is_request() { &out.sip } else { &out.valid };
        self.link.transactions.sent(self.now, known_as, out.flow.transport, out.clone());
        self.tell(Event::Sent(out.valid.clone(), out.flow));
        self.transmit(out.clone());
    }

    /// Each copy is compressed afresh (RFC 5049 section 8).
    fn transmit(&mut self, mut out: Outgoing) {
        out.compress = self.link.wire.must_compress(out.flow).unwrap_or(out.compress);
        let tag = self.link.next_tag;
        let Some(bytes) = out.compress.then(|| self.compress(&out, tag)).flatten() else {
            return self.put(out.flow, out.sip.bytes());
        };
        self.put_sigcomp(out.flow, &bytes);
        self.link.next_tag += 1;
        push_bounded(&mut self.link.compressed, (tag, out));
    }

    fn put_sigcomp(&mut self, flow: Flow, message: &[u8]) {
        match flow.transport {
            Transport::Udp => self.put(flow, message),
            Transport::Tcp => self.put(flow, &marking::frame(message)),
        }
    }

    fn put(&mut self, flow: Flow, bytes: &[u8]) {
        if self.link.hung {
            return;
        }
        if flow.transport == Transport::Tcp {
            self.link.connections.insert(flow);
        }
        let sealing = if self.has(Quirk::WrongSpi) { Sealing::Broken(esp::Fault::WrongSpi) } else { Sealing::Valid };
        if let Err(cause) = self.link.wire.send(self.now, flow, bytes, sealing) {
            tracing::debug!(%flow, cause, "the phone cannot send");
        }
    }

    pub(super) fn tick_link(&mut self) {
        self.link.wire.tick(self.now);
        while let Some((_, out)) = self.link.delayed.pop_front_if(|(due, _)| *due <= self.now) {
            self.start(&out);
        }
        while let Some(timer) = self.link.transactions.poll(self.now) {
            match timer {
                Timer::SendAgain(out) => self.transmit(out),
                Timer::TimedOut(out) if out.valid.is_response() => self.never_acknowledged(&out.valid),
                // RFC 3261 section 8.1.3.1.
                Timer::TimedOut(out) => self.answered(&out.valid, &Builder::response(&out.valid, 408, "").build()),
            }
        }
    }

    pub(super) fn drop_link(&mut self) {
        for flow in std::mem::take(&mut self.link.connections) {
            self.link.wire.close(self.now, flow);
        }
        (self.link.transactions, self.link.compressed, self.link.delayed, self.link.hung) = Default::default();
    }
}

/// Receiving.
impl Phone {
    pub(super) fn read(&mut self) {
        while let Some(arrival) = self.link.wire.poll_arrival() {
            match arrival {
                _ if self.link.hung => {}
                Arrival::Frame { flow, protection, .. } if !self.admits(flow, protection.is_some()) => {
                    self.tell(Event::Discarded(format!("{flow} is outside the security associations")));
                }
                Arrival::Frame { flow, frame, .. } => self.read_frame(flow, frame.content, &frame.wire),
                Arrival::Rejected { rejection, .. } => self.tell(Event::Discarded(rejection.detail)),
                Arrival::Closed(flow) => _ = self.link.connections.remove(&flow.reversed()),
            }
        }
    }

    fn read_frame(&mut self, flow: Flow, content: Content, wire: &[u8]) {
        let inflated = match content {
            Content::Sip(sip) => return self.read_sip(flow, sip, None),
            Content::KeepAlive { ping: true } => return self.put(flow.reversed(), b"\r\n"),
            Content::KeepAlive { ping: false } => return,
            Content::Junk(cause) => return self.tell(Event::Discarded(cause)),
            Content::SigComp(message) => self.decompress(&message, carrier(flow)),
            Content::BadMarking(failure) => self.misframed(&failure, wire),
        };
        match inflated {
            Inflated::Text(text, run) if looks_like_sip(&text) => self.read_sip(flow, Message::parse(text), run),
            Inflated::Text(text, _) => self.tell(Event::Discarded(not_sip(&text))),
            Inflated::Failed(cause, nack) => self.report_failure(flow, cause, nack),
            Inflated::Refused(tag) => {
                let sent = self.link.compressed.iter().find(|(own, _)| Some(*own) == tag).map(|(_, out)| out.clone());
                if let Some(out) = sent.filter(|out| out.recoveries < MAX_RECOVERIES) {
                    self.transmit(Outgoing { recoveries: out.recoveries + 1, ..out });
                }
            }
        }
    }

    /// The NACK goes to where the message came from (RFC 4077 section 2.2).
    fn report_failure(&mut self, flow: Flow, cause: String, nack: Option<Nack>) {
        self.tell(Event::Discarded(cause));
        self.link.hung = self.has(Quirk::HangsAfterFailure);
        if let Some(nack) = nack {
            self.put_sigcomp(flow.reversed(), &nack.emit());
        }
    }

    fn read_sip(&mut self, flow: Flow, sip: Message, run: Option<Run>) {
        if let Some(run) = run {
            self.settle(&run, flow);
        }
        if sip.top_via().is_none() || sip.cseq().is_none() {
            return self.tell(Event::Discarded(format!("{} has no Via or no CSeq", sip.label())));
        }
        match self.link.transactions.received(&sip, 0) {
            Seen::NewRequest => {
                self.tell(Event::Received(sip.clone(), flow));
                self.serve(Incoming { sip: routing::stamped(&sip, flow.src), flow });
            }
            Seen::NewResponse { request } => {
                self.tell(Event::Received(sip.clone(), flow));
                self.answered(&request.valid, &sip);
            }
            Seen::Repeat { reply, .. } => reply.into_iter().for_each(|out| self.transmit(out)),
            Seen::Stray => self.tell(Event::Discarded(format!("{} answers no request", sip.label()))),
        }
    }

    fn answered(&mut self, request: &Message, response: &Message) {
        let Some(status) = response.status() else { return };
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
