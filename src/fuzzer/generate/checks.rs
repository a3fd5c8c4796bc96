//! Valid checks of each instruction.

use super::writer::Writer;
use crate::fuzzer::frame::GAP;
use crate::fuzzer::program::{Arg, Label, Line, Op, Value, op, word};
use crate::fuzzer::sweep::Sweep;
use crate::sigcomp::StateItem;
use crate::sigcomp::udvm::Opcode::{self, *};
use crate::sigcomp::udvm::{BYTE_COPY_LEFT, INPUT_BIT_ORDER, STACK_LOCATION};

/// A kind of check, and how often it is drawn.
pub type Recipe = (u32, fn(&mut Writer));

pub const CHECKS: &[Recipe] = &[
    (130, arithmetic),
    (1, sweep),
    (8, sort),
    (6, sha1),
    (6, crc),
    (8, load),
    (7, multiload),
    (2, multiload_beside_itself),
    (8, stack),
    (26, copy),
    (8, memset),
    (5, long_run),
    (2, over_registers),
    (3, self_modifying),
    (16, compare),
    (3, jump),
    (4, call),
    (5, switch),
    (18, input),
    (2, output),
    (4, dictionary),
    (2, surroundings),
];

const ARITHMETIC: [Opcode; 13] =
    [And, Or, Not, Lshift, Rshift, Add, Subtract, Multiply, Divide, Remainder, Multiply, Divide, Remainder];

/// `opcode ($address, n)`.
pub fn calculation(opcode: Opcode, address: u16, n: impl Into<Arg>) -> Line {
    Op::new(opcode, [word(address), n.into()].into_iter().take(opcode.fixed().len())).into()
}

fn second_operand(w: &mut Writer, opcode: Opcode, m: u16) -> u16 {
    match opcode {
        Lshift | Rshift if w.dice.percent(70) => w.dice.within(0..=17),
        Lshift | Rshift if w.dice.percent(50) => w.dice.within(0..=17) + (16 << w.dice.index(12)),
        Divide | Remainder | Multiply if w.dice.percent(25) => w.dice.within(1..=300),
        Divide | Remainder => w.dice.partner(m).max(1),
        _ => w.dice.partner(m),
    }
}

fn arithmetic(w: &mut Writer) {
    let (opcode, mut m, result) = (w.dice.pick(&ARITHMETIC), w.dice.value(), w.room(2));
    let n = second_operand(w, opcode, m);
    if matches!(opcode, Divide | Remainder) && w.dice.percent(20) {
        m = (m - m % n).wrapping_sub(w.dice.within(0..=1));
    }
    // The one-byte form of a reference reaches only low memory.
    let address = if w.dice.percent(8) { GAP.start + 2 * w.dice.within(0..=27) } else { result };
    w.plain(op!(Load, address, m));
    let n = if m != 0 && w.dice.percent(3) { word(address) } else { n.into() };
    w.varied(calculation(opcode, address, n));
    if address != result {
        w.plain(op!(Load, result, word(address)));
    }
}

/// One that has the same second operand throughout, or goes through the small ones, or through any.
pub fn some_sweep(w: &mut Writer, rounds: u16) -> Sweep {
    let opcode = w.dice.pick(&ARITHMETIC);
    let m = (w.dice.any(), if w.dice.percent(25) { 1 } else { w.dice.any() | 1 });
    let n = match w.dice.index(5) {
        0..3 => (second_operand(w, opcode, m.0), 0),
        3 => (1, 1),
        _ => (w.dice.any() | 1, w.dice.any() & !1),
    };
    Sweep { opcode, m, n, rounds }
}

fn sweep(w: &mut Writer) {
    let (rounds, sum) = (w.dice.within(32..=128), w.room(2));
    w.lines = some_sweep(w, rounds).lines(sum, false);
}

