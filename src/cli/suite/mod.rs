//! `sigladder run --suite`: chooses the tests, runs them one by one, and keeps the results as they come.

mod folder;
mod runner;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::folder::ResultsFolder;
use self::runner::Runner;
use super::output::{print, say};
use super::reports::ReportArgs;
use super::session_args::SessionArgs;
use super::{Error, Outcome, compare};
use crate::base::file;
use crate::base::text::{counted, printable};
use crate::journal::{Journal, Verdict};
use crate::net::session::{Ending, Options};
use crate::report::suite::compare::Results;
use crate::report::suite::{SuiteRun, Test, TestState, roughly, summary};
use crate::report::{self, LastVerdict};
use crate::scenario::Scenario;
use crate::scenario::suite::{Suite, as_settings};
use crate::{check, procedure};

#[derive(clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "Suite")]
pub struct SuiteArgs {
    /// Run a suite: a file, or a name of `sigladder list suites`
    #[arg(long, value_name = "NAME", conflicts_with_all = ["scenarios", "record", "journal", "fault", "core"])]
    pub suite: Option<String>,
    /// Keep each test's journal in this folder [default: one in the state folder]
    #[arg(long, value_name = "DIR", requires = "suite", conflicts_with_all = ["scenarios", "anonymize"])]
    results: Option<PathBuf>,
    /// Keep the tests that the last run passed or failed, and run the rest
    #[arg(long, requires = "suite", conflicts_with = "scenarios")]
    resume: bool,
    /// Report what has changed since this run: its JSON report, or its folder of results
    #[arg(long, value_name = "FILE", requires = "suite", conflicts_with_all = ["scenarios", "anonymize"])]
    baseline: Option<PathBuf>,
}

/// A test that `--only` and `--skip` have chosen.
struct Chosen {
    options: Options,
    applies: bool,
    journal: Option<Journal>,
}

impl Chosen {
    fn name(&self) -> &str {
        &self.options.scenario.name
    }

    fn is_due(&self) -> bool {
        self.applies && self.journal.is_none()
    }
}

struct Campaign<'a> {
    name: String,
    title: String,
    profile: Vec<String>,
    tests: Vec<Chosen>,
    baseline: Option<Results>,
    folder: Option<ResultsFolder>,
    reports: &'a ReportArgs,
    esp_sa: Vec<String>,
    /// What went wrong beside the tests, which must not cost their reports.
    errors: Vec<String>,
}

pub fn run(name: &str, args: &SuiteArgs, session: &SessionArgs, reports: &ReportArgs) -> Outcome {
    let inputs = [Some(Path::new(name)), session.profile.profile.as_deref(), args.baseline.as_deref()];
    reports.check(&[&session.log], &Vec::from_iter(inputs.into_iter().flatten()))?;
    let Suite { name, title, settings, scenarios } = Suite::load(name)?;
    let tests = choose(&name, scenarios, session)?;
    let profile = toml::Table::try_from(session.profile.load(&settings)?).map_err(Error::new)?;
    let baseline = args.baseline.as_deref().map(compare::read).transpose()?;
    let (profile, esp_sa, errors) = (as_settings(&profile), Vec::new(), Vec::new());
    let mut campaign = Campaign { name, title, profile, tests, baseline, folder: None, reports, esp_sa, errors };
    campaign.open_folder(args, session)?;
    let _log = session.start_log()?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(campaign.play())?;
    campaign.conclude()
}

