//! Closing lines: END-MESSAGE in its forms, and instructions that must fail once the request is whole,
//! so that a phone which overlooks the fault answers.

use super::checks::{Recipe, calculation};
use super::writer::Writer;
use crate::fuzzer::frame::GAP;
use crate::fuzzer::program::{Arg, Line, Op, Value, op, word};
use crate::sigcomp::StateItem;
use crate::sigcomp::state::LOCAL_PRIORITY;
use crate::sigcomp::udvm::Opcode::{self, *};
use crate::sigcomp::udvm::{INPUT_BIT_ORDER, STACK_LOCATION};

pub const VALID: &[Recipe] = &[(3, requested_feedback), (2, returned_parameters), (2, void_request), (2, frees)];

pub const FAILING: &[Recipe] = &[
    (1, |w| w.plain(op!(DecompressionFailure))),
    (2, division),
    (2, underflow),
    (2, switch),
    (7, input),
    (2, multiload),
    (1, overflow),
    (2, opcode),
    (6, operand),
    (12, segfault),
    (1, cycles),
    (6, request),
    (5, access),
];

fn requested_feedback(w: &mut Writer) {
    let length = if w.dice.percent(30) { 0 } else { w.dice.length(40).max(1) };
    // The reserved bits are to be ignored.
    let mut bytes = vec![w.dice.pick(&[4, 4, 4, 0, 0xfc])];
    bytes.push(if length == 0 { w.dice.within(0..=0x7f) as u8 } else { 0x80 | length as u8 });
    bytes.extend(w.dice.bytes(length));
    let feedback = w.data(bytes);
    // Byte copying would leave memory here, but does not apply (RFC 4896, 4.1).
    if w.dice.percent(40) {
        let right = w.dice.within(1..=length + 1);
        w.ring(u16::MAX, Value::At(feedback, right));
    }
    w.varied(op!(EndMessage, feedback, 0, 0, 0, 0, 0, 0));
}

fn returned_parameters(w: &mut Writer) {
    let [sizes, version] = w.target.ours.encode();
    let mut bytes = vec![w.dice.pick(&[0, sizes]), w.dice.pick(&[0, version, 3, 255])];
    for _ in 0..w.dice.within(0..=2) {
        let length = w.dice.within(6..=20);
        bytes.push(length as u8);
        bytes.extend((0..length).map(|_| w.dice.any() as u8));
    }
    bytes.push(w.dice.pick(&[0, 5, 21, 255]));
    let parameters = w.data(bytes);
    w.varied(op!(EndMessage, 0, parameters, 0, 0, 0, 0, 0));
}

fn bad_length(w: &mut Writer) -> u16 {
    w.dice.pick(&[5, 5, 21, 21, 0, 1, 22, 0x106, 0x8006, 0xffff])
}

fn void_request(w: &mut Writer) {
    let (length, priority) = if w.dice.percent(50) { (bad_length(w), 0) } else { (6, LOCAL_PRIORITY) };
    let start = w.pattern(4).start;
    w.varied(op!(EndMessage, 0, 0, 4, start, 0, length, priority));
}

/// Of states that are not there, or are no compartment's.
fn frees(w: &mut Writer) {
    let id = if w.dice.percent(20) {
        StateItem::sip_dictionary().id().0
    } else {
        std::array::from_fn(|_| w.dice.any() as u8)
    };
    let id = w.data(id);
    for _ in 0..w.dice.within(1..=4) {
        let length = w.dice.within(6..=20);
        w.varied(op!(StateFree, id, length));
    }
}

fn division(w: &mut Writer) {
    let (opcode, address, m) = (w.dice.pick(&[Divide, Remainder]), w.room(2), w.dice.value());
    w.plain(op!(Load, address, m));
    w.varied(calculation(opcode, address, 0));
}

fn underflow(w: &mut Writer) {
    let (stack, onward) = (w.room(6) + 2, w.label());
    w.plain(op!(Load, STACK_LOCATION, stack));
    if w.dice.percent(40) {
        w.lines.extend([op!(Push, onward), op!(Pop, 32)]);
    }
    let line = if w.dice.percent(50) { op!(Pop, 32) } else { op!(Return) };
    w.lines.extend([line, Line::Label(onward)]);
}

