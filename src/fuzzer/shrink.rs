//! The ways in which a case can be made smaller, from the coarsest to the finest.

use super::latitude::is_address;
use super::layout::Part;
use super::oracle::{Plan, Role};
use super::program::{Arg, Case, Line, Op, Program, Value};
use super::sweep::MAX_ROUNDS;
use crate::base::order::Order as _;
use crate::sigcomp::udvm::{BYTE_COPY_LEFT, Kind, Opcode};

/// The changes to try, in order.
type Edits = Vec<Box<dyn Fn(&mut Case)>>;

pub struct Pass {
    pub edits: fn(&Case, &Plan) -> Edits,
    /// After a success its list is another, and is tried from the start.
    pub restarts: bool,
}

/// Lines go before the watch narrows, and from the last one back, so that the first instruction to go wrong stays.
pub const PASSES: [Pass; 8] = [
    Pass { edits: rounds, restarts: false },
    Pass { edits: programs, restarts: false },
    Pass { edits: checks, restarts: true },
    Pass { edits: envelope, restarts: false },
    Pass { edits: lines, restarts: false },
    Pass { edits: watch, restarts: true },
    Pass { edits: contents, restarts: false },
    Pass { edits: operands, restarts: false },
];

fn edit(edits: &mut Edits, program: usize, change: impl Fn(&mut Program) + 'static) {
    edits.push(Box::new(move |case| change(&mut case[program])));
}

/// Until the last round of a sweep is the first that goes wrong.
fn rounds(case: &Case, _: &Plan) -> Edits {
    let mut edits = Edits::new();
    for index in (0..case.len()).filter(|&index| case[index].sweep.is_some()) {
        for fewer in (0..MAX_ROUNDS.ilog2()).rev().map(|bit| 1 << bit) {
            edit(&mut edits, index, move |program| {
                program.sweep.iter_mut().filter(|sweep| sweep.rounds > fewer).for_each(|sweep| sweep.rounds -= fewer);
            });
        }
    }
    edits
}

fn programs(case: &Case, _: &Plan) -> Edits {
    let dropping = |index| Box::new(move |case: &mut Case| _ = case.remove(index)) as _;
    (0..case.len()).filter(|_| case.len() > 1).map(dropping).collect()
}

/// All of them, then halves, then quarters.
fn checks(case: &Case, _: &Plan) -> Edits {
    let mut edits = Edits::new();
    for (index, program) in case.iter().enumerate() {
        let (count, mut size) = (program.checks.len(), program.checks.len());
        while size > 0 {
            for start in (0..count).step_by(size) {
                edit(&mut edits, index, move |program| _ = program.checks.drain(start..count.min(start + size)));
            }
            size = if size == 1 { 0 } else { size.div_ceil(2) };
        }
    }
    edits
}

fn envelope(case: &Case, _: &Plan) -> Edits {
    const SIMPLER: [fn(&mut Program); 12] = [
        |program| program.closing.clear(),
        |program| program.spends_all_cycles = false,
        |program| _ = program.damage.pop(),
        |program| _ = program.damage.drain(..program.damage.len().min(1)),
        |program| program.saved = None,
        |program| program.saved.iter_mut().for_each(|saved| saved.from_zero = false),
        |program| program.saved.iter_mut().for_each(|saved| saved.minimum_access_length = 6),
        |program| program.saved.iter_mut().for_each(|saved| saved.id_length = 6),
        |program| program.destination = Program::default().destination,
        |program| program.returned_feedback.clear(),
        |program| program.watch = 0..0,
        |program| program.checks.retain(|check| !check.is_empty()),
    ];
    let mut edits = Edits::new();
    (0..case.len()).for_each(|index| SIMPLER.into_iter().for_each(|simpler| edit(&mut edits, index, simpler)));
    edits
}

/// Each line with its program, its check and its place, from the last to the first.
fn all_lines(case: &Case) -> impl Iterator<Item = (usize, usize, usize, &Line)> {
    let mut all = Vec::new();
    for (index, program) in case.iter().enumerate() {
        for (check, lines) in program.all_checks().enumerate() {
            all.extend(lines.iter().enumerate().map(|(at, line)| (index, check, at, line)));
        }
    }
    all.into_iter().rev()
}

fn lines(case: &Case, _: &Plan) -> Edits {
    let mut edits = Edits::new();
    for (index, check, at, _) in all_lines(case).filter(|(.., line)| !matches!(line, Line::Label(_))) {
        edit(&mut edits, index, move |program| _ = program.check_mut(check).remove(at));
    }
    edits
}

