//! `sigladder profile`.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::PathBuf;

use super::{Exit, Outcome};
use crate::ims::profile::TEMPLATE;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder profile lab.toml
  sigladder run register --profile lab.toml")]
pub struct Args {
    /// A new file, readable by you alone; without it, standard output
    file: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let Some(path) = args.file else {
        io::stdout().write_all(TEMPLATE.as_bytes())?;
        return Ok(Exit::Pass);
    };
    // The file will hold keys, and one that exists may hold some already.
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let written = options.open(&path).and_then(|mut file| {
        let written = file.write_all(TEMPLATE.as_bytes()).and_then(|()| file.sync_all());
        drop(file);
        // What is left of it would be read as a profile with the default keys.
        written.inspect_err(|_| _ = fs::remove_file(&path))
    });
    written.map_err(|error| match error.kind() {
        io::ErrorKind::AlreadyExists => format!("{} exists already; give the name of a new file", path.display()),
        _ => format!("cannot write {}: {error}", path.display()),
    })?;
    Ok(Exit::Pass)
}
