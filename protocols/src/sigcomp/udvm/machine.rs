//! Everything that a run changes, and how a message's header sets it up (RFC 3320, 7.2 and 7.3).

use std::sync::Arc;

use super::{Access, Decompressed, Fallible, Input, Instruction, Kind, Memory, Observer, Pending, Ring, Source};
use crate::base::text::grouped;
use crate::sigcomp::state::{States, short_id};
use crate::sigcomp::wire::{Code, Header};
use crate::sigcomp::{Carrier, Failure, FeedbackItem, Params, Reason, StateItem};

/// The Useful Values and the reserved bytes after them.
const USEFUL_LENGTH: usize = 32;

#[derive(Clone, Debug)]
pub struct Machine {
    pub params: Params,
    pub memory: Memory,
    pub input: Input,
    pub pc: u16,
    /// Cycles used.
    pub cycles: u64,
    /// Cycles earned by the header and the input read so far.
    pub budget: u64,
    /// State requests that wait for END-MESSAGE.
    pub pending: Vec<Pending>,
    /// The output so far. END-MESSAGE fills in the rest.
    pub done: Decompressed,
    /// END-MESSAGE has run.
    pub ended: bool,
    /// Every item that a look-up has matched.
    pub states_read: Vec<Arc<StateItem>>,
    /// The last partial identifier that gave access to an item, and the item's place in `states_read`.
    pub(super) last_found: (Vec<u8>, usize),
}

impl Machine {
    /// With empty memory: [`Machine::load`] comes next.
    pub fn new(message: Arc<[u8]>, params: Params, carrier: Carrier) -> Self {
        let length = message.len();
        Self {
            params,
            memory: Memory::new(params.memory_size(carrier, length)),
            input: Input::new(message, length),
            pc: 0,
            cycles: 0,
            budget: 0,
            pending: Vec::new(),
            done: Decompressed::default(),
            ended: false,
            states_read: Vec::new(),
            last_found: (Vec::new(), 0),
        }
    }

    /// Reads the header, and loads the bytecode or the state that it names.
    pub fn load(&mut self, states: &dyn States, observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        let message = Arc::clone(self.input.message());
        let header = Header::parse(&message)?;
        let header_length = message.len() - header.input.len();
        self.input = Input::new(Arc::clone(&message), header_length);
        self.budget = self.params.cycle_budget(header_length);
        self.done.feedback.returned = header.feedback.map(|item| FeedbackItem(item.to_vec()));

        let (size, dms) = (self.memory.bytes().len(), self.params.dms);
        let too_large = |what| Failure::new(Reason::BytecodesTooLarge, what).with_details(&(dms as u16).to_be_bytes());
        if size == 0 {
            return Err(
                too_large(format!("its {} bytes leave nothing of decompression memory {dms}", message.len())).into()
            );
        }
        let (id_length, state_length) = match header.code {
            Code::Upload { address, bytecode } => {
                let length = bytecode.len();
                self.memory.write_from(Ring::default(), address, bytecode, |_| Source::Bytecode, observer).map_err(|_| {
                    too_large(format!(
                        "{length} bytes of bytecode at {address} pass the {size} bytes that the UDVM has of decompression memory {dms}"
                    ))
                })?;
                self.pc = address;
                (0, 0)
            }
            Code::State(partial) => {
                let place = self.find_state(states, partial)?;
                let item = &self.states_read[place];
                let (id, address, length) = (item.id(), item.address(), item.length());
                let source = |offset| Source::State { id, offset };
                self.memory.write_from(Ring::default(), address, item.value(), source, observer).map_err(|_| {
                    let what =
                        format!("state {id} has {length} bytes at {address}, and the UDVM has {size} bytes of memory");
                    Failure::new(Reason::Segfault, what)
                })?;
                self.pc = item.instruction();
                (partial.len() as u16, length)
            }
        };

        let values = [size as u16, self.params.cpb, self.params.version.into(), id_length, state_length];
        let mut useful = [0; USEFUL_LENGTH];
        useful[..2 * values.len()].copy_from_slice(values.map(u16::to_be_bytes).as_flattened());
        self.memory.write_from(Ring::default(), 0, &useful, |_| Source::UsefulValues, observer)?;
        observer.start(self)
    }

    /// The place in `states_read` of the one item that `partial` gives access to (RFC 3320, 7.2).
    pub(super) fn find_state(&mut self, states: &dyn States, partial: &[u8]) -> Fallible<usize> {
        let found = states.matching(partial);
        for item in &found {
            if !self.states_read.contains(item) {
                self.states_read.push(Arc::clone(item));
            }
        }
        let (length, name) = (partial.len(), || short_id(partial));
        let (reason, what) = match &found[..] {
            [item] if usize::from(item.minimum_access_length()) <= length => {
                let place = self.states_read.iter().position(|read| read == item).expect("it has just been noted");
                self.last_found = (partial.to_vec(), place);
                return Ok(place);
            }
            [item] => {
                let least = item.minimum_access_length();
                let what =
                    format!("state {} is named by {length} bytes, and its minimum access length is {least}", name());
                (Reason::StateNotFound, what)
            }
            [] => (Reason::StateNotFound, format!("state {} is not there", name())),
            _ => {
                let what = format!("more than one state begins with {}; name it by more bytes", hex::encode(partial));
                (Reason::IdNotUnique, what)
            }
        };
        Err(Failure { too_few_bytes: found.len() == 1, ..Failure::new(reason, what).with_details(partial) }.into())
    }

    /// Spends cycles, or fails if too few are left (RFC 3320, 8.6).
    #[inline(always)]
    pub fn charge(&mut self, cycles: u64) -> Fallible<()> {
        let total = self.cycles + cycles;
        if total > self.budget {
            return Err(self.exhausted(cycles));
        }
        self.cycles = total;
        Ok(())
    }

    #[cold]
    fn exhausted(&self, cycles: u64) -> Box<Failure> {
        let (needed, budget, cpb) = (grouped(self.cycles + cycles), grouped(self.budget), self.params.cpb);
        let what = format!("it needs cycle {needed}, and the bits read so far allow {budget} at {cpb} cycles per bit");
        Failure::new(Reason::CyclesExhausted, what).with_details(&[cpb as u8]).into()
    }

    /// Adds the cycles that reading `bits` of input earns.
    #[inline(always)]
    pub fn earn(&mut self, bits: usize) {
        self.budget += bits as u64 * u64::from(self.params.cpb);
    }

    /// Each operand's value as memory now stands: a reference gives its word, and an address is absolute.
    pub fn values(&self, instruction: &Instruction) -> Fallible<Vec<u16>> {
        let values = instruction.operands.iter().map(|operand| {
            let value = if operand.indirect { self.memory.word(operand.value)? } else { operand.value };
            Ok(if operand.kind == Kind::Address { instruction.address.wrapping_add(value) } else { value })
        });
        values.collect()
    }

    #[inline(always)]
    pub(super) fn fetch_word(&self, start: u16, observer: &mut (impl Observer + ?Sized)) -> Fallible<u16> {
        let word = self.memory.word(start)?;
        observer.access(Access::Read { start, length: 2 });
        Ok(word)
    }

    #[inline(always)]
    pub(super) fn store_word(
        &mut self,
        start: u16,
        word: u16,
        source: Source,
        observer: &mut (impl Observer + ?Sized),
    ) -> Fallible<()> {
        self.memory.set_word(start, word)?;
        observer.access(Access::Write { start, length: 2, source });
        Ok(())
    }
}
