//! RFC 4077's reasons for a decompression failure.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! reasons {
    ($($code:literal $variant:ident $name:literal $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum Reason {
            $(#[serde(rename = $name)] $variant = $code,)*
        }

        impl Reason {
            pub const ALL: [Self; 25] = [$(Self::$variant,)*];

            /// As RFC 4077 spells it.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it says went wrong, as a clause.
            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

reasons! {
    1 StateNotFound "STATE_NOT_FOUND" "the state that the message names is not there",
    2 CyclesExhausted "CYCLES_EXHAUSTED" "the bytecode ran out of cycles",
    3 UserRequested "USER_REQUESTED" "the bytecode ran DECOMPRESSION-FAILURE",
    4 Segfault "SEGFAULT" "the bytecode reached past the UDVM's memory",
    5 TooManyStateRequests "TOO_MANY_STATE_REQUESTS" "the bytecode made more than four requests to create state, or to free it",
    6 InvalidStateIdLength "INVALID_STATE_ID_LENGTH" "a state identifier's length is outside 6 to 20",
    7 InvalidStatePriority "INVALID_STATE_PRIORITY" "state was requested with the reserved priority 65535",
    8 OutputOverflow "OUTPUT_OVERFLOW" "the decompressed message is too large",
    9 StackUnderflow "STACK_UNDERFLOW" "the bytecode popped an empty stack",
    10 BadInputBitorder "BAD_INPUT_BITORDER" "input_bit_order is above 7",
    11 DivByZero "DIV_BY_ZERO" "the bytecode divided by zero",
    12 SwitchValueTooHigh "SWITCH_VALUE_TOO_HIGH" "SWITCH has no branch for its value",
    13 TooManyBitsRequested "TOO_MANY_BITS_REQUESTED" "the bytecode asked for more than 16 bits at once",
    14 InvalidOperand "INVALID_OPERAND" "an operand has an undefined encoding",
    15 HuffmanNoMatch "HUFFMAN_NO_MATCH" "the input matches no Huffman code",
    16 MessageTooShort "MESSAGE_TOO_SHORT" "the message ends inside its header",
    17 InvalidCodeLocation "INVALID_CODE_LOCATION" "the header's destination is the reserved value 0",
    18 BytecodesTooLarge "BYTECODES_TOO_LARGE" "the bytecode does not fit the UDVM's memory",
    19 InvalidOpcode "INVALID_OPCODE" "the program counter reached a byte that is no instruction",
    20 InvalidStateProbe "INVALID_STATE_PROBE" "STATE-ACCESS has a state_begin but no state_length",
    21 IdNotUnique "ID_NOT_UNIQUE" "the partial identifier matches more than one state",
    22 MultiloadOverwritten "MULTILOAD_OVERWRITTEN" "MULTILOAD would overwrite itself",
    23 StateTooShort "STATE_TOO_SHORT" "STATE-ACCESS reads past the end of the state",
    24 InternalError "INTERNAL_ERROR" "the decompressor met a condition of its own",
    25 FramingError "FRAMING_ERROR" "the stream holds a reserved escape, ff 80 to ff fe",
}

impl Reason {
    pub fn code(self) -> u8 {
        self as u8
    }

    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|reason| reason.code() == code)
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|reason| reason.name().eq_ignore_ascii_case(name))
    }

    /// Whether a NACK's details are a partial state identifier.
    pub fn names_state(self) -> bool {
        matches!(self, Self::StateNotFound | Self::IdNotUnique | Self::StateTooShort)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}
