//! The compressor for `deflate.asm`.

use std::sync::LazyLock;

use super::bytecode::{Bits, Bytecode, Huffman, START, Word};
use super::parse::{Prices, Token, parse};
use super::{Encoded, Job};

const END_OF_BLOCK: usize = 256;

/// No copy is longer, so that each earns the cycles that it takes, even at 16 cycles per bit.
const LONGEST: usize = 64;

/// The window holds a copy until it is output.
const MIN_WINDOW: usize = 2 * LONGEST;
const MAX_WINDOW: usize = 4096;

pub static DEFLATE: LazyLock<Deflate> = LazyLock::new(|| {
    let bytecode = Bytecode::new(include_str!("deflate.asm"));
    Deflate { symbols: bytecode.huffman("read_symbol"), bytecode }
});

pub struct Deflate {
    pub bytecode: Bytecode,
    symbols: Huffman,
}

impl Deflate {
    /// Nothing, if `memory` is too little. A window keeps the size that it was uploaded with.
    pub fn encode(&self, job: &Job, memory: usize) -> Option<Encoded> {
        let mut code = self.bytecode.announcing(job.ours);
        let room = memory.checked_sub(START + code.len())?;
        let (size, history) = match job.base {
            Some(item) => (item.value().len() - code.len(), self.history(item.value())?),
            None if job.state_length >= code.len() + MIN_WINDOW => {
                (room.min(job.state_length - code.len()), Vec::new())
            }
            None => (room.min(MAX_WINDOW), Vec::new()),
        };
        if !(MIN_WINDOW..=room).contains(&size) {
            return None;
        }
        let end = START + code.len() + size;
        code[self.bytecode.offset("history_end")..][..2].copy_from_slice(&(end as u16).to_be_bytes());

        let mut bits = Bits::default();
        // BFINAL, and BTYPE 01 with its low bit first.
        bits.push(Word { value: 0b110, bits: 3 });
        for token in parse(&[&history, job.message].concat(), history.len(), &[], &self.prices(size), LONGEST) {
            let words = match token {
                Token::Literal(byte) => vec![self.symbol(byte.into())],
                Token::Copy { length, distance } => [self.length(length), self.distance(distance)].concat(),
                Token::Phrase { .. } | Token::Excerpt { .. } => unreachable!("no dictionary was given"),
            };
            words.into_iter().for_each(|word| bits.push(word));
        }
        bits.push(self.symbol(END_OF_BLOCK));

        let ticket = (1..=u8::MAX).find(|&ticket| job.is_free(ticket)).filter(|_| end - START <= job.state_length);
        let block = bits.bytes.into_iter().map(u8::reverse_bits);
        Some(Encoded { code, input: [ticket.unwrap_or(0)].into_iter().chain(block).collect(), memory: end })
    }

    /// A saved window, oldest byte first.
    fn history(&self, state: &[u8]) -> Option<Vec<u8>> {
        let pointer = u16::from_be_bytes(*state[self.bytecode.offset("pointer")..].first_chunk()?);
        let (code, window) = state.split_at(self.bytecode.code.len());
        let (newer, older) = window.split_at_checked(usize::from(pointer).checked_sub(START + code.len())?)?;
        Some([older, newer].concat())
    }

    fn prices(&self, window: usize) -> Prices {
        let bits = |[code, extra]: [Word; 2]| code.bits + extra.bits;
        Prices {
            literal: self.symbols.prices(0..END_OF_BLOCK),
            length: (0..=LONGEST).map(|length| (length >= 3).then(|| bits(self.length(length)))).collect(),
            distance: (0..window.min(MAX_WINDOW)).map(|back| (back >= 1).then(|| bits(self.distance(back)))).collect(),
            ..Prices::default()
        }
    }

    fn symbol(&self, symbol: usize) -> Word {
        self.symbols.word(symbol).expect("the fixed code has every symbol")
    }

    fn length(&self, length: usize) -> [Word; 2] {
        let (code, extra) = split(length as u32 - 3, 4);
        [self.symbol(END_OF_BLOCK + 1 + code as usize), extra]
    }

    fn distance(&self, distance: usize) -> [Word; 2] {
        let (code, extra) = split(distance as u32 - 1, 2);
        [Word { value: code, bits: 5 }, extra]
    }
}

/// A value's code and its extra bits, lowest first (RFC 1951, 3.2.5). Each group of codes has one more of them.
fn split(value: u32, group: u32) -> (u32, Word) {
    let bits = (value / group).checked_ilog2().unwrap_or(0);
    (bits * group + (value >> bits), Word { value: value.reverse_bits().unbounded_shr(32 - bits), bits })
}
