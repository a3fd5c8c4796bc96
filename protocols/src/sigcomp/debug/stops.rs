//! Running either way until something is reached: a goal, a breakpoint or a watchpoint.

use super::moment::Moment;
use super::{Debugger, Symbols};
use crate::sigcomp::udvm::{Access, Opcode};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    Step,
    /// A step that takes a CALL and all that it runs as one.
    Over,
    /// Nothing but a breakpoint.
    Breakpoint,
    Address(u16),
    Input,
    Output,
    /// With END-MESSAGE, which also asks for state.
    State,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breakpoint {
    Address(u16),
    Opcode(Opcode),
    /// Stops just after a write to these bytes, whichever way the debugger runs.
    Watch {
        start: u16,
        length: u16,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Goal,
    Breakpoint(Breakpoint),
    /// The run has no more steps this way.
    Edge,
}

impl Breakpoint {
    /// An opcode's name, or else an address. A label that is spelt exactly so wins over an opcode.
    pub fn parse(text: &str, symbols: &Symbols) -> Result<Self, String> {
        let opcode = || Opcode::from_name(text.trim()).map(Self::Opcode);
        symbols.address(text).map(Self::Address).or_else(|cause| opcode().ok_or(cause))
    }

    /// An address and a length, which is that of a word if it is left out.
    pub fn parse_watch(text: &str, symbols: &Symbols) -> Result<Self, String> {
        let (start, length) = text.trim().split_once([' ', ',']).unwrap_or((text, "2"));
        let count = length.trim().parse().ok().filter(|&length| length > 0);
        let length = count.ok_or_else(|| format!("a length is 1 to 65535 bytes, not `{}`", length.trim()))?;
        Ok(Self::Watch { start: symbols.address(start)?, length })
    }

    /// Whether it watches any of `count` bytes from `first`.
    pub fn watches(self, first: u16, count: usize) -> bool {
        let Self::Watch { start, length } = self else { return false };
        first.wrapping_sub(start) < length || usize::from(start.wrapping_sub(first)) < count
    }

    pub fn breaks_at(self, address: u16, opcode: Option<Opcode>) -> bool {
        self == Self::Address(address) || opcode.is_some_and(|opcode| self == Self::Opcode(opcode))
    }

    pub fn describe(self, symbols: &Symbols) -> String {
        match self {
            Self::Address(address) => format!("breakpoint at {}", symbols.place(address)),
            Self::Opcode(opcode) => format!("breakpoint on {opcode}"),
            Self::Watch { start, length: 1 } => format!("watchpoint on {}", symbols.place(start)),
            Self::Watch { start, length } => format!("watchpoint on {length} bytes at {}", symbols.place(start)),
        }
    }
}

impl Goal {
    /// `depth` is that at which the run began.
    fn is_reached(self, moment: &Moment, depth: i64) -> bool {
        let runs = |first, last| moment.opcode().is_some_and(|opcode| (first..=last).contains(&opcode));
        match self {
            Self::Step => true,
            Self::Over => moment.depth <= depth,
            Self::Breakpoint => false,
            Self::Address(address) => moment.machine().pc == address && !moment.machine().ended,
            Self::Input => runs(Opcode::InputBytes, Opcode::InputHuffman),
            Self::Output => runs(Opcode::Output, Opcode::Output),
            Self::State => runs(Opcode::StateAccess, Opcode::StateFree) || moment.opcode() == Some(Opcode::EndMessage),
        }
    }
}

impl Debugger {
    /// Sets a breakpoint, or clears it if it is set. True if it now is.
    pub fn toggle(&mut self, breakpoint: Breakpoint) -> bool {
        let was_set = self.breakpoints.contains(&breakpoint);
        self.breakpoints.retain(|other| *other != breakpoint);
        self.breakpoints.extend((!was_set).then_some(breakpoint));
        !was_set
    }

    /// Moves at least one step, if there is one that way.
    pub fn run(&mut self, goal: Goal, direction: Direction) -> Stop {
        let (from, depth) = (self.step(), self.now.depth);
        let (step, stop) = match direction {
            Direction::Forward => {
                let found = self.next_stop(goal, depth, self.whole.steps);
                found.unwrap_or((self.whole.steps, Stop::Edge))
            }
            Direction::Backward if from == 0 => (0, Stop::Edge),
            Direction::Backward if goal == Goal::Step => (from - 1, Stop::Goal),
            Direction::Backward => self.last_stop(goal, depth, from - 1),
        };
        self.seek(step);
        stop
    }

    /// Runs on to the first position, up to `limit`, at which to stop.
    fn next_stop(&mut self, goal: Goal, depth: i64, limit: usize) -> Option<(usize, Stop)> {
        while self.now.step < limit {
            let mut watched = None;
            self.now.repeat(&self.replay, |access, _| {
                if let Access::Write { start, length, .. } = access {
                    watched = watched.or(self.breakpoints.iter().find(|it| it.watches(start, length)));
                }
            });
            if let Some(stop) = watched.copied().map(Stop::Breakpoint).or_else(|| self.stop_here(goal, depth)) {
                return Some((self.now.step, stop));
            }
        }
        None
    }

    fn stop_here(&self, goal: Goal, depth: i64) -> Option<Stop> {
        let (machine, opcode) = (self.machine(), self.now.opcode());
        let breakpoint = self.breakpoints.iter().find(|it| !machine.ended && it.breaks_at(machine.pc, opcode));
        breakpoint.copied().map(Stop::Breakpoint).or_else(|| goal.is_reached(&self.now, depth).then_some(Stop::Goal))
    }

    /// The last position, up to `limit`, at which to stop. It searches from one checkpoint at a time, latest first.
    fn last_stop(&mut self, goal: Goal, depth: i64, mut limit: usize) -> (usize, Stop) {
        while let Some(start) = self.checkpoints.iter().map(|moment| moment.step).rfind(|&step| step < limit) {
            self.reach(start);
            if let Some(found) = std::iter::from_fn(|| self.next_stop(goal, depth, limit)).last() {
                return found;
            }
            limit = start;
        }
        self.reach(0);
        (0, self.stop_here(goal, depth).unwrap_or(Stop::Edge))
    }
}
