//! Defects of the phone's decompressor. They step the one UDVM from outside, so a valid run pays nothing for them.

mod instructions;
mod messages;
mod states;
mod turn;

use std::sync::Arc;

use self::turn::Turn;
use super::Defect;
use crate::sigcomp::state::{StateHandler, States};
use crate::sigcomp::udvm::{Fallible, Instruction, Machine, Opcode, Operand, Udvm};
use crate::sigcomp::{Carrier, Decompressor, Failure, Params, Reason, Replay, Run, StateItem, StateRequest};

pub const TABLES: [&[Defect]; 3] = [instructions::DEFECTS, messages::DEFECTS, states::DEFECTS];

/// Where a decompressor goes wrong.
#[derive(Clone, Copy, Debug)]
pub enum Mistake {
    /// Changes the message, or the parameters, to what it takes them for.
    Header(fn(&mut Vec<u8>, &mut Params)),
    /// Acts when the header is loaded and the first instruction is next.
    Start(fn(&mut Machine) -> Fallible<()>),
    /// Carries out these instructions in its own way.
    Runs(&'static [Opcode], fn(&mut Turn) -> Fallible<()>),
    /// Changes an operand to what it takes it for.
    Decodes(fn(&mut Operand)),
    /// Goes on after an instruction that fails for this reason.
    Overlooks(Reason),
    /// Gives the items that it finds for a partial identifier.
    Finds(fn(&StateHandler, &[u8]) -> Vec<Arc<StateItem>>),
    /// Acts on the requests of a message that is granted the compartment. Those that it leaves are carried out soundly.
    Saves(fn(&mut Vec<StateRequest>, &mut Saved)),
    /// Takes a reserved escape in a stream for the delimiter.
    Framing,
}

/// The phone's state, and its one compartment.
pub struct Saved<'a> {
    handler: &'a mut StateHandler,
    compartment: &'a str,
    /// As announced.
    sms: u32,
    mistake: Mistake,
}

impl States for Saved<'_> {
    fn matching(&self, partial: &[u8]) -> Vec<Arc<StateItem>> {
        match self.mistake {
            Mistake::Finds(find) => find(self.handler, partial),
            _ => self.handler.matching(partial),
        }
    }
}

impl Mistake {
    fn saved<'a>(self, decompressor: &'a mut Decompressor, compartment: &'a str) -> Saved<'a> {
        Saved { sms: decompressor.params().sms, handler: decompressor.states_mut(), compartment, mistake: self }
    }

    pub fn run(self, message: &[u8], carrier: Carrier, decompressor: &mut Decompressor, compartment: &str) -> Run {
        let (mut read, mut params) = (message.to_vec(), decompressor.params());
        if let Self::Header(misread) = self {
            misread(&mut read, &mut params);
        }
        let mut udvm = Udvm::new(Machine::new(read.into(), params, carrier));
        let ran = self.finish(&mut udvm, &mut self.saved(decompressor, compartment));
        let Machine { cycles, budget, done, states_read: states, .. } = udvm.machine;
        let result = ran.map(|()| done).map_err(|failure| *failure);
        Run { replay: Replay { message: message.into(), params, carrier, states }, cycles, budget, result }
    }

    /// The run as it is to be granted.
    pub fn save(self, run: &Run, decompressor: &mut Decompressor, compartment: &str) -> Run {
        let mut run = run.clone();
        if let (Self::Saves(act), Ok(done)) = (self, &mut run.result) {
            act(&mut done.requests, &mut self.saved(decompressor, compartment));
        }
        run
    }

    fn finish(self, udvm: &mut Udvm, saved: &mut Saved) -> Fallible<()> {
        udvm.machine.load(saved, &mut ())?;
        if let Self::Start(start) = self {
            start(&mut udvm.machine)?;
        }
        while !udvm.machine.ended {
            let pc = udvm.machine.pc;
            let opcode = udvm.machine.memory.bytes_from(pc).next().unwrap_or(0);
            self.step(udvm, saved, opcode).map_err(|failure| Box::new(Failure { pc, opcode, ..*failure }))?;
        }
        Ok(())
    }

    fn step(self, udvm: &mut Udvm, saved: &mut Saved, opcode: u8) -> Fallible<()> {
        let next = |machine: &Machine| Instruction::decode(machine.pc, machine.memory.bytes_from(machine.pc)).ok();
        match self {
            Self::Runs(opcodes, act)
                if opcodes.iter().any(|own| own.code() == opcode)
                    && let Some(instruction) = next(&udvm.machine) =>
            {
                act(&mut Turn::new(udvm, saved, instruction)?)
            }
            Self::Decodes(misread) if let Some(mut instruction) = next(&udvm.machine) => {
                let valid = instruction.clone();
                instruction.operands.iter_mut().for_each(misread);
                if instruction == valid {
                    udvm.step(saved, &mut ())
                } else {
                    Turn::new(udvm, saved, valid)?.run_as(&instruction)
                }
            }
            Self::Overlooks(reason) => match udvm.step(saved, &mut ()) {
                Err(failure) if failure.reason == reason => match next(&udvm.machine) {
                    Some(instruction) => Turn::new(udvm, saved, instruction)?.pass_over(),
                    // An opcode that is none, or an opcode and an operand that is none.
                    None => {
                        udvm.machine.pc = udvm.machine.pc.wrapping_add(1 + u16::from(reason == Reason::InvalidOperand));
                        udvm.machine.charge(1)
                    }
                },
                outcome => outcome,
            },
            _ => udvm.step(saved, &mut ()),
        }
    }
}

/// A failure that only the defect finds.
fn refuse(reason: Reason) -> Fallible<()> {
    Err(Failure::new(reason, "the phone has a defect").into())
}
