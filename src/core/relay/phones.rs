//! The UEs that have registered through us or are trying to, each with a P-CSCF context of its own.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use super::Parts;
use crate::base::packet::{Flow, Transport};
use crate::base::text::printable;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{Party, UeId};
use crate::outbox::Routes;
use crate::pcscf::{Pcscf, Ports, RegistrationEvent};
use crate::sip::{DEFAULT_PORT, Message, Uri};
use crate::stack::wire::Wire;

/// How many UEs are kept. Beyond it the oldest that is not registered is forgotten.
pub const MAX_PHONES: usize = 1024;
/// How long a UE that is not registered is remembered: reg-await-auth (TS 24.229, 7.8).
const AWAIT_AUTH: Duration = Duration::from_secs(240);
const MAX_PORTS: usize = 16;
/// How many dialogs of one UE are remembered. Beyond it the one used longest ago is forgotten.
const MAX_DIALOGS: usize = 256;
/// The compartment of the core and of other peers. It is never granted.
const NOBODY: &str = "others";

/// What the core's 2xx to a REGISTER has granted.
pub struct Binding {
    pub expires_at: Time,
    /// The values of Service-Route.
    pub route: Vec<String>,
    /// The URIs that it may assert, the default one first.
    pub identities: Vec<String>,
    /// The ports that it has registered from and for.
    pub ports: Vec<u16>,
}

/// The challenge that the temporary SAs were made for.
pub struct Challenge {
    pub register: Message,
    pub response: Message,
}

/// One registration. An emergency registration is a phone of its own.
pub struct Phone {
    pub id: UeId,
    /// It names the phone in Path and Record-Route, and cannot be guessed.
    pub token: String,
    pub pcscf: Pcscf,
    pub host: IpAddr,
    /// The address of record.
    pub identity: String,
    is_emergency: bool,
    /// Every port that it has been seen at, the latest first.
    ports: Vec<u16>,
    /// The Call-ID of each dialog that we have record-routed, the one used last first.
    dialogs: VecDeque<Box<str>>,
    pub binding: Option<Binding>,
    pub challenge: Option<Challenge>,
    /// When it is forgotten, unless it is registered by then.
    forgotten_at: Time,
}

impl Phone {
    pub fn seen_at(&mut self, port: u16) {
        if !self.ports.contains(&port) {
            self.ports.truncate(MAX_PORTS - 1);
            self.ports.insert(0, port);
        }
    }

    pub fn use_dialog(&mut self, call_id: &str) {
        self.dialogs.retain(|known| &**known != call_id);
        self.dialogs.truncate(MAX_DIALOGS - 1);
        self.dialogs.push_front(call_id.into());
    }

    /// Whether a request comes from a port of the registration, or names one in Via (TS 24.229, 5.2.2.3).
    pub fn is_bound_to(&self, flow: Flow, request: &Message) -> bool {
        let named = request.top_via().map(|via| via.port.unwrap_or(DEFAULT_PORT));
        let is_there = |port: &u16| *port == flow.src.port() || Some(*port) == named;
        self.binding.as_ref().is_some_and(|binding| binding.ports.iter().any(is_there))
    }

    pub fn keep(&mut self, now: Time) {
        self.forgotten_at = now + AWAIT_AUTH;
    }

    /// The one of its public identities that a URI names.
    pub fn owns(&self, uri: &Uri) -> Option<&str> {
        let identities = self.binding.iter().flat_map(|binding| &binding.identities);
        identities.map(String::as_str).find(|own| Uri::parse(own).same_base(uri))
    }

    /// Tells its P-CSCF context what the message at `entry` has done.
    pub fn apply(&mut self, parts: &mut Parts, event: &RegistrationEvent, entry: usize) {
        if matches!(event, RegistrationEvent::Deregistered | RegistrationEvent::Terminated(_)) {
            self.binding = None;
            self.keep(parts.now);
        }
        // The UE may answer before anything that we ask for after the challenge.
        for output in self.pcscf.apply(parts.now, event, entry, parts.endpoint, parts.journal) {
            parts.outputs.push_front(output);
        }
    }

    fn due(&self) -> Time {
        self.binding.as_ref().map_or(self.forgotten_at, |binding| binding.expires_at)
    }