fn sort(w: &mut Writer) {
    let (opcode, n) = (w.dice.pick(&[SortAscending, SortDescending]), w.dice.pick(&[1, 1, 2, 2, 2, 3, 4, 5, 9]));
    let is_long = w.dice.percent(20);
    let k = if is_long { w.dice.within(9..=70) } else { w.dice.within(1..=8) };
    let start = w.pattern(2 * n * k).start;
    if is_long && w.dice.percent(50) {
        let step = w.dice.pick(&[16, 48, 64]);
        w.plain(op!(Memset, start, 2 * k, 7, step));
    } else if !is_long {
        let few: Vec<u16> = (0..w.dice.within(1..=k + 2)).map(|_| w.dice.value()).collect();
        let keys: Vec<u16> = (0..k).map(|_| w.dice.pick(&few)).collect();
        w.words(start, &keys);
    }
    // SORT does not copy bytes, so a circular buffer must not matter.
    if w.dice.percent(10) {
        w.ring(start, start + k);
    }
    w.varied(Op::new(opcode, [start, n, k].map(Arg::from)).into());
}

fn sha1(w: &mut Writer) {
    let buffer = w.buffer();
    let (from, inside) = (buffer.address(w.dice), buffer.address(w.dice));
    // Padding changes at these lengths.
    let edge = w.dice.pick(&[55, 56, 63, 64, 65, 119, 120, 128]);
    let length =
        if edge <= buffer.reach(from) && w.dice.percent(50) { edge } else { w.dice.length(buffer.reach(from)) };
    let to = if buffer.reach(inside) >= 20 && w.dice.percent(60) { inside } else { w.room(20) };
    w.varied(op!(Sha1, from, length, to));
}

fn crc(w: &mut Writer) {
    let buffer = w.buffer();
    let (from, differs) = (buffer.address(w.dice), w.label());
    let length = w.dice.length(buffer.reach(from));
    let wrong = if w.dice.percent(65) { 0 } else { 1 << w.dice.index(16) };
    w.varied(op!(Crc, Value::Crc(wrong), from, length, differs));
    w.branches(&[differs]);
}

fn load(w: &mut Writer) {
    let (address, value) = (w.room(3) + w.dice.within(0..=1), w.dice.value());
    w.varied(op!(Load, address, value));
}

fn multiload(w: &mut Writer) {
    let n = match w.dice.index(30) {
        0 => w.dice.within(127..=130),
        1..7 => w.dice.length(70),
        _ => w.dice.length(7),
    };
    let start = w.room(2 * n + 2);
    let mut args = vec![start.into(), n.into()];
    for _ in 0..n {
        // A value that an earlier one has just written (RFC 4896, 3.2).
        let earlier = word(start + w.dice.within(0..=2 * n));
        let value = if n > 7 { w.dice.within(0..=63) } else { w.dice.value() };
        args.push(if n <= 7 && w.dice.percent(25) { earlier } else { value.into() });
    }
    if w.dice.percent(10) {
        w.ring(start, start + 2);
    }
    let line = Op::new(Multiload, args).into();
    if n > 7 { w.plain(line) } else { w.varied(line) }
}

/// It writes the word just before its opcode, or makes the next instruction.
fn multiload_beside_itself(w: &mut Writer) {
    let (at, result, value) = (w.label(), w.room(2), w.dice.value());
    if w.dice.percent(60) {
        w.lines.extend([op!(Jump, at), Line::Bytes(vec![0; 2]), Line::Label(at)]);
        w.varied(op!(Multiload, Value::At(at, 0xfffe), 1, value));
        w.plain(op!(Load, result, word(Value::At(at, 0xfffe))));
    } else {
        let negate = u16::from_be_bytes([Not.code(), 16]);
        w.lines.extend([op!(Load, 32, value), op!(Multiload, at, 1, negate), Line::Label(at), Line::Bytes(vec![0; 2])]);
        w.plain(op!(Load, result, word(32)));
    }
}

/// Gives stack_location, with room for four words.
fn new_stack(w: &mut Writer) -> u16 {
    let stack = w.room(14) + 2;
    w.plain(op!(Load, STACK_LOCATION, stack));
    stack
}

