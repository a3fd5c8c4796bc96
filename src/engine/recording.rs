//! Telling the recorder what the operator did, and saving the session as a scenario.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::Setup;
use crate::base::time::Time;
use crate::core::simulated::TO_COME;
use crate::ims::profile::Profile;
use crate::journal::{DialogId, Intent, Journal, Origin, Party, Plan, Purpose, Record, StepId};
use crate::outbox::{Draft, Held, Holding};
use crate::procedure::{Arrived, Driver, ahead};
use crate::scenario::record::{Act, DialogName, Recorder};
use crate::scenario::{Expect, Scenario, SendStep, StepKind, general};
use crate::sip::Message;

/// From so many events on, writing the scenario out for each would slow the answers to a flood.
const MANY_ACTS: usize = 256;
/// How far the journal's copy may then lag behind an outside UE.
const LAG: Duration = Duration::from_millis(200);

/// The recorder, and what the journal has of it.
pub struct Recording {
    scenario: Arc<Scenario>,
    profile: Arc<Profile>,
    attended: bool,
    /// Whether the clock is a real one.
    is_outside: bool,
    recorder: Recorder,
    /// The recorder's version and the unsent plans that the journal's text was made from, and when.
    noted: Option<(usize, Vec<Unsent>, Time)>,
    /// When a message last came or went.
    active: Time,
    /// The start and the end of the time that the operator is letting pass.
    wait: Option<(Time, Time)>,
    /// The step that each dialog was first seen at, if it was at one.
    dialogs: HashMap<DialogId, Option<String>>,
    /// How many entries of the journal have been searched for those.
    searched: usize,
    /// When a change that was put off is to be written down.
    pub due: Option<Time>,
}

/// A step, its plan, and whether it is held or still ahead.
type Unsent = (StepId, Plan, bool);

impl Recording {
    pub fn new(setup: &Setup) -> Self {
        Self {
            scenario: Arc::clone(&setup.scenario),
            profile: Arc::clone(&setup.profile),
            attended: setup.attended,
            is_outside: setup.header.origin != Origin::BuiltIn,
            recorder: Recorder::default(),
            noted: None,
            active: Time::ZERO,
            wait: None,
            dialogs: HashMap::new(),
            searched: 0,
            due: None,
        }
    }

    /// The session so far as a scenario's text, with the steps that are still to come.
    pub fn text(&self, driver: &Driver, holding: &Holding) -> String {
        let mut recorder = self.recorder.clone();
        for (step, plan, is_held) in unsent(driver, holding) {
            let held = holding.step().filter(|_| is_held).map(|held| held.draft.clone());
            let draft = held.or_else(|| ahead::stand_in(&self.scenario, &self.profile, step).ok());
            if let (StepKind::Send(base), Some(draft)) = (&self.scenario.steps[step.0].kind, draft) {
                let mut send = as_planned(base, &draft, &plan);
                // What still stands for an unknown value cannot be replayed.
                send.changes.headers.retain(|(_, rows)| !rows.concat().contains(TO_COME));
                recorder.amend(&self.scenario, step.0, StepKind::Send(send));
            }
        }
        recorder.text(&self.scenario, &self.profile)
    }

    /// Brings the journal's copy of [`Self::text`] up to date, from which a killed session is saved.
    pub fn write_down(&mut self, now: Time, driver: &Driver, holding: &Holding, journal: &mut Journal) {
        let (version, unsent) = (self.recorder.version(), unsent(driver, holding));
        match &self.noted {
            Some((noted, plans, _)) if *noted == version && *plans == unsent => self.due = None,
            Some((.., time)) if self.is_outside && self.recorder.acts() >= MANY_ACTS && now < *time + LAG => {
                self.due = Some(*time + LAG);
            }
            _ => {
                (self.noted, self.due) = (Some((version, unsent, now)), None);
                let text = self.text(driver, holding);
                while let Some(revision) = journal.recording().towards(&text) {
                    journal.write(now, Record::Recording(revision));
                }
            }
        }
    }

    /// Whether every exchange is worth keeping, since no script is running.
    fn is_by_hand(&self, driver: &Driver) -> bool {
        (self.attended || self.scenario.is_free_play()) && self.place(driver) >= self.scenario.steps.len()
    }

    fn place(&self, driver: &Driver) -> usize {
        if driver.is_over() { self.scenario.steps.len() } else { driver.at().0 }
    }

    /// The operator has done what this step would do.
    pub fn add(&mut self, driver: &Driver, kind: StepKind) {
        self.recorder.add(self.place(driver), Act::Other(kind.into()), true);
    }

    pub fn waits(&mut self, now: Time, driver: &Driver, span: Duration) {
        self.add(driver, StepKind::Wait(span.into()));
        self.wait = Some((now, now + span));
    }

    /// Keeps a message. One that comes or goes during a wait splits it, since a replay answers nothing while it waits.
    fn keep(&mut self, now: Time, driver: &Driver, act: Act, is_chosen: bool) {
        let wait = self.wait.take().filter(|(_, end)| now < *end && is_chosen);
        wait.inspect(|(start, _)| self.recorder.shorten_wait(now - *start));
        self.recorder.add(self.place(driver), act, is_chosen);
        wait.inspect(|(_, end)| self.waits(now, driver, *end - now));
        self.active = now;
    }

