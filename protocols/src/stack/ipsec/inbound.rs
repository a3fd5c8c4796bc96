//! Receiving an ESP packet (RFC 4303, 3.4), and saying why one is discarded.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::set::{Set, State};
use super::tcp::Connection;
use super::{Event, Ipsec, Protection, inner};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::ims::esp::{self, Header, Keys, OpenError, Opened};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RejectionKind {
    UnknownSpi,
    /// The SA has been deleted.
    Deleted,
    BadIcv,
    Replay,
    WrongPort,
    Malformed,
}

impl fmt::Display for RejectionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::UnknownSpi => "unknown SPI",
            Self::Deleted => "deleted SA",
            Self::BadIcv => "bad ICV",
            Self::Replay => "replay",
            Self::WrongPort => "wrong port",
            Self::Malformed => "malformed ESP",
        })
    }
}

/// A discarded packet. It displays as its cause in a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejection {
    pub kind: RejectionKind,
    pub detail: String,
    pub header: Option<Header>,
    /// The flow and the data that it seems to have held, if any of our keys can read it.
    pub content: Option<(Flow, Vec<u8>)>,
    /// Nothing ties it to our peer. A raw socket also hears the ESP of other programs on this machine.
    pub is_overheard: bool,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.kind, self.detail)
    }
}

#[derive(Clone, Copy)]
struct Arrival<'a> {
    src: IpAddr,
    dst: IpAddr,
    header: Header,
    packet: &'a [u8],
}

impl Arrival<'_> {
    /// Which of a set's inbound SAs the packet claims. A peer may give both the same SPI.
    fn slots(self, set: &Set) -> impl Iterator<Item = usize> {
        (0..2).filter(move |&slot| {
            let sa = &set.inbound[slot];
            (sa.spi, sa.src.ip(), sa.dst.ip()) == (self.header.spi, self.src, self.dst)
        })
    }

    /// What the packet holds under these keys, whatever its ICV.
    fn content(self, keys: Keys) -> Option<(Flow, Vec<u8>)> {
        let opened = keys.open_unchecked(self.packet).ok()?;
        inner::read(self.src, self.dst, &opened).ok().map(|inner| (inner.flow, inner.data.to_vec()))
    }
}

type Refusal = (RejectionKind, String);

impl Ipsec {
    pub fn receive(&mut self, now: Time, src: IpAddr, dst: IpAddr, packet: &[u8]) {
        let is_local = src == dst || src.is_loopback();
        let Some(header) = Header::read(packet) else {
            let detail = OpenError::Short(packet.len()).to_string();
            let (kind, is_overheard) = (RejectionKind::Malformed, is_local);
            let rejection = Rejection { kind, detail, header: None, content: None, is_overheard };
            return self.events.push_back(Event::Rejected(rejection));
        };
        let arrival = Arrival { src, dst, header, packet };
        // Sets may share an SPI, as when a phone restarts; then the keys tell them apart.
        let claimed = self.sets.iter().enumerate().filter(|(_, set)| arrival.slots(set).next().is_some());
        let best = claimed.max_by_key(|(_, set)| (set.keys.signed(packet), set.state != State::Deleted));
        let best = best.map(|(at, _)| at);
        let result = match best {
            Some(at) => self.admit(now, at, arrival),
            None => Err((RejectionKind::UnknownSpi, self.explain_spi(arrival))),
        };
        if let Err((kind, mut detail)) = result {
            if let Some(set) = best.map(|at| &mut self.sets[at]) {
                let slot = arrival.slots(set).next().unwrap_or_default();
                set.inbound[slot].bad += 1;
            }
            let content = self.sets_with(src).find_map(|set| arrival.content(set.keys));
            let is_overheard = is_local && best.is_none() && !self.sets.iter().any(|set| set.keys.signed(packet));
            if is_overheard {
                detail += "; no key of ours fits, so it may be for another program on this machine";
            }
            let rejection = Rejection { kind, detail, header: Some(header), content, is_overheard };
            self.events.push_back(Event::Rejected(rejection));
        }
    }

    /// Newest first.
    fn sets_with(&self, peer: IpAddr) -> impl Iterator<Item = &Set> {
        self.sets.iter().rev().filter(move |set| set.peer.address == peer)
    }

