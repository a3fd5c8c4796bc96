//! A UDP socket that knows which of the host's addresses each datagram uses, even when bound to a wildcard.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};

use socket2::{Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::base::packet::{Flow, Transport};

/// Room in the system for what arrives while we are busy. The system may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;

pub struct Datagrams {
    pub address: SocketAddr,
    socket: UdpSocket,
    /// The system's count of what it dropped, as last seen.
    overflowed: u32,
}

struct Received {
    length: usize,
    src: SocketAddr,
    dst: Option<IpAddr>,
    overflowed: Option<u32>,
}

/// Hands a bound socket of datagrams to tokio.
pub fn register(socket: Socket) -> io::Result<UdpSocket> {
    let _ = socket.set_recv_buffer_size(RECEIVE_BUFFER);
    UdpSocket::from_std(socket.into())
}

impl Datagrams {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = super::open(address, Type::DGRAM)?;
        system::prepare(&socket, address)?;
        socket.bind(&address.into())?;
        let socket = register(socket)?;
        Ok(Self { address: socket.local_addr()?, socket, overflowed: 0 })
    }

    /// Adds to `overflowed` what the system has dropped since the last datagram.
    pub fn poll_recv(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
        overflowed: &mut u64,
    ) -> Poll<io::Result<(Flow, usize)>> {
        let received = loop {
            ready!(self.socket.poll_recv_ready(cx))?;
            match self.socket.try_io(Interest::READABLE, || system::recv(&self.socket, buffer)) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => break result?,
            }
        };
        if let Some(count) = received.overflowed {
            *overflowed += u64::from(count.wrapping_sub(std::mem::replace(&mut self.overflowed, count)));
        }
        let mut dst = self.address;
        if dst.ip().is_unspecified() {
            let told = received.dst.filter(|ip| !ip.to_canonical().is_multicast());
            dst = match told {
                Some(ip) => SocketAddr::new(ip, dst.port()),
                None => super::source_for(received.src, dst.port()).map_err(io::Error::other)?,
            };
        }
        Poll::Ready(Ok((Flow { transport: Transport::Udp, src: received.src, dst }, received.length)))
    }

    /// Has the system keep what ICMP says of our datagrams.
    pub fn report_errors(&self) -> io::Result<()> {
        system::report_errors(&self.socket, self.address)
    }

    /// The peers that our datagrams have not reached since the last call.
    pub fn take_errors(&self) -> Vec<SocketAddr> {
        system::take_errors(&self.socket)
    }

    pub fn send(&self, src: IpAddr, dst: SocketAddr, bytes: &[u8]) -> io::Result<()> {
        let in_family = |ip| match ip {
            IpAddr::V4(ip) if self.address.is_ipv6() => ip.to_ipv6_mapped().into(),
            ip => ip,
        };
        let dst = if dst.is_ipv4() { SocketAddr::new(in_family(dst.ip()), dst.port()) } else { dst };
        system::send(&self.socket, in_family(src), dst, bytes).map(drop)
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::io::{IoSlice, IoSliceMut};
    use std::os::fd::AsRawFd;

    use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
    use nix::sys::socket::{
        ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
    };

    use super::*;

    pub fn prepare(socket: &Socket, address: SocketAddr) -> io::Result<()> {
        // Only the count of drops suffers where this is missing.
        let _ = setsockopt(socket, sockopt::RxqOvfl, &1);
        Ok(match address {
            SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &true),
            SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &true),
        }?)
    }

    fn internet(address: SockaddrStorage) -> Option<SocketAddr> {
        address.as_sockaddr_in().map(|&v4| v4.into()).or_else(|| address.as_sockaddr_in6().map(|&v6| v6.into()))
    }

    pub fn report_errors(socket: &UdpSocket, address: SocketAddr) -> io::Result<()> {
        if address.is_ipv6() {
            setsockopt(socket, sockopt::Ipv6RecvErr, &true)?;
        }
        Ok(setsockopt(socket, sockopt::Ipv4RecvErr, &true)?)
    }

    pub fn take_errors(socket: &UdpSocket) -> Vec<SocketAddr> {
        use nix::libc::{ECONNREFUSED, EHOSTUNREACH, ENETUNREACH, sock_extended_err, sockaddr_in6};
        let next = || {
            let mut control = nix::cmsg_space!(in6_pktinfo, in6_pktinfo, sock_extended_err, sockaddr_in6, u32);
            let (fd, mut parts) = (socket.as_raw_fd(), []);
            let message =
                recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control), MsgFlags::MSG_ERRQUEUE).ok()?;
            let is_final = message.cmsgs().into_iter().flatten().any(|item| match item {
                ControlMessageOwned::Ipv4RecvErr(error, _) | ControlMessageOwned::Ipv6RecvErr(error, _) => {
                    [ECONNREFUSED, EHOSTUNREACH, ENETUNREACH].contains(&(error.ee_errno as i32))
                }
                _ => false,
            });
            Some(message.address.and_then(internet).filter(|_| is_final))
        };
        std::iter::from_fn(next).flatten().collect()
    }

    pub fn recv(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<Received> {
        let (mut control, mut parts) = (nix::cmsg_space!(in6_pktinfo, u32), [IoSliceMut::new(buffer)]);
        let message =
            recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
        let src = message.address.and_then(internet).ok_or(ErrorKind::InvalidData)?;
        let mut received = Received { length: message.bytes, src, dst: None, overflowed: None };
        for item in message.cmsgs()? {
            match item {
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    received.dst = Some(info.ipi_spec_dst.s_addr.to_ne_bytes().into());
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => received.dst = Some(info.ipi6_addr.s6_addr.into()),
                ControlMessageOwned::RxqOvfl(count) => received.overflowed = Some(count),
                _ => {}
            }
        }
        Ok(received)
    }

    pub fn send(socket: &UdpSocket, src: IpAddr, dst: SocketAddr, bytes: &[u8]) -> io::Result<usize> {
        let (v4, v6);
        let source = match src {
            IpAddr::V4(ip) => {
                let address = in_addr { s_addr: u32::from_ne_bytes(ip.octets()) };
                v4 = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst: address, ipi_addr: address };
                ControlMessage::Ipv4PacketInfo(&v4)
            }
            IpAddr::V6(ip) => {
                v6 = in6_pktinfo { ipi6_addr: in6_addr { s6_addr: ip.octets() }, ipi6_ifindex: 0 };
                ControlMessage::Ipv6PacketInfo(&v6)
            }
        };
        let source = if src.is_unspecified() { &[][..] } else { &[source] };
        let dst = SockaddrStorage::from(dst);
        Ok(sendmsg(socket.as_raw_fd(), &[IoSlice::new(bytes)], source, MsgFlags::empty(), Some(&dst))?)
    }
}

/// Elsewhere the routing table chooses our address, in both directions.
#[cfg(not(target_os = "linux"))]
mod system {
    use super::*;

    pub fn prepare(_: &Socket, _: SocketAddr) -> io::Result<()> {
        Ok(())
    }

    pub fn report_errors(_: &UdpSocket, _: SocketAddr) -> io::Result<()> {
        Ok(())
    }

    pub fn take_errors(_: &UdpSocket) -> Vec<SocketAddr> {
        Vec::new()
    }

    pub fn recv(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<Received> {
        socket.try_recv_from(buffer).map(|(length, src)| Received { length, src, dst: None, overflowed: None })
    }

    pub fn send(socket: &UdpSocket, _: IpAddr, dst: SocketAddr, bytes: &[u8]) -> io::Result<usize> {
        socket2::SockRef::from(socket).send_to(bytes, &dst.into())
    }
}
