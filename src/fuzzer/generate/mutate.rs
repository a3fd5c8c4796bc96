//! Mutations of a valid message: in its header, its bytecode and its input.

use super::writer::Dice;
use crate::fuzzer::layout::{Image, Part};
use crate::fuzzer::program::{Arg, Damage, Line, Op, Program, Value};
use crate::fuzzer::topic::is_scenery;
use crate::sigcomp::udvm::{Instruction, Kind, Opcode};

/// Changes the program whose bytes `image` has.
pub fn mutate(program: &mut Program, image: &Image, dice: &mut Dice) {
    match dice.index(10) {
        0 | 1 => header(program, image, dice),
        2 if !image.input.is_empty() => input(program, dice),
        2..6 => operand(program, dice),
        _ => bytecode(program, image, dice),
    }
}

fn header(program: &mut Program, image: &Image, dice: &mut Dice) {
    let start = 1 + program.returned_feedback.len() as u16;
    let (fields, code) = match program.saved {
        Some(saved) => (saved.id_length.into(), 0),
        None => (2, image.code.len() as u16),
    };
    let destination = (program.destination / 64 - 1) as u8;
    program.damage.push(match dice.index(8) {
        0 => Damage::Flip { at: 0, mask: 1 << dice.index(3) },
        1 if program.saved.is_none() => Damage::Flip { at: start + 1, mask: destination },
        2 => Damage::Keep(dice.within(1..=start + fields - 1)),
        3 => Damage::Keep(start + fields + code - dice.length(code + 1).max(1)),
        _ => Damage::Flip { at: dice.within(1..=start + fields - 1), mask: 1 << dice.index(8) },
    });
}

fn input(program: &mut Program, dice: &mut Dice) {
    for line in program.checks.iter_mut().flatten().chain(&mut program.closing) {
        let Line::Input(bytes) = line else { continue };
        let at = dice.index(bytes.len());
        match (dice.index(3), bytes.get_mut(at)) {
            (0, Some(byte)) => *byte ^= 1 << dice.index(8),
            (1, _) => bytes.truncate(at),
            _ => bytes.insert(at, dice.any() as u8),
        }
    }
}

/// One operand gets a value that is near its own, or at an edge.
fn operand(program: &mut Program, dice: &mut Dice) {
    let lines = program.checks.iter_mut().flatten().chain(&mut program.closing);
    let ops = lines.filter_map(|line| if let Line::Op(op) = line { Some(op) } else { None });
    // The count of an instruction's groups has to stay true.
    let mut args: Vec<&mut Arg> = ops
        .flat_map(|op| op.opcode.slots().zip(&mut op.args))
        .filter_map(|(slot, arg)| (slot.kind != Kind::Literal).then_some(arg))
        .collect();
    let index = dice.index(args.len());
    let Some(Arg { value: Value::Number(number) | Value::At(_, number) | Value::MemoryEnd(number), .. }) =
        args.get_mut(index)
    else {
        return;
    };
    *number = if dice.percent(60) { number.wrapping_add(dice.within(0..=8)).wrapping_sub(4) } else { dice.value() };
}

/// One instruction's bytes are changed, and read again as whatever they now are.
fn bytecode(program: &mut Program, image: &Image, dice: &mut Dice) {
    let spares_scenery = dice.percent(70);
    let is_chosen = |line: &Line| matches!(line, Line::Op(op) if !(spares_scenery && is_scenery(op.opcode)));
    let lines: Vec<_> = image.lines.iter().filter(|it| it.part != Part::Frame && is_chosen(&it.line)).collect();
    let Some(&placed) = lines.get(dice.index(lines.len())) else { return };
    let Part::Check(check) = placed.part else { return };
    let mut bytes = image.bytes_of(placed).to_vec();
    let at = dice.index(bytes.len());
    match dice.index(8) {
        0 | 1 => bytes[0] = dice.pick(&Opcode::ALL).code(),
        2 => bytes[at] = dice.any() as u8,
        3 => bytes.insert(at, dice.any() as u8),
        4 => _ = bytes.remove(at),
        _ => bytes[at] ^= 1 << dice.index(8),
    }
    let (mut lines, mut rest) = (Vec::new(), &bytes[..]);
    while let Ok(instruction) = Instruction::decode(placed.address, rest.iter().copied()) {
        rest = &rest[instruction.length()..];
        lines.push(Op::new(instruction.opcode, instruction.operands.into_iter().map(Arg::from)).into());
    }
    lines.extend((!rest.is_empty()).then(|| Line::Bytes(rest.to_vec())));
    program.check_mut(check).splice(placed.index..=placed.index, lines);
}