fn switch(w: &mut Writer) {
    let (n, onward) = (w.dice.within(0..=4), w.label());
    let j = w.dice.pick(&[n, n, n + 1, 256, 0x8000, 0xffff]);
    w.varied(Op::new(Switch, [n.into(), j.into()].into_iter().chain((0..n).map(|_| onward.into()))).into());
    w.place(onward);
}

fn input(w: &mut Writer) {
    let (onward, bits) = (w.label(), w.dice.within(1..=16));
    let many = w.dice.pick(&[17, 17, 18, 32, 256, 0x8001, 0xffff]);
    let line = match w.dice.index(5) {
        0 => op!(InputBits, many, 32, onward),
        1 => op!(InputHuffman, 32, onward, 2, bits, 0, 0xffff, 0, many - bits, 0, 0xffff, 0),
        2 => op!(InputHuffman, 32, onward, 1, bits, 0, (1 << (bits - 1)) - 1, 0),
        choice => {
            let order = (8 << w.dice.pick(&[0, 4, 5, 5, 12, 1, 2, 3, 6, 7, 8, 9, 10, 11])) | w.dice.within(0..=7);
            w.plain(op!(Load, INPUT_BIT_ORDER, order));
            if choice == 3 {
                op!(InputBits, bits, 32, onward)
            } else {
                op!(InputHuffman, 32, onward, 1, bits, 0, 0xffff, 0)
            }
        }
    };
    w.varied(line);
    w.lines.extend([Line::Label(onward), Line::Input(vec![0xff; 5])]);
}

/// It overlaps its first byte, its last, or all of itself.
fn multiload(w: &mut Writer) {
    let [before, after] = [w.label(), w.label()];
    let onto = w.dice.pick(&[Value::At(before, 0xfffd), Value::At(before, 0), Value::At(after, 0xffff)]);
    w.lines.extend([Line::Label(before), op!(Multiload, onto, 2, 1, 2), Line::Label(after)]);
}

fn overflow(w: &mut Writer) {
    w.ring(GAP.start, GAP.end);
    // A longer header earns the cycles.
    w.data([0; 100]);
    let length = u16::MAX - w.dice.within(0..=w.target.request.length());
    w.varied(op!(Output, GAP.start, length));
}

fn opcode(w: &mut Writer) {
    let code = if w.dice.percent(30) { 36 } else { w.dice.within(36..=255) };
    w.plain(Line::Bytes(vec![code as u8]));
}

fn operand(w: &mut Writer) {
    let (multitype, other) = (w.dice.within(0x82..=0x85) as u8, w.dice.within(0xc1..=0xff) as u8);
    let other = w.dice.pick(&[0xc1, 0xc1, 0xff, other, other]);
    w.plain(op!(Load, STACK_LOCATION, GAP.start));
    w.plain(op!(Load, GAP.start, 0));
    let bytes = match w.dice.index(5) {
        0 | 1 => vec![Push.code(), multitype],
        2 => vec![Not.code(), other],
        3 => vec![Multiload.code(), 32, other],
        _ => vec![Load.code(), 32, multitype],
    };
    w.plain(Line::Bytes(bytes));
}

