//! Sockets and the in-memory link.
