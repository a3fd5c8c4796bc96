//! Why a message of ours was sent, and what a conforming UE must make of it.

use serde::{Deserialize, Serialize};

use super::{EntryId, UeId};
use crate::fault::Spec;
use crate::sigcomp::Failure;
use crate::sip;

/// A step's place in its scenario's flat list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct StepId(pub usize);

/// A message of ours, with all its copies. They are numbered in the order in which they were released.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SentId(pub usize);

/// A call or a subscription: a dialog usage (RFC 5057).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DialogId(pub usize);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    Step(StepId),
    /// That step once more and with no fault, since the UE rightly dropped it.
    Again(StepId),
    /// The 403 for wrong credentials, or the 481 or 488 in place of a step. It ends the procedure.
    Refusal,
    /// A request that shows whether the UE still answers.
    Probe,
    /// What any network would send here.
    #[default]
    Routine,
    /// A request that the operator has started.
    Operator,
    /// It only sets up SigComp state for the fault that follows, and nothing that comes of it is judged.
    SetUp,
}

impl Purpose {
    pub fn step(self) -> Option<StepId> {
        if let Self::Step(step) | Self::Again(step) = self { Some(step) } else { None }
    }
}

/// Whether a message tests if the UE still has its compartment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StateTest {
    #[default]
    No,
    /// It does, so a NACK is a fair answer.
    Yes,
    /// It was to, but was changed, so that no reaction proves anything.
    Changed,
}

/// The first copy of each message of ours has one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Intent {
    pub id: SentId,
    pub purpose: Purpose,
    /// Which of several UEs it is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ue: Option<UeId>,
    /// The request that it answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answers: Option<EntryId>,
    /// What the network takes itself to have said, where a fault has made the SIP differ from that.
    #[serde(skip_serializing_if = "Option::is_none", with = "super::file::sip")]
    pub meant: Option<sip::Message>,
    /// Why a conforming decompressor fails on it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    /// Its ESP is broken, or is left out where it is needed.
    #[serde(skip_serializing_if = "is_default")]
    pub is_misprotected: bool,
    /// A fault makes the UE read something else than was meant, and no NACK can say so.
    #[serde(skip_serializing_if = "is_default")]
    pub is_garbled: bool,
    /// Each copy is compressed afresh, so a NACK is followed by a better one (RFC 4077, 2.3).
    #[serde(skip_serializing_if = "is_default")]
    pub recovers: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub state_test: StateTest,
    /// Its step's own fault of SigComp, if that has been taken off or replaced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_fault: Option<Spec>,
    /// The UE may have deleted its SAs, and so never see it.
    #[serde(skip_serializing_if = "is_default")]
    pub may_not_arrive: bool,
}

impl Intent {
    /// Whether a conforming UE discards it unread.
    pub fn is_broken(&self) -> bool {
        self.failure.is_some() || self.is_misprotected
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
