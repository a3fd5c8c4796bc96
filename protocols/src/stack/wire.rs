//! Between packets and frames: ESP, and the streams of TCP connections.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use super::framing::{self, Content, Frame, Stream};
use super::ipsec::{self, Ipsec, Protection, Rejection};
use crate::base::packet::{Flow, Output, Packet, Transport};
use crate::base::queue::push_bounded;
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::esp;
use crate::sigcomp::Carrier;
use crate::sigcomp::wire::is_sigcomp;

/// How many bytes of unfinished messages all connections together may hold. Beyond it the
/// connection that holds most is closed.
const MAX_PENDING: usize = 32 << 20;
/// How long the rest of a message may take before its first part is shown by itself.
const STALL: Duration = Duration::from_millis(500);
/// How many connections are remembered that a peer would not take.
const MAX_REFUSED: usize = 256;

pub fn carrier(flow: Flow) -> Carrier {
    match flow.transport {
        Transport::Udp => Carrier::Datagram,
        Transport::Tcp => Carrier::Stream,
    }
}

#[derive(Debug)]
pub enum Arrival {
    Frame {
        flow: Flow,
        protection: Option<Protection>,
        frame: Frame,
    },
    Rejected {
        src: IpAddr,
        dst: IpAddr,
        rejection: Rejection,
    },
    /// The flow runs from the peer to us.
    Closed(Flow),
}

/// How bytes travel on a flow that has SAs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sealing {
    #[default]
    Valid,
    Broken(esp::Fault),
    Clear,
}

#[derive(Default)]
struct Connection {
    stream: Stream,
    /// Whether its first message, in either direction, was SigComp.
    compressed: Option<bool>,
    has_spoken: bool,
}

pub struct Wire {
    pub ipsec: Ipsec,
    /// By the flow from the peer to us.
    connections: BTreeMap<Flow, Connection>,
    pending: usize,
    /// The connections that hold part of a message which has not been shown, and when its last bytes came.
    stalled: BTreeMap<Flow, Time>,
    refused: VecDeque<Flow>,
    arrivals: VecDeque<Arrival>,
    outputs: VecDeque<Output>,
}

impl Wire {
    pub fn new(rng: Rng) -> Self {
        Self {
            ipsec: Ipsec::new(rng),
            connections: BTreeMap::new(),
            pending: 0,
            stalled: BTreeMap::new(),
            refused: VecDeque::new(),
            arrivals: VecDeque::new(),
            outputs: VecDeque::new(),
        }
    }

    pub fn push(&mut self, now: Time, packet: Packet) {
        match packet {
            Packet::Data { flow, bytes } => self.data(now, flow, bytes, None),
            Packet::Closed { flow } => self.closed(flow),
            Packet::Esp { src, dst, bytes } => {
                self.ipsec.receive(now, src, dst, &bytes);
                self.drain(now, Some((src, dst)));
            }
        }
    }

    pub fn tick(&mut self, now: Time) {
        self.ipsec.tick(now);
        self.drain(now, None);
    }

    pub fn next_timeout(&self) -> Option<Time> {
        self.ipsec.wake_at()
    }

    /// When [`Self::take_stalled`] next has something.
    pub fn stalls_at(&self) -> Option<Time> {
        self.stalled.values().min().map(|since| *since + STALL)
    }

    /// The bytes that by `until` have waited long for the end of their message. They still wait for it.
    pub fn take_stalled(&mut self, until: Time) -> Vec<(Flow, Frame)> {
        let due = self.stalled.extract_if(.., |_, since| *since + STALL <= until);
        due.filter_map(|(flow, _)| Some((flow, self.connections.get_mut(&flow)?.stream.unshown()?))).collect()
    }

