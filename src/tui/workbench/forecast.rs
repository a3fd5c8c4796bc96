//! What a conforming UE will do with a draft, from the engine's preview of it.

use crate::base::text::{counted, grouped};
use crate::engine::Preview;
use crate::fault::{Delivery, Spec};
use crate::journal::{Journal, Plan, SigComp};
use crate::sigcomp::wire::{Code, Header, is_sigcomp};
use crate::sigcomp::{StateRequest, asm};
use crate::sip;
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
    /// The step has not been reached, so the UE's state and some values may yet change.
    pub provisional: bool,
}

impl Forecast {
    pub fn new(journal: &Journal, plan: &Plan, preview: Result<Preview, String>) -> Self {
        let Preview { message, editable, assembly, setup, provisional, .. } = match preview {
            Ok(Preview { error: Some(cause), .. }) | Err(cause) => return Self::of(Outcome::Impossible, cause),
            Ok(preview) => preview,
        };
        let bytes = message.sigcomp.as_ref().map_or(&message.wire, |sigcomp| &sigcomp.replay.message);
        let mut forecast = match message.sigcomp.as_ref().filter(|_| is_sigcomp(bytes)) {
            Some(sigcomp) => {
                let is_broken = plan.craft.is_some() || plan.faults.iter().any(Spec::is_sigcomp);
                let assembly = assembly.or_else(|| listing(bytes).filter(|_| is_broken));
                Self {
                    bytes: Some(bytes.to_vec()),
                    subject: Subject::of_message(journal, None, &message),
                    assembly,
                    ..Self::of_sigcomp(sigcomp, editable.bytes().to_vec())
                }
            }
            None => Self { bytes: Some(bytes.to_vec()), ..Self::of_sip(bytes, &editable) },
        };
        if setup > 0 {
            forecast.detail.insert_str(0, &format!("{} will go first. ", counted(setup as u64, "set-up message")));
        }
        plan.faults.iter().for_each(|spec| forecast.add(spec));
        Self { provisional, ..forecast }
    }

    fn of(outcome: Outcome, headline: impl Into<String>) -> Self {
        let (headline, detail) = (headline.into(), String::new());
        Self {
            outcome,
            headline,
            detail,
            bytes: None,
            subject: None,
            difference: None,
            assembly: None,
            provisional: false,
        }
    }

    /// What is wrong with `valid` itself, such as a stand-in for a value to come, is not the draft's doing.
    fn of_sip(sent: &[u8], valid: &sip::Message) -> Self {
        if !sip::looks_like_sip(sent) {
            return Self::of(Outcome::Fails, "A conforming UE discards it: it is neither SigComp nor SIP");
        }
        let (parsed, meant) = (sip::Message::parse(sent), valid.bytes().to_vec());
        let is_new = |it: &&sip::Diagnostic| valid.diagnostics().iter().all(|old| old.problem != it.problem);
        let detail = match parsed.diagnostics().iter().find(is_new) {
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

    fn of_sigcomp(sigcomp: &SigComp, meant: Vec<u8>) -> Self {
        let run = sigcomp.replay.run();
        let answer = if run.replay.params.version >= 2 { "It answers with a NACK" } else { "It stays silent" };
        let failed = |how: String, cause: String| Self {
            detail: format!("{answer}: {cause}"),
            ..Self::of(Outcome::Fails, format!("A conforming UE {how}"))
        };
        let done = match (&sigcomp.nack, sigcomp.failure, &run.result) {
            (Some(nack), ..) => return Self::of(Outcome::Fails, format!("A conforming UE takes it as a {nack}")),
            (_, Some(reason), Ok(_)) => return failed(format!("fails: {reason}"), reason.meaning().to_owned()),
            (.., Err(failure)) => {
                // Only for a missing state does the session know more than the run.
                let history = sigcomp.cause.clone().filter(|_| failure.lacks_state());
                return failed(failure.to_string(), history.unwrap_or_else(|| failure.what.clone()));
            }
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

/// Only a message that uploads bytecode has a listing that is worth editing.
fn listing(message: &[u8]) -> Option<String> {
    let uploads = matches!(Header::parse(message).ok()?.code, Code::Upload { bytecode: [_, ..], .. });
    asm::message_listing(message).ok().filter(|_| uploads)
}
