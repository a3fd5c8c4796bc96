//! TCP streams that carry SIP inside something else: WebSocket, HEP or TLS.

use std::collections::HashMap;

use super::link::be16;
use super::reported::HEP3;
use super::websocket::{self, WebSocket};
use crate::base::packet::Flow;

/// The most bytes of unfinished messages, in all such streams together.
const MAX_HELD: usize = 64 << 20;

pub enum Unwrapped {
    WebSocket(Vec<u8>),
    Hep(Vec<u8>),
    /// The stream is TLS, which is said once.
    Tls,
    /// It cannot be followed before the next segment that begins a message.
    Broken,
}

enum Wrapper {
    WebSocket(WebSocket),
    Hep(Vec<u8>),
    Tls,
    /// Bytes are missing, and no message has begun since.
    Lost,
}

#[derive(Default)]
pub struct Wrappers {
    streams: HashMap<Flow, Wrapper>,
    held: usize,
}

/// Whether a segment is a place from which such a stream can be read.
pub fn starts_wrapper(bytes: &[u8]) -> bool {
    bytes.starts_with(HEP3) || is_tls(bytes) || websocket::starts_frame(bytes) || websocket::starts_handshake(bytes)
}

/// A record of handshake or application data (RFC 8446, 5.1).
fn is_tls(bytes: &[u8]) -> bool {
    matches!(bytes, [22 | 23, 3, 0..=4, ..=0x48, ..])
}

impl Wrapper {
    fn starting(bytes: &[u8]) -> Option<Self> {
        let other =
            if is_tls(bytes) { Some(Self::Tls) } else { bytes.starts_with(HEP3).then(|| Self::Hep(Vec::new())) };
        other.or_else(|| WebSocket::starting(bytes).map(Self::WebSocket))
    }

    fn held(&self) -> usize {
        match self {
            Self::WebSocket(socket) => socket.held(),
            Self::Hep(bytes) => bytes.len(),
            Self::Tls | Self::Lost => 0,
        }
    }

    fn push(&mut self, bytes: &[u8], out: &mut Vec<Unwrapped>) -> Option<()> {
        match self {
            Self::WebSocket(socket) => {
                let mut messages = Vec::new();
                let result = socket.push(bytes, &mut messages);
                out.extend(messages.into_iter().map(Unwrapped::WebSocket));
                return result;
            }
            Self::Hep(pending) => {
                pending.extend(bytes);
                let mut rest = &pending[..];
                while let Some((packet, after)) = be16(rest, 4).and_then(|length| rest.split_at_checked(length.into()))
                {
                    packet.starts_with(HEP3).then(|| out.push(Unwrapped::Hep(packet.to_vec())))?;
                    rest = after;
                }
                pending.drain(..pending.len() - rest.len());
            }
            Self::Tls | Self::Lost => {}
        }
        Some(())
    }
}

impl Wrappers {
    pub fn follows(&self, flow: Flow) -> bool {
        !self.streams.is_empty() && self.streams.contains_key(&flow)
    }

    /// Takes the next bytes of a stream that it follows, or that [`starts_wrapper`].
    pub fn push(&mut self, flow: Flow, bytes: &[u8]) -> Vec<Unwrapped> {
        let (wrapper, mut out) = (self.streams.entry(flow).or_insert(Wrapper::Lost), Vec::new());
        if let Wrapper::Lost = wrapper {
            *wrapper = Wrapper::starting(bytes).unwrap_or(Wrapper::Lost);
            out.extend(matches!(wrapper, Wrapper::Tls).then_some(Unwrapped::Tls));
        }
        self.held -= wrapper.held();
        if wrapper.push(bytes, &mut out).is_none() || self.held + wrapper.held() > MAX_HELD {
            *wrapper = Wrapper::Lost;
            out.push(Unwrapped::Broken);
        }
        self.held += wrapper.held();
        out
    }

    /// The stream has lost bytes or has ended. Gives what there is of its last message.
    pub fn interrupt(&mut self, flow: Flow, has_ended: bool) -> Option<Unwrapped> {
        let wrapper = self.streams.remove(&flow)?;
        self.held -= wrapper.held();
        if !has_ended {
            self.streams.insert(flow, if matches!(wrapper, Wrapper::Tls) { Wrapper::Tls } else { Wrapper::Lost });
        }
        match wrapper {
            Wrapper::WebSocket(socket) => socket.finish().map(Unwrapped::WebSocket),
            Wrapper::Hep(bytes) => Some(Unwrapped::Hep(bytes)),
            Wrapper::Tls | Wrapper::Lost => None,
        }
    }
}
