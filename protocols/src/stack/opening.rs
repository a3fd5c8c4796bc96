//! From a frame to what it says. The P-CSCF, the built-in UE and captures differ only in their decompressors.

use std::sync::Arc;

use super::framing::{Content, Frame, not_sip};
use crate::sigcomp::endpoint::{Endpoint, Received, Tag};
use crate::sigcomp::{Carrier, Failure, Nack, Replay, Run};
use crate::sip::{Message, looks_like_sip};

/// The receiver's decompressor.
pub trait Decompress {
    fn decompress(&mut self, message: Arc<[u8]>, carrier: Carrier) -> Received;

    /// `marked` is a stream's bytes up to where their record marking has failed.
    fn misframed(&mut self, failure: Failure, marked: &Arc<[u8]>) -> Received;
}

impl Decompress for Endpoint {
    fn decompress(&mut self, message: Arc<[u8]>, carrier: Carrier) -> Received {
        self.receive(&message, carrier)
    }

    fn misframed(&mut self, failure: Failure, marked: &Arc<[u8]>) -> Received {
        let (message, answer) = (Arc::clone(marked), self.answer(&failure, marked));
        let replay = Replay { message, params: self.params(), carrier: Carrier::Stream, states: Vec::new() };
        Received::Failed { run: Run { replay, cycles: 0, budget: 0, result: Err(failure) }, answer }
    }
}

pub struct Opened {
    pub wire: Arc<[u8]>,
    pub payload: Payload,
}

/// A `run` that has decompressed keeps no state until its receiver grants it a compartment.
pub enum Payload {
    Sip {
        sip: Message,
        run: Option<Run>,
    },
    NotSip {
        cause: String,
        run: Option<Run>,
    },
    /// On a stream, a `ping` wants one CRLF back (RFC 5626, 4.4.1).
    KeepAlive {
        ping: bool,
    },
    /// `answer` goes back to where the message came from.
    Failed {
        run: Run,
        answer: Option<Nack>,
    },
    Nack {
        nack: Nack,
        refuses: Option<Tag>,
        replay: Replay,
    },
}

pub fn open(frame: Frame, carrier: Carrier, decompressor: &mut impl Decompress) -> Opened {
    // A journal holds the same bytes once.
    let wire = match &frame.content {
        Content::Sip(sip) if sip.bytes() == frame.wire => sip.shared_bytes(),
        _ => frame.wire.into(),
    };
    let payload = match frame.content {
        Content::Sip(sip) => Payload::Sip { sip, run: None },
        Content::KeepAlive { ping } => Payload::KeepAlive { ping },
        Content::Junk(cause) => Payload::NotSip { cause, run: None },
        Content::SigComp(message) => {
            let message = if *message == *wire { Arc::clone(&wire) } else { message.into() };
            decompressor.decompress(message, carrier).into()
        }
        Content::BadMarking(failure) => decompressor.misframed(failure, &wire).into(),
    };
    Opened { wire, payload }
}

impl From<Received> for Payload {
    fn from(received: Received) -> Self {
        match received {
            Received::Message(run) => match run.output().unwrap_or_default() {
                output if looks_like_sip(output) => Self::Sip { sip: Message::parse(output), run: Some(run) },
                output => {
                    Self::NotSip { cause: format!("what it decompresses to is {}", not_sip(output)), run: Some(run) }
                }
            },
            Received::Failed { run, answer } => Self::Failed { run, answer },
            Received::Nack { nack, refuses, replay } => Self::Nack { nack, refuses, replay },
        }
    }
}
