//! What a P-CSCF keeps of one UE's registrations (TS 24.229, 5.2.2). It learns only from messages that have passed.

use std::net::SocketAddr;
use std::sync::Arc;

use super::Ports;
use super::security::SecurityChange;
use crate::base::packet::{Flow, Transport};
use crate::base::rng::Rng;
use crate::ims::aka::SessionKeys;
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::esp::Keys;
use crate::ims::profile::{Auth, Ipsec, Profile};
use crate::ims::sec_agree::{self, Agreement, Ends, mechanisms};
use crate::journal::{EntryId, Party};
use crate::outbox::Request;
use crate::scenario::{Sas, template};
use crate::sip::{DEFAULT_PORT, Message, Uri, host_text};
use crate::stack::ipsec::State;
use crate::stack::routing;

/// An emergency registration stands beside the ordinary one, with a challenge and SAs of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegistrationKind {
    Ordinary,
    Emergency,
}

/// What the core has done to the UE's registration.
pub enum RegistrationEvent {
    /// `keys` are the `ck` and `ik` of an AKA challenge.
    Challenged { request: Request, response: Message, keys: Option<SessionKeys> },
    /// A 2xx, after which the registration has contacts or has none.
    Accepted { request: Request, has_contacts: bool },
    /// At the UE's wish, no registration is left.
    Deregistered,
    /// The UE has accepted a NOTIFY, on this transport, which says that none is left.
    Terminated(Transport),
}

/// How requests of ours reach the UE.
#[derive(Clone, Copy, Debug)]
pub struct UeRoute {
    pub flow: Flow,
    /// Where it takes datagrams and new connections.
    pub listening: u16,
    /// Our port that its requests come to.
    pub server_port: u16,
}

#[derive(Default)]
struct Registration {
    is_registered: bool,
    temporary: Option<Agreement>,
    established: Option<Agreement>,
    /// The one that was established before that.
    replaced: Option<Agreement>,
    /// The way back for the latest REGISTER that came outside any SAs.
    unprotected: Option<Flow>,
    /// The REGISTER that is in force, or before that the latest.
    register: Option<Message>,
    route: Option<UeRoute>,
}

pub struct UeContext {
    profile: Arc<Profile>,
    ports: Ports,
    auth: Option<Auth>,
    /// Whether the UE offers security agreement, and we take it up.
    agrees: bool,
    /// By [`RegistrationKind`].
    registrations: [Registration; 2],
    /// Which of them the latest REGISTER was for.
    latest: RegistrationKind,
    /// The registration has ended, and no new one has begun.
    is_deregistered: bool,
    was_registered: bool,
}

use RegistrationKind::{Emergency, Ordinary};

impl UeContext {
    pub fn new(profile: Arc<Profile>, ports: Ports) -> Self {
        let (auth, registrations) = (profile.auth, Default::default());
        Self {
            profile,
            ports,
            auth,
            agrees: false,
            registrations,
            latest: Ordinary,
            is_deregistered: false,
            was_registered: false,
        }
    }

    pub fn auth(&self) -> Auth {
        self.auth.unwrap_or(Auth::Aka)
    }

    pub fn agrees(&self) -> bool {
        self.agrees
    }

    pub fn is_registered(&self) -> bool {
        self.current().is_registered
    }

    pub fn is_registered_for(&self, kind: RegistrationKind) -> bool {
        self.registrations[kind as usize].is_registered
    }

    pub fn is_deregistered(&self) -> bool {
        self.is_deregistered
    }

    /// Whether a REGISTER ends a registration of an earlier session, which we know nothing of.
    pub fn is_leftover(&self, register: &Message) -> bool {
        register.is_deregistration() && !self.was_registered
    }

