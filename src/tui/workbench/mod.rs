//! The workbench, where a message of ours is broken on purpose: by a fault, in assembly, or byte by byte.
//!
//! Each level starts from the draft that the others have made, and changes it only when something is typed.

mod assembly;
mod bytes;
mod faults;
mod forecast;
mod keys;
mod saved;
#[cfg(test)]
mod tests;
mod view;

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::layout::Position;

use self::assembly::Assembly;
use self::bytes::Bytes;
use self::faults::{Faults, crafted};
use self::forecast::Forecast;
pub use self::keys::Keys;
use self::saved::Shelf;
use super::action::{Actions, Context, Global, Motion};
use super::diff::Diff;
use super::help::Help;
use super::hints::{self, Hint};
use super::keymap::Keymap;
use super::menu::Field;
use super::text_editor::TextEditor;
use super::udvm;
use crate::engine::Preview;
use crate::fault;
use crate::journal::{Craft, EntryId, Journal, Plan};

const DEBUGGING: [&Context; 3] = [udvm::Keys::CONTEXT, Motion::CONTEXT, Global::CONTEXT];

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

    /// Takes every key. Nothing has been changed until it replies with a plan.
    pub fn key(&mut self, key: KeyEvent, keymap: &Keymap) -> Option<Reply> {
        let warned = self.warned.take();
        self.notice = None;
        let outcome = match (&self.help, &self.cover) {
            (None, None) => self.level_key(key, keymap, warned),
            (None, Some(Cover::Name(_))) => self.name_key(key, keymap, warned).map(|()| None),
            _ => {
                self.view_key(key, keymap);
                Ok(None)
            }
        };
        outcome.unwrap_or_else(|notice| {
            self.notice = Some(notice);
            None
        })
    }

    fn level_key(&mut self, key: KeyEvent, keymap: &Keymap, warned: Option<Warned>) -> Result<Option<Reply>, String> {
        let (choosing, setting) = (self.level == Level::Faults, self.faults.parameters.is_some());
        // A colon does as it does in `--fault NAME:KEY=VALUE`.
        let keys = if key.code == KeyCode::Char(':') { Some(Keys::Parameters) } else { keymap.find(key) };
        match (keys, keymap.find(key)) {
            (Some(Keys::Parameters), _) if choosing && !setting => self.faults.edit_parameters()?,
            (Some(Keys::Toggle), _) if choosing => self.toggle()?,
            (Some(Keys::Apply), _) => return self.apply(),
            (Some(Keys::NextLevel), _) => self.turn(1),
            (Some(Keys::PreviousLevel), _) => self.turn(LEVELS.len() - 1),
            (Some(Keys::Debug), _) => {
                self.draft()?;
                self.forecast().and_then(|it| it.subject.as_ref()).ok_or("the draft is no SigComp message to debug")?;
                self.cover = Some(Cover::Debugger);
            }
            (Some(Keys::Diff), _) => {
                self.diff.as_ref().ok_or("there is no difference to show")?;
                self.cover = Some(Cover::Diff);
            }
            (Some(Keys::Save), _) => {
                self.craft()?;
                self.cover = Some(Cover::Name(TextEditor::line("")));
            }
            (Some(Keys::Clear), _) => {
                self.plan = Plan { faults: Vec::new(), craft: None, ..self.plan.clone() };
                self.enter(Level::Faults);
            }
            (Some(Keys::Help), _) => self.help = Some(Help::new(vec![Keys::CONTEXT, Field::CONTEXT])),
            (_, Some(Field::Cancel)) if choosing && setting => self.faults.parameters = None,
            (_, Some(Field::Cancel)) if warned != Some(Warned::Discard) && self.would_lose() => {
                self.warned = Some(Warned::Discard);
                let [apply, cancel] = [keymap.key(Keys::Apply), keymap.key(Field::Cancel)];
                return Err(format!("{apply} puts your work on the message; {cancel} again discards it"));
            }
            (_, Some(Field::Cancel)) => return Ok(Some(Reply::Cancel)),
            (_, Some(Field::Accept)) if choosing => return self.apply(),
            (_, Some(Field::Previous)) if choosing => self.wheel(Position::ORIGIN, Motion::Up),
            (_, Some(Field::Next)) if choosing => self.wheel(Position::ORIGIN, Motion::Down),
            _ => self.type_key(key),
        }
        Ok(None)
    }

    fn type_key(&mut self, key: KeyEvent) {
        let changed = match (self.level, &mut self.assembly, key.code) {
            (Level::Faults, _, KeyCode::PageUp) => return self.wheel(Position::ORIGIN, Motion::PageUp),
            (Level::Faults, _, KeyCode::PageDown) => return self.wheel(Position::ORIGIN, Motion::PageDown),
            (Level::Assembly, Some(assembly), _) => assembly.editor.key(key),
            (Level::Bytes, ..) => self.bytes.key(key),
            _ => return self.faults.key(key),
        };
        if changed {
            self.edited();
        }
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

    fn turn(&mut self, places: usize) {
        self.plan = self.draft().unwrap_or_else(|_| self.plan.clone());
        self.enter(LEVELS[(self.level as usize + places) % LEVELS.len()]);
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

    fn name_key(&mut self, key: KeyEvent, keymap: &Keymap, warned: Option<Warned>) -> Result<(), String> {
        let Some(Cover::Name(field)) = &mut self.cover else { return Ok(()) };
        let name = field.text().trim().to_owned();
        match keymap.find(key) {
            Some(Field::Accept) if warned != Some(Warned::Replace) && self.shelf.path(&name)?.exists() => {
                self.warned = Some(Warned::Replace);
                return Err(format!("there is a {name} already; {} again replaces it", keymap.key(Field::Accept)));
            }
            Some(Field::Accept) => {
                let craft = self.craft()?;
                self.notice = Some(format!("saved in {}", self.shelf.save(&name, &craft)?.display()));
                (self.safe, self.cover) = (Some(craft), None);
            }
            Some(Field::Cancel) => self.cover = None,
            _ => _ = field.key(key),
        }
        Ok(())
    }

    /// A key in the help, the debugger or the diff.
    fn view_key(&mut self, key: KeyEvent, keymap: &Keymap) {
        if self.help.is_none() && self.debugger.typing() {
            return self.debugger.key(key, keymap);
        }
        let action = keymap.lookup(&DEBUGGING, key);
        let global = action.and_then(|action| action.of());
        let back = matches!(global, Some(Global::Back | Global::Quit))
            || matches!(keymap.find(key), Some(Keys::Debug | Keys::Diff));
        match (&self.help, &self.cover, action) {
            (Some(_), ..) if back || global == Some(Global::Help) => self.help = None,
            (None, Some(Cover::Debugger), _) if global == Some(Global::Help) => {
                self.help = Some(Help::new(DEBUGGING[..2].to_vec()));
            }
            (None, Some(Cover::Debugger), Some(action)) if global.is_none() => _ = self.debugger.act(action),
            (.., Some(action)) if global.is_none() => {
                action.of().into_iter().for_each(|it| self.wheel(Position::ORIGIN, it))
            }
            _ if back => self.cover = None,
            _ => {}
        }
    }

    pub fn paste(&mut self, text: &str) {
        match (&mut self.cover, self.level, &mut self.assembly) {
            _ if self.help.is_some() => {}
            (Some(Cover::Name(field)), ..) => field.paste(text),
            (Some(_), ..) => self.debugger.paste(text),
            (_, Level::Assembly, Some(assembly)) => {
                assembly.editor.paste(text);
                self.edited();
            }
            (_, Level::Bytes, _) => match self.bytes.paste(text) {
                Ok(()) => self.edited(),
                Err(cause) => self.notice = Some(cause),
            },
            _ => self.faults.paste(text),
        }
    }

    pub fn click(&mut self, position: Position) {
        match (&self.cover, self.level, &mut self.assembly) {
            (Some(Cover::Debugger), ..) => self.debugger.click(position),
            (None, Level::Faults, _) if self.faults.parameters.is_none() => _ = self.faults.menu.click(position),
            (None, Level::Assembly, Some(assembly)) => assembly.editor.click(position),
            (None, Level::Bytes, _) => self.bytes.click(position),
            _ => {}
        }
    }

    pub fn wheel(&mut self, position: Position, motion: Motion) {
        match (&mut self.help, &self.cover, self.level) {
            (Some(help), ..) => help.go(motion),
            (_, Some(Cover::Debugger), _) => self.debugger.wheel(position, motion),
            (_, Some(Cover::Diff), _) => self.diff.iter_mut().for_each(|diff| diff.go(motion)),
            (_, Some(Cover::Name(_)), _) => {}
            (.., Level::Faults) => {
                self.faults.parameters = None;
                self.faults.menu.go(motion);
            }
            (.., Level::Assembly) => {
                self.type_key(if motion == Motion::Up { KeyCode::Up } else { KeyCode::Down }.into())
            }
            (.., Level::Bytes) => self.bytes.go(motion),
        }
    }

    pub fn hints(&self) -> Vec<Hint> {
        let back = (Global::Back.action(), "workbench".to_owned());
        match (&self.help, &self.cover) {
            (Some(_), _) | (_, Some(Cover::Diff)) => vec![hints::hint(Global::Back.action())],
            (_, Some(Cover::Name(_))) => hints::of(Field::CONTEXT),
            (_, Some(Cover::Debugger)) if self.debugger.typing() => self.debugger.hints(),
            (_, Some(Cover::Debugger)) => {
                [vec![back, hints::hint(Global::Help.action())], self.debugger.hints()].concat()
            }
            (None, None) => {
                let choosing = self.level == Level::Faults;
                let apply = if choosing { Field::Accept.action() } else { Keys::Apply.action() };
                let next = format!("{:?}", LEVELS[(self.level as usize + 1) % LEVELS.len()]).to_lowercase();
                let first = [(apply, "apply".to_owned()), (Keys::NextLevel.action(), next)];
                let rest = [
                    Some(Keys::Debug.action()),
                    self.diff.as_ref().map(|_| Keys::Diff.action()),
                    Some(Field::Cancel.action()),
                    Some(Keys::Help.action()),
                    choosing.then(|| Keys::Toggle.action()),
                    Some(Keys::Save.action()),
                    Some(Keys::Clear.action()),
                ];
                first.into_iter().chain(rest.into_iter().flatten().map(hints::hint)).collect()
            }
        }
    }
}
