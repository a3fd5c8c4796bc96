//! Putting our messages on the wire: the first copy, retransmissions, and faults of delivery.

use std::time::Duration;

use super::Engine;
use super::build::{Built, Encoded, Form};
use super::network::Request;
use crate::base::packet::{Flow, Transport};
use crate::fault::{Delivery, Spec};
use crate::journal::{self, EntryId, Party, Record};
use crate::sigcomp::wire as marking;
use crate::sigcomp::{Failure, Nack};
use crate::sip::Message;
use crate::stack::transactions::Timer;
use crate::stack::wire::{Sealing, carrier};

/// How many of our messages can be sent again. Beyond it the oldest is forgotten.
const MAX_SENT: usize = 8192;
/// How long a message waits for another to overtake it.
const OVERTAKING: Duration = Duration::from_secs(2);

pub type SentId = usize;

/// A message of ours, for as long as its transaction may need it.
pub struct Sent {
    pub built: Built,
    pub step: Option<String>,
    /// The entry of its first copy, once that has left.
    pub first: Option<EntryId>,
    /// Why a conforming phone fails on it.
    pub failure: Option<Failure>,
    /// The phone's NACK for it.
    pub nack: Option<EntryId>,
    pub recoveries: u8,
    /// Why silence after it would prove nothing.
    pub doubt: Option<String>,
    /// It tests whether the phone still has state, so a NACK is a fair answer.
    pub needs_state: bool,
    /// It was to be such a test, but has been changed, so that no reaction proves anything.
    pub is_spoilt: bool,
    /// Its step's own fault of SigComp, if that has been taken off or replaced.
    pub lost_fault: Option<Spec>,
    /// The index of its step, whose responses are the script's to take.
    pub index: Option<usize>,
    /// Nothing that comes of it is of any interest.
    pub is_filler: bool,
}

impl Sent {
    pub fn new(built: Built, step: Option<String>) -> Self {
        Self {
            built,
            step,
            first: None,
            failure: None,
            nack: None,
            recoveries: 0,
            doubt: None,
            needs_state: false,
            is_spoilt: false,
            lost_fault: None,
            index: None,
            is_filler: false,
        }
    }

    /// Whether a conforming phone discards it unread.
    pub fn is_broken(&self) -> bool {
        self.failure.is_some() || self.built.sealing != Sealing::Valid
    }

    /// Why it no longer tests what its step is written to test. One failure may stand for another.
    pub fn lack(&self) -> Option<String> {
        match self.lost_fault.as_ref().filter(|own| own.fault().reason().is_none() || self.failure.is_none()) {
            Some(own) => Some(format!("lacks its fault `{own}`")),
            None => self.is_spoilt.then(|| "may not have needed the compartment's state".into()),
        }
    }

    /// How a sentence refers to it.
    pub fn label(&self) -> String {
        self.step.as_ref().map_or_else(|| format!("our {}", self.built.meant.label()), |step| format!("step {step}"))
    }
}

impl Engine {
    /// Sends a message for the first time. `filler` is the SIP of any set-up messages that go before it.
    pub(super) fn submit(
        &mut self,
        mut sent: Sent,
        request: Option<&Request>,
        filler: impl FnOnce() -> Message,
    ) -> SentId {
        if let Form::Fixed(injection) = &mut sent.built.form
            && !injection.setup.is_empty()
        {
            let filler = filler();
            for message in std::mem::take(&mut injection.setup) {
                self.set_up(&sent.built, &filler, message);
            }
        }
        sent.failure = matches!(sent.built.form, Form::Fixed(_))
            .then(|| self.encode(&sent.built))
            .filter(|encoded| encoded.message.failure().is_some())
            .and_then(|encoded| encoded.prediction?.result.err());
        let Built { meant, flow, delivery, .. } = sent.built.clone();
        let overtaken: Vec<_> = self.delayed.extract_if(.., |(_, id)| is_reordered(self.sent.get(id))).collect();
        let (id, entry) = (self.begin(sent), self.journal.next_id());
        match delivery {
            Some(Delivery::Reorder) => self.delayed.push((self.now + OVERTAKING, id)),
            _ => self.send_copy(id),
        }
        overtaken.into_iter().for_each(|(_, id)| self.transmit(id));
        if let Some(effect) = self.network.sent(&meant, request) {
            self.apply(effect, flow, entry);
        }
        id
    }

    fn set_up(&mut self, of: &Built, filler: &Message, message: Vec<u8>) {
        let built = Built::sound(filler.clone(), of.flow, of.stranger, Form::Fixed(message.into()));
        let id = self.begin(Sent { is_filler: true, ..Sent::new(built, None) });
        self.transactions.abandon(filler);
        self.transmit(id);
    }

    fn begin(&mut self, sent: Sent) -> SentId {
        let id = self.sent.last_key_value().map_or(0, |(last, _)| last + 1);
        // A response repeats the request that was sent, and a repeated request the one that came.
        let Built { meant, sip, flow, .. } = &sent.built;
        self.transactions.sent(self.now, if sip.is_request() { sip } else { meant }, flow.transport, id);
        if self.sent.len() >= MAX_SENT {
            self.sent.pop_first();
        }
        self.sent.insert(id, sent);
        id
    }

