//! Arguments and exit codes. Each subcommand has a file with its `Args` and its `run`.

mod asm;
mod check;
mod compare;
mod completions;
mod compress;
mod debug;
mod decode;
mod decompress;
mod disasm;
mod doctor;
mod fuzz;
mod judge;
mod lab;
mod list;
mod log;
mod man;
mod open;
mod output;
mod profile;
mod profile_args;
mod progress;
mod reports;
mod run;
mod schema;
mod screen;
mod session_args;
mod signals;
mod suite;
mod ue;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::base::text::printable_lines;
use crate::journal::Verdict;

#[derive(Parser)]
#[command(after_help = "Examples:
  sigladder                                              choose a procedure and step through it
  sigladder register --listen 0.0.0.0:5060               be the P-CSCF of a real phone
  sigladder open call.pcapng                             look into a capture
  sigladder run ue-sc-b-1-aka --html report.html         a verdict, unattended")]
#[command(name = "sigladder", version, about, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    screen: screen::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Run scenarios unattended and give a verdict
    Run(Box<run::Args>),
    /// Give a procedure's verdict on a saved run
    Judge(judge::Args),
    /// Search a phone's decompressor for bugs with generated messages
    Fuzz(Box<fuzz::Args>),
    /// Show what broke and what was mended between two runs
    Compare(compare::Args),
    /// Be the phone, on real sockets
    Ue(ue::Args),
    /// Open a capture or a journal on the screen
    Open(open::Args),
    /// Print the SIP and SigComp in a capture, a journal or one raw message
    Decode(decode::Args),
    /// Decompress SigComp messages as one endpoint
    Decompress(decompress::Args),
    /// Compress a flow of SIP messages between two endpoints
    Compress(compress::Args),
    /// Assemble UDVM bytecode
    Asm(asm::Args),
    /// Disassemble UDVM bytecode
    Disasm(disasm::Args),
    /// Step one SigComp message through the UDVM
    Debug(debug::Args),
    /// List the scenarios, suites, rules, faults, defects or habits
    List(list::Args),
    /// Check scenarios without running them
    Check(check::Args),
    /// Write a commented profile to start from
    Profile(profile::Args),
    /// Print the JSON Schema of a file format
    Schema(schema::Args),
    /// Give a phone the procedures' network on one interface
    Lab(lab::Args),
    /// Check that this machine is ready for a phone
    Doctor(doctor::Args),
    /// Print shell completions
    Completions(completions::Args),
    /// Print the man page
    Man(man::Args),
}

/// How the program ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exit {
    Pass = 0,
    Fail = 1,
    Usage = 2,
    Inconclusive = 3,
}

impl From<Verdict> for Exit {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Pass => Self::Pass,
            Verdict::Fail => Self::Fail,
            Verdict::Inconclusive => Self::Inconclusive,
        }
    }
}

/// Why a subcommand could not do its work.
#[derive(Debug)]
enum Error {
    /// Bad usage or input, in words for the user.
    Refused(String),
    /// Whoever read our output has gone, which is no error.
    ClosedPipe,
}

impl Error {
    fn new(cause: impl Display) -> Self {
        Self::Refused(cause.to_string())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            io::ErrorKind::StorageFull => Self::new(format!("cannot write the output: {error}")),
            _ => Self::new(error),
        }
    }
}

impl From<String> for Error {
    fn from(cause: String) -> Self {
        Self::Refused(cause)
    }
}

type Outcome = Result<Exit, Error>;

fn dispatch(cli: Cli) -> Outcome {
    match cli.command {
        None => screen::run(cli.screen),
        Some(Command::Run(args)) => run::run(*args),
        Some(Command::Judge(args)) => judge::run(args),
        Some(Command::Fuzz(args)) => fuzz::run(*args),
        Some(Command::Compare(args)) => compare::run(args),
        Some(Command::Ue(args)) => ue::run(args),
        Some(Command::Open(args)) => open::run(args),
        Some(Command::Decode(args)) => decode::run(args),
        Some(Command::Decompress(args)) => decompress::run(args),
        Some(Command::Compress(args)) => compress::run(args),
        Some(Command::Asm(args)) => asm::run(args),
        Some(Command::Disasm(args)) => disasm::run(args),
        Some(Command::Debug(args)) => debug::run(args),
        Some(Command::List(args)) => list::run(args),
        Some(Command::Check(args)) => check::run(args),
        Some(Command::Profile(args)) => profile::run(args),
        Some(Command::Schema(args)) => schema::run(args),
        Some(Command::Lab(args)) => lab::run(args),
        Some(Command::Doctor(args)) => doctor::run(args),
        Some(Command::Completions(args)) => completions::run(args),
        Some(Command::Man(args)) => man::run(args),
    }
}

/// Runs the `sigladder` program on the process's arguments and gives its exit code.
pub fn main() -> ExitCode {
    let outcome = match Cli::try_parse() {
        Ok(cli) => dispatch(cli),
        Err(usage) if usage.use_stderr() => usage.print().or(Ok(())).map(|()| Exit::Usage),
        Err(help) => help.print().map(|()| Exit::Pass).map_err(Error::from),
    };
    // What is still in the buffer may not fit on the disk.
    let outcome = match (outcome, io::stdout().flush().map_err(Error::from)) {
        (Ok(_), Err(Error::Refused(cause))) => Err(Error::Refused(cause)),
        (outcome, _) => outcome,
    };
    let exit = match outcome {
        Ok(exit) => exit,
        Err(Error::ClosedPipe) => Exit::Pass,
        Err(Error::Refused(cause)) => {
            let cause = printable_lines(cause.as_bytes());
            let prefix = if cause.starts_with("error") { "" } else { "error: " };
            output::say(&format!("{prefix}{}", cause.trim_end()));
            Exit::Usage
        }
    };
    ExitCode::from(exit as u8)
}
