//! Mistakes that no table of the product knows of, each for a narrow class of operands.

use crate::sigcomp::udvm::Opcode::*;
use crate::ue::defects::Mistake::{self, Runs};

/// Each with the title that its finding begins with.
pub const PLANTED: [(&str, Mistake); 5] = [
    ("LSHIFT (1, 16)", Runs(&[Lshift], |t| if t.values[1] == 16 { t.run_with([(1, 15)]) } else { t.run() })),
    ("INPUT-BITS (13,", Runs(&[InputBits], |t| if t.values[0] == 13 { t.run_with([(0, 12)]) } else { t.run() })),
    ("COPY (", Runs(&[Copy], |t| if t.values[1] == 256 { t.run_with([(1, 0)]) } else { t.run() })),
    // The programs that look for a wrong form of operand use this value themselves.
    ("ADD (4660,", Runs(&[Add], |t| if t.values[0] == 0x1234 { t.giving(1) } else { t.run() })),
    // Only a sweep comes upon one value that is at no edge.
    ("OR (0, 5555)", Runs(&[Or], |t| if t.values[1] == 5555 { t.giving(0) } else { t.run() })),
];