    pub fn poll_arrival(&mut self) -> Option<Arrival> {
        self.arrivals.pop_front()
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Queues a request to the owner of the sockets, in order with what is sent.
    pub fn ask(&mut self, output: Output) {
        self.outputs.push_back(output);
    }

    /// Sends bytes as they are, inside ESP if the flow has SAs.
    pub fn send(
        &mut self,
        now: Time,
        flow: Flow,
        bytes: &[u8],
        sealing: Sealing,
    ) -> Result<Option<Protection>, String> {
        if flow.transport == Transport::Tcp {
            self.connections.entry(flow.reversed()).or_default().note(bytes);
        }
        if sealing == Sealing::Clear || !self.ipsec.protects(flow) {
            self.ask(Output::Send(Packet::Data { flow, bytes: bytes.to_vec() }));
            return Ok(None);
        }
        let fault = if let Sealing::Broken(fault) = sealing { Some(fault) } else { None };
        let sent = self.ipsec.send(now, flow, bytes, fault);
        self.drain(now, None);
        sent.map(Some).map_err(|error| error.to_string())
    }

    /// Closes our connection `flow`.
    pub fn close(&mut self, now: Time, flow: Flow) {
        self.forget(flow.reversed());
        if self.ipsec.protects(flow) {
            self.ipsec.close(now, flow);
            self.drain(now, None);
        } else {
            self.ask(Output::Send(Packet::Closed { flow }));
        }
    }

    /// Whether there is a connection for our `flow`.
    pub fn is_open(&self, flow: Flow) -> bool {
        self.connections.contains_key(&flow.reversed())
    }

    /// Whether anything has come on the connection of our `flow`.
    pub fn has_spoken(&self, flow: Flow) -> bool {
        self.connections.get(&flow.reversed()).is_some_and(|connection| connection.has_spoken)
    }

    /// Gives up our connection `flow`, which the peer has not taken.
    pub fn note_refusal(&mut self, now: Time, flow: Flow) {
        if self.is_open(flow) {
            self.close(now, flow);
        }
        push_bounded(&mut self.refused, flow, MAX_REFUSED);
    }

    pub fn was_refused(&self, flow: Flow) -> bool {
        self.refused.contains(&flow)
    }

    /// Whether our `flow` must carry SigComp, or must not: one connection never has both (RFC 5049 section 5).
    pub fn must_compress(&self, flow: Flow) -> Option<bool> {
        self.connections.get(&flow.reversed())?.compressed
    }

    fn drain(&mut self, now: Time, addresses: Option<(IpAddr, IpAddr)>) {
        while let Some(event) = self.ipsec.poll() {
            match event {
                ipsec::Event::Transmit(packet) => self.ask(Output::Send(packet)),
                ipsec::Event::Data { flow, bytes, protection } => self.data(now, flow, bytes, Some(protection)),
                ipsec::Event::Closed { flow } => self.closed(flow),
                ipsec::Event::Rejected(rejection) => {
                    self.arrivals.extend(addresses.map(|(src, dst)| Arrival::Rejected { src, dst, rejection }));
                }
            }
        }
    }

    fn data(&mut self, now: Time, flow: Flow, bytes: Vec<u8>, protection: Option<Protection>) {
        let arrival = |frame| Arrival::Frame { flow, protection, frame };
        if flow.transport == Transport::Udp {
            return self.arrivals.push_back(arrival(framing::datagram(bytes)));
        }
        let connection = self.connections.entry(flow).or_default();
        connection.note(&bytes);
        self.pending -= connection.stream.pending();
        let frames = connection.stream.push(&bytes);
        self.pending += connection.stream.pending();
        connection.has_spoken = true;
        match connection.stream.pending() {
            0 => self.stalled.remove(&flow),
            _ => self.stalled.insert(flow, now),
        };
        self.arrivals.extend(frames.into_iter().map(arrival));
        if self.pending > MAX_PENDING
            && let Some((&flow, _)) = self.connections.iter().max_by_key(|(_, each)| each.stream.pending())
        {
            let cause =
                format!("unfinished messages hold more than the limit of {MAX_PENDING} bytes, so {flow} is closed");
            let frame = Frame { wire: Vec::new(), content: Content::Junk(cause) };
            self.arrivals.push_back(Arrival::Frame { flow, protection: None, frame });
            self.close(now, flow.reversed());
        }
    }

    fn forget(&mut self, flow: Flow) -> Option<Connection> {
        self.stalled.remove(&flow);
        self.connections.remove(&flow).inspect(|connection| self.pending -= connection.stream.pending())
    }

    fn closed(&mut self, flow: Flow) {
        let flow = if self.connections.contains_key(&flow) { flow } else { flow.reversed() };
        let Some(mut connection) = self.forget(flow) else { return };
        self.arrivals.extend(connection.stream.finish().map(|frame| Arrival::Frame { flow, protection: None, frame }));
        self.arrivals.push_back(Arrival::Closed(flow));
    }
}

impl Connection {
    fn note(&mut self, bytes: &[u8]) {
        if !bytes.trim_ascii().is_empty() {
            self.compressed.get_or_insert(is_sigcomp(bytes));
        }
    }
}
