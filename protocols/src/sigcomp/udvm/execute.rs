//! The interpreter: what each instruction does and costs (RFC 3320, 9).

use std::cmp::Ordering;

use sha1::{Digest, Sha1};

use super::code::{Arg, Code, Op};
use super::input::integer;
use super::{Access, Fallible, INPUT_BIT_ORDER, Instruction, Machine, Observer, Opcode, STACK_LOCATION, Source, fail};
use crate::sigcomp::Reason;
use crate::sigcomp::state::States;

/// The longest decompressed message (RFC 3320, 9.4.8).
pub const MAX_OUTPUT: usize = 65536;

const P_BIT: u16 = 1;
const H_BIT: u16 = 2;
const F_BIT: u16 = 4;

/// A loaded machine that can be stepped. A clone goes on exactly as the original would.
#[derive(Clone, Debug)]
pub struct Udvm {
    pub machine: Machine,
    code: Code,
}

impl Udvm {
    pub fn new(machine: Machine) -> Self {
        Self { machine, code: Code::default() }
    }

    /// The interpreter is large, so it is compiled only twice: here with no observer, and in [`Self::step`] for any.
    pub fn finish(&mut self, states: &dyn States, observer: &mut dyn Observer) -> Fallible<()> {
        let is_observed = !observer.is_absent();
        while is_observed && !self.machine.ended {
            self.step(states, observer)?;
        }
        while !self.machine.ended {
            self.execute(states, &mut ())?;
        }
        Ok(())
    }

    /// As [`Self::finish`] for a machine that has only just been loaded. Bytecode that this thread has run lately is
    /// not decoded again.
    pub(super) fn run(&mut self, states: &dyn States, observer: &mut dyn Observer) -> Fallible<()> {
        self.code = Code::kept_for(&mut self.machine.memory, self.machine.pc);
        let result = self.finish(states, observer);
        std::mem::take(&mut self.code).keep(&mut self.machine.memory);
        result
    }

    /// Runs one instruction.
    #[inline(never)]
    pub fn step(&mut self, states: &dyn States, observer: &mut dyn Observer) -> Fallible<()> {
        let pc = self.machine.pc;
        let decode = || Instruction::decode(pc, self.machine.memory.bytes_from(pc)).ok();
        let seen = observer.intercepts().then(decode).flatten();
        let outcome = self.execute(states, observer);
        let Some(instruction) = seen else { return outcome };
        let outcome = observer.after(&mut self.machine, &instruction, outcome);
        outcome.or_else(|failure| placed(failure, pc, instruction.opcode.code()))
    }

    #[inline(always)]
    fn execute(&mut self, states: &dyn States, observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        let Self { machine, code } = self;
        let pc = machine.pc;
        let op = match code.held(&machine.memory, pc) {
            Some(op) => op,
            None => match code.decode(&mut machine.memory, pc) {
                Ok(()) => code.newest(),
                Err(failure) => return placed(failure, pc, machine.memory.bytes_from(pc).next().unwrap_or(0)),
            },
        };
        match machine.perform(op, code, states, observer) {
            Ok(next) => {
                machine.pc = next;
                Ok(())
            }
            Err(failure) => placed(failure, pc, op.opcode.code()),
        }
    }
}

#[inline(always)]
fn placed(mut failure: Box<crate::sigcomp::Failure>, pc: u16, opcode: u8) -> Fallible<()> {
    (failure.pc, failure.opcode) = (pc, opcode);
    Err(failure)
}

impl Machine {
    /// The values of the first `N` operands.
    #[inline(always)]
    fn operands<const N: usize>(&self, op: &Op) -> [u16; N] {
        let mut values = [0; N];
        // Not `zip`, which is not always inlined.
        for (place, value) in values.iter_mut().enumerate() {
            *value = op.fixed[place].get(&self.memory);
        }
        values
    }

    /// Where an address operand leads. A jump out of memory is the fault of the jump (RFC 3320, 9.3.1).
    #[inline(always)]
    fn target(&self, op: &Op, arg: Arg) -> Fallible<u16> {
        self.jump(if arg.indirect { op.address.wrapping_add(arg.get(&self.memory)) } else { arg.value })
    }

    #[inline(always)]
    fn jump(&self, address: u16) -> Fallible<u16> {
        if usize::from(address) < self.memory.bytes().len() {
            Ok(address)
        } else {
            Err(self.memory.segfault("jumps to", address.into()))
        }
    }

