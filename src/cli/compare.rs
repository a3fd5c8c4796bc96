//! `sigladder compare`: what differs between two runs of a suite.

use std::path::{Path, PathBuf};

use super::output::print;
use super::suite::ResultsFolder;
use super::{Exit, Outcome};
use crate::base::file;
use crate::report::suite::compare::{Comparison, Results};

/// The largest JSON report that is read.
const MAX_REPORT: u64 = 512 << 20;

#[derive(clap::Args)]
#[command(after_help = "Example:
  sigladder compare firmware-1.json firmware-2.json

Exit codes: 0 nothing broke, 1 a test no longer passes or fails a new rule, 2 bad usage or input.")]
pub struct Args {
    /// The earlier run: a report of `run --json`, or a folder of `run --results`
    old: PathBuf,
    /// The later run
    new: PathBuf,
    /// Print an object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Outcome {
    let comparison = Comparison::new(&read(&args.old)?, &read(&args.new)?);
    print(&if args.json { comparison.json()? } else { comparison.text().into_bytes() })?;
    Ok(if comparison.has_broken() { Exit::Fail } else { Exit::Pass })
}

pub fn read(path: &Path) -> Result<Results, String> {
    if path.is_dir() {
        return Ok(Results::of(&Vec::from_iter(&ResultsFolder::read(path)?)));
    }
    let parsed = file::unicode(&file::read(path, MAX_REPORT)?).and_then(|text| Results::parse(&text));
    parsed.map_err(|cause| format!("{}: {cause}", path.display()))
}