    fn registers_as(&self, register: &Message) -> bool {
        self.is_emergency == register.is_emergency_register()
            && register.to().is_some_and(|to| to.uri.same_base(&Uri::parse(&self.identity)))
    }
}

pub struct Phones {
    profile: Arc<Profile>,
    ports: Ports,
    core: SocketAddr,
    all: BTreeMap<UeId, Phone>,
    count: u32,
    esp_sa: Vec<String>,
}

impl Phones {
    pub(super) fn new(profile: &Profile, ports: Ports, core: SocketAddr) -> Self {
        // Each UE chooses its own kind of security.
        let profile = Arc::new(Profile { auth: None, ..profile.clone() });
        Self { profile, ports, core, all: BTreeMap::new(), count: 0, esp_sa: Vec::new() }
    }

    pub(super) fn get(&self, id: UeId) -> Option<&Phone> {
        self.all.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: UeId) -> Option<&mut Phone> {
        self.all.get_mut(&id)
    }

    pub fn identity(&self, id: UeId) -> Option<&str> {
        self.get(id).map(|phone| phone.identity.as_str())
    }

    pub fn is_registered(&self, id: UeId) -> bool {
        self.get(id).is_some_and(|phone| phone.binding.is_some())
    }

    pub fn registered(&self) -> usize {
        self.all.values().filter(|phone| phone.binding.is_some()).count()
    }

    pub fn first_address(&self) -> Option<SocketAddr> {
        self.all.values().next()?.pcscf.ue_address()
    }

    pub fn has_host(&self, host: IpAddr) -> bool {
        self.all.values().any(|phone| phone.host == host)
    }

    /// The session keys, as lines of Wireshark's `esp_sa` table.
    pub fn esp_sa(&self) -> &[String] {
        &self.esp_sa
    }

    pub(super) fn keep_keys(&mut self, id: UeId) {
        const MAX_LINES: usize = 16 * MAX_PHONES;
        let own = self.all.get(&id).map(|phone| phone.pcscf.esp_sa()).filter(|_| self.esp_sa.len() < MAX_LINES);
        let new = own.into_iter().flatten().filter(|line| !self.esp_sa.contains(line)).cloned().collect::<Vec<_>>();
        self.esp_sa.extend(new);
    }

    /// Several identities of one device are several phones, and a dialog may be that of any of them.
    pub(super) fn has_dialog(&self, host: IpAddr, call_id: &str) -> bool {
        self.all.values().any(|phone| phone.host == host && phone.dialogs.iter().any(|known| &**known == call_id))
    }

    pub(super) fn with_token(&self, token: &str) -> Option<&Phone> {
        self.all.values().find(|phone| phone.token == token)
    }

    pub(super) fn with_contact(&self, uri: &Uri) -> Option<&Phone> {
        let has = |register: &Message| register.contacts().any(|contact| contact.uri.same_base(uri));
        self.all.values().rfind(|phone| phone.binding.is_some() && phone.pcscf.ue().register().is_some_and(has))
    }

    /// Whose compartment serves this address and port, which several identities may share.
    pub(super) fn at(&self, end: SocketAddr) -> Option<&Phone> {
        let mut there = self.all.values().filter(|phone| phone.host == end.ip() && phone.ports.contains(&end.port()));
        there.clone().find(|phone| phone.binding.is_some()).or_else(|| there.next_back())
    }

    /// A UE is known by its address, with the port that it sends from or names in Via (TS 24.229, 5.2.2.3).
    pub(super) fn sender_of(&self, flow: Flow, sip: Option<&Message>) -> Option<UeId> {
        let Some(request) = sip.filter(|sip| sip.is_request()) else { return self.at(flow.src).map(|phone| phone.id) };
        let named = request.top_via().map(|via| via.port.unwrap_or(DEFAULT_PORT));
        let on_host = || self.all.values().rev().filter(|phone| phone.host == flow.src.ip());
        let is_there = |ports: &[u16]| ports.iter().any(|&port| port == flow.src.port() || Some(port) == named);
        if request.is("REGISTER") {
            let goes_on =
                |phone: &Phone| phone.pcscf.ue().register().is_some_and(|it| it.call_id() == request.call_id());
            let found = on_host().find(|it| (is_there(&it.ports) || goes_on(it)) && it.registers_as(request));
            return found.map(|phone| phone.id);
        }
        let claimed = request.addresses("P-Preferred-Identity").next().or(request.from());
        let mut bound = on_host().filter(|phone| phone.is_bound_to(flow, request));
        let first = bound.next();
        let by_identity =
            first.into_iter().chain(bound).find(|it| claimed.is_some_and(|id| it.owns(&id.uri).is_some()));
        by_identity.or(first).or_else(|| self.at(flow.src)).map(|phone| phone.id)
    }

