//! Operands as bytecode (RFC 3320, 8.5), and how many an instruction takes.

use crate::sigcomp::udvm::{Kind, Opcode};

/// The shortest bytecode for `n` that has at least `least` bytes.
pub fn encode(kind: Kind, indirect: bool, n: u16, least: usize) -> Vec<u8> {
    let word = n.is_multiple_of(2).then_some(n / 2);
    let fit = |n: Option<u16>, limit: u16, prefix: u16| n.filter(|&n| n < limit).map(|n| prefix | n);
    let (one, two, escape) = match (kind, indirect) {
        (Kind::Literal, _) => (fit(Some(n), 128, 0), fit(Some(n), 16384, 0x8000), 0xc0),
        (Kind::Reference, _) => (fit(word, 128, 0), fit(word, 16384, 0x8000), 0xc0),
        (_, true) => (fit(word, 64, 0x40), fit(Some(n), 8192, 0xc000), 0x81),
        (_, false) => {
            let power = (n >= 64 && n.is_power_of_two()).then(|| 0x80 + n.ilog2() as u16);
            let one = fit(Some(n), 64, 0).or(power).or(fit(n.checked_sub(65504), 32, 0xe0));
            (one, fit(Some(n), 8192, 0xa000).or(fit(n.checked_sub(61440), 4096, 0x9000)), 0x80)
        }
    };
    match (one, two) {
        (Some(byte), _) if least <= 1 => vec![byte as u8],
        (_, Some(pair)) if least <= 2 => pair.to_be_bytes().to_vec(),
        _ => vec![escape, (n >> 8) as u8, n as u8],
    }
}

/// How often the repeated group comes among this many operands, if that is a possible number.
pub fn repeats(opcode: Opcode, operands: usize) -> Option<usize> {
    let more = operands.checked_sub(opcode.fixed().len())?;
    more.is_multiple_of(opcode.repeated().len()).then(|| more / opcode.repeated().len().max(1))
}

/// As RFC 3320 prints it: `ADD ($operand_1, %operand_2)`.
pub fn signature(opcode: Opcode) -> String {
    let sign = |kind| match kind {
        Kind::Literal => '#',
        Kind::Reference => '$',
        Kind::Multitype => '%',
        Kind::Address => '@',
    };
    let slots = opcode.fixed().iter().chain(opcode.repeated());
    let more = (!opcode.repeated().is_empty()).then(|| "...".to_owned());
    written(opcode, slots.map(|slot| format!("{}{}", sign(slot.kind), slot.name)).chain(more))
}

pub fn written(opcode: Opcode, operands: impl Iterator<Item = String>) -> String {
    match operands.collect::<Vec<_>>().join(", ") {
        none if none.is_empty() => opcode.to_string(),
        operands => format!("{opcode} ({operands})"),
    }
}
