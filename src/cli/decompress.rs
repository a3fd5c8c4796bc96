//! `sigladder decompress`: one endpoint, fed messages from standard input.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use serde::{Deserialize, Serialize};

use super::{Error, Exit, Outcome};
use crate::base;
use crate::base::text::printable_lines;
use crate::sigcomp::ledger::Ledger;
use crate::sigcomp::wire::Deframer;
use crate::sigcomp::{Carrier, Decompressor, Failure, Nack, Params, Reason, Run};

/// The longest line of input, in bytes.
const MAX_LINE: u64 = 16 << 20;
const NOT_TEXT: &str = "it is not text; `sigladder decode` reads raw bytes";
/// How sentences of cause refer to this endpoint.
const HOLDER: &str = "this endpoint";
/// The compartment of a line that is bare hex.
const DEFAULT_COMPARTMENT: &str = "default";

/// The resources of a SigComp endpoint.
#[derive(clap::Args)]
#[command(next_help_heading = "SigComp")]
pub struct SigcompArgs {
    /// Decompression memory in bytes: a power of two from 2048 to 131072
    #[arg(long, value_name = "N", default_value_t = Params::default().dms)]
    dms: u32,
    /// State memory of each compartment in bytes: 0, or a power of two from 2048 to 131072
    #[arg(long, value_name = "N", default_value_t = Params::default().sms)]
    sms: u32,
    /// Cycles per bit: 16, 32, 64 or 128
    #[arg(long, value_name = "N", default_value_t = Params::default().cpb)]
    cpb: u16,
    /// SigComp version: 1, or 2 for an endpoint that sends NACKs
    #[arg(long, value_name = "N", default_value_t = Params::default().version)]
    sigcomp_version: u8,
}

impl SigcompArgs {
    pub fn params(&self) -> Result<Params, String> {
        Params { dms: self.dms, sms: self.sms, cpb: self.cpb, version: self.sigcomp_version }.validated()
    }
}

#[derive(clap::Args)]
#[command(
    after_help = r#"Each line of standard input is {"message": HEX, "compartment": NAME or null}, or bare hex, which is granted
the compartment "default". State is saved only for a message that has a compartment.

Examples:
  echo f800a11c01860922860116f9236869 | sigladder decompress
  sigladder decompress --jsonl --stream --dms 16384 < segments.jsonl"#
)]
pub struct Args {
    /// Print a line of JSON for each message: {"output": HEX, "cycles": N} or {"failure": REASON}
    #[arg(long)]
    jsonl: bool,
    /// The lines are pieces of one stream with record marking, as over TCP
    #[arg(long)]
    stream: bool,
    /// With --jsonl, add each failure's "cause" and the "nack" that answers it
    #[arg(long, requires = "jsonl")]
    explain: bool,
    #[command(flatten)]
    sigcomp: SigcompArgs,
}

#[derive(Deserialize)]
struct Line {
    message: String,
    #[serde(default)]
    compartment: Option<String>,
}

#[derive(Serialize)]
struct Failed {
    failure: Reason,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nack: Option<String>,
}

/// Messages that arrive at one endpoint, as lines of text.
pub(super) struct Receiver {
    pub decompressor: Decompressor,
    pub ledger: Ledger,
    pub carrier: Carrier,
    deframer: Deframer,
    /// How many messages have arrived.
    pub count: usize,
}

/// A message, or the framing error in its place.
pub(super) type Framed = Result<Vec<u8>, Failure>;

impl Receiver {
    pub fn new(params: Params, stream: bool) -> Self {
        Self {
            decompressor: Decompressor::new(HOLDER, params),
            ledger: Ledger::without_bytes(),
            carrier: if stream { Carrier::Stream } else { Carrier::Datagram },
            deframer: Deframer::default(),
            count: 0,
        }
    }

    /// The messages that these bytes complete.
    pub fn split(&mut self, bytes: Vec<u8>) -> Vec<Framed> {
        match self.carrier {
            Carrier::Datagram => vec![Ok(bytes)],
            Carrier::Stream => self.deframer.push(&bytes),
        }
    }

    /// Runs a message and grants it the compartment.
    pub fn receive(&mut self, message: &[u8], compartment: Option<&str>) -> Run {
        let run = self.decompressor.decompress(message, self.carrier);
        let events = self.decompressor.grant(&run, compartment);
        self.count += 1;
        let label = format!("message {}", self.count);
        self.ledger.record_message(self.count, &*label, message);
        self.ledger.record(self.count, label, &events);
        run
    }

    /// As `receive`, but nothing is kept to explain failures by, so memory does not grow with the input.
    fn receive_unrecorded(&mut self, message: &[u8], compartment: Option<&str>) -> Run {
        let run = self.decompressor.decompress(message, self.carrier);
        if compartment.is_some() {
            self.decompressor.grant(&run, compartment);
        }
        run
    }

