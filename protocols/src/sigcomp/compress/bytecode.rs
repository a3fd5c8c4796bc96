//! An assembled decompressor, and the Huffman codes read back out of it, so that its source is
//! the only place where they are written.

use std::collections::BTreeMap;

use crate::sigcomp::asm::{self, FIRST_DESTINATION};
use crate::sigcomp::udvm::Instruction;
use crate::sigcomp::{Params, StateItem};

/// Where every one of our programs is uploaded, saved and entered.
pub const START: usize = FIRST_DESTINATION as usize;

pub struct Bytecode {
    pub code: Vec<u8>,
    pub labels: BTreeMap<String, u16>,
}

impl Bytecode {
    pub fn new(source: &str) -> Self {
        let program = asm::assemble(source).expect("our own source assembles");
        let (_, code) = program.upload().expect("our own source can be uploaded");
        Self { code: code.to_vec(), labels: program.labels }
    }

    /// How far into the code, or into a saved state, a label is.
    pub fn offset(&self, label: &str) -> usize {
        usize::from(self.labels[label]) - START
    }

    /// The code, announcing our decompressor's parameters.
    pub fn announcing(&self, params: Params) -> Vec<u8> {
        let mut code = self.code.clone();
        code[self.offset("parameters")..][..2].copy_from_slice(&params.encode());
        code
    }

    /// Whether bytes at [`START`] begin with this program. Its variables are left out of the test.
    pub fn begins(&self, bytes: &[u8]) -> bool {
        let fixed = if self.labels.contains_key("pointer") { self.offset("pointer") } else { self.code.len() };
        bytes.len() >= self.code.len() && bytes.starts_with(&self.code[..fixed])
    }

    /// Whether a header can name the item to run this program.
    pub fn saved_as(&self, item: &StateItem) -> bool {
        let header = (item.address(), item.instruction(), item.minimum_access_length());
        header == (FIRST_DESTINATION, FIRST_DESTINATION, 6) && self.begins(item.value())
    }

    /// The code of the INPUT-HUFFMAN at a label.
    pub fn huffman(&self, label: &str) -> Huffman {
        let bytes = self.code[self.offset(label)..].iter().copied();
        let instruction = Instruction::decode(self.labels[label], bytes).expect("the label is at an instruction");
        let mut sets = Vec::new();
        let (mut bits, mut ceiling) = (0, 1_u32);
        for [more, lower, upper, first] in instruction.operands[3..].as_chunks().0 {
            bits += u32::from(more.value);
            ceiling <<= more.value;
            let (lower, upper) = (u32::from(lower.value), u32::from(upper.value));
            let count = ceiling.min(upper + 1) - lower;
            if upper + 1 >= ceiling {
                ceiling = lower;
            }
            sets.push(Set { bits, lower, count, first: (!first.indirect).then_some(first.value.into()) });
        }
        Huffman(sets)
    }
}

/// The low `bits` bits of `value`.
#[derive(Clone, Copy)]
pub struct Word {
    pub value: u32,
    pub bits: u32,
}

struct Set {
    bits: u32,
    lower: u32,
    count: u32,
    /// What the lowest word stands for, unless that is read from memory.
    first: Option<usize>,
}

pub struct Huffman(Vec<Set>);

impl Huffman {
    /// The shortest word for a value.
    pub fn word(&self, value: usize) -> Option<Word> {
        self.0.iter().find_map(|set| {
            let index = value.checked_sub(set.first?)? as u32;
            (index < set.count).then_some(Word { value: set.lower + index, bits: set.bits })
        })
    }

    /// The word whose value is read from memory.
    pub fn indirect(&self) -> Option<Word> {
        self.0.iter().find(|set| set.first.is_none()).map(|set| Word { value: set.lower, bits: set.bits })
    }

    pub fn prices(&self, values: impl Iterator<Item = usize>) -> Vec<Option<u32>> {
        values.map(|value| self.word(value).map(|word| word.bits)).collect()
    }
}

/// Bits, packed from the top of each byte down. Those that are left over are zero.
#[derive(Default)]
pub struct Bits {
    pub bytes: Vec<u8>,
    pub length: usize,
}

impl Bits {
    /// Writes the word's highest bit first.
    pub fn push(&mut self, word: Word) {
        for bit in (0..word.bits).rev() {
            let (byte, used) = (self.length / 8, self.length % 8);
            if used == 0 {
                self.bytes.push(0);
            }
            self.bytes[byte] |= u8::from(word.value >> bit & 1 == 1) << (7 - used);
            self.length += 1;
        }
    }
}
