//! `sigladder completions`.

use std::io::{self, Write};

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Exit, Outcome};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder completions bash > ~/.local/share/bash-completion/completions/sigladder
  sigladder completions zsh > ~/.zfunc/_sigladder
  sigladder completions fish > ~/.config/fish/completions/sigladder.fish")]
pub struct Args {
    /// The shell that is to read them
    shell: Shell,
}

pub fn run(args: Args) -> Outcome {
    // The generator panics on a closed pipe, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "sigladder", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Exit::Pass)
}
