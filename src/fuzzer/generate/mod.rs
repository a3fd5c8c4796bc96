//! Making cases, steered by what they have yet to cover of our own UDVM.

mod checks;
mod endings;
mod mutate;
mod sequences;
mod writer;

use std::ops::Range;

use self::checks::{CHECKS, Recipe};
use self::writer::{Dice, Writer};
use super::coverage::Coverage;
use super::known::Known;
use super::layout::{Image, Part};
use super::oracle::{self, Plan};
use super::program::{Case, Check, Label, Line, Op, Program, Saved, Value, op};
use super::sweep::{MAX_ROUNDS, Sweep};
use super::target::Target;
use super::topic::is_arithmetic;
use super::trace::Executed;
use crate::base::order::Order as _;
use crate::base::rng::Rng;
use crate::sigcomp::Carrier;
use crate::sigcomp::udvm::Opcode;
use crate::sigcomp::wire::MAX_CODE_LENGTH;

/// A message stays below this, so that it needs no IP fragments even under ESP.
const USUAL_LENGTH: usize = 1200;
/// About what the frame takes of that.
const FRAME: usize = 130;
/// The most memory that a program's checks use.
const MAX_WATCHED: usize = 2500;
/// How many programs that covered something new are kept to be mutated.
const CORPUS: usize = 256;
/// So many cases are small, and so many are single and valid: a mistake in something basic is then found, and
/// avoided, before it can be taken for others.
const SMALL: u64 = 40;
const VALID: u64 = 130;
/// From AND to REMAINDER, and how many sweeps take them all through every value.
const CALCULATIONS: usize = 10;
const WHOLE: usize = CALCULATIONS * (1 << 16) / MAX_ROUNDS as usize;
/// How many checks a program may lose before it is given up.
const MAX_PRUNINGS: usize = 6;

pub struct Generator {
    dice: Dice,
    made: u64,
    failures: usize,
    sweeps: usize,
    /// The first operand of those sweeps that give it every value.
    swept: (u16, u16),
    pub coverage: Coverage,
    /// For each recipe of [`CHECKS`], how much it has covered of late that was new.
    credit: Vec<u32>,
    corpus: Vec<Program>,
}

/// A case, with the recipe of each check of a program that is fresh.
struct Draft {
    case: Case,
    recipes: Vec<usize>,
}

impl From<Program> for Draft {
    fn from(program: Program) -> Self {
        Self { case: vec![program], recipes: Vec::new() }
    }
}

impl Generator {
    pub fn new(rng: Rng) -> Self {
        Self {
            dice: Dice::new(rng),
            made: 0,
            failures: 0,
            sweeps: 0,
            swept: (0, 1),
            coverage: Coverage::default(),
            credit: vec![0; CHECKS.len()],
            corpus: Vec::new(),
        }
    }

    /// One try at a case that has one outcome, and that keeps clear of what is known to go wrong.
    pub fn next(&mut self, target: &Target, known: &Known) -> Option<(Case, Plan)> {
        let Draft { mut case, mut recipes } = self.draft(target, known)?;
        case.iter_mut().for_each(|program| program.report = known.report());
        for _ in 0..MAX_PRUNINGS {
            let mut unwanted = match Plan::new(&case, target, known.forms) {
                Ok(plan) => match known.met_in(&plan) {
                    met if met.is_empty() => {
                        self.learn(&case, &plan, &recipes);
                        return Some((case, plan));
                    }
                    met => met,
                },
                Err((program, undecided)) => vec![(program, undecided.part)],
            };
            unwanted.dedup();
            for (program, part) in unwanted {
                let Part::Check(index) = part else { return None };
                // An empty check keeps the others' places.
                case[program].checks.get_mut(index)?.clear();
                recipes.get_mut(index).into_iter().for_each(|recipe| *recipe = usize::MAX);
            }
        }
        None
    }

