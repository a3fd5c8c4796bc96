//! What a run exercises, in the terms by which coverage is counted, causes are named and known ones are avoided.

use std::fmt;
use std::ops::{BitOr, BitOrAssign};

use super::form::Form;
use super::layout::Part;
use crate::sigcomp::Reason;
use crate::sigcomp::udvm::Opcode;

/// A part of a decompressor. They are declared from the most particular to the most general.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topic {
    Cycles,
    ReturnedFeedback,
    Destination,
    RequestedFeedback,
    ReturnedParameters,
    OversizeState,
    NewPriority,
    DuplicateState,
    Eviction,
    FreeThenCreate,
    Freeing,
    /// A message that must fail.
    Failure(Reason),
    HeaderState,
    UsefulValues,
    MemoryEnd,
    InitialMemory,
    Saving,
    Form(Form),
    Instruction(Opcode),
}

impl Topic {
    /// Its place in the declaration, a name for files and rules, a name for sentences, and its clause.
    fn row(self) -> (u8, &'static str, &'static str, &'static str) {
        match self {
            Self::Cycles => (0, "cycles", "the counting of cycles", "RFC 3320, 8.6"),
            Self::ReturnedFeedback => (1, "returned-feedback", "the returned feedback item", "RFC 3320, 7.1"),
            Self::Destination => (2, "destination", "the header's destination", "RFC 3320, 7.3"),
            Self::RequestedFeedback => {
                (3, "requested-feedback", "requested feedback", "RFC 3320, 9.4.9; RFC 4896, 4.1")
            }
            Self::ReturnedParameters => (4, "returned-parameters", "returned parameters", "RFC 3320, 9.4.9"),
            Self::OversizeState => (5, "oversize-state", "a state that is cut to fit", "RFC 3320, 6.2"),
            Self::NewPriority => (6, "new-priority", "a state created again with a new priority", "RFC 4896, 5.2"),
            Self::DuplicateState => (7, "duplicate-state", "a state that is created again", "RFC 4896, 5.2"),
            Self::Eviction => (8, "eviction", "the eviction of state", "RFC 3320, 6.2"),
            Self::FreeThenCreate => (9, "request-order", "the order of state requests", "RFC 3320, 9.4.9"),
            Self::Freeing => (10, "freeing-state", "the freeing of state", "RFC 3320, 9.4.9"),
            Self::Failure(_) => (11, "failure", "", "RFC 3320, 8.7"),
            Self::HeaderState => (12, "header-state", "state that the header names", "RFC 3320, 7.2"),
            Self::UsefulValues => (13, "useful-values", "the Useful Values", "RFC 3320, 7 and 7.2"),
            Self::MemoryEnd => (14, "memory-end", "the last byte of memory", "RFC 3320, 7"),
            Self::InitialMemory => (15, "initial-memory", "memory that starts as zero", "RFC 3320, 7.2"),
            Self::Saving => (16, "saving-state", "the saving of state", "RFC 3320, 6.2 and 9.4.9"),
            Self::Form(_) => (17, "operand", "", "RFC 3320, 8.5"),
            Self::Instruction(_) => (18, "", "", ""),
        }
    }

    pub fn rank(self) -> u8 {
        self.row().0
    }

    pub fn is_of_state_handler(self) -> bool {
        (Self::OversizeState.rank()..=Self::Freeing.rank()).contains(&self.rank()) || self == Self::Saving
    }

    /// In lower case with hyphens.
    pub fn name(self) -> String {
        let name = match self {
            Self::Failure(reason) => reason.name().into(),
            Self::Form(form) => format!("{} {form}", self.row().1),
            Self::Instruction(opcode) => opcode.name().into(),
            _ => self.row().1.to_owned(),
        };
        name.to_lowercase().replace([' ', '_'], "-")
    }

