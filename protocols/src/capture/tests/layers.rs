//! Link types, tunnels, fragments and NULL-cipher ESP.

use super::*;
use crate::capture::null_esp;
use crate::capture::packets::{Cut, Packets, Payload};
use crate::ims::esp::{self, Encryption, Integrity, Keys};

/// The UDP payloads in these frames, each with its frame and why it is cut.
fn datagrams(link_type: u16, frames: &[Vec<u8>]) -> Vec<(u64, Vec<u8>, Option<Cut>)> {
    let mut packets = Packets::default();
    for (number, frame) in (1..).zip(frames) {
        assert!(packets.frame(stamp(number), link_type, frame).is_ok());
    }
    packets.finish();
    let udp = |(envelope, payload): (crate::capture::packets::Envelope, _)| match payload {
        Payload::Udp { bytes, .. } => (envelope.stamp.frame, bytes, envelope.cut),
        other => panic!("{other:?}"),
    };
    std::iter::from_fn(|| packets.pop()).map(udp).collect()
}

fn whole(frame: u64) -> (u64, Vec<u8>, Option<Cut>) {
    (frame, OPTIONS.to_vec(), None)
}

fn options() -> Vec<u8> {
    ipv4((1, 2), 17, &udp(5060, 5060, OPTIONS))
}

fn gtp(hosts: (u8, u8), packet: &[u8]) -> Vec<u8> {
    ipv4(hosts, 17, &udp(2152, 2152, &[&[0x30, 0xff][..], &be16(packet.len()), &[0; 4], packet].concat()))
}

fn halves() -> [Vec<u8>; 2] {
    let datagram = udp(5060, 5060, OPTIONS);
    [ipv4_fragment((1, 2), 17, 0x2000, &datagram[..96]), ipv4_fragment((1, 2), 17, 12, &datagram[96..])]
}

#[test]
fn every_link_type_gives_its_packet() {
    let macs = "020000000001020000000002";
    for (link_type, header) in [
        (0, "02000000".to_owned()),
        (108, "00000002".into()),
        (1, format!("{macs}0800")),
        (1, format!("{macs}88a8000181000002 0800")),
        (1, format!("{macs}8864 110000010000 0021")),
        (1, format!("{macs}8847 00001040 00002140")),
        (1, format!("{macs}8926 00000001 0800")),
        (1, format!("{macs}8847 00001140 00000000 {macs} 0800")),
        (9, "ff030021".into()),
        (104, "0f000800".into()),
        (105, format!("88010000 {macs} 020000000003 0000 0000 aaaa03000000 0800")),
        (127, format!("0000080000000000 08010000 {macs} 020000000003 0000 aaaa03000000 0800")),
        (239, "02000005 05000a00 00000000 00000900".into()),
        (239, "02000005 0005000a 00000000 00000009".into()),
        (258, format!("10000000 01000000 01000000 656e3000 {macs}0800")),
        (101, String::new()),
        (228, String::new()),
        (113, "0000000100060200000000010000 0800".into()),
        (276, "0800 000000000002000100060200000000010000".into()),
    ] {
        // Ethernet may pad a frame, or end it with a checksum.
        let frame = [crate::base::hex::parse(&header).unwrap(), options(), vec![0xee; 4]].concat();
        assert_eq!(datagrams(link_type, &[frame]), [whole(1)], "{link_type} {header}");
    }
}

