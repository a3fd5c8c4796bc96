//! `sigladder compress`: a flow of SIP messages between two endpoints.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::decompress::SigcompArgs;
use super::{Error, Exit, Outcome};
use crate::base::file;
use crate::base::text::{grouped, printable};
use crate::fault::{self, Injection, Spec, Target};
use crate::journal::Party;
use crate::sigcomp::compress::Program;
use crate::sigcomp::endpoint::{Config, Endpoint, Options, Received, Sharing};
use crate::sigcomp::udvm::MAX_OUTPUT;
use crate::sigcomp::wire::{self, Code, Header};
use crate::sigcomp::{Carrier, Nack, Params, Run};
use crate::sip::{Message, looks_like_sip};

/// Each endpoint has this one compartment, for the other.
const COMPARTMENT: &str = "peer";

#[derive(clap::Args)]
#[command(after_help = r#"Both endpoints have the parameters given, and know that of each other.

Examples:
  sigladder compress 01-ue.sip 02-net.sip 03-ue.sip
  sigladder compress *.sip --jsonl --sms 8192 --drop 2
  sigladder compress 01-ue.sip 02-net.sip --jsonl --fault state-create-bad-priority"#)]
pub struct Args {
    /// One SIP message each, in the order of sending. Those named *-ue.sip go to the network, the others to the UE
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print a line of JSON for each message: {"from": "ue|net", "transport": "datagram|stream", "message": HEX}
    #[arg(long)]
    jsonl: bool,
    /// Print the Nth file's message but do not deliver it (may be repeated)
    #[arg(long, value_name = "N")]
    drop: Vec<usize>,
    /// Break the last message, after any set-up messages that this needs (`sigladder list faults`)
    #[arg(long, value_name = "NAME[:KEY=VALUE,…]")]
    fault: Option<Spec>,
    /// The decompressor to upload: lz, deflate or uncompressed [default: the first of them that fits]
    #[arg(long, value_name = "NAME")]
    program: Option<Program>,
    /// Send on a stream with record marking, as over TCP
    #[arg(long)]
    stream: bool,
    /// Compress against the other side's messages too (RFC 3321). Only an endpoint that keeps them can read the result
    #[arg(long)]
    shared: bool,
    #[command(flatten)]
    sigcomp: SigcompArgs,
}

#[derive(Serialize)]
struct Line {
    from: Party,
    transport: Carrier,
    /// As it is on the wire, so with record marking on a stream.
    #[serde(with = "hex")]
    message: Vec<u8>,
    #[serde(skip)]
    label: String,
    #[serde(skip)]
    plain: usize,
    #[serde(skip)]
    remark: String,
}

/// A file's message, on its way.
struct Step {
    from: Party,
    label: String,
    sip: Vec<u8>,
    lost: bool,
}

struct Flow {
    /// The UE's, then the network's.
    endpoints: [Endpoint; 2],
    carrier: Carrier,
    options: Options,
    lines: Vec<Line>,
    /// The message that each side has received last.
    received: [Option<Vec<u8>>; 2],
}

impl Flow {
    fn new(params: Params, sharing: Sharing, carrier: Carrier, options: Options) -> Self {
        let endpoint =
            |name, peer| Endpoint::new(Config { assumed: params, sharing, ..Config::new(name, peer, params) });
        let endpoints = [endpoint("UE", "network"), endpoint("network", "UE")];
        Self { endpoints, carrier, options, lines: Vec::new(), received: [None, None] }
    }

    fn step(&mut self, mut step: Step, fault: Option<&Spec>) -> Result<(), String> {
        if let Some(broken) = fault.and_then(|spec| fault::apply_sip(spec, &Message::parse(&step.sip))) {
            step.sip = broken?.bytes().to_vec();
        }
        let (carrier, sip) = (self.carrier, &step.sip[..]);
        let (sender, last_received) = (&self.endpoints[index(step.from)], self.received[index(step.from)].as_deref());
        let valid = sender.prepare(COMPARTMENT, sip, carrier, self.options).map_err(|cause| cause.to_string())?.bytes;
        let target =
            Target { peer: sender.mirror(COMPARTMENT), carrier, sip, valid: &valid, filler: sip, last_received };
        let broken = fault.and_then(|spec| fault::apply_sigcomp(spec, &target)).transpose()?;
        let Injection { setup, message, framed, .. } = broken.unwrap_or_else(|| valid.into());
        for message in setup {
            self.send(&Step { label: "(set-up)".to_owned(), sip: Vec::new(), lost: false, ..step }, message, None);
        }
        self.send(&step, message, framed);
        Ok(())
    }

