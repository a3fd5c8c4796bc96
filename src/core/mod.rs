//! What lies behind the P-CSCF.
//!
//! A [`Core`] writes drafts, and learns only from what was really sent, so an edit has its true effect. The [`relay`]
//! writes none: it passes on what a real core says.

pub mod relay;
pub mod simulated;

use crate::base::packet::Flow;
use crate::ims::profile::Sqn;
use crate::journal::{DialogId, Hop};
use crate::outbox::{Draft, Request};
use crate::pcscf::{RegistrationEvent, UeContext};
use crate::scenario::SendStep;
use crate::scenario::template::TemplateContext;
use crate::sip::Message;

/// What a message of the network's is about.
#[derive(Clone, Default)]
pub enum About {
    /// Nothing in particular: a request takes the latest dialog that suits its method.
    #[default]
    Nothing,
    /// A request to answer, or whose dialog to use.
    Request(Request),
    Dialog(DialogId),
}

impl About {
    pub fn request(&self) -> Option<&Request> {
        if let Self::Request(request) = self { Some(request) } else { None }
    }
}

/// A default message that the core would send next.
pub struct Proposal {
    pub message: &'static str,
    pub about: About,
}

/// Each call is lent the P-CSCF's context of the UE, which the core reads and never changes.
pub trait Core {
    /// Takes note of a new request, and chooses the tag of its responses.
    fn receive(&mut self, request: &mut Request);

    /// Takes note of a new response to a request of ours that went on `flow`.
    fn answered(&mut self, request: &Message, flow: Flow, response: &Message) -> Option<RegistrationEvent>;

    /// Takes note of a message of ours, which answers `request` if it is a response.
    fn sent(&mut self, ue: &UeContext, message: &Message, request: Option<&Request>) -> Option<RegistrationEvent>;

    /// The call or the subscription that a message belongs to.
    fn dialog_of(&self, message: &Message) -> Option<DialogId>;

    /// The dialogs that this default message could be sent in, the latest first, each with a description.
    fn dialogs_for(&self, _message: &str) -> Vec<(DialogId, String)> {
        Vec::new()
    }

    /// What a template knows at this moment, with nothing drawn afresh.
    fn context(&self, ue: &UeContext) -> TemplateContext;

    /// Writes a message. `context` is that of [`Self::context`], with what the caller adds.
    fn draft(
        &mut self,
        ue: &UeContext,
        send: &SendStep,
        about: &About,
        context: TemplateContext,
    ) -> Result<Draft, String>;

    /// The answer to a request that no step answers.
    fn answer(&self, ue: &UeContext, request: &Request) -> Option<Proposal>;

    /// The status, with its cause, that takes the place of a step which cannot grant its request.
    fn refusal(&self, send: &SendStep, request: &Request) -> Option<(&'static str, String)>;

    /// What follows a response of ours that was no step's.
    fn after_answering(&self, request: &Request, response: &Message) -> Option<Proposal>;

    /// What follows a response of the UE's that no step has taken.
    fn after_response(&self, request: &Message, response: &Message) -> Vec<Proposal>;

    /// The hops to draw inside the network after a message of the UE's.
    fn hops_onward(&self, message: &Message) -> Vec<Hop>;

    /// The hops to draw before a message of ours, and after it.
    fn hops_around(&self, message: &Message) -> [Vec<Hop>; 2];

    /// The sequence number of the next AKA challenge, if we are the one who draws it.
    fn next_sqn(&self) -> Option<Sqn>;
}
