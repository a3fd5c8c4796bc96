//! The real network: UDP, TCP and raw ESP on tokio, with limits that no peer can push.

mod datagram;
mod fair;
mod raw;
mod streams;
#[cfg(test)]
mod tests;

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll};

use datagram::Datagrams;
use fair::FairQueue;
use raw::RawEsp;
pub use raw::check_esp;
use socket2::{Domain, Socket, Type};
use streams::Streams;
use tokio::net::TcpListener;

use crate::base::packet::{Flow, Output, Packet, Transport};

/// The most addresses listened on. Beyond it the oldest protected port is closed.
pub const MAX_PORTS: usize = 32;
/// The most datagrams taken from one socket before the others have their turn.
const BATCH: usize = 256;

/// What the limits have cost so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dropped {
    /// Datagrams and ESP packets that came faster than they may, and were never looked at.
    pub datagrams: u64,
    /// Connections closed to make room for newer ones.
    pub connections: u64,
}

/// UDP and TCP on one address.
struct Port {
    address: SocketAddr,
    udp: Datagrams,
    tcp: TcpListener,
}

impl Port {
    fn bind(address: SocketAddr) -> io::Result<Self> {
        // The system picks a port that is free for UDP, which may be taken for TCP.
        let mut tries = if address.port() == 0 { 32 } else { 1 };
        loop {
            let udp = Datagrams::bind(address)?;
            tries -= 1;
            match streams::listen(udp.address) {
                Err(error) if error.kind() == ErrorKind::AddrInUse && tries > 0 => {}
                tcp => return Ok(Self { address: canonical(udp.address), udp, tcp: tcp? }),
            }
        }
    }

    fn covers(&self, address: SocketAddr) -> bool {
        let ip = self.address.ip();
        let wildcard = ip.is_unspecified() && (ip.is_ipv6() || address.is_ipv4());
        self.address.port() == address.port() && (wildcard || ip == address.ip())
    }
}

pub struct Sockets {
    /// The first is the one that was asked for, and stays.
    ports: Vec<Port>,
    /// RTP, then RTCP.
    media: Vec<Datagrams>,
    raw: RawEsp,
    streams: Streams,
    queue: FairQueue,
    zone: Zone,
    buffer: Vec<u8>,
    streams_first: bool,
    /// Datagrams that the system dropped before we could read them.
    overflowed: u64,
    /// The flows, each from a peer to us, on which ICMP has said that nobody listens. Only a relay asks.
    unreachable: Option<Vec<Flow>>,
}

impl Sockets {
    /// Listens for UDP and TCP. Port 0 picks one that is free for both. It needs a tokio runtime.
    pub fn bind(address: SocketAddr) -> Result<Self, String> {
        let mut zone = Zone::default();
        let address = zone.strip(address);
        let port = Port::bind(zone.add(address)).map_err(|error| listen_error(address, &error))?;
        Ok(Self {
            queue: FairQueue::new(port.address.port()),
            ports: vec![port],
            media: Vec::new(),
            raw: RawEsp::default(),
            streams: Streams::new(),
            zone,
            buffer: vec![0; 1 << 16],
            streams_first: false,
            overflowed: 0,
            unreachable: None,
        })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.ports[0].address
    }

    /// Listens on one more port of the same address, or with 0 on any that is free. Gives the port.
    pub fn listen(&mut self, port: u16) -> Result<u16, String> {
        let address = SocketAddr::new(self.local_addr().ip(), port);
        let port = Port::bind(self.zone.add(address)).map_err(|error| listen_error(address, &error))?;
        Ok(self.ports.push_mut(port).address.port())
    }

    /// Opens a port for RTP and the next for RTCP, or with 0 any even port that is free with its next. Gives the first.
    /// Those of an earlier session are closed.
    pub fn listen_media(&mut self, port: u16) -> Result<u16, String> {
        self.media.clear();
        let address = |port| SocketAddr::new(self.local_addr().ip(), port);
        let bind = |port| Datagrams::bind(self.zone.add(address(port)));
        let pair = || {
            let rtp = bind(port)?;
            let next = rtp.address.port().checked_add(1).filter(|next| port != 0 || next % 2 == 1);
            Ok(vec![rtp, bind(next.ok_or(ErrorKind::AddrInUse)?)?])
        };
        let retries = 0..if port == 0 { 64 } else { 0 };
        let bound = retries.fold(pair(), |bound: io::Result<_>, _| bound.or_else(|_| pair()));
        self.media = bound.map_err(|error| listen_error(address(port), &error))?;
        Ok(*self.queue.media_port.insert(self.media[0].address.port()))
    }