    fn admit(&mut self, now: Time, at: usize, arrival: Arrival<'_>) -> Result<(), Refusal> {
        let Arrival { src, dst, header: header @ Header { spi, sequence }, packet } = arrival;
        let keys = self.sets[at].keys;
        let opened = keys.open(packet).map_err(|error| match error {
            OpenError::Icv => (RejectionKind::BadIcv, self.explain_icv(&self.sets[at], arrival)),
            _ => explain_content(keys, arrival, &error.to_string()),
        })?;
        if opened.next_header == esp::DUMMY {
            return Ok(());
        }
        let inner = inner::read(src, dst, &opened).map_err(|error| explain_content(keys, arrival, &error))?;
        let (set, flow) = (&mut self.sets[at], inner.flow);
        let Some(slot) = arrival.slots(set).find(|&slot| set.inbound[slot].carries(flow)) else {
            return Err((RejectionKind::WrongPort, explain_port(set, arrival, flow)));
        };
        let deleted = set.state == State::Deleted;
        // A connection that was open at the deletion may still finish closing.
        if deleted && (flow.transport == Transport::Udp || inner.syn || !inner.data.is_empty()) {
            return Err((
                RejectionKind::Deleted,
                format!("SPI {spi} belongs to set {}, which is no longer in use", set.id.0),
            ));
        }
        set.windows[slot]
            .accept(sequence)
            .map_err(|replay| (RejectionKind::Replay, format!("on SPI {spi}, {replay}")))?;
        set.inbound[slot].count(sequence, packet);
        let protection = set.protection(header);
        match flow.transport {
            Transport::Udp => self.events.push_back(Event::Data { flow, bytes: inner.data.to_vec(), protection }),
            Transport::Tcp => self.admit_segment(now, flow.reversed(), &opened, protection),
        }
        Ok(())
    }

    fn admit_segment(&mut self, now: Time, flow: Flow, segment: &Opened, protection: Protection) {
        if self.connections.get(&flow).is_some_and(|old| old.is_superseded_by(&segment.payload))
            && self.connections.remove(&flow).is_some_and(|old| old.is_open())
        {
            self.events.push_back(Event::Closed { flow: flow.reversed() });
        }
        if protection.state != State::Deleted {
            self.connections.entry(flow).or_insert_with(|| Connection::listen(now, flow, self.rng.u64()));
        }
        self.drive(now, flow, Some((&segment.payload, protection)));
    }

    fn explain_spi(&self, arrival: Arrival<'_>) -> String {
        let (src, spi) = (arrival.src, arrival.header.spi);
        let mut inbound = self.sets.iter().flat_map(|set| &set.inbound);
        let live = self.sets_with(src).filter(|set| set.state != State::Deleted);
        let expected: Vec<_> = live.flat_map(|set| set.inbound.map(|one| one.spi.to_string())).collect();
        if expected.is_empty() {
            return match inbound.find(|one| one.spi == spi && one.src.ip() != src) {
                Some(one) => format!("SPI {spi} was agreed with {}, and this came from {src}", one.src.ip()),
                None => format!("SPI {spi} came from {src}, with which there is no SA"),
            };
        }
        let hint = if let Some(one) = inbound.clone().find(|one| one.spi == spi && one.src.ip() == src) {
            format!("; it was agreed for {}, and this went to {}", one.dst.ip(), arrival.dst)
        } else if self.sets_with(src).flat_map(|set| &set.outbound).any(|one| one.spi == spi) {
            "; the sender used an SPI of its own, but the receiver chooses the SPI".into()
        } else if inbound.any(|one| one.spi == spi.swap_bytes()) {
            "; its bytes are in reverse order".into()
        } else {
            String::new()
        };
        format!("SPI {spi} is none of {}{hint}", expected.join(", "))
    }

    fn explain_icv(&self, set: &Set, arrival: Arrival<'_>) -> String {
        let agreed = set.keys;
        let others = self.sets_with(arrival.src).filter(|other| other.keys.ik != agreed.ik);
        let swapped = Keys { ik: agreed.ck, ck: agreed.ik, ..agreed };
        let candidates = [(agreed, "the agreed key".into()), (swapped, "CK in place of IK".into())]
            .into_iter()
            .chain(others.map(|other| (other.keys, format!("the key of set {} ({})", other.id.0, other.state))));
        let mut fits = candidates.filter_map(|(keys, key): (_, String)| {
            let signer = keys.with_every_pair().find(|keys| keys.signed(arrival.packet))?;
            Some(format!("it fits {} with {key}", signer.icv_algorithm()))
        });
        let fit = fits.next().unwrap_or_else(|| "no other key or algorithm that we know fits".into());
        format!("SPI {} was agreed with {}; {fit}", arrival.header.spi, agreed.icv_algorithm())
    }
}

fn explain_content(agreed: Keys, arrival: Arrival<'_>, error: &str) -> Refusal {
    let reads = |&keys: &Keys| keys.integrity == agreed.integrity && arrival.content(keys).is_some();
    let hint = agreed.with_every_pair().find(reads).map_or_else(String::new, |other| {
        format!("; it reads as ealg={}, and ealg={} was agreed", other.encryption, agreed.encryption)
    });
    (RejectionKind::Malformed, format!("on SPI {}, {error}{hint}", arrival.header.spi))
}

fn explain_port(set: &Set, arrival: Arrival<'_>, flow: Flow) -> String {
    let claimed = set.inbound[arrival.slots(set).next().unwrap_or_default()];
    let proper = set.inbound.iter().find(|one| one.carries(flow));
    let hint = proper.map_or_else(String::new, |one| format!(", which belongs on SPI {}", one.spi));
    let ports = |src: SocketAddr, dst: SocketAddr| format!("{} to {}", src.port(), dst.port());
    let (agreed, found) = (ports(claimed.src, claimed.dst), ports(flow.src, flow.dst));
    format!("SPI {} is for port {agreed}, but it held {} from {found}{hint}", claimed.spi, flow.transport)
}
