//! The subscriber and IMS security.

pub mod esp;
pub mod profile;
