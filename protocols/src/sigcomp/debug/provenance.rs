//! Where each byte came from, followed through every copy.

use std::collections::HashSet;
use std::sync::Arc;

use crate::sigcomp::StateItem;
use crate::sigcomp::udvm::{Access, Observer, Opcode, Source};

/// The place at which a byte entered the UDVM.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Origin {
    /// Nothing has written it, so it is zero.
    #[default]
    Untouched,
    UsefulValues,
    /// It was uploaded to this address.
    Bytecode(u16),
    /// `count` bits of the input, or what was worked out from them. `high` is the first byte of their word.
    Input {
        first: u32,
        count: u8,
        high: bool,
    },
    /// `item` is a place in the replay's states.
    State {
        item: u16,
        offset: u16,
    },
    /// An instruction made it from its operands.
    Computed,
}

/// The history of one byte of memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cell {
    pub origin: Origin,
    /// One more than the step that wrote it, or 0.
    written: u32,
}

impl Cell {
    /// The step that last wrote it. The header is no step.
    pub fn writer(self) -> Option<usize> {
        (self.written as usize).checked_sub(1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputByte {
    pub origin: Origin,
    /// The same input has been output before, so this is a copy of earlier text.
    pub repeated: bool,
    /// The OUTPUT that gave it, and where in memory it was.
    pub step: usize,
    pub address: u16,
}

/// The addresses of an access.
pub(super) fn span(start: u16, length: usize) -> impl Iterator<Item = usize> {
    (0..length).map(move |offset| usize::from(start.wrapping_add(offset as u16)))
}

/// Keeps the cells in step with memory during one instruction, or while the header is loaded.
pub(super) struct Tracer<'a, F> {
    cells: &'a mut [Cell],
    states: &'a [Arc<StateItem>],
    /// The step and its instruction.
    running: Option<(usize, Opcode)>,
    see: F,
}

impl<'a, F: FnMut(Access, &[Cell])> Tracer<'a, F> {
    pub fn new(cells: &'a mut [Cell], states: &'a [Arc<StateItem>], running: Option<(usize, Opcode)>, see: F) -> Self {
        Self { cells, states, running, see }
    }

    fn write(&mut self, start: u16, length: usize, source: Source) {
        let written = self.running.map_or(0, |(step, _)| step as u32 + 1);
        let runs = |first, last| self.running.is_some_and(|(_, opcode)| (first..=last).contains(&opcode));
        let (calculates, copies) = (runs(Opcode::And, Opcode::Remainder), runs(Opcode::Copy, Opcode::CopyOffset));
        let cells = &mut *self.cells;
        let at = |cells: &[Cell], from: u16, offset: usize| cells[usize::from(from.wrapping_add(offset as u16))].origin;
        let (mut word, mut item) = (None, None);
        match source {
            // A word is read whole before it is written, where a copy goes byte by byte.
            Source::Memory(from) if !copies && length == 2 => word = Some([0, 1].map(|half| at(cells, from, half))),
            Source::State { id, .. } => item = self.states.iter().position(|item| item.id() == id),
            // Decoders add a base to what they read, and the sum still stands for those bits.
            Source::Computed if calculates => {
                if let Origin::Input { first, count, .. } = at(cells, start, 1) {
                    word = Some([true, false].map(|high| Origin::Input { first, count, high }));
                }
            }
            _ => {}
        }
        for (done, address) in span(start, length).enumerate() {
            let origin = match (word, source) {
                (Some(word), _) => word[done % 2],
                (_, Source::Memory(from)) => at(cells, from, done),
                (_, Source::InputBytes(first)) => {
                    Origin::Input { first: 8 * (first + done) as u32, count: 8, high: false }
                }
                (_, Source::InputBits { count: 0, .. } | Source::Computed) => Origin::Computed,
                (_, Source::InputBits { first, count }) => {
                    Origin::Input { first: first as u32, count: count as u8, high: done == 0 }
                }
                (_, Source::State { offset, .. }) => item.map_or(Origin::Computed, |item| Origin::State {
                    item: item as u16,
                    offset: (offset + done) as u16,
                }),
                (_, Source::Bytecode) => Origin::Bytecode(address as u16),
                (_, Source::UsefulValues) => Origin::UsefulValues,
            };
            cells[address] = Cell { origin, written };
        }
    }
}

impl<F: FnMut(Access, &[Cell])> Observer for Tracer<'_, F> {
    #[inline]
    fn access(&mut self, access: Access) {
        if let Access::Write { start, length, source } = access {
            self.write(start, length, source);
        }
        (self.see)(access, self.cells);
    }
}

/// Notes the source of each byte as it is output.
#[derive(Default)]
pub(super) struct Recorder {
    bytes: Vec<OutputByte>,
    seen: HashSet<Origin>,
}

impl Recorder {
    pub fn see(&mut self, step: usize, access: Access, cells: &[Cell]) {
        let Access::Output { start, length } = access else { return };
        for address in span(start, length) {
            let origin = cells[address].origin;
            let repeated = matches!(origin, Origin::Input { .. }) && !self.seen.insert(origin);
            self.bytes.push(OutputByte { origin, repeated, step, address: address as u16 });
        }
    }

    /// Those of the first `length` bytes. An OUTPUT that fails may have begun to give more.
    pub fn finish(mut self, length: usize) -> Vec<OutputByte> {
        self.bytes.truncate(length);
        self.bytes
    }
}
