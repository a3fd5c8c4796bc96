//! The media of calls that end with us: RTP is echoed and counted, and RTCP is sent (RFC 3550). It does no I/O.
//!
//! It follows the SDP that was really sent, so an edit has its true effect. It sends to the host that the
//! signalling of a call came from and to no other, whatever the SDP names.

mod echo;
mod negotiation;
mod reception;
mod report;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::SocketAddr;

use self::echo::{Channel, Echo};
pub use self::negotiation::{Agreed, Negotiation, Writer};
pub use self::report::{Counts, MediaEvent, Report};
use crate::base::packet::{Flow, Packet, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::sip::Message;

/// The most calls that are followed. Beyond it the oldest is forgotten.
const MAX_CALLS: usize = 8;

struct Call {
    id: String,
    /// From the UE to us.
    signalling: Flow,
    negotiation: Negotiation,
    echo: Option<Echo>,
}

pub struct Media {
    /// Our RTP port, which all calls share. RTCP has the next.
    port: u16,
    rng: Rng,
    calls: Vec<Call>,
    packets: VecDeque<Packet>,
    reports: VecDeque<Report>,
}

impl Media {
    pub fn new(port: u16, rng: Rng) -> Self {
        Self { port, rng, calls: Vec::new(), packets: VecDeque::new(), reports: VecDeque::new() }
    }

    /// Takes note of a message that travelled between the UE and us.
    pub fn observe(&mut self, now: Time, writer: Writer, flow: Flow, message: &Message) {
        let Some(id) = message.call_id() else { return };
        if message.is("INVITE") && message.to_tag().is_none() && !self.calls.iter().any(|call| call.id == id) {
            if self.calls.len() == MAX_CALLS {
                self.end(now, 0);
            }
            let signalling = if writer == Writer::Ue { flow } else { flow.reversed() };
            self.calls.push(Call { id: id.into(), signalling, negotiation: Negotiation::default(), echo: None });
        }
        let Some(at) = self.calls.iter().position(|call| call.id == id) else { return };
        let call = &mut self.calls[at];
        call.negotiation.observe(writer, message);
        // A stream that our side's SDP sends elsewhere is not ours to serve.
        let is_ours =
            |Agreed { net, .. }: &Agreed| net.port == self.port && net.address == Some(call.signalling.dst.ip());
        match (call.negotiation.agreed().filter(is_ours), &mut call.echo) {
            _ if call.negotiation.is_over() => return self.end(now, at),
            (None, _) => self.stop(now, at),
            (Some(agreed), Some(echo)) => echo.agree(now, agreed, call.negotiation.is_changing()),
            (Some(agreed), None) => call.echo = Some(Echo::new(now, agreed, &mut self.rng)),
        }
        self.collect(at);
    }

    fn stop(&mut self, now: Time, at: usize) {
        self.send_rtcp(now, at, true);
        self.calls[at].echo.iter_mut().for_each(|echo| echo.end_stretch(now));
        self.collect(at);
        self.calls[at].echo = None;
    }

    fn end(&mut self, now: Time, at: usize) {
        self.stop(now, at);
        self.calls.remove(at);
    }

    /// Tells the counts so far of the calls that go on.
    pub fn count(&mut self, now: Time) {
        for at in 0..self.calls.len() {
            self.calls[at].echo.iter_mut().for_each(|echo| echo.end_stretch(now));
            self.collect(at);
        }
    }

    /// Whether a packet came to one of our two ports.
    pub fn takes(&self, flow: Flow) -> bool {
        flow.transport == Transport::Udp && self.is_own_port(flow.dst.port())
    }

    fn is_own_port(&self, port: u16) -> bool {
        port.checked_sub(self.port).is_some_and(|above| above < 2)
    }

    /// A packet from a port that no call knows goes to the latest call, and rather to one that is not on hold.
    pub fn receive(&mut self, now: Time, flow: Flow, bytes: &[u8]) {
        let port = flow.src.port();
        let of_host = self.calls.iter().enumerate().filter(|(_, call)| call.signalling.src.ip() == flow.src.ip());
        let ranks = of_host.filter_map(|(at, call)| {
            call.echo.as_ref().map(|echo| (echo.has_port(port), echo.agreed.ue_may_send(), at))
        });
        let Some((.., at)) = ranks.max() else { return };
        let Some(echo) = &mut self.calls[at].echo else { return };
        // RTCP on the RTP port is told by its packet type (RFC 5761, 4).
        if flow.dst.port() != self.port || matches!(bytes, [_, 192..=223, ..]) {
            echo.receive_rtcp(now, port, bytes);
        } else if let Some(packet) = echo.receive_rtp(now, port, bytes) {
            self.send(at, Channel::Rtp, packet);
        }
        self.collect(at);
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.calls.iter().filter_map(|call| Some(call.echo.as_ref()?.rtcp_at)).min()
    }

    pub fn tick(&mut self, now: Time) {
        for at in 0..self.calls.len() {
            if self.calls[at].echo.as_ref().is_some_and(|echo| echo.rtcp_at <= now) {
                self.send_rtcp(now, at, false);
            }
        }
    }

    pub fn poll(&mut self) -> Option<Packet> {
        self.packets.pop_front()
    }

    pub fn poll_report(&mut self) -> Option<Report> {
        self.reports.pop_front()
    }

    fn send_rtcp(&mut self, now: Time, at: usize, is_last: bool) {
        let Call { echo, signalling, .. } = &mut self.calls[at];
        if let Some(bytes) = echo.as_mut().and_then(|echo| echo.rtcp(now, &signalling.dst.ip().to_string(), is_last)) {
            self.send(at, Channel::Rtcp, bytes);
        }
    }

    fn send(&mut self, at: usize, channel: Channel, bytes: Vec<u8>) {
        let Call { echo, signalling, .. } = &self.calls[at];
        let src = SocketAddr::new(signalling.dst.ip(), self.port.saturating_add(channel as u16));
        // A UE on our own host could name a port of ours.
        let is_us = |dst: &SocketAddr| *dst == signalling.dst || dst.ip() == src.ip() && self.is_own_port(dst.port());
        let dst = echo.as_ref().and_then(|echo| echo.destination(channel, signalling.src)).filter(|dst| !is_us(dst));
        self.packets.extend(dst.map(|dst| Packet::Data { flow: Flow { transport: Transport::Udp, src, dst }, bytes }));
    }

    fn collect(&mut self, at: usize) {
        let Call { id, echo, .. } = &mut self.calls[at];
        let events = echo.iter_mut().flat_map(|echo| echo.events.drain(..));
        self.reports.extend(events.map(|event| Report { call_id: id.clone(), event }));
    }
}
