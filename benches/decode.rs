//! The CPU time and peak memory of `sigladder decode`, beside tshark and sngrep where they are installed,
//! and the memory of `open`.
//!
//! It needs GNU `time` and `flows/call` of the reference folder.

mod cost;

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io, thread};

use cost::Work;
use portable_pty::{CommandBuilder, PtySize, native_pty_system};
use sigladder::internals::decode::{self, Call};

const MESSAGES: usize = 20_000;
const OPENED: usize = 100_000;

const OURS: &[&str] = &[env!("CARGO_BIN_EXE_sigladder"), "decode", "--jsonl"];
/// One line of summary for each packet: the least that tshark can do.
const TSHARK: &[&str] = &["tshark", "-n", "-o", "sigcomp.decomp.msg:TRUE", "-r"];
/// tshark asked for the text of each message, which `decode` prints.
const TSHARK_TEXT: &[&str] = &[
    "tshark",
    "-n",
    "-o",
    "sigcomp.decomp.msg:TRUE",
    "-Tfields",
    "-esip.Request-Line",
    "-esip.Status-Line",
    "-esip.msg_hdr",
    "-r",
];
const SNGREP: &[&str] = &["sngrep", "-N", "-q", "-F", "-l", "1000000", "-I"];

fn main() {
    if !cost::is_wanted() {
        return;
    }
    let Some(call) = read_call() else { return println!("decode: skipped, as SIGLADDER_REFERENCE has no flows/call") };
    let plain: Vec<Call> = (0..MESSAGES.div_ceil(call.len())).map(|phone| decode::call_of(phone, &call)).collect();
    let compressed: Vec<Call> = plain.iter().map(|call| decode::compressed(call)).collect();
    cost::print_heading("decode", "messages");
    let tsharks = [("tshark", TSHARK, MESSAGES), ("tshark -T fields", TSHARK_TEXT, MESSAGES)];
    let sngrep = [("sngrep -N", SNGREP, MESSAGES)];
    for (name, calls, peers) in [("sigcomp", &compressed, &tsharks[..]), ("sip", &plain, &sngrep)] {
        let ours = [MESSAGES, 10 * MESSAGES].map(|size| ("sigladder", OURS, size));
        let work = |&(who, command, size)| Work { who, command, size, file: write_capture(name, calls, size) };
        cost::compare(name, &Vec::from_iter(ours.iter().chain(peers).map(work)));
    }
    for (name, calls) in [("sigcomp", &compressed), ("sip", &plain)] {
        match megabytes_of_open(&write_capture(name, calls, OPENED)) {
            Some(megabytes) => println!("{name:<9}{:<18}{OPENED:>9}{megabytes:>27.1}", "sigladder open"),
            None => println!("{name:<9}`open` could not be measured in a pseudo-terminal"),
        }
    }
}

/// The peak memory once all is read, which is when the program stops using the CPU. It needs Linux.
fn megabytes_of_open(capture: &Path) -> Option<f64> {
    let pty = native_pty_system().openpty(PtySize { rows: 48, cols: 160, ..PtySize::default() }).ok()?;
    let mut command = CommandBuilder::new(OURS[0]);
    command.args(["open".as_ref(), capture.as_os_str()]);
    let (mut screen, mut child) = (pty.master.try_clone_reader().ok()?, pty.slave.spawn_command(command).ok()?);
    thread::spawn(move || io::copy(&mut screen, &mut io::sink()));
    let process = child.process_id()?;
    let read = |file: &str| fs::read_to_string(format!("/proc/{process}/{file}")).ok();
    let ticks = || {
        thread::sleep(Duration::from_secs(3));
        Some(read("stat")?.split(' ').skip(13).take(2).collect::<String>())
    };
    let mut before = ticks();
    while let now = ticks()
        && now != before
    {
        before = now;
    }
    let status = read("status");
    child.kill().ok()?;
    let kilobytes: f64 = status?.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kilobytes / 1000.0)
}

fn read_call() -> Option<Call> {
    let folder = sigladder::internals::reference("flows/call");
    let mut paths: Vec<PathBuf> = fs::read_dir(folder).ok()?.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths.iter().map(|path| Some((path.to_str()?.ends_with("-ue.sip"), fs::read(path).ok()?))).collect()
}

/// A larger capture has the same calls again, from further addresses.
fn write_capture(name: &str, calls: &[Call], count: usize) -> PathBuf {
    cost::write_file(&format!("{name}-{count}.pcap"), decode::pcap(calls.iter().cycle(), count))
}
