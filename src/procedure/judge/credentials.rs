//! Judging how a REGISTER answers our challenge.

use super::{Hearing, Observation, finding};
use crate::base::packet::Flow;
use crate::check;
use crate::fault::AuthFault;
use crate::ims::diagnose::{BAD_NONCE, Judgement, LACKS_SECRET};
use crate::journal::{EntryId, Finding, Party, StepId};
use crate::sip::Message;

impl Hearing<'_> {
    /// With `matters`, right or wrong credentials are a finding. The reaction to a broken challenge always is.
    pub(super) fn credentials(&mut self, step: &str, entry: EntryId, register: &Message, flow: Flow, matters: bool) {
        let judgement = self.evidence.situation.credentials(register, flow);
        let fault = self.standing_fault(entry);
        let reaction = match (&judgement, fault) {
            (_, Some(AuthFault::BadMac)) => Some("mac-failure".into()),
            (_, Some(AuthFault::StaleSqn)) | (Judgement::Resynchronise { .. }, _) => Some("resynchronisation".into()),
            (Judgement::MacFailure(_), _) if matters => Some("mac-failure".into()),
            _ => None,
        };
        let mut findings = check::run(reaction.as_slice(), &self.context(entry));
        let own = self.evidence.scenario.steps.iter().position(|own| own.id == step);
        if let Some(expect) = own.and_then(|index| self.evidence.expect_at(index)).filter(|it| it.names(register)) {
            findings.retain(|found| !expect.checks.contains(&found.rule));
        }
        let observed = match (&judgement, fault) {
            (_, Some(AuthFault::BadMac | AuthFault::StaleSqn)) => None,
            (Judgement::Wrong(cause) | Judgement::MacFailure(cause), _) => {
                let did = match judgement {
                    Judgement::Wrong(_) => "The UE answered the challenge wrongly",
                    _ => "The UE refused a valid challenge",
                };
                Some(Observation::fail(did, "the right response", cause).remarking(Some(cause.clone())))
            }
            (Judgement::Correct { authentication_info }, _) if !authentication_info.is_empty() => {
                Some(Observation::Pass)
            }
            (Judgement::Unanswerable, _) => Some(Observation::Skipped(BAD_NONCE.into())),
            (Judgement::Unverified, _) => Some(Observation::Skipped(LACKS_SECRET.into())),
            _ => None,
        };
        let span = register.header("Authorization").and_then(|value| register.span(value));
        let judged = observed.filter(|_| matters).map(|it| Finding { span, ..finding("credentials", it, Some(entry)) });
        findings.extend(judged);
        self.report(step, findings);
        // No procedure's own rules have all of this, and a network can authenticate the UE in spite of it.
        if matters && fault.is_none() && matches!(judgement, Judgement::Correct { .. }) {
            let findings = check::run(&["repeats-challenge".into()], &self.context(entry));
            self.report_once(findings.into_iter().filter(check::is_breach).collect());
        }
    }

    /// The fault of our latest challenge, unless a later REGISTER has had its final response before `entry`.
    fn standing_fault(&self, entry: EntryId) -> Option<AuthFault> {
        let sent = self.evidence.exchanges.challenge()?;
        let (fault, first) = sent.auth_fault().zip(sent.first)?;
        let since = self.journal.messages_before(entry).rev().take_while(|(own, _)| *own > first);
        let mut ours =
            since.filter(|(_, it)| it.about.intent.is_some() && it.peer() == Party::Ue).flat_map(|(_, it)| &it.sip);
        (!ours.any(|sip| check::concludes(sip, "REGISTER"))).then_some(fault)
    }

    /// Judges a REGISTER that is no step's. The step `awaited` is waiting for a better one.
    pub(super) fn register_aside(&mut self, entry: EntryId, register: &Message, flow: Flow, awaited: Option<StepId>) {
        let matters = awaited.is_some() || self.evidence.scenario.is_free_play();
        self.credentials(self.current_step(), entry, register, flow, matters);
        if let Some(expect) = awaited.and_then(|step| self.evidence.expect_at(step.0))
            && self.ignores_challenge(entry, register, flow)
        {
            let findings = check::run(&expect.checks, &self.context(entry));
            self.report_once(findings.into_iter().filter(check::is_breach).collect());
        }
    }

    /// Whether a REGISTER follows straight from a valid challenge, and yet does not answer it. One that comes later,
    /// or with another Call-ID, is from a UE that has started again.
    fn ignores_challenge(&self, entry: EntryId, register: &Message, flow: Flow) -> bool {
        let challenge = self.evidence.exchanges.challenge();
        let Some(sent) = challenge.filter(|sent| sent.faults.is_empty() && !sent.intent.is_broken()) else {
            return false;
        };
        let left = sent.first.filter(|&first| first < entry).and_then(|first| self.journal.get(first));
        left.zip(self.journal.get(entry)).is_some_and(|(left, came)| came.time - left.time < self.evidence.timers().t2)
            && sent.sip.call_id() == register.call_id()
            && matches!(self.evidence.situation.credentials(register, flow), Judgement::Unanswered(_))
    }

    pub(super) fn never_authenticated(&mut self, entry: EntryId, registers: u8) {
        let breach = Observation::fail(
            format!("The UE sent {registers} REGISTERs in a row that answer no challenge"),
            "an answer to the challenge",
            format!("{registers} REGISTERs in a row without one"),
        );
        let found = Finding { step: self.current_step().into(), ..finding("credentials", breach, Some(entry)) };
        self.report(self.current_step(), [self.judge.causes.stalled(&found).unwrap_or(found)]);
    }
}
