//! `sigladder judge`: a procedure's verdict on messages that have been saved.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::profile_args::ProfileArgs;
use super::reports::ReportArgs;
use super::{Error, Exit, Outcome};
use crate::capture::{Options, Reader};
use crate::journal::Journal;
use crate::scenario::Scenario;
use crate::{diagnosis, procedure, report};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder run 34229-c.30 --journal run.jsonl
  sigladder judge 34229-c.30 run.jsonl --html report.html

Exit codes: 0 pass, 1 fail, 2 bad usage or input, 3 inconclusive.")]
pub struct Args {
    /// A file, or a name of `sigladder list scenarios`
    scenario: String,
    /// A journal
    file: PathBuf,
    #[command(flatten)]
    profile: ProfileArgs,
    #[command(flatten)]
    reports: ReportArgs,
}

pub fn run(args: Args) -> Outcome {
    let inputs = [Path::new(&args.scenario), &args.file].into_iter().chain(args.profile.profile.as_deref());
    args.reports.check(&[], &Vec::from_iter(inputs))?;
    let scenario = Scenario::load(&args.scenario)?;
    let options = Options { profile: args.profile.load(&scenario.settings)?, ..Options::default() };
    let reader = Reader::open(&args.file, &options)?;
    let (mut journal, mut esp_sa) = (Journal::new(reader.header()), Vec::new());
    for batch in diagnosis::read(reader, diagnosis::Options { profile: options.profile, ue: None })? {
        batch.entries.into_iter().for_each(|entry| _ = journal.push(entry));
        batch.warnings.iter().for_each(|warning| super::decode::warn(warning));
        esp_sa.extend(batch.esp_sa.into_iter().flatten());
    }

    let run = journal.header.run.clone().unwrap_or_default();
    let mut profile = args.profile.load(&[scenario.settings.clone(), run.settings].concat())?;
    if run.has_own_keys && !profile.has_own_keys() {
        let cause = "was run with keys or a password that it does not hold; give the same --profile again";
        return Err(Error::new(format!("{} {cause}", args.file.display())));
    }
    scenario.settle_auth(&mut profile);
    let mut judged = procedure::judge(&Arc::new(scenario), &Arc::new(profile), &journal);
    if args.reports.anonymize {
        judged = report::anonymize(&[&judged]).pop().unwrap_or_default();
    }
    let written = args.reports.write(&[&judged], &esp_sa);
    let text = report::summary(&[&judged]).into_bytes();
    // A closed pipe must not hide the verdict's exit code.
    _ = if args.reports.takes_stdout() { io::stderr().write_all(&text) } else { io::stdout().write_all(&text) };
    written.map(|()| judged.verdict().map_or(Exit::Inconclusive, |(verdict, _)| verdict.into()))
}
