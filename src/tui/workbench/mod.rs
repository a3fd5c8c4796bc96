//! The workbench, where a message of ours is broken on purpose.

mod keys;

pub use self::keys::Keys;
