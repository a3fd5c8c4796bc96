//! What the UE has failed to send. It is one failure if the UE is dead, so it waits for a sign of life or the end.

use super::causes::following;
use super::{Demand, Hearing, Observation};
use crate::base::text::counted;
use crate::check;
use crate::journal::{Finding, Outcome, SentId};
use crate::scenario::Expect;

const STILL_ALIVE: &str = "sigcomp-still-alive";

/// The breaches of a silence that still lasts.
#[derive(Default)]
pub struct Absences {
    breaches: Vec<Finding>,
    /// The messages of ours that have had no reaction, in order.
    ignored: Vec<SentId>,
    /// Whether a request that was sent only to find out has had none either.
    pub is_confirmed: bool,
}

impl Hearing<'_> {
    /// Reports a finding about the UE's silence `after` a message of ours, once its cause is known.
    pub(super) fn report_absence(&mut self, step: &str, found: Finding, after: Option<SentId>) {
        if !check::is_breach(&found) || self.judge.verdict.is_some() || self.evidence.scenario.is_free_play() {
            return self.report(step, [found]);
        }
        let found = self.excused(Finding { step: step.into(), ..found });
        if let Some(explained) = self.judge.causes.stalled(&found) {
            return self.record([explained]);
        }
        let absences = &mut self.judge.absences;
        absences.ignored.extend(after.filter(|id| !absences.ignored.contains(id)));
        absences.breaches.push(found);
    }

    /// The UE lives, so each silence has a cause of its own.
    pub(super) fn release_absences(&mut self) {
        let Absences { breaches, .. } = std::mem::take(&mut self.judge.absences);
        // Only a decompression failure can be the cause of two breaches.
        let of_life = breaches.iter().any(|found| found.rule == STILL_ALIVE);
        let cause = main_failure(&breaches).filter(|_| of_life).map(|at| breaches[at].clone());
        self.record(breaches.into_iter().map(|found| match &cause {
            Some(cause) if found.outcome == Outcome::Fail && found != *cause => following(found, cause),
            _ => found,
        }));
    }

    /// The procedure ends, and the UE has said nothing more.
    pub(super) fn close_absences(&mut self) {
        let Absences { breaches, ignored, is_confirmed } = &self.judge.absences;
        let Some(first) = main_failure(breaches).filter(|_| *is_confirmed || ignored.len() > 1) else {
            return self.release_absences();
        };
        let Absences { mut breaches, ignored, .. } = std::mem::take(&mut self.judge.absences);
        let mut cause = breaches.remove(first);
        let exchanges = &self.evidence.exchanges;
        // A broken message is dropped in silence, so it may be the last that the UE has read.
        let last_read = exchanges.first_since_life.or(ignored.first().copied()).and_then(|id| exchanges.get(id));
        let after = last_read.map(|sent| {
            let note = sent.intent.purpose.step().and_then(|step| self.evidence.step(step)?.note.as_deref());
            let note = note.map(|note| format!(" ({note})")).unwrap_or_default();
            format!(", after the {} of {}{note}", sent.meant.label(), sent.label())
        });
        let stopped = format!("The UE stopped answering at step {}{}", cause.step, after.unwrap_or_default());
        cause.detail = format!("{stopped}; a UE must go on answering requests (RFC 3261, 8.2).");
        let rest: Vec<_> = breaches.into_iter().map(|found| following(found, &cause)).collect();
        self.record([cause].into_iter().chain(rest));
    }

    /// Lists the rules of the steps that a failure has kept from running. Gives a sentence about them.
    pub(super) fn list_unrun(&mut self) -> Option<String> {
        let (evidence, cause) = (self.evidence, self.judge.latest_failure.clone()?);
        let mut unrun = Vec::new();
        for (index, step) in evidence.scenario.steps.iter().enumerate().skip(self.judge.judged_to) {
            if let Some(Expect { rule, text, optional: false, .. }) = evidence.expect_at(index) {
                let demand =
                    Demand { rule: rule.as_deref().unwrap_or("expected-message"), text: text.as_deref(), step: "" };
                let found = demand.finding(Observation::Skipped(String::new()), None);
                let detail = format!("Not run, after the failure at step {}.", cause.step);
                unrun.push(Finding { step: step.id.clone(), detail, ..found });
            }
        }
        let count = unrun.len();
        self.record(unrun);
        (count > 0).then(|| format!(" The run ended there, before {}.", counted(count as u64, "awaited message")))
    }
}

/// The place of the first failure, unless that says no more than that a message is missing.
fn main_failure(breaches: &[Finding]) -> Option<usize> {
    let first = breaches.iter().position(|found| found.outcome == Outcome::Fail)?;
    let of_life = breaches.iter().position(|found| found.outcome == Outcome::Fail && found.rule == STILL_ALIVE);
    of_life.filter(|_| breaches[first].rule == "expected-message").or(Some(first))
}
