//! The UDVM's memory, and byte copying through its circular buffer (RFC 3320, 8.4; RFC 4896, 4).

use std::ops::Range;

use super::{Access, Fallible, Observer, Source};
use crate::sigcomp::params::MAX_MEMORY;
use crate::sigcomp::{Failure, Reason};

pub const BYTE_COPY_LEFT: u16 = 64;
pub const BYTE_COPY_RIGHT: u16 = 66;
pub const INPUT_BIT_ORDER: u16 = 68;
pub const STACK_LOCATION: u16 = 70;

/// Up to this many bytes, a loop is quicker than a call to `memmove`.
const SHORT_RUN: usize = 4;

/// byte_copy_left and byte_copy_right, which an instruction reads once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ring {
    pub left: u16,
    pub right: u16,
}

impl Ring {
    /// How many of `length` bytes lie in a row from `address`.
    #[inline(always)]
    fn run(self, address: u16, length: usize) -> usize {
        let end = if address < self.right { usize::from(self.right) } else { MAX_MEMORY };
        length.min(end - usize::from(address))
    }

    /// The address that follows a run of `length` bytes, at least one, from `address`.
    #[inline(always)]
    pub fn after(self, address: u16, length: usize) -> u16 {
        let next = address.wrapping_add(length as u16);
        if next == self.right { self.left } else { next }
    }

    /// The address `offset` steps to the left of `address` (RFC 3320, 9.2.6).
    #[inline(always)]
    pub fn back(self, address: u16, offset: u16) -> u16 {
        let to_left = address.wrapping_sub(self.left);
        if offset <= to_left {
            return address.wrapping_sub(offset);
        }
        let last = self.right.wrapping_sub(self.left).wrapping_sub(1);
        let steps = u32::from(offset - to_left - 1) % (u32::from(last) + 1);
        self.left.wrapping_add(last - steps as u16)
    }
}

#[derive(Clone, Debug)]
pub struct Memory {
    bytes: Vec<u8>,
    /// Which bytes belong to instructions that are held decoded, and the range that they all lie in.
    is_code: Vec<bool>,
    code: Range<usize>,
    /// One of those bytes has been written.
    pub(super) code_changed: bool,
}

/// The bytes of the instructions that a run held decoded.
pub(super) struct CodeBytes {
    is_code: Vec<bool>,
    range: Range<usize>,
    /// All of the range, with the data between the instructions.
    bytes: Vec<u8>,
}