fn choose(suite: &str, scenarios: Vec<Scenario>, session: &SessionArgs) -> Result<Vec<Chosen>, String> {
    fn names(scenario: &Scenario) -> [&str; 2] {
        [&scenario.name, &scenario.about.group]
    }
    // Here the two flags choose tests, and so leave the rows of each test alone.
    let mut session = session.clone();
    let selection = session.take_selection();
    selection.check(&format!("test of {suite}"), &Vec::from_iter(scenarios.iter().flat_map(names)))?;
    let prepare = |scenario: Scenario| {
        let options = Options { in_slices: true, ..session.options(scenario, false)? };
        let mut profile = options.profile.clone();
        options.scenario.settle_auth(&mut profile);
        Ok(Chosen { applies: options.scenario.applies_to(&profile), options, journal: None })
    };
    let chosen = scenarios.into_iter().filter(|scenario| selection.takes(&names(scenario)));
    let tests: Vec<_> = chosen.map(prepare).collect::<Result<_, String>>()?;
    if tests.is_empty() { Err(format!("--only and --skip leave no test of {suite}")) } else { Ok(tests) }
}

/// Whether an earlier run's result can be kept. No journal has the keys or the password, which may have been corrected.
fn still_holds(journal: &Journal, scenario: &Scenario) -> bool {
    matches!(journal.verdict(), Some((Verdict::Pass | Verdict::Fail, _)))
        && journal.header.run.as_ref().is_some_and(|run| run.outline == procedure::outline(scenario))
        && !journal.findings().any(|found| check::is_breach(found) && check::is_wrong_response(&found.rule))
}

