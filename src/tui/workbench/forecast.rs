//! What a conforming UE will do with a draft, from the engine's preview of it.

use crate::base::text::{counted, grouped};
use crate::fault::{self, Delivery, Spec, Target};
use crate::journal::{Craft, Journal, Message, Plan, SigComp};
use crate::sigcomp::wire::{Code, Header};
use crate::sigcomp::{Decompressor, Run, StateRequest, asm};
use crate::tui::udvm::Subject;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// The UE gets the SIP that was meant.
    Intact,
    Altered,
    /// It never gets as far as SIP.
    Fails,
    /// There are no bytes to send.
    Impossible,
}

pub(super) struct Forecast {
    pub outcome: Outcome,
    pub headline: String,
    pub detail: String,
    /// Without record marking.
    pub bytes: Option<Vec<u8>>,
    /// For the debugger, if the draft is SigComp.
    pub subject: Option<Subject>,
    /// What was meant and what the UE gets, if they differ.
    pub difference: Option<[Vec<u8>; 2]>,
    /// Assembly that gives the draft's bytes, if there is any.
    pub assembly: Option<String>,
}

impl Forecast {
    pub fn new(journal: &Journal, plan: &Plan, preview: impl Fn(&Plan) -> Result<Message, String>) -> Self {
        let message = match preview(plan) {
            Ok(message) => message,
            Err(cause) => return Self::of(Outcome::Impossible, cause),
        };
        let sip_of = |message: &Message| message.sip.as_ref().map(|sip| sip.bytes().to_vec());
        let sound = preview(&Plan { faults: Vec::new(), craft: None, ..plan.clone() }).ok();
        let meant = sound.as_ref().and_then(sip_of).unwrap_or_default();
        let run = message.sigcomp.as_ref().map(|sigcomp| sigcomp.replay.run());
        let mut forecast = match message.sigcomp.as_ref().zip(run.as_ref()) {
            Some((sigcomp, run)) => Self::of_sigcomp(sigcomp, run, meant),
            None => Self::of_sip(&message, meant),
        };
        forecast.bytes = Some(run.as_ref().map_or_else(|| message.wire.to_vec(), |run| run.replay.message.to_vec()));
        if let Some(sigcomp) = &message.sigcomp {
            let input = sip_of(&message).unwrap_or_default();
            forecast.assembly = assembly(plan, sigcomp, &input);
            let mut subject = Subject::of_run(journal, None, sigcomp);
            let program = forecast.assembly.as_deref().and_then(|source| asm::assemble_for_upload(source).ok());
            subject.labels = program.map(|program| program.labels);
            forecast.subject = Some(subject);
        }
        plan.faults.iter().for_each(|spec| forecast.add(spec));
        forecast
    }

    fn of(outcome: Outcome, headline: impl Into<String>) -> Self {
        let (headline, detail) = (headline.into(), String::new());
        Self { outcome, headline, detail, bytes: None, subject: None, difference: None, assembly: None }
    }

    fn of_sip(message: &Message, meant: Vec<u8>) -> Self {
        let sent = message.sip.as_ref().map_or(&message.wire[..], |sip| sip.bytes());
        let detail = match message.sip.as_ref().and_then(|sip| sip.diagnostics().first()) {
            Some(diagnostic) => format!("It is malformed. {diagnostic}"),
            None => format!("It is sent uncompressed, in {}", counted(sent.len() as u64, "byte")),
        };
        match sent == meant {
            true => Self { detail, ..Self::of(Outcome::Intact, "A conforming UE reads the SIP that was meant") },
            false => {
                let difference = Some([meant, sent.to_vec()]);
                Self { detail, difference, ..Self::of(Outcome::Altered, "A conforming UE reads other SIP: see diff") }
            }
        }
    }

    fn of_sigcomp(sigcomp: &SigComp, run: &Run, meant: Vec<u8>) -> Self {
        let answer = if run.replay.params.version >= 2 { "It answers with a NACK" } else { "It stays silent" };
        let failed = |how: String, cause: String| Self {
            detail: format!("{answer}: {}", sigcomp.cause.clone().unwrap_or(cause)),
            ..Self::of(Outcome::Fails, format!("A conforming UE {how}"))
        };
        let done = match (&sigcomp.nack, sigcomp.failure, &run.result) {
            (Some(nack), ..) => return Self::of(Outcome::Fails, format!("A conforming UE takes it as a {nack}")),
            (_, Some(reason), Ok(_)) => return failed(format!("fails: {reason}"), reason.meaning().to_owned()),
            (.., Err(failure)) => return failed(failure.to_string(), failure.what.clone()),
            (.., Ok(done)) => done,
        };
        let [from, to] = [run.replay.message.len(), done.output.len()].map(|length| grouped(length as u64));
        let mut detail = format!("{from}→{to} B in {} of {} cycles", grouped(run.cycles), grouped(run.budget));
        for request in &done.requests {
            detail += &match request {
                StateRequest::Create { item, .. } => {
                    format!("; asks to save state {} ({} B)", item.id(), grouped(item.length().into()))
                }
                StateRequest::Free(id) => format!("; asks to free state {id}"),
            };
        }
        let forecast = match done.output == meant {
            true => Self::of(Outcome::Intact, "A conforming UE decompresses it to the SIP that was meant"),
            false => Self {
                difference: Some([meant, done.output.clone()]),
                ..Self::of(Outcome::Altered, "A conforming UE decompresses it, but to other bytes: see diff")
            },
        };
        Self { detail, ..forecast }
    }

    /// Takes in a fault that acts before the UE has the message's bytes.
    fn add(&mut self, spec: &Spec) {
        let (lost, when) = match spec.delivery() {
            Some(Delivery::Drop) => (Some("The UE never gets it"), String::new()),
            Some(Delivery::Delay(delay)) => (None, format!("It comes {} ms late. ", grouped(delay.as_millis() as u64))),
            Some(Delivery::Duplicate(copies)) => (None, format!("It comes {} times. ", u16::from(copies) + 1)),
            Some(Delivery::Reorder) => (None, "It comes after our next message. ".to_owned()),
            None => (spec.esp().map(|_| "A conforming UE discards the packet in silence"), String::new()),
        };
        self.detail.insert_str(0, &when);
        if let Some(lost) = lost {
            (self.outcome, self.headline, self.detail) = (Outcome::Fails, lost.to_owned(), String::new());
        }
    }
}

/// The operator's own source, that of the fault, or a listing of bytes that were changed.
fn assembly(plan: &Plan, sigcomp: &SigComp, sip: &[u8]) -> Option<String> {
    let replay = &sigcomp.replay;
    let of_fault = |spec: &Spec| {
        let peer = Decompressor::new("UE", replay.params);
        let target = Target {
            peer: &peer,
            carrier: replay.carrier,
            sip,
            sound: &replay.message,
            filler: sip,
            last_received: None,
        };
        let source = fault::apply_sigcomp(spec, &target)?.ok()?.assembly?;
        (fault::craft(&source, sip).ok()? == *replay.message).then_some(source)
    };
    let uploads =
        Header::parse(&replay.message).is_ok_and(|it| matches!(it.code, Code::Upload { bytecode: [_, ..], .. }));
    let listing = || asm::message_listing(&replay.message).ok().filter(|_| uploads);
    match (&plan.craft, plan.faults.iter().find(|spec| spec.is_sigcomp())) {
        (Some(Craft::Bytecode(source)), _) => Some(source.clone()),
        (Some(Craft::Raw(_)), _) => listing(),
        (None, spec) => of_fault(spec?).or_else(listing),
    }
}
