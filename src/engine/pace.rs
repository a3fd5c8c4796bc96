//! Whether messages wait for the operator, and for how long a virtual clock is let run, and how much one call may do.

use std::collections::BTreeSet;

use crate::base::time::Time;
use crate::journal::{EntryId, StepId};

/// One call of the engine takes so many steps at most, so that its owner sees keys and signals in between.
const SLICE: u16 = 256;
/// A message that is sent counts as so many steps.
pub const SEND_COST: u16 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Asking,
    /// Until this step, or to the end.
    Running(Option<StepId>),
}

pub struct Pace {
    pub mode: Mode,
    /// Until when the operator lets a virtual clock run.
    pub idle_until: Option<Time>,
    /// A run stops before it sends anything at or after one of these entries. It is how rewinding ends.
    pub brakes: BTreeSet<EntryId>,
    /// How much of its slice this call has used.
    pub spent: u16,
    /// The last call used up its slice, so the next is due at once.
    pub is_unfinished: bool,
}

impl Pace {
    pub fn new(attended: bool) -> Self {
        Self {
            mode: if attended { Mode::Asking } else { Mode::Running(None) },
            idle_until: None,
            brakes: BTreeSet::new(),
            spent: 0,
            is_unfinished: false,
        }
    }

    pub fn is_slice_over(&self) -> bool {
        self.spent >= SLICE
    }

    pub fn end_slice(&mut self) {
        (self.is_unfinished, self.spent) = (self.is_slice_over(), 0);
    }

    pub fn reach(&mut self, step: StepId) {
        if matches!(self.mode, Mode::Running(Some(stop)) if step >= stop) {
            self.mode = Mode::Asking;
        }
    }

    /// Whether a message that would be this entry goes without asking.
    pub fn lets_go(&mut self, entry: impl FnOnce() -> EntryId) -> bool {
        if self.mode != Mode::Asking && !self.brakes.is_empty() {
            let later = self.brakes.split_off(&(entry() + 1));
            if !std::mem::replace(&mut self.brakes, later).is_empty() {
                self.mode = Mode::Asking;
            }
        }
        self.mode != Mode::Asking
    }
}
