//! What the screen asks of the engine: whose turn it is, what is to come, and how a draft would go.

use super::Setup;
use super::pace::{Mode, Pace};
use crate::base::time::Time;
use crate::journal::{Compress, Origin, Party, Plan, StepId, UeAction};
use crate::outbox::{Encoder, Holding, Preview};
use crate::procedure::{Driver, ahead, seconds, sending_step};
use crate::scenario::{SendStep, StepKind, template};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// A message is held.
    Ours,
    Phone,
    /// Nothing is held and nothing awaited: free play.
    Open,
}

#[derive(Clone, Debug)]
pub struct Status {
    pub turn: Turn,
    /// The current step's id, its place among the steps with a message, and their number.
    pub step: Option<(String, usize, usize)>,
    /// When the transaction times out of the party that waits for a held message.
    pub gives_up_at: Option<Time>,
    pub waiting: Party,
    /// With a real core, what is held and how many phones are registered.
    pub relay: Option<(String, usize)>,
    /// When we stop waiting.
    pub deadline: Option<Time>,
    /// What someone is to do on the phone.
    pub prompt: Option<UeAction>,
    /// Whether messages go without asking.
    pub running: bool,
}

#[derive(Clone, Debug)]
pub enum Coming {
    /// Ours, with how it is to be sent.
    Send(Plan),
    /// The phone's.
    Expect,
    /// A wait, or something to be done on the phone.
    Other,
}

/// A held message, or a step still to come.
#[derive(Clone, Debug)]
pub struct Upcoming {
    /// For a command. That of a message which no step asks for begins with `+`.
    pub step: String,
    pub what: Coming,
    pub label: String,
    pub note: Option<String>,
    pub held: bool,
    pub optional: bool,
    /// Who a message of ours is for.
    pub to: Party,
}

/// The parts that the screen looks at.
pub struct View<'a> {
    pub setup: &'a Setup,
    pub driver: &'a Driver,
    pub holding: &'a Holding,
    pub pace: &'a Pace,
    pub encoder: Encoder<'a>,
    /// The steps that have a message.
    pub messages: &'a [StepId],
}

impl View<'_> {
    pub fn status(&self) -> Status {
        let (scenario, driver) = (&self.setup.scenario, self.driver);
        let at = self.holding.step().and_then(|held| held.purpose.step()).unwrap_or(driver.at());
        let place = self.messages.partition_point(|step| *step < at);
        let current = self.messages.get(place).filter(|_| !driver.is_over());
        let arrived =
            self.holding.iter().filter_map(|held| self.encoder.journal.get(held.draft.request.as_ref()?.entry));
        Status {
            turn: match () {
                () if !self.holding.is_empty() => Turn::Ours,
                () if driver.is_over() || scenario.is_free_play() => Turn::Open,
                () => Turn::Phone,
            },
            step: current.map(|step| (scenario.steps[step.0].id.clone(), place + 1, self.messages.len())),
            gives_up_at: arrived.map(|entry| entry.time + self.encoder.endpoint.transactions.timers.timeout()).min(),
            waiting: Party::Ue,
            relay: None,
            deadline: driver.deadline(),
            prompt: driver.prompt().filter(|_| self.setup.header.origin != Origin::BuiltIn),
            running: self.pace.mode != Mode::Asking,
        }
    }

    /// What is held, in the order in which it would go, and then the steps to come.
    pub fn upcoming(&self) -> Vec<Upcoming> {
        let steps = &self.setup.scenario.steps;
        let mut all: Vec<_> = (self.holding.iter())
            .map(|held| Upcoming {
                step: held.name.clone(),
                what: Coming::Send(held.plan.clone()),
                label: held.draft.edited(&held.plan).map_or_else(|_| held.draft.sip.label(), |sip| sip.label()),
                note: held.purpose.step().and_then(|step| steps[step.0].note.clone()),
                held: true,
                optional: false,
                to: held.draft.to,
            })
            .collect();
        let (context, held) = (self.driver.context(), self.holding.step().and_then(|held| held.purpose.step()));
        let (mut skip_to, mut optional_to) = (self.driver.at().0, 0);
        for (index, step) in steps.iter().enumerate().filter(|_| !self.driver.is_over()) {
            if index < skip_to || held == Some(StepId(index)) {
                continue;
            }
            let is_out =
                step.when.as_ref().is_some_and(|when| !template::may_change(when) && context.holds(when) == Ok(false));
            let (what, label, optional) = match &step.kind {
                &StepKind::Enter { length, optional } => {
                    skip_to = if is_out { index + length } else { skip_to };
                    optional_to = optional_to.max(if optional { index + length } else { 0 });
                    continue;
                }
                StepKind::Leave { .. } | StepKind::Hops(_) => continue,
                _ if is_out => continue,
                StepKind::Send(send) => {
                    let label = send.default_message(None).map(|default| default.label()).unwrap_or_default();
                    (Coming::Send(self.plan_ahead(StepId(index), send)), label, false)
                }
                StepKind::Expect(expect) => (Coming::Expect, expect.label(), expect.optional),
                StepKind::Ue(action) => (Coming::Other, action.prompt().into(), false),
                StepKind::Close(_) => (Coming::Other, "close the compartment".into(), false),
                StepKind::Free(_) => (Coming::Other, "free a state item".into(), false),
                StepKind::Wait(pause) => {
                    let length = pause.length.fixed().map_or_else(|| pause.length.to_string(), seconds);
                    (Coming::Other, format!("wait {length}"), false)
                }
            };
            let (id, note) = (step.id.clone(), step.note.clone());
            all.push(Upcoming {
                step: id,
                what,
                label,
                note,
                held: false,
                optional: optional || index < optional_to,
                to: Party::Ue,
            });
        }
        all
    }

    fn plan_ahead(&self, step: StepId, send: &SendStep) -> Plan {
        let stand_in = || ahead::stand_in(&self.setup.scenario, &self.setup.profile, step).ok();
        let own = || Plan { craft: send.crafted.as_ref().and_then(|_| stand_in()?.craft), ..send.plan.clone() };
        self.driver.plans().find(|(planned, _)| *planned == step).map_or_else(own, |(_, plan)| plan.clone())
    }

    /// The held message, or the step still to come, that commands call `name`.
    pub fn preview(&self, name: &str, plan: &Plan) -> Result<Preview, String> {
        let Setup { scenario, profile, .. } = self.setup;
        let mut preview = match self.holding.iter().find(|held| held.name == name) {
            Some(held) => {
                let rebased =
                    held.purpose.step().map(|step| ahead::rebased(scenario, profile, step, plan.clone(), &held.draft));
                self.encoder.preview(&held.draft, rebased.as_ref().unwrap_or(plan), held.send.needs_state)?
            }
            None => {
                let draft = ahead::stand_in(scenario, profile, sending_step(scenario, name, self.driver.at().0)?.0)?;
                let compresses = plan.compress == Compress::Auto && self.driver.context().phone.compresses;
                let plan = Plan { compress: if compresses { Compress::On } else { plan.compress }, ..plan.clone() };
                Preview { provisional: true, ..self.encoder.preview(&draft, &plan, false)? }
            }
        };
        preview.message.about.step = Some(name.to_owned());
        Ok(preview)
    }
}
