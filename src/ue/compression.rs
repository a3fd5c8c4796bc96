//! The phone's SigComp endpoint, and the life of its one compartment (RFC 5049, TS 24.229 clause 8.1).

use super::defects::{Effect, Mistake, Quirk};
use super::link::Outgoing;
use super::{Phone, Setup};
use crate::base::packet::Flow;
use crate::sigcomp::endpoint::{Config, Endpoint, Options, Received, StateUse, Tag};
use crate::sigcomp::udvm::{Fallible, Instruction, Machine, Observer, Opcode};
use crate::sigcomp::wire::Deframer;
use crate::sigcomp::{Carrier, Failure, Nack, Params, Reason, Run};
use crate::stack::wire::carrier;

const PCSCF: &str = "P-CSCF";

/// What [`Quirk::TruncatesSigcomp`] leaves of a message.
const STUMP: usize = 8;

pub struct Compression {
    endpoint: Endpoint,
    /// From the first REGISTER to the end of the registration.
    open: bool,
    /// Whether [`Quirk::NacksSoundMessage`] has had its turn.
    balked: bool,
}

/// What came of a SigComp message.
pub enum Inflated {
    /// With the run that is still to be granted a compartment.
    Text(Vec<u8>, Option<Run>),
    Failed(String, Option<Nack>),
    /// It is a NACK, for this message of ours.
    Refused(Option<Tag>),
}

impl Compression {
    pub fn new(setup: &Setup) -> Self {
        let (ue, small) = (&setup.profile.ue, setup.has(Quirk::SmallSigcomp));
        let params = Params {
            dms: ue.dms,
            sms: if small { 2048 } else { ue.sms.unwrap_or(setup.profile.sigcomp.rules.state_memory()) },
            cpb: ue.cpb as u16,
            version: if ue.nack && !small { 2 } else { 1 },
        };
        let config = Config { nack: !setup.has(Quirk::WithholdsNack), ..Config::new("UE", PCSCF, params) };
        Self { endpoint: Endpoint::new(config), open: false, balked: false }
    }

    pub fn open(&mut self) {
        self.open = true;
    }

    pub fn restart(&mut self) {
        self.open = false;
        self.endpoint.restart();
    }
}

impl Phone {
    pub(super) fn close_compartment(&mut self) {
        if !self.has(Quirk::KeepsCompartment) {
            self.compression.open = false;
            self.compression.endpoint.close(PCSCF);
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
        let state = if self.uses_state(out) { StateUse::Auto } else { StateUse::None };
        let options = Options { state, ..Options::default() };
        Some(self.compression.endpoint.prepare(PCSCF, out.sip.bytes(), carrier(out.flow), options).ok()?.bytes)
    }

    pub(super) fn compress(&mut self, out: &Outgoing, tag: Tag) -> Option<Vec<u8>> {
        let mut bytes = self.draft(out)?;
        if self.has(Quirk::TruncatesSigcomp) && out.valid.is_request() {
            bytes.truncate(STUMP);
        }
        let commit = if self.uses_state(out) { Endpoint::commit } else { Endpoint::commit_ungranted };
        commit(&mut self.compression.endpoint, PCSCF, &bytes, carrier(out.flow), tag);
        self.compression.endpoint.take_events();
        Some(bytes)
    }

    pub(super) fn decompress(&mut self, message: &[u8], carrier: Carrier) -> Inflated {
        let mistake = self.mistake().filter(|_| Nack::parse(message).is_none());
        let endpoint = &mut self.compression.endpoint;
        let received = match mistake {
            Some(mistake) => Received::Message(mistake.run(message, carrier, endpoint.decompressor_mut(), PCSCF)),
            None if self.setup.has(Quirk::AcceptsBadState) => endpoint.receive_with(message, carrier, &mut Lenient),
            None => endpoint.receive(message, carrier),
        };
        endpoint.take_events();
        match received {
            Received::Nack { refuses, .. } => Inflated::Refused(refuses),
            Received::Message(run) | Received::Failed { run, .. } => match &run.result {
                Err(failure) => self.failed(failure, message),
                Ok(done) if self.balks_at(&done.output) => {
                    self.failed(&Failure::new(Reason::InternalError, "the phone has a defect"), message)
                }
                Ok(done) => Inflated::Text(done.output.clone(), Some(run)),
            },
        }
    }

    fn mistake(&self) -> Option<Mistake> {
        if let Effect::Udvm(mistake) = self.setup.defect?.effect { Some(mistake) } else { None }
    }

    /// `marked` is a stream's bytes up to where their record marking has failed.
    pub(super) fn misframed(&mut self, failure: &Failure, marked: &[u8]) -> Inflated {
        if let (Some(Mistake::Framing), [start @ .., _]) = (self.mistake(), marked)
            && let Some(Ok(message)) = Deframer::default().push(&[start, &[0xff]].concat()).pop()
        {
            return self.decompress(&message, Carrier::Stream);
        }
        self.failed(failure, marked)
    }

    fn balks_at(&mut self, text: &[u8]) -> bool {
        self.has(Quirk::NacksSoundMessage)
            && text.starts_with(b"NOTIFY")
            && !std::mem::replace(&mut self.compression.balked, true)
    }

    fn failed(&self, failure: &Failure, message: &[u8]) -> Inflated {
        let mut nack = self.compression.endpoint.answer(failure, message);
        if let Some(nack) = nack.as_mut().filter(|_| self.has(Quirk::WrongNackReason)) {
            nack.code = if failure.reason == Reason::DivByZero { Reason::Segfault } else { Reason::DivByZero }.code();
        }
        Inflated::Failed(format!("a SigComp message {failure}"), nack)
    }

    /// Grants a message that has come the compartment, if it may have it.
    pub(super) fn settle(&mut self, run: &Run, flow: Flow) {
        let granted = self.is_trusted(flow.dst.port()) || (self.compression.open && self.has(Quirk::KeepsEarlyState));
        let mistake = self.mistake();
        let Compression { endpoint, open, .. } = &mut self.compression;
        match (granted, *open) {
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

/// Passes over a STATE-CREATE that must fail.
struct Lenient;

impl Observer for Lenient {
    const INTERCEPTS: bool = true;

    fn after(&mut self, machine: &mut Machine, instruction: &Instruction, outcome: Fallible<()>) -> Fallible<()> {
        if outcome.is_err() && instruction.opcode == Opcode::StateCreate {
            machine.pc = instruction.next();
            return machine.charge(1);
        }
        outcome
    }
}
