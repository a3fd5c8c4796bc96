//! A capture's frames, taken through every layer to journal entries.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use super::associations::{Associations, Sealed};
use super::esp_sa::{EspSa, Mismatch};
use super::frames::{Record as Read, Stamp};
use super::packets::{Cut, Envelope, Packets, Payload};
use super::recent::Recent;
use super::reported::{self, Report};
use super::scouts::Scouts;
use super::sieve::{Found, SEGMENT_MISSING, Sieve, starts_message};
use super::signs::{Sign, Signal};
use super::tcp::{Piece, Pieces, Streams};
use super::transcript::{Sighting, Transcript};
use super::unread::{Unread, holds_sip};
use super::wrappers::{Unwrapped, Wrappers, starts_wrapper};
use super::{Options, null_esp};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::ims::esp;
use crate::journal::{Party, Record, Rejected};
use crate::sigcomp::wire::is_sigcomp;
use crate::stack::ipsec::RejectionKind;

/// The most kinds of skipped traffic that are named.
const MAX_UNREAD: usize = 64;
const TLS_PORT: u16 = 5061;
const CAPTURE_ENDS: &str = "the capture ends inside it";

pub struct Decoder {
    pub transcript: Transcript,
    pub associations: Associations,
    /// What could not be read, and why. Each is also a note in the journal.
    pub warnings: Vec<String>,
    /// Not yet taken.
    pub signs: Vec<Sign>,
    /// The time of the first frame.
    pub started: Option<Duration>,
    /// For a file that can be read twice.
    pub scouts: Option<Scouts>,
    now: Time,
    packets: Packets,
    streams: Streams,
    wrappers: Wrappers,
    /// The streams of exported PDUs that stop inside a message, each with its last PDU.
    unfinished_pdus: BTreeMap<Flow, Envelope>,
    sieve: Sieve,
    has_messages: bool,
    named: HashSet<Unread>,
    /// The first TLS on a port that is not known for SIP, and its frame.
    other_tls: Option<(Unread, u64)>,
    given_keys: EspSa,
    /// The SAs that the given keys have opened.
    given_sas: Recent<(IpAddr, u32), ()>,
    /// The SAs already reported as unreadable.
    sealed: Recent<(IpAddr, u32), ()>,
}

impl Decoder {
    pub fn new(options: &Options) -> Self {
        Self {
            transcript: Transcript::new(options, true),
            associations: Associations::new(&options.profile),
            warnings: Vec::new(),
            signs: Vec::new(),
            started: None,
            scouts: None,
            now: Time::ZERO,
            packets: Packets::default(),
            streams: Streams::default(),
            sieve: Sieve::default(),
            wrappers: Wrappers::default(),
            unfinished_pdus: BTreeMap::new(),
            has_messages: false,
            named: HashSet::new(),
            other_tls: None,
            given_keys: options.esp_sa.clone(),
            given_sas: Recent::default(),
            sealed: Recent::default(),
        }
    }

