//! `sigladder fuzz`: generated SigComp messages for the phone that registers.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::{print, say};
use super::reports::ReportArgs;
use super::session_args::SessionArgs;
use super::{Error, Exit, Outcome};
use crate::base::text::printable;
use crate::fuzzer::Settings;
use crate::journal::{Journal, Outcome as Judged};
use crate::net::session::{Options, Session};
use crate::report;
use crate::scenario::Scenario;
use crate::tui::settings::ScreenArgs;

/// How often progress is drawn on a terminal, and how often it is written anywhere else.
const REDRAW: Duration = Duration::from_millis(100);
const REPEAT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder fuzz --ue-defect shift-modulo-32 --out found
  sigladder fuzz --listen 0.0.0.0:5060 --rate 50 --on-prompt ./phone.sh --out found --html report.html
  sigladder debug found/lshift.toml

Exit codes: 0 pass, 1 fail, 2 bad usage or input, 3 inconclusive.")]
#[command(mut_arg("anonymize", |flag| flag.conflicts_with_all(["journal", "log"])))]
#[command(mut_arg("timeout", |flag| flag.help("How long the phone may take to register [default: 60, and 300 once it has stopped]")))]
pub struct Args {
    /// How many cases to try; a case is one message, or a few that share state
    #[arg(long, value_name = "N", default_value_t = Settings::default().cases, value_parser = clap::value_parser!(u64).range(1..))]
    cases: u64,
    /// Send at most so many messages a second [default: each as soon as the last is answered]
    #[arg(long, value_name = "N", value_parser = pace)]
    rate: Option<Duration>,
    /// Save a scenario for each disagreement here [default: fuzz in the state folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Keep the journal, which `sigladder open` shows
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
    /// Watch the search on the screen, which has its own keys for reports
    #[arg(long, conflicts_with_all = ["journal", "ReportArgs"])]
    screen: bool,
    #[command(flatten)]
    session: SessionArgs,
    #[command(flatten)]
    reports: ReportArgs,
    #[command(flatten)]
    looks: ScreenArgs,
}

/// The time from one message to the next.
fn pace(text: &str) -> Result<Duration, String> {
    let rate = text.parse::<f64>().ok().filter(|rate| (0.01..=1e9).contains(rate));
    rate.map(|rate| Duration::from_secs_f64(1.0 / rate)).ok_or_else(|| "give a number from 0.01 up".into())
}

pub fn run(args: Args) -> Outcome {
    let inputs = Vec::from_iter(args.session.profile.profile.as_deref());
    let options = args.session.options(Scenario::before_fuzzing(), args.screen)?;
    let fuzz = options.fuzz.map(|usual| Settings { cases: args.cases, pace: args.rate.unwrap_or_default(), ..usual });
    let options = Options { fuzz, out: args.out.clone().or(options.out), in_slices: true, ..options };
    // Reports may go into it too.
    args.out.as_deref().map(make_folder).transpose()?;
    args.reports.check(&[&args.journal, &args.session.log], &inputs)?;
    if args.screen {
        return super::screen::show(Some(options), &args.session, args.looks.settings()?, "sigladder fuzz");
    }
    let _log = args.session.start_log()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let mut interrupt = super::signals::interrupt();
        let mut session = Session::start(Options { journal: args.journal.clone(), ..options })?;
        session.address().into_iter().for_each(|address| say(&format!("listening on {address}")));
        let mut progress = Progress::new();
        session.play(&mut interrupt, |session| progress.show(session)).await;
        progress.bar.finish_and_clear();
        session.search().into_iter().flatten().take(1).for_each(|line| say(&line));
        let ended = conclude(&session, &args.reports);
        session.finish().await;
        ended
    })
}

/// Before the work, so that no finding is lost for it.
fn make_folder(folder: &Path) -> Result<(), String> {
    let made = std::fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
    made.map(drop).map_err(|error| format!("cannot write to the folder {}: {error}", folder.display()))
}

fn conclude(session: &Session, reports: &ReportArgs) -> Outcome {
    let journal = session.journal();
    let anonymous = if reports.anonymize { report::anonymize(&[journal]) } else { Vec::new() };
    let shown = [anonymous.first().unwrap_or(journal)];
    let mut errors = Vec::from_iter(session.error().map(String::from));
    if let Err(Error::Refused(cause)) = reports.write(&shown, session.engine().esp_sa()) {
        errors.push(cause);
    }
    let saved = session
        .findings()
        .saved
        .iter()
        .map(|path| format!("Saved {}\n", printable(path.as_os_str().as_encoded_bytes())));
    let summary = report::summary(&shown) + &saved.collect::<String>();
    match reports.takes_stdout() {
        true => say(summary.trim_end()),
        false => errors.extend(print(summary.as_bytes()).err()),
    }
    if !errors.is_empty() {
        return Err(Error::new(errors.join("\n")));
    }
    Ok(journal.verdict().map_or(Exit::Inconclusive, |(verdict, _)| verdict.into()))
}

/// On standard error: a bar on a terminal, and elsewhere a line now and then.
struct Progress {
    bar: ProgressBar,
    shown: Instant,
    /// How many entries of the journal have been looked at.
    told: usize,
}

impl Progress {
    fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:16} {wide_msg}\n{prefix}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
        Self { bar, shown: Instant::now(), told: 0 }
    }

    fn show(&mut self, session: &Session) {
        let has_news = self.tell(session, session.journal());
        let is_terminal = io::stderr().is_terminal();
        if self.shown.elapsed() < if is_terminal { REDRAW } else { REPEAT } && !(has_news && is_terminal) {
            return;
        }
        let engine = session.engine();
        let (Some([progress, coverage]), Some(fuzzer), Some(settings)) =
            (session.search(), engine.fuzzer(), engine.setup().fuzz)
        else {
            return;
        };
        self.shown = Instant::now();
        if !is_terminal {
            return say(&format!("{progress}; {coverage}"));
        }
        self.bar.set_length(settings.cases);
        self.bar.set_position(fuzzer.progress().totals.cases);
        self.bar.set_prefix(coverage);
        self.bar.set_message(progress);
    }

    /// What has been found, and what is to be done on the phone. False if the journal has nothing new.
    fn tell(&mut self, session: &Session, journal: &Journal) -> bool {
        let new = &journal.entries()[std::mem::replace(&mut self.told, journal.next_id())..];
        // A run of the built-in phone is over before anybody could act on these.
        if new.is_empty() || session.address().is_none() {
            return false;
        }
        let prompt = session.engine().status().prompt.map(|action| action.prompt());
        for entry in new {
            let asked = prompt
                .filter(|prompt| matches!(&entry.record, crate::journal::Record::Note(note) if note.text == *prompt));
            let found = entry.findings().iter().filter(|found| found.outcome == Judged::Fail);
            let lines = found
                .map(|found| format!("found {}", found.rule))
                .chain(asked.map(|it| format!("the phone has stopped answering; now {it}")));
            lines.for_each(|line| self.bar.suspend(|| say(&line)));
        }
        true
    }
}
