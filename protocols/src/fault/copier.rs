//! The program that carries a fault: it copies its input to the output, and goes wrong as asked.
//!
//! It needs no state and almost no memory, so nothing but the fault can make it fail. The fault
//! comes after the output where it can, so that a receiver which overlooks it has valid SIP to act on.

use std::fmt::Write;

use super::{Injection, Spec, Target, craft};

/// Makes a circular buffer of two bytes, so that a copy of any length stays inside memory.
pub const SMALL_RING: &str = "MULTILOAD (64, 2, character, value)  ; a circular buffer of two bytes";

/// The most cycles that the copy spends on a byte.
const CYCLES_PER_BYTE: u64 = 5;

/// Covers the instructions that a fault runs once.
const SPARE_CYCLES: u64 = 200;

/// The most padding that one INPUT-BYTES skips.
const SKIP: usize = 60_000;

/// Each part is assembly, which may use the words `character`, `value` and `count`.
#[derive(Clone, Default)]
pub struct Copier {
    /// The comment and the `set` directives at the top.
    head: String,
    destination: u16,
    before: String,
    after: String,
    /// END-MESSAGE's requested_feedback_location and returned_parameters_location.
    feedback: [&'static str; 2],
    data: String,
    /// Bytes of input before the SIP, which only make the message longer.
    padding: usize,
}

impl Copier {
    pub fn plain() -> Self {
        Self { destination: 128, feedback: ["0", "0"], ..Self::default() }
    }

    /// Headed by the fault's description, with each of its parameters as a name.
    pub fn of(spec: &Spec) -> Self {
        let fault = spec.fault();
        let copier = Self { head: format!("; {} ({}).\n", fault.description, fault.clause), ..Self::plain() };
        fault.parameters.iter().fold(copier, |copier, it| copier.set(it.name, spec.value(it.name)))
    }

    pub fn set(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        let _ = writeln!(self.head, "set ({name}, {value})");
        self
    }

    pub fn at(self, destination: u16) -> Self {
        Self { destination, ..self }
    }

    pub fn before(self, assembly: &str) -> Self {
        Self { before: self.before + &indented(assembly), ..self }
    }

    pub fn after(self, assembly: &str) -> Self {
        Self { after: self.after + &indented(assembly), ..self }
    }

    pub fn data(self, assembly: &str) -> Self {
        Self { data: self.data + &indented(assembly), ..self }
    }

    pub fn feedback(self, requested: &'static str, returned: &'static str) -> Self {
        Self { feedback: [requested, returned], ..self }
    }

    pub fn padded(self, padding: usize) -> Self {
        Self { padding, ..self }
    }

    /// Lengthens the bytecode until the message has earned `cycles` more than the copy needs (RFC 3320, 8.6).
    pub fn affording(self, cycles: u64, target: &Target) -> Self {
        let params = target.peer.params();
        let needed = cycles + CYCLES_PER_BYTE * target.sip.len() as u64 + SPARE_CYCLES;
        match needed.saturating_sub(params.cycle_budget(target.sip.len())).div_ceil(8 * u64::from(params.cpb)) {
            0 => self,
            bytes => self.data(&format!("pad ({bytes}) byte (1)  ; a longer message earns more cycles")),
        }
    }

    pub fn source(&self) -> String {
        let Self { head, destination, before, after, feedback: [requested, returned], data, padding } = self;
        let mut skip = String::new();
        for done in (0..*padding).step_by(SKIP) {
            skip += &indented(&format!("{SMALL_RING}\nINPUT-BYTES ({}, character, copied)", SKIP.min(padding - done)));
        }
        format!(
            "{head}at (32)
:character pad (2)
:value     pad (2)
:count     pad (2)

at ({destination})
{skip}{before}:copy
    INPUT-BYTES (1, character, copied)
    OUTPUT (character, 1)
    JUMP (copy)
:copied
{after}    END-MESSAGE ({requested}, {returned}, 0, 0, 0, 0, 0)
{data}"
        )
    }

    pub fn message(&self, sip: &[u8]) -> Result<Vec<u8>, String> {
        craft(&self.source(), &[&vec![0; self.padding], sip].concat())
    }

    pub fn inject(&self, target: &Target) -> Result<Injection, String> {
        Ok(Injection { assembly: (self.padding == 0).then(|| self.source()), ..self.message(target.sip)?.into() })
    }
}

pub fn byte_list(bytes: &[u8]) -> String {
    format!("byte ({})", bytes.iter().map(|byte| format!("{byte:#04x}")).collect::<Vec<_>>().join(", "))
}

fn indented(assembly: &str) -> String {
    let indent = |line: &str| if line.starts_with(':') { "" } else { "    " };
    assembly.lines().map(str::trim).flat_map(|line| [indent(line), line, "\n"]).collect()
}

/// Assembly that sends the SIP as it is, for the operator to start from.
pub fn starting_point() -> String {
    format!("; The input is the step's SIP.\n{}", Copier::plain().source())
}

/// The fault that is these instructions, run once the SIP has been output.
pub fn after(spec: &Spec, target: &Target, assembly: &str) -> Result<Injection, String> {
    Copier::of(spec).after(assembly).inject(target)
}
