//! One TCP connection inside ESP, on smoltcp: segments in, segments out.
//!
//! smoltcp sees two stand-in IPv4 addresses and no checksums, so one code serves both families.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::{IpNumber, Ipv4Header, TcpHeader};
use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{self, ChecksumCapabilities, DeviceCapabilities, Medium};
use smoltcp::socket::tcp::{Socket, SocketBuffer, State};
use smoltcp::time::Instant;
use smoltcp::wire::{HardwareAddress, IpCidr};

use super::SendError;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::ims::esp::{self, Fault};

/// A full segment inside ESP fits the smallest IPv6 link (RFC 8200, 5), so none is ever fragmented.
pub const MSS: usize = 1280 - 40 - esp::MAX_OVERHEAD - TcpHeader::MIN_LEN;
/// The window in each direction.
const BUFFER: usize = 65_535;
/// The most bytes that wait for a peer which does not read.
const MAX_BACKLOG: usize = 1 << 20;
/// How long the peer may owe an answer: as long as a SIP transaction lasts.
const PATIENCE: Duration = Duration::from_secs(32);

const LOCAL: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

pub enum Happened {
    Segment(Vec<u8>, Option<Fault>),
    Data(Vec<u8>),
    Closed,
}

pub struct Connection {
    interface: Interface,
    sockets: SocketSet<'static>,
    handle: SocketHandle,
    /// What the socket has not taken yet.
    backlog: VecDeque<(Vec<u8>, Option<Fault>)>,
    /// The header that the next segment would have.
    next: TcpHeader,
    /// The last message sent in broken packets. It stays out of the stream, or TCP would repair it.
    withheld: Vec<u8>,
    peer_isn: Option<u32>,
    /// Whether the user holds the connection, and so is to be told of its end.
    open: bool,
    give_up: Option<Time>,
    wake_at: Option<Time>,
}

impl Connection {
    fn new(now: Time, seed: u64) -> Self {
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seed;
        let mut interface = Interface::new(config, &mut Wire::default(), instant(now));
        interface.update_ip_addrs(|addresses| addresses.extend([IpCidr::new(LOCAL.into(), 24)]));
        let mut socket = Socket::new(SocketBuffer::new(vec![0; BUFFER]), SocketBuffer::new(vec![0; BUFFER]));
        socket.set_nagle_enabled(false);
        socket.set_ack_delay(None);
        let mut sockets = SocketSet::new(Vec::new());
        let handle = sockets.add(socket);
        Self {
            interface,
            sockets,
            handle,
            backlog: VecDeque::new(),
            next: TcpHeader::default(),
            withheld: Vec::new(),
            peer_isn: None,
            open: true,
            give_up: None,
            wake_at: None,
        }
    }

    /// `flow` runs from us to the peer. Port 0 leaves the socket closed, which `run` reports.
    pub fn connect(now: Time, flow: Flow, seed: u64) -> Self {
        let mut this = Self::new(now, seed);
        let socket = this.sockets.get_mut::<Socket>(this.handle);
        let _ = socket.connect(this.interface.context(), (PEER, flow.dst.port()), flow.src.port());
        this
    }

    /// For one segment: a SYN opens the connection, and anything else is reset.
    pub fn listen(now: Time, flow: Flow, seed: u64) -> Self {
        let mut this = Self::new(now, seed);
        let _ = this.socket().listen(flow.src.port());
        this
    }

