//! `sigladder schema`: JSON Schemas, with which an editor completes and checks our TOML files.

use std::io::{self, Write};

use schemars::schema_for;

use super::{Exit, Outcome};
use crate::ims::profile::Profile;
use crate::scenario;
use crate::tui::keymap;

#[derive(clap::Args)]
#[command(after_help = "Example:
  sigladder schema scenario > scenario.schema.json")]
pub struct Args {
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Scenario,
    Suite,
    Profile,
    /// Also for config.toml
    Keymap,
}

pub fn run(args: Args) -> Outcome {
    let schema = match args.format {
        Format::Scenario => schema_for!(scenario::File),
        Format::Suite => schema_for!(scenario::suite::File),
        Format::Profile => schema_for!(Profile),
        Format::Keymap => schema_for!(keymap::File),
    };
    writeln!(io::stdout(), "{:#}", schema.to_value())?;
    Ok(Exit::Pass)
}
