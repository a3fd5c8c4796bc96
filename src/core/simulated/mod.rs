//! The simulated network: the registrar, the notifier and the far UE.

mod compose;
mod contacts;
mod dialogs;
mod hops;
mod moves;
mod registrar;
mod sms_centre;

use std::sync::Arc;

pub use self::compose::{TO_COME, stand_in};
use self::dialogs::{Dialogs, Usage};
pub use self::registrar::Registrar;
use self::sms_centre::SmsCentre;
use super::{About, Core, Proposal};
use crate::base::packet::Flow;
use crate::base::rng::Rng;
use crate::base::xml;
use crate::ims::profile::{Profile, Sqn};
use crate::journal::{DialogId, Hop, Party};
use crate::outbox::{Draft, Request};
use crate::pcscf::{RegistrationEvent, UeContext};
use crate::scenario::SendStep;
use crate::scenario::defaults::{self, Within};
use crate::scenario::template::TemplateContext;
use crate::sip::Message;

pub struct Simulated {
    profile: Arc<Profile>,
    rng: Rng,
    registrar: Registrar,
    dialogs: Dialogs,
    sms: SmsCentre,
}

impl Simulated {
    /// `sqn` is for the first AKA challenge.
    pub fn new(profile: Arc<Profile>, sqn: Sqn, mut rng: Rng) -> Self {
        let registrar = Registrar::new(Arc::clone(&profile), sqn, &mut rng);
        Self { profile, rng, registrar, dialogs: Dialogs::default(), sms: SmsCentre::default() }
    }

    pub fn registrar(&self) -> &Registrar {
        &self.registrar
    }
}

impl Core for Simulated {
    fn receive(&mut self, request: &mut Request) {
        request.tag = match request.sip.is("REGISTER") {
            true => self.registrar.tag.clone(),
            false => self.dialogs.tag_for(&request.sip).unwrap_or_else(|| self.rng.token(8)),
        };
        if request.from == Party::Ue {
            self.sms.receive(&request.sip);
            self.dialogs.receive(request, &self.profile, &mut self.rng);
        }
    }

    fn answered(&mut self, request: &Message, flow: Flow, response: &Message) -> Option<RegistrationEvent> {
        self.dialogs.answered(request, response);
        (matches!(response.status(), Some(200..300)) && ends_registration(request)).then(|| {
            self.registrar.deregister();
            RegistrationEvent::Terminated(flow.transport)
        })
    }

    fn sent(&mut self, ue: &UeContext, message: &Message, request: Option<&Request>) -> Option<RegistrationEvent> {
        match request.filter(|_| message.is_response()) {
            Some(request) if request.from != Party::Ue => None,
            Some(request) if request.sip.is("REGISTER") => self.registrar.answered(ue, request, message),
            request => {
                if let Some(route) = ue.route().filter(|_| message.is("INVITE")) {
                    self.dialogs.adopt(message, &self.profile, route.flow.src.ip(), &mut self.rng);
                }
                self.dialogs.sent(message, request);
                None
            }
        }
    }

    fn dialog_of(&self, message: &Message) -> Option<DialogId> {
        self.dialogs.find(message).map(|usage| usage.id)
    }

    fn dialogs_for(&self, message: &str) -> Vec<(DialogId, String)> {
        let within = defaults::find(message, None).map_or(Within::Nothing, |default| default.dialog);
        self.dialogs.live(within).map(|usage| (usage.id, usage.description())).collect()
    }

    fn context(&self, ue: &UeContext) -> TemplateContext {
        let mut phone = ue.describe();
        (phone.pub_gruu, phone.temp_gruu) = ue.register().and_then(|it| self.registrar.gruus(it)).unwrap_or_default();
        TemplateContext {
            profile: Arc::clone(&self.profile),
            auth: Some(ue.auth()),
            transport: ue.route().map_or(self.profile.transport, |route| route.flow.transport),
            pcscf: ue.route().map(|it| ue.pcscf(it.flow, it.server_port, "", phone.compresses)).unwrap_or_default(),
            phone,
            dialog: self.dialogs.latest(Within::Nothing).map(Usage::describe).unwrap_or_default(),
            ..TemplateContext::default()
        }
    }

    fn draft(
        &mut self,
        ue: &UeContext,
        send: &SendStep,
        about: &About,
        context: TemplateContext,
    ) -> Result<Draft, String> {
        self.compose(ue, send, about, context)
    }

    fn answer(&self, ue: &UeContext, request: &Request) -> Option<Proposal> {
        Some(Proposal { message: self.usual_answer(ue, request)?, about: About::Request(request.clone()) })
    }

    fn refusal(&self, send: &SendStep, request: &Request) -> Option<(&'static str, String)> {
        moves::refusal(&self.dialogs, send, request)
    }

    fn after_answering(&self, request: &Request, response: &Message) -> Option<Proposal> {
        let is_accepted = request.from == Party::Ue && matches!(response.status(), Some(200..300));
        let report = self.sms.after_accepting(&request.sip).filter(|_| is_accepted);
        let report = report.map(|message| Proposal { message, about: About::Request(request.clone()) });
        report.or_else(|| moves::after_answering(&self.dialogs, request, response))
    }

    fn after_response(&self, request: &Message, response: &Message) -> Vec<Proposal> {
        match self.sms.after_delivering(request).filter(|_| matches!(response.status(), Some(200..300))) {
            Some(message) => vec![Proposal { message, about: About::Nothing }],
            None => moves::after_response(&self.dialogs, request, response),
        }
    }

    fn hops_onward(&self, message: &Message) -> Vec<Hop> {
        hops::onward(message)
    }

    fn hops_around(&self, message: &Message) -> [Vec<Hop>; 2] {
        [hops::towards_us(message), hops::after(message)]
    }

    fn next_sqn(&self) -> Option<Sqn> {
        Some(self.registrar.sqn)
    }
}

/// Whether a NOTIFY says that no registration is left (RFC 3680, 5.1).
pub(super) fn ends_registration(notify: &Message) -> bool {
    let Some(document) = notify.is("NOTIFY").then(|| xml::parse(notify.body())).flatten() else { return false };
    let registrations = document.root_element().children().filter(|node| node.tag_name().name() == "registration");
    let states: Vec<_> = registrations.map(|node| node.attribute("state")).collect();
    !states.is_empty() && states.iter().all(|state| *state == Some("terminated"))
}
