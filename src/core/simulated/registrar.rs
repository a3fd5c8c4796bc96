//! The S-CSCF's part of a registration: challenges, credentials and bindings (TS 24.229, 5.4.1).

use std::sync::Arc;

use super::contacts::replaces;
use crate::base::packet::Flow;
use crate::base::rng::Rng;
use crate::ims::aka::{self, Sim};
use crate::ims::diagnose::{self, Judgement};
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::profile::{Auth, Profile, Sqn};
use crate::outbox::Request;
use crate::pcscf::{RegistrationEvent, RegistrationKind, UeContext, credentials};
use crate::sip::{Message, NameAddr};

/// The longest registration or subscription, in seconds (TS 24.229, 5.1.1.2.1).
pub const EXPIRES: u32 = 600_000;
/// How many contacts are kept. Beyond it the oldest is forgotten.
pub const MAX_BINDINGS: usize = 8;

pub struct Registrar {
    pub(super) profile: Arc<Profile>,
    /// The "common to-tag (register)" of TS 34.229-1.
    pub(super) tag: String,
    /// What tells this session's GRUUs from another's.
    pub(super) gruu: String,
    /// For the next challenge.
    pub(super) sqn: Sqn,
    /// By [`RegistrationKind`].
    registrations: [Registration; 2],
}

#[derive(Default)]
struct Registration {
    /// The latest 401.
    challenged: Option<Message>,
    /// Whole Contact values.
    bindings: Vec<String>,
}

impl Registrar {
    pub(super) fn new(profile: Arc<Profile>, sqn: Sqn, rng: &mut Rng) -> Self {
        Self { profile, tag: rng.token(8), gruu: rng.token(16), sqn, registrations: Default::default() }
    }

    pub(super) fn bindings(&self, kind: RegistrationKind) -> &[String] {
        &self.registrations[kind as usize].bindings
    }

    /// What a REGISTER's credentials amount to.
    pub fn judge(&self, ue: &UeContext, register: &Message, flow: Flow) -> Judgement {
        let kind = ue.kind_of(register);
        let challenged = self.registrations[kind as usize].challenged.as_ref();
        let challenge = challenged.and_then(|it| it.challenge_for(register)).and_then(Challenge::parse);
        let challenge = challenge.as_ref();
        let credentials = credentials(register, challenge);
        let answers_anew = ue.has_temporary_sas(kind) && challenge.is_some_and(|it| it.nonce == credentials.nonce);
        if ue.auth() == Auth::Giba || (ue.is_integrity_protected(register, flow) && !answers_anew) {
            return Judgement::Correct { authentication_info: String::new() };
        }
        let Some(challenge) = challenge else { return Judgement::Unanswered("it has not been challenged".into()) };
        let uri = register.request_uri().map_or("", |uri| uri.text);
        let request = diagnose::Request { method: "REGISTER", uri, body: register.body() };
        diagnose::judge(&self.profile, challenge, &credentials, request)
    }

    /// What it means that the latest challenge got no answer.
    pub fn explain_silence(&self, ue: &UeContext) -> Option<String> {
        let challenge = self.registrations[ue.latest() as usize].challenged.as_ref()?.header("WWW-Authenticate")?;
        Some(diagnose::silence(&self.profile, &Challenge::parse(challenge)?, ue.has_temporary_sas(ue.latest())))
    }

    pub(super) fn new_challenge(&mut self, ue: &UeContext, request: Option<&Request>, rng: &mut Rng) -> String {
        if let Some(Judgement::Resynchronise { sqn, .. }) = request.map(|each| self.judge(ue, &each.sip, each.flow)) {
            self.sqn = sqn.next();
        }
        let challenge = match ue.auth() {
            Auth::Aka => {
                let nonce = Sim::of(&self.profile).challenge(self.sqn, self.profile.amf, rng);
                self.sqn = self.sqn.next();
                Challenge::aka(&self.profile.domain, nonce)
            }
            _ => {
                let named = request.and_then(|request| Credentials::parse(request.sip.header("Authorization")?));
                let hash = self.profile.network.digest.or(named.map(|named| named.hash())).unwrap_or_default();
                Challenge { algorithm: Some(hash.name().into()), ..Challenge::digest(&self.profile.domain, rng) }
            }
        };
        let qop = challenge.qop.filter(|_| self.profile.network.qop);
        Challenge { opaque: Some(rng.token(16)), qop, ..challenge }.to_string()
    }

    /// Takes note of our response to a REGISTER.
    pub(super) fn answered(
        &mut self,
        ue: &UeContext,
        request: &Request,
        response: &Message,
    ) -> Option<RegistrationEvent> {
        match response.status()? {
            401 => {
                let challenge = response.header("WWW-Authenticate").and_then(Challenge::parse);
                let keys = challenge.as_ref().and_then(|challenge| aka::session_keys(&self.profile, challenge));
                self.registrations[ue.kind_of(&request.sip) as usize].challenged = Some(response.clone());
                Some(RegistrationEvent::Challenged { request: request.clone(), response: response.clone(), keys })
            }
            200..300 if request.sip.contact().is_some() => Some(self.accepted(ue, request)),
            _ => None,
        }
    }

    fn accepted(&mut self, ue: &UeContext, request: &Request) -> RegistrationEvent {
        let (register, kind, mut contacts) =
            (&request.sip, ue.kind_of(&request.sip), self.contacts_after(ue, &request.sip, EXPIRES));
        // Only the end of the registration that our requests go by is the end of everything.
        let is_beside = kind == RegistrationKind::Emergency && ue.is_registered_for(RegistrationKind::Ordinary);
        let bound = ue.register_for(kind).and_then(Message::contact);
        let removes_own = |contact: NameAddr| contact.is_star() || bound.is_some_and(|own| replaces(&contact, &own));
        contacts.retain(|contact| NameAddr::parse(contact).params.get("expires") != Some("0"));
        contacts.truncate(MAX_BINDINGS);
        if register.is_deregistration() && !is_beside && (contacts.is_empty() || register.contacts().any(removes_own)) {
            self.deregister();
            return RegistrationEvent::Deregistered;
        }
        let has_contacts = !contacts.is_empty();
        self.registrations[kind as usize].bindings = contacts;
        RegistrationEvent::Accepted { request: request.clone(), has_contacts }
    }

    pub(super) fn deregister(&mut self) {
        self.registrations = Default::default();
    }
}
