//! The header of a SigComp message (RFC 3320, 7).

use crate::sigcomp::{Failure, FeedbackItem, Reason};

/// The most bytecode that the 12-bit code_len can announce.
pub const MAX_CODE_LENGTH: usize = 4095;

const PREFIX: u8 = 0xf8;
const T_BIT: u8 = 0x04;

/// A message, split into its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    /// The returned feedback item, with its length byte if it has one.
    pub feedback: Option<&'a [u8]>,
    pub code: Code<'a>,
    /// The "remaining SigComp message", which the INPUT instructions read.
    pub input: &'a [u8],
}

/// Where the bytecode comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code<'a> {
    /// The first 6, 9 or 12 bytes of a state identifier.
    State(&'a [u8]),
    /// `address` is a multiple of 64 from 128 to 1024.
    Upload { address: u16, bytecode: &'a [u8] },
}

impl<'a> Header<'a> {
    pub fn parse(message: &'a [u8]) -> Result<Self, Failure> {
        walk(message, |_, _, _| ())
    }

    /// The whole message, or why its header cannot say this.
    pub fn emit(&self) -> Result<Vec<u8>, String> {
        let mut message = vec![PREFIX];
        if let Some(item) = self.feedback {
            if item.first().map(|&first| FeedbackItem::length(first)) != Some(item.len()) {
                return Err(format!("the feedback item `{}` disagrees with its own length", hex::encode(item)));
            }
            message[0] |= T_BIT;
            message.extend(item);
        }
        match self.code {
            Code::State(id) if matches!(id.len(), 6 | 9 | 12) => {
                message[0] |= (id.len() / 3 - 1) as u8;
                message.extend(id);
            }
            Code::State(id) => return Err(format!("a header names state by 6, 9 or 12 bytes, not {}", id.len())),
            Code::Upload { address, .. } if !address.is_multiple_of(64) || !(128..=1024).contains(&address) => {
                return Err(format!("bytecode is uploaded to a multiple of 64 from 128 to 1024, not to {address}"));
            }
            Code::Upload { bytecode, .. } if bytecode.len() > MAX_CODE_LENGTH => {
                return Err(format!("a header holds {MAX_CODE_LENGTH} bytes of bytecode, not {}", bytecode.len()));
            }
            Code::Upload { address, bytecode } => {
                message.extend(((bytecode.len() as u16) << 4 | (address / 64 - 1)).to_be_bytes());
                message.extend(bytecode);
            }
        }
        message.extend(self.input);
        Ok(message)
    }
}

/// Parses, and tells `field` the name, length and meaning of each part that is whole.
pub(super) fn walk<'a>(
    message: &'a [u8],
    mut field: impl FnMut(&'static str, usize, &dyn Fn() -> String),
) -> Result<Header<'a>, Failure> {
    let mut rest = message;
    let first = take(&mut rest, 1, "first byte")?[0];
    if first < PREFIX {
        let what = format!("the first byte is {first:#04x}, and SigComp begins with 0xf8 or above");
        return Err(Failure::new(Reason::InternalError, what));
    }
    let len = usize::from(first & 3);
    field("prefix", 1, &|| format!("T {}, len {len}", u8::from(first & T_BIT != 0)));

    let mut feedback = None;
    if first & T_BIT != 0 {
        let length = rest.first().map_or(1, |&first| FeedbackItem::length(first));
        let item = take(&mut rest, length, "returned feedback item")?;
        field("returned feedback", length, &|| hex::encode(item));
        feedback = Some(item);
    }

    if len != 0 {
        let id = take(&mut rest, 3 + 3 * len, "partial state identifier")?;
        field("state identifier", id.len(), &|| hex::encode(id));
        return Ok(Header { feedback, code: Code::State(id), input: rest });
    }

    let word = take(&mut rest, 2, "code_len and destination")?;
    let word = u16::from_be_bytes([word[0], word[1]]);
    let (length, destination) = (usize::from(word >> 4), word & 15);
    let address = (destination + 1) * 64;
    field("code_len, destination", 2, &|| match (length, destination) {
        (_, 0) => format!("{length} bytes, reserved destination 0"),
        (0, 1) => "no bytecode, NACK version 1".to_owned(),
        _ => format!("{length} bytes at {address:#06x}"),
    });
    if destination == 0 {
        return Err(Failure::new(Reason::InvalidCodeLocation, Reason::InvalidCodeLocation.meaning()));
    }
    let bytecode = take(&mut rest, length, "bytecode")?;
    field("bytecode", length, &|| format!("{length} bytes"));
    Ok(Header { feedback, code: Code::Upload { address, bytecode }, input: rest })
}

fn take<'a>(rest: &mut &'a [u8], length: usize, name: &str) -> Result<&'a [u8], Failure> {
    let left = rest.len();
    rest.split_off(..length).ok_or_else(|| {
        Failure::new(Reason::MessageTooShort, format!("the message ends in its {name}, after {left} of {length} bytes"))
    })
}
