//! Giving each key, click and paste to whatever is in front.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use ratatui::layout::Position;

use super::{App, Deed, Done, Overlay, Purpose, TerminalTask};
use crate::journal::Command;
use crate::journal::query::Query;
use crate::tui::action::{Action, Actions, Global, Motion};
use crate::tui::help::Help;
use crate::tui::keys::{Operate, Switch, View};
use crate::tui::menu::{self, Choice, Field, Menu};
use crate::tui::scroll::NOTCH;
use crate::tui::terminal::Input;

impl App {
    pub fn input(&mut self, input: Input) {
        if matches!(input, Input::Key(_) | Input::Paste(_)) {
            (self.notice, self.is_untouched) = (None, false);
        }
        // Keys that were typed ahead must find the ladder as if each had been drawn.
        self.source.catch_up();
        self.work();
        let done = match input {
            Input::Key(key) => self.key(key),
            Input::Mouse(mouse) => self.mouse(mouse),
            Input::Paste(text) => self.paste(&text),
            Input::Redraw => Ok(None),
            Input::Stop => self.cause(TerminalTask::Quit),
        };
        self.tell(done);
    }

    pub(super) fn cause(&mut self, effect: TerminalTask) -> Done {
        self.effect = Some(effect);
        Ok(None)
    }

    fn key(&mut self, key: KeyEvent) -> Done {
        let keymap = &self.settings.keymap;
        let action = keymap.lookup(&self.contexts(), key);
        let global = action.and_then(Action::of::<Global>);
        if let Some((_, deed)) = self.question.take() {
            let yes = matches!(key.code, KeyCode::Char('y' | 'Y')) && !key.modifiers.contains(KeyModifiers::CONTROL);
            let again = matches!((&deed, global), (Deed::Quit, Some(Global::Quit)));
            return if yes || again { self.carry_out(deed) } else { Ok(None) };
        }
        if let Some(help) = &mut self.help {
            match action.and_then(Action::of) {
                Some(motion) => help.go(motion),
                None => self.help = None,
            }
            // Any other key only closes the help, so that none is sent by someone who is reading.
            let passed =
                global.filter(|global| self.overlay.is_none() && !matches!(global, Global::Back | Global::Help));
            return passed.map_or(Ok(None), |global| self.global(global));
        }
        match &mut self.overlay {
            Some(Overlay::Editor(_)) => self.editor_key(key),
            Some(Overlay::Workbench(..)) => self.workbench_key(key),
            Some(Overlay::Menu(menu)) => {
                match keymap.find(key) {
                    Some(Field::Accept) => return self.take_choice(),
                    Some(Field::Cancel) => return self.close(),
                    Some(Field::Previous) => menu.go(Motion::Up),
                    Some(Field::Next) => menu.go(Motion::Down),
                    None => menu.key(key),
                }
                Ok(None)
            }
            Some(Overlay::Line(..)) => self.line_key(key),
            Some(Overlay::Calls | Overlay::Summary | Overlay::Diff(_)) => self.list_key(action),
            None if self.open && self.panes.current().is_typing() => {
                self.panes.current_mut().key(key, keymap);
                Ok(None)
            }
            None => match action.or_else(|| keymap.lookup(&[Operate::CONTEXT], key).filter(|_| !self.open)) {
                Some(action) => self.act(action),
                None => Ok(None),
            },
        }
    }

    fn close(&mut self) -> Done {
        self.overlay = None;
        Ok(None)
    }

    fn take_choice(&mut self) -> Done {
        let Some(Overlay::Menu(menu)) = &self.overlay else { return Ok(None) };
        let Some(deed) = menu.chosen().cloned() else { return Ok(None) };
        self.overlay = None;
        self.carry_out(deed)
    }

    fn carry_out(&mut self, deed: Deed) -> Done {
        match deed {
            Deed::Act(action) => self.act(action),
            Deed::Command(command) => self.command(command),
            Deed::Compress(compress) => self.set_compression(compress),
            Deed::New(message) => self.start_request(message),
            Deed::Judge(name) => self.judge(name.as_deref()),
            Deed::Revert(step) => self.revert(step),
            Deed::Rewind(entry) => self.rewind(entry),
            Deed::Withhold(step) => self.withhold(step),
            Deed::Write(export, path) => self.write(export, &path),
            Deed::Discard => self.close(),
            Deed::Quit => self.cause(TerminalTask::Quit),
        }
    }

