//! Where a UDVM that counts an instruction's cycles only after running it finds that they are exhausted.

use std::sync::Arc;

use super::{Fallible, Instruction, Machine, Observer, Replay, Run, fail, run};
use crate::sigcomp::Reason;

/// Lets the instruction that exhausts the cycles complete, and stops there.
struct Overrun {
    /// What had been spent before it.
    cycles: u64,
    next: Option<(u16, u8)>,
}

impl Observer for Overrun {
    fn intercepts(&self) -> bool {
        true
    }

    fn start(&mut self, machine: &mut Machine) -> Fallible<()> {
        machine.budget = u64::MAX / 2;
        Ok(())
    }

    fn after(&mut self, machine: &mut Machine, _: &Instruction, outcome: Fallible<()>) -> Fallible<()> {
        outcome?;
        if machine.cycles <= self.cycles {
            return Ok(());
        }
        self.next = Some((machine.pc, machine.memory.bytes_from(machine.pc).next().unwrap_or(0)));
        fail(Reason::CyclesExhausted, "the cycles are overdrawn")
    }
}

impl Run {
    /// The address and the opcode of the instruction after the one that has exhausted the cycles.
    pub fn after_exhaustion(&self) -> Option<(u16, u8)> {
        self.failure().filter(|failure| failure.reason == Reason::CyclesExhausted)?;
        let (Replay { message, params, carrier, states }, mut overrun) =
            (&self.replay, Overrun { cycles: self.cycles, next: None });
        run(Arc::clone(message), *params, *carrier, states, &mut overrun);
        overrun.next
    }
}
