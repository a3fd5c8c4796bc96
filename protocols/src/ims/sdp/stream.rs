//! What one party's description says of its audio stream: where it goes, which ways, and in which formats.

use std::net::IpAddr;

use super::Description;
use super::description::{DTMF, Format, formats, is, is_plain_rtp, values};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    /// None for a name.
    pub address: Option<IpAddr>,
    pub port: u16,
    /// None if its writer wants no RTCP.
    pub rtcp_port: Option<u16>,
    pub sends: bool,
    pub receives: bool,
    pub payloads: Vec<Payload>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payload {
    pub number: u8,
    /// The name and the clock rate, in capitals.
    pub encoding: String,
    pub clock: u32,
}

impl Payload {
    pub fn is_telephone_event(&self) -> bool {
        is(&self.encoding, DTMF)
    }
}

impl Description {
    /// Its first audio stream in plain RTP that has not been declined.
    pub fn stream(&self) -> Option<Stream> {
        let (_, audio) = self.audio().find(|(_, media)| is_plain_rtp(media))?;
        let connection = audio.connections.first().or(self.0.connection.as_ref());
        let address: Option<IpAddr> = connection.and_then(|connection| connection.connection_address.parse().ok());
        let ways = ["sendrecv", "sendonly", "recvonly", "inactive"];
        let mut attributes = audio.attributes.iter().chain(&self.0.attributes).map(|each| each.attribute.as_str());
        let way = attributes.find(|name| ways.contains(name)).unwrap_or("sendrecv");
        // RFC 3556, 2.
        let is_zero = |kind: &str| audio.bandwidths.iter().any(|it| it.bwtype == kind && it.bandwidth == 0);
        // RFC 3605, 2.1.
        let named = values(audio, "rtcp").find_map(|value| value.split(' ').next()?.parse().ok());
        let payload = |format: Format| {
            let parts: Vec<_> = format.encoding.split('/').take(2).collect();
            let clock = parts.get(1).and_then(|rate| rate.parse().ok()).unwrap_or(8000);
            Some(Payload { number: format.number.parse().ok()?, encoding: parts.join("/").to_uppercase(), clock })
        };
        Some(Stream {
            address,
            port: audio.port,
            rtcp_port: named.or(audio.port.checked_add(1)).filter(|_| !is_zero("RS") || !is_zero("RR")),
            sends: matches!(way, "sendrecv" | "sendonly"),
            // The address of zeros is the old way to hold (RFC 3264, 8.4).
            receives: matches!(way, "sendrecv" | "recvonly") && !address.is_some_and(|it| it.is_unspecified()),
            payloads: formats(audio).into_iter().filter_map(payload).collect(),
        })
    }
}
