//! `sigladder asm`: RFC 4464 assembly to bytecode, or to a whole SigComp message.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{Error, Exit, Outcome};
use crate::base::file;
use crate::base::source::Source;
use crate::base::text::printable_lines;
use crate::sigcomp::asm;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  sigladder asm lz77.asm                        the bytecode, as hex
  sigladder asm copy.asm --input invite.sip     a whole message, whose input is that file
  sigladder asm lz77.asm --binary -o lz77.bin")]
pub struct Args {
    /// The assembly; standard input if left out or `-`
    file: Option<PathBuf>,
    /// Write a whole SigComp message that uploads the bytecode
    #[arg(long)]
    message: bool,
    /// Add this file to the message as the bytecode's input (implies --message)
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Write bytes, not hex
    #[arg(long)]
    binary: bool,
    /// Write to this file, not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let (name, bytes) = read(args.file.as_deref())?;
    let text = file::decode_text(&bytes).map_err(|cause| format!("{name}: {cause}"))?;
    let source = Source::new(name, text);
    let input = args.input.as_deref().map(|path| file::read(path, file::MAX_TEXT)).transpose()?;
    let wants_message = args.message || input.is_some();

    let assembled = if wants_message { asm::assemble_for_upload(&source.text) } else { asm::assemble(&source.text) };
    let program = assembled.map_err(|error| source.error(error.span, &error.cause))?;
    for warning in &program.warnings {
        let line = format!("warning: {}:{}:{}: {}", source.name, warning.line, warning.column, warning.cause);
        super::output::say(&printable_lines(line.as_bytes()));
    }
    let bytes = match wants_message || program.whole_message {
        true => program.message(&input.unwrap_or_default()).map_err(|cause| format!("{}: {cause}", source.name))?,
        false => program.code,
    };

    let written = if args.binary { bytes } else { (hex::encode(bytes) + "\n").into_bytes() };
    match args.output {
        Some(path) => file::write_whole(&path, &written)?,
        None => io::stdout().write_all(&written).and_then(|()| io::stdout().flush())?,
    }
    Ok(Exit::Pass)
}

/// A file or standard input, with the name to call it by.
pub(super) fn read(path: Option<&Path>) -> Result<(String, Vec<u8>), Error> {
    if let Some(path) = path.filter(|path| *path != Path::new("-")) {
        return Ok((path.display().to_string(), file::read(path, file::MAX_TEXT)?));
    }
    let mut bytes = Vec::new();
    io::Read::read_to_end(&mut io::Read::take(io::stdin(), file::MAX_TEXT + 1), &mut bytes)?;
    if bytes.len() as u64 > file::MAX_TEXT {
        return Err(Error::new(format!("standard input is larger than the limit of {} bytes", file::MAX_TEXT)));
    }
    Ok(("standard input".to_owned(), bytes))
}
