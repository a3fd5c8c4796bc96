//! From a draft and its plan to the bytes that would go. Nothing here changes the session.

use super::carriage::{MIXING, with_transport};
use super::{Draft, Routes, Settings};
use crate::base::packet::{Flow, Transport};
use crate::base::rng::Rng;
use crate::fault::{self, AuthFault, Delivery, EspFault, Injection, Spec, Target};
use crate::ims::aka::{Nonce, Sim};
use crate::ims::profile::Profile;
use crate::journal::{self, Compress, Craft, Journal, Party, Plan, SentId, SigComp, UE};
use crate::sigcomp::compress::Program;
use crate::sigcomp::endpoint::{Options, StateUse};
use crate::sigcomp::wire::{self as marking, Deframer};
use crate::sigcomp::{Failure, Run, asm};
use crate::sip::{Message, looks_like_sip, notation, quote};
use crate::stack::endpoint::{SipEndpoint, marked};
use crate::stack::wire::{Sealing, carrier};

/// Why a plan cannot be carried out.
#[derive(Debug, thiserror::Error)]
pub enum BuildError {
    /// The message is to need state of the compartment, and there is none that it can use.
    #[error("{0}")]
    NoState(String),
    #[error("{0}")]
    Plan(String),
}

impl From<String> for BuildError {
    fn from(cause: String) -> Self {
        Self::Plan(cause)
    }
}

/// One of our messages as it would be sent now.
pub struct Preview {
    /// As the journal would have it.
    pub message: journal::Message,
    /// The text to edit: with the plan's edit, and without its faults.
    pub editable: Message,
    /// The source of a broken or crafted message, if it has one.
    pub assembly: Option<String>,
    /// How many messages go first to set up state.
    pub setup: usize,
    /// The step has not been reached, so some values are still to come.
    pub provisional: bool,
    /// Why the plan cannot be carried out. `message` is then without what cannot.
    pub error: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Form {
    Plain,
    /// Afresh for each copy (RFC 5049 section 8).
    Compressed(Option<Program>),
    /// These very bytes for each copy: a fault lasts for its transaction.
    Fixed(Injection),
}

/// A message with all that it takes to send it, and to send it again.
#[derive(Clone, Debug)]
pub struct Built {
    /// What the network takes itself to have said.
    pub meant: Message,
    /// What the UE is to read.
    pub sip: Message,
    pub original: Option<Message>,
    pub flow: Flow,
    pub to: Party,
    pub form: Form,
    pub sealing: Sealing,
    pub delivery: Option<Delivery>,
    pub faults: Vec<Spec>,
    /// A fault makes the UE read something else than was meant, and no NACK can say so.
    pub is_garbled: bool,
    pub is_crafted: bool,
    /// It is on TCP only for its size, and goes over UDP if the connection is refused.
    pub may_fall_back: bool,
    /// Why its form is not the plan's.
    pub remark: Option<String>,
}

impl Built {
    /// With no edit and no fault.
    pub fn valid(sip: Message, flow: Flow, to: Party, form: Form) -> Self {
        Self {
            meant: sip.clone(),
            sip,
            original: None,
            flow,
            to,
            form,
            sealing: Sealing::Valid,
            delivery: None,
            faults: Vec::new(),
            is_garbled: false,
            is_crafted: false,
            may_fall_back: false,
            remark: None,
        }
    }
}

/// One copy.
pub struct Encoded {
    pub message: journal::Message,
    /// How it will run at the UE.
    pub prediction: Option<Run>,
}

/// All that encoding a message reads.
pub struct Encoder<'a> {
    pub settings: &'a Settings,
    pub routes: &'a dyn Routes,
    pub endpoint: &'a SipEndpoint<SentId>,
    pub journal: &'a Journal,
}

