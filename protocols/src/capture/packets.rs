//! From frames to UDP datagrams, TCP segments and ESP packets, through tunnels and fragments.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice, UdpHeaderSlice};

use super::fragments::{Fragment, Key, Pool};
use super::frames::Stamp;
use super::link::{self, be16, be32};
use super::recent::Recent;
use super::reported::{self, EXPORTED_PDU, Report};
use super::sctp::{Part, Sctp};
use super::sieve::starts_message;
use super::tcp::Segment;
use super::unread::{Unread, holds_sip};
use crate::base::packet::{Flow, Transport};
use crate::sip::looks_like_sip;
use crate::stack::ipsec::Protection;

/// The most IP, extension and tunnel headers round one packet.
const MAX_HEADERS: u8 = 24;
/// How long later packets are held back for a missing fragment, so that all stay in order.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most packets that are held back.
const MAX_HELD: usize = 4096;

const ESP_IN_UDP_PORT: u16 = 4500;
const SCTP_IN_UDP_PORT: u16 = 9899;

/// The addresses of the innermost IP header, and what lies round it.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub stamp: Stamp,
    pub src: IpAddr,
    pub dst: IpAddr,
    pub esp: Option<Protection>,
    /// Differs between the copies of a packet in different tunnels.
    pub path: u64,
    /// Why the end of the packet is missing.
    pub cut: Option<Cut>,
    headers: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cut {
    SnapLength,
    Fragments,
    Chunks,
}

impl Envelope {
    pub fn flow(&self, transport: Transport, (src, dst): (u16, u16)) -> Flow {
        Flow { transport, src: SocketAddr::new(self.src, src), dst: SocketAddr::new(self.dst, dst) }
    }

    fn in_tunnel(mut self) -> Self {
        let mut hasher = DefaultHasher::new();
        (self.path, self.src, self.dst).hash(&mut hasher);
        self.path = hasher.finish();
        self
    }
}

#[derive(Debug)]
pub enum Payload {
    Udp {
        flow: Flow,
        bytes: Vec<u8>,
    },
    Tcp(Segment),
    Sctp {
        flow: Flow,
        bytes: Vec<u8>,
    },
    Hep(Report),
    ExportedPdu(Report),
    /// An ICMP error that quotes SIP.
    Undelivered,
    /// From the SPI to the ICV.
    Esp(Vec<u8>),
}

#[derive(Default)]
pub struct Packets {
    pool: Pool,
    sctp: Sctp,
    /// Wireshark exports what it has decrypted twice: as the stream, and then message by message.
    exported_streams: Recent<Flow, ()>,
    /// In the order of their frames.
    ready: VecDeque<(Envelope, Payload)>,
}

impl Packets {
    pub fn frame(&mut self, stamp: Stamp, link_type: u16, bytes: &[u8]) -> Result<(), Unread> {
        while self.pool.awaited_since().is_some_and(|since| {
            stamp.time.abs_diff(since.time) > PATIENCE || self.ready.len() > MAX_HELD || self.pool.is_over_full()
        }) {
            self.give_up();
        }
        self.pool.expire(stamp.time);
        let nowhere = IpAddr::from([0; 4]);
        let envelope = Envelope { stamp, src: nowhere, dst: nowhere, esp: None, path: 0, cut: None, headers: 0 };
        let read = match link_type {
            EXPORTED_PDU => self.exported_pdu(envelope, bytes),
            _ => link::frame(link_type, bytes)?.and_then(|packet| self.ip(envelope, packet)),
        };
        if read.is_none() && holds_sip(bytes) { Err(Unread::Wrapped) } else { Ok(()) }
    }

    /// Wireshark exports packets of any layer.
    fn exported_pdu(&mut self, envelope: Envelope, bytes: &[u8]) -> Option<()> {
        let (report, dissector) = reported::exported_pdu(bytes)?;
        match dissector {
            b"sip.tcp" => self.exported_streams.insert(report.flow, ()),
            b"sip" if self.exported_streams.get(&report.flow).is_some() => return Some(()),
            _ => {}
        }
        match link::embedded(&report.bytes, report.bytes.len()).filter(|_| !starts_message(&report.bytes)) {
            Some(packet) => return self.ip(envelope, packet),
            None => self.push(envelope, Payload::ExportedPdu(report)),
        }
        Some(())
    }

