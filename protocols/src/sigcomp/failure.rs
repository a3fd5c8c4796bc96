//! A decompression failure: what a NACK says of it, and what a person needs to know.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Reason;
use super::udvm::Opcode;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub reason: Reason,
    /// The failed instruction's address and code. Both are 0 if no instruction had begun.
    pub pc: u16,
    pub opcode: u8,
    /// The NACK's error details (RFC 4077, 3.2).
    #[serde(with = "hex")]
    pub details: Vec<u8>,
    /// What happened, with the values at fault, as a clause.
    pub what: String,
    /// Whether the reason is STATE_NOT_FOUND for a state that is there, but was named by too few bytes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub too_few_bytes: bool,
}

impl Failure {
    /// The UDVM fills in the place.
    #[cold]
    pub fn new(reason: Reason, what: impl fmt::Display) -> Self {
        Self { reason, pc: 0, opcode: 0, details: Vec::new(), what: what.to_string(), too_few_bytes: false }
    }

    pub fn with_details(self, details: &[u8]) -> Self {
        Self { details: details.to_vec(), ..self }
    }

    /// Whether no item begins with the partial identifier in `details`.
    pub fn lacks_state(&self) -> bool {
        self.reason == Reason::StateNotFound && !self.too_few_bytes
    }

    /// "0x0143 STATE-CREATE", or nothing if it failed before the first instruction.
    pub fn place(&self) -> Option<String> {
        place(self.reason, self.pc, self.opcode)
    }
}

/// Address 0 can hold DECOMPRESSION-FAILURE, so only the reason tells that from a failure in the header.
pub(super) fn place(reason: Reason, pc: u16, opcode: u8) -> Option<String> {
    match Opcode::from_code(opcode) {
        Some(Opcode::DecompressionFailure) if reason != Reason::UserRequested => {
            (pc != 0).then(|| format!("{pc:#06x}"))
        }
        Some(opcode) => Some(format!("{pc:#06x} {opcode}")),
        None => Some(format!("{pc:#06x}")),
    }
}

/// "fails at 0x0143 STATE-CREATE: INVALID_STATE_PRIORITY".
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.place() {
            Some(place) => write!(f, "fails at {place}: {}", self.reason),
            None => write!(f, "fails before the first instruction: {}", self.reason),
        }
    }
}
