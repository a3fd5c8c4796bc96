//! Running a message on our own UDVM, one instruction at a time, to learn what it exercises and whether
//! every conforming decompressor must do the same.

use std::ops::Range;

use super::circumstances::{self, Before};
use super::form::{Form, Forms};
use super::latitude::{self, Latitude, Undecided};
use super::layout::{Image, Part, Wire};
use super::target::Target;
use super::topic::{Event, Topic, Traits};
use crate::sigcomp::state::States;
use crate::sigcomp::udvm::{Access, Instruction, Machine, Observer, Opcode, Ring, Source, Udvm};
use crate::sigcomp::wire::{Code, Header};
use crate::sigcomp::{Decompressed, Failure, Reason};

/// A longer run is not sent: it would take long to trace and to shrink.
const MAX_STEPS: usize = 4000;

/// A decompressor may allow more cycles than it must, but not without end (RFC 4465, 3.1 and 3.2). A message has
/// to fail only if it still runs when it has had this many times the most that it could earn on top.
const EXCESS: u64 = 3;

const USEFUL_VALUES: Range<usize> = 0..10;
/// Nobody may rely on these (RFC 3320, 7.2).
const RESERVED: Range<usize> = 10..32;
const REGISTERS: Range<usize> = 64..72;

/// An instruction that has run, or failed.
#[derive(Clone, Debug)]
pub struct Executed {
    pub instruction: Instruction,
    /// Empty if an operand lies outside memory.
    pub values: Vec<u16>,
    pub traits: Traits,
    pub part: Part,
}

#[derive(Clone, Debug)]
pub struct Trace {
    pub steps: Vec<Executed>,
    pub events: Vec<Event>,
    /// The circular buffer at the end.
    pub ring: Ring,
    pub result: Result<Decompressed, (Latitude, Failure)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Byte {
    Untouched,
    Written,
    /// It differs between conforming phones, or between two sendings.
    Unknown,
}

struct Watcher {
    memory: Vec<Byte>,
    /// The request's place in the message's input.
    request: Range<isize>,
    /// The same, from the start of the bytecode.
    request_in_code: Range<isize>,
    /// Those of the current instruction.
    accesses: Vec<Access>,
    reads_unknown: bool,
    outputs_unknown: bool,
    /// The lowest address that the current instruction read before anything had written it.
    first_untouched: Option<usize>,
}

impl Watcher {
    fn span(&mut self, start: u16, length: usize) -> &mut [Byte] {
        let end = self.memory.len().min(usize::from(start) + length);
        &mut self.memory[end.min(start.into())..end]
    }

    fn read(&mut self, start: u16, length: usize) {
        self.reads_unknown |= self.span(start, length).contains(&Byte::Unknown);
        let untouched = self.span(start, length).iter().position(|&byte| byte == Byte::Untouched);
        let untouched = untouched.map(|at| at + usize::from(start)).filter(|at| !REGISTERS.contains(at));
        self.first_untouched = self.first_untouched.into_iter().chain(untouched).min();
    }
}

impl Observer for Watcher {
    fn access(&mut self, access: Access) {
        self.accesses.push(access);
        match access {
            Access::Read { start, length } => self.read(start, length),
            Access::Output { start, length } => {
                self.outputs_unknown |= self.span(start, length).contains(&Byte::Unknown)
            }
            Access::Write { start, length, source } => {
                let shifted = |range: &Range<isize>, by: usize| range.start - by as isize..range.end - by as isize;
                let unknown = match source {
                    Source::InputBytes(first) => shifted(&self.request, first),
                    Source::Bytecode => self.request_in_code.clone(),
                    Source::UsefulValues => RESERVED.start as isize..RESERVED.end as isize,
                    _ => 0..0,
                };
                let span = self.span(start, length);
                span.fill(Byte::Written);
                let [start, end] = [unknown.start, unknown.end].map(|at| at.clamp(0, span.len() as isize) as usize);
                span[start..end].fill(Byte::Unknown);
            }
        }
    }
}

struct Tracer<'a> {
    udvm: Udvm,
    watcher: Watcher,
    image: &'a Image,
    target: &'a Target,
    steps: Vec<Executed>,
    events: Vec<Event>,
    part: Part,
    /// Those that the current part has used.
    forms: Forms,
    /// What has been added to the budget.
    lent: u64,
    is_overdrawn: bool,
    /// INPUT-HUFFMAN ran out of input, and RFC 3320 does not say whether its first bits are gone.
    is_input_unsure: bool,
}

