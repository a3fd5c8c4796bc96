//! A case before it has addresses: the form in which it is generated, mutated and shrunk.

use std::ops::Range;

use super::sweep::Sweep;
use crate::sigcomp::asm::FIRST_DESTINATION;
use crate::sigcomp::udvm::{Kind, Opcode, Operand};

/// Programs that are sent in order. Only those that save and use state come several at a time.
pub type Case = Vec<Program>;

/// Lines that try one thing. Its labels are its own.
pub type Check = Vec<Line>;

/// What becomes one SigComp message. It outputs a request, with a digest of `watch` as the From tag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    pub checks: Vec<Check>,
    /// In place of checks and closing lines. Only its last round is traced.
    pub sweep: Option<Sweep>,
    /// The memory in which the checks leave their results.
    pub watch: Range<u16>,
    pub report: Report,
    /// It runs once the request is whole. A plain END-MESSAGE follows.
    pub closing: Check,
    /// It uses exactly the cycles that it has.
    pub spends_all_cycles: bool,
    pub destination: u16,
    pub returned_feedback: Vec<u8>,
    /// The bytecode is first saved by one message, and then named in the header of another.
    pub saved: Option<Saved>,
    pub damage: Vec<Damage>,
}

impl Default for Program {
    /// It only outputs the request.
    fn default() -> Self {
        Self {
            checks: Vec::new(),
            sweep: None,
            watch: 0..0,
            report: Report::default(),
            closing: Vec::new(),
            spends_all_cycles: false,
            destination: FIRST_DESTINATION,
            returned_feedback: Vec::new(),
            saved: None,
            damage: Vec::new(),
        }
    }
}

impl Program {
    pub fn closing_with(closing: Check) -> Self {
        Self { closing, ..Self::default() }
    }

    /// One of the checks, or after them the closing lines.
    pub fn check_mut(&mut self, index: usize) -> &mut Check {
        self.checks.get_mut(index).unwrap_or(&mut self.closing)
    }

    /// In the order of [`Program::check_mut`].
    pub fn all_checks(&self) -> impl Iterator<Item = &Check> {
        self.checks.iter().chain([&self.closing])
    }
}

/// The instructions that make the digest. There is a choice, since any of them may be the faulty one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// CRC in place of SHA-1.
    pub by_crc: bool,
    /// The hex digits come from dividing and multiplying, in place of shifting.
    pub by_products: bool,
}

impl Report {
    pub const ALL: [Self; 4] = [
        Self { by_crc: false, by_products: false },
        Self { by_crc: false, by_products: true },
        Self { by_crc: true, by_products: false },
        Self { by_crc: true, by_products: true },
    ];

    pub fn opposite(self) -> Self {
        Self { by_crc: !self.by_crc, by_products: !self.by_products }
    }

    /// Those that its opposite does without.
    pub fn opcodes(self) -> impl Iterator<Item = Opcode> {
        use Opcode::*;
        let digits =
            if self.by_products { [Divide, Multiply, Subtract, Switch] } else { [Rshift, Lshift, Add, Compare] };
        digits.into_iter().chain([if self.by_crc { Crc } else { Sha1 }])
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Saved {
    /// How many bytes of the identifier the header has: 6, 9 or 12.
    pub id_length: u8,
    pub minimum_access_length: u16,
    /// The state begins at address 0, where the Useful Values must replace it.
    pub from_zero: bool,
}

/// A change to the finished message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Damage {
    Flip {
        at: u16,
        mask: u8,
    },
    /// Only so many bytes are sent.
    Keep(u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Line {
    Op(Op),
    Label(Label),
    /// Bytes among the instructions.
    Bytes(Vec<u8>),
    /// Bytes behind the last instruction.
    Data(Label, Vec<u8>),
    /// Bytes of the message's input, which follow the request.
    Input(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Op {
    pub opcode: Opcode,
    pub args: Vec<Arg>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(pub u8);

impl Label {
    /// How many one check may have.
    pub const LIMIT: usize = 32;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arg {
    /// A constant address operand is absolute here.
    pub value: Value,
    pub indirect: bool,
    /// The least number of bytes that it takes.
    pub width: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Number(u16),
    /// A label's address and an offset.
    At(Label, u16),
    /// The instruction's own address and an offset.
    Here(u16),
    /// From the first label to the second.
    Distance(Label, Label),
    /// 0 less a label's address.
    Negated(Label),
    /// The size of the UDVM's memory and an offset.
    MemoryEnd(u16),
    /// What this CRC instruction will compute, with these bits inverted.
    Crc(u16),
    /// As many as possible of the cycles that would be left at the end.
    SpareCycles,
}

impl From<Value> for Arg {
    fn from(value: Value) -> Self {
        Self { value, indirect: false, width: 1 }
    }
}

impl From<u16> for Arg {
    fn from(number: u16) -> Self {
        Value::Number(number).into()
    }
}

impl From<Label> for Arg {
    fn from(label: Label) -> Self {
        Value::At(label, 0).into()
    }
}

impl From<Operand> for Arg {
    fn from(Operand { kind, value, indirect, width }: Operand) -> Self {
        let value = if kind == Kind::Address && !indirect { Value::Here(value) } else { Value::Number(value) };
        Self { value, indirect, width }
    }
}

/// `$address`.
pub fn word(address: impl Into<Arg>) -> Arg {
    Arg { indirect: true, ..address.into() }
}

impl Op {
    pub fn new(opcode: Opcode, args: impl IntoIterator<Item = Arg>) -> Self {
        Self { opcode, args: args.into_iter().collect() }
    }
}

impl From<Op> for Line {
    fn from(op: Op) -> Self {
        Self::Op(op)
    }
}

/// An instruction as a [`Line`], written as in assembly: `op!(Add, word(32), 1)`.
macro_rules! op {
    ($opcode:ident $(, $arg:expr)*) => {
        $crate::fuzzer::program::Line::Op($crate::fuzzer::program::Op {
            opcode: $crate::sigcomp::udvm::Opcode::$opcode,
            args: vec![$($crate::fuzzer::program::Arg::from($arg)),*],
        })
    };
}
pub(super) use op;
