//! Two endpoints back to back, on links that lose, reorder and repeat.

use std::sync::LazyLock;

use super::draft::CompressError;
use super::*;
use crate::base::rng::Rng;
use crate::sigcomp::Reason;
use crate::sigcomp::wire::{Code, Header};

const PEER: &str = "peer";
const UE: usize = 0;
const NET: usize = 1;
const ROOMY: Params = Params { dms: 8192, sms: 8192, cpb: 64, version: 2 };

/// A registration and a call, with each message's sender.
static FLOW: LazyLock<Vec<(usize, Vec<u8>)>> = LazyLock::new(|| {
    let folder = std::fs::read_dir(crate::base::in_repository("examples/flow")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let sender = |path: &std::path::Path| usize::from(!path.to_str().unwrap().ends_with("-ue.sip"));
    paths.iter().map(|path| (sender(path), std::fs::read(path).unwrap())).collect()
});

fn text(index: usize) -> &'static [u8] {
    &FLOW[index % FLOW.len()].1
}

fn uses_state(message: &[u8]) -> bool {
    matches!(Header::parse(message).unwrap().code, Code::State(_))
}

struct Pair {
    ends: [Endpoint; 2],
    carrier: Carrier,
}

impl Pair {
    fn new(params: Params) -> Self {
        Self::with(Config::new("ours", "theirs", params))
    }

    fn with(config: Config) -> Self {
        Self { ends: [Endpoint::new(config.clone()), Endpoint::new(config)], carrier: Carrier::Datagram }
    }

    /// After a registration, when both use state.
    fn registered(mut self) -> Self {
        self.play(0..4);
        self
    }

    fn acknowledged(&self, side: usize) -> Vec<StateId> {
        self.ends[side].link(PEER).acknowledged().map(|item| item.id()).collect()
    }

    /// Compresses the flow's message, which also is its tag.
    fn send(&mut self, from: usize, index: usize) -> Vec<u8> {
        let draft = self.ends[from].prepare(PEER, text(index), self.carrier, Options::default()).unwrap();
        self.ends[from].commit(PEER, &draft.bytes, self.carrier, index);
        draft.bytes
    }

    fn deliver(&mut self, from: usize, message: &[u8]) -> Received {
        let received = self.ends[1 - from].receive(message, self.carrier);
        if let Received::Message(run) = &received {
            self.ends[1 - from].grant(run, PEER);
        }
        received
    }

    /// Sends a message that must get through.
    fn pass(&mut self, from: usize, index: usize) -> Vec<u8> {
        let message = self.send(from, index);
        match self.deliver(from, &message) {
            Received::Message(run) => assert_eq!(run.output(), Some(text(index))),
            other => panic!("message {index}: {other:?}"),
        }
        message
    }

    fn play(&mut self, indices: std::ops::Range<usize>) -> Vec<Vec<u8>> {
        indices.map(|index| self.pass(FLOW[index % FLOW.len()].0, index)).collect()
    }

    /// Sends a message that must fail, and hands its NACK back if there is one.
    fn fail(&mut self, from: usize, index: usize) -> Option<Reason> {
        let message = self.send(from, index);
        let Received::Failed { answer, .. } = self.deliver(from, &message) else { panic!("{index} decompressed") };
        let Received::Nack { nack, refuses, .. } = self.deliver(1 - from, &answer?.emit()) else { panic!("no NACK") };
        assert_eq!(refuses, Some(index));
        nack.reason()
    }
}

#[test]
fn state_is_used_once_it_is_acknowledged_and_no_sooner() {
    let mut pair = Pair::new(Params::default());
    assert!(!uses_state(&pair.pass(UE, 0)) && !uses_state(&pair.pass(UE, 2)));
    assert!(pair.acknowledged(UE).is_empty());
    pair.pass(NET, 1);
    assert_eq!(pair.acknowledged(UE).len(), 1);
    assert!(uses_state(&pair.pass(UE, 4)));
}

#[test]
fn the_mirror_holds_what_the_peer_holds() {
    for params in [Params::default(), ROOMY] {
        let mut pair = Pair::with(Config { assumed: params, ..Config::new("ours", "theirs", params) });
        for index in 0..2 * FLOW.len() {
            pair.play(index..index + 1);
            let held = |decompressor: &Decompressor| decompressor.states().compartment(PEER).cloned();
            for side in [UE, NET] {
                assert_eq!(held(pair.ends[side].mirror(PEER)), held(&pair.ends[1 - side].decompressor));
            }
        }
    }
}

