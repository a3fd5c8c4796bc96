//! `sigladder compress`: a flow of SIP messages between two endpoints.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::decompress::SigcompArgs;
use super::{Error, Exit, Outcome};
use crate::base::file;
use crate::base::text::{grouped, printable};
use crate::journal::Side;
use crate::sigcomp::compress::Program;
use crate::sigcomp::endpoint::{Config, Endpoint, Options, Received, Sharing};
use crate::sigcomp::udvm::MAX_OUTPUT;
use crate::sigcomp::wire::{self, Code, Header};
use crate::sigcomp::{Carrier, Params, Run};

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
    #[arg(long, value_name = "N", conflicts_with = "stream")]
    drop: Vec<usize>,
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
    from: Side,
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

struct Flow {
    /// The UE's, then the network's.
    endpoints: [Endpoint; 2],
    lines: Vec<Line>,
}

impl Flow {
    fn new(params: Params, sharing: Sharing) -> Self {
        let endpoint =
            |name, peer| Endpoint::new(Config { assumed: params, sharing, ..Config::new(name, peer, params) });
        Self { endpoints: [endpoint("UE", "network"), endpoint("network", "UE")], lines: Vec::new() }
    }

    /// The sender and the receiver.
    fn ends(&mut self, from: Side) -> (&mut Endpoint, &mut Endpoint) {
        let [ue, net] = &mut self.endpoints;
        if from == Side::Ue { (ue, net) } else { (net, ue) }
    }

    fn send(&mut self, from: Side, label: String, message: Vec<u8>, carrier: Carrier, lost: bool) {
        let tag = self.lines.len();
        let (sender, receiver) = self.ends(from);
        let run = sender.commit(COMPARTMENT, &message, carrier, tag);
        if !lost && let Received::Message(run) = receiver.receive(&message, carrier) {
            receiver.grant(&run, COMPARTMENT);
        }
        drop((sender.take_events(), receiver.take_events()));
        let message = if carrier == Carrier::Stream { wire::frame(&message) } else { message };
        let remark = format!("{}{}", remark(&run), if lost { "; dropped" } else { "" });
        let plain = run.output().map_or(0, <[u8]>::len);
        self.lines.push(Line { from, transport: carrier, message, label, plain, remark });
    }
}

/// What a message needs and leaves at its receiver.
fn remark(run: &Run) -> String {
    let done = match &run.result {
        Ok(done) => done,
        Err(failure) => return failure.to_string(),
    };
    let needs = match Header::parse(&run.replay.message).map(|header| header.code) {
        Ok(Code::State(id)) => format!("uses {}", crate::sigcomp::state::short_id(id)),
        _ => format!("uploads {}", Program::of(&run.replay).map_or("bytecode", Program::name)),
    };
    done.created().fold(needs, |remark, (item, _)| format!("{remark}, saves {}", item.id()))
}

fn sender(path: &Path) -> Side {
    if path.as_os_str().as_encoded_bytes().ends_with(b"-ue.sip") { Side::Ue } else { Side::Net }
}

pub fn run(args: Args) -> Outcome {
    let count = args.files.len();
    if let Some(number) = args.drop.iter().find(|number| !(1..=count).contains(number)) {
        return Err(Error::new(format!("--drop {number} names no message: they are numbered 1 to {count}")));
    }
    let mut flow = Flow::new(args.sigcomp.params()?, if args.shared { Sharing::Offer } else { Sharing::Off });
    let carrier = if args.stream { Carrier::Stream } else { Carrier::Datagram };
    let options = Options { program: args.program, ..Options::default() };
    for (number, path) in (1..).zip(&args.files) {
        let (from, sip) = (sender(path), file::read(path, MAX_OUTPUT as u64)?);
        let label = printable(path.file_name().unwrap_or_default().as_encoded_bytes());
        let draft = flow.ends(from).0.prepare(COMPARTMENT, &sip, carrier, options);
        let draft = draft.map_err(|cause| format!("cannot compress {}: {cause}", path.display()))?;
        flow.send(from, label, draft.bytes, carrier, args.drop.contains(&number));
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
        let from = if line.from == Side::Ue { "ue" } else { "net" };
        row(&line.label, from, &size(line.plain), &size(line.message.len()), &line.remark)?;
    }
    let plain: usize = lines.iter().map(|line| line.plain).sum();
    let sent: usize = lines.iter().map(|line| line.message.len()).sum();
    let share = (100 * sent + plain / 2).checked_div(plain).map_or_else(String::new, |percent| format!("{percent}%"));
    row("total", "", &size(plain), &size(sent), &share)
}
