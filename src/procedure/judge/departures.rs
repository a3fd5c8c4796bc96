//! What depends on a step that another network has not kept to is not counted against the UE.

use super::steps::demands_of;
use super::{Demand, Hearing, Observation};
use crate::check;
use crate::journal::{EntryId, Finding, Origin, Outcome, StepId};
use crate::procedure::policy;
use crate::sigcomp::Reason;

/// How many messages back the one is looked for that saved a state.
const LOOK_BACK: usize = 256;

impl Hearing<'_> {
    /// Why the state that the NACK at `entry` lacks may be gone: a probe that fills state memory has since reached the UE
    /// twice. What a UE does then is the matter of another probe.
    pub(super) fn repeated_probe(&self, entry: EntryId) -> Option<String> {
        let nack = self.journal.message(entry)?.nack().filter(|nack| nack.reason() == Some(Reason::StateNotFound))?;
        let (mut repeated, mut cost) = (None, 0);
        for (_, message) in self.journal.messages_before(entry).rev().take(LOOK_BACK) {
            let first = message.repeat_of.and_then(|first| self.journal.message(first)).unwrap_or(message);
            let run = message.sigcomp.as_ref().filter(|_| first.about.crafted).map(|sigcomp| sigcomp.replay.run());
            let Some(done) = run.and_then(|run| run.result.ok()) else { continue };
            cost += done.created().map(|(item, _)| item.cost()).sum::<u32>();
            if message.repeat_of.is_some() {
                repeated = done.created().next().and(first.about.step.as_ref()).or(repeated);
            } else if done.created().any(|(item, _)| item.id().starts_with(&nack.details)) {
                let fills_memory = message.sigcomp.as_ref().is_some_and(|sigcomp| cost > sigcomp.replay.params.sms);
                let step = repeated.filter(|_| fills_memory)?;
                return Some(format!("step {step}, which fills state memory, had to be sent twice"));
            }
        }
        None
    }

    /// The steps from `first` to before `next` do not happen.
    pub(super) fn departed(&mut self, first: StepId, next: StepId, cause: &str, lasts: bool) {
        let (evidence, preamble) = (self.evidence, self.evidence.scenario.preamble_len());
        for index in first.0..next.0.min(evidence.scenario.steps.len()) {
            if let Some(expect) = evidence.expect_at(index).filter(|expect| !expect.optional) {
                let step = &evidence.scenario.steps[index];
                let skipped = |demand: Demand| demand.finding(Observation::Skipped(cause.into()), None);
                self.report(&step.id, demands_of(step, expect).map(skipped));
                if index >= preamble {
                    self.rule_out_pass(cause.into());
                }
            }
        }
        self.judge.judged_to = self.judge.judged_to.max(next.0);
        if lasts {
            self.judge.departure.get_or_insert_with(|| cause.into());
        }
    }

    /// A step's own finding, unless the capture leaves room for a conforming UE to have done that.
    pub(super) fn unless_in_doubt(&mut self, step: &str, found: Finding) -> Finding {
        let asked = self.judge.asked.filter(|_| self.journal.header.origin == Origin::Capture);
        let came = found.entry.and_then(|entry| self.journal.message(entry));
        let unasked = asked.filter(|_| came.is_none_or(|came| came.sip.iter().any(policy::is_users_refusal)));
        let unasked = unasked.map(|action| format!("the capture does not show that the UE was told to {action}"));
        let ended = self.judge.capture_end.filter(|_| came.is_none()).map(|_| "the capture ends too soon".into());
        let Some(cause) = self.judge.departure.clone().or(unasked).or(ended).filter(|_| check::is_breach(&found))
        else {
            return found;
        };
        if found.outcome == Outcome::Fail {
            self.rule_out_pass(format!("{cause}, which may explain step {step}: {}", found.detail));
        }
        Finding { outcome: Outcome::Skipped, detail: format!("Not judged, as {cause}. {}", found.detail), ..found }
    }
}
