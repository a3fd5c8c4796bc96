//! The debugger against plain runs, on programs that are made up, and on real messages with damage.

use std::collections::BTreeSet;
use std::sync::Arc;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::Direction::{Backward, Forward};
use super::*;
use crate::sigcomp::endpoint::{self, Endpoint, Options};
use crate::sigcomp::udvm::{Kind, Source, Udvm};
use crate::sigcomp::{Carrier, Decompressor, Params, Reason};

const SIP: &[u8] = b"OPTIONS sip:zyx@example.com SIP/2.0\r\nVia: SIP/2.0/UDP zyxwvu.example.com\r\nTo: zyxwvu\r\n\r\n";

fn replay_of(message: &[u8]) -> Replay {
    Decompressor::new("ue", Params { dms: 2048, ..Params::default() }).decompress(message, Carrier::Datagram).replay
}

fn debug(source: &str, input: &[u8]) -> (Debugger, Symbols) {
    let program = asm::assemble_for_upload(source).unwrap_or_else(|error| panic!("{error}"));
    (Debugger::new(replay_of(&program.message(input).unwrap())), Symbols::new(&program.labels))
}

fn compressed() -> Vec<u8> {
    let sender = Endpoint::new(endpoint::Config::new("net", "ue", Params::default()));
    sender.prepare("ue", SIP, Carrier::Datagram, Options::default()).unwrap().bytes
}

/// Instructions whose operands are mostly valid and whose jumps land on instructions, so that they run for long.
fn program() -> impl Strategy<Value = Vec<u8>> {
    let opcodes: Vec<Opcode> = Opcode::ALL.into_iter().filter(|it| *it != Opcode::DecompressionFailure).collect();
    let instruction = (prop::sample::select(opcodes), any::<[u8; 12]>());
    (prop::collection::vec(instruction, 1..12), prop::collection::vec(any::<u8>(), 0..24)).prop_map(|(all, input)| {
        let mut source = "MULTILOAD (64, 4, 32, 60, 0, 80)\n".to_owned();
        for (line, (opcode, dice)) in all.iter().enumerate() {
            let slots = opcode.slots().take(opcode.fixed().len() + 2 * opcode.repeated().len()).zip(dice);
            let operands = slots.map(|(slot, &die)| match slot.kind {
                Kind::Literal => "2".to_owned(),
                Kind::Address => format!("line{}", usize::from(die) % all.len()),
                Kind::Reference => format!("${}", 32 + die % 12),
                Kind::Multitype if die > 224 => format!("${}", 32 + die % 12),
                Kind::Multitype if Symbols::is_address(slot) => (32 + die % 12).to_string(),
                Kind::Multitype => (die % 9).to_string(),
            });
            let operands = operands.collect::<Vec<_>>().join(", ");
            source += &format!(
                ":line{line} {opcode} {}\n",
                if operands.is_empty() { operands } else { format!("({operands})") }
            );
        }
        let end = if input.len() % 2 == 0 { "END-MESSAGE (0, 0, 0, 0, 0, 0, 0)" } else { "JUMP (line0)" };
        asm::assemble_for_upload(&(source + end)).unwrap().message(&input).unwrap()
    })
}

fn damaged() -> impl Strategy<Value = Vec<u8>> {
    let valid = compressed();
    prop::collection::vec((0..valid.len(), any::<u8>()), 0..3).prop_map(move |changes| {
        let mut message = valid.clone();
        changes.into_iter().for_each(|(at, byte)| message[at] = byte);
        message
    })
}

fn message() -> impl Strategy<Value = Vec<u8>> {
    let noise = prop::collection::vec(any::<u8>(), 0..40);
    let uploaded = noise.clone().prop_map(|code| [&[0xf8, 0x01, 0x01], &code[..]].concat());
    prop_oneof![1 => noise, 1 => uploaded, 4 => program(), 2 => damaged()]
}

/// The machine after `steps` instructions, with no debugger involved.
fn plainly(replay: &Replay, steps: usize) -> Machine {
    let mut udvm = Udvm::new(Machine::new(Arc::clone(&replay.message), replay.params, replay.carrier));
    let _ = udvm.machine.load(&replay.states, &mut ());
    (0..steps).for_each(|_| udvm.step(&replay.states, &mut ()).unwrap());
    udvm.machine
}

fn visible(machine: &Machine) -> impl PartialEq + std::fmt::Debug + use<> {
    let Machine { memory, input, pc, cycles, budget, pending, done, ended, .. } = machine;
    (*pc, *cycles, *budget, *ended, input.clone(), pending.clone(), done.clone(), hex::encode(memory.bytes()))
}

/// The positions of the first stops, one way.
fn stops(debugger: &mut Debugger, goal: Goal, direction: Direction, most: usize) -> Vec<usize> {
    std::iter::from_fn(|| (debugger.run(goal, direction) != Stop::Edge).then(|| debugger.step())).take(most).collect()
}

