//! Registration: challenges, security agreement, bindings, and the way to the phone that they give.

use std::net::SocketAddr;
use std::sync::Arc;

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
    /// With `renewed`, the temporary associations are now the established ones.
    Registered {
        renewed: bool,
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
    challenge: Option<Challenge>,
    has_challenged: bool,
    temporary: Option<Agreement>,
    established: Option<Agreement>,
    /// The REGISTER that is in force, or before that the latest.
    register: Option<Message>,
    /// Whole Contact values.
    bindings: Vec<String>,
    reach: Option<Reach>,
    deregistered: bool,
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
            challenge: None,
            has_challenged: false,
            temporary: None,
            established: None,
            register: None,
            bindings: Vec::new(),
            reach: None,
            deregistered: false,
        }
    }

    pub fn auth(&self) -> Auth {
        self.auth.unwrap_or(Auth::Aka)
    }

    pub fn is_registered(&self) -> bool {
        !self.bindings.is_empty()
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
        self.reach
    }

    pub fn is_protected_port(&self, port: u16) -> bool {
        self.agrees && (port == self.ports.server || self.ports.clients.contains(&port))
    }

    pub(super) fn knows(&self, message: &Message) -> bool {
        let same_sender = |register: &Message| match (register.from(), message.from()) {
            (Some(ours), Some(theirs)) => ours.uri.same_base(&theirs.uri),
            _ => false,
        };
        self.register.as_ref().is_some_and(|register| register.call_id() == message.call_id() || same_sender(register))
    }

    /// Follows the phone's choices in a REGISTER. True if it has begun again from nothing.
    pub fn follow(&mut self, register: &Message, flow: Flow) -> bool {
        let credentials = credentials(register, None);
        let offers = register.header("Security-Client").is_some();
        let is_first = credentials.nonce.is_empty() && !register.is_deregistration();
        if self.profile.auth.is_none() && (is_first || self.auth.is_none()) {
            self.auth = Some(if offers || credentials.is_aka() { Auth::Aka } else { Auth::Digest });
        }
        if is_first || self.register.is_none() {
            self.agrees = offers && self.auth() == Auth::Aka && self.profile.ipsec != Ipsec::Off;
        }
        let is_new = self.register.as_ref().is_some_and(|old| old.call_id() != register.call_id());
        let restarted = self.deregistered || (self.is_registered() && is_first && is_new);
        self.deregistered &= register.is_deregistration();
        if !self.is_registered() {
            self.reach = Some(self.reach_by(register, flow));
            self.register = Some(register.clone());
        }
        restarted && !self.deregistered
    }

    /// The agreement whose protected server port a request came to.
    fn agreement_of(&self, flow: Flow) -> Option<Agreement> {
        let all = || self.temporary.iter().chain(&self.established).filter(|each| each.pcscf.port_s == flow.dst.port());
        all().find(|each| each.ue.port_c == flow.src.port()).or_else(|| all().next()).copied()
    }

    /// Over UDP a protected response takes the other pair of ports (TS 33.203 clause 7.1).
    pub(super) fn reply_flow(&self, request: &Message, flow: Flow) -> Flow {
        match self.agreement_of(flow).filter(|_| flow.transport == Transport::Udp) {
            Some(agreement) => towards_server(agreement, flow),
            None => routing::response_flow(request, flow),
        }
    }

    /// Only ever the address that the REGISTER came from, whatever its Contact says.
    fn reach_by(&self, register: &Message, flow: Flow) -> Reach {
        let contact = register.contact().map(|contact| contact.uri);
        let server_port = flow.dst.port();
        if let Some(agreement) = self.agreement_of(flow) {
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
        let vouched = self.is_registered() && self.established.is_some() && self.agreement_of(flow) == self.established;
        let credentials = credentials(register, self.challenge.as_ref());
        let answers_anew =
            self.temporary.is_some() && self.challenge.as_ref().is_some_and(|c| c.nonce == credentials.nonce);
        if self.auth() == Auth::Giba || (vouched && !answers_anew) {
            return Judgement::Correct { authentication_info: String::new() };
        }
        let Some(challenge) = &self.challenge else {
            return Judgement::Unanswered("it has not been challenged".into());
        };
        let uri = register.request_uri().map_or("", |uri| uri.text);
        let request = diagnose::Request { method: "REGISTER", uri, body: register.body() };
        diagnose::judge(&self.profile, challenge, &credentials, request)
    }

    /// What it means that the latest challenge got no answer.
    pub fn silence(&self) -> Option<String> {
        self.challenge.as_ref().map(|challenge| diagnose::silence(&self.profile, challenge, self.temporary.is_some()))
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
        let in_use = self.established.map(|agreement| agreement.pcscf.port_c);
        let port_c = self.ports.clients[usize::from(in_use == Some(self.ports.clients[0]))];
        let spi_c = 0x1_0000 + 2 * rng.below(1 << 29) as u32;
        let ends = Ends { spi_c, spi_s: spi_c + 1, port_c, port_s: self.ports.server };
        sec_agree::server(&self.profile, &mechanisms(register, "Security-Client"), ends)
    }

    /// The Contact values of a 200: those of the request, then any other that stands (RFC 3261 section 10.3).
    pub(super) fn contacts_after(&self, register: &Message) -> Vec<String> {
        if register.contact().is_some_and(|contact| contact.is_star()) {
            return self.bindings.iter().map(|binding| with_expires(&NameAddr::parse(binding), 0)).collect();
        }
        let granted = |contact: NameAddr| {
            let expires = register.expires_of(&contact).unwrap_or(EXPIRES).min(EXPIRES);
            let gruus = self.gruus(register).filter(|_| expires > 0).map(|(public, temporary)| {
                match self.is_emergency(register) {
                    true => format!(";pub-gruu=\"{public}\""),
                    false => format!(";pub-gruu=\"{public}\";temp-gruu=\"{temporary}\""),
                }
            });
            with_expires(&contact, expires) + &gruus.unwrap_or_default()
        };
        let replaced = |binding: &&String| register.contacts().any(|new| replaces(&new, &NameAddr::parse(binding)));
        let others = self.bindings.iter().filter(|binding| !replaced(binding)).cloned();
        register.contacts().take(MAX_BINDINGS).map(granted).chain(others).collect()
    }

    fn gruus(&self, register: &Message) -> Option<(String, String)> {
        let to = register.to().filter(|_| register.lists("Supported", "gruu"))?.uri;
        register.contact()?.params.get("+sip.instance")?;
        Some((format!("{};gr={}", to.base(), self.gruu), format!("sip:tgruu.{}@{};gr", self.gruu, to.host)))
    }

    fn is_emergency(&self, register: &Message) -> bool {
        self.profile.emergency || register.contact().is_some_and(|contact| contact.uri.params.has("sos"))
    }

    pub(super) fn answered(&mut self, request: &Request, response: &Message) -> Option<Effect> {
        match response.status()? {
            401 => self.challenged(request, response),
            200..300 if request.sip.contact().is_some() => Some(self.accepted(request)),
            _ => None,
        }
    }

    fn challenged(&mut self, request: &Request, response: &Message) -> Option<Effect> {
        self.challenge = response.header("WWW-Authenticate").and_then(Challenge::parse);
        (self.has_challenged, self.temporary) = (true, None);
        let server = Some(mechanisms(response, "Security-Server")).filter(|server| !server.is_empty())?;
        let agreement = match sec_agree::choose(&mechanisms(&request.sip, "Security-Client"), &server) {
            Ok(agreement) => agreement,
            Err(cause) => return Some(Effect::NoAgreement(cause)),
        };
        self.temporary = Some(agreement);
        let Agreement { integrity, encryption, ue, pcscf } = agreement;
        let session = self.challenge.as_ref().and_then(|challenge| aka::session_keys(&self.profile, challenge));
        let keys = session.map(|keys| Keys { integrity, encryption, ik: keys.ik, ck: keys.ck });
        let keys = keys.filter(|_| self.profile.ipsec == Ipsec::Esp);
        Some(Effect::Agreed { local: pcscf.at(request.flow.dst.ip()), peer: ue.at(request.flow.src.ip()), keys })
    }

    fn accepted(&mut self, request: &Request) -> Effect {
        let (register, mut contacts) = (&request.sip, self.contacts_after(&request.sip));
        let own = self.register.as_ref().and_then(Message::contact);
        let removes_own = |contact: NameAddr| contact.is_star() || own.is_some_and(|own| replaces(&contact, &own));
        contacts.retain(|contact| NameAddr::parse(contact).params.get("expires") != Some("0"));
        contacts.truncate(MAX_BINDINGS);
        if register.is_deregistration() && (contacts.is_empty() || register.contacts().any(removes_own)) {
            return self.deregister(false);
        }
        self.bindings = contacts;
        let renewed = self.temporary.is_some() && self.agreement_of(request.flow) == self.temporary;
        if !register.is_deregistration() {
            self.reach = Some(self.reach_by(register, request.flow));
            self.register = Some(register.clone());
        }
        if renewed {
            self.established = self.temporary.take();
        }
        Effect::Registered { renewed }
    }

    pub(super) fn deregister(&mut self, by_network: bool) -> Effect {
        (self.bindings, self.challenge, self.deregistered) = (Vec::new(), None, true);
        Effect::Deregistered { by_network }
    }

    /// What templates know of the phone, but for its SigComp parameters.
    pub(super) fn phone(&self) -> template::Phone {
        let Some(register) = &self.register else { return template::Phone::default() };
        let contact =
            register.contacts().find(|contact| register.expires_of(contact) != Some(0)).or(register.contact());
        let (pub_gruu, temp_gruu) = self.gruus(register).unwrap_or_default();
        template::Phone {
            address: self.reach.map(|reach| reach.flow.dst.ip().to_string()).unwrap_or_default(),
            host: self.reach.map(|reach| host_text(reach.flow.dst.ip())).unwrap_or_default(),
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

/// The same URI, or the same instance and flow (RFC 5626 section 6).
fn replaces(new: &NameAddr, old: &NameAddr) -> bool {
    let same = |name| new.params.get(name) == old.params.get(name);
    new.uri.same_as(&old.uri) || (new.params.has("+sip.instance") && same("+sip.instance") && same("reg-id"))
}

fn with_expires(contact: &NameAddr, expires: u32) -> String {
    let ours = |name: &str| ["expires", "pub-gruu", "temp-gruu"].iter().any(|own| name.eq_ignore_ascii_case(own));
    let kept = contact.params.iter().filter(|param| !ours(param.name));
    kept.fold(format!("<{}>", contact.uri.text), |text, param| format!("{text};{}", param.text))
        + &format!(";expires={expires}")
}
