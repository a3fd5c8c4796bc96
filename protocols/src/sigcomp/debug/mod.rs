//! A debugger for one message, which runs both ways. It draws nothing.
//!
//! The message is first run to its end, which gives the profile, the source of each output byte and
//! a bounded number of checkpoints. Any step is then reached by running on from the one before it.

mod moment;
mod outlook;
mod provenance;
mod stops;
mod symbols;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use self::moment::Moment;
pub use self::outlook::Outlook;
use self::provenance::Recorder;
pub use self::provenance::{Cell, Origin, OutputByte};
pub use self::stops::{Breakpoint, Direction, Goal, Stop};
pub use self::symbols::Symbols;
use super::udvm::{Instruction, Machine, Opcode};
use super::{Failure, Replay, asm};

/// With this many checkpoints, every other one is dropped. One takes at most 1.5 MiB.
const MAX_CHECKPOINTS: usize = 32;

/// The cycles between checkpoints, until some are dropped.
const FIRST_INTERVAL: u64 = 4096;

/// What the whole run spends on the instruction at one address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cost {
    /// The last one that ran there.
    pub opcode: Option<Opcode>,
    pub runs: u64,
    pub cycles: u64,
}

/// What is known only once the message has run to its end.
#[derive(Debug, Default)]
pub struct Whole {
    /// The last position: after END-MESSAGE, or before the instruction that fails.
    pub steps: usize,
    pub cycles: u64,
    pub failure: Option<Failure>,
    /// Even if the message then fails.
    pub output: Vec<u8>,
    /// One for each byte of `output`.
    pub sources: Vec<OutputByte>,
    pub profile: BTreeMap<u16, Cost>,
}

impl Whole {
    pub fn uses_stack(&self) -> bool {
        use Opcode::{Call, Pop, Push, Return};
        self.profile.values().any(|cost| matches!(cost.opcode, Some(Push | Pop | Call | Return)))
    }
}

pub struct Debugger {
    replay: Replay,
    whole: Whole,
    loaded: bool,
    /// In order, from step 0.
    checkpoints: Vec<Moment>,
    now: Moment,
    outlook: Outlook,
    pub breakpoints: Vec<Breakpoint>,
}

impl Debugger {
    /// Stands before the first instruction.
    pub fn new(replay: Replay) -> Self {
        let (now, loaded) = Moment::first(&replay);
        let whole = Whole { failure: loaded.err().map(|failure| *failure), ..Whole::default() };
        let (loaded, checkpoints) = (whole.failure.is_none(), vec![now.clone()]);
        let mut debugger =
            Self { replay, whole, loaded, checkpoints, now, outlook: Outlook::default(), breakpoints: Vec::new() };
        if loaded {
            debugger.survey();
        }
        debugger.now = debugger.checkpoints[0].clone();
        debugger.seek(0);
        debugger
    }

    fn survey(&mut self) {
        let Self { replay, whole, checkpoints, now, .. } = self;
        let mut costs = vec![Cost::default(); now.cells.len() + 1];
        let mut recorder = Recorder::default();
        let (mut interval, mut saved_at, mut output) = (FIRST_INTERVAL, 0, 0);
        while !now.machine().ended && whole.failure.is_none() {
            if now.machine().cycles >= saved_at + interval {
                if checkpoints.len() == MAX_CHECKPOINTS {
                    *checkpoints = std::mem::take(checkpoints).into_iter().step_by(2).collect();
                    interval *= 2;
                }
                checkpoints.push(now.clone());
                saved_at = now.machine().cycles;
            }
            let (pc, opcode, cycles, step) = (now.machine().pc, now.opcode(), now.machine().cycles, now.step);
            match now.advance(replay, |access, cells| recorder.see(step, access, cells)) {
                Ok(()) => output = now.machine().done.output.len(),
                Err(failure) => whole.failure = Some(*failure),
            }
            if let Some(cost) = costs.get_mut(usize::from(pc)) {
                *cost = Cost { opcode, runs: cost.runs + 1, cycles: cost.cycles + now.machine().cycles - cycles };
            }
        }
        (whole.steps, whole.cycles) = (now.step, now.machine().cycles);
        whole.output = now.machine().done.output[..output].to_vec();
        whole.sources = recorder.finish(output);
        whole.profile = (0..=u16::MAX).zip(costs).filter(|(_, cost)| cost.runs > 0).collect();
    }

    pub fn whole(&self) -> &Whole {
        &self.whole
    }

    /// False if the message fails in its header, so that there is nothing to step.
    pub fn is_loaded(&self) -> bool {
        self.loaded
    }

    /// How many instructions have run.
    pub fn step(&self) -> usize {
        self.now.step
    }

    pub fn machine(&self) -> &Machine {
        self.now.machine()
    }

    /// The history of each byte of memory.
    pub fn cells(&self) -> &[Cell] {
        &self.now.cells
    }

    pub fn outlook(&self) -> &Outlook {
        &self.outlook
    }

    /// The failure, if the next instruction is the one that fails.
    pub fn failing(&self) -> Option<&Failure> {
        self.whole.failure.as_ref().filter(|_| self.step() == self.whole.steps)
    }

    /// Stands where `step` instructions have run, or at the last position.
    pub fn seek(&mut self, step: usize) {
        let step = step.min(self.whole.steps);
        let mut outlook = Outlook::new(self.now.cells.len());
        self.reach(step.saturating_sub(1));
        if step > 0 {
            self.now.repeat(&self.replay, |access, _| outlook.behind(access));
        }
        if self.loaded {
            outlook.ahead(&self.now.udvm, &self.replay.states);
        }
        self.outlook = outlook;
    }

    fn reach(&mut self, step: usize) {
        let nearest = &self.checkpoints[self.checkpoints.partition_point(|moment| moment.step <= step) - 1];
        if !(nearest.step..=step).contains(&self.now.step) {
            self.now = nearest.clone();
        }
        while self.now.step < step {
            self.now.repeat(&self.replay, |_, _| ());
        }
    }

    /// Stands before the instruction that reads or discards a bit of the input. False if none does.
    pub fn seek_reader(&mut self, bit: usize) -> bool {
        let back = self.step();
        let unread = self.checkpoints.iter().rfind(|moment| moment.machine().input.position <= bit);
        self.reach(unread.map_or(0, |moment| moment.step));
        while self.now.step < self.whole.steps && self.machine().input.position <= bit {
            self.now.repeat(&self.replay, |_, _| ());
        }
        let found = self.machine().input.position > bit;
        self.seek(if found { self.now.step.saturating_sub(1) } else { back });
        found
    }

    /// The instructions in memory as it now stands: those that the run passes, and all that they lead to.
    pub fn code(&self) -> BTreeMap<u16, Instruction> {
        let memory = self.machine().memory.bytes();
        let there = |address: u16| memory.get(usize::from(address)).copied().and_then(Opcode::from_code);
        let passed = self.whole.profile.iter().filter(|(address, cost)| there(**address) == cost.opcode);
        let entries: Vec<u16> = [self.machine().pc].into_iter().chain(passed.map(|(address, _)| *address)).collect();
        asm::reachable(memory, 0, if self.loaded { &entries } else { &[] })
    }
}
