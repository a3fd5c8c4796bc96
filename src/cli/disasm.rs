//! `sigladder disasm`: bytecode or a SigComp message as assembly that gives the same bytes again.

use std::io::{self, Write};
use std::path::PathBuf;

use super::{Exit, Outcome};
use crate::base::{file, hex};
use crate::sigcomp::{asm, wire};

#[derive(clap::Args)]
#[command(after_help = "Bytes that begin with 0xf8 or above, which is no instruction, are read as a whole message.

Examples:
  echo f800a11c01860922860116f923 | sigladder disasm
  sigladder disasm --at 320 deflate.bin
  sigladder disasm message.hex | sigladder asm      the same bytes again")]
pub struct Args {
    /// Hex, a hex dump or bytes; standard input if left out or `-`
    file: Option<PathBuf>,
    /// Read bare bytecode that lies at this address [default: 128]
    #[arg(long, value_name = "ADDRESS", value_parser = asm::address)]
    at: Option<u16>,
    /// Take the input as bytes even if it looks like text
    #[arg(long)]
    binary: bool,
}

pub fn run(args: Args) -> Outcome {
    let (name, read) = super::asm::read(args.file.as_deref())?;
    let is_text = |text: &String| !args.binary && text.chars().all(|c| c.is_ascii_graphic() || c.is_ascii_whitespace());
    let bytes = match file::decode_text(&read).ok().filter(is_text) {
        Some(text) => hex::parse_dump(&text).map_err(|cause| format!("{name}: {cause}; --binary reads it as bytes"))?,
        None => read,
    };
    let listing = match args.at {
        None if wire::is_sigcomp(&bytes) => asm::message_listing(&bytes),
        at => asm::listing(&bytes, at.unwrap_or(asm::FIRST_DESTINATION)),
    };
    io::stdout().write_all(listing.map_err(|cause| format!("{name}: {cause}"))?.as_bytes())?;
    Ok(Exit::Pass)
}
