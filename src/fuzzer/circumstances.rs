//! Which [`Traits`] a header or an instruction has.

use std::ops::Range;

use super::layout::{Image, Part};
use super::topic::{Event, Topic, Traits};
use crate::base::order::Order as _;
use crate::sigcomp::asm::FIRST_DESTINATION;
use crate::sigcomp::state::{ID_LENGTHS, LOCAL_PRIORITY};
use crate::sigcomp::udvm::{Access, INPUT_BIT_ORDER, Instruction, Kind, Machine, Opcode, Ring, STACK_LOCATION};
use crate::sigcomp::wire::{Code, Header};

/// What an instruction finds, and may change.
pub struct Before {
    pub ring: Ring,
    pub bit_order: u16,
    /// The P bit is not the one of the last INPUT instruction.
    pub p_changes: bool,
    pub has_part_byte: bool,
    /// stack_location and stack_fill.
    stack: (u16, u16),
    requests: usize,
    has_equal_words: bool,
}

impl Before {
    pub fn of(machine: &Machine, instruction: &Instruction, values: &[u16]) -> Self {
        let word = |address| machine.memory.word(address).unwrap_or(0);
        let (bit_order, stack) = (word(INPUT_BIT_ORDER), word(STACK_LOCATION));
        let has_equal_words = match (instruction.opcode, values) {
            (Opcode::SortAscending | Opcode::SortDescending, &[start, _, k]) => {
                let mut words: Vec<u16> = (0..k.min(1024)).map(|index| word(start.wrapping_add(2 * index))).collect();
                words.order();
                words.windows(2).any(|pair| pair[0] == pair[1])
            }
            _ => false,
        };
        Self {
            ring: machine.memory.ring().unwrap_or_default(),
            bit_order,
            p_changes: machine.input.lsb_first != (bit_order & 1 != 0),
            has_part_byte: !machine.input.position.is_multiple_of(8),
            stack: (stack, word(stack)),
            requests: machine.pending.len(),
            has_equal_words,
        }
    }
}

/// Whether byte copying passes byte_copy_right.
pub fn wraps(ring: Ring, start: u16, length: u16) -> bool {
    ring.right.wrapping_sub(start).wrapping_sub(1) < length.saturating_sub(1)
}

pub fn of_header(header: Header) -> Vec<Event> {
    let event = |topic, traits| Event { topic, traits, part: Part::Frame };
    let feedback = header.feedback.map(|item| {
        event(
            Topic::ReturnedFeedback,
            Traits::SHORT_ITEM.when(item[0] < 0x80) | Traits::LONG_ITEM.when(item.len() > 32),
        )
    });
    let code = match header.code {
        Code::Upload { address: FIRST_DESTINATION, .. } => None,
        Code::Upload { .. } => Some(event(Topic::Destination, Traits::NONE)),
        Code::State(id) => Some(event(Topic::HeaderState, Traits::LONG_ID.when(id.len() > 6))),
    };
    feedback.into_iter().chain(code).collect()
}

/// `values` is empty if an operand lies outside memory.
pub fn of_instruction(
    instruction: &Instruction,
    values: &[u16],
    before: &Before,
    accesses: &[Access],
    image: &Image,
) -> Traits {
    use Opcode::*;
    let is_indirect = instruction.operands.iter().any(|operand| operand.indirect && operand.kind != Kind::Reference);
    let own = match (instruction.opcode, values) {
        (Load, &[address, ..]) => Traits::ODD_ADDRESS.when(address % 2 == 1),
        (Multiload, &[address, n, ..]) => {
            let is_beside =
                address.wrapping_add(n.wrapping_mul(2)) == instruction.address || address == instruction.next();
            Traits::ODD_ADDRESS.when(address % 2 == 1)
                | Traits::BESIDE_ITSELF.when(is_beside)
                | Traits::EMPTY.when(n == 0)
        }
        (SortAscending | SortDescending, _) => Traits::EQUAL_WORDS.when(before.has_equal_words),
        (Push | Pop | Call | Return, _) => {
            let (stack, fill) = before.stack;
            Traits::STACK_WRAPS.when(u32::from(stack) + 2 * u32::from(fill) + 2 > u16::MAX.into())
        }
        (CopyOffset, &[offset, _, to]) => Traits::COUNTS_PAST_LEFT.when(offset > to.wrapping_sub(before.ring.left)),
        (Memset, &[.., offset]) => Traits::STEPS.when(offset % 256 != 0),
        (InputBytes, _) => Traits::PART_BYTE.when(before.has_part_byte),
        (InputBits | InputHuffman, _) => {
            Traits::PART_BYTE.when(before.has_part_byte)
                | Traits::P_CHANGES.when(before.p_changes && before.has_part_byte)
                | Traits::P_BIT.when(before.bit_order & 1 != 0)
                | Traits::F_OR_H_BIT.when(before.bit_order & 6 != 0)
        }
        (StateAccess, &[_, id_length, begin, ..]) => {
            Traits::FROM_MIDDLE.when(begin != 0) | Traits::LONG_ID.when(id_length > 6)
        }
        (StateCreate | StateFree, _) => Traits::FOURTH_REQUEST.when(before.requests >= 3),
        (EndMessage, &[.., length, priority]) if ID_LENGTHS.contains(&length) && priority != LOCAL_PRIORITY => {
            Traits::OWN_REQUEST
        }
        (EndMessage, &[.., length, priority]) => Traits::VOID_REQUEST.when(length != 0 || priority == LOCAL_PRIORITY),
        _ => Traits::NONE,
    };
    own | Traits::INDIRECT.when(is_indirect) | of_accesses(instruction.opcode, before.ring, accesses, image)
}

fn of_accesses(opcode: Opcode, ring: Ring, accesses: &[Access], image: &Image) -> Traits {
    use Opcode::*;
    let copies = matches!(
        opcode,
        Sha1 | Copy | CopyLiteral | CopyOffset | Memset | Crc | InputBytes | StateAccess | Output | EndMessage
    );
    let span = |start: u16, length: usize| usize::from(start)..usize::from(start) + length;
    let meet = |one: &Range<usize>, other: &Range<usize>| one.start < other.end && other.start < one.end;
    let mut traits = Traits::EMPTY.when(copies && opcode != EndMessage && accesses.is_empty());
    let (mut read, mut written): (Option<Range<usize>>, Option<Range<usize>>) = (None, None);
    for &access in accesses {
        let (last, wraps, now) = match access {
            Access::Read { start, length } | Access::Output { start, length } => {
                (&mut read, Traits::WRAPS_READING, span(start, length))
            }
            Access::Write { start, length, .. } => {
                traits |= Traits::OVER_CODE.when(meet(&span(start, length), &span(image.origin, image.code.len())))
                    | Traits::OVER_REGISTERS.when(copies && meet(&span(start, length), &(64..68)));
                (&mut written, Traits::WRAPS_WRITING, span(start, length))
            }
        };
        if copies && ring.right != 0 {
            traits |= match last {
                Some(last) if last.end == usize::from(ring.right) && now.start == usize::from(ring.left) => {
                    wraps | Traits::REVERSED_BUFFER.when(ring.right < ring.left)
                }
                Some(_) => Traits::NONE,
                None => Traits::PAST_BUFFER.when(now.start >= ring.right.into()),
            };
        }
        *last = Some(now);
        if let (true, Some(read), Some(written)) = (copies, &read, &written) {
            traits |= Traits::OVERLAPS.when(meet(read, written));
        }
    }
    traits
}
