//! Each instruction at the edges of its operands, and the mistakes that implementers make.

use std::sync::Arc;

use super::*;
use crate::base::rng::Rng;
use crate::sigcomp::{Carrier, Decompressor, Params, Reason, StateItem, asm};

const END: &str = ":end END-MESSAGE (0, 0, 0, 0, 0, 0, 0)";

/// `body` may name the words `a`, `b` and `c`, and the label `end`. `data` comes after END-MESSAGE.
fn message(body: &str, data: &str, input: &[u8]) -> Vec<u8> {
    let source = format!("at (32) :a pad (2) :b pad (2) :c pad (2) at (128) {body} {END} {data}");
    asm::assemble(&source).unwrap_or_else(|error| panic!("{body}: {error}")).message(input).unwrap()
}

fn run_with(params: Params, body: &str, data: &str, input: &[u8]) -> Run {
    Decompressor::new("test", params).decompress(&message(body, data, input), Carrier::Datagram)
}

fn output(body: &str, input: &[u8]) -> String {
    let run = run_with(Params::default(), body, "", input);
    hex::encode(run.output().unwrap_or_else(|| panic!("{body}: {:?}", run.failure())))
}

#[test]
fn arithmetic_wraps_at_16_bits() {
    for (first, instruction, result) in [
        (0xf0f0, "AND ($a, 0x3c3c)", "3030"),
        (0xf0f0, "OR ($a, 0x3c3c)", "fcfc"),
        (0xf0f0, "NOT ($a)", "0f0f"),
        (0x8001, "LSHIFT ($a, 1)", "0002"),
        (0xffff, "LSHIFT ($a, 16)", "0000"),
        (0xffff, "RSHIFT ($a, 15)", "0001"),
        (0xffff, "RSHIFT ($a, 32)", "0000"),
        (0xffff, "ADD ($a, 2)", "0001"),
        (0x0001, "SUBTRACT ($a, 2)", "ffff"),
        (0xffff, "MULTIPLY ($a, $a)", "0001"),
        (0xffff, "DIVIDE ($a, 2)", "7fff"),
        (0xffff, "REMAINDER ($a, 10)", "0005"),
    ] {
        assert_eq!(output(&format!("LOAD (a, {first}) {instruction} OUTPUT (a, 2)"), &[]), result, "{instruction}");
    }
}

#[test]
fn each_instruction_costs_what_figure_11_says() {
    for (body, cycles) in [
        ("ADD ($a, 1)", 1),
        ("SORT-ASCENDING (512, 3, 5)", 1 + 5 * (3 + 3)),
        ("SORT-DESCENDING (512, 2, 8)", 1 + 8 * (3 + 2)),
        ("SORT-ASCENDING (512, 9, 0)", 1),
        ("SHA-1 (0, 100, 512)", 101),
        ("MULTILOAD (512, 3, 1, 2, 3)", 4),
        ("COPY (0, 100, 512)", 101),
        ("COPY-LITERAL (512, 7, $a)", 8),
        ("LOAD (a, 600) COPY-OFFSET (1, 7, $a)", 9),
        ("MEMSET (512, 100, 0, 1)", 101),
        ("SWITCH (3, 0, end, end, end)", 4),
        ("CRC (0, 0, 100, end)", 101),
        ("INPUT-BYTES (100, 512, end)", 101),
        ("INPUT-BITS (16, a, end)", 1),
        ("INPUT-HUFFMAN (a, end, 2, 1, 0, 1, 0, 1, 0, 3, 0)", 3),
        ("STATE-ACCESS (id, 6, 0, 0, 512, 0)", 1 + 4836),
        ("STATE-CREATE (100, 0, 0, 6, 0)", 101),
        ("STATE-FREE (id, 6)", 1),
        ("OUTPUT (0, 100)", 101),
    ] {
        let run = run_with(Params::default(), body, ":id byte (0xfb, 0xe5, 0x07, 0xdf, 0xe5, 0xe6)", &[0]);
        assert_eq!((run.failure(), run.cycles), (None, cycles + 1), "{body}");
    }
}

