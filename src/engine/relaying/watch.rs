//! Checking both sides of a relay, following a scenario's steps on one phone's hop, and the verdict.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use crate::base::text::counted;
use crate::base::time::Time;
use crate::core::relay::Passing;
use crate::diagnosis::Live;
use crate::engine::Setup;
use crate::fault::Spec;
use crate::ims::profile::Profile;
use crate::journal::{
    self, EntryId, Finding, Header, Journal, Note, Origin, Outcome, Party, Plan, Record, UeAction, UeId, Verdict,
};
use crate::procedure::{Follower, sending_step};
use crate::scenario::{Scenario, SendStep};

/// How long all must be quiet before a scenario's run ends, as another phone may still be at work.
const QUIET: Duration = Duration::from_secs(1);
/// How long an unattended run waits for what the core or a rule still owes.
const PATIENCE: Duration = Duration::from_secs(60);

/// A scenario's steps. The follower has a journal of its own, whose news is copied.
struct Steps {
    follower: Follower,
    phone: Option<UeId>,
    /// The follower's entry for each of ours, and ours for each of its own.
    theirs: HashMap<EntryId, EntryId>,
    ours: HashMap<EntryId, EntryId>,
    copied: EntryId,
}

pub struct Watch {
    scenario: Arc<Scenario>,
    faults: Vec<(String, Spec)>,
    has_built_in_phone: bool,
    /// With an operator and no `--timeout`, there is none.
    patience: Option<Duration>,
    live: Live,
    steps: Option<Steps>,
    /// When the latest message passed.
    heard: Option<Time>,
    /// When the run's end is next to be thought about.
    due: Option<Time>,
    prompt: Option<UeAction>,
    actions: VecDeque<UeAction>,
}

impl Watch {
    pub fn new(setup: &Setup, has_built_in_phone: bool) -> Result<Self, String> {
        for (step, _) in &setup.faults {
            sending_step(&setup.scenario, step, 0).map_err(|cause| format!("--fault: {cause}"))?;
        }
        let patience = setup.timeout.or((!setup.attended).then_some(PATIENCE));
        let steps = (!setup.scenario.is_free_play()).then(|| {
            let origin = if has_built_in_phone { Origin::BuiltIn } else { Origin::Outside };
            // It is the core that has the secrets, and judges credentials.
            let profile = Arc::new(Profile { lacks_secret: true, ..(*setup.profile).clone() });
            let scenario = Arc::clone(&setup.scenario);
            let timeout = setup.timeout.or(setup.attended.then_some(Duration::MAX));
            let follower = Follower::new(scenario, profile, Header { origin, ..setup.header.clone() }, timeout);
            Steps { follower, phone: None, theirs: HashMap::new(), ours: HashMap::new(), copied: 0 }
        });
        let registers = has_built_in_phone && setup.scenario.starts_by_registering();
        Ok(Self {
            scenario: Arc::clone(&setup.scenario),
            faults: setup.faults.clone(),
            has_built_in_phone,
            patience,
            live: Live::new(&setup.profile),
            steps,
            heard: None,
            due: None,
            prompt: None,
            actions: registers.then_some(UeAction::Register).into_iter().collect(),
        })
    }

    pub fn prompt(&self) -> Option<UeAction> {
        self.prompt.filter(|_| !self.has_built_in_phone)
    }

    pub fn poll_action(&mut self) -> Option<UeAction> {
        self.actions.pop_front()
    }

    pub fn ask(&mut self, now: Time, journal: &mut Journal, action: UeAction) {
        let text =
            if self.has_built_in_phone { format!("the phone is told to {action}") } else { action.prompt().into() };
        journal.note(now, None, text);
        self.prompt = Some(action);
        self.actions.push_back(action);
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.steps.as_ref().and_then(|steps| steps.follower.wake_at()).into_iter().chain(self.due).min()
    }