impl Encoder<'_> {
    /// Whether the receiver will let the message create state.
    pub(super) fn is_granted(&self, built: &Built) -> bool {
        self.routes.grants_state(built.to, built.flow, built.sealing != Sealing::Clear)
    }

    pub fn preview(&self, draft: &Draft, plan: &Plan, needs_state: bool) -> Result<Preview, String> {
        let valid = self.edited(draft, plan).or_else(|_| self.edited(draft, &Plan { text: None, ..plan.clone() }))?;
        let editable = valid.sip.clone();
        let (built, error) = match self.build(draft, plan, needs_state) {
            Ok(built) => (built, None),
            Err(cause) => (valid, Some(cause.to_string())),
        };
        let (assembly, setup) = match &built.form {
            Form::Fixed(injection) => (injection.assembly.clone(), injection.setup.len()),
            _ => (None, 0),
        };
        Ok(Preview { message: self.encode(&built).message, editable, assembly, setup, provisional: false, error })
    }

    /// Why a conforming decompressor fails on a message that is broken or made by hand.
    pub(super) fn failure_of(&self, built: &Built) -> Option<Failure> {
        let Form::Fixed(injection) = &built.form else { return None };
        self.predict(built, injection)
            .result
            .err()
            .filter(|_| crate::sigcomp::Nack::parse(&injection.message).is_none())
    }

    /// The message with the plan's edit, but no fault.
    fn edited(&self, draft: &Draft, plan: &Plan) -> Result<Built, String> {
        let sip = draft.edited(plan)?;
        let needs_stream = draft.request.is_none() && plan.faults.iter().any(Spec::needs_stream);
        let flow = if needs_stream { Flow { transport: Transport::Tcp, ..draft.flow } } else { draft.flow };
        let flow = self.routes.reopened(draft.to, flow, &draft.sip, &self.endpoint.wire);
        let is_sigcomp = plan.craft.is_some()
            || plan.faults.iter().any(Spec::is_sigcomp)
            || !matches!(plan.compress, Compress::Auto | Compress::Off);
        let flow = if is_sigcomp { self.flow_for_sigcomp(draft, flow) } else { flow };
        let original = Some(draft.sip.clone()).filter(|original| *original != sip);
        let sip = if flow.transport == draft.flow.transport { sip } else { with_transport(sip, flow.transport) };
        let form = match plan.compress {
            Compress::Auto
                if self.endpoint.wire.must_compress(flow).unwrap_or_else(|| self.asks_compression(&sip, draft)) =>
            {
                Form::Compressed(self.settings.program)
            }
            Compress::Auto | Compress::Off => Form::Plain,
            Compress::On => Form::Compressed(self.settings.program),
            Compress::Deflate => Form::Compressed(Some(Program::Deflate)),
            Compress::Uncompressed => Form::Compressed(Some(Program::Uncompressed)),
        };
        let (form, remark) = self.suited(form, flow);
        Ok(Built { original, remark, ..Built::valid(sip, flow, draft.to, form) })
    }

    /// RFC 3486 sections 4 and 5.
    fn asks_compression(&self, sip: &Message, draft: &Draft) -> bool {
        match sip.request_uri() {
            // SigComp ends here, whatever the far UE's Contact says.
            _ if draft.to == Party::Core => false,
            Some(uri) => uri.params.is("comp", "sigcomp") || draft.context.phone.compresses,
            None => sip.top_via().is_some_and(|via| via.params.is("comp", "sigcomp")),
        }
    }

    pub fn build(&self, draft: &Draft, plan: &Plan, needs_state: bool) -> Result<Built, BuildError> {
        let mut built = Built { faults: plan.faults.clone(), ..self.edited(draft, plan)? };
        for spec in &plan.faults {
            let cannot = |cause: &str| format!("the fault `{spec}` cannot be made here: {cause}");
            if let Some(fault) = spec.auth() {
                built.meant = with_auth_fault(&built.meant, fault, &self.settings.profile).map_err(cannot)?;
                built.is_garbled |= fault == AuthFault::WrongRspauth;
            }
            built.sealing = match spec.esp() {
                Some(_) if !self.endpoint.wire.ipsec.protects(built.flow) => {
                    return Err(cannot("the message is not sent in ESP").into());
                }
                Some(EspFault::Packet(fault)) => Sealing::Broken(fault),
                Some(EspFault::Clear) => Sealing::Clear,
                None => built.sealing,
            };
            built.delivery = spec.delivery().or(built.delivery);
        }
        built.sip = built.meant.clone();
        for spec in &plan.faults {
            if let Some(broken) = fault::apply_sip(spec, &built.sip) {
                (built.sip, built.is_garbled) = (broken?, true);
            }
        }
        built.is_crafted = plan.craft.is_some();
        if let Some(injection) = self.inject(draft, plan, &built, needs_state)? {
            if !marking::is_sigcomp(&injection.message) && looks_like_sip(&injection.message) {
                return Ok(Built { sip: Message::parse(injection.message), form: Form::Plain, ..built });
            }
            if self.endpoint.wire.must_compress(built.flow) == Some(false) {
                return Err(MIXING.to_owned().into());
            }
            // Bytecode may build another message than it was given, and the UE answers that one.
            let run = self.predict(&built, &injection);
            if let Some(output) = run.output().filter(|output| plan.craft.is_some() && looks_like_sip(output)) {
                built.sip = Message::parse(output);
            }
            let is_other = |output| output != built.sip.bytes() || injection.framed.is_some();
            built.is_garbled |= plan.craft.is_none() && run.output().is_some_and(is_other);
            built.is_garbled &= run.result.is_ok();
            let reason = run.failure().map(|failure| failure.reason);
            let is_missed = |spec: &&Spec| spec.fault().reason().is_some_and(|own| Some(own) != reason);
            if let Some(spec) = plan.faults.iter().find(is_missed).filter(|_| !injection.setup.is_empty()) {
                let cause = "it needs state, which the phone must not save outside the SAs";
                return Err(format!("the fault `{spec}` cannot be made here: {cause}").into());
            }
            (built.form, built.remark) = (Form::Fixed(injection), None);
        }
        Ok(self.changed_to_tcp(draft, built))
    }

    fn inject(
        &self,
        draft: &Draft,
        plan: &Plan,
        built: &Built,
        needs_state: bool,
    ) -> Result<Option<Injection>, BuildError> {
        let (sip, compartment) = (built.sip.bytes(), self.routes.compartment(built.to, built.flow));
        let program = if let Form::Compressed(program) = built.form { program } else { self.settings.program };
        let compress = |state| {
            let prepared =
                self.endpoint.sigcomp.prepare(compartment, sip, carrier(built.flow), Options { program, state });
            prepared.map(|draft| draft.bytes).map_err(|error| error.to_string())
        };
        let mut specs = plan.faults.iter().filter(|spec| spec.is_sigcomp());
        match (&plan.craft, specs.next(), specs.next()) {
            (Some(Craft::Raw(bytes)), ..) => Ok(Some(bytes.clone().into())),
            (Some(Craft::Bytecode(source)), ..) => {
                Ok(Some(Injection { assembly: Some(source.clone()), ..fault::craft(source, sip)?.into() }))
            }
            (None, Some(first), Some(second)) => {
                Err(format!("`{first}` and `{second}` both replace the SigComp message; keep one").into())
            }
            (None, Some(spec), None) => {
                let valid = compress(self.state_use(built))?;
                let target = Target {
                    peer: self.endpoint.sigcomp.mirror(compartment),
                    carrier: carrier(built.flow),
                    sip,
                    valid: &valid,
                    filler: draft.filler.bytes(),
                    last_received: self.routes.last_sigcomp(built.to, built.flow),
                };
                Ok(fault::apply_sigcomp(spec, &target).transpose()?)
            }
            _ if needs_state && plan.compress != Compress::Off => {
                compress(StateUse::Required).map(|bytes| Some(bytes.into())).map_err(BuildError::NoState)
            }
            _ => Ok(None),
        }
    }

    fn state_use(&self, built: &Built) -> StateUse {
        if self.is_granted(built) { StateUse::Auto } else { StateUse::None }
    }

    /// How the message runs once its set-up messages have.
    fn predict(&self, built: &Built, injection: &Injection) -> Run {
        let (compartment, carrier) = (self.routes.compartment(built.to, built.flow), carrier(built.flow));
        let mut run = if injection.setup.is_empty() || !self.is_granted(built) {
            self.endpoint.sigcomp.predict(compartment, &injection.message, carrier)
        } else {
            let mut later = self.endpoint.sigcomp.clone();
            injection.setup.iter().for_each(|message| _ = later.commit(compartment, message, carrier, 0));
            later.predict(compartment, &injection.message, carrier)
        };
        if let Some(Err(failure)) =
            injection.framed.as_ref().and_then(|framed| Deframer::default().push(framed).into_iter().next())
        {
            run.result = Err(failure);
        }
        run
    }

    /// The next copy, as the journal will have it.
    pub(super) fn encode(&self, built: &Built) -> Encoded {
        let (mut remark, mut framed, mut program) = (built.remark.clone(), None, None);
        let prediction = match &built.form {
            Form::Plain => None,
            &Form::Compressed(program) => {
                let options = Options { program, state: self.state_use(built) };
                let prepared = self.endpoint.sigcomp.prepare(
                    self.routes.compartment(built.to, built.flow),
                    built.sip.bytes(),
                    carrier(built.flow),
                    options,
                );
                prepared
                    .map(|draft| draft.prediction)
                    .map_err(|error| remark = Some(format!("not compressed: {error}")))
                    .ok()
            }
            Form::Fixed(injection) => {
                framed.clone_from(&injection.framed);
                program = injection.assembly.as_deref().and_then(|source| asm::assemble_for_upload(source).ok());
                let run = self.predict(built, injection);
                let differs = run.output().is_some_and(|output| output != built.sip.bytes());
                remark = differs.then(|| "it decompresses to other bytes than these".into());
                Some(run)
            }
        };
        let wire = match &prediction {
            Some(run) => framed
                .filter(|_| built.flow.transport == Transport::Tcp)
                .unwrap_or_else(|| marked(built.flow, &run.replay.message)),
            None => built.sip.bytes().to_vec(),
        };
        let message = journal::Message {
            sip: Some(built.sip.clone()),
            sigcomp: prediction.as_ref().map(|run| Box::new(SigComp::of_run(run, UE, self.journal))),
            about: journal::Annotations {
                remark,
                original: built.original.clone(),
                faults: built.faults.iter().map(ToString::to_string).collect(),
                crafted: built.is_crafted,
                labels: program.map(|program| program.labels).unwrap_or_default(),
                dropped: built.delivery == Some(Delivery::Drop),
                ..Default::default()
            }
            .into(),
            ..journal::Message::ours(built.flow, built.to, wire)
        };
        Encoded { message, prediction }
    }
}