    /// Sends one more copy, as its fault of delivery has it.
    pub(super) fn send_copy(&mut self, id: SentId) {
        match self.sent.get(&id).and_then(|sent| sent.built.delivery) {
            Some(Delivery::Delay(_)) if self.delayed.iter().any(|(_, waiting)| *waiting == id) => {}
            Some(Delivery::Delay(span)) => self.delayed.push((self.now + span, id)),
            Some(Delivery::Duplicate(copies)) => {
                let Some(mut same) = self.readdressed(id) else { return };
                if matches!(same.form, Form::Compressed(_))
                    && let Some(run) = self.encode(&same).prediction
                {
                    same.form = Form::Fixed(run.replay.message.to_vec().into());
                }
                (0..=copies).for_each(|_| self.put_copy(id, self.encode(&same)));
            }
            _ => self.transmit(id),
        }
    }

    fn transmit(&mut self, id: SentId) {
        if let Some(built) = self.readdressed(id) {
            self.put_copy(id, self.encode(&built));
        }
    }

    /// The message's connection may have closed since its last copy.
    fn readdressed(&self, id: SentId) -> Option<Built> {
        let built = &self.sent.get(&id)?.built;
        Some(Built { flow: self.reopened(built.flow, &built.meant, built.stranger), ..built.clone() })
    }

    fn put_copy(&mut self, id: SentId, Encoded { mut message, prediction }: Encoded) {
        let (entry, Some(sent)) = (self.journal.next_id(), self.sent.get(&id)) else { return };
        (message.step, message.repeat_of) = (sent.step.clone(), sent.first);
        if sent.is_filler && message.sigcomp.as_ref().is_some_and(|sigcomp| sigcomp.nack.is_some()) {
            (message.sip, message.remark) = (None, Some("forged, for the fault that follows".into()));
        } else if sent.is_filler {
            message.remark = Some("sets up state for the fault that follows".into());
        }
        let (sealing, is_first) = (sent.built.sealing, sent.first.is_none());
        if let Some(run) = prediction {
            let (compartment, carrier) = (self.compartment(sent.built.stranger).to_owned(), carrier(message.flow));
            let reaches = !message.dropped && run.result.is_ok() && sealing == Sealing::Valid;
            match reaches && self.is_granted(&sent.built) {
                true => self.endpoint.commit(&compartment, &run.replay.message, carrier, entry),
                false => self.endpoint.commit_ungranted(&compartment, &run.replay.message, carrier, entry),
            };
        }
        self.sent.entry(id).and_modify(|sent| sent.first = sent.first.or(Some(entry)));
        self.put(message, sealing);
        if is_first {
            self.watch(id);
        }
    }

    fn put(&mut self, mut message: journal::Message, sealing: Sealing) {
        if !message.dropped {
            match self.wire.send(self.now, message.flow, &message.wire, sealing) {
                Ok(protection) => message.esp = protection,
                Err(cause) => (message.dropped, message.remark) = (true, Some(format!("not sent: {cause}"))),
            }
        }
        tracing::debug!(flow = %message.flow, step = message.step, bytes = message.wire.len(), "sent {}", message.title());
        let entry = self.push(Record::Message(Box::new(message)));
        self.note_states(entry);
    }

    /// Answers a keep-alive on a connection (RFC 5626 section 4.4.1).
    pub(super) fn pong(&mut self, arrived: Flow) {
        self.put(journal::Message::new(arrived.reversed(), Party::Net, &b"\r\n"[..]), Sealing::Valid);
    }

    /// The NACK goes to where the message came from (RFC 4077 section 2.2).
    pub(super) fn send_nack(&mut self, nack: &Nack, refused: EntryId, arrived: Flow) {
        let (bytes, flow) = (nack.emit(), arrived.reversed());
        let mut sigcomp =
            self.describe(&self.endpoint.predict(self.compartment(true), &bytes, carrier(flow)), super::PHONE);
        sigcomp.refuses = Some(refused);
        sigcomp.cause = self.journal.message(refused).and_then(|message| message.sigcomp.as_ref()?.cause.clone());
        let wire = if flow.transport == Transport::Tcp { marking::frame(&bytes) } else { bytes };
        let message =
            journal::Message { sigcomp: Some(Box::new(sigcomp)), ..journal::Message::new(flow, Party::Net, wire) };
        let repeat_of = self.same_bytes_before(&message);
        self.put(journal::Message { repeat_of, ..message }, Sealing::Valid);
    }

    pub(super) fn send_due(&mut self) {
        for (_, id) in self.delayed.extract_if(.., |(due, _)| *due <= self.now).collect::<Vec<_>>() {
            self.transmit(id);
        }
        while let Some(timer) = self.transactions.poll(self.now) {
            match timer {
                Timer::SendAgain(id) => self.send_copy(id),
                Timer::TimedOut(id) => {
                    let Some(sent) = self.sent.get(&id).filter(|sent| !sent.built.stranger) else { continue };
                    let missing = if sent.built.sip.is_request() { "answer" } else { "acknowledgement" };
                    self.note(None, format!("{} got no {missing} in 32 s", sent.label()));
                }
            }
        }
    }
}

fn is_reordered(sent: Option<&Sent>) -> bool {
    sent.is_some_and(|sent| sent.built.delivery == Some(Delivery::Reorder))
}
