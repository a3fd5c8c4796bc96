//! A loop that adds up one instruction's results for thousands of pairs of operands.
//!
//! It spends the cycles that a message has anyway, so that a few dozen messages give an operand every value.

use super::program::{Check, Label, Line, Op, op, word};
use crate::sigcomp::udvm::Opcode;

/// With [`Sweep::STEPS`] cycles each, they are within what any message with a request in it has earned.
pub const MAX_ROUNDS: u16 = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sweep {
    pub opcode: Opcode,
    /// Each operand's first value, and what each round adds to it. The first one's step is odd.
    pub m: (u16, u16),
    pub n: (u16, u16),
    pub rounds: u16,
}

impl Sweep {
    /// How many instructions a round has.
    pub const STEPS: usize = 6;
    pub const ROUND: Label = Label(0);
    /// Where a program that is only a sweep has its result.
    pub const SUM: u16 = 38;

    /// With `subtracts` it does without ADD, which may be the faulty one.
    pub fn lines(self, sum: u16, subtracts: bool) -> Check {
        let ([m, n, result], done) = ([32, 34, 36], Label(1));
        let add = |to: u16, step: u16| match subtracts {
            true => op!(Subtract, word(to), step.wrapping_neg()),
            false => op!(Add, word(to), step),
        };
        let last = self.m.0.wrapping_add(self.m.1.wrapping_mul(self.rounds));
        vec![
            op!(Multiload, m, 2, self.m.0, self.n.0),
            Line::Label(Self::ROUND),
            op!(Load, result, word(m)),
            Op::new(self.opcode, [word(result), word(n)].into_iter().take(self.opcode.fixed().len())).into(),
            Op::new(if subtracts { Opcode::Subtract } else { Opcode::Add }, [word(sum), word(result)]).into(),
            add(n, self.n.1),
            add(m, self.m.1),
            op!(Compare, word(m), last, Self::ROUND, done, Self::ROUND),
            Line::Label(done),
        ]
    }
}
