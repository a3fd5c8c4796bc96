//! Starting the program, and the other programs that tests set beside it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;

use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_sigladder");

/// Where tests point the program's state and settings, so that the user's own stay untouched.
pub const HOME: &str = env!("CARGO_TARGET_TMPDIR");

pub fn sigladder(args: &[&str]) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(args).env("XDG_STATE_HOME", HOME).env("XDG_CONFIG_HOME", HOME);
    command
}

#[derive(Debug)]
pub struct Ended {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    pub fn json_lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// Runs any command to its end with `input` on its standard input.
pub fn finish(command: &mut Command, input: &[u8]) -> Ended {
    let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = started.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_vec());
    thread::spawn(move || stdin.write_all(&input));
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ended { code: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

pub fn run(args: &[&str]) -> Ended {
    finish(&mut sigladder(args), b"")
}

/// `sigladder run ARGS --json F`: how it ended, and the report.
pub fn report(args: &[&str]) -> (Ended, Value) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.json");
    let ended = finish(sigladder(&["run"]).args(args).arg("--json").arg(&path), b"");
    let text = std::fs::read(&path).unwrap_or_else(|_| panic!("no report from {args:?}: {ended:?}"));
    (ended, serde_json::from_slice(&text).unwrap())
}

/// A path in the reference material, which must be there.
pub fn shared(path: &str) -> PathBuf {
    let path = sigladder::internals::reference(path);
    assert!(path.exists(), "{} is missing; set SIGLADDER_REFERENCE to the reference folder", path.display());
    path
}

/// A `run --listen` that is ready for a phone. Dropping it ends the process.
pub struct Listening {
    child: Child,
    pub address: SocketAddr,
    stderr: Option<thread::JoinHandle<String>>,
}

impl Listening {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut stderr = BufReader::new(child.stderr.take().unwrap());
        let mut seen = String::new();
        let address = loop {
            let start = seen.len();
            assert!(stderr.read_line(&mut seen).unwrap() > 0, "it ended without listening: {seen}");
            if let Some(address) = seen[start..].strip_prefix("listening on ") {
                break address.trim().parse().unwrap();
            }
        };
        let stderr = thread::spawn(move || stderr.read_to_string(&mut seen).map(|_| seen).unwrap());
        Self { child, address, stderr: Some(stderr) }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn wait(mut self) -> Ended {
        let mut stdout = String::new();
        self.child.stdout.take().unwrap().read_to_string(&mut stdout).unwrap();
        let code = self.child.wait().unwrap().code().unwrap_or(-1);
        Ended { code, stdout, stderr: self.stderr.take().unwrap().join().unwrap() }
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
