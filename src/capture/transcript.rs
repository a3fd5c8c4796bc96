//! Journal entries for messages that were only overheard: what each holds, and what it repeats.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use foldhash::quality::RandomState;

use super::Options;
use super::connection::NO_START;
use super::endpoints::{Arrival, Endpoints};
use super::recent::Recent;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::journal::{Entry, EntryId, Message, Note, Party, Record, SigComp};
use crate::sigcomp::StateEvent;
use crate::sip;
use crate::stack::framing::{Content, Frame};
use crate::stack::ipsec::Protection;

/// The same message on the same flow within a transaction's life (64 × T1) is a repeat.
const REPEAT_WINDOW: Duration = Duration::from_secs(32);

/// Where and when a message was seen.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub time: Time,
    pub frame: Option<u64>,
    pub flow: Flow,
    pub esp: Option<Protection>,
    /// Why its end is missing.
    pub cut: Option<&'static str>,
}

pub struct Transcript {
    pub endpoints: Endpoints,
    /// Not yet taken.
    pub entries: Vec<Entry>,
    next_id: EntryId,
    /// The first copy and the latest time, by a hash of the flow and the bytes.
    seen: Recent<u64, (EntryId, Time)>,
    hasher: RandomState,
}

impl Transcript {
    pub fn new(options: &Options, captured: bool) -> Self {
        let (entries, seen, hasher) = Default::default();
        let endpoints = Endpoints::new(options.params, captured);
        Self { endpoints, entries, next_id: 0, seen, hasher }
    }

    pub fn push(&mut self, time: Time, record: Record) {
        self.entries.push(Entry { time, record });
        self.next_id += 1;
    }

    pub fn note(&mut self, time: Time, text: String) {
        self.push(time, Record::Note(Note { step: None, text }));
    }

    /// Gives the message's SIP, unless it has been seen before.
    pub fn message(&mut self, sighting: Sighting, frame: Frame) -> Option<sip::Message> {
        let Sighting { time, flow, .. } = sighting;
        let wire = match &frame.content {
            Content::Sip(sip) if sip.bytes() == frame.wire => sip.shared_bytes(),
            _ => frame.wire.into(),
        };
        let mut message = Message::new(flow, Party::Ue, wire);
        (message.frame, message.esp, message.cut) = (sighting.frame, sighting.esp, sighting.cut.is_some());
        message.repeat_of = self.earlier(sighting, &message.wire);
        let mut events = Vec::new();
        match frame.content {
            Content::Sip(sip) => message.sip = Some(sip),
            Content::SigComp(bytes) => events = self.decompress(sighting, &mut message, bytes),
            Content::BadMarking(failure) => {
                let unrun = self.endpoints.unrun(flow, Arc::clone(&message.wire));
                message.sigcomp =
                    Some(Box::new(SigComp { failure: Some(failure.reason), cause: Some(failure.what), ..unrun }));
            }
            Content::KeepAlive { .. } => {}
            Content::Junk(cause) => {
                let is_sip = cause != NO_START && sip::looks_like_sip(&message.wire);
                message.sip = is_sip.then(|| sip::Message::parse(&message.wire));
                message.remark = Some(cause);
            }
        }
        message.remark = sighting.cut.map(str::to_owned).or(message.remark);
        let new = message.sip.clone().filter(|_| message.repeat_of.is_none());
        let entry = self.next_id;
        self.push(time, Record::Message(Box::new(message)));
        if !events.is_empty() {
            self.push(time, Record::States { entry, events });
        }
        new
    }

    fn decompress(&mut self, sighting: Sighting, message: &mut Message, bytes: Vec<u8>) -> Vec<StateEvent> {
        let bytes = if *bytes == *message.wire { Arc::clone(&message.wire) } else { bytes.into() };
        let (label, is_copy) = (message.label(sighting.time).into(), message.repeat_of.is_some());
        let received =
            self.endpoints.receive(&Arrival { id: self.next_id, label: &label, flow: sighting.flow, bytes, is_copy });
        // A retransmission is compressed afresh (RFC 5049, 8), so only its SIP is the same.
        if let Some(sip) = &received.sip {
            message.repeat_of = self.earlier(sighting, sip.bytes()).or(message.repeat_of);
        }
        (message.sip, message.remark) = (received.sip, received.remark);
        message.sigcomp = Some(Box::new(received.sigcomp));
        received.events
    }

    fn earlier(&mut self, sighting: Sighting, bytes: &[u8]) -> Option<EntryId> {
        let (id, now) = (self.next_id, sighting.time);
        let (first, latest) = self.seen.entry(self.hasher.hash_one((sighting.flow, bytes)), || (id, now));
        if now - std::mem::replace(latest, now) > REPEAT_WINDOW {
            *first = id;
        }
        Some(*first).filter(|&first| first != id)
    }
}
