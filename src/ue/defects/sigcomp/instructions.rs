//! Defects in what an instruction computes, and in how its operands are read.

use super::Mistake::{Decodes, Overlooks, Runs};
use super::{Turn, refuse};
use crate::sigcomp::Reason;
use crate::sigcomp::udvm::Opcode::*;
use crate::sigcomp::udvm::{
    BYTE_COPY_RIGHT, Fallible, INPUT_BIT_ORDER, Instruction, Kind, Operand, Ring, STACK_LOCATION,
};
use crate::ue::defects::Defect;
use crate::ue::defects::Effect::Udvm;

const SIGN: u16 = 0x8000;

pub const DEFECTS: &[Defect] = defects! {
    "sigcomp-udvm" [] {
        "and-or-not-low-byte" "AND, OR and NOT keep only the low byte": Udvm(Runs(&[And, Or, Not], low_byte))
            => "udvm-and" "udvm-or" "udvm-not";
        "shift-modulo-32" "LSHIFT and RSHIFT take their count modulo 32, as the processor does":
            Udvm(Runs(&[Lshift, Rshift], |t| t.run_with([(1, t.values[1] % 32)])))
            => "udvm-lshift" "udvm-rshift";
        "rshift-signed" "RSHIFT copies the sign bit":
            Udvm(Runs(&[Rshift], |t| t.giving((t.values[0] as i16 >> t.values[1].min(15)) as u16)))
            => "udvm-rshift";
        "arithmetic-saturates" "ADD, SUBTRACT and MULTIPLY stop at 0 and 65535":
            Udvm(Runs(&[Add, Subtract, Multiply], saturating))
            => "udvm-add" "udvm-subtract" "udvm-multiply";
        "divide-signed" "DIVIDE and REMAINDER take words for signed": Udvm(Runs(&[Divide, Remainder], signed_division))
            => "udvm-divide" "udvm-remainder";
        "divide-by-zero-ignored" "DIVIDE and REMAINDER by zero do nothing": Udvm(Overlooks(Reason::DivByZero))
            => "udvm-divide-by-zero" "udvm-remainder-by-zero";
        "sort-signed" "SORT compares words as signed": Udvm(Runs(&[SortAscending, SortDescending], signed_sort))
            => "udvm-sort-ascending" "udvm-sort-descending";
        "sort-unstable" "SORT reverses equal words": Udvm(Runs(&[SortAscending, SortDescending], unstable_sort))
            => "udvm-sort-ascending-stable" "udvm-sort-descending-stable";
        "sort-first-list-only" "SORT leaves the other lists as they are":
            Udvm(Runs(&[SortAscending, SortDescending], |t| t.run_with([(1, 1)])))
            => "udvm-sort-lists" "udvm-sort-ascending-stable" "udvm-sort-descending-stable";
        "sha-1-little-endian" "SHA-1 writes its five words in the processor's byte order":
            Udvm(Runs(&[Sha1], little_endian_digest))
            => "udvm-sha-1" "udvm-sha-1-two-blocks" "udvm-sha-1-wraps-reading" "udvm-sha-1-wraps-writing";
        "crc-complemented" "CRC ends with the complement, as PPP does on the wire":
            Udvm(Runs(&[Crc], |t| t.run_with([(0, !t.values[0])])))
            => "udvm-crc" "udvm-crc-wraps";
        "load-aligned" "LOAD stores only at even addresses":
            Udvm(Runs(&[Load], |t| t.run_with([(0, t.values[0] & !1)])))
            => "udvm-load";
        "multiload-reads-first" "MULTILOAD reads all its values before it writes one":
            Udvm(Runs(&[Multiload], reading_first))
            => "udvm-multiload";
        "multiload-off-by-one" "MULTILOAD takes the word before it for a part of itself":
            Udvm(Runs(&[Multiload], wary_of_itself))
            => "udvm-multiload-beside-itself";
        "multiload-overlap-ignored" "MULTILOAD that would overwrite itself does not fail":
            Udvm(Overlooks(Reason::MultiloadOverwritten))
            => "udvm-multiload-overwritten";
        "stack-off-by-one" "PUSH, POP, CALL and RETURN take stack_fill for the index of the top word":
            Udvm(Runs(&[Push, Pop, Call, Return], higher_stack))
            => "udvm-push" "udvm-push-wraps" "udvm-pop" "udvm-call" "udvm-return";
        "stack-underflow-ignored" "POP and RETURN do nothing on an empty stack": Udvm(Overlooks(Reason::StackUnderflow))
            => "udvm-pop-empty" "udvm-return-empty";
        "copy-as-memmove" "COPY and COPY-OFFSET read all their bytes first, as memmove does":
            Udvm(Runs(&[Copy, CopyOffset], memmove))
            => "udvm-copy" "udvm-copy-offset";
        "copy-literal-stays" "COPY-LITERAL does not move its destination on": Udvm(Runs(&[CopyLiteral], staying))
            => "udvm-copy-literal" "udvm-copy-literal-wraps";
        "copy-offset-no-wrap" "COPY-OFFSET counts back past byte_copy_left":
            Udvm(Runs(&[CopyOffset], |t| copying_from(t, t.values[2].wrapping_sub(t.values[0]))))
            => "udvm-copy-offset-wraps" "udvm-copy-offset-laps";
        "copy-offset-wraps-once" "COPY-OFFSET adds the buffer's size only once": Udvm(Runs(&[CopyOffset], one_lap))
            => "udvm-copy-offset-laps";
        "copy-ignores-buffer" "COPY and COPY-LITERAL run past byte_copy_right":
            Udvm(Runs(&[Copy, CopyLiteral], in_a_row))
            => "udvm-copy-wraps-writing" "udvm-copy-wraps-reading" "udvm-copy-reversed-buffer"
               "udvm-copy-literal-wraps";
        "copy-wraps-past-right" "COPY wraps at any address from byte_copy_right up":
            Udvm(Runs(&[Copy], |t| copying(t, |next, ring, _| (1..=next).contains(&ring.right).then_some(ring.left))))
            => "udvm-copy-outside-buffer" "udvm-copy-wraps-writing" "udvm-copy-reversed-buffer";
        "copy-rereads-registers" "COPY reads byte_copy_left and byte_copy_right again for each byte":
            Udvm(Runs(&[Copy], |t| copying(t, |next, _, now| (next == now.right).then_some(now.left))))
            => "udvm-copy-over-registers";
        "sha-1-crc-ignore-buffer" "SHA-1 and CRC run past byte_copy_right": Udvm(Runs(&[Sha1, Crc], in_a_row))
            => "udvm-sha-1-wraps-reading" "udvm-sha-1-wraps-writing" "udvm-crc-wraps";
        "memset-ignores-buffer" "MEMSET runs past byte_copy_right": Udvm(Runs(&[Memset], in_a_row))
            => "udvm-memset-wraps" "udvm-cycles-within-limit";
        "input-output-ignore-buffer" "INPUT-BYTES, OUTPUT and STATE-ACCESS run past byte_copy_right":
            Udvm(Runs(&[InputBytes, Output, StateAccess], in_a_row))
            => "udvm-input-bytes-wraps" "udvm-output-wraps" "udvm-state-access-wraps";
        "memset-ignores-offset" "MEMSET writes one value throughout": Udvm(Runs(&[Memset], |t| t.run_with([(3, 0)])))
            => "udvm-memset" "udvm-memset-over-itself" "udvm-memset-wraps";
        "jump-absolute" "JUMP takes a distance that it reads from memory for an address": Udvm(Runs(&[Jump], absolute))
            => "udvm-jump";
        "compare-signed" "COMPARE takes words for signed":
            Udvm(Runs(&[Compare], |t| t.run_with([(0, t.values[0] ^ SIGN), (1, t.values[1] ^ SIGN)])))
            => "udvm-compare";
        "switch-from-one" "SWITCH counts its branches from 1":
            Udvm(Runs(&[Switch], |t| t.run_with([(1, t.values[1].wrapping_sub(1))])))
            => "udvm-switch" "udvm-switch-too-high";
        "decompression-failure-ignored" "DECOMPRESSION-FAILURE does nothing": Udvm(Overlooks(Reason::UserRequested))
            => "udvm-decompression-failure";
        "input-short-consumes" "INPUT-BYTES and INPUT-BITS that find too little consume what there is":
            Udvm(Runs(&[InputBytes, InputBits], |t| if is_short(t) { exhausting(t) } else { t.run() }))
            => "udvm-input-bytes" "udvm-input-bits-short" "udvm-input-bytes-short-after-bits";
        "input-short-fails" "INPUT-BITS and INPUT-HUFFMAN fail when the input ends":
            Udvm(Runs(&[InputBits, InputHuffman], failing_at_end))
            => "udvm-input-bits-short" "udvm-input-huffman-short";
        "input-bytes-keeps-bits" "INPUT-BYTES does not drop a byte that was read in part":
            Udvm(Runs(&[InputBytes], unaligned))
            => "udvm-input-bytes-after-bits" "udvm-input-bytes-short-after-bits";
        "input-bits-below-16" "INPUT-BITS refuses 16 bits":
            Udvm(Runs(&[InputBits], |t| if t.bits() == 16 { refuse(Reason::TooManyBitsRequested) } else { t.run() }))
            => "udvm-input-bits";
        "input-bits-ignores-p" "INPUT-BITS ignores the P bit":
            Udvm(Runs(&[InputBits], |t| t.run_seeing(INPUT_BIT_ORDER, t.word(INPUT_BIT_ORDER)? & !1)))
            => "udvm-input-bits-p" "udvm-input-bits-p-change";
        "input-bits-p-change-keeps-bits" "A change of the P bit does not drop a byte that was read in part":
            Udvm(Runs(&[InputBits], keeping_bits))
            => "udvm-input-bits-p-change";
        "input-swaps-f-and-h" "INPUT-BITS obeys the H bit, and INPUT-HUFFMAN the F bit":
            Udvm(Runs(&[InputBits, InputHuffman], swapping_f_and_h))
            => "udvm-input-bits-f" "udvm-input-huffman-h";
        "input-bits-bad-order-ignored" "INPUT-BITS ignores the reserved bits of input_bit_order":
            Udvm(Runs(&[InputBits], |t| t.run_seeing(INPUT_BIT_ORDER, t.word(INPUT_BIT_ORDER)? & 7)))
            => "udvm-input-bits-bad-order";
        "input-bits-too-many-ignored" "INPUT-BITS and INPUT-HUFFMAN take more than 16 bits":
            Udvm(Overlooks(Reason::TooManyBitsRequested))
            => "udvm-input-bits-too-many" "udvm-input-huffman-too-many";
        "input-huffman-keeps-lower-bound" "INPUT-HUFFMAN does not subtract lower_bound":
            Udvm(Runs(&[InputHuffman], with_lower_bound))
            => "udvm-input-huffman";
        "input-huffman-empty-fails" "INPUT-HUFFMAN with no ranges fails":
            Udvm(Runs(&[InputHuffman], |t| if t.values[2] == 0 { refuse(Reason::HuffmanNoMatch) } else { t.run() }))
            => "udvm-input-huffman-empty";
        "input-huffman-no-match-ignored" "INPUT-HUFFMAN goes on when no range holds its input":
            Udvm(Overlooks(Reason::HuffmanNoMatch))
            => "udvm-input-huffman-no-match";
        "output-overflow-ignored" "OUTPUT drops what passes 65,536 bytes, and goes on":
            Udvm(Overlooks(Reason::OutputOverflow))
            => "udvm-output-overflow";
        "invalid-opcode-ignored" "Skips a byte that is no instruction": Udvm(Overlooks(Reason::InvalidOpcode))
            => "udvm-invalid-opcode";
        "invalid-operand-ignored" "Goes on after an operand in an undefined encoding":
            Udvm(Overlooks(Reason::InvalidOperand))
            => "udvm-invalid-operand";
        "operand-literal-one-byte" "Knows only the one-byte form of a literal operand":
            Udvm(Runs(&[Multiload, Switch, InputHuffman], short_literals))
            => "udvm-operand-literal";
        "operand-reference-doubled" "Doubles the address in the three-byte form of a reference too":
            Udvm(Decodes(|it| if it.kind == Kind::Reference && it.width == 3 { it.value <<= 1 }))
            => "udvm-operand-reference";
        "operand-indirect-doubled" "Doubles the address in the multitype form 110nnnnn too":
            Udvm(Decodes(|it| if it.kind == Kind::Multitype && it.indirect && it.width == 2 { it.value <<= 1 }))
            => "udvm-operand-indirect" "udvm-multiload-beside-itself" "udvm-destination-192" "udvm-destination-1024";
        "operand-constant-little-endian" "Reads a 16-bit constant with its low byte first":
            Udvm(Decodes(|it| if is_constant(it, 3) { it.value = it.value.swap_bytes() }))
            => "udvm-operand-constant" "udvm-lshift" "udvm-rshift" "udvm-multiply" "udvm-sort-ascending"
               "udvm-sort-descending" "udvm-crc" "udvm-load" "udvm-copy-offset" "udvm-crc-wraps"
               "udvm-cycles-exhausted" "udvm-state-create" "udvm-state-create-late-bytes" "udvm-state-identifier"
               "udvm-state-access-defaults" "udvm-end-message-state"
               "udvm-state-create-wraps" "udvm-state-free-order" "udvm-state-memory-size" "udvm-eviction-enough"
               "udvm-eviction-priority-kept" "udvm-eviction-priority-updated";
        "operand-power-too-low" "Reads the multitype form 10001nnn as 2^(N + 7)":
            Udvm(Decodes(|it| if is_constant(it, 1) && (256..=SIGN).contains(&it.value) { it.value >>= 1 }))
            => "udvm-operand-power" "udvm-sort-ascending" "udvm-sort-descending";
        "operand-high-without-offset" "Does not add 61440 in the multitype form 1001nnnn":
            Udvm(Decodes(|it| if is_constant(it, 2) && it.value >= 0xf000 { it.value &= 0x0fff }))
            => "udvm-operand-high" "udvm-and" "udvm-or";
    }
};

