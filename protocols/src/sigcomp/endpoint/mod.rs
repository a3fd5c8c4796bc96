//! A whole SigComp endpoint: a decompressor, a compressor, and for each compartment a mirror of the
//! peer's decompressor. It does no I/O, and messages are without record marking.

mod draft;
pub mod exchange;
mod link;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

pub use self::draft::{Options, StateUse};
use self::link::{Link, Trust};
use super::compress::Program;
use super::state::States;
use super::udvm::{self, Observer};
use super::wire::{MessageHash, message_hash};
use super::{Carrier, Change, Decompressor, Failure, Nack, Params, Replay, Run, StateEvent, StateId, StateItem};
use crate::base::queue::push_bounded;

/// Beyond this many compartments, the one that was used longest ago is closed.
const MAX_COMPARTMENTS: usize = 256;

/// How many of the messages that we sent a NACK can still name.
const MAX_SENT: usize = 1024;

/// The caller's name for a message that it sent.
pub type Tag = usize;

/// Shared compression (RFC 3321, 5.2). Wireshark cannot decompress a message that uses it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sharing {
    #[default]
    Off,
    /// Once the peer has offered a message of its own.
    Accept,
    /// From the first message on.
    Offer,
}

#[derive(Clone, Debug)]
pub struct Config {
    /// What events call our decompressor and the peer's.
    pub name: Arc<str>,
    pub peer_name: Arc<str>,
    pub params: Params,
    /// A peer's parameters until it announces them.
    pub assumed: Params,
    /// Whether to answer a failure with a NACK, which version 1 never does.
    pub nack: bool,
    pub sharing: Sharing,
}

impl Config {
    /// It sends NACKs, shares nothing, and assumes the least that RFC 5049 allows.
    pub fn new(name: &str, peer_name: &str, params: Params) -> Self {
        let (name, peer_name) = (name.into(), peer_name.into());
        Self { name, peer_name, params, assumed: Params::default(), nack: true, sharing: Sharing::Off }
    }
}

#[derive(Clone, Debug)]
pub enum Received {
    /// It decompressed. Nothing is kept until the run is given to `grant`, `learn` or `refuse`.
    Message(Run),
    /// `answer` goes back to where the message came from.
    Failed { run: Run, answer: Option<Nack> },
    /// The compressor has already recovered. `refuses` is the latest message with the NACK's SHA-1.
    Nack { nack: Nack, refuses: Option<Tag>, replay: Replay },
}

/// What a NACK needs to know of the message that it names.
#[derive(Clone, Debug)]
struct Sent {
    hash: MessageHash,
    tag: Tag,
    compartment: Arc<str>,
    /// The mirror decompressed it, and no NACK has come for it yet.
    valid: bool,
    program: Option<Program>,
    /// In the order of their first use.
    read: Vec<StateId>,
    created: Vec<StateId>,
}

#[derive(Clone, Debug)]
pub struct Endpoint {
    config: Config,
    decompressor: Decompressor,
    links: BTreeMap<Arc<str>, Link>,
    /// Stands for every compartment that has no link yet.
    unopened: Link,
    /// Counts the uses of links.
    clock: u64,
    sent: VecDeque<Sent>,
    events: Vec<StateEvent>,
}

impl Endpoint {
    pub fn new(config: Config) -> Self {
        let (decompressor, unopened) = (Decompressor::new(&config.name, config.params), Link::new(&config, ""));
        Self {
            config,
            decompressor,
            links: BTreeMap::new(),
            unopened,
            clock: 0,
            sent: VecDeque::new(),
            events: Vec::new(),
        }
    }

    pub fn params(&self) -> Params {
        self.config.params
    }

    /// For a phone whose state handler has a defect.
    pub fn decompressor_mut(&mut self) -> &mut Decompressor {
        &mut self.decompressor
    }

    /// The peer's decompressor, if every message that we sent has arrived.
    pub fn mirror(&self, compartment: &str) -> &Decompressor {
        &self.link(compartment).mirror
    }

    /// The last value that the peer has announced for each parameter.
    pub fn announced(&self, compartment: &str) -> &super::Announced {
        &self.link(compartment).announced
    }