#[test]
fn bytes_are_copied_one_at_a_time_round_the_buffer() {
    let ring = "MEMSET (512, 8, 0, 1) MULTILOAD (64, 2, 512, 516)";
    for (body, result) in [
        ("OUTPUT (514, 7)", "02030001020300"),
        ("OUTPUT (516, 3)", "040506"),
        ("COPY (512, 3, 513) OUTPUT (512, 4)", "00000000"),
        ("LOAD (a, 515) COPY-LITERAL (516, 2, $a) OUTPUT (512, 4) OUTPUT (a, 2)", "050102040201"),
        ("LOAD (a, 513) COPY-OFFSET (11, 1, $a) OUTPUT (512, 4)", "00020203"),
        ("LOAD (a, 518) COPY-OFFSET (7, 1, $a) OUTPUT (518, 1)", "03"),
        ("MEMSET (515, 3, 255, 2) OUTPUT (512, 4)", "010302ff"),
        // The bounds are read once, though this copy overwrites them.
        ("COPY (514, 6, 64) MULTILOAD (64, 2, 0, 0) OUTPUT (68, 2)", "0203"),
    ] {
        assert_eq!(output(&format!("{ring} {body}"), &[]), result, "{body}");
    }
}

#[test]
fn copying_in_runs_equals_the_rules_of_the_rfc_taken_byte_by_byte() {
    let mut rng = Rng::new(4, 0);
    for _ in 0..3000 {
        // Round address 0 of a full memory, where every kind of wrapping meets.
        let [left, right, to] = [0; 3].map(|_| (rng.below(24) as u16).wrapping_sub(12));
        let [offset, length] = [0; 2].map(|_| rng.below(40) as u16);
        let (ring, mut memory) = (Ring { left, right }, Memory::new(1 << 16));
        memory.write(65_500, &rng.bytes::<96>()).unwrap();

        let mut expected = memory.bytes().to_vec();
        let from = (0..offset).fold(to, |at, _| if at == left { right } else { at }.wrapping_sub(1));
        let next = |at: u16| if at.wrapping_add(1) == right { left } else { at.wrapping_add(1) };
        let (_, end) = (0..length).fold((from, to), |(from, to), _| {
            expected[usize::from(to)] = expected[usize::from(from)];
            (next(from), next(to))
        });
        assert_eq!((ring.back(to, offset), memory.copy(ring, from, to, length, &mut ())), (from, Ok(end)));
        assert!(memory.bytes() == expected, "{length} bytes from {from} to {to} in {ring:?}");
    }
}

#[test]
fn input_that_runs_out_is_not_consumed() {
    let rest = ":rest INPUT-BITS (4, b, end) OUTPUT (a, 4)";
    for (body, result) in [
        ("INPUT-BITS (3, a, end) INPUT-BITS (14, c, rest)", "00050002"),
        ("INPUT-BITS (3, a, end) INPUT-HUFFMAN (c, rest, 2, 8, 0, 0, 0, 8, 0, 65535, 0)", "00050002"),
        // A byte that is read in part is dropped all the same.
        ("INPUT-BITS (3, a, end) INPUT-BYTES (2, c, rest)", "00050003"),
        ("INPUT-BITS (3, a, end) LOAD (68, 1)", "00050008"),
        ("LOAD (68, 4) INPUT-BITS (4, a, end)", "0005000a"),
        ("LOAD (68, 2) INPUT-HUFFMAN (a, end, 2, 1, 0, 0, 9, 3, 0, 15, 256)", "010a0005"),
    ] {
        assert_eq!(output(&format!("{body} {rest}"), &[0xa5, 0x31]), result, "{body}");
    }
}

#[test]
fn the_stack_holds_values_and_return_addresses() {
    let body = "LOAD (70, 512) PUSH (7) CALL (double) POP (b) OUTPUT (a, 4) OUTPUT (512, 2) JUMP (end)
        :double LOAD (a, $512) ADD ($a, $a) RETURN";
    assert_eq!(output(body, &[]), "000400070000");
}

#[test]
fn multiload_reads_each_value_just_before_it_writes_it() {
    assert_eq!(output("MULTILOAD (a, 3, 5, $a, $b) OUTPUT (a, 6)", &[]), "000500050005");
}

#[test]
fn hashes_are_those_of_their_standards() {
    let sha1 = output("INPUT-BYTES (3, 512, end) SHA-1 (512, 3, 600) OUTPUT (600, 20)", b"abc");
    assert_eq!(sha1, "a9993e364706816aba3e25717850c26c9cd0d89d");
    // CRC-16/MCRF4XX, which is PPP's without the final complement.
    assert_eq!(execute::crc(b"123456789"), 0x6f91);
}

