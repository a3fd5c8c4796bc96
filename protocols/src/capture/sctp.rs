//! The user messages of SCTP (RFC 9260), of which each is one SIP message (RFC 4168, section 5).

use std::collections::VecDeque;

use super::link::{be16, be32};
use super::packets::{Cut, Envelope};
use super::recent::Recent;
use crate::base::packet::{Flow, Transport};

/// The most fragments that await the rest of their messages. The oldest makes room.
const MAX_FRAGMENTS: usize = 256;
const COMMON_HEADER: usize = 12;
const DATA: u8 = 0;
const DATA_HEADER: usize = 16;
const BEGINS: u8 = 0x02;
const ENDS: u8 = 0x01;

/// A message, or some fragments in a row of one.
pub struct Part {
    pub envelope: Envelope,
    pub flow: Flow,
    pub bytes: Vec<u8>,
    flags: u8,
    /// The first TSN, and the one after the last.
    numbers: [u32; 2],
}

#[derive(Default)]
pub struct Sctp {
    fragments: VecDeque<Part>,
    /// By flow, tunnel, verification tag and TSN, so that a chunk that is sent again counts once.
    seen: Recent<(Flow, u64, u32, u32), ()>,
}

impl Sctp {
    /// The messages that a packet completes, and those that are given up. None if it has no DATA chunk.
    pub fn packet(&mut self, envelope: Envelope, packet: &[u8]) -> Option<Vec<Part>> {
        let (flow, tag) = (envelope.flow(Transport::Udp, (be16(packet, 0)?, be16(packet, 2)?)), be32(packet, 4)?);
        let (mut rest, mut messages) = (packet.get(COMMON_HEADER..)?, None);
        while let Some(length) = be16(rest, 2).map(usize::from).filter(|&length| length >= 4) {
            if let (DATA, Some(bytes)) = (rest[0], rest.get(DATA_HEADER..length.min(rest.len()))) {
                let (number, messages) = (be32(rest, 4)?, messages.get_or_insert_with(Vec::new));
                let key = (flow, envelope.path, tag, number);
                if self.seen.get(&key).is_none() {
                    self.seen.insert(key, ());
                    let mut envelope = envelope;
                    envelope.cut = envelope.cut.filter(|_| length > rest.len());
                    let numbers = [number, number.wrapping_add(1)];
                    messages.extend(self.add(Part { envelope, flow, bytes: bytes.to_vec(), flags: rest[1], numbers }));
                }
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
        messages
    }

    fn add(&mut self, mut part: Part) -> Option<Part> {
        let envelope = part.envelope;
        if let Some(before) = self.take(|other| other.precedes(&part)) {
            part = before.joined(part, envelope);
        }
        if let Some(after) = self.take(|other| part.precedes(other)) {
            part = part.joined(after, envelope);
        }
        if part.flags & (BEGINS | ENDS) == BEGINS | ENDS {
            return Some(part);
        }
        self.fragments.push_back(part);
        (self.fragments.len() > MAX_FRAGMENTS).then(|| self.fragments.pop_front()?.given_up())?
    }

    fn take(&mut self, is_wanted: impl Fn(&Part) -> bool) -> Option<Part> {
        self.fragments.remove(self.fragments.iter().position(is_wanted)?)
    }

    /// The starts of the messages that stay incomplete.
    pub fn finish(&mut self) -> Vec<Part> {
        self.fragments.drain(..).filter_map(Part::given_up).collect()
    }
}

impl Part {
    /// A message of more than a mebibyte is left in parts.
    fn precedes(&self, next: &Self) -> bool {
        (self.flow, self.envelope.path, self.numbers[1]) == (next.flow, next.envelope.path, next.numbers[0])
            && self.flags & ENDS == 0
            && next.flags & BEGINS == 0
            && self.bytes.len() + next.bytes.len() <= 1 << 20
    }

    fn joined(mut self, next: Self, mut envelope: Envelope) -> Self {
        if self.envelope.cut.is_none() {
            self.bytes.extend(next.bytes);
        }
        envelope.cut = self.envelope.cut.or(next.envelope.cut);
        Self { envelope, flags: self.flags | next.flags, numbers: [self.numbers[0], next.numbers[1]], ..self }
    }

    fn given_up(mut self) -> Option<Self> {
        self.envelope.cut = Some(Cut::Chunks);
        (self.flags & BEGINS != 0).then_some(self)
    }
}
