//! Ethernet frames made from payloads, with the headers and handshakes that a journal does not keep.
//!
//! The path's MTU is not known, so nothing is cut smaller than IP demands: a message is one frame.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};

use etherparse::{IpHeaders, IpNumber, PacketBuilder, PacketBuilderStep, TcpHeader};

use crate::base::packet::{Flow, Packet, Transport};

const HOP_LIMIT: u8 = 64;
/// The most payload in one segment. It fills no window, which Wireshark would remark on.
const MAX_SEGMENT: usize = 60_000;

#[derive(Default)]
pub struct Synthesis {
    /// The next sequence number in each direction of the open connections.
    sequences: HashMap<Flow, u32>,
    connections: u32,
}

#[derive(Clone, Copy, PartialEq)]
enum Control {
    Syn,
    Ack,
    Fin,
}

impl Synthesis {
    /// None are given for a datagram that is too long for IP.
    pub fn frames(&mut self, packet: &Packet) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        match packet {
            Packet::Esp { src, dst, bytes } => {
                let protocol = IpNumber::ENCAPSULATING_SECURITY_PAYLOAD;
                frames.extend(built(|frame| ip(*src, *dst).write(frame, protocol, bytes)));
            }
            Packet::Data { flow, bytes } if flow.transport == Transport::Udp => {
                let udp = ip(flow.src.ip(), flow.dst.ip()).udp(flow.src.port(), flow.dst.port());
                frames.extend(built(|frame| udp.write(frame, bytes)));
            }
            Packet::Data { flow, bytes } => {
                if !self.sequences.contains_key(flow) {
                    self.connect(*flow, &mut frames);
                }
                for (index, chunk) in bytes.chunks(MAX_SEGMENT).enumerate() {
                    if index > 0 {
                        frames.extend(self.segment(flow.reversed(), Control::Ack, &[]));
                    }
                    frames.extend(self.segment(*flow, Control::Ack, chunk));
                }
            }
            Packet::Closed { flow } => {
                for (flow, control) in [(*flow, Control::Fin), (flow.reversed(), Control::Fin), (*flow, Control::Ack)] {
                    frames.extend(self.segment(flow, control, &[]));
                }
                self.sequences.remove(flow);
                self.sequences.remove(&flow.reversed());
            }
        }
        frames
    }

    fn connect(&mut self, flow: Flow, frames: &mut Vec<Vec<u8>>) {
        self.connections = self.connections.wrapping_add(1);
        for flow in [flow, flow.reversed()] {
            self.sequences.insert(flow, self.connections.wrapping_mul(0x0100_0193));
            frames.extend(self.segment(flow, Control::Syn, &[]));
        }
        frames.extend(self.segment(flow, Control::Ack, &[]));
    }

    fn segment(&mut self, flow: Flow, control: Control, bytes: &[u8]) -> Option<Vec<u8>> {
        let acknowledged = self.sequences.get(&flow.reversed()).copied();
        let sequence = self.sequences.get_mut(&flow)?;
        let header = TcpHeader {
            syn: control == Control::Syn,
            fin: control == Control::Fin,
            psh: !bytes.is_empty(),
            ack: acknowledged.is_some(),
            acknowledgment_number: acknowledged.unwrap_or(0),
            ..TcpHeader::new(flow.src.port(), flow.dst.port(), *sequence, u16::MAX)
        };
        *sequence = sequence.wrapping_add(bytes.len() as u32 + u32::from(control != Control::Ack));
        built(|frame| ip(flow.src.ip(), flow.dst.ip()).tcp_header(header).write(frame, bytes))
    }
}

fn built<E>(write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>) -> Option<Vec<u8>> {
    let mut frame = Vec::new();
    write(&mut frame).ok().map(|()| frame)
}

fn ip(src: IpAddr, dst: IpAddr) -> PacketBuilderStep<IpHeaders> {
    let ethernet = PacketBuilder::ethernet2(mac(src), mac(dst));
    match (src.to_canonical(), dst.to_canonical()) {
        (IpAddr::V4(src), IpAddr::V4(dst)) => ethernet.ipv4(src.octets(), dst.octets(), HOP_LIMIT),
        _ => ethernet.ipv6(as_v6(src).octets(), as_v6(dst).octets(), HOP_LIMIT),
    }
}

fn as_v6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// A locally administered address that ends as the IP address does.
fn mac(address: IpAddr) -> [u8; 6] {
    let [.., a, b, c, d] = as_v6(address).octets();
    [0x02, 0, a, b, c, d]
}