    /// What a step is to call the dialog of a message.
    fn name_of(&mut self, journal: &Journal, dialog: Option<DialogId>, sip: &Message) -> Option<DialogName> {
        for message in journal.entries()[self.searched..].iter().filter_map(|entry| entry.message()) {
            message
                .about
                .dialog
                .inspect(|id| _ = self.dialogs.entry(*id).or_insert_with(|| message.about.step.clone()));
        }
        self.searched = journal.next_id();
        let is_subscription = sip.cseq().is_some_and(|cseq| ["SUBSCRIBE", "NOTIFY"].contains(&cseq.method));
        Some(match self.dialogs.get(&dialog?)? {
            Some(step) => DialogName::OfStep(step.clone()),
            None => DialogName::Own { id: dialog?, is_call: !is_subscription },
        })
    }

    /// The operator did not wait for this step, so a replay need not.
    pub fn skipped(&mut self, step: StepId) {
        if let StepKind::Expect(expect) = &self.scenario.steps[step.0].kind {
            self.recorder.amend(&self.scenario, step.0, StepKind::Expect(Expect { optional: true, ..expect.clone() }));
        }
    }

    /// Keeps how a step was to be sent, though the procedure has ended before it went.
    pub fn left_unsent(&mut self, held: &Held) {
        if let Purpose::Step(step) = held.purpose {
            self.recorder.amend(
                &self.scenario,
                step.0,
                StepKind::Send(as_planned(&held.send, &held.draft, &held.plan)),
            );
        }
    }

    /// With no `intent`, it was withheld.
    pub fn released(&mut self, now: Time, driver: &Driver, journal: &Journal, held: &Held, intent: Option<&Intent>) {
        let request = held.draft.request.as_ref();
        // The time that the operator took matters only if the UE gave up in it.
        let waited = request.and_then(|request| journal.get(request.entry)).map(|entry| now - entry.time);
        if let Some(waited) =
            waited.filter(|waited| self.attended && self.is_outside && *waited >= driver.timers().timeout())
        {
            self.add(driver, StepKind::Wait(Duration::from_secs(waited.as_secs()).into()));
        }
        let send = SendStep { withhold: intent.is_none(), ..as_planned(&held.send, &held.draft, &held.plan) };
        self.active = now;
        match held.purpose {
            Purpose::Step(step) => self.recorder.amend(&self.scenario, step.0, StepKind::Send(send)),
            _ if held.draft.to != Party::Ue || (request.is_none() && intent.is_none()) => {}
            Purpose::Routine | Purpose::Operator => {
                let is_chosen = held.purpose == Purpose::Operator
                    || self.is_by_hand(driver)
                    || send.withhold
                    || held.replaced.is_some()
                    || held.plan != Plan::default();
                let exchange = request.map_or((intent.map_or(0, |it| it.id.0), false), |request| (request.entry, true));
                let (is_request, is_broken) = (request.is_none(), intent.is_some_and(Intent::is_broken));
                let dialog = self.name_of(journal, held.draft.dialog, &held.draft.sip);
                self.keep(
                    now,
                    driver,
                    Act::Sent { send: Box::new(send), exchange, is_request, is_broken, dialog },
                    is_chosen,
                );
            }
            // A replay does these by itself.
            Purpose::Again(_) | Purpose::Refusal | Purpose::Probe | Purpose::SetUp => {}
        }
    }

    /// A message that no step has taken.
    pub fn heard(&mut self, now: Time, driver: &Driver, journal: &Journal, arrived: &Arrived) {
        let exchange = match (&arrived.request, arrived.answers) {
            (Some(request), _) => (request.entry, true),
            (None, Some(id)) => (id.0, false),
            _ => return,
        };
        let after = if self.is_outside { now - self.active } else { Duration::ZERO };
        let is_chosen = self.is_by_hand(driver) && (arrived.request.is_some() || self.recorder.is_chosen(exchange));
        let dialog = journal
            .message(arrived.entry)
            .and_then(|message| message.about.dialog)
            .filter(|_| arrived.request.is_some());
        let dialog = self.name_of(journal, dialog, &arrived.sip);
        // All that is done on the built-in UE is a command, so nothing need be inferred.
        let act = Act::Heard { sip: arrived.sip.clone(), exchange, after, dialog, needs_cause: self.is_outside };
        self.keep(now, driver, act, is_chosen);
    }
}

/// The plans that are not the scenario's own, of steps that have not gone.
fn unsent(driver: &Driver, holding: &Holding) -> Vec<Unsent> {
    let held = holding.step().and_then(|held| {
        let Purpose::Step(step) = held.purpose else { return None };
        let own = Plan { craft: held.draft.craft.clone(), ..held.send.plan.clone() };
        (held.plan != own).then(|| (step, held.plan.clone(), true))
    });
    held.into_iter().chain(driver.plans().map(|(step, plan)| (step, plan.clone(), false))).collect()
}

/// A step that sends what the plan does.
pub(super) fn as_planned(base: &SendStep, draft: &Draft, plan: &Plan) -> SendStep {
    let edited = draft.edited(plan).unwrap_or_else(|_| draft.sip.clone());
    let changes = match edited != draft.sip {
        true => general::changes(&base.changes, &draft.sip, &edited, plan.pin_length, &draft.context),
        false => base.changes.clone(),
    };
    let crafted = match &plan.craft {
        craft if *craft == draft.craft => base.crafted.clone(),
        craft => craft.as_ref().map(|craft| general::craft(craft, &edited, &draft.context)),
    };
    SendStep { changes, crafted, plan: Plan { text: None, craft: None, ..plan.clone() }, ..base.clone() }
}
