//! `sigladder fuzz` against the built-in phone: its speed and, with `-- habits` or `-- defects`, what it finds.

use std::process::{Command, Output};
use std::time::Instant;

use serde_json::Value;

fn main() {
    let is_asked = |part: &str| std::env::args().any(|arg| arg == part);
    match () {
        () if is_asked("habits") => habits(),
        () if is_asked("defects") => defects(),
        () => speed(),
    }
}

fn sigladder(args: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sigladder"));
    command.args(args).env("XDG_STATE_HOME", env!("CARGO_TARGET_TMPDIR")).output().unwrap()
}

fn list(what: &str) -> Vec<Value> {
    serde_json::from_slice(&sigladder(&["list", what, "--json"]).stdout).unwrap()
}

fn speed() {
    const CASES: u32 = 10_000;
    for setting in ["transport=udp", "transport=tcp"] {
        let rate = |seed: &str| {
            let start = Instant::now();
            assert!(
                sigladder(&["fuzz", "--cases", &CASES.to_string(), "--seed", seed, "--set", setting]).status.success()
            );
            (f64::from(CASES) / start.elapsed().as_secs_f64()) as u32
        };
        let mut rates = ["1", "2", "3"].map(rate);
        rates.sort_unstable();
        println!("{setting}: {} cases a second, the middle one of {rates:?}", rates[1]);
    }
}

/// 100,000 cases, shared among them.
fn habits() {
    let habits = list("habits");
    let (cases, mut alarms) = (100_000_usize.div_ceil(habits.len()), 0);
    for (seed, habit) in habits.iter().enumerate() {
        let name = habit["name"].as_str().unwrap();
        let ended =
            sigladder(&["fuzz", "--cases", &cases.to_string(), "--seed", &seed.to_string(), "--ue-habit", name]);
        if !ended.status.success() {
            println!("{name}:\n{}", String::from_utf8_lossy(&ended.stdout));
            alarms += 1;
        }
    }
    println!("{cases} cases under each of {} habits: {alarms} did not pass", habits.len());
}

/// One counts as found if every scenario that is saved fails it, and passes the conforming phone.
fn defects() {
    let defects = Vec::from_iter(list("defects").into_iter().filter(|defect| defect["scenario"] == "sigcomp-udvm"));
    let mut found = 0;
    for (seed, defect) in defects.iter().enumerate() {
        let (name, out) = (defect["name"].as_str().unwrap(), tempfile::tempdir().unwrap());
        let settings = defect["set"].as_array().unwrap().iter().flat_map(|it| ["--set", it.as_str().unwrap()]);
        let phone = Vec::from_iter(settings.chain(["--ue-defect", name]));
        let search = ["fuzz", "--cases", "3000", "--seed", &seed.to_string(), "--out", out.path().to_str().unwrap()];
        sigladder(&[&search[..], &phone].concat());
        let saved = Vec::from_iter(out.path().read_dir().unwrap().map(|entry| entry.unwrap().path()));
        let mut names = Vec::new();
        for path in &saved {
            let run = |phone: &[&str]| sigladder(&[&["run", path.to_str().unwrap()], phone].concat()).status.code();
            let mark = if (run(&phone), run(&[])) == (Some(1), Some(0)) { "" } else { "!" };
            names.push(format!("{mark}{}", path.file_stem().unwrap().display()));
        }
        found += usize::from(!names.is_empty() && !names.iter().any(|name| name.starts_with('!')));
        println!("{name}: {}", names.join(" "));
    }
    println!("{found} of {} defects found", defects.len());
}
