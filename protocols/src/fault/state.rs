//! Faults of state: requests to create it, and attempts to read it.

use super::copier::{Copier, SMALL_RING, after, byte_list};
use super::udvm::with_an_end;
use super::{Fault, Injection, Injector, Parameter, Spec, Target};
use crate::sigcomp::state::ITEM_OVERHEAD;
use crate::sigcomp::wire::{Code, Header};
use crate::sigcomp::{Reason, StateId, StateItem, asm};

/// Two values whose states, at addresses 40 and 48, share six bytes of identifier.
/// `examples/colliding_states.rs` finds them.
pub const COLLIDING: [[u8; 6]; 2] = [[0x92, 0x6a, 0x25, 0xdd, 0xbf, 0x28], [0x87, 0x10, 0x5d, 0x10, 0x43, 0xcb]];

const ID_BYTES: Parameter = Parameter::number("bytes", "the identifier's length in the header: 6, 9 or 12", 6, [6, 12]);

pub const FAULTS: &[Fault] = &[
    Fault {
        name: "state-create-bad-priority",
        description: "Request state with the reserved priority 65535",
        clause: "RFC 3320, 9.4.6",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::InvalidStatePriority), |spec, target| {
            after(spec, target, "STATE-CREATE (10, copy, copy, 6, 65535)")
        }),
    },
    Fault {
        name: "state-create-bad-access-length",
        description: "Request state with a minimum access length outside 6 to 20",
        clause: "RFC 3320, 9.4.6",
        parameters: &[Parameter::number("length", "minimum_access_length, below 6 or above 20", 5, [0, 65535])],
        effect: Injector::Sigcomp(Some(Reason::InvalidStateIdLength), |spec, target| {
            after(spec, target, "STATE-CREATE (10, copy, copy, length, 0)")
        }),
    },
    Fault {
        name: "state-create-five",
        description: "Make five requests to create state",
        clause: "RFC 3320, 9.4.6",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::TooManyStateRequests), |spec, target| {
            after(
                spec,
                target,
                &(1..=5).map(|length| format!("STATE-CREATE ({length}, copy, 0, 6, 0)\n")).collect::<String>(),
            )
        }),
    },
    Fault {
        name: "state-create-past-memory",
        description: "Request state that reaches past the UDVM's memory",
        clause: "RFC 3320, 9.4.9",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::Segfault), |spec, target| {
            let request = "LOAD (value, $0)  ; address 0 holds the size
                SUBTRACT ($value, 8)
                MULTILOAD (64, 2, 0, 0)
                STATE-CREATE (16, $value, 0, 6, 0)";
            with_an_end(spec, target)?.after(request).inject(target)
        }),
    },
    Fault {
        name: "state-create-oversize",
        description: "Request state larger than state memory, which must be cut to fit",
        clause: "RFC 3320, 6.2",
        parameters: &[],
        effect: Injector::Sigcomp(None, oversize),
    },
    Fault {
        name: "state-flood",
        description: "Fill state memory, so that all earlier state is evicted",
        clause: "RFC 3320, 6.2",
        parameters: &[],
        effect: Injector::Sigcomp(None, flood),
    },
    Fault {
        name: "state-create-early",
        description: "Make a valid state request, which must not be granted before authentication",
        clause: "TS 24.229, 8.1.1",
        parameters: &[],
        effect: Injector::Sigcomp(None, |spec, target| Saved::EARLY.creating(Copier::of(spec), target).inject(target)),
    },
    Fault {
        name: "state-probe-early",
        description: "Name the state of state-create-early, to see whether it was kept",
        clause: "TS 24.229, 8.1.1",
        parameters: &[],
        effect: Injector::Sigcomp(None, |_, target| Saved::EARLY.running(6, target)),
    },
    Fault {
        name: "state-free-five",
        description: "Make five requests to free state",
        clause: "RFC 3320, 9.4.7",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::TooManyStateRequests), |spec, target| {
            after(spec, target, &"STATE-FREE (copy, 6)\n".repeat(5))
        }),
    },
    Fault {
        name: "unknown-state",
        description: "Name a state in the header that was never created",
        clause: "RFC 3320, 7.2",
        parameters: &[ID_BYTES],
        effect: Injector::Sigcomp(Some(Reason::StateNotFound), |spec, target| {
            Saved::UNKNOWN.running(spec.number("bytes"), target)
        }),
    },
    Fault {
        name: "stale-state",
        description: "Name a state in the header that was created and then freed",
        clause: "RFC 3320, 9.4.9",
        parameters: &[ID_BYTES],
        effect: Injector::Sigcomp(Some(Reason::StateNotFound), |spec, target| {
            let setup =
                Saved::STALE.creating(Copier::plain(), target).after("STATE-FREE (id, 6)").data(&id(Saved::STALE.id()));
            set_up(&setup, Saved::STALE.running(spec.number("bytes"), target)?, target)
        }),
    },
    Fault {
        name: "state-below-access-length",
        description: "Name a state by fewer bytes than its minimum access length",
        clause: "RFC 3320, 7.2",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::StateNotFound), |_, target| {
            set_up(&Saved::GUARDED.creating(Copier::plain(), target), Saved::GUARDED.running(6, target)?, target)
        }),
    },
    Fault {
        name: "state-access-unknown",
        description: "STATE-ACCESS a state that was never created",
        clause: "RFC 3320, 9.4.5",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::StateNotFound), |spec, target| {
            accessing(spec, target, Saved::UNKNOWN.id(), "6, 0, 1")
        }),
    },
    Fault {
        name: "invalid-state-id-length",
        description: "STATE-ACCESS with an identifier shorter than 6 or longer than 20 bytes",
        clause: "RFC 3320, 9.4.5",
        parameters: &[Parameter::number("length", "the identifier's length, below 6 or above 20", 5, [0, 65535])],
        effect: Injector::Sigcomp(Some(Reason::InvalidStateIdLength), |spec, target| {
            accessing(spec, target, StateItem::sip_dictionary().id(), "length, 0, 1")
        }),
    },
    Fault {
        name: "invalid-state-probe",
        description: "STATE-ACCESS with a state_begin but no state_length",
        clause: "RFC 3320, 9.4.5",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::InvalidStateProbe), |spec, target| {
            accessing(spec, target, StateItem::sip_dictionary().id(), "6, 1, 0")
        }),
    },
    Fault {
        name: "state-too-short",
        description: "STATE-ACCESS one byte past the end of the SIP dictionary",
        clause: "RFC 3320, 9.4.5",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::StateTooShort), |spec, target| {
            let dictionary = StateItem::sip_dictionary();
            accessing(spec, target, dictionary.id(), &format!("6, {}, 2", dictionary.length() - 1))
        }),
    },
    Fault {
        name: "id-not-unique",
        description: "Create two states whose identifiers share six bytes, and ask for those six",
        clause: "RFC 4896, 7",
        parameters: &[],
        effect: Injector::Sigcomp(Some(Reason::IdNotUnique), id_not_unique),
    },
];