#[test]
fn parameters_are_assumed_until_they_are_announced() {
    let mut pair = Pair::new(ROOMY);
    pair.pass(UE, 0);
    assert_eq!([UE, NET].map(|side| pair.ends[side].mirror(PEER).params()), [Params::default(), ROOMY]);
}

#[test]
fn a_message_that_is_not_granted_is_not_acknowledged() {
    let mut pair = Pair::new(ROOMY);
    let first = pair.send(UE, 0);
    let Received::Message(run) = pair.ends[NET].receive(&first, Carrier::Datagram) else { panic!() };
    pair.ends[NET].learn(&run, PEER);
    assert_eq!(pair.ends[NET].mirror(PEER).params(), ROOMY);
    assert_eq!(Header::parse(&pair.pass(NET, 1)).unwrap().feedback, None);
    assert!(!uses_state(&pair.pass(UE, 2)));
}

#[test]
fn a_peer_that_restarts_is_recovered_by_one_nack() {
    for (params, carrier) in
        [(Params::default(), Carrier::Datagram), (ROOMY, Carrier::Datagram), (ROOMY, Carrier::Stream)]
    {
        let mut pair = Pair { carrier, ..Pair::new(params) }.registered();
        pair.ends[UE].restart();
        assert_eq!(pair.fail(NET, 9), Some(Reason::StateNotFound));
        assert!(!uses_state(&pair.pass(NET, 9)));
        pair.pass(UE, 10);
        assert!(pair.play(0..4)[1..].iter().all(|message| uses_state(message)));
    }
}

#[test]
fn a_peer_that_speaks_first_after_its_restart_needs_no_nack() {
    let mut pair = Pair::new(Params { version: 1, ..ROOMY }).registered();
    pair.ends[UE].restart();
    let used: Vec<_> = pair.play(0..4).iter().map(|message| uses_state(message)).collect();
    assert_eq!(used, [false, false, true, true]);
}

#[test]
fn a_version_1_peer_is_recovered_by_retransmission() {
    let mut pair = Pair::new(Params { version: 1, ..ROOMY }).registered();
    pair.ends[UE].restart();
    assert_eq!([pair.fail(NET, 9), pair.fail(NET, 9)], [None, None]);
    assert!(!uses_state(&pair.pass(NET, 9)));
}

#[test]
fn a_peer_with_no_state_memory_is_asked_for_none_once_it_has_said_so() {
    let mut pair = Pair::new(Params { sms: 0, ..Params::default() });
    let messages = pair.play(0..FLOW.len());
    assert!(!messages.iter().any(|message| uses_state(message)));
    for message in &messages[1..] {
        assert_eq!(pair.ends[UE].decompressor.decompress(message, pair.carrier).result.unwrap().requests, []);
    }
}

#[test]
fn a_peer_without_the_dictionary_gets_deflate() {
    let mut pair = Pair::new(Params::default());
    *pair.ends[NET].decompressor_mut() = Decompressor::without_dictionaries("bare", Params::default());
    assert_eq!(pair.fail(UE, 0), Some(Reason::StateNotFound));
    let message = pair.pass(UE, 0);
    assert_eq!(Program::of(&pair.ends[UE].predict(PEER, &message, pair.carrier).replay), Some(Program::Deflate));
    assert!(uses_state(&pair.play(1..3)[1]));
}

#[test]
fn a_peer_with_less_memory_than_was_assumed_gets_the_best_program_once_it_has_said_so() {
    let mut pair = Pair::new(Params { dms: 2048, ..Params::default() });
    assert_eq!(pair.fail(UE, 4), Some(Reason::Segfault));
    pair.pass(NET, 5);
    let message = pair.pass(UE, 4);
    assert_eq!(Program::of(&pair.ends[UE].predict(PEER, &message, pair.carrier).replay), Some(Program::Lz));
}

#[test]
fn a_peer_that_acknowledges_state_and_keeps_losing_it_is_sent_none() {
    let mut pair = Pair::new(ROOMY).registered();
    let mut failures = 0;
    for _ in 0..8 {
        pair.ends[UE].decompressor_mut().close(PEER);
        if uses_state(&pair.ends[NET].prepare(PEER, text(9), pair.carrier, Options::default()).unwrap().bytes) {
            failures += pair.fail(NET, 9).iter().count();
        }
        pair.play(9..11);
    }
    assert_eq!(failures, 3);
}

