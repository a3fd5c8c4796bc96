//! The PDUs of the transfer layer (TS 23.040, 9.2).

use std::fmt;

use chrono::{DateTime, Datelike, Timelike};

use super::text::{Alphabet, UserData, unpack};
use super::{Direction, Error, Reader};

const INTERNATIONAL: u8 = 0x91;
const UNKNOWN_TYPE: u8 = 0x81;
const DIGITS: &str = "0123456789*#abc";

/// Bits of the first octet.
const NO_MORE_MESSAGES: u8 = 0x04;
const STATUS_REPORT: u8 = 0x20;
const USER_DATA_HEADER: u8 = 0x40;

/// A telephone number, with `+` if it is international, or a sender's name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address(pub String);

impl Address {
    /// The number of a tel URI, without its separators and parameters.
    pub fn of_uri(uri: &str) -> Self {
        let number = uri.rsplit_once("tel:").map_or(uri, |(_, number)| number).split(';').next().unwrap_or_default();
        Self(number.chars().filter(|c| c.is_ascii_digit() || "+*#".contains(*c)).take(21).collect())
    }

    /// The type of address and the semi-octets, and how many of those count (9.1.2.5).
    pub(super) fn write(&self) -> (Vec<u8>, u8) {
        let digits: Vec<u8> = self.0.chars().filter_map(|c| Some(DIGITS.find(c)? as u8)).collect();
        let kind = if self.0.starts_with('+') { INTERNATIONAL } else { UNKNOWN_TYPE };
        let pairs = digits.chunks(2).map(|pair| pair[0] | pair.get(1).unwrap_or(&0xf) << 4);
        ([kind].into_iter().chain(pairs).collect(), digits.len() as u8)
    }

    pub(super) fn read(octets: &[u8], semi_octets: usize) -> Self {
        let Some((kind, value)) = octets.split_first() else { return Self::default() };
        let halves = value.iter().flat_map(|octet| [octet & 0xf, octet >> 4]).take(semi_octets);
        let digits: String = halves.filter_map(|half| DIGITS.chars().nth(half.into())).collect();
        Self(match kind >> 4 & 7 {
            1 => format!("+{digits}"),
            5 => Alphabet::Gsm7.text(&unpack(value, 0..semi_octets * 4 / 7)),
            _ => digits,
        })
    }

    fn field(&self) -> Vec<u8> {
        let (octets, digits) = self.write();
        [vec![digits], octets].concat()
    }

    fn read_field(reader: &mut Reader<'_>, name: &str) -> Result<Self, Error> {
        let semi_octets = usize::from(reader.octet(name)?);
        Ok(Self::read(reader.take(1 + semi_octets.div_ceil(2), name)?, semi_octets))
    }
}

/// Year, month, day, hour, minute, second and time zone, as swapped semi-octets (9.2.3.11).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timestamp([u8; 7]);

impl Timestamp {
    pub fn utc(unix_seconds: i64) -> Self {
        let time = DateTime::from_timestamp(unix_seconds, 0).unwrap_or_default();
        let fields =
            [time.year().unsigned_abs(), time.month(), time.day(), time.hour(), time.minute(), time.second(), 0];
        Self(fields.map(|field| (field % 10 * 16 + field / 10 % 10) as u8))
    }

    fn read(reader: &mut Reader<'_>, name: &str) -> Result<Self, Error> {
        Ok(Self(reader.take(7, name)?.try_into().unwrap_or_default()))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [year, month, day, hour, minute, second, zone] = self.0.map(|octet| octet.rotate_left(4));
        let (sign, quarters) = (if zone & 0x80 == 0 { '+' } else { '-' }, (zone >> 4 & 7) * 10 + (zone & 0xf));
        write!(f, "{year:02x}-{month:02x}-{day:02x} {hour:02x}:{minute:02x}:{second:02x} ")?;
        write!(f, "{sign}{:02}:{:02}", quarters / 4, quarters % 4 * 15)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Tpdu {
    Submit {
        reference: u8,
        to: Address,
        wants_report: bool,
        data: UserData,
    },
    Deliver {
        from: Address,
        at: Timestamp,
        has_more: bool,
        data: UserData,
    },
    /// What became of a submitted message.
    StatusReport {
        reference: u8,
        to: Address,
        submitted: Timestamp,
        at: Timestamp,
        status: u8,
    },
    /// Only inside an RP-ERROR does a report have a TP-Failure-Cause.
    SubmitReport {
        failure: Option<u8>,
        at: Timestamp,
    },
    DeliverReport {
        failure: Option<u8>,
    },
    Command {
        reference: u8,
        kind: u8,
    },
}

impl Tpdu {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Submit { .. } => "SMS-SUBMIT",
            Self::Deliver { .. } => "SMS-DELIVER",
            Self::StatusReport { .. } => "SMS-STATUS-REPORT",
            Self::SubmitReport { .. } => "SMS-SUBMIT-REPORT",
            Self::DeliverReport { .. } => "SMS-DELIVER-REPORT",
            Self::Command { .. } => "SMS-COMMAND",
        }
    }