    /// The profile, with the UE's own identities in place of the test subscriber's, which nobody has chosen.
    pub fn own_profile(&self) -> Profile {
        let (mut profile, usual) = ((*self.profile).clone(), Profile::default());
        let is_chosen = profile.imsi.is_some()
            || (&profile.private_id, &profile.public_ids) != (&usual.private_id, &usual.public_ids);
        if let Some(register) = self.register().filter(|_| !is_chosen) {
            profile.public_ids = register.to().map_or(profile.public_ids, |to| vec![to.uri.base().into()]);
            profile.private_id =
                Some(credentials(register, None).username).filter(|it| !it.is_empty()).unwrap_or(profile.private_id);
            if profile.domain == usual.domain {
                profile.domain = register.request_uri().map_or(profile.domain, |uri| uri.host.into());
            }
        }
        profile
    }

    pub fn route(&self) -> Option<UeRoute> {
        self.current().route
    }

    /// The REGISTER that our requests go by.
    pub fn register(&self) -> Option<&Message> {
        self.current().register.as_ref()
    }

    pub fn register_for(&self, kind: RegistrationKind) -> Option<&Message> {
        self.registrations[kind as usize].register.as_ref()
    }

    pub fn latest(&self) -> RegistrationKind {
        self.latest
    }

    pub fn has_temporary_sas(&self, kind: RegistrationKind) -> bool {
        self.registrations[kind as usize].temporary.is_some()
    }

    pub fn media_port(&self) -> u16 {
        self.ports.media
    }

    pub fn has_established_sas(&self) -> bool {
        self.agrees && self.current().established.is_some()
    }

    /// Which SAs have the very ports of a request's flow.
    pub fn sas_between(&self, flow: Flow) -> Option<State> {
        let own = self.current();
        let fits = |it: &Agreement| (it.ue.port_c, it.pcscf.port_s) == (flow.src.port(), flow.dst.port());
        let sets = [(own.temporary, State::Temporary), (own.established, State::Established)];
        sets.into_iter().find(|(agreement, _)| agreement.as_ref().is_some_and(fits)).map(|(_, state)| state)
    }

    pub fn is_protected_port(&self, port: u16) -> bool {
        self.agrees && (port == self.ports.server || self.ports.clients.contains(&port))
    }

    /// Whether a REGISTER came over the established SAs, which vouch for it (TS 33.203, 6.1.5).
    pub fn is_integrity_protected(&self, register: &Message, flow: Flow) -> bool {
        let own = self.of(register);
        own.is_registered && own.established.is_some() && self.agreement_of(register, flow) == own.established
    }

    /// The one that our requests go by.
    fn current(&self) -> &Registration {
        self.registrations.iter().find(|each| each.is_registered).unwrap_or(&self.registrations[self.latest as usize])
    }

    /// Which one a REGISTER is for. `Contact: *` names neither, and ends the one that is in force.
    pub fn kind_of(&self, register: &Message) -> RegistrationKind {
        let only_emergency = self.is_registered_for(Emergency) && !self.is_registered_for(Ordinary);
        if register.is_emergency_register() || (register.is_deregistration() && only_emergency) {
            Emergency
        } else {
            Ordinary
        }
    }

    fn of(&self, register: &Message) -> &Registration {
        &self.registrations[self.kind_of(register) as usize]
    }

    pub fn is_emergency(&self, register: &Message) -> bool {
        self.profile.emergency || register.is_emergency_register()
    }

    /// Whether a message has the Call-ID or the sender of one of the UE's REGISTERs.
    pub fn knows(&self, message: &Message) -> bool {
        let same_sender = |register: &Message| match (register.from(), message.from()) {
            (Some(ours), Some(theirs)) => ours.uri.same_base(&theirs.uri),
            _ => false,
        };
        let mut registers = self.registrations.iter().flat_map(|each| &each.register);
        registers.any(|register| register.call_id() == message.call_id() || same_sender(register))
    }

