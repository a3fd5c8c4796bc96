//! Being the network. Each action here ends in a command to the session.

use crossterm::event::KeyEvent;

use super::{App, Deed, Done, Overlay, Purpose, TerminalTask};
use crate::engine::{self, HoldRule, Offer, Upcoming};
use crate::journal::{Command, Compress, DialogId, EntryId, Plan, UeAction};
use crate::report::model::safe;
use crate::sip::notation;
use crate::tui::action::Actions;
use crate::tui::calls::Calls;
use crate::tui::clipboard::Pasted;
use crate::tui::editor::Editor;
use crate::tui::help::Help;
use crate::tui::keys::Edit;
use crate::tui::keys::Operate;
use crate::tui::ladder::Ladder;
use crate::tui::menu::{Choice, Menu};
use crate::tui::text_editor::TextEditor;
use crate::tui::workbench::{Reply, Workbench};

const COMPRESSORS: [(&str, &str, Compress); 5] = [
    ("auto", "Compressed if the phone has asked for it (RFC 3486)", Compress::Auto),
    ("on", "Compressed, as small as we can make it", Compress::On),
    ("off", "Plain SIP", Compress::Off),
    ("deflate", "With a plain DEFLATE decompressor", Compress::Deflate),
    ("uncompressed", "In SigComp, with bytecode that only copies its input", Compress::Uncompressed),
];

const WAITS: [(u32, &str); 6] = [
    (1, "The first retransmission over UDP"),
    (4, "Three retransmissions"),
    (33, "A transaction times out (64 × T1)"),
    (60, "A minute"),
    (600, "Ten minutes"),
    (3600, "An hour"),
];

/// A message of ours that has not gone out.
pub struct Ours {
    step: String,
    label: String,
    plan: Plan,
}

impl App {
    pub(super) fn operate(&mut self, operate: Operate) -> Done {
        self.source.session()?;
        match operate {
            Operate::Send => self.command(Command::Send { step: self.held()? }),
            Operate::Withhold => {
                let step = self.held()?;
                if !self.source.plan_of(&step).is_some_and(Plan::is_changed) {
                    return self.withhold(step);
                }
                self.ask(
                    format!("Step {step} has an edit or a fault. Withhold it and drop that?"),
                    Deed::Withhold(step),
                )
            }
            Operate::Edit => self.edit(),
            Operate::Paste => self.clipboard.read().and_then(|text| self.edit_pasted(&text)),
            Operate::Compress => {
                let Ours { step, plan, .. } = self.ours()?;
                let compressed = self.source.preview(&step, &plan)?.message.sigcomp.is_some();
                self.set_compression(if compressed { Compress::Off } else { Compress::On })
            }
            Operate::Compressor => {
                let title = format!("Compression of step {}", self.ours()?.step);
                self.choose(&title, COMPRESSORS.map(|(name, about, way)| Choice::new(name, about, Deed::Compress(way))))
            }
            Operate::Fault => {
                let Ours { step, label, plan } = self.take_in_hand()?;
                let workbench = Workbench::new(&safe(&format!("step {step}: {label}")), plan);
                self.show(Overlay::Workbench(step, Box::new(workbench)))
            }
            Operate::Revert => {
                let step = self.ours()?.step;
                self.ask(format!("Drop the edit and the faults of step {step}?"), Deed::Revert(step))
            }
            Operate::Answer => {
                let step = self.held()?;
                let choice = |Offer { name, title, label, is_usual }| {
                    let title = if is_usual { title } else { "With its usual headers".into() };
                    let answer = Command::AnswerWith { step: step.clone(), message: name };
                    Choice::new(label, title, Deed::Command(answer))
                };
                let answers = self.source.session()?.engine().answers_for(&step)?;
                self.choose("Answer with", answers.into_iter().map(choice))
            }
            Operate::New => {
                let choice = |Offer { name, title, label, .. }| {
                    let about = if name == label { label } else { format!("{label}, as send = \"{name}\"") };
                    Choice::new(title, about, Deed::New(name))
                };
                self.choose("A request of the network's own", engine::requests().map(choice))
            }
            Operate::Sms => self.show(Overlay::Line(Purpose::Sms, TextEditor::line(""))),
            Operate::Run => self.command(Command::RunTo { step: None }),
            Operate::RunTo => match self.selected_step() {
                Some(step) => self.command(Command::RunTo { step: Some(step.step.clone()) }),
                _ => Err("Select a step that is still to come, and run to it.".into()),
            },
            Operate::Pause => self.command(Command::Pause),
            Operate::Hold => {
                let rule = self.source.status().and_then(|status| status.relay).map(|(rule, _)| rule);
                let rule = rule.ok_or("Messages are held by rule only with --core.")?;
                let typed = if matches!(HoldRule::new(&rule), HoldRule::Matching(_)) { &rule } else { "" };
                self.show(Overlay::Line(Purpose::Hold, TextEditor::line(typed)))
            }
            Operate::Phone => {
                let choice = |action: UeAction| {
                    Choice::new(action.to_string(), action.prompt(), Deed::Command(Command::Ue { action }))
                };
                self.choose("On the phone", UeAction::ALL.map(choice))
            }
            Operate::Wait => {
                let choice = |(seconds, about)| {
                    Choice::new(format!("{seconds} s"), about, Deed::Command(Command::Wait { seconds }))
                };
                self.choose("Let time pass", WAITS.map(choice))
            }
            Operate::Skip => self.command(Command::Skip),
            Operate::Rewind if !self.source.is_built_in() => Err("Only the built-in phone can be rewound.".into()),
            Operate::Rewind => {
                let entry = self.ladder.selected_entry(self.source.story()).ok_or("Select the row to go back to.")?;
                self.after_asking("Rewind", Deed::Rewind(entry))
            }
            Operate::Finish => self.after_asking("Finish", Deed::Command(Command::Finish)),
        }
    }

