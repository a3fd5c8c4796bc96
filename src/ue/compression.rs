//! The phone's SigComp endpoint, and the life of its one compartment (RFC 5049, TS 24.229 clause 8.1).

use std::sync::Arc;

use super::defects::{Effect, Mistake, Quirk};
use super::habits::Choice;
use super::link::Outgoing;
use super::{Phone, Setup};
use crate::base::packet::Flow;
use crate::sigcomp::compress::Program;
use crate::sigcomp::endpoint::{Config, Endpoint, Options, Received, Sharing, StateUse, Tag};
use crate::sigcomp::udvm::{Fallible, Instruction, Machine, Observer, Opcode};
use crate::sigcomp::wire::Deframer;
use crate::sigcomp::{Carrier, Failure, Nack, Params, Reason, Run};
use crate::stack::opening::Decompress;
use crate::stack::wire::carrier;

const PCSCF: &str = "P-CSCF";

/// What [`Quirk::TruncatesSigcomp`] leaves of a message.
const STUMP: usize = 8;

#[derive(Default)]
pub struct Compression {
    /// From the first REGISTER to the end of the registration.
    open: bool,
    /// Whether [`Quirk::NacksSoundMessage`] has had its turn.
    balked: bool,
    /// How many messages it has compressed.
    count: usize,
}

pub fn config(setup: &Setup) -> Config {
    let (ue, small) = (&setup.profile.ue, setup.has(Quirk::SmallSigcomp));
    let params = Params {
        dms: ue.dms,
        sms: if small { 2048 } else { ue.sms.unwrap_or(setup.profile.sigcomp.rules.state_memory()) },
        cpb: ue.cpb as u16,
        version: if ue.nack && !small { 2 } else { 1 },
    };
    let sharing = if setup.habits.has(Choice::SharedCompression) { Sharing::Offer } else { Sharing::Off };
    Config { nack: !setup.has(Quirk::WithholdsNack), sharing, ..Config::new("UE", PCSCF, params) }
}

impl Phone {
    pub(super) fn open_compartment(&mut self) {
        self.compression.open = true;
    }

    pub(super) fn restart_sigcomp(&mut self) {
        self.compression.open = false;
        self.endpoint.sigcomp.restart();
    }

    pub(super) fn close_compartment(&mut self) {
        if !self.has(Quirk::KeepsCompartment) {
            self.compression.open = false;
            self.endpoint.sigcomp.close(PCSCF);
        }
    }

    /// Whether a message at this port of ours may create state, at either end.
    fn is_trusted(&self, port: u16) -> bool {
        let needs_protection = self.agrees_security() && self.setup.profile.sigcomp.rules.state_needs_protection();
        self.compression.open && (!needs_protection || port != self.setup.local.port())
    }

    fn uses_state(&self, out: &Outgoing) -> bool {
        // The P-CSCF may close its compartment as soon as it has the REGISTER that deregisters.
        let may_be_closed = self.registration.is_ending() && !out.valid.is("REGISTER");
        self.is_trusted(out.flow.src.port()) && !may_be_closed
    }

    /// Nothing if the message is too large to compress.
    pub(super) fn draft(&self, out: &Outgoing) -> Option<Vec<u8>> {
        let uploads = self.chooses(Choice::StatelessCompressor)
            || (self.chooses(Choice::UploadsBytecodeAgain) && self.compression.count % 3 == 2);
        let state = if self.uses_state(out) && !uploads { StateUse::Auto } else { StateUse::None };
        // The null bytecode announces nothing, so the first message that may open the compartment is a real one.
        let is_null = self.chooses(Choice::NullCompression) && !out.valid.is("REGISTER");
        let program =
            is_null.then_some(Program::Uncompressed).or(self.chooses(Choice::Deflate).then_some(Program::Deflate));
        let options = Options { state, program };
        Some(self.endpoint.sigcomp.prepare(PCSCF, out.sip.bytes(), carrier(out.flow), options).ok()?.bytes)
    }

    pub(super) fn compress(&mut self, out: &Outgoing, tag: Tag) -> Option<Vec<u8>> {
        let mut bytes = self.draft(out)?;
        if self.has(Quirk::TruncatesSigcomp) && out.valid.is_request() {
            bytes.truncate(STUMP);
        }
        let commit = if self.uses_state(out) { Endpoint::commit } else { Endpoint::commit_ungranted };
        commit(&mut self.endpoint.sigcomp, PCSCF, &bytes, carrier(out.flow), tag);
        self.endpoint.sigcomp.take_events();
        self.compression.count += 1;
        Some(bytes)
    }

    fn mistake(&self) -> Option<Mistake> {
        if let Effect::Udvm(mistake) = self.setup.defect?.effect { Some(mistake) } else { None }
    }

