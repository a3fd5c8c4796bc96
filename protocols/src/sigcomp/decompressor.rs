//! One endpoint's receiving side: it runs messages, and saves their state once they are granted a compartment.

use std::sync::Arc;

use super::state::{Certainty, Change, Refusal, StateEvent, StateHandler};
use super::udvm::{self, Observer, Run, StateRequest};
use super::{Carrier, Params, PartialId, StateItem};

/// Each method that changes state gives the events for the journal. A clone is independent and cheap.
#[derive(Clone, Debug)]
pub struct Decompressor {
    holder: Arc<str>,
    certainty: Certainty,
    params: Params,
    states: StateHandler,
}

impl Decompressor {
    /// With both static dictionaries. `holder` names it in events.
    pub fn new(holder: &str, params: Params) -> Self {
        let mut decompressor = Self::without_dictionaries(holder, params);
        decompressor.states.add_local(Arc::clone(StateItem::sip_dictionary()));
        decompressor.states.add_local(Arc::clone(StateItem::presence_dictionary()));
        decompressor
    }

    pub fn without_dictionaries(holder: &str, params: Params) -> Self {
        Self { holder: holder.into(), certainty: Certainty::Known, params, states: StateHandler::new(params.sms) }
    }

    /// Makes it a mirror of a peer's, whose events are only assumed.
    pub fn assumed(self) -> Self {
        Self { certainty: Certainty::Assumed, ..self }
    }

    pub fn holder(&self) -> &str {
        &self.holder
    }

    pub fn params(&self) -> Params {
        self.params
    }

    pub fn set_params(&mut self, params: Params) -> Vec<StateEvent> {
        self.params = params;
        let changes = self.states.resize(params.sms);
        changes.into_iter().map(|(name, change)| self.event(Some(&name), change)).collect()
    }

    pub fn states(&self) -> &StateHandler {
        &self.states
    }

    /// For changes that no message asked for; [`Decompressor::event`] makes events of them.
    pub fn states_mut(&mut self) -> &mut StateHandler {
        &mut self.states
    }

    /// Runs a message, which is without record marking, and changes nothing. A NACK is not told apart
    /// here: it fails as it would at a version 1 endpoint.
    pub fn decompress(&self, message: &[u8], carrier: Carrier) -> Run {
        self.decompress_with(message, carrier, &mut ())
    }

    pub fn decompress_with(&self, message: &[u8], carrier: Carrier, observer: &mut dyn Observer) -> Run {
        udvm::run(message.into(), self.params, carrier, &self.states, observer)
    }

    /// Settles any run, failed or not. Only with a compartment, which opens if it is new, does a run
    /// that succeeded save and free state and have its feedback believed (RFC 3320, 4.3).
    pub fn grant(&mut self, run: &Run, compartment: Option<&str>) -> Vec<StateEvent> {
        let mut changes = Vec::with_capacity(8);
        changes.extend(run.replay.states.iter().map(|item| Change::Used { id: item.id() }));
        if let Some(failure) = run.failure().filter(|failure| failure.lacks_state()) {
            changes.push(Change::Missing { id: PartialId(failure.details.clone()) });
        }
        match (&run.result, compartment) {
            (Ok(done), Some(name)) => {
                changes.extend(self.states.open(name));
                for request in &done.requests {
                    match request {
                        StateRequest::Create { item, priority } => {
                            changes.extend(self.states.create(name, item, *priority))
                        }
                        StateRequest::Free(id) => changes.extend(self.states.free(name, &id.0)),
                    }
                }
                changes.extend(done.feedback.announced.clone().map(Change::Announced));
                changes.extend(done.feedback.requested.clone().map(Change::FeedbackRequested));
                changes.extend(done.feedback.returned.clone().map(Change::FeedbackReturned));
            }
            (Ok(done), None) => changes.extend(done.created().map(|(item, _)| {
                let kept = if self.params.sms == 0 { Arc::clone(item) } else { item.cut_to_fit(self.params.sms) };
                Change::Refused { id: kept.id(), why: Refusal::NotGranted }
            })),
            (Err(_), _) => {}
        }
        self.events(compartment, changes)
    }

    pub fn open(&mut self, compartment: &str) -> Vec<StateEvent> {
        let change = self.states.open(compartment);
        self.events(Some(compartment), change)
    }

    pub fn close(&mut self, compartment: &str) -> Vec<StateEvent> {
        let change = self.states.close(compartment);
        self.events(Some(compartment), change)
    }

    /// Frees the one item of the compartment whose identifier begins with `partial`.
    pub fn free(&mut self, compartment: &str, partial: &[u8]) -> Vec<StateEvent> {
        let change = self.states.free(compartment, partial);
        self.events(Some(compartment), change)
    }

    pub fn event(&self, compartment: Option<&str>, change: Change) -> StateEvent {
        let compartment = compartment.map(Arc::from);
        StateEvent { holder: Arc::clone(&self.holder), compartment, certainty: self.certainty, change }
    }

    fn events(&self, compartment: Option<&str>, changes: impl IntoIterator<Item = Change>) -> Vec<StateEvent> {
        let compartment = compartment.map(Arc::from);
        let event = |change| StateEvent { compartment: compartment.clone(), ..self.event(None, change) };
        changes.into_iter().map(event).collect()
    }
}
