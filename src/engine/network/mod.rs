//! The simulated network behind the P-CSCF: the registrar, the notifier and the far phone.
//!
//! It writes drafts, and learns only from what was really sent, so an edit has its true effect.

mod compose;
mod dialogs;
pub mod hops;
mod moves;
mod registrar;

use std::sync::Arc;

pub use self::compose::{Draft, TO_COME, stand_in};
use self::dialogs::Dialogs;
pub use self::registrar::{Effect, Registrar};
use super::Ports;
use crate::base::packet::Flow;
use crate::base::rng::Rng;
use crate::base::xml;
use crate::ims::profile::{Profile, Sqn};
use crate::journal::EntryId;
use crate::sip::Message;

/// A request that came to us.
#[derive(Clone, Debug)]
pub struct Request {
    pub entry: EntryId,
    pub sip: Message,
    pub flow: Flow,
    /// Where its responses go.
    pub reply: Flow,
    /// The To tag of its responses.
    pub tag: String,
    /// It is not from the phone under test.
    pub stranger: bool,
}

pub struct Network {
    profile: Arc<Profile>,
    rng: Rng,
    pub registrar: Registrar,
    dialogs: Dialogs,
}

impl Network {
    pub fn new(profile: Arc<Profile>, ports: Ports, sqn: Sqn, mut rng: Rng) -> Self {
        let registrar = Registrar::new(Arc::clone(&profile), ports, sqn, &mut rng);
        Self { profile, rng, registrar, dialogs: Dialogs::default() }
    }

    /// Takes note of a new request.
    pub fn receive(&mut self, entry: EntryId, sip: Message, flow: Flow, stranger: bool) -> Request {
        let tag = match sip.is("REGISTER") {
            true => self.registrar.tag.clone(),
            false => self.dialogs.tag_for(&sip).unwrap_or_else(|| self.rng.token(8)),
        };
        let request = Request { entry, reply: self.registrar.reply_flow(&sip, flow), sip, flow, tag, stranger };
        if !stranger {
            self.dialogs.receive(&request, &self.profile, &mut self.rng);
        }
        request
    }

    /// Takes note of a new response to a request of ours.
    pub fn answered(&mut self, request: &Message, response: &Message) -> Option<Effect> {
        self.dialogs.answered(request, response);
        let accepted = matches!(response.status(), Some(200..300));
        (accepted && ends_registration(request)).then(|| self.registrar.deregister(true))
    }

    /// Takes note of a message of ours, which answers `request` if it is a response.
    pub fn sent(&mut self, message: &Message, request: Option<&Request>) -> Option<Effect> {
        match request.filter(|_| message.is_response()) {
            Some(request) if request.stranger => None,
            Some(request) if request.sip.is("REGISTER") => self.registrar.answered(request, message),
            request => {
                self.dialogs.sent(message, request);
                None
            }
        }
    }

    /// Whether a message belongs to the phone's registration or to one of its dialogs.
    pub fn knows(&self, message: &Message) -> bool {
        self.registrar.knows(message) || self.dialogs.find(message).is_some()
    }
}

/// Whether a NOTIFY says that no registration is left (RFC 3680 section 5.1).
fn ends_registration(notify: &Message) -> bool {
    let Some(document) = xml::parse(notify.body()) else { return false };
    let registrations = document.root_element().children().filter(|node| node.tag_name().name() == "registration");
    let states: Vec<_> = registrations.map(|node| node.attribute("state")).collect();
    notify.is("NOTIFY") && !states.is_empty() && states.iter().all(|state| *state == Some("terminated"))
}
