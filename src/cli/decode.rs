//! `sigladder decode`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::decompress::SigcompArgs;
use super::profile_args::ProfileArgs;
use super::reports::{ReportArgs, check_output};
use super::{Error, Exit, Outcome};
use crate::base::file;
use crate::base::text::printable;
use crate::capture::{Options, Reader};
use crate::journal::{Entry, Finding, Journal, Record};
use crate::report::{self, json, listing};
use crate::scenario;

/// Work that ends sooner shows no progress.
const PROGRESS_AFTER: Duration = Duration::from_millis(500);
/// How many entries are handed from reading to printing at a time, and how many such batches may wait.
const BATCH: usize = 128;
const BATCHES_AHEAD: usize = 4;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder decode call.pcapng
  sigladder decode call.pcapng --text -                  the ladder alone
  sigladder decode call.pcap.gz --html call.html --anonymize
  sigladder decode ipsec.pcap --profile sim.toml --esp-keys esp_sa
  sigladder decode call.pcapng --record call.toml        a scenario that plays the network
  tcpdump -U -w - | sigladder decode - --jsonl")]
pub struct Args {
    /// pcap or pcapng (gzipped too), a journal, raw SIP, one SigComp message, or hex; - is standard input
    file: PathBuf,
    /// Print a line of JSON for each SIP or SigComp message
    #[arg(long)]
    jsonl: bool,
    #[command(flatten)]
    endpoints: EndpointArgs,
    #[command(flatten)]
    reports: ReportArgs,
    /// Save the network's side as a scenario
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

/// What `decode` and `open` are told about the endpoints of a capture.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct EndpointArgs {
    #[command(flatten)]
    profile: ProfileArgs,
    #[command(flatten)]
    sigcomp: SigcompArgs,
}

impl EndpointArgs {
    pub fn options(&self) -> Result<Options, String> {
        Ok(Options { profile: self.profile.load(&[])?, params: self.sigcomp.params()? })
    }
}

pub fn run(args: Args) -> Outcome {
    let inputs = Vec::from_iter([&args.file].into_iter().chain(&args.endpoints.profile.profile).map(PathBuf::as_path));
    args.reports.check(&inputs)?;
    args.record.iter().try_for_each(|path| check_output(path, &inputs))?;
    if args.jsonl && args.reports.takes_stdout() {
        return Err(Error::new("--jsonl and a report cannot both go to standard output"));
    }
    let reader = Reader::open(&args.file, &args.endpoints.options()?)?;
    let out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    let mut printer = Printer { out, jsonl: args.jsonl, messages: 0 };
    let prints = args.jsonl || !(args.reports.writes() || args.record.is_some());
    let keeps = args.reports.any() || args.reports.anonymize || args.record.is_some() || reader.is_journal();
    let mut journal = Journal::new(reader.header());
    let mut progress = Progress::new(keeps || !io::stdout().is_terminal());
    let (sender, batches) = mpsc::sync_channel(BATCHES_AHEAD);
    let reading = thread::Builder::new().spawn(move || read(reader, &sender))?;
    for Batch { entries, warnings, position } in batches {
        if keeps {
            entries.into_iter().for_each(|entry| _ = journal.push(entry));
        } else if prints {
            printer.batch(&entries, &warnings)?;
        }
        printer.out.flush()?;
        warnings.iter().for_each(|warning| progress.warn(warning));
        progress.show(position);
    }
    drop(progress);
    let esp_sa = reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    args.reports.write(&[&journal], &esp_sa)?;
    if args.reports.anonymize && (prints || args.record.is_some()) {
        journal = report::anonymize(&[&journal]).pop().unwrap_or_default();
    }
    if let Some(path) = &args.record {
        file::write_whole(path, scenario::from_capture(&journal)?.as_bytes())?;
    }
    if keeps && prints {
        printer.journal(&journal)?;
    }
    printer.out.flush()?;
    if printer.messages + journal.messages().count() == 0 {
        let _ = writeln!(io::stderr(), "no SIP or SigComp was found");
    }
    Ok(Exit::Pass)
}

#[derive(Default)]
struct Batch {
    entries: Vec<Entry>,
    warnings: Vec<String>,
    /// How many bytes have been read, and of how many.
    position: (u64, Option<u64>),
}

/// Reads on one core while the other prints, and gives the table of ESP keys.
fn read(mut reader: Reader, sender: &SyncSender<Batch>) -> Vec<String> {
    let mut batch = Batch::default();
    while let Some(entries) = reader.next() {
        // A pipe may be a live capture, whose next frame is long in coming.
        let is_due = entries.is_empty() || reader.progress().1.is_none() || !reader.warnings().is_empty();
        batch.entries.extend(entries);
        batch.warnings.extend_from_slice(reader.warnings());
        batch.position = reader.progress();
        if (is_due || batch.entries.len() >= BATCH) && sender.send(std::mem::take(&mut batch)).is_err() {
            break;
        }
    }
    _ = sender.send(batch);
    let esp_sa = reader.esp_sa();
    // Freeing a large capture's state piece by piece takes a twentieth of the time that reading it did.
    std::mem::forget(reader);
    esp_sa
}

struct Printer<W> {
    out: W,
    jsonl: bool,
    messages: usize,
}

impl<W: Write> Printer<W> {
    /// In a batch, a message's findings come before the next message.
    fn batch(&mut self, batch: &[Entry], warnings: &[String]) -> io::Result<()> {
        for (index, entry) in batch.iter().enumerate() {
            if !matches!(&entry.record, Record::Note(note) if warnings.contains(&note.text)) {
                let later = batch[index + 1..].iter().take_while(|entry| entry.message().is_none());
                self.entry(entry, &later.flat_map(Entry::findings).collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }

    fn journal(&mut self, journal: &Journal) -> io::Result<()> {
        let mut entries = journal.entries().iter().enumerate();
        entries.try_for_each(|(id, entry)| self.entry(entry, &journal.findings_of(id).collect::<Vec<_>>()))
    }

    fn entry(&mut self, entry: &Entry, findings: &[&Finding]) -> io::Result<()> {
        self.messages += usize::from(entry.message().is_some());
        match entry.message() {
            Some(message) if self.jsonl => json::write_line(&mut self.out, entry.time, message, findings),
            None if self.jsonl => Ok(()),
            _ => listing::write(&mut self.out, entry, findings),
        }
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

    fn show(&mut self, (read, size): (u64, Option<u64>)) {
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
        let say = || _ = writeln!(io::stderr(), "warning: {}", printable(text.as_bytes()));
        self.bar.as_ref().map_or_else(say, |bar| bar.suspend(say));
    }
}
