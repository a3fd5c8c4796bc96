//! What only follows from something that we did is not counted against the UE.

use super::{Hearing, Observation, finding};
use crate::check;
use crate::fault::Spec;
use crate::journal::{Finding, Outcome, Record, StepId};
use crate::procedure::exchanges::Sent;
use crate::procedure::policy;
use crate::scenario::{Awaited, Expect};

/// The UE has not read what a step said, though nothing told it so, and the scenario goes on as if it had.
pub struct Interference {
    cause: String,
    /// What a message says is built on to the end. One that leaves nothing behind matters until our next step.
    lasts: bool,
    /// The rule of the step that was to judge the reaction, which then cannot pass either.
    voids: Option<String>,
}

impl Hearing<'_> {
    /// Takes note of what a message of ours that has just left does to the evidence.
    pub(super) fn interfere(&mut self, sent: &Sent) {
        if let Some(step) = sent.intent.purpose.step() {
            let lasting = self.judge.interference.take().filter(|interference| interference.lasts);
            self.judge.interference = lasting.or_else(|| self.interference_of(sent, step));
            if let Some(Interference { cause, .. }) = self.judge.interference.as_ref().filter(|_| sent.lack().is_some())
            {
                self.rule_out_pass(cause.clone());
            }
        }
        // A UE whose re-registration times out may end its compartment.
        let is_unread = sent.intent.is_broken() || sent.intent.is_garbled || sent.is_lost();
        self.judge.state_loss_expected |=
            is_unread && sent.meant.status() == Some(401) && self.evidence.situation.ue.is_registered();
    }

    /// None if the next step that awaits the UE is written for a fault: it has a rule of its own, or takes a refusal.
    fn interference_of(&self, sent: &Sent, step: StepId) -> Option<Interference> {
        let next = || (step.0..self.evidence.scenario.steps.len()).find_map(|index| self.evidence.expect_at(index));
        if let Some(lack) = sent.lack() {
            let (cause, voids) =
                (format!("{} was changed, and {lack}", sent.label()), next().and_then(|it| it.rule.clone()));
            return Some(Interference { cause, lasts: sent.meant.is_response(), voids });
        }
        let is_refusal = |awaited: &Awaited| matches!(awaited, Awaited::Status(300..) | Awaited::Class(3..));
        let is_foreseen =
            |next: &Expect| next.rule.is_some() || next.allows_refusal() || next.awaited.iter().any(is_refusal);
        ((sent.is_lost() || sent.intent.is_garbled) && !next().is_some_and(is_foreseen)).then(|| Interference {
            cause: format!("{} was {} on purpose", sent.label(), if sent.is_lost() { "lost" } else { "garbled" }),
            lasts: !policy::leaves_nothing(&sent.meant) || sent.faults.iter().any(Spec::needs_stream),
            voids: None,
        })
    }

    /// A breach that our own fault may have caused is not held against the UE, and the run cannot pass.
    /// A message that never comes fails the run all the same, and its finding names our fault.
    pub(super) fn excused(&mut self, found: Finding) -> Finding {
        let Some(Interference { cause, voids, .. }) = &self.judge.interference else { return found };
        if voids.as_ref() == Some(&found.rule) {
            let skipped = finding(&found.rule, None, Observation::Skipped(cause.clone()), found.entry);
            return Finding { step: found.step, ..skipped };
        }
        if !check::is_breach(&found) {
            return found;
        }
        let about = found.entry.and_then(|entry| self.journal.get(entry));
        if about.is_some_and(|entry| matches!(entry.record, Record::Note(_))) && found.rule != "sigcomp-still-alive" {
            return Finding { detail: format!("{} Before that, {cause}.", found.detail), ..found };
        }
        let detail = format!("Not judged, as {cause}. {}", found.detail);
        if found.outcome == Outcome::Fail {
            let Finding { step, rule, detail, .. } = &found;
            self.rule_out_pass(format!("{cause}, which may explain step {step}, {rule}: {detail}"));
        }
        Finding { outcome: Outcome::Skipped, detail, ..found }
    }
}
