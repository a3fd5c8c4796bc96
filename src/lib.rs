//! sigladder is a terminal debugger for SIP and SigComp: it plays the P-CSCF of an IMS phone, one
//! message at a time.
//!
//! The product is the `sigladder` program. This library exposes only what is meant to be kept.

mod api;
mod cli;
mod core;
mod engine;
mod fuzzer;
mod net;
mod outbox;
mod pcscf;
mod procedure;
mod report;
mod scenario;
#[cfg(test)]
mod tests;
mod tui;
mod ue;

use sigladder_protocols::{base, capture, check, diagnosis, fault, ims, journal, sigcomp, sip, stack};

pub use api::SipMessage;
pub use cli::main;

#[doc(hidden)]
pub mod internals;
