//! How a procedure ends: after its last step, or before it.

use std::time::Duration;

use super::{Pace, TIMEOUT};
use crate::engine::findings::Seen;
use crate::engine::held::Role;
use crate::engine::{Engine, sending_step};
use crate::scenario::StepKind;

/// How long the last steps wait for a response that may come late or never.
const GRACE: Duration = Duration::from_secs(1);

impl Engine {
    /// After the last step: waits for what is still on its way, and then ends.
    pub(super) fn wind_up(&mut self) -> bool {
        let before = self.held.len();
        for arrived in std::mem::take(&mut self.script.inbox) {
            arrived.request.iter().for_each(|request| self.propose_answer(request));
        }
        let is_proven = self.probe_if_unproven();
        if self.held.len() != before {
            return true;
        }
        if self.script.over || self.setup.scenario.is_free_play() || !is_proven || !self.delayed.is_empty() {
            return false;
        }
        let linger = self.setup.scenario.linger;
        let quiet = self.script.heard + if self.script.late.is_empty() { linger } else { linger.max(GRACE) };
        let until = quiet.min(self.script.since + self.setup.timeout.unwrap_or(TIMEOUT).max(linger));
        if self.held.is_empty() && self.now >= until {
            self.finish();
        }
        self.script.deadline = Some(until).filter(|_| !self.script.over && self.held.is_empty());
        false
    }

    /// Whether a step that tests for the phone's old state is still to be sent or answered.
    pub(in crate::engine) fn still_needs_state(&self) -> bool {
        let mut ahead = self.setup.scenario.steps.iter().skip(self.script.at.saturating_sub(1));
        !self.script.over && ahead.any(|step| matches!(&step.kind, StepKind::Send(send) if send.needs_state))
    }

    /// Says on the ladder why the run cannot pass.
    pub(super) fn note_doubt(&mut self, cause: String) {
        self.note(None, cause.clone());
        self.script.doubt.get_or_insert(cause);
    }

    /// Ends the procedure, which cannot go on through no fault of the phone's.
    pub(in crate::engine) fn give_up(&mut self, cause: String) {
        self.note_doubt(cause);
        self.finish();
    }

    pub(in crate::engine) fn finish_early(&mut self) {
        match self.status().step {
            Some((step, ..)) => _ = self.script.doubt.get_or_insert(format!("the run was ended at step {step}")),
            None if !self.peers.has_spoken => self.script.doubt = Some("the phone never spoke".into()),
            None => {}
        }
        self.finish();
    }

    pub(in crate::engine) fn finish(&mut self) {
        if std::mem::replace(&mut self.script.over, true) {
            return;
        }
        for (id, spec) in self.setup.faults.clone() {
            let is_unused = |index| self.script.plans.contains_key(&index);
            if !self.setup.attended && sending_step(&self.setup.scenario, &id, 0).is_ok_and(is_unused) {
                let cause = format!("step {id} did not happen, so its fault `{spec}` was never sent");
                self.note_doubt(cause);
            }
        }
        for held in self.held.extract_if(.., |held| !matches!(held.role, Role::Free | Role::Own)).collect::<Vec<_>>() {
            if let Role::Step(index) = held.role {
                self.log_plan(index, &held);
            }
        }
        (self.script.deadline, self.script.prompt) = (None, None);
        if self.setup.attended {
            self.script.pace = Pace::Asking;
        }
        self.prove_alive(Seen::Unknown("no sound message followed".into()), None);
        self.expire_security(self.network.registrar.is_deregistered());
        self.flush_wire();
        self.give_verdict();
    }
}
