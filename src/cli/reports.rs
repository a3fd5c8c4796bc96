//! The flags that ask `run` and `decode` for reports.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread;

use super::Error;
use crate::base::file;
use crate::journal::Journal;
use crate::report::{self, Format};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Reports (a FILE of - is standard output)")]
pub struct ReportArgs {
    /// Write the verdict, the findings and the messages as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write the findings as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write one self-contained page with the ladder and every message
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write the packets; a name that ends in .pcapng also gets the findings as packet comments
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Write the ladder as a Mermaid sequence diagram
    #[arg(long, value_name = "FILE")]
    mermaid: Option<PathBuf>,
    /// Write the ladder, the findings and the verdict as plain text
    #[arg(long, value_name = "FILE")]
    text: Option<PathBuf>,
    /// Replace identities, addresses, cell ids and credentials, and leave out compressed bytes
    #[arg(long)]
    pub anonymize: bool,
    /// Write the ESP session keys as Wireshark's esp_sa table
    #[arg(long, value_name = "FILE", conflicts_with = "anonymize")]
    esp_keys: Option<PathBuf>,
}

impl ReportArgs {
    fn files(&self) -> impl Iterator<Item = (&Path, Format)> {
        let is_pcapng = self.pcap.as_deref().is_some_and(|path| Format::of(path) == Ok(Format::Pcapng));
        let files = [
            (&self.json, Format::Json),
            (&self.junit, Format::Junit),
            (&self.html, Format::Html),
            (&self.pcap, if is_pcapng { Format::Pcapng } else { Format::Pcap }),
            (&self.mermaid, Format::Mermaid),
            (&self.text, Format::Text),
        ];
        files.into_iter().filter_map(|(path, format)| Some((path.as_deref()?, format)))
    }

    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files().map(|(path, _)| path).chain(self.esp_keys.as_deref())
    }

    /// Whether any file is asked for.
    pub fn writes(&self) -> bool {
        self.paths().next().is_some()
    }

    /// Whether a report goes to standard output, which then takes nothing else.
    pub fn takes_stdout(&self) -> bool {
        self.paths().any(is_stdout)
    }

    /// Refuses, before the work, what would lose a report, one of the `other` outputs or one of the `inputs`.
    pub fn check(&self, other: &[&Option<PathBuf>], inputs: &[&Path]) -> Result<(), Error> {
        let mut places = Vec::new();
        for path in self.paths().chain(other.iter().filter_map(|path| path.as_deref())) {
            let place = path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
            // A device such as /dev/null loses nothing.
            if places.contains(&place) && (path.is_file() || !path.exists()) {
                return Err(Error::new(format!("cannot write {}: two outputs are to go there", path.display())));
            }
            if !is_stdout(path) {
                check_output(path, inputs)?;
            }
            places.push(place);
        }
        Ok(())
    }

    /// Writes every report that was asked for, even if one fails. `esp_sa` is the lines of the key table.
    /// With `anonymize`, the journals must be the anonymized ones.
    pub fn write(&self, journals: &[&Journal], esp_sa: &[String]) -> Result<(), Error> {
        self.write_with(|format| report::render(format, journals), esp_sa)
    }

    /// Writes the reports that can be written again later.
    pub fn update_files(&self, render: impl Fn(Format) -> Result<Vec<u8>, String>) -> Result<(), String> {
        let mut files = self.files().filter(|(path, _)| !is_stdout(path) && (path.is_file() || !path.exists()));
        files.try_for_each(|(path, format)| file::write_whole(path, &render(format)?))
    }

    /// As [`Self::write`], with `render` to make each report.
    pub fn write_with(
        &self,
        render: impl Fn(Format) -> Result<Vec<u8>, String> + Sync,
        esp_sa: &[String],
    ) -> Result<(), Error> {
        if self.anonymize {
            // A pcap and lines of JSON have no place to say it.
            let _ = writeln!(io::stderr(), "{}", report::NOTICE);
        }
        let rendered = side_by_side(self.files().map(|(_, format)| format), &render);
        let reports = self.files().zip(rendered).map(|((path, _), bytes)| {
            let bytes = bytes.map_err(|cause| format!("cannot write {}: {cause}", path.display()))?;
            if is_stdout(path) { print(&bytes) } else { file::write_whole(path, &bytes) }
        });
        let keys = self.esp_keys.iter().map(|path| {
            if esp_sa.is_empty() {
                let _ = writeln!(io::stderr(), "warning: no ESP keys are known, so the table of keys is empty");
            }
            let table: String = esp_sa.iter().flat_map(|line| [line, "\n"]).collect();
            if is_stdout(path) { print(table.as_bytes()) } else { file::write_whole(path, table.as_bytes()) }
        });
        let errors: Vec<String> = reports.chain(keys).filter_map(Result::err).collect();
        if errors.is_empty() { Ok(()) } else { Err(Error::new(errors.join("\n"))) }
    }
}

/// Each report is made on a thread of its own if one can be had, so that a long run still ends soon after a signal.
fn side_by_side<T: Send>(formats: impl Iterator<Item = Format>, render: &(impl Fn(Format) -> T + Sync)) -> Vec<T> {
    thread::scope(|scope| {
        let start = |format| (format, thread::Builder::new().spawn_scoped(scope, move || render(format)).ok());
        let started = Vec::from_iter(formats.map(start)).into_iter();
        started.map(|(format, thread)| thread.and_then(|it| it.join().ok()).unwrap_or_else(|| render(format))).collect()
    })
}

/// Refuses a file that could not be written, or that is one of the `inputs`.
pub fn check_output(path: &Path, inputs: &[&Path]) -> Result<(), Error> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let is_input =
        |input: &&Path| input.canonicalize().is_ok_and(|input| path.canonicalize().is_ok_and(|path| path == input));
    let cause = match path {
        _ if path.is_dir() => "it is a folder",
        _ if !folder.is_dir() => "its folder does not exist",
        _ if inputs.iter().any(is_input) => "it is the file being read",
        _ => return Ok(()),
    };
    Err(Error::new(format!("cannot write {}: {cause}", path.display())))
}

fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

/// A closed pipe is no error, and must not hide the verdict's exit code.
fn print(bytes: &[u8]) -> Result<(), String> {
    match io::stdout().write_all(bytes).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(format!("cannot write the report: {error}")),
        _ => Ok(()),
    }
}
