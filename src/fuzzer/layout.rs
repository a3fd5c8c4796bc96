//! Giving a program its addresses and its bytes.

use std::ops::Range;

use super::form::{Form, Forms};
use super::frame;
use super::program::{Arg, Check, Damage, Label, Line, Op, Program, Value};
use super::sweep::Sweep;
use super::target::Target;
use crate::sigcomp::asm::encode;
use crate::sigcomp::state::States;
use crate::sigcomp::udvm::{Instruction, Kind, Machine, Operand, Udvm, crc};
use crate::sigcomp::wire::{Code, Header, MAX_CODE_LENGTH};

/// Which part of a program a line is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Frame,
    /// The index is that of [`Program::check_mut`].
    Check(usize),
}

impl Part {
    /// Where its labels begin among all of a program's.
    fn first_label(self) -> usize {
        Label::LIMIT * if let Self::Check(index) = self { index + 1 } else { 0 }
    }
}

#[derive(Clone, Debug)]
pub struct Placed {
    pub part: Part,
    /// Its place in its check.
    pub index: usize,
    pub line: Line,
    pub address: u16,
    pub length: u16,
}

/// A program's bytecode and input.
#[derive(Clone, Debug)]
pub struct Image {
    pub origin: u16,
    pub code: Vec<u8>,
    /// What follows the request.
    pub input: Vec<u8>,
    /// By address.
    pub lines: Vec<Placed>,
    /// Where a loop begins, and how many of its instructions need not be traced.
    pub untraced: Option<(u16, usize)>,
    labels: Vec<Option<u16>>,
}

/// A whole message. The request in it has no serial number yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wire {
    pub bytes: Vec<u8>,
    /// It may lie past the end of a message that is cut short.
    pub request: Range<usize>,
    /// It makes state requests, for which a phone must find its compartment.
    pub needs_compartment: bool,
}

impl Wire {
    pub fn new(feedback: &[u8], code: Code, input: &[u8], target: &Target) -> Option<Self> {
        let feedback = Some(feedback).filter(|item| !item.is_empty());
        let input = [target.request.bytes(), input].concat();
        let bytes = Header { feedback, code, input: &input }.emit().ok()?;
        let start = bytes.len() - input.len();
        Some(Self { bytes, request: start..start + target.request.bytes().len(), needs_compartment: false })
    }

    /// The request is left alone, since it changes from one sending to the next.
    pub fn damaged(mut self, damage: &[Damage]) -> Self {
        for &damage in damage {
            match damage {
                Damage::Flip { at, .. } if self.request.contains(&at.into()) => {}
                Damage::Flip { at, mask } => self.bytes.iter_mut().skip(at.into()).take(1).for_each(|it| *it ^= mask),
                Damage::Keep(length) => self.bytes.truncate(length.into()),
            }
        }
        self
    }
}

/// An operand whose value only a run can give: the address of its instruction, and its place in the code.
type Hole = (u16, usize, Value);

impl Image {
    /// Nothing if it names a label that it lacks, or is too long. Where it can, it avoids the forms of `avoided`.
    pub fn new(program: &Program, target: &Target, avoided: Forms, states: &dyn States) -> Option<Self> {
        let labels = vec![None; Part::Check(program.checks.len() + 1).first_label()];
        let (lines, input) = arranged(program, target);
        let mut image = Self { origin: program.destination, code: Vec::new(), input, lines, untraced: None, labels };
        for Placed { part, line, .. } in &image.lines {
            if let Line::Label(label) | Line::Data(label, _) = line {
                *image.labels.get_mut(part.first_label() + usize::from(label.0))? = Some(image.origin);
            }
        }
        let header_length = match program.saved {
            Some(saved) => 1 + usize::from(saved.id_length),
            None => 3,
        };
        let beside_code = header_length + program.returned_feedback.len() + target.request.bytes().len();
        // Operands only grow, so this ends.
        let holes = loop {
            let code = if program.saved.is_some() { 0 } else { image.code.len() };
            let memory = target.params.memory_size(target.carrier, beside_code + code + image.input.len());
            if let Some(holes) = image.pass(memory as u16, avoided)? {
                break holes;
            }
        };
        if let Some(sweep) = program.sweep {
            // A wrong step to the next operands shows only in the round after it, so two rounds are traced.
            let steps = Sweep::STEPS * usize::from(sweep.rounds.saturating_sub(2));
            image.untraced = Some((image.label(Part::Check(0), Sweep::ROUND)?, steps));
        }
        image.fill(&holes, program, target, states)?;
        Some(image)
    }

    pub fn label(&self, part: Part, label: Label) -> Option<u16> {
        *self.labels.get(part.first_label() + usize::from(label.0))?
    }