#[test]
fn every_tunnel_gives_its_packet() {
    let after = |header: &str| [crate::base::hex::parse(header).unwrap(), options()].concat();
    for frame in [
        ipv4((8, 9), 4, &options()),
        ipv4((8, 9), 41, &ipv6(60, &[&[17, 0, 1, 4, 0, 0, 0, 0][..], &udp(1, 2, OPTIONS)].concat())),
        ipv6(4, &options()),
        ipv4((8, 9), 47, &after("00000800")),
        ipv4((8, 9), 47, &after("b0000800 00000000 00000001 00000002")),
        ipv4((8, 9), 47, &after("3081880b 00000000 00000001 00000002 21")),
        ipv4((8, 9), 47, &after("00006558 020000000001020000000002 0800")),
        gtp((8, 9), &options()),
        ipv4((8, 9), 17, &udp(9, 9, &after("34ff0000 00000001 00000085 01000185 01000100"))),
        ipv4((8, 9), 17, &udp(9, 4789, &after("0800000000000100 020000000001020000000002 0800"))),
        // ERSPAN III, EtherIP, VXLAN on Linux's port, Geneve with an option, TZSP, L2TP and SCAT.
        ipv4((8, 9), 47, &after("100022eb 00000000 200000010000000000000000 020000000001020000000002 0800")),
        ipv4((8, 9), 97, &after("3000 020000000001020000000002 0800")),
        ipv4((8, 9), 17, &udp(9, 8472, &after("0800000000000100 020000000001020000000002 0800"))),
        ipv4((8, 9), 17, &udp(9, 6081, &after("0100655800000100 01020300 020000000001020000000002 0800"))),
        ipv4((8, 9), 17, &udp(9, 37008, &after("0100000101 020000000001020000000002 0800"))),
        ipv4((8, 9), 17, &udp(1701, 1701, &after("0002 0001 0001 ff030021"))),
        ipv4((8, 9), 17, &udp(13337, 47290, &options())),
        ipv4((8, 9), 17, &udp(13337, 47290, &ipv6(17, &udp(1, 2, OPTIONS)))),
    ] {
        assert_eq!(datagrams(RAW_IP, std::slice::from_ref(&frame)), [whole(1)], "{}", hex::encode(&frame[..60]));
    }
}

#[test]
fn tunnels_without_end_are_given_up() {
    let frame = (0..1000).fold(options(), |inner, _| ipv4((8, 9), 4, &inner));
    assert_eq!(Packets::default().frame(stamp(1), RAW_IP, &frame), Err(crate::capture::unread::Unread::Wrapped));
}

#[test]
fn fragments_join_in_any_order_and_each_copy_counts() {
    let [a, b] = halves();
    assert_eq!(datagrams(RAW_IP, &[b.clone(), a.clone()]), [whole(2)]);
    assert_eq!(datagrams(RAW_IP, &[a.clone(), a.clone(), b.clone(), b.clone()]), [whole(3), whole(4)]);
    assert_eq!(datagrams(RAW_IP, &[a.clone(), a.clone(), b.clone()]), [whole(3)]);
    assert_eq!(datagrams(RAW_IP, &[gtp((8, 9), &a), a, b.clone(), gtp((8, 9), &b)]), [whole(3), whole(4)]);
}

#[test]
fn ipv6_fragments_may_overlap() {
    let datagram = udp(5060, 5060, OPTIONS);
    let part = |place: u8, bytes: &[u8]| ipv6(44, &[&[17, 0, 0, place, 0, 0, 0, 1], bytes].concat());
    assert_eq!(datagrams(RAW_IP, &[part(1, &datagram[..96]), part(80, &datagram[80..])]), [whole(2)]);
}

#[test]
fn a_packet_that_lacks_its_end_keeps_its_place_and_says_why() {
    let [head, _] = halves();
    let cut = |why| (1, OPTIONS[..88].to_vec(), Some(why));
    assert_eq!(datagrams(RAW_IP, &[head, options()]), [cut(Cut::Fragments), whole(2)]);
    assert_eq!(datagrams(RAW_IP, &[options()[..116].to_vec()]), [cut(Cut::SnapLength)]);
}

#[test]
fn null_esp_is_read_and_encrypted_esp_is_not() {
    for (protocol, payload) in [(esp::UDP, udp(1, 2, OPTIONS)), (esp::TCP, tcp(1, 1, 0x18, OPTIONS))] {
        let seal = |(integrity, encryption), sequence| {
            let keys = Keys { integrity, encryption, ik: [1; 16], ck: [2; 16] };
            keys.seal(esp::Header { spi: 256, sequence }, [sequence as u8; 16], protocol, &payload)
        };
        for clear in [(Integrity::HmacMd5, Encryption::Null), esp::GMAC] {
            assert_eq!(null_esp::open(&seal(clear, 1)), Some((protocol, &payload[..])));
        }
        for encrypted in [(Integrity::HmacMd5, Encryption::AesCbc), esp::GCM] {
            assert!((0..200).all(|sequence| null_esp::open(&seal(encrypted, sequence)).is_none()));
        }
    }
}
