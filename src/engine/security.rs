//! What a registration sets up and ends in the P-CSCF: security associations and the compartment.

use std::net::SocketAddr;

use super::Engine;
use super::network::Effect;
use crate::base::packet::{Flow, Output, Packet, Transport};
use crate::base::time::Time;
use crate::ims::profile::Ipsec;
use crate::journal::{EntryId, Record};
use crate::stack::ipsec::{SetId, Snapshot};
use crate::stack::transactions::TIMEOUT;

/// How many lines of the `esp_sa` table are kept.
const MAX_TABLE: usize = 4096;

#[derive(Default)]
pub struct Security {
    temporary: Option<SetId>,
    /// Of the ordinary registration, and of the emergency one.
    established: [Option<SetId>; 2],
    /// Sets that last only while a transaction on them may, and until when.
    leaving: Vec<(Time, SetId)>,
    /// When our compartment closes, for the same reason.
    closing: Option<Time>,
    /// From when a phone that we deregistered may have no associations.
    gone_at: Option<Time>,
    written: Snapshot,
    pub table: Vec<String>,
}

impl Engine {
    /// `flow` is that of the message, at `entry`, that had the effect.
    pub(super) fn apply(&mut self, effect: Effect, flow: Flow, entry: EntryId) {
        let later = self.now + TIMEOUT;
        match effect {
            Effect::Agreed { local, peer, keys } => {
                let ports =
                    [local.port_s, local.port_c].map(|port| Output::Listen(SocketAddr::new(local.address, port)));
                // The phone may answer before anything that we ask for after the challenge.
                for output in ports.into_iter().chain(keys.map(|_| Output::ListenEsp(local.address))) {
                    self.outputs.push_front(output);
                }
                self.security.temporary = keys.map(|keys| self.wire.ipsec.install(self.now, local, peer, keys));
                if let Some(set) = self.security.temporary.filter(|_| self.security.table.len() < MAX_TABLE) {
                    self.security.table.extend(self.wire.ipsec.esp_sa(set));
                }
            }
            Effect::NoAgreement(cause) => _ = self.note(None, format!("no security agreement: {cause}")),
            Effect::Registered { renewed, emergency } => {
                if let Some(set) = self.security.temporary.take_if(|_| renewed) {
                    let old = self.security.established[usize::from(emergency)].replace(set);
                    self.wire.ipsec.establish(&Vec::from_iter(self.security.established.into_iter().flatten()));
                    self.security.leaving.extend(old.map(|old| (later, old)));
                }
            }
            Effect::Deregistered { by_network } => {
                let sets =
                    std::mem::take(&mut self.security.established).into_iter().chain([self.security.temporary.take()]);
                self.security.leaving.extend(sets.flatten().map(|set| (later, set)));
                self.security.closing = Some(later);
                // The phone keeps its associations until the NOTIFY's transaction ends (TS 24.229 clause 5.1.1.7).
                let lasts = by_network && flow.transport == Transport::Udp;
                self.security.gone_at = Some(if lasts { later } else { self.now });
                if !by_network {
                    self.endpoint.close_mirror(&self.peers.compartment);
                    self.note_states(entry);
                }
            }
        }
    }

    /// The phone has begun again from nothing, so its compartment is empty.
    pub(super) fn start_afresh(&mut self) {
        (self.security.closing, self.security.gone_at) = (None, None);
        self.endpoint.close_mirror(&self.peers.compartment);
    }

    /// A step that tests whether the phone has ended its compartment needs ours to stand.
    pub(super) fn security_due(&self) -> Option<Time> {
        let due = self.security.leaving.iter().map(|(due, _)| *due).chain(self.security.closing).min();
        due.filter(|_| !self.still_needs_state())
    }

    /// Ends what is due, or with `all` everything that is on its way out.
    pub(super) fn expire_security(&mut self, all: bool) {
        let until = if all { Time(u64::MAX) } else { self.now };
        if !all && self.security_due().is_none_or(|due| due > until) {
            return;
        }
        for (_, set) in self.security.leaving.extract_if(.., |(due, _)| *due <= until) {
            self.wire.ipsec.delete(self.now, set);
        }
        if self.security.closing.take_if(|due| *due <= until).is_some() {
            self.endpoint.close(&self.peers.compartment);
            let events = self.endpoint.take_events();
            if !events.is_empty() {
                let entry = self.note(None, "the end of the registration: our compartment is closed".into());
                self.push(Record::States { entry, events });
            }
        }
    }

    /// Why the phone may never see a message that is sent now.
    pub(super) fn unreachable_because(&self) -> Option<String> {
        let gone = self.network.registrar.agrees() && self.security.gone_at.is_some_and(|gone| gone <= self.now);
        gone.then(|| "the phone may already have deleted its security associations, and never seen the message".into())
    }

    /// Whether a message of the phone's, or one to it, at this port of ours may create SigComp state.
    pub(super) fn is_trusted(&self, port: u16, in_esp: bool) -> bool {
        let (registrar, profile) = (&self.network.registrar, &self.setup.profile);
        let protected = registrar.is_protected_port(port) && (in_esp || profile.ipsec != Ipsec::Esp);
        let needs_protection = registrar.agrees() && profile.sigcomp.rules.state_needs_protection();
        !registrar.is_deregistered() && (protected || !needs_protection)
    }

    /// Passes on what the wire has to send, and writes down its ESP.
    pub(super) fn flush_wire(&mut self) {
        while let Some(output) = self.wire.poll_output() {
            if let Output::Send(Packet::Esp { src, dst, bytes }) = &output {
                self.push(Record::Esp { src: *src, dst: *dst, bytes: bytes.clone() });
            }
            self.outputs.push_back(output);
        }
        let snapshot = self.wire.ipsec.snapshot();
        if snapshot != self.security.written && self.peers.afford(true, 0) {
            self.security.written = snapshot.clone();
            self.push(Record::Associations(snapshot));
        }
    }
}
