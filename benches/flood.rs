//! The screen under a minute of flood on loopback: how soon keys answer, its memory, and whether the phone finishes.
//!
//! It reads memory from Linux's /proc, and needs `ulimit -n 2048`.

#[path = "../tests/product/common.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod common;
#[path = "../tests/product/sockets/flooder.rs"]
mod flooder;
#[path = "../tests/product/pty.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod pty;

use std::process::Stdio;
use std::time::{Duration, Instant};

use flooder::Flood;
use pty::Pty;

const SESSION: [&str; 3] = ["ue-sc-b-1-aka", "--set", "ipsec=ports"];
const CONNECTIONS: usize = 1000;
const SECONDS: u64 = 60;

fn peak_memory(pty: &Pty) -> String {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pty.id())).unwrap_or_default();
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap_or("unknown").trim().to_owned()
}

/// From the key to the frame with the help on it.
fn key_answers(pty: &mut Pty) -> Duration {
    let pressed = Instant::now();
    pty.press("?").wait_for("Help");
    let took = pressed.elapsed();
    pty.press("?").wait_until("no help", |pty| !pty.text().contains("Help"));
    took
}

fn report(what: &str, mut times: Vec<Duration>) {
    times.sort();
    println!("keys {what}: median {:.1?}, slowest {:.1?}", times[times.len() / 2], times[times.len() - 1]);
}

fn main() {
    let mut pty = Pty::sized(&[&SESSION[..], &["--listen", "127.0.0.1:0"]].concat(), (160, 48));
    let address = pty.listening_on();
    report("at rest", (0..SECONDS).map(|_| key_answers(&mut pty)).collect());
    println!("peak memory at rest: {}", peak_memory(&pty));

    let (flood, started) = (Flood::start(address, CONNECTIONS, Duration::from_secs(2 * SECONDS)), Instant::now());
    let each_second = |second| {
        pty.wait_until("a new count", |_| started.elapsed().as_secs() >= second);
        if second % 10 == 0 {
            println!("peak memory after {second} s: {}", peak_memory(&pty));
        }
        key_answers(&mut pty)
    };
    report("in the flood", (1..=SECONDS).map(each_second).collect());

    let (mut command, dialled) = (common::sigladder(&["ue", "--pcscf", &address.to_string()]), Instant::now());
    let mut phone = command.args(SESSION).stdout(Stdio::null()).spawn().unwrap();
    let top_line = |pty: &Pty| pty.text().lines().next().unwrap_or_default().to_owned();
    pty.wait_for("your turn").press("r").wait_until("PASS", |pty| top_line(pty).contains("PASS"));
    println!("the phone's procedure took {:.1?}: {}", dialled.elapsed(), top_line(&pty));
    println!("{} datagrams in {:.1?}; peak memory {}", flood.stop(), started.elapsed(), peak_memory(&pty));
    phone.kill().and(phone.wait()).unwrap();
}
