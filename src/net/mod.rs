//! The engine's surroundings: real sockets, or an in-memory link to the built-in phone.

mod beside;
mod disk;
mod findings;
mod length;
mod link;
mod outside;
mod rehearsal;
pub mod session;
pub mod sockets;
#[cfg(test)]
mod tests;
