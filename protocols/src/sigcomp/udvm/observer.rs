//! The hooks through which a run is traced, or made to go wrong on purpose.

use super::{Fallible, Instruction, Machine};
use crate::sigcomp::StateId;

/// Every hook does nothing by default, and `()` is the observer that is not there.
pub trait Observer {
    /// Whether no hook does anything, so that the run can take the interpreter's fast copy.
    fn is_absent(&self) -> bool {
        false
    }

    /// Whether to call [`Observer::after`], for which each instruction is decoded in full.
    fn intercepts(&self) -> bool {
        false
    }

    /// The header is loaded and the first instruction is next.
    fn start(&mut self, _machine: &mut Machine) -> Fallible<()> {
        Ok(())
    }

    /// The instruction has run, and `machine.pc` is where it leads. What this gives becomes its outcome.
    fn after(&mut self, _machine: &mut Machine, _instruction: &Instruction, outcome: Fallible<()>) -> Fallible<()> {
        outcome
    }

    /// Bytes have moved. The words that operands name are not reported: the instruction shows them.
    #[inline(always)]
    fn access(&mut self, _access: Access) {}
}

impl Observer for () {
    fn is_absent(&self) -> bool {
        true
    }
}

/// A run of bytes at rising addresses, which wrap at 2^16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read { start: u16, length: usize },
    Write { start: u16, length: usize, source: Source },
    Output { start: u16, length: usize },
}

/// Where the first byte of a write came from. The others follow it, one at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Memory(u16),
    /// Whole bytes of the input, from this offset in it.
    InputBytes(usize),
    /// A word made from `count` bits of the input.
    InputBits {
        first: usize,
        count: usize,
    },
    State {
        id: StateId,
        offset: usize,
    },
    /// The header's bytecode.
    Bytecode,
    UsefulValues,
    /// Worked out from the instruction's operands.
    Computed,
}
