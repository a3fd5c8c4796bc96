//! Messages on their way out: held for the operator, edited, broken, compressed, sent and sent again.
//!
//! It does not know who wrote a draft, or for whom. [`Routes`] tells it what it needs of the receiver.

mod carriage;
mod encode;
mod held;
mod sending;

use std::sync::Arc;

pub use self::encode::{BuildError, Built, Encoder, Preview};
pub use self::held::{Held, HeldId, Holding};
pub use self::sending::Sender;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{Craft, DialogId, EntryId, Journal, Party, SentId};
use crate::scenario::template::TemplateContext;
use crate::sigcomp::compress::Program;
use crate::sip::Message;
use crate::stack::endpoint::SipEndpoint;
use crate::stack::wire::Wire;

/// A request that came to us.
#[derive(Clone, Debug)]
pub struct Request {
    pub entry: EntryId,
    pub sip: Message,
    pub from: Party,
    pub flow: Flow,
    /// Where its responses go.
    pub reply: Flow,
    /// The To tag of its responses.
    pub tag: String,
}

/// A message as it was written, before the operator's plan.
#[derive(Clone)]
pub struct Draft {
    pub sip: Message,
    pub craft: Option<Craft>,
    pub to: Party,
    pub flow: Flow,
    /// Its step names the transport, which its size then does not change.
    pub is_transport_given: bool,
    /// What it answers.
    pub request: Option<Request>,
    pub dialog: Option<DialogId>,
    /// A harmless request to the same receiver, for a message that only sets up SigComp state.
    pub filler: Message,
    /// What it was written from.
    pub context: TemplateContext,
}

/// What is known of the receivers.
pub trait Routes {
    /// The name of the receiver's SigComp compartment.
    fn compartment(&self, to: Party, flow: Flow) -> &str;

    /// Whether the receiver lets a message on this flow create SigComp state.
    fn grants_state(&self, to: Party, flow: Flow, in_esp: bool) -> bool;

    /// `flow`, or a new connection in its place if it is one that has closed.
    fn reopened(&self, to: Party, flow: Flow, sip: &Message, wire: &Wire) -> Flow;

    /// The flow like this one that leads to the port where the receiver takes new connections.
    fn listening(&self, to: Party, flow: Flow) -> Option<Flow>;

    /// The receiver's latest SigComp message, which a forged NACK can name.
    fn last_sigcomp(&self, to: Party, flow: Flow) -> Option<&[u8]>;
}

/// What stays the same for every message of a session.
pub struct Settings {
    pub profile: Arc<Profile>,
    /// The decompressor to upload, if the profile names one.
    pub program: Option<Program>,
}

/// All that sending a message touches, lent for one call.
pub struct Line<'a> {
    pub now: Time,
    pub settings: &'a Settings,
    pub routes: &'a dyn Routes,
    pub endpoint: &'a mut SipEndpoint<SentId>,
    pub journal: &'a mut Journal,
}

impl Line<'_> {
    pub fn encoder(&self) -> Encoder<'_> {
        Encoder { settings: self.settings, routes: self.routes, endpoint: self.endpoint, journal: self.journal }
    }

    /// Writes down what has happened to SigComp state because of `entry`.
    pub fn note_states(&mut self, entry: EntryId) {
        self.journal.note_states(self.now, entry, self.endpoint.sigcomp.take_events());
    }
}
