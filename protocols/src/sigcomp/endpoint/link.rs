//! What we know of the peer in one compartment: its parameters, its state, and how far to trust that.
//!
//! The mirror takes every message to have arrived. Our items have one priority and are never freed,
//! so a lost message can only make an older item last longer. An item that is acknowledged and still
//! in the mirror is therefore at the peer, whatever was lost.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::{Config, Sent, Sharing, WithShared, move_items};
use crate::base::queue::push_bounded;
use crate::sigcomp::compress::Program;
use crate::sigcomp::state::{Held, dictionary_name};
use crate::sigcomp::wire::{Code, Header, MessageHash, message_hash};
use crate::sigcomp::{
    Announced, Carrier, Certainty, Change, Decompressed, Decompressor, FeedbackItem, Nack, Params, PartialId, Reason,
    Replay, Run, StateEvent, StateId, StateItem, udvm,
};

/// How many of our requests for feedback are remembered, and so not made again.
const MAX_TICKETS: usize = 64;

/// How many of our own messages are kept for the peer to compress against.
const MAX_OFFERED: usize = 8;

/// A peer that loses state this often, with no success between, is sent none for a while.
const MAX_LOSSES: u32 = 3;

/// How many messages that while lasts.
const STATELESS_SPELL: u32 = 16;

/// How sure we are that the peer has an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// The peer has not spoken since.
    Sent,
    /// It went on a stream, so it is there for whatever follows it on one.
    Streamed,
    Acknowledged,
    /// The peer has spoken since without acknowledging it, or may have lost it.
    Doubted,
}

/// A request for feedback, and what its return proves.
#[derive(Clone, Debug)]
struct Ticket {
    item: FeedbackItem,
    created: Vec<StateId>,
    used_state: bool,
}

#[derive(Clone, Debug)]
pub struct Link {
    name: Arc<str>,
    pub mirror: Decompressor,
    pub announced: Announced,
    /// For the items in the mirror.
    trust: HashMap<StateId, Trust>,
    tickets: VecDeque<Ticket>,
    /// What the peer returned last, and may go on returning.
    returned: Option<FeedbackItem>,
    /// What we return, until the peer asks for something else (RFC 4896, 9.2).
    pub feedback: Option<FeedbackItem>,
    /// The best program that the peer has not refused.
    pub program: Program,
    pub sharing: bool,
    /// The peer's last message, if it keeps that for us.
    pub shared: Option<Arc<StateItem>>,
    /// Our messages that we keep for the peer.
    pub offered: VecDeque<Arc<StateItem>>,
    pub ever_acknowledged: bool,
    granted: bool,
    peer_uses_state: bool,
    /// The text that we sent last, if the peer has not spoken since.
    unanswered: Option<MessageHash>,
    losses: u32,
    stateless_for: u32,
    /// When it was last changed, by the endpoint's count.
    pub used: u64,
    /// For the endpoint to collect.
    pub events: Vec<StateEvent>,
}

impl Link {
    pub fn new(config: &Config, name: &str) -> Self {
        Self {
            name: name.into(),
            mirror: Decompressor::new(&config.peer_name, config.assumed).assumed(),
            announced: Announced::default(),
            trust: HashMap::new(),
            tickets: VecDeque::new(),
            returned: None,
            feedback: None,
            program: Program::default(),
            sharing: config.sharing == Sharing::Offer,
            shared: None,
            offered: VecDeque::new(),
            ever_acknowledged: false,
            granted: false,
            peer_uses_state: false,
            unanswered: None,
            losses: 0,
            stateless_for: 0,
            used: 0,
            events: Vec::new(),
        }
    }

    /// The lowest is the first to be dropped, so that other peers cannot push out a known peer.
    pub fn rank(&self) -> (bool, u64) {
        (self.granted, self.used)
    }

    /// What the mirror holds, oldest first.
    pub fn items(&self) -> &[Held] {
        self.mirror.states().compartment(&self.name).map_or(&[], |compartment| &compartment.items)
    }

    pub fn trust(&self, held: &Held) -> Trust {
        self.trust.get(&held.item.id()).copied().unwrap_or(Trust::Doubted)
    }

    pub fn acknowledged(&self) -> impl Iterator<Item = &Arc<StateItem>> {
        self.items().iter().filter(|held| self.trust(held) == Trust::Acknowledged).map(|held| &held.item)
    }