    /// `None` if there is no room.
    pub(super) fn add(&mut self, parts: &mut Parts, register: &Message, host: IpAddr, token: String) -> Option<UeId> {
        if self.all.len() >= MAX_PHONES {
            let oldest = self.all.values().filter(|phone| phone.binding.is_none()).min_by_key(|phone| phone.due())?;
            self.forget(parts, oldest.id);
        }
        self.count = self.count.wrapping_add(1);
        let id = UeId(self.count);
        let phone = Phone {
            id,
            token,
            pcscf: Pcscf::numbered(Arc::clone(&self.profile), self.ports, self.count),
            host,
            identity: register.to().map_or("", |to| to.uri.base()).into(),
            is_emergency: register.is_emergency_register(),
            ports: Vec::new(),
            dialogs: VecDeque::new(),
            binding: None,
            challenge: None,
            forgotten_at: parts.now + AWAIT_AUTH,
        };
        self.all.insert(id, phone);
        Some(id)
    }

    fn forget(&mut self, parts: &mut Parts, id: UeId) {
        let Some(mut phone) = self.all.remove(&id) else { return };
        phone.apply(parts, &RegistrationEvent::Terminated(Transport::Tcp), parts.journal.next_id());
        phone.pcscf.expire(parts.now, Time::MAX, parts.endpoint, parts.journal);
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        self.all.values().flat_map(|phone| phone.pcscf.expires_at().into_iter().chain([phone.due()])).min()
    }

    /// Ends the registrations, SAs and compartments whose time is up.
    pub(super) fn expire(&mut self, parts: &mut Parts) {
        let (now, mut gone) = (parts.now, Vec::new());
        for phone in self.all.values_mut() {
            match (phone.due() <= now, &phone.binding) {
                (true, Some(_)) => {
                    let text = format!("the registration of {} has expired", printable(phone.identity.as_bytes()));
                    let note = parts.journal.note(now, None, text);
                    phone.apply(parts, &RegistrationEvent::Deregistered, note);
                }
                (true, None) => gone.push(phone.id),
                _ => {}
            }
            phone.pcscf.expire(now, now, parts.endpoint, parts.journal);
        }
        gone.into_iter().for_each(|id| self.forget(parts, id));
    }

    fn receiver(&self, to: Party, flow: Flow) -> Option<&Pcscf> {
        (to == Party::Ue).then(|| self.at(flow.dst)).flatten().map(|phone| &phone.pcscf)
    }
}

impl Routes for Phones {
    fn compartment(&self, to: Party, flow: Flow) -> &str {
        self.receiver(to, flow).map_or(NOBODY, |pcscf| pcscf.compartment(to))
    }

    fn grants_state(&self, to: Party, flow: Flow, in_esp: bool) -> bool {
        self.receiver(to, flow).is_some_and(|pcscf| pcscf.grants_state(to, flow, in_esp))
    }

    fn reopened(&self, to: Party, flow: Flow, sip: &Message, wire: &Wire) -> Flow {
        if to != Party::Core || flow.transport == Transport::Udp || wire.is_open(flow) {
            return self.receiver(to, flow).map_or(flow, |pcscf| pcscf.reopened(to, flow, sip, wire));
        }
        let via = sip.top_via().filter(|_| sip.is_response());
        let port = via.map_or(self.core.port(), |via| via.port.unwrap_or(DEFAULT_PORT));
        Flow { dst: SocketAddr::new(flow.dst.ip(), port), ..flow }
    }

    fn listening(&self, to: Party, flow: Flow) -> Option<Flow> {
        self.receiver(to, flow)?.listening(to, flow)
    }

    fn last_sigcomp(&self, to: Party, flow: Flow) -> Option<&[u8]> {
        self.receiver(to, flow)?.last_sigcomp(to, flow)
    }
}
