//! The workbench, where a message of ours is broken on purpose: by a fault, in assembly, or byte by byte.
//!
//! Each level starts from the draft that the others have made, and changes it only when something is typed.

mod assembly;
mod bytes;
mod faults;
mod forecast;
mod input;
mod keys;
mod saved;
#[cfg(test)]
mod tests;
mod view;

use self::assembly::Assembly;
use self::bytes::Bytes;
use self::faults::{Faults, crafted};
use self::forecast::Forecast;
pub use self::keys::Keys;
use self::saved::Shelf;
use super::diff::Diff;
use super::help::Help;
use super::text_editor::TextEditor;
use super::udvm;
use crate::engine::Preview;
use crate::fault;
use crate::journal::{Craft, EntryId, Journal, Plan};

#[derive(Debug, PartialEq)]
pub enum Reply {
    Apply(Plan),
    Cancel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Faults,
    Assembly,
    Bytes,
}

const LEVELS: [Level; 3] = [Level::Faults, Level::Assembly, Level::Bytes];

/// What has the keys in place of the level.
enum Cover {
    Debugger,
    Diff,
    /// The name to save under.
    Name(TextEditor),
}

/// What the same key will do if it is pressed again.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Warned {
    Discard,
    Replace,
}

pub struct Workbench {
    title: String,
    /// The craft that leaving would not lose: the one that it was opened with, or the one last saved.
    safe: Option<Craft>,
    plan: Plan,
    level: Level,
    faults: Faults,
    assembly: Option<Assembly>,
    bytes: Bytes,
    shelf: Shelf,
    /// With the draft and the length of the journal that it is for.
    forecast: Option<(Plan, EntryId, Forecast)>,
    debugger: udvm::Pane,
    diff: Option<Diff>,
    cover: Option<Cover>,
    help: Option<Help>,
    notice: Option<String>,
    warned: Option<Warned>,
}

impl Workbench {
    pub fn new(title: &str, plan: Plan) -> Self {
        Self::with_shelf(title, plan, Shelf::default())
    }

    /// A message that was crafted opens at its own level.
    fn with_shelf(title: &str, plan: Plan, shelf: Shelf) -> Self {
        let (mut assembly, mut bytes) = (None, Bytes::default());
        let level = match &plan.craft {
            Some(Craft::Bytecode(source)) => {
                assembly = Some(Assembly::new(source));
                Level::Assembly
            }
            Some(Craft::Raw(raw)) => {
                bytes.set(raw.clone());
                Level::Bytes
            }
            None => Level::Faults,
        };
        Self {
            title: title.to_owned(),
            safe: plan.craft.clone(),
            faults: Faults::new(&plan, &shelf),
            plan,
            level,
            assembly,
            bytes,
            shelf,
            forecast: None,
            debugger: udvm::Pane::default(),
            diff: None,
            cover: None,
            help: None,
            notice: None,
            warned: None,
        }
    }

    /// The plan with whatever is selected or typed, or why there is none.
    fn draft(&self) -> Result<Plan, String> {
        match (self.level, self.assembly.as_ref().and_then(Assembly::error)) {
            (Level::Faults, _) => self.faults.draft(&self.plan),
            (Level::Assembly, Some(error)) => Err(error.to_string()),
            _ => Ok(self.plan.clone()),
        }
    }

    /// Asks for a preview if the draft or the session has changed. Call it before each key and each frame.
    pub fn refresh(&mut self, journal: &Journal, preview: impl FnOnce(&Plan) -> Result<Preview, String>) {
        let (Ok(draft), length) = (self.draft(), journal.next_id()) else { return };
        if self.forecast.as_ref().is_some_and(|(of, at, _)| (of, *at) == (&draft, length)) {
            return;
        }
        let forecast = Forecast::new(journal, &draft, preview(&draft));
        if self.forecast().is_none_or(|old| old.difference != forecast.difference) {
            let names = ["the SIP that was meant", "what the UE gets"].map(str::to_owned);
            self.diff = forecast.difference.as_ref().map(|[meant, got]| Diff::new(names, [meant, got]));
        }
        let plain = "The draft is not compressed, so no bytecode runs.";
        let absence = if forecast.bytes.is_some() { plain.to_owned() } else { String::new() };
        self.debugger.show(forecast.subject.clone().ok_or(absence));
        self.forecast = Some((draft, length, forecast));
    }

