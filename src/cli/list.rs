//! `sigladder list`.

use super::{Error, Outcome};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Outcome {
    Err(Error::new("not built yet"))
}
