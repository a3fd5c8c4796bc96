//! The 36 instructions and their operands (RFC 3320, 9): the one table behind the interpreter, the
//! assembler and the disassembler.

use std::fmt;

/// How an operand is encoded (RFC 3320, 8.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `#`: a constant. It is always the count of repeated groups.
    Literal,
    /// `$`: the address of a word.
    Reference,
    /// `%`: a constant, or the word at an address.
    Multitype,
    /// `@`: a multitype that is added to the instruction's own address.
    Address,
}

/// One place in an instruction's list of operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub kind: Kind,
    pub name: &'static str,
}

macro_rules! kind {
    (#) => {
        Kind::Literal
    };
    (%) => {
        Kind::Multitype
    };
    (@) => {
        Kind::Address
    };
    ($dollar:tt) => {
        Kind::Reference
    };
}

macro_rules! opcodes {
    ($($code:literal $variant:ident $name:literal ($($sign:tt $fixed:ident)*) ($($again:tt $repeated:ident)*),)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        pub enum Opcode {
            $($variant = $code,)*
        }

        impl Opcode {
            /// In the order of their codes.
            pub const ALL: [Self; 36] = [$(Self::$variant,)*];

            /// As RFC 3320 spells it.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The operands that are always there.
            pub fn fixed(self) -> &'static [Slot] {
                match self { $(Self::$variant => &[$(Slot { kind: kind!($sign), name: stringify!($fixed) },)*],)* }
            }

            /// The group that follows them, as many times as the literal operand `n` says.
            pub fn repeated(self) -> &'static [Slot] {
                match self { $(Self::$variant => &[$(Slot { kind: kind!($again), name: stringify!($repeated) },)*],)* }
            }
        }
    };
}

opcodes! {
    0 DecompressionFailure "DECOMPRESSION-FAILURE" () (),
    1 And "AND" ($operand_1 %operand_2) (),
    2 Or "OR" ($operand_1 %operand_2) (),
    3 Not "NOT" ($operand_1) (),
    4 Lshift "LSHIFT" ($operand_1 %operand_2) (),
    5 Rshift "RSHIFT" ($operand_1 %operand_2) (),
    6 Add "ADD" ($operand_1 %operand_2) (),
    7 Subtract "SUBTRACT" ($operand_1 %operand_2) (),
    8 Multiply "MULTIPLY" ($operand_1 %operand_2) (),
    9 Divide "DIVIDE" ($operand_1 %operand_2) (),
    10 Remainder "REMAINDER" ($operand_1 %operand_2) (),
    11 SortAscending "SORT-ASCENDING" (%start %n %k) (),
    12 SortDescending "SORT-DESCENDING" (%start %n %k) (),
    13 Sha1 "SHA-1" (%position %length %destination) (),
    14 Load "LOAD" (%address %value) (),
    15 Multiload "MULTILOAD" (%address #n) (%value),
    16 Push "PUSH" (%value) (),
    17 Pop "POP" (%address) (),
    18 Copy "COPY" (%position %length %destination) (),
    19 CopyLiteral "COPY-LITERAL" (%position %length $destination) (),
    20 CopyOffset "COPY-OFFSET" (%offset %length $destination) (),
    21 Memset "MEMSET" (%address %length %start_value %offset) (),
    22 Jump "JUMP" (@address) (),
    23 Compare "COMPARE" (%value_1 %value_2 @address_1 @address_2 @address_3) (),
    24 Call "CALL" (@address) (),
    25 Return "RETURN" () (),
    26 Switch "SWITCH" (#n %j) (@address),
    27 Crc "CRC" (%value %position %length @address) (),
    28 InputBytes "INPUT-BYTES" (%length %destination @address) (),
    29 InputBits "INPUT-BITS" (%length %destination @address) (),
    30 InputHuffman "INPUT-HUFFMAN" (%destination @address #n) (%bits %lower_bound %upper_bound %uncompressed),
    31 StateAccess "STATE-ACCESS" (%partial_identifier_start %partial_identifier_length %state_begin %state_length
        %state_address %state_instruction) (),
    32 StateCreate "STATE-CREATE" (%state_length %state_address %state_instruction %minimum_access_length
        %state_retention_priority) (),
    33 StateFree "STATE-FREE" (%partial_identifier_start %partial_identifier_length) (),
    34 Output "OUTPUT" (%output_start %output_length) (),
    35 EndMessage "END-MESSAGE" (%requested_feedback_location %returned_parameters_location %state_length
        %state_address %state_instruction %minimum_access_length %state_retention_priority) (),
}

impl Opcode {
    pub fn code(self) -> u8 {
        self as u8
    }

    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.get(usize::from(code)).copied()
    }

    /// Takes either case, and `_` for `-`.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = name.replace('_', "-");
        Self::ALL.into_iter().find(|opcode| opcode.name().eq_ignore_ascii_case(&name))
    }

    /// Every operand's place in order; endless if the instruction has a repeated group.
    pub fn slots(self) -> impl Iterator<Item = Slot> {
        self.fixed().iter().chain(self.repeated().iter().cycle()).copied()
    }
}

impl fmt::Display for Opcode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}
