//! Link layers and tunnels: each function takes one header off and gives the IP packet inside.

use etherparse::Ipv4HeaderSlice;

use super::unread::Unread;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN: u16 = 0x8100;
const PROVIDER_VLAN: u16 = 0x88a8;
const OLD_PROVIDER_VLAN: u16 = 0x9100;
const VN_TAG: u16 = 0x8926;
const MPLS: u16 = 0x8847;
const PPPOE_SESSION: u16 = 0x8864;
const PPP: u16 = 0x880b;
const BRIDGED_ETHERNET: u16 = 0x6558;
const ERSPAN: u16 = 0x88be;

/// The longest header that is searched for the IP packet behind it.
const MAX_UNKNOWN_HEADER: usize = 192;
/// What may follow a packet in a frame: a checksum, or alignment.
const MAX_TRAILER: usize = 4;

pub fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub fn be32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn le16(bytes: &[u8], at: usize) -> Option<usize> {
    be16(bytes, at).map(|number| number.swap_bytes().into())
}

/// The numbers are tcpdump's LINKTYPE values.
pub fn frame(link_type: u16, bytes: &[u8]) -> Result<Option<&[u8]>, Unread> {
    let typed = |type_at, start| ether_type(be16(bytes, type_at)?, bytes.get(start..)?);
    let after = |length_at| le16(bytes, length_at).and_then(|length| bytes.get(length..)).unwrap_or_default();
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
        239 => nflog(bytes),
        // Apple's pktap states its own length and the link type inside. macOS numbers it 149.
        149 | 258 => match le16(bytes, 8) {
            Some(inner @ (0 | 1 | 9 | 12 | 101)) => frame(inner as u16, after(0))?,
            _ => embedded(bytes, bytes.len()),
        },
        // 802.11: bare, and behind radiotap, PPI or Prism.
        105 => wifi(bytes)?,
        127 | 192 => wifi(after(2))?,
        119 => wifi(after(4))?,
        _ => Some(embedded(bytes, bytes.len()).ok_or(Unread::Link(link_type))?),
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
            VN_TAG => (be16(bytes, 4)?, bytes.get(6..)?),
            MPLS if bytes.get(2)? & 1 == 0 => (MPLS, bytes.get(4..)?),
            MPLS if matches!(bytes.get(4)? >> 4, 4 | 6) => (IPV4, &bytes[4..]),
            _ => return embedded(bytes, bytes.len()),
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

/// Attributes in the byte order of the host that captured them. Their types are below 256, which tells the order.
fn nflog(bytes: &[u8]) -> Option<&[u8]> {
    const PAYLOAD: u8 = 9;
    let mut rest = bytes.get(4..)?;
    loop {
        let (length, kind) = match *rest.first_chunk()? {
            [high, low, 0, kind] | [low, high, kind, _] => (usize::from(u16::from_be_bytes([high, low])), kind),
        };
        if kind == PAYLOAD {
            return rest.get(4..);
        }
        rest = rest.get(length.max(4).next_multiple_of(4)..)?;
    }
}

/// A data frame's header has several lengths, and LLC follows it.
fn wifi(bytes: &[u8]) -> Result<Option<&[u8]>, Unread> {
    const SNAP: [u8; 6] = [0xaa, 0xaa, 0x03, 0, 0, 0];
    const PROTECTED: u8 = 0x40;
    let [control, flags, ..] = *bytes else { return Ok(None) };
    if control & 0x0c != 0x08 {
        return Ok(None);
    }
    // Some drivers decrypt a frame and leave its flag.
    match bytes.windows(SNAP.len()).take(48).skip(24).position(|it| it == SNAP) {
        Some(at) => Ok(be16(bytes, at + 30).and_then(|kind| ether_type(kind, &bytes[at + 32..]))),
        None if flags & PROTECTED != 0 => Err(Unread::EncryptedWifi),
        None => Ok(None),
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

/// The packet in a UDP payload of `length` bytes, on any port: GTP-U, VXLAN, Geneve, TZSP, L2TP, SCAT and their like.
pub fn udp_tunnel(payload: &[u8], length: usize) -> Option<&[u8]> {
    match payload {
        [0x30..=0x37, 0xff, ..] => gtp_u(payload),
        _ => embedded(payload, length),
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

/// The IP packet behind a header of any kind, in what had `length` bytes on the wire. It is known by a checksum that
/// is right, or by a length that reaches the end: SCAT and offloading leave the checksum zero.
pub fn embedded(bytes: &[u8], length: usize) -> Option<&[u8]> {
    const CARRIED: [u8; 8] = [4, 6, 17, 41, 44, 47, 50, 132];
    (0..bytes.len().min(MAX_UNKNOWN_HEADER)).find_map(|at| {
        let packet = &bytes[at..];
        let spare = |stated: u16, header: usize| length.checked_sub(at + header + usize::from(stated));
        let is_packet = match packet[0] {
            0x45..=0x4f => {
                let spare = spare(be16(packet, 2)?, 0)?;
                let header =
                    Ipv4HeaderSlice::from_slice(packet).ok().filter(|it| CARRIED.contains(&it.protocol().0))?;
                let checksum = header.header_checksum();
                checksum == 0 && spare <= MAX_TRAILER || checksum == header.to_header().calc_header_checksum()
            }
            0x60..=0x6f => spare(be16(packet, 4)?, 40)? <= MAX_TRAILER && CARRIED.contains(packet.get(6)?),
            _ => false,
        };
        is_packet.then_some(packet)
    })
}
