//! A `sigladder run --listen` with a folder of its own, and what it reports.

use std::fmt;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Ended, Listening, finish, sigladder};

pub struct Network {
    pub address: SocketAddr,
    run: Listening,
    folder: TempDir,
}

impl Network {
    /// `line` follows `run`, and is split at spaces. It listens on loopback unless it says otherwise.
    pub fn start(line: &str) -> Self {
        Self::with(line, &[])
    }

    pub fn with(line: &str, more: &[&str]) -> Self {
        let listen = if line.contains("--listen") { "" } else { "--listen 127.0.0.1:0" };
        let mut command = sigladder(&["run"]);
        Self::of(command.args(line.split_whitespace()).args(listen.split_whitespace()).args(more))
    }

    pub fn of(command: &mut Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let run = Listening::start(command.args(["--json", "report.json"]).current_dir(folder.path()));
        Self { address: run.address, run, folder }
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn signal(self, name: &str) -> Self {
        signal(self.run.id(), name);
        self
    }

    pub fn end(self) -> Judged {
        let ended = self.run.wait();
        let text = std::fs::read(self.folder.path().join("report.json")).unwrap_or_default();
        Judged { ended, report: serde_json::from_slice(&text).unwrap_or_default(), folder: self.folder }
    }
}

pub fn signal(process: u32, name: &str) {
    finish(Command::new("sh").arg("-c").arg(format!("kill -s {name} {process}")), b"");
}

/// A run that has ended. It displays as what it printed.
pub struct Judged {
    pub ended: Ended,
    pub report: Value,
    pub folder: TempDir,
}

impl fmt::Display for Judged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.ended.stderr, self.ended.stdout)
    }
}

impl Judged {
    #[track_caller]
    pub fn ends(&self, code: i32) -> &Self {
        assert_eq!(self.ended.code, code, "{self}");
        self
    }

    /// It is in what was printed, or in the report, where no line is wrapped.
    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(format!("{self}{}", self.report).contains(text), "`{text}` is not in:\n{self}");
        self
    }

    /// One field of each item of a list in the report.
    pub fn each(&self, list: &str, field: &str) -> Vec<&str> {
        let items = self.report[list].as_array().unwrap_or_else(|| panic!("no {list}: {self}"));
        items.iter().map(|item| item[field].as_str().unwrap_or_default()).collect()
    }

    pub fn titles(&self) -> String {
        self.each("messages", "title").join(", ")
    }

    /// The rules that failed or warned.
    pub fn breaches(&self) -> Vec<&str> {
        let judged = self.each("findings", "rule").into_iter().zip(self.each("findings", "outcome"));
        judged.filter(|(_, outcome)| ["fail", "warn"].contains(outcome)).map(|(rule, _)| rule).collect()
    }
}
