//! Each SigComp fault does what its entry says, and nothing else.

use super::copier::Copier;
use super::*;
use crate::sigcomp::udvm::{Fallible, Instruction, Machine, Observer, Opcode};
use crate::sigcomp::wire::{Header, message_hash};
use crate::sigcomp::{Carrier, Decompressor, Nack, Params, StateItem};

const FILLER: &[u8] = b"OPTIONS sip:a SIP/2.0\r\n\r\n";

fn sip(length: usize) -> Vec<u8> {
    b"SIP/2.0 200 OK\r\n\xff".iter().copied().cycle().take(length).collect()
}

fn inject(spec: &str, peer: &Decompressor, carrier: Carrier, sip: &[u8]) -> Result<Injection, String> {
    let valid = &Copier::plain().message(sip).unwrap();
    let target = Target { peer, carrier, sip, valid, filler: FILLER, last_received: Some(b"\xf9abcdefgh") };
    apply_sigcomp(&spec.parse().unwrap(), &target).unwrap()
}

/// Delivers the set-up messages, each of which must be valid.
fn set_up(peer: &mut Decompressor, injection: &Injection, carrier: Carrier) {
    for message in &injection.setup {
        let run = peer.decompress(message, carrier);
        assert_eq!(run.output(), Some(FILLER));
        peer.grant(&run, Some("net"));
    }
}

/// Sends a fault that does not fail, to a peer that grants it.
fn deliver(spec: &str, peer: &mut Decompressor) {
    let run = peer.decompress(&inject(spec, peer, Carrier::Datagram, FILLER).unwrap().message, Carrier::Datagram);
    assert_eq!(run.output(), Some(FILLER), "{spec}: {:?}", run.failure());
    peer.grant(&run, Some("net"));
}

fn peer() -> Decompressor {
    Decompressor::new("ue", Params::default())
}

#[test]
fn every_reason_that_a_sender_can_cause_has_a_fault() {
    for reason in Reason::ALL {
        assert_eq!(
            catalogue().any(|fault| fault.reason() == Some(reason)),
            reason != Reason::InternalError,
            "{reason}"
        );
    }
    let names: std::collections::BTreeSet<_> = catalogue().map(|fault| fault.name).collect();
    assert_eq!(names.len(), catalogue().count());
}

/// The combinations in which no message can fail for the fault's reason.
fn impossible(fault: &'static Fault, params: Params, carrier: Carrier) -> bool {
    match (fault.reason(), carrier) {
        (Some(Reason::IdNotUnique), _) => params.sms == 0,
        (Some(Reason::Segfault), Carrier::Stream) => params.dms == 131_072,
        (Some(Reason::BytecodesTooLarge), Carrier::Stream) => params.dms > 8192,
        (_, Carrier::Datagram) => Spec::new(fault).needs_stream(),
        _ => false,
    }
}

#[test]
fn each_fault_fails_for_its_reason_whatever_the_parameters() {
    let sets = [
        (2048, 0, 16, 1),
        (2048, 2048, 16, 1500),
        (4096, 4096, 32, 400),
        (8192, 2048, 16, 3000),
        (16384, 8192, 64, 700),
        (65536, 65536, 16, 40),
        (131_072, 131_072, 128, 500),
    ];
    for (dms, sms, cpb, length) in sets {
        let params = Params { dms, sms, cpb, version: 2 };
        for (fault, carrier) in catalogue().flat_map(|fault| [(fault, Carrier::Datagram), (fault, Carrier::Stream)]) {
            let Some(reason) = fault.reason() else { continue };
            let case = format!("{} on a {carrier:?} with {params}", fault.name);
            let mut peer = Decompressor::new("ue", params);
            let made = inject(fault.name, &peer, carrier, &sip(length));
            assert_eq!(made.is_err(), impossible(fault, params, carrier), "{case}: {:?}", made.as_ref().err());
            let Ok(injection) = made else { continue };
            set_up(&mut peer, &injection, carrier);
            let failure = match &injection.framed {
                Some(framed) => crate::sigcomp::wire::Deframer::default().push(framed).remove(0).unwrap_err(),
                None => peer.decompress(&injection.message, carrier).result.unwrap_err(),
            };
            assert_eq!(failure.reason, reason, "{case}");
            if let Some(assembly) = &injection.assembly {
                assert_eq!(craft(assembly, &sip(length)).unwrap(), injection.message, "{case}");
            }
        }
    }
}

/// A receiver that overlooks one failure, and has cycles without end.
struct Lenient {
    forgiven: usize,
}

impl Observer for Lenient {
    fn intercepts(&self) -> bool {
        true
    }

    fn after(&mut self, machine: &mut Machine, instruction: &Instruction, outcome: Fallible<()>) -> Fallible<()> {
        let Err(failure) = outcome else { return outcome };
        self.forgiven += 1;
        machine.pc = instruction.next();
        machine.ended = instruction.opcode == Opcode::EndMessage;
        match failure.reason {
            Reason::CyclesExhausted => machine.budget = u64::MAX / 2,
            Reason::BadInputBitorder | Reason::HuffmanNoMatch => machine.input.position += 8,
            Reason::TooManyBitsRequested => machine.input.position += 17,
            _ => {}
        }
        Ok(())
    }
}