    fn learn(&mut self, case: &Case, plan: &Plan, recipes: &[usize]) {
        self.made += 1;
        let novel = self.coverage.add(plan);
        for (index, &recipe) in recipes.iter().enumerate() {
            if let Some(credit) = self.credit.get_mut(recipe) {
                *credit =
                    if novel.contains(&Part::Check(index)) { (*credit + 1).min(8) } else { credit.saturating_sub(1) };
            }
        }
        let ([program], Some(&Part::Check(index))) = (&case[..], novel.first()) else { return };
        if program.sweep.is_some() {
            return;
        }
        let checks = program.checks.get(index).cloned().into_iter().collect();
        let kept = Program { checks, damage: Vec::new(), spends_all_cycles: false, ..program.clone() };
        match self.corpus.len() {
            CORPUS => self.corpus[self.dice.index(CORPUS)] = kept,
            _ => self.corpus.push(kept),
        }
    }

    fn draft(&mut self, target: &Target, known: &Known) -> Option<Draft> {
        if self.made < SMALL {
            return Some(self.valid(target, Program::default(), self.made as usize / 3));
        }
        // The plain failures come before mutations that fail for the same reasons.
        if self.made >= VALID && self.failures <= endings::FAILING.len() {
            return Some(self.failing(target).into());
        }
        // A sweep costs a slow phone as much as fifty other cases.
        if self.made >= VALID && self.dice.percent(if self.sweeps < 2 * WHOLE { 7 } else { 2 }) {
            return Some(self.sweep(target).into());
        }
        Some(match self.dice.index(if self.made < VALID { 50 } else { 100 }) {
            0..35 => self.valid(target, Program::default(), usize::MAX),
            35..50 => {
                let (program, checks) = (self.envelope(target), self.dice.within(0..=8).into());
                self.valid(target, program, checks)
            }
            50..67 => self.failing(target).into(),
            67..78 if oracle::keeps_state(target) => {
                let free = free_memory(target, &Program::default(), 350);
                Draft { case: sequences::sequence(&mut self.dice, target, free), recipes: Vec::new() }
            }
            _ => self.mutant(target, known)?.into(),
        })
    }

    /// Of every two, one is the next of those that give each operand of each calculation every value.
    fn sweep(&mut self, target: &Target) -> Program {
        self.sweeps += 1;
        let (turn, opcodes) = (self.sweeps / 2 % WHOLE, &Opcode::ALL[1..=CALCULATIONS]);
        let sweep = if self.sweeps.is_multiple_of(2) {
            checks::some_sweep(&mut Writer::new(&mut self.dice, target, 0..0), MAX_ROUNDS / 8)
        } else {
            if turn == 0 {
                self.swept = (self.dice.any(), self.dice.any() | 1);
            }
            let (opcode, done) = (opcodes[turn % CALCULATIONS], (turn / CALCULATIONS) as u16 * MAX_ROUNDS);
            let m = (self.swept.0.wrapping_add(self.swept.1.wrapping_mul(done)), self.swept.1);
            // The second operand stops short of 0, which nothing can be divided by.
            Sweep { opcode, m, n: (done + 1, 1), rounds: MAX_ROUNDS.min(u16::MAX - done) }
        };
        Program { sweep: Some(sweep), watch: Sweep::SUM..Sweep::SUM + 2, ..Program::default() }
    }

    /// A program that is unusual in one way outside its checks.
    fn envelope(&mut self, target: &Target) -> Program {
        let (dice, mut program) = (&mut self.dice, Program::default());
        match dice.index(12) {
            0..3 => program.destination = 64 * dice.within(3..=16),
            3 | 4 => {
                let length = dice.length(127);
                program.returned_feedback = match dice.percent(35) {
                    true => vec![dice.within(0..=0x7f) as u8],
                    false => [vec![0x80 | length as u8], dice.bytes(length)].concat(),
                };
            }
            // It spends them with MEMSET in a circular buffer, which has to have been tried by itself first.
            5 | 6 if self.made >= VALID => program.spends_all_cycles = true,
            7 | 8 if oracle::keeps_state(target) => {
                let id_length = dice.pick(&[6, 9, 12]);
                let minimum_access_length = dice.pick(&[6, 6, 6, id_length.into(), u16::from(id_length) + 1]);
                program.saved = Some(Saved { id_length, minimum_access_length, from_zero: dice.percent(45) });
            }
            _ => program.closing = self.ending(target, endings::VALID, None),
        }
        program
    }

