//! What is told of a call's media. The serde form is part of the journal's format.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::base::text::{counted, grouped};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub call_id: String,
    pub event: MediaEvent,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MediaEvent {
    /// The first packet since the last offer and answer.
    Started {
        encoding: String,
        is_echoed: bool,
    },
    /// A telephone event that has ended (RFC 4733).
    Dtmf {
        code: u8,
        milliseconds: u32,
    },
    Counted(Counts),
}

/// The UE's packets over a stretch of the call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Counts {
    pub milliseconds: u64,
    /// Whether the offer and the answer let the UE send.
    pub may_send: bool,
    pub received: u64,
    /// Duplicates count against it (RFC 3550, 6.4.1).
    pub lost: i64,
    pub jitter_ms: u32,
    pub echoed: u64,
    pub rtcp: u64,
    /// Those that came although the UE may not send, once it had had time to stop.
    pub forbidden: u64,
    /// The first payload type that was not agreed.
    pub foreign_type: Option<u8>,
}

impl fmt::Display for MediaEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Started { encoding, is_echoed } => {
                write!(f, "RTP: the UE sends {encoding}, {}", if *is_echoed { "echoed" } else { "not echoed" })
            }
            Self::Dtmf { code, milliseconds } => match "0123456789*#ABCD".chars().nth((*code).into()) {
                Some(key) => write!(f, "DTMF: {key} for {milliseconds} ms"),
                None => write!(f, "DTMF: event {code} for {milliseconds} ms"),
            },
            Self::Counted(counts) => write!(f, "RTP: {counts}"),
        }
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hold = if self.may_send { "" } else { " on hold" };
        write!(f, "{} in {:.1} s{hold}", counted(self.received, "packet"), self.milliseconds as f64 / 1000.0)?;
        if self.received > 0 {
            write!(f, ", {} lost, jitter {} ms, {} echoed", self.lost.max(0), self.jitter_ms, grouped(self.echoed))?;
        }
        if self.rtcp > 0 {
            write!(f, ", {} RTCP", self.rtcp)?;
        }
        self.foreign_type.map_or(Ok(()), |number| write!(f, "; payload type {number} was not agreed"))
    }
}