    /// `framed` stands for the message on a stream, if its record marking is to be invalid.
    fn send(&mut self, step: &Step, message: Vec<u8>, framed: Option<Vec<u8>>) {
        let (carrier, from) = (self.carrier, index(step.from));
        let run = self.endpoints[from].commit(COMPARTMENT, &message, carrier, self.lines.len());
        let receiver = &mut self.endpoints[1 - from];
        if !step.lost {
            if let Received::Message(run) = receiver.receive(&message, carrier) {
                receiver.grant(&run, COMPARTMENT);
            }
            self.received[1 - from] = Some(message.clone());
        }
        self.endpoints.iter_mut().for_each(|endpoint| drop(endpoint.take_events()));
        let remark = if framed.is_some() { "broken record marking".to_owned() } else { remark(&run) };
        let remark = remark + if step.lost { "; dropped" } else { "" };
        let message =
            framed.unwrap_or_else(|| if carrier == Carrier::Stream { wire::frame(&message) } else { message });
        let (label, plain) = (step.label.clone(), step.sip.len());
        self.lines.push(Line { from: step.from, transport: carrier, message, label, plain, remark });
    }
}

fn index(side: Party) -> usize {
    usize::from(side != Party::Ue)
}

/// What a message needs and leaves at its receiver.
fn remark(run: &Run) -> String {
    let done = match &run.result {
        Ok(done) => done,
        Err(failure) => {
            return Nack::parse(&run.replay.message).map_or_else(|| failure.to_string(), |nack| nack.to_string());
        }
    };
    let needs = match Header::parse(&run.replay.message).map(|header| header.code) {
        Ok(Code::State(id)) => format!("uses {}", crate::sigcomp::state::short_id(id)),
        _ => format!("uploads {}", Program::of(&run.replay).map_or("bytecode", Program::name)),
    };
    done.created().fold(needs, |remark, (item, _)| format!("{remark}, saves {}", item.id()))
}

fn sender(path: &Path) -> Party {
    if path.as_os_str().as_encoded_bytes().ends_with(b"-ue.sip") { Party::Ue } else { Party::Net }
}

/// SIP loses an editor's BOM or UTF-16. Anything else is taken byte for byte.
fn as_saved(bytes: Vec<u8>) -> Vec<u8> {
    file::unicode(&bytes).ok().map(String::into_bytes).filter(|text| looks_like_sip(text)).unwrap_or(bytes)
}

pub fn run(args: Args) -> Outcome {
    let count = args.files.len();
    if let Some(number) = args.drop.iter().find(|number| !(1..=count).contains(number)) {
        return Err(Error::new(format!("--drop {number} names no message: they are numbered 1 to {count}")));
    }
    let fault = args.fault.as_ref();
    if let Some(spec) = fault.filter(|spec| !matches!(spec.fault().layer(), "sigcomp" | "sip")) {
        return Err(Error::new(format!("the fault `{spec}` needs a session; give it to `sigladder run --fault`")));
    }
    let stream = args.stream || fault.is_some_and(Spec::needs_stream);
    if stream && !args.drop.is_empty() {
        return Err(Error::new("--drop cannot be used on a stream, which loses nothing"));
    }
    let carrier = if stream { Carrier::Stream } else { Carrier::Datagram };
    let sharing = if args.shared { Sharing::Offer } else { Sharing::Off };
    let options = Options { program: args.program, ..Options::default() };
    let mut flow = Flow::new(args.sigcomp.params()?, sharing, carrier, options);
    for (number, path) in (1..).zip(&args.files) {
        let label = printable(path.file_name().unwrap_or_default().as_encoded_bytes());
        let sip = as_saved(file::read(path, MAX_OUTPUT as u64)?);
        let step = Step { from: sender(path), label, sip, lost: args.drop.contains(&number) };
        let sent = flow.step(step, fault.filter(|_| number == count));
        sent.map_err(|cause| format!("cannot compress {}: {cause}", path.display()))?;
    }
    let mut out = BufWriter::new(io::stdout().lock());
    if args.jsonl {
        for line in &flow.lines {
            writeln!(out, "{}", serde_json::to_string(line).map_err(Error::new)?)?;
        }
    } else {
        table(&flow.lines, &mut out)?;
    }
    out.flush()?;
    Ok(Exit::Pass)
}

fn table(lines: &[Line], out: &mut impl Write) -> io::Result<()> {
    let width = lines.iter().map(|line| line.label.chars().count()).fold("message".len(), usize::max);
    let mut row = |label: &str, from: &str, plain: &str, sent: &str, remark: &str| {
        writeln!(out, "{}", format!("{label:width$}  {from:4}  {plain:>7}  {sent:>7}  {remark}").trim_end())
    };
    let size = |bytes: usize| grouped(bytes as u64);
    row("message", "from", "SIP", "SigComp", "")?;
    for line in lines {
        let from = if line.from == Party::Ue { "ue" } else { "net" };
        row(&line.label, from, &size(line.plain), &size(line.message.len()), &line.remark)?;
    }
    let plain: usize = lines.iter().map(|line| line.plain).sum();
    let sent: usize = lines.iter().map(|line| line.message.len()).sum();
    let share = (100 * sent + plain / 2).checked_div(plain).map_or_else(String::new, |percent| format!("{percent}%"));
    row("total", "", &size(plain), &size(sent), &share)
}
