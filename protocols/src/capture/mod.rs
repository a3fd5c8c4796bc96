//! Other people's traffic as a journal, and a journal as traffic.
//!
//! Reading goes from `input` (bytes, with `zip`) to `frames`, `packets` (with `link`, `fragments`, `sctp` and
//! `reported`), ESP (`associations`, `esp_sa`, `null_esp`) or `tcp` (with `wrappers` and `websocket`), `sieve` (which
//! is SIP? with `connection` and `remnant`) and `transcript` (entries), where `endpoints` runs SigComp (with `scouts`). `decoder` joins
//! them, and `unread` names what is skipped. `reader` also takes files that are no capture: `raw` and `log`.

mod archive;
mod associations;
mod connection;
mod decoder;
mod endpoints;
mod esp_sa;
mod fragments;
mod frames;
mod input;
mod link;
mod log;
mod null_esp;
mod packets;
mod raw;
mod reader;
mod recent;
mod remnant;
mod reported;
mod scouts;
mod sctp;
mod sieve;
mod signs;
mod synthesis;
mod tcp;
#[cfg(test)]
mod tests;
mod traffic;
mod transcript;
mod unread;
mod websocket;
mod wrappers;
mod zip;

pub use endpoints::hosts;
pub use esp_sa::EspSa;
pub use reader::{Options, Reader, is_for_judge};
pub use recent::Recent;
pub use signs::{Sign, Signal};
pub use synthesis::Synthesis;
pub use traffic::{Frame, frames};