    /// Why the latest message failed.
    pub fn explain(&self, message: &[u8], failure: &Failure) -> String {
        match Nack::parse(message) {
            Some(nack) => format!("it is a {nack}, which holds no message"),
            None => self.ledger.explain(self.count, HOLDER, failure),
        }
    }
}

/// A line's bytes and compartment.
pub(super) fn parse_line(text: &str) -> Result<(Vec<u8>, Option<String>), String> {
    let line = if text.starts_with('{') {
        serde_json::from_str(text).map_err(|error| {
            let cause = error.to_string().replace(" line 1 column", " column");
            format!(r#"{cause}; expected {{"message": HEX, "compartment": NAME or null}}"#)
        })?
    } else {
        Line { message: text.to_owned(), compartment: Some(DEFAULT_COMPARTMENT.to_owned()) }
    };
    let bytes = hex::decode(&line.message).or_else(|_| base::hex::parse(&line.message));
    Ok((bytes.map_err(|cause| cause.replace("line 1: ", ""))?, line.compartment))
}

pub fn run(args: Args) -> Outcome {
    let mut receiver = Receiver::new(args.sigcomp.params()?, args.stream);
    let mut input = BufReader::with_capacity(1 << 16, as_utf8(io::stdin().lock())?);
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    let mut line = Vec::new();
    for number in 1.. {
        // A program that drives us line by line must have its answer before we wait for more.
        if !input.buffer().contains(&b'\n') {
            out.flush()?;
        }
        line.clear();
        let at = |cause: String| Error::new(format!("line {number} of the input: {cause}"));
        match input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? as u64 {
            0 => break,
            MAX_LINE => return Err(at(format!("it is longer than the limit of {MAX_LINE} bytes"))),
            _ => {}
        }
        let text = str::from_utf8(&line).map_err(|_| at(NOT_TEXT.into()))?;
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.is_empty() {
            continue;
        }
        let (bytes, compartment) = parse_line(text).map_err(at)?;
        for framed in receiver.split(bytes) {
            answer(&args, &mut receiver, framed, compartment.as_deref(), &mut out)?;
        }
    }
    out.flush()?;
    if let pending @ 1.. = receiver.deframer.pending() {
        super::output::say(&format!("warning: the stream ends with {pending} bytes that no ff ff closes"));
    }
    Ok(Exit::Pass)
}

/// UTF-16, which PowerShell writes, is read whole.
fn as_utf8(mut input: impl BufRead + 'static) -> Result<Box<dyn Read>, Error> {
    if base::file::utf16_order(input.fill_buf()?).is_none() {
        return Ok(Box::new(input));
    }
    let mut bytes = Vec::new();
    if input.take(MAX_LINE).read_to_end(&mut bytes)? as u64 == MAX_LINE {
        return Err(Error::new(format!("input in UTF-16 is limited to {MAX_LINE} bytes; save it as UTF-8")));
    }
    let text = base::file::unicode(&bytes).map_err(|_| format!("the input: {NOT_TEXT}"))?;
    Ok(Box::new(io::Cursor::new(text)))
}

fn answer(
    args: &Args,
    receiver: &mut Receiver,
    framed: Framed,
    compartment: Option<&str>,
    out: &mut impl Write,
) -> io::Result<()> {
    let (message, result) = match framed {
        Ok(message) => {
            let run = match args.jsonl && !args.explain {
                true => receiver.receive_unrecorded(&message, compartment),
                false => receiver.receive(&message, compartment),
            };
            (message, run.result.map(|done| (done.output, run.cycles)))
        }
        Err(failure) => {
            receiver.count += 1;
            (Vec::new(), Err(failure))
        }
    };
    let (number, length) = (receiver.count, message.len());
    match result {
        Ok((output, cycles)) if args.jsonl => {
            // Through `String` and serde, the hex would take longer than the UDVM did.
            let mut digits = vec![0; 2 * output.len()];
            hex::encode_to_slice(output, &mut digits).expect("there are two digits for each byte");
            out.write_all(br#"{"output":""#)?;
            out.write_all(&digits)?;
            writeln!(out, r#"","cycles":{cycles}}}"#)
        }
        Err(failure) if args.jsonl => {
            let sends_nack =
                args.explain && receiver.decompressor.params().version >= 2 && Nack::parse(&message).is_none();
            let failed = Failed {
                failure: failure.reason,
                cause: args.explain.then(|| receiver.explain(&message, &failure)),
                nack: sends_nack.then(|| hex::encode(Nack::new(&failure, &message).emit())),
            };
            writeln!(out, "{}", serde_json::to_string(&failed)?)
        }
        Ok((output, cycles)) => {
            writeln!(out, "# message {number}: {length} → {} bytes in {cycles} cycles", output.len())?;
            writeln!(out, "{}", printable_lines(&output).trim_end())
        }
        Err(failure) => {
            writeln!(out, "# message {number}: {}: {}", failure.reason, receiver.explain(&message, &failure))
        }
    }
}