proptest! {
    #![proptest_config(Config { cases: 160, rng_seed: RngSeed::Fixed(3320), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_bytes_end_in_a_result_or_a_named_failure_within_the_budget(message in message(), dms in 11..=17_u32, stream: bool) {
        let params = Params { dms: 1 << dms, ..Params::default() };
        let run = Decompressor::new("ue", params).decompress(&message, if stream { Carrier::Stream } else { Carrier::Datagram });
        prop_assert!(run.cycles <= run.budget && run.budget <= params.cycle_budget(message.len()));
        if let Some(failure) = run.failure() {
            prop_assert!(!failure.what.is_empty());
            prop_assert_eq!(failure.reason == Reason::InternalError, message.first().is_some_and(|&first| first < 0xf8));
        }
    }

    #[test]
    fn a_traced_run_equals_an_untraced_one(message in message()) {
        let replay = replay_of(&message);
        let (run, mut debugger) = (replay.run(), Debugger::new(replay.clone()));
        debugger.seek(usize::MAX);
        let whole = debugger.whole();
        prop_assert_eq!((whole.cycles, whole.failure.as_ref()), (run.cycles, run.failure()));
        prop_assert_eq!(whole.profile.values().map(|cost| cost.cycles).sum::<u64>(), run.cycles);
        prop_assert_eq!(&whole.output, &debugger.machine().done.output);
        if let Ok(done) = &run.result {
            prop_assert_eq!(done, &debugger.machine().done);
        }
        prop_assert_eq!(whole.sources.len(), whole.output.len());
        let uploaded = plainly(&replay, 0).memory;
        for (source, &byte) in whole.sources.iter().zip(&whole.output) {
            match source.origin {
                Origin::State { item, offset } => {
                    prop_assert_eq!(byte, replay.states[usize::from(item)].value()[usize::from(offset)]);
                }
                Origin::Bytecode(address) => prop_assert_eq!(byte, uploaded.bytes()[usize::from(address)]),
                Origin::Untouched => prop_assert_eq!(byte, 0),
                _ => {}
            }
        }
    }

    #[test]
    fn n_steps_forward_and_m_back_equal_n_less_m_forward(message in message(), n: prop::sample::Index, m in 0..6_usize) {
        let replay = replay_of(&message);
        let [mut there_and_back, mut direct] = [(); 2].map(|()| Debugger::new(replay.clone()));
        let n = n.index(direct.whole().steps + 1);
        let m = m.min(n);
        there_and_back.seek(n - m);
        (0..m).for_each(|_| _ = there_and_back.run(Goal::Step, Forward));
        prop_assert_eq!(there_and_back.step(), n);
        (0..m).for_each(|_| _ = there_and_back.run(Goal::Step, Backward));
        direct.seek(n - m);
        prop_assert_eq!(visible(there_and_back.machine()), visible(&plainly(&replay, n - m)));
        prop_assert!(there_and_back.cells() == direct.cells() && there_and_back.outlook() == direct.outlook());
    }
}

#[test]
fn the_made_up_messages_run_far_and_end_in_many_ways() {
    let (mut runner, messages) = (TestRunner::deterministic(), message());
    let runs: Vec<_> = (0..160).map(|_| replay_of(&messages.new_tree(&mut runner).unwrap().current()).run()).collect();
    let endings: BTreeSet<_> = runs.iter().map(|run| run.failure().map(|failure| failure.reason)).collect();
    let long = runs.iter().filter(|run| run.cycles > 2 * FIRST_INTERVAL).count();
    let with_output = runs.iter().filter(|run| run.output().is_some_and(|output| !output.is_empty())).count();
    assert!(endings.len() >= 10 && long >= 10 && with_output >= 10, "{endings:?}, {long}, {with_output}");
}

/// Counts to 60,000 in word 32, and outputs every 4,096th value. The padding earns the cycles.
const LONG: &str = "
    :again ADD ($32, 1)
    LOAD (34, $32) AND ($34, 4095)
    COMPARE ($34, 0, next, show, next)
    :show OUTPUT (32, 2) LOAD (36, $32)
    :next COMPARE ($32, 60000, again, end, end)
    :end END-MESSAGE (0, 0, 0, 0, 0, 0, 0)
    pad (2400) byte (1)";

#[test]
fn a_long_run_keeps_few_checkpoints_and_stops_at_the_same_places_both_ways() {
    let message = asm::assemble_for_upload(LONG).unwrap().message(&[]).unwrap();
    let replay = Decompressor::new("ue", Params::default()).decompress(&message, Carrier::Datagram).replay;
    let mut debugger = Debugger::new(replay);
    assert_eq!((debugger.whole().steps, &debugger.whole().failure), (5 * 60_000 + 2 * 14 + 1, &None));
    assert!((MAX_CHECKPOINTS / 2..=MAX_CHECKPOINTS).contains(&debugger.checkpoints.len()));

    debugger.toggle(Breakpoint::Watch { start: 37, length: 1 });
    let mut expected: Vec<usize> = (1..=14).flat_map(|round| [0, 2].map(|more| 20_482 * round - 3 + more)).collect();
    assert_eq!(stops(&mut debugger, Goal::Output, Forward, 99), expected);
    expected.reverse();
    assert_eq!(stops(&mut debugger, Goal::Output, Backward, 99), expected);

    let edge = debugger.checkpoints[7].step;
    debugger.seek(edge + 2);
    assert_eq!(stops(&mut debugger, Goal::Over, Backward, 4), [edge + 1, edge, edge - 1, edge - 2]);
    assert_eq!(visible(debugger.machine()), visible(&plainly(&debugger.replay, edge - 2)));
}

