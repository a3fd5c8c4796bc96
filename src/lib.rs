//! sigladder is a terminal debugger for SIP and SigComp: it plays the P-CSCF of an IMS phone, one
//! message at a time.
//!
//! The product is the `sigladder` program. This library exposes only what is meant to be kept.

mod api;
mod base;
mod capture;
mod check;
mod cli;
mod core;
mod diagnosis;
mod engine;
mod fault;
mod fuzzer;
mod ims;
mod journal;
mod net;
mod outbox;
mod pcscf;
mod procedure;
mod report;
mod scenario;
mod sigcomp;
mod sip;
mod stack;
mod tui;
mod ue;

pub use api::SipMessage;
pub use cli::main;

#[doc(hidden)]
pub mod internals;
