//! The operator's commands.

use std::time::Duration;

use super::held::Role;
use super::script::Pace;
use super::{Engine, US, sending_step};
use crate::base::text;
use crate::base::time::Time;
use crate::journal::{Command, EntryId, Record, UeAction};

impl Engine {
    /// The error is a sentence for the operator, and then nothing has been sent.
    pub fn command(&mut self, now: Time, command: Command) -> Result<(), String> {
        self.now = self.now.max(now);
        let entry = self.push(Record::Command(command.clone()));
        let done = self.obey(command, entry);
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

    fn obey(&mut self, command: Command, entry: EntryId) -> Result<(), String> {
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
            Command::New { message } => self.propose(&message, None, Role::Free)?,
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
            Command::Wait { seconds } => self.script.idle_until = Some(self.now + Duration::from_secs(seconds.into())),
            Command::Ue { action } => self.ask(action, ""),
            Command::FreeState { holder, compartment, id } => {
                let freed = match holder == US {
                    true => self.endpoint.free(&compartment, &id.0),
                    false => self.endpoint.free_in_mirror(&compartment, &id.0),
                };
                if !freed {
                    return Err("that state is no longer held".into());
                }
                self.meddled(entry, format!("the operator freed state {} at {holder}", hex::encode(&id.0[..3])));
            }
            Command::CloseCompartment { holder, compartment } => {
                match holder == US {
                    true => self.endpoint.close(&compartment),
                    false => self.endpoint.close_mirror(&compartment),
                }
                self.meddled(entry, format!("the operator closed the compartment at {holder}"));
            }
            Command::Finish => self.finish_early(),
        }
        Ok(())
    }

    fn meddled(&mut self, entry: EntryId, text: String) {
        self.script.has_meddled = true;
        self.note_states(entry);
        self.note(None, text);
    }

    pub(super) fn ask(&mut self, action: UeAction, step: &str) {
        let text = if self.is_built_in() { format!("the phone is told to {action}") } else { action.prompt().into() };
        self.note(Some(step), text);
        self.script.has_meddled |= action == UeAction::Restart;
        self.script.prompt = Some(action);
        self.actions.push_back(action);
    }
}
