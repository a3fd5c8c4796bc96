//! How a procedure ends: after its last step, or before it.

use super::{Driver, Order, Pending, sending_step};
use crate::base::time::Time;
use crate::journal::{Absence, Ending, Journal, Progress, Purpose, Record, StepId, Wait};
use crate::procedure::{policy, seconds};

impl Driver {
    /// After the last step: waits for what is still on its way, and then ends.
    pub(super) fn wind_up(&mut self, journal: &mut Journal, pending: Pending) -> bool {
        let leftovers = self.matcher.take_leftovers();
        self.orders.extend(leftovers.into_iter().filter_map(|arrived| arrived.request).map(Order::Answer));
        let is_proven = self.probe_if_unproven(journal, pending);
        if !self.orders.is_empty() {
            return true;
        }
        if self.is_over()
            || self.setup.scenario.is_free_play()
            || !is_proven
            || pending.is_any_delayed
            || pending.is_any_held
        {
            return false;
        }
        let linger = self.setup.scenario.linger;
        // A response that may come late or never gets two round trips.
        let quiet = self.evidence.heard.unwrap_or_default()
            + if self.matcher.awaits_late() { linger.max(self.timers().t1 * 2) } else { linger };
        let until = quiet.min(self.since() + self.usual_patience().max(linger));
        if self.now < until {
            self.deadline = Some(until);
            return false;
        }
        // An optional response need not come, but a procedure that only advises says that it has not.
        for (index, request) in self.matcher.take_late() {
            let sent = self.evidence.exchanges.get(request).filter(|sent| !sent.intent.is_broken());
            let sent = sent.and_then(|sent| journal.get(sent.first?));
            if let Some(since) = sent.map(|entry| entry.time).filter(|_| self.setup.scenario.steps[index].advise) {
                let length = self.now - since;
                let note =
                    journal.note(self.now, Some(self.id_of(index)), format!("no answer within {}", seconds(length)));
                let ending = Ending::Silence(Wait { since, length, after: Some(request), note });
                self.write(journal, Progress::Ended { step: StepId(index), ending });
            }
        }
        self.finish(journal);
        true
    }

    /// With no step left to show whether the UE survived a failure, a valid request is proposed.
    /// True once nothing is left to find out.
    fn probe_if_unproven(&mut self, journal: &mut Journal, pending: Pending) -> bool {
        let exchanges = &self.evidence.exchanges;
        let is_untried = exchanges.unproven.as_ref().is_some_and(|unproven| unproven.probe.is_none());
        if is_untried && exchanges.watches.is_empty() && !pending.is_probe_held {
            match self.evidence.situation.ue.is_registered() {
                true => self.orders.push_back(Order::Propose(policy::PROBE, Purpose::Probe, None)),
                false => self.no_sign_of_life(journal, Absence::NotRegistered),
            }
        }
        self.evidence.exchanges.unproven.is_none() && self.evidence.exchanges.watches.is_empty()
    }

    /// Whether a step that tests for the UE's old state is still to be sent or answered.
    pub fn still_needs_state(&self) -> bool {
        !self.is_over() && self.last_state_test.is_some_and(|last| self.matcher.at <= last + 1)
    }

    /// The run cannot pass, through no fault of the UE's.
    pub fn rule_out_pass(&mut self, now: Time, journal: &mut Journal, reason: String) {
        journal.write(now, Record::Inconclusive { reason });
        self.catch_up(now, journal);
    }

    /// The same, and the ladder says so.
    pub fn note_inconclusive(&mut self, now: Time, journal: &mut Journal, reason: String) {
        journal.note(now, None, reason.clone());
        self.rule_out_pass(now, journal, reason);
    }

    /// Ends the procedure, which cannot go on through no fault of the UE's.
    pub fn give_up(&mut self, now: Time, journal: &mut Journal, reason: String) {
        self.note_inconclusive(now, journal, reason);
        self.finish(journal);
    }

    /// Ends the procedure where it is.
    pub fn finish_early(&mut self, now: Time, journal: &mut Journal, pending: Pending) {
        self.catch_up(now, journal);
        let at = pending.step.map_or(self.matcher.at, |held| held.0);
        let reason = match self.evidence.message_step(at) {
            _ if self.is_over() => return,
            Some((_, step)) => Some(format!("the run was ended at step {}", step.id)),
            None => (!self.evidence.has_sip_come).then(|| "the phone never spoke".into()),
        };
        reason.into_iter().for_each(|reason| self.rule_out_pass(now, journal, reason));
        self.finish(journal);
    }

    pub(super) fn finish(&mut self, journal: &mut Journal) {
        if std::mem::replace(&mut self.matcher.is_over, true) {
            return;
        }
        for (id, spec) in self.setup.faults.clone() {
            let is_unused =
                sending_step(&self.setup.scenario, &id, 0).is_ok_and(|(it, _)| self.plans.contains_key(&it.0));
            if is_unused && !self.setup.attended {
                self.note_inconclusive(
                    self.now,
                    journal,
                    format!("step {id} did not happen, so its fault `{spec}` was never sent"),
                );
            }
        }
        (self.deadline, self.prompt) = (None, None);
        self.no_sign_of_life(journal, Absence::Untried);
        self.write(journal, Progress::Finished);
        self.orders.push_back(Order::End);
    }
}