    fn line_key(&mut self, key: KeyEvent) -> Done {
        let Some(Overlay::Line(purpose, line)) = &mut self.overlay else { return Ok(None) };
        match (self.settings.keymap.find(key), *purpose) {
            (Some(Field::Accept), Purpose::File(export)) => {
                let name = line.text();
                return self.write_named(export, &name);
            }
            (Some(Field::Accept), Purpose::Sms) => {
                let text = line.text();
                // What was typed stays if it cannot be sent yet.
                return self.command(Command::Sms { text }).inspect(|_| self.overlay = None);
            }
            (Some(Field::Accept), Purpose::Hold) => {
                let rule = line.text();
                self.overlay = None;
                return self.command(Command::Hold { rule });
            }
            (Some(Field::Accept), _) | (Some(Field::Cancel), Purpose::File(_)) => self.overlay = None,
            (Some(Field::Cancel), _) => {
                line.set_text("");
                self.line_changed();
                self.overlay = None;
            }
            (Some(way), Purpose::Search(_)) => self.ladder.jump(self.source.story(), way == Field::Next),
            (Some(way), _) => {
                self.ladder.go(self.source.story(), if way == Field::Next { Motion::Down } else { Motion::Up })
            }
            (None, _) => {
                if line.key(key) {
                    self.line_changed();
                }
            }
        }
        Ok(None)
    }

    /// A search and a filter follow each letter.
    fn line_changed(&mut self) {
        let Some(Overlay::Line(purpose, line)) = &self.overlay else { return };
        let query = Query::new(&line.text());
        match *purpose {
            Purpose::Search(from) => self.ladder.search(query, from),
            Purpose::Filter => self.ladder.narrow(|narrowing| narrowing.filter = query),
            Purpose::File(_) | Purpose::Sms | Purpose::Hold => {}
        }
    }

    /// A key for the list of calls, or for a diff.
    fn list_key(&mut self, action: Option<Action>) -> Done {
        let Some(action) = action else { return Ok(None) };
        match (action.of(), action.of(), action.of()) {
            (Some(motion), ..) => self.scroll(motion),
            (_, Some(View::Open), _) if self.lists_calls() => self.show_call(),
            (_, Some(View::Open | View::Calls | View::Summary | View::Diff), _) | (.., Some(Global::Back)) => {
                self.overlay = None
            }
            (.., Some(global)) => return self.global(global),
            _ => {}
        }
        Ok(None)
    }

    fn scroll(&mut self, motion: Motion) {
        match (&mut self.help, &mut self.overlay) {
            (Some(help), _) => help.go(motion),
            (_, Some(Overlay::Menu(menu))) => menu.go(motion),
            (_, Some(Overlay::Calls)) => self.calls.go(motion),
            (_, Some(Overlay::Summary)) => self.diagnosis.go(motion),
            (_, Some(Overlay::Diff(diff))) => diff.go(motion),
            (_, Some(Overlay::Editor(editor))) => {
                editor.key(if motion == Motion::Up { KeyCode::Up } else { KeyCode::Down }.into());
            }
            _ => {}
        }
    }

    fn act(&mut self, action: Action) -> Done {
        if let Some(operate) = action.of() {
            return self.operate(operate);
        }
        if let Some(view) = action.of() {
            return self.browse(view);
        }
        if let Some(global) = action.of() {
            return self.global(global);
        }
        match (action.of::<Switch>(), action.of::<Motion>()) {
            (Some(switch), _) => match switch.tab() {
                Some(tab) => self.panes.show(tab),
                None => self.panes.turn(switch == Switch::Next),
            },
            (_, Some(sideways @ (Motion::Left | Motion::Right))) if !self.has_own_keys() => match self.open {
                true => self
                    .ladder
                    .go(self.source.story(), if sideways == Motion::Left { Motion::Up } else { Motion::Down }),
                false => self.panes.turn(sideways == Motion::Right),
            },
            (_, Some(motion)) if self.open => self.with_pane(|pane, subject| pane.go(motion, subject)),
            (_, Some(motion)) => self.ladder.go(self.source.story(), motion),
            (None, None) => {
                self.open |= self.panes.show_owner(action.context);
                return self.pane_act(action);
            }
        }
        Ok(None)
    }

    pub(super) fn pane_act(&mut self, action: Action) -> Done {
        match self.with_pane(|pane, subject| pane.act(action, subject)) {
            Some(Ok(command)) => self.source.command(command).map(|()| None),
            Some(Err(words)) => Ok(Some(words)),
            None => Ok(None),
        }
    }

    fn global(&mut self, global: Global) -> Done {
        match global {
            Global::Back => self.back(),
            Global::Help => self.help = Some(Help::new(self.contexts()).with_signs()),
            Global::Palette => return self.palette(),
            Global::Quit => return self.quit(),
            Global::Suspend => return self.cause(TerminalTask::Suspend),
            Global::Redraw => return self.cause(TerminalTask::Redraw),
        }
        Ok(None)
    }

