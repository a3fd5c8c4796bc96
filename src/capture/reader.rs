//! Any file that `decode` and `open` take, as a journal that grows while the file is read.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::decoder::Decoder;
use super::frames::Frames;
use super::input::Input;
use super::raw::{self, MAX_RAW};
use crate::ims::profile::Profile;
use crate::journal::{self, Entry, Header, Origin};
use crate::sigcomp::Params;

/// The most frames that are read for one batch, so that progress shows among other traffic.
const MAX_FRAMES_A_BATCH: usize = 4096;

/// What is known about the endpoints beforehand, and what is wanted.
#[derive(Default)]
pub struct Options {
    /// For the subscriber's keys, from which those of ESP are derived.
    pub profile: Profile,
    /// What a decompressor is taken to have until it announces otherwise.
    pub params: Params,
    /// No findings are given, for a caller that runs the rules on other threads.
    pub skips_rules: bool,
}

enum FileKind {
    Capture { frames: Option<Frames>, decoder: Box<Decoder> },
    Journal(Box<journal::file::Reader<BufReader<Box<dyn Read + Send>>>>),
    Raw(Option<Vec<Entry>>),
}

/// Gives batches of entries, to be pushed in order on a journal with [`Reader::header`]. A batch may
/// be empty. In a capture, a message and its findings are in the same batch.
pub struct Reader {
    header: Header,
    source: FileKind,
    taken: Arc<AtomicU64>,
    size: Option<u64>,
    warnings: Vec<String>,
}

impl Reader {
    /// A path of `-` is standard input. The error names the file.
    pub fn open(path: &Path, options: &Options) -> Result<Self, String> {
        if path == Path::new("-") {
            return Self::new("standard input", io::stdin(), options);
        }
        let file = File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let size = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
        let mut reader = Self { size, ..Self::new(&path.display().to_string(), file, options)? };
        if let (FileKind::Capture { .. } | FileKind::Raw(_), Some(name)) = (&reader.source, path.file_name()) {
            reader.header.name = name.display().to_string();
        }
        Ok(reader)
    }

    pub fn new(name: &str, source: impl Read + Send + 'static, options: &Options) -> Result<Self, String> {
        let input = Input::new(source);
        let taken = input.taken();
        let source = FileKind::of(input, options).map_err(|cause| format!("cannot read {name}: {cause}"))?;
        let header = match &source {
            FileKind::Journal(journal) => journal.header.clone(),
            FileKind::Capture { decoder, .. } => {
                let started = decoder.started.unwrap_or_default().as_micros().try_into().unwrap_or(u64::MAX);
                Header { name: name.to_owned(), origin: Origin::Capture, started, ..Header::default() }
            }
            FileKind::Raw(_) => Header { name: name.to_owned(), origin: Origin::Capture, ..Header::default() },
        };
        Ok(Self { header, source, taken, size: None, warnings: Vec::new() })
    }

    pub fn header(&self) -> Header {
        self.header.clone()
    }

    /// Whether findings may come long after their message.
    pub fn is_journal(&self) -> bool {
        matches!(self.source, FileKind::Journal(_))
    }

    /// How many bytes have been read, and of how many.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.taken.load(Ordering::Relaxed), self.size)
    }

    /// What could not be read in the last batch. Each is a note in that batch too.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The lines of Wireshark's `esp_sa` table for the associations so far.
    pub fn esp_sa(&self) -> Vec<String> {
        if let FileKind::Capture { decoder, .. } = &self.source { decoder.associations.esp_sa() } else { Vec::new() }
    }
}

impl FileKind {
    fn of(input: Input, options: &Options) -> Result<Self, String> {
        match Frames::new(input) {
            Ok(mut frames) => {
                let mut decoder = Box::new(Decoder::new(options));
                while decoder.started.is_none()
                    && let Some(record) = frames.read()
                {
                    decoder.read(record);
                }
                match decoder.warnings.pop_if(|_| decoder.started.is_none()) {
                    Some(damage) => Err(damage),
                    None => Ok(Self::Capture { frames: Some(frames), decoder }),
                }
            }
            Err(mut input) => {
                if journal::file::is_journal(input.peek(64)) {
                    let bytes: Box<dyn Read + Send> = Box::new(input.into_read());
                    return Ok(Self::Journal(Box::new(journal::file::Reader::new(BufReader::new(bytes))?)));
                }
                let length = input.peek(MAX_RAW + 1).len();
                match input.take_error() {
                    Some(error) => Err(error.to_string()),
                    None if length > MAX_RAW => {
                        Err(format!("it is no capture or journal, and larger than the limit of {MAX_RAW} bytes"))
                    }
                    None => raw::entries(input.take(length), options).map(Some).map(Self::Raw),
                }
            }
        }
    }
}

impl Iterator for Reader {
    type Item = Vec<Entry>;

    fn next(&mut self) -> Option<Vec<Entry>> {
        match &mut self.source {
            FileKind::Raw(entries) => entries.take(),
            FileKind::Journal(journal) => {
                let entry = journal.next()?;
                self.warnings = journal.damage.take().into_iter().collect();
                Some(vec![entry])
            }
            FileKind::Capture { frames, decoder } => {
                for _ in 0..MAX_FRAMES_A_BATCH {
                    if !decoder.transcript.entries.is_empty() {
                        break;
                    }
                    let Some(record) = frames.as_mut()?.read() else {
                        *frames = None;
                        decoder.finish();
                        break;
                    };
                    decoder.read(record);
                }
                self.warnings = std::mem::take(&mut decoder.warnings);
                Some(std::mem::take(&mut decoder.transcript.entries))
            }
        }
    }
}
