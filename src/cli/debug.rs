//! `sigladder debug`: the UDVM debugger on one message, after those whose state it needs.

use std::collections::{BTreeMap, HashMap};
use std::io::Cursor;
use std::path::{Path, PathBuf};

use super::decode::EndpointArgs;
use super::decompress::{Receiver, parse_line};
use super::session_args::SessionArgs;
use super::{Error, Exit, Outcome};
use crate::base::source::Source;
use crate::base::text::counted;
use crate::base::{file, hex};
use crate::capture::{Options, Reader};
use crate::journal::{Journal, Message};
use crate::net::session::{self, Session};
use crate::scenario::Scenario;
use crate::sigcomp::wire::{frame, is_sigcomp};
use crate::sigcomp::{Nack, Params, asm};
use crate::tui::settings::ScreenArgs;
use crate::tui::udvm::{self, Subject};

const INSTEAD: &str = "sigladder decompress";

#[derive(clap::Args)]
#[command(after_help = "Among several messages it opens the first that fails or is a NACK, or else the last.

Examples:
  sigladder debug f800a11c01860922860116f9236869
  sigladder debug first.hex second.hex               the second, with the state that the first saves
  sigladder debug call.pcapng --frame 24
  sigladder debug lz77.asm --input invite.lz         with the labels of its source")]
pub struct Args {
    /// Hex, or a file: a message as hex or bytes, lines as `decompress` reads or `compress` writes them,
    /// assembly (*.asm), a scenario (*.toml), a capture or a journal; - is standard input
    #[arg(required = true, value_name = "MESSAGE")]
    sources: Vec<String>,
    /// Open the Nth SigComp message, from 1
    #[arg(long, value_name = "N")]
    message: Option<usize>,
    /// Open the SigComp message in this frame of a capture
    #[arg(long, value_name = "N", conflicts_with = "message")]
    frame: Option<u64>,
    /// Give this file to the assembly as its input
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The messages are one stream with record marking, as over TCP
    #[arg(long)]
    stream: bool,
    #[command(flatten)]
    endpoints: EndpointArgs,
    #[command(flatten)]
    screen: ScreenArgs,
}

/// Bytes on their way to a receiver.
#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    compartment: Option<String>,
    /// Who sent it, and whether on a stream, where `compress` has said so.
    from: Option<(String, bool)>,
    labels: Option<BTreeMap<String, u16>>,
}

impl From<Vec<u8>> for Piece {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, compartment: Some("default".to_owned()), ..Self::default() }
    }
}

enum Content {
    Messages(Vec<Piece>),
    Capture(Box<Reader>),
    Scenario(Box<Scenario>),
}

pub fn run(args: Args) -> Outcome {
    let (options, settings) = (args.endpoints.options()?, args.screen.settings()?);
    let (place, subject) = args.subject(&options)?;
    let name = args.sources.iter().map(Path::new).rfind(|path| path.exists()).and_then(Path::file_name);
    let title = name.map_or(place.clone(), |name| format!("{}: {place}", name.display()));
    udvm::run_alone(&title, subject, &settings, INSTEAD)?;
    Ok(Exit::Pass)
}

impl Args {
    /// The message to open, and its place among the others.
    fn subject(&self, options: &Options) -> Result<(String, Subject), Error> {
        let mut pieces = Vec::new();
        for source in &self.sources {
            match self.content(source, options)? {
                Content::Messages(found) => pieces.extend(found),
                Content::Capture(reader) if self.sources.len() == 1 => {
                    return Ok(self.of_capture(*reader).map_err(|cause| format!("{source}: {cause}"))?);
                }
                Content::Scenario(scenario) if self.sources.len() == 1 => {
                    return Ok(self.of_scenario(*scenario).map_err(|cause| format!("{source}: {cause}"))?);
                }
                Content::Capture(_) | Content::Scenario(_) => {
                    return Err(Error::new(format!("{source} holds no bare SigComp messages, so give it alone")));
                }
            }
        }
        Ok(self.of_pieces(pieces, options.params)?)
    }

