//! The lower half of sigladder: the protocols, the journal, the rules and the reading of captures.
//!
//! It is a crate of its own so that the two halves compile side by side. Only `sigladder` of the same version may use
//! it, and any of it may change in any release.

#![doc(hidden)]

pub mod base;
pub mod capture;
pub mod check;
pub mod diagnosis;
pub mod fault;
pub mod ims;
pub mod journal;
pub mod sigcomp;
pub mod sip;
pub mod stack;