fn stack(w: &mut Writer) {
    // A deep stack, whose count carries into its high byte.
    if w.dice.percent(4) {
        let (fill, value) = (w.dice.pick(&[31, 63, 127, 255, 256]), w.dice.value());
        let (stack, to) = (w.room(2 * fill + 6), w.room(2));
        w.lines.extend([op!(Load, STACK_LOCATION, stack), op!(Load, stack, fill), op!(Push, value)]);
        return w.lines.extend([op!(Push, 1), op!(Pop, to), op!(Pop, to)]);
    }
    let stack = new_stack(w);
    // The addresses of the words are modulo 2^16 (RFC 3320, 8.3; RFC 4896, 3.4).
    let mut fill = w.dice.pick(&[0, 0, 0, 0, 1, 0x8000, 0x7fff, 0xffff, 0xfffe_u16]);
    if fill != 0 {
        w.plain(op!(Load, stack, fill));
    }
    for _ in 0..w.dice.within(1..=4) {
        if fill == 0 || fill == 0x8000 || w.dice.percent(60) {
            let value = if w.dice.percent(10) { word(stack) } else { w.dice.value().into() };
            w.varied(op!(Push, value));
            fill = fill.wrapping_add(1);
        } else if w.dice.percent(10) {
            let over = w.dice.pick(&[stack, stack + 1, STACK_LOCATION]);
            return w.varied(op!(Pop, over));
        } else {
            let to = w.room(2);
            w.varied(op!(Pop, to));
            fill -= 1;
        }
    }
}

fn copy(w: &mut Writer) {
    let buffer = w.buffer();
    let (from, to) = (buffer.address(w.dice), buffer.address(w.dice));
    let length = w.dice.length(buffer.reach(from).min(buffer.reach(to)));
    let opcode = w.dice.pick(&[Copy, Copy, CopyLiteral, CopyOffset, CopyOffset]);
    if opcode == Copy {
        return w.varied(op!(Copy, from, length, to));
    }
    let first = match buffer.ring {
        _ if opcode == CopyLiteral => from,
        Some((left, right)) if left < right && left <= to && w.dice.percent(30) => w.dice.value(),
        Some((left, right)) if left < right && left <= to => w.dice.length(to - left + 2 * (right - left)),
        _ => w.dice.length(to - buffer.area.start),
    };
    let pointer = w.room(2);
    w.plain(op!(Load, pointer, to));
    w.varied(Op::new(opcode, [first.into(), length.into(), word(pointer)]).into());
}

/// A length that carries into its high byte, or nearly. Most memory of a check is too short for that.
fn long_run(w: &mut Writer) {
    let length = w.dice.pick(&[127, 128, 255, 255, 256, 256, 257, 511, 512]);
    let (from, to, pointer) = (w.pattern(length).start, w.room(length + 2), w.room(2));
    w.plain(op!(Load, pointer, to));
    let line = match w.dice.index(6) {
        0 | 1 => op!(Copy, from, length, to),
        2 => op!(CopyLiteral, from, length, word(pointer)),
        3 => op!(CopyOffset, to.wrapping_sub(from), length, word(pointer)),
        4 => op!(Memset, to, length, 1, 3),
        _ => op!(Sha1, from, length, to),
    };
    w.varied(line);
}

fn memset(w: &mut Writer) {
    let buffer = w.buffer();
    let (to, first, step) = (buffer.address(w.dice), w.dice.value(), w.dice.value());
    let length = w.dice.length(buffer.reach(to));
    w.varied(op!(Memset, to, length, first, step));
}

/// An instruction goes by the registers as it found them (RFC 3320, 8.4).
fn over_registers(w: &mut Writer) {
    let (result, length) = (w.room(24), w.dice.within(8..=20));
    let (left, right) = (GAP.start + w.dice.within(0..=3), GAP.start + w.dice.within(4..=10));
    let mut bytes = [left.to_be_bytes(), right.to_be_bytes(), [0; 2]].concat();
    bytes.extend(w.dice.bytes(length - 6));
    w.plain(op!(Memset, GAP.start, 16, 0, 0));
    let (left, right) = w.dice.pick(&[(0, 0), (GAP.start + 2, GAP.start + 6)]);
    w.ring(left, right);
    if w.dice.percent(70) {
        let from = w.data(bytes);
        w.varied(op!(Copy, from, length, BYTE_COPY_LEFT));
    } else {
        let first = w.dice.value();
        w.varied(op!(Memset, BYTE_COPY_LEFT, length, first, 1));
    }
    w.plain(op!(Multiload, BYTE_COPY_LEFT, 3, 0, 0, 0));
    w.plain(op!(Copy, GAP.start, 16, result));
}

