//! Two network namespaces joined by a cable, and the programs that run in them.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::{Duration, Instant};

use crate::common::{PROGRAM, finish};

/// Far more than anything here takes, even on a busy machine.
const PATIENCE: Duration = Duration::from_secs(45);

/// A program whose output, of both kinds, is read as it comes. Dropping it ends the program.
pub struct Running {
    child: Child,
    lines: Receiver<String>,
    pub seen: String,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let started = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = started.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        let (sender, lines) = channel();
        let outputs: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        for output in outputs {
            let sender = sender.clone();
            thread::spawn(move || {
                BufReader::new(output).lines().map_while(Result::ok).try_for_each(|l| sender.send(l))
            });
        }
        Self { child, lines, seen: String::new() }
    }

    pub fn wait_for(&mut self, text: &str) {
        let deadline = Instant::now() + PATIENCE;
        while !self.seen.contains(text) {
            let line = self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            self.seen += &(line.unwrap_or_else(|_| panic!("`{text}` never came, after:\n{}", self.seen)) + "\n");
        }
    }

    /// Sends a signal, and gives the exit code.
    pub fn end(&mut self, signal: &str) -> Option<i32> {
        super::network::signal(self.child.id(), signal);
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            self.end("TERM");
        }
    }
}

/// A network namespace with a state folder. It lasts as long as a process that ends with the test.
pub struct Host {
    holder: Running,
    pub folder: tempfile::TempDir,
}

impl Host {
    pub fn new() -> Self {
        let script = "ip link set lo up && echo made && exec cat";
        let mut holder = Running::start(Command::new("unshare").args(["--net", "sh", "-c", script]));
        holder.wait_for("made");
        Self { holder, folder: tempfile::tempdir().unwrap() }
    }

    /// The network's host and the phone's. Each calls its end of the cable `cable`, and it is down.
    pub fn pair() -> (Self, Self) {
        let (net, phone) = (Self::new(), Self::new());
        net.ip(&format!("link add cable type veth peer name cable netns {}", phone.holder.child.id()));
        (net, phone)
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.holder.child.id().to_string()]);
        command.args(line.split_whitespace().map(|word| if word == "sigladder" { PROGRAM } else { word }));
        command.current_dir(self.folder.path());
        command.env("XDG_STATE_HOME", self.folder.path()).env("XDG_CONFIG_HOME", self.folder.path());
        command
    }

    /// What a command that must succeed printed.
    pub fn run(&self, line: &str) -> String {
        let ended = finish(&mut self.command(line), b"");
        assert_eq!(ended.code, 0, "{line}: {ended:?}");
        ended.stdout
    }

    pub fn ip(&self, line: &str) -> String {
        self.run(&format!("ip {line}"))
    }

    /// Runs a command until it prints `text`.
    pub fn until(&self, line: &str, text: &str) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let ended = finish(&mut self.command(line), b"");
            if ended.stdout.contains(text) {
                return;
            }
            assert!(Instant::now() < deadline, "`{line}` never printed `{text}`: {ended:?}");
            thread::sleep(Duration::from_millis(200));
        }
    }
}