/// The error says where the RFCs leave a choice, or where the run depends on what we do not know.
pub fn trace(wire: &Wire, image: &Image, target: &Target, states: &dyn States) -> Result<Trace, Undecided> {
    latitude::of_header(wire)?;
    let header = Header::parse(&wire.bytes).ok();
    let input_start = wire.bytes.len() - header.map_or(0, |header| header.input.len());
    let code_length = match header {
        Some(Header { code: Code::Upload { bytecode, .. }, .. }) => bytecode.len(),
        _ => 0,
    };
    let from = |start: usize| wire.request.start as isize - start as isize..wire.request.end as isize - start as isize;
    let machine = Machine::new(wire.bytes[..].into(), target.params, target.carrier);
    let watcher = Watcher {
        memory: vec![Byte::Untouched; machine.memory.bytes().len()],
        request: from(input_start),
        request_in_code: from(input_start - code_length),
        accesses: Vec::new(),
        reads_unknown: false,
        outputs_unknown: false,
        first_untouched: None,
    };
    let mut tracer = Tracer {
        udvm: Udvm::new(machine),
        watcher,
        image,
        target,
        steps: Vec::new(),
        events: header.map(circumstances::of_header).unwrap_or_default(),
        part: Part::Frame,
        forms: Forms::default(),
        lent: EXCESS * target.params.cycle_budget(wire.bytes.len()),
        is_overdrawn: false,
        is_input_unsure: false,
    };
    let failure = tracer.run(states).map_err(|why| Undecided { why, part: tracer.part })?;
    let Tracer { udvm, steps, mut events, part, .. } = tracer;
    if let Some((_, failure)) = &failure {
        events.push(Event { topic: Topic::Failure(failure.reason), traits: Traits::NONE, part });
    }
    let ring = udvm.machine.memory.ring().unwrap_or_default();
    Ok(Trace { steps, events, ring, result: failure.map_or(Ok(udvm.machine.done), Err) })
}

fn may_go_on(opcode: Opcode) -> bool {
    !matches!(opcode, Opcode::Jump | Opcode::Compare | Opcode::Call | Opcode::Return | Opcode::Switch)
}

type Stepped = Result<Option<(Latitude, Failure)>, &'static str>;

