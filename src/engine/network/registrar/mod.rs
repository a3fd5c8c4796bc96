//! Registration: challenges, security agreement, bindings, and the way to the phone that they give.

mod contacts;

use std::net::SocketAddr;
use std::sync::Arc;

use self::contacts::replaces;
use super::Request;
use crate::base::packet::{Flow, Transport};
use crate::base::rng::Rng;
use crate::engine::Ports;
use crate::ims::aka::{self, Sim};
use crate::ims::diagnose::{self, Judgement};
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::esp::{Keys, Side};
use crate::ims::profile::{Auth, Ipsec, Profile, Sqn};
use crate::ims::sec_agree::{self, Agreement, Ends, mechanisms};
use crate::scenario::template;
use crate::sip::{DEFAULT_PORT, Message, NameAddr, Uri, host_text};
use crate::stack::routing;

/// The longest registration or subscription, in seconds (TS 24.229 clause 5.1.1.2.1).
pub const EXPIRES: u32 = 600_000;
/// How many contacts are kept. Beyond it the oldest is forgotten.
const MAX_BINDINGS: usize = 8;

/// The places of the two registrations.
const ORDINARY: usize = 0;
const EMERGENCY: usize = 1;

/// What the P-CSCF must do about a message that has passed.
#[derive(Clone, Debug)]
pub enum Effect {
    /// Set up temporary security associations.
    Agreed {
        local: Side,
        peer: Side,
        keys: Option<Keys>,
    },
    /// The security headers give no agreement, for this reason.
    NoAgreement(String),
    /// With `renewed`, the temporary associations replace the established ones of that kind of registration.
    Registered {
        renewed: bool,
        emergency: bool,
    },
    Deregistered {
        by_network: bool,
    },
}

/// How requests of ours reach the phone.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    pub flow: Flow,
    /// Where it takes datagrams and new connections.
    pub listening: u16,
    /// Our port that its requests come to.
    pub server_port: u16,
}

pub struct Registrar {
    profile: Arc<Profile>,
    ports: Ports,
    /// The "common to-tag (register)" of TS 34.229-1.
    pub(super) tag: String,
    /// What tells this session's GRUUs from another's.
    gruu: String,
    /// For the next challenge.
    pub sqn: Sqn,
    auth: Option<Auth>,
    /// Whether the phone offers security agreement, and we take it up.
    agrees: bool,
    has_challenged: bool,
    /// The ordinary one and the emergency one, which stand side by side.
    registrations: [Registration; 2],
    /// Which of them the latest REGISTER was for.
    latest: usize,
    deregistered: bool,
}

#[derive(Default)]
struct Registration {
    challenge: Option<Challenge>,
    temporary: Option<Agreement>,
    established: Option<Agreement>,
    /// The REGISTER that is in force, or before that the latest.
    register: Option<Message>,
    /// Whole Contact values.
    bindings: Vec<String>,
    reach: Option<Reach>,
}

impl Registration {
    fn stands(&self) -> bool {
        !self.bindings.is_empty()
    }
}

impl Registrar {
    pub(super) fn new(profile: Arc<Profile>, ports: Ports, sqn: Sqn, rng: &mut Rng) -> Self {
        Self {
            auth: profile.auth,
            profile,
            ports,
            tag: rng.token(8),
            gruu: rng.token(16),
            sqn,
            agrees: false,
            has_challenged: false,
            registrations: Default::default(),
            latest: ORDINARY,
            deregistered: false,
        }
    }

    pub fn auth(&self) -> Auth {
        self.auth.unwrap_or(Auth::Aka)
    }

    pub fn is_registered(&self) -> bool {
        self.current().stands()
    }

    /// The one that our requests go by.
    fn current(&self) -> &Registration {
        self.registrations.iter().find(|each| each.stands()).unwrap_or(&self.registrations[self.latest])
    }