/// Down to one word, whose value the phone then shows.
fn watch(case: &Case, plan: &Plan) -> Edits {
    let mut edits = Edits::new();
    for (index, program) in case.iter().enumerate().filter(|(_, program)| !program.watch.is_empty()) {
        let (start, end) = (program.watch.start, program.watch.end);
        // A word that the last instructions name says more than one that only overlaps it.
        let steps = plan.own().filter(|probe| probe.role == Role::Runs(index)).flat_map(|probe| &probe.steps);
        let named = steps.rev().filter(|step| step.part != Part::Frame).take(3).filter_map(|step| {
            let first = step.instruction.operands.first()?;
            Some(if first.kind == Kind::Reference { first.value } else { *step.values.first()? })
        });
        let middle = start + (end - start) / 4 * 2 + (end - start) % 4 / 3;
        let words = named.filter(|address| program.watch.contains(address)).map(|address| (address, address + 2));
        for (from, to) in words.chain([(start, middle), (middle, end)]).filter(|_| end - start > 2) {
            edit(&mut edits, index, move |program| program.watch = from..to);
        }
    }
    edits
}

/// Repeated groups of operands, and bytes of data and of input.
fn contents(case: &Case, _: &Plan) -> Edits {
    let mut edits = Edits::new();
    for (index, check, at, line) in all_lines(case) {
        let mut change = |change: Box<dyn Fn(&mut Line)>| {
            edit(&mut edits, index, move |program| change(&mut program.check_mut(check)[at]));
        };
        match line {
            Line::Op(op) if !op.opcode.repeated().is_empty() => {
                let groups = (op.args.len() - op.opcode.fixed().len()) / op.opcode.repeated().len();
                for (from, to) in [(groups / 2, groups), (groups.saturating_sub(1), groups), (0, groups.min(1))] {
                    change(Box::new(move |line| drop_groups(line, from, to)));
                }
            }
            Line::Bytes(bytes) | Line::Data(_, bytes) | Line::Input(bytes) => {
                for length in [bytes.len() / 2, bytes.len().saturating_sub(1)] {
                    change(Box::new(move |line| {
                        if let Line::Bytes(bytes) | Line::Data(_, bytes) | Line::Input(bytes) = line {
                            bytes.truncate(length);
                        }
                    }));
                }
            }
            _ => {}
        }
    }
    edits
}

fn drop_groups(line: &mut Line, from: usize, to: usize) {
    let Line::Op(Op { opcode, args }) = line else { return };
    let (fixed, size) = (opcode.fixed().len(), opcode.repeated().len());
    args.drain(fixed + from * size..fixed + to * size);
    let left = ((args.len() - fixed) / size) as u16;
    for (slot, arg) in opcode.fixed().iter().zip(args) {
        if slot.kind == Kind::Literal {
            arg.value = Value::Number(left);
        }
    }
}

/// The shortest form, a constant in place of a word of memory, and a number with fewer bits.
fn operands(case: &Case, plan: &Plan) -> Edits {
    let mut edits = Edits::new();
    for (index, check, at, line) in all_lines(case) {
        let Line::Op(op) = line else { continue };
        let values = plan.own().filter(|probe| probe.role == Role::Runs(index)).find_map(|probe| {
            let placed = probe.image.lines.iter().find(|it| (it.part, it.index) == (Part::Check(check), at))?;
            let step = probe.steps.iter().find(|step| step.instruction.address == placed.address)?;
            Some((&step.values[..], &probe.image))
        });
        for (place, (slot, arg)) in op.opcode.slots().zip(&op.args).enumerate().take(16) {
            let mut simpler = Vec::from_iter((arg.width > 1).then_some(Arg { width: 1, ..*arg }));
            let seen = values.and_then(|(values, _)| values.get(place).copied());
            match (slot.kind, arg.value) {
                (Kind::Multitype, _) if arg.indirect => simpler.extend(seen.map(Arg::from)),
                (Kind::Address, _) if arg.indirect => {
                    let label = values.zip(seen).and_then(|((.., image), target)| {
                        let mut lines = image.lines.iter().filter(|placed| placed.part == Part::Check(check));
                        lines.find_map(|placed| match placed.line {
                            Line::Label(label) if placed.address == target => Some(Arg::from(label)),
                            _ => None,
                        })
                    });
                    simpler.extend(label);
                }
                (Kind::Multitype, Value::Number(number @ 1..)) if !is_address(slot.name) => {
                    let is_register =
                        op.opcode == Opcode::Multiload && op.args[0].value == Value::Number(BYTE_COPY_LEFT);
                    let fewer = smaller(number).filter(|_| !is_register);
                    simpler.extend(fewer.map(|number| Arg { value: Value::Number(number), ..*arg }));
                }
                _ => {}
            }
            for arg in simpler {
                edit(&mut edits, index, move |program| {
                    if let Line::Op(op) = &mut program.check_mut(check)[at] {
                        op.args[place] = arg;
                    }
                });
            }
        }
    }
    edits
}

fn smaller(number: u16) -> impl Iterator<Item = u16> {
    let highest = 1 << number.ilog2();
    let mut all = vec![0, 1, highest, number - highest, number / 2, number & (number - 1), number & 0xff00];
    all.retain(|&other| other < number);
    all.order();
    all.dedup();
    all.into_iter()
}