#[test]
fn stepping_over_takes_a_call_as_one_unless_a_breakpoint_is_inside() {
    let source = "LOAD (70, 32) CALL (outer) END-MESSAGE (0, 0, 0, 0, 0, 0, 0)
        :outer CALL (inner) RETURN :inner NOT ($50) RETURN";
    let (mut debugger, symbols) = debug(source, b"");
    assert_eq!(stops(&mut debugger, Goal::Over, Forward, 9), [1, 6, 7]);
    assert_eq!(stops(&mut debugger, Goal::Over, Backward, 9), [6, 1, 0]);
    for text in ["inner", "not", "outer+3"] {
        debugger.breakpoints = vec![Breakpoint::parse(text, &symbols).unwrap()];
        debugger.seek(1);
        assert_eq!(
            (debugger.run(Goal::Over, Forward), debugger.step()),
            (Stop::Breakpoint(debugger.breakpoints[0]), 3)
        );
    }
    assert_eq!(Breakpoint::parse("iner", &symbols).unwrap_err(), "unknown label `iner`; did you mean `inner`?");
    assert_eq!(Breakpoint::parse_watch("stack_location", &symbols), Ok(Breakpoint::Watch { start: 70, length: 2 }));
}

#[test]
fn the_last_position_of_a_failure_is_before_its_instruction() {
    let (mut debugger, _) = debug("OUTPUT (0, 2) LOAD (32, 7) DIVIDE ($32, $34)", b"");
    assert_eq!((debugger.run(Goal::Breakpoint, Forward), debugger.step()), (Stop::Edge, 2));
    assert_eq!(debugger.failing().map(|failure| failure.reason), Some(Reason::DivByZero));
    assert_eq!((&debugger.outlook().values[..], debugger.whole().output.len()), (&[7, 0][..], 2));
}

#[test]
fn a_byte_is_followed_through_copies_and_sums_to_its_input_bits() {
    let source = ":start INPUT-BITS (3, 32, start) INPUT-BITS (5, 32, start) ADD ($32, 96) COPY (33, 1, 40)
        INPUT-BYTES (1, 41, start) COPY (40, 3, 42) OUTPUT (40, 5) END-MESSAGE (0, 0, 0, 0, 0, 0, 0)";
    let (mut debugger, _) = debug(source, &[0xe1, b'b']);
    assert_eq!(debugger.whole().output, b"ababa");
    let [a, b] = [(3, 5), (8, 8)].map(|(first, count)| Origin::Input { first, count, high: false });
    let sources: Vec<_> = debugger.whole().sources.iter().map(|it| (it.origin, it.repeated)).collect();
    assert_eq!(sources, [(a, false), (b, false), (a, true), (b, true), (a, true)]);

    debugger.seek(5);
    assert_eq!((debugger.source_of(43), debugger.cells()[41].writer()), (Some(Source::Memory(41)), Some(4)));
    let touches = [41, 40, 44].map(|address| debugger.outlook().touch(address));
    assert_eq!(
        touches.map(|it| (it.written, it.read, it.will_write)),
        [(true, true, false), (false, true, false), (false, false, true)]
    );
    assert!(debugger.seek_reader(4) && debugger.step() == 1 && debugger.outlook().bits == (3..8));
    assert!(!debugger.seek_reader(16) && debugger.step() == 1);
}

#[test]
fn our_own_messages_draw_on_the_dictionary_and_on_themselves() {
    let debugger = Debugger::new(replay_of(&compressed()));
    let whole = debugger.whole();
    assert_eq!(whole.output, SIP);
    assert!(matches!(whole.sources[0].origin, Origin::State { item: 0, .. }));
    assert!(matches!(whole.sources[12].origin, Origin::Input { .. }) && whole.sources[SIP.len() - 5].repeated);
}

#[test]
fn code_that_is_written_while_running_is_listed_only_once_it_is_there() {
    let (mut debugger, _) = debug("LOAD (300, 0x2300) JUMP (300)", b"");
    let at_300 = |debugger: &Debugger| debugger.code()[&300].opcode;
    assert_eq!(at_300(&debugger), Opcode::DecompressionFailure);
    debugger.seek(1);
    assert_eq!(at_300(&debugger), Opcode::EndMessage);
}
