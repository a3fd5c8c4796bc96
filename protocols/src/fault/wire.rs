//! Faults of a SigComp message's header, feedback and record marking.

use super::copier::{Copier, byte_list};
use super::udvm::with_an_end;
use super::{Fault, Injection, Injector, Parameter, Spec, Target, craft};
use crate::sigcomp::wire::{Code, Header, MAX_CODE_LENGTH, frame};
use crate::sigcomp::{Carrier, Failure, Nack, Params, Reason};

/// The highest address to which a header can upload bytecode.
const LAST_DESTINATION: u16 = 1024;

/// The prefix, code_len and destination.
const HEADER_LENGTH: usize = 3;

pub const FAULTS: &[Fault] = &[
    Fault {
        name: "truncate",
        description: "Cut the end off the compressed message",
        clause: "RFC 3320, 8.7",
        parameters: &[Parameter::number("bytes", "how many to cut; the first byte always stays", 8, [1, 65535])],
        effect: Injector::Sigcomp(None, |spec, target| {
            let kept = target.valid.len().saturating_sub(spec.number("bytes")).max(1);
            Ok(target.valid.iter().take(kept).copied().collect::<Vec<_>>().into())
        }),
    },
    Fault {
        name: "flip-bits",
        description: "Invert bits in one byte of the compressed message",
        clause: "RFC 3320, 8.7",
        parameters: &[
            Parameter::number("at", "the byte's offset; from the end if negative", -8, [-65535, 65535]),
            Parameter::number("mask", "the bits to invert", 0x10, [1, 255]),
        ],
        effect: Injector::Sigcomp(None, |spec, target| {
            let mut message = target.valid.to_vec();
            let at = spec.number::<i64>("at").checked_rem_euclid(message.len() as i64).ok_or("it has no bytes")?;
            message[at as usize] ^= spec.number::<u8>("mask");
            Ok(message.into())
        }),
    },
    Fault {
        name: "message-too-short",
        description: "End the message inside its bytecode",
        clause: "RFC 3320, 7",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::MessageTooShort), too_short),
    },
    Fault {
        name: "wrong-code-length",
        description: "Give a code_len that is not the bytecode's",
        clause: "RFC 3320, 7.3",
        parameters: &[Parameter::number("by", "bytes to add to the true length", -1, [-4095, 4095])],
        effect: Injector::Sigcomp(None, |spec, target| {
            with_length_word(target, |word| {
                let length = (i32::from(word >> 4) + spec.number::<i32>("by")).clamp(0, MAX_CODE_LENGTH as i32);
                (length as u16) << 4 | word & 0xf
            })
        }),
    },
    Fault {
        name: "invalid-code-location",
        description: "Upload bytecode to the reserved destination 0",
        clause: "RFC 3320, 7.3",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::InvalidCodeLocation), |_, target| {
            with_length_word(target, |word| word & !0xf)
        }),
    },
    Fault {
        name: "bytecodes-too-large",
        description: "Upload bytecode that ends just past the UDVM's memory",
        clause: "RFC 3320, 7",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::BytecodesTooLarge), too_large),
    },
    Fault {
        name: "bad-feedback",
        description: "Return a feedback item that was never requested",
        clause: "RFC 3320, 7.1",
        parameters: &[Parameter::number("bytes", "the length of its field", 127, [0, 127])],
        effect: Injector::Sigcomp(None, |spec, target| {
            let item = [vec![0x80 | spec.number::<u8>("bytes")], vec![0xbd; spec.number("bytes")]].concat();
            let message = Copier::plain().message(target.sip)?;
            let header = Header::parse(&message).map_err(|failure| failure.what)?;
            Ok(Header { feedback: Some(&item), ..header }.emit()?.into())
        }),
    },
    Fault {
        name: "feedback-past-memory",
        description: "Request feedback from an address past the UDVM's memory",
        clause: "RFC 3320, 9.4.9",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::Segfault), |spec, target| {
            with_an_end(spec, target)?.feedback("$0", "0").inject(target)
        }),
    },
    Fault {
        name: "false-parameters",
        description: "Announce resources that we do not have",
        clause: "RFC 3320, 9.4.9",
        parameters: &[
            Parameter::number("dms", "decompression_memory_size", 131_072, [2048, 131_072]),
            Parameter::number("sms", "state_memory_size", 131_072, [0, 131_072]),
            Parameter::number("cpb", "cycles_per_bit", 128, [16, 128]),
            Parameter::number("version", "SigComp_version", 2, [0, 255]),
        ],
        effect: Injector::Sigcomp(None, |spec, target| {
            let claimed =
                Params { dms: spec.number("dms"), sms: spec.number("sms"), cpb: spec.number("cpb"), version: 1 };
            let [sizes, _] = claimed.validated()?.encode();
            let announced =
                format!(":announced\nbyte ({sizes:#010b}, version, 0)  ; cpb, dms and sms are in the first");
            Copier::of(spec).feedback("0", "announced").data(&announced).inject(target)
        }),
    },
    Fault {
        name: "forged-nack",
        description: "First send a NACK for a message of the peer's that did decompress",
        clause: "RFC 4077, 2.3",
        parameters: &[Parameter::number("reason", "the reason's code; 1 is STATE_NOT_FOUND", 1, [0, 255])],
        effect: Injector::Sigcomp(None, forged_nack),
    },
    Fault {
        name: "framing-error",
        description: "Put a reserved escape into the stream",
        clause: "RFC 3320, 4.2.2",
        parameters: &[],
        effect: Injector::Stream(Some(Reason::FramingError), |message| {
            let mut framed = frame(message);
            framed.splice(framed.len() - 2..framed.len() - 2, [0xff, 0x80]);
            framed
        }),
    },
    Fault {
        name: "missing-delimiter",
        description: "Leave out the delimiter, so that the message runs into the next",
        clause: "RFC 3320, 4.2.2",
        parameters: &[],
        effect: Injector::Stream(None, |message| {
            let mut framed = frame(message);
            framed.truncate(framed.len() - 2);
            framed
        }),
    },
];