    fn balks_at(&mut self, text: &[u8]) -> bool {
        self.has(Quirk::NacksSoundMessage)
            && text.starts_with(b"NOTIFY")
            && !std::mem::replace(&mut self.compression.balked, true)
    }

    fn failed(&self, run: Run, failure: Failure) -> Received {
        let mut answer = self.endpoint.sigcomp.answer(&failure, &run.replay.message);
        if let Some(nack) = answer.as_mut().filter(|_| self.has(Quirk::WrongNackReason)) {
            nack.code = if failure.reason == Reason::DivByZero { Reason::Segfault } else { Reason::DivByZero }.code();
        }
        Received::Failed { run: Run { result: Err(failure), ..run }, answer }
    }

    fn concluded(&mut self, received: Received) -> Received {
        let (Received::Message(run) | Received::Failed { run, .. }) = received else { return received };
        match &run.result {
            Err(failure) => self.failed(run.clone(), failure.clone()),
            Ok(done) if self.balks_at(&done.output) => {
                self.failed(run, Failure::new(Reason::InternalError, "the phone has a defect"))
            }
            Ok(_) => Received::Message(run),
        }
    }

    /// Grants a message that has come the compartment, if it may have it.
    pub(super) fn settle(&mut self, run: &Run, flow: Flow) {
        let granted = self.is_trusted(flow.dst.port()) || (self.compression.open && self.has(Quirk::KeepsEarlyState));
        let mistake = self.mistake();
        let endpoint = &mut self.endpoint.sigcomp;
        match (granted, self.compression.open) {
            (true, _) if let Some(mistake) = mistake => {
                let run = mistake.save(run, endpoint.decompressor_mut(), PCSCF);
                endpoint.grant(&run, PCSCF);
            }
            (true, _) => endpoint.grant(run, PCSCF),
            (false, true) => endpoint.learn(run, PCSCF),
            (false, false) => endpoint.refuse(run),
        }
    }
}

impl Decompress for Phone {
    fn decompress(&mut self, message: Arc<[u8]>, carrier: Carrier) -> Received {
        let message = &*message;
        let mistake = self.mistake().filter(|_| Nack::parse(message).is_none());
        let endpoint = &mut self.endpoint.sigcomp;
        let received = match mistake {
            Some(mistake) => Received::Message(mistake.run(message, carrier, endpoint.decompressor_mut(), PCSCF)),
            None if self.setup.has(Quirk::AcceptsBadState) => endpoint.receive_with(message, carrier, &mut Lenient),
            None if self.setup.habits.has(Choice::NackNamesNextInstruction) => {
                endpoint.receive_with(message, carrier, &mut CountsAfterwards::default())
            }
            None => endpoint.receive(message, carrier),
        };
        endpoint.take_events();
        self.concluded(received)
    }

    fn misframed(&mut self, failure: Failure, marked: &Arc<[u8]>) -> Received {
        if let (Some(Mistake::Framing), [start @ .., _]) = (self.mistake(), &marked[..])
            && let Some(Ok(message)) = Deframer::default().push(&[start, &[0xff]].concat()).pop()
        {
            return self.decompress(message.into(), Carrier::Stream);
        }
        let received = self.endpoint.sigcomp.misframed(failure, marked);
        self.concluded(received)
    }
}

/// Looks at its cycles only as it fetches the next instruction, which a NACK then names.
#[derive(Default)]
struct CountsAfterwards {
    is_exhausted: bool,
}

impl Observer for CountsAfterwards {
    fn intercepts(&self) -> bool {
        true
    }

    fn after(&mut self, machine: &mut Machine, instruction: &Instruction, outcome: Fallible<()>) -> Fallible<()> {
        let fails_here = outcome.as_ref().is_err_and(|failure| failure.reason == Reason::CyclesExhausted);
        let next = match (instruction.opcode, instruction.targets().next()) {
            (Opcode::Jump, target) => target,
            (Opcode::EndMessage | Opcode::Return, _) | (_, Some(_)) => None,
            (_, None) => Some(instruction.next()),
        };
        let Some(next) = next.filter(|_| fails_here && !self.is_exhausted) else { return outcome };
        (self.is_exhausted, machine.pc, machine.cycles) = (true, next, machine.budget);
        Ok(())
    }
}

/// Passes over a STATE-CREATE that must fail.
struct Lenient;

impl Observer for Lenient {
    fn intercepts(&self) -> bool {
        true
    }

    fn after(&mut self, machine: &mut Machine, instruction: &Instruction, outcome: Fallible<()>) -> Fallible<()> {
        if outcome.is_err() && instruction.opcode == Opcode::StateCreate {
            machine.pc = instruction.next();
            return machine.charge(1);
        }
        outcome
    }
}
