//! The compressed data, handed out in bytes or bits (RFC 3320, 8.2).

use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Input {
    message: Arc<[u8]>,
    /// Where the header ends.
    start: usize,
    /// Bits consumed or discarded.
    pub position: usize,
    /// The P bit that the last INPUT instruction saw.
    pub lsb_first: bool,
}

/// A table is faster than `reverse_bits` where the processor has no such instruction.
const REVERSED: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        table[byte] = (byte as u8).reverse_bits();
        byte += 1;
    }
    table
};

#[inline(always)]
fn reverse(word: u16) -> u16 {
    u16::from_le_bytes(word.to_be_bytes().map(|byte| REVERSED[usize::from(byte)]))
}

/// The first `count` bits of a [`Input::window`] as an integer, with the first bit as its least or most significant.
#[inline(always)]
pub(super) fn integer(window: u16, count: u16, lsb_first: bool) -> u32 {
    if lsb_first { u32::from(reverse(window)) & ((1 << count) - 1) } else { u32::from(window) >> (16 - count) }
}

impl Input {
    pub(super) fn new(message: Arc<[u8]>, start: usize) -> Self {
        Self { message, start, position: 0, lsb_first: false }
    }

    pub(super) fn message(&self) -> &Arc<[u8]> {
        &self.message
    }

    /// All of it, read or not.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.message.get(self.start..).unwrap_or_default()
    }

    #[inline]
    pub fn bits_left(&self) -> usize {
        ((self.message.len() - self.start) * 8).saturating_sub(self.position)
    }

    /// Discards what is left of a byte that was read in part.
    #[inline]
    pub fn align(&mut self) {
        self.position = self.position.next_multiple_of(8);
    }

    /// Sets the P bit. A change discards the rest of the byte.
    #[inline]
    pub fn set_order(&mut self, lsb_first: bool) {
        if self.lsb_first != lsb_first {
            self.lsb_first = lsb_first;
            self.align();
        }
    }

    /// The next 16 bits with the first as the most significant, and zeros past the end.
    #[inline(always)]
    pub(super) fn window(&self) -> u16 {
        let rest = self.message.get(self.start + self.position / 8..).unwrap_or_default();
        let bytes = match rest.first_chunk() {
            Some(&bytes) => bytes,
            None => std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)),
        };
        let used = self.position % 8;
        if self.lsb_first {
            reverse((u32::from_le_bytes(bytes) >> used) as u16)
        } else {
            (u32::from_be_bytes(bytes) << used >> 16) as u16
        }
    }

    /// Takes up to 16 bits as an integer, or none if there are too few. `lsb_first` is the F or H bit.
    #[inline(always)]
    pub fn take_bits(&mut self, count: u16, lsb_first: bool) -> Option<u16> {
        if count > 16 || usize::from(count) > self.bits_left() {
            return None;
        }
        let value = integer(self.window(), count, lsb_first);
        self.position += usize::from(count);
        Some(value as u16)
    }
}