    /// No more fragments will come.
    pub fn finish(&mut self) {
        while self.pool.awaited_since().is_some() {
            self.give_up();
        }
        let parts = self.sctp.finish();
        self.push_sctp(parts);
    }

    pub fn pop(&mut self) -> Option<(Envelope, Payload)> {
        let awaited = self.pool.awaited_since();
        self.ready.pop_front_if(|(envelope, _)| awaited.is_none_or(|since| envelope.stamp.frame < since.frame))
    }

    fn give_up(&mut self) {
        let Some(head) = self.pool.give_up() else { return };
        let Key { path, src, dst, protocol, .. } = head.key;
        let envelope = Envelope { stamp: head.stamp, src, dst, esp: None, path, cut: Some(Cut::Fragments), headers: 0 };
        self.protocol(envelope, protocol, &head.bytes, head.bytes.len());
    }

    fn push(&mut self, envelope: Envelope, payload: Payload) {
        let place = self.ready.partition_point(|(other, _)| other.stamp.frame <= envelope.stamp.frame);
        self.ready.insert(place, (envelope, payload));
    }

    fn ip(&mut self, mut envelope: Envelope, packet: &[u8]) -> Option<()> {
        if packet.first()? >> 4 == 6 {
            let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
            (envelope.src, envelope.dst) = (header.source_addr().into(), header.destination_addr().into());
            let (bytes, length) = stated(&packet[header.slice().len()..], header.payload_length().into());
            return self.protocol(envelope, header.next_header().0, bytes, length);
        }
        let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
        (envelope.src, envelope.dst) = (header.source_addr().into(), header.destination_addr().into());
        let (bytes, length) = stated(&packet[header.slice().len()..], header.payload_len().unwrap_or(0).into());
        let offset = header.fragments_offset().byte_offset().into();
        let fragment = Fragment { offset, length, more: header.more_fragments(), bytes };
        self.fragment(envelope, header.protocol().0, header.identification().into(), &fragment)
    }

    fn fragment(&mut self, envelope: Envelope, protocol: u8, identification: u32, part: &Fragment<'_>) -> Option<()> {
        if part.offset == 0 && (!part.more || part.bytes.len() < part.length) {
            return self.protocol(envelope, protocol, part.bytes, part.length);
        }
        let key = Key { path: envelope.path, src: envelope.src, dst: envelope.dst, protocol, identification };
        let Some(whole) = self.pool.add(envelope.stamp, key, part) else { return Some(()) };
        self.protocol(envelope, protocol, &whole, whole.len())
    }

    /// Takes the payload of an IP or ESP packet, which had `length` bytes on the wire.
    pub fn protocol(&mut self, mut envelope: Envelope, protocol: u8, bytes: &[u8], length: usize) -> Option<()> {
        envelope.headers = Some(envelope.headers + 1).filter(|&headers| headers <= MAX_HEADERS)?;
        if bytes.len() < length {
            envelope.cut.get_or_insert(Cut::SnapLength);
        }
        let mut after_extension =
            |size: usize| self.protocol(envelope, *bytes.first()?, bytes.get(size..)?, length - size);
        match IpNumber(protocol) {
            IpNumber::IPV6_HEADER_HOP_BY_HOP | IpNumber::IPV6_ROUTE_HEADER | IpNumber::IPV6_DESTINATION_OPTIONS => {
                after_extension(8 + 8 * usize::from(*bytes.get(1)?))
            }
            IpNumber::AUTHENTICATION_HEADER => after_extension(8 + 4 * usize::from(*bytes.get(1)?)),
            IpNumber::IPV6_FRAGMENTATION_HEADER => {
                let (place, identification) = (be16(bytes, 2)?, be32(bytes, 4)?);
                let (offset, more) = (usize::from(place & !7), place & 1 != 0);
                let fragment = Fragment { offset, length: length - 8, more, bytes: &bytes[8..] };
                self.fragment(envelope, bytes[0], identification, &fragment)
            }
            IpNumber::IPV4 | IpNumber::IPV6 => self.ip(envelope.in_tunnel(), bytes),
            IpNumber::GRE => self.ip(envelope.in_tunnel(), link::gre(bytes)?),
            IpNumber::ICMP | IpNumber::IPV6_ICMP => {
                // Destination unreachable, too big, time exceeded or a parameter problem.
                let errors: &[u8] = if IpNumber(protocol) == IpNumber::ICMP { &[3, 11, 12] } else { &[1, 2, 3, 4] };
                if errors.contains(bytes.first()?) && holds_sip(bytes) {
                    self.push(envelope, Payload::Undelivered);
                }
                Some(())
            }
            IpNumber::SCTP => self.sctp(envelope, bytes),
            IpNumber::UDP => self.udp(envelope, bytes),
            IpNumber::TCP => self.tcp(envelope, bytes, length),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => {
                self.push(envelope, Payload::Esp(bytes.to_vec()));
                Some(())
            }
            _ => self.ip(envelope.in_tunnel(), link::embedded(bytes, length)?),
        }
    }

