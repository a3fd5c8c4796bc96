//! The findings of a step that awaits the UE: of its message, or of its ending without one.

use super::{Demand, Hearing, Observation, advice, finding};
use crate::check;
use crate::check::unscripted::{self, Form};
use crate::ims::profile::{Ipsec, Profile};
use crate::journal::{self, Ending, EntryId, Finding, Journal, Origin, Party, Record, StepId, Wait};
use crate::procedure::evidence::Evidence;
use crate::procedure::{policy, seconds};
use crate::scenario::{Assertion, Awaited, Expect, Step};
use crate::sip::{Message, Span};

/// How many kinds of message the sentence of a pass names.
const MAX_KINDS: usize = 8;
/// How many of the messages that came instead a time-out names.
const MAX_NAMED: usize = 4;

impl<'a> Hearing<'a> {
    /// The findings of the step itself, one for each of its rules.
    fn of_step(
        &mut self,
        index: StepId,
        observed: Observation,
        entry: Option<EntryId>,
    ) -> Option<(&'a Step, Vec<Finding>)> {
        let (step, expect) = self.evidence.step(index).zip(self.evidence.expect_at(index.0))?;
        self.judge.judged_to = self.judge.judged_to.max(index.0 + 1);
        let judge = |demand: Demand| self.unless_in_doubt(&step.id, demand.finding(observed.clone(), entry));
        let own = Vec::from_iter(demands_of(step, expect).map(judge)).into_iter();
        (self.judge.asked, self.judge.not_done) = (None, None);
        Some((step, own.map(|found| if expect.optional && step.advise { advice(found) } else { found }).collect()))
    }

    /// Reports the outcome of the step itself, and then `more`.
    pub(super) fn report_step(
        &mut self,
        step: StepId,
        observed: Observation,
        entry: Option<EntryId>,
        more: Vec<Finding>,
    ) {
        let Some((step, own)) = self.of_step(step, observed, entry) else { return };
        let more = more.into_iter().map(|found| if step.advise { advice(found) } else { found });
        self.report(&step.id, own.into_iter().chain(more));
    }

    pub(super) fn message_of_step(&mut self, step: StepId, entry: EntryId) {
        let (evidence, Some(message)) = (self.evidence, self.journal.message(entry)) else { return };
        let (Some(sip), Some(expect), Some(own)) = (&message.sip, evidence.expect_at(step.0), evidence.step(step))
        else {
            return;
        };
        self.judge.causes.stall.take_if(|_| expect.names(sip));
        if !expect.names(sip) && message.repeat_of.is_none() {
            let did = match sip.cseq().filter(|_| sip.is_response()) {
                Some(cseq) => format!("The UE answered {} with {}", cseq.method, sip.label()),
                None => format!("The UE sent {}", sip.label()),
            };
            return self.report_step(
                step,
                Observation::fail(did, expect.label(), sip.label()),
                Some(entry),
                Vec::new(),
            );
        }
        let kind = check::kind_of(sip);
        if !self.judge.taken.contains(&kind) && self.judge.taken.len() < MAX_KINDS {
            self.judge.taken.push(kind);
        }
        let mut findings = check::run(&expect.checks, &self.context(entry));
        findings.retain(|found| !expect.exceptions.contains(&found.rule));
        if message.sigcomp.is_some() {
            findings.push(finding("sigcomp-decompresses", Observation::Pass, Some(entry)));
        }
        let mut observed = self.timeliness(expect, entry);
        for assertion in &expect.assertions {
            let (asserted, text, span) = self.assert(assertion, entry, sip);
            match asserted {
                _ if assertion.rule.is_some() || expect.rule.is_none() => {
                    let rule = assertion.rule.as_deref().unwrap_or("assert");
                    let text = assertion.text.as_ref().or(matches!(asserted, Observation::Pass).then_some(&text));
                    let found =
                        Demand { rule, text: text.map(String::as_str), step: &own.id }.finding(asserted, Some(entry));
                    let outcome = if check::is_breach(&found) { assertion.level.broken() } else { found.outcome };
                    findings.push(Finding { level: assertion.level, outcome, span, ..found });
                }
                Observation::Pass => {}
                other => observed = other,
            }
        }
        self.report_step(step, observed, Some(entry), findings);
        if sip.is("REGISTER") {
            self.credentials(&own.id, entry, sip, message.flow, policy::authenticates(evidence, step.0, sip));
        }
    }

