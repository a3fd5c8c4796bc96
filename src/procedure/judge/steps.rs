//! The findings of a step that awaits the UE: of its message, or of its ending without one.

use super::{Hearing, Observation, advice, finding};
use crate::check;
use crate::journal::{Ending, EntryId, Finding, Journal, Outcome, Party, Record, StepId, Wait};
use crate::procedure::evidence::Evidence;
use crate::procedure::{policy, seconds};
use crate::scenario::{Assertion, Awaited, Expect};
use crate::sip::Message;

/// How many of the messages that came instead a time-out names.
const MAX_NAMED: usize = 4;

impl Hearing<'_> {
    /// Reports the outcome of the step itself, and then `more`.
    fn report_step(&mut self, step: StepId, observed: Observation, entry: Option<EntryId>, more: Vec<Finding>) {
        let Some((step, expect)) = self.evidence.step(step).zip(self.evidence.expect_at(step.0)) else { return };
        let own =
            finding(expect.rule.as_deref().unwrap_or("expected-message"), expect.text.as_deref(), observed, entry);
        let own = if expect.optional && step.advise { advice(own) } else { own };
        let more = more.into_iter().map(|found| if step.advise { advice(found) } else { found });
        self.report(&step.id, [own].into_iter().chain(more));
    }

    pub(super) fn message_of_step(&mut self, step: StepId, entry: EntryId) {
        let (evidence, Some(message)) = (self.evidence, self.journal.message(entry)) else { return };
        let (Some(sip), Some(expect), Some(own)) = (&message.sip, evidence.expect_at(step.0), evidence.step(step))
        else {
            return;
        };
        if !expect.names(sip) {
            return self.report_step(step, Observation::fail(expect.label(), sip.label()), Some(entry), Vec::new());
        }
        let mut findings = check::run(&expect.checks, &self.context(entry));
        if message.sigcomp.is_some() {
            findings.push(finding("sigcomp-decompresses", None, Observation::Pass, Some(entry)));
        }
        let mut observed = Observation::Pass;
        for assertion in &expect.assertions {
            let found = self.assert(expect, assertion, entry, sip);
            match found.outcome {
                _ if assertion.rule.is_some() || expect.rule.is_none() => findings.push(found),
                Outcome::Pass => {}
                Outcome::Skipped => observed = Observation::Skipped(found.detail),
                _ => observed = Observation::Fail(found.expected, found.seen),
            }
        }
        self.report_step(step, observed, Some(entry), findings);
        if sip.is("REGISTER") {
            self.credentials(&own.id, entry, sip, message.flow, policy::authenticates(evidence, step.0, sip));
        }
    }

    fn assert(&self, expect: &Expect, assertion: &Assertion, entry: EntryId, sip: &Message) -> Finding {
        let (observed, text, span) = match assertion.judge(sip, &self.evidence.situation.context_of(entry, sip)) {
            Ok(found) if found.holds => (Observation::Pass, found.expected, found.span),
            Ok(found) => (Observation::Fail(found.expected.clone(), found.seen), found.expected, found.span),
            Err(cause) => {
                (Observation::fail("a check that can be worked out", cause), "The scenario's check holds".into(), None)
            }
        };
        let rule = assertion.rule.as_deref().or(expect.rule.as_deref()).unwrap_or("assert");
        let found = finding(rule, Some(assertion.text.as_ref().unwrap_or(&text)), observed, Some(entry));
        let outcome = if check::is_breach(&found) { assertion.level.broken() } else { found.outcome };
        Finding { level: assertion.level, outcome, span, ..found }
    }

    /// Judges a message of the UE's that is no step's. The step `awaited` is waiting for a better REGISTER.
    pub(super) fn message_aside(&mut self, entry: EntryId, awaited: Option<StepId>) {
        let Some(message) = self.journal.message(entry) else { return };
        if self.journal.header.run.as_ref().is_some_and(|run| run.attended) {
            self.report("", check::standalone(message, entry).into_iter().map(advice));
        }
        if let Some(register) = message.sip.as_ref().filter(|sip| sip.is("REGISTER")) {
            self.register_aside(entry, register, message.flow, awaited);
        }
    }

    /// The own rules of steps that do not happen are skipped.
    pub(super) fn left_out(&mut self, first: StepId, last: StepId) {
        let evidence = self.evidence;
        let needed = evidence.step(first).and_then(|step| step.when.as_deref()).unwrap_or_default();
        for index in first.0..=last.0.min(evidence.scenario.steps.len()) {
            if let Some(Expect { rule: Some(rule), text, .. }) = evidence.expect_at(index) {
                let skipped = Observation::Skipped(format!("the step needs {needed}"));
                self.report(&evidence.scenario.steps[index].id, [finding(rule, text.as_deref(), skipped, None)]);
            }
        }
    }

    pub(super) fn ending(&mut self, step: StepId, ending: &Ending) {
        let evidence = self.evidence;
        let Some((id, expect)) = evidence.step(step).map(|step| &step.id).zip(evidence.expect_at(step.0)) else {
            return;
        };
        let (observed, entry) = match ending {
            Ending::NothingSent => (Observation::Skipped("the message before it was not sent".into()), None),
            &Ending::Nack(entry) if expect.allows(&Awaited::Nack) => (Observation::Pass, Some(entry)),
            &Ending::Nack(entry) => {
                let nack = self.journal.message(entry);
                let cause = nack.and_then(|nack| nack.sigcomp.as_ref()?.cause.as_deref()).unwrap_or_default();
                let title = nack.map(|nack| nack.title()).unwrap_or_default();
                (Observation::fail(expect.label(), format!("{title}: {cause}")), Some(entry))
            }
            &Ending::Skipped(note) => {
                self.rule_out_pass(format!("step {id} was skipped"));
                (Observation::Skipped("the operator skipped the step".into()), Some(note))
            }
            Ending::Silence(wait) if expect.allows(&Awaited::Silence) => (self.silence(id, wait), Some(wait.note)),
            Ending::Silence(wait) => (self.time_out(step, id, expect, wait), Some(wait.note)),
            Ending::NotOwed(wait, dropped) => {
                let label = evidence.exchanges.get(*dropped).map(|sent| sent.label()).unwrap_or_default();
                let cause = format!("{label} was broken on purpose, and a conforming phone drops it");
                self.rule_out_pass(format!("step {id} did not come, as {cause}"));
                (Observation::Skipped(cause), Some(wait.note))
            }
        };
        self.report_step(step, observed, entry, Vec::new());
    }

    /// Silence proves something only if our message has reached the UE, and we could read all that it sent.
    fn silence(&mut self, id: &str, wait: &Wait) -> Observation {
        let ours = wait.after.and_then(|id| self.evidence.exchanges.get(id));
        let cause = if ours.is_some_and(|sent| sent.intent.may_not_arrive) {
            "the phone may already have deleted its security associations, and never seen the message"
        } else if self.evidence.unreadable.is_some_and(|came| came >= wait.since) {
            "the phone sent SigComp that we could not decompress"
        } else {
            return Observation::Pass;
        };
        self.rule_out_pass(format!("the silence at step {id} proves nothing: {cause}"));
        Observation::Skipped(cause.into())
    }

    fn time_out(&mut self, step: StepId, id: &str, expect: &Expect, wait: &Wait) -> Observation {
        let awaited = format!("{} within {}", expect.label(), seconds(wait.length));
        let came = match arrivals(self.evidence, self.journal, wait) {
            titles if titles.is_empty() => "nothing came".into(),
            titles => format!("only this came: {}", titles.join(", ")),
        };
        if !self.evidence.has_sip_come {
            self.rule_out_pass(format!("the phone never spoke: step {id} awaited {awaited}, and {came}"));
            return Observation::Skipped(format!("no SIP came at all; {came}"));
        }
        Observation::fail(
            awaited,
            [Some(came), self.explain_silence(step)].into_iter().flatten().collect::<Vec<_>>().join("; "),
        )
    }

    fn explain_silence(&self, step: StepId) -> Option<String> {
        let Some(sent) = self.evidence.exchanges.latest.and_then(|id| self.evidence.exchanges.get(id)) else {
            return (step.0 > 0).then(|| "our last message was withheld".into());
        };
        let faults: Vec<_> = sent.faults.iter().map(ToString::to_string).collect();
        match faults.is_empty() {
            true => self.evidence.situation.explain_silence().filter(|_| sent.meant.status() == Some(401)),
            false => Some(format!("{} was sent with the fault {}", sent.label(), faults.join(", "))),
        }
    }
}

/// The latest things that came from the UE during a wait. Until a UE has spoken, they may be anybody's.
pub fn arrivals(evidence: &Evidence, journal: &Journal, wait: &Wait) -> Vec<String> {
    let counts = |from| from == Party::Ue || (from == Party::Other && evidence.heard.is_none());
    let earlier = journal.entries().get(..wait.note).unwrap_or_default();
    let mut titles: Vec<String> = Vec::new();
    for entry in earlier.iter().rev().take_while(|entry| entry.time > wait.since) {
        let title = match &entry.record {
            Record::Message(message) if counts(message.from) && message.repeat_of.is_some() => {
                format!("{} again", message.title())
            }
            Record::Message(message) if counts(message.from) => message.title(),
            Record::Rejected(packet) if counts(packet.from) => format!("ESP that was discarded ({})", packet.kind),
            _ => continue,
        };
        if titles.len() < MAX_NAMED && !titles.contains(&title) {
            titles.insert(0, title);
        }
    }
    titles
}