    /// Asks for the dialog if several would do.
    pub(super) fn start_request(&mut self, message: String) -> Done {
        let dialogs = self.source.session()?.engine().dialogs_for(&message);
        if dialogs.len() < 2 {
            return self.command(Command::New { message });
        }
        let first_row =
            |id| self.source.journal().messages().find(|(_, it)| it.about.dialog == Some(id)).map(|(entry, _)| entry);
        let choice = |(dialog, about): (DialogId, String)| {
            let since = first_row(dialog).and_then(|entry| self.source.journal().get(entry)).map(|it| it.time);
            let name = format!("{}, since {} s", dialog.0, since.unwrap_or_default());
            Choice::new(name, safe(&about), Deed::Command(Command::NewIn { message: message.clone(), dialog }))
        };
        let choices: Vec<_> = dialogs.into_iter().map(choice).collect();
        self.choose("In which dialog", choices)
    }

    fn choose(&mut self, title: &str, choices: impl IntoIterator<Item = Choice<Deed>>) -> Done {
        self.show(Overlay::Menu(Menu::new(&safe(title), choices)))
    }

    /// Gives a command, and goes to see what comes of it.
    pub(super) fn command(&mut self, command: Command) -> Done {
        let is_new = matches!(command, Command::New { .. } | Command::NewIn { .. } | Command::Sms { .. });
        let before: Vec<String> = self.source.story().upcoming.iter().map(|step| step.step.clone()).collect();
        self.source.command(command)?;
        self.ladder.follow();
        let story = self.source.story();
        if let Some(new) = story.upcoming.iter().find(|step| is_new && !before.contains(&step.step)) {
            self.ladder.select_step(story, &new.step);
        }
        Ok(None)
    }

    pub(super) fn withhold(&mut self, step: String) -> Done {
        self.command(Command::Withhold { step })?;
        Ok(self.standstill().map(|words| format!("Withheld. {words}")))
    }

    /// What to do if nothing can happen until time passes.
    pub(super) fn standstill(&self) -> Option<String> {
        let story = self.source.story();
        let is_idle = story.journal.verdict().is_none() && !story.upcoming.iter().any(|step| step.held);
        (is_idle && !self.source.is_searching() && self.source.is_built_in()).then(|| {
            format!("The phone's clock stands still; {} lets time pass.", self.settings.keymap.key(Operate::Wait))
        })
    }

    fn selected_step(&self) -> Option<&Upcoming> {
        self.ladder.selected_step(self.source.story())
    }

    /// The selected step if it is held, or else the first that is.
    pub(super) fn held(&self) -> Result<String, String> {
        let held = self.selected_step().into_iter().chain(self.source.story().upcoming).find(|step| step.held);
        held.map(|step| step.step.clone()).ok_or_else(|| {
            let nothing = match self.source.story().upcoming.is_empty() {
                true => format!(
                    "Nothing is waiting to be sent; {} starts a request.",
                    self.settings.keymap.key(Operate::New)
                ),
                false => "Nothing is waiting to be sent yet.".to_owned(),
            };
            [nothing].into_iter().chain(self.standstill()).collect::<Vec<_>>().join(" ")
        })
    }

    /// The step that the operator has selected, or else the next message of ours.
    pub(super) fn ours(&self) -> Result<Ours, String> {
        let of = |next: &Upcoming| {
            Some(Ours { step: next.step.clone(), label: next.label.clone(), plan: next.plan()?.clone() })
        };
        let chosen = |step: &&Upcoming| step.held || !self.ladder.is_following(self.source.story());
        match self.selected_step().filter(chosen) {
            Some(selected) => of(selected).ok_or("This step is not a message of ours."),
            None => self.source.story().upcoming.iter().find_map(of).ok_or("No message of ours is still to come."),
        }
        .map_err(String::from)
    }

