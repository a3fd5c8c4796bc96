//! A capture's frames, taken through every layer to journal entries.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::associations::{Associations, Sealed};
use super::frames::{Record as Read, Stamp};
use super::packets::{Cut, Envelope, Packets, Payload};
use super::recent::Recent;
use super::sieve::{Found, Sieve, starts_message};
use super::tcp::{Piece, Pieces, Streams};
use super::transcript::{Sighting, Transcript};
use super::{Options, null_esp};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::ims::esp;
use crate::journal::{Record, Rejected};
use crate::stack::ipsec::RejectionKind;

pub struct Decoder {
    pub transcript: Transcript,
    pub associations: Associations,
    /// What could not be read, and why. Each is also a note in the journal.
    pub warnings: Vec<String>,
    /// The time of the first frame.
    pub started: Option<Duration>,
    now: Time,
    packets: Packets,
    streams: Streams,
    sieve: Sieve,
    unknown_links: HashSet<u16>,
    /// The associations already reported as unreadable.
    sealed: Recent<(IpAddr, u32), ()>,
}

impl Decoder {
    pub fn new(options: &Options) -> Self {
        Self {
            transcript: Transcript::new(options, true),
            associations: Associations::new(&options.profile),
            warnings: Vec::new(),
            started: None,
            now: Time::ZERO,
            packets: Packets::default(),
            streams: Streams::default(),
            sieve: Sieve::default(),
            unknown_links: HashSet::new(),
            sealed: Recent::default(),
        }
    }

    pub fn read(&mut self, record: Read<'_>) {
        match record {
            Read::Frame { stamp, link_type, bytes } => {
                self.started.get_or_insert(stamp.time);
                self.now = self.time(stamp);
                if self.packets.frame(stamp, link_type, bytes).is_err() && self.unknown_links.insert(link_type) {
                    let frame = stamp.frame;
                    self.warn(format!(
                        "frame {frame} and others of link type {link_type} are skipped: sigladder cannot read it"
                    ));
                }
                self.drain();
            }
            Read::Damage(text) => self.warn(text),
            Read::Other => {}
        }
    }

    /// Gives out what was waiting for more frames.
    pub fn finish(&mut self) {
        self.packets.finish();
        self.drain();
        let (mut pieces, mut found) = Default::default();
        self.streams.finish(&mut pieces);
        self.follow(pieces);
        self.sieve.finish(&mut found);
        self.transcribe(found);
        let snapshot = self.associations.snapshot();
        if !snapshot.is_empty() {
            self.transcript.push(self.now, Record::Associations(snapshot));
        }
    }

    fn warn(&mut self, text: String) {
        self.warnings.push(text.clone());
        self.transcript.note(self.now, text);
    }

    fn time(&self, stamp: Stamp) -> Time {
        Time::ZERO + stamp.time.saturating_sub(self.started.unwrap_or_default())
    }

    fn sighting(&self, envelope: Envelope, flow: Flow) -> Sighting {
        let cut = envelope.cut.filter(|_| flow.transport == Transport::Udp).map(|cut| match cut {
            Cut::SnapLength => "the capture kept only its start; capture whole packets (tcpdump -s 0)",
            Cut::Fragments => "its later IP fragments are not in the capture; a filter by port drops them",
        });
        Sighting { time: self.time(envelope.stamp), frame: Some(envelope.stamp.frame), flow, esp: envelope.esp, cut }
    }

    fn drain(&mut self) {
        while let Some((envelope, payload)) = self.packets.pop() {
            match payload {
                Payload::Udp { flow, bytes } => {
                    let mut found = Found::new();
                    self.sieve.datagram(self.sighting(envelope, flow), bytes, &self.transcript.endpoints, &mut found);
                    self.transcribe(found);
                }
                Payload::Tcp(segment) => {
                    let (starts, mut pieces) = (starts_message(&segment.bytes), Pieces::new());
                    self.streams.add(envelope, segment, starts, &mut pieces);
                    self.follow(pieces);
                }
                Payload::Esp(packet) => self.esp(envelope, &packet),
            }
        }
    }

    fn follow(&mut self, pieces: Pieces) {
        for (envelope, flow, piece) in pieces {
            let (sighting, endpoints, mut found) =
                (self.sighting(envelope, flow), &self.transcript.endpoints, Found::new());
            match &piece {
                Piece::Data(bytes) => self.sieve.stream(sighting, bytes, endpoints, &mut found),
                Piece::Late(bytes) => self.sieve.late(sighting, bytes, endpoints, &mut found),
                Piece::Gap(_) => self.sieve.gap(sighting, endpoints, &mut found),
                Piece::End => self.sieve.end(sighting, endpoints, &mut found),
            }
            self.transcribe(found);
            if let Piece::Gap(Some(length)) = piece
                && self.sieve.knows(flow)
            {
                let frame = envelope.stamp.frame;
                self.warn(format!("at frame {frame}, the capture lacks {length} bytes of {flow}"));
            }
        }
    }

    fn transcribe(&mut self, found: Found) {
        for (sighting, frame) in found {
            let new = self.transcript.message(sighting, frame);
            if new.is_some_and(|message| self.associations.observe(sighting.flow, &message)) {
                self.transcript.push(sighting.time, Record::Associations(self.associations.snapshot()));
            }
        }
    }

    fn esp(&mut self, envelope: Envelope, packet: &[u8]) {
        let Some(header) = esp::Header::read(packet) else { return };
        let Envelope { src, dst, stamp, .. } = envelope;
        let (protection, opened) = self.associations.receive(src, dst, header, packet);
        let inside = match &opened {
            Ok(opened) => Some((opened.next_header, &opened.payload[..])),
            Err(_) => null_esp::open(packet),
        };
        if let Some((protocol, payload)) = inside {
            let mut envelope = envelope;
            envelope.esp = Some(protection);
            self.packets.protocol(envelope, protocol, payload, payload.len());
        }
        let cause = match opened {
            Err(_) if envelope.cut.is_some() => "the capture lacks the ends of the packets",
            Err(Sealed::BadIcv) => {
                let [from, to] = [src, dst].map(|host| SocketAddr::new(host, 0));
                let from =
                    self.transcript.sides.sender(Flow { transport: Transport::Udp, src: from, dst: to }, None, true);
                let cause = format!("frame {} has a wrong ICV for SPI {:#010x}", stamp.frame, header.spi);
                let rejected = Rejected { src, dst, from, kind: RejectionKind::BadIcv, cause };
                return self.transcript.push(self.time(stamp), Record::Rejected(rejected));
            }
            Err(Sealed::WrongKeys) if inside.is_none() => {
                "it is encrypted; give the phone's K and OP or OPc with --profile"
            }
            Err(Sealed::NoChallenge) if inside.is_none() => {
                "it is encrypted, and the 401 that gave its keys is not in the capture"
            }
            _ => return,
        };
        if self.sealed.get(&(dst, header.spi)).is_none() {
            self.sealed.insert((dst, header.spi), ());
            let (frame, spi) = (stamp.frame, header.spi);
            self.warn(format!(
                "from frame {frame}, ESP from {src} to {dst} with SPI {spi:#010x} cannot be read: {cause}"
            ));
        }
    }
}
