//! Drawing values, and writing one check with them.

use std::ops::{Range, RangeInclusive};

use crate::base::rng::Rng;
use crate::fuzzer::frame::VARIABLES;
use crate::fuzzer::program::{Arg, Check, Label, Line, Op, Value, op, word};
use crate::fuzzer::target::Target;
use crate::sigcomp::udvm::{BYTE_COPY_LEFT, Kind, Opcode};

/// Words with one-byte operands, which checks use and leave nothing in. The four bytes after them are [`LANDING`].
const SCRATCH: Range<u16> = 32..LANDING;
/// Where a state's own state_instruction leads.
pub const LANDING: u16 = VARIABLES - 4;

/// SplitMix64. A case draws a thousand numbers, and none needs to be secret.
pub struct Dice(u64);

impl Dice {
    pub fn new(mut rng: Rng) -> Self {
        Self(rng.u64())
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub fn within(&mut self, range: RangeInclusive<u16>) -> u16 {
        let (low, high) = range.into_inner();
        low + self.index(usize::from(high.saturating_sub(low)) + 1) as u16
    }

    pub fn index(&mut self, length: usize) -> usize {
        (self.next() % length.max(1) as u64) as usize
    }

    pub fn percent(&mut self, chance: usize) -> bool {
        self.index(100) < chance
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(choices.len())]
    }

    pub fn any(&mut self) -> u16 {
        self.next() as u16
    }

    pub fn bytes(&mut self, length: u16) -> Vec<u8> {
        let is_extreme = self.percent(15);
        (0..length).map(|_| if is_extreme { self.pick(&[0, 0xff, 0xff, 0x80]) } else { self.any() as u8 }).collect()
    }

    /// A word at an edge, near one, or anywhere between.
    pub fn value(&mut self) -> u16 {
        const EDGES: [u16; 14] = [0, 0, 1, 2, 15, 16, 17, 255, 256, 0x7fff, 0x8000, 0x8001, 0xfffe, 0xffff];
        match self.index(12) {
            0 | 1 => self.pick(&EDGES),
            2 => self.within(0..=70),
            3 => 1 << self.index(16),
            4 => (1_u16 << self.index(16)).wrapping_add(self.pick(&[1, 0xffff])),
            5 => u16::from_be_bytes([self.byte(), self.byte()]),
            6 => self.any() >> self.index(16),
            7 => !(self.any() >> self.index(16)),
            8 => self.any() << self.index(16),
            _ => self.any(),
        }
    }

    fn byte(&mut self) -> u8 {
        if self.percent(60) { self.pick(&[0, 1, 0x7f, 0x80, 0xff]) } else { self.any() as u8 }
    }

    /// A word that often stands in some relation to `other`.
    pub fn partner(&mut self, other: u16) -> u16 {
        match self.index(24) {
            0 => other,
            1 => other.wrapping_add(self.pick(&[1, 0xffff])),
            2 => !other,
            3 => other.wrapping_neg(),
            4 => other ^ 1 << self.index(16),
            5 => other / self.within(2..=9),
            6 => other.swap_bytes(),
            7 => u16::MAX / other.max(1) + self.within(0..=1).min(other / 2),
            _ => self.value(),
        }
    }

    /// A count up to `most`, which is mostly small or at a boundary.
    pub fn length(&mut self, most: u16) -> u16 {
        let length = match self.index(10) {
            0 => self.within(0..=1),
            1 => most,
            2 | 3 => (1_u16 << self.index(most.max(1).ilog2() as usize + 1)) + self.within(0..=2) - 1,
            4..6 => self.within(1..=8),
            _ => self.within(0..=most),
        };
        length.min(most)
    }
}

pub struct Writer<'a> {
    pub dice: &'a mut Dice,
    pub target: &'a Target,
    pub lines: Check,
    /// Memory that no check has taken yet.
    pub free: Range<u16>,
    /// It has asked for more of that than there is.
    pub is_cramped: bool,
    labels: u8,
}

impl<'a> Writer<'a> {
    pub fn new(dice: &'a mut Dice, target: &'a Target, free: Range<u16>) -> Self {
        Self { dice, target, lines: Vec::new(), free, is_cramped: false, labels: 0 }
    }

    /// Takes watched memory, which is still zero.
    pub fn room(&mut self, length: u16) -> u16 {
        let skip = (self.free.start % 2) ^ u16::from(self.dice.percent(12));
        self.is_cramped |= usize::from(length) + usize::from(skip) > self.free.len();
        if self.is_cramped {
            // What is written from here on is thrown away.
            return 0x1000;
        }
        self.free.start += skip + length;
        self.free.start - length
    }