    /// Whether an ordinary message may use and save state.
    pub fn stateful(&self) -> bool {
        self.stateless_for == 0
    }

    pub fn taken(&self) -> Vec<&FeedbackItem> {
        self.tickets.iter().map(|ticket| &ticket.item).chain(&self.returned).collect()
    }

    pub fn predict(&self, message: &[u8], carrier: Carrier) -> Run {
        udvm::run(message.into(), self.mirror.params(), carrier, &WithShared(&self.mirror, self.shared.iter()), &mut ())
    }

    /// A message from the peer that is not yet believed.
    pub fn learn(&mut self, replay: &Replay, done: &Decompressed) {
        if let Some(announced) = &done.feedback.announced {
            let Announced { dms, sms, cpb, version, .. } = self.announced;
            self.announced = Announced {
                dms: announced.dms.or(dms),
                sms: announced.sms.or(sms),
                cpb: announced.cpb.or(cpb),
                version: announced.version.or(version),
                states: announced.states.clone(),
            };
            self.set_params(announced.over(self.mirror.params()));
        }
        // A peer that starts afresh may ask for what we are returning, and would take it for an acknowledgement.
        if done.feedback.requested.is_some() {
            self.feedback = None;
        }
        // One that goes back to uploading and returns nothing may have restarted. Without NACKs there is no other sign.
        let uses_state = names_state(replay);
        if self.peer_uses_state && !uses_state && done.feedback.returned.is_none() {
            self.doubt();
        }
        self.peer_uses_state = uses_state;
    }

    /// A message from the peer that was granted the compartment.
    pub fn grant(&mut self, replay: &Replay, done: &Decompressed, sharing: bool) {
        self.learn(replay, done);
        (self.granted, self.unanswered) = (true, None);
        if let Some(requested) = &done.feedback.requested {
            self.feedback.clone_from(&requested.item);
        }
        self.distrust(Trust::Sent);
        if let Some(item) = &done.feedback.returned {
            self.redeem(item);
        }
        // The peer may also name the items that it saved (RFC 3321, 5.1.2).
        let named: Vec<_> = self.items().iter().map(|held| held.item.id()).filter(|&id| announces(done, id)).collect();
        named.into_iter().for_each(|id| self.acknowledge(id));

        let offer = offer(done).filter(|_| sharing);
        self.sharing |= offer.is_some();
        // A request of ours that is still on its way could evict it (RFC 4896, 5.3).
        let settled = self.items().last().is_none_or(|held| self.trust(held) == Trust::Acknowledged);
        self.shared = offer.filter(|item| settled || self.has_room_for(item));
    }

    /// Feedback is news only once: the peer repeats it even if it has since lost the state.
    fn redeem(&mut self, item: &FeedbackItem) {
        if self.returned.replace(item.clone()).as_ref() == Some(item) {
            return;
        }
        let mut tickets = self.tickets.iter().filter(|ticket| ticket.item == *item);
        // Crafted messages may ask for the same item, and then it proves nothing.
        let Some(ticket) = tickets.next().filter(|first| tickets.all(|other| other.created == first.created)).cloned()
        else {
            return;
        };
        if ticket.used_state {
            self.losses = 0;
        }
        ticket.created.into_iter().for_each(|id| self.acknowledge(id));
    }

    fn acknowledge(&mut self, id: StateId) {
        if self.items().iter().any(|held| held.item.id() == id)
            && self.trust.insert(id, Trust::Acknowledged) != Some(Trust::Acknowledged)
        {
            self.ever_acknowledged = true;
            self.report(Change::Acknowledged { id });
        }
    }

