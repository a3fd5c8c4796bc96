//! All that an operator can do to a session. Keys, the palette and rewinding go through these.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::DialogId;
use crate::fault;
use crate::sigcomp::StateId;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Command {
    /// Send a message that is held.
    Send {
        step: String,
    },
    /// Go on without sending it.
    Withhold {
        step: String,
    },
    /// Put this default message, a response, in the place of a held message.
    AnswerWith {
        step: String,
        message: String,
    },
    /// Say how a held message, or one still to come, is to be sent.
    Prepare {
        step: String,
        plan: Plan,
    },
    /// Draft a request of the network's own from a default message.
    New {
        message: String,
    },
    /// Draft a short message to the phone.
    Sms {
        text: String,
    },
    /// The same, in this dialog.
    NewIn {
        message: String,
        dialog: DialogId,
    },
    /// Send without asking until this step is reached, or to the end.
    RunTo {
        step: Option<String>,
    },
    /// With a real core, hold `everything`, `nothing`, or what matches a query.
    Hold {
        rule: String,
    },
    /// Ask again before each message.
    Pause,
    /// Stop waiting for the phone and go to the next step.
    Skip,
    /// Let time pass on the built-in link.
    Wait {
        seconds: u32,
    },
    /// Ask for something to be done on the phone.
    Ue {
        action: UeAction,
    },
    /// Drop a state item, from our compartment or from the mirror of the phone's.
    FreeState {
        holder: String,
        compartment: String,
        id: StateId,
    },
    CloseCompartment {
        holder: String,
        compartment: String,
    },
    /// End the procedure now and give the verdict.
    Finish,
}

/// How one of our messages is to be sent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Plan {
    /// The edited message, in SIP's escape notation. `None` is the scenario's own message.
    pub text: Option<String>,
    /// Leave Content-Length as it is typed.
    pub pin_length: bool,
    pub compress: Compress,
    pub faults: Vec<fault::Spec>,
    pub craft: Option<Craft>,
}

impl Plan {
    /// Whether it has an edit, a craft or a fault.
    pub fn is_changed(&self) -> bool {
        self.text.is_some() || self.craft.is_some() || !self.faults.is_empty()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Compress {
    /// When the phone has asked for it (RFC 3486).
    #[default]
    Auto,
    On,
    Off,
    /// With a plain DEFLATE decompressor.
    Deflate,
    /// With the bytecode of RFC 4896 section 11, which only copies its input.
    Uncompressed,
}

/// A SigComp message made by hand.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Craft {
    /// Assembly, whose input is the step's SIP.
    Bytecode(String),
    /// The whole message.
    Raw(#[serde(with = "hex")] Vec<u8>),
}

/// Something to be done on the phone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum UeAction {
    Register,
    Reregister,
    Deregister,
    Subscribe,
    Unsubscribe,
    Call,
    Answer,
    Cancel,
    Hangup,
    Restart,
    Options,
    Busy,
    Sms,
    Speak,
    Hold,
    Resume,
    Transfer,
}

impl UeAction {
    pub const ALL: [Self; 17] = [
        Self::Register,
        Self::Reregister,
        Self::Deregister,
        Self::Subscribe,
        Self::Unsubscribe,
        Self::Call,
        Self::Answer,
        Self::Cancel,
        Self::Hangup,
        Self::Restart,
        Self::Options,
        Self::Busy,
        Self::Sms,
        Self::Speak,
        Self::Hold,
        Self::Resume,
        Self::Transfer,
    ];

    /// What a person with the phone in hand is asked to do.
    pub fn prompt(self) -> &'static str {
        match self {
            Self::Register => "make the phone register",
            Self::Reregister => "make the phone refresh its registration",
            Self::Deregister => "make the phone deregister",
            Self::Subscribe => "make the phone subscribe",
            Self::Unsubscribe => "make the phone end its subscriptions",
            Self::Call => "make a call from the phone",
            Self::Answer => "answer the call on the phone",
            Self::Cancel => "cancel the call on the phone",
            Self::Hangup => "hang up on the phone",
            Self::Restart => "restart the phone",
            Self::Options => "make the phone send OPTIONS",
            Self::Hold => "hold the call on the phone",
            Self::Resume => "resume the call on the phone",
            Self::Transfer => "transfer the call from the phone",
            Self::Sms => "send a short message from the phone",
            Self::Speak => "speak on the phone, and press a key",
            Self::Busy => "refuse the call on the phone as busy",
        }
    }
}

/// The word that a scenario has and that `--on-prompt` is given.
impl fmt::Display for UeAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
