//! The findings and the verdict. The judge reads the journal entry by entry, and sends nothing.

mod absences;
mod causes;
mod credentials;
mod departures;
mod interference;
mod observation;
mod reactions;
mod steps;
mod timing;

use std::collections::HashSet;
use std::net::IpAddr;

use self::absences::Absences;
use self::causes::Causes;
use self::interference::Interference;
use self::observation::{Demand, Observation, advice, as_sentence, finding};
pub use self::steps::arrivals;
use super::evidence::Evidence;
use super::exchanges::Reaction;
use crate::base::text::counted;
use crate::base::time::Time;
use crate::check;
use crate::journal::{self, EntryId, Finding, Journal, Outcome, Party, Progress, Record, Tally, UeAction, Verdict};
use crate::scenario::StepKind;

/// What the judge keeps from one entry to the next.
#[derive(Default)]
pub struct Judge {
    /// The index of the current step.
    at: usize,
    /// The verdict, once the procedure is over.
    verdict: Option<Verdict>,
    tally: Tally,
    /// The failures of the first message that had any.
    first_failures: Vec<Finding>,
    latest_failure: Option<Finding>,
    /// The index after that of the last step that has had its findings.
    judged_to: usize,
    /// The kinds of message that steps have taken.
    taken: Vec<String>,
    /// Where the first REGISTER came from and whom it was for, until the UE has registered.
    claimant: Option<(IpAddr, String)>,
    /// Another peer was taken for the UE at first, so the failures may be its own or follow from it.
    was_mistaken: bool,
    causes: Causes,
    absences: Absences,
    /// Each step and rule that has had a breach.
    breaches: HashSet<(String, String)>,
    /// Why the run cannot pass, though nothing may have failed.
    inconclusive_reason: Option<String>,
    interference: Option<Interference>,
    /// How another network has departed from the procedure, or what its capture lacks.
    departure: Option<String>,
    capture_end: Option<Time>,
    /// What was to be done on the UE since a step last had its outcome.
    asked: Option<UeAction>,
    /// Why that was not done.
    not_done: Option<String>,
    /// SigComp state was freed by hand, or the UE was restarted or made to give up its registration.
    state_loss_expected: bool,
}

/// The judging of one entry. It looks at none that is later.
struct Hearing<'a> {
    judge: &'a mut Judge,
    evidence: &'a Evidence,
    journal: &'a Journal,
    entry: EntryId,
    records: Vec<Record>,
}

impl Judge {
    /// The findings, and any verdict, that follow from an entry which `evidence` has just read.
    pub fn read(
        &mut self,
        evidence: &Evidence,
        journal: &Journal,
        entry: EntryId,
        reactions: &[Reaction],
    ) -> Vec<Record> {
        let mut hearing = Hearing { judge: self, evidence, journal, entry, records: Vec::new() };
        if journal.message(entry).is_some_and(|message| message.is_sign_of_life()) {
            hearing.release_absences();
        }
        reactions.iter().for_each(|reaction| hearing.reaction(reaction));
        match journal.get(entry).map(|entry| &entry.record) {
            Some(Record::Progress(progress)) => hearing.progress(progress),
            Some(Record::Inconclusive { reason }) => hearing.rule_out_pass(reason.clone()),
            Some(Record::Rejected(packet)) if packet.from == Party::Ue => {
                hearing.report_once(check::rejected(&hearing.context(entry)));
            }
            Some(Record::Message(message)) if message.from == Party::Ue && message.repeat_of.is_none() => {
                hearing.claim(message);
                hearing.decompression(message);
            }
            // A UE that is refused may give up its registration, and its compartment with it (TS 24.229, 8.1.1).
            Some(Record::Message(message)) if message.from == Party::Net => {
                hearing.judge.state_loss_expected |= message.sip.as_ref().is_some_and(super::policy::refuses_binding);
            }
            _ => {}
        }
        hearing.records
    }

    /// The verdict of a journal that ends before its procedure does, as that of a killed run.
    pub fn cut_short(&mut self, evidence: &Evidence, journal: &Journal) -> Vec<Record> {
        if self.verdict.is_some() {
            return Vec::new();
        }
        let place = evidence.message_step(self.at).map(|(_, step)| format!(", at step {}", step.id));
        let mut hearing = Hearing { judge: self, evidence, journal, entry: journal.next_id(), records: Vec::new() };
        hearing.rule_out_pass(format!("the journal ends before the procedure does{}", place.unwrap_or_default()));
        hearing.progress(&Progress::Finished);
        hearing.records
    }

