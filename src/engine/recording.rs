//! Telling the recorder what the operator did, and saving the session as a scenario.

use std::time::Duration;

use super::Engine;
use super::held::{Held, Role};
use super::network::{Draft, TO_COME};
use super::script::Arrived;
use super::send::{Sent, SentId};
use crate::base::time::Time;
use crate::journal::{Plan, Record};
use crate::scenario::record::{Act, Recorder};
use crate::scenario::{SendStep, StepKind, general};
use crate::stack::transactions::TIMEOUT;

/// From so many events on, writing the scenario out for each would slow the answers to a flood.
const MANY_ACTS: usize = 256;
/// How far the journal's copy may then lag behind an outside phone.
const LAG: Duration = Duration::from_millis(200);

/// The recorder, and what the journal has of it.
#[derive(Default)]
pub struct Recording {
    recorder: Recorder,
    /// The recorder's version and the unsent plans that the journal's text was made from, and when.
    noted: Option<(usize, Vec<Unsent>, Time)>,
    /// When a change that was put off is to be written down.
    pub due: Option<Time>,
}

/// A step's index, its plan, and whether it is held or still ahead.
type Unsent = (usize, Plan, bool);

impl Engine {
    /// The session so far as a scenario's text, with the steps that are still to come.
    pub fn record(&self) -> String {
        let (scenario, mut recorder) = (&self.setup.scenario, self.recording.recorder.clone());
        for (index, plan, _) in self.unsent() {
            let held = self.held.iter().find(|held| held.role == Role::Step(index));
            let draft = held.map_or_else(|| self.stand_in(index), |held| Ok(held.draft.clone()));
            if let (StepKind::Send(base), Ok(draft)) = (&scenario.steps[index].kind, draft) {
                let mut send = self.as_planned(base, &draft, &plan);
                // What still stands for an unknown value cannot be replayed.
                send.changes.headers.retain(|(_, rows)| !rows.concat().contains(TO_COME));
                recorder.amend(scenario, index, StepKind::Send(send));
            }
        }
        recorder.text(scenario, &self.setup.profile)
    }

    /// The plans that are not the scenario's own, of steps that have not gone.
    fn unsent(&self) -> Vec<Unsent> {
        let held = self.held.iter().filter_map(|held| {
            let Role::Step(index) = held.role else { return None };
            let own = Plan { craft: held.draft.craft.clone(), ..self.step_of(held)?.plan.clone() };
            (held.plan != own).then(|| (index, held.plan.clone(), true))
        });
        held.chain(self.script.plans.iter().map(|(&index, plan)| (index, plan.clone(), false))).collect()
    }

    /// Brings the journal's copy of [`Self::record`] up to date, from which a killed session is saved.
    pub(super) fn note_recording(&mut self) {
        let (recorder, unsent) = (&self.recording.recorder, self.unsent());
        let version = recorder.version();
        match &self.recording.noted {
            Some((noted, plans, _)) if *noted == version && *plans == unsent => self.recording.due = None,
            Some((.., time)) if !self.is_built_in() && recorder.acts() >= MANY_ACTS && self.now < *time + LAG => {
                self.recording.due = Some(*time + LAG);
            }
            _ => {
                (self.recording.noted, self.recording.due) = (Some((version, unsent, self.now)), None);
                let text = self.record();
                while let Some(revision) = self.journal.recording().towards(&text) {
                    self.push(Record::Recording(revision));
                }
            }
        }
    }

    /// A step that sends what the plan does.
    fn as_planned(&self, base: &SendStep, draft: &Draft, plan: &Plan) -> SendStep {
        let edited = self.edited(draft, plan).map_or_else(|_| draft.sip.clone(), |built| built.meant);
        let changes = match plan.text.is_some() && edited != draft.sip {
            true => general::changes(&base.changes, &draft.sip, &edited, plan.pin_length, &draft.facts),
            false => base.changes.clone(),
        };
        let crafted = match &plan.craft {
            craft if *craft == draft.craft => base.crafted.clone(),
            craft => craft.as_ref().map(|craft| general::craft(craft, &edited, &draft.facts)),
        };
        SendStep { changes, crafted, plan: Plan { text: None, craft: None, ..plan.clone() }, ..base.clone() }
    }

    /// Whether every exchange is the operator's own doing, since no script is running.
    fn is_by_hand(&self) -> bool {
        self.setup.attended && (self.script.is_over() || self.script.at >= self.setup.scenario.steps.len())
    }

    fn place(&self) -> usize {
        if self.script.is_over() { self.setup.scenario.steps.len() } else { self.script.at }
    }

    pub(super) fn log(&mut self, kind: StepKind) {
        self.recording.recorder.add(self.place(), Act::Other(kind.into()), true);
    }

    pub(super) fn log_step(&mut self, index: usize, kind: StepKind) {
        self.recording.recorder.amend(&self.setup.scenario, index, kind);
    }

    /// Keeps how a step was to be sent, though the procedure has ended before it went.
    pub(super) fn log_plan(&mut self, index: usize, held: &Held) {
        if let Some(base) = self.step_of(held) {
            self.log_step(index, StepKind::Send(self.as_planned(base, &held.draft, &held.plan)));
        }
    }

    /// With no `id`, it was withheld.
    pub(super) fn log_sent(&mut self, held: &Held, id: Option<SentId>) {
        let request = held.draft.request.as_ref();
        // The time that the operator took matters only if the phone gave up in it.
        let waited = request.and_then(|request| self.journal.get(request.entry)).map(|entry| self.now - entry.time);
        if let Some(waited) = waited.filter(|waited| self.setup.attended && !self.is_built_in() && *waited >= TIMEOUT) {
            self.log(StepKind::Wait(Duration::from_secs(waited.as_secs())));
        }
        let base = self.step_of(held).cloned().unwrap_or_else(|| SendStep::named(&held.name));
        let send = SendStep { withhold: id.is_none(), ..self.as_planned(&base, &held.draft, &held.plan) };
        match held.role {
            Role::Step(index) => self.log_step(index, StepKind::Send(send)),
            Role::Free | Role::Own
                if request.is_some_and(|request| request.stranger) || (request.is_none() && id.is_none()) => {}
            Role::Free | Role::Own => {
                let chosen =
                    held.role == Role::Own || self.is_by_hand() || send.withhold || held.plan != Plan::default();
                let exchange = request.map_or((id.unwrap_or(0), false), |request| (request.entry, true));
                let is_broken = id.and_then(|id| self.sent.get(&id)).is_some_and(Sent::is_broken);
                self.recording.recorder.add(
                    self.place(),
                    Act::Sent { send: Box::new(send), exchange, is_request: request.is_none(), is_broken },
                    chosen,
                );
            }
            // A replay does these by itself.
            Role::Again(_) | Role::Refusal | Role::Probe => {}
        }
    }

    /// A message that no step has taken.
    pub(super) fn log_heard(&mut self, arrived: &Arrived) {
        let exchange = match (&arrived.request, arrived.answers) {
            (Some(request), _) if !request.stranger => (request.entry, true),
            (None, Some(id)) => (id, false),
            _ => return,
        };
        let after = if self.is_built_in() { Duration::ZERO } else { self.now - self.script.since };
        let chosen = arrived.request.is_some() && self.is_by_hand();
        self.recording.recorder.add(self.place(), Act::Heard { sip: arrived.sip.clone(), exchange, after }, chosen);
    }
}
