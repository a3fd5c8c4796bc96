//! What the last instruction wrote, and what the next one will do, found by running it on a copy.

use std::ops::Range;

use super::Debugger;
use super::provenance::span;
use crate::sigcomp::state::States;
use crate::sigcomp::udvm::{Access, Instruction, Observer, Source, Udvm};

/// How many separate writes of one instruction are listed.
const MAX_WRITES: usize = 4;

/// How the instructions on either side of the position treat a byte of memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Touch {
    pub written: bool,
    pub will_write: bool,
    pub read: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outlook {
    touches: Vec<Touch>,
    /// None after END-MESSAGE, or where the bytes are no instruction.
    pub instruction: Option<Instruction>,
    /// One for each operand, unless one lies outside memory.
    pub values: Vec<u16>,
    pub cycles: u64,
    /// Where it leads, unless it fails or ends the message.
    pub next: Option<u16>,
    /// The input bits that it takes.
    pub bits: Range<usize>,
    /// The output bytes that it gives.
    pub output: Range<usize>,
    /// Its first writes: the address, and the bytes that will be there.
    pub writes: Vec<(u16, Vec<u8>)>,
    /// The address that is most worth seeing.
    pub focus: Option<u16>,
}

struct Hook<F>(F);

impl<F: FnMut(Access)> Observer for Hook<F> {
    fn access(&mut self, access: Access) {
        (self.0)(access);
    }
}

impl Outlook {
    pub(super) fn new(memory: usize) -> Self {
        Self { touches: vec![Touch::default(); memory], ..Self::default() }
    }

    pub fn touch(&self, address: usize) -> Touch {
        self.touches.get(address).copied().unwrap_or_default()
    }

    fn mark(&mut self, start: u16, length: usize, flag: fn(&mut Touch) -> &mut bool) {
        for address in span(start, length) {
            if let Some(touch) = self.touches.get_mut(address) {
                *flag(touch) = true;
            }
        }
    }

    /// Takes in an access of the instruction that has just run.
    pub(super) fn behind(&mut self, access: Access) {
        if let Access::Write { start, length, .. } = access {
            self.mark(start, length, |touch| &mut touch.written);
            self.focus.get_or_insert(start);
        }
    }

    pub(super) fn ahead(&mut self, udvm: &Udvm, states: &dyn States) {
        let (before, mut after) = (&udvm.machine, udvm.clone());
        (self.bits, self.output) = (empty_at(before.input.position), empty_at(before.done.output.len()));
        if before.ended {
            return;
        }
        if let Ok(instruction) = Instruction::decode(before.pc, before.memory.bytes_from(before.pc)) {
            self.values = before.values(&instruction).unwrap_or_default();
            for operand in instruction.operands.iter().filter(|operand| operand.indirect) {
                self.mark(operand.value, 2, |touch| &mut touch.read);
            }
            self.instruction = Some(instruction);
        }
        let (mut writes, mut first_read) = (Vec::<(u16, usize)>::new(), None);
        let mut see = Hook(|access| match access {
            Access::Read { start, length } | Access::Output { start, length } => {
                self.mark(start, length, |touch| &mut touch.read);
                first_read.get_or_insert(start);
            }
            Access::Write { start, length, .. } => {
                self.mark(start, length, |touch| &mut touch.will_write);
                let room = writes.len() < MAX_WRITES;
                match writes.last_mut() {
                    Some((first, so_far)) if usize::from(*first) + *so_far == usize::from(start) => *so_far += length,
                    _ if room => writes.push((start, length)),
                    _ => {}
                }
            }
        });
        let succeeds = after.step(states, &mut see).is_ok();
        let after = after.machine;
        self.focus = writes.first().map(|(start, _)| *start).or(first_read).or(self.focus);
        self.cycles = after.cycles - before.cycles;
        if succeeds {
            self.next = (!after.ended).then_some(after.pc);
            (self.bits.end, self.output.end) = (after.input.position, after.done.output.len());
            let bytes = |(start, length)| (start, after.memory.bytes_from(start).take(length).collect());
            self.writes = writes.into_iter().map(bytes).collect();
        }
    }
}

fn empty_at(place: usize) -> Range<usize> {
    place..place
}

impl Debugger {
    /// Where the next instruction takes the byte from that it writes to `address`.
    pub fn source_of(&self, address: u16) -> Option<Source> {
        let mut found = None;
        let mut see = Hook(|access| {
            if let Access::Write { start, length, source } = access
                && let done = address.wrapping_sub(start)
                && usize::from(done) < length
            {
                found = Some(match source {
                    Source::Memory(from) => Source::Memory(from.wrapping_add(done)),
                    Source::InputBytes(first) => Source::InputBytes(first + usize::from(done)),
                    Source::State { id, offset } => Source::State { id, offset: offset + usize::from(done) },
                    whole => whole,
                });
            }
        });
        self.now.udvm.clone().step(&self.replay.states, &mut see).ok().and(found)
    }
}
