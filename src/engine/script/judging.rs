//! The findings of a step's message: its checks, the scenario's own, and its credentials.

use std::sync::Arc;

use super::sorting::Arrived;
use crate::check;
use crate::engine::Engine;
use crate::engine::findings::{Seen, advice, finding};
use crate::engine::held::Role;
use crate::engine::network::Request;
use crate::fault::AuthFault;
use crate::ims::diagnose::Judgement;
use crate::journal::{EntryId, Finding, Outcome};
use crate::scenario::template::TemplateContext;
use crate::scenario::{Assertion, Content, Expect, SendStep, StepKind};
use crate::sip::Message;
use crate::stack::transactions::T2;

/// How many challenges in a row may go unanswered.
const MAX_CHALLENGES: u8 = 5;

impl Engine {
    /// Reports the outcome of the step itself, and then `more`.
    pub(super) fn report_step(&mut self, index: usize, seen: Seen, entry: Option<EntryId>, more: Vec<Finding>) {
        let scenario = Arc::clone(&self.setup.scenario);
        let (step, StepKind::Expect(expect)) = (&scenario.steps[index], &scenario.steps[index].kind) else { return };
        let own = finding(expect.rule.as_deref().unwrap_or("expected-message"), expect.text.as_deref(), seen, entry);
        let own = if expect.optional && step.advise { advice(own) } else { own };
        let more = more.into_iter().map(|found| if step.advise { advice(found) } else { found });
        self.report(&step.id, [own].into_iter().chain(more));
    }

    /// Reports, at the current step, each finding that it does not have yet: a phone sends its mistakes many times.
    pub(in crate::engine) fn report_once(&mut self, mut findings: Vec<Finding>) {
        let step = self.status().step.map(|(id, ..)| id).unwrap_or_default();
        let advises = self
            .setup
            .scenario
            .steps
            .get(self.script.at)
            .or(self.setup.scenario.steps.last())
            .is_some_and(|step| step.advise);
        findings.retain(|new| {
            !self.journal.findings().any(|old| old.step == step && old.rule == new.rule && check::is_breach(old))
        });
        self.report(&step, findings.into_iter().map(|found| if advises { advice(found) } else { found }));
    }

    /// True if the message is of the kind that the step awaits.
    pub(super) fn judge(&mut self, index: usize, arrived: &Arrived) -> bool {
        let scenario = Arc::clone(&self.setup.scenario);
        let (step, StepKind::Expect(expect)) = (&scenario.steps[index], &scenario.steps[index].kind) else {
            return false;
        };
        let (sip, entry) = (&arrived.sip, Some(arrived.entry));
        if !expect.names(sip) {
            self.report_step(index, Seen::broken(expect.label(), sip.label()), entry, Vec::new());
            return false;
        }
        let mut findings = check::run(&expect.checks, &self.context(arrived.entry));
        if self.journal.message(arrived.entry).is_some_and(|message| message.sigcomp.is_some()) {
            findings.push(finding("sigcomp-decompresses", None, Seen::Kept, entry));
        }
        let mut seen = Seen::Kept;
        for assertion in &expect.assertions {
            let found = self.assert(expect, assertion, arrived);
            match found.outcome {
                _ if assertion.rule.is_some() || expect.rule.is_none() => findings.push(found),
                Outcome::Pass => {}
                Outcome::Skipped => seen = Seen::Unknown(found.detail),
                _ => seen = Seen::Broken(found.expected, found.seen),
            }
        }
        self.report_step(index, seen, entry, findings);
        if let Some(request) = arrived.request.as_ref().filter(|request| request.sip.is("REGISTER")) {
            let authenticates = self.authenticates(index, &request.sip);
            if !self.judge_credentials(&step.id, request, authenticates) && authenticates {
                _ = self.propose("403", Some(request), Role::Refusal);
            }
        }
        true
    }

    fn assert(&self, expect: &Expect, assertion: &Assertion, arrived: &Arrived) -> Finding {
        let facts = TemplateContext { message: Some(arrived.sip.clone()), ..self.facts() };
        let (seen, text, span) = match assertion.judge(&arrived.sip, &facts) {
            Ok(found) if found.holds => (Seen::Kept, found.expected, found.span),
            Ok(found) => (Seen::Broken(found.expected.clone(), found.seen), found.expected, found.span),
            Err(cause) => {
                (Seen::broken("a check that can be worked out", cause), "The scenario's check holds".into(), None)
            }
        };
        let rule = assertion.rule.as_deref().or(expect.rule.as_deref()).unwrap_or("assert");
        let found = finding(rule, Some(assertion.text.as_ref().unwrap_or(&text)), seen, Some(arrived.entry));
        let outcome = if check::is_breach(&found) { assertion.level.broken() } else { found.outcome };
        Finding { level: assertion.level, outcome, span, ..found }
    }