    pub fn label(&mut self) -> Label {
        self.labels = (self.labels + 1).min(Label::LIMIT as u8);
        Label(self.labels - 1)
    }

    pub fn place(&mut self, label: Label) {
        self.lines.push(Line::Label(label));
    }

    pub fn data(&mut self, bytes: impl Into<Vec<u8>>) -> Label {
        let label = self.label();
        self.lines.push(Line::Data(label, bytes.into()));
        label
    }

    /// As it is.
    pub fn plain(&mut self, line: Line) {
        self.lines.push(line);
    }

    /// With some operands in a longer form, or read from memory.
    pub fn varied(&mut self, line: Line) {
        let Line::Op(Op { opcode, mut args }) = line else { return self.plain(line) };
        let (mut scratch, mut own) = (SCRATCH.step_by(2), None);
        for (slot, arg) in opcode.slots().zip(&mut args) {
            let stored = match (slot.kind, arg.value) {
                _ if arg.indirect || !self.dice.percent(12) => None,
                (Kind::Multitype, Value::Number(_) | Value::At(..) | Value::MemoryEnd(_)) => Some(arg.value),
                (Kind::Address, Value::At(to, 0)) => {
                    Some(Value::Distance(*own.get_or_insert_with(|| self.label()), to))
                }
                _ => None,
            };
            if let Some((value, near)) = stored.zip(scratch.next()) {
                let address = if self.dice.percent(60) { near } else { self.room(2) };
                self.plain(op!(Load, address, value));
                *arg = word(address);
            }
            if self.dice.percent(10) {
                arg.width = self.dice.pick(&[2, 3]);
            }
        }
        own.into_iter().for_each(|own| self.place(own));
        self.plain(Op { opcode, args }.into());
    }

    /// Writes that control has come this way.
    pub fn mark(&mut self) {
        let address = self.room(2);
        self.plain(op!(Load, address, 1));
    }

    /// Places each label after the marks of those before it, so that the marks show which was jumped to.
    pub fn branches(&mut self, labels: &[Label]) {
        for &label in labels {
            self.mark();
            self.place(label);
        }
    }

    pub fn words(&mut self, address: u16, words: &[u16]) {
        let args = [address, words.len() as u16].into_iter().chain(words.iter().copied()).map(Arg::from);
        self.plain(Op::new(Opcode::Multiload, args).into());
    }

    /// Takes watched memory, and fills it with bytes that differ from their neighbours.
    pub fn pattern(&mut self, length: u16) -> Range<u16> {
        let start = self.room(length);
        if length <= 24 && self.dice.percent(40) {
            let words: Vec<u16> = (0..length / 2).map(|_| self.dice.any()).collect();
            self.words(start, &words);
        } else {
            let (first, step) = (self.dice.within(0..=255), self.dice.within(0..=31) * 2 + 1);
            self.plain(op!(Memset, start, length, first, step));
        }
        start..start + length
    }

    pub fn ring(&mut self, left: impl Into<Arg>, right: impl Into<Arg>) {
        self.plain(op!(Multiload, BYTE_COPY_LEFT, 2, left.into(), right.into()));
    }

    /// Memory to copy in, with a circular buffer in it or none.
    pub fn buffer(&mut self) -> Buffer {
        let length = match self.dice.index(50) {
            0 | 1 => self.dice.within(330..=1400),
            2..10 => self.dice.within(64..=330),
            _ => self.dice.within(8..=40),
        };
        let area = self.pattern(length);
        let (one, other) = (self.dice.within(area.start..=area.end - 1), self.dice.within(area.start..=area.end - 1));
        let (left, right) = match self.dice.index(10) {
            0..4 => return Buffer { area, ring: None },
            4 => (one.max(other), one.min(other)),
            5 => (one, one + self.dice.within(0..=2).min(area.end - one)),
            _ => (one.min(other), one.max(other) + 1),
        };
        self.ring(left, right);
        Buffer { area, ring: Some((left, right)) }
    }
}

pub struct Buffer {
    pub area: Range<u16>,
    pub ring: Option<(u16, u16)>,
}

impl Buffer {
    pub fn address(&self, dice: &mut Dice) -> u16 {
        let address = match self.ring {
            Some((left, right)) if dice.percent(35) => dice.pick(&[left, left - 1, right, right - 1, right - 2]),
            _ => dice.within(self.area.start..=self.area.end - 1),
        };
        address.clamp(self.area.start, self.area.end - 1)
    }

    /// The most bytes that stay in the area when they are copied from `address`.
    pub fn reach(&self, address: u16) -> u16 {
        match self.ring {
            Some((left, right)) if address < right && left < right => 2 * self.area.len() as u16,
            Some((left, right)) if address < right => right - address + self.area.end - left,
            _ => self.area.end - address,
        }
    }
}
