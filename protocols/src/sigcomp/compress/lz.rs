//! The compressor for `lz.asm`.

use std::ops::Range;
use std::sync::LazyLock;

use super::bytecode::{Bits, Bytecode, Huffman, START, Word};
use super::parse::{Dictionary, Prices, TABLE_BIAS, Token, parse};
use super::{Encoded, Job, MAX_MEMORY};
use crate::sigcomp::StateItem;

const SOURCE: &str = include_str!("lz.asm");

/// The length of the strings of RFC 3485, which its table of phrases follows.
const STRINGS: usize = 0x0d8c;
const FIRST_PHRASE: usize = STRINGS / 3;
const CUT: usize = FIRST_PHRASE - 1;
const FIRST_LITERAL: usize = 4096;
const MAX_DISTANCE: usize = 4096;
const CUT_LENGTH_BITS: u32 = 12;
const CUT_ADDRESS_BITS: u32 = MAX_MEMORY.ilog2();

/// The least room for text in which a message is still worth compressing.
const MIN_WINDOW: usize = 64;

/// A message that takes fewer bits has too little that is new to be worth a state item, or a name.
const NOVEL_BITS: usize = 240;

/// Limits on a token's length, tried in turn: shorter tokens earn more cycles for the same text.
const LONGEST: [usize; 4] = [512, 128, 48, 16];

/// The fewest cycles per bit, which is also all that Wireshark allows.
const CYCLES_PER_BIT: usize = 16;

/// No token takes more cycles than this, apart from moving its bytes.
const TOKEN_CYCLES: usize = 36;

static DICTIONARY: LazyLock<Dictionary> = LazyLock::new(|| {
    let (strings, table) = StateItem::sip_dictionary().value().split_at(STRINGS);
    Dictionary::new(strings, table)
});

pub static PLAIN: LazyLock<Lz> = LazyLock::new(|| Lz::new(SOURCE, false));

pub static SHARING: LazyLock<Lz> = LazyLock::new(|| {
    let lines = SOURCE.lines().filter(|line| !line.ends_with(";-")).map(|line| line.trim_start_matches(";+"));
    Lz::new(&lines.collect::<Vec<_>>().join("\n"), true)
});

pub struct Lz {
    pub bytecode: Bytecode,
    shares: bool,
    symbols: Huffman,
    positions: Huffman,
    prices: Prices,
}

impl Lz {
    fn new(source: &str, shares: bool) -> Self {
        let bytecode = Bytecode::new(source);
        let (symbols, positions) = (bytecode.huffman("read_symbol"), bytecode.huffman("read_position"));
        let prices = Prices {
            literal: symbols.prices(FIRST_LITERAL..FIRST_LITERAL + 256),
            length: symbols.prices(0..=LONGEST[0]),
            distance: positions.prices((0..=MAX_DISTANCE).map(backwards)),
            same_distance: positions.indirect().map(|word| word.bits),
            phrase: symbols.prices(FIRST_PHRASE..StateItem::sip_dictionary().value().len() / 3),
            excerpt: positions.prices(TABLE_BIAS..TABLE_BIAS + STRINGS),
        };
        Self { bytecode, shares, symbols, positions, prices }
    }

    /// Nothing, if `memory` is too little.
    pub fn encode(&self, job: &Job, memory: usize) -> Option<Encoded> {
        let own = self.encode_against(job, memory, None);
        let shared = job.shared.filter(|_| self.shares).and_then(|item| self.encode_against(job, memory, Some(item)));
        own.into_iter().chain(shared).min_by_key(|encoded| encoded.input.len())
    }

    fn encode_against(&self, job: &Job, memory: usize, shared: Option<&StateItem>) -> Option<Encoded> {
        let code = self.bytecode.code.len();
        let history = job.base.map_or(&[][..], |item| &item.value()[code..]);
        let window = memory.checked_sub(START + code).filter(|&window| window >= history.len().max(MIN_WINDOW))?;
        let excerpts = shared.map(|item| Dictionary::new(item.value(), &[]));
        let dictionaries: Vec<_> = [&*DICTIONARY].into_iter().chain(&excerpts).collect();
        LONGEST.into_iter().find_map(|longest| {
            let text = history.to_vec();
            let mut writer = Writer { lz: self, bits: Bits::default(), text, peak: 0, distance: 0, cycles: 0 };
            writer.spell(job.message, window, &dictionaries, longest)?;
            let novel = writer.bits.length >= NOVEL_BITS;
            writer.finish(job, if novel || job.base.is_none() { job.state_length } else { 0 })?;
            let offered = (self.shares && novel).then(|| StateItem::new(0, 0, 6, job.message.to_vec()));
            let names = if self.shares { names(offered.as_deref(), shared) } else { Vec::new() };
            Some(Encoded {
                code: self.bytecode.announcing(job.ours),
                input: [names, writer.bits.bytes].concat(),
                memory: START + code + writer.peak.max(history.len()),
            })
        })
    }
}