#[test]
fn sorting_is_unsigned_and_stable() {
    let mut rng = Rng::new(1, 0);
    for k in 1..24_u16 {
        let pairs: Vec<[u16; 2]> = (0..k).map(|index| [rng.below(5) as u16 * 0x3fff, index]).collect();
        let lists = |pairs: &[[u16; 2]]| -> Vec<u8> {
            (0..2).flat_map(|list| pairs.iter().flat_map(move |pair| pair[list].to_be_bytes())).collect()
        };
        for (name, sign) in [("ASCENDING", 1), ("DESCENDING", -1)] {
            let body = format!("INPUT-BYTES ({0}, 512, end) SORT-{name} (512, 2, {k}) OUTPUT (512, {0})", 4 * k);
            let mut sorted = pairs.clone();
            sorted.sort_by_key(|&[key, index]| (sign * i32::from(key), index));
            assert_eq!(output(&body, &lists(&pairs)), hex::encode(lists(&sorted)));
        }
    }
}

#[test]
fn memory_is_what_the_message_leaves_or_half_on_a_stream() {
    let message = message("OUTPUT (0, 10)", "", &[]);
    let useful = |dms, carrier| {
        let run = Decompressor::new("test", Params { dms, ..Params::default() }).decompress(&message, carrier);
        hex::encode(run.output().unwrap())
    };
    assert_eq!(useful(2048, Carrier::Datagram), format!("{:04x}0010000200000000", 2048 - message.len()));
    assert_eq!(useful(2048, Carrier::Stream), "04000010000200000000");
    assert_eq!(useful(131_072, Carrier::Datagram), "00000010000200000000");
}

#[test]
fn the_last_byte_of_memory_is_there_and_the_next_is_not() {
    for body in [
        "LOAD ($b, 1)",
        "ADD ($b, 1) MEMSET ($b, 1, 0, 0)",
        "COPY (0, 2, $b)",
        "COPY ($b, 2, 512)",
        "OUTPUT ($b, 2)",
        "INPUT-BYTES (2, $b, end)",
        "INPUT-BITS (1, $b, end)",
        "SORT-ASCENDING ($b, 1, 1)",
        "CRC (0, $b, 2, end)",
        "STATE-CREATE (2, $b, 0, 6, 0)",
    ] {
        for (from_end, reason) in [(2, None), (1, Some(Reason::Segfault))] {
            let run = run_with(Params::default(), &format!("LOAD (b, $0) SUBTRACT ($b, {from_end}) {body}"), "", b"ab");
            assert_eq!(run.failure().map(|failure| failure.reason), reason, "{body}");
        }
    }
    let full = Params { dms: 131_072, ..Params::default() };
    assert_eq!(run_with(full, "LOAD (65535, 0x1234) OUTPUT (65535, 2)", "", &[]).output(), Some(&[0x12, 0x34][..]));
}

#[test]
fn the_budget_is_exact_and_grows_as_input_is_read() {
    let spend = |read: u16, cycles: u64| {
        let body = format!("MULTILOAD (64, 2, a, b) INPUT-BITS ({read}, a, end) MEMSET (a, {}, 0, 0)", cycles - 6);
        run_with(Params::default(), &body, "", &[0; 9])
    };
    for read in [0, 16] {
        let header = spend(read, 20_000).replay.message.len() as u64 - 9;
        let budget = 16 * (1000 + 8 * header + u64::from(read));
        assert_eq!((spend(read, budget).cycles, spend(read, budget).failure()), (budget, None));
        assert_eq!(spend(read, budget + 1).failure().unwrap().reason, Reason::CyclesExhausted);
    }
}

#[test]
fn state_is_read_at_the_end_and_saved_only_with_a_compartment() {
    let mut decompressor = Decompressor::new("test", Params::default());
    let run = decompressor.decompress(&message("STATE-CREATE (2, a, 9, 6, 0) LOAD (a, 7)", "", &[]), Carrier::Datagram);
    let id = StateItem::new(32, 9, 6, vec![0, 7]).id();
    decompressor.grant(&run, None);
    assert!(decompressor.states().get(id).is_none());
    decompressor.grant(&run, Some("peer"));
    assert!(decompressor.states().get(id).is_some());
}

#[test]
fn each_look_up_of_state_is_judged_by_its_own_identifier() {
    let (guarded, open) = (StateItem::new(0, 0, 9, vec![1]), StateItem::new(0, 0, 6, vec![2]));
    let input = [&guarded.id().0[..9], &open.id().0[..9]].concat();
    let states = vec![guarded, open];
    let read = |accesses: &[(u16, u16)]| {
        let access = |(id, length): &(u16, u16)| format!("STATE-ACCESS ({id}, {length}, 0, 1, a, 0) OUTPUT (a, 1) ");
        let body = format!("INPUT-BYTES (18, 512, end) {}", accesses.iter().map(access).collect::<String>());
        let run = run(message(&body, "", &input).into(), Params::default(), Carrier::Datagram, &states, &mut ());
        run.result.map(|done| done.output).map_err(|failure| failure.reason)
    };
    assert_eq!(read(&[(512, 9), (512, 9), (521, 9), (521, 6), (512, 9)]), Ok(vec![1, 1, 2, 2, 1]));
    assert_eq!(read(&[(512, 9), (512, 6)]), Err(Reason::StateNotFound));
}

