//! What the screen asks of the engine: whose turn it is, what is to come, and how a draft would go.

use std::time::Duration;

use super::held::Held;
use super::script::Pace;
use super::{Engine, build::Form, sending_step};
use crate::base::time::Time;
use crate::journal::{self, Compress, Plan, UeAction};
use crate::scenario::{Content, SendStep, StepKind, defaults};
use crate::sip::Message;
use crate::stack::transactions::TIMEOUT;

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
    /// When the phone's transaction for a held answer times out.
    pub gives_up_at: Option<Time>,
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
}

/// One of our messages as it would be sent now.
pub struct Preview {
    /// As the journal would have it.
    pub message: journal::Message,
    /// The text to edit: with the plan's edit, and without its faults.
    pub editable: Message,
    /// The source of a broken or crafted message, if it has one.
    pub assembly: Option<String>,
    /// How many messages go first to set up state.
    pub setup: usize,
    /// The step has not been reached, so some values are still to come.
    pub provisional: bool,
    /// Why the plan cannot be carried out. `message` is then without what cannot.
    pub error: Option<String>,
}

/// The name and a description of each request that the operator can start.
pub fn requests() -> impl Iterator<Item = (&'static str, &'static str)> {
    defaults::all()
        .iter()
        .filter(|default| !default.title.is_empty())
        .map(|default| (default.names[0].as_str(), default.title.as_str()))
}

impl Engine {
    pub fn status(&self) -> Status {
        let steps = &self.setup.scenario.steps;
        let messages = || {
            steps.iter().enumerate().filter(|(_, step)| matches!(step.kind, StepKind::Send(_) | StepKind::Expect(_)))
        };
        let at = self.held.iter().find_map(Held::index).unwrap_or(self.script.at);
        let current = messages().enumerate().find(|(_, (index, _))| *index >= at);
        let arrived = self.held.iter().filter_map(|held| self.journal.get(held.draft.request.as_ref()?.entry));
        Status {
            turn: match () {
                () if !self.held.is_empty() => Turn::Ours,
                () if self.script.is_over() || self.setup.scenario.is_free_play() => Turn::Open,
                () => Turn::Phone,
            },
            step: current
                .filter(|_| !self.script.is_over())
                .map(|(place, (_, step))| (step.id.clone(), place + 1, messages().count())),
            gives_up_at: arrived.map(|entry| entry.time + TIMEOUT).min(),
            deadline: self.script.deadline,
            prompt: self.script.prompt.filter(|_| !self.is_built_in()),
            running: self.script.pace != Pace::Asking,
        }
    }

    /// What is held, in the order in which it would go, and then the steps to come.
    pub fn upcoming(&self) -> Vec<Upcoming> {
        let steps = &self.setup.scenario.steps;
        let mut all: Vec<_> = (self.held.iter())
            .map(|held| Upcoming {
                step: held.id.clone(),
                what: Coming::Send(held.plan.clone()),
                label: self
                    .edited(&held.draft, &held.plan)
                    .map_or_else(|_| held.draft.sip.label(), |built| built.sip.label()),
                note: held.index().and_then(|index| steps[index].note.clone()),
                held: true,
                optional: false,
            })
            .collect();
        let (facts, mut skip_to, mut optional_to) = (self.facts(), self.script.at, 0);
        for (index, step) in steps.iter().enumerate().filter(|_| !self.script.is_over()) {
            if index < skip_to || self.held.iter().any(|held| held.index() == Some(index)) {
                continue;
            }
            // A condition on what has not happened yet may still come true.
            let is_out = step.when.as_ref().is_some_and(|when| {
                !when.contains("dialog") && !when.contains("phone") && facts.holds(when) == Ok(false)
            });
            let (what, label, optional) = match &step.kind {
                &StepKind::Enter { length, optional } => {
                    skip_to = if is_out { index + length } else { skip_to };
                    optional_to = optional_to.max(if optional { index + length } else { 0 });
                    continue;
                }
                StepKind::Leave { .. } | StepKind::Hops(_) => continue,
                _ if is_out => continue,
                StepKind::Send(send) => (Coming::Send(self.plan_ahead(index, send)), label_of(send), false),
                StepKind::Expect(expect) => (Coming::Expect, expect.label(), expect.optional),
                StepKind::Ue(action) => (Coming::Other, action.prompt().into(), false),
                StepKind::Close(_) => (Coming::Other, "close the compartment".into(), false),
                StepKind::Free(_) => (Coming::Other, "free a state item".into(), false),
                StepKind::Wait(span) => (Coming::Other, format!("wait {}", seconds(*span)), false),
            };
            let (id, note) = (step.id.clone(), step.note.clone());
            all.push(Upcoming { step: id, what, label, note, held: false, optional: optional || index < optional_to });
        }
        all
    }

    fn plan_ahead(&self, index: usize, send: &SendStep) -> Plan {
        let own = || Plan {
            craft: send.crafted.as_ref().and_then(|_| self.stand_in(index).ok()?.craft),
            ..send.plan.clone()
        };
        self.script.plans.get(&index).cloned().unwrap_or_else(own)
    }

    pub fn preview(&self, step: &str, plan: &Plan) -> Result<Preview, String> {
        let held = self.held.iter().find(|held| held.id == step);
        let (draft, mut plan) = match held {
            Some(held) => (
                held.draft.clone(),
                held.index().map_or(plan.clone(), |index| self.rebased(index, plan.clone(), &held.draft)),
            ),
            None => (self.stand_in(sending_step(&self.setup.scenario, step, self.script.at)?)?, plan.clone()),
        };
        if held.is_none() && plan.compress == Compress::Auto && self.facts().phone.compresses {
            plan.compress = Compress::On;
        }
        let needs_state = held.and_then(|held| self.step_of(held)).is_some_and(|send| send.needs_state);
        let sound =
            self.edited(&draft, &plan).or_else(|_| self.edited(&draft, &Plan { text: None, ..plan.clone() }))?;
        let editable = sound.sip.clone();
        let (built, error) = match self.build(&draft, &plan, needs_state) {
            Ok(built) => (built, None),
            Err(cause) => (sound, Some(cause)),
        };
        let (assembly, setup) = match &built.form {
            Form::Fixed(injection) => (injection.assembly.clone(), injection.setup.len()),
            _ => (None, 0),
        };
        let encoded = self.encode(&built);
        let message = journal::Message { step: Some(step.to_owned()), ..encoded.message };
        Ok(Preview { message, editable, assembly, setup, provisional: held.is_none(), error })
    }
}

fn label_of(send: &SendStep) -> String {
    match &send.content {
        Content::Named(name) => defaults::find(name, None).map_or_else(|_| name.clone(), |default| default.label()),
        Content::Template(text) => Message::parse(text.trim_start()).label(),
    }
}

/// "2 s" or "0.5 s".
pub fn seconds(span: Duration) -> String {
    format!("{} s", (span.as_secs_f64() * 100.0).round() / 100.0)
}
