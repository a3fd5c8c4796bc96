//! One session after another with the same UE: when the next begins, and what it takes over.

use super::Setup;
use crate::base::packet::Packet;
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{Entry, Header, Journal, Outcome, Party, Progress, Record, SentId};
use crate::pcscf::Pcscf;
use crate::scenario::record::changed_settings;
use crate::scenario::{InitialState, Scenario};
use crate::sip::Message;
use crate::stack::endpoint::SipEndpoint;
use crate::stack::opening::Payload;
use crate::stack::wire::Arrival;

/// The session that has ended, as the next one sees it.
pub struct LastSession<'a> {
    pub now: Time,
    pub setup: &'a Setup,
    pub journal: &'a Journal,
    pub pcscf: &'a Pcscf,
}

impl LastSession<'_> {
    /// A journal for the next session that begins with this one's preamble, so the rules find the registration there.
    pub fn handed_on(&self, header: Header) -> Journal {
        let mut journal = Journal::new(header);
        for Entry { time, record } in &self.journal.entries()[..self.preamble_end()] {
            // The new session makes these again, and an empty entry keeps the numbers of the others.
            let is_derived = matches!(record, Record::Findings(_) | Record::Recording(_));
            journal.write(*time, if is_derived { Record::Findings(Vec::new()) } else { record.clone() });
        }
        journal
    }

    /// Whether the packet begins a registration, and needs nothing that this session has agreed with the UE.
    pub fn is_fresh_start(&self, packet: &Packet) -> bool {
        let Packet::Data { bytes, .. } = packet else { return false };
        let mut fresh = SipEndpoint::<SentId>::new(self.setup.sigcomp(), Rng::new(0, 0));
        fresh.wire.push(self.now, packet.clone());
        match fresh.wire.poll_arrival() {
            Some(Arrival::Frame { flow, frame, .. }) => match fresh.open(flow, frame).payload {
                Payload::Sip { sip, .. } => sip.is("REGISTER") && !sip.is_deregistration() && !self.goes_on(&sip),
                _ => false,
            },
            // The rest of it is still to come on the stream.
            _ => bytes.starts_with(b"REGISTER "),
        }
    }

    /// Whether a REGISTER is a copy of the last one, a refresh, or the answer to a challenge that is still open.
    fn goes_on(&self, register: &Message) -> bool {
        let mut all = self.journal.messages().rev().filter_map(|(_, message)| message.sip.as_ref());
        let nonce = register.auth("Authorization").and_then(|auth| auth.get("nonce")).filter(|it| !it.is_empty());
        all.find(|sip| is_of(sip, "REGISTER")).is_some_and(|last| {
            let is_same_call = last.call_id() == register.call_id();
            let is_refresh = self.pcscf.ue().is_registered() && number(register) > number(last);
            (is_same_call && (is_refresh || last.branch() == register.branch()))
                || (last.status() == Some(401) && nonce.is_some())
        })
    }

    /// Whether the UE is as the preamble of this scenario would leave it: registered as by our own, and idle.
    pub fn is_ready_for(&self, scenario: &Scenario, profile: &Profile) -> bool {
        let settings = |profile: &Profile| changed_settings(profile, |key| key != "ue");
        let (preamble, own) = self.journal.entries().split_at(self.preamble_end());
        let own = Vec::from_iter(own.iter().filter_map(Entry::message).filter(|it| it.peer() == Party::Ue));
        let sip = Vec::from_iter(own.iter().filter_map(|message| message.sip.as_ref()));
        [scenario, &self.setup.scenario].iter().all(|it| it.about.initial == InitialState::Registered)
            && settings(profile) == settings(&self.setup.profile)
            && self.pcscf.ue().is_registered()
            && preamble.iter().flat_map(Entry::findings).all(|finding| finding.outcome != Outcome::Fail)
            && own.iter().any(|message| message.from == Party::Ue)
            && own.iter().all(|message| message.about.faults.is_empty() && !message.about.crafted)
            && sip.iter().all(|message| is_settled(message, &sip))
    }

    /// How many entries came before the scenario's own first step.
    fn preamble_end(&self) -> usize {
        let (scenario, entries) = (&self.setup.scenario, self.journal.entries());
        let first = scenario.about.preamble;
        let is_own =
            |id: &Option<String>| id.as_ref().is_some_and(|id| scenario.steps[first..].iter().any(|it| it.id == *id));
        let own = entries.iter().position(|entry| match &entry.record {
            Record::Message(message) | Record::Delayed(message) => is_own(&message.about.step),
            Record::Note(note) => is_own(&note.step),
            Record::Progress(Progress::Reached(step) | Progress::LeftOut { first: step, .. }) => step.0 >= first,
            Record::Progress(Progress::Asked(_) | Progress::Finished) | Record::Inconclusive { .. } => true,
            _ => false,
        });
        // The hops of a message and the note of a prompt come before their own entries.
        let is_kept = |entry: &Entry| !matches!(entry.record, Record::Hop(_) | Record::Findings(_) | Record::Note(_));
        entries[..own.unwrap_or(entries.len())].iter().rposition(is_kept).map_or(0, |last| last + 1)
    }
}

fn number(message: &Message) -> Option<u32> {
    message.cseq().map(|cseq| cseq.number)
}

fn is_of(message: &Message, method: &str) -> bool {
    message.cseq().is_some_and(|cseq| cseq.method == method)
}

/// Whether nothing lasts of a message: no new registration, no open transaction, no call, and no time to wait.
fn is_settled(message: &Message, all: &[&Message]) -> bool {
    let related = || all.iter().filter(|other| other.call_id() == message.call_id());
    match (message.method(), message.status()) {
        (Some("ACK"), _) => true,
        (Some(method), _) => {
            !message.is("REGISTER")
                && related().any(|it| it.status() >= Some(200) && it.branch() == message.branch() && is_of(it, method))
        }
        _ if message.header("Retry-After").is_some() => false,
        (_, Some(status @ 200..)) if is_of(message, "INVITE") => {
            let is_ended = |it: &&Message| it.status() == Some(200) && is_of(it, "BYE");
            related().any(|it| it.is("ACK") && number(it) == number(message))
                && (status >= 300 || related().any(is_ended))
        }
        _ => true,
    }
}
