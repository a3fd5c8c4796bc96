//! ESP on raw sockets. The system fragments and reassembles, and nothing is added to its configuration.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use super::{MAX_PORTS, Zone, datagram, plain};
use crate::base::packet::Packet;
use crate::base::queue::push_bounded;

const ESP: i32 = 50;
/// How many of our own packets may be on their way back to us.
const MAX_ECHOES: usize = 1024;
const WITHOUT: &str = "or use `--set ipsec=ports` with a soft client";

#[derive(Default)]
pub struct RawEsp {
    sockets: Vec<(IpAddr, UdpSocket)>,
    /// A raw socket hears all ESP to its address. With the peer on that same address, that includes our own.
    echoes: VecDeque<u64>,
}

/// Whether this process may use ESP in the family of `address`; if not, what to do about it.
pub fn check_esp(address: IpAddr) -> Result<(), String> {
    open(address).map(drop)
}

fn open(address: IpAddr) -> Result<Socket, String> {
    if !cfg!(target_os = "linux") {
        return Err(format!("ESP on a real network needs Linux: run there, {WITHOUT}"));
    }
    let domain = Domain::for_address(SocketAddr::new(address, 0));
    Socket::new(domain, Type::RAW, Some(ESP.into())).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => {
            let program = std::env::current_exe().unwrap_or_else(|_| "sigladder".into());
            format!(
                "ESP needs the capability CAP_NET_RAW: grant it with `sudo setcap cap_net_raw+ep {}`, {WITHOUT}",
                program.display()
            )
        }
        _ => format!("cannot open a raw socket for ESP ({}): mend that, {WITHOUT}", plain(&error)),
    })
}

fn fingerprint(packet: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    packet.hash(&mut hasher);
    hasher.finish()
}

impl RawEsp {
    pub fn listen(&mut self, address: IpAddr, zone: Zone) -> Result<(), String> {
        // A packet must name the address that it came to, so a wildcard waits until that is known.
        if address.is_unspecified() { check_esp(address) } else { self.socket(address, zone).map(drop) }
    }

    fn socket(&mut self, address: IpAddr, zone: Zone) -> Result<&UdpSocket, String> {
        if let Some(at) = self.sockets.iter().position(|(bound, _)| *bound == address) {
            return Ok(&self.sockets[at].1);
        }
        let socket = open(address)?;
        let bound = socket.set_nonblocking(true).and(socket.bind(&zone.add(SocketAddr::new(address, 0)).into()));
        let socket = bound.and_then(|()| datagram::register(socket));
        let socket = socket.map_err(|error| format!("cannot receive ESP at {address}: {}", plain(&error)))?;
        if self.sockets.len() == MAX_PORTS {
            self.sockets.remove(0);
        }
        self.sockets.push((address, socket));
        Ok(&self.sockets[self.sockets.len() - 1].1)
    }

    pub fn send(&mut self, src: IpAddr, dst: IpAddr, zone: Zone, packet: &[u8]) -> Result<(), String> {
        let sent = SockRef::from(self.socket(src, zone)?).send_to(packet, &zone.add(SocketAddr::new(dst, 0)).into());
        sent.map_err(|error| format!("cannot send {} bytes of ESP to {dst}: {}", packet.len(), plain(&error)))?;
        if self.sockets.iter().any(|(bound, _)| *bound == dst) {
            push_bounded(&mut self.echoes, fingerprint(packet), MAX_ECHOES);
        }
        Ok(())
    }

    pub fn poll_recv(&mut self, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<Packet>> {
        for (dst, socket) in &self.sockets {
            let mut read = ReadBuf::new(buffer);
            while let Poll::Ready(src) = socket.poll_recv_from(cx, &mut read)? {
                // Only IPv4 delivers its header.
                let header = read.filled().first().filter(|_| dst.is_ipv4()).map_or(0, |byte| (byte & 0x0f) * 4);
                let packet = read.filled().get(header.into()..).unwrap_or_default();
                let print = fingerprint(packet);
                let Some(echo) = self.echoes.iter().position(|&sent| sent == print) else {
                    return Poll::Ready(Ok(Packet::Esp { src: src.ip(), dst: *dst, bytes: packet.to_vec() }));
                };
                self.echoes.remove(echo);
                read.clear();
            }
        }
        Poll::Pending
    }
}
