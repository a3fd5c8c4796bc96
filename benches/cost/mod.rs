//! The CPU time and peak memory of whole programs, by GNU `time`.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The programs take turns so many times, and the least CPU time of each counts.
const ROUNDS: usize = 5;

pub struct Work<'a> {
    pub who: &'a str,
    /// It gets `file` as its last argument.
    pub command: &'a [&'a str],
    pub size: usize,
    pub file: PathBuf,
}

#[derive(Clone, Copy)]
struct Cost {
    wall: f64,
    seconds: f64,
    megabytes: f64,
}

/// `cargo test --all-targets` runs benchmarks too, but without this flag.
pub fn is_wanted() -> bool {
    std::env::args().any(|argument| argument == "--bench")
}

pub fn write_file(name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, bytes).expect("the file can be written");
    path
}

pub fn print_heading(title: &str, unit: &str) {
    println!("{title:<27}{unit:>9}{:>9}{:>9}{:>9}", "wall s", "CPU s", "peak MB");
}

/// Prints a row for each, with its cost against that of the first.
pub fn compare(name: &str, works: &[Work]) {
    let rounds = [(); ROUNDS].map(|()| Vec::from_iter(works.iter().map(cost)));
    let best = |row: usize| rounds.iter().filter_map(|it| it[row]).min_by(|a, b| a.seconds.total_cmp(&b.seconds));
    for (row, Work { who, size, .. }) in works.iter().enumerate() {
        let (Some(Cost { wall, seconds, megabytes }), Some(first)) = (best(row), best(0)) else {
            println!("{name:<9}{who:<18}failed, or could not be run under GNU time");
            continue;
        };
        let ratios = format!("CPU ×{:.1}, memory ×{:.1}", seconds / first.seconds, megabytes / first.megabytes);
        let ratios = if row > 0 { &ratios } else { "" };
        println!("{name:<9}{who:<18}{size:>9}{wall:>9.2}{seconds:>9.2}{megabytes:>9.1}   {ratios}");
    }
}

fn cost(work: &Work) -> Option<Cost> {
    let mut time = Command::new("time");
    let output =
        time.args(["-f", "%e %U %S %M"]).args(work.command).arg(&work.file).stdout(Stdio::null()).output().ok()?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    let figures: Vec<f64> = stderr.lines().last()?.split(' ').flat_map(str::parse).collect();
    let [wall, user, system, kilobytes] = figures[..] else { return None };
    output.status.success().then_some(Cost { wall, seconds: user + system, megabytes: kilobytes / 1000.0 })
}
