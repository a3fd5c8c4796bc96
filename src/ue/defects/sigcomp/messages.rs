//! Defects in a message's header, in the memory and cycles that it gets, and in its feedback.

use super::Mistake::{Framing, Header, Runs, Start};
use super::{Turn, refuse};
use crate::sigcomp::Reason;
use crate::sigcomp::udvm::Opcode::{self, EndMessage, InputBytes};
use crate::sigcomp::udvm::{Fallible, Machine};
use crate::ue::defects::Effect::{Quirk, Udvm};
use crate::ue::defects::{self, Defect};

/// The first byte of a message that uploads bytecode and returns no feedback.
const UPLOAD: u8 = 0xf8;

pub const DEFECTS: &[Defect] = defects! {
    "sigcomp-udvm" [] {
        "memory-size-whole" "Gives the UDVM all decompression memory, whatever the datagram takes":
            Udvm(Header(|message, params| params.dms += message.len() as u32))
            => "udvm-memory-size" "udvm-bytecode-too-large";
        "memory-size-64k" "Always gives the UDVM 64 kB, so that no address is past its end":
            Udvm(Header(|_, params| params.dms = 1 << 18))
            => "udvm-memory-size" "udvm-segfault-writing" "udvm-segfault-reading" "udvm-segfault-half-word"
               "udvm-segfault-feedback" "udvm-bytecode-too-large" "udvm-state-create-past-memory";
        "memory-end-off-by-one" "Takes the last byte of memory to be outside it": Udvm(Start(one_byte_less))
            => "udvm-memory-end";
        "memory-not-cleared" "Leaves what lies between the registers and the bytecode as it finds it":
            Udvm(Start(|machine| machine.memory.write(72, &[0xcd; 56])))
            => "udvm-memory-cleared";
        "useful-values-missing" "Leaves cycles_per_bit and the version out of the Useful Values":
            Udvm(Start(|machine| machine.memory.write(2, &[0; 4])))
            => "udvm-useful-values" "udvm-cycles-over-limit" "udvm-cycles-unearned";
        "destination-196" "Loads bytecode at 196 for destination 2, as the table is misprinted": Udvm(Start(at_196))
            => "udvm-destination-192";
        "destination-three-bits" "Reads only three bits of the destination":
            Udvm(Header(|message, _| if let [UPLOAD, _, field, ..] = &mut message[..] { *field &= !8 }))
            => "udvm-destination-1024" "udvm-bytecode-too-large";
        "destination-0-accepted" "Takes the reserved destination 0 for the lowest":
            Udvm(Header(|message, _| lowest_for_0(message)))
            => "udvm-destination-0";
        "message-too-short-accepted" "Runs as much of the bytecode as has come":
            Udvm(Header(|message, _| filled_up(message)))
            => "udvm-message-too-short";
        "returned-feedback-always-long" "Takes a returned feedback item of one byte for a length":
            Udvm(Header(|message, _| if let [0xfc..=0xff, item, ..] = &mut message[..] { *item |= 0x80 }))
            => "udvm-returned-feedback-short";
        "returned-feedback-small-buffer" "Fails on a returned feedback item of more than 32 bytes":
            Udvm(Start(small_buffer))
            => "udvm-returned-feedback-long";
        "end-message-feedback-wraps" "END-MESSAGE reads requested feedback by byte copying":
            Udvm(Runs(&[EndMessage], wrapping_feedback))
            => "udvm-end-message-feedback";
        "end-message-checks-version" "END-MESSAGE fails on a returned version above 2":
            Udvm(Runs(&[EndMessage], known_version))
            => "udvm-end-message-parameters";
        "cycles-fixed-limit" "Has a fixed limit of cycles, far above the right one":
            Udvm(Start(|machine| { machine.budget = 10_000_000; Ok(()) }))
            => "udvm-cycles-over-limit" "udvm-cycles-unearned" "udvm-cycles-exhausted";
        "cycles-granted-at-once" "Grants the cycles of the whole message before any input is read":
            Udvm(Runs(&Opcode::ALL, prepaid))
            => "udvm-cycles-unearned";
        "cycles-not-earned" "INPUT-BYTES earns no cycles": Udvm(Runs(&[InputBytes], unpaid))
            => "udvm-cycles-within-limit";
        "udvm-hangs" "Its UDVM never returns from the first message that fails":
            Quirk(defects::Quirk::HangsAfterFailure)
            => "udvm-survives";
    }
    "sigcomp-udvm" ["transport=tcp"] {
        "memory-size-whole-on-stream" "Gives the UDVM all decompression memory on a stream too, not half":
            Udvm(Header(|_, params| params.dms *= 2))
            => "udvm-memory-size" "udvm-bytecode-too-large";
        "framing-error-ignored" "Takes a reserved escape in a stream for the delimiter": Udvm(Framing)
            => "udvm-framing-error";
    }
};

fn one_byte_less(machine: &mut Machine) -> Fallible<()> {
    machine.memory.resize(machine.memory.bytes().len() - 1);
    Ok(())
}

fn at_196(machine: &mut Machine) -> Fallible<()> {
    if machine.pc == 192 && machine.states_read.is_empty() {
        machine.memory.slice_mut(192, machine.memory.bytes().len() - 192)?.rotate_right(4);
        machine.pc = 196;
    }
    Ok(())
}

fn lowest_for_0(message: &mut [u8]) {
    if let [UPLOAD, _, field, ..] = message {
        *field |= u8::from(*field & 15 == 0);
    }
}

/// Memory is zero where no bytecode came.
fn filled_up(message: &mut Vec<u8>) {
    if let [UPLOAD, high, low, ..] = message[..] {
        message.resize(message.len().max(3 + usize::from(u16::from_be_bytes([high, low]) >> 4)), 0);
    }
}

fn small_buffer(machine: &mut Machine) -> Fallible<()> {
    let is_long = machine.done.feedback.returned.as_ref().is_some_and(|item| item.0.len() > 32);
    if is_long { refuse(Reason::InternalError) } else { Ok(()) }
}

fn wrapping_feedback(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    let (location, machine) = (turn.values[0], turn.machine());
    if let Some(item) = machine.done.feedback.requested.as_mut().and_then(|requested| requested.item.as_mut()) {
        item.0 = machine.memory.read(location, 1 + item.0.len() as u16, &mut ())?.split_off(1);
    }
    Ok(())
}

fn known_version(turn: &mut Turn) -> Fallible<()> {
    turn.run()?;
    let is_newer = turn.machine().done.feedback.announced.as_ref().is_some_and(|it| it.version > Some(2));
    if is_newer { refuse(Reason::InternalError) } else { Ok(()) }
}

fn prepaid(turn: &mut Turn) -> Fallible<()> {
    let machine = turn.machine();
    let lent = machine.input.bits_left() as u64 * u64::from(machine.params.cpb);
    machine.budget += lent;
    turn.run()?;
    turn.machine().budget -= lent;
    Ok(())
}

fn unpaid(turn: &mut Turn) -> Fallible<()> {
    let budget = turn.machine().budget;
    turn.run()?;
    turn.machine().budget = budget;
    Ok(())
}