/// The copier, with a change to the two bytes of code_len and destination.
fn with_length_word(target: &Target, change: impl Fn(u16) -> u16) -> Result<Injection, String> {
    let mut message = Copier::plain().message(target.sip)?;
    let word = change(u16::from_be_bytes([message[1], message[2]]));
    message[1..HEADER_LENGTH].copy_from_slice(&word.to_be_bytes());
    Ok(message.into())
}

/// The SIP is in the bytecode if it fits, so that a receiver which runs what has come has something to act on.
fn too_short(_: &Spec, target: &Target) -> Result<Injection, String> {
    let fits = target.sip.len() + 256 <= MAX_CODE_LENGTH.min(target.peer.params().dms as usize / 2);
    let sip = if fits { target.sip } else { &[] };
    let text = byte_list(&[sip, &[1]].concat());
    let source = format!("OUTPUT (sip, {})\nEND-MESSAGE (0, 0, 0, 0, 0, 0, 0)\n:sip {text}", sip.len());
    let mut message = craft(&source, &[])?;
    message.pop();
    Ok(message.into())
}

fn too_large(spec: &Spec, target: &Target) -> Result<Injection, String> {
    let params = target.peer.params();
    let memory = |length: usize| params.memory_size(target.carrier, HEADER_LENGTH + length + target.sip.len());
    let start = usize::from(LAST_DESTINATION);
    // No copier is longer than 64 bytes.
    let length = (64..=MAX_CODE_LENGTH).find(|&length| start + length > memory(length));
    let padding = match (length, target.carrier) {
        (Some(_), _) => 0,
        (None, Carrier::Datagram) => {
            params.dms as usize + 1 - start - 2 * MAX_CODE_LENGTH - HEADER_LENGTH - target.sip.len()
        }
        (None, Carrier::Stream) => return Err(format!("on a stream, any bytecode fits dms {}", params.dms)),
    };
    let last = format!("at ({}) byte (1)", start + length.unwrap_or(MAX_CODE_LENGTH) - 1);
    Copier::of(spec).at(LAST_DESTINATION).padded(padding).data(&last).inject(target)
}

fn forged_nack(spec: &Spec, target: &Target) -> Result<Injection, String> {
    let named = target.last_received.unwrap_or_default();
    let code = spec.number("reason");
    let details = match Header::parse(named) {
        _ if !Reason::from_code(code).is_some_and(Reason::names_state) => &[][..],
        Ok(Header { code: Code::State(id), .. }) => id,
        _ => &[0; 6],
    };
    let nack = Nack { code, ..Nack::new(&Failure::new(Reason::StateNotFound, "").with_details(details), named) };
    Ok(Injection { setup: vec![nack.emit()], ..target.valid.to_vec().into() })
}