    /// What came of an assertion, what it demands, and the bytes that it looks at.
    fn assert(&self, assertion: &Assertion, entry: EntryId, sip: &Message) -> (Observation, String, Option<Span>) {
        match assertion.judge(sip, &self.evidence.situation.context_of(entry, sip)) {
            Ok(found) if found.holds => (Observation::Pass, found.expected, found.span),
            Ok(found) => {
                let did = match found.span {
                    Some(_) => format!("The UE's {} has `{}` in {}", check::kind_of(sip), found.seen, assertion.place),
                    None => format!("The UE's {} has {}", check::kind_of(sip), found.seen),
                };
                (Observation::fail_that(did, found.expected.clone(), found.seen), found.expected, found.span)
            }
            Err(cause) => {
                let did = format!("The scenario's check cannot be worked out: {cause}");
                (Observation::fail(did, "one that can", cause), String::new(), None)
            }
        }
    }

    /// Judges a message of the UE's that is no step's. The step `awaited` is waiting for a better REGISTER.
    pub(super) fn message_aside(&mut self, entry: EntryId, awaited: Option<StepId>) {
        let Some(message) = self.journal.message(entry) else { return };
        if self.evidence.scenario.is_free_play() || self.judge.verdict.is_some() {
            self.message_outside_procedure(entry, message);
        } else if self.journal.header.run.as_ref().is_some_and(|run| run.attended) {
            self.report("", Form::of(message).assessment(message, entry).findings.into_iter().map(advice));
        }
        if let Some(register) = message.sip.as_ref().filter(|sip| sip.is("REGISTER")) {
            self.register_aside(entry, register, message.flow, awaited);
        }
    }

    /// The rules that need no script. The answer to what we have edited or garbled fails nothing.
    fn message_outside_procedure(&mut self, entry: EntryId, message: &journal::Message) {
        /// These rules search all that came before. A capture's later messages have been judged by its diagnosis.
        const MAX_OVERHEARD: EntryId = 1000;
        if self.journal.header.origin == Origin::Capture && entry >= MAX_OVERHEARD {
            return;
        }
        let (evidence, ue) = (self.evidence, &self.evidence.situation.ue);
        let profile =
            Profile { ipsec: if ue.agrees() { evidence.profile.ipsec } else { Ipsec::Off }, ..ue.own_profile() };
        let findings = unscripted::live(&check::Context { profile: &profile, ..self.context(entry) });
        let answered = message.about.answers.and_then(|id| evidence.exchanges.get(id));
        let advises = answered.is_some_and(|sent| sent.original.is_some() || sent.intent.is_garbled)
            || evidence.scenario.steps.last().is_some_and(|step| step.advise);
        self.report("", findings.into_iter().map(|found| if advises { advice(found) } else { found }));
    }