    /// Gives the address at which a core finds us. From now on no peer is slowed down, as the core speaks for many,
    /// and a datagram that finds no listener comes back as [`Packet::Closed`].
    pub fn relay_to(&mut self, core: SocketAddr) -> Result<SocketAddr, String> {
        let (own, routed) = (self.local_addr(), self.zone.strip(source_for(core, self.local_addr().port())?));
        let core = canonical(core);
        let reaches = own.is_ipv4() == core.is_ipv4() && own.ip().is_loopback() == core.ip().is_loopback();
        let ours = if reaches && !own.ip().is_unspecified() { own } else { routed };
        if ours == core {
            return Err(format!("--core {core} is where we listen ourselves; give the address of the core"));
        }
        self.port(ours)?.udp.report_errors().map_err(|error| listen_error(ours, &error))?;
        (self.unreachable, self.queue.is_unpaced, self.streams.is_unpaced) = (Some(Vec::new()), true, true);
        Ok(ours)
    }

    fn send_datagram(&mut self, flow: Flow, bytes: &[u8]) -> Result<io::Result<()>, String> {
        let (dst, is_asked) = (self.zone.add(flow.dst), self.unreachable.is_some());
        let udp = &self.port(flow.src)?.udp;
        let mut sent = udp.send(flow.src.ip(), dst, bytes);
        let refusing = if is_asked { udp.take_errors() } else { Vec::new() };
        // The error of an earlier datagram takes the place of the next one's sending.
        if sent.is_err() && !refusing.is_empty() {
            sent = udp.send(flow.src.ip(), dst, bytes);
        }
        let flows = refusing.into_iter().map(|peer| Flow { src: canonical(peer), dst: flow.src, ..flow });
        self.unreachable.iter_mut().for_each(|all| all.extend(flows.clone()));
        Ok(sent)
    }

    /// Carries out a request without waiting. A connection that fails comes back as [`Packet::Closed`].
    pub fn apply(&mut self, output: Output) -> Result<(), String> {
        match output {
            Output::Listen(address) => self.port(canonical(address)).map(drop),
            Output::ListenEsp(address) => self.raw.listen(address, self.zone),
            Output::Send(Packet::Esp { src, dst, bytes }) => self.raw.send(src, dst, self.zone, &bytes),
            Output::Send(Packet::Closed { flow }) => {
                self.streams.close(self.zone.strip_flow(flow));
                Ok(())
            }
            Output::Send(Packet::Data { flow, bytes }) => {
                let (flow, length) = (self.zone.strip_flow(flow), bytes.len());
                let zone = self.zone;
                let media = self.media.iter().find(|socket| socket.address.port() == flow.src.port());
                let sent = match flow.transport {
                    Transport::Udp if let Some(media) = media => media.send(flow.src.ip(), zone.add(flow.dst), &bytes),
                    Transport::Udp => self.send_datagram(flow, &bytes)?,
                    Transport::Tcp => self.streams.send(flow, zone, bytes),
                };
                sent.map_err(|error| format!("cannot send {length} bytes by {flow}: {}", plain(&error)))
            }
        }
    }

    /// Names the phone under test, whose packets then never queue behind another source's.
    pub fn favour(&mut self, phone: SocketAddr) {
        self.queue.favoured = Some(canonical(phone));
        self.streams.favoured = self.queue.favoured;
    }

    /// Reads the favoured peer, and connections, as fast as they come. In a search each message waits for the last
    /// one's answer, so the limit against floods would be its pace.
    pub fn hurry(&mut self) {
        (self.queue.hurries_favoured, self.streams.is_unpaced) = (true, true);
    }

    pub fn dropped(&self) -> Dropped {
        Dropped { datagrams: self.queue.dropped + self.overflowed, connections: self.streams.evicted }
    }

    /// The next thing to arrive. Nothing is lost if the future is dropped.
    pub async fn recv(&mut self) -> Packet {
        // Under load a packet is always ready, and the keys and the other sockets still need their turn.
        tokio::task::yield_now().await;
        poll_fn(|cx| self.poll_recv(cx)).await
    }

    /// Delivers what still waits on a connection. Call it before the program ends.
    pub async fn finish(&mut self) {
        self.streams.finish().await;
    }

    fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Packet> {
        if let Some(flow) = self.unreachable.as_mut().and_then(Vec::pop) {
            return Poll::Ready(Packet::Closed { flow });
        }
        for port in &mut self.ports {
            self.streams.accept(cx, &port.tcp, &mut self.zone);
        }
        for udp in self.ports.iter_mut().map(|port| &mut port.udp).chain(&mut self.media) {
            drain(cx, &mut self.queue, |cx| {
                let (flow, length) = std::task::ready!(udp.poll_recv(cx, &mut self.buffer, &mut self.overflowed))?;
                let bytes = self.buffer[..length].to_vec();
                Poll::Ready(Ok(Packet::Data { flow: self.zone.strip_flow(flow), bytes }))
            });
        }
        drain(cx, &mut self.queue, |cx| self.raw.poll_recv(cx, &mut self.buffer));
        self.streams_first = !self.streams_first;
        for streams in [self.streams_first, !self.streams_first] {
            let polled = if streams { self.streams.poll_recv(cx) } else { self.queue.poll_pop(cx) };
            if polled.is_ready() {
                return polled;
            }
        }
        Poll::Pending
    }

    /// The port that has this address, opened if need be.
    fn port(&mut self, address: SocketAddr) -> Result<&Port, String> {
        if let Some(at) = self.ports.iter().position(|port| port.covers(address)) {
            return Ok(&self.ports[at]);
        }
        let port = Port::bind(self.zone.add(address)).map_err(|error| listen_error(address, &error))?;
        if self.ports.len() == MAX_PORTS {
            self.ports.remove(1);
        }
        self.ports.push(port);
        Ok(&self.ports[self.ports.len() - 1])
    }
}

/// Moves what has arrived into the queue, where sources can be told apart, before the system's buffer fills.
fn drain(
    cx: &mut Context<'_>,
    queue: &mut FairQueue,
    mut next: impl FnMut(&mut Context<'_>) -> Poll<io::Result<Packet>>,
) {
    for _ in 0..BATCH {
        match next(cx) {
            Poll::Ready(Ok(packet)) => queue.push(packet),
            // Some systems report here that an earlier datagram found no listener.
            Poll::Ready(Err(error)) => tracing::debug!(%error, "receiving failed"),
            Poll::Pending => return,
        }
    }
    cx.waker().wake_by_ref();
}

/// The address of ours from which `peer` is reached, with its zone and this port. Nothing is sent to find it.
pub fn source_for(peer: SocketAddr, port: u16) -> Result<SocketAddr, String> {
    let any: IpAddr = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let found = std::net::UdpSocket::bind((any, 0)).and_then(|probe| probe.connect(peer).and(probe.local_addr()));
    let mut local = found.map_err(|error| format!("cannot reach {peer}: {}", plain(&error)))?;
    local.set_port(port);
    Ok(local)
}

/// A non-blocking socket. An IPv6 wildcard takes IPv4 too, on every system.
fn open(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    if address.ip() == Ipv6Addr::UNSPECIFIED {
        socket.set_only_v6(false)?;
    }
    Ok(socket)
}

/// An address as flows carry it: IPv4 where it was IPv4-mapped, and with no zone.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// The interface on which link-local addresses were last seen. SIP has no way to name it.
#[derive(Clone, Copy, Default)]
struct Zone(u32);

impl Zone {
    fn strip(&mut self, address: SocketAddr) -> SocketAddr {
        match address {
            SocketAddr::V6(scoped) if scoped.scope_id() != 0 => self.0 = scoped.scope_id(),
            _ => {}
        }
        canonical(address)
    }

    fn strip_flow(&mut self, flow: Flow) -> Flow {
        Flow { src: self.strip(flow.src), dst: self.strip(flow.dst), ..flow }
    }

    fn add(self, mut address: SocketAddr) -> SocketAddr {
        match &mut address {
            SocketAddr::V6(local) if local.ip().is_unicast_link_local() => local.set_scope_id(self.0),
            _ => {}
        }
        address
    }
}

fn listen_error(address: SocketAddr, error: &io::Error) -> String {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => {
            format!("another program is using port {}; stop it or choose another port", address.port())
        }
        ErrorKind::AddrNotAvailable => format!("{} is not an address of this machine", address.ip()),
        ErrorKind::PermissionDenied if address.port() < 1024 => "a port below 1024 needs privileges".into(),
        _ => plain(error),
    };
    format!("cannot listen on {address}: {cause}")
}

/// The system's words for an error, without its number.
fn plain(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().to_lowercase()
}
