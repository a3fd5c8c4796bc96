//! Our compressors, and the decompressors that they upload. They keep nothing: the endpoint says
//! which state a message may use, and how much it may save.

mod bytecode;
mod deflate;
mod lz;
mod parse;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use self::bytecode::{Bytecode, START};
use super::wire::{Code, Header};
use super::{Carrier, FeedbackItem, Params, Replay, StateItem};
use crate::base::text;

/// The longest state item that is of use: a copy reaches 4096 bytes back, from some way into the message.
pub const MAX_STATE_LENGTH: usize = 4000;

/// More UDVM memory than this gains nothing.
const MAX_MEMORY: usize = 16384;

/// How much a message may grow when it is compressed again for less memory.
const GROWTH: usize = 32;

static UNCOMPRESSED: LazyLock<Bytecode> = LazyLock::new(|| Bytecode::new(include_str!("uncompressed.asm")));

/// A decompressor that we can upload, best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Program {
    /// Our own.
    #[default]
    Lz,
    Deflate,
    /// The bytecode of RFC 4896 section 11, which saves and announces nothing.
    Uncompressed,
}

impl Program {
    pub const ALL: [Self; 3] = [Self::Lz, Self::Deflate, Self::Uncompressed];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lz => "lz",
            Self::Deflate => "deflate",
            Self::Uncompressed => "uncompressed",
        }
    }

    /// Which of ours a message runs, if any.
    pub fn of(replay: &Replay) -> Option<Self> {
        recognise(replay).map(|(program, _)| program)
    }

    /// Whether the item is this program with its history. `sharing` chooses between the two forms of our own.
    pub fn saved_as(self, sharing: bool, item: &StateItem) -> bool {
        self.bytecode(sharing).saved_as(item)
    }

    fn bytecode(self, sharing: bool) -> &'static Bytecode {
        match self {
            Self::Lz => &lz_for(sharing).bytecode,
            Self::Deflate => &deflate::DEFLATE.bytecode,
            Self::Uncompressed => &UNCOMPRESSED,
        }
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Program {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::ALL.into_iter().find(|program| program.name() == name);
        found.ok_or_else(|| text::unknown("program", name, Self::ALL.map(Self::name)))
    }
}

fn lz_for(sharing: bool) -> &'static lz::Lz {
    if sharing { &lz::SHARING } else { &lz::PLAIN }
}

/// The names that its source gives to addresses, of code and of variables, if the message runs a program of ours.
pub fn labels(replay: &Replay) -> Option<&'static BTreeMap<String, u16>> {
    recognise(replay).map(|(_, bytecode)| &bytecode.labels)
}

fn recognise(replay: &Replay) -> Option<(Program, &'static Bytecode)> {
    let (address, bytes) = match Header::parse(&replay.message).ok()?.code {
        Code::Upload { address, bytecode } => (address, bytecode),
        Code::State(id) => {
            replay.states.iter().find(|item| item.id().starts_with(id)).map(|item| (item.address(), item.value()))?
        }
    };
    let forms = Program::ALL.map(|program| (program, false)).into_iter().chain([(Program::Lz, true)]);
    let mut forms = forms.map(|(program, sharing)| (program, program.bytecode(sharing)));
    forms.find(|(_, bytecode)| usize::from(address) == START && bytecode.begins(bytes))
}

/// One message to compress, and what it may count on.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub message: &'a [u8],
    pub program: Program,
    /// Use the form of our own program that has shared compression (RFC 3321, 5.2).
    pub sharing: bool,
    pub carrier: Carrier,
    pub peer: Params,
    /// What we announce.
    pub ours: Params,
    /// What the peer asked us to return.
    pub feedback: Option<&'a FeedbackItem>,
    /// An item that the peer has, for which [`Program::saved_as`] holds. Without one, the program is uploaded.
    pub base: Option<&'a StateItem>,
    /// A message of the peer's that it keeps for us.
    pub shared: Option<&'a StateItem>,
    /// The most that may be saved, code included.
    pub state_length: usize,
    /// Feedback that must not be requested again, as the peer may still return it for another state.
    pub taken: &'a [&'a FeedbackItem],
}

impl Job<'_> {
    /// A ticket is requested in the two-byte form, because tinySIGCOMP misreads the shorter one.
    fn is_free(&self, ticket: u8) -> bool {
        self.taken.iter().all(|item| item.0 != [0x81, ticket])
    }

    /// The whole SigComp message, or nothing if it cannot be made to fit the peer's memory.
    pub fn compress(&self) -> Option<Vec<u8>> {
        // A datagram takes its own length out of the memory, and that is known only afterwards.
        let mut memory = self.peer.memory_size(self.carrier, GROWTH).min(MAX_MEMORY);
        loop {
            let encoded = self.encode(memory)?;
            let id = self.base.map(StateItem::id);
            let upload = Code::Upload { address: START as u16, bytecode: &encoded.code };
            let code = id.as_ref().map_or(upload, |id| Code::State(&id.0[..6]));
            let feedback = self.feedback.map(|item| &item.0[..]);
            let bytes = Header { feedback, code, input: &encoded.input }.emit().ok()?;
            let left = self.peer.memory_size(self.carrier, bytes.len());
            if encoded.memory <= left {
                return (bytes.len() <= self.peer.dms as usize).then_some(bytes);
            }
            memory = left.checked_sub(GROWTH)?;
        }
    }

    fn encode(&self, memory: usize) -> Option<Encoded> {
        match self.program {
            Program::Lz => lz_for(self.sharing).encode(self, memory),
            Program::Deflate => deflate::DEFLATE.encode(self, memory),
            Program::Uncompressed => {
                // END-MESSAGE's seven operands are zeros that are not uploaded.
                let needed = START + UNCOMPRESSED.code.len() + 7;
                (needed <= memory).then(|| Encoded {
                    code: UNCOMPRESSED.code.clone(),
                    input: self.message.to_vec(),
                    memory: needed,
                })
            }
        }
    }
}

struct Encoded {
    /// To be uploaded, unless the job has a base.
    code: Vec<u8>,
    input: Vec<u8>,
    /// The UDVM memory that it needs.
    memory: usize,
}
