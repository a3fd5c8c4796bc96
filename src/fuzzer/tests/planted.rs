//! Mistakes that no table of the product knows of. Most are wrong only for a narrow class of operands.

use crate::sigcomp::udvm::Opcode::{self, *};
use crate::ue::defects::Mistake::{self, Runs};

/// An instruction whose result is one too high when its operands are so.
macro_rules! wrong {
    ($name:literal $opcode:ident |$m:pat_param, $n:pat_param| $holds:expr) => {
        (
            $name,
            $opcode,
            Runs(&[$opcode], |t| {
                let ($m, $n) = (t.values[0], t.values[t.values.len() - 1]);
                t.run()?;
                let at = t.instruction.operands[0].value;
                if $holds { t.set_word(at, t.word(at)?.wrapping_add(1)) } else { Ok(()) }
            }),
        )
    };
}

/// An instruction that takes one operand for another when they are so.
macro_rules! misread {
    ($name:literal $opcode:ident |$v:ident| $holds:expr => $index:literal $value:expr) => {
        (
            $name,
            $opcode,
            Runs(&[$opcode], |t| {
                let $v = t.values.clone();
                if $holds { t.run_with([($index, $value)]) } else { t.run() }
            }),
        )
    };
}

pub const PLANTED: &[(&str, Opcode, Mistake)] = &[
    wrong!("a shift by 16" Lshift |_, n| n == 16),
    wrong!("a shift by 13 of a word with its top bit" Rshift |m, n| n == 13 && m >= 0x8000),
    wrong!("a sum of just 2^16" Add |m, n| m != 0 && m.wrapping_add(n) == 0),
    wrong!("a carry out of a low byte that ends as 0" Add |m, n| m & 0xff != 0 && (m & 0xff) + (n & 0xff) == 256),
    wrong!("a difference from 0x8000" Subtract |_, n| n == 0x8000),
    wrong!("a difference of equal words" Subtract |m, n| m == n && m > 255),
    wrong!("a product above 2^31" Multiply |m, n| u32::from(m) * u32::from(n) >= 1 << 31),
    wrong!("a product with 257" Multiply |m, n| n == 257 && m > 255),
    wrong!("a division by 7" Divide |m, n| n == 7 && m >= 0x8000),
    wrong!("an exact division by a large word" Divide |m, n| n > 255 && m > n && m % n == 0),
    wrong!("a remainder by a power of two" Remainder |m, n| n >= 1024 && n.is_power_of_two() && m > n),
    wrong!("a divisor within 64 values" Remainder |_, n| (0x5a00..0x5a40).contains(&n)),
    wrong!("one low byte in 256" And |m, _| m & 0xff == 0xa7),
    wrong!("an OR of complements" Or |m, n| m == !n),
    wrong!("the complement of 0x00ff" Not |m, _| m == 0x00ff),
    misread!("words that differ only in the top bit" Compare |v| v[0] ^ v[1] == 0x8000 => 1 v[0]),
    misread!("a hash of 56 bytes" Sha1 |v| v[1] % 64 == 56 => 1 v[1] - 1),
    misread!("a copy of more than 255 bytes" Copy |v| v[1] > 255 => 1 v[1] & 0xff),
    misread!("an offset of 0" CopyOffset |v| v[0] == 0 => 0 1),
    misread!("a list of more than 32 words" SortAscending |v| v[2] > 32 => 2 32),
    misread!("a branch above 63" Switch |v| v[1] > 63 && v[1] < v[0] => 1 v[1] - 64),
    misread!("13 bits" InputBits |v| v[0] == 13 => 0 12),
    misread!("a push of 0xffff" Push |v| v[0] == 0xffff => 0 0),
];
