//! The P-CSCF's side of one UE: which peer it is, its security agreement and SAs, its compartment, and the way to it.

mod context;
mod security;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

pub use self::context::{RegistrationEvent, RegistrationKind, UeContext, credentials};
use self::security::Security;
use crate::base::packet::{Flow, Output, Transport};
use crate::base::text::printable;
use crate::base::time::Time;
use crate::ims::profile::{self, Ipsec, Profile};
use crate::journal::{EntryId, Journal, Party, SentId, UE};
use crate::outbox::Routes;
use crate::sigcomp::Run;
use crate::sigcomp::endpoint::Endpoint;
use crate::sip::{DEFAULT_PORT, Message, Uri};
use crate::stack::endpoint::SipEndpoint;
use crate::stack::wire::Wire;

/// How many of the UE's source ports are remembered.
const MAX_PORTS: usize = 16;
/// The one compartment for all other peers. It is never granted.
const OTHERS: &str = "others";

/// The P-CSCF's protected ports. Each new agreement takes the other client port.
#[derive(Clone, Copy, Debug)]
pub struct Ports {
    pub server: u16,
    pub clients: [u16; 2],
    /// That of our RTP, which is not protected.
    pub media: u16,
}

impl Ports {
    pub fn of(network: &profile::Network) -> Self {
        let (usual, or) = (profile::Network::default(), |port, usual| if port == 0 { usual } else { port });
        let (server, client) = (or(network.port_s, usual.port_s), or(network.port_c, usual.port_c));
        let mut later = (1..4).map(|n| client.wrapping_add(n)).filter(|port| ![0, server, network.port].contains(port));
        Self {
            server,
            clients: [client, later.next().unwrap_or(client)],
            media: or(network.media_port, usual.media_port),
        }
    }
}

/// What others know of a message that has come, which helps to tell whether it is the UE's.
#[derive(Clone, Copy, Default)]
pub struct Clues {
    /// A step awaits a message of its kind.
    pub is_awaited: bool,
    /// It belongs to one of the UE's dialogs.
    pub is_in_dialog: bool,
    /// The procedure is over, so another UE may take the place of one that has left.
    pub is_over: bool,
}

pub struct Pcscf {
    profile: Arc<Profile>,
    /// Nobody but the UE can reach us, as on the link to the built-in one.
    is_alone: bool,
    ue: UeContext,
    /// Where the UE last sent a request from, and the ports of its earlier ones.
    address: Option<SocketAddr>,
    ports: VecDeque<u16>,
    /// The name that the UE has given its compartment (RFC 5049, 9.1).
    sigcomp_id: Option<Arc<str>>,
    last_sigcomp: Option<Arc<[u8]>>,
    security: Security,
}

impl Pcscf {
    pub fn new(profile: Arc<Profile>, ports: Ports, is_alone: bool) -> Self {
        Self {
            ue: UeContext::new(Arc::clone(&profile), ports),
            profile,
            is_alone,
            address: None,
            ports: VecDeque::new(),
            sigcomp_id: None,
            last_sigcomp: None,
            security: Security::default(),
        }
    }

    /// For one of several UEs. Its compartment has its number, as two may give the same `sigcomp-id`.
    pub fn numbered(profile: Arc<Profile>, ports: Ports, number: u32) -> Self {
        let mut pcscf = Self::new(profile, ports, false);
        (pcscf.sigcomp_id, pcscf.security.owner) = (Some(format!("{UE} {number}").into()), number);
        pcscf
    }

    /// The name of a party's SigComp compartment.
    pub fn compartment(&self, of: Party) -> &str {
        if of == Party::Ue { self.sigcomp_id.as_deref().unwrap_or(UE) } else { OTHERS }
    }

    pub fn ue(&self) -> &UeContext {
        &self.ue
    }

    pub fn ue_address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Who an ESP packet is from, as far as its address tells.
    pub fn party_at(&self, host: IpAddr) -> Party {
        if self.address.is_some_and(|ue| ue.ip() == host) { Party::Ue } else { Party::Other }
    }