    /// The own rules of steps that do not happen are skipped.
    pub(super) fn left_out(&mut self, first: StepId, last: StepId, by_choice: bool) {
        let evidence = self.evidence;
        self.judge.judged_to = self.judge.judged_to.max(last.0 + 1);
        let needed = evidence.step(first).and_then(|step| step.when.as_deref()).filter(|_| !by_choice);
        let cause = needed.map_or("its row was left out".into(), |needed| format!("the step needs {needed}"));
        for index in first.0..=last.0.min(evidence.scenario.steps.len()) {
            if let Some(expect) = evidence.expect_at(index).filter(|expect| expect.rule.is_some() || expect.essential) {
                let (step, cause) = (&evidence.scenario.steps[index], cause.clone());
                if expect.essential {
                    let note = step.note.as_ref().filter(|_| !by_choice);
                    let (id, why) = (&step.id, note.map_or_else(|| cause.clone(), |note| format!("it is {note}")));
                    self.rule_out_pass(format!("step {id} was not run, and without it nothing is proved: {why}"));
                }
                let skipped = |demand: Demand| demand.finding(Observation::Skipped(cause.clone()), None);
                self.report(&step.id, demands_of(step, expect).map(skipped));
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
            &Ending::Nack(entry) if let Some(cause) = self.repeated_probe(entry) => {
                self.rule_out_pass(format!("the NACK at step {id} proves nothing: {cause}"));
                (Observation::Skipped(cause), Some(entry))
            }
            &Ending::Nack(entry) => {
                let nack = self.journal.message(entry);
                let cause = nack.and_then(|nack| nack.sigcomp.as_ref()?.cause.as_deref()).unwrap_or_default();
                let title = nack.map(|nack| nack.title()).unwrap_or_default();
                let breach = Observation::fail(format!("The UE sent {title}"), expect.label(), title);
                (breach.remarking(Some(cause.to_owned()).filter(|cause| !cause.is_empty())), Some(entry))
            }
            &Ending::Skipped(note) => {
                self.rule_out_pass(format!("step {id} was skipped"));
                (Observation::Skipped("the operator skipped the step".into()), Some(note))
            }
            Ending::Silence(wait) if expect.is_watch() => return self.watched(step, id, expect, wait),
            Ending::Silence(wait) if expect.allows(&Awaited::Silence) => (self.silence(id, wait), Some(wait.note)),
            Ending::Silence(wait) => {
                let observed = self.time_out(step, id, expect, wait);
                let Some((_, found)) = self.of_step(step, observed, Some(wait.note)) else { return };
                let after = wait.after.or(evidence.exchanges.latest);
                return found.into_iter().for_each(|found| self.report_absence(id, found, after));
            }
            Ending::Unprovable(id) => {
                let sent = evidence.exchanges.get(*id);
                let failure = sent.and_then(|sent| Some(format!("{} {}", sent.label(), sent.intent.failure.as_ref()?)));
                let cause = format!("in the state that the UE now has, {}", failure.unwrap_or_default());
                self.rule_out_pass(cause.clone());
                (Observation::Skipped(cause), sent.and_then(|sent| sent.first))
            }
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
    pub(super) fn silence(&mut self, id: &str, wait: &Wait) -> Observation {
        let ours = wait.after.and_then(|id| self.evidence.exchanges.get(id));
        let departure = self.judge.departure.clone();
        let cause = if ours.is_some_and(|sent| sent.intent.may_not_arrive) {
            "the phone may already have deleted its SAs, and never seen the message"
        } else if self.evidence.unreadable.is_some_and(|came| came >= wait.since) {
            "the phone sent SigComp that we could not decompress"
        } else if let Some(departure) = &departure {
            departure
        } else {
            return Observation::Pass;
        };
        self.rule_out_pass(format!("the silence at step {id} proves nothing: {cause}"));
        Observation::Skipped(cause.into())
    }

    fn time_out(&mut self, step: StepId, id: &str, expect: &Expect, wait: &Wait) -> Observation {
        let awaited = format!("{} within {}", expect.label(), seconds(wait.length));
        let titles = arrivals(self.evidence, self.journal, wait);
        let came =
            if titles.is_empty() { "nothing came".into() } else { format!("only this came: {}", titles.join(", ")) };
        if let Some(cause) = self.judge.not_done.clone() {
            self.rule_out_pass(format!("step {id} did not come, as {cause}"));
            return Observation::Skipped(cause);
        }
        if !self.evidence.has_sip_come {
            self.rule_out_pass(format!("the phone never spoke: step {id} awaited {awaited}, and {came}"));
            return Observation::Skipped(format!("no SIP came at all; {came}"));
        }
        let asked = wait.after.and_then(|id| self.evidence.exchanges.get(id)).filter(|sent| sent.meant.is_request());
        let did = match asked {
            Some(sent) if titles.iter().any(|title| title.starts_with('1') && title.get(3..4) == Some(" ")) => {
                format!("The UE gave no final response to the {} of {}", sent.meant.label(), sent.label())
            }
            Some(sent) => format!("The UE did not answer the {} of {}", sent.meant.label(), sent.label()),
            None => {
                let dialog = expect.dialog.as_ref().map(|name| format!(" in the dialog `{name}`")).unwrap_or_default();
                format!("The UE sent no {}{dialog}", expect.label().trim_start_matches("a "))
            }
        };
        let instead = Some(came.clone()).filter(|_| !titles.is_empty());
        let remarks: Vec<_> = [instead, self.explain_silence(step)].into_iter().flatten().collect();
        let remark = Some(remarks.join("; ")).filter(|remark| !remark.is_empty());
        let seen = [came].into_iter().chain(self.explain_silence(step)).collect::<Vec<_>>().join("; ");
        Observation::fail(did, awaited, seen).remarking(remark)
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

pub(super) fn demands_of<'a>(step: &'a Step, expect: &'a Expect) -> impl Iterator<Item = Demand<'a>> {
    let rules = expect.rules().map(String::as_str).chain(expect.rule.is_none().then_some("expected-message"));
    rules.map(|rule| Demand { rule, text: expect.text.as_deref(), step: &step.id })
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
