//! `--core` on loopback with nothing held: the time that it adds to a message, and its memory with 100 phones.
//!
//! The core is a thread that grants everything. It reads memory from Linux's /proc.

#[path = "../tests/product/common.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod common;
#[path = "../tests/product/sockets/peer.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod peer;

use std::net::{SocketAddr, UdpSocket};
use std::process::Stdio;
use std::time::{Duration, Instant};

use common::{Listening, sigladder};
use peer::Peer;

const PHONES: usize = 100;
const ROUNDS: usize = 20;

fn start_core() -> SocketAddr {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let (address, mut buffer) = (socket.local_addr().unwrap(), [0; 4096]);
    std::thread::spawn(move || {
        while let Ok((length, from)) = socket.recv_from(&mut buffer) {
            let request = String::from_utf8_lossy(&buffer[..length]);
            let start = match request.starts_with("REGISTER") && !request.contains("cnonce") {
                true => {
                    "401 Unauthorized\r\nWWW-Authenticate: Digest realm=\"under.test.com\", nonce=\"n\", qop=\"auth\""
                }
                false => "200 OK",
            };
            let copied = request.lines().filter_map(|line| match line.split_once(':')?.0 {
                "To" => Some(format!("{line};tag=core\r\n")),
                "Via" | "From" | "Call-ID" | "CSeq" | "Contact" => Some(format!("{line}\r\n")),
                _ => None,
            });
            let response = format!("SIP/2.0 {start}\r\n{}Content-Length: 0\r\n\r\n", String::from_iter(copied));
            socket.send_to(response.as_bytes(), from).unwrap();
        }
    });
    address
}

fn identity(number: usize) -> String {
    format!("sip:phone{number}@under.test.com")
}

fn registered(pcscf: SocketAddr) -> Vec<Peer> {
    let mut phones = Vec::from_iter((0..PHONES).map(|number| Peer::new(pcscf, identity(number).leak())));
    phones.iter_mut().for_each(|phone| _ = phone.register());
    phones
}

/// The median and the 99th percentile of a request with its response.
fn round_trips(phones: &mut [Peer]) -> [Duration; 2] {
    let one = |at: usize| {
        let started = Instant::now();
        phones[at % PHONES].ask("MESSAGE", "", 200);
        started.elapsed()
    };
    let mut times = Vec::from_iter((0..ROUNDS * PHONES).map(one));
    times.sort();
    [50, 99].map(|percent| times[times.len() * percent / 100])
}

fn peak_memory(relay: &Listening) -> String {
    let status = std::fs::read_to_string(format!("/proc/{}/status", relay.id())).unwrap_or_default();
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("unknown").trim().to_owned()
}

fn main() {
    let (core, folder) = (start_core(), tempfile::tempdir().unwrap());
    let start = || {
        let mut command = sigladder(&["run", "free-play", "--listen", "127.0.0.1:0", "--set", "ipsec=ports"]);
        Listening::start(command.args(["--core", &core.to_string(), "--journal"]).arg(folder.path().join("journal")))
    };

    let (direct, relay) = (round_trips(&mut registered(core)), start());
    let mut phones = registered(relay.address);
    println!("peak memory with {PHONES} plain phones registered: {}", peak_memory(&relay));
    let relayed = round_trips(&mut phones);
    let [median, slow] = [0, 1].map(|at| relayed[at].saturating_sub(direct[at]) / 2);
    println!("added to a message: median {median:.1?}, 99th percentile {slow:.1?}");
    println!("peak memory after {} more messages: {}", 2 * ROUNDS * PHONES, peak_memory(&relay));

    let relay = start();
    let phone = |number| {
        let mut command = sigladder(&["ue", "register", "--pcscf", &relay.address.to_string()]);
        let settings =
            ["auth=digest", "ue.compress=true", "ue.subscribe=[]", &format!("public_ids=['{}']", identity(number))];
        command.args(settings.iter().flat_map(|setting| ["--set", setting])).stdout(Stdio::null()).spawn().unwrap()
    };
    let phones = Vec::from_iter((0..PHONES).map(phone));
    let done = phones.into_iter().map(|mut phone| phone.wait().unwrap()).filter(|status| status.success()).count();
    println!("peak memory with {done} phones registered under SigComp: {}", peak_memory(&relay));
}