    /// Asks first if the session is nowhere on the disk.
    fn quit(&mut self) -> Done {
        let is_unwritten = self.source.is_live() && self.source.trouble().is_some();
        if !is_unwritten || self.saved == Some(self.source.journal().next_id()) {
            return self.after_asking("Quit", Deed::Quit);
        }
        let key = self.settings.keymap.key(View::Save);
        let question = format!("This session has no whole journal; {key} saves it as a scenario. Quit and lose it?");
        self.ask(question, Deed::Quit)
    }

    /// Does something that drops the edits that have not been sent, but asks first if there are any.
    pub(super) fn after_asking(&mut self, verb: &str, deed: Deed) -> Done {
        match self.source.unsent() {
            [] => self.carry_out(deed),
            [step] => self.ask(format!("Your edit of step {step} has not been sent. {verb} and drop it?"), deed),
            steps => self.ask(
                format!("Your edits of steps {} have not been sent. {verb} and drop them?", steps.join(", ")),
                deed,
            ),
        }
    }

    fn palette(&mut self) -> Done {
        let live = self.contexts();
        let others = [View::CONTEXT].into_iter().chain(self.source.is_live().then_some(Operate::CONTEXT));
        let others = others.chain(self.panes.contexts()).filter(|other| !live.contains(other));
        let contexts: Vec<_> = live.iter().copied().chain(others).collect();
        // The key of an action from elsewhere would do something else here.
        let choices = menu::actions_of(&contexts, &self.settings.keymap).map(|Choice { name, about, key, value }| {
            match live.contains(&value.context) {
                true => Choice { name, about, key, value: Deed::Act(value) },
                false => Choice::new(name, format!("{}: {about}", value.context.name), Deed::Act(value)),
            }
        });
        self.show(Overlay::Menu(Menu::new("Commands", choices)))
    }

    pub(super) fn paste(&mut self, text: &str) -> Done {
        match &mut self.overlay {
            Some(Overlay::Editor(editor)) => return Ok(editor.paste(text).map(str::to_owned)),
            Some(Overlay::Workbench(_, workbench)) => workbench.paste(text),
            Some(Overlay::Menu(menu)) => menu.paste(text),
            Some(Overlay::Line(_, line)) => {
                line.paste(text);
                self.line_changed();
            }
            Some(Overlay::Calls | Overlay::Summary | Overlay::Diff(_)) => {}
            None if self.open && self.panes.current().is_typing() => self.panes.current_mut().paste(text),
            None => return self.edit_pasted(text),
        }
        Ok(None)
    }

    fn mouse(&mut self, mouse: MouseEvent) -> Done {
        let position = Position::new(mouse.column, mouse.row);
        match mouse.kind {
            MouseEventKind::ScrollUp => self.wheel(position, Motion::Up),
            MouseEventKind::ScrollDown => self.wheel(position, Motion::Down),
            MouseEventKind::Down(MouseButton::Left) if self.question.is_none() => return self.click(position),
            _ => {}
        }
        Ok(None)
    }

    fn wheel(&mut self, position: Position, motion: Motion) {
        match (&self.help, &mut self.overlay) {
            (None, Some(Overlay::Workbench(_, workbench))) => workbench.wheel(position, motion),
            (None, None | Some(Overlay::Line(..))) if self.ladder_area.contains(position) => {
                self.ladder.go(self.source.story(), motion)
            }
            (None, None | Some(Overlay::Line(..))) => {
                self.with_pane(|pane, subject| pane.wheel(position, motion, subject))
            }
            _ => (0..NOTCH).for_each(|_| self.scroll(motion)),
        }
    }

    fn click(&mut self, position: Position) -> Done {
        match &mut self.overlay {
            _ if self.help.take().is_some() => {}
            Some(Overlay::Menu(menu)) => return if menu.click(position) { self.take_choice() } else { self.close() },
            Some(Overlay::Editor(editor)) => editor.click(position),
            Some(Overlay::Workbench(_, workbench)) => workbench.click(position),
            Some(Overlay::Calls) if self.calls.click(position) => self.show_call(),
            Some(Overlay::Calls | Overlay::Summary | Overlay::Diff(_)) => {}
            _ if self.pane_area.contains(position) => {
                self.panes.click(position, &self.source.subject(&self.ladder, self.open))
            }
            _ if self.ladder_area.contains(position) => self.ladder.click(self.source.story(), position),
            _ => {}
        }
        Ok(None)
    }
}