    /// `unrun` is a sentence about the steps that a failure has kept from running.
    fn give_verdict(&mut self, evidence: &Evidence, unrun: &str) -> Record {
        // Of the rules that one message breaks, a step's own says most.
        let is_own = |found: &&Finding| {
            let mut steps = evidence.scenario.steps.iter();
            steps
                .any(|step| matches!(&step.kind, StepKind::Expect(expect) if expect.rule.as_ref() == Some(&found.rule)))
        };
        let (tally, count) = (self.tally, |n: usize, what: &str| counted(n as u64, what));
        let first = self.first_failures.iter().find(is_own).or(self.first_failures.first());
        let (verdict, reason) = match (first, &self.inconclusive_reason) {
            (Some(_), _) if self.was_mistaken => (
                Verdict::Inconclusive,
                "another peer registered first and was taken for the UE, so run it again".into(),
            ),
            (Some(Finding { step, rule, detail, .. }), _) => {
                let place = if step.is_empty() { String::new() } else { format!("step {step}, ") };
                let more =
                    if tally.fail > 1 { format!(" ({} in all.)", count(tally.fail, "failure")) } else { String::new() };
                (Verdict::Fail, format!("{place}{rule}: {detail}{more}{unrun}"))
            }
            (None, Some(reason)) => (Verdict::Inconclusive, reason.clone()),
            (None, None) => {
                let (passed, warned) = (count(tally.pass, "check"), count(tally.warn, "warning"));
                let proved = self.proved(evidence);
                (Verdict::Pass, format!("{proved}{passed} passed, with {warned} and {} skipped", tally.skipped))
            }
        };
        tracing::info!(%verdict, reason);
        self.verdict = Some(verdict);
        Record::Verdict { verdict, reason }
    }

    /// What a pass means, as a sentence and a space: the scenario's own, or else what its steps have seen.
    fn proved(&self, evidence: &Evidence) -> String {
        match (&evidence.scenario.about.proves, &self.taken[..]) {
            (Some(own), _) => as_sentence(own) + " ",
            (None, []) => String::new(),
            (None, [only]) => format!("The UE sent {only} as the procedure requires. "),
            (None, [first @ .., last]) => {
                format!("The UE sent {} and {last} as the procedure requires. ", first.join(", "))
            }
        }
    }

    fn count(&mut self, found: &Finding) {
        let is_of_first = self.first_failures.len() == self.tally.fail
            && self.first_failures.first().is_none_or(|first| first.entry == found.entry);
        if found.outcome == Outcome::Fail && is_of_first {
            self.first_failures.push(found.clone());
        }
        if found.outcome == Outcome::Fail {
            self.latest_failure = Some(found.clone());
        }
        if check::is_breach(found) || found.follows.is_some() {
            self.breaches.insert((found.step.clone(), found.rule.clone()));
        }
        self.tally.add(found.outcome);
    }
}

