//! What passed between one UE and the network, with each message of the network's as that UE must have read it.

use std::collections::{HashMap, HashSet};

use crate::base::time::Time;
use crate::check::concludes;
use crate::ims::profile::Profile;
use crate::journal::{self, EntryId, Journal, Party, Record, UE, UeId};
use crate::sigcomp::{Decompressor, Failure, Params, Replay, StateId};
use crate::sip::{Message, embedded};
use crate::stack::transactions::Key;

/// An entry of the hop.
pub struct Passage<'a> {
    pub id: EntryId,
    pub time: Time,
    pub record: &'a Record,
    /// The first copy of a message, however long ago that was.
    pub repeat_of: Option<EntryId>,
    /// For a message of the network's.
    pub sent: Option<Sent<'a>>,
}

pub struct Sent<'a> {
    pub message: &'a journal::Message,
    /// What the UE is to read. For SigComp that fails, the SIP that it was made from, if that stands in it.
    pub sip: Option<Message>,
    /// The request that it answers, as an entry of the capture.
    pub answers: Option<EntryId>,
    /// Why the UE's decompressor must fail on it.
    pub failure: Option<Failure>,
    /// That decompressor just before a compressed message.
    pub mirror: Option<Decompressor>,
}

pub struct Hop<'a> {
    pub passages: Vec<Passage<'a>>,
}

impl<'a> Hop<'a> {
    /// A run with our own core has only one UE, and gives it no id.
    pub fn of(capture: &'a Journal, ue: Option<UeId>, profile: &Profile) -> Self {
        let (mut passages, mut hosts, mut mirror) = (Vec::new(), HashSet::new(), Mirror::new(profile));
        let (mut requests, mut firsts) = (HashMap::new(), HashMap::new());
        for (id, entry) in capture.entries().iter().enumerate() {
            let mut passage = Passage { id, time: entry.time, record: &entry.record, repeat_of: None, sent: None };
            match &entry.record {
                Record::Message(message) if message.overheard.ue == ue && !message.overheard.is_copy => {
                    hosts.insert(if message.from == Party::Net { message.flow.dst } else { message.flow.src }.ip());
                    let first = message
                        .sip
                        .as_ref()
                        .map(|sip| *firsts.entry((message.flow, message.esp.is_some(), sip.bytes())).or_insert(id));
                    passage.repeat_of = first.filter(|&first| first != id).or(message.repeat_of);
                    let is_new = passage.repeat_of.is_none() && message.peer() == Party::Ue;
                    if message.from == Party::Net && message.nack().is_none() && message.peer() == Party::Ue {
                        let mut sent = mirror.receive(message);
                        let response = sent.sip.as_ref().filter(|sip| sip.is_response());
                        sent.answers = response.and_then(|sip| requests.get(&Key::of(sip)).copied());
                        let is_message = sent.sip.is_some() || sent.failure.is_some();
                        passage.sent = Some(sent).filter(|_| is_message);
                    } else if is_new {
                        mirror.hear(message);
                        requests
                            .extend(message.sip.iter().filter(|sip| sip.is_request()).map(|sip| (Key::of(sip), id)));
                    }
                }
                Record::Rejected(packet) if hosts.contains(&packet.src) || hosts.contains(&packet.dst) => {}
                Record::States { .. } | Record::Esp { .. } | Record::Associations(_) => {}
                _ => continue,
            }
            passages.push(passage);
        }
        Self { passages }
    }

    /// The first copy of each SIP message, with its place in the hop.
    pub fn sips(&self) -> impl Iterator<Item = (usize, &'a journal::Message, &Message)> {
        self.passages.iter().enumerate().filter_map(|(at, passage)| match (&passage.sent, passage.record) {
            _ if passage.repeat_of.is_some() => None,
            (Some(sent), _) => Some((at, sent.message, sent.sip.as_ref()?)),
            (None, Record::Message(message)) if message.from == Party::Ue => {
                Some((at, &**message, message.sip.as_ref()?))
            }
            _ => None,
        })
    }

    /// The network's final response to the request at this place.
    pub fn conclusion(&self, at: usize) -> Option<&Message> {
        let mut answers = self.passages[at..].iter().flat_map(|passage| &passage.sent);
        answers.find_map(|sent| {
            sent.sip.as_ref().filter(|sip| sent.answers == Some(self.passages[at].id) && sip.status() >= Some(200))
        })
    }
}

/// The UE's decompressor at the parameters that it has announced. A capture's reader is more lenient, as it is there
/// to show what was sent.
struct Mirror {
    decompressor: Decompressor,
    /// All that the network has asked the UE to save.
    requested: HashSet<StateId>,
    /// Whether a challenge with security agreement is refused a compartment (TS 24.229, 8.1.1).
    awaits_protection: bool,
}

impl Mirror {
    fn new(profile: &Profile) -> Self {
        Self {
            decompressor: Decompressor::new(UE, Params::default()),
            requested: HashSet::new(),
            awaits_protection: profile.sigcomp.rules.state_needs_protection(),
        }
    }

    fn hear(&mut self, message: &journal::Message) {
        let done = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.replay.run().result.ok());
        if let Some(announced) = done.and_then(|done| done.feedback.announced) {
            self.decompressor.set_params(announced.over(self.decompressor.params()));
        }
    }

    fn receive<'a>(&mut self, message: &'a journal::Message) -> Sent<'a> {
        let mut sent = Sent { message, sip: message.sip.clone(), answers: None, failure: None, mirror: None };
        if let Some(sigcomp) = &message.sigcomp {
            let is_lost = |id| self.requested.contains(&id) && self.decompressor.states().get(id).is_none();
            let states = sigcomp.replay.states.iter().filter(|item| !is_lost(item.id())).cloned().collect();
            let run = Replay { params: self.decompressor.params(), states, ..sigcomp.replay.clone() }.run();
            // Broken record marking never reaches the UDVM.
            let unframed =
                sigcomp.failure.filter(|_| sigcomp.replay.run().failure().map(|it| it.reason) != sigcomp.failure);
            sent.failure = unframed.map(|reason| Failure::new(reason, "")).or(run.failure().cloned());
            sent.sip = sent.sip.or_else(|| embedded(&sigcomp.replay.message));
            sent.mirror = Some(self.decompressor.clone());
            let agrees = sent.sip.as_ref().is_some_and(|sip| sip.header("Security-Server").is_some());
            self.requested.extend(run.result.iter().flat_map(|done| done.created()).map(|(item, _)| item.id()));
            self.decompressor.grant(&run, Some(journal::PCSCF).filter(|_| !(agrees && self.awaits_protection)));
        }
        self.awaits_protection &= !sent.sip.iter().any(|sip| concludes(sip, "REGISTER") && sip.status() < Some(300));
        sent
    }
}
