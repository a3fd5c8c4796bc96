//! The operator's commands.

use std::time::Duration;

use super::held::Role;
use super::script::Pace;
use super::{Engine, US, sending_step};
use crate::base::text;
use crate::base::time::Time;
use crate::journal::{Command, EntryId, Record, UeAction};
use crate::scenario::{Holder, StepKind, general};
use crate::sigcomp::state::short_id;

fn holder_named(name: &str) -> Holder {
    if name == US { Holder::Pcscf } else { Holder::Ue }
}

impl Engine {
    /// The error is a sentence for the operator, and then nothing has been sent.
    pub fn command(&mut self, now: Time, command: Command) -> Result<(), String> {
        self.now = self.now.max(now);
        self.push(Record::Command(command.clone()));
        let done = self.obey(command);
        self.settle();
        done
    }

    /// Makes a run stop before it sends anything at or after this entry. It is how rewinding ends.
    pub fn brake_at(&mut self, entry: EntryId) {
        self.script.brakes.insert(entry);
    }

    /// False if a brake was left, because no run came up against it.
    pub fn release_brakes(&mut self) -> bool {
        std::mem::take(&mut self.script.brakes).is_empty()
    }

    fn position(&self, step: &str) -> Result<usize, String> {
        self.held.iter().position(|held| held.id == step).ok_or_else(|| format!("step {step} is not ready to be sent"))
    }

    fn obey(&mut self, command: Command) -> Result<(), String> {
        match command {
            Command::Send { step } => self.send_held(self.position(&step)?)?,
            Command::Withhold { step } => self.withhold(self.position(&step)?, "withheld".into()),
            Command::Prepare { step, plan } => match self.position(&step) {
                Ok(position) => {
                    let Some(index) = self.held[position].index() else {
                        self.held[position].plan = plan;
                        return Ok(());
                    };
                    self.held[position].plan = self.rebased(index, plan, &self.held[position].draft);
                }
                Err(_) => {
                    _ = self.script.plans.insert(sending_step(&self.setup.scenario, &step, self.script.at)?, plan)
                }
            },
            Command::New { message } => self.propose(&message, None, Role::Own)?,
            Command::RunTo { step: None } => self.script.pace = Pace::Running(None),
            Command::RunTo { step: Some(id) } => {
                let ahead = self.setup.scenario.steps.iter().skip(self.script.at);
                let found = ahead.clone().position(|step| step.id == id);
                let offset = found.ok_or_else(|| text::unknown("step to come", &id, ahead.map(|step| &step.id)))?;
                self.script.pace = Pace::Running(Some(self.script.at + offset));
            }
            Command::Pause => self.script.pace = Pace::Asking,
            Command::Skip => self.skip()?,
            Command::Wait { .. } if !self.is_built_in() => {
                return Err("with an outside phone, time passes by itself".into());
            }
            Command::Wait { seconds } => {
                let span = Duration::from_secs(seconds.into());
                self.script.idle_until = Some(self.now + span);
                self.log(StepKind::Wait(span));
            }
            Command::Ue { action } => {
                self.ask(action, "");
                self.log(StepKind::Ue(action));
            }
            Command::FreeState { holder, compartment, id } => {
                if !self.free_state(holder_named(&holder), &compartment, &id.0) {
                    return Err("that state is no longer held".into());
                }
                self.log(StepKind::Free(general::state(&id.0, &self.facts())));
            }
            Command::CloseCompartment { holder, compartment } => {
                self.close_compartment(holder_named(&holder), &compartment);
                self.log(StepKind::Close(holder_named(&holder)));
            }
            Command::Finish => self.finish_early(),
        }
        Ok(())
    }

    /// False if the holder has no item whose identifier begins so.
    pub(super) fn free_state(&mut self, holder: Holder, compartment: &str, id: &[u8]) -> bool {
        let freed = match holder {
            Holder::Pcscf => self.endpoint.free(compartment, id),
            Holder::Ue => self.endpoint.free_in_mirror(compartment, id),
        };
        if freed {
            self.meddled(format!("state {} is freed", short_id(id)), holder);
        }
        freed
    }

    pub(super) fn close_compartment(&mut self, holder: Holder, compartment: &str) {
        match holder {
            Holder::Pcscf => self.endpoint.close(compartment),
            Holder::Ue => self.endpoint.close_mirror(compartment),
        }
        self.meddled("the compartment is closed".into(), holder);
    }

    fn meddled(&mut self, what: String, holder: Holder) {
        self.script.has_meddled = true;
        // Sentences then say that the operator did it.
        let last = self.journal.next_id().checked_sub(1);
        let command = last.filter(|&last| matches!(self.journal.entries()[last].record, Record::Command(_)));
        let place = if holder == Holder::Pcscf { "at the P-CSCF" } else { "in the mirror of the phone" };
        let who = if command.is_some() { "the operator" } else { "the scenario" };
        let note = self.note(None, format!("{who}: {what} {place}"));
        self.note_states(command.unwrap_or(note));
    }

    pub(super) fn ask(&mut self, action: UeAction, step: &str) {
        let text = if self.is_built_in() { format!("the phone is told to {action}") } else { action.prompt().into() };
        self.note(Some(step), text);
        self.script.has_meddled |= action == UeAction::Restart;
        self.script.prompt = Some(action);
        self.actions.push_back(action);
    }
}