    pub fn clause(self) -> String {
        use Opcode::*;
        let Self::Instruction(opcode) = self else { return self.row().3.into() };
        let section = match opcode {
            And | Or | Not | Lshift | Rshift => "1.1",
            Add | Subtract | Multiply | Divide | Remainder => "1.2",
            SortAscending | SortDescending => "1.3",
            Sha1 => "1.4",
            Load => "2.1",
            Multiload => "2.2",
            Push | Pop => "2.3",
            Copy => "2.4",
            CopyLiteral => "2.5",
            CopyOffset => "2.6",
            Memset => "2.7",
            Jump => "3.1",
            Compare => "3.2",
            Call | Return => "3.3",
            Switch => "3.4",
            Crc => "3.5",
            DecompressionFailure => "4.1",
            InputBytes => "4.2",
            InputBits => "4.3",
            InputHuffman => "4.4",
            StateAccess => "4.5",
            StateCreate => "4.6",
            StateFree => "4.7",
            Output => "4.8",
            EndMessage => "4.9",
        };
        format!("RFC 3320, 9.{section}")
    }
}

impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Failure(reason) => reason.fmt(f),
            Self::Form(form) => write!(f, "the operand form {form}"),
            Self::Instruction(opcode) => opcode.fmt(f),
            _ => f.pad(self.row().2),
        }
    }
}

/// A set of circumstances in which a topic is exercised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits(u32);

macro_rules! traits {
    ($($bit:literal $name:ident $text:literal,)*) => {
        impl Traits {
            $(#[doc = $text] pub const $name: Self = Self(1 << $bit);)*
            const TEXTS: &[(Self, &str)] = &[$((Self::$name, $text),)*];
        }
    };
}

traits! {
    0 WRAPS_READING "reading wraps at byte_copy_right",
    1 WRAPS_WRITING "writing wraps at byte_copy_right",
    2 REVERSED_BUFFER "byte_copy_right is below byte_copy_left",
    3 PAST_BUFFER "it starts at or past byte_copy_right",
    4 OVERLAPS "it writes where it reads",
    5 OVER_REGISTERS "it overwrites the registers",
    6 OVER_CODE "it overwrites bytecode",
    7 ODD_ADDRESS "the address is odd",
    8 INDIRECT "an operand is read from memory",
    9 JUMPS "it jumps",
    10 EMPTY "the length is 0",
    11 COUNTS_PAST_LEFT "it counts back past byte_copy_left",
    12 STACK_WRAPS "the stack's addresses wrap",
    13 BESIDE_ITSELF "it writes just beside itself",
    14 STEPS "the offset is not 0",
    15 PART_BYTE "a byte has been read in part",
    16 P_CHANGES "the P bit has changed",
    17 P_BIT "the P bit is set",
    18 F_OR_H_BIT "the F or H bit is set",
    19 FROM_MIDDLE "state_begin is not 0",
    20 LONG_ID "the identifier has more than 6 bytes",
    21 FOURTH_REQUEST "it is the fourth request",
    22 OWN_REQUEST "END-MESSAGE makes a request",
    23 VOID_REQUEST "the request of END-MESSAGE is void",
    24 SHORT_ITEM "the item has one byte",
    25 LONG_ITEM "the item has more than 32 bytes",
    26 MEMORY_FULL "state memory is all but full",
    27 BY_PRIORITY "priority decides",
    28 NO_MATCH "no one state matches",
    29 FROM_ZERO "the state covers the Useful Values",
    30 EQUAL_WORDS "the list has equal words",
    31 MEMORY_SIZE "it reads the size of memory",
}

impl Traits {
    pub const NONE: Self = Self(0);

    /// These if `holds`, and otherwise none.
    pub fn when(self, holds: bool) -> Self {
        if holds { self } else { Self::NONE }
    }

    pub fn has(self, all: Self) -> bool {
        self.0 & all.0 == all.0
    }

    /// Each as a clause.
    pub fn texts(self) -> impl Iterator<Item = &'static str> {
        Self::TEXTS.iter().filter(move |(one, _)| self.has(*one)).map(|(_, text)| *text)
    }
}

impl BitOr for Traits {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Traits {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// One use of a topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub topic: Topic,
    pub traits: Traits,
    pub part: Part,
}

/// The ten instructions that compute a word from one or two others.
pub fn is_arithmetic(opcode: Opcode) -> bool {
    (Opcode::And..=Opcode::Remainder).contains(&opcode)
}

/// Whether checks use it to set the scene for other instructions.
pub fn is_scenery(opcode: Opcode) -> bool {
    matches!(opcode, Opcode::Load | Opcode::Multiload | Opcode::Memset | Opcode::Jump)
}
