//! TCP reassembly in bounded memory: retransmissions, reordering, gaps and missing handshakes.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::time::Duration;

use super::packets::Envelope;
use crate::base::order::Order as _;
use crate::base::packet::Flow;

/// The most directions of connections that are followed. The longest idle make room.
const MAX_STREAMS: usize = 1 << 16;
/// The most segments of one stream that wait for an earlier one.
const MAX_WAITING: usize = 512;
/// The most bytes that wait, in all streams together.
const MAX_WAITING_BYTES: usize = 32 << 20;
/// The most gaps of one stream that a late segment can still fall in.
const MAX_HOLES: usize = 8;
/// How long segments wait for an earlier one.
const PATIENCE: Duration = Duration::from_secs(30);
/// A sequence number this far off is from a new connection whose handshake was not captured.
const MAX_JUMP: u32 = 1 << 26;

#[derive(Debug)]
pub struct Segment {
    pub flow: Flow,
    pub sequence: u32,
    pub acknowledged: Option<u32>,
    pub syn: bool,
    pub closes: bool,
    pub bytes: Vec<u8>,
    /// How many more bytes it had on the wire.
    pub missing: usize,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Piece {
    /// The next bytes of the stream.
    Data(Vec<u8>),
    /// So many bytes are not in the capture; `None` if it began after the connection did.
    Gap(Option<u64>),
    /// Bytes from a gap that has been given up.
    Late(Vec<u8>),
    /// Its sender has closed it.
    End,
    /// The capture has no more of it.
    Unfinished,
}

pub type Pieces = Vec<(Envelope, Flow, Piece)>;

struct Stream {
    flow: Flow,
    /// The sequence number of the SYN.
    initial: Option<u32>,
    /// The place of the next byte: a sequence number that does not wrap.
    next: i64,
    /// Whether `next` is known, and no longer a guess from the first segment seen.
    anchored: bool,
    waiting: BTreeMap<i64, (Envelope, Segment)>,
    waiting_bytes: usize,
    holes: Vec<Range<i64>>,
    ended: bool,
    last: Envelope,
}

impl Stream {
    fn new(envelope: Envelope, segment: &Segment) -> Self {
        Self {
            flow: segment.flow,
            initial: segment.syn.then_some(segment.sequence),
            next: i64::from(segment.sequence) + i64::from(segment.syn),
            anchored: segment.syn,
            waiting: BTreeMap::new(),
            waiting_bytes: 0,
            holes: Vec::new(),
            ended: false,
            last: envelope,
        }
    }

    fn distance(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.next as u32) as i32
    }

    fn place(&self, sequence: u32) -> i64 {
        self.next + i64::from(self.distance(sequence))
    }

    fn is_replaced_by(&self, segment: &Segment) -> bool {
        match segment.syn {
            true => self.initial != Some(segment.sequence),
            false => !segment.bytes.is_empty() && self.distance(segment.sequence).unsigned_abs() > MAX_JUMP,
        }
    }

    fn add(&mut self, envelope: Envelope, segment: Segment, starts_message: bool, out: &mut Pieces) {
        self.last = envelope;
        let start = self.place(segment.sequence) + i64::from(segment.syn);
        let end = start + segment.bytes.len() as i64;
        if segment.bytes.is_empty() && segment.missing == 0 && !segment.closes {
            return;
        }
        if let Some(index) = self.holes.iter().position(|hole| start < end && hole.start <= start && end <= hole.end) {
            let hole = self.holes.remove(index);
            self.remember(hole.start..start);
            self.remember(end..hole.end);
            return out.push((envelope, self.flow, Piece::Late(segment.bytes)));
        }
        if self.waiting.get(&start).is_none_or(|(_, other)| other.bytes.len() < segment.bytes.len()) {
            self.waiting_bytes += segment.bytes.len();
            if let Some((_, shorter)) = self.waiting.insert(start, (envelope, segment)) {
                self.waiting_bytes -= shorter.bytes.len();
            }
        }
        // With no handshake, the middle of a message waits in case its start was overtaken.
        while !self.anchored && starts_message {
            self.skip_gap(out);
        }
        self.deliver(out);
        while let Some((_, (first, _))) = self.waiting.first_key_value()
            && (self.waiting.len() > MAX_WAITING || envelope.stamp.time.abs_diff(first.stamp.time) > PATIENCE)
        {
            self.skip_gap(out);
        }
    }