#[test]
fn a_nack_for_a_message_that_was_meant_to_fail_changes_nothing() {
    let mut pair = Pair::new(ROOMY).registered();
    let (before, broken) = (pair.acknowledged(NET), b"\xf9abcdef");
    pair.ends[NET].commit(PEER, broken, pair.carrier, 77);
    let Received::Failed { answer: Some(nack), .. } = pair.deliver(NET, broken) else { panic!() };
    assert!(matches!(pair.deliver(UE, &nack.emit()), Received::Nack { refuses: Some(77), .. }));
    let unknown = Nack { hash: [7; 20], ..nack };
    assert!(matches!(pair.deliver(UE, &unknown.emit()), Received::Nack { refuses: None, .. }));
    assert_eq!(pair.acknowledged(NET), before);
    assert!(uses_state(&pair.pass(NET, 9)));
}

#[test]
fn a_stream_needs_no_acknowledgement_but_a_datagram_after_it_does() {
    let mut pair = Pair { carrier: Carrier::Stream, ..Pair::new(Params::default()) };
    assert_eq!([0, 2, 4].map(|index| uses_state(&pair.pass(UE, index))), [false, true, true]);
    pair.carrier = Carrier::Datagram;
    assert!(!uses_state(&pair.pass(UE, 8)));
}

#[test]
fn a_message_can_be_made_to_need_a_compartment_that_should_be_closed() {
    let options = Options { state: StateUse::Required, ..Options::default() };
    let probe = |pair: &Pair| pair.ends[NET].prepare(PEER, text(9), pair.carrier, options).map(|draft| draft.bytes);
    assert_eq!(probe(&Pair::new(ROOMY)), Err(CompressError::NoState));

    let mut pair = Pair::new(Params::default()).registered();
    let message = probe(&pair).unwrap();
    assert!(matches!(pair.ends[UE].receive(&message, pair.carrier), Received::Message(_)));
    pair.ends[UE].close(PEER);
    assert!(matches!(pair.ends[UE].receive(&message, pair.carrier), Received::Failed { .. }));
}

#[test]
fn a_renamed_compartment_keeps_its_state_both_ways() {
    let mut pair = Pair::new(ROOMY).registered();
    pair.ends[NET].rename(PEER, "urn:uuid:1");
    assert!(pair.ends[NET].decompressor.states().compartment(PEER).is_none());
    pair.ends[NET].rename("urn:uuid:1", PEER);
    assert!(pair.play(4..6).iter().all(|message| uses_state(message)));
}

#[test]
fn strangers_cannot_push_a_known_peer_out() {
    let mut pair = Pair::new(ROOMY).registered();
    let unknown = Pair::new(ROOMY).send(UE, 5);
    let Received::Message(run) = pair.ends[NET].receive(&unknown, pair.carrier) else { panic!() };
    (0..2 * MAX_COMPARTMENTS).for_each(|number| pair.ends[NET].learn(&run, &number.to_string()));
    assert_eq!(pair.ends[NET].links.len(), MAX_COMPARTMENTS);
    assert!(pair.play(4..6).iter().all(|message| uses_state(message)));
}

#[test]
fn messages_are_shared_only_with_a_peer_that_offers_its_own() {
    let total = |ue, net| {
        let end = |sharing| Endpoint::new(Config { sharing, ..Config::new("ours", "theirs", ROOMY) });
        Pair { ends: [end(ue), end(net)], carrier: Carrier::Datagram }.play(0..FLOW.len()).concat().len()
    };
    let plain = total(Sharing::Off, Sharing::Off);
    assert_eq!(total(Sharing::Accept, Sharing::Accept), plain);
    assert!(total(Sharing::Offer, Sharing::Off) > plain);
    assert!(total(Sharing::Offer, Sharing::Accept) < plain);
}

/// The chances, in a hundred, of what a link does to each datagram.
#[derive(Clone, Copy, Debug)]
struct Weather {
    loss: u64,
    reordering: u64,
    duplication: u64,
}

