//! What crosses the boundary between the protocol code and the sockets.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    schemars::JsonSchema,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    #[default]
    Udp,
    Tcp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
        })
    }
}

/// One direction between two ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Flow {
    pub transport: Transport,
    pub src: SocketAddr,
    pub dst: SocketAddr,
}

impl Flow {
    pub fn reversed(self) -> Self {
        Self { src: self.dst, dst: self.src, ..self }
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} to {}", self.transport, self.src, self.dst)
    }
}

/// Something that arrived, or is to be sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Packet {
    /// A UDP datagram, or the next bytes of a TCP connection. Sending opens the connection if
    /// there is none.
    Data { flow: Flow, bytes: Vec<u8> },
    /// The TCP connection has ended or could not be made; when sent, it is to be closed.
    Closed { flow: Flow },
    /// An ESP packet, from the SPI to the ICV.
    Esp { src: IpAddr, dst: IpAddr, bytes: Vec<u8> },
}

/// What a party without I/O asks of whoever owns the sockets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    Send(Packet),
    /// Receive UDP and TCP at this address too.
    Listen(SocketAddr),
    /// Receive ESP at this address.
    ListenEsp(IpAddr),
}
