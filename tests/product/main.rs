//! Tests that drive the built program as its users do.

mod assembler;
mod captures;
mod clients;
mod common;
mod compress;
mod debugger;
mod decompress;
mod defects;
mod diagnosis;
mod faults;
mod files;
mod fuzz;
mod inputs;
mod judge;
mod manual;
mod messages;
mod phone;
mod probes;
mod procedures;
mod pty;
mod recording;
#[cfg(target_os = "linux")]
mod relay;
mod reports;
mod services;
mod sockets;
#[cfg(target_os = "linux")]
mod stopping;
mod suites;
mod terminal;
mod timing;
