//! A P-CSCF's and a phone's SAs, back to back.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::base::rng::Rng;
use crate::ims::esp::{Encryption, Header, Integrity};

const KEYS: Keys = Keys { integrity: Integrity::HmacSha1, encryption: Encryption::AesCbc, ik: [1; 16], ck: [2; 16] };
const NET: usize = 0;
const UE: usize = 1;

struct Pair {
    ends: [Ipsec; 2],
    sides: [Side; 2],
    now: Time,
    /// What each end gave out, other than packets.
    seen: [Vec<Event>; 2],
    wire: Vec<Packet>,
    /// Loses every packet whose number is a multiple of this.
    loss: usize,
}

impl Pair {
    fn between(net: &str, ue: &str, keys: Keys) -> Self {
        let sides = [
            Side { address: net.parse().unwrap(), port_c: 10002, port_s: 10001, spi_c: 256, spi_s: 257 },
            Side { address: ue.parse().unwrap(), port_c: 2468, port_s: 1357, spi_c: 4_000_000_000, spi_s: 5000 },
        ];
        let ends = [0, 1].map(|stream| Ipsec::new(Rng::new(1, stream)));
        let mut pair = Self { ends, sides, now: Time::ZERO, seen: [vec![], vec![]], wire: vec![], loss: 0 };
        pair.install(NET, KEYS);
        pair.install(UE, keys);
        pair
    }

    fn with(phone: Keys) -> Self {
        Self::between("2001:db8::1", "2001:db8::2", phone)
    }

    fn install(&mut self, end: usize, keys: Keys) -> SetId {
        self.ends[end].install(self.now, self.sides[end], self.sides[1 - end], keys)
    }

    /// From one end's client port to the other's server port.
    fn flow(&self, from: usize, transport: Transport) -> Flow {
        let (src, dst) = (self.sides[from], self.sides[1 - from]);
        Flow { transport, src: SocketAddr::new(src.address, src.port_c), dst: SocketAddr::new(dst.address, dst.port_s) }
    }

    fn settle(&mut self) {
        while let Some((end, event)) = [NET, UE].into_iter().find_map(|end| Some((end, self.ends[end].poll()?))) {
            let Event::Transmit(packet) = event else {
                self.seen[end].push(event);
                continue;
            };
            self.wire.push(packet.clone());
            assert!(self.wire.len() < 5000, "the two ends never fall quiet");
            if let (Packet::Esp { src, dst, bytes }, false) = (packet, self.wire.len().is_multiple_of(self.loss)) {
                self.ends[1 - end].receive(self.now, src, dst, &bytes);
            }
        }
    }

    fn wait(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while let Some(next) = self.ends.iter().filter_map(Ipsec::wake_at).min().filter(|&next| next <= until) {
            self.now = next;
            self.ends.iter_mut().for_each(|end| end.tick(next));
            self.settle();
        }
        self.now = until;
    }

    fn send(&mut self, from: usize, flow: Flow, bytes: &[u8], fault: Option<Fault>) -> Protection {
        let protection = self.ends[from].send(self.now, flow, bytes, fault).unwrap();
        self.settle();
        protection
    }

    fn data(&mut self, end: usize) -> Vec<u8> {
        let data = self.seen[end].extract_if(.., |event| matches!(event, Event::Data { .. }));
        data.flat_map(|event| if let Event::Data { bytes, .. } = event { bytes } else { vec![] }).collect()
    }

    fn rejection(&mut self, end: usize) -> Rejection {
        match self.seen[end].pop() {
            Some(Event::Rejected(rejection)) => rejection,
            other => panic!("no rejection, but {other:?}"),
        }
    }

    /// Why the network refuses a datagram from a phone that is set up in this way.
    fn refusal(keys: Keys, change: impl Fn(&mut [Side; 2])) -> String {
        let mut pair = Self::with(KEYS);
        change(&mut pair.sides);
        pair.install(UE, keys);
        pair.send(UE, pair.flow(UE, Transport::Udp), b"REGISTER sip:under.test.com SIP/2.0", None);
        pair.rejection(NET).to_string()
    }
}

