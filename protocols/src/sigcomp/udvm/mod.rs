//! The Universal Decompressor Virtual Machine (RFC 3320, 7 to 9, as corrected by RFC 4896).
//!
//! There is one interpreter. It is generic over an [`Observer`], and with `()` the hooks compile to nothing.

mod code;
mod execute;
mod input;
mod instruction;
mod machine;
mod memory;
mod observer;
mod opcode;
mod overrun;
mod requests;
mod run;
#[cfg(test)]
mod tests;

pub use execute::{MAX_OUTPUT, Udvm, crc};
pub use input::Input;
pub use instruction::{Instruction, Operand};
pub use machine::Machine;
pub use memory::{BYTE_COPY_LEFT, BYTE_COPY_RIGHT, INPUT_BIT_ORDER, Memory, Ring, STACK_LOCATION};
pub use observer::{Access, Observer, Source};
pub use opcode::{Kind, Opcode, Slot};
pub use requests::Pending;
pub use run::{Decompressed, Replay, Run, StateRequest, run};

/// The failure is boxed so that the interpreter's results fit in registers.
pub type Fallible<T> = Result<T, Box<super::Failure>>;

/// Only the boxing is out of line, or the caller's result would have to be in memory.
#[inline(always)]
fn fail<T>(reason: super::Reason, what: impl std::fmt::Display) -> Fallible<T> {
    #[cold]
    fn boxed(reason: super::Reason, what: &dyn std::fmt::Display) -> Box<super::Failure> {
        Box::new(super::Failure::new(reason, what))
    }
    Err(boxed(reason, &what))
}
