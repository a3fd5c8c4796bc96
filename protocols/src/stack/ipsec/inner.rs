//! The UDP and TCP headers inside ESP, whose checksums cover the outer addresses.

use std::net::{IpAddr, SocketAddr};

use etherparse::checksum::Sum16BitWords;
use etherparse::{TcpSlice, UdpHeader, UdpSlice};

use super::SendError;
use crate::base::packet::{Flow, Transport};
use crate::ims::esp::{self, Opened};

/// The most that one datagram holds: an IPv4 packet less its header, ESP and the UDP header.
pub const MAX_DATAGRAM: usize = 65_535 - 20 - esp::MAX_OVERHEAD - UdpHeader::LEN;

/// A UDP datagram or a TCP segment, read.
pub struct Inner<'a> {
    pub flow: Flow,
    pub data: &'a [u8],
    pub syn: bool,
}

/// The flow without IPv6 zones.
pub fn plain(flow: Flow) -> Flow {
    let [src, dst] = [flow.src, flow.dst].map(|address| SocketAddr::new(address.ip(), address.port()));
    Flow { src, dst, ..flow }
}

/// A UDP datagram whose checksum is still to be filled.
pub fn datagram(flow: Flow, data: &[u8]) -> Result<Vec<u8>, SendError> {
    if data.len() > MAX_DATAGRAM {
        return Err(SendError::TooLarge(data.len()));
    }
    let length = (UdpHeader::LEN + data.len()) as u16;
    let header = UdpHeader { source_port: flow.src.port(), destination_port: flow.dst.port(), length, checksum: 0 };
    Ok([&header.to_bytes(), data].concat())
}

/// Zero over bytes whose checksum is right. Both families' pseudo-headers add up the same way.
fn checksum(src: IpAddr, dst: IpAddr, protocol: u8, bytes: &[u8]) -> [u8; 2] {
    let sum = [src, dst].into_iter().fold(Sum16BitWords::new(), |sum, address| match address {
        IpAddr::V4(address) => sum.add_slice(&address.octets()),
        IpAddr::V6(address) => sum.add_slice(&address.octets()),
    });
    let sum = sum.add_2bytes([0, protocol]).add_4bytes((bytes.len() as u32).to_be_bytes());
    sum.add_slice(bytes).ones_complement().to_ne_bytes()
}

pub fn fill_checksum(src: IpAddr, dst: IpAddr, protocol: u8, bytes: &mut [u8]) {
    let field = if protocol == esp::UDP { 6..8 } else { 16..18 };
    bytes[field.clone()].fill(0);
    let sum = checksum(src, dst, protocol, bytes);
    // In UDP, zero means that there is no checksum (RFC 768).
    bytes[field].copy_from_slice(if sum == [0; 2] && protocol == esp::UDP { &[0xff; 2] } else { &sum });
}

pub fn read(src: IpAddr, dst: IpAddr, opened: &Opened) -> Result<Inner<'_>, String> {
    let flow = |transport, from, to| Flow { transport, src: SocketAddr::new(src, from), dst: SocketAddr::new(dst, to) };
    let (inner, summed) = match opened.next_header {
        esp::UDP => {
            let udp = UdpSlice::from_slice(&opened.payload).map_err(|_| "the UDP length inside is wrong")?;
            let flow = flow(Transport::Udp, udp.source_port(), udp.destination_port());
            (Inner { flow, data: udp.payload(), syn: false }, (udp.checksum() != 0).then(|| udp.slice()))
        }
        esp::TCP => {
            let tcp = TcpSlice::from_slice(&opened.payload).map_err(|_| "the TCP header inside is cut short")?;
            let flow = flow(Transport::Tcp, tcp.source_port(), tcp.destination_port());
            (Inner { flow, data: tcp.payload(), syn: tcp.syn() }, Some(tcp.slice()))
        }
        4 | 41 => return Err("it holds a whole IP packet: that is tunnel mode, and transport mode was agreed".into()),
        other => return Err(format!("it holds IP protocol {other}, which is neither UDP nor TCP")),
    };
    match summed {
        Some(bytes) if checksum(src, dst, opened.next_header, bytes) != [0; 2] => {
            Err(format!("the {} checksum inside is wrong, as it is behind a NAT", inner.flow.transport))
        }
        _ => Ok(inner),
    }
}
