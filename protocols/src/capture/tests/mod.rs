//! Captures made by hand, byte by byte, for the tests beside this file.

mod carriers;
mod decoding;
mod files;
mod layers;
mod streams;

use std::time::Duration;

use super::frames::Stamp;

const OPTIONS: &[u8] = b"OPTIONS sip:b@example.com SIP/2.0\r\nVia: SIP/2.0/UDP 10.0.0.1;branch=z9hG4bK1\r\n\
Max-Forwards: 70\r\nFrom: <sip:a@example.com>;tag=1\r\nTo: <sip:b@example.com>\r\nCall-ID: c1\r\n\
CSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n";

const RAW_IP: u16 = 101;

fn stamp(frame: u64) -> Stamp {
    Stamp { frame, time: Duration::from_millis(frame) }
}

fn be16(length: usize) -> [u8; 2] {
    u16::try_from(length).unwrap().to_be_bytes()
}

fn udp(src: u16, dst: u16, payload: &[u8]) -> Vec<u8> {
    [&src.to_be_bytes()[..], &dst.to_be_bytes(), &be16(8 + payload.len()), &[0, 0], payload].concat()
}

/// From port 40000 to 5060, or back if `flags` is only ACK.
fn tcp(sequence: u32, acknowledged: u32, flags: u8, payload: &[u8]) -> Vec<u8> {
    let ports = if flags == 0x10 { [0x13, 0xc4, 0x9c, 0x40] } else { [0x9c, 0x40, 0x13, 0xc4] };
    let rest = [0x50, flags, 0xff, 0xff, 0, 0, 0, 0];
    [&ports[..], &sequence.to_be_bytes(), &acknowledged.to_be_bytes(), &rest, payload].concat()
}

/// Between two hosts of 10.0.0.0/24. `place` is the flags and the fragment offset.
fn ipv4_fragment((src, dst): (u8, u8), protocol: u8, place: u16, payload: &[u8]) -> Vec<u8> {
    let rest = [64, protocol, 0, 0, 10, 0, 0, src, 10, 0, 0, dst];
    [&[0x45, 0][..], &be16(20 + payload.len()), &[0, 7], &place.to_be_bytes(), &rest, payload].concat()
}

fn ipv4(hosts: (u8, u8), protocol: u8, payload: &[u8]) -> Vec<u8> {
    ipv4_fragment(hosts, protocol, 0, payload)
}

fn ipv6(next_header: u8, payload: &[u8]) -> Vec<u8> {
    let address = |host: u128| (0x2001_0db8 << 96 | host).to_be_bytes();
    [&[0x60, 0, 0, 0][..], &be16(payload.len()), &[next_header, 64], &address(1), &address(2), payload].concat()
}

/// A big-endian pcap with a frame each millisecond.
fn pcap(link_type: u16, frames: &[Vec<u8>]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<u8>>();
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, link_type.into()]);
    for (index, frame) in (0..).zip(frames) {
        file.extend(words(&[1_700_000_000, index * 1000, frame.len() as u32, frame.len() as u32]));
        file.extend(frame);
    }
    file
}