    /// The rules that a message breaks which has come, and is to be `entry`.
    pub fn assess(&mut self, entry: EntryId, now: Time, message: &mut journal::Message) -> Vec<Finding> {
        if message.from != Party::Core && message.overheard.ue.is_none() {
            return Vec::new();
        }
        let assessment = self.live.see(entry, now, message, message.overheard.ue);
        message.overheard.passed = assessment.passed;
        assessment.findings
    }

    /// Takes note of a message that is in the journal. `phone` is the one on whose hop it passed, with its identity.
    pub fn see(
        &mut self,
        now: Time,
        journal: &mut Journal,
        entry: EntryId,
        message: &journal::Message,
        phone: Option<(UeId, &str)>,
    ) {
        if message.from == Party::Net && (phone.is_some() || message.peer() == Party::Core) {
            self.live.see(entry, now, message, phone.map(|(id, _)| id));
        }
        let Some((id, identity)) = phone else { return };
        if message.sip.is_some() && message.repeat_of.is_none() {
            self.heard = Some(now);
            self.prompt = self.prompt.filter(|_| message.from != Party::Ue);
        }
        let Some(steps) = self.steps.as_mut().filter(|steps| steps.follower.journal().verdict().is_none()) else {
            return;
        };
        if self.scenario.relay.phone.as_ref().is_none_or(|named| named == identity) {
            steps.phone.get_or_insert(id);
        }
        if steps.phone == Some(id) {
            let mut copy = message.clone();
            let earlier = copy.sigcomp.iter_mut().map(|sigcomp| &mut sigcomp.refuses).chain([&mut copy.repeat_of]);
            earlier.for_each(|it| *it = it.and_then(|entry| steps.theirs.get(&entry).copied()));
            steps.follower.tick(now);
            let own = steps.follower.see(copy);
            if let Some(cause) = steps.follower.keep_up() {
                journal.write(now, Record::Inconclusive { reason: cause.clone() });
                steps.follower.abandon(cause);
            }
            steps.theirs.insert(entry, own);
            steps.ours.insert(own, entry);
            self.copy_news(now, journal);
        }
    }

    /// The faults of the step that a message to the phone is, unless the scenario has rules of its own.
    pub fn plan_of_step(&self, Passing { draft, phone, .. }: &Passing) -> Result<Plan, String> {
        let steps = self.steps.as_ref().filter(|steps| steps.phone == Some(*phone) && draft.to == Party::Ue);
        let Some((id, send)) = steps.and_then(|steps| steps.follower.step_of(&draft.sip)) else {
            return Ok(Plan::default());
        };
        let given = Vec::from_iter(self.faults.iter().filter(|(step, _)| step == id).map(|(_, spec)| spec.clone()));
        let own = Some(send).filter(|_| given.is_empty() && self.scenario.relay.rules.is_empty());
        let (faults, craft) = match own {
            Some(send @ SendStep { plan, .. }) => (plan.faults.clone(), send.craft(&draft.context)?),
            None => (given, None),
        };
        Ok(Plan { faults, craft, ..Plan::default() })
    }

    pub fn tick(&mut self, now: Time, journal: &mut Journal) {
        self.steps.iter_mut().for_each(|steps| steps.follower.tick(now));
        self.copy_news(now, journal);
        // What is found after the end still counts.
        if journal.tally().fail > 0 && journal.verdict().is_some_and(|(verdict, _)| verdict != Verdict::Fail) {
            give_verdict(now, journal);
        }
    }

    fn copy_news(&mut self, now: Time, journal: &mut Journal) {
        let Some(steps) = &mut self.steps else { return };
        steps.copied = copy(steps.follower.journal(), steps.copied, &mut steps.ours, now, journal);
        while let Some(action) = steps.follower.poll_action() {
            self.prompt = Some(action);
            self.actions.push_back(action);
        }
    }

