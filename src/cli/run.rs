//! `sigladder run`: scenarios with nobody at the keys.

use std::path::{Path, PathBuf};

use super::output::{print, say};
use super::progress::progress;
use super::reports::ReportArgs;
use super::session_args::SessionArgs;
use super::suite::{self, SuiteArgs};
use super::{Error, Exit, Outcome};
use crate::base::file;
use crate::capture;
use crate::engine::Engine;
use crate::journal::{Journal, Verdict};
use crate::net::session::{Ending, Options, Session};
use crate::report::{self, LastVerdict};
use crate::scenario::Scenario;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder run ue-sc-b-1-aka --html report.html
  sigladder run register --listen 0.0.0.0:5060 --profile lab.toml --pcap register.pcapng
  sigladder run 34229-13.4 --ue-defect accepts-bad-state
  sigladder run ue-rg-b-1-dip 34229-c.30 mine.toml --junit results.xml
  sigladder run --suite ipv6ready-aka --skip 'ue-tm-*' --html report.html

Exit codes: 0 pass, 1 fail, 2 bad usage or input, 3 inconclusive.")]
// These are written before the pseudonyms are known, or hold a scenario's own text.
#[command(mut_arg("anonymize", |flag| flag.conflicts_with_all(["journal", "log", "record"])))]
pub struct Args {
    /// A file, or a name of `sigladder list scenarios`, or free-play to serve until a signal; several give one summary
    #[arg(required_unless_present = "suite", value_name = "SCENARIO")]
    scenarios: Vec<String>,
    #[command(flatten)]
    suite: SuiteArgs,
    #[command(flatten)]
    session: SessionArgs,
    #[command(flatten)]
    reports: ReportArgs,
    /// Save the session as a scenario
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Keep the journal, which `sigladder open` shows
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
}

pub fn load_scenario(name: &str) -> Result<Scenario, String> {
    if let Some(free) = Some(Scenario::free_play()).filter(|free| free.name == name) {
        return Ok(free);
    }
    Scenario::load(name).map_err(|error| match capture::is_for_judge(Path::new(name)) {
        true => format!(
            "{name} is a capture or a log, and not a scenario; `sigladder judge SCENARIO {name}` gives its verdict, and \
             `sigladder open {name}` shows it"
        ),
        false => error,
    })
}

pub fn run(args: Args) -> Outcome {
    if let Some(name) = &args.suite.suite {
        if args.session.core.is_some() {
            return Err(Error::new("a suite needs the simulated network, so it takes no --core"));
        }
        return suite::run(name, &args.suite, &args.session, &args.reports);
    }
    if args.scenarios.len() > 1 && (args.record.is_some() || args.journal.is_some()) {
        return Err(Error::new("--record and --journal take one session, so give one scenario"));
    }
    let inputs: Vec<&Path> =
        args.scenarios.iter().map(Path::new).chain(args.session.profile.profile.as_deref()).collect();
    args.reports.check(&[&args.record, &args.journal, &args.session.log], &inputs)?;
    let load = |name: &String| {
        let options = args.session.options(load_scenario(name)?, false)?;
        Ok(Options { journal: args.journal.clone(), in_slices: true, ..options })
    };
    let all: Vec<Options> = args.scenarios.iter().map(load).collect::<Result<_, String>>()?;
    let _log = args.session.start_log()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (ended, mut errors) = runtime.block_on(play_all(all, args.record.is_some()))?;

    let journals: Vec<&Journal> = ended.iter().map(|ended| ended.journal()).collect();
    let anonymous = if args.reports.anonymize { report::anonymize(&journals) } else { Vec::new() };
    let shown = if args.reports.anonymize { anonymous.iter().collect() } else { journals.clone() };
    let keys: Vec<String> = ended.iter().flat_map(|ended| ended.esp_sa()).cloned().collect();
    if let Err(Error::Refused(cause)) = args.reports.write(&shown, &keys) {
        errors.push(cause);
    }
    if let Some((path, engine)) = args.record.as_ref().zip(ended.first()) {
        errors.extend(file::write_whole(path, engine.record().as_bytes()).err());
    }
    let summary = report::summary(&shown);
    match args.reports.takes_stdout() {
        true => say(summary.trim_end()),
        false => errors.extend(print(summary.as_bytes()).err()),
    }
    if !errors.is_empty() {
        return Err(Error::new(errors.join("\n")));
    }
    let verdicts =
        journals.iter().map(|journal| journal.verdict().map_or(Verdict::Inconclusive, |(verdict, _)| verdict));
    let unrun = (journals.len() < args.scenarios.len()).then_some(Verdict::Inconclusive);
    Ok(verdicts.chain(unrun).max().map_or(Exit::Inconclusive, Exit::from))
}

/// A signal ends the current scenario with a verdict, and the rest are not run. Gives the runs, and
/// what went wrong beside them, which must not cost their reports.
async fn play_all(all: Vec<Options>, records: bool) -> Result<(Vec<Engine>, Vec<String>), String> {
    let (mut ended, mut address, mut errors) = (Vec::new(), None, Vec::new());
    let mut interrupt = super::signals::interrupt();
    for mut options in all {
        options.listen = address.or(options.listen);
        let mut session = match Session::start(options) {
            Ok(session) => session,
            Err(cause) if ended.is_empty() => return Err(cause),
            Err(cause) => return Ok((ended, [errors, vec![cause]].concat())),
        };
        address = session.address();
        address.into_iter().for_each(|address| say(&format!("listening on {address}")));
        let ending = session.play(&mut interrupt, progress()).await;
        if ending == Ending::Finished {
            LastVerdict::keep(session.journal());
        }
        if session.dropped() > 0 {
            say(&format!("{} datagrams, messages or connections were dropped at the limits", session.dropped()));
        }
        errors.extend(session.error().map(String::from));
        if records {
            session
                .rehearsed()
                .1
                .into_iter()
                .for_each(|warning| say(&format!("warning: the scenario is saved, but {warning}")));
        }
        ended.push(session.finish().await);
        if ending == Ending::Interrupted {
            break;
        }
    }
    Ok((ended, errors))
}
