//! Names for addresses: those of RFC 3320, and a program's own labels where its source is known.

use std::collections::{BTreeMap, HashMap};

use crate::base::text::unknown;
use crate::sigcomp::asm;
use crate::sigcomp::udvm::{BYTE_COPY_LEFT, BYTE_COPY_RIGHT, INPUT_BIT_ORDER, Kind, Operand, STACK_LOCATION, Slot};

/// The Useful Values and the registers (RFC 3320, 7.2 and 8.1).
const WELL_KNOWN: [(&str, u16); 9] = [
    ("UDVM_memory_size", 0),
    ("cycles_per_bit", 2),
    ("SigComp_version", 4),
    ("partial_state_ID_length", 6),
    ("state_length", 8),
    ("byte_copy_left", BYTE_COPY_LEFT),
    ("byte_copy_right", BYTE_COPY_RIGHT),
    ("input_bit_order", INPUT_BIT_ORDER),
    ("stack_location", STACK_LOCATION),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbols {
    addresses: BTreeMap<String, u16>,
    names: HashMap<u16, String>,
}

impl Default for Symbols {
    fn default() -> Self {
        Self::new(&BTreeMap::new())
    }
}

impl Symbols {
    /// A program's labels win over the RFC's names.
    pub fn new(labels: &BTreeMap<String, u16>) -> Self {
        let known = WELL_KNOWN.iter().filter(|(name, _)| !labels.contains_key(*name));
        let all = || known.clone().map(|&(name, address)| (name.to_owned(), address)).chain(labels.clone());
        Self { addresses: all().collect(), names: all().map(|(name, address)| (address, name)).collect() }
    }

    /// For a program with no stack. RFC 4464's own keep another pointer in that register.
    pub fn without_stack(mut self) -> Self {
        self.names.retain(|_, name| name != "stack_location");
        self
    }

    /// Gives the target of a jump the name that a listing would, unless it has one.
    pub fn add_target(&mut self, address: u16) {
        let name = self.names.entry(address).or_insert_with(|| asm::label(address));
        self.addresses.insert(name.clone(), address);
    }

    pub fn name(&self, address: u16) -> Option<&str> {
        self.names.get(&address).map(String::as_str)
    }

    /// The name of an address or of the word that it is in, or else its number.
    pub fn place(&self, address: u16) -> String {
        self.word(address).unwrap_or_else(|| format!("{address:#06x}"))
    }

    /// A label that we made up stands for an instruction, and not for a word.
    fn word(&self, address: u16) -> Option<String> {
        let before =
            address.checked_sub(1).and_then(|before| self.name(before).filter(|name| *name != asm::label(before)));
        let low_byte = || before.map(|name| format!("{name}+1"));
        self.name(address).map(str::to_owned).or_else(low_byte)
    }

    /// A name, a decimal number or `0x` and a hex one, or a sum of these.
    pub fn address(&self, text: &str) -> Result<u16, String> {
        let term = |term: &str| match term.trim() {
            "" => Err("give an address, such as 0x0140, 320 or a label".to_owned()),
            number if number.starts_with(|c: char| c.is_ascii_digit()) => asm::address(number),
            name => self.addresses.get(name).copied().ok_or_else(|| unknown("label", name, self.addresses.keys())),
        };
        text.split('+').try_fold(0, |sum: u16, part| Ok(sum.wrapping_add(term(part)?)))
    }

    /// An operand of the instruction at `address`, as its source might have it.
    pub fn operand(&self, address: u16, slot: Slot, operand: Operand) -> String {
        let short = |address| self.word(address).unwrap_or_else(|| format!("{address:#04x}"));
        match (operand.indirect, operand.kind) {
            (true, _) => format!("${}", short(operand.value)),
            (_, Kind::Address) => self.place(address.wrapping_add(operand.value)),
            _ if operand.value != 0 && Self::is_address(slot) => short(operand.value),
            _ => operand.value.to_string(),
        }
    }

    /// Whether an operand's value is a place in memory.
    pub fn is_address(slot: Slot) -> bool {
        let ends = ["address", "start", "location", "position", "destination", "instruction"];
        slot.kind == Kind::Address || ends.iter().any(|end| slot.name.ends_with(end))
    }
}
