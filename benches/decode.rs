//! The CPU time and peak memory of `sigladder decode`, beside tshark and sngrep where they are installed.
//!
//! It needs GNU `time` and `flows/call` of the reference folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use sigladder::internals::decode::{self, Call};

const MESSAGES: usize = 20_000;
/// The programs take turns so many times, and the least CPU time of each counts.
const ROUNDS: usize = 5;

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
    for (name, calls, peers) in [("sigcomp", &compressed, &tsharks[..]), ("sip", &plain, &[("sngrep -N", SNGREP)])] {
        let ours = [MESSAGES, 10 * MESSAGES].map(|count| ("sigladder", OURS, count));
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
