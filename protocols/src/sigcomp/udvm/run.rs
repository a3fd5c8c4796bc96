//! Running a whole message: what comes of it, and what it takes to run it again.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Machine, Observer, Udvm};
use crate::sigcomp::state::States;
use crate::sigcomp::{Carrier, Failure, Feedback, Params, PartialId, StateItem};

/// All that a run depended on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replay {
    /// Without record marking.
    #[serde(serialize_with = "hex::serialize", deserialize_with = "shared_bytes")]
    pub message: Arc<[u8]>,
    pub params: Params,
    pub carrier: Carrier,
    /// Every item that a look-up matched, so that one which failed fails again for the same reason.
    pub states: Vec<Arc<StateItem>>,
}

fn shared_bytes<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Arc<[u8]>, D::Error> {
    hex::deserialize::<D, Vec<u8>>(deserializer).map(Arc::from)
}

impl Replay {
    pub fn run(&self) -> Run {
        run(Arc::clone(&self.message), self.params, self.carrier, &self.states, &mut ())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub replay: Replay,
    /// Cycles used, up to the end or the failure.
    pub cycles: u64,
    /// Cycles that the header and the input read so far had earned.
    pub budget: u64,
    pub result: Result<Decompressed, Failure>,
}

impl Run {
    pub fn output(&self) -> Option<&[u8]> {
        self.result.as_ref().ok().map(|done| &done.output[..])
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.result.as_ref().err()
    }
}

/// What END-MESSAGE hands over.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Decompressed {
    pub output: Vec<u8>,
    /// Whether OUTPUT ran at all: an empty message is not the same as none (RFC 3320, 9.4.8).
    pub has_output: bool,
    /// In the order in which they were made.
    pub requests: Vec<StateRequest>,
    pub feedback: Feedback,
}

impl Decompressed {
    /// The items that it asks to save, before any is cut to fit, with their priorities.
    pub fn created(&self) -> impl Iterator<Item = (&Arc<StateItem>, u16)> {
        self.requests.iter().filter_map(|request| match request {
            StateRequest::Create { item, priority } => Some((item, *priority)),
            StateRequest::Free(_) => None,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StateRequest {
    Create { item: Arc<StateItem>, priority: u16 },
    Free(PartialId),
}

/// Runs one message to its end or its failure.
pub fn run(
    message: Arc<[u8]>,
    params: Params,
    carrier: Carrier,
    states: &dyn States,
    observer: &mut dyn Observer,
) -> Run {
    let mut udvm = Udvm::new(Machine::new(Arc::clone(&message), params, carrier));
    let ran = udvm.machine.load(states, observer).and_then(|()| udvm.run(states, observer));
    let Machine { cycles, budget, done, states_read: states, .. } = udvm.machine;
    let result = ran.map(|()| done).map_err(|failure| *failure);
    Run { replay: Replay { message, params, carrier, states }, cycles, budget, result }
}
