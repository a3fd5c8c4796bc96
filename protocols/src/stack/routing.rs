//! What a server notes in a request's Via, and where the response then goes (RFC 3261 section 18.2, RFC 3581).

use std::net::SocketAddr;

use crate::base::packet::{Flow, Transport};
use crate::sip::{DEFAULT_PORT, Message};

/// The request with `received` and `rport` filled in from where it came.
pub fn stamped(request: &Message, source: SocketAddr) -> Message {
    let Some(via) = request.top_via() else { return request.clone() };
    let (address, wants_port) = (source.ip().to_canonical(), via.params.has("rport"));
    let mut request = request.clone();
    if wants_port {
        request = request.with_param("Via", "rport", &source.port().to_string());
    }
    if wants_port || via.ip().map(|ip| ip.to_canonical()) != Some(address) {
        request = request.with_param("Via", "received", &address.to_string());
    }
    request
}

/// Back on the connection, or else to the source address at the port that the Via asks for.
pub fn response_flow(request: &Message, arrived: Flow) -> Flow {
    let mut flow = arrived.reversed();
    if let Some(via) = request.top_via().filter(|via| flow.transport == Transport::Udp && !via.params.has("rport")) {
        flow.dst.set_port(via.port.unwrap_or(DEFAULT_PORT));
    }
    flow
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Builder;

    fn answered(via: &str, transport: Transport) -> (String, u16) {
        let flow = Flow { transport, src: "192.0.2.1:9988".parse().unwrap(), dst: "192.0.2.2:5060".parse().unwrap() };
        let request = Builder::request("OPTIONS", "sip:b").header("Via", format!("SIP/2.0/UDP {via}")).build();
        (stamped(&request, flow.src).header("Via").unwrap()[12..].to_owned(), response_flow(&request, flow).dst.port())
    }

    #[test]
    fn the_via_decides_over_udp_and_the_connection_over_tcp() {
        assert_eq!(answered("192.0.2.1:4540", Transport::Udp), ("192.0.2.1:4540".into(), 4540));
        assert_eq!(answered("192.0.2.1:4540", Transport::Tcp).1, 9988);
        assert_eq!(answered("a.example", Transport::Udp), ("a.example;received=192.0.2.1".into(), 5060));
        assert_eq!(
            answered("192.0.2.1:4540;rport", Transport::Udp),
            ("192.0.2.1:4540;rport=9988;received=192.0.2.1".into(), 9988)
        );
    }
}