    /// Which one a REGISTER is for. `Contact: *` names neither, and ends the one that stands.
    fn place_of(&self, register: &Message) -> usize {
        let [ordinary, emergency] = &self.registrations;
        let only_emergency = emergency.stands() && !ordinary.stands();
        if register.is_emergency_register() || (register.is_deregistration() && only_emergency) {
            EMERGENCY
        } else {
            ORDINARY
        }
    }

    fn of(&self, register: &Message) -> &Registration {
        &self.registrations[self.place_of(register)]
    }

    /// Whether the registration has ended and no new one has begun.
    pub fn is_deregistered(&self) -> bool {
        self.deregistered
    }

    /// Whether a challenge has been drafted, sent or not.
    pub fn has_challenged(&self) -> bool {
        self.has_challenged
    }

    pub fn agrees(&self) -> bool {
        self.agrees
    }

    pub fn reach(&self) -> Option<Reach> {
        self.current().reach
    }

    pub fn is_protected_port(&self, port: u16) -> bool {
        self.agrees && (port == self.ports.server || self.ports.clients.contains(&port))
    }

    pub(super) fn knows(&self, message: &Message) -> bool {
        let same_sender = |register: &Message| match (register.from(), message.from()) {
            (Some(ours), Some(theirs)) => ours.uri.same_base(&theirs.uri),
            _ => false,
        };
        let mut registers = self.registrations.iter().flat_map(|each| &each.register);
        registers.any(|register| register.call_id() == message.call_id() || same_sender(register))
    }