    /// Gives the address of the instruction to run next.
    #[inline(always)]
    fn perform(
        &mut self,
        op: &Op,
        code: &Code,
        states: &dyn States,
        observer: &mut (impl Observer + ?Sized),
    ) -> Fallible<u16> {
        self.charge(1)?;
        match op.opcode {
            Opcode::DecompressionFailure => {
                return fail(Reason::UserRequested, "the bytecode gave up, or ran into memory that is still zero");
            }
            Opcode::And => self.calculate(op, observer, |m, n| Some(m & n))?,
            Opcode::Or => self.calculate(op, observer, |m, n| Some(m | n))?,
            Opcode::Not => self.calculate(op, observer, |m, _| Some(!m))?,
            Opcode::Lshift => self.calculate(op, observer, |m, n| Some(m.unbounded_shl(n.into())))?,
            Opcode::Rshift => self.calculate(op, observer, |m, n| Some(m.unbounded_shr(n.into())))?,
            Opcode::Add => self.calculate(op, observer, |m, n| Some(m.wrapping_add(n)))?,
            Opcode::Subtract => self.calculate(op, observer, |m, n| Some(m.wrapping_sub(n)))?,
            Opcode::Multiply => self.calculate(op, observer, |m, n| Some(m.wrapping_mul(n)))?,
            Opcode::Divide => self.calculate(op, observer, u16::checked_div)?,
            Opcode::Remainder => self.calculate(op, observer, u16::checked_rem)?,
            Opcode::SortAscending => self.sort(self.operands(op), 0, observer)?,
            Opcode::SortDescending => self.sort(self.operands(op), u16::MAX, observer)?,
            Opcode::Sha1 => self.sha1(self.operands(op), observer)?,
            Opcode::Load => {
                let [address, value] = self.operands(op);
                self.store_word(address, value, source_of(op.fixed[1]), observer)?;
            }
            Opcode::Multiload => self.multiload(op, code.groups(op), observer)?,
            Opcode::Push => self.push(op.fixed[0].get(&self.memory), source_of(op.fixed[0]), observer)?,
            Opcode::Pop => {
                let [address] = self.operands(op);
                let (value, from) = self.pop(observer)?;
                self.store_word(address, value, Source::Memory(from), observer)?;
            }
            Opcode::Copy | Opcode::CopyLiteral | Opcode::CopyOffset => {
                let [first, length, to] = self.operands(op);
                self.charge(length.into())?;
                let ring = self.memory.ring()?;
                let from = if op.opcode == Opcode::CopyOffset { ring.back(to, first) } else { first };
                let next = self.memory.copy(ring, from, to, length, observer)?;
                if op.opcode != Opcode::Copy {
                    self.store_word(op.fixed[2].value, next, Source::Computed, observer)?;
                }
            }
            Opcode::Memset => self.memset(self.operands(op), observer)?,
            Opcode::Jump => return self.target(op, op.fixed[0]),
            Opcode::Compare => {
                let [first, second] = self.operands(op);
                return match first.cmp(&second) {
                    Ordering::Less => self.target(op, op.fixed[2]),
                    Ordering::Equal => self.target(op, op.fixed[3]),
                    Ordering::Greater => self.target(op, op.fixed[4]),
                };
            }
            Opcode::Call => {
                let target = self.target(op, op.fixed[0]);
                self.push(op.next, Source::Computed, observer)?;
                return target;
            }
            Opcode::Return => {
                let (address, _) = self.pop(observer)?;
                return self.jump(address);
            }
            Opcode::Switch => {
                let [n, j] = self.operands(op);
                self.charge(n.into())?;
                return match code.groups(op).get(usize::from(j)) {
                    Some(&arg) => self.target(op, arg),
                    None => fail(Reason::SwitchValueTooHigh, format!("j is {j}, and there are only {n} branches")),
                };
            }
            Opcode::Crc => {
                let [expected, position, length] = self.operands(op);
                self.charge(length.into())?;
                if crc(&self.memory.read(position, length, observer)?) != expected {
                    return self.target(op, op.fixed[3]);
                }
            }
            Opcode::InputBytes => return self.input_bytes(op, observer),
            Opcode::InputBits => return self.input_bits(op, observer),
            Opcode::InputHuffman => {
                let groups = code.groups(op).as_chunks().0;
                return match op.constant_code {
                    true => self.input_huffman::<true>(op, groups, observer),
                    false => self.input_huffman::<false>(op, groups, observer),
                };
            }
            Opcode::StateAccess => match self.state_access(self.operands(op), states, observer)? {
                0 => {}
                address => return self.jump(address),
            },
            Opcode::StateCreate => {
                let operands: [u16; 5] = self.operands(op);
                self.charge(operands[0].into())?;
                self.state_create(operands)?;
            }
            Opcode::StateFree => {
                let [start, length] = self.operands(op);
                self.state_free(start, length)?;
            }
            Opcode::Output => self.output(self.operands(op), observer)?,
            Opcode::EndMessage => {
                let operands: [u16; 7] = self.operands(op);
                self.charge(operands[2].into())?;
                self.end_message(operands, observer)?;
                return Ok(op.address);
            }
        }
        Ok(op.next)
    }

