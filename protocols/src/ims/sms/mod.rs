//! Short messages over IP (TS 24.341): the relay-layer messages of TS 24.011 in the body of a MESSAGE.
//!
//! Every length in them is one octet, so no more than 1 KiB of a body is read.

mod describe;
#[cfg(test)]
mod tests;
mod text;
mod transfer;

pub use self::describe::{Outline, fields, summary};
pub use self::text::UserData;
pub use self::transfer::{Address, Timestamp, Tpdu};
use crate::sip::Message;

pub const CONTENT_TYPE: &str = "application/vnd.3gpp.sms";

/// The identifier of RP-User-Data where that is optional.
const USER_DATA: u8 = 0x41;

/// Why a body cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    FromUe,
    ToUe,
}

/// A relay-layer message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rpdu {
    pub direction: Direction,
    /// An RP-ACK or RP-ERROR repeats that of the message which it answers.
    pub reference: u8,
    pub kind: RpKind,
    pub tpdu: Option<Tpdu>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RpKind {
    Data {
        centre: Address,
    },
    Ack,
    Error {
        cause: u8,
    },
    /// The UE has memory for short messages again.
    Smma,
}

impl Rpdu {
    /// None if the message has no such body.
    pub fn of(message: &Message) -> Option<Result<Self, Error>> {
        let is_sms = message.is("MESSAGE") && message.token("Content-Type")?.eq_ignore_ascii_case(CONTENT_TYPE);
        is_sms.then(|| Self::read(message.body()))
    }

    pub fn read(body: &[u8]) -> Result<Self, Error> {
        let reader = &mut Reader(body);
        let (code, reference) = (reader.octet("RP-Message Type")? & 7, reader.octet("RP-Message Reference")?);
        let direction = if code & 1 == 0 { Direction::FromUe } else { Direction::ToUe };
        let kind = match code {
            0 | 1 => {
                let ends = [reader.sized("RP-Originator Address")?, reader.sized("RP-Destination Address")?];
                let centre = ends[usize::from(direction == Direction::FromUe)];
                RpKind::Data { centre: Address::read(centre, 2 * centre.len().saturating_sub(1)) }
            }
            2 | 3 => RpKind::Ack,
            4 | 5 => RpKind::Error { cause: Reader(reader.sized("RP-Cause")?).octet("RP-Cause")? & 0x7f },
            6 => RpKind::Smma,
            _ => return Err(Error("RP-Message Type has the reserved value 7".into())),
        };
        let is_data = matches!(kind, RpKind::Data { .. });
        let has_tpdu = is_data || reader.octet("") == Ok(USER_DATA);
        let octets = has_tpdu.then(|| reader.sized("RP-User-Data")).transpose()?;
        let read = |octets| Tpdu::read(octets, direction, matches!(kind, RpKind::Error { .. }));
        let tpdu = octets.filter(|octets| is_data || !octets.is_empty()).map(read).transpose()?;
        Ok(Self { direction, reference, kind, tpdu })
    }

    pub fn write(&self) -> Vec<u8> {
        let sized = |octets: Vec<u8>| [vec![octets.len() as u8], octets].concat();
        let optional = || self.tpdu.iter().map(|_| USER_DATA);
        let (code, fields) = match &self.kind {
            RpKind::Data { centre } => {
                let mut ends = [sized(centre.write().0), vec![0]];
                ends.rotate_left(usize::from(self.direction == Direction::FromUe));
                (0, ends.concat())
            }
            RpKind::Ack => (2, optional().collect()),
            RpKind::Error { cause } => (4, [1, *cause].into_iter().chain(optional()).collect()),
            RpKind::Smma => (6, Vec::new()),
        };
        let tpdu = self.tpdu.as_ref().map(|tpdu| sized(tpdu.write())).unwrap_or_default();
        [vec![code + u8::from(self.direction == Direction::ToUe), self.reference], fields, tpdu].concat()
    }

    pub fn name(&self) -> &'static str {
        match self.kind {
            RpKind::Data { .. } => "RP-DATA",
            RpKind::Ack => "RP-ACK",
            RpKind::Error { .. } => "RP-ERROR",
            RpKind::Smma => "RP-SMMA",
        }
    }

    /// Whether its receiver owes an RP-ACK or an RP-ERROR.
    pub fn needs_answer(&self) -> bool {
        matches!(self.kind, RpKind::Data { .. } | RpKind::Smma)
    }

    pub fn user_data(&self) -> Option<&UserData> {
        self.tpdu.as_ref()?.user_data()
    }
}

/// The octets that are still to be read. Each method takes the name of the field, for the error.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize, field: &str) -> Result<&'a [u8], Error> {
        let left = self.0.len();
        let short = || Error(format!("it ends in {field}, which has {left} of its {count} octets"));
        self.0.split_off(..count).ok_or_else(short)
    }

    fn octet(&mut self, field: &str) -> Result<u8, Error> {
        self.0.split_off_first().copied().ok_or_else(|| Error(format!("it ends before {field}")))
    }

    /// A value behind its length.
    fn sized(&mut self, field: &str) -> Result<&'a [u8], Error> {
        let length = self.octet(field)?;
        self.take(length.into(), field)
    }
}