impl Tracer<'_> {
    fn run(&mut self, states: &dyn States) -> Stepped {
        let mut failure = match self.udvm.machine.load(states, &mut self.watcher) {
            Ok(()) => None,
            Err(failure) => Some((Latitude::in_header(&failure), *failure)),
        };
        self.udvm.machine.budget += self.lent;
        if !self.target.sizes_known {
            self.watcher.span(0, 4).fill(Byte::Unknown);
        }
        if !self.target.version_known {
            self.watcher.span(4, 2).fill(Byte::Unknown);
        }
        let mut untraced = self.image.untraced;
        while failure.is_none() && !self.udvm.machine.ended {
            if let Some((_, steps)) = untraced.take_if(|(start, _)| *start == self.udvm.machine.pc) {
                (0..steps).try_for_each(|_| self.udvm.step(states, &mut ())).or(Err("its loop fails"))?;
                // It needs the cycles that its input has earned.
                let is_long = self.udvm.machine.cycles > self.target.params.cycle_budget(0);
                self.events.extend(is_long.then_some(Event {
                    topic: Topic::Cycles,
                    traits: Traits::NONE,
                    part: self.part,
                }));
            }
            failure = self.step(states)?;
        }
        match failure.as_ref().map(|(_, failure)| failure.reason) {
            Some(Reason::Segfault | Reason::BytecodesTooLarge | Reason::CyclesExhausted)
                if !self.target.sizes_known =>
            {
                Err("the phone may have more memory or cycles than it must")
            }
            reason if self.is_overdrawn && reason != Some(Reason::CyclesExhausted) => {
                Err("a decompressor may allow these extra cycles, or not")
            }
            _ => Ok(failure),
        }
    }

    fn step(&mut self, states: &dyn States) -> Stepped {
        if self.steps.len() >= MAX_STEPS {
            return Err("it runs too long");
        }
        let (machine, watcher) = (&self.udvm.machine, &mut self.watcher);
        let pc = machine.pc;
        if let Some(placed) = self.image.line_at(pc).filter(|placed| placed.part != self.part) {
            (self.part, self.forms) = (placed.part, Forms::default());
        }
        watcher.accesses.clear();
        watcher.first_untouched = None;
        let mut fetched = 0;
        let decoded = Instruction::decode(pc, machine.memory.bytes_from(pc).inspect(|_| fetched += 1));
        watcher.reads_unknown |= watcher.span(pc, fetched).contains(&Byte::Unknown);
        let Ok(instruction) = decoded else {
            let failure = *self.udvm.step(states, &mut ()).err().ok_or("it cannot be decoded, yet runs")?;
            return self.known().and_then(|()| Latitude::in_decoding(&failure)).map(|it| Some((it, failure)));
        };
        for operand in instruction.operands.iter().filter(|operand| operand.indirect) {
            watcher.read(operand.value, 2);
        }
        let values = machine.values(&instruction).unwrap_or_default();
        let before = Before::of(machine, &instruction, &values);
        latitude::before(machine, &instruction, &values, &before, self.is_input_unsure)?;
        let position = machine.input.position as isize;
        let takes_bits = matches!(instruction.opcode, Opcode::InputBits | Opcode::InputHuffman);
        watcher.reads_unknown |= takes_bits && position < 8 * watcher.request.end;
        let allowed = machine.budget - self.lent;

        let outcome = self.udvm.step(states, watcher);
        let (machine, accesses) = (&self.udvm.machine, &self.watcher.accesses);
        self.is_overdrawn |= machine.cycles > allowed;
        if self.watcher.outputs_unknown && machine.done.output.len() > self.target.request.bytes().len() {
            return Err("it outputs what we do not know");
        }
        self.watcher.outputs_unknown = false;
        self.known()?;
        latitude::after(&instruction, accesses)?;
        let has_jumped = machine.pc != instruction.next() && !machine.ended;
        let has_written = accesses.iter().any(|access| matches!(access, Access::Write { .. }));
        self.is_input_unsure |= instruction.opcode == Opcode::InputHuffman && values.len() > 3 && !has_written;
        let failure = match outcome {
            Ok(()) => None,
            Err(failure) => Some((Latitude::in_running(&failure, machine, &instruction, &values)?, *failure)),
        };
        let mut traits = Traits::NONE;
        // The frame has MEMSET only for rare programs, which can be left out if that goes wrong.
        if self.part != Part::Frame || instruction.opcode == Opcode::Memset {
            traits = circumstances::of_instruction(&instruction, &values, &before, accesses, self.image);
            traits |= Traits::JUMPS.when(has_jumped && failure.is_none() && may_go_on(instruction.opcode));
            self.note(&instruction, &values, traits);
        }
        self.steps.push(Executed { instruction, values, traits, part: self.part });
        Ok(failure)
    }

    fn known(&self) -> Result<(), &'static str> {
        if self.watcher.reads_unknown { Err("it reads what we do not know") } else { Ok(()) }
    }

    fn note(&mut self, instruction: &Instruction, values: &[u16], traits: Traits) {
        let (part, size) = (self.part, self.watcher.memory.len());
        let mut note = |topic, traits| self.events.push(Event { topic, traits, part });
        note(Topic::Instruction(instruction.opcode), traits);
        for form in instruction.operands.iter().copied().map(Form::of) {
            if !self.forms.has(form) {
                self.forms = self.forms.with(form);
                note(Topic::Form(form), Traits::NONE);
            }
        }
        if instruction.opcode == Opcode::EndMessage {
            let topics = [Topic::RequestedFeedback, Topic::ReturnedParameters].into_iter().zip(values);
            topics.filter(|(_, location)| **location != 0).for_each(|(topic, _)| note(topic, Traits::NONE));
        }
        let words = instruction.operands.iter().filter(|it| it.indirect).map(|it| (true, it.value, 2));
        let spans = words.chain(self.watcher.accesses.iter().map(|&access| match access {
            Access::Read { start, length } | Access::Output { start, length } => (true, start, length),
            Access::Write { start, length, .. } => (false, start, length),
        }));
        let (mut reads_useful, mut reads_size, mut reaches_end) = (false, false, false);
        for (reads, start, length) in spans {
            reads_useful |= reads && USEFUL_VALUES.contains(&start.into());
            reads_size |= reads && start < 2;
            reaches_end |= usize::from(start) + length == size;
        }
        let reads_initial = self.watcher.first_untouched.is_some_and(|at| at < self.image.origin.into());
        if reads_useful {
            note(Topic::UsefulValues, Traits::MEMORY_SIZE.when(reads_size));
        }
        let topics = [(reaches_end, Topic::MemoryEnd), (reads_initial, Topic::InitialMemory)];
        topics.into_iter().filter(|(holds, _)| *holds).for_each(|(_, topic)| note(topic, Traits::NONE));
    }
}