    #[inline(always)]
    fn calculate(
        &mut self,
        op: &Op,
        observer: &mut (impl Observer + ?Sized),
        rule: impl Fn(u16, u16) -> Option<u16>,
    ) -> Fallible<()> {
        let [m, n] = self.operands(op);
        match rule(m, n) {
            Some(result) => self.store_word(op.fixed[0].value, result, Source::Computed, observer),
            None => fail(Reason::DivByZero, format!("it divides {m} by zero")),
        }
    }

    /// Words are compared after an exclusive or with `flip`, which reverses the order and keeps the sort stable.
    #[inline(never)]
    fn sort(&mut self, [start, n, k]: [u16; 3], flip: u16, observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        let log = u32::from(k).next_power_of_two().ilog2();
        self.charge(u64::from(k) * (u64::from(log) + u64::from(n)))?;
        let address =
            |list: u16, index: u16| start.wrapping_add(list.wrapping_mul(k).wrapping_add(index).wrapping_mul(2));
        let mut order: Vec<u16> = (0..k).collect();
        for list in 0..if k == 0 { 0 } else { n } {
            let words = (0..k).map(|index| self.fetch_word(address(list, index), observer));
            let words = words.collect::<Fallible<Vec<u16>>>()?;
            if list == 0 {
                order.sort_by_key(|&index| words[usize::from(index)] ^ flip);
            }
            for (index, &from) in (0..k).zip(&order) {
                self.store_word(address(list, index), words[usize::from(from)], Source::Computed, observer)?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn sha1(&mut self, [position, length, to]: [u16; 3], observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        self.charge(length.into())?;
        let hash = Sha1::digest(self.memory.read(position, length, observer)?);
        self.memory.write_from(self.memory.ring()?, to, &hash, |_| Source::Computed, observer)
    }

    #[inline(never)]
    fn memset(&mut self, [to, length, first, step]: [u16; 4], observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        self.charge(length.into())?;
        let bytes: Vec<u8> = (0..length).map(|index| first.wrapping_add(index.wrapping_mul(step)) as u8).collect();
        self.memory.write_from(self.memory.ring()?, to, &bytes, |_| Source::Computed, observer)
    }

    /// Each value is read just before it is written (RFC 4896, 3.2).
    #[inline(always)]
    fn multiload(&mut self, op: &Op, values: &[Arg], observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        let [start, n] = self.operands(op);
        self.charge(n.into())?;
        let within = |address: u16, start: u16, length: u32| u32::from(address.wrapping_sub(start)) < length;
        if n > 0 && (within(start, op.address, op.length) || within(op.address, start, 2 * u32::from(n))) {
            let what = format!("the {n} words that it loads at {start:#06x} overlap the instruction itself");
            return fail(Reason::MultiloadOverwritten, what);
        }
        let mut address = start;
        for &arg in values {
            self.store_word(address, arg.get(&self.memory), source_of(arg), observer)?;
            address = address.wrapping_add(2);
        }
        Ok(())
    }

    /// stack_fill is read once, so that at 65535 it overwrites the value (RFC 4896, 3.4).
    fn push(&mut self, value: u16, source: Source, observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        let stack = self.fetch_word(STACK_LOCATION, observer)?;
        let fill = self.fetch_word(stack, observer)?.wrapping_add(1);
        self.store_word(stack.wrapping_add(fill.wrapping_mul(2)), value, source, observer)?;
        self.store_word(stack, fill, Source::Computed, observer)
    }

    /// Gives the value and where it was.
    fn pop(&mut self, observer: &mut (impl Observer + ?Sized)) -> Fallible<(u16, u16)> {
        let stack = self.fetch_word(STACK_LOCATION, observer)?;
        let fill = self.fetch_word(stack, observer)?;
        if fill == 0 {
            return fail(Reason::StackUnderflow, format!("the stack at {stack:#06x} is empty"));
        }
        self.store_word(stack, fill - 1, Source::Computed, observer)?;
        let top = stack.wrapping_add(fill.wrapping_mul(2));
        Ok((self.fetch_word(top, observer)?, top))
    }

    #[inline(always)]
    fn input_bytes(&mut self, op: &Op, observer: &mut (impl Observer + ?Sized)) -> Fallible<u16> {
        let [length, to] = self.operands(op);
        self.charge(length.into())?;
        self.input.align();
        let (first, length) = (self.input.position / 8, usize::from(length));
        let Some(bytes) = self.input.bytes().get(first..first + length) else { return self.target(op, op.fixed[2]) };
        self.memory.write_from(self.memory.ring()?, to, bytes, |done| Source::InputBytes(first + done), observer)?;
        self.input.position += 8 * length;
        self.earn(8 * length);
        Ok(op.next)
    }

    /// Reads input_bit_order, and acts on its P bit.
    #[inline(always)]
    fn bit_order(&mut self) -> Fallible<u16> {
        let order = self.memory.word(INPUT_BIT_ORDER)?;
        if order > 7 {
            return fail(Reason::BadInputBitorder, format!("input_bit_order is {order}, and must be from 0 to 7"));
        }
        self.input.set_order(order & P_BIT != 0);
        Ok(order)
    }

    #[inline(always)]
    fn input_bits(&mut self, op: &Op, observer: &mut (impl Observer + ?Sized)) -> Fallible<u16> {
        let [count, to] = self.operands(op);
        let order = self.bit_order()?;
        if count > 16 {
            return too_many_bits(count.into());
        }
        let first = self.input.position;
        let Some(value) = self.input.take_bits(count, order & F_BIT != 0) else { return self.target(op, op.fixed[2]) };
        self.store_word(to, value, Source::InputBits { first, count: count.into() }, observer)?;
        self.earn(count.into());
        Ok(op.next)
    }

    /// With `CONSTANT`, the compiler leaves out what [`Op::constant_code`] has settled.
    #[inline(always)]
    fn input_huffman<const CONSTANT: bool>(
        &mut self,
        op: &Op,
        groups: &[[Arg; 4]],
        observer: &mut (impl Observer + ?Sized),
    ) -> Fallible<u16> {
        if groups.is_empty() {
            return Ok(op.next);
        }
        self.charge(groups.len() as u64)?;
        let lsb_first = self.bit_order()? & H_BIT != 0;
        let get = |arg: &Arg| if CONSTANT { arg.value } else { arg.get(&self.memory) };
        if !CONSTANT && let total @ 17.. = groups.iter().map(|[bits, ..]| u32::from(get(bits))).sum() {
            return too_many_bits(total);
        }
        let (window, left) = (self.input.window(), self.input.bits_left());
        let (mut value, mut count) = (0, 0);
        for [bits, lower, upper, uncompressed] in groups {
            let (bits, before) = (get(bits), count);
            count += usize::from(bits);
            if count > left {
                return self.target(op, op.fixed[1]);
            }
            value = match lsb_first {
                true => value << bits | integer(window.unbounded_shl(before as u32), bits, true),
                false => integer(window, count as u16, false),
            };
            let (found, lower) = (value as u16, get(lower));
            if lower <= found && found <= get(upper) {
                let word = (found - lower).wrapping_add(uncompressed.get(&self.memory));
                let source = Source::InputBits { first: self.input.position, count };
                self.store_word(op.fixed[0].get(&self.memory), word, source, observer)?;
                self.input.position += count;
                self.earn(count);
                return Ok(op.next);
            }
        }
        let first = self.input.position;
        fail(
            Reason::HuffmanNoMatch,
            format!("the {count} bits from input bit {first} give {value}, which is in no range"),
        )
    }

    #[inline(always)]
    fn output(&mut self, [from, length]: [u16; 2], observer: &mut (impl Observer + ?Sized)) -> Fallible<()> {
        self.charge(length.into())?;
        let output = &mut self.done.output;
        let total = output.len() + usize::from(length);
        if total > MAX_OUTPUT {
            return fail(
                Reason::OutputOverflow,
                format!("the output would be {total} bytes, and the limit is {MAX_OUTPUT}"),
            );
        }
        if !std::mem::replace(&mut self.done.has_output, true) {
            output.reserve(1000);
        }
        self.memory.read_runs(from, length, |start, run| {
            observer.access(Access::Output { start, length: run.len() });
            match *run {
                [byte] => output.push(byte),
                _ => output.extend_from_slice(run),
            }
        })
    }
}

fn source_of(arg: Arg) -> Source {
    if arg.indirect { Source::Memory(arg.value) } else { Source::Computed }
}

#[inline(always)]
fn too_many_bits(count: u32) -> Fallible<u16> {
    fail(Reason::TooManyBitsRequested, format_args!("it asks for {count} bits, and 16 is the most"))
}

/// What the CRC instruction computes: PPP's check sequence (RFC 1662) without the final complement.
pub fn crc(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0xffff, |crc: u16, &byte| {
        let low = byte ^ crc as u8;
        let low = u16::from(low ^ low << 4);
        crc >> 8 ^ low << 8 ^ low << 3 ^ low >> 4
    })
}