impl<'a> Hearing<'a> {
    fn progress(&mut self, progress: &Progress) {
        if let Progress::Asked(action) = progress {
            (self.judge.asked, self.judge.not_done) = (Some(*action), None);
        }
        match progress {
            Progress::CaptureEnded => self.judge.capture_end = self.journal.get(self.entry).map(|it| it.time),
            Progress::Departed { first, next, cause, lasts } => self.departed(*first, *next, cause, *lasts),
            Progress::Reached(step) => (self.judge.at, self.judge.judged_to) = (step.0, step.0),
            &(Progress::Took { step, entry } | Progress::TookLate { step, entry }) => self.message_of_step(step, entry),
            &Progress::SetAside { entry } => self.message_aside(entry, None),
            &Progress::Rechallenged { step, entry } => self.message_aside(entry, Some(step)),
            &Progress::NeverAuthenticated { entry, registers } => self.never_authenticated(entry, registers),
            Progress::Ended { step, ending } => self.ending(*step, ending),
            &Progress::LeftOut { first, last, by_choice } => self.left_out(first, last, by_choice),
            Progress::Asked(UeAction::Restart) | Progress::StateFreed | Progress::CompartmentClosed => {
                self.judge.state_loss_expected = true;
            }
            Progress::Disagreed(found) => self.write(vec![(**found).clone()]),
            Progress::Searched(totals) if totals.cases > 0 && self.judge.tally.fail == 0 => {
                let text =
                    format!("The UE's decompressor agrees with a conforming one in {}", counted(totals.cases, "case"));
                self.report(
                    "",
                    [Demand { rule: "fuzz", text: Some(&text), step: "" }.finding(Observation::Pass, None)],
                );
            }
            Progress::Searched(_) => {}
            Progress::NotDone(cause) => self.judge.not_done = self.judge.asked.map(|_| cause.clone()),
            &Progress::Withheld { purpose, .. } => self.withheld(purpose),
            Progress::StoppedAnswering => self.judge.absences.is_confirmed = true,
            Progress::Finished => {
                self.close_absences();
                let unrun = self.list_unrun().unwrap_or_default();
                self.records.push(self.judge.give_verdict(self.evidence, &unrun));
            }
            Progress::Asked(_) | Progress::StayedSilent(_) | Progress::NoSignOfLife(_) => {}
        }
    }

    /// The subscriber can take the place of a peer that has not registered.
    fn claim(&mut self, message: &journal::Message) {
        let register =
            message.sip.as_ref().filter(|sip| sip.is("REGISTER") && !self.evidence.situation.ue.is_registered());
        let Some(to) = register.and_then(|sip| sip.to()) else { return };
        let new = (message.flow.src.ip(), to.uri.base().to_owned());
        let first = self.judge.claimant.get_or_insert_with(|| new.clone());
        self.judge.was_mistaken |= first.0 != new.0 && first.1 != new.1;
    }

    fn context(&self, entry: EntryId) -> check::Context<'a> {
        let (profile, auth) = (&self.evidence.profile, self.evidence.situation.ue.auth());
        check::Context { journal: self.journal, entry, profile, auth }
    }

    /// The id of the step that awaits its message or is to send it. It is empty after the last.
    fn current_step(&self) -> &'a str {
        let step = self.evidence.message_step(self.judge.at).filter(|_| self.judge.verdict.is_none());
        step.map_or("", |(_, step)| &step.id)
    }

    /// The first reason is the one that the verdict gives.
    fn rule_out_pass(&mut self, reason: String) {
        self.judge.inconclusive_reason.get_or_insert(reason);
    }

    fn report(&mut self, step: &str, findings: impl IntoIterator<Item = Finding>) {
        let findings: Vec<_> =
            findings.into_iter().map(|it| self.excused(Finding { step: step.into(), ..it })).collect();
        self.record(findings);
    }

    /// Writes findings that have their step, and have been excused if they can be.
    fn record(&mut self, findings: impl IntoIterator<Item = Finding>) {
        // Outside a procedure the operator tries things one by one, and wants each message marked.
        let is_scripted = self.judge.verdict.is_none() && !self.evidence.scenario.is_free_play();
        let findings = findings.into_iter().map(|it| self.judge.causes.trace(it, is_scripted)).collect();
        self.write(findings);
    }

    /// Writes findings whose causes have been told apart.
    fn write(&mut self, findings: Vec<Finding>) {
        findings.iter().for_each(|found| self.judge.count(found));
        self.records.extend((!findings.is_empty()).then_some(Record::Findings(findings)));
        // What the operator finds after the end still counts.
        if self.judge.tally.fail > 0
            && !self.judge.was_mistaken
            && self.judge.verdict.is_some_and(|verdict| verdict != Verdict::Fail)
        {
            self.records.push(self.judge.give_verdict(self.evidence, ""));
        }
    }

    /// Reports, at the current step, each finding that it does not have yet: a UE sends its mistakes many times.
    fn report_once(&mut self, mut findings: Vec<Finding>) {
        let (step, steps) = (self.current_step(), &self.evidence.scenario.steps);
        let advises = steps.get(self.judge.at).or(steps.last()).is_some_and(|step| step.advise);
        findings.retain(|new| !self.judge.breaches.contains(&(step.to_owned(), new.rule.clone())));
        self.report(step, findings.into_iter().map(|found| if advises { advice(found) } else { found }));
    }
}
