//! The assembler for RFC 4464's language, and the disassembler.
//!
//! Beyond the RFC, `byte` takes quoted text, and the directives `message`, `returned_feedback` and
//! `input` let a listing stand for a whole message.

mod disassemble;
mod layout;
mod lex;
mod operand;
mod parse;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

pub use disassemble::{label, listing, message_listing, reachable, text};
pub use operand::{encode, signature};

use super::wire::{Code, Header};

/// The lowest address to which a header can upload bytecode (RFC 3320, 7.3).
pub const FIRST_DESTINATION: u16 = 128;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Program {
    /// The address of `code`.
    pub origin: u16,
    /// From the first instruction or datum to the last, with zeros for any padding between.
    pub code: Vec<u8>,
    pub labels: BTreeMap<String, u16>,
    pub warnings: Vec<Diagnostic>,
    /// The source has the `message` directive.
    pub whole_message: bool,
    /// The address of the first instruction.
    entry: Option<u16>,
    returned_feedback: Vec<u8>,
    input: Vec<u8>,
}

impl Program {
    /// The destination and the bytecode for a header. Memory starts as zero, so zeros below the
    /// first destination and at the end are left out (RFC 4464, 3.3), unless the source is a `message`.
    pub fn upload(&self) -> Result<(u16, &[u8]), String> {
        if self.code.is_empty() {
            return Err("the program has no instructions".to_owned());
        }
        if self.whole_message {
            return Ok((self.origin, &self.code));
        }
        let start = self.entry.filter(|_| self.origin < FIRST_DESTINATION).unwrap_or(self.origin);
        let (before, code) = self.code.split_at((start - self.origin).into());
        if let Some(offset) = before.iter().position(|&byte| byte != 0) {
            let address = usize::from(self.origin) + offset;
            return Err(format!("the data at address {address} cannot be uploaded, as it lies before the bytecode"));
        }
        // One byte stays, because a header with none is a NACK.
        Ok((start, &code[..=code.iter().rposition(|&byte| byte != 0).unwrap_or(0)]))
    }

    /// The message that uploads the program. Its input is that of the `input` directives, then `input`.
    pub fn message(&self, input: &[u8]) -> Result<Vec<u8>, String> {
        let (address, bytecode) = self.upload()?;
        let feedback = Some(&self.returned_feedback[..]).filter(|item| !item.is_empty());
        Header { feedback, code: Code::Upload { address, bytecode }, input: &[&self.input, input].concat() }.emit()
    }
}

/// An error or a warning, with its place in the source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub cause: String,
    /// In bytes.
    pub span: Range<usize>,
    /// From 1.
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
}

impl Diagnostic {
    fn new(span: Range<usize>, cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), span, line: 0, column: 0 }
    }

    fn located(self, source: &str) -> Self {
        let before = &source[..source.floor_char_boundary(self.span.start)];
        let column = 1 + before.chars().rev().take_while(|&c| c != '\n').count();
        Self { line: 1 + before.matches('\n').count(), column, ..self }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}: {}", self.line, self.column, self.cause)
    }
}

/// An address as a person types it.
pub fn address(text: &str) -> Result<u16, String> {
    let parsed = text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u16::from_str_radix(digits, 16));
    parsed.map_err(|_| "an address is 0 to 65535, or 0x0000 to 0xffff".to_owned())
}

pub fn assemble(source: &str) -> Result<Program, Diagnostic> {
    assemble_with(source, 0, &[])
}

/// As [`assemble`], as if the source began with `at (start)` and a `set` for each of `names`.
pub fn assemble_with(source: &str, start: u16, names: &[(&str, u16)]) -> Result<Program, Diagnostic> {
    let assembled = parse::statements(source).and_then(|(statements, warnings)| {
        let warnings = warnings.into_iter().map(|warning| warning.located(source)).collect();
        Ok(Program { warnings, ..layout::program(&statements, start, names)? })
    });
    assembled.map_err(|error| error.located(source))
}

/// As [`assemble`], but a program that would start at address 0, where no header can put it,
/// starts at the first destination.
pub fn assemble_for_upload(source: &str) -> Result<Program, Diagnostic> {
    match assemble(source)? {
        program if program.origin == 0 => assemble_with(source, FIRST_DESTINATION, &[]).or(Ok(program)),
        program => Ok(program),
    }
}
