//! One message in the debugger: where each cursor is, and what the actions do.

use std::collections::BTreeMap;
use std::ops::Range;

use crossterm::event::KeyEvent;
use ratatui::layout::{Position, Rect};

use super::layout::Part;
use super::{Keys, Shading, Subject};
use crate::sigcomp::compress;
use crate::sigcomp::debug::Direction::{Backward, Forward};
use crate::sigcomp::debug::{Breakpoint, Cost, Debugger, Direction, Goal, Stop, Symbols};
use crate::sigcomp::udvm::{Instruction, Opcode, Source};
use crate::tui::action::{Actions, Motion};
use crate::tui::hexdump::Cursor;
use crate::tui::hints::{self, Hint};
use crate::tui::menu::Field;
use crate::tui::scroll::{self, List, Scroll};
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
        profile.sort_by_key(|(_, cost)| std::cmp::Reverse(cost.cycles));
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

    fn focus(&mut self, part: Part) {
        let place = self.parts.iter().position(|other| *other == part).unwrap_or(0);
        self.parts[..=place].rotate_right(1);
    }

    /// Brings the code and the cursors to the new position. The cursor that has the keys stays.
    fn moved(&mut self) {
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

    fn seek(&mut self, step: usize) {
        self.debugger.seek(step);
        self.moved();
    }

    fn run(&mut self, goal: Goal, direction: Direction) {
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
    fn selected_line(&self) -> u16 {
        let in_profile = self.profile.get(self.profile_list.selected).filter(|_| self.part() == Part::Profile);
        in_profile.map_or(self.line, |(address, _)| *address)
    }

    fn toggle(&mut self, breakpoint: Breakpoint) {
        let verb = if self.debugger.toggle(breakpoint) { "Set a" } else { "Cleared the" };
        self.notice = Some(format!("{verb} {}.", breakpoint.describe(&self.symbols)));
    }

    fn follow(&mut self) {
        match self.part() {
            Part::Code | Part::Profile => {
                let (line, from) = (self.selected_line(), self.debugger.step());
                self.run_to(line, from);
            }
            Part::Output => self.trace_output(self.output),
            Part::Memory => self.trace_memory(),
            Part::Input => {
                let byte = self.input.at;
                if self.debugger.seek_reader(8 * byte) {
                    self.moved();
                    self.input.at = byte;
                } else {
                    self.notice = Some("The bytecode never reads this byte.".to_owned());
                }
            }
            Part::State => {}
        }
    }

    /// To the next time that the line runs or, if there is none after `from`, the last.
    fn run_to(&mut self, line: u16, from: usize) {
        if !self.debugger.whole().profile.contains_key(&line) {
            self.notice = Some("This message never runs this line.".to_owned());
            return;
        }
        self.run(Goal::Address(line), Forward);
        let machine = self.debugger.machine();
        if self.debugger.step() == self.debugger.whole().steps && (machine.pc != line || machine.ended) {
            self.debugger.seek(from + 1);
            self.run(Goal::Address(line), Backward);
            self.notice.get_or_insert_with(|| "This is the last time that this line runs.".to_owned());
        }
    }

    pub fn trace_output(&mut self, offset: usize) {
        let Some(&byte) = self.debugger.whole().sources.get(offset) else { return };
        self.seek(byte.step);
        (self.output, self.memory.at) = (offset, byte.address.into());
        self.focus(Part::Memory);
    }

    /// Goes back to the instruction that wrote the selected byte, and selects what it was made from.
    fn trace_memory(&mut self) {
        let Some(&cell) = self.debugger.cells().get(self.memory.at) else { return };
        let Some(step) = cell.writer() else {
            self.notice = Some(format!("No instruction wrote it: it is {}.", self.subject.names.describe(cell.origin)));
            return;
        };
        let output = self.output;
        self.seek(step);
        self.output = output;
        let origin = self.subject.names.describe(cell.origin);
        match self.debugger.source_of(self.memory.at as u16) {
            Some(Source::Memory(from)) => self.memory.at = from.into(),
            Some(Source::Computed) => self.notice = Some("This instruction works it out.".to_owned()),
            source => {
                if let Some(Source::InputBytes(byte)) = source {
                    self.input.at = byte;
                }
                self.focus(Part::Code);
                self.notice = Some(format!("This instruction brings it in, {origin}."));
            }
        }
    }

    pub fn go(&mut self, motion: Motion) {
        self.notice = None;
        match (self.part(), motion) {
            (Part::Code, Motion::Right) => self.act(Keys::Step),
            (Part::Code, Motion::Left) => self.act(Keys::StepBack),
            (Part::Code, _) => {
                let at = self.code.range(..self.line).count();
                let to = scroll::moved(at, motion, self.code_rows.len(), self.code.len() - 1);
                self.line = self.code.keys().nth(to).copied().unwrap_or(self.line);
            }
            (Part::Output, _) => self.go_in_output(motion),
            (Part::Memory, _) => self.memory.go(motion, self.debugger.cells().len()),
            (Part::Input, _) => self.input.go(motion, self.debugger.machine().input.bytes().len()),
            (Part::State, _) => self.state_scroll.go(motion),
            (Part::Profile, _) => self.profile_list.go(motion, self.profile.len()),
        }
    }

    fn go_in_output(&mut self, motion: Motion) {
        let (rows, last) = (&self.output_rows, self.debugger.whole().output.len().saturating_sub(1));
        let row = rows.partition_point(|row| row.end <= self.output);
        let page = self.drawn.iter().find(|(part, _)| *part == Part::Output).map_or(1, |(_, area)| area.height);
        let to = rows.get(scroll::moved(row, motion, page.saturating_sub(2).into(), rows.len().saturating_sub(1)));
        self.output = match (motion, rows.get(row).zip(to)) {
            (Motion::Left, _) => self.output.saturating_sub(1),
            (Motion::Right, _) => last.min(self.output + 1),
            (Motion::First, _) => 0,
            (Motion::Last, _) => last,
            (_, Some((row, to))) => (to.start + self.output - row.start).min(to.end - 1),
            (_, None) => self.output,
        };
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

    /// Gives the keys to the part at a place on the screen, if one is there.
    pub fn focus_at(&mut self, position: Position) -> bool {
        let found = self.drawn.iter().find(|(_, area)| area.contains(position)).map(|(part, _)| *part);
        found.inspect(|part| self.focus(*part)).is_some()
    }

    pub fn click(&mut self, position: Position) {
        self.notice = None;
        let Some(&(part, area)) = self.drawn.iter().find(|(_, area)| area.contains(position)) else { return };
        self.focus(part);
        let Some(line) = (position.y - area.y).checked_sub(1) else { return };
        match part {
            Part::Code => self.line = self.code_rows.get(usize::from(line)).copied().unwrap_or(self.line),
            Part::Output => {
                let row = self.output_rows.get(self.output_scroll.top + usize::from(line));
                let column = usize::from(position.x - area.x);
                self.output = row.map_or(self.output, |row| (row.start + column).min(row.end - 1));
            }
            Part::Memory => _ = self.memory.click(position, self.debugger.cells().len()),
            Part::Input => _ = self.input.click(position, self.debugger.machine().input.bytes().len()),
            Part::Profile => _ = self.profile_list.click(line),
            Part::State => {}
        }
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