/// A state that holds a copier, so that a header which names it decompresses to its input.
struct Saved {
    /// The state's first byte, which keeps the faults' states apart.
    tag: u8,
    minimum_access_length: u16,
}

impl Saved {
    const EARLY: Self = Self { tag: b'e', minimum_access_length: 6 };
    const UNKNOWN: Self = Self { tag: b'u', minimum_access_length: 6 };
    const STALE: Self = Self { tag: b's', minimum_access_length: 6 };
    const GUARDED: Self = Self { tag: b'g', minimum_access_length: 12 };
    const ADDRESS: u16 = 192;

    fn source(&self) -> String {
        format!(
            "at ({})
            :saved
            byte ({})
            :saved_copy
            INPUT-BYTES (1, 32, saved_copied)
            OUTPUT (32, 1)
            JUMP (saved_copy)
            :saved_copied
            END-MESSAGE (0, 0, 0, 0, 0, 0, 0)
            :saved_end",
            Self::ADDRESS,
            self.tag
        )
    }

    fn id(&self) -> StateId {
        let code = asm::assemble(&self.source()).expect("the saved copier is valid assembly").code;
        StateItem::new(Self::ADDRESS, Self::ADDRESS + 1, self.minimum_access_length, code).id()
    }

    fn creating(&self, copier: Copier, target: &Target) -> Copier {
        let (least, priority) = (self.minimum_access_length, target.priority());
        let request = format!("STATE-CREATE ((saved_end - saved), saved, saved_copy, {least}, {priority})");
        copier.after(&request).data(&self.source())
    }

    fn running(&self, id_bytes: usize, target: &Target) -> Result<Injection, String> {
        Ok(Header { feedback: None, code: Code::State(&self.id().0[..id_bytes]), input: target.sip }.emit()?.into())
    }
}

fn id(id: StateId) -> String {
    format!(":id\n{}", byte_list(&id.0[..6]))
}

fn set_up(setup: &Copier, injection: Injection, target: &Target) -> Result<Injection, String> {
    Ok(Injection { setup: vec![setup.message(target.filler)?], ..injection })
}

/// `operands` are STATE-ACCESS's partial_identifier_length, state_begin and state_length.
fn accessing(spec: &Spec, target: &Target, state: StateId, operands: &str) -> Result<Injection, String> {
    Copier::of(spec).after(&format!("STATE-ACCESS (id, {operands}, value, 0)")).data(&id(state)).inject(target)
}

fn id_not_unique(spec: &Spec, target: &Target) -> Result<Injection, String> {
    if target.peer.params().sms == 0 {
        return Err("the receiver has no state memory for the two states".to_owned());
    }
    let priority = target.priority();
    let setup = Copier::plain()
        .after("COPY (first, 6, 40)\nCOPY (second, 6, 48)")
        .after(&format!("STATE-CREATE (6, 40, 0, 6, {priority})\nSTATE-CREATE (6, 48, 0, 6, {priority})"))
        .data(&format!(":first\n{}\n:second\n{}", byte_list(&COLLIDING[0]), byte_list(&COLLIDING[1])));
    let shared = StateItem::new(40, 0, 6, COLLIDING[0].to_vec()).id();
    set_up(&setup, accessing(spec, target, shared, "6, 0, 1")?, target)
}

fn oversize(spec: &Spec, target: &Target) -> Result<Injection, String> {
    let sms = target.peer.params().sms;
    let length = (sms + 1).min(u16::MAX.into());
    if length + ITEM_OVERHEAD <= sms {
        return Err(format!("every state fits in sms {sms}"));
    }
    let request = format!("STATE-CREATE ({length}, character, 0, 6, {})", target.priority());
    Copier::of(spec).after(SMALL_RING).after(&request).affording(length.into(), target).inject(target)
}

fn flood(spec: &Spec, target: &Target) -> Result<Injection, String> {
    let sms = target.peer.params().sms;
    let (length, priority) = ((sms / 4).saturating_sub(ITEM_OVERHEAD), target.priority());
    // They differ only in state_instruction, which is enough to make them four.
    let requests: String =
        (1..=4).map(|n| format!("STATE-CREATE ({length}, character, {n}, 6, {priority})\n")).collect();
    Copier::of(spec).after(SMALL_RING).after(&requests).affording(sms.into(), target).inject(target)
}