    fn content(&self, source: &str, options: &Options) -> Result<Content, Error> {
        let (path, one) = (Path::new(source), |piece| Ok(Content::Messages(vec![piece])));
        if source != "-" && !path.exists() && !source.contains(['.', '/']) {
            let cause = |cause: String| format!("there is no such file, and as hex, {}", cause.replace("line 1: ", ""));
            return one(hex::parse_dump(source).map_err(cause)?.into());
        }
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("asm")) {
            return one(self.assembled(&Source::read(path)?)?);
        }
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("toml")) {
            return Ok(Content::Scenario(Box::new(Scenario::load(source)?)));
        }
        if path.metadata().is_ok_and(|meta| meta.len() > file::MAX_TEXT) {
            return Ok(Content::Capture(Box::new(Reader::open(path, options)?)));
        }
        let (name, bytes) = super::asm::read(Some(path))?;
        let text = file::decode_text(&bytes).unwrap_or_default();
        let lines = text.lines().map(str::trim).filter(|line| !line.is_empty()).map(piece_of_line);
        let begins = |bytes: &[u8]| is_sigcomp(bytes) || (self.stream && !bytes.is_empty());
        let are_messages = |pieces: &Vec<Piece>| {
            !pieces.is_empty() && (text.starts_with('{') || pieces.iter().all(|piece| begins(&piece.bytes)))
        };
        match (lines.collect::<Option<_>>().filter(are_messages), hex::parse_dump(&text)) {
            (Some(pieces), _) => Ok(Content::Messages(pieces)),
            (_, Ok(dump)) if begins(&dump) => one(dump.into()),
            _ if is_sigcomp(&bytes) => one(bytes.into()),
            _ => Ok(Content::Capture(Box::new(Reader::new(&name, Cursor::new(bytes), options)?))),
        }
    }

    fn assembled(&self, source: &Source) -> Result<Piece, String> {
        let program = asm::assemble_for_upload(&source.text).map_err(|error| source.error(error.span, &error.cause))?;
        let input = self.input.as_deref().map(|path| file::read(path, file::MAX_TEXT)).transpose()?;
        let message =
            program.message(&input.unwrap_or_default()).map_err(|cause| format!("{}: {cause}", source.name))?;
        let bytes = if self.stream { frame(&message) } else { message };
        Ok(Piece { labels: Some(program.labels), ..bytes.into() })
    }

    /// Which of the messages to open, given whether each is a failure or a NACK.
    fn choose(&self, troubled: &[bool]) -> Result<usize, String> {
        match (self.message, troubled.len()) {
            (_, 0) => Err("there is no whole SigComp message in it".to_owned()),
            (Some(number), count) if (1..=count).contains(&number) => Ok(number - 1),
            (Some(number), count) => {
                Err(format!("there is no message {number}: it has {}", counted(count as u64, "SigComp message")))
            }
            (None, count) => Ok(troubled.iter().position(|&troubled| troubled).unwrap_or(count - 1)),
        }
    }

    fn of_pieces(&self, pieces: Vec<Piece>, params: Params) -> Result<(String, Subject), String> {
        if self.frame.is_some() {
            return Err("only a capture has frames; use --message".to_owned());
        }
        if self.input.is_some() && pieces.iter().all(|piece| piece.labels.is_none()) {
            return Err("--input is for assembly, and no file is named *.asm".to_owned());
        }
        let (mut receivers, mut subjects, mut troubled) = (HashMap::new(), Vec::new(), Vec::new());
        for Piece { bytes, compartment, from, labels } in pieces {
            let (from, stream) = from.unwrap_or((String::new(), self.stream));
            let receiver = receivers.entry(from).or_insert_with(|| Receiver::new(params, stream));
            for framed in receiver.split(bytes) {
                let number = subjects.len() + 1;
                let message = framed.map_err(|failure| format!("message {number} of the stream: {}", failure.what))?;
                receiver.count = number - 1;
                let run = receiver.receive(&message, compartment.as_deref());
                let mut subject = Subject::new(&receiver.ledger, Some(number), &run.replay);
                subject.cause = run.failure().map(|failure| receiver.explain(&message, failure));
                subject.labels = labels.clone();
                troubled.push(subject.cause.is_some());
                let refused = Nack::parse(&message).and_then(|nack| Subject::refused_by(&nack, &subjects));
                subjects.push(refused.unwrap_or(subject));
            }
        }
        let chosen = self.choose(&troubled)?;
        Ok((format!("message {} of {}", chosen + 1, subjects.len()), subjects.swap_remove(chosen)))
    }

    fn of_capture(&self, reader: Reader) -> Result<(String, Subject), String> {
        let mut journal = Journal::new(reader.header());
        reader.flatten().for_each(|entry| _ = journal.push(entry));
        self.of_journal(&journal, |message| message.sigcomp.is_some())
    }

    /// The messages that it makes by hand or breaks, as the built-in phone gets them.
    fn of_scenario(&self, scenario: Scenario) -> Result<(String, Subject), String> {
        let options = SessionArgs::default().options(scenario, false)?;
        let session = Session::start(session::Options { seed: Some(0), ..options })?;
        self.of_journal(session.journal(), |message| {
            message.sigcomp.is_some()
                && message.repeat_of.is_none()
                && (message.about.crafted || !message.about.faults.is_empty())
        })
    }

    fn of_journal(&self, journal: &Journal, counts: fn(&Message) -> bool) -> Result<(String, Subject), String> {
        let found: Vec<_> = journal.messages().filter(|(_, message)| counts(message)).collect();
        let troubled: Vec<_> = found.iter().map(|(_, it)| it.failure().is_some() || it.nack().is_some()).collect();
        let chosen = match self.frame {
            Some(frame) => (found.iter().position(|(_, message)| message.frame == Some(frame)))
                .ok_or_else(|| format!("no SigComp message ends in frame {frame}")),
            None => self.choose(&troubled),
        }?;
        let (id, message) = found[chosen];
        let place = format!("message {} of {}, {}, {}", chosen + 1, found.len(), journal.label(id), message.title());
        Ok((place, Subject::of_entry(journal, Some(id))?))
    }
}

/// A line of `compress` has no compartment, as each of its endpoints grants one.
fn piece_of_line(line: &str) -> Option<Piece> {
    let (bytes, compartment) = parse_line(line).ok()?;
    let fields: serde_json::Value = serde_json::from_str(line).unwrap_or_default();
    let from = fields["from"].as_str().map(|from| (from.to_owned(), fields["transport"] == "stream"));
    Some(Piece { bytes, compartment: compartment.or(from.clone().map(|(from, _)| from)), from, labels: None })
}
