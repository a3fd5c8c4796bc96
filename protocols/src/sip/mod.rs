//! SIP that keeps its bytes: messages, header views, framing, editing and dialogs.
//!
//! A view ([`Uri`], [`NameAddr`], [`Via`], [`Auth`]) borrows any `&str` and never refuses it. When
//! the text came from a [`Message`], [`Message::span`] finds any part of the view in the bytes.

mod build;
mod diagnose;
mod dialog;
mod edit;
mod embedded;
mod framer;
mod grammar;
mod headers;
mod keys;
mod message;
pub mod notation;
mod scan;
#[cfg(test)]
mod tests;
mod uri;
mod vocabulary;

pub use build::Builder;
pub use diagnose::Diagnostic;
pub use dialog::Dialog;
pub use embedded::embedded;
pub use framer::{Frame, Framer};
pub use headers::{Auth, NameAddr, Via, split_params};
pub use message::{Message, looks_like_sip};
pub use scan::{Param, Params, is_blank, is_token_byte, list, quote, unquote};
pub use uri::{Uri, host_ip, host_text, same_host};
pub use vocabulary::{BRANCH_COOKIE, DEFAULT_PORT, full_name, methods, reason_phrase, same_name};

/// A range of a message's bytes.
pub type Span = std::ops::Range<usize>;
