//! The negative acknowledgement (RFC 4077, 3).

use std::fmt;

use serde::{Deserialize, Serialize};
use sha1::{Digest, Sha1};

use super::{Code, Fields, Header};
use crate::sigcomp::udvm::Opcode;
use crate::sigcomp::{Failure, FeedbackItem, Reason, failure};

/// The SHA-1 by which a NACK names a message.
pub type MessageHash = [u8; 20];

/// `message` is without record marking.
pub fn message_hash(message: &[u8]) -> MessageHash {
    Sha1::digest(message).into()
}

/// NACK version 1 sits in the destination field, where it reads as this address.
const VERSION_1: Code = Code::Upload { address: 128, bytecode: &[] };

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Nack {
    pub feedback: Option<FeedbackItem>,
    /// The reason's code, which a peer may have made up: see [`Nack::reason`].
    pub code: u8,
    pub opcode: u8,
    pub pc: u16,
    #[serde(with = "hex")]
    pub hash: MessageHash,
    #[serde(with = "hex")]
    pub details: Vec<u8>,
}

impl Nack {
    /// The answer to `message`, which failed so.
    pub fn new(failure: &Failure, message: &[u8]) -> Self {
        let hash = if failure.reason == Reason::FramingError { [0; 20] } else { message_hash(message) };
        let Failure { opcode, pc, .. } = *failure;
        Self { feedback: None, code: failure.reason.code(), opcode, pc, hash, details: failure.details.clone() }
    }

    /// Nothing, unless the bytes are a whole NACK of version 1.
    pub fn parse(message: &[u8]) -> Option<Self> {
        let header = Header::parse(message).ok().filter(|header| header.code == VERSION_1)?;
        let (&[code, opcode, high, low], rest) = header.input.split_first_chunk()?;
        let (&hash, details) = rest.split_first_chunk()?;
        let feedback = header.feedback.map(|item| FeedbackItem(item.to_vec()));
        Some(Self { feedback, code, opcode, pc: u16::from_be_bytes([high, low]), hash, details: details.to_vec() })
    }

    pub fn emit(&self) -> Vec<u8> {
        let (first, item) = self.feedback.as_ref().map_or((0xf8, &[][..]), |item| (0xfc, &item.0));
        [&[first], item, &[0, 1, self.code, self.opcode], &self.pc.to_be_bytes(), &self.hash, &self.details].concat()
    }

    pub fn reason(&self) -> Option<Reason> {
        Reason::from_code(self.code)
    }

    /// RFC 4077's name, or "reason 77".
    pub fn reason_name(&self) -> String {
        self.reason().map_or_else(|| format!("reason {}", self.code), |reason| reason.name().to_owned())
    }

    /// "0x0143 STATE-CREATE", or nothing if the message failed before its first instruction.
    pub fn place(&self) -> Option<String> {
        failure::place(self.reason().unwrap_or(Reason::InternalError), self.pc, self.opcode)
    }

    /// What the details say, if there are any.
    pub fn details_text(&self) -> Option<String> {
        Some(match (self.reason(), &self.details[..]) {
            (_, []) => return None,
            (Some(Reason::CyclesExhausted), [cpb]) => format!("{cpb} cycles per bit"),
            (Some(Reason::BytecodesTooLarge), &[high, low]) => {
                format!("decompression memory {}", u16::from_be_bytes([high, low]))
            }
            (Some(reason), id) if reason.names_state() && id.len() <= 20 => format!("state {}", hex::encode(id)),
            (_, details) => format!("{} bytes of details that RFC 4077 does not define", details.len()),
        })
    }

    pub(super) fn label(&self, fields: &mut Fields) {
        let opcode = Opcode::from_code(self.opcode).filter(|_| self.place().is_some());
        fields.push("reason", 1, self.reason_name());
        fields.push("opcode", 1, opcode.map_or_else(|| self.opcode.to_string(), |opcode| opcode.to_string()));
        fields.push("program counter", 2, format!("{:#06x}", self.pc));
        fields.push("SHA-1 of the message", 20, hex::encode(self.hash));
        fields.push("details", usize::MAX, self.details_text().unwrap_or_default());
    }
}

/// "NACK STATE_NOT_FOUND at 0x0143 STATE-ACCESS (state 3fa2c1d0e9b7)".
impl fmt::Display for Nack {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "NACK {}", self.reason_name())?;
        if let Some(place) = self.place() {
            write!(f, " at {place}")?;
        }
        self.details_text().map_or(Ok(()), |details| write!(f, " ({details})"))
    }
}
