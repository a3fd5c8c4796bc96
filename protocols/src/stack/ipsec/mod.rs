//! IPsec in user space (TS 33.203, 7): one party's SAs, and UDP and TCP inside them.
//!
//! There is no I/O here. After any call, take events from [`Ipsec::poll`] until there are none, and
//! call [`Ipsec::tick`] at [`Ipsec::wake_at`].

mod inbound;
mod inner;
mod set;
mod tcp;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};

pub use inbound::{Rejection, RejectionKind};
use serde::{Deserialize, Serialize};
use set::Set;
pub use set::{Sa, SetId, SetSnapshot, State};
use tcp::{Connection, Happened};

use crate::base::packet::{Flow, Packet, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::esp::{self, Fault, Keys, Side};

/// The most sets kept, deleted ones included. Beyond it the oldest of the least needed is forgotten.
pub const MAX_SETS: usize = 16;

/// Every set, oldest first, without its keys.
pub type Snapshot = Vec<SetSnapshot>;

/// The SA that something travelled on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Protection {
    pub set: SetId,
    /// The set's state at that moment.
    pub state: State,
    pub spi: u32,
    pub sequence: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A [`Packet::Esp`] for the wire.
    Transmit(Packet),
    /// A datagram, or the next bytes of a connection, from the peer.
    Data { flow: Flow, bytes: Vec<u8>, protection: Protection },
    /// A connection has ended or could not be made. The flow runs from the peer to us.
    Closed { flow: Flow },
    /// A packet was discarded.
    Rejected(Rejection),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("no SA covers {0}")]
    Unprotected(Flow),
    #[error("{0} bytes do not fit in one UDP datagram inside ESP")]
    TooLarge(usize),
    #[error("the peer has stopped reading its protected TCP connection")]
    Backlog,
    #[error("the SA has used up its sequence numbers (RFC 4303, 3.3.3)")]
    Exhausted,
}

pub struct Ipsec {
    /// Oldest first.
    sets: Vec<Set>,
    installed: u32,
    /// The most sets that are kept.
    pub limit: usize,
    /// By the flow from us to the peer. They outlive a set if its successor covers the same ports.
    connections: BTreeMap<Flow, Connection>,
    events: VecDeque<Event>,
    rng: Rng,
}

impl Ipsec {
    pub fn new(rng: Rng) -> Self {
        Self {
            sets: Vec::new(),
            installed: 0,
            limit: MAX_SETS,
            connections: BTreeMap::new(),
            events: VecDeque::new(),
            rng,
        }
    }

    /// Adds four temporary SAs, in place of any temporary ones with the same peer.
    pub fn install(&mut self, now: Time, local: Side, peer: Side, keys: Keys) -> SetId {
        self.install_for(0, now, local, peer, keys)
    }

    /// The same for one of several UEs, which may share an address.
    pub fn install_for(&mut self, owner: u32, now: Time, local: Side, peer: Side, keys: Keys) -> SetId {
        for set in &mut self.sets {
            if (set.owner, set.peer.address) == (owner, peer.address) && set.state == State::Temporary {
                set.state = State::Deleted;
            }
        }
        if self.sets.len() >= self.limit {
            let need = |set: &Set| (set.state != State::Deleted, set.state == State::Established);
            let least = self.sets.iter().enumerate().min_by_key(|(_, set)| need(set)).map_or(0, |(at, _)| at);
            self.sets.remove(least);
            // With no SA to send on, a connection could only wait to give up.
            self.connections.retain(|&flow, _| self.sets.iter().any(|set| set.sends(flow)));
        }
        self.installed = self.installed.wrapping_add(1);
        let id = SetId(self.installed);
        self.sets.push(Set { owner, ..Set::new(id, local, peer, keys) });
        self.tick(now);
        id
    }

    /// Makes these the established sets. Any that they replace becomes old, and works until it is deleted.
    pub fn establish(&mut self, ids: &[SetId]) {
        let is_chosen = |set: &Set| ids.contains(&set.id) && set.state != State::Deleted;
        let peers: Vec<_> =
            self.sets.iter().filter(|set| is_chosen(set)).map(|set| (set.owner, set.peer.address)).collect();
        for set in self.sets.iter_mut().filter(|set| peers.contains(&(set.owner, set.peer.address))) {
            if is_chosen(set) {
                set.state = State::Established;
            } else if set.state == State::Established {
                set.state = State::Old;
            }
        }
    }

    /// Ends a set. Its TCP connections deliver what was already sent, and close.
    pub fn delete(&mut self, now: Time, id: SetId) {
        self.sets.iter_mut().filter(|set| set.id == id).for_each(|set| set.state = State::Deleted);
        self.tick(now);
    }

    /// Whether the flow, in either direction, belongs inside ESP.
    pub fn protects(&self, flow: Flow) -> bool {
        self.sets.iter().any(|set| set.state != State::Deleted && (set.sends(flow) || set.sends(flow.reversed())))
    }