fn is_constant(operand: &Operand, width: u8) -> bool {
    operand.kind == Kind::Multitype && !operand.indirect && operand.width == width
}

fn short_literals(turn: &mut Turn) -> Fallible<()> {
    let is_long = turn.instruction.operands.iter().any(|operand| operand.kind == Kind::Literal && operand.width > 1);
    if is_long { refuse(Reason::InvalidOperand) } else { turn.run() }
}

fn low_byte(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    turn.change(turn.instruction.operands[0].value, 1, |high| high[0] = 0)
}

fn saturating(turn: &mut Turn) -> Fallible<()> {
    let (m, n) = (turn.values[0], turn.values[1]);
    turn.giving(match turn.instruction.opcode {
        Add => m.saturating_add(n),
        Subtract => m.saturating_sub(n),
        _ => m.saturating_mul(n),
    })
}

fn signed_division(turn: &mut Turn) -> Fallible<()> {
    let (m, n) = (turn.values[0] as i16, turn.values[1] as i16);
    turn.giving(if turn.is(Divide) { m.checked_div(n) } else { m.checked_rem(n) }.unwrap_or(0) as u16)
}

fn signed_sort(turn: &mut Turn) -> Fallible<()> {
    let (start, length) = (turn.values[0], 2 * usize::from(turn.values[2]));
    let flip = |list: &mut [u8]| list.iter_mut().step_by(2).for_each(|high| *high ^= 0x80);
    turn.change(start, length, flip)?;
    turn.run()?;
    turn.change(start, length, flip)
}