fn self_modifying(w: &mut Writer) {
    let (at, result, value) = (w.label(), w.room(8), w.dice.any());
    match w.dice.index(3) {
        // An instruction that has run is changed, and runs again.
        0 => {
            let (done, again) = (w.label(), w.label());
            let wide = |arg: Arg| Arg { width: 3, ..arg };
            w.lines.extend([
                Line::Label(at),
                op!(Add, wide(word(result)), wide(1.into())),
                op!(Not, word(result + 2)),
                op!(Compare, word(result + 2), 0, done, done, again),
                Line::Label(again),
                op!(Load, Value::At(at, 5), value),
                op!(Jump, at),
                Line::Label(done),
            ]);
        }
        // These overwrite their own operands, and must finish as they began.
        1 => w.lines.extend([Line::Label(at), op!(Memset, at, 5, value, 3), op!(Copy, at, 5, result)]),
        _ => {
            let bytes = w.dice.bytes(5);
            let from = w.data(bytes);
            w.lines.extend([Line::Label(at), op!(Copy, from, 5, at), op!(Copy, at, 5, result)]);
        }
    }
}

/// Three ways to go, in this order.
pub fn comparison(w: &mut Writer, first: u16, second: u16) -> (Line, [Label; 3]) {
    let labels @ [less, equal, greater] = [w.label(), w.label(), w.label()];
    (op!(Compare, first, second, less, equal, greater), labels)
}

fn compare(w: &mut Writer) {
    let first = w.dice.value();
    let second = if w.dice.percent(10) { first } else { w.dice.partner(first) };
    let (line, labels) = comparison(w, first, second);
    w.varied(line);
    w.place(labels[0]);
    w.branches(&labels[1..]);
}

fn jump(w: &mut Writer) {
    let [ahead, back, done] = [w.label(), w.label(), w.label()];
    w.varied(op!(Jump, ahead));
    w.branches(&[back]);
    w.mark();
    w.varied(op!(Jump, done));
    if w.dice.percent(25) {
        let length = w.dice.within(20..=70);
        w.plain(Line::Bytes(vec![0; length.into()]));
    }
    w.place(ahead);
    w.varied(op!(Jump, back));
    w.branches(&[done]);
}

fn call(w: &mut Writer) {
    new_stack(w);
    let [routine, inner, done] = [w.label(), w.label(), w.label()];
    if w.dice.percent(25) {
        w.lines.extend([op!(Push, done), op!(Return)]);
        return w.branches(&[done]);
    }
    w.varied(op!(Call, routine));
    w.mark();
    w.plain(op!(Jump, done));
    w.place(routine);
    if w.dice.percent(30) {
        w.varied(op!(Call, inner));
    }
    w.branches(&[inner]);
    w.plain(op!(Return));
    w.place(done);
}

fn switch(w: &mut Writer) {
    let n = match w.dice.index(20) {
        0 => w.dice.within(60..=135),
        1..5 => w.dice.within(8..=40),
        _ => w.dice.within(1..=7),
    };
    let (near, [other, taken]) = (w.dice.length(n - 1), [w.label(), w.label()]);
    let j = if w.dice.percent(50) { near } else { n - 1 - near };
    let branches = (0..n).map(|branch| Arg::from(if branch == j { taken } else { other }));
    let line = Op::new(Switch, [n.into(), j.into()].into_iter().chain(branches)).into();
    if n > 7 {
        w.plain(line)
    } else {
        w.varied(line)
    }
    w.branches(&[other, taken]);
}

