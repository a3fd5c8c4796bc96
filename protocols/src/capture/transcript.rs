//! Journal entries for messages that were only overheard: what each holds, and what it repeats.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::quality::RandomState;

use super::Options;
use super::connection::NO_START;
use super::endpoints::{Account, Arrival, Endpoints};
use super::recent::Recent;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::journal::{Entry, EntryId, Message, Note, Party, Record};
use crate::sigcomp::StateEvent;
use crate::sip;
use crate::stack::framing::Frame;
use crate::stack::ipsec::Protection;
use crate::stack::opening::{Opened, Payload};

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
    seen: Recent<u64, (EntryId, Time), { 7 << 12 }>,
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
        let repeat_of = self.earlier(sighting, &frame.wire);
        let Opened { wire, payload } = self.endpoints.open(flow, frame, repeat_of.is_some());
        let mut message = Message { repeat_of, ..Message::new(flow, Party::Ue, wire) };
        (message.frame, message.esp, message.cut) = (sighting.frame, sighting.esp, sighting.cut.is_some());
        let events = self.describe(sighting, &mut message, payload);
        message.remark(sighting.cut.map(str::to_owned));
        // A UE that wrongly takes a broken 401 sets up its SAs.
        let broken = || sip::embedded(&message.wire).filter(|sip| sip.status() == Some(401));
        let new = message
            .sip
            .clone()
            .or_else(|| message.failure().and_then(|_| broken()))
            .filter(|_| message.repeat_of.is_none());
        let entry = self.next_id;
        self.push(time, Record::Message(message.into()));
        if !events.is_empty() {
            self.push(time, Record::States { entry, events });
        }
        new
    }

    /// Gives what the message does to SigComp state.
    fn describe(&mut self, sighting: Sighting, message: &mut Message, payload: Payload) -> Vec<StateEvent> {
        let (id, flow, is_copy) = (self.next_id, sighting.flow, message.repeat_of.is_some());
        let arrival = |message: &Message| Arrival { id, label: message.label(sighting.time).into(), flow, is_copy };
        let account = match payload {
            Payload::KeepAlive { .. } => None,
            Payload::Sip { sip, run } => {
                // A retransmission is compressed afresh (RFC 5049, 8), so only its SIP is the same.
                message.repeat_of =
                    run.as_ref().and_then(|_| self.earlier(sighting, sip.bytes())).or(message.repeat_of);
                message.sip = Some(sip);
                run.map(|run| self.endpoints.ran(&arrival(message), run, message.sip.as_ref()))
            }
            Payload::NotSip { cause, run } => {
                // What a stream cannot frame is still shown as far as it goes.
                let is_sip = cause != NO_START && sip::looks_like_sip(&message.wire);
                (message.sip, message.about.remark) = (is_sip.then(|| sip::Message::parse(&message.wire)), Some(cause));
                run.map(|run| self.endpoints.ran(&arrival(message), run, None))
            }
            Payload::Failed { run, .. } => Some(self.endpoints.ran(&arrival(message), run, None)),
            Payload::Nack { nack, replay, .. } => Some(self.endpoints.nacked(&arrival(message), nack, replay)),
        };
        let Some(Account { sigcomp, remark, events }) = account else { return Vec::new() };
        message.sigcomp = Some(Box::new(sigcomp));
        message.remark(remark);
        events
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
