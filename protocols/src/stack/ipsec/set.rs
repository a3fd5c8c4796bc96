//! The four SAs that one security agreement makes (TS 33.203, 7.1).

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::{Protection, SendError};
use crate::base::packet::Flow;
use crate::ims::esp::{Encryption, Fault, Header, Integrity, Keys, ReplayWindow, Side};

/// Sets are numbered from 1, in the order of their installation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SetId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// Made by a challenge that has not been answered yet.
    Temporary,
    Established,
    /// Replaced at re-authentication, and not yet deleted.
    Old,
    Deleted,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Temporary => "temporary",
            Self::Established => "established",
            Self::Old => "old",
            Self::Deleted => "deleted",
        })
    }
}

/// One direction between two protected ports, and its counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sa {
    pub src: SocketAddr,
    pub dst: SocketAddr,
    pub spi: u32,
    /// The highest sequence number sent or accepted.
    pub sequence: u32,
    pub packets: u64,
    pub bytes: u64,
    /// Packets that we discarded, or on the way out broke on purpose.
    pub bad: u64,
}

impl Sa {
    pub(super) fn carries(&self, flow: Flow) -> bool {
        // A socket's address may have a zone, which ESP knows nothing of.
        let same = |a: SocketAddr, b: SocketAddr| a.ip() == b.ip() && a.port() == b.port();
        same(self.src, flow.src) && same(self.dst, flow.dst)
    }

    pub(super) fn count(&mut self, sequence: u32, packet: &[u8]) {
        self.sequence = self.sequence.max(sequence);
        self.packets += 1;
        self.bytes += packet.len() as u64;
    }
}

/// A set as the journal keeps it and the screen shows it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetSnapshot {
    pub id: SetId,
    pub state: State,
    pub integrity: Integrity,
    pub encryption: Encryption,
    /// To our port-s, then to our port-c.
    pub inbound: [Sa; 2],
    /// From our port-s, then from our port-c.
    pub outbound: [Sa; 2],
}

pub(super) struct Set {
    pub id: SetId,
    /// Which of several UEs it is with.
    pub owner: u32,
    pub state: State,
    pub peer: Side,
    pub keys: Keys,
    pub inbound: [Sa; 2],
    pub windows: [ReplayWindow; 2],
    pub outbound: [Sa; 2],
}

impl Set {
    pub fn new(id: SetId, local: Side, peer: Side, keys: Keys) -> Self {
        let one = |from: Side, src, to: Side, dst, spi| Sa {
            src: SocketAddr::new(from.address, src),
            dst: SocketAddr::new(to.address, dst),
            spi,
            sequence: 0,
            packets: 0,
            bytes: 0,
            bad: 0,
        };
        let to_server = |from: Side, to: Side| one(from, from.port_c, to, to.port_s, to.spi_s);
        let to_client = |from: Side, to: Side| one(from, from.port_s, to, to.port_c, to.spi_c);
        Self {
            id,
            owner: 0,
            state: State::Temporary,
            peer,
            keys,
            inbound: [to_server(peer, local), to_client(peer, local)],
            windows: Default::default(),
            outbound: [to_client(local, peer), to_server(local, peer)],
        }
    }

    pub fn sends(&self, flow: Flow) -> bool {
        self.outbound.iter().any(|sa| sa.carries(flow))
    }

    pub fn known_to_peer(&self) -> bool {
        self.state != State::Temporary || self.inbound.iter().any(|sa| sa.packets > 0)
    }

    /// Which outbound SA has a flow that this set sends.
    fn slot(&self, flow: Flow) -> usize {
        usize::from(!self.outbound[0].carries(flow))
    }

    pub fn protection(&self, Header { spi, sequence }: Header) -> Protection {
        Protection { set: self.id, state: self.state, spi, sequence }
    }

    /// How the flow's next packet will travel.
    pub fn next(&self, flow: Flow) -> Protection {
        let sa = &self.outbound[self.slot(flow)];
        self.protection(Header { spi: sa.spi, sequence: sa.sequence.saturating_add(1) })
    }

    pub fn seal(
        &mut self,
        flow: Flow,
        iv: [u8; 16],
        protocol: u8,
        payload: &[u8],
        fault: Option<Fault>,
    ) -> Result<(Protection, Vec<u8>), SendError> {
        let slot = self.slot(flow);
        let Sa { spi, sequence: last, .. } = self.outbound[slot];
        let mut header = Header { spi, sequence: last.checked_add(1).ok_or(SendError::Exhausted)? };
        match fault {
            // Far from the real ones, because a peer's next SPIs tend to follow its last.
            Some(Fault::WrongSpi) => {
                let taken = |spi| self.outbound.iter().chain(&self.inbound).any(|known| known.spi == spi);
                header.spi = (0x0bad_5b10..).find(|&spi| !taken(spi)).unwrap_or_default();
            }
            Some(Fault::Replay) => header.sequence = last,
            Some(Fault::BadIcv) | None => {}
        }
        let mut packet = self.keys.seal(header, iv, protocol, payload);
        if let (Some(Fault::BadIcv), Some(byte)) = (fault, packet.last_mut()) {
            *byte ^= 1;
        }
        match fault {
            // The peer spends no number on a broken packet, so neither do we: a later replay needs a spent one.
            Some(_) => self.outbound[slot].bad += 1,
            None => self.outbound[slot].count(header.sequence, &packet),
        }
        Ok((self.protection(header), packet))
    }

    pub fn snapshot(&self) -> SetSnapshot {
        let Keys { integrity, encryption, .. } = self.keys;
        let Self { id, state, inbound, outbound, .. } = *self;
        SetSnapshot { id, state, integrity, encryption, inbound, outbound }
    }

    pub fn esp_sa(&self) -> impl Iterator<Item = String> {
        self.inbound
            .iter()
            .chain(&self.outbound)
            .filter_map(|one| self.keys.esp_sa_line(one.src.ip(), one.dst.ip(), one.spi))
    }
}
