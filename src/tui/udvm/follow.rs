//! Following the selection to its instruction: the one on a line, or the one that wrote or reads a byte.

use super::layout::Part;
use super::session::Session;
use crate::sigcomp::debug::Direction::{Backward, Forward};
use crate::sigcomp::debug::Goal;
use crate::sigcomp::udvm::Source;

impl Session {
    pub fn follow(&mut self) {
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
}