    pub fn read(&mut self, record: Read<'_>) {
        match record {
            Read::Frame { stamp, link_type, bytes } => {
                self.started.get_or_insert(stamp.time);
                self.now = self.time(stamp);
                if let Err(unread) = self.packets.frame(stamp, link_type, bytes) {
                    self.name(unread, stamp.frame);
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
        let (mut pieces, mut found) = (Pieces::new(), Found::new());
        self.streams.finish(&mut pieces);
        pieces.extend(self.unfinished_pdus.iter().map(|(&flow, &envelope)| (envelope, flow, Piece::Unfinished)));
        self.follow(pieces);
        self.sieve.finish(&mut found);
        self.transcribe(found);
        // Beside SIP in clear, TLS on another port is most likely the web.
        match self.other_tls.filter(|(tls, _)| !self.named.contains(tls)) {
            Some((tls, frame)) if self.has_messages => self.transcript.note(self.now, tls.sentence(frame)),
            Some((tls, frame)) => self.name(tls, frame),
            None => {}
        }
        let snapshot = self.associations.snapshot();
        if !snapshot.is_empty() {
            self.transcript.push(self.now, Record::Associations(snapshot));
        }
    }

    /// Says once that something is skipped.
    fn name(&mut self, unread: Unread, frame: u64) {
        if self.named.len() < MAX_UNREAD && self.named.insert(unread) {
            match unread {
                Unread::Undelivered { .. } => self.transcript.note(self.now, unread.sentence(frame)),
                _ => self.warn(unread.sentence(frame)),
            }
        }
    }

    pub fn warn(&mut self, text: String) {
        self.warnings.push(text.clone());
        self.transcript.note(self.now, text);
    }

    fn time(&self, stamp: Stamp) -> Time {
        Time::between(self.started.unwrap_or_default(), stamp.time)
    }

    fn sighting(&self, envelope: Envelope, flow: Flow) -> Sighting {
        let cut = envelope.cut.map(|cut| match cut {
            Cut::SnapLength => "the capture kept only its start; capture whole packets (tcpdump -s 0)",
            Cut::Fragments => "its later IP fragments are not in the capture; a filter by port drops them",
            Cut::Chunks => "its later SCTP chunks are not in the capture",
        });
        Sighting { time: self.time(envelope.stamp), frame: Some(envelope.stamp.frame), flow, esp: envelope.esp, cut }
    }

    fn sign(&mut self, Envelope { stamp, .. }: Envelope, flow: Flow, signal: Signal) {
        self.signs.push(Sign { time: self.time(stamp), frame: stamp.frame, flow, signal });
    }

    fn drain(&mut self) {
        while let Some((envelope, payload)) = self.packets.pop() {
            match payload {
                Payload::Udp { flow, bytes } => {
                    if let Some(scouts) = &mut self.scouts
                        && is_sigcomp(&bytes)
                        && envelope.esp.is_none()
                        && self.sieve.knows(flow)
                    {
                        self.transcript.endpoints.forecast = scouts.forecast(envelope.stamp.frame, flow);
                    }
                    self.datagram(self.sighting(envelope, flow), bytes);
                }
                Payload::Sctp { flow, bytes } => self.datagram(self.sighting(envelope, flow), bytes),
                Payload::Tcp(segment) => {
                    match (segment.syn, segment.acknowledged) {
                        (true, None) => {
                            self.sign(envelope, segment.flow, Signal::Syn { in_esp: envelope.esp.is_some() })
                        }
                        (true, Some(_)) => self.sign(envelope, segment.flow, Signal::SynAck),
                        _ if segment.closes => self.sign(envelope, segment.flow, Signal::Close),
                        _ => {}
                    }
                    let starts = starts_message(&segment.bytes) || starts_wrapper(&segment.bytes);
                    let mut pieces = Pieces::new();
                    self.streams.add(envelope, segment, starts, &mut pieces);
                    self.follow(pieces);
                }
                Payload::Esp(packet) => self.esp(envelope, &packet),
                Payload::Hep(report) => self.hep(self.sighting(envelope, report.flow), report),
                // From TCP, Wireshark exports a segment or a TLS record, which need not be one message.
                Payload::ExportedPdu(Report { flow, bytes, .. }) if flow.transport == Transport::Tcp => {
                    self.follow(vec![(envelope, flow, Piece::Data(bytes))]);
                    match self.sieve.is_inside_message(flow) {
                        true => self.unfinished_pdus.insert(flow, envelope),
                        false => self.unfinished_pdus.remove(&flow),
                    };
                }
                Payload::ExportedPdu(Report { flow, bytes, .. }) => self.datagram(self.sighting(envelope, flow), bytes),
                Payload::Undelivered => {
                    self.sign(envelope, envelope.flow(Transport::Udp, (0, 0)), Signal::Undelivered);
                    self.name(
                        Unread::Undelivered { reporter: envelope.src, sender: envelope.dst },
                        envelope.stamp.frame,
                    );
                }
            }
        }
    }

    fn datagram(&mut self, sighting: Sighting, bytes: Vec<u8>) {
        let mut found = Found::new();
        let other = self.sieve.datagram(sighting, bytes, &self.transcript.endpoints, &mut found);
        self.transcribe(found);
        if other.is_some_and(|bytes| holds_sip(&bytes) && !bytes.starts_with(reported::HEP3)) {
            self.name(Unread::WrappedInUdp(sighting.flow.dst.port()), sighting.frame.unwrap_or(0));
        }
    }

    /// The message has the time and the addresses that the agent gives it.
    fn hep(&mut self, carrier: Sighting, Report { flow, time, bytes }: Report) {
        if carrier.frame == Some(1) {
            self.started = time.or(self.started);
        }
        let time = time.map_or(carrier.time, |time| self.time(Stamp { time, frame: 0 }));
        self.datagram(Sighting { time, flow, esp: None, ..carrier }, bytes);
    }

    fn follow(&mut self, pieces: Pieces) {
        for (envelope, flow, piece) in pieces {
            // What a segment lacks is a gap, which comes as a piece of its own.
            let sighting = Sighting { cut: None, ..self.sighting(envelope, flow) };
            let is_wrapped = self.wrappers.follows(flow)
                || matches!(&piece, Piece::Data(bytes) if starts_wrapper(bytes) && !self.sieve.is_reading(flow));
            if is_wrapped {
                self.unwrap(sighting, &piece);
            }
            let (endpoints, mut found) = (&self.transcript.endpoints, Found::new());
            match &piece {
                Piece::Data(_) | Piece::Late(_) if is_wrapped => {}
                Piece::Data(bytes) => self.sieve.stream(sighting, bytes, endpoints, &mut found),
                Piece::Late(bytes) => self.sieve.late(sighting, bytes, endpoints, &mut found),
                Piece::Gap(_) => self.sieve.gap(sighting, endpoints, &mut found),
                Piece::End => self.sieve.end(sighting, endpoints, &mut found),
                Piece::Unfinished => {
                    self.sieve.end(Sighting { cut: Some(CAPTURE_ENDS), ..sighting }, endpoints, &mut found)
                }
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

    fn unwrap(&mut self, sighting: Sighting, piece: &Piece) {
        let Sighting { flow, frame, .. } = sighting;
        let mut interrupted = |has_ended, cut| (Vec::from_iter(self.wrappers.interrupt(flow, has_ended)), Some(cut));
        let (unwrapped, cut) = match piece {
            Piece::Gap(_) => interrupted(false, SEGMENT_MISSING),
            Piece::End | Piece::Unfinished => interrupted(true, CAPTURE_ENDS),
            Piece::Data(bytes) => (self.wrappers.push(flow, bytes), None),
            Piece::Late(bytes) => (Wrappers::default().push(flow, bytes), None),
        };
        let (sighting, frame) = (Sighting { cut, ..sighting }, frame.unwrap_or(0));
        for unwrapped in unwrapped {
            match unwrapped {
                Unwrapped::WebSocket(bytes) => self.datagram(sighting, bytes),
                Unwrapped::Hep(packet) => {
                    reported::hep(&packet).into_iter().for_each(|report| self.hep(sighting, report))
                }
                Unwrapped::Broken => self.name(Unread::BrokenStream, frame),
                Unwrapped::Tls => {
                    let ports = [flow.src.port(), flow.dst.port()];
                    match ports.contains(&TLS_PORT) {
                        true => self.name(Unread::Tls(TLS_PORT), frame),
                        false if self.sieve.knows(flow) => self.name(Unread::Tls(ports[0].min(ports[1])), frame),
                        false => _ = self.other_tls.get_or_insert((Unread::Tls(ports[0].min(ports[1])), frame)),
                    }
                }
            }
        }
    }

    fn transcribe(&mut self, found: Found) {
        self.has_messages |= !found.is_empty();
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
        let (mut opened, mut wrong_line) = (opened, None);
        if opened.is_err() {
            match self.given_keys.open([src, dst], header.spi, packet) {
                Some(Ok(given)) => {
                    self.given_sas.insert((dst, header.spi), ());
                    opened = Ok(given);
                }
                Some(Err(_)) if self.given_sas.get(&(dst, header.spi)).is_some() => opened = Err(Sealed::BadIcv),
                Some(Err(Mismatch(line))) => {
                    wrong_line = Some(format!("the keys in line {line} of --esp-sa do not open it"))
                }
                None => {}
            }
        }
        let inside = match &opened {
            Ok(opened) => Some((opened.next_header, &opened.payload[..])),
            Err(_) => null_esp::open(packet),
        };
        if let Some((protocol, payload)) = inside {
            let mut envelope = envelope;
            envelope.esp = Some(protection);
            self.packets.protocol(envelope, protocol, payload, payload.len());
        } else if !matches!(opened, Err(Sealed::BadIcv)) {
            self.sign(envelope, envelope.flow(Transport::Udp, (0, 0)), Signal::Sealed);
        }
        let cause = match opened {
            Err(_) if envelope.cut.is_some() => "the capture lacks the ends of the packets",
            Err(Sealed::BadIcv) => {
                let cause = format!("frame {} has a wrong ICV for SPI {:#010x}", stamp.frame, header.spi);
                let rejected = Rejected { src, dst, from: Party::Ue, kind: RejectionKind::BadIcv, cause };
                return self.transcript.push(self.time(stamp), Record::Rejected(rejected));
            }
            Err(_) if let Some(cause) = wrong_line.as_ref().filter(|_| inside.is_none()) => cause,
            Err(Sealed::WrongKeys) if inside.is_none() => {
                "it is encrypted; give the phone's K and OP or OPc with --profile, or the session keys with --esp-sa"
            }
            Err(Sealed::NoChallenge) if inside.is_none() => {
                "it is encrypted, and the 401 that gave its keys is not in the capture; give them with --esp-sa"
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
