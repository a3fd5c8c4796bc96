//! `sigladder judge`: a procedure's verdict on messages that have been saved.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::decode::{EndpointArgs, warn};
use super::reports::ReportArgs;
use super::{Error, Exit, Outcome};
use crate::base::text::printable;
use crate::capture::{self, Reader};
use crate::journal::Journal;
use crate::scenario::Scenario;
use crate::{diagnosis, procedure, report};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder judge 34229-c.2 phone.pcapng
  sigladder judge call-mo core.pcapng --ue 192.0.2.10 --profile sim.toml --html report.html
  sigladder judge register kamailio.log
  sigladder judge 34229-c.30 run.jsonl                   the journal of a run

Exit codes: 0 pass, 1 fail, 2 bad usage or input, 3 inconclusive.")]
pub struct Args {
    /// A file, or a name of `sigladder list scenarios`
    scenario: String,
    /// pcap or pcapng (zipped too), a text log, or a journal; - is standard input
    file: PathBuf,
    #[command(flatten)]
    endpoints: EndpointArgs,
    #[command(flatten)]
    reports: ReportArgs,
}

pub fn run(args: Args) -> Outcome {
    let inputs = [Path::new(&args.scenario), &args.file].into_iter().chain(args.endpoints.inputs());
    args.reports.check(&[], &Vec::from_iter(inputs))?;
    let scenario =
        Scenario::load(&args.scenario).map_err(|error| match capture::is_for_judge(Path::new(&args.scenario)) {
            true => format!("{} is a capture or a log; the scenario comes first", args.scenario),
            false => error,
        })?;
    if scenario.is_free_play() {
        return Err(Error::new(format!("{} has no steps to judge by; `sigladder decode` needs none", scenario.name)));
    }
    let options = args.endpoints.options_over(&scenario.settings)?;
    let reader = Reader::open(&args.file, &options)?;
    let (mut journal, mut esp_sa, mut gap) = (Journal::new(reader.header()), Vec::new(), None);
    for batch in diagnosis::read(reader, args.endpoints.diagnosis(&options))? {
        batch.entries.into_iter().for_each(|entry| _ = journal.push(entry));
        // A warning may name an address.
        batch.warnings.iter().filter(|_| !args.reports.anonymize).for_each(|warning| warn(warning));
        gap = gap.or(batch.warnings.into_iter().next());
        esp_sa.extend(batch.esp_sa.into_iter().flatten());
    }
    if let Some(ue) = args.endpoints.ue.as_ref().filter(|_| journal.messages().next().is_none()) {
        let ue = printable(ue.as_bytes());
        return Err(Error::new(format!("no SIP to or from the UE `{ue}` was found; `sigladder decode` lists the UEs")));
    }
    let mut judged = procedure::judge_file(&scenario, &journal, &args.endpoints.given()?, gap.as_deref())?;
    if args.reports.anonymize {
        judged = report::anonymize(&[&judged]).pop().unwrap_or_default();
    }
    let written = args.reports.write(&[&judged], &esp_sa);
    let text = report::summary(&[&judged]).into_bytes();
    // A closed pipe must not hide the verdict's exit code.
    _ = if args.reports.takes_stdout() { io::stderr().write_all(&text) } else { io::stdout().write_all(&text) };
    written.map(|()| judged.verdict().map_or(Exit::Inconclusive, |(verdict, _)| verdict.into()))
}