    /// Follows the UE's choices in a REGISTER. True if it has begun again from nothing.
    pub fn follow(&mut self, register: &Message, flow: Flow) -> bool {
        let credentials = credentials(register, None);
        let offers = mechanisms(register, "Security-Client").iter().any(|offer| !offer.is_for_media());
        let is_first = credentials.nonce.is_empty() && !register.is_deregistration();
        self.latest = self.kind_of(register);
        // One that is made beside another leaves the kind of security as it is.
        let chooses = is_first && !self.is_registered_for(if self.latest == Ordinary { Emergency } else { Ordinary });
        if self.profile.auth.is_none() && (chooses || self.auth.is_none()) {
            self.auth = Some(if self.shows_sim(register, &credentials) { Auth::Aka } else { Auth::Digest });
        }
        if chooses || self.registrations.iter().all(|each| each.register.is_none()) {
            self.agrees = offers && self.auth() == Auth::Aka && self.profile.ipsec != Ipsec::Off;
        }
        let is_unprotected = self.agreement_of(register, flow).is_none();
        let (route, own) = (self.route_by(register, flow), &mut self.registrations[self.latest as usize]);
        own.unprotected = is_unprotected.then(|| flow.reversed()).or(own.unprotected);
        // A UE may keep its Call-ID, but leaves its SAs only to register anew.
        let is_new = own.register.as_ref().is_some_and(|old| old.call_id() != register.call_id())
            || (own.established.is_some() && is_unprotected);
        let restarted = self.is_deregistered || (own.is_registered && is_first && is_new && self.latest == Ordinary);
        self.is_deregistered &= register.is_deregistration();
        if !own.is_registered {
            (own.route, own.register) = (Some(route), Some(register.clone()));
        }
        restarted && !self.is_deregistered
    }

    /// Whether a REGISTER asks for AKA. Handsets leave `algorithm` out, but name themselves by their IMSI
    /// (TS 23.003, 13.3).
    fn shows_sim(&self, register: &Message, credentials: &Credentials) -> bool {
        let identity = Some(credentials.username.as_str()).filter(|name| !name.is_empty());
        let identity =
            identity.or(register.to().map(|to| to.uri.base().trim_start_matches("sip:"))).unwrap_or_default();
        let (user, domain) = identity.split_once('@').unwrap_or((identity, ""));
        let is_imsi = self.profile.imsi.as_deref() == Some(user)
            || (user.bytes().all(|digit| digit.is_ascii_digit())
                && (domain.to_ascii_lowercase().ends_with(".3gppnetwork.org")
                    || (user.len() == 15 && !credentials.username.is_empty())));
        mechanisms(register, "Security-Client").iter().any(|offer| offer.name == sec_agree::IPSEC_3GPP)
            || credentials.is_aka()
            || (credentials.algorithm.is_none() && is_imsi)
    }

    /// A request that has come, with the way back. The core chooses its tag.
    pub fn request(&self, entry: EntryId, sip: Message, from: Party, flow: Flow) -> Request {
        // Over UDP a protected response takes the other pair of ports (TS 33.203, 7.1).
        let reply = match self.agreement_of(&sip, flow).filter(|_| flow.transport == Transport::Udp) {
            Some(agreement) => towards_server(agreement, flow),
            None => routing::response_flow(&sip, flow),
        };
        Request { entry, sip, from, flow, reply, tag: String::new() }
    }

    /// The flow of a message that is to take other SAs than `usual` does. Those of an ended registration are old too.
    pub fn flow_over(&self, sas: Sas, usual: Flow) -> Result<Flow, String> {
        let own = self.current();
        let flow = match sas {
            Sas::Old => {
                let old = if self.is_deregistered { own.established } else { own.replaced };
                towards_server(old.ok_or("no SAs have been replaced, and none have ended")?, usual.reversed())
            }
            Sas::None if !self.agrees => usual,
            Sas::None => own.unprotected.ok_or("the UE has sent no REGISTER outside its SAs")?,
        };
        Ok(Flow { transport: usual.transport, ..flow })
    }