    /// Of the last draft that was whole.
    fn forecast(&self) -> Option<&Forecast> {
        self.forecast.as_ref().map(|(.., forecast)| forecast)
    }

    /// Makes what the level now holds the draft.
    fn edited(&mut self) {
        let craft = match self.assembly.as_mut().filter(|_| self.level == Level::Assembly) {
            Some(assembly) => {
                assembly.check();
                Craft::Bytecode(assembly.editor.text())
            }
            None => Craft::Raw(self.bytes.bytes.clone()),
        };
        self.plan = crafted(&self.plan, craft);
    }

    fn would_lose(&self) -> bool {
        self.plan.craft.is_some() && self.plan.craft != self.safe
    }

    /// A fault that cannot be made now is applied too, as it may be possible by the time that the step is reached.
    fn apply(&mut self) -> Result<Option<Reply>, String> {
        if let Some(assembly) = self.assembly.as_mut().filter(|_| self.level == Level::Assembly) {
            assembly.show_error();
        }
        let assembles =
            |draft: &Plan| !matches!(&draft.craft, Some(Craft::Bytecode(it)) if fault::craft(it, &[]).is_err());
        let draft = self.draft().ok().filter(assembles).ok_or("there are no bytes to send until this is mended")?;
        Ok(Some(Reply::Apply(draft)))
    }

    fn toggle(&mut self) -> Result<(), String> {
        match self.faults.spec().transpose()?.filter(|spec| self.plan.faults.contains(spec)) {
            Some(set) => self.plan.faults.retain(|spec| *spec != set),
            None => self.plan = self.draft()?,
        }
        self.enter(Level::Faults);
        Ok(())
    }

    /// A fault with a wrong parameter has no form at the other levels.
    fn turn(&mut self, places: usize) -> Result<(), String> {
        if self.level == Level::Faults && matches!(self.faults.spec(), Some(Err(_))) {
            return Err("there is no message to show until the parameters are mended".to_owned());
        }
        self.plan = self.draft().unwrap_or_else(|_| self.plan.clone());
        self.enter(LEVELS[(self.level as usize + places) % LEVELS.len()]);
        Ok(())
    }

    /// Fills a level from the draft. What it held before can be had back with undo.
    fn enter(&mut self, level: Level) {
        self.level = level;
        match level {
            Level::Faults => self.faults = Faults::new(&self.plan, &self.shelf),
            Level::Assembly => {
                let source = match (&self.plan.craft, self.forecast().and_then(|it| it.assembly.clone())) {
                    (Some(Craft::Bytecode(source)), _) => source.clone(),
                    (_, Some(source)) => source,
                    _ => {
                        self.notice = Some(
                            "this program only copies the SIP; once you change it, it becomes the draft".to_owned(),
                        );
                        fault::starting_point()
                    }
                };
                let assembly = self.assembly.get_or_insert_with(|| Assembly::new(&source));
                if assembly.editor.text() != source {
                    assembly.editor.set_text(&source);
                    assembly.check();
                }
            }
            Level::Bytes => {
                let raw = if let Some(Craft::Raw(raw)) = &self.plan.craft { Some(raw.clone()) } else { None };
                if raw.is_none() && self.forecast().is_some_and(|forecast| forecast.provisional) {
                    self.notice = Some("these hold stand-in values, which stay if you change any byte now".to_owned());
                }
                self.bytes.set(raw.or_else(|| self.forecast()?.bytes.clone()).unwrap_or_default());
            }
        }
    }

    /// What saving keeps: assembly where there is some, because that serves for any step.
    fn craft(&self) -> Result<Craft, String> {
        let draft = if self.level == Level::Faults { self.draft()? } else { self.plan.clone() };
        let made = || {
            let forecast = self.forecast()?;
            let source = forecast.assembly.clone().filter(|_| self.level != Level::Bytes);
            source.map(Craft::Bytecode).or(forecast.bytes.clone().map(Craft::Raw))
        };
        draft.craft.or_else(made).ok_or_else(|| "there are no bytes to save".to_owned())
    }
}