    /// Whether a scenario's run is over. `awaits_rule` is whether a message that a rule changes has yet to come.
    pub fn is_to_end(&mut self, now: Time, is_at_rest: bool, awaits_rule: bool, has_core_failed: bool) -> bool {
        let follower = self.steps.as_ref().map(|steps| &steps.follower).filter(|_| is_at_rest);
        let wait = follower.and_then(|follower| match follower.journal().verdict() {
            _ if has_core_failed && self.patience.is_some() => Some(QUIET),
            Some((verdict, _)) if !awaits_rule || verdict != Verdict::Pass => Some(QUIET),
            None if follower.wake_at().is_some() => None,
            _ => self.patience,
        });
        self.due = wait.map(|wait| self.heard.unwrap_or_default() + wait);
        self.due.take_if(|due| *due <= now).is_some()
    }

    pub fn rule_out_pass(&mut self, now: Time, journal: &mut Journal, reason: String) {
        journal.write(now, Record::Inconclusive { reason });
    }

    pub fn finish(&mut self, now: Time, journal: &mut Journal) {
        if let Some(mut steps) = self.steps.take() {
            copy(&steps.follower.finish(), steps.copied, &mut steps.ours, now, journal);
        }
        if self.heard.is_none() {
            self.rule_out_pass(now, journal, "no phone spoke".into());
        }
        (self.due, self.prompt) = (None, None);
        give_verdict(now, journal);
    }
}

/// Copies what the follower has found from entry `from` on, and gives how far that was.
fn copy(
    followed: &Journal,
    from: EntryId,
    ours: &mut HashMap<EntryId, EntryId>,
    now: Time,
    journal: &mut Journal,
) -> EntryId {
    for (own, entry) in followed.entries().iter().enumerate().skip(from) {
        let matched = |entry, step: &String| Some(Record::Matched { entry: *ours.get(&entry)?, step: step.clone() });
        let record = match &entry.record {
            Record::Message(message) => message.about.step.as_ref().and_then(|step| matched(own, step)),
            Record::Matched { entry, step } => matched(*entry, step),
            Record::Note(Note { .. }) => Some(entry.record.clone()),
            Record::Verdict { verdict: Verdict::Inconclusive, reason } => {
                Some(Record::Inconclusive { reason: reason.clone() })
            }
            Record::Findings(findings) => {
                let moved = |found: &Finding| Finding {
                    entry: found.entry.and_then(|it| ours.get(&it).copied()),
                    ..found.clone()
                };
                let is_new = |found: &Finding| {
                    let is_known = |entry| journal.findings_of(entry).any(|known| known.rule == found.rule);
                    !found.entry.is_some_and(is_known)
                };
                Some(Record::Findings(findings.iter().map(moved).filter(is_new).collect()))
            }
            _ => None,
        };
        if let Some(record) = record {
            let written = journal.write(now, record);
            ours.entry(own).or_insert(written);
        }
    }
    followed.next_id()
}

fn give_verdict(now: Time, journal: &mut Journal) {
    let failure = journal.findings().find(|found| found.outcome == Outcome::Fail);
    let reason = journal.entries().iter().find_map(|entry| match &entry.record {
        Record::Inconclusive { reason } => Some(reason),
        _ => None,
    });
    let (tally, count) = (journal.tally(), |n: usize, what| counted(n as u64, what));
    let (verdict, reason) = match (failure, reason) {
        (Some(Finding { step, rule, detail, .. }), _) if step.is_empty() => {
            (Verdict::Fail, format!("{rule}: {detail}"))
        }
        (Some(Finding { step, rule, detail, .. }), _) => (Verdict::Fail, format!("step {step}, {rule}: {detail}")),
        (None, Some(reason)) => (Verdict::Inconclusive, reason.clone()),
        (None, None) => {
            (Verdict::Pass, format!("{} passed, with {}", count(tally.pass, "check"), count(tally.warn, "warning")))
        }
    };
    journal.write(now, Record::Verdict { verdict, reason });
}
