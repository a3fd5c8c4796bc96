//! Instructions held decoded, so that a loop decodes its operands once. A write to any of their bytes
//! drops them all, which costs no more than decoding them did.

use std::cell::RefCell;

use super::instruction::{self, DecodeError, Operand};
use super::memory::CodeBytes;
use super::{Fallible, Kind, Memory, Opcode, fail};
use crate::sigcomp::Reason;

/// Bounds the memory that overlapping instructions could make the cache take.
const MAX_HELD: usize = 8192;
/// END-MESSAGE has the most operands outside a repeated group.
const MAX_FIXED: usize = 7;

/// So many programs are kept decoded by each thread, for the next message that has the same bytecode.
const MAX_KEPT: usize = 8;

thread_local! {
    /// The latest is last.
    static KEPT: RefCell<Vec<(Code, CodeBytes)>> = const { RefCell::new(Vec::new()) };
}

/// An operand whose word, if it names one, is known to be in memory.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Arg {
    pub value: u16,
    pub indirect: bool,
}

impl Arg {
    #[inline(always)]
    pub fn get(self, memory: &Memory) -> u16 {
        if self.indirect { memory.known_word(self.value) } else { self.value }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Op {
    pub opcode: Opcode,
    pub address: u16,
    pub next: u16,
    pub length: u32,
    pub fixed: [Arg; MAX_FIXED],
    /// It is an INPUT-HUFFMAN whose lengths and bounds are constants, and that asks for 1 to 16 bits.
    pub constant_code: bool,
    /// Where its repeated groups are in [`Code::repeated`].
    groups: (u32, u32),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Code {
    /// By address: the place in `ops`, or `u16::MAX`.
    index: Vec<u16>,
    ops: Vec<Op>,
    repeated: Vec<Arg>,
    /// The highest address of a word that an operand names.
    highest: Option<u16>,
}

impl Code {
    /// What an earlier run decoded, if it is what decoding this memory would give.
    pub fn kept_for(memory: &mut Memory, pc: u16) -> Self {
        KEPT.with_borrow_mut(|kept| {
            let fits = |(code, bytes): &(Self, CodeBytes)| {
                code.held(memory, pc).is_some()
                    && code.highest.is_none_or(|highest| usize::from(highest) + 2 <= memory.bytes().len())
                    && memory.has_code(bytes)
            };
            let Some((code, bytes)) = kept.iter().rposition(fits).map(|place| kept.remove(place)) else {
                return Self::default();
            };
            memory.adopt_code(bytes);
            code
        })
    }

    /// Keeps it for [`Code::kept_for`], when its run has ended.
    pub fn keep(self, memory: &mut Memory) {
        let Some(bytes) = memory.take_code() else { return };
        KEPT.with_borrow_mut(|kept| {
            kept.drain(..(kept.len() + 1).saturating_sub(MAX_KEPT));
            kept.push((self, bytes));
        });
    }

    /// The instruction at `pc`, unless it must first be given to [`Code::decode`].
    #[inline(always)]
    pub fn held(&self, memory: &Memory, pc: u16) -> Option<&Op> {
        self.ops.get(usize::from(*self.index.get(usize::from(pc))?)).filter(|_| !memory.code_changed)
    }

    /// The instruction that was decoded last.
    pub fn newest(&self) -> &Op {
        &self.ops[self.ops.len() - 1]
    }

    #[inline(always)]
    pub fn groups(&self, op: &Op) -> &[Arg] {
        &self.repeated[op.groups.0 as usize..op.groups.1 as usize]
    }

    #[inline(never)]
    pub fn decode(&mut self, memory: &mut Memory, pc: u16) -> Fallible<()> {
        if std::mem::take(&mut memory.code_changed) || self.ops.len() + self.repeated.len() > MAX_HELD {
            for op in self.ops.drain(..) {
                self.index[usize::from(op.address)] = u16::MAX;
                memory.mark_code(op.address, op.length as usize, false);
            }
            self.repeated.clear();
            self.highest = None;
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
        self.highest = self.highest.max(highest);

        if self.index.len() <= usize::from(pc) {
            self.index.resize((usize::from(pc) + 1).next_multiple_of(1024), u16::MAX);
        }
        self.index[usize::from(pc)] = self.ops.len() as u16;
        memory.mark_code(pc, length as usize, true);
        let (next, groups) = (pc.wrapping_add(length as u16), (first_group, self.repeated.len() as u32));
        let constant_code = opcode == Opcode::InputHuffman && is_constant(&self.repeated[first_group as usize..]);
        self.ops.push(Op { opcode, address: pc, next, length, fixed, constant_code, groups });
        Ok(())
    }
}

fn is_constant(code: &[Arg]) -> bool {
    let sets = code.as_chunks().0;
    sets.iter().all(|[bits, lower, upper, _]| !(bits.indirect || lower.indirect || upper.indirect))
        && (1..=16).contains(&sets.iter().map(|[bits, ..]| u32::from(bits.value)).sum::<u32>())
}