    /// As [`Self::ours`], and keeps it from being sent while the operator works on it.
    fn take_in_hand(&mut self) -> Result<Ours, String> {
        let ours = self.ours()?;
        if self.source.status().is_some_and(|status| status.running) {
            self.source.command(Command::Pause)?;
        }
        self.ladder.select_step(self.source.story(), &ours.step);
        Ok(ours)
    }

    fn prepare(&mut self, step: String, plan: Plan) -> Done {
        self.ladder.select_step(self.source.story(), &step);
        self.source.command(Command::Prepare { step, plan }).map(|()| None)
    }

    pub(super) fn set_compression(&mut self, compress: Compress) -> Done {
        let Ours { step, plan, .. } = self.ours()?;
        self.prepare(step, Plan { compress, ..plan })
    }

    pub(super) fn revert(&mut self, step: String) -> Done {
        let compress = self.source.plan_of(&step).map(|plan| plan.compress).unwrap_or_default();
        self.prepare(step, Plan { compress, ..Plan::default() })
    }

    pub(super) fn rewind(&mut self, entry: EntryId) -> Done {
        let place = self.source.journal().label(entry);
        self.source.rewind(entry)?;
        (self.ladder, self.calls) = (Ladder::new(self.source.journal(), true), Calls::default());
        self.panes.renew();
        self.saved = None;
        Ok(Some(format!("Back at {place}.")))
    }

    fn edit(&mut self) -> Done {
        let Ours { step, label, plan } = self.take_in_hand()?;
        let filled = self.source.preview(&step, &plan)?.editable;
        self.show(Overlay::Editor(Box::new(Editor::new(&step, &label, plan, filled.bytes()))))
    }

    pub(super) fn edit_pasted(&mut self, text: &str) -> Done {
        self.source.session()?;
        Pasted::read(text).ok_or("What was pasted is no whole message. Open the editor to paste a part of one.")?;
        self.edit()?;
        self.paste(text)
    }

    pub(super) fn editor_key(&mut self, key: KeyEvent) -> Done {
        let Some(Overlay::Editor(editor)) = &mut self.overlay else { return Ok(None) };
        match self.settings.keymap.find(key) {
            None => editor.key(key),
            Some(leave @ (Edit::Send | Edit::Done)) => return self.leave_editor(leave == Edit::Send),
            Some(Edit::Discard) if editor.is_changed() => {
                return self.ask("Drop what you have typed?".into(), Deed::Discard);
            }
            Some(Edit::Discard) => self.overlay = None,
            Some(Edit::Compress) => {
                let step = editor.step.clone();
                editor.refresh(self.source.journal(), |plan| self.source.message(&step, plan));
                editor.toggle_compression();
            }
            Some(Edit::Pin) => editor.toggle_pin(),
            Some(Edit::External) => return self.cause(TerminalTask::ExternalEditor),
            Some(Edit::Paste) => return self.clipboard.read().and_then(|text| self.paste(&text)),
            Some(Edit::Help) => self.help = Some(Help::new(vec![Edit::CONTEXT]).with_typing()),
        }
        Ok(None)
    }

    /// If the edit cannot be kept, the editor stays open with it.
    fn leave_editor(&mut self, send: bool) -> Done {
        let Some(Overlay::Editor(editor)) = &self.overlay else { return Ok(None) };
        let (step, plan, changed) = (editor.step.clone(), editor.plan(), editor.is_changed());
        if changed {
            notation::to_bytes(&editor.text()).map_err(|bad| format!("Not kept: {bad}."))?;
            let discard = self.settings.keymap.key(Edit::Discard);
            self.prepare(step.clone(), plan)
                .map_err(|cause| format!("{cause}. The text is still here; {discard} drops it."))?;
        }
        self.overlay = None;
        match self.held().is_ok_and(|held| held == step) {
            true if send => self.command(Command::Send { step }),
            true => Ok(None),
            false => Ok(changed.then(|| format!("The edit is kept for step {step}."))),
        }
    }

    pub(super) fn workbench_key(&mut self, key: KeyEvent) -> Done {
        let Some(Overlay::Workbench(step, workbench)) = &mut self.overlay else { return Ok(None) };
        let step = step.clone();
        workbench.refresh(self.source.journal(), |plan| self.source.preview(&step, plan));
        match workbench.key(key, &self.settings.keymap) {
            Some(Reply::Apply(plan)) => _ = self.prepare(step, plan)?,
            Some(Reply::Cancel) => {}
            None => return Ok(None),
        }
        self.overlay = None;
        Ok(None)
    }
}
