//! Tests of the built program on real sockets: ESP, the lab, the doctor and floods.

mod doctor;
#[cfg(target_os = "linux")]
mod hosts;
#[cfg(target_os = "linux")]
mod lab;
