//! The UDVM between two instructions, with the history of each byte of its memory.

use std::sync::Arc;

use super::provenance::{Cell, Tracer};
use crate::sigcomp::Replay;
use crate::sigcomp::udvm::{Access, Fallible, Machine, Opcode, Udvm};

#[derive(Clone)]
pub(super) struct Moment {
    pub udvm: Udvm,
    pub cells: Vec<Cell>,
    /// How many instructions have run.
    pub step: usize,
    /// CALLs less RETURNs.
    pub depth: i64,
}

impl Moment {
    /// With the header loaded, as far as that goes.
    pub fn first(replay: &Replay) -> (Self, Fallible<()>) {
        let mut machine = Machine::new(Arc::clone(&replay.message), replay.params, replay.carrier);
        let mut cells = vec![Cell::default(); machine.memory.bytes().len()];
        let loaded = machine.load(&replay.states, &mut Tracer::new(&mut cells, &replay.states, None, |_, _| ()));
        (Self { udvm: Udvm::new(machine), cells, step: 0, depth: 0 }, loaded)
    }

    pub fn machine(&self) -> &Machine {
        &self.udvm.machine
    }

    /// That of the next instruction, if there is one.
    pub fn opcode(&self) -> Option<Opcode> {
        let Machine { memory, pc, ended, .. } = self.machine();
        memory.bytes().get(usize::from(*pc)).copied().and_then(Opcode::from_code).filter(|_| !ended)
    }

    /// Runs one instruction, and shows `see` each access once the cells have taken it in.
    #[inline]
    pub fn advance(&mut self, replay: &Replay, see: impl FnMut(Access, &[Cell])) -> Fallible<()> {
        let opcode = self.opcode();
        let running = opcode.map(|opcode| (self.step, opcode));
        self.udvm.step(&replay.states, &mut Tracer::new(&mut self.cells, &replay.states, running, see))?;
        self.depth += i64::from(opcode == Some(Opcode::Call)) - i64::from(opcode == Some(Opcode::Return));
        self.step += 1;
        Ok(())
    }

    /// As [`Self::advance`], for a step that the first run took.
    #[inline]
    pub fn repeat(&mut self, replay: &Replay, see: impl FnMut(Access, &[Cell])) {
        self.advance(replay, see).expect("a run depends on nothing but its replay, and this step succeeded before");
    }
}
