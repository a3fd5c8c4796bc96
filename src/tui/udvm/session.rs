//! One message in the debugger: where each cursor is, and what the actions do.

use std::collections::BTreeMap;
use std::ops::Range;

use crossterm::event::KeyEvent;
use ratatui::layout::Rect;

use super::layout::Part;
use super::{Keys, Shading, Subject};
use crate::base::order::Order as _;
use crate::sigcomp::compress;
use crate::sigcomp::debug::Direction::{Backward, Forward};
use crate::sigcomp::debug::{Breakpoint, Cost, Debugger, Direction, Goal, Stop, Symbols};
use crate::sigcomp::udvm::{Instruction, Opcode};
use crate::tui::action::Actions;
use crate::tui::hexdump::Cursor;
use crate::tui::hints::{self, Hint};
use crate::tui::menu::Field;
use crate::tui::scroll::{List, Scroll};
use crate::tui::text_editor::TextEditor;

/// How far past the start of its instruction a NACK's program counter may be.
const MAX_OVERSHOOT: u16 = 64;

/// What a line is being typed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Question {
    Break,
    Watch,
    Address,
}

pub(super) struct Session {
    pub subject: Subject,
    pub debugger: Debugger,
    pub symbols: Symbols,
    pub uses_stack: bool,
    pub shading: Shading,
    /// The one with the keys comes first, and the others as they last had them.
    pub parts: [Part; 6],
    /// Where each was last drawn, its title included.
    pub drawn: Vec<(Part, Rect)>,
    /// By address. The program counter is always among them, even if it is at no instruction.
    pub code: BTreeMap<u16, Option<Instruction>>,
    /// The selected line of the code.
    pub line: u16,
    pub code_scroll: Scroll,
    /// The address on each row of the code, as drawn.
    pub code_rows: Vec<u16>,
    pub memory: Cursor,
    pub input: Cursor,
    pub output: usize,
    pub output_scroll: Scroll,
    /// The bytes on each row of the output, as it was last wrapped.
    pub output_rows: Vec<Range<usize>>,
    pub state_scroll: Scroll,
    /// Costliest first.
    pub profile: Vec<(u16, Cost)>,
    pub profile_list: List,
    /// What the last action has to say.
    pub notice: Option<String>,
    pub prompt: Option<(Question, TextEditor)>,
}

impl Session {
    /// Opens at the NACK's program counter, at the failure, or else at the start.
    pub fn new(subject: Subject) -> Self {
        let debugger = Debugger::new(subject.replay.clone());
        let labels = subject.labels.as_ref().or_else(|| compress::labels(&subject.replay));
        let mut profile: Vec<_> = debugger.whole().profile.clone().into_iter().collect();
        profile.order_by_key(|(_, cost)| std::cmp::Reverse(cost.cycles));
        let mut session = Self {
            symbols: match labels {
                Some(labels) => Symbols::new(labels),
                None if debugger.whole().uses_stack() => Symbols::default(),
                None => Symbols::default().without_stack(),
            },
            uses_stack: debugger.whole().uses_stack(),
            shading: Shading::new(subject.names.clone(), &debugger),
            subject,
            debugger,
            parts: Part::ALL,
            drawn: Vec::new(),
            code: BTreeMap::new(),
            line: 0,
            code_scroll: Scroll::default(),
            code_rows: Vec::new(),
            memory: Cursor::default(),
            input: Cursor::default(),
            output: 0,
            output_scroll: Scroll::default(),
            output_rows: Vec::new(),
            state_scroll: Scroll::default(),
            profile,
            profile_list: List::default(),
            notice: None,
            prompt: None,
        };
        session.open();
        session.moved();
        session
    }

