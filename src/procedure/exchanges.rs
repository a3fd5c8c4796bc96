//! Our messages as the journal has them, and which of the UE's messages is its reaction to which.

use std::collections::BTreeMap;

use super::policy::follows_from;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::fault::{AuthFault, Delivery, Spec};
use crate::journal::{self, Absence, EntryId, Intent, Journal, Party, Purpose, SentId, StateTest};
use crate::sigcomp::wire::is_sigcomp;
use crate::sip::Message;

/// How many of our messages are remembered. Beyond it the oldest is forgotten.
const MAX_SENT: usize = 8192;

pub struct Sent {
    pub intent: Intent,
    /// What the UE is to read.
    pub sip: Message,
    /// What the network takes itself to have said.
    pub meant: Message,
    pub to: Party,
    pub flow: Flow,
    pub step: Option<String>,
    pub faults: Vec<Spec>,
    /// What would have gone, if the operator has edited it.
    pub original: Option<Message>,
    /// Whether its SigComp was made by hand, or by a fault.
    pub is_contrived: bool,
    /// Invalid ESP does not, and nor do bytes without SigComp's prefix (RFC 3320, 3.1), so no NACK need report them.
    pub reaches_decompressor: bool,
    /// The entry of its first copy, once that has left.
    pub first: Option<EntryId>,
    /// The UE's NACK for it.
    pub nack: Option<EntryId>,
}

impl Sent {
    fn of(message: &journal::Message, intent: &Intent) -> Self {
        let sip = message.sip.clone().unwrap_or_else(|| Message::parse(""));
        let is_sigcomp = message.sigcomp.as_ref().is_some_and(|sigcomp| is_sigcomp(&sigcomp.replay.message));
        let faults: Vec<Spec> = message.about.faults.iter().filter_map(|fault| fault.parse().ok()).collect();
        Self {
            original: message.about.original.clone(),
            is_contrived: message.about.crafted || faults.iter().any(Spec::is_sigcomp),
            meant: intent.meant.clone().unwrap_or_else(|| sip.clone()),
            sip,
            to: message.peer(),
            flow: message.flow,
            step: message.about.step.clone(),
            faults,
            reaches_decompressor: is_sigcomp && !intent.is_misprotected,
            first: None,
            nack: None,
            intent: intent.clone(),
        }
    }

    /// Whether a fault keeps it off the wire.
    pub fn is_lost(&self) -> bool {
        self.faults.iter().rev().find_map(Spec::delivery) == Some(Delivery::Drop)
    }

    pub fn auth_fault(&self) -> Option<AuthFault> {
        self.faults.iter().find_map(Spec::auth)
    }

    /// Why it no longer tests what its step is written to test. One failure may stand for another.
    pub fn lack(&self) -> Option<String> {
        let Intent { lost_fault, failure, state_test, .. } = &self.intent;
        match lost_fault.as_ref().filter(|own| own.fault().reason().is_none() || failure.is_none()) {
            Some(own) => Some(format!("lacks its fault `{own}`")),
            None => (*state_test == StateTest::Changed).then(|| "may not have needed the compartment's state".into()),
        }
    }

    /// How a sentence refers to it.
    pub fn label(&self) -> String {
        self.step.as_ref().map_or_else(|| format!("our {}", self.meant.label()), |step| format!("step {step}"))
    }
}

/// What an entry of the journal shows.
pub enum Reaction {
    /// The first copy of our message has left.
    Left(SentId),
    /// The UE has acted on a broken message.
    Acted(SentId),
    /// It has answered a broken message with a NACK, which `names` it by its hash or does not.
    RefusedBroken { sent: SentId, names: bool },
    /// It has answered a valid message with a NACK.
    RefusedValid { sent: SentId, is_first: bool },
    /// It has not acted on a broken message. If it has `repeated` its request, it has surely not taken our response.
    Silent { sent: SentId, repeated: bool },
    /// It lives after the decompression failure of this step.
    Alive { step: String },
    /// That is not known. `probe` is the request that was to show it.
    NoSignOfLife { step: String, absence: Absence, probe: Option<EntryId> },
}

/// A broken message that the UE may still react to.
pub struct Watch {
    pub sent: SentId,
    pub since: Time,
    repeated: bool,
}

/// A decompression failure that no valid exchange has followed.
pub struct Unproven {
    step: String,
    /// The request that was sent only to see whether the UE lives, and when.
    pub probe: Option<(SentId, Time)>,
}

#[derive(Default)]
pub struct Exchanges {
    sent: BTreeMap<SentId, Sent>,
    /// What a step sent last, unless that was withheld.
    pub latest: Option<SentId>,
    /// Our latest 401.
    challenge: Option<SentId>,
    /// The first request of a step that has left since the UE's last sign of life.
    pub first_since_life: Option<SentId>,
    pub watches: Vec<Watch>,
    pub unproven: Option<Unproven>,
}

impl Exchanges {
    pub fn get(&self, id: SentId) -> Option<&Sent> {
        self.sent.get(&id)
    }

    pub fn challenge(&self) -> Option<&Sent> {
        self.get(self.challenge?)
    }

    /// What a step sent last, if that was a response.
    pub fn latest_response(&self) -> Option<&Sent> {
        self.get(self.latest?).filter(|sent| sent.sip.is_response())
    }