#[test]
fn but_for_its_one_failure_a_message_gives_the_sip() {
    let sip = sip(300);
    for fault in catalogue().filter(|fault| fault.reason().is_some() && !Spec::new(fault).needs_stream()) {
        let mut peer = peer();
        let injection = inject(fault.name, &peer, Carrier::Datagram, &sip).unwrap();
        set_up(&mut peer, &injection, Carrier::Datagram);
        let mut message = injection.message;
        let mut mend = |bad: &[u8], good: u8| {
            let at = memchr::memmem::find(&message, bad).unwrap();
            message[at + bad.len() - 1] = good;
        };
        // What fails before an instruction can begin is mended in the message, or at the receiver.
        match fault.name {
            "invalid-opcode" => mend(&[36], Opcode::EndMessage.code()),
            "invalid-operand" => mend(&[16, 0x82], 0),
            "invalid-code-location" => message[2] |= 1,
            "bytecodes-too-large" => drop(peer.set_params(Params { dms: 16384, ..Params::default() })),
            "message-too-short" => message.push(0),
            "unknown-state" | "stale-state" | "state-below-access-length" => {
                assert_eq!(Header::parse(&message).unwrap().input, sip);
                continue;
            }
            _ => {}
        }
        let mut lenient = Lenient { forgiven: 0 };
        let run = peer.decompress_with(&message, Carrier::Datagram, &mut lenient);
        assert_eq!(run.output().map(<[u8]>::trim_ascii_end), Some(sip.trim_ascii_end()), "{}", fault.name);
        assert!(lenient.forgiven <= 1, "{} fails {} times", fault.name, lenient.forgiven);
    }
}

#[test]
fn the_early_probe_decompresses_only_where_the_state_was_kept() {
    let mut peer = peer();
    let probe = inject("state-probe-early", &peer, Carrier::Datagram, FILLER).unwrap().message;
    assert_eq!(peer.decompress(&probe, Carrier::Datagram).failure().unwrap().reason, Reason::StateNotFound);
    deliver("state-create-early", &mut peer);
    assert_eq!(peer.decompress(&probe, Carrier::Datagram).output(), Some(FILLER));
}

#[test]
fn a_flood_and_an_oversize_state_leave_no_earlier_state() {
    for (spec, items) in [("state-flood", 4), ("state-create-oversize", 1)] {
        for sms in [2048, 8192, 65536] {
            let mut peer = Decompressor::new("ue", Params { sms, ..Params::default() });
            let earlier = StateItem::new(64, 0, 6, vec![1; 10]);
            peer.states_mut().create("net", &earlier, 9);
            deliver(spec, &mut peer);
            let compartment = peer.states().compartment("net").unwrap();
            assert_eq!((compartment.items.len(), compartment.used()), (items, sms), "{spec}");
            assert!(peer.states().get(earlier.id()).is_none());
        }
    }
}

#[test]
fn the_colliding_states_fit_into_a_full_compartment() {
    let mut peer = peer();
    peer.states_mut().create("net", &StateItem::new(64, 0, 6, vec![1; 1900]), 9);
    assert!(inject("id-not-unique", &peer, Carrier::Datagram, FILLER).is_ok());
}

#[test]
fn feedback_faults_say_what_was_asked() {
    let feedback = |spec| {
        let message = inject(spec, &peer(), Carrier::Datagram, FILLER).unwrap().message;
        peer().decompress(&message, Carrier::Datagram).result.unwrap().feedback
    };
    assert_eq!(feedback("bad-feedback:bytes=2").returned.unwrap().0, [0x82, 0xbd, 0xbd]);
    let announced = feedback("false-parameters:sms=0,cpb=32,version=7").announced.unwrap();
    assert_eq!(announced.over(Params::default()), Params { dms: 131_072, sms: 0, cpb: 32, version: 7 });
    assert!(
        inject("false-parameters:dms=3000", &peer(), Carrier::Datagram, FILLER).unwrap_err().contains("choose one of")
    );
}

#[test]
fn a_forged_nack_names_the_peers_message_and_its_state() {
    let injection = inject("forged-nack", &peer(), Carrier::Datagram, FILLER).unwrap();
    let nack = Nack::parse(&injection.setup[0]).unwrap();
    assert_eq!((nack.code, nack.hash, &nack.details[..]), (1, message_hash(b"\xf9abcdefgh"), &b"abcdef"[..]));
}

#[test]
fn wire_faults_change_the_bytes_that_they_name() {
    let made = |spec| inject(spec, &peer(), Carrier::Stream, b"abc").unwrap();
    assert_eq!(hex::encode(made("truncate:bytes=2").message), "f800a11c01200922200116f92361");
    assert_eq!(hex::encode(made("truncate:bytes=999").message), "f8");
    assert_eq!(hex::encode(made("flip-bits:at=-1,mask=3").message), "f800a11c01200922200116f923616260");
    assert_eq!(hex::encode(made("wrong-code-length:by=2").message), "f800c11c01200922200116f923616263");
    assert_eq!(hex::encode(made("missing-delimiter").framed.unwrap()), "f800a11c01200922200116f923616263");
}

#[test]
fn no_value_of_a_parameter_panics() {
    for fault in catalogue().filter(|fault| Spec::new(fault).is_sigcomp()) {
        for parameter in fault.parameters {
            for bound in parameter.allowed().split(" to ") {
                for sip in [&[][..], FILLER] {
                    let spec = format!("{}:{}={bound}", fault.name, parameter.name);
                    let made = inject(&spec, &peer(), Carrier::Datagram, sip);
                    assert!(made.is_ok(), "{spec}: {made:?}");
                }
            }
        }
    }
}