    fn open(&mut self) {
        let fails_at = self.debugger.whole().failure.as_ref().map(|failure| failure.pc);
        let nack = self.subject.refusal.as_ref().map(|(nack, _)| nack).filter(|nack| nack.place().is_some());
        let Some(nack) = nack.filter(|nack| fails_at != Some(nack.pc)) else {
            if self.subject.refusal.is_some() && fails_at.is_none() {
                self.notice = Some("At the peer it failed before its first instruction. Here it runs.".to_owned());
            }
            return self.debugger.seek(fails_at.map_or(0, |_| usize::MAX));
        };
        // A peer may report its program counter after it has moved past the opcode, or past the operands.
        let mut near = self.debugger.whole().profile.range(..=nack.pc).rev().take(2);
        let is_named = |(address, cost): &(&u16, &Cost)| {
            cost.opcode.map(Opcode::code) == Some(nack.opcode) && nack.pc - **address <= MAX_OVERSHOOT
        };
        let found = near.clone().find(is_named).or(near.next().filter(|(address, _)| **address == nack.pc));
        let (named, found) = (nack.pc, found.map(|(address, cost)| (*address, cost.runs)));
        self.notice = Some(match found {
            None => format!("Here the message never reaches {named:#06x}, the NACK's program counter."),
            Some((_, 1)) => format!("The NACK names this instruction, with program counter {named:#06x}."),
            Some((_, runs)) => {
                format!("The NACK names this instruction ({named:#06x}). This is the first of its {runs} runs.")
            }
        });
        if let Some((address, _)) = found.filter(|(address, _)| *address != self.debugger.machine().pc) {
            self.debugger.run(Goal::Address(address), Forward);
        }
    }

    pub fn part(&self) -> Part {
        self.parts[0]
    }

    pub fn focus(&mut self, part: Part) {
        let place = self.parts.iter().position(|other| *other == part).unwrap_or(0);
        self.parts[..=place].rotate_right(1);
    }

    /// Brings the code and the cursors to the new position. The cursor that has the keys stays.
    pub fn moved(&mut self) {
        self.code = self.debugger.code().into_iter().map(|(address, found)| (address, Some(found))).collect();
        self.line = self.debugger.machine().pc;
        self.code.entry(self.line).or_default();
        let targets = self.code.values().flatten().flat_map(Instruction::targets);
        targets.filter(|target| self.code.contains_key(target)).for_each(|target| self.symbols.add_target(target));
        let (part, outlook) = (self.part(), self.debugger.outlook());
        if let Some(address) = outlook.focus.filter(|_| part != Part::Memory) {
            self.memory.at = address.into();
        }
        self.input.at = outlook.bits.start / 8;
        self.output = outlook.output.start.min(self.debugger.whole().output.len().saturating_sub(1));
    }

    pub fn seek(&mut self, step: usize) {
        self.debugger.seek(step);
        self.moved();
    }

    pub fn run(&mut self, goal: Goal, direction: Direction) {
        let (from, stop) = (self.debugger.step(), self.debugger.run(goal, direction));
        self.moved();
        let passed = match goal {
            _ if from == self.debugger.step() => "",
            Goal::Step | Goal::Over => "",
            Goal::Breakpoint => "No breakpoint on the way. ",
            Goal::Address(_) => "That line was not on the way. ",
            Goal::Input | Goal::Output | Goal::State => "No such instruction on the way. ",
        };
        self.notice = match (stop, direction) {
            (Stop::Goal, _) => None,
            (Stop::Breakpoint(hit), _) => Some(format!("Stopped by the {}.", hit.describe(&self.symbols))),
            (Stop::Edge, Backward) => Some(format!("{passed}This is the first instruction.")),
            (Stop::Edge, _) if self.debugger.failing().is_some() => Some(format!("{passed}This instruction fails.")),
            (Stop::Edge, _) => Some(format!("{passed}The message has ended.")),
        };
    }

