//! Faults of bytecode: each makes one instruction fail.

use super::copier::{Copier, SMALL_RING, after};
use super::{Fault, Injection, Injector, Parameter, Spec, Target};
use crate::sigcomp::udvm::MAX_OUTPUT;
use crate::sigcomp::{Carrier, Reason};

pub const FAULTS: &[Fault] = &[
    Fault {
        name: "cycles-exhausted",
        description: "Spend more cycles than the message has earned",
        clause: "RFC 3320, 8.6",
        parameters: &[Parameter::number("percent", "cycles to spend, as a share of the budget", 200, [100, 1000])],
        effect: Injector::Sigcomp(Some(Reason::CyclesExhausted), cycles_exhausted),
    },
    Fault {
        name: "user-requested",
        description: "Run DECOMPRESSION-FAILURE",
        clause: "RFC 3320, 9.4.1",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::UserRequested), |spec, target| {
            after(spec, target, "DECOMPRESSION-FAILURE")
        }),
    },
    Fault {
        name: "segfault",
        description: "Write to the first address past the UDVM's memory",
        clause: "RFC 3320, 8.7",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::Segfault), |spec, target| {
            with_an_end(spec, target)?.after("MEMSET ($0, 1, 0, 0)  ; address 0 holds the size").inject(target)
        }),
    },
    Fault {
        name: "output-overflow",
        description: "Output more than 65,536 bytes",
        clause: "RFC 3320, 9.4.8",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::OutputOverflow), |spec, target| {
            let flood = "LOAD (character, 0x0d0a)\nOUTPUT (character, 2)\nOUTPUT (character, 65535)";
            Copier::of(spec).after(SMALL_RING).after(flood).affording(MAX_OUTPUT as u64, target).inject(target)
        }),
    },
    Fault {
        name: "stack-underflow",
        description: "POP from an empty stack",
        clause: "RFC 3320, 8.3",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::StackUnderflow), |spec, target| {
            after(spec, target, "LOAD (70, count)  ; stack_location\nPOP (value)")
        }),
    },
    Fault {
        name: "bad-input-bitorder",
        description: "Read bits with a reserved bit of input_bit_order set",
        clause: "RFC 3320, 8.2",
        parameters: &[Parameter::number("order", "the value of input_bit_order", 8, [8, 65535])],
        effect: Injector::Sigcomp(Some(Reason::BadInputBitorder), |spec, target| {
            reading(spec, target, 1, "LOAD (68, order)\nINPUT-BITS (8, value, copy)\nLOAD (68, 0)")
        }),
    },
    Fault {
        name: "div-by-zero",
        description: "DIVIDE by zero",
        clause: "RFC 3320, 9.1.2",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::DivByZero), |spec, target| {
            after(spec, target, "DIVIDE ($character, 0)")
        }),
    },
    Fault {
        name: "remainder-by-zero",
        description: "Take a REMAINDER by zero",
        clause: "RFC 3320, 9.1.2",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::DivByZero), |spec, target| {
            after(spec, target, "REMAINDER ($character, 0)")
        }),
    },
    Fault {
        name: "switch-value-too-high",
        description: "SWITCH on a value for which it has no branch",
        clause: "RFC 3320, 9.3.4",
        parameters: &[Parameter::number("j", "the value, for two branches", 2, [2, 65535])],
        effect: Injector::Sigcomp(Some(Reason::SwitchValueTooHigh), |spec, target| {
            after(spec, target, "SWITCH (2, j, end, end)\n:end")
        }),
    },
    Fault {
        name: "too-many-bits-requested",
        description: "Ask INPUT-BITS for more than 16 bits",
        clause: "RFC 3320, 9.4.3",
        parameters: &[Parameter::number("bits", "how many to ask for", 17, [17, 32])],
        effect: Injector::Sigcomp(Some(Reason::TooManyBitsRequested), |spec, target| {
            reading(spec, target, spec.number::<usize>("bits").div_ceil(8), "INPUT-BITS (bits, value, copy)")
        }),
    },
    Fault {
        name: "invalid-operand",
        description: "Give PUSH an operand in an undefined encoding",
        clause: "RFC 3320, 8.5",
        parameters: &[Parameter::number("operand", "its first byte", 0x82, [0x82, 0x85])],
        effect: Injector::Sigcomp(Some(Reason::InvalidOperand), |spec, target| {
            after(spec, target, "LOAD (70, count)  ; stack_location\nbyte (16, operand)  ; PUSH")
        }),
    },
    Fault {
        name: "huffman-no-match",
        description: "Give INPUT-HUFFMAN bits that match none of its codes",
        clause: "RFC 3320, 9.4.4",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::HuffmanNoMatch), |spec, target| {
            reading(spec, target, 1, "INPUT-HUFFMAN (value, copy, 1, 8, 1, 255, 0)")
        }),
    },
    Fault {
        name: "invalid-opcode",
        description: "Run a byte that is no instruction",
        clause: "RFC 3320, 8.7",
        parameters: &[Parameter::number("opcode", "the byte", 36, [36, 255])],
        effect: Injector::Sigcomp(Some(Reason::InvalidOpcode), |spec, target| after(spec, target, "byte (opcode)")),
    },
    Fault {
        name: "multiload-overwritten",
        description: "Let MULTILOAD overwrite itself",
        clause: "RFC 3320, 9.2.2",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::MultiloadOverwritten), |spec, target| {
            after(spec, target, "MULTILOAD ((. - 1), 1, 15)  ; its opcode, with the same value")
        }),
    },
];

/// An INPUT instruction that fails needs input, or a receiver could rightly take its exit first. It
/// gets `zeros` bytes of its own, ahead of the SIP.
fn reading(spec: &Spec, target: &Target, zeros: usize, assembly: &str) -> Result<Injection, String> {
    Copier::of(spec).before(assembly).data(&format!("input ({})", vec!["0"; zeros].join(", "))).inject(target)
}

/// The loop ends, so that a receiver which does not count cycles is found out and not hung.
fn cycles_exhausted(spec: &Spec, target: &Target) -> Result<Injection, String> {
    // The loop adds about 50 bytes to the message, and they earn cycles too.
    let budget = target.peer.params().cycle_budget(target.sip.len() + 64);
    let rounds = (budget * spec.number::<u64>("percent")).div_ceil(100 * 10_000).min(u16::MAX.into());
    let spend = ":spend
        MEMSET (character, 9997, 0, 0)  ; 10,000 cycles a round
        ADD ($count, 1)
        COMPARE ($count, rounds, spend, end, end)
        :end";
    Copier::of(spec).set("rounds", rounds).after(SMALL_RING).after(spend).inject(target)
}

/// A copier whose memory ends before the addresses do. A datagram takes its own length out of that
/// memory, so it is padded if need be.
pub fn with_an_end(spec: &Spec, target: &Target) -> Result<Copier, String> {
    let params = target.peer.params();
    let highest = usize::from(u16::MAX) - 64;
    match target.carrier {
        Carrier::Datagram => {
            Ok(Copier::of(spec).padded((params.dms as usize).saturating_sub(highest + target.sip.len())))
        }
        Carrier::Stream if params.memory_size(Carrier::Stream, 0) <= highest => Ok(Copier::of(spec)),
        Carrier::Stream => Err(format!("on a stream, dms {} gives the UDVM every address", params.dms)),
    }
}
