//! Link layers and tunnels: each function takes one header off and gives the IP packet inside.

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN: u16 = 0x8100;
const PROVIDER_VLAN: u16 = 0x88a8;
const OLD_PROVIDER_VLAN: u16 = 0x9100;
const MPLS: u16 = 0x8847;
const PPPOE_SESSION: u16 = 0x8864;
const PPP: u16 = 0x880b;
const BRIDGED_ETHERNET: u16 = 0x6558;
const ERSPAN: u16 = 0x88be;

const VXLAN_PORT: u16 = 4789;

/// The link type is not one that we read.
pub struct UnknownLink;

pub fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn be32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The numbers are tcpdump's LINKTYPE values.
pub fn frame(link_type: u16, bytes: &[u8]) -> Result<Option<&[u8]>, UnknownLink> {
    let typed = |type_at, start| ether_type(be16(bytes, type_at)?, bytes.get(start..)?);
    Ok(match link_type {
        // BSD loopback. The family differs from system to system, and IP states its own version.
        0 | 108 => bytes.get(4..),
        1 => ether_type(BRIDGED_ETHERNET, bytes),
        9 | 50 => ppp(bytes),
        51 => ether_type(PPPOE_SESSION, bytes),
        12 | 14 | 101 | 228 | 229 => Some(bytes),
        // Linux cooked, versions 1 and 2.
        113 => typed(14, 16),
        276 => typed(0, 20),
        _ => return Err(UnknownLink),
    })
}

fn ether_type(mut kind: u16, mut bytes: &[u8]) -> Option<&[u8]> {
    loop {
        (kind, bytes) = match kind {
            IPV4 | IPV6 => return Some(bytes),
            PPP => return ppp(bytes),
            PPPOE_SESSION => return ppp(bytes.get(6..)?),
            BRIDGED_ETHERNET => (be16(bytes, 12)?, bytes.get(14..)?),
            VLAN | PROVIDER_VLAN | OLD_PROVIDER_VLAN => (be16(bytes, 2)?, bytes.get(4..)?),
            MPLS => (if bytes.get(2)? & 1 == 0 { MPLS } else { IPV4 }, bytes.get(4..)?),
            _ => return None,
        };
    }
}

/// The address and control bytes are optional, and the protocol may be one byte (RFC 1661, 6.5).
fn ppp(bytes: &[u8]) -> Option<&[u8]> {
    match bytes.strip_prefix(&[0xff, 0x03]).unwrap_or(bytes) {
        [0, 0x21 | 0x57, packet @ ..] | [0x21 | 0x57, packet @ ..] => Some(packet),
        _ => None,
    }
}

/// RFC 2784 and 2890, and version 1 from RFC 2637.
pub fn gre(bytes: &[u8]) -> Option<&[u8]> {
    const CHECKSUM: u16 = 0x8000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ACKNOWLEDGMENT: u16 = 0x0080;
    let flags = be16(bytes, 0)?;
    let fields = (flags & (CHECKSUM | KEY | SEQUENCE | ACKNOWLEDGMENT)).count_ones() as usize;
    let payload = bytes.get(4 + 4 * fields..)?;
    match be16(bytes, 2)? {
        ERSPAN => ether_type(BRIDGED_ETHERNET, payload.get(if flags & SEQUENCE == 0 { 0 } else { 8 }..)?),
        kind => ether_type(kind, payload),
    }
}

/// The packet in a UDP payload, if that is GTP-U on any port or VXLAN on its own.
pub fn udp_tunnel(port: u16, payload: &[u8]) -> Option<&[u8]> {
    match payload {
        [0x30..=0x37, 0xff, ..] => gtp_u(payload),
        [0x08, 0, 0, 0, _, _, _, _, frame @ ..] if port == VXLAN_PORT => ether_type(BRIDGED_ETHERNET, frame),
        _ => None,
    }
}

/// A G-PDU: three flags share four optional bytes, and extension headers form a chain.
fn gtp_u(bytes: &[u8]) -> Option<&[u8]> {
    const EXTENDED: u8 = 0x04;
    let flags = bytes.first()? & 0x07;
    let mut start = if flags == 0 { 8 } else { 12 };
    while flags & EXTENDED != 0 && *bytes.get(start - 1)? != 0 {
        start += 4 * usize::from(*bytes.get(start).filter(|&&words| words > 0)?);
    }
    bytes.get(start..)
}
