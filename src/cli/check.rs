//! `sigladder check`: finds the mistakes in scenarios without running them.

use std::io::{self, Write};

use super::profile_args::ProfileArgs;
use super::{Error, Exit, Outcome};
use crate::base::text::{counted, printable};
use crate::scenario::suite::Suite;
use crate::scenario::{Scenario, StepKind};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder check mine.toml
  sigladder check tests/*.toml --profile lab.toml")]
pub struct Args {
    /// A scenario or a suite: a file, or the name of a shipped one
    #[arg(required = true, value_name = "SCENARIO")]
    scenarios: Vec<String>,
    #[command(flatten)]
    profile: ProfileArgs,
}

pub fn run(args: Args) -> Outcome {
    let mut errors = Vec::new();
    for name in &args.scenarios {
        match Scenario::load(name).and_then(|scenario| args.profile.load(&scenario.settings).map(|_| scenario)) {
            Ok(scenario) => {
                let count = scenario
                    .steps
                    .iter()
                    .filter(|step| matches!(step.kind, StepKind::Send(_) | StepKind::Expect(_)))
                    .count();
                writeln!(io::stdout(), "{}: valid, with {count} messages", printable(name.as_bytes()))?;
            }
            Err(_) if let Ok(suite) = Suite::load(name) => {
                let tests = counted(suite.scenarios.len() as u64, "test");
                writeln!(io::stdout(), "{}: a valid suite, with {tests}", printable(name.as_bytes()))?;
            }
            Err(cause) if errors.contains(&cause) => {}
            Err(cause) => errors.push(cause),
        }
    }
    if errors.is_empty() { Ok(Exit::Pass) } else { Err(Error::new(errors.join("\n"))) }
}
