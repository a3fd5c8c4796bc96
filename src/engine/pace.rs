//! Whether messages wait for the operator, and for how long a virtual clock is let run.

use std::collections::BTreeSet;

use crate::base::time::Time;
use crate::journal::{EntryId, StepId};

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
}

impl Pace {
    pub fn new(attended: bool) -> Self {
        Self {
            mode: if attended { Mode::Asking } else { Mode::Running(None) },
            idle_until: None,
            brakes: BTreeSet::new(),
        }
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