    fn ending(&mut self, target: &Target, recipes: &[Recipe], turn: Option<usize>) -> Check {
        let drawn = weighted(&mut self.dice, recipes.iter().map(|(weight, _)| *weight));
        let index = turn.filter(|&turn| turn < recipes.len()).unwrap_or(drawn);
        let mut writer = Writer::new(&mut self.dice, target, free_memory(target, &Program::default(), 250));
        recipes[index].1(&mut writer);
        writer.lines
    }

    fn failing(&mut self, target: &Target) -> Program {
        // Each recipe has its turn before any has a second.
        self.failures += 1;
        let is_oversize =
            self.failures.checked_sub(endings::FAILING.len()).is_some_and(|n| n == 1 || n > 1 && self.dice.percent(2));
        if !is_oversize {
            return Program::closing_with(self.ending(target, endings::FAILING, Some(self.failures - 1)));
        }
        // More bytecode than fits at the last destination.
        let (dms, beside) = (target.params.dms as usize, usize::from(target.request.length()) + 1024);
        let fitting = if target.carrier == Carrier::Stream { dms / 2 - 1024 } else { dms.saturating_sub(beside) / 2 };
        let filler = vec![0; fitting.min(MAX_CODE_LENGTH)];
        Program { destination: 1024, ..Program::closing_with(vec![Line::Data(Label(0), filler)]) }
    }

    /// Gives `program` as many checks as fit, up to `most`.
    fn valid(&mut self, target: &Target, mut program: Program, most: usize) -> Draft {
        let request = usize::from(target.request.length());
        let small = target.params.memory_size(target.carrier, USUAL_LENGTH).saturating_sub(128 + request) * 2 / 3;
        let mut room = USUAL_LENGTH.saturating_sub(request).min(small).max(2 * FRAME).min(FRAME + 60 * most.min(99));
        let mut free = free_memory(target, &program, room + 60);
        // Now and then the results lie anywhere in memory, where addresses have other bits and other forms.
        if self.dice.percent(30) {
            free.start = self.dice.within(free.start..=free.end.saturating_sub(MAX_WATCHED as u16));
        }
        free.end = free.end.min(free.start.saturating_add(MAX_WATCHED as u16));
        room -= FRAME;
        let (start, mut recipes, mut misfits) = (free.start, Vec::new(), 0);
        while recipes.len() < most && misfits < 3 {
            let weights = CHECKS.iter().zip(&self.credit).map(|((weight, _), credit)| weight * (4 + credit));
            let mut recipe = weighted(&mut self.dice, weights);
            let mut writer = Writer::new(&mut self.dice, target, free.clone());
            // The other checks build on the size of memory, and a state in the header shows in these values.
            if recipes.is_empty() && (program.saved.is_some() || self.made < SMALL && self.made % 4 == 3) {
                let index = if program.saved.is_some() { writer.dice.within(0..=4) } else { self.made as u16 / 4 % 5 };
                checks::useful_value(&mut writer, index);
                recipe = usize::MAX;
            } else {
                CHECKS[recipe].1(&mut writer);
            }
            let Some(left) = room.checked_sub(length_of(&writer.lines)).filter(|_| !writer.is_cramped) else {
                misfits += 1;
                continue;
            };
            (room, free) = (left, writer.free);
            program.checks.push(writer.lines);
            recipes.push(recipe);
        }
        program.watch = start..free.start;
        Draft { case: vec![program], recipes }
    }

    fn mutant(&mut self, target: &Target, known: &Known) -> Option<Program> {
        let index = self.dice.index(self.corpus.len());
        let mut program = match self.corpus.get(index).filter(|_| self.dice.percent(50)) {
            Some(program) => program.clone(),
            None => {
                let program = if self.dice.percent(35) { self.envelope(target) } else { Program::default() };
                self.valid(target, Program { spends_all_cycles: false, ..program }, 2).case.pop()?
            }
        };
        for _ in 0..self.dice.pick(&[1, 1, 1, 2, 3]) {
            let image = Image::new(&program, target, known.forms, &oracle::handler(target))?;
            mutate::mutate(&mut program, &image, &mut self.dice);
        }
        Some(program)
    }