/// Each instruction that has an address, one byte past the end of memory or far beyond.
fn segfault(w: &mut Writer) {
    let (is_near, far) = (w.dice.percent(65), w.dice.pick(&[0xfffe, 0xffe0, 0x8000 | w.target.params.dms as u16]));
    let past = |length: u16| if is_near { Value::MemoryEnd(1_u16.wrapping_sub(length)) } else { Value::Number(far) };
    let (good, onward, length) = (w.pattern(24).start, w.label(), w.dice.within(1..=20));
    let with = |opcode: Opcode, args: &[Arg]| Line::from(Op::new(opcode, args.iter().copied()));
    let (bytes, one_word) = (past(length), past(2));
    let lines = match w.dice.index(19) {
        0 => vec![op!(Load, one_word, 1)],
        1 => vec![op!(Load, good, word(one_word))],
        2 => vec![with(w.dice.pick(&[And, Add, Multiply, Lshift]), &[word(one_word), 1.into()])],
        3 => vec![op!(Multiload, past(4), 2, 1, 2)],
        4 => vec![op!(Copy, bytes, length, good)],
        5 => vec![op!(Copy, good, length, bytes)],
        6 => vec![
            op!(Load, 32, bytes),
            with(w.dice.pick(&[CopyLiteral, CopyOffset]), &[1.into(), length.into(), word(32)]),
        ],
        7 => vec![op!(Memset, bytes, length, 1, 1)],
        8 => vec![op!(Sha1, bytes, length, good)],
        9 => vec![op!(Sha1, good, length, past(20))],
        10 => vec![op!(Crc, 0, bytes, length, onward)],
        11 => vec![op!(Output, bytes, length)],
        12 => vec![op!(InputBytes, length, bytes, onward), Line::Input(vec![7; 21])],
        13 => vec![op!(InputBits, 8, one_word, onward), Line::Input(vec![7; 3])],
        14 => vec![with(w.dice.pick(&[SortAscending, SortDescending]), &[past(8).into(), 2.into(), 2.into()])],
        15 => vec![op!(Load, STACK_LOCATION, past(4)), op!(Push, 1)],
        16 => vec![op!(Load, STACK_LOCATION, GAP.start), op!(Load, GAP.start, 0), op!(Push, 1), op!(Pop, one_word)],
        17 => vec![op!(Jump, past(1))],
        _ => {
            let id = w.data(&StateItem::sip_dictionary().id().0[..6]);
            vec![op!(StateAccess, id, 6, 0, length, bytes, 0)]
        }
    };
    w.lines.extend(lines);
    w.place(onward);
}

/// A loop that ends, but only long after any cycles that the message could have.
fn cycles(w: &mut Writer) {
    let [round, done] = [w.label(), w.label()];
    let rounds = w.target.params.cpb + w.dice.within(0..=8);
    w.ring(GAP.start, GAP.end);
    w.lines.extend([op!(Load, 32, 0), Line::Label(round), op!(Memset, GAP.start, 0xffff, 0, 0), op!(Add, word(32), 1)]);
    w.lines.extend([op!(Compare, word(32), rounds, round, done, done), Line::Label(done)]);
}

fn request(w: &mut Writer) {
    let (start, bad) = (w.pattern(24).start, bad_length(w));
    let create = |length: u16| op!(StateCreate, length, start, 0, 6, 0);
    match w.dice.index(6) {
        0 => w.varied(op!(StateCreate, 4, start, 0, bad, 0)),
        1 => w.varied(op!(StateCreate, 4, start, 0, 6, LOCAL_PRIORITY)),
        2 => w.varied(op!(StateFree, start, bad)),
        3 => w.lines.extend((1..=5).map(create)),
        4 => w.lines.extend((1..=4).map(create).chain([op!(EndMessage, 0, 0, 5, start, 0, 6, 0)])),
        _ => w.lines.extend((6..=10).map(|length: u16| op!(StateFree, start, length))),
    }
}

fn access(w: &mut Writer) {
    let (dictionary, to, choice) = (StateItem::sip_dictionary(), w.room(8), w.dice.index(5));
    let (mut id, mut id_length, length) = (dictionary.id().0, w.dice.within(6..=20), w.dice.within(1..=8));
    let (begin, length) = match choice {
        0 => (w.dice.value().max(1), 0),
        1 => (w.dice.pick(&[dictionary.length() + 1 - length, 0xffff, 0x8000]), length),
        _ => (0, length),
    };
    match choice {
        2 => id_length = bad_length(w),
        // Every byte of the identifier counts.
        3 | 4 => id[usize::from(id_length - 1 - w.dice.length(id_length - 1))] ^= 1 << w.dice.index(8),
        _ => {}
    }
    let id = w.data(id);
    w.varied(op!(StateAccess, id, id_length, begin, length, to, 0));
}
