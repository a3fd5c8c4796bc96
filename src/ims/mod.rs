//! The subscriber and IMS security.

pub mod esp;
