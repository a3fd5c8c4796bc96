//! A flood for a sigladder on loopback: datagrams at a set rate, and connections that never finish a message.

use std::io::Write;
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const RATE: u128 = 10_000;
const SOURCES: usize = 16;
/// SigComp whose bytecode is a jump to itself, so that it spends every cycle that its length grants.
const ENDLESS: &[u8] = b"\xf8\x00\x21\x16\x00";

pub struct Flood {
    stop: Arc<AtomicBool>,
    sender: JoinHandle<u128>,
    _connections: Vec<TcpStream>,
}

/// Junk, costly SigComp and two kinds of request, in turn. No two are alike.
fn datagram(number: u128, from: SocketAddr) -> Vec<u8> {
    let request = |method: &str| {
        format!(
            "{method} sip:under.test.com SIP/2.0\r\nVia: SIP/2.0/UDP {from};branch=z9hG4bK{number}\r\n\
             From: <sip:{number}@flood.example>;tag=1\r\nTo: <sip:under.test.com>\r\nCall-ID: {number}\r\n\
             CSeq: 1 {method}\r\nMax-Forwards: 70\r\nContent-Length: 0\r\n\r\n"
        )
    };
    match number % 4 {
        0 => format!("{number:x<1000}").into_bytes(),
        1 => [ENDLESS, format!("{number:1000}").as_bytes()].concat(),
        2 => request("OPTIONS").into_bytes(),
        _ => request("MESSAGE").into_bytes(),
    }
}

impl Flood {
    /// It ends by itself after `longest`. Every other connection is idle, and the rest stop after 30 kB of a message.
    pub fn start(target: SocketAddr, connections: usize, longest: Duration) -> Self {
        assert!(target.ip().is_loopback());
        let half = format!("MESSAGE sip:a SIP/2.0\r\nContent-Length: 60000\r\n\r\n{:30000}", "");
        let connect = |number| {
            let mut stream = TcpStream::connect(target).unwrap();
            stream.write_all(if number % 2 == 0 { half.as_bytes() } else { b"" }).unwrap();
            stream
        };
        let (_connections, stop) = ((0..connections).map(connect).collect(), Arc::new(AtomicBool::new(false)));
        let stopped = Arc::clone(&stop);
        let sender = thread::spawn(move || {
            let sockets: Vec<_> = (0..SOURCES).map(|_| UdpSocket::bind((target.ip(), 0)).unwrap()).collect();
            let (started, mut sent) = (Instant::now(), 0);
            while !stopped.load(Ordering::Relaxed) && started.elapsed() < longest {
                let due = started.elapsed().as_micros() * RATE / 1_000_000;
                for number in sent..due {
                    let socket = &sockets[(number / 4) as usize % SOURCES];
                    socket.send_to(&datagram(number, socket.local_addr().unwrap()), target).unwrap();
                }
                sent = due;
                thread::sleep(Duration::from_millis(1));
            }
            sent
        });
        Self { stop, sender, _connections }
    }

    /// Gives how many datagrams were sent.
    pub fn stop(self) -> u128 {
        self.stop.store(true, Ordering::Relaxed);
        self.sender.join().unwrap()
    }
}