impl Memory {
    pub(super) fn new(size: usize) -> Self {
        Self { bytes: vec![0; size], is_code: Vec::new(), code: 0..0, code_changed: false }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The bytes from `address` on. They wrap only if memory fills the address space.
    pub fn bytes_from(&self, address: u16) -> impl Iterator<Item = u8> {
        let mut next = address;
        std::iter::from_fn(move || {
            let byte = self.bytes.get(usize::from(next)).copied();
            next = next.wrapping_add(1);
            byte
        })
    }

    /// Makes it another size, up to 65,536 bytes.
    pub fn resize(&mut self, size: usize) {
        self.bytes.resize(size.min(MAX_MEMORY), 0);
        self.code_changed = true;
    }

    #[cold]
    pub(super) fn segfault(&self, verb: &str, address: usize) -> Box<Failure> {
        let size = self.bytes.len();
        let what = format!("it {verb} address {}, and the UDVM has {size} bytes of memory", address.max(size));
        Box::new(Failure::new(Reason::Segfault, what))
    }

    /// `length` bytes in a row, without byte copying.
    #[inline(always)]
    pub fn slice(&self, start: usize, length: usize) -> Fallible<&[u8]> {
        self.bytes.get(start..start + length).ok_or_else(|| self.segfault("reads", start))
    }

    #[inline(always)]
    pub fn slice_mut(&mut self, start: usize, length: usize) -> Fallible<&mut [u8]> {
        let end = start + length;
        if end > self.bytes.len() {
            return Err(self.segfault("writes", start));
        }
        if start < self.code.end && end > self.code.start {
            self.code_changed |= self.is_code[start..end.min(self.code.end)].contains(&true);
        }
        Ok(&mut self.bytes[start..end])
    }

    #[inline(always)]
    pub fn word(&self, address: u16) -> Fallible<u16> {
        if usize::from(address) + 2 > self.bytes.len() && self.bytes.len() < MAX_MEMORY {
            return Err(self.segfault("reads", address.into()));
        }
        Ok(self.known_word(address))
    }

    /// A word that is known to be there. In a full memory, the one at 65535 ends at 0.
    #[inline(always)]
    pub(super) fn known_word(&self, address: u16) -> u16 {
        let at = usize::from(address);
        match self.bytes.get(at..at + 2) {
            Some(&[high, low]) => u16::from_be_bytes([high, low]),
            _ => self.last_word(),
        }
    }

    #[cold]
    fn last_word(&self) -> u16 {
        u16::from_be_bytes([self.bytes.last(), self.bytes.first()].map(|byte| byte.copied().unwrap_or(0)))
    }

    #[inline(always)]
    pub fn set_word(&mut self, address: u16, value: u16) -> Fallible<()> {
        let [high, low] = value.to_be_bytes();
        if address == u16::MAX {
            self.slice_mut(address.into(), 1)?[0] = high;
            self.slice_mut(0, 1)?[0] = low;
        } else {
            let word = self.slice_mut(address.into(), 2)?;
            (word[0], word[1]) = (high, low);
        }
        Ok(())
    }

    #[inline(always)]
    pub fn ring(&self) -> Fallible<Ring> {
        let bytes = self.slice(BYTE_COPY_LEFT.into(), 4)?;
        Ok(Ring { left: u16::from_be_bytes([bytes[0], bytes[1]]), right: u16::from_be_bytes([bytes[2], bytes[3]]) })
    }

    /// Byte copies out of memory, handing each run and its address to `take`.
    #[inline(always)]
    pub fn read_runs(&self, mut from: u16, length: u16, mut take: impl FnMut(u16, &[u8])) -> Fallible<()> {
        let (ring, mut left) = (self.ring()?, usize::from(length));
        while left > 0 {
            let run = ring.run(from, left);
            take(from, self.slice(from.into(), run)?);
            (from, left) = (ring.after(from, run), left - run);
        }
        Ok(())
    }

    /// Byte copies out of memory.
    pub fn read(&self, from: u16, length: u16, observer: &mut (impl Observer + ?Sized)) -> Fallible<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.into());
        self.read_runs(from, length, |start, run| {
            observer.access(Access::Read { start, length: run.len() });
            bytes.extend_from_slice(run);
        })?;
        Ok(bytes)
    }

    /// Byte copies into memory.
    pub fn write(&mut self, to: u16, bytes: &[u8]) -> Fallible<()> {
        self.write_from(self.ring()?, to, bytes, |_| Source::Computed, &mut ())
    }

    /// `source` says where the byte at an offset in `bytes` came from.
    #[inline]
    pub(super) fn write_from(
        &mut self,
        ring: Ring,
        mut to: u16,
        bytes: &[u8],
        source: impl Fn(usize) -> Source,
        observer: &mut (impl Observer + ?Sized),
    ) -> Fallible<()> {
        let mut done = 0;
        while done < bytes.len() {
            let length = ring.run(to, bytes.len() - done);
            self.slice_mut(to.into(), length)?.copy_from_slice(&bytes[done..done + length]);
            observer.access(Access::Write { start: to, length, source: source(done) });
            (to, done) = (ring.after(to, length), done + length);
        }
        Ok(())
    }

    /// Byte copies within memory, and gives the address that the next byte would go to.
    #[inline(always)]
    pub fn copy(
        &mut self,
        ring: Ring,
        mut from: u16,
        mut to: u16,
        length: u16,
        observer: &mut (impl Observer + ?Sized),
    ) -> Fallible<u16> {
        // Most copies are of one literal, which no bound can split.
        if length == 1 {
            self.slice_mut(to.into(), 1)?[0] = self.slice(from.into(), 1)?[0];
            observer.access(Access::Read { start: from, length: 1 });
            observer.access(Access::Write { start: to, length: 1, source: Source::Memory(from) });
            return Ok(ring.after(to, 1));
        }
        let mut left = usize::from(length);
        while left > 0 {
            let length = ring.run(from, ring.run(to, left));
            let (source, target) = (usize::from(from), usize::from(to));
            self.slice(source, length)?;
            self.slice_mut(target, length)?;
            // A copy onto its own tail repeats what it has just written, which `copy_within` would not.
            if length <= SHORT_RUN || (source < target && target < source + length) {
                for offset in 0..length {
                    self.bytes[target + offset] = self.bytes[source + offset];
                }
            } else {
                self.bytes.copy_within(source..source + length, target);
            }
            observer.access(Access::Read { start: from, length });
            observer.access(Access::Write { start: to, length, source: Source::Memory(from) });
            (from, to, left) = (ring.after(from, length), ring.after(to, length), left - length);
        }
        Ok(to)
    }

    /// None if nothing is held, or it has been overwritten.
    pub(super) fn take_code(&mut self) -> Option<CodeBytes> {
        let range = std::mem::take(&mut self.code);
        let bytes = self.bytes.get(range.clone()).filter(|bytes| !bytes.is_empty() && !self.code_changed)?.to_vec();
        Some(CodeBytes { is_code: std::mem::take(&mut self.is_code), range, bytes })
    }

    pub(super) fn has_code(&self, code: &CodeBytes) -> bool {
        self.bytes.get(code.range.clone()).is_some_and(|own| {
            let pairs = own.iter().zip(&code.bytes).zip(&code.is_code[code.range.clone()]);
            !pairs.fold(false, |differs, ((own, kept), is_code)| differs | (own != kept) & is_code)
        })
    }

    pub(super) fn adopt_code(&mut self, code: CodeBytes) {
        (self.is_code, self.code) = (code.is_code, code.range);
    }

    /// Notes whether the instruction in these bytes is held decoded.
    pub(super) fn mark_code(&mut self, address: u16, length: usize, held: bool) {
        let (start, end) = (usize::from(address), usize::from(address) + length);
        let range = if end > MAX_MEMORY { 0..MAX_MEMORY } else { start..end };
        if self.is_code.len() < range.end {
            self.is_code.resize(range.end.next_multiple_of(1024), false);
        }
        self.code = match (held, self.code.is_empty()) {
            (false, _) => 0..0,
            (true, true) => range.clone(),
            (true, false) => self.code.start.min(range.start)..self.code.end.max(range.end),
        };
        self.is_code[start..end.min(MAX_MEMORY)].fill(held);
        self.is_code[..end.saturating_sub(MAX_MEMORY).min(MAX_MEMORY)].fill(held);
    }
}
