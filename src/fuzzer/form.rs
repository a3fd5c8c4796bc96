//! The sixteen encodings of an operand (RFC 3320, figures 8 to 10).

use std::fmt;

use crate::sigcomp::udvm::{Kind, Operand};

const PATTERNS: [&str; Form::COUNT] = [
    "literal 0nnnnnnn",
    "literal 10nnnnnn",
    "literal 11000000",
    "reference 0nnnnnnn",
    "reference 10nnnnnn",
    "reference 11000000",
    "multitype 01nnnnnn",
    "multitype 110nnnnn",
    "multitype 10000001",
    "multitype 00nnnnnn",
    "multitype 1000011n",
    "multitype 10001nnn",
    "multitype 111nnnnn",
    "multitype 101nnnnn",
    "multitype 1001nnnn",
    "multitype 10000000",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Form(u8);

impl Form {
    pub const COUNT: usize = 16;

    pub fn of(Operand { kind, value, indirect, width }: Operand) -> Self {
        Self(match (kind, indirect, width, value) {
            (Kind::Literal, ..) => width - 1,
            (Kind::Reference, ..) => width + 2,
            (_, true, ..) => width + 5,
            (_, _, 1, ..64) => 9,
            (_, _, 1, ..256) => 10,
            (_, _, 1, ..=0x8000) => 11,
            (_, _, 1, _) => 12,
            (_, _, 2, ..0xf000) => 13,
            (_, _, 2, _) => 14,
            _ => 15,
        })
    }
}

/// Its kind and the bits of its first byte.
impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(PATTERNS[usize::from(self.0)])
    }
}

/// A set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Forms(u16);

impl Forms {
    pub fn with(self, form: Form) -> Self {
        Self(self.0 | 1 << form.0)
    }

    pub fn has(self, form: Form) -> bool {
        self.0 & 1 << form.0 != 0
    }
}