    /// What has happened to our state and to the mirrors' since the last call. Whoever has no use
    /// for the events must still take them.
    pub fn take_events(&mut self) -> Vec<StateEvent> {
        std::mem::take(&mut self.events)
    }

    pub fn receive(&mut self, message: &[u8], carrier: Carrier) -> Received {
        self.receive_with(message, carrier, &mut ())
    }

    pub fn receive_with(&mut self, message: &[u8], carrier: Carrier, observer: &mut dyn Observer) -> Received {
        let params = self.decompressor.params();
        if let Some(nack) = Nack::parse(message) {
            let replay = Replay { message: message.into(), params, carrier, states: Vec::new() };
            return Received::Nack { refuses: self.recover(&nack), nack, replay };
        }
        let offered = self.links.values().flat_map(|link| &link.offered);
        let run = udvm::run(message.into(), params, carrier, &WithShared(&self.decompressor, offered), observer);
        let Some(failure) = run.failure() else { return Received::Message(run) };
        let answer = self.answer(failure, message);
        self.refuse(&run);
        Received::Failed { run, answer }
    }

    /// The NACK for a failure, if we send them. `receive` gives it too, but cannot see a stream's framing fail.
    pub fn answer(&self, failure: &Failure, message: &[u8]) -> Option<Nack> {
        (self.config.nack && self.config.params.version >= 2).then(|| Nack::new(failure, message))
    }

    /// Saves a received message's state and believes its feedback (RFC 3320, 4.3).
    pub fn grant(&mut self, run: &Run, compartment: &str) {
        let Ok(done) = &run.result else { return };
        let sharing = self.config.sharing != Sharing::Off;
        self.change(compartment, |link| link.grant(&run.replay, done, sharing));
        self.events.extend(self.decompressor.grant(run, Some(compartment)));
    }

    /// For a message that came before authentication: takes the parameters that it announces, but
    /// saves no state, and returns no feedback that would claim some.
    pub fn learn(&mut self, run: &Run, compartment: &str) {
        let Ok(done) = &run.result else { return };
        self.refuse(run);
        let announced = done.feedback.announced.clone().map(Change::Announced);
        self.events.extend(announced.map(|change| self.decompressor.event(Some(compartment), change)));
        self.change(compartment, |link| link.learn(&run.replay, done));
    }

    /// Grants a received message no compartment.
    pub fn refuse(&mut self, run: &Run) {
        self.events.extend(self.decompressor.grant(run, None));
    }

    /// What a conforming peer will make of any bytes.
    pub fn predict(&self, compartment: &str, message: &[u8], carrier: Carrier) -> Run {
        self.link(compartment).predict(message, carrier)
    }

    /// Records any bytes as sent, and gives their prediction.
    pub fn commit(&mut self, compartment: &str, message: &[u8], carrier: Carrier, tag: Tag) -> Run {
        self.record(compartment, message, carrier, tag, true)
    }

    /// As `commit`, for a message to which a conforming peer grants no compartment.
    pub fn commit_ungranted(&mut self, compartment: &str, message: &[u8], carrier: Carrier, tag: Tag) -> Run {
        self.record(compartment, message, carrier, tag, false)
    }

    fn record(&mut self, compartment: &str, message: &[u8], carrier: Carrier, tag: Tag, granted: bool) -> Run {
        let run = self.predict(compartment, message, carrier);
        if Nack::parse(message).is_some() {
            return run;
        }
        self.change(compartment, |link| link.commit(&run, granted));
        let created = run.result.iter().flat_map(|done| done.created()).map(|(item, _)| item.id()).collect();
        let read = run.replay.states.iter().map(|item| item.id()).collect();
        let (hash, valid, program) = (message_hash(message), run.result.is_ok(), Program::of(&run.replay));
        push_bounded(
            &mut self.sent,
            Sent { hash, tag, compartment: compartment.into(), valid, program, read, created },
            MAX_SENT,
        );
        run
    }

    /// A message that we broke on purpose calls for no recovery.
    fn recover(&mut self, nack: &Nack) -> Option<Tag> {
        let sent = self.sent.iter_mut().rfind(|sent| sent.hash == nack.hash)?;
        if std::mem::take(&mut sent.valid)
            && let Some(link) = self.links.get_mut(&sent.compartment)
        {
            link.recover(nack, sent);
            self.events.append(&mut link.events);
        }
        Some(sent.tag)
    }

