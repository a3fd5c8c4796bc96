//! Workloads for the UDVM and the compressor.

use crate::sigcomp::{Carrier, Decompressor, Params};

/// Runs one datagram on the UDVM, and gives the length of its output.
pub fn decompress(message: Vec<u8>) -> impl Fn() -> usize {
    let decompressor = Decompressor::new("bench", Params { dms: 16384, ..Params::default() });
    move || decompressor.decompress(&message, Carrier::Datagram).output().expect("it decompresses").len()
}
