//! Telling a UE that has ignored one request from one that answers nothing any more.

use super::{Driver, Order, Pending};
use crate::base::time::Time;
use crate::journal::{Journal, Progress, Purpose};
use crate::procedure::{policy, seconds};

impl Driver {
    /// Nothing at all has come since a request of ours. Before more steps are spent on the UE, a plain one is tried.
    pub(super) fn doubt_life(&mut self) {
        let mut ahead = self.matcher.at..self.setup.scenario.steps.len();
        if self.evidence.situation.ue.is_registered() && ahead.any(|index| self.evidence.expect_at(index).is_some()) {
            self.doubted_since = Some(self.now);
            self.orders.push_back(Order::Propose(policy::PROBE, Purpose::Probe, None));
        }
    }

    /// True if anything has changed.
    pub(super) fn await_life(&mut self, journal: &mut Journal, since: Time, pending: Pending) -> bool {
        // Over UDP the request has gone five times by then.
        let patience = self.window().max(self.usual_patience().min(self.timers().t1 * 20));
        if self.evidence.alive >= Some(since) {
            self.go_to(self.matcher.at);
        } else if pending.is_probe_held {
            self.doubted_since = Some(self.now);
            return false;
        } else if self.now < since + patience {
            self.deadline = Some(since + patience);
            return false;
        } else {
            journal.note(self.now, None, format!("no answer to a plain OPTIONS within {}", seconds(patience)));
            self.write(journal, Progress::StoppedAnswering);
            self.finish(journal);
        }
        self.doubted_since = None;
        true
    }
}
