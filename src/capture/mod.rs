//! Other people's traffic as a journal, and a journal as traffic.
//!
//! Reading goes from `input` (bytes) to `frames`, `packets` (with `link` and `fragments`), ESP
//! (`associations`, `null_esp`) or `tcp`, `sieve` (which is SIP? with `connection` and `remnant`) and
//! `transcript` (entries), where `endpoints` runs SigComp. `decoder` joins them, and `reader` also takes
//! files that are no capture.

mod archive;
mod associations;
mod connection;
mod decoder;
mod endpoints;
mod fragments;
mod frames;
mod input;
mod link;
mod null_esp;
mod packets;
mod raw;
mod reader;
mod recent;
mod remnant;
mod sides;
mod sieve;
mod synthesis;
mod tcp;
#[cfg(test)]
mod tests;
mod traffic;
mod transcript;

pub use reader::{Options, Reader};
pub use synthesis::Synthesis;
pub use traffic::{Frame, frames};