impl Campaign<'_> {
    fn open_folder(&mut self, args: &SuiteArgs, session: &SessionArgs) -> Result<(), String> {
        // A quick run of the built-in phone must not displace hours with a real one.
        let phone = if session.listen.is_some() { "outside" } else { "built-in" };
        let usual = || Some(file::state_dir()?.join("suites").join(phone).join(file::portable_name(&self.name)));
        let conditions = [vec![format!("phone={}", session.phone())], self.profile.clone()].concat();
        let path = args.results.clone().or_else(usual).ok_or("there is no state folder".to_owned());
        let folder = match path.and_then(|path| ResultsFolder::open(&path, &self.name, conditions, args.resume)) {
            Ok(folder) => folder,
            Err(cause) if args.results.is_some() || args.resume => return Err(cause),
            Err(cause) => {
                say(&printable(
                    format!("warning: {cause}, so this run cannot be resumed; give --results DIR").as_bytes(),
                ));
                return Ok(());
            }
        };
        for test in self.tests.iter_mut().filter(|test| test.applies) {
            match folder.finished(test.name()) {
                Some(Ok(journal)) if still_holds(&journal, &test.options.scenario) => test.journal = Some(journal),
                Some(Err(cause)) => say(&printable(format!("warning: {cause}; the test runs again").as_bytes())),
                _ => {}
            }
        }
        self.folder = Some(folder);
        Ok(())
    }

    fn count(&self, is: fn(&Chosen) -> bool) -> usize {
        self.tests.iter().filter(|test| is(test)).count()
    }

    /// Only a real phone takes time.
    fn time_left(&self) -> Option<String> {
        let due = || self.tests.iter().filter(|test| test.is_due() && test.options.listen.is_some());
        let left: Duration = due().map(|test| test.options.scenario.duration()).sum();
        due().next().map(|_| format!("about {} left", roughly(left)))
    }

    fn announce(&self) {
        let counts = [
            (self.count(|test| test.journal.is_some()), "kept from the last run"),
            (self.count(|test| !test.applies), "left out by the ICS"),
        ];
        let counts = counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, why)| format!(", {count} {why}"));
        let due = counted(self.count(Chosen::is_due) as u64, "test");
        say(&printable(format!("{}: {due} to run{}", self.name, String::from_iter(counts)).as_bytes()));
    }

    /// A signal ends the current test, which then counts as unfinished.
    async fn play(&mut self) -> Result<(), String> {
        let (total, kept) = (self.count(|test| test.applies), self.count(|test| test.journal.is_some()));
        let mut runner = Runner::new(kept > 0);
        self.announce();
        let due = Vec::from_iter((0..self.tests.len()).filter(|&at| self.tests[at].is_due()));
        for (done, at) in due.into_iter().enumerate() {
            let (name, width) = (self.tests[at].name().to_owned(), total.to_string().len());
            let place = printable(format!("[{:width$}/{total}] {name}", kept + done + 1).as_bytes());
            if let Some(left) = self.time_left() {
                say(&format!("{place} starts; {left}"));
            }
            self.mark(&name, false);
            let journal = self.folder.as_ref().map(|folder| folder.journal(&name));
            let played = match runner.play(Options { journal, ..self.tests[at].options.clone() }).await {
                Ok(Some(played)) => played,
                Ok(None) => {
                    self.say_how_to_resume();
                    break;
                }
                Err(cause) if done == 0 => return Err(cause),
                Err(cause) => {
                    self.errors.push(format!("{name}: {cause}"));
                    break;
                }
            };
            let (verdict, reason) = played.journal.verdict().unwrap_or((Verdict::Inconclusive, "no verdict"));
            let why =
                if verdict == Verdict::Pass { String::new() } else { format!(": {}", printable(reason.as_bytes())) };
            say(&format!("{place} {verdict}{why}"));
            if played.ending == Ending::Finished {
                LastVerdict::keep(&played.journal);
                self.mark(&name, played.error.is_none());
            }
            played.error.into_iter().for_each(|cause| self.complain(cause));
            self.esp_sa.extend(played.esp_sa);
            self.tests[at].journal = Some(played.journal);
            if played.ending == Ending::Interrupted {
                self.say_how_to_resume();
                break;
            }
            if self.time_left().is_some() {
                // What fails here is tried again at the end, and reported then.
                _ = self.with_run(|run| self.reports.update_files(|format| run.render(format)));
            }
        }
        runner.finish().await;
        Ok(())
    }

    fn say_how_to_resume(&self) {
        if self.folder.is_some() {
            say("interrupted; the same command with --resume goes on from here");
        }
    }

    fn mark(&mut self, test: &str, is_finished: bool) {
        if let Some(Err(cause)) = self.folder.as_mut().map(|folder| folder.mark(test, is_finished)) {
            self.complain(cause);
        }
    }

    fn complain(&mut self, cause: String) {
        if !self.errors.contains(&cause) {
            say(&printable(format!("warning: {cause}; the run goes on").as_bytes()));
            self.errors.push(cause);
        }
    }

    /// The results so far, as the reports may show them.
    fn with_run<T>(&self, then: impl FnOnce(&SuiteRun<'_>) -> T) -> T {
        let mut journals = Vec::from_iter(self.tests.iter().filter_map(|test| test.journal.as_ref()));
        let anonymous = self.reports.anonymize.then(|| report::anonymize(&journals));
        journals = anonymous.as_ref().map_or(journals, Vec::from_iter);
        let mut journals = journals.into_iter();
        let tests = self.tests.iter().map(|test| {
            let unplayed = if test.applies { TestState::NotRun } else { TestState::LeftOut };
            let state = test.journal.as_ref().and_then(|_| journals.next()).map_or(unplayed, TestState::Ran);
            Test { scenario: &test.options.scenario, state }
        });
        // The profile names the subscriber and the network.
        let profile = if self.reports.anonymize { &[][..] } else { &self.profile };
        let baseline = self.baseline.as_ref();
        then(&SuiteRun { name: &self.name, title: &self.title, profile, tests: tests.collect(), baseline })
    }

    fn conclude(&self) -> Outcome {
        let mut errors = self.errors.clone();
        let verdict = self.with_run(|run| {
            if let Err(Error::Refused(cause)) = self.reports.write_with(|format| run.render(format), &self.esp_sa) {
                errors.push(cause);
            }
            if let Some(folder) = &self.folder {
                say(&printable(format!("the journals are in {}", folder.path().display()).as_bytes()));
            }
            match self.reports.takes_stdout() {
                true => say(summary(run).trim_end()),
                false => errors.extend(print(summary(run).as_bytes()).err()),
            }
            run.verdict()
        });
        if errors.is_empty() { Ok(verdict.into()) } else { Err(Error::new(errors.join("\n"))) }
    }
}