    fn sctp(&mut self, envelope: Envelope, packet: &[u8]) -> Option<()> {
        let parts = self.sctp.packet(envelope, packet)?;
        self.push_sctp(parts);
        Some(())
    }

    fn push_sctp(&mut self, parts: Vec<Part>) {
        for Part { envelope, flow, bytes, .. } in parts {
            self.push(envelope, Payload::Sctp { flow, bytes });
        }
    }

    fn udp(&mut self, mut envelope: Envelope, datagram: &[u8]) -> Option<()> {
        let header = UdpHeaderSlice::from_slice(datagram).ok()?;
        let ports = (header.source_port(), header.destination_port());
        let (bytes, length) = stated(&datagram[8..], usize::from(header.length()).saturating_sub(8));
        let uses = |port| ports.0 == port || ports.1 == port;
        // RFC 3948: four zero bytes mark IKE. Text is SIP that happens to use the port.
        let is_esp = uses(ESP_IN_UDP_PORT)
            && be32(bytes, 0).is_some_and(|spi| spi != 0)
            && be16(bytes, 4).is_some_and(|high| high < 0x100);
        let is_message = is_esp || starts_message(bytes);
        if !is_message && let Some(packet) = link::udp_tunnel(bytes, length) {
            return self.ip(envelope.in_tunnel(), packet);
        }
        envelope.cut = (bytes.len() < length).then(|| envelope.cut.unwrap_or(Cut::SnapLength));
        if uses(SCTP_IN_UDP_PORT) && !looks_like_sip(bytes) && self.sctp(envelope, bytes).is_some() {
            return Some(());
        }
        let payload = match reported::hep(bytes) {
            _ if is_esp => Payload::Esp(bytes.to_vec()),
            Some(report) => Payload::Hep(report),
            None => Payload::Udp { flow: envelope.flow(Transport::Udp, ports), bytes: bytes.to_vec() },
        };
        self.push(envelope, payload);
        Some(())
    }

    fn tcp(&mut self, envelope: Envelope, bytes: &[u8], length: usize) -> Option<()> {
        let header = TcpHeaderSlice::from_slice(bytes).ok()?;
        let segment = Segment {
            flow: envelope.flow(Transport::Tcp, (header.source_port(), header.destination_port())),
            sequence: header.sequence_number(),
            acknowledged: header.ack().then(|| header.acknowledgment_number()),
            syn: header.syn(),
            closes: header.fin() || header.rst(),
            bytes: bytes[header.slice().len()..].to_vec(),
            missing: length - bytes.len(),
        };
        self.push(envelope, Payload::Tcp(segment));
        Some(())
    }
}

/// The bytes without a link's padding, and their length on the wire. Offloading states zero.
fn stated(bytes: &[u8], length: usize) -> (&[u8], usize) {
    let length = if length == 0 { bytes.len() } else { length };
    (&bytes[..length.min(bytes.len())], length)
}