    fn deliver(&mut self, out: &mut Pieces) {
        let mut latest: Option<Envelope> = None;
        while let Some(entry) = self.waiting.first_entry().filter(|entry| self.anchored && *entry.key() <= self.next) {
            let (start, (envelope, mut segment)) = entry.remove_entry();
            self.waiting_bytes -= segment.bytes.len();
            // Bytes count as arrived when all before them have.
            let envelope = latest.filter(|latest| latest.stamp.frame > envelope.stamp.frame).unwrap_or(envelope);
            latest = Some(envelope);
            let captured = start + segment.bytes.len() as i64;
            if captured > self.next {
                segment.bytes.drain(..(self.next - start) as usize);
                out.push((envelope, self.flow, Piece::Data(segment.bytes)));
                self.next = captured;
            }
            let end = captured + segment.missing as i64;
            if end > self.next {
                out.push((envelope, self.flow, Piece::Gap(Some(end.abs_diff(self.next)))));
                self.next = end;
            }
            if segment.closes && end == self.next && !std::mem::replace(&mut self.ended, true) {
                out.push((envelope, self.flow, Piece::End));
                // The FIN has a sequence number of its own, which a later RST follows.
                self.next += 1;
            }
        }
    }

    fn remember(&mut self, hole: Range<i64>) {
        if !hole.is_empty() {
            self.holes.insert(0, hole);
            self.holes.truncate(MAX_HOLES);
        }
    }

    /// Gives up the bytes before the first waiting segment.
    fn skip_gap(&mut self, out: &mut Pieces) {
        let Some((&start, &(envelope, _))) = self.waiting.first_key_value() else { return };
        out.push((envelope, self.flow, Piece::Gap(self.anchored.then(|| start.abs_diff(self.next)))));
        self.remember(if self.anchored { self.next } else { i64::MIN }..start);
        (self.next, self.anchored) = (start, true);
        self.deliver(out);
    }

    /// The receiver has all before `sequence`, so what the capture lacks will not be sent again.
    fn acknowledge(&mut self, sequence: u32, out: &mut Pieces) {
        while self.waiting.first_key_value().is_some_and(|(&start, _)| start < self.place(sequence)) {
            self.skip_gap(out);
        }
    }

    fn flush(&mut self, out: &mut Pieces) {
        while !self.waiting.is_empty() {
            self.skip_gap(out);
        }
    }

    fn finish(mut self, out: &mut Pieces) {
        self.flush(out);
        out.push((self.last, self.flow, Piece::Unfinished));
    }
}

#[derive(Default)]
pub struct Streams {
    streams: HashMap<Flow, Stream>,
    waiting_bytes: usize,
}

impl Streams {
    /// `starts_message` says that the segment looks like the start of one.
    pub fn add(&mut self, envelope: Envelope, segment: Segment, starts_message: bool, out: &mut Pieces) {
        let flow = segment.flow;
        if let Some(sequence) = segment.acknowledged
            && self.waiting_bytes > 0
            && let Some(other) = self.streams.get_mut(&flow.reversed())
        {
            self.waiting_bytes -= other.waiting_bytes;
            other.acknowledge(sequence, out);
            self.waiting_bytes += other.waiting_bytes;
        }
        if self.streams.get(&flow).is_some_and(|stream| stream.is_replaced_by(&segment)) {
            self.remove(flow, out);
        }
        let stream = self.streams.entry(flow).or_insert_with(|| Stream::new(envelope, &segment));
        self.waiting_bytes -= stream.waiting_bytes;
        stream.add(envelope, segment, starts_message, out);
        if self.waiting_bytes + stream.waiting_bytes > MAX_WAITING_BYTES {
            stream.flush(out);
        }
        self.waiting_bytes += stream.waiting_bytes;
        if self.streams.len() > MAX_STREAMS {
            self.keep(MAX_STREAMS / 2, out);
        }
    }

    /// No more segments will come.
    pub fn finish(&mut self, out: &mut Pieces) {
        self.keep(0, out);
    }

    fn keep(&mut self, count: usize, out: &mut Pieces) {
        let mut flows: Vec<_> = self.streams.values().map(|stream| (stream.last.stamp.frame, stream.flow)).collect();
        flows.order();
        for &(_, flow) in &flows[..flows.len() - count] {
            self.remove(flow, out);
        }
    }

    fn remove(&mut self, flow: Flow, out: &mut Pieces) {
        if let Some(stream) = self.streams.remove(&flow) {
            self.waiting_bytes -= stream.waiting_bytes;
            stream.finish(out);
        }
    }
}