fn unstable_sort(turn: &mut Turn) -> Fallible<()> {
    let (n, k) = (usize::from(turn.values[1]), usize::from(turn.values[2]));
    let reverse = |lists: &mut [u8]| lists.as_chunks_mut::<2>().0.chunks_mut(k.max(1)).for_each(<[_]>::reverse);
    turn.change(turn.values[0], n.saturating_mul(2 * k).min(1 << 17), reverse)?;
    turn.run()
}

fn little_endian_digest(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    turn.change(turn.values[2], 20, |digest| digest.chunks_mut(4).for_each(<[_]>::reverse))
}

fn reading_first(turn: &mut Turn) -> Fallible<()> {
    let indirect = turn.instruction.operands.iter().zip(&turn.values).enumerate().filter(|(_, (it, _))| it.indirect);
    let read: Vec<_> = indirect.map(|(index, (_, &value))| (index, value)).collect();
    if read.is_empty() { turn.run() } else { turn.run_with(read) }
}

fn wary_of_itself(turn: &mut Turn) -> Fallible<()> {
    let end = turn.values[0].wrapping_add(turn.values[1].wrapping_mul(2));
    if end == turn.instruction.address { refuse(Reason::MultiloadOverwritten) } else { turn.run() }
}

fn higher_stack(turn: &mut Turn) -> Fallible<()> {
    let (stack, next) = (turn.word(STACK_LOCATION)?, turn.instruction.next());
    let (fill, slot) = (turn.word(stack)?, |index: u16| stack.wrapping_add(2).wrapping_add(index.wrapping_mul(2)));
    if turn.is(Push) || turn.is(Call) {
        let (value, next) = if turn.is(Push) { (turn.values[0], next) } else { (next, turn.values[0]) };
        turn.set_word(slot(fill.wrapping_add(1)), value)?;
        turn.set_word(stack, fill.wrapping_add(1))?;
        return turn.go_to(next);
    }
    let top = turn.word(slot(fill))?;
    turn.run()?;
    if turn.is(Pop) { turn.set_word(turn.values[0], top) } else { turn.go_to(top) }
}