    pub fn upload(&self) -> Code<'_> {
        Code::Upload { address: self.origin, bytecode: &self.code }
    }

    pub fn bytes_of(&self, placed: &Placed) -> &[u8] {
        &self.code[usize::from(placed.address - self.origin)..][..placed.length.into()]
    }

    /// The line that holds this address.
    pub fn line_at(&self, address: u16) -> Option<&Placed> {
        let placed = self.lines[..self.lines.partition_point(|placed| placed.address <= address)].last()?;
        (address - placed.address < placed.length).then_some(placed)
    }

    /// Encodes every line with the last pass's addresses. Gives the holes once nothing has moved.
    fn pass(&mut self, memory: u16, avoided: Forms) -> Option<Option<Vec<Hole>>> {
        let (before, mut has_moved, mut holes) = (self.code.len(), false, Vec::new());
        self.code.clear();
        for Placed { part, line, address, length, .. } in &mut self.lines {
            let (start, first_label) = (self.code.len(), part.first_label());
            *address = self.origin + start as u16;
            if let Line::Label(label) | Line::Data(label, _) = line {
                has_moved |= self.labels[first_label + usize::from(label.0)].replace(*address) != Some(*address);
            }
            match line {
                Line::Bytes(bytes) | Line::Data(_, bytes) => self.code.extend(&*bytes),
                Line::Op(Op { opcode, args }) => {
                    self.code.push(opcode.code());
                    let label = |label: Label| *self.labels.get(first_label + usize::from(label.0))?;
                    for (slot, arg) in opcode.slots().zip(args) {
                        let number = match arg.value {
                            Value::Number(number) => number,
                            Value::At(at, offset) => label(at)?.wrapping_add(offset),
                            Value::Here(offset) => address.wrapping_add(offset),
                            Value::Distance(from, to) => label(to)?.wrapping_sub(label(from)?),
                            Value::Negated(at) => label(at)?.wrapping_neg(),
                            Value::MemoryEnd(offset) => memory.wrapping_add(offset),
                            Value::Crc(_) | Value::SpareCycles => {
                                holes.push((*address, self.code.len() + 1, arg.value));
                                self.code.extend([0x80, 0, 0]);
                                continue;
                            }
                        };
                        let base = if slot.kind == Kind::Address && !arg.indirect { *address } else { 0 };
                        // In the first pass a label ahead has no true address, and must not widen its operand.
                        let is_guess = before == 0 && !matches!(arg.value, Value::Number(_));
                        let number = if is_guess { 0 } else { number.wrapping_sub(base) };
                        self.code.extend(encoded(slot.kind, arg, number, avoided));
                    }
                }
                Line::Label(_) | Line::Input(_) => {}
            }
            *length = (self.code.len() - start) as u16;
            if self.code.len() > MAX_CODE_LENGTH {
                return None;
            }
        }
        Some((!has_moved && before == self.code.len()).then_some(holes))
    }

    /// Runs the program once, and works out each hole's value on the way.
    fn fill(&mut self, holes: &[Hole], program: &Program, target: &Target, states: &dyn States) -> Option<()> {
        if holes.is_empty() {
            return Some(());
        }
        let wire = Wire::new(&program.returned_feedback, self.upload(), &self.input, target)?;
        let mut udvm = Udvm::new(Machine::new(wire.bytes.into(), target.params, target.carrier));
        udvm.machine.load(states, &mut ()).ok()?;
        udvm.machine.pc = self.label(Part::Frame, frame::SAVED).unwrap_or(self.origin);
        while !udvm.machine.ended {
            let machine = &mut udvm.machine;
            if let Some(&(_, at, Value::Crc(inverted))) = holes.iter().find(|(address, ..)| *address == machine.pc)
                && let Some(value) = crc_ahead(machine)
            {
                self.code[at..at + 2].copy_from_slice(&(value ^ inverted).to_be_bytes());
                machine.memory.set_word(self.origin + at as u16, value ^ inverted).ok()?;
            }
            if udvm.step(states, &mut ()).is_err() {
                return Some(());
            }
        }
        let mut spare = udvm.machine.budget - udvm.machine.cycles;
        for &(_, at, _) in holes.iter().filter(|(.., value)| *value == Value::SpareCycles) {
            let spent = spare.min(u16::MAX.into());
            self.code[at..at + 2].copy_from_slice(&(spent as u16).to_be_bytes());
            spare -= spent;
        }
        Some(())
    }
}

/// What the CRC instruction that is next will compute.
fn crc_ahead(machine: &Machine) -> Option<u16> {
    let instruction = Instruction::decode(machine.pc, machine.memory.bytes_from(machine.pc)).ok()?;
    let [_, position, length, _] = machine.values(&instruction).ok()?[..] else { return None };
    Some(crc(&machine.memory.read(position, length, &mut ()).ok()?))
}

/// The instructions in order, then the data; and the input.
fn arranged(program: &Program, target: &Target) -> (Vec<Placed>, Vec<u8>) {
    let (mut lines, mut data, mut input) = (Vec::new(), Vec::new(), Vec::new());
    let mut add = |part, check: Check| {
        for (index, line) in check.into_iter().enumerate() {
            let placed = Placed { part, index, line, address: 0, length: 0 };
            match &placed.line {
                Line::Input(bytes) => input.extend(bytes),
                Line::Data(..) => data.push(placed),
                _ => lines.push(placed),
            }
        }
    };
    add(Part::Frame, frame::opening(program, target));
    program.checks.iter().enumerate().for_each(|(index, check)| add(Part::Check(index), check.clone()));
    program.sweep.iter().for_each(|sweep| add(Part::Check(0), sweep.lines(Sweep::SUM, program.report.by_products)));
    add(Part::Frame, frame::report(program, target));
    add(Part::Check(program.checks.len()), program.closing.clone());
    add(Part::Frame, frame::ending());
    add(Part::Frame, vec![Line::Data(frame::REQUEST, Vec::new())]);
    lines.append(&mut data);
    (lines, input)
}

/// The operand keeps the width that it gets.
fn encoded(kind: Kind, arg: &mut Arg, value: u16, avoided: Forms) -> Vec<u8> {
    loop {
        let bytes = encode(kind, arg.indirect, value, arg.width.into());
        arg.width = bytes.len() as u8;
        if arg.width == 3 || !avoided.has(Form::of(Operand { kind, value, indirect: arg.indirect, width: arg.width })) {
            return bytes;
        }
        arg.width += 1;
    }
}
