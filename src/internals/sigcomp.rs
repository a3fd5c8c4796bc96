//! Workloads for the UDVM and the compressor.

use crate::sigcomp::endpoint::{Config, Endpoint, Options, Received};
use crate::sigcomp::{Carrier, Decompressor, Params};

const PEER: &str = "peer";
const ROOMY: Params = Params { dms: 8192, sms: 8192, cpb: 64, version: 2 };

/// SIP messages, each with its sender: 0 or 1.
type Flow = [(usize, Vec<u8>)];

/// Runs one datagram on the UDVM, and gives the length of its output.
pub fn decompress(message: Vec<u8>) -> impl Fn() -> usize {
    let decompressor = Decompressor::new(PEER, Params { dms: 16384, sms: 16384, ..Params::default() });
    move || decompressor.decompress(&message, Carrier::Datagram).output().expect("it decompresses").len()
}

/// Decompresses a flow at both of its ends, saves the state, and closes the compartments.
pub fn decompress_flow(flow: &Flow) -> impl FnMut() + use<> {
    let (_, messages) = play(flow);
    let mut ends = [0, 1].map(|_| Decompressor::new(PEER, ROOMY));
    move || {
        for (from, message) in &messages {
            let run = ends[*from].decompress(message, Carrier::Datagram);
            assert!(run.result.is_ok());
            ends[*from].grant(&run, Some(PEER));
        }
        ends.iter_mut().for_each(|end| drop(end.close(PEER)));
    }
}

/// Compresses a message that end 0 is to send after a flow, predicts its run, and gives its length.
pub fn compress(flow: &Flow, message: Vec<u8>) -> impl Fn() -> usize + use<> {
    let ([sender, _], _) = play(flow);
    move || sender.prepare(PEER, &message, Carrier::Datagram, Options::default()).expect("it fits").bytes.len()
}

/// The two ends after a flow, and the flow as it was compressed.
fn play(flow: &Flow) -> ([Endpoint; 2], Vec<(usize, Vec<u8>)>) {
    let mut ends = [0, 1].map(|_| Endpoint::new(Config { assumed: ROOMY, ..Config::new("us", PEER, ROOMY) }));
    let mut messages = Vec::new();
    for &(from, ref sip) in flow {
        let message = ends[from].prepare(PEER, sip, Carrier::Datagram, Options::default()).expect("it fits").bytes;
        ends[from].commit(PEER, &message, Carrier::Datagram, messages.len());
        if let Received::Message(run) = ends[1 - from].receive(&message, Carrier::Datagram) {
            ends[1 - from].grant(&run, PEER);
        }
        messages.push((from, message));
    }
    (ends, messages)
}
