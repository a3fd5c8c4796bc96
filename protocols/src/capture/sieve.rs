//! Telling SIP and SigComp from the rest of a capture's traffic, on any port.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;

use super::connection::{Connection, DELIMITER, NO_START};
use super::endpoints::Endpoints;
use super::recent::Recent;
use super::transcript::Sighting;
use crate::base::packet::Flow;
use crate::base::queue::push_bounded;
use crate::sigcomp::Nack;
use crate::sigcomp::wire::{Header, is_sigcomp};
use crate::sip::{self, looks_like_sip};
use crate::stack::framing::{self, Content, Frame};

/// The most messages that are held back because they may be SigComp.
const MAX_SUSPECTS: usize = 64;
/// So many in a row between two ports are no accident.
const SUSPECTS_TO_BELIEVE: usize = 3;
/// The most bytes of unfinished messages, in all connections together.
const MAX_UNFINISHED: usize = 64 << 20;
/// The ports below this belong to other protocols.
const FIRST_FREE_PORT: u16 = 1024;

pub const SEGMENT_MISSING: &str = "its end is in a TCP segment that the capture lacks";

pub type Found = Vec<(Sighting, Frame)>;

#[derive(Default)]
pub struct Sieve {
    /// The ports that have sent or received SIP. All that they exchange is shown.
    speakers: Recent<SocketAddr, ()>,
    /// The flows that have carried something else.
    others: Recent<Flow, ()>,
    saw_other: bool,
    /// One random datagram in 32 begins as SigComp does, so one that fails proves nothing.
    suspects: VecDeque<(Sighting, Frame)>,
    connections: HashMap<Flow, Connection>,
    unfinished: usize,
}

pub fn starts_message(bytes: &[u8]) -> bool {
    is_sigcomp(bytes) || looks_like_sip(bytes)
}

impl Sieve {
    pub fn knows(&self, flow: Flow) -> bool {
        [flow.src, flow.dst].iter().any(|end| end.port() == sip::DEFAULT_PORT || self.speakers.get(end).is_some())
    }

    /// Whether a stream has carried SIP or SigComp as they are.
    pub fn is_reading(&self, flow: Flow) -> bool {
        self.connections.get(&flow).is_some_and(Connection::has_messages)
    }

    pub fn is_inside_message(&self, flow: Flow) -> bool {
        self.connections.get(&flow).is_some_and(|connection| connection.pending() > 0)
    }

    /// Gives back one that is something else.
    pub fn datagram(
        &mut self,
        sighting: Sighting,
        bytes: Vec<u8>,
        endpoints: &Endpoints,
        out: &mut Found,
    ) -> Option<Vec<u8>> {
        if !starts_message(&bytes) && !self.knows(sighting.flow) {
            self.dismiss(sighting.flow);
            return Some(bytes);
        }
        self.sift(sighting, framing::datagram(bytes), endpoints, out);
        None
    }

    pub fn stream(&mut self, sighting: Sighting, bytes: &[u8], endpoints: &Endpoints, out: &mut Found) {
        let flow = sighting.flow;
        if self.others.get(&flow).is_some() && !self.knows(flow) && !self.connections.contains_key(&flow) {
            let hopeful =
                memchr::memmem::find(bytes, b"SIP/2.0").is_some() || is_sigcomp(bytes) && bytes.ends_with(DELIMITER);
            if !hopeful {
                return;
            }
            self.gap(sighting, endpoints, out);
        }
        let connection = self.connections.entry(flow).or_default();
        self.unfinished -= connection.pending();
        let mut frames = connection.push(bytes);
        if self.unfinished + connection.pending() > MAX_UNFINISHED {
            frames.extend(connection.finish());
        }
        self.unfinished += connection.pending();
        let only_junk = !frames.is_empty() && frames.iter().all(|frame| matches!(frame.content, Content::Junk(_)));
        let is_hopeless = only_junk && !connection.has_resumed();
        for frame in frames {
            self.sift(sighting, frame, endpoints, out);
        }
        if is_hopeless && !self.knows(flow) {
            self.end(sighting, endpoints, out);
        }
    }

    /// The next bytes of the stream do not follow the last.
    pub fn gap(&mut self, sighting: Sighting, endpoints: &Endpoints, out: &mut Found) {
        let next = Connection::after_gap(self.connections.get(&sighting.flow));
        self.end(Sighting { cut: Some(SEGMENT_MISSING), ..sighting }, endpoints, out);
        self.connections.insert(sighting.flow, next);
    }

    pub fn end(&mut self, sighting: Sighting, endpoints: &Endpoints, out: &mut Found) {
        let Some(mut connection) = self.connections.remove(&sighting.flow) else { return };
        self.unfinished -= connection.pending();
        for frame in connection.finish() {
            // What stands before a late start has its own cause, and a whole message may follow it.
            let is_cut = matches!(&frame.content, Content::Junk(cause) if cause != NO_START)
                || sighting.cut == Some(SEGMENT_MISSING);
            self.sift(Sighting { cut: sighting.cut.filter(|_| is_cut), ..sighting }, frame, endpoints, out);
        }
    }

    /// Whole messages are taken from bytes that came too late for their place in the stream.
    pub fn late(&mut self, sighting: Sighting, bytes: &[u8], endpoints: &Endpoints, out: &mut Found) {
        for frame in Connection::after_gap(None).push(bytes) {
            if matches!(frame.content, Content::Sip(_) | Content::SigComp(_)) {
                self.sift(sighting, frame, endpoints, out);
            }
        }
    }

    /// With no other traffic in the capture, the suspects are what it was made for.
    pub fn finish(&mut self, out: &mut Found) {
        if !self.saw_other {
            out.extend(self.suspects.drain(..));
        }
    }

    fn sift(&mut self, sighting: Sighting, frame: Frame, endpoints: &Endpoints, out: &mut Found) {
        let flow = sighting.flow;
        let is_sure = match &frame.content {
            Content::Sip(_) => true,
            Content::Junk(_) if looks_like_sip(&frame.wire) => true,
            Content::SigComp(_) if self.knows(flow) => true,
            _ if self.knows(flow) => return out.push((sighting, frame)),
            Content::SigComp(bytes) if Header::parse(bytes).is_ok() => {
                let run = endpoints.run(flow, &bytes[..].into(), false);
                Nack::parse(bytes).is_some_and(|nack| nack.reason().is_some()) || run.result.is_ok()
            }
            Content::KeepAlive { .. } => return,
            _ => return self.dismiss(flow),
        };
        let is_kin = |(other, _): &(Sighting, Frame)| other.flow == flow || other.flow == flow.reversed();
        if is_sure || self.suspects.iter().filter(|suspect| is_kin(suspect)).count() + 1 >= SUSPECTS_TO_BELIEVE {
            [flow.src, flow.dst].into_iter().for_each(|end| self.speakers.insert(end, ()));
            while let Some(at) = self.suspects.iter().position(is_kin) {
                out.extend(self.suspects.remove(at));
            }
            out.push((sighting, frame));
        } else if flow.src.port().min(flow.dst.port()) < FIRST_FREE_PORT || self.others.get(&flow).is_some() {
            self.dismiss(flow);
        } else {
            push_bounded(&mut self.suspects, (sighting, frame), MAX_SUSPECTS);
        }
    }

    fn dismiss(&mut self, flow: Flow) {
        self.saw_other = true;
        self.others.insert(flow, ());
        self.suspects.retain(|(suspect, _)| suspect.flow != flow);
    }
}
