//! One party's whole stack: framing, ESP, SigComp and transactions.

use super::framing::Frame;
use super::opening::{Opened, open};
use super::transactions::Transactions;
use super::wire::{Wire, carrier};
use crate::base::packet::{Flow, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::sigcomp::endpoint::{Config, Endpoint};

/// `T` is what its owner needs to send a message again.
pub struct SipEndpoint<T> {
    pub wire: Wire,
    pub sigcomp: Endpoint,
    pub transactions: Transactions<T>,
}

impl<T: Clone> SipEndpoint<T> {
    pub fn new(sigcomp: Config, rng: Rng) -> Self {
        Self { wire: Wire::new(rng), sigcomp: Endpoint::new(sigcomp), transactions: Transactions::default() }
    }

    pub fn open(&mut self, flow: Flow, frame: Frame) -> Opened {
        open(frame, carrier(flow), &mut self.sigcomp)
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.wire.next_timeout().into_iter().chain(self.transactions.next_timeout()).min()
    }
}

/// A SigComp message as it goes on the wire: on a stream, with record marking (RFC 3320, 4.2.2).
pub fn marked(flow: Flow, message: &[u8]) -> Vec<u8> {
    match flow.transport {
        Transport::Udp => message.to_vec(),
        Transport::Tcp => crate::sigcomp::wire::frame(message),
    }
}
