//! Decoding one instruction from bytes (RFC 3320, 8.5).

use super::opcode::{Kind, Opcode};

/// An operand as it is encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand {
    pub kind: Kind,
    /// The constant or, if `indirect`, the address of the word. A constant of [`Kind::Address`] is
    /// still relative to the instruction.
    pub value: u16,
    /// Always true for [`Kind::Reference`].
    pub indirect: bool,
    /// Its length in bytes, 1 to 3.
    pub width: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecodeError {
    /// The bytes end before the instruction does.
    Short,
    /// This byte is no instruction.
    Opcode(u8),
    /// This byte begins no operand of the kind that is due.
    Operand(u8),
}

impl Operand {
    #[inline(always)]
    pub fn decode(kind: Kind, bytes: &mut impl Iterator<Item = u8>) -> Result<Self, DecodeError> {
        let mut next = || bytes.next().map(u16::from).ok_or(DecodeError::Short);
        let first = next()?;
        let reference = kind == Kind::Reference;
        let (value, indirect, width) = match (kind, first) {
            (Kind::Literal | Kind::Reference, 0x00..=0x7f) => (first << u16::from(reference), reference, 1),
            (Kind::Literal | Kind::Reference, 0x80..=0xbf) => {
                (((first & 0x3f) << 8 | next()?) << u16::from(reference), reference, 2)
            }
            (Kind::Literal | Kind::Reference, 0xc0) => (next()? << 8 | next()?, reference, 3),
            (Kind::Literal | Kind::Reference, _) | (_, 0x82..=0x85) => return Err(DecodeError::Operand(first as u8)),
            (_, 0x00..=0x3f) => (first, false, 1),
            (_, 0x40..=0x7f) => ((first & 0x3f) * 2, true, 1),
            (_, 0x80..=0x81) => (next()? << 8 | next()?, first == 0x81, 3),
            (_, 0x86..=0x8f) => (1 << (first & 0x0f), false, 1),
            (_, 0x90..=0x9f) => (0xf000 | first << 8 | next()?, false, 2),
            (_, 0xa0..=0xdf) => ((first & 0x1f) << 8 | next()?, first >= 0xc0, 2),
            (_, 0xe0..) => (0xff00 | first, false, 1),
        };
        Ok(Self { kind, value, indirect, width })
    }
}

/// Decodes the instruction that `bytes` begin with, handing over its operands in order.
#[inline]
pub(super) fn walk(mut bytes: impl Iterator<Item = u8>, mut each: impl FnMut(Operand)) -> Result<Opcode, DecodeError> {
    let code = bytes.next().ok_or(DecodeError::Short)?;
    let opcode = Opcode::from_code(code).ok_or(DecodeError::Opcode(code))?;
    let mut groups = 0;
    for slot in opcode.fixed() {
        let operand = Operand::decode(slot.kind, &mut bytes)?;
        if slot.kind == Kind::Literal {
            groups = operand.value;
        }
        each(operand);
    }
    for _ in 0..groups {
        for slot in opcode.repeated() {
            each(Operand::decode(slot.kind, &mut bytes)?);
        }
    }
    Ok(opcode)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub address: u16,
    pub opcode: Opcode,
    pub operands: Vec<Operand>,
}

impl Instruction {
    /// Decodes the instruction that `bytes` begin with, which sits at `address`.
    pub fn decode(address: u16, bytes: impl IntoIterator<Item = u8>) -> Result<Self, DecodeError> {
        let mut operands = Vec::new();
        let opcode = walk(bytes.into_iter(), |operand| operands.push(operand))?;
        Ok(Self { address, opcode, operands })
    }

    /// In bytes, with the opcode.
    pub fn length(&self) -> usize {
        1 + self.operands.iter().map(|operand| usize::from(operand.width)).sum::<usize>()
    }

    /// The address of the instruction that follows.
    pub fn next(&self) -> u16 {
        self.address.wrapping_add(self.length() as u16)
    }

    /// Where its constant address operands lead.
    pub fn targets(&self) -> impl Iterator<Item = u16> {
        let constant = self.operands.iter().filter(|operand| operand.kind == Kind::Address && !operand.indirect);
        constant.map(|operand| self.address.wrapping_add(operand.value))
    }
}
