//! Where RFC 3320, 4077 and 4896 leave a decompressor a choice, or can be read in two ways. A message whose
//! outcome depends on such a place is not sent; a NACK that may differ is accepted in each form.

use super::circumstances::{Before, wraps};
use super::layout::{Part, Wire};
use crate::sigcomp::state::{ID_LENGTHS, LOCAL_PRIORITY};
use crate::sigcomp::udvm::Opcode::*;
use crate::sigcomp::udvm::{Access, Instruction, Kind, Machine, Opcode};
use crate::sigcomp::wire::is_sigcomp;
use crate::sigcomp::{Failure, FeedbackItem, Nack, Params, Reason};

/// Why a message is not sent, and the part of its program that is to blame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Undecided {
    pub why: &'static str,
    pub part: Part,
}

impl From<&'static str> for Undecided {
    fn from(why: &'static str) -> Self {
        Self { why, part: Part::Frame }
    }
}

type Decided<T = ()> = Result<T, &'static str>;

fn unless(holds: bool, why: &'static str) -> Decided {
    if holds { Err(why) } else { Ok(()) }
}

pub fn of_header(wire: &Wire) -> Decided {
    unless(!is_sigcomp(&wire.bytes), "it is not SigComp")?;
    let (first, second) = (wire.bytes[0], wire.bytes.get(1).copied().unwrap_or(0));
    let feedback = if first & 4 == 0 { 0 } else { FeedbackItem::length(second) };
    let fields_end = 1 + feedback + if first & 3 == 0 { 2 } else { 3 + 3 * usize::from(first & 3) };
    unless(wire.request.start < fields_end.min(wire.bytes.len()), "its header runs into the request")?;
    let has_no_code = matches!(wire.bytes.get(fields_end - 2..fields_end), Some([0, 0..16]));
    unless(first & 3 == 0 && has_no_code, "with no bytecode it may be taken for a NACK")
}

/// An instruction that is about to run. `values` is empty if an operand lies outside memory.
pub fn before(
    machine: &Machine,
    instruction: &Instruction,
    values: &[u16],
    found: &Before,
    is_input_unsure: bool,
) -> Decided {
    let (opcode, operands) = (instruction.opcode, &instruction.operands);
    let is_outside = |&address: &u16| usize::from(address) >= machine.memory.bytes().len();
    unless(values.len() < operands.len() && may_skip_operands(opcode), "an operand that is not used may not be read")?;
    unless(
        operands.iter().any(|operand| operand.indirect && operand.value == u16::MAX)
            || instruction.next() < instruction.address,
        "nothing says that a word or an instruction wraps at the end of memory",
    )?;
    let mut targets = operands.iter().zip(values).filter(|(operand, _)| operand.kind == Kind::Address);
    unless(
        !matches!(opcode, Jump | Call) && targets.any(|(_, target)| is_outside(target)),
        "an address that is not jumped to may be checked",
    )?;
    unless(
        is_input_unsure && matches!(opcode, InputBytes | InputBits | InputHuffman),
        "INPUT-HUFFMAN may have consumed the bits that were too few",
    )?;
    let length = match (opcode, values) {
        (SortAscending | SortDescending, &[_, n, k]) => return unless(n == 0 || k == 0, "there is no list to sort"),
        (InputHuffman, [_, _, 0]) => {
            let why = "an INPUT-HUFFMAN that is ignored may still look at input_bit_order";
            return unless(found.bit_order > 7 || found.p_changes, why);
        }
        (StateAccess, &[start, length, ..]) => {
            let why = "nothing says that STATE-ACCESS reads its identifier by byte copying";
            return unless(wraps(found.ring, start, length), why);
        }
        (InputBytes | StateCreate, &[length, ..]) | (EndMessage, &[_, _, length, ..]) => length,
        (Sha1 | Copy | CopyLiteral | CopyOffset | Memset | Multiload | Output, &[_, length, ..]) => length,
        (Crc, &[_, _, length, _]) => length,
        _ => return Ok(()),
    };
    let mut addresses = opcode.slots().zip(values).filter(|(slot, _)| is_address(slot.name));
    unless(length == 0 && addresses.any(|(_, it)| is_outside(it)), "an address may be checked though no byte is copied")
}

/// Whether an operand of this name is a place in memory.
pub fn is_address(name: &str) -> bool {
    const NAMES: [&str; 10] = [
        "start",
        "position",
        "destination",
        "address",
        "output_start",
        "state_address",
        "state_instruction",
        "partial_identifier_start",
        "requested_feedback_location",
        "returned_parameters_location",
    ];
    NAMES.contains(&name)
}

pub fn after(instruction: &Instruction, accesses: &[Access]) -> Decided {
    let start = |access: &Access| match *access {
        Access::Read { start, .. } | Access::Write { start, .. } | Access::Output { start, .. } => start,
    };
    let is_list = matches!(instruction.opcode, Multiload | SortAscending | SortDescending);
    let wraps = accesses.iter().any(|access| {
        matches!(access, Access::Read { start: u16::MAX, length: 2 } | Access::Write { start: u16::MAX, length: 2, .. })
            || is_list && start(access) < start(&accesses[0])
    });
    unless(wraps, "nothing says that a word or a list wraps at the end of memory")
}