    /// Frees our state, and forgets the peer's.
    pub fn close(&mut self, compartment: &str) {
        self.events.extend(self.decompressor.close(compartment));
        self.close_mirror(compartment);
    }

    /// Takes the peer to have closed its compartment, and leaves ours open.
    pub fn close_mirror(&mut self, compartment: &str) {
        if let Some(mut link) = self.links.remove(compartment) {
            self.events.extend(link.mirror.close(compartment));
        }
    }

    /// A stream to the peer has ended, and its last messages may not have been read.
    pub fn close_stream(&mut self, compartment: &str) {
        self.links.get_mut(compartment).into_iter().for_each(|link| link.distrust(Trust::Streamed));
    }

    /// Frees the one item of ours whose identifier begins with `partial`. False if there is none.
    pub fn free(&mut self, compartment: &str, partial: &[u8]) -> bool {
        let events = self.decompressor.free(compartment, partial);
        self.note(events)
    }

    /// As `free`, on the mirror: no later message uses the item.
    pub fn free_in_mirror(&mut self, compartment: &str, partial: &[u8]) -> bool {
        let events = self.links.get_mut(compartment).map(|link| link.mirror.free(compartment, partial));
        self.note(events.unwrap_or_default())
    }

    fn note(&mut self, events: Vec<StateEvent>) -> bool {
        let any = !events.is_empty();
        self.events.extend(events);
        any
    }

    /// For a peer that turns out to have another name. If that compartment exists, our state is
    /// merged into it, and of the two mirrors the one that was used last is kept.
    pub fn rename(&mut self, from: &str, to: &str) {
        if from == to {
            return;
        }
        self.events.extend(move_items(&mut self.decompressor, from, to));
        for sent in self.sent.iter_mut().filter(|sent| &*sent.compartment == from) {
            sent.compartment = to.into();
        }
        if self.link(to).rank() > self.link(from).rank() {
            self.close_mirror(from);
        } else if let Some(mut link) = self.links.remove(from) {
            self.close_mirror(to);
            link.rename(to);
            self.events.append(&mut link.events);
            self.links.insert(to.into(), link);
        }
    }

    /// Loses everything, as a phone does that is switched off.
    pub fn restart(&mut self) {
        let ours = self.decompressor.states().compartments().map(|(name, _)| name);
        for name in ours.chain(self.links.keys()).cloned().collect::<Vec<_>>() {
            self.close(&name);
        }
        self.sent.clear();
    }

    fn link(&self, compartment: &str) -> &Link {
        self.links.get(compartment).unwrap_or(&self.unopened)
    }

    /// Changes a compartment's link, which is made if need be.
    fn change(&mut self, compartment: &str, change: impl FnOnce(&mut Link)) {
        if self.links.len() >= MAX_COMPARTMENTS
            && !self.links.contains_key(compartment)
            && let Some((stalest, _)) = self.links.iter().min_by_key(|(_, link)| link.rank())
        {
            self.close(&Arc::clone(stalest));
        }
        let link = self.links.entry(compartment.into()).or_insert_with(|| Link::new(&self.config, compartment));
        self.clock += 1;
        link.used = self.clock;
        change(link);
        self.events.append(&mut link.events);
    }
}

/// Gives one compartment's items to another, and closes it.
fn move_items(decompressor: &mut Decompressor, from: &str, to: &str) -> Vec<StateEvent> {
    let Some(compartment) = decompressor.states().compartment(from).cloned() else { return Vec::new() };
    let mut events = decompressor.close(from);
    events.extend(decompressor.open(to));
    for held in compartment.items {
        let changes = decompressor.states_mut().create(to, &held.item, held.priority);
        events.extend(changes.into_iter().map(|change| decompressor.event(Some(to), change)));
    }
    events
}

/// A decompressor's state, and shared messages that are kept outside its compartments.
struct WithShared<'a, I>(&'a Decompressor, I);

impl<'a, I: Iterator<Item = &'a Arc<StateItem>> + Clone> States for WithShared<'a, I> {
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>> {
        let found = self.0.states().matching(partial);
        if !found.is_empty() {
            return found;
        }
        self.1.clone().find(|item| item.id().starts_with(partial)).cloned().into_iter().collect()
    }
}