    /// The calculations among `steps`, as checks of their own: a loop or a digest only shows that one of them is wrong.
    pub fn isolated<'s>(&mut self, target: &Target, steps: impl Iterator<Item = &'s Executed>) -> Vec<Program> {
        const AT_ONCE: usize = 24;
        let mut steps: Vec<_> = steps.map(|step| (step.instruction.opcode, &step.values[..])).collect();
        steps.retain(|&(opcode, values)| {
            !values.is_empty()
                && (is_arithmetic(opcode) || matches!(opcode, Opcode::Compare | Opcode::Sha1 | Opcode::Crc))
        });
        steps.order();
        steps.dedup();
        let programs = steps.chunks(AT_ONCE).map(|steps| {
            let mut free = free_memory(target, &Program::default(), FRAME + 12 * AT_ONCE);
            let (start, mut checks) = (free.start, Vec::new());
            for &(opcode, values) in steps {
                let mut writer = Writer::new(&mut self.dice, target, free.clone());
                isolate(&mut writer, opcode, values);
                if !writer.is_cramped {
                    free = writer.free;
                    checks.push(writer.lines);
                }
            }
            Program { checks, watch: start..free.start, ..Program::default() }
        });
        programs.collect()
    }
}

fn isolate(w: &mut Writer, opcode: Opcode, values: &[u16]) {
    match (opcode, values) {
        (Opcode::Compare, &[first, second, ..]) => {
            let (line, labels) = checks::comparison(w, first, second);
            w.lines.extend([line, Line::Label(labels[0])]);
            w.branches(&labels[1..]);
        }
        (Opcode::Sha1, &[_, length, _]) => {
            let (from, to) = (w.pattern(length.min(MAX_WATCHED as u16)).start, w.room(20));
            w.plain(op!(Sha1, from, length, to));
        }
        (Opcode::Crc, &[_, _, length, _]) => {
            let (from, differs) = (w.pattern(length.min(MAX_WATCHED as u16)).start, w.label());
            w.plain(op!(Crc, Value::Crc(0), from, length, differs));
            w.branches(&[differs]);
        }
        _ => {
            let result = w.room(2);
            w.lines
                .extend([op!(Load, result, values[0]), checks::calculation(opcode, result, values[values.len() - 1])]);
        }
    }
}

/// The memory behind the request, when the bytecode has at most `code` bytes.
pub fn free_memory(target: &Target, program: &Program, code: usize) -> Range<u16> {
    let request = usize::from(target.request.length());
    let end = target.params.memory_size(target.carrier, code + request + 8 + program.returned_feedback.len());
    // The last bytes are for the checks of the end of memory.
    let (start, end) = (usize::from(program.destination) + code + request, end.saturating_sub(32));
    start as u16..end.max(start) as u16
}

/// About how many bytes of the message a check takes.
fn length_of(check: &Check) -> usize {
    let of_line = |line: &Line| match line {
        Line::Op(Op { args, .. }) => {
            let widths = args.iter().map(|arg| match arg.value {
                Value::Number(..64) => arg.width,
                Value::Number(8192..0xf000) => 3,
                _ => arg.width.max(2),
            });
            1 + widths.map(usize::from).sum::<usize>()
        }
        Line::Bytes(bytes) | Line::Data(_, bytes) | Line::Input(bytes) => bytes.len(),
        Line::Label(_) => 0,
    };
    check.iter().map(of_line).sum()
}

fn weighted(dice: &mut Dice, mut weights: impl Iterator<Item = u32> + Clone) -> usize {
    let mut left = dice.index(weights.clone().sum::<u32>() as usize) as u32;
    weights.position(|weight| left.checked_sub(weight).map(|rest| left = rest).is_none()).unwrap_or(0)
}