    /// Who sent what came on this flow.
    pub fn identify(&mut self, flow: Flow, sip: Option<&Message>, clues: Clues) -> Party {
        let is_vacant = self.address.is_none() || (clues.is_over && !self.ue.is_registered());
        let begins = sip.is_some_and(|sip| is_vacant && (sip.is("REGISTER") || clues.is_awaited));
        let is_ue = begins || sip.is_some_and(|sip| self.takes_over(sip)) || self.is_from_ue(flow, sip, clues);
        if is_ue { Party::Ue } else { Party::Other }
    }

    fn is_from_ue(&self, flow: Flow, sip: Option<&Message>, clues: Clues) -> bool {
        let Some(address) = self.address else { return self.is_alone };
        let is_known = clues.is_in_dialog || sip.is_some_and(|sip| self.ue.knows(sip));
        let by_port = self.ue.route().is_some_and(|route| route.listening == flow.src.port())
            || self.ports.contains(&flow.src.port())
            || self.ue.is_protected_port(flow.dst.port());
        let by_address = address.ip() == flow.src.ip() && (by_port || is_known || self.is_alone);
        // A UE that has moved registers from its new address.
        by_address || (is_known && sip.is_some_and(|sip| sip.is("REGISTER")))
    }

    /// Whether the subscriber registers where only someone else has tried to, who is then forgotten.
    fn takes_over(&mut self, sip: &Message) -> bool {
        let is_subscriber = |identity: &str| {
            let named = Uri::parse(identity);
            self.profile.registrable_ids().iter().any(|own| Uri::parse(own).same_base(&named))
        };
        let takes_over = sip.is("REGISTER")
            && !self.ue.is_registered()
            && sip.to().is_some_and(|to| is_subscriber(to.uri.text))
            && !is_subscriber(&self.ue.describe().identity);
        if takes_over {
            self.ports.clear();
        }
        takes_over
    }

    /// Learns from a new request of the UE's where it is, and what it calls its compartment.
    pub fn follow(&mut self, request: &Message, flow: Flow, sigcomp: &mut Endpoint) {
        self.address = Some(flow.src);
        if !self.ports.contains(&flow.src.port()) {
            self.ports.truncate(MAX_PORTS - 1);
            self.ports.push_front(flow.src.port());
        }
        if request.is("REGISTER") && self.ue.follow(request, flow) {
            self.security.start_afresh();
            sigcomp.close_mirror(self.compartment(Party::Ue));
        }
        let in_via = request.top_via().and_then(|via| via.params.get("sigcomp-id"));
        let id = in_via.or_else(|| request.contact()?.uri.params.get("sigcomp-id"));
        let may_name = self.security.owner == 0 && (self.sigcomp_id.is_none() || request.is("REGISTER"));
        let Some(id) = id.filter(|_| may_name) else { return };
        let name: String = printable(id.as_bytes()).to_lowercase().replace("%3a", ":").chars().take(128).collect();
        if self.sigcomp_id.is_none() {
            sigcomp.rename(UE, &name);
        }
        self.sigcomp_id = Some(name.into());
    }

    /// Keeps the UE's latest SigComp message that is no NACK.
    pub fn remember_sigcomp(&mut self, message: &Arc<[u8]>) {
        self.last_sigcomp = Some(Arc::clone(message));
    }

    /// Grants a message that has decompressed the UE's compartment, if it may have it (RFC 3320, 4.3).
    pub fn admit(&self, run: &Run, from: Party, flow: Flow, in_esp: bool, sigcomp: &mut Endpoint) {
        match from {
            Party::Ue if self.may_create_state(flow.dst.port(), in_esp) => sigcomp.grant(run, self.compartment(from)),
            Party::Ue if !self.ue.is_deregistered() => sigcomp.learn(run, self.compartment(from)),
            _ => sigcomp.refuse(run),
        }
    }