    /// Sends a datagram, or bytes on a connection that is opened if need be. Over TCP, the sequence
    /// number given back is that of the SA's next packet.
    pub fn send(&mut self, now: Time, flow: Flow, bytes: &[u8], fault: Option<Fault>) -> Result<Protection, SendError> {
        let set = carrier(&mut self.sets, flow).filter(|set| set.state != State::Deleted);
        let set = set.ok_or(SendError::Unprotected(flow))?;
        if flow.transport == Transport::Udp {
            if fault == Some(Fault::Replay) && set.next(flow).sequence == 1 {
                // There is no number to replay yet, so a keep-alive spends one.
                self.send(now, flow, b"\r\n", None)?;
            }
            return self.transmit(flow, esp::UDP, inner::datagram(flow, bytes)?, fault);
        }
        let protection = set.next(flow);
        let flow = inner::plain(flow);
        if !self.connections.get(&flow).is_some_and(Connection::is_open) {
            self.connections.insert(flow, Connection::connect(now, flow, self.rng.u64()));
        }
        self.connections.get_mut(&flow).map_or(Ok(()), |connection| connection.send(bytes, fault))?;
        self.drive(now, flow, None);
        Ok(protection)
    }

    /// Closes a connection, named by either direction, once what was sent on it is delivered.
    pub fn close(&mut self, now: Time, flow: Flow) {
        for flow in [flow, flow.reversed()].map(inner::plain) {
            self.connections.get_mut(&flow).into_iter().for_each(Connection::close);
            self.drive(now, flow, None);
        }
    }

    /// Lets TCP retransmit and give up.
    pub fn tick(&mut self, now: Time) {
        for flow in self.connections.keys().copied().collect::<Vec<_>>() {
            self.drive(now, flow, None);
        }
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.connections.values().filter_map(Connection::wake_at).min()
    }

    pub fn poll(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub fn snapshot(&self) -> Snapshot {
        self.sets.iter().map(Set::snapshot).collect()
    }

    /// These sets, with the others of the same UEs.
    pub fn snapshot_beside(&self, ids: &[SetId]) -> Snapshot {
        let owners: Vec<_> = self.sets.iter().filter(|set| ids.contains(&set.id)).map(|set| set.owner).collect();
        self.sets.iter().filter(|set| owners.contains(&set.owner)).map(Set::snapshot).collect()
    }

    /// One set's four lines of Wireshark's `esp_sa` table, which hold its session keys.
    pub fn esp_sa(&self, id: SetId) -> Vec<String> {
        self.sets.iter().filter(|set| set.id == id).flat_map(Set::esp_sa).collect()
    }

    fn transmit(
        &mut self,
        flow: Flow,
        protocol: u8,
        mut payload: Vec<u8>,
        fault: Option<Fault>,
    ) -> Result<Protection, SendError> {
        let (src, dst) = (flow.src.ip(), flow.dst.ip());
        inner::fill_checksum(src, dst, protocol, &mut payload);
        let set = carrier(&mut self.sets, flow).ok_or(SendError::Unprotected(flow))?;
        let (protection, bytes) = set.seal(flow, self.rng.bytes(), protocol, &payload, fault)?;
        self.events.push_back(Event::Transmit(Packet::Esp { src, dst, bytes }));
        Ok(protection)
    }

    /// Runs one connection, on a segment if one came, and passes on what it gives out.
    fn drive(&mut self, now: Time, flow: Flow, arrived: Option<(&[u8], Protection)>) {
        let covered = self.protects(flow);
        let Some(connection) = self.connections.get_mut(&flow) else { return };
        if !covered {
            connection.close();
        }
        let happened = connection.run(now, arrived.map(|(segment, _)| segment));
        if connection.is_over() {
            self.connections.remove(&flow);
        }
        for event in happened {
            match (event, arrived) {
                (Happened::Segment(segment, fault), _) => {
                    // A segment that cannot be sent is a lost one, and TCP gives up in its own time.
                    let _ = self.transmit(flow, esp::TCP, segment, fault);
                }
                (Happened::Data(bytes), Some((_, protection))) => {
                    self.events.push_back(Event::Data { flow: flow.reversed(), bytes, protection });
                }
                (Happened::Data(_), None) => {}
                (Happened::Closed, _) => self.events.push_back(Event::Closed { flow: flow.reversed() }),
            }
        }
    }
}

/// The set that sends on a flow. Where several have its ports, the newest that the peer is known to
/// hold wins: the challenge that announces a temporary set cannot travel on it.
fn carrier(sets: &mut [Set], flow: Flow) -> Option<&mut Set> {
    sets.iter_mut().filter(|set| set.sends(flow)).max_by_key(|set| (set.state != State::Deleted, set.known_to_peer()))
}