    pub fn is_watching(&self, id: SentId) -> bool {
        self.watches.iter().any(|watch| watch.sent == id)
    }

    /// Takes note of a message that has been released. Gives it back, unless it was known.
    pub fn release(&mut self, now: Time, message: &journal::Message, intent: &Intent) -> Option<&Sent> {
        if self.sent.contains_key(&intent.id) {
            return None;
        }
        if self.sent.len() >= MAX_SENT {
            self.sent.pop_first();
        }
        self.latest = intent.purpose.step().map(|_| intent.id).or(self.latest);
        if let Some(unproven) = self.unproven.as_mut().filter(|_| intent.purpose == Purpose::Probe) {
            unproven.probe = (!intent.is_broken()).then_some((intent.id, now));
        }
        Some(self.sent.entry(intent.id).or_insert(Sent::of(message, intent)))
    }

    /// Its first copy has left. If it is broken, the UE's reaction is watched for.
    pub fn leave(&mut self, now: Time, entry: EntryId, id: SentId) -> Option<Reaction> {
        let sent = self.sent.get_mut(&id)?;
        sent.first = Some(entry);
        if sent.to != Party::Ue {
            return None;
        }
        if sent.intent.purpose.step().is_some() && sent.meant.is_request() {
            self.first_since_life.get_or_insert(id);
        }
        if sent.meant.status() == Some(401) {
            self.challenge = Some(id);
        }
        if sent.intent.is_broken() && sent.intent.purpose != Purpose::SetUp && !sent.is_lost() {
            let (step, probe) = (sent.step.clone().unwrap_or_default(), self.unproven.take().and_then(|it| it.probe));
            self.unproven = sent.intent.failure.as_ref().map(|_| Unproven { step, probe });
            self.watches.push(Watch { sent: id, since: now, repeated: false });
        }
        Some(Reaction::Left(id))
    }

    /// The UE has sent the message at `first` again, so it has not taken our reply to that.
    pub fn repeat(&mut self, first: EntryId, repeated: &Message) {
        let number = |sip: &Message| sip.cseq().map(|cseq| cseq.number);
        let acknowledges = |ours: &Message| {
            ours.is("ACK")
                && repeated.status() >= Some(200)
                && (ours.call_id(), number(ours)) == (repeated.call_id(), number(repeated))
        };
        for watch in &mut self.watches {
            let sent = self.sent.get(&watch.sent);
            watch.repeated |= sent.is_some_and(|sent| sent.intent.answers == Some(first) || acknowledges(&sent.sip));
        }
    }

    /// Looks at a new SIP message of the UE's for what it shows of ours.
    pub fn observe(&mut self, sip: &Message, answers: Option<SentId>) -> Option<Reaction> {
        let follows =
            |id: &SentId| answers == Some(*id) || self.get(*id).is_some_and(|it| follows_from(sip, &it.meant));
        let watched = self.watches.iter().map(|watch| watch.sent);
        let id = answers.into_iter().chain(watched).chain(self.challenge).find(follows)?;
        let intent = &self.get(id).filter(|sent| sent.intent.purpose != Purpose::SetUp)?.intent;
        if !intent.is_broken() {
            return self.unproven.take().map(|Unproven { step, .. }| Reaction::Alive { step });
        }
        self.end_watch(id)?;
        self.unproven = None;
        Some(Reaction::Acted(id))
    }

    /// Reads the NACK at `entry`.
    pub fn refuse(&mut self, journal: &Journal, entry: EntryId, nack: &journal::Message) -> Option<Reaction> {
        let copy = nack.sigcomp.as_ref()?.refuses.and_then(|copy| journal.message(copy));
        let first = copy.and_then(|copy| copy.repeat_of.map_or(Some(copy), |first| journal.message(first)));
        let named = first.and_then(|first| Some(first.about.intent.as_ref()?.id));
        // A NACK with a wrong hash is still the UE's answer to what we have just broken.
        let id = named.or(self.watches.last().map(|watch| watch.sent).filter(|_| nack.from == Party::Ue))?;
        let sent = self.sent.get_mut(&id)?;
        if sent.intent.failure.is_some() {
            sent.nack = Some(entry);
            return self.end_watch(id).map(|_| Reaction::RefusedBroken { sent: id, names: named.is_some() });
        }
        // A duplicate may need state that the first copy has evicted.
        if copy.is_some_and(|copy| copy.failure().is_some() && copy.repeat_of.is_some()) {
            return None;
        }
        Some(Reaction::RefusedValid { sent: id, is_first: sent.nack.replace(entry).is_none() })
    }

    pub fn stay_silent(&mut self, id: SentId) -> Option<Reaction> {
        self.end_watch(id).map(|watch| Reaction::Silent { sent: id, repeated: watch.repeated })
    }

    pub fn give_up(&mut self, absence: Absence) -> Option<Reaction> {
        let Unproven { step, probe } = self.unproven.take()?;
        Some(Reaction::NoSignOfLife { step, absence, probe: probe.and_then(|(id, _)| self.get(id)?.first) })
    }

    fn end_watch(&mut self, id: SentId) -> Option<Watch> {
        self.watches.extract_if(.., |watch| watch.sent == id).next()
    }
}
