//! The bytecode round a program's checks, which outputs the request and the digest.
//!
//! A mistake of the phone's in here spoils every case, so it has few kinds of instruction, and each
//! part is there only if the program needs it.

use super::program::{Check, Label, Line, Program, Saved, Value, op, word};
use super::target::{EMPTY_LINE, Target};
use crate::sigcomp::udvm::{BYTE_COPY_LEFT, BYTE_COPY_RIGHT};

/// The frame's labels as a listing names them, by number.
pub const LABELS: [&str; 9] =
    ["start", "saved", "next_digit", "reported", "crc_differs", "wrong", "digits", "empty_line", "request"];
const START: Label = Label(0);
/// Where a program that is saved as state is entered.
pub const SAVED: Label = Label(1);
const NEXT_DIGIT: Label = Label(2);
const REPORTED: Label = Label(3);
const CRC_DIFFERS: Label = Label(4);
const WRONG: Label = Label(5);
const DIGITS: Label = Label(6);
const BLANK: Label = Label(7);
/// Behind the bytecode, where the request is read to.
pub const REQUEST: Label = Label(8);

/// The frame's variables. Checks keep theirs below.
pub const VARIABLES: u16 = 58;
const VALUE: u16 = VARIABLES;
const DIGIT: u16 = VARIABLES + 2;
const COUNT: u16 = VARIABLES + 4;

/// From the registers to the first destination.
pub const GAP: std::ops::Range<u16> = 72..128;

/// The most bytes that a message which spends all its cycles is reckoned to have.
const LONGEST: usize = 2000;

fn request(target: &Target) -> [Line; 2] {
    let length = target.request.length();
    [op!(InputBytes, length, REQUEST, WRONG), op!(Output, REQUEST, length)]
}

fn empty_line() -> Line {
    op!(Output, BLANK, EMPTY_LINE.len() as u16)
}

/// Up to the first check.
pub fn opening(program: &Program, target: &Target) -> Check {
    let mut lines = vec![Line::Label(START)];
    if let Some(Saved { minimum_access_length, from_zero, .. }) = program.saved {
        lines.extend(request(target));
        lines.push(empty_line());
        lines.extend([op!(Memset, 0, GAP.end, 0, 0), op!(Memset, 0, 32, 0xff, 0)].into_iter().filter(|_| from_zero));
        let from = if from_zero { 0 } else { program.destination };
        let length = Value::At(REQUEST, from.wrapping_neg());
        lines.extend([op!(EndMessage, 0, 0, length, from, SAVED, minimum_access_length, 0), Line::Label(SAVED)]);
    }
    lines.extend(request(target));
    lines
}

/// From the last check to the closing lines.
pub fn report(program: &Program, target: &Target) -> Check {
    let mut lines = Vec::from_iter((!program.checks.is_empty()).then(|| op!(Load, BYTE_COPY_RIGHT, 0)));
    let (start, length) = (program.watch.start, program.watch.len() as u16);
    match length {
        0 => {}
        1..=2 => lines.push(op!(Load, VALUE, word(start))),
        _ if program.report.by_crc => lines.extend([
            op!(Load, VALUE, 0),
            op!(Crc, Value::Crc(0), start, length, CRC_DIFFERS),
            op!(Load, VALUE, 1),
            Line::Label(CRC_DIFFERS),
        ]),
        _ => lines.extend([op!(Sha1, start, length, GAP.start), op!(Load, VALUE, word(GAP.start))]),
    }
    if length > 0 {
        lines.extend([op!(Load, COUNT, 4), Line::Label(NEXT_DIGIT), op!(Load, DIGIT, word(VALUE))]);
        lines.extend(if program.report.by_products { digit_by_products() } else { digit_by_shifts() });
        lines.extend([Line::Label(REPORTED), Line::Data(DIGITS, b"0123456789abcdef".into())]);
    }
    lines.push(empty_line());
    if program.spends_all_cycles {
        let turns = target.params.cycle_budget(LONGEST).div_ceil(u16::MAX.into());
        lines.push(op!(Multiload, BYTE_COPY_LEFT, 2, GAP.start, GAP.end));
        lines.extend((0..turns).map(|_| op!(Memset, GAP.start, Value::SpareCycles, 0, 0)));
        lines.push(op!(Load, BYTE_COPY_RIGHT, 0));
    }
    lines
}

fn digit_by_shifts() -> Check {
    vec![
        op!(Rshift, word(DIGIT), 12),
        op!(Add, word(DIGIT), DIGITS),
        op!(Output, word(DIGIT), 1),
        op!(Lshift, word(VALUE), 4),
        op!(Add, word(COUNT), 1),
        op!(Compare, word(COUNT), 8, NEXT_DIGIT, REPORTED, REPORTED),
    ]
}

fn digit_by_products() -> Check {
    vec![
        op!(Divide, word(DIGIT), 4096),
        op!(Subtract, word(DIGIT), Value::Negated(DIGITS)),
        op!(Output, word(DIGIT), 1),
        op!(Multiply, word(VALUE), 16),
        op!(Subtract, word(COUNT), 1),
        op!(Switch, 4, word(COUNT), REPORTED, NEXT_DIGIT, NEXT_DIGIT, NEXT_DIGIT),
    ]
}

/// After the closing lines.
pub fn ending() -> Check {
    vec![
        op!(EndMessage, 0, 0, 0, 0, 0, 0, 0),
        Line::Label(WRONG),
        op!(DecompressionFailure),
        Line::Data(BLANK, EMPTY_LINE.into()),
    ]
}
