//! IPv4 and IPv6 reassembly in bounded memory.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::time::Duration;

use super::frames::Stamp;

/// The most packets that wait for a fragment. The oldest makes room.
const MAX_PACKETS: usize = 1024;
/// The most fragments of one packet.
const MAX_FRAGMENTS: usize = 1024;
/// The most bytes kept for one packet: twice the largest, for overlaps.
const MAX_BYTES: usize = 128 << 10;
/// How long a packet waits for its fragments (RFC 8200, 4.5).
const LIFETIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    /// Stands for the tunnels round the packet, so that its copies are put together apart.
    pub path: u64,
    pub src: IpAddr,
    pub dst: IpAddr,
    pub protocol: u8,
    pub identification: u32,
}

pub struct Fragment<'a> {
    pub offset: usize,
    /// What the IP header states, which is more than `bytes` in a capture with a snap length.
    pub length: usize,
    pub more: bool,
    pub bytes: &'a [u8],
}

/// The start of a packet whose other fragments are not in the capture.
pub struct Head {
    pub key: Key,
    pub stamp: Stamp,
    pub bytes: Vec<u8>,
}

struct Piece {
    bytes: Vec<u8>,
    /// A capture on several interfaces can show each fragment twice before the next.
    copies: u32,
}

struct Partial {
    key: Key,
    stamp: Stamp,
    /// By start and end.
    pieces: BTreeMap<(usize, usize), Piece>,
    held: usize,
    length: Option<usize>,
}

impl Partial {
    fn is_whole(&self) -> bool {
        let reach = |reached: usize, &(start, end): &(usize, usize)| (start <= reached).then_some(reached.max(end));
        self.length.is_some() && self.pieces.keys().try_fold(0, reach) >= self.length
    }

    /// The bytes as far as the first hole. Where fragments overlap, the lower one counts.
    fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (&(start, _), piece) in &self.pieces {
            let Some(overlap) = bytes.len().checked_sub(start) else { break };
            bytes.extend_from_slice(piece.bytes.get(overlap..).unwrap_or_default());
        }
        bytes
    }
}

#[derive(Default)]
pub struct Pool {
    serials: HashMap<Key, u64>,
    /// In order of arrival.
    partials: BTreeMap<u64, Partial>,
    /// The packets of which nothing has been given out yet.
    unshown: BTreeMap<u64, Stamp>,
    next_serial: u64,
}

impl Pool {
    /// Gives the packet's payload when this fragment completes it.
    pub fn add(&mut self, stamp: Stamp, key: Key, fragment: &Fragment<'_>) -> Option<Vec<u8>> {
        let serial = *self.serials.entry(key).or_insert_with(|| {
            self.next_serial += 1;
            self.unshown.insert(self.next_serial, stamp);
            self.next_serial
        });
        let fresh = || Partial { key, stamp, pieces: BTreeMap::new(), held: 0, length: None };
        let partial = self.partials.entry(serial).or_insert_with(fresh);
        let span = (fragment.offset, fragment.offset + fragment.length);
        if let Some(piece) = partial.pieces.get_mut(&span) {
            // Other bytes in the same place belong to a new packet that reuses the identification.
            piece.copies = if piece.bytes == fragment.bytes { piece.copies.saturating_add(1) } else { 1 };
            fragment.bytes.clone_into(&mut piece.bytes);
        } else if partial.pieces.len() < MAX_FRAGMENTS && partial.held + fragment.length <= MAX_BYTES {
            partial.held += fragment.length;
            partial.pieces.insert(span, Piece { bytes: fragment.bytes.to_vec(), copies: 1 });
        }
        if !fragment.more {
            partial.length = Some(span.1);
        }
        if !partial.is_whole() {
            return None;
        }
        let bytes = partial.bytes();
        partial.pieces.retain(|_, piece| {
            piece.copies -= 1;
            piece.copies > 0
        });
        partial.held = partial.pieces.keys().map(|(start, end)| end - start).sum();
        partial.length = None;
        self.unshown.remove(&serial);
        if partial.pieces.is_empty() {
            self.partials.remove(&serial);
            self.serials.remove(&key);
        }
        Some(bytes)
    }

    /// When the oldest packet that is still awaited began.
    pub fn awaited_since(&self) -> Option<Stamp> {
        self.unshown.values().next().copied()
    }

    pub fn is_over_full(&self) -> bool {
        self.unshown.len() > MAX_PACKETS
    }

    /// Stops awaiting the oldest packet and gives what there is. It can still be completed.
    pub fn give_up(&mut self) -> Option<Head> {
        let partial = self.partials.get(&self.unshown.pop_first()?.0)?;
        Some(Head { key: partial.key, stamp: partial.stamp, bytes: partial.bytes() })
    }

    /// Forgets what has been given up and is too old or too much.
    pub fn expire(&mut self, now: Duration) {
        while let Some((serial, oldest)) = self.partials.first_key_value()
            && !self.unshown.contains_key(serial)
            && (self.partials.len() > MAX_PACKETS || now.abs_diff(oldest.stamp.time) > LIFETIME)
        {
            self.serials.remove(&oldest.key);
            self.partials.pop_first();
        }
    }
}
