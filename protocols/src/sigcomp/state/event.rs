//! What happens to compartments and their items, as the journal stores it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{PartialId, StateId, StateItem};
use crate::sigcomp::{Announced, FeedbackItem, Requested};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StateEvent {
    /// Whose decompressor it happened in: "P-CSCF", "UE", or a host's address.
    pub holder: Arc<str>,
    /// Absent where the message was granted none.
    pub compartment: Option<Arc<str>>,
    pub certainty: Certainty,
    pub change: Change,
}

/// A mirror of a peer's decompressor only assumes what it has not been told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Certainty {
    #[default]
    Known,
    Assumed,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    Opened {
        state_memory: u32,
    },
    /// The compartment's size was changed, or for a mirror, learnt.
    Resized {
        state_memory: u32,
    },
    /// Its items go with it.
    Closed,
    /// Also for an item that is there already, which becomes the newest. `asked` is the length
    /// requested, if the item was cut to fit.
    Created {
        item: Arc<StateItem>,
        priority: u16,
        asked: Option<u16>,
        /// The identifier that it would have had whole.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        uncut: Option<StateId>,
    },
    /// A message read it.
    Used {
        id: StateId,
    },
    /// The holder showed that it has the item, so an assumed item is now known.
    Acknowledged {
        id: StateId,
    },
    /// By STATE-FREE or by the operator.
    Freed {
        id: StateId,
    },
    /// To make room.
    Evicted {
        id: StateId,
    },
    /// A request that saved nothing.
    Refused {
        id: StateId,
        why: Refusal,
    },
    /// The holder does not have it: a message failed for that, or a NACK said so.
    Missing {
        id: PartialId,
    },
    /// The holder was told its peer's parameters.
    Announced(Announced),
    /// The holder was asked to return feedback.
    FeedbackRequested(Requested),
    /// The holder got its own feedback item back.
    FeedbackReturned(FeedbackItem),
}

/// Why a state request saved nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Refusal {
    /// The application gave the message no compartment.
    NotGranted,
    /// state_memory_size is 0.
    NoStateMemory,
    /// An item of the lowest priority cannot push others out (RFC 4896, 5.3).
    NoRoom,
}
