//! The queue between the sockets and the engine, in which a flood crowds out only itself.
//!
//! Datagrams wait in lanes, each with its own room and pace. Within a lane, sources take turns.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

use crate::base::packet::Packet;

/// The packets a second that a lane or a connection keeps up.
pub const RATE: u32 = 50;
/// How many times faster the lane of the phone's RTP is. One call needs [`RATE`] or twice that.
const MEDIA_SPEED: u32 = 10;
/// The packets that pass at full speed before [`RATE`] applies.
pub const BURST: u32 = 1000;
/// A larger packet counts as one for each of these many bytes.
const UNIT: usize = 1500;
/// The most packets that wait in one lane.
pub const ROOM: usize = 128;

/// A token bucket, kept as the time at which it is full again.
#[derive(Default)]
pub struct Pace(Option<Instant>);

impl Pace {
    /// When the next packet may pass, if not now.
    pub fn blocked(&self, now: Instant) -> Option<Instant> {
        let debt = self.0?.saturating_duration_since(now);
        let excess = debt.saturating_sub(Duration::from_secs(1) / RATE * BURST);
        (!excess.is_zero()).then(|| now + excess)
    }

    pub fn spend(&mut self, now: Instant, bytes: usize) {
        self.spend_at(RATE, now, bytes);
    }

    fn spend_at(&mut self, rate: u32, now: Instant, bytes: usize) {
        let packets = bytes.div_ceil(UNIT).max(1) as u32;
        self.0 = Some(self.0.map_or(now, |full| full.max(now)) + Duration::from_secs(1) / rate * packets);
    }
}

/// Which lane a packet takes. Until the phone is known, its first message must get through a flood
/// from any number of ports, so what can open a registration has lanes of its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum SenderClass {
    Favoured,
    /// From the phone's host to a protected port.
    Protected,
    /// From the phone's host to the ports of our RTP and RTCP.
    Media,
    Register,
    SigComp,
    Other,
}

#[derive(Default)]
struct Lane {
    /// In the order of their turns. Each packet has its place in the order of arrival.
    sources: VecDeque<(SenderKey, VecDeque<(u64, Packet)>)>,
    waiting: usize,
    pace: Pace,
}

/// An address, with a port or an SPI.
type SenderKey = (IpAddr, u32);

pub struct FairQueue {
    pub favoured: Option<SocketAddr>,
    pub dropped: u64,
    pub media_port: Option<u16>,
    /// Sources still take turns, but as fast as they can be served, and with room for many.
    pub is_unpaced: bool,
    /// The same pace, for the favoured peer alone.
    pub hurries_favoured: bool,
    /// The port that everybody knows.
    public_port: u16,
    lanes: BTreeMap<SenderClass, Lane>,
    arrived: u64,
    timer: Pin<Box<Sleep>>,
}

fn bytes_of(packet: &Packet) -> &[u8] {
    match packet {
        Packet::Data { bytes, .. } | Packet::Esp { bytes, .. } => bytes,
        Packet::Closed { .. } => &[],
    }
}

impl FairQueue {
    pub fn new(public_port: u16) -> Self {
        let timer = Box::pin(sleep_until(Instant::now()));
        Self {
            favoured: None,
            dropped: 0,
            is_unpaced: false,
            hurries_favoured: false,
            media_port: None,
            public_port,
            lanes: BTreeMap::new(),
            arrived: 0,
            timer,
        }
    }

    fn classify(&self, packet: &Packet) -> (SenderClass, SenderKey) {
        let bytes = bytes_of(packet);
        let (source, protected) = match *packet {
            Packet::Data { flow, .. } | Packet::Closed { flow } => {
                ((flow.src.ip(), flow.src.port().into()), flow.dst.port() != self.public_port)
            }
            Packet::Esp { src, .. } => ((src, bytes.first_chunk().map_or(0, |spi| u32::from_be_bytes(*spi))), true),
        };
        let is_media = |port: u16| self.media_port.is_some_and(|first| port.wrapping_sub(first) < 2);
        let kind = match self.favoured {
            phone if matches!(packet, Packet::Data { flow, .. } if is_media(flow.dst.port())) => {
                if phone.is_some_and(|phone| phone.ip() == source.0) { SenderClass::Media } else { SenderClass::Other }
            }
            Some(phone) if (phone.ip(), phone.port().into()) == source => SenderClass::Favoured,
            phone if protected && phone.is_none_or(|phone| phone.ip() == source.0) => SenderClass::Protected,
            _ if bytes.starts_with(b"REGISTER ") => SenderClass::Register,
            // RFC 3320, 7: five bits set.
            _ if bytes.first().is_some_and(|&first| first >= 0xf8) => SenderClass::SigComp,
            _ => SenderClass::Other,
        };
        (kind, source)
    }

    pub fn push(&mut self, packet: Packet) {
        let (kind, source) = self.classify(&packet);
        let lane = self.lanes.entry(kind).or_default();
        self.arrived += 1;
        match lane.sources.iter_mut().find(|(known, _)| *known == source) {
            Some((_, packets)) => packets.push_back((self.arrived, packet)),
            None => lane.sources.push_back((source, VecDeque::from([(self.arrived, packet)]))),
        }
        lane.waiting += 1;
        // The source with the most waiting loses its newest; among equals, the last to come.
        if lane.waiting > if self.is_unpaced { 8 * ROOM } else { ROOM }
            && let Some((_, packets)) = lane.sources.iter_mut().max_by_key(|(_, packets)| packets.len())
        {
            packets.pop_back();
            lane.sources.retain(|(_, packets)| !packets.is_empty());
            lane.waiting -= 1;
            self.dropped += 1;
        }
    }

    /// The next packet, or else when one will be due.
    pub fn pop(&mut self, now: Instant) -> Result<Packet, Option<Instant>> {
        let due = self.lanes.values().filter(|lane| lane.waiting > 0).filter_map(|lane| lane.pace.blocked(now)).min();
        let free = self.lanes.iter_mut().filter(|(_, lane)| lane.waiting > 0 && lane.pace.blocked(now).is_none());
        let (class, lane) =
            free.min_by_key(|(_, lane)| lane.sources.front()?.1.front().map(|(arrived, _)| *arrived)).ok_or(due)?;
        let (source, mut packets) = lane.sources.pop_front().ok_or(due)?;
        let (_, packet) = packets.pop_front().ok_or(due)?;
        if !packets.is_empty() {
            lane.sources.push_back((source, packets));
        }
        lane.waiting -= 1;
        let is_hurried = self.hurries_favoured && matches!(class, SenderClass::Favoured | SenderClass::Protected);
        if !self.is_unpaced && !is_hurried {
            lane.pace.spend_at(
                if *class == SenderClass::Media { RATE * MEDIA_SPEED } else { RATE },
                now,
                bytes_of(&packet).len(),
            );
        }
        Ok(packet)
    }

    pub fn poll_pop(&mut self, cx: &mut Context<'_>) -> Poll<Packet> {
        loop {
            match self.pop(Instant::now()) {
                Ok(packet) => return Poll::Ready(packet),
                Err(None) => return Poll::Pending,
                Err(Some(due)) => self.timer.as_mut().reset(due),
            }
            ready!(self.timer.as_mut().poll(cx));
        }
    }
}
