//! Tests of the built program on real sockets: strays, endings, floods, ESP, the lab and the doctor.

mod doctor;
mod endings;
#[cfg(target_os = "linux")]
mod esp;
mod flood;
mod flooder;
mod handsets;
#[cfg(target_os = "linux")]
pub mod hosts;
#[cfg(target_os = "linux")]
mod lab;
pub mod network;
pub mod peer;
mod strays;
