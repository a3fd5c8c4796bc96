//! `sigladder decode`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::iter;
use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::decompress::SigcompArgs;
use super::profile_args::ProfileArgs;
use super::reports::ReportArgs;
use super::{Error, Exit, Outcome};
use crate::base::text::printable;
use crate::base::{file, pipeline};
use crate::capture::{EspSa, Options, Reader};
use crate::journal::{Entry, Finding, Journal, Record};
use crate::report::{self, json, listing};
use crate::{check, scenario};

/// Work that ends sooner shows no progress.
const PROGRESS_AFTER: Duration = Duration::from_millis(500);
/// How many entries are handed from reading to printing at a time.
const BATCH: usize = 128;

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

/// What `decode` and `open` are told about the endpoints of a capture.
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
}

impl EndpointArgs {
    pub fn options(&self) -> Result<Options, String> {
        let esp_sa = self.esp_sa.as_deref().map(EspSa::load).transpose()?.unwrap_or_default();
        Ok(Options { profile: self.profile.load(&[])?, esp_sa, params: self.sigcomp.params()?, skips_rules: false })
    }
}

pub fn run(args: Args) -> Outcome {
    let inputs = Vec::from_iter(
        [&args.file]
            .into_iter()
            .chain(&args.endpoints.profile.profile)
            .chain(&args.endpoints.esp_sa)
            .map(PathBuf::as_path),
    );
    args.reports.check(&[&args.record], &inputs)?;
    if args.jsonl && args.reports.takes_stdout() {
        return Err(Error::new("--jsonl and a report cannot both go to standard output"));
    }
    let keeps = args.reports.writes() || args.reports.anonymize || args.record.is_some();
    let reader = Reader::open(&args.file, &Options { skips_rules: !keeps, ..args.endpoints.options()? })?;
    let messages = if keeps || reader.is_journal() { read_whole(reader, &args)? } else { stream(reader, args.jsonl)? };
    if messages == 0 {
        let _ = writeln!(io::stderr(), "no SIP or SigComp was found");
    }
    Ok(Exit::Pass)
}

/// Reads all into a journal before it writes anything, and gives the number of messages.
fn read_whole(mut reader: Reader, args: &Args) -> Result<usize, Error> {
    let (mut journal, mut progress) = (Journal::new(reader.header()), Progress::new(true));
    // A warning may name an address, so with --anonymize its note is printed once that has a pseudonym.
    let mut withheld = Vec::new();
    while let Some(Batch { entries, warnings, position }) = Batch::read(&mut reader) {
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
    let reported = args.reports.write(&[&journal], &reader.esp_sa());
    if let Some(path) = &args.record {
        let (text, warning) = scenario::from_journal(&journal)?;
        file::write_whole(path, text.as_bytes())?;
        warning.into_iter().for_each(warn);
    }
    if args.jsonl || !(args.reports.writes() || args.record.is_some()) {
        let mut out = BufWriter::new(io::stdout().lock());
        for (id, entry) in journal.entries().iter().enumerate() {
            print(&mut out, args.jsonl, entry, &Vec::from_iter(journal.findings_of(id)))?;
        }
        out.flush()?;
    }
    reported.map(|()| journal.messages().count())
}

/// Prints as it reads and keeps nothing, and gives the number of messages. Only the reading must be done in order.
fn stream(reader: Reader, jsonl: bool) -> io::Result<usize> {
    // Freeing a large capture's state piece by piece takes a twentieth of the time that reading it did.
    let mut reader = ManuallyDrop::new(reader);
    let batches = iter::from_fn(move || Batch::read(&mut reader));
    let pages = pipeline::map(batches, move |batch| (batch.page(jsonl), batch.warnings, batch.position))?;
    let (mut out, mut messages) = (io::stdout().lock(), 0);
    let mut progress = Progress::new(!out.is_terminal());
    for (page, warnings, position) in pages {
        let (text, count) = page?;
        out.write_all(&text)?;
        out.flush()?;
        messages += count;
        progress.show(&warnings, position);
    }
    Ok(messages)
}

#[derive(Default)]
struct Batch {
    entries: Vec<Entry>,
    warnings: Vec<String>,
    /// How many bytes have been read, and of how many.
    position: (u64, Option<u64>),
}

impl Batch {
    fn read(reader: &mut Reader) -> Option<Self> {
        let (mut batch, mut next) = (Self::default(), Some(reader.next()?));
        while let Some(entries) = next {
            // A pipe may be a live capture, whose next frame is long in coming.
            let is_due = entries.is_empty() || reader.progress().1.is_none() || !reader.warnings().is_empty();
            batch.entries.extend(entries);
            batch.warnings.extend_from_slice(reader.warnings());
            batch.position = reader.progress();
            next = if is_due || batch.entries.len() >= BATCH { None } else { reader.next() };
        }
        Some(batch)
    }

    /// Judges the messages, and gives their text and their number.
    fn page(&self, jsonl: bool) -> io::Result<(Vec<u8>, usize)> {
        let messages = || self.entries.iter().filter_map(Entry::message);
        let sip_bytes: usize = messages().flat_map(|message| &message.sip).map(|sip| sip.bytes().len()).sum();
        let mut text = Vec::with_capacity(2 * sip_bytes);
        for (id, entry) in self.entries.iter().enumerate() {
            if !is_warning(entry, &self.warnings) {
                let findings = entry.message().map(|message| check::standalone(message, id)).unwrap_or_default();
                print(&mut text, jsonl, entry, &Vec::from_iter(&findings))?;
            }
        }
        Ok((text, messages().count()))
    }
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

fn warn(text: &str) {
    _ = writeln!(io::stderr(), "warning: {}", printable(text.as_bytes()));
}
