//! Gives every statement its address and its bytes.
//!
//! An operand's length depends on labels, and labels on lengths, so the statements are laid out
//! again with the last pass's names until nothing changes.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::operand::{encode, repeats};
use super::parse::{Action, Argument, Expression, Section, Statement, Term};
use super::{Diagnostic, Program};
use crate::base::text;
use crate::sigcomp::udvm::{Kind, Opcode};

/// The UDVM's address space.
const MEMORY: usize = 1 << 16;

/// The Useful Values end here, and only memory past them starts as zero (RFC 3320, 7.2).
const FIRST_ZERO: usize = 32;

/// After this many passes operands may only grow. Lengths can swing for ever otherwise, because 64
/// is shorter than 65 and 128 than 127.
const FREE_PASSES: usize = 12;

/// A layout that still moves after this many passes depends on itself.
const MAX_PASSES: usize = 100;

/// What one pass hands to the next.
#[derive(Default, PartialEq)]
struct Layout<'a> {
    names: HashMap<&'a str, i64>,
    /// The addresses that `!` may name, in order.
    zeros: Vec<usize>,
    lengths: Vec<usize>,
}

pub fn program(statements: &[Statement<'_>], start: u16, given: &[(&str, u16)]) -> Result<Program, Diagnostic> {
    let declared = declared(statements, given)?;
    let mut last = Layout::default();
    let mut number = 0;
    loop {
        let mut pass = Pass {
            declared: &declared,
            last: &last,
            next: Layout::default(),
            may_shrink: number < FREE_PASSES,
            address: start.into(),
            here: 0,
            readonly: true,
            blank: (usize::from(start) > FIRST_ZERO).then_some(FIRST_ZERO),
            wants_zero: false,
            program: Program::default(),
            error: None,
        };
        pass.next.names.extend(given.iter().map(|&(name, value)| (name, i64::from(value))));
        statements.iter().for_each(|statement| pass.place(statement));
        pass.settle_zeros();
        let Pass { next, program, error, .. } = pass;
        if next == last {
            return error.map_or(Ok(program), Err);
        }
        if number == MAX_PASSES {
            let moved = declared.iter().find(|(name, _)| next.names.get(*name) != last.names.get(*name));
            let span = moved.map_or(0..0, |(_, span)| span.clone());
            return Err(Diagnostic::new(span, "the layout never settles, because this depends on itself"));
        }
        last = next;
        number += 1;
    }
}

type Declared<'a> = BTreeMap<&'a str, Range<usize>>;

fn declared<'a>(statements: &[Statement<'a>], given: &[(&'a str, u16)]) -> Result<Declared<'a>, Diagnostic> {
    let mut declared: Declared<'a> = given.iter().map(|&(name, _)| (name, 0..0)).collect();
    for statement in statements {
        if let Action::Label(name) | Action::Set(name, _) = statement.action
            && declared.insert(name, statement.span.clone()).is_some()
        {
            return Err(Diagnostic::new(statement.span.clone(), format!("`{name}` is already defined")));
        }
    }
    Ok(declared)
}

struct Pass<'p, 'a> {
    declared: &'p Declared<'a>,
    last: &'p Layout<'a>,
    next: Layout<'a>,
    may_shrink: bool,
    address: usize,
    /// The address of the current statement.
    here: usize,
    readonly: bool,
    /// The last read-only byte of padding, for a `!` in a program that has no zero of its own.
    blank: Option<usize>,
    wants_zero: bool,
    program: Program,
    /// The first error. It counts only in the pass that settles, since earlier ones guess at names.
    error: Option<Diagnostic>,
}

impl<'a> Pass<'_, 'a> {
    fn fail<T>(&mut self, span: &Range<usize>, cause: impl FnOnce(&Self) -> String) -> Option<T> {
        if self.error.is_none() {
            self.error = Some(Diagnostic::new(span.clone(), cause(self)));
        }
        None
    }

    fn place(&mut self, statement: &Statement<'a>) {
        self.here = self.address;
        match &statement.action {
            Action::Label(name) => {
                self.next.names.insert(name, self.here as i64);
                self.program.labels.insert((*name).to_owned(), self.here as u16);
            }
            Action::Set(name, value) => {
                let value = self.evaluate(value);
                self.next.names.extend(value.map(|value| (*name, value)));
            }
            Action::Instruction(opcode, arguments) => self.instruction(*opcode, arguments),
            Action::Pad(length) => {
                let length = self.within(length, 0, MEMORY).unwrap_or(0);
                self.skip_to(self.here + length as usize);
            }
            Action::Align(multiple) => {
                let multiple = self.within(multiple, 1, MEMORY).unwrap_or(1);
                self.skip_to(self.here.next_multiple_of(multiple as usize));
            }
            Action::At(target) => match self.within(target, 0, MEMORY).map(|address| address as usize) {
                Some(address) if address < self.here => {
                    self.fail::<()>(&target.span, |pass| {
                        format!("the program has already reached address {}", pass.here)
                    });
                }
                address => self.skip_to(address.unwrap_or(self.here)),
            },
            Action::Bytes(section, values) => {
                let bytes: Vec<u8> = values.iter().map(|value| self.within(value, 0, 255).unwrap_or(1) as u8).collect();
                match section {
                    Section::Memory => self.emit(&bytes),
                    Section::ReturnedFeedback => self.program.returned_feedback.extend(bytes),
                    Section::Input => self.program.input.extend(bytes),
                }
            }
            Action::Words(values) => {
                for value in values {
                    let word = self.word(value).unwrap_or(u16::MAX);
                    self.emit(&word.to_be_bytes());
                }
            }
            Action::Readonly(flag) => self.readonly = *flag,
            Action::Message => self.program.whole_message = true,
        }
        if self.address > MEMORY {
            self.address = MEMORY;
            self.fail::<()>(&statement.span, |_| "this runs past address 65535, the end of UDVM memory".to_owned());
        }
    }

    fn skip_to(&mut self, address: usize) {
        if self.readonly && address > self.address.max(FIRST_ZERO) {
            self.blank = Some(address - 1);
        }
        self.address = address;
    }

    fn emit(&mut self, bytes: &[u8]) {
        let start = self.address;
        self.address += bytes.len();
        if bytes.is_empty() || self.address > MEMORY {
            return;
        }
        if self.program.code.is_empty() {
            self.program.origin = start as u16;
        }
        self.program.code.resize(start - usize::from(self.program.origin), 0);
        self.program.code.extend(bytes);
        if self.readonly {
            self.next.zeros.extend((start..).zip(bytes).filter(|&(_, &byte)| byte == 0).map(|(address, _)| address));
        }
    }

    /// Padding usually holds variables, so it serves for `!` only when the program has no zero.
    fn settle_zeros(&mut self) {
        if !self.wants_zero {
            self.next.zeros.clear();
        } else if self.next.zeros.is_empty() {
            self.next.zeros.extend(self.blank.or(self.readonly.then_some(self.address)));
        }
    }

    fn instruction(&mut self, opcode: Opcode, arguments: &[Argument<'a>]) {
        let mut bytes = vec![opcode.code()];
        for Argument { kind, indirect, value } in arguments {
            let number = self.word(value);
            if *kind == Kind::Literal {
                let repeats = repeats(opcode, arguments.len()).unwrap_or(0);
                if number.is_some_and(|number| usize::from(number) != repeats) {
                    self.fail::<()>(&value.span, |_| format!("the operands that follow make this count {repeats}"));
                }
            }
            let earlier = self.last.lengths.get(self.next.lengths.len()).filter(|_| !self.may_shrink);
            let base = if *kind == Kind::Address && !indirect { self.here as u16 } else { 0 };
            // What is still unknown is guessed to be short, and not a zero that `!` could choose.
            let number = number.map_or(2, |number| number.wrapping_sub(base));
            let encoded = encode(*kind, *indirect, number, earlier.copied().unwrap_or(1));
            self.next.lengths.push(encoded.len());
            bytes.extend(encoded);
        }
        self.program.entry.get_or_insert(self.here as u16);
        self.emit(&bytes);
    }

    /// A negative result stands for its two's complement, as it does in the UDVM.
    fn word(&mut self, expression: &Expression<'a>) -> Option<u16> {
        self.within(expression, -0xffff, 0xffff).map(|value| value as u16)
    }

    fn within(&mut self, expression: &Expression<'a>, least: i64, most: usize) -> Option<i64> {
        match self.evaluate(expression)? {
            value if (least..=most as i64).contains(&value) => Some(value),
            value => self.fail(&expression.span, |_| format!("{value} is outside {} to {most}", least.max(0))),
        }
    }

    fn evaluate(&mut self, expression: &Expression<'a>) -> Option<i64> {
        let span = &expression.span;
        match &expression.term {
            Term::Number(number) => Some(*number),
            Term::Here => Some(self.here as i64),
            Term::Failure => self
                .closest_zero()
                .or_else(|| self.fail(span, |_| "no read-only byte is zero; add a DECOMPRESSION-FAILURE".to_owned())),
            Term::Name(name) => self.next.names.get(name).or(self.last.names.get(name)).copied().or_else(|| {
                self.fail(span, |pass| match pass.declared.contains_key(name) {
                    true => format!("`{name}` has no value: its `set` fails or depends on itself"),
                    false => text::unknown("name", name, pass.declared.keys()),
                })
            }),
            Term::Operation(left, operator, right) => {
                let (left, right) = (self.evaluate(left), self.evaluate(right));
                let (left, right) = (left?, right?);
                operate(left, operator, right)
                    .or_else(|| self.fail(span, |_| format!("{left} {operator} {right} has no value")))
            }
        }
    }

    fn closest_zero(&mut self) -> Option<i64> {
        self.wants_zero = true;
        let zeros = &self.last.zeros;
        let after = zeros.partition_point(|&address| address <= self.here);
        // Forward first: it wins a tie, being the shorter operand more often.
        let near = [zeros.get(after), zeros[..after].iter().rfind(|&&address| address != self.here)];
        near.into_iter().flatten().min_by_key(|address| address.abs_diff(self.here)).map(|&address| address as i64)
    }
}

fn operate(left: i64, operator: &str, right: i64) -> Option<i64> {
    let power = || 2_i64.checked_pow(right.try_into().ok()?);
    match operator {
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "/" => left.checked_div_euclid(right),
        "%" => left.checked_rem_euclid(right),
        "&" => Some(left & right),
        "|" => Some(left | right),
        "^" => Some(left ^ right),
        "~" => Some(!(left ^ right) & 0xffff),
        "<<" => left.checked_mul(power()?),
        _ => left.checked_div_euclid(power()?),
    }
}