    /// The agreement whose protected server port a request came to.
    fn agreement_of(&self, request: &Message, flow: Flow) -> Option<Agreement> {
        let first = if request.is("REGISTER") { self.of(request) } else { self.current() };
        let all = || {
            let registrations = [first].into_iter().chain(&self.registrations);
            let agreements = registrations.flat_map(|each| each.temporary.into_iter().chain(each.established));
            agreements.filter(|each| each.pcscf.port_s == flow.dst.port())
        };
        all().find(|each| each.ue.port_c == flow.src.port()).or_else(|| all().next())
    }

    /// Only ever to the address that the REGISTER came from, whatever its Contact says.
    fn route_by(&self, register: &Message, flow: Flow) -> UeRoute {
        let contact = register.contact().map(|contact| contact.uri);
        let server_port = flow.dst.port();
        if let Some(agreement) = self.agreement_of(register, flow) {
            let transport = match contact.and_then(|uri| uri.params.get("transport")) {
                Some(named) if named.eq_ignore_ascii_case("tcp") => Transport::Tcp,
                Some(_) => Transport::Udp,
                None => flow.transport,
            };
            let flow = Flow { transport, ..towards_server(agreement, flow) };
            return UeRoute { flow, listening: agreement.ue.port_s, server_port };
        }
        let is_behind_nat = |uri: &Uri| uri.ip().is_some_and(|ip| ip != flow.src.ip());
        let listening = match contact.filter(|uri| uri.is_sip() && !is_behind_nat(uri)) {
            Some(uri) => uri.port.unwrap_or(DEFAULT_PORT),
            None => flow.src.port(),
        };
        let mut back = flow.reversed();
        if flow.transport == Transport::Udp {
            back.dst.set_port(listening);
        }
        UeRoute { flow: back, listening, server_port }
    }

    /// New SAs keep the server port and take another client port (TS 33.203, 7.4). It is empty with no agreement.
    pub fn security_server(&self, register: &Message, rng: &mut Rng) -> String {
        if !self.agrees {
            return String::new();
        }
        let in_use =
            self.of(register).established.or(self.current().established).map(|agreement| agreement.pcscf.port_c);
        let port_c = self.ports.clients[usize::from(in_use == Some(self.ports.clients[0]))];
        let spi_c = 0x1_0000 + 2 * rng.below(1 << 29) as u32;
        let ends = Ends { spi_c, spi_s: spi_c + 1, port_c, port_s: self.ports.server };
        sec_agree::server(&self.profile, ends)
    }

    pub fn apply(&mut self, event: &RegistrationEvent) -> Option<SecurityChange> {
        match event {
            RegistrationEvent::Challenged { request, response, keys } => {
                self.challenged(request, response, keys.as_ref())
            }
            RegistrationEvent::Accepted { request, has_contacts } => self.accepted(request, *has_contacts),
            RegistrationEvent::Deregistered => Some(self.ended(None)),
            RegistrationEvent::Terminated(transport) => Some(self.ended(Some(*transport))),
        }
    }

    fn challenged(
        &mut self,
        request: &Request,
        response: &Message,
        keys: Option<&SessionKeys>,
    ) -> Option<SecurityChange> {
        let own = &mut self.registrations[self.kind_of(&request.sip) as usize];
        own.temporary = None;
        let server = Some(mechanisms(response, "Security-Server")).filter(|server| !server.is_empty())?;
        let agreement = match sec_agree::choose(&mechanisms(&request.sip, "Security-Client"), &server) {
            Ok(agreement) => agreement,
            Err(cause) => return Some(SecurityChange::NoAgreement(cause)),
        };
        own.temporary = Some(agreement);
        let Agreement { integrity, encryption, ue, pcscf } = agreement;
        let keys = keys.filter(|_| self.profile.ipsec == Ipsec::Esp);
        Some(SecurityChange::Agreed {
            local: pcscf.at(request.flow.dst.ip()),
            peer: ue.at(request.flow.src.ip()),
            keys: keys.map(|keys| Keys { integrity, encryption, ik: keys.ik, ck: keys.ck }),
        })
    }

