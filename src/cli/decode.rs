//! `sigladder decode`.

use std::io::{self, BufWriter, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::decompress::SigcompArgs;
use super::profile_args::ProfileArgs;
use super::reports::ReportArgs;
use super::{Error, Exit, Outcome};
use crate::base::text::printable;
use crate::base::{file, pipeline};
use crate::capture::{EspSa, Options, Reader};
use crate::diagnosis::{self, Batch, UeName};
use crate::journal::{Entry, Finding, Journal, Origin, Record, Tally};
use crate::procedure::Given;
use crate::report::problems::{self, Problems};
use crate::report::summary::Summary;
use crate::report::{self, json, listing, text};
use crate::scenario;

/// Work that ends sooner shows no progress.
const PROGRESS_AFTER: Duration = Duration::from_millis(500);
/// How much of the listing waits in memory for the summary that goes before it. The rest waits in a temporary file.
const SPOOLED: usize = 4 << 20;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder decode call.pcapng
  sigladder decode call.pcapng --text -                  the ladder alone
  sigladder decode call.pcap.gz --html call.html --anonymize
  sigladder decode ipsec.pcap --profile sim.toml --esp-keys esp_sa
  sigladder decode call.pcapng --record call.toml        a scenario that plays the network
  tcpdump -U -w - | sigladder decode - --jsonl")]
pub struct Args {
    /// pcap or pcapng (zipped too), a text log, a journal, raw SIP, one SigComp message, or hex; - is standard input
    file: PathBuf,
    /// Print a line of JSON for each SIP or SigComp message
    #[arg(long)]
    jsonl: bool,
    #[command(flatten)]
    endpoints: EndpointArgs,
    #[command(flatten)]
    reports: ReportArgs,
    /// Save a capture's network side, or a journal's session, as a scenario
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

/// What `decode`, `open` and `judge` are told about the endpoints of a capture.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct EndpointArgs {
    #[command(flatten)]
    profile: ProfileArgs,
    /// Decrypt ESP with the session keys in this file, which is Wireshark's esp_sa table
    #[arg(long, value_name = "FILE")]
    esp_sa: Option<PathBuf>,
    #[command(flatten)]
    sigcomp: SigcompArgs,
    /// Only this UE's hop: its address, with a port if need be, or one of its identities
    #[arg(long, value_name = "ADDR|IDENTITY")]
    pub ue: Option<String>,
}

impl EndpointArgs {
    pub fn options(&self) -> Result<Options, String> {
        self.options_over(&[])
    }

    /// `scenario` holds a scenario's own settings.
    pub fn options_over(&self, scenario: &[String]) -> Result<Options, String> {
        let esp_sa = self.esp_sa.as_deref().map(EspSa::load).transpose()?.unwrap_or_default();
        Ok(Options { profile: self.profile.load(scenario)?, esp_sa, params: self.sigcomp.params()? })
    }

    pub fn given(&self) -> Result<Given, String> {
        self.profile.given()
    }

    /// The files that are read.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.profile.profile.iter().chain(&self.esp_sa).map(PathBuf::as_path)
    }

    /// What the diagnosis needs, beside the reader's `options`.
    pub fn diagnosis(&self, options: &Options) -> diagnosis::Options {
        diagnosis::Options {
            profile: options.profile.clone(),
            ue: self.ue.as_deref().map(UeName::new),
            pack_every: None,
        }
    }
}

pub fn run(args: Args) -> Outcome {
    let inputs = Vec::from_iter(args.endpoints.inputs().chain([args.file.as_path()]));
    args.reports.check(&[&args.record], &inputs)?;
    if args.jsonl && args.reports.takes_stdout() {
        return Err(Error::new("--jsonl and a report cannot both go to standard output"));
    }
    let keeps = args.reports.writes() || args.reports.anonymize || args.record.is_some();
    let options = args.endpoints.options()?;
    let reader = Reader::open(&args.file, &options)?;
    let (journal, is_whole, is_pipe) =
        (Journal::new(reader.header()), keeps || reader.is_journal(), reader.progress().1.is_none());
    let batches = diagnosis::read(reader, args.endpoints.diagnosis(&options))?;
    let messages = if is_whole { read_whole(journal, batches, &args)? } else { stream(batches, args.jsonl, is_pipe)? };
    if messages == 0 {
        let of_ue = args.endpoints.ue.map(|ue| format!(" to or from the UE `{}`", printable(ue.as_bytes())));
        let _ = writeln!(io::stderr(), "no SIP or SigComp was found{}", of_ue.unwrap_or_default());
    }
    Ok(Exit::Pass)
}

/// Reads all into a journal before it writes anything, and gives the number of messages.
fn read_whole(mut journal: Journal, batches: impl Iterator<Item = Batch>, args: &Args) -> Result<usize, Error> {
    let (mut esp_sa, mut progress) = (Vec::new(), Progress::new(true));
    // A warning may name an address, so with --anonymize its note is printed once that has a pseudonym.
    let mut withheld = Vec::new();
    for Batch { entries, warnings, position, esp_sa: keys, .. } in batches {
        esp_sa.extend(keys.into_iter().flatten());
        for entry in entries {
            withheld.extend((args.reports.anonymize && is_warning(&entry, &warnings)).then(|| journal.next_id()));
            journal.push(entry);
        }
        progress.show(if args.reports.anonymize { &[] } else { &warnings }, position);
    }
    drop(progress);
    if args.reports.anonymize {
        journal = report::anonymize(&[&journal]).pop().unwrap_or_default();
    }
    for entry in withheld.into_iter().filter_map(|id| journal.get(id)) {
        if let Record::Note(note) = &entry.record {
            warn(&note.text);
        }
    }
    // A report that cannot be written must not cost the other outputs.
    let reported = args.reports.write(&[&journal], &esp_sa);
    if let Some(path) = &args.record {
        let (text, warning) = scenario::from_journal(&journal)?;
        file::write_whole(path, text.as_bytes())?;
        warning.into_iter().for_each(warn);
    }
    if args.jsonl || !(args.reports.writes() || args.record.is_some()) {
        let mut out = BufWriter::new(io::stdout().lock());
        if !args.jsonl && journal.header.origin == Origin::Capture && journal.messages().next().is_some() {
            write!(out, "{}", text::diagnosis(&Summary::of(&journal), &problems::in_brief(&journal), journal.tally()))?;
        }
        for (id, entry) in journal.entries().iter().enumerate() {
            print(&mut out, args.jsonl, entry, &Vec::from_iter(journal.findings_of(id)))?;
        }
        out.flush()?;
    }
    reported.map(|()| journal.messages().count())
}