    /// A message of ours, with its prediction.
    pub fn commit(&mut self, run: &Run, granted: bool) {
        let Some(done) = run.result.as_ref().ok().filter(|_| granted) else {
            return self.events.extend(self.mirror.grant(run, None));
        };
        let (sms, used_state) = (self.mirror.params().sms, names_state(&run.replay));
        let created: Vec<_> = done.created().map(|(item, _)| item.cut_to_fit(sms).id()).collect();
        self.events.extend(self.mirror.grant(run, Some(&self.name)));
        let trust = if run.replay.carrier == Carrier::Stream { Trust::Streamed } else { Trust::Sent };
        self.trust.extend(created.iter().map(|&id| (id, trust)));
        self.trust.retain(|&id, _| self.mirror.states().get(id).is_some());
        if !created.is_empty() {
            self.shared = self.shared.take().filter(|item| self.has_room_for(item));
        }
        if let Some(item) = done.feedback.requested.as_ref().and_then(|requested| requested.item.clone()) {
            push_bounded(&mut self.tickets, Ticket { item, created, used_state }, MAX_TICKETS);
        }
        if let Some(item) = offer(done) {
            push_bounded(&mut self.offered, item, MAX_OFFERED);
        }
        self.stateless_for = self.stateless_for.saturating_sub(1);

        // Where no NACK may come, silence after a retransmission is the only sign of lost state (RFC 5049, 8).
        let text = message_hash(&done.output);
        if self.unanswered.replace(text) == Some(text) && used_state && self.announced.version < Some(2) {
            self.doubt();
        }
    }

    /// A NACK for a message that the mirror had decompressed (RFC 4077, 2.3).
    pub fn recover(&mut self, nack: &Nack, sent: &Sent) {
        sent.created.iter().for_each(|id| _ = self.lose(&id.0));
        let missing = nack.reason().is_some_and(Reason::names_state) && dictionary_name(&nack.details).is_none();
        if missing {
            self.shared = None;
            // Details that name nothing that the message read are wrong, and its base is the likeliest.
            let named = sent.read.iter().find(|id| id.starts_with(&nack.details)).or(sent.read.first());
            // A NACK for an item that is gone from the mirror is old news.
            if named.is_some_and(|id| self.lose(&id.0)) {
                self.doubt();
                self.losses += 1;
                if self.losses >= MAX_LOSSES {
                    self.stateless_for = STATELESS_SPELL;
                }
            }
        } else if sent.program == Some(self.program) {
            self.program = Program::ALL.into_iter().find(|&next| next > self.program).unwrap_or(self.program);
        }
    }

    /// Takes an item out of the mirror, if it is there.
    fn lose(&mut self, id: &[u8]) -> bool {
        let lost = self.mirror.states_mut().free(&self.name, id).is_some();
        if lost {
            self.report(Change::Missing { id: PartialId(id.to_vec()) });
        }
        lost
    }

    pub fn distrust(&mut self, grounds: Trust) {
        self.trust.values_mut().filter(|trust| **trust == grounds).for_each(|trust| *trust = Trust::Doubted);
    }

    /// The compressor stops relying on the peer's state. That is a guess, so the mirror keeps it.
    fn doubt(&mut self) {
        self.trust.clear();
        self.shared = None;
    }

    pub fn rename(&mut self, name: &str) {
        self.events.extend(move_items(&mut self.mirror, &self.name, name));
        self.name = name.into();
        for id in self.acknowledged().map(|item| item.id()).collect::<Vec<_>>() {
            self.report(Change::Acknowledged { id });
        }
    }

    fn set_params(&mut self, params: Params) {
        if params != self.mirror.params() {
            // A program may have been refused only because we had assumed too much.
            self.program = Program::default();
            self.events.extend(self.mirror.set_params(params));
        }
    }

    fn has_room_for(&self, item: &StateItem) -> bool {
        self.items().iter().map(|held| held.item.cost()).sum::<u32>() + item.cost() <= self.mirror.params().sms
    }

    /// Something that the peer itself has told us.
    fn report(&mut self, change: Change) {
        self.events.push(StateEvent { certainty: Certainty::Known, ..self.mirror.event(Some(&self.name), change) });
    }
}

fn names_state(replay: &Replay) -> bool {
    Header::parse(&replay.message).is_ok_and(|header| matches!(header.code, Code::State(_)))
}

fn announces(done: &Decompressed, id: StateId) -> bool {
    done.feedback.announced.iter().flat_map(|announced| &announced.states).any(|partial| id.starts_with(&partial.0))
}

/// A message's own text as a state item, if it announces that its sender keeps one (RFC 3321, 5.2).
fn offer(done: &Decompressed) -> Option<Arc<StateItem>> {
    done.feedback.announced.as_ref().filter(|announced| !announced.states.is_empty())?;
    Some(StateItem::new(0, 0, 6, done.output.clone())).filter(|item| announces(done, item.id()))
}