    fn accepted(
        &mut self,
        Request { sip: register, flow, .. }: &Request,
        has_contacts: bool,
    ) -> Option<SecurityChange> {
        let (kind, route, agreement) =
            (self.kind_of(register), self.route_by(register, *flow), self.agreement_of(register, *flow));
        let own = &mut self.registrations[kind as usize];
        own.is_registered = has_contacts;
        self.was_registered |= has_contacts;
        if !register.is_deregistration() {
            (own.route, own.register) = (Some(route), Some(register.clone()));
        }
        own.replaced = own.established.replace(own.temporary.take_if(|temporary| Some(*temporary) == agreement)?);
        Some(SecurityChange::Established(kind))
    }

    fn ended(&mut self, notified: Option<Transport>) -> SecurityChange {
        let in_force = [Ordinary, Emergency].into_iter().find(|kind| self.is_registered_for(*kind));
        self.latest = in_force.unwrap_or(self.latest);
        self.registrations.iter_mut().for_each(|each| each.is_registered = false);
        self.is_deregistered = true;
        SecurityChange::Ended { notified }
    }

    /// What templates know of the UE, but for its GRUUs and its SigComp parameters.
    pub fn describe(&self) -> template::Phone {
        let Registration { register: Some(register), route, .. } = self.current() else { return Default::default() };
        let contact =
            register.contacts().find(|contact| register.expires_of(contact) != Some(0)).or(register.contact());
        template::Phone {
            address: route.map(|route| route.flow.dst.ip().to_string()).unwrap_or_default(),
            host: route.map(|route| host_text(route.flow.dst.ip())).unwrap_or_default(),
            identity: register.to().map_or("", |to| to.uri.base()).into(),
            contact: contact.map_or("", |contact| contact.uri.text).into(),
            instance: contact.and_then(|contact| contact.params.get("+sip.instance")).unwrap_or_default().into(),
            register_call_id: register.call_id().unwrap_or_default().into(),
            register_cseq: register.cseq().map_or(0, |cseq| cseq.number),
            registered: self.is_registered(),
            emergency: self.is_emergency(register),
            compresses: contact.is_some_and(|contact| contact.uri.params.is("comp", "sigcomp")),
            ..template::Phone::default()
        }
    }

    /// How the P-CSCF names itself in a message with this `branch` on this flow. `port` is the one that the UE is to use.
    pub fn pcscf(&self, flow: Flow, port: u16, branch: &str, compresses: bool) -> template::Pcscf {
        let (profile, transport) = (&self.profile, flow.transport);
        let host = profile.network.pcscf_name.clone().unwrap_or_else(|| host_text(flow.src.ip()));
        let by_tcp = if transport == Transport::Tcp { ";transport=tcp" } else { "" };
        let mut uri = format!("sip:{host}:{port}{by_tcp};lr");
        let mut via = format!("SIP/2.0/{transport} {host}:{port};branch={branch}");
        if compresses {
            uri += &format!(";comp=sigcomp;sigcomp-id={}", profile.sigcomp.id);
            via += &format!(";comp=sigcomp;sigcomp-id=\"{}\"", profile.sigcomp.id);
        }
        template::Pcscf { address: flow.src.ip().to_string(), host, port, uri, via }
    }
}

fn towards_server(agreement: Agreement, arrived: Flow) -> Flow {
    let src = SocketAddr::new(arrived.dst.ip(), agreement.pcscf.port_c);
    Flow { src, dst: SocketAddr::new(arrived.src.ip(), agreement.ue.port_s), ..arrived }
}

/// Of several, those that answer the challenge.
pub fn credentials(register: &Message, challenge: Option<&Challenge>) -> Credentials {
    let all = || register.rows("Authorization").filter_map(|row| Credentials::parse(row.value));
    let answering = all().find(|each| challenge.is_some_and(|challenge| challenge.nonce == each.nonce));
    answering.or_else(|| all().next()).unwrap_or_default()
}
