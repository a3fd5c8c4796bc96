//! What only follows from something that we did is not counted against the UE.

use super::{Hearing, Observation, finding};
use crate::check;
use crate::fault::Spec;
use crate::journal::{Finding, Outcome, Purpose, StateTest, StepId};
use crate::procedure::exchanges::Sent;
use crate::procedure::policy;
use crate::scenario::{Awaited, Expect, StepKind};

/// The UE has not read what a step was written to say, and the scenario goes on as if it had.
pub struct Interference {
    cause: String,
    /// What a message says is built on to the end. One that leaves nothing behind matters until our next step.
    lasts: bool,
    /// The rule of the step that was to judge the reaction, which then cannot pass either.
    voids: Option<String>,
    /// The rules read what was really sent, so only the coming of the awaited message is in question.
    is_slight: bool,
}

impl Hearing<'_> {
    /// Takes note of what a message of ours that has just left does to the evidence.
    pub(super) fn interfere(&mut self, sent: &Sent) {
        if let Some(step) = sent.intent.purpose.step() {
            let lasting = self.judge.interference.take().filter(|interference| interference.lasts);
            self.judge.interference = lasting.or_else(|| self.interference_of(sent, step));
            if let Some(Interference { cause, voids, .. }) = &self.judge.interference
                && (sent.lack().is_some() || voids.is_some())
            {
                self.rule_out_pass(cause.clone());
            }
        }
        // A UE whose re-registration times out may end its compartment.
        let is_unread = sent.intent.is_broken() || sent.intent.is_garbled || sent.is_lost();
        self.judge.state_loss_expected |=
            is_unread && sent.meant.status() == Some(401) && self.evidence.situation.ue.is_registered();
    }

    /// The operator has kept back a message that the scenario sends.
    pub(super) fn withheld(&mut self, purpose: Purpose) {
        let step = purpose.step().and_then(|step| self.evidence.step(step));
        if let Some(step) = step.filter(|step| matches!(&step.kind, StepKind::Send(send) if !send.withhold)) {
            let cause = format!("step {} was not sent", step.id);
            let lasting = self.judge.interference.take().filter(|interference| interference.lasts);
            self.judge.interference =
                lasting.or(Some(Interference { cause, lasts: false, voids: None, is_slight: true }));
        }
    }

    /// None if the next step that awaits the UE is written for a fault: it has a rule of its own, or takes a refusal.
    fn interference_of(&self, sent: &Sent, step: StepId) -> Option<Interference> {
        let next = || (step.0..self.evidence.scenario.steps.len()).find_map(|index| self.evidence.expect_at(index));
        if let Some(lack) = sent.lack() {
            let (cause, voids) =
                (format!("{} was changed, and {lack}", sent.label()), next().and_then(|it| it.rule.clone()));
            return Some(Interference { cause, lasts: sent.meant.is_response(), voids, is_slight: false });
        }
        let must_fail = |next: &&Expect| next.allows(&Awaited::Nack) && !next.awaits_response();
        let decompresses = !sent.intent.is_broken() && sent.intent.state_test == StateTest::No;
        if let Some(next) =
            next().filter(must_fail).filter(|_| sent.is_contrived && decompresses && sent.sip.is_request())
        {
            let cause = format!("{} was to fail, but in this state it decompresses", sent.label());
            let voids = Some(next.rule.clone().unwrap_or_else(|| "expected-message".into()));
            return Some(Interference { cause, lasts: false, voids, is_slight: true });
        }
        if let Some(original) = &sent.original {
            let is_same_kind = (original.status(), original.method()) == (sent.meant.status(), sent.meant.method());
            let cause = match is_same_kind {
                true => format!("{} was edited", sent.label()),
                false => format!("{} was changed from {} to {}", sent.label(), original.label(), sent.meant.label()),
            };
            if !is_same_kind || !(sent.is_lost() || sent.intent.is_garbled) {
                let lasts = !is_same_kind && !policy::leaves_nothing(original);
                return Some(Interference { cause, lasts, voids: None, is_slight: is_same_kind });
            }
        }
        let is_refusal = |awaited: &Awaited| matches!(awaited, Awaited::Status(300..) | Awaited::Class(3..));
        let is_foreseen =
            |next: &Expect| next.rule.is_some() || next.allows_refusal() || next.awaited.iter().any(is_refusal);
        ((sent.is_lost() || sent.intent.is_garbled) && !next().is_some_and(is_foreseen)).then(|| Interference {
            cause: format!("{} was {} on purpose", sent.label(), if sent.is_lost() { "lost" } else { "garbled" }),
            lasts: !policy::leaves_nothing(&sent.meant) || sent.faults.iter().any(Spec::needs_stream),
            voids: None,
            is_slight: false,
        })
    }

    /// A breach that our own fault may have caused is not held against the UE, and the run cannot pass.
    pub(super) fn excused(&mut self, found: Finding) -> Finding {
        let Some(Interference { cause, voids, is_slight, .. }) = &self.judge.interference else { return found };
        if voids.as_ref() == Some(&found.rule) {
            let skipped = finding(&found.rule, Observation::Skipped(cause.clone()), found.entry);
            return Finding { step: found.step, ..skipped };
        }
        let is_of_message = check::rule(&found.rule).is_some_and(check::Rule::has_test) || found.rule == "credentials";
        if !check::is_breach(&found) || (*is_slight && is_of_message) {
            return found;
        }
        let detail = format!("Not judged, as {cause}. {}", found.detail);
        if found.outcome == Outcome::Fail {
            let Finding { step, rule, detail, .. } = &found;
            self.rule_out_pass(format!("{cause}, which may explain step {step}, {rule}: {detail}"));
        }
        Finding { outcome: Outcome::Skipped, detail, ..found }
    }
}