/// Keeps no message, and gives their number. A file's listing waits for its summary, and a pipe's comes before it.
fn stream(batches: impl Iterator<Item = Batch> + Send + 'static, jsonl: bool, is_pipe: bool) -> io::Result<usize> {
    let pages = pipeline::map(batches, move |batch| (page(&batch, jsonl), batch))?;
    let (mut out, mut brief) = (io::stdout().lock(), Brief::default());
    let mut spool = (!jsonl && !is_pipe).then(|| tempfile::spooled_tempfile(SPOOLED));
    let mut progress = Progress::new(spool.is_some() || !out.is_terminal());
    for (text, batch) in pages {
        match &mut spool {
            Some(spool) => spool.write_all(&text?).map_err(|cause| {
                io::Error::other(format!("cannot keep the listing in a temporary file ({cause}); --jsonl needs none"))
            })?,
            None => out.write_all(&text?).and_then(|()| out.flush())?,
        }
        brief.observe(&batch.entries, !jsonl);
        progress.show(&batch.warnings, batch.position);
        batch.give_back();
    }
    drop(progress);
    if !jsonl && brief.messages > 0 {
        write!(out, "{}", text::diagnosis(&brief.summary, &brief.problems.sorted(), brief.tally))?;
    }
    if let Some(mut spool) = spool {
        spool.rewind()?;
        io::copy(&mut spool, &mut out)?;
    }
    out.flush().map(|()| brief.messages)
}

/// What is kept of the entries that have been printed.
#[derive(Default)]
struct Brief {
    messages: usize,
    summary: Summary,
    problems: Problems,
    tally: Tally,
}

impl Brief {
    fn observe(&mut self, entries: &[Entry], is_wanted: bool) {
        self.messages += entries.iter().filter_map(Entry::message).count();
        for (entry, findings) in with_findings(entries).filter(|_| is_wanted) {
            let place = || (entry.label(), None);
            self.summary.observe(&entry.record);
            if let Some(message) = entry.message().filter(|message| message.repeat_of.is_none()) {
                self.tally.pass += usize::from(message.overheard.passed);
                self.problems.count_sigcomp(message, place);
            }
            for finding in findings {
                self.tally.add(finding.outcome);
                self.problems.count(finding, place);
            }
        }
    }
}

fn with_findings(entries: &[Entry]) -> impl Iterator<Item = (&Entry, &[Finding])> {
    entries.iter().zip(entries.iter().skip(1).map(Entry::findings).chain([&[][..]]))
}

fn page(batch: &Batch, jsonl: bool) -> io::Result<Vec<u8>> {
    let sips = batch.entries.iter().filter_map(Entry::message).flat_map(|message| &message.sip);
    let mut text = Vec::with_capacity(2 * sips.map(|sip| sip.bytes().len()).sum::<usize>());
    for (entry, findings) in with_findings(&batch.entries).filter(|(entry, _)| !is_warning(entry, &batch.warnings)) {
        print(&mut text, jsonl, entry, &Vec::from_iter(findings))?;
    }
    Ok(text)
}

fn is_warning(entry: &Entry, warnings: &[String]) -> bool {
    matches!(&entry.record, Record::Note(note) if warnings.contains(&note.text))
}

fn print(out: &mut impl Write, jsonl: bool, entry: &Entry, findings: &[&Finding]) -> io::Result<()> {
    match entry.message() {
        Some(message) if jsonl => json::write_line(out, entry.time, message, findings),
        None if jsonl => Ok(()),
        _ => listing::write(out, entry, findings),
    }
}

/// A bar on standard error, if that is a terminal that nothing else is writing to.
struct Progress {
    since: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Progress {
    fn new(wanted: bool) -> Self {
        Self { since: (wanted && io::stderr().is_terminal()).then(Instant::now), bar: None }
    }

    fn show(&mut self, warnings: &[String], (read, size): (u64, Option<u64>)) {
        warnings.iter().for_each(|warning| self.warn(warning));
        if self.since.take_if(|since| since.elapsed() > PROGRESS_AFTER).is_some() {
            let template =
                if size.is_some() { "reading {wide_bar} {bytes} of {total_bytes}, {eta} left" } else { "read {bytes}" };
            let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
            self.bar =
                Some(ProgressBar::new(size.unwrap_or(0)).with_style(style).with_finish(ProgressFinish::AndClear));
        }
        self.bar.iter().for_each(|bar| bar.set_position(read));
    }

    fn warn(&self, text: &str) {
        self.bar.as_ref().map_or_else(|| warn(text), |bar| bar.suspend(|| warn(text)));
    }
}

pub fn warn(text: &str) {
    _ = writeln!(io::stderr(), "warning: {}", printable(text.as_bytes()));
}
