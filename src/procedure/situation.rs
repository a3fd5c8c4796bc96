//! Where the UE stands, as far as the journal shows: its registration, its dialogs and its SigComp parameters.
//!
//! It has a P-CSCF context and a simulated core of its own, which only listen. So it is the same whichever core has
//! written the messages, and whether they are live, saved or captured.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::dialog_names::DialogNames;
use super::exchanges::Sent;
use crate::base::packet::Flow;
use crate::base::rng::Rng;
use crate::core::Core;
use crate::core::simulated::Simulated;
use crate::ims::diagnose::Judgement;
use crate::ims::profile::Profile;
use crate::journal::{self, EntryId, Journal, Party};
use crate::pcscf::{Ports, RegistrationEvent, UeContext};
use crate::scenario::Step;
use crate::scenario::template::{Past, TemplateContext};
use crate::sigcomp::{Announced, Params};
use crate::sip::Message;

pub struct Situation {
    pub ue: UeContext,
    core: Simulated,
    /// The last value that the UE has announced for each parameter of its decompressor.
    pub announced: Announced,
    /// Whether a challenge has been sent or withheld.
    pub was_challenged: bool,
    /// The public and the temporary GRUU of our latest 200.
    gruus: (String, String),
    /// The latest message of each step.
    past: Arc<BTreeMap<String, Past>>,
    dialogs: DialogNames,
    /// The last two requests that steps have taken, the latest first.
    taken: [Option<(EntryId, Message)>; 2],
}

impl Situation {
    pub fn new(profile: Arc<Profile>) -> Self {
        Self {
            ue: UeContext::new(Arc::clone(&profile), Ports::of(&profile.network)),
            core: Simulated::new(Arc::clone(&profile), profile.sqn, Rng::new(0, 0)),
            announced: Announced::default(),
            was_challenged: false,
            gruus: Default::default(),
            past: Arc::default(),
            dialogs: DialogNames::default(),
            taken: Default::default(),
        }
    }

    /// Takes note of a message of the UE's. What a response does to its dialog is left to [`Self::answered`].
    pub fn hear(&mut self, entry: EntryId, message: &journal::Message) {
        let Some(sip) = &message.sip else { return };
        if sip.is_request() && message.repeat_of.is_none() {
            if sip.is("REGISTER") && self.ue.follow(sip, message.flow) {
                self.forget_parameters();
            }
            self.core.receive(&mut self.ue.request(entry, sip.clone(), Party::Ue, message.flow));
        }
        let run = message.sigcomp.as_ref().filter(|_| !self.ue.is_deregistered()).map(|sigcomp| sigcomp.replay.run());
        if let Some(new) = run.and_then(|run| run.result.ok()?.feedback.announced) {
            let Announced { dms, sms, cpb, version, .. } = self.announced;
            self.announced = Announced {
                dms: new.dms.or(dms),
                sms: new.sms.or(sms),
                cpb: new.cpb.or(cpb),
                version: new.version.or(version),
                ..new
            };
        }
    }

    pub fn answered(&mut self, request: &Sent, response: &Message) {
        let event = self.core.answered(&request.meant, request.flow, response);
        self.apply(event);
    }

    pub fn sent(&mut self, sent: &Sent, journal: &Journal) {
        let request = sent.intent.answers.and_then(|entry| {
            let message = journal.message(entry)?;
            Some(self.ue.request(entry, message.sip.clone()?, message.from, message.flow))
        });
        let event = self.core.sent(&self.ue, &sent.meant, request.as_ref());
        if let (Some(RegistrationEvent::Accepted { .. }), Some(contact)) = (&event, sent.meant.contact()) {
            self.gruus =
                ["pub-gruu", "temp-gruu"].map(|name| contact.params.get(name).unwrap_or_default().into()).into();
        }
        self.apply(event);
    }

    fn apply(&mut self, event: Option<RegistrationEvent>) {
        let Some(event) = event else { return };
        self.ue.apply(&event);
        self.was_challenged |= matches!(event, RegistrationEvent::Challenged { .. });
        if matches!(event, RegistrationEvent::Deregistered) {
            self.forget_parameters();
        }
    }

    /// What the UE announced goes with its compartment.
    pub fn forget_parameters(&mut self) {
        self.announced = Announced::default();
    }

    /// Keeps a step's message for later templates.
    pub fn remember(&mut self, step: &Step, entry: EntryId, message: &journal::Message) {
        let Some(sip) = message.sip.clone() else { return };
        step.dialog().into_iter().for_each(|name| self.dialogs.learn(name, &sip));
        if message.from == Party::Ue && sip.is_request() {
            self.taken = [Some((entry, sip.clone())), self.taken[0].take()];
        }
        let done = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.replay.run().result.ok());
        let states = done.iter().flat_map(|done| done.created()).map(|(item, _)| hex::encode(item.id().0)).collect();
        Arc::make_mut(&mut self.past).insert(step.id.clone(), Past { message: sip, states });
    }

    /// A message of the dialog that has this name, or else that of the step with this id.
    pub fn dialog(&self, name: &str) -> Option<&Message> {
        self.dialogs.get(name).or_else(|| Some(&self.past.get(name)?.message))
    }

    /// What a REGISTER's credentials amount to.
    pub fn credentials(&self, register: &Message, flow: Flow) -> Judgement {
        self.core.registrar().judge(&self.ue, register, flow)
    }

    /// What it means that the latest challenge got no answer.
    pub fn explain_silence(&self) -> Option<String> {
        self.core.registrar().explain_silence(&self.ue)
    }

    /// What conditions know.
    pub fn context(&self) -> TemplateContext {
        let mut context = self.core.context(&self.ue);
        (context.phone.pub_gruu, context.phone.temp_gruu) = self.gruus.clone();
        self.add_steps(context)
    }

    /// What the assertions of the message at `entry` know. Their `request` is the one before it.
    pub fn context_of(&self, entry: EntryId, message: &Message) -> TemplateContext {
        let request = self.taken.iter().flatten().find(|(taken, _)| *taken != entry).map(|(_, sip)| sip.clone());
        TemplateContext { request, message: Some(message.clone()), ..self.context() }
    }

    /// A core's context, with what only the procedure knows.
    pub fn add_steps(&self, mut context: TemplateContext) -> TemplateContext {
        let (phone, Params { dms, sms, cpb, version }) = (&mut context.phone, self.announced.over(Params::default()));
        (phone.dms, phone.sms, phone.cpb, phone.version) = (dms, sms, cpb, version);
        phone.announced = self.announced.dms.is_some() && self.announced.version.is_some();
        let request = self.taken[0].as_ref().map(|(_, sip)| sip.clone());
        TemplateContext { steps: Arc::clone(&self.past), request, ..context }
    }
}