/// The flow on a bad link. NACKs cross it too, and a message that fails is sent again when its NACK
/// comes, or else when the link falls quiet. Gives how often each message failed.
fn endure(mut pair: Pair, weather: Weather, seed: u64) -> Vec<u32> {
    let (count, mut rng) = (3 * FLOW.len(), Rng::new(seed, 0));
    let (mut failures, mut decompressed) = (vec![0; count], vec![false; count]);
    let (mut due, mut in_flight) = (VecDeque::from_iter(0..count), BTreeMap::new());
    for now in 0..40 * count as u64 {
        if let Some(index) = due.pop_front() {
            let from = FLOW[index % FLOW.len()].0;
            let message = pair.send(from, index);
            for _ in 0..1 + u8::from(rng.below(100) < weather.duplication) {
                let delay = if rng.below(100) < weather.reordering { 1 + rng.below(6) } else { 0 };
                if rng.below(100) >= weather.loss {
                    in_flight.insert((now + delay, rng.u64()), (from, index, message.clone()));
                }
            }
        }
        while let Some(entry) = in_flight.first_entry().filter(|entry| entry.key().0 <= now) {
            let (from, index, message) = entry.remove();
            match pair.deliver(from, &message) {
                Received::Message(run) => {
                    assert_eq!(run.output(), Some(text(index)), "seed {seed}");
                    decompressed[index] = true;
                }
                Received::Failed { answer, .. } => {
                    let nack = answer.unwrap();
                    assert_eq!(nack.reason(), Some(Reason::StateNotFound), "seed {seed}");
                    failures[index] += 1;
                    if rng.below(100) >= weather.loss {
                        in_flight.insert((now + rng.below(3), rng.u64()), (1 - from, index, nack.emit()));
                    }
                }
                Received::Nack { refuses, .. } => {
                    assert_eq!(refuses.map(text), Some(text(index)), "seed {seed}");
                    if !decompressed[index] && !due.contains(&index) {
                        due.push_front(index);
                    }
                }
            }
        }
        if due.is_empty() && in_flight.is_empty() {
            due.extend((0..count).filter(|&index| failures[index] > 0 && !decompressed[index]));
            if due.is_empty() {
                return failures;
            }
        }
    }
    panic!("seed {seed} never recovers: {failures:?}");
}

fn pairs() -> impl Iterator<Item = Pair> {
    let sharing = |params| Pair::with(Config { sharing: Sharing::Offer, ..Config::new("ours", "theirs", params) });
    let middling = Params { sms: 4096, ..Params::default() };
    [Pair::new(Params::default()), Pair::new(middling), Pair::new(ROOMY), sharing(Params::default()), sharing(ROOMY)]
        .into_iter()
}

#[test]
fn loss_alone_makes_no_message_fail() {
    for (seed, pair) in (0..).zip((0..3).flat_map(|_| pairs())) {
        let failures = endure(pair, Weather { loss: 20, reordering: 0, duplication: 0 }, seed);
        assert_eq!(failures.iter().sum::<u32>(), 0, "seed {seed}");
    }
}

#[test]
fn under_loss_reordering_and_duplication_each_message_decompresses_or_is_recovered() {
    let weather = Weather { loss: 20, reordering: 20, duplication: 20 };
    let runs = (0..).zip((0..4).flat_map(|_| pairs()));
    let failures: Vec<u32> = runs.flat_map(|(seed, pair)| endure(pair, weather, seed)).collect();
    let failed = failures.iter().filter(|&&count| count > 0).count();
    assert!((1..failures.len() / 8).contains(&failed), "{failed} of {} needed a NACK", failures.len());
}

#[test]
fn state_that_went_on_a_stream_is_not_counted_on_once_that_has_closed() {
    let mut pair = Pair { carrier: Carrier::Stream, ..Pair::new(ROOMY) };
    pair.send(NET, 1);
    assert!(uses_state(&pair.send(NET, 3)));
    pair.ends[NET].close_stream(PEER);
    assert!(!uses_state(&pair.send(NET, 5)));
}

#[test]
fn binary_data_grows_by_no_more_than_a_header() {
    let mut rng = Rng::new(1, 0);
    let noise: Vec<u8> = (0..250).flat_map(|_| rng.bytes::<16>()).collect();
    let draft = Pair::new(ROOMY).ends[NET].prepare(PEER, &noise, Carrier::Datagram, Options::default()).unwrap();
    assert_eq!(draft.bytes.len(), noise.len() + 13);
}
