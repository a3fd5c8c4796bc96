//! Packets that carry no message, and yet tell why none came.

use crate::base::packet::Flow;
use crate::base::time::Time;

#[derive(Clone, Copy, Debug)]
pub struct Sign {
    pub time: Time,
    pub frame: u64,
    /// For ESP that cannot be read, the ports are zero.
    pub flow: Flow,
    pub signal: Signal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Syn {
        in_esp: bool,
    },
    SynAck,
    /// FIN or RST.
    Close,
    /// ESP that cannot be read.
    Sealed,
    /// An ICMP error about SIP. The flow runs from the node that reports it.
    Undelivered,
}
