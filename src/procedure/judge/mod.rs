//! The findings and the verdict. The judge reads the journal entry by entry, and sends nothing.

mod credentials;
mod interference;
mod reactions;
mod steps;

use std::collections::HashSet;

use self::interference::Interference;
pub use self::steps::arrivals;
use super::evidence::Evidence;
use super::exchanges::Reaction;
use crate::base::text::{counted, printable};
use crate::check;
use crate::journal::{EntryId, Finding, Journal, Level, Outcome, Party, Progress, Record, Tally, UeAction, Verdict};
use crate::scenario::StepKind;

/// What came of a rule.
pub enum Observation {
    Pass,
    /// What was expected, and what was seen.
    Fail(String, String),
    /// Why it cannot be judged.
    Skipped(String),
}

impl Observation {
    fn fail(expected: impl Into<String>, seen: impl Into<String>) -> Self {
        Self::Fail(expected.into(), seen.into())
    }
}

/// A finding of a listed rule, or of a scenario's own, which brings its `text`.
fn finding(rule: &str, text: Option<&str>, observed: Observation, entry: Option<EntryId>) -> Finding {
    let listed = check::rule(rule);
    let text = text.or(listed.map(|rule| rule.text)).unwrap_or(rule).trim_end_matches('.');
    let (outcome, detail, expected, seen) = match observed {
        Observation::Pass => (Outcome::Pass, format!("{text}."), text.to_owned(), String::new()),
        Observation::Skipped(cause) => {
            (Outcome::Skipped, format!("Not judged: {cause}."), text.to_owned(), String::new())
        }
        Observation::Fail(expected, seen) => {
            let detail = format!("Not met: {text}. Expected: {expected}. Seen: {}.", seen.trim_end_matches('.'));
            (listed.map_or(Outcome::Fail, |rule| rule.broken), detail, expected, seen)
        }
    };
    let [rule, detail, expected, seen] = [rule, &detail, &expected, &seen].map(|text| printable(text.as_bytes()));
    let level = listed.map_or(Level::Must, |rule| rule.level);
    Finding { rule, level, outcome, detail, expected, seen, entry, ..Finding::default() }
}

/// The same finding, but it cannot fail a run.
fn advice(finding: Finding) -> Finding {
    Finding { outcome: finding.outcome.min(Outcome::Warn), ..finding }
}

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
    /// Each step and rule that has had a breach.
    breaches: HashSet<(String, String)>,
    /// Why the run cannot pass, though nothing may have failed.
    inconclusive_reason: Option<String>,
    interference: Option<Interference>,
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
        reactions.iter().for_each(|reaction| hearing.reaction(reaction));
        match journal.get(entry).map(|entry| &entry.record) {
            Some(Record::Progress(progress)) => hearing.progress(progress),
            Some(Record::Inconclusive { reason }) => hearing.rule_out_pass(reason.clone()),
            Some(Record::Rejected(packet)) if packet.from == Party::Ue => {
                hearing.report_once(check::rejected(&hearing.context(entry)));
            }
            Some(Record::Message(message)) if message.from == Party::Ue && message.repeat_of.is_none() => {
                hearing.decompression(message);
            }
            _ => {}
        }
        hearing.records
    }

    /// The verdict of a journal that ends before its procedure does, as that of a killed run.
    pub fn cut_short(&mut self, evidence: &Evidence) -> Option<Record> {
        self.verdict.is_none().then(|| {
            let place = evidence.message_step(self.at).map(|(_, step)| format!(", at step {}", step.id));
            self.inconclusive_reason
                .get_or_insert(format!("the journal ends before the procedure does{}", place.unwrap_or_default()));
            self.give_verdict(evidence)
        })
    }

    fn give_verdict(&mut self, evidence: &Evidence) -> Record {
        // Of the rules that one message breaks, a step's own says most.
        let is_own = |found: &&Finding| {
            let mut steps = evidence.scenario.steps.iter();
            steps
                .any(|step| matches!(&step.kind, StepKind::Expect(expect) if expect.rule.as_ref() == Some(&found.rule)))
        };
        let (tally, count) = (self.tally, |n: usize, what: &str| counted(n as u64, what));
        let first = self.first_failures.iter().find(is_own).or(self.first_failures.first());
        let (verdict, reason) = match (first, &self.inconclusive_reason) {
            (Some(Finding { step, rule, detail, .. }), _) => {
                let place = if step.is_empty() { String::new() } else { format!("step {step}, ") };
                let more =
                    if tally.fail > 1 { format!(" ({} in all.)", count(tally.fail, "failure")) } else { String::new() };
                (Verdict::Fail, format!("{place}{rule}: {detail}{more}"))
            }
            (None, Some(reason)) => (Verdict::Inconclusive, reason.clone()),
            (None, None) => {
                let (passed, warned) = (count(tally.pass, "check"), count(tally.warn, "warning"));
                (Verdict::Pass, format!("{passed} passed, with {warned} and {} skipped", tally.skipped))
            }
        };
        tracing::info!(%verdict, reason);
        self.verdict = Some(verdict);
        Record::Verdict { verdict, reason }
    }

    fn count(&mut self, found: &Finding) {
        let is_of_first = self.first_failures.len() == self.tally.fail
            && self.first_failures.first().is_none_or(|first| first.entry == found.entry);
        if found.outcome == Outcome::Fail && is_of_first {
            self.first_failures.push(found.clone());
        }
        if check::is_breach(found) {
            self.breaches.insert((found.step.clone(), found.rule.clone()));
        }
        self.tally.add(found.outcome);
    }
}

impl<'a> Hearing<'a> {
    fn progress(&mut self, progress: &Progress) {
        match progress {
            Progress::Reached(step) => self.judge.at = step.0,
            &(Progress::Took { step, entry } | Progress::TookLate { step, entry }) => self.message_of_step(step, entry),
            &Progress::SetAside { entry } => self.message_aside(entry, None),
            &Progress::Rechallenged { step, entry } => self.message_aside(entry, Some(step)),
            &Progress::NeverAuthenticated { entry, registers } => self.never_authenticated(entry, registers),
            Progress::Ended { step, ending } => self.ending(*step, ending),
            &Progress::LeftOut { first, last } => self.left_out(first, last),
            Progress::Asked(UeAction::Restart) | Progress::StateFreed | Progress::CompartmentClosed => {
                self.judge.state_loss_expected = true;
            }
            Progress::Disagreed(found) => self.report(&found.step, [(**found).clone()]),
            Progress::Searched(totals) if totals.cases > 0 && self.judge.tally.fail == 0 => {
                let text =
                    format!("The UE's decompressor agrees with a conforming one in {}", counted(totals.cases, "case"));
                self.report("", [finding("fuzz", Some(&text), Observation::Pass, None)]);
            }
            Progress::Searched(_) => {}
            Progress::Finished => self.records.push(self.judge.give_verdict(self.evidence)),
            Progress::Asked(_) | Progress::Withheld { .. } | Progress::StayedSilent(_) | Progress::NoSignOfLife(_) => {}
        }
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
        findings.iter().for_each(|found| self.judge.count(found));
        self.records.extend((!findings.is_empty()).then_some(Record::Findings(findings)));
        // What the operator finds after the end still counts.
        if self.judge.tally.fail > 0 && self.judge.verdict.is_some_and(|verdict| verdict != Verdict::Fail) {
            self.records.push(self.judge.give_verdict(self.evidence));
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
