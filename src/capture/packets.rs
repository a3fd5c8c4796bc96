//! From frames to UDP datagrams, TCP segments and ESP packets, through tunnels and fragments.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice, UdpHeaderSlice};

use super::fragments::{Fragment, Key, Pool};
use super::frames::Stamp;
use super::link::{self, UnknownLink, be16, be32};
use super::tcp::Segment;
use crate::base::packet::{Flow, Transport};
use crate::stack::ipsec::Protection;

/// The most IP, extension and tunnel headers round one packet.
const MAX_HEADERS: u8 = 24;
/// How long later packets are held back for a missing fragment, so that all stay in order.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most packets that are held back.
const MAX_HELD: usize = 4096;

const ESP_IN_UDP_PORT: u16 = 4500;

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
    /// From the SPI to the ICV.
    Esp(Vec<u8>),
}

#[derive(Default)]
pub struct Packets {
    pool: Pool,
    /// In the order of their frames.
    ready: VecDeque<(Envelope, Payload)>,
}

impl Packets {
    pub fn frame(&mut self, stamp: Stamp, link_type: u16, bytes: &[u8]) -> Result<(), UnknownLink> {
        while self.pool.awaited_since().is_some_and(|since| {
            stamp.time.abs_diff(since.time) > PATIENCE || self.ready.len() > MAX_HELD || self.pool.is_over_full()
        }) {
            self.give_up();
        }
        self.pool.expire(stamp.time);
        if let Some(packet) = link::frame(link_type, bytes)? {
            let nowhere = IpAddr::from([0; 4]);
            self.ip(Envelope { stamp, src: nowhere, dst: nowhere, esp: None, path: 0, cut: None, headers: 0 }, packet);
        }
        Ok(())
    }

    /// No more fragments will come.
    pub fn finish(&mut self) {
        while self.pool.awaited_since().is_some() {
            self.give_up();
        }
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
        let whole = self.pool.add(envelope.stamp, key, part)?;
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
            IpNumber::UDP => self.udp(envelope, bytes),
            IpNumber::TCP => self.tcp(envelope, bytes, length),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => {
                self.push(envelope, Payload::Esp(bytes.to_vec()));
                Some(())
            }
            _ => None,
        }
    }

    fn udp(&mut self, mut envelope: Envelope, datagram: &[u8]) -> Option<()> {
        let header = UdpHeaderSlice::from_slice(datagram).ok()?;
        let ports = (header.source_port(), header.destination_port());
        let (bytes, length) = stated(&datagram[8..], usize::from(header.length()).saturating_sub(8));
        if let Some(packet) = link::udp_tunnel(ports.1, bytes) {
            return self.ip(envelope.in_tunnel(), packet);
        }
        envelope.cut = (bytes.len() < length).then(|| envelope.cut.unwrap_or(Cut::SnapLength));
        // RFC 3948: four zero bytes mark IKE. Text is SIP that happens to use the port.
        let is_esp = [ports.0, ports.1].contains(&ESP_IN_UDP_PORT)
            && be32(bytes, 0).is_some_and(|spi| spi != 0)
            && be16(bytes, 4).is_some_and(|high| high < 0x100);
        let flow = envelope.flow(Transport::Udp, ports);
        let bytes = bytes.to_vec();
        self.push(envelope, if is_esp { Payload::Esp(bytes) } else { Payload::Udp { flow, bytes } });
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