    /// Follows the phone's choices in a REGISTER. True if it has begun again from nothing.
    pub fn follow(&mut self, register: &Message, flow: Flow) -> bool {
        let credentials = credentials(register, None);
        let offers = register.header("Security-Client").is_some();
        let is_first = credentials.nonce.is_empty() && !register.is_deregistration();
        self.latest = self.place_of(register);
        // One that is made beside another leaves the kind of security as it is.
        let chooses = is_first && !self.registrations[1 - self.latest].stands();
        if self.profile.auth.is_none() && (chooses || self.auth.is_none()) {
            self.auth = Some(if offers || credentials.is_aka() { Auth::Aka } else { Auth::Digest });
        }
        if chooses || self.registrations.iter().all(|each| each.register.is_none()) {
            self.agrees = offers && self.auth() == Auth::Aka && self.profile.ipsec != Ipsec::Off;
        }
        let is_unprotected = self.agreement_of(register, flow).is_none();
        let (reach, own) = (self.reach_by(register, flow), &mut self.registrations[self.latest]);
        // A phone may keep its Call-ID, but leaves its associations only to register anew.
        let is_new = own.register.as_ref().is_some_and(|old| old.call_id() != register.call_id())
            || (own.established.is_some() && is_unprotected);
        let restarted = self.deregistered || (own.stands() && is_first && is_new && self.latest == ORDINARY);
        self.deregistered &= register.is_deregistration();
        if !own.stands() {
            (own.reach, own.register) = (Some(reach), Some(register.clone()));
        }
        restarted && !self.deregistered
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

    /// Over UDP a protected response takes the other pair of ports (TS 33.203 clause 7.1).
    pub(super) fn reply_flow(&self, request: &Message, flow: Flow) -> Flow {
        match self.agreement_of(request, flow).filter(|_| flow.transport == Transport::Udp) {
            Some(agreement) => towards_server(agreement, flow),
            None => routing::response_flow(request, flow),
        }
    }

    /// Only ever the address that the REGISTER came from, whatever its Contact says.
    fn reach_by(&self, register: &Message, flow: Flow) -> Reach {
        let contact = register.contact().map(|contact| contact.uri);
        let server_port = flow.dst.port();
        if let Some(agreement) = self.agreement_of(register, flow) {
            let by_tcp = contact.is_some_and(|uri| uri.params.is("transport", "tcp"));
            let transport = if by_tcp { Transport::Tcp } else { Transport::Udp };
            let flow = Flow { transport, ..towards_server(agreement, flow) };
            return Reach { flow, listening: agreement.ue.port_s, server_port };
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
        Reach { flow: back, listening, server_port }
    }

    /// What a REGISTER's credentials amount to.
    pub fn judge(&self, register: &Message, flow: Flow) -> Judgement {
        // The association itself vouches for what comes over it (TS 33.203 clause 6.1.5).
        let own = self.of(register);
        let vouched = own.stands() && own.established.is_some() && self.agreement_of(register, flow) == own.established;
        let credentials = credentials(register, own.challenge.as_ref());
        let answers_anew =
            own.temporary.is_some() && own.challenge.as_ref().is_some_and(|c| c.nonce == credentials.nonce);
        if self.auth() == Auth::Giba || (vouched && !answers_anew) {
            return Judgement::Correct { authentication_info: String::new() };
        }
        let Some(challenge) = &own.challenge else {
            return Judgement::Unanswered("it has not been challenged".into());
        };
        let uri = register.request_uri().map_or("", |uri| uri.text);
        let request = diagnose::Request { method: "REGISTER", uri, body: register.body() };
        diagnose::judge(&self.profile, challenge, &credentials, request)
    }

    /// What it means that the latest challenge got no answer.
    pub fn silence(&self) -> Option<String> {
        let Registration { challenge, temporary, .. } = &self.registrations[self.latest];
        challenge.as_ref().map(|challenge| diagnose::silence(&self.profile, challenge, temporary.is_some()))
    }

    pub(super) fn new_challenge(&mut self, request: Option<&Request>, rng: &mut Rng) -> String {
        if let Some(Judgement::Resynchronise { sqn, .. }) = request.map(|each| self.judge(&each.sip, each.flow)) {
            self.sqn = sqn.next();
        }
        self.has_challenged = true;
        let challenge = match self.auth() {
            Auth::Aka => {
                let nonce = Sim::of(&self.profile).challenge(self.sqn, self.profile.amf, rng);
                self.sqn = self.sqn.next();
                Challenge::aka(&self.profile.domain, nonce)
            }
            _ => Challenge::digest(&self.profile.domain, rng),
        };
        let qop = challenge.qop.filter(|_| self.profile.network.qop);
        Challenge { opaque: Some(rng.token(16)), qop, ..challenge }.to_string()
    }

    /// New associations keep the server port and take another client port (TS 33.203 clause 7.4).
    pub(super) fn security_server(&self, register: &Message, rng: &mut Rng) -> String {
        if !self.agrees {
            return String::new();
        }
        let in_use =
            self.of(register).established.or(self.current().established).map(|agreement| agreement.pcscf.port_c);
        let port_c = self.ports.clients[usize::from(in_use == Some(self.ports.clients[0]))];
        let spi_c = 0x1_0000 + 2 * rng.below(1 << 29) as u32;
        let ends = Ends { spi_c, spi_s: spi_c + 1, port_c, port_s: self.ports.server };
        sec_agree::server(&self.profile, &mechanisms(register, "Security-Client"), ends)
    }

    pub(super) fn is_emergency(&self, register: &Message) -> bool {
        self.profile.emergency || register.is_emergency_register()
    }

    pub(super) fn answered(&mut self, request: &Request, response: &Message) -> Option<Effect> {
        match response.status()? {
            401 => self.challenged(request, response),
            200..300 if request.sip.contact().is_some() => Some(self.accepted(request)),
            _ => None,
        }
    }

    fn challenged(&mut self, request: &Request, response: &Message) -> Option<Effect> {
        let own = &mut self.registrations[self.place_of(&request.sip)];
        own.challenge = response.header("WWW-Authenticate").and_then(Challenge::parse);
        (self.has_challenged, own.temporary) = (true, None);
        let server = Some(mechanisms(response, "Security-Server")).filter(|server| !server.is_empty())?;
        let agreement = match sec_agree::choose(&mechanisms(&request.sip, "Security-Client"), &server) {
            Ok(agreement) => agreement,
            Err(cause) => return Some(Effect::NoAgreement(cause)),
        };
        own.temporary = Some(agreement);
        let Agreement { integrity, encryption, ue, pcscf } = agreement;
        let session = own.challenge.as_ref().and_then(|challenge| aka::session_keys(&self.profile, challenge));
        let keys = session.map(|keys| Keys { integrity, encryption, ik: keys.ik, ck: keys.ck });
        let keys = keys.filter(|_| self.profile.ipsec == Ipsec::Esp);
        Some(Effect::Agreed { local: pcscf.at(request.flow.dst.ip()), peer: ue.at(request.flow.src.ip()), keys })
    }

    fn accepted(&mut self, request: &Request) -> Effect {
        let (register, mut contacts) = (&request.sip, self.contacts_after(&request.sip));
        let (place, reach) = (self.place_of(register), self.reach_by(register, request.flow));
        let agreement = self.agreement_of(register, request.flow);
        // Only the end of the registration that our requests go by is the end of everything.
        let is_beside = place == EMERGENCY && self.registrations[ORDINARY].stands();
        let own = &mut self.registrations[place];
        let bound = own.register.as_ref().and_then(Message::contact);
        let removes_own = |contact: NameAddr| contact.is_star() || bound.is_some_and(|own| replaces(&contact, &own));
        contacts.retain(|contact| NameAddr::parse(contact).params.get("expires") != Some("0"));
        contacts.truncate(MAX_BINDINGS);
        if register.is_deregistration() && !is_beside && (contacts.is_empty() || register.contacts().any(removes_own)) {
            return self.deregister(false);
        }
        own.bindings = contacts;
        let renewed = own.temporary.is_some() && agreement == own.temporary;
        if !register.is_deregistration() {
            (own.reach, own.register) = (Some(reach), Some(register.clone()));
        }
        if renewed {
            own.established = own.temporary.take();
        }
        Effect::Registered { renewed, emergency: place == EMERGENCY }
    }

    pub(super) fn deregister(&mut self, by_network: bool) -> Effect {
        self.latest = self.registrations.iter().position(Registration::stands).unwrap_or(self.latest);
        self.registrations.iter_mut().for_each(|each| (each.bindings, each.challenge) = Default::default());
        self.deregistered = true;
        Effect::Deregistered { by_network }
    }

    /// What templates know of the phone, but for its SigComp parameters.
    pub(super) fn phone(&self) -> template::Phone {
        let Registration { register: Some(register), reach, .. } = self.current() else { return Default::default() };
        let contact =
            register.contacts().find(|contact| register.expires_of(contact) != Some(0)).or(register.contact());
        let (pub_gruu, temp_gruu) = self.gruus(register).unwrap_or_default();
        template::Phone {
            address: reach.map(|reach| reach.flow.dst.ip().to_string()).unwrap_or_default(),
            host: reach.map(|reach| host_text(reach.flow.dst.ip())).unwrap_or_default(),
            identity: register.to().map_or("", |to| to.uri.base()).into(),
            contact: contact.map_or("", |contact| contact.uri.text).into(),
            instance: contact.and_then(|contact| contact.params.get("+sip.instance")).unwrap_or_default().into(),
            pub_gruu,
            temp_gruu,
            register_call_id: register.call_id().unwrap_or_default().into(),
            register_cseq: register.cseq().map_or(0, |cseq| cseq.number),
            registered: self.is_registered(),
            emergency: self.is_emergency(register),
            compresses: contact.is_some_and(|contact| contact.uri.params.is("comp", "sigcomp")),
            ..template::Phone::default()
        }
    }
}

fn towards_server(agreement: Agreement, arrived: Flow) -> Flow {
    let src = SocketAddr::new(arrived.dst.ip(), agreement.pcscf.port_c);
    Flow { src, dst: SocketAddr::new(arrived.src.ip(), agreement.ue.port_s), ..arrived }
}

/// Of several, those that answer the challenge.
fn credentials(register: &Message, challenge: Option<&Challenge>) -> Credentials {
    let all = || register.rows("Authorization").filter_map(|row| Credentials::parse(row.value));
    let answering = all().find(|each| challenge.is_some_and(|challenge| challenge.nonce == each.nonce));
    answering.or_else(|| all().next()).unwrap_or_default()
}