    pub fn user_data(&self) -> Option<&UserData> {
        if let Self::Submit { data, .. } | Self::Deliver { data, .. } = self { Some(data) } else { None }
    }

    pub(super) fn write(&self) -> Vec<u8> {
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        let header = flag(self.user_data().is_some_and(|data| data.part.is_some()), USER_DATA_HEADER);
        // TP-Protocol-Identifier and TP-Parameter-Indicator are 0.
        match self {
            Self::Submit { reference, to, wants_report, data } => {
                let first = 1 | header | flag(*wants_report, STATUS_REPORT);
                [&[first, *reference][..], &to.field(), &[0, data.scheme()], &data.write()].concat()
            }
            Self::Deliver { from, at, has_more, data } => {
                let first = header | flag(!has_more, NO_MORE_MESSAGES);
                [&[first][..], &from.field(), &[0, data.scheme()], &at.0, &data.write()].concat()
            }
            Self::StatusReport { reference, to, submitted, at, status } => {
                [&[2 | NO_MORE_MESSAGES, *reference][..], &to.field(), &submitted.0, &at.0, &[*status]].concat()
            }
            Self::SubmitReport { failure, at } => [&[1][..], failure.as_slice(), &[0], &at.0].concat(),
            Self::DeliverReport { failure } => [&[0][..], failure.as_slice(), &[0]].concat(),
            Self::Command { reference, kind } => vec![2, *reference, 0, *kind, 0, 0, UNKNOWN_TYPE, 0],
        }
    }

    /// The type means one thing towards the UE and another from it (9.2.3.1).
    pub(super) fn read(octets: &[u8], direction: Direction, is_in_error: bool) -> Result<Self, Error> {
        let reader = &mut Reader(octets);
        let first = reader.octet("TP-Message-Type-Indicator")?;
        let failure = |reader: &mut Reader<'_>| is_in_error.then(|| reader.octet("TP-Failure-Cause")).transpose();
        let scheme = |reader: &mut Reader<'_>| {
            reader.octet("TP-Protocol-Identifier").and_then(|_| reader.octet("TP-Data-Coding-Scheme"))
        };
        let has_header = first & USER_DATA_HEADER != 0;
        Ok(match (direction, first & 3) {
            (Direction::FromUe, 0) => Self::DeliverReport { failure: failure(reader)? },
            (Direction::FromUe, 1) => {
                let reference = reader.octet("TP-Message-Reference")?;
                let (to, scheme) = (Address::read_field(reader, "TP-Destination-Address")?, scheme(reader)?);
                reader.take([0, 7, 1, 7][usize::from(first >> 3 & 3)], "TP-Validity-Period")?;
                let data = UserData::read(reader, scheme, has_header)?;
                Self::Submit { reference, to, wants_report: first & STATUS_REPORT != 0, data }
            }
            (Direction::FromUe, 2) => {
                let reference = reader.octet("TP-Message-Reference")?;
                Self::Command { reference, kind: reader.take(2, "TP-Command-Type")?[1] }
            }
            (Direction::FromUe, _) => return Err(Error("TP-Message-Type-Indicator has the reserved value 3".into())),
            (Direction::ToUe, 1) => {
                let (failure, _) = (failure(reader)?, reader.octet("TP-Parameter-Indicator")?);
                Self::SubmitReport { failure, at: Timestamp::read(reader, "TP-Service-Centre-Time-Stamp")? }
            }
            (Direction::ToUe, 2) => Self::StatusReport {
                reference: reader.octet("TP-Message-Reference")?,
                to: Address::read_field(reader, "TP-Recipient-Address")?,
                submitted: Timestamp::read(reader, "TP-Service-Centre-Time-Stamp")?,
                at: Timestamp::read(reader, "TP-Discharge-Time")?,
                status: reader.octet("TP-Status")?,
            },
            // A UE takes the reserved type for an SMS-DELIVER.
            (Direction::ToUe, _) => {
                let (from, scheme) = (Address::read_field(reader, "TP-Originating-Address")?, scheme(reader)?);
                let at = Timestamp::read(reader, "TP-Service-Centre-Time-Stamp")?;
                let data = UserData::read(reader, scheme, has_header)?;
                Self::Deliver { from, at, has_more: first & NO_MORE_MESSAGES == 0, data }
            }
        })
    }
}
