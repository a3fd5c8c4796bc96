//! Messages that a program hands on with their addresses: Homer's HEP, and Wireshark's exported PDUs.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use flate2::read::{GzDecoder, ZlibDecoder};

use super::link::{be16, be32};
use crate::base::packet::{Flow, Transport};
use crate::sip::looks_like_sip;

pub const EXPORTED_PDU: u16 = 252;
pub const HEP3: &[u8] = b"HEP3";
/// The most that a compressed HEP payload may grow to.
const MAX_INFLATED: u64 = 1 << 20;

#[derive(Debug)]
pub struct Report {
    pub flow: Flow,
    /// When the program saw it, since 1970.
    pub time: Option<Duration>,
    pub bytes: Vec<u8>,
}

#[derive(Default)]
struct Fields {
    hosts: [Option<IpAddr>; 2],
    ports: [u16; 2],
    transport: Transport,
}

impl Fields {
    fn report(self, time: Option<Duration>, bytes: Vec<u8>) -> Report {
        let [src, dst] = [0, 1].map(|end| SocketAddr::new(self.hosts[end].unwrap_or([0; 4].into()), self.ports[end]));
        Report { flow: Flow { transport: self.transport, src, dst }, time, bytes }
    }
}

fn host(bytes: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(bytes).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

/// Kamailio gives TLS the protocol number 22, and OpenSIPS gives WebSocket 50.
fn transport(protocol: u8) -> Transport {
    if matches!(protocol, 6 | 22 | 50) { Transport::Tcp } else { Transport::Udp }
}

fn time(seconds: u32, micros: u32) -> Option<Duration> {
    (seconds > 0).then(|| Duration::from_secs(seconds.into()) + Duration::from_micros(micros.into()))
}

/// A HEP packet of any version, if it carries SIP. Others carry RTCP reports or log lines.
pub fn hep(packet: &[u8]) -> Option<Report> {
    match *packet {
        [b'H', b'E', b'P', b'3', _, _, ref chunks @ ..] => hep3(chunks),
        [version @ (1 | 2), _, family @ (2 | 10), protocol, ..] => {
            let size = if family == 2 { 4 } else { 16 };
            let hosts = [8, 8 + size].map(|at| host(packet.get(at..at + size)?));
            let fields = Fields { hosts, ports: [be16(packet, 4)?, be16(packet, 6)?], transport: transport(protocol) };
            let rest = packet.get(8 + 2 * size..)?;
            let (time, bytes) = match version {
                1 => (None, rest),
                _ => (time(be32(rest, 0)?.swap_bytes(), be32(rest, 4)?.swap_bytes()), rest.get(12..)?),
            };
            looks_like_sip(bytes).then(|| fields.report(time, bytes.to_vec()))
        }
        _ => None,
    }
}

fn hep3(mut chunks: &[u8]) -> Option<Report> {
    const SIP: u8 = 1;
    let (mut fields, mut seconds, mut micros, mut payload) = (Fields::default(), 0, 0, None);
    while let (Some(vendor), Some(kind), Some(length)) = (be16(chunks, 0), be16(chunks, 2), be16(chunks, 4)) {
        let (chunk, rest) = chunks.split_at(chunks.len().min(length.into()));
        let value = chunk.get(6..)?;
        match kind {
            _ if vendor != 0 => {}
            2 => fields.transport = transport(*value.first()?),
            3..=6 => fields.hosts[usize::from(kind - 3) % 2] = host(value),
            7 | 8 => fields.ports[usize::from(kind - 7)] = be16(value, 0)?,
            9 => seconds = be32(value, 0)?,
            10 => micros = be32(value, 0)?,
            11 if value != [SIP] => return None,
            15 => payload = Some(value.to_vec()),
            16 => payload = inflated(ZlibDecoder::new(value)).or_else(|| inflated(GzDecoder::new(value))),
            _ => {}
        }
        chunks = rest;
    }
    Some(fields.report(time(seconds, micros), payload?))
}

fn inflated(decoder: impl Read) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    decoder.take(MAX_INFLATED).read_to_end(&mut bytes).ok().map(|_| bytes)
}

/// Tags with the addresses, and then the payload. Also gives the name of the dissector that it is meant for.
pub fn exported_pdu(mut bytes: &[u8]) -> Option<(Report, &[u8])> {
    const TCP: u32 = 2;
    let (mut fields, mut dissector) = (Fields::default(), &[][..]);
    loop {
        let (tag, length) = (be16(bytes, 0)?, usize::from(be16(bytes, 2)?));
        let (value, rest) = bytes[4..].split_at_checked(length)?;
        match tag {
            0 => return Some((fields.report(None, rest.to_vec()), dissector)),
            12 => dissector = value.split(|&byte| byte == 0).next()?,
            20..=23 => fields.hosts[usize::from(tag % 2)] = host(value),
            24 if be32(value, 0)? == TCP => fields.transport = Transport::Tcp,
            25 | 26 => fields.ports[usize::from(tag - 25)] = be16(value, 2)?,
            _ => {}
        }
        bytes = rest;
    }
}