fn memmove(turn: &mut Turn) -> Fallible<()> {
    let (first, length, to) = (turn.values[0], turn.values[1], turn.values[2]);
    let from = if turn.is(Copy) { first } else { turn.machine().memory.ring()?.back(to, first) };
    let bytes = turn.machine().memory.read(from, length, &mut ())?;
    turn.run()?;
    if to.wrapping_sub(from) < length { turn.machine().memory.write(to, &bytes) } else { Ok(()) }
}

fn staying(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    turn.set_word(turn.instruction.operands[2].value, turn.values[2])
}

/// COPY-OFFSET, once it has worked out a position.
fn copying_from(turn: &mut Turn, position: u16) -> Fallible<()> {
    turn.run_as(&Instruction { opcode: CopyLiteral, ..turn.altered([(0, position)]) })
}

fn one_lap(turn: &mut Turn) -> Fallible<()> {
    let Ring { left, right } = turn.machine().memory.ring()?;
    let (offset, to) = (turn.values[0], turn.values[2]);
    let lap = if offset > to.wrapping_sub(left) { right.wrapping_sub(left) } else { 0 };
    copying_from(turn, to.wrapping_sub(offset).wrapping_add(lap))
}

/// Without byte copying.
pub fn in_a_row(turn: &mut Turn) -> Fallible<()> {
    turn.run_seeing(BYTE_COPY_RIGHT, 0)
}

