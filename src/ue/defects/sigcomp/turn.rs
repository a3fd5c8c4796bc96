//! One instruction in the hands of a defect, which can run it soundly, altered, or not at all.

use super::Saved;
use crate::sigcomp::udvm::{Fallible, Instruction, Kind, Machine, Opcode, Operand, Udvm};

/// How much of the top of memory an altered instruction leaves alone.
const HEADROOM: usize = 16;

pub struct Turn<'t, 's> {
    udvm: &'t mut Udvm,
    pub saved: &'t mut Saved<'s>,
    pub instruction: Instruction,
    /// Its operands' values, before it has run.
    pub values: Vec<u16>,
}

impl<'t, 's> Turn<'t, 's> {
    pub fn new(udvm: &'t mut Udvm, saved: &'t mut Saved<'s>, instruction: Instruction) -> Fallible<Self> {
        Ok(Self { values: udvm.machine.values(&instruction)?, udvm, saved, instruction })
    }

    pub fn machine(&mut self) -> &mut Machine {
        &mut self.udvm.machine
    }

    pub fn is(&self, opcode: Opcode) -> bool {
        self.instruction.opcode == opcode
    }

    pub fn word(&self, address: u16) -> Fallible<u16> {
        self.udvm.machine.memory.word(address)
    }

    pub fn set_word(&mut self, address: u16, value: u16) -> Fallible<()> {
        self.udvm.machine.memory.set_word(address, value)
    }

    /// Changes `length` bytes in a row.
    pub fn change(&mut self, start: u16, length: usize, change: impl FnOnce(&mut [u8])) -> Fallible<()> {
        self.udvm.machine.memory.slice_mut(start.into(), length).map(change)
    }

    pub fn run(&mut self) -> Fallible<()> {
        self.udvm.step(self.saved, &mut ())
    }

    /// Runs it with other constants for these operands.
    pub fn run_with(&mut self, changes: impl IntoIterator<Item = (usize, u16)>) -> Fallible<()> {
        self.run_as(&self.altered(changes))
    }

    pub fn altered(&self, changes: impl IntoIterator<Item = (usize, u16)>) -> Instruction {
        let mut altered = self.instruction.clone();
        for (index, value) in changes {
            altered.operands[index] = Operand { value, indirect: false, ..altered.operands[index] };
        }
        altered
    }

    /// Runs another instruction in its place. That may be longer, so for the moment it lies at the top of memory.
    pub fn run_as(&mut self, other: &Instruction) -> Fallible<()> {
        let (values, length) = (self.udvm.machine.values(other)?, 1 + 3 * other.operands.len());
        let Some(start) = self.udvm.machine.memory.bytes().len().checked_sub(HEADROOM + length) else {
            return self.run();
        };
        let mut bytes = vec![other.opcode.code()];
        for (operand, target) in other.operands.iter().zip(values) {
            let (form, value) = match operand.kind {
                Kind::Literal | Kind::Reference => (0xc0, operand.value),
                Kind::Multitype => (0x80 | u8::from(operand.indirect), operand.value),
                Kind::Address => (0x80, target.wrapping_sub(start as u16)),
            };
            bytes.push(form);
            bytes.extend(value.to_be_bytes());
        }
        self.change(start as u16, length, |there| there.swap_with_slice(&mut bytes))?;
        self.udvm.machine.pc = start as u16;
        self.run()?;
        if usize::from(self.udvm.machine.pc) == start + length {
            self.udvm.machine.pc = self.instruction.next();
        }
        self.change(start as u16, length, |there| there.copy_from_slice(&bytes))
    }

    /// Runs it as if a register held `value`.
    pub fn run_seeing(&mut self, register: u16, value: u16) -> Fallible<()> {
        let real = self.word(register)?;
        self.set_word(register, value)?;
        self.run()?;
        if self.word(register)? == value { self.set_word(register, real) } else { Ok(()) }
    }

    /// Runs it, and then puts `result` in the word of its first operand.
    pub fn giving(&mut self, result: u16) -> Fallible<()> {
        self.run()?;
        self.set_word(self.instruction.operands[0].value, result)
    }

    /// Does nothing but cost a cycle and go on at `address`.
    pub fn go_to(&mut self, address: u16) -> Fallible<()> {
        self.udvm.machine.pc = address;
        self.udvm.machine.charge(1)
    }

    /// The most bits of input that it asks for.
    pub fn bits(&self) -> usize {
        match self.instruction.opcode {
            Opcode::InputBytes => 8 * usize::from(self.values[0]),
            Opcode::InputBits => self.values[0].into(),
            Opcode::InputHuffman => self.values.iter().skip(3).step_by(4).map(|&bits| usize::from(bits)).sum(),
            _ => 0,
        }
    }

    /// Goes on as if it had worked, with its input taken.
    pub fn pass_over(&mut self) -> Fallible<()> {
        let bits = self.bits().min(self.udvm.machine.input.bits_left());
        self.udvm.machine.input.position += bits;
        self.udvm.machine.ended = self.is(Opcode::EndMessage);
        self.go_to(self.instruction.next())
    }
}
