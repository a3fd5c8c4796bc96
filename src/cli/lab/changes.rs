//! What a lab has done to the host, noted before it is done, so that it can be undone even after a kill.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};

use super::plan::words;
use crate::base::file;

const FORMAT: u32 = 1;

/// One line of the file.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    Format(u32),
    Up { interface: String },
    Address { interface: String, prefix: String },
    Dnsmasq { pid: i32, arguments: Vec<String> },
}

/// The list of one running lab, which holds the lock on it. Dropping it undoes the changes.
pub struct Changes {
    path: PathBuf,
    file: File,
}

/// The folder of the lists, and how the names of those from this boot and network namespace end.
fn place() -> io::Result<(PathBuf, String)> {
    let folder = file::state_dir().ok_or_else(|| io::Error::other("there is no home folder; set XDG_STATE_HOME"))?;
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id")?;
    let namespace = fs::metadata("/proc/self/ns/net")?.ino();
    Ok((folder.join("lab"), format!(".{namespace}.{}.jsonl", boot.trim())))
}

/// The lists that no running lab holds, each with its interface.
fn abandoned() -> Vec<(String, PathBuf, File)> {
    let Ok((folder, ending)) = place() else { return Vec::new() };
    let unheld = |entry: fs::DirEntry| {
        let interface = entry.file_name().to_str()?.strip_suffix(&ending)?.to_owned();
        let file = File::open(entry.path()).ok()?;
        file.try_lock().ok().map(|()| (interface, entry.path(), file))
    };
    fs::read_dir(folder).into_iter().flatten().flatten().filter_map(unheld).collect()
}

/// The interfaces on which a killed lab has left something.
pub fn leftovers() -> Vec<String> {
    abandoned().into_iter().map(|(interface, ..)| interface).collect()
}

/// Undoes what killed labs have left, and names their interfaces.
pub fn sweep() -> Vec<String> {
    let undone = |(interface, path, file)| {
        drop(Changes { path, file });
        interface
    };
    abandoned().into_iter().map(undone).collect()
}

impl Changes {
    pub fn begin(interface: &str) -> Result<Self, String> {
        let failed = |error| format!("cannot keep the list of the lab's changes: {error}");
        let (folder, ending) = place().map_err(failed)?;
        let path = folder.join(format!("{interface}{ending}"));
        let file = fs::create_dir_all(&folder).and_then(|()| File::options().create(true).append(true).open(&path));
        let file = file.map_err(failed)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => format!("a lab is already running on {interface}"),
            TryLockError::Error(error) => failed(error),
        })?;
        let mut changes = Self { path, file };
        changes.note(&Change::Format(FORMAT))?;
        Ok(changes)
    }

    pub fn note(&mut self, change: &Change) -> Result<(), String> {
        let line = serde_json::to_string(change).map_err(io::Error::other);
        let written = line.and_then(|line| self.file.write_all((line + "\n").as_bytes()));
        written.map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        let list = fs::read_to_string(&self.path).unwrap_or_default();
        for change in list.lines().rev().filter_map(|line| serde_json::from_str(line).ok()) {
            // A change may have been noted and never made, or its interface unplugged since.
            let _ = match change {
                Change::Format(_) => continue,
                Change::Up { interface } => ip(&words(&format!("link set dev {interface} down"))),
                Change::Address { interface, prefix } => ip(&words(&format!("address del {prefix} dev {interface}"))),
                Change::Dnsmasq { pid, arguments } => {
                    stop(pid, &arguments);
                    continue;
                }
            };
        }
        let _ = fs::remove_file(&self.path);
    }
}

/// Ends a process if it is still the one that was started with these arguments, and waits for its ports.
fn stop(pid: i32, arguments: &[String]) {
    let ending = arguments.join("\0") + "\0";
    let running = || fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| line.ends_with(ending.as_bytes()));
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        if running() && kill(Pid::from_raw(pid), signal).is_ok() {
            (0..200).take_while(|_| running()).for_each(|_| std::thread::sleep(Duration::from_millis(10)));
        }
    }
}

/// Where a program is. A user's PATH often lacks the `sbin` folders.
pub fn find(program: &str) -> Result<PathBuf, String> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin", "/sbin"].map(|folder| Path::new(folder).into()));
    let package = if program == "ip" { "iproute2" } else { program };
    let mut places = folders.filter(|folder| folder.is_absolute()).map(|folder| folder.join(program));
    places.find(|place| place.is_file()).ok_or_else(|| format!("the lab needs `{program}`; install {package}"))
}

/// Runs `ip` and gives what it printed.
pub fn ip(arguments: &[String]) -> Result<String, String> {
    let failed = |cause: &str| format!("`ip {}` failed: {}", arguments.join(" "), cause.trim());
    let output = Command::new(find("ip")?).args(arguments).output().map_err(|error| failed(&error.to_string()))?;
    if !output.status.success() {
        return Err(failed(&String::from_utf8_lossy(&output.stderr)));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
