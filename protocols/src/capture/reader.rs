//! Any file that `decode` and `open` take, as a journal that grows while the file is read.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::decoder::Decoder;
use super::esp_sa::EspSa;
use super::frames::{self, Frames};
use super::input::Input;
use super::raw::{self, MAX_RAW};
use super::scouts::Scouts;
use super::{log, unread, zip};
use crate::base::file::{self, MAX_TEXT};
use crate::base::text::counted;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{self, Entry, Header, Note, Origin, Record};
use crate::sigcomp::Params;

/// The most frames that are read for one batch, so that progress shows among other traffic.
const MAX_FRAMES_A_BATCH: usize = 4096;

const STANDARD_INPUT: &str = "standard input";
/// So much of a file's start tells what it is.
const START: usize = 512;

/// Whether a file that is given as a scenario is a capture, a log or a journal, which `judge` takes.
pub fn is_for_judge(path: &Path) -> bool {
    // Reading from a pipe would take the bytes away.
    let Some(file) = path.is_file().then(|| File::open(path).ok()).flatten() else { return false };
    let mut input = Input::new(file);
    let start = input.peek(START);
    let is_packed = start.starts_with(zip::MAGIC) || unread::foreign(start, "").is_some();
    if frames::is_capture(start)
        || frames::leading_text(start).is_some()
        || is_packed
        || journal::file::is_journal(start)
    {
        return true;
    }
    let text = input.peek(MAX_TEXT as usize);
    memchr::memmem::find(text, b"[[step").is_none() && log::read(text).is_ok()
}

/// What is known about the endpoints beforehand, and what is wanted.
#[derive(Default)]
pub struct Options {
    /// For the subscriber's keys, from which those of ESP are derived.
    pub profile: Profile,
    /// Session keys of ESP that are given as they are.
    pub esp_sa: EspSa,
    /// What a decompressor is taken to have until it announces otherwise.
    pub params: Params,
}

enum FileKind {
    Capture { frames: Option<Frames>, decoder: Box<Decoder> },
    Journal(Box<journal::file::Reader<BufReader<Box<dyn Read + Send>>>>),
    Raw { entries: Option<Vec<Entry>>, started: Duration },
}

/// Gives batches of entries, to be pushed in order on a journal with [`Reader::header`]. A batch may
/// be empty. Who sent a captured message is left to `diagnosis`.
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
            return Self::new(STANDARD_INPUT, io::stdin(), options);
        }
        let file = File::open(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let size = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
        let mut reader = Self { size, ..Self::new(&path.display().to_string(), file, options)? };
        if let (FileKind::Capture { .. } | FileKind::Raw { .. }, Some(name)) = (&reader.source, path.file_name()) {
            reader.header.name = name.display().to_string();
        }
        if let (FileKind::Capture { decoder, .. }, Some(_)) = (&mut reader.source, size) {
            decoder.scouts = Some(Scouts::new(path, decoder.transcript.endpoints.assumed()));
        }
        Ok(reader)
    }

    pub fn new(name: &str, source: impl Read + Send + 'static, options: &Options) -> Result<Self, String> {
        let input = Input::new(source);
        let taken = input.taken();
        let word = if name == STANDARD_INPUT { "FILE".into() } else { unread::shell_word(name) };
        let mut warnings = Vec::new();
        let source = FileKind::of(input, &word, options, &mut warnings)
            .map_err(|cause| format!("cannot read {name}: {cause}"))?;
        let of_capture = |started: Duration| {
            let started = started.as_micros().try_into().unwrap_or(u64::MAX);
            Header { name: name.to_owned(), origin: Origin::Capture, started, ..Header::default() }
        };
        let header = match &source {
            FileKind::Journal(journal) => journal.header.clone(),
            FileKind::Capture { decoder, .. } => of_capture(decoder.started.unwrap_or_default()),
            FileKind::Raw { started, .. } => of_capture(*started),
        };
        Ok(Self { header, source, taken, size: None, warnings })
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

    /// Those of the frames that have been read since the last call.
    pub fn take_signs(&mut self) -> Vec<super::Sign> {
        if let FileKind::Capture { decoder, .. } = &mut self.source {
            std::mem::take(&mut decoder.signs)
        } else {
            Vec::new()
        }
    }

    /// The lines of Wireshark's `esp_sa` table for the SAs so far.
    pub fn esp_sa(&self) -> Vec<String> {
        if let FileKind::Capture { decoder, .. } = &self.source { decoder.associations.esp_sa() } else { Vec::new() }
    }
}

impl FileKind {
    /// `word` names the file in a command. The warnings that a capture does not give itself go to `warnings`.
    fn of(mut input: Input, word: &str, options: &Options, warnings: &mut Vec<String>) -> Result<Self, String> {
        if input.peek(zip::MAGIC.len()) == zip::MAGIC {
            let (member, warning) = zip::open(input.into_read())?;
            input = Input::new(member);
            warnings.extend(warning);
        }
        if !frames::is_capture(input.peek(4)) {
            if journal::file::is_journal(input.peek(64)) {
                let bytes: Box<dyn Read + Send> = Box::new(input.into_read());
                return Ok(Self::Journal(Box::new(journal::file::Reader::new(BufReader::new(bytes))?)));
            }
            if let Some(cause) = unread::foreign(input.peek(START), word) {
                return Err(cause);
            }
            if let Some(length) = frames::leading_text(input.peek(START)) {
                input.take(length);
                warnings.push(format!("skipped {} of text before the pcap header", counted(length as u64, "byte")));
            }
        }
        match Frames::new(input) {
            Ok(mut frames) => {
                let mut decoder = Box::new(Decoder::new(options));
                while decoder.started.is_none()
                    && let Some(record) = frames.read()
                {
                    decoder.read(record);
                }
                if let Some(damage) = decoder.warnings.pop_if(|_| decoder.started.is_none()) {
                    return Err(damage);
                }
                warnings.drain(..).for_each(|warning| decoder.warn(warning));
                Ok(Self::Capture { frames: Some(frames), decoder })
            }
            Err(mut input) => {
                let length = input.peek(MAX_RAW + 1).len();
                if let Some(error) = input.take_error() {
                    return Err(error.to_string());
                } else if length > MAX_RAW {
                    return Err(format!("it is no capture or journal, and larger than the limit of {MAX_RAW} bytes"));
                }
                let bytes = input.take(length);
                let (mut entries, started) = raw::entries(bytes, options).map_err(|cause| {
                    match bytes.contains(&0) && file::utf16_order(bytes).is_none() {
                        true => format!("{cause}; if Wireshark opens it, {}", unread::editcap(word)),
                        false => cause,
                    }
                })?;
                let time = entries.last().map_or(Time::ZERO, |last| last.time);
                entries.extend(
                    warnings
                        .iter()
                        .map(|text| Entry { time, record: Record::Note(Note { step: None, text: text.clone() }) }),
                );
                Ok(Self::Raw { entries: Some(entries), started })
            }
        }
    }
}

impl Iterator for Reader {
    type Item = Vec<Entry>;

    fn next(&mut self) -> Option<Vec<Entry>> {
        match &mut self.source {
            FileKind::Raw { entries, .. } => entries.take(),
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