/// Decoding all operands first is only conceptual (RFC 3320, 8.5).
fn may_skip_operands(opcode: Opcode) -> bool {
    opcode != Jump && opcode != Call && opcode.slots().take(8).any(|slot| slot.kind == Kind::Address)
}

/// How a conforming NACK may differ from ours.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Latitude {
    /// RFC 4077 does not say which of several faults is reported.
    other_reasons: Vec<Reason>,
    /// The failure may be noticed at another instruction.
    any_place: bool,
}

impl Latitude {
    pub fn in_header(failure: &Failure) -> Self {
        let other_reasons = match failure.reason {
            Reason::InvalidCodeLocation => vec![Reason::MessageTooShort, Reason::BytecodesTooLarge],
            Reason::MessageTooShort | Reason::Segfault => vec![Reason::BytecodesTooLarge],
            _ => Vec::new(),
        };
        Self { other_reasons, any_place: false }
    }

    /// For bytes that are no instruction.
    pub fn in_decoding(failure: &Failure) -> Decided<Self> {
        let may_skip = Opcode::from_code(failure.opcode).is_some_and(may_skip_operands);
        unless(may_skip, "an operand that is not used may not be decoded")?;
        let other_reasons = match failure.reason {
            // An earlier operand may lie outside memory, or have been acted on.
            Reason::InvalidOperand => vec![Reason::Segfault, Reason::MultiloadOverwritten],
            Reason::Segfault => vec![Reason::InvalidOperand, Reason::InvalidOpcode],
            _ => Vec::new(),
        };
        Ok(Self { other_reasons, any_place: failure.reason == Reason::Segfault })
    }

    pub fn in_running(
        failure: &Failure,
        machine: &Machine,
        instruction: &Instruction,
        values: &[u16],
    ) -> Decided<Self> {
        let (opcode, reason) = (instruction.opcode, failure.reason);
        unless(
            opcode == EndMessage && reason == Reason::Segfault,
            "state and feedback may be read only after the message has been delivered (RFC 4896, 4.1)",
        )?;
        let size = machine.memory.bytes().len();
        let reach: usize = values.iter().map(|&value| usize::from(value)).sum();
        let is_bad = |length: u16| !ID_LENGTHS.contains(&length);
        let mut faults = vec![(Reason::Segfault, reach + 2 > size || opcode == Call)];
        // An operand outside memory has no value, and may be taken for any.
        let suspects: &[Reason] = match (opcode, values) {
            (Divide | Remainder, []) => &[Reason::DivByZero],
            (Pop | Return, _) if reason == Reason::Segfault => &[Reason::StackUnderflow],
            (Multiload, _) if reason == Reason::Segfault => &[Reason::MultiloadOverwritten],
            (Output, _) if reason == Reason::Segfault => &[Reason::OutputOverflow],
            (InputBits, &[17..=u16::MAX, ..]) => &[Reason::TooManyBitsRequested],
            (InputHuffman, _) if reason == Reason::BadInputBitorder => &[Reason::TooManyBitsRequested],
            (InputHuffman, _) if reason == Reason::TooManyBitsRequested => &[Reason::HuffmanNoMatch],
            (StateAccess | StateCreate | StateFree, _) if reason == Reason::Segfault => &[
                Reason::InvalidStateIdLength,
                Reason::InvalidStatePriority,
                Reason::InvalidStateProbe,
                Reason::StateNotFound,
                Reason::StateTooShort,
            ],
            (StateAccess, &[_, _, 1..=u16::MAX, 0, ..]) => &[Reason::InvalidStateProbe, Reason::StateTooShort],
            (StateCreate, &[.., LOCAL_PRIORITY]) => &[Reason::InvalidStatePriority],
            _ => &[],
        };
        faults.extend(suspects.iter().map(|&reason| (reason, true)));
        faults.extend([
            (Reason::TooManyStateRequests, machine.pending.len() >= 4 && matches!(opcode, StateCreate | StateFree)),
            (Reason::InvalidStateIdLength, opcode == StateCreate && values.get(3).copied().is_some_and(is_bad)),
            // Some charge an instruction before it runs and some after.
            (Reason::CyclesExhausted, reach as u64 > machine.params.cycle_budget(0)),
        ]);
        let transfers = matches!(opcode, Jump | Call | Return | StateAccess);
        Ok(Self {
            other_reasons: faults.into_iter().filter(|&(_, holds)| holds).map(|(reason, _)| reason).collect(),
            any_place: matches!(reason, Reason::CyclesExhausted | Reason::TooManyStateRequests)
                || reason == Reason::Segfault && transfers,
        })
    }

    /// Whether the NACK's reason, place and details may tell of `failure` (RFC 4077, 3.1 and 3.2).
    pub fn allows(&self, nack: &Nack, failure: &Failure, params: Params) -> bool {
        let Some(reason) = nack.reason() else { return false };
        if reason != failure.reason {
            return self.other_reasons.contains(&reason);
        }
        let fits_field = reason != Reason::BytecodesTooLarge || params.dms <= u16::MAX.into();
        (self.any_place || (nack.pc, nack.opcode) == (failure.pc, failure.opcode))
            && (nack.details == failure.details || !fits_field)
    }
}