impl Draft {
    /// Its SIP, with the plan's edit.
    pub fn edited(&self, plan: &Plan) -> Result<Message, String> {
        let Some(text) = &plan.text else { return Ok(self.sip.clone()) };
        let typed = Message::parse(notation::to_bytes(text).map_err(|error| error.to_string())?);
        Ok(if plan.pin_length || !looks_like_sip(typed.bytes()) {
            typed
        } else {
            with_true_length(&typed.with_empty_line())
        })
    }
}

/// A Content-Length that the operator has deleted stays deleted.
fn with_true_length(message: &Message) -> Message {
    if message.header("Content-Length").is_some() { message.with_content_length() } else { message.clone() }
}

fn with_auth_fault(message: &Message, fault: AuthFault, profile: &Profile) -> Result<Message, &'static str> {
    let param = |header, name| message.params(header).and_then(|params| params.get(name));
    if fault == AuthFault::WrongRspauth {
        let right = param("Authentication-Info", "rspauth").ok_or("the message has no rspauth")?;
        let wrong: String = right.chars().map(|digit| if digit == '0' { '1' } else { '0' }).collect();
        return Ok(message.with_param("Authentication-Info", "rspauth", &quote(&wrong)));
    }
    let is_aka = param("WWW-Authenticate", "algorithm").is_some_and(|name| name.starts_with("AKA"));
    let nonce = param("WWW-Authenticate", "nonce").and_then(Nonce::parse).filter(|_| is_aka);
    let nonce = match nonce.ok_or("the message has no AKA challenge")? {
        nonce if fault == AuthFault::BadMac => nonce.with_bad_mac(),
        // Seeded by the challenge, so that the preview is what is sent.
        nonce => {
            let seed = nonce.rand.iter().fold(0u64, |seed, &byte| seed.rotate_left(8) ^ u64::from(byte));
            Sim::of(profile).stale_challenge(&mut Rng::new(seed, 0))
        }
    };
    Ok(message.with_param("WWW-Authenticate", "nonce", &quote(&nonce.to_string())))
}