    /// Whether the REGISTER of the step at `index` is the one to be accepted, after a challenge.
    fn authenticates(&self, index: usize, register: &Message) -> bool {
        // The credentials of a deregistration are not checked (TS 34.229-1 C.30), unless a step has asked for them.
        let was_asked = self.latest_response().is_some_and(|sent| sent.built.meant.status() == Some(401));
        if register.is_deregistration() && self.network.registrar.is_registered() && !was_asked {
            return false;
        }
        let (steps, mut at) = (&self.setup.scenario.steps, index + 1);
        while let Some(step) = steps.get(at).filter(|_| self.network.registrar.has_challenged()) {
            match (self.applies(step), &step.kind) {
                (Ok(false), StepKind::Enter { length, .. }) => at += length,
                (Ok(true), StepKind::Send(SendStep { content: Content::Named(name), .. })) if name != "100" => {
                    return name == "A.1.3" || name == "200";
                }
                (Ok(true), StepKind::Send(SendStep { content: Content::Template(text), .. })) => {
                    return text.trim_start().starts_with("SIP/2.0 2");
                }
                (Ok(true), StepKind::Expect(_)) => break,
                _ => {}
            }
            at += 1;
        }
        false
    }

    /// Why a REGISTER must be challenged once more before it can be a step's.
    pub(super) fn needs_challenge(&self, index: usize, request: &Request) -> Option<String> {
        if !request.sip.is("REGISTER") || !self.authenticates(index, &request.sip) {
            return None;
        }
        let was_broken =
            self.challenge().is_some_and(|sent| sent.built.faults.iter().any(|spec| spec.auth().is_some()));
        match self.network.registrar.judge(&request.sip, request.flow) {
            Judgement::Unanswered(cause) | Judgement::Resynchronise { explanation: cause, .. } => Some(cause),
            Judgement::MacFailure(cause) if was_broken => Some(cause),
            _ => None,
        }
    }

    /// Judges a REGISTER that is no step's. With `is_awaited`, a step is waiting for a better one.
    pub(super) fn judge_aside(&mut self, request: &Request, is_awaited: bool) {
        let step = self.status().step.map(|(id, ..)| id).unwrap_or_default();
        self.judge_credentials(&step, request, is_awaited || self.setup.scenario.is_free_play());
        if is_awaited && self.ignores_challenge(request) {
            let checks = self.expect_at(self.script.at).map_or(&[][..], |expect| &expect.checks);
            let findings = check::run(checks, &self.context(request.entry));
            self.report_once(findings.into_iter().filter(check::is_breach).collect());
        }
        self.script.challenges += u8::from(is_awaited);
        if is_awaited && self.script.challenges >= MAX_CHALLENGES {
            let seen =
                Seen::broken("an answer to the challenge", format!("{MAX_CHALLENGES} REGISTERs in a row without one"));
            self.report(&step, [finding("credentials", None, seen, Some(request.entry))]);
            self.finish();
        }
    }

    /// Whether a REGISTER follows straight from a sound challenge, and yet does not answer it. One
    /// that comes later, or with another Call-ID, is from a phone that has started again.
    fn ignores_challenge(&self, request: &Request) -> bool {
        let Some(sent) = self.challenge().filter(|sent| sent.built.faults.is_empty() && !sent.is_broken()) else {
            return false;
        };
        let left = sent.first.filter(|&first| first < request.entry).and_then(|first| self.journal.get(first));
        left.is_some_and(|left| self.now - left.time < T2)
            && sent.built.sip.call_id() == request.sip.call_id()
            && matches!(self.network.registrar.judge(&request.sip, request.flow), Judgement::Unanswered(_))
    }

    /// False if they are wrong. With `matters`, that is a finding.
    fn judge_credentials(&mut self, step: &str, request: &Request, matters: bool) -> bool {
        let judgement = self.network.registrar.judge(&request.sip, request.flow);
        let fault = self.challenge().and_then(|sent| sent.built.faults.iter().find_map(|spec| spec.auth()));
        let reaction = match (&judgement, fault) {
            (_, Some(AuthFault::BadMac)) => Some("mac-failure".into()),
            (_, Some(AuthFault::StaleSqn)) | (Judgement::Resynchronise { .. }, _) => Some("resynchronisation".into()),
            (Judgement::MacFailure(_), _) if matters => Some("mac-failure".into()),
            _ => None,
        };
        let mut findings = check::run(reaction.as_slice(), &self.context(request.entry));
        let judged = match (&judgement, fault) {
            (_, Some(AuthFault::BadMac | AuthFault::StaleSqn)) => None,
            (Judgement::Wrong(cause) | Judgement::MacFailure(cause), _) => {
                matters.then(|| ("credentials", Seen::broken("the right response", cause)))
            }
            (Judgement::Correct { authentication_info }, _) if matters && !authentication_info.is_empty() => {
                Some(("credentials", Seen::Kept))
            }
            _ => None,
        };
        let span = request.sip.header("Authorization").and_then(|value| request.sip.span(value));
        findings.extend(judged.map(|(rule, seen)| Finding { span, ..finding(rule, None, seen, Some(request.entry)) }));
        self.report(step, findings);
        !matches!(judgement, Judgement::Wrong(_) | Judgement::MacFailure(_))
    }
}