#[test]
fn each_association_has_the_spi_that_its_receiver_chose() {
    let mut pair = Pair::with(KEYS);
    let (up, down) = (pair.flow(UE, Transport::Udp), pair.flow(NET, Transport::Udp));
    let table = [(UE, up, 257), (NET, up.reversed(), 4_000_000_000), (NET, down, 5000), (UE, down.reversed(), 256)];
    for (from, flow, spi) in table {
        let protection = Protection { set: SetId(1), state: State::Temporary, spi, sequence: 1 };
        assert_eq!(pair.send(from, flow, b"hello", None), protection);
        assert_eq!(pair.seen[1 - from].pop(), Some(Event::Data { flow, bytes: b"hello".to_vec(), protection }));
        assert!(pair.ends.iter().all(|end| end.protects(flow)));
    }
    let crossed = Flow { dst: down.src, ..up };
    assert_eq!(pair.ends[UE].send(pair.now, crossed, b"", None), Err(SendError::Unprotected(crossed)));
    assert_eq!(pair.ends[UE].send(pair.now, up, &[0; 65_500], None), Err(SendError::TooLarge(65_500)));
    let [net, ue] = pair.ends.each_ref().map(|end| end.snapshot().remove(0));
    assert_eq!(net.inbound, [ue.outbound[1], ue.outbound[0]]);
    assert_eq!((net.inbound[0].packets, net.inbound[0].bytes), (1, 52));
}

#[test]
fn tcp_carries_large_messages_both_ways_in_small_packets_despite_loss() {
    for (net, ue, loss) in [("2001:db8::1", "2001:db8::2", 0), ("127.0.0.1", "127.0.0.1", 7)] {
        let mut pair = Pair { loss, ..Pair::between(net, ue, KEYS) };
        let (flow, message) = (pair.flow(UE, Transport::Tcp), (0..70_000).map(|n| n as u8).collect::<Vec<_>>());
        pair.send(UE, flow, &message, None);
        pair.wait(200);
        assert!(pair.data(NET) == message);
        pair.send(NET, flow.reversed(), &message[..5000], None);
        pair.wait(200);
        assert!(pair.data(UE) == message[..5000]);
        assert!(pair.wire.iter().all(|packet| matches!(packet, Packet::Esp { bytes, .. } if bytes.len() <= 1240)));
        assert!(pair.seen.iter().all(Vec::is_empty), "{:?}", pair.seen);
        assert!(pair.ends.iter().all(|end| end.wake_at().is_none()));
    }
}

#[test]
fn a_closed_connection_is_reported_and_can_be_opened_again() {
    let mut pair = Pair::with(KEYS);
    let flow = pair.flow(UE, Transport::Tcp);
    for _ in 0..2 {
        pair.ends[UE].send(pair.now, flow, b"last words", None).unwrap();
        pair.ends[UE].close(pair.now, flow);
        pair.settle();
        assert_eq!(pair.data(NET), b"last words");
        assert_eq!(std::mem::take(&mut pair.seen), [vec![Event::Closed { flow }], vec![]]);
        assert!(pair.ends.iter().all(|end| end.connections.is_empty()));
    }
}

#[test]
fn a_silent_peer_ends_the_attempt_after_32_seconds() {
    let mut pair = Pair { loss: 1, ..Pair::with(KEYS) };
    let flow = pair.flow(NET, Transport::Tcp);
    pair.send(NET, flow, b"NOTIFY", None);
    pair.wait(31);
    assert_eq!(pair.seen[NET], []);
    pair.wait(1);
    assert_eq!(pair.seen[NET], [Event::Closed { flow: flow.reversed() }]);
    assert_eq!(pair.ends[NET].wake_at(), None);
}

#[test]
fn a_restarted_phone_gets_a_new_connection_on_the_same_ports_and_spis() {
    let mut pair = Pair::with(KEYS);
    let flow = pair.flow(UE, Transport::Tcp);
    pair.send(UE, flow, b"one ", None);
    pair.ends[NET].establish(&[SetId(1)]);
    pair.ends[UE] = Ipsec::new(Rng::new(2, 0));
    for end in [NET, UE] {
        pair.install(end, Keys { ik: [3; 16], ..KEYS });
    }
    assert_eq!(pair.ends[NET].sets.len(), 2);
    pair.send(UE, flow, b"two", None);
    assert_eq!(pair.data(NET), b"one two");
    assert_eq!(pair.seen, [vec![Event::Closed { flow }], vec![]]);
}

