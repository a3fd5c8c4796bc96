//! Instructions held decoded, so that a loop decodes its operands once. A write to any of their bytes
//! drops them all, which costs no more than decoding them did.

use super::instruction::{self, DecodeError, Operand};
use super::{Fallible, Kind, Memory, Opcode, fail};
use crate::sigcomp::Reason;

/// Bounds the memory that overlapping instructions could make the cache take.
const MAX_HELD: usize = 8192;
/// END-MESSAGE has the most operands outside a repeated group.
const MAX_FIXED: usize = 7;

/// An operand whose word, if it names one, is known to be in memory.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arg {
    pub value: u16,
    pub indirect: bool,
}

impl Arg {
    #[inline(always)]
    pub fn get(self, memory: &Memory) -> u16 {
        if self.indirect { memory.word(self.value).unwrap_or(0) } else { self.value }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Op {
    pub opcode: Opcode,
    pub address: u16,
    pub next: u16,
    pub length: u32,
    pub fixed: [Arg; MAX_FIXED],
    /// Where its repeated groups are in [`Code::repeated`].
    groups: (u32, u32),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Code {
    /// By address: the place in `ops`, or `u16::MAX`.
    index: Vec<u16>,
    ops: Vec<Op>,
    repeated: Vec<Arg>,
}

impl Code {
    /// The place of the instruction at `pc`, for [`Code::op`].
    #[inline(always)]
    pub fn fetch(&mut self, memory: &mut Memory, pc: u16) -> Fallible<usize> {
        match self.index.get(usize::from(pc)) {
            Some(&place) if usize::from(place) < self.ops.len() && !memory.code_changed => Ok(place.into()),
            _ => self.decode(memory, pc),
        }
    }

    #[inline(always)]
    pub fn op(&self, place: usize) -> &Op {
        &self.ops[place]
    }

    #[inline(always)]
    pub fn groups(&self, op: &Op) -> &[Arg] {
        &self.repeated[op.groups.0 as usize..op.groups.1 as usize]
    }

    #[inline(never)]
    fn decode(&mut self, memory: &mut Memory, pc: u16) -> Fallible<usize> {
        if std::mem::take(&mut memory.code_changed) || self.ops.len() + self.repeated.len() > MAX_HELD {
            for op in self.ops.drain(..) {
                self.index[usize::from(op.address)] = u16::MAX;
                memory.mark_code(op.address, op.length as usize, false);
            }
            self.repeated.clear();
        }
        if self.ops.capacity() == 0 {
            self.ops.reserve(48);
            self.repeated.reserve(192);
        }

        let code = memory.bytes().get(usize::from(pc)).copied();
        let fixed_count = code.and_then(Opcode::from_code).map_or(0, |opcode| opcode.fixed().len());
        let (mut fixed, mut count, mut length, mut highest) = ([Arg::default(); MAX_FIXED], 0, 1, None);
        let first_group = self.repeated.len() as u32;
        let decoded = instruction::walk(memory.bytes_from(pc), |Operand { kind, value, indirect, width }| {
            let value = if kind == Kind::Address && !indirect { pc.wrapping_add(value) } else { value };
            match fixed.get_mut(count).filter(|_| count < fixed_count) {
                Some(arg) => *arg = Arg { value, indirect },
                None => self.repeated.push(Arg { value, indirect }),
            }
            highest = highest.max(indirect.then_some(value));
            (count, length) = (count + 1, length + u32::from(width));
        });
        let opcode = match decoded {
            Ok(opcode) => opcode,
            Err(DecodeError::Short) => return Err(memory.segfault("runs on to", pc.into())),
            Err(DecodeError::Opcode(byte)) => {
                return fail(Reason::InvalidOpcode, format_args!("the byte {byte:#04x} is no instruction"));
            }
            Err(DecodeError::Operand(byte)) => {
                let what = format!("operand {} begins with {byte:#04x}, which encodes nothing", count + 1);
                return fail(Reason::InvalidOperand, what);
            }
        };
        // Every operand is decoded before the instruction acts, even one that it will not use (RFC 3320, 8.5).
        highest.map(|address| memory.word(address)).transpose()?;

        if self.index.len() <= usize::from(pc) {
            self.index.resize((usize::from(pc) + 1).next_multiple_of(1024), u16::MAX);
        }
        self.index[usize::from(pc)] = self.ops.len() as u16;
        memory.mark_code(pc, length as usize, true);
        let (next, groups) = (pc.wrapping_add(length as u16), (first_group, self.repeated.len() as u32));
        self.ops.push(Op { opcode, address: pc, next, length, fixed, groups });
        Ok(self.ops.len() - 1)
    }
}