/// COPY, where `wrap` gives what stands for the next address, from the buffer as it was and as it now is.
fn copying(turn: &mut Turn, wrap: fn(u16, Ring, Ring) -> Option<u16>) -> Fallible<()> {
    let (mut at, length) = ([turn.values[0], turn.values[2]], turn.values[1]);
    turn.machine().charge(length.into())?;
    let memory = &mut turn.machine().memory;
    let ring = memory.ring()?;
    for _ in 0..length {
        memory.copy(ring, at[0], at[1], 1, &mut ())?;
        let now = memory.ring()?;
        at = at.map(|address| address.wrapping_add(1)).map(|next| wrap(next, ring, now).unwrap_or(next));
    }
    turn.pass_over()
}

fn absolute(turn: &mut Turn) -> Fallible<()> {
    match turn.instruction.operands[0] {
        Operand { indirect: true, value, .. } => turn.go_to(turn.word(value)?),
        _ => turn.run(),
    }
}

fn is_short(turn: &mut Turn) -> bool {
    turn.bits() > turn.machine().input.bits_left()
}

fn failing_at_end(turn: &mut Turn) -> Fallible<()> {
    if is_short(turn) { refuse(Reason::MessageTooShort) } else { turn.run() }
}

fn exhausting(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    let input = &mut turn.machine().input;
    input.position += input.bits_left();
    Ok(())
}

fn unaligned(turn: &mut Turn) -> Fallible<()> {
    if turn.machine().input.position.is_multiple_of(8) {
        return turn.run();
    }
    if is_short(turn) {
        return turn.go_to(turn.values[2]);
    }
    let (length, to, machine) = (turn.values[0], turn.values[1], turn.machine());
    let bytes: Vec<u8> = (0..length).filter_map(|_| machine.input.take_bits(8, false)).map(|byte| byte as u8).collect();
    machine.memory.write(to, &bytes)?;
    turn.go_to(turn.instruction.next())
}

fn keeping_bits(turn: &mut Turn) -> Fallible<()> {
    turn.machine().input.lsb_first = turn.word(INPUT_BIT_ORDER)? & 1 != 0;
    turn.run()
}

fn swapping_f_and_h(turn: &mut Turn) -> Fallible<()> {
    let order = turn.word(INPUT_BIT_ORDER)?;
    turn.run_seeing(INPUT_BIT_ORDER, order & !6 | order >> 1 & 2 | order << 1 & 4)
}

fn with_lower_bound(turn: &mut Turn) -> Fallible<()> {
    let values = turn.values.clone();
    turn.run_with((6..values.len()).step_by(4).map(|index| (index, values[index].wrapping_add(values[index - 2]))))
}