#[test]
fn re_authentication_keeps_two_sets_until_the_old_one_is_deleted() {
    let mut pair = Pair::with(KEYS);
    let old = pair.flow(UE, Transport::Udp);
    pair.ends[NET].establish(&[SetId(1)]);
    for side in &mut pair.sides {
        *side = Side { port_c: side.port_c + 2, spi_c: side.spi_c + 2, spi_s: side.spi_s + 2, ..*side };
    }
    let [id, _] = [NET, UE].map(|end| pair.install(end, Keys { ik: [3; 16], ..KEYS }));
    pair.ends[NET].establish(&[id]);
    for (flow, state) in [(old, State::Old), (pair.flow(UE, Transport::Udp), State::Established)] {
        pair.ends[UE].sets[0].state = State::Established;
        pair.send(UE, flow, b"x", None);
        assert!(matches!(pair.seen[NET].pop(), Some(Event::Data { protection, .. }) if protection.state == state));
    }
    pair.ends[NET].delete(pair.now, SetId(1));
    assert!(!pair.ends[NET].protects(old));
    pair.send(UE, old, b"late", None);
    let rejection = pair.rejection(NET);
    assert_eq!(rejection.to_string(), "deleted SA: SPI 257 belongs to set 1, which is no longer in use");
    assert_eq!(rejection.content, Some((old, b"late".to_vec())));
}

#[test]
fn deletion_lets_the_last_answer_out_and_closes_quietly() {
    let mut pair = Pair::with(KEYS);
    let flow = pair.flow(UE, Transport::Tcp);
    pair.send(UE, flow, b"REGISTER", None);
    pair.ends[NET].send(pair.now, flow.reversed(), b"200 OK", None).unwrap();
    pair.ends[NET].delete(pair.now, SetId(1));
    pair.settle();
    assert_eq!((pair.data(NET), pair.data(UE)), (b"REGISTER".to_vec(), b"200 OK".to_vec()));
    assert_eq!(pair.seen, [vec![], vec![Event::Closed { flow: flow.reversed() }]]);
    assert!(pair.ends.iter().all(|end| end.wake_at().is_none()));
}

#[test]
fn a_faulty_message_is_refused_never_repaired_and_blocks_nothing() {
    let faults = [
        (Fault::WrongSpi, RejectionKind::UnknownSpi),
        (Fault::BadIcv, RejectionKind::BadIcv),
        (Fault::Replay, RejectionKind::Replay),
    ];
    for (fault, cause) in faults {
        for transport in [Transport::Udp, Transport::Tcp] {
            let mut pair = Pair::with(KEYS);
            let flow = pair.flow(NET, transport);
            for _ in 0..2 {
                pair.send(NET, flow, b"broken", Some(fault));
                pair.wait(60);
                let rejection = pair.rejection(UE);
                assert_eq!((rejection.kind, rejection.content), (cause, Some((flow, b"broken".to_vec()))));
            }
            pair.send(NET, flow, b"whole", None);
            assert_eq!(pair.data(UE).trim_ascii(), b"whole");
            assert!(pair.seen.iter().all(Vec::is_empty), "{:?}", pair.seen);
        }
    }
}

#[test]
fn the_answer_of_a_peer_that_takes_a_faulty_segment_gets_through() {
    let mut pair = Pair::with(KEYS);
    let flow = pair.flow(NET, Transport::Tcp);
    pair.send(NET, flow, b"one ", None);
    pair.ends[NET].send(pair.now, flow, b"two ", Some(Fault::Replay)).unwrap();
    pair.ends[UE].sets[0].windows = Default::default();
    pair.settle();
    pair.send(UE, flow.reversed(), b"answer", None);
    pair.send(NET, flow, b"three", None);
    assert_eq!((pair.data(UE), pair.data(NET)), (b"one two three".to_vec(), b"answer".to_vec()));
}

#[test]
fn a_rejection_says_what_the_phone_got_wrong() {
    let keyed = |keys| Pair::refusal(keys, |_| {});
    let icv = "bad ICV: SPI 257 was agreed with hmac-sha-1-96; ";
    let md5 = Keys { integrity: Integrity::HmacMd5, ..KEYS };
    assert_eq!(keyed(md5), format!("{icv}it fits hmac-md5-96 with the agreed key"));
    assert_eq!(keyed(Keys { ik: KEYS.ck, ..KEYS }), format!("{icv}it fits hmac-sha-1-96 with CK in place of IK"));
    assert_eq!(keyed(Keys { ik: [9; 16], ..KEYS }), format!("{icv}no other key or algorithm that we know fits"));
    let null = keyed(Keys { encryption: Encryption::Null, ..KEYS });
    assert!(null.ends_with("it reads as ealg=null, and ealg=aes-cbc was agreed"), "{null}");

    let spi = |spi| Pair::refusal(KEYS, |sides| sides[NET].spi_s = spi);
    assert_eq!(spi(9), "unknown SPI: SPI 9 is none of 257, 256");
    assert!(spi(5000).ends_with("the receiver chooses the SPI"));
    assert!(spi(257u32.swap_bytes()).ends_with("its bytes are in reverse order"));
    assert_eq!(
        spi(256),
        "wrong port: SPI 256 is for port 1357 to 10002, but it held UDP from 2468 to 10001, which belongs on SPI 257"
    );
    assert_eq!(
        Pair::refusal(KEYS, |sides| sides[UE].address = "2001:db8::3".parse().unwrap()),
        "unknown SPI: SPI 257 was agreed with 2001:db8::2, and this came from 2001:db8::3"
    );
}

