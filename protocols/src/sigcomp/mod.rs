//! Signaling Compression (RFC 3320, 4077 and 4896). It knows nothing of SIP.

pub mod asm;
pub mod compress;
pub mod debug;
mod decompressor;
pub mod endpoint;
mod failure;
mod feedback;
pub mod ledger;
mod params;
mod reason;
pub mod state;
pub mod udvm;
pub mod wire;

pub use decompressor::Decompressor;
pub use failure::Failure;
pub use feedback::{Announced, Feedback, FeedbackItem, Requested};
pub use params::{Carrier, Params};
pub use reason::Reason;
pub use state::{Certainty, Change, PartialId, StateEvent, StateId, StateItem};
pub use udvm::{Decompressed, Replay, Run, StateRequest};
pub use wire::Nack;