    pub fn act(&mut self, keys: Keys) {
        self.notice = None;
        if !self.debugger.is_loaded() {
            return;
        }
        match keys {
            Keys::Step => self.run(Goal::Step, Forward),
            Keys::StepBack => self.run(Goal::Step, Backward),
            Keys::Over => self.run(Goal::Over, Forward),
            Keys::OverBack => self.run(Goal::Over, Backward),
            Keys::Continue => self.run(Goal::Breakpoint, Forward),
            Keys::ContinueBack => self.run(Goal::Breakpoint, Backward),
            Keys::Input => self.run(Goal::Input, Forward),
            Keys::InputBack => self.run(Goal::Input, Backward),
            Keys::Output => self.run(Goal::Output, Forward),
            Keys::OutputBack => self.run(Goal::Output, Backward),
            Keys::State => self.run(Goal::State, Forward),
            Keys::StateBack => self.run(Goal::State, Backward),
            Keys::End => self.seek(usize::MAX),
            Keys::Start => self.seek(0),
            Keys::Follow => self.follow(),
            Keys::NextPart => self.focus(self.part().after(1)),
            Keys::PreviousPart => self.focus(self.part().after(Part::ALL.len() - 1)),
            Keys::Code => self.focus(Part::Code),
            Keys::Memory => self.focus(Part::Memory),
            Keys::Text => self.focus(Part::Output),
            Keys::Profile => self.focus(Part::Profile),
            Keys::Break if self.part() == Part::Memory => {
                self.toggle(Breakpoint::Watch { start: self.memory.at as u16, length: 1 });
            }
            Keys::Break => self.toggle(Breakpoint::Address(self.selected_line())),
            Keys::BreakOpcode => match self.code.get(&self.selected_line()) {
                Some(Some(instruction)) => self.toggle(Breakpoint::Opcode(instruction.opcode)),
                _ => self.notice = Some("There is no instruction on this line.".to_owned()),
            },
            Keys::Clear => {
                self.debugger.breakpoints.clear();
                self.notice = Some("Cleared every breakpoint and watchpoint.".to_owned());
            }
            Keys::BreakAt => self.prompt = Some((Question::Break, TextEditor::line(""))),
            Keys::Watch => self.prompt = Some((Question::Watch, TextEditor::line(""))),
            Keys::Address => self.prompt = Some((Question::Address, TextEditor::line(""))),
        }
    }

    /// Of the profile if that has the keys, and else of the code.
    pub fn selected_line(&self) -> u16 {
        let in_profile = self.profile.get(self.profile_list.selected).filter(|_| self.part() == Part::Profile);
        in_profile.map_or(self.line, |(address, _)| *address)
    }

    fn toggle(&mut self, breakpoint: Breakpoint) {
        let verb = if self.debugger.toggle(breakpoint) { "Set a" } else { "Cleared the" };
        self.notice = Some(format!("{verb} {}.", breakpoint.describe(&self.symbols)));
    }

    pub fn type_key(&mut self, key: KeyEvent, action: Option<Field>) {
        let Some((question, field)) = &mut self.prompt else { return };
        let (question, text) = (*question, field.text());
        match action {
            Some(Field::Accept) => self.notice = self.answer(question, &text).err().or(self.notice.take()),
            Some(Field::Cancel) => {}
            _ => {
                field.key(key);
                return;
            }
        }
        self.prompt = None;
    }

    fn answer(&mut self, question: Question, text: &str) -> Result<(), String> {
        match question {
            Question::Break => self.toggle(Breakpoint::parse(text, &self.symbols)?),
            Question::Watch => self.toggle(Breakpoint::parse_watch(text, &self.symbols)?),
            Question::Address => {
                let (address, size) = (usize::from(self.symbols.address(text)?), self.debugger.cells().len());
                if address >= size {
                    return Err(format!("{address:#06x} is outside the {size} bytes that the UDVM has"));
                }
                self.memory.at = address;
                self.focus(Part::Memory);
            }
        }
        Ok(())
    }

    pub fn hints(&self) -> Vec<Hint> {
        let mut all = hints::of(Keys::CONTEXT);
        let follow = match self.part() {
            Part::Code if self.line == self.debugger.machine().pc => return all,
            Part::State => return all,
            Part::Code | Part::Profile => "run to here",
            Part::Output | Part::Memory => "who wrote it",
            Part::Input => "who reads it",
        };
        all.insert(0, (Keys::Follow.action(), follow.to_owned()));
        all
    }
}