/// A few INPUT instructions, with about as much input as they ask for.
fn input(w: &mut Writer) {
    let mut bits = 0;
    for turn in 0..w.dice.within(1..=4) {
        if turn == 0 || w.dice.percent(35) {
            let order = if w.dice.percent(25) { 0 } else { w.dice.within(0..=7) };
            w.plain(op!(Load, INPUT_BIT_ORDER, order));
            bits += 4;
        }
        let short = w.label();
        bits += match w.dice.index(7) {
            0..2 => input_bytes(w, short),
            2..5 => {
                let (count, to) = (w.dice.within(0..=17).min(16), w.room(2));
                w.varied(op!(InputBits, count, to, short));
                count
            }
            _ => huffman(w, short),
        };
        w.branches(&[short]);
    }
    let length = if w.dice.percent(25) { w.dice.within(0..=bits / 8) } else { bits.div_ceil(8) };
    let bytes = w.dice.bytes(length);
    w.plain(Line::Input(bytes));
}

fn input_bytes(w: &mut Writer, short: Label) -> u16 {
    let (to, most) = match w.dice.percent(50) {
        true => (w.room(6), 6),
        false => {
            let buffer = w.buffer();
            let to = buffer.address(w.dice);
            (to, buffer.reach(to).min(40))
        }
    };
    let length = w.dice.length(most);
    w.varied(op!(InputBytes, length, to, short));
    8 * length + 4
}

/// A code whose last range takes all that is left.
fn huffman(w: &mut Writer, short: Label) -> u16 {
    let (n, to) = (w.dice.pick(&[0, 1, 1, 2, 2, 2, 3, 3, 4, 5]), w.room(2));
    let (mut args, mut total) = (vec![to.into(), short.into(), n.into()], 0);
    for group in 1..=n {
        let most = if w.dice.percent(70) { 4 } else { 16 };
        let bits = w.dice.within(0..=most).min(16 - total);
        total += bits;
        let top = ((1_u32 << total) - 1) as u16;
        let lower = w.dice.within(0..=top);
        let (lower, upper) = if group == n { (0, top) } else { (lower, w.dice.within(lower.saturating_sub(1)..=top)) };
        args.extend([bits, lower, upper, w.dice.value()].map(Arg::from));
    }
    w.varied(Op::new(InputHuffman, args).into());
    total
}

/// What it outputs becomes part of the tag.
fn output(w: &mut Writer) {
    let letters = w.data(*b"ghijklmnop");
    let (left, right, from) = (w.dice.within(0..=2), w.dice.within(3..=5), w.dice.within(0..=5));
    let has_ring = w.dice.percent(60);
    if has_ring {
        w.ring(Value::At(letters, left), Value::At(letters, right));
    }
    let length = w.dice.within(0..=5);
    w.varied(op!(Output, Value::At(letters, from), length));
}

fn dictionary(w: &mut Writer) {
    let (item, buffer) = (StateItem::sip_dictionary(), w.buffer());
    let (id_length, to) = (if w.dice.percent(40) { 6 } else { w.dice.within(6..=20) }, buffer.address(w.dice));
    let length = w.dice.length(buffer.reach(to)).max(1);
    let last = item.length() - length;
    let begin = if w.dice.percent(30) { w.dice.pick(&[0, last]) } else { w.dice.within(0..=last) };
    let (id, onward) = (w.data(&item.id().0[..id_length.into()]), w.label());
    let instruction = if w.dice.percent(30) { Arg::from(onward) } else { 0.into() };
    w.varied(op!(StateAccess, id, id_length, begin, length, to, instruction));
    w.branches(&[onward]);
}

pub fn useful_value(w: &mut Writer, index: u16) {
    let result = w.room(2);
    w.plain(op!(Load, result, word(2 * index)));
}

/// The memory that a message finds: the Useful Values, the zeros, and the last bytes.
fn surroundings(w: &mut Writer) {
    let (result, value) = (w.room(4), w.dice.value());
    let (end, gap) = (Value::MemoryEnd(0xfffe), if w.dice.percent(30) { 32..=52 } else { GAP.start..=GAP.end - 2 });
    match w.dice.index(6) {
        0..3 => {
            let index = w.dice.within(0..=4);
            useful_value(w, index);
        }
        3 => {
            let address = w.dice.within(gap);
            w.plain(op!(Load, result, word(address)));
        }
        _ if !w.target.sizes_known => w.mark(),
        4 => w.lines.extend([op!(Load, end, value), op!(Load, result, word(end))]),
        _ => w.lines.extend([op!(Memset, end, 2, value, 1), op!(Copy, end, 2, result)]),
    }
}
