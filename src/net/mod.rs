//! Sockets and the in-memory link.

pub mod sockets;