#[test]
fn an_instruction_that_is_overwritten_runs_as_it_then_stands() {
    let twice =
        |change| format!(":again LOAD (a, 1) OUTPUT (a, 2) {change} ADD ($c, 1) COMPARE ($c, 2, again, end, end)");
    for change in
        ["LOAD ((again + 1), 0x2005)", "MEMSET ((again + 2), 1, 5, 0)", "LOAD (b, 5) COPY (35, 1, (again + 2))"]
    {
        assert_eq!(output(&twice(change), &[]), "00010005", "{change}");
    }
}

/// Bytecode that is mostly valid, loops, and often writes on itself.
fn random_message(rng: &mut Rng) -> Vec<u8> {
    let count = 4 + rng.below(12);
    let mut body = String::from("MULTILOAD (a, 3, 130, 300, 3) MULTILOAD (64, 4, 280, 320, 0, 400)");
    for line in 0..count {
        let opcode = Opcode::ALL[1 + rng.below(34) as usize];
        let groups = if opcode.repeated().is_empty() { 0 } else { 1 + rng.below(3) as usize };
        let slots = opcode.slots().take(opcode.fixed().len() + groups * opcode.repeated().len());
        let operands = slots.map(|slot| match (slot.kind, rng.below(10)) {
            (Kind::Literal, _) => groups.to_string(),
            (Kind::Address, _) => format!("line{}", rng.below(count)),
            (Kind::Reference, 0) => format!("${}", 150 + rng.below(40)),
            (Kind::Reference, _) | (_, 0..=1) => format!("${}", 32 + 2 * rng.below(3)),
            (_, 2) => (150 + rng.below(170)).to_string(),
            (_, _) => rng.below(8).to_string(),
        });
        let operands = operands.collect::<Vec<_>>().join(", ");
        body +=
            &format!(" :line{line} {opcode} {}", if operands.is_empty() { operands } else { format!("({operands})") });
    }
    message(&body, "", &rng.bytes::<24>())
}

#[test]
fn holding_instructions_decoded_changes_nothing() {
    let (mut rng, states) = (Rng::new(2, 0), Vec::<Arc<StateItem>>::new());
    for _ in 0..600 {
        let mut machine = Machine::new(random_message(&mut rng).into(), Params::default(), Carrier::Datagram);
        machine.load(&states, &mut ()).unwrap();
        machine.budget = 600;
        let mut fast = Udvm::new(machine.clone());
        let outcome = fast.finish(&states, &mut ());
        let mut stepped = Ok(());
        while stepped.is_ok() && !machine.ended {
            let mut fresh = Udvm::new(machine);
            stepped = fresh.step(&states, &mut ());
            machine = fresh.machine;
        }
        let summary = |it: &Machine| (it.pc, it.cycles, it.budget, it.input.position, it.done.clone());
        assert_eq!((outcome, summary(&fast.machine)), (stepped, summary(&machine)));
        assert!(fast.machine.memory.bytes() == machine.memory.bytes());
    }
}

#[test]
fn bytecode_that_was_decoded_for_one_message_serves_only_the_same_bytes_in_enough_memory() {
    // OUTPUT (0, N) and END-MESSAGE, whose first operand is the word at 3000.
    let message = |length: u8| [0xf8, 0x00, 0xd1, 0x22, 0, length, 0x23, 0xcb, 0xb8, 0, 0, 0, 0, 0, 0, 0];
    let run = |length, dms| {
        let params = crate::sigcomp::Params { dms, ..Default::default() };
        let run =
            super::run(message(length)[..].into(), params, crate::sigcomp::Carrier::Datagram, &Vec::new(), &mut ());
        run.result.map(|done| done.output.len()).map_err(|failure| failure.reason)
    };
    let lengths = [run(1, 8192), run(1, 8192), run(2, 8192), run(2, 2048), run(1, 8192)];
    assert_eq!(lengths, [Ok(1), Ok(1), Ok(2), Err(crate::sigcomp::Reason::Segfault), Ok(1)]);
}
