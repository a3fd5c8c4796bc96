//! The CPU time and peak memory of `sigladder decode`, beside tshark and sngrep where they are installed,
//! and the memory of `open`.
//!
//! It needs GNU `time` and `flows/call` of the reference folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{fs, io, thread};

use portable_pty::{CommandBuilder, PtySize, native_pty_system};
use sigladder::internals::decode::{self, Call};

const MESSAGES: usize = 20_000;
const PHONES_OF_ONE_MODEL: usize = 2000;
const OPENED: usize = 100_000;
/// The programs take turns so many times, and the least CPU time of each counts.
const ROUNDS: usize = 5;

const OURS: &[&str] = &[env!("CARGO_BIN_EXE_sigladder"), "decode", "--jsonl"];
const OUR_REPORT: &[&str] = &[OURS[0], "decode", "--text", "-"];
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

#[derive(Clone, Copy)]
struct Cost {
    wall: f64,
    seconds: f64,
    megabytes: f64,
}

fn main() {
    // `cargo test --all-targets` runs benchmarks too, but without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let Some(call) = read_call() else { return println!("decode: skipped, as SIGLADDER_REFERENCE has no flows/call") };
    let plain: Vec<Call> = (0..MESSAGES.div_ceil(call.len())).map(|phone| decode::call_of(phone, &call)).collect();
    let compressed: Vec<Call> = plain.iter().map(decode::compressed).collect();
    println!("{:<27}{:>9}{:>9}{:>9}{:>9}", "decode", "messages", "wall s", "CPU s", "peak MB");
    let tsharks = [("tshark", TSHARK), ("tshark -T fields", TSHARK_TEXT)];
    // Phones of one model save the same state. A report is made from a whole journal, with its history of state.
    let one_model = vec![decode::compressed(&call[..4].to_vec())];
    for (name, calls, program, count, peers) in [
        ("sigcomp", &compressed, OURS, MESSAGES, &tsharks[..]),
        ("sip", &plain, OURS, MESSAGES, &[("sngrep -N", SNGREP)]),
        ("shared", &one_model, OURS, 4 * PHONES_OF_ONE_MODEL, &[]),
        ("report", &one_model, OUR_REPORT, 4 * PHONES_OF_ONE_MODEL, &[]),
    ] {
        let ours = [count, 10 * count].map(|count| ("sigladder", program, count));
        let runs = Vec::from_iter(ours.into_iter().chain(peers.iter().map(|&(who, program)| (who, program, MESSAGES))));
        let captures = Vec::from_iter(runs.iter().map(|&(_, _, count)| write_capture(name, calls, count)));
        let round = |()| Vec::from_iter(runs.iter().zip(&captures).map(|(run, capture)| cost(run.1, capture)));
        let rounds = [(); ROUNDS].map(round);
        let best = |run: usize| rounds.iter().filter_map(|it| it[run]).min_by(|a, b| a.seconds.total_cmp(&b.seconds));
        for (run, &(who, _, count)) in runs.iter().enumerate() {
            let (Some(Cost { wall, seconds, megabytes }), Some(ours)) = (best(run), best(0)) else {
                println!("{name:<9}{who:<18}could not be run under GNU time");
                continue;
            };
            let ratios = format!("CPU ×{:.1}, memory ×{:.1}", seconds / ours.seconds, megabytes / ours.megabytes);
            println!(
                "{name:<9}{who:<18}{count:>9}{wall:>9.2}{seconds:>9.2}{megabytes:>9.1}   {}",
                if run > 0 { &ratios } else { "" }
            );
        }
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
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}-{count}.pcap"));
    fs::write(&path, decode::pcap(calls.iter().cycle(), count)).expect("the capture can be written");
    path
}

fn cost(program: &[&str], capture: &Path) -> Option<Cost> {
    let mut time = Command::new("time");
    let output = time.args(["-f", "%e %U %S %M"]).args(program).arg(capture).stdout(Stdio::null()).output().ok()?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    let figures: Vec<f64> = stderr.lines().last()?.split(' ').flat_map(str::parse).collect();
    let [wall, user, system, kilobytes] = figures[..] else { return None };
    output.status.success().then_some(Cost { wall, seconds: user + system, megabytes: kilobytes / 1000.0 })
}