/// A distance as the number that the UDVM adds to its pointer.
fn backwards(distance: usize) -> usize {
    0x1_0000 - distance
}

/// What the sharing program reads first: the lengths of two identifiers, and then their bytes.
fn names(offered: Option<&StateItem>, used: Option<&StateItem>) -> Vec<u8> {
    let [offered, used] = [offered, used].map(|item| item.map_or_else(Vec::new, |item| item.id().0[..6].to_vec()));
    [vec![(offered.len() << 4 | used.len()) as u8], offered, used].concat()
}

/// Writes the input while following what the UDVM does with it. Its methods give nothing once the cycles run out.
struct Writer<'a> {
    lz: &'a Lz,
    bits: Bits,
    /// What the UDVM holds after the code, and the most of that so far.
    text: Vec<u8>,
    peak: usize,
    distance: usize,
    cycles: usize,
}

impl Writer<'_> {
    /// A message that overflows the window goes in parts, with a cut after each.
    fn spell(&mut self, mut message: &[u8], window: usize, dictionaries: &[&Dictionary], longest: usize) -> Option<()> {
        loop {
            let start = self.text.len();
            let (part, rest) = message.split_at(message.len().min(window - start));
            self.text.extend(part);
            self.peak = self.peak.max(self.text.len());
            for token in parse(&self.text, start, dictionaries, &self.lz.prices, longest) {
                self.token(token)?;
            }
            if rest.is_empty() {
                return Some(());
            }
            let keep = window.saturating_sub(rest.len()).max(window / 2).min(MAX_DISTANCE - 1);
            self.cut(self.text.len() - keep..self.text.len())?;
            message = rest;
        }
    }

    fn token(&mut self, token: Token) -> Option<()> {
        let positions = &self.lz.positions;
        let (symbol, position, moves) = match token {
            Token::Literal(byte) => (FIRST_LITERAL + usize::from(byte), None, 2),
            Token::Phrase { index, .. } => (FIRST_PHRASE + index, None, 3),
            Token::Excerpt { length, offset } => (length, positions.word(TABLE_BIAS + offset), 3),
            Token::Copy { length, distance } if distance == self.distance => (length, positions.indirect(), 2),
            Token::Copy { length, distance } => (length, positions.word(backwards(distance)), 2),
        };
        self.distance = token.leaves(self.distance);
        self.symbol(symbol);
        position.into_iter().for_each(|word| self.bits.push(word));
        self.spend(moves * token.length())
    }

    fn symbol(&mut self, symbol: usize) {
        self.bits.push(self.lz.symbols.word(symbol).expect("the parser uses only symbols that have a price"));
    }

    fn cut(&mut self, keep: Range<usize>) -> Option<()> {
        let address = START + self.lz.bytecode.code.len() + keep.start;
        self.symbol(CUT);
        self.bits.push(Word { value: keep.len() as u32, bits: CUT_LENGTH_BITS });
        self.bits.push(Word { value: address as u32, bits: CUT_ADDRESS_BITS });
        self.text = self.text[keep].to_vec();
        self.spend(self.text.len())
    }

    /// Saves as much text as `state_length` holds, less a few bytes if that gives a ticket that is free.
    fn finish(&mut self, job: &Job, state_length: usize) -> Option<()> {
        let code = self.lz.bytecode.code.len();
        let most = state_length.checked_sub(code).map(|room| room.min(self.text.len()).min(MAX_DISTANCE - 1));
        let Some(keep) = most.and_then(|most| (0..=most).rev().find(|keep| job.is_free((START + code + keep) as u8)))
        else {
            // A length with no position after it.
            self.symbol(2);
            return self.spend(0);
        };
        if keep < self.text.len() {
            // Of a message that is too long itself, the start is what later ones repeat.
            let end = self.text.len() - job.message.len().min(self.text.len()).saturating_sub(keep);
            self.cut(end - keep..end)?;
        }
        self.spend(code + keep)
    }

    /// The header's bits earn cycles too, which leaves a margin (RFC 3320, 8.6).
    fn spend(&mut self, cycles: usize) -> Option<()> {
        self.cycles += TOKEN_CYCLES + cycles;
        (self.cycles <= (1000 + self.bits.length) * CYCLES_PER_BIT).then_some(())
    }
}
