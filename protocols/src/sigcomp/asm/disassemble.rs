//! Bytecode as assembly: one instruction, or a listing that assembles to the same bytes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::assemble;
use super::operand::{encode, written};
use crate::sigcomp::udvm::{Instruction, Kind, Opcode};
use crate::sigcomp::wire::{Code, Header};

/// Data bytes on one line of a listing.
const ROW: usize = 8;

/// Where a listing's comments start.
const COMMENT_COLUMN: usize = 56;

/// An instruction's assembly, in which `label` may give a name to the target of a jump.
pub fn text(instruction: &Instruction, label: impl Fn(u16) -> Option<String>) -> String {
    let operands = instruction.operands.iter().map(|operand| match (operand.kind, operand.indirect) {
        (_, true) => format!("${}", operand.value),
        (Kind::Address, _) => {
            let target = instruction.address.wrapping_add(operand.value);
            label(target).unwrap_or_else(|| format!("0x{target:04x}"))
        }
        _ => operand.value.to_string(),
    });
    written(instruction.opcode, operands)
}

/// Where the UDVM can go from here: the entry of a state, a target, or the next instruction.
fn successors(instruction: &Instruction) -> impl Iterator<Item = u16> {
    use Opcode::{Compare, DecompressionFailure, EndMessage, Jump, Return, Switch};
    let stops = matches!(instruction.opcode, DecompressionFailure | Jump | Compare | Return | Switch | EndMessage);
    let slots = instruction.opcode.slots().zip(&instruction.operands);
    let entry = slots.filter(|(slot, operand)| slot.name == "state_instruction" && !operand.indirect);
    // A state_instruction of 0 means that there is none.
    let entry = entry.map(|(_, operand)| operand.value).filter(|&address| address != 0);
    entry.chain(instruction.targets()).chain((!stops).then(|| instruction.next()))
}

fn shortest(instruction: &Instruction) -> Vec<u8> {
    let operands = instruction.operands.iter().flat_map(|it| encode(it.kind, it.indirect, it.value, 1));
    std::iter::once(instruction.opcode.code()).chain(operands).collect()
}

/// The instructions that can be reached from `entries` in `code`, which lies at `origin`. No two
/// overlap. What is left is data, or is reached only through memory.
pub fn reachable(code: &[u8], origin: u16, entries: &[u16]) -> BTreeMap<u16, Instruction> {
    // An upload may leave out its last zeros, even those inside an instruction (RFC 4464, 3.3).
    let padded = [code, &[0; 8]].concat();
    let mut found = BTreeMap::new();
    let mut taken = vec![false; padded.len()];
    let mut seen = BTreeSet::new();
    let mut waiting: Vec<u16> = entries.iter().rev().copied().collect();
    while let Some(address) = waiting.pop() {
        let Some(offset) = address.checked_sub(origin).map(usize::from).filter(|&offset| offset < code.len()) else {
            continue;
        };
        if !taken[offset]
            && seen.insert(address)
            && let Ok(instruction) = Instruction::decode(address, padded[offset..].iter().copied())
            && let span = &mut taken[offset..offset + instruction.length()]
            && !span.contains(&true)
        {
            span.fill(true);
            waiting.extend(successors(&instruction));
            found.insert(address, instruction);
        }
    }
    found
}

/// The name that listings give to the target of a jump.
pub fn label(address: u16) -> String {
    format!("at_{address:04x}")
}

/// Assembly for `code` at `origin`, from which [`assemble`] makes the same bytes.
pub fn listing(code: &[u8], origin: u16) -> Result<String, String> {
    if usize::from(origin) + code.len() > 1 << 16 {
        return Err(format!("{} bytes at address {origin} do not fit in the UDVM's 65536", code.len()));
    }
    let instructions = reachable(code, origin, &[origin]);
    let labelled = render(code, origin, &instructions, false);
    // Jumps over one another can also settle in another, equally valid layout. Then fix the labels.
    let faithful = assemble(&labelled).is_ok_and(|program| program.code == code);
    Ok(if faithful { labelled } else { render(code, origin, &instructions, true) })
}

/// As [`listing`], for a whole SigComp message. One that uploads no bytecode is listed as data.
pub fn message_listing(message: &[u8]) -> Result<String, String> {
    let Ok(Header { feedback, code: Code::Upload { address, bytecode: bytecode @ [_, ..] }, input }) =
        Header::parse(message)
    else {
        let note = "; This message uploads no bytecode: it names a state item, is a NACK or has a broken header.\n";
        return Ok(note.to_owned() + &listing(message, 0)?);
    };
    let mut text = "message\n".to_owned();
    data(&mut text, "returned_feedback", feedback.unwrap_or_default(), None);
    text += &listing(bytecode, address)?;
    data(&mut text, "input", input, None);
    Ok(text)
}

fn render(code: &[u8], origin: u16, instructions: &BTreeMap<u16, Instruction>, fixed: bool) -> String {
    let targets = instructions.values().flat_map(Instruction::targets);
    let labels: BTreeSet<u16> = targets.filter(|target| instructions.contains_key(target)).collect();
    let mut text = format!("at ({origin})\n");
    let mut offset = 0;
    let data_up_to = |text: &mut String, start: usize, end: usize| {
        data(text, "    byte", &code[start..end], Some(usize::from(origin) + start));
    };
    for (&address, instruction) in instructions {
        let start = usize::from(address - origin);
        data_up_to(&mut text, offset, start);
        offset = code.len().min(start + instruction.length());
        match labels.contains(&address) {
            true if fixed => _ = writeln!(text, "set ({}, 0x{address:04x})", label(address)),
            true => _ = writeln!(text, ":{}", label(address)),
            false => {}
        }
        let assembly = self::text(instruction, |target| labels.contains(&target).then(|| label(target)));
        let bytes = &code[start..offset];
        if bytes == shortest(instruction) {
            let _ = writeln!(text, "{:COMMENT_COLUMN$} ; {address:04x}", format!("    {assembly}"));
        } else {
            let why =
                if bytes.len() < instruction.length() { "its last zeros are not sent" } else { "in a longer form" };
            let _ = writeln!(text, "    ; {assembly}, {why}:");
            data_up_to(&mut text, start, offset);
        }
    }
    data_up_to(&mut text, offset, code.len());
    text
}

fn data(text: &mut String, directive: &str, bytes: &[u8], address: Option<usize>) {
    for (row, bytes) in bytes.chunks(ROW).enumerate() {
        let values: Vec<String> = bytes.iter().map(|byte| format!("0x{byte:02x}")).collect();
        let line = format!("{directive} ({})", values.join(", "));
        let place = address.map(|address| format!("{:04x} ", address + row * ROW)).unwrap_or_default();
        let shown: String = bytes.iter().map(|&byte| if byte.is_ascii_graphic() { byte.into() } else { '.' }).collect();
        let _ = writeln!(text, "{line:COMMENT_COLUMN$} ; {place}{shown}");
    }
}
