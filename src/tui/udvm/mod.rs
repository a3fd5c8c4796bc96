//! The UDVM pane: one SigComp message in a debugger that also runs backwards.

mod keys;

pub use self::keys::Keys;