#[test]
fn a_phone_that_keeps_its_old_keys_is_told_so() {
    let mut pair = Pair::with(KEYS);
    pair.sides[NET].spi_s = 259;
    pair.install(NET, Keys { ik: [3; 16], ..KEYS });
    pair.install(UE, KEYS);
    pair.send(UE, pair.flow(UE, Transport::Udp), b"x", None);
    assert!(pair.rejection(NET).detail.ends_with("it fits hmac-sha-1-96 with the key of set 1 (deleted)"));
    assert_eq!(pair.ends[NET].snapshot()[1].inbound[0].bad, 1);
}

#[test]
fn endless_challenges_never_push_out_the_established_set() {
    let mut pair = Pair::with(KEYS);
    pair.ends[NET].establish(&[SetId(1)]);
    for host in 0..100 {
        pair.sides[UE].address = IpAddr::from([0x2001, 0xdb8, 1, 0, 0, 0, 0, host]);
        pair.install(NET, KEYS);
    }
    let sets = pair.ends[NET].snapshot();
    assert_eq!((sets.len(), sets[0].state), (MAX_SETS, State::Established));
}

#[test]
#[ignore = "needs ../shared"]
fn our_checksums_are_scapy_s() {
    let file = std::fs::read(crate::base::shared("ipsec/vectors.json")).unwrap();
    for vector in serde_json::from_slice::<Vec<serde_json::Value>>(&file).unwrap() {
        let [src, dst] = ["source", "destination"].map(|key| vector[key].as_str().unwrap().parse().unwrap());
        let next_header = vector["next_header"].as_u64().unwrap() as u8;
        let theirs = hex::decode(vector["inner"].as_str().unwrap()).unwrap();
        let mut opened = esp::Opened { next_header, payload: theirs.clone() };
        inner::fill_checksum(src, dst, next_header, &mut opened.payload);
        assert_eq!(opened.payload, theirs);
        assert!(inner::read(src, dst, &opened).is_ok());
        opened.payload[30] ^= 1;
        assert!(inner::read(src, dst, &opened).is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_authentic_segments_end_in_a_quiet_connection(
        segments in prop::collection::vec((any::<u8>(), prop::collection::vec(any::<u8>(), 0..40)), 1..8),
    ) {
        let mut pair = Pair::with(KEYS);
        let flow = pair.flow(UE, Transport::Tcp);
        let (src, dst) = (flow.src.ip(), flow.dst.ip());
        pair.send(UE, flow, b"hello", None);
        for (sequence, (flags, tail)) in (10..).zip(segments) {
            let mut segment = [&[9, 164, 39, 17, 0, 0, 0, flags, 0, 0, 0, 0, 0x50, flags, 1, 0, 0, 0, 0, 0], &tail[..]].concat();
            inner::fill_checksum(src, dst, esp::TCP, &mut segment);
            let packet = KEYS.seal(Header { spi: 257, sequence }, [0; 16], esp::TCP, &segment);
            pair.ends[NET].receive(pair.now, src, dst, &packet);
            pair.ends[NET].receive(pair.now, src, dst, &tail);
            pair.settle();
        }
        pair.wait(100);
        prop_assert_eq!(pair.ends[NET].wake_at(), None);
    }
}

#[test]
fn a_connection_is_forgotten_with_its_sas() {
    let mut pair = Pair::with(KEYS);
    for _ in 0..4 * MAX_SETS {
        pair.sides[NET].port_c += 2;
        pair.install(NET, KEYS);
        let flow = pair.flow(NET, Transport::Tcp);
        pair.ends[NET].send(pair.now, flow, b"never acknowledged", None).unwrap();
    }
    assert_eq!(pair.ends[NET].connections.len(), MAX_SETS);
}