    fn socket(&mut self) -> &mut Socket<'static> {
        self.sockets.get_mut(self.handle)
    }

    fn state(&self) -> State {
        self.sockets.get::<Socket>(self.handle).state()
    }

    pub fn is_open(&self) -> bool {
        self.open
    }

    /// There is no TIME-WAIT: the replay window already keeps old segments out.
    pub fn is_over(&self) -> bool {
        matches!(self.state(), State::Closed | State::Listen | State::TimeWait)
    }

    /// Whether the segment is the SYN of a new connection on these ports. ESP has proved who sent it.
    pub fn is_superseded_by(&self, segment: &[u8]) -> bool {
        TcpHeader::from_slice(segment).is_ok_and(|(header, _)| {
            header.syn && !header.ack && self.peer_isn.is_some_and(|isn| isn != header.sequence_number)
        })
    }

    pub fn send(&mut self, bytes: &[u8], fault: Option<Fault>) -> Result<(), SendError> {
        if self.backlog.iter().map(|(bytes, _)| bytes.len()).sum::<usize>() + bytes.len() > MAX_BACKLOG {
            return Err(SendError::Backlog);
        }
        self.backlog.push_back((bytes.to_vec(), fault));
        Ok(())
    }

    pub fn close(&mut self) {
        self.open = false;
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.wake_at
    }

    pub fn run(&mut self, now: Time, arrived: Option<&[u8]>) -> Vec<Happened> {
        let mut happened = Vec::new();
        if let Some(segment) = arrived {
            self.take(now, segment, &mut happened);
        }
        if self.give_up.is_some_and(|limit| limit <= now) {
            self.socket().abort();
        }
        self.flush(now, &mut happened);
        if self.open && !matches!(self.state(), State::SynSent | State::SynReceived | State::Established) {
            self.open = false;
            if self.state() != State::Listen {
                happened.push(Happened::Closed);
            }
        }
        if !self.open && self.backlog.is_empty() && self.state() != State::Listen {
            self.socket().close();
        }
        self.poll(now, None, &mut happened);
        let owed = self.state() != State::Established || self.socket().send_queue() > 0;
        self.give_up = owed.then(|| self.give_up.unwrap_or(now + PATIENCE));
        let timer = self.interface.poll_at(instant(now), &self.sockets);
        let timer = timer.map(|at| Time(at.total_micros()).max(now + Duration::from_millis(1)));
        self.wake_at = timer.into_iter().chain(self.give_up).min();
        happened
    }

    fn take(&mut self, now: Time, segment: &[u8], happened: &mut Vec<Happened>) {
        let Ok((header, _)) = TcpHeader::from_slice(segment) else { return };
        if header.syn {
            self.peer_isn.get_or_insert(header.sequence_number);
        }
        let beyond = header.acknowledgment_number.wrapping_sub(self.next.sequence_number) as usize;
        if header.ack && (1..=self.withheld.len()).contains(&beyond) {
            // The peer took packets that it should have discarded, so they are in the stream after all.
            let taken: Vec<u8> = self.withheld.drain(..beyond).collect();
            let _ = self.socket().send_slice(&taken);
            self.poll(now, None, &mut Vec::new());
        }
        let before = (self.state(), self.socket().send_queue());
        self.poll(now, Some(segment), happened);
        if before != (self.state(), self.socket().send_queue()) {
            self.give_up = None;
        }
        let mut data = vec![0; self.socket().recv_queue()];
        if self.socket().recv_slice(&mut data).is_ok_and(|length| length > 0) && self.open {
            happened.push(Happened::Data(data));
        }
    }

    /// Hands the backlog to the socket, as far as it has room.
    fn flush(&mut self, now: Time, happened: &mut Vec<Happened>) {
        while self.socket().may_send()
            && let Some((mut bytes, fault)) = self.backlog.pop_front()
        {
            if fault.is_none() {
                self.withheld.clear();
                let taken = self.socket().send_slice(&bytes).unwrap_or_default();
                bytes.drain(..taken);
            } else if self.socket().send_queue() == 0 {
                self.poll(now, None, happened);
                let mut header = TcpHeader { psh: true, ..self.next.clone() };
                for chunk in bytes.chunks(MSS) {
                    happened.push(Happened::Segment([&header.to_bytes(), chunk].concat(), fault));
                    header.sequence_number = header.sequence_number.wrapping_add(chunk.len() as u32);
                }
                self.withheld = std::mem::take(&mut bytes);
            }
            if !bytes.is_empty() {
                return self.backlog.push_front((bytes, fault));
            }
        }
    }

    fn poll(&mut self, now: Time, arrived: Option<&[u8]>, happened: &mut Vec<Happened>) {
        let arrived = arrived.and_then(|segment| {
            let length = segment.len().try_into().ok()?;
            let header = Ipv4Header::new(length, 64, IpNumber::TCP, PEER.octets(), LOCAL.octets()).ok()?;
            Some([&header.to_bytes(), segment].concat())
        });
        let mut wire = Wire { arrived, sent: Vec::new() };
        self.interface.poll(instant(now), &mut wire, &mut self.sockets);
        for segment in wire.sent.iter().filter_map(|packet| packet.get(Ipv4Header::MIN_LEN..)) {
            if let Ok((sent, data)) = TcpHeader::from_slice(segment) {
                let end = sent.sequence_number.wrapping_add(data.len() as u32 + u32::from(sent.syn));
                let retransmitted = !sent.syn && end.wrapping_sub(self.next.sequence_number).cast_signed() < 0;
                let end = if retransmitted { self.next.sequence_number } else { end };
                let next = TcpHeader::new(sent.source_port, sent.destination_port, end, sent.window_size);
                self.next = TcpHeader { ack: true, acknowledgment_number: sent.acknowledgment_number, ..next };
            }
            happened.push(Happened::Segment(segment.to_vec(), None));
        }
    }
}

fn instant(time: Time) -> Instant {
    Instant::from_micros(time.0.min(i64::MAX / 2))
}

/// smoltcp's device for the length of one poll.
#[derive(Default)]
struct Wire {
    arrived: Option<Vec<u8>>,
    sent: Vec<Vec<u8>>,
}

struct Received(Vec<u8>);
struct Sending<'a>(&'a mut Vec<Vec<u8>>);

impl phy::Device for Wire {
    type RxToken<'a> = Received;
    type TxToken<'a> = Sending<'a>;

    fn receive(&mut self, _: Instant) -> Option<(Received, Sending<'_>)> {
        Some((Received(self.arrived.take()?), Sending(&mut self.sent)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Sending<'_>> {
        Some(Sending(&mut self.sent))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = Ipv4Header::MIN_LEN + TcpHeader::MIN_LEN + MSS;
        capabilities.checksum = ChecksumCapabilities::ignored();
        capabilities
    }
}

impl phy::RxToken for Received {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl phy::TxToken for Sending<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        let mut packet = vec![0; length];
        let result = write(&mut packet);
        self.0.push(packet);
        result
    }
}
