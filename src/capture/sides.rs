//! Telling the phones of a capture from the network, by who starts and who relays requests.

use std::net::SocketAddr;

use super::recent::Recent;
use crate::base::packet::Flow;
use crate::journal::Side;
use crate::sip;

#[derive(Default)]
pub struct Sides(Recent<SocketAddr, Side>);

/// The sender and the receiver. Ports count only where a host talks to itself.
pub fn hosts(flow: Flow) -> [SocketAddr; 2] {
    [flow.src, flow.dst].map(|end| if flow.src.ip() == flow.dst.ip() { end } else { SocketAddr::new(end.ip(), 0) })
}

impl Sides {
    pub fn sender(&mut self, flow: Flow, message: Option<&sip::Message>) -> Side {
        let [src, dst] = hosts(flow);
        let known = (self.0.get(&src).copied(), self.0.get(&dst).copied());
        let Some(message) = message.filter(|_| known.0.is_none() || known.1.is_none()) else {
            return known.0.unwrap_or(if known.1 == Some(Side::Ue) { Side::Net } else { Side::Ue });
        };
        let (client, server) = if message.is_request() { (src, dst) } else { (dst, src) };
        let is_relayed = message.values("Via").nth(1).is_some();
        let is_network = is_relayed || self.0.get(&server) == Some(&Side::Ue);
        let client_side = *self.0.entry(client, || if is_network { Side::Net } else { Side::Ue });
        let is_target =
            !message.is("REGISTER") && message.request_uri().is_none_or(|uri| uri.ip() == Some(flow.dst.ip()));
        let server_side =
            *self.0.entry(server, || if client_side == Side::Net && is_target { Side::Ue } else { Side::Net });
        if message.is_request() { client_side } else { server_side }
    }
}
