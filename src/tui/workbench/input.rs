//! Where each key, paste and click goes, and the keys that the bottom line offers.

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::layout::Position;

use super::{Cover, Keys, LEVELS, Level, Reply, Warned, Workbench};
use crate::journal::Plan;
use crate::tui::action::{Actions, Context, Global, Motion};
use crate::tui::help::Help;
use crate::tui::hints::{self, Hint};
use crate::tui::keymap::Keymap;
use crate::tui::menu::Field;
use crate::tui::text_editor::TextEditor;
use crate::tui::udvm;

const DEBUGGING: [&Context; 3] = [udvm::Keys::CONTEXT, Motion::CONTEXT, Global::CONTEXT];

impl Workbench {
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
            (Some(Keys::NextLevel), _) => self.turn(1)?,
            (Some(Keys::PreviousLevel), _) => self.turn(LEVELS.len() - 1)?,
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
