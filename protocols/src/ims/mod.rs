//! The subscriber and IMS security.

pub mod aka;
pub mod diagnose;
pub mod digest;
pub mod esp;
pub mod media;
pub mod profile;
pub mod sdp;
pub mod sec_agree;
pub mod sms;
pub mod sqn_store;