    /// Whether a message from or to the UE, at this port of ours, may create SigComp state.
    fn may_create_state(&self, port: u16, in_esp: bool) -> bool {
        let protected = self.ue.is_protected_port(port) && (in_esp || self.profile.ipsec != Ipsec::Esp);
        let needs_protection = self.ue.agrees() && self.profile.sigcomp.rules.state_needs_protection();
        !self.ue.is_deregistered() && (protected || !needs_protection)
    }

    /// Follows what the message at `entry` has done to the registration. Gives what must be listened to from now on.
    pub fn apply(
        &mut self,
        now: Time,
        event: &RegistrationEvent,
        entry: EntryId,
        endpoint: &mut SipEndpoint<SentId>,
        journal: &mut Journal,
    ) -> Vec<Output> {
        let change = self.ue.apply(event);
        if matches!(event, RegistrationEvent::Deregistered) {
            endpoint.sigcomp.close_mirror(self.compartment(Party::Ue));
            journal.note_states(now, entry, endpoint.sigcomp.take_events());
        }
        let lifetime = endpoint.transactions.timers.timeout();
        let outputs = change.map(|change| self.security.apply(now, lifetime, change, &mut endpoint.wire.ipsec));
        outputs
            .transpose()
            .unwrap_or_else(|cause| {
                journal.note(now, None, format!("no security agreement: {cause}"));
                None
            })
            .unwrap_or_default()
    }

    /// When the next SAs or the compartment are to go.
    pub fn expires_at(&self) -> Option<Time> {
        self.security.expires_at()
    }

    /// Ends the SAs and the compartment that were to go by `until`.
    pub fn expire(&mut self, now: Time, until: Time, endpoint: &mut SipEndpoint<SentId>, journal: &mut Journal) {
        if !self.security.expire(now, until, &mut endpoint.wire.ipsec) {
            return;
        }
        endpoint.sigcomp.close(self.compartment(Party::Ue));
        let events = endpoint.sigcomp.take_events();
        if !events.is_empty() {
            let entry = journal.note(now, None, "the end of the registration: our compartment is closed".into());
            journal.note_states(now, entry, events);
        }
    }

    /// Whether the UE may have deleted its SAs, and so never see a message that is sent now.
    pub fn may_be_unreachable(&self, now: Time) -> bool {
        self.ue.agrees() && self.security.ue_may_have_none(now)
    }

    /// The session keys, as lines of Wireshark's `esp_sa` table.
    pub fn esp_sa(&self) -> &[String] {
        self.security.table()
    }
}

impl Routes for Pcscf {
    fn compartment(&self, to: Party, _: Flow) -> &str {
        self.compartment(to)
    }

    fn grants_state(&self, to: Party, flow: Flow, in_esp: bool) -> bool {
        to == Party::Ue && self.may_create_state(flow.src.port(), in_esp)
    }

    /// The new connection goes to where the UE listens (RFC 3261, 18.2.2).
    fn reopened(&self, to: Party, mut flow: Flow, sip: &Message, wire: &Wire) -> Flow {
        if flow.transport == Transport::Udp || wire.is_open(flow) || to != Party::Ue {
            return flow;
        }
        match (self.ue.route(), sip.top_via()) {
            // Only our client port has an SA with the UE's server port (TS 33.203, 7.1).
            (Some(route), _) if sip.is_response() && wire.ipsec.protects(flow) => {
                flow = Flow { transport: Transport::Tcp, ..route.flow };
            }
            (_, Some(via)) if sip.is_response() => flow.dst.set_port(via.port.unwrap_or(DEFAULT_PORT)),
            (Some(route), _) => flow.dst.set_port(route.listening),
            (None, _) => {}
        }
        flow
    }

    fn listening(&self, to: Party, mut flow: Flow) -> Option<Flow> {
        flow.dst.set_port(self.ue.route().filter(|_| to == Party::Ue)?.listening);
        Some(flow)
    }

    fn last_sigcomp(&self, _: Party, _: Flow) -> Option<&[u8]> {
        self.last_sigcomp.as_deref()
    }
}
