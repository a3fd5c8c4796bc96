//! Registering, authenticating and deregistering (TS 24.229 clause 5.1.1).

use std::time::Duration;

use super::defects::Quirk;
use super::habits::Choice;
use super::headers::requiring_agreement;
use super::recovery::{is_timeout, retry_after};
use super::{Event, Phone};
use crate::base::time::Time;
use crate::ims::aka::{Nonce, Refusal, Sim};
use crate::ims::digest::{AuthenticationInfo, Challenge, Credentials};
use crate::ims::profile::{Auth, Profile};
use crate::journal::UeAction;
use crate::sip::{Builder, Message, NameAddr, Uri};

/// What a UE asks for, for its registration and its subscription to it.
pub const EXPIRY: u32 = 600_000;

/// How many REGISTERs in a row may fail to register before the phone gives up.
const MAX_ATTEMPTS: u8 = 6;

/// How many challenges in a row the phone answers to no avail (clause 5.1.1.5.12).
const MAX_INVALID: u8 = 2;

/// The pause after a failure that names none.
const RETRY_AFTER: Duration = Duration::from_secs(30);
/// The pause after a re-registration that got no answer.
const AFTER_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Registration {
    pub binding: Option<Binding>,
    /// Call-ID, the From tag and Session-ID of the REGISTERs.
    ids: Option<(String, String, Option<String>)>,
    cseq: u32,
    /// Whether the REGISTER with that CSeq awaits its answer.
    pending: bool,
    ending: bool,
    min_expires: u32,
    secret: Option<Secret>,
    attempts: u8,
    /// Challenges in a row that the SIM has refused, or under Digest that have been answered.
    invalid: u8,
    retry_at: Option<Time>,
}

/// What the 200 to REGISTER gave.
#[derive(Clone, Default)]
pub struct Binding {
    /// The default public identity.
    pub identity: String,
    /// The first of its other identities that is no SIP URI.
    pub tel: Option<String>,
    pub service_route: Vec<String>,
    path: Vec<String>,
    pub gruu: Option<String>,
    /// The URI that it has bound.
    pub contact: String,
    refresh_at: Time,
}

impl Binding {
    /// Whether this is a proxy of its Path or its Service-Route.
    pub fn passes(&self, proxy: &Uri) -> bool {
        self.path.iter().chain(&self.service_route).any(|hop| NameAddr::parse(hop).uri.same_base(proxy))
    }
}

/// The challenge that was last accepted, and what answers it.
struct Secret {
    challenge: Challenge,
    password: Vec<u8>,
    count: u32,
    /// The credentials that were last made from it.
    last: Option<Credentials>,
}

/// 600 s before the end, or half way if that is sooner (clause 5.1.1.4.1).
pub fn refresh_time(now: Time, expires: u32) -> Time {
    let seconds = if expires > 1200 { expires - 600 } else { expires.div_ceil(2).max(1) };
    now + Duration::from_secs(seconds.into())
}

impl Registration {
    pub fn is_pending(&self) -> bool {
        self.pending
    }

    pub fn is_busy(&self) -> bool {
        self.pending || self.retry_at.is_some()
    }

    pub fn is_ending(&self) -> bool {
        self.ending
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.retry_at.or(self.binding.as_ref().map(|binding| binding.refresh_at)).filter(|_| !self.pending)
    }

    /// The network has said how long the registration has left.
    pub fn shorten(&mut self, now: Time, expires: u32) {
        if let Some(binding) = &mut self.binding {
            binding.refresh_at = binding.refresh_at.min(refresh_time(now, expires));
        }
    }
}

impl Phone {
    /// When to renew what has just been granted for this long.
    pub(super) fn renewal_time(&self, expires: u32) -> Time {
        match self.has(Quirk::RefreshesLate) {
            true => self.now + Duration::from_secs(expires.into()).mul_f32(0.9),
            false => refresh_time(self.now, expires),
        }
    }

    /// Registers, or renews the registration.
    pub(super) fn register(&mut self) {
        let has_leftover = self.chooses(Choice::LeftoverDeregistration) && self.registration.cseq == 0;
        (self.registration.attempts, self.registration.invalid, self.registration.ending) = (0, 0, has_leftover);
        self.start_again();
    }

    pub(super) fn deregister(&mut self) {
        if self.registration.binding.is_some() {
            (self.registration.attempts, self.registration.invalid, self.registration.ending) = (0, 0, true);
            self.start_again();
        }
    }

    pub(super) fn tick_registration(&mut self) {
        if self.registration.wake_at().is_some_and(|due| due <= self.now) {
            self.start_again();
        }
    }

    /// Leaves any authentication that is under way.
    fn start_again(&mut self) {
        self.drop_temporary();
        self.renew_offer();
        if self.registration.binding.is_none() || (self.auth == Auth::Digest && !self.setup.profile.ue.reuse_digest) {
            self.registration.secret = None;
        }
        self.send_register(None);
    }

    fn home_uri(&self) -> String {
        format!("sip:{}", self.setup.profile.domain)
    }

    fn credentials(&mut self) -> Option<Credentials> {
        let (uri, Profile { private_id, domain, .. }) = (self.home_uri(), &self.setup.profile);
        let refreshes = self.registration.binding.is_some() && self.registration.attempts == 0;
        let repeats = refreshes && self.auth == Auth::Aka && self.chooses(Choice::RefreshesWithLastResponse);
        let is_empty = refreshes && self.auth == Auth::Digest && self.chooses(Choice::RefreshesWithEmptyResponse);
        let Some(secret) = self.registration.secret.as_mut().filter(|_| !is_empty) else {
            return (self.auth != Auth::Giba).then(|| Credentials::empty(private_id, domain, &uri));
        };
        if let Some(Credentials { realm, nonce, response, .. }) = secret.last.clone().filter(|_| repeats) {
            return Some(Credentials { realm, nonce, response, ..Credentials::empty(private_id, domain, &uri) });
        }
        secret.count += 1;
        let answer = secret.challenge.answer(private_id, &uri, &self.setup.rng.token(8), secret.count);
        secret.last = Some(answer.signed(&secret.password, "REGISTER", b""));
        secret.last.clone()
    }

    /// `refusal` is the Authorization that turns a challenge down.
    fn send_register(&mut self, refusal: Option<Credentials>) {
        if self.registration.attempts >= MAX_ATTEMPTS {
            return self.give_up(format!("{MAX_ATTEMPTS} REGISTERs in a row have not succeeded"));
        }
        let ids = self.registration.ids.take();
        let ids = ids.unwrap_or_else(|| (self.new_call_id(), self.new_tag(), self.new_session_id()));
        let first_cseq = self.first_cseq();
        let (credentials, via) = (refusal.or_else(|| self.credentials()), self.via("REGISTER"));
        let registration = &mut self.registration;
        (registration.pending, registration.retry_at) = (true, None);
        registration.attempts += 1;
        registration.cseq = first_cseq.max(registration.cseq + 1);
        let (registration, profile, identity) = (&self.registration, &self.setup.profile, self.registered_id());
        let expires = if registration.ending { 0 } else { EXPIRY.max(registration.min_expires) };
        let wildcard = registration.ending && profile.ue.wildcard_contact;
        // Where the phone is must not be told in a first, unprotected request (RFC 3455 section 6.4).
        let is_known = registration.secret.is_some() || registration.binding.is_some();
        let mut request = Builder::request("REGISTER", &self.home_uri())
            .header("Via", via)
            .header("Max-Forwards", "70")
            .header("From", format!("<{identity}>;tag={}", ids.1))
            .header("To", format!("<{identity}>"))
            .header("Call-ID", &ids.0)
            .header("CSeq", format!("{} REGISTER", registration.cseq))
            .headers("Session-ID", &ids.2)
            .header("Contact", if wildcard { "*".into() } else { self.registered_contact(expires) })
            .headers("Expires", wildcard.then_some("0"))
            .header("Supported", if profile.ics.gruu { "path, gruu" } else { "path" })
            .headers("Authorization", credentials.map(|credentials| credentials.to_string()))
            .headers("P-Access-Network-Info", is_known.then(|| self.access_network()));
        if self.agrees_security() {
            request = requiring_agreement(request)
                .header("Security-Client", self.security.client())
                .headers("Security-Verify", self.security.agreed("REGISTER").iter().flat_map(|agreed| &agreed.server));
        }
        self.registration.ids = Some(ids);
        self.open_compartment();
        self.send_request(request.build());
    }

    pub(super) fn register_answered(&mut self, request: &Message, response: &Message, status: u16) {
        let registration = &mut self.registration;
        if !registration.pending || request.cseq().is_none_or(|cseq| cseq.number != registration.cseq) {
            return;
        }
        registration.pending = false;
        match status {
            // The end of a leftover registration, whatever came of it.
            _ if registration.ending && registration.binding.is_none() => {
                registration.ids = None;
                self.register();
            }
            401 => self.challenged(response),
            _ if registration.ending => {
                self.deregistered();
                self.release_security();
            }
            200..300 => self.registered(request, response),
            423 => {
                let least = response.number("Min-Expires").filter(|_| !self.has(Quirk::IgnoresMinExpires));
                self.registration.min_expires = least.unwrap_or_default();
                self.send_register(None);
            }
            408 if is_timeout(response) => self.register_timed_out(),
            408 => self.try_again_after(retry_after(response).unwrap_or_default()),
            500 | 503 | 504 | 600 => self.try_again_after(retry_after(response).unwrap_or(RETRY_AFTER)),
            403 if self.has(Quirk::RetriesAfter403) => self.try_again_after(super::recovery::AT_ONCE),
            _ => {
                // A 403 to a new authentication leaves the old SAs in use (clause 5.1.1.5.1).
                let keeps = status == 403 && !self.has(Quirk::DropsSasAfter403);
                let in_force = self.security.established.take_if(|_| keeps);
                self.give_up(format!("the REGISTER got {}", response.label()));
                self.security.established = in_force;
            }
        }
    }

    /// Timer F has fired. All dialogs are discarded, and a registrar that was there is left alone for a while
    /// (clause 5.1.1.4.1; RFC 3261 section 10.2.7).
    fn register_timed_out(&mut self) {
        let call = self.call.take().filter(|_| self.has(Quirk::KeepsDialogs));
        let waits = self.registration.binding.is_some() && !self.has(Quirk::RetriesAtOnce);
        self.registration.ids.take_if(|_| self.setup.habits.has(Choice::NewCallIdAfterTimeout));
        let waits = waits || self.chooses(Choice::PausesAfterTimeout);
        self.try_again_after(if waits { AFTER_TIMEOUT } else { Duration::ZERO });
        (self.call, self.other_calls) = (call, Vec::new());
    }

    /// A first REGISTER follows, in a new transaction (clause 5.1.1.4.1).
    fn try_again_after(&mut self, pause: Duration) {
        (self.registration.retry_at, self.registration.invalid) = (Some(self.now + pause), 0);
        if self.registration.binding.is_some() || self.security.established.is_some() {
            self.forget_binding();
        }
    }

    fn challenged(&mut self, response: &Message) {
        let challenges = response.rows("WWW-Authenticate").filter_map(|row| Challenge::parse(row.value));
        let is_own = |challenge: &Challenge| challenge.is_aka() == (self.auth == Auth::Aka);
        let Some(challenge) = challenges.min_by_key(|challenge| !is_own(challenge)) else {
            return self.give_up("the 401 has no Digest challenge".into());
        };
        if self.auth == Auth::Giba || (!is_own(&challenge) && self.setup.profile.auth.is_some()) {
            return self.give_up("the 401 asks for another kind of authentication than `auth` in the profile".into());
        }
        if self.has(Quirk::IgnoresChallenge) {
            return self.give_up("the phone ignores the challenge".into());
        }
        if self.has(Quirk::RepeatsRefusedRegister) && self.registration.attempts == 1 {
            return self.send_register(None);
        }
        self.auth = if challenge.is_aka() { Auth::Aka } else { Auth::Digest };
        if challenge.is_aka() {
            return self.challenged_with_aka(challenge, response);
        }
        if !self.may_answer() {
            return self.give_up("the network has challenged three times in a row".into());
        }
        if let Some(old) = self.registration.secret.as_mut().filter(|_| self.setup.has(Quirk::RepeatsCredentials)) {
            old.count = old.count.saturating_sub(1);
            return self.send_register(None);
        }
        let algorithm = if self.has(Quirk::AnswersWithMd5) { Some("MD5".into()) } else { challenge.algorithm };
        let challenge = Challenge { algorithm, ..challenge };
        let password =
            if self.has(Quirk::WrongPassword) { "not the password" } else { self.setup.profile.password.expose() };
        self.registration.secret = Some(Secret { challenge, password: password.into(), count: 0, last: None });
        if self.has(Quirk::SubscribesEarly) {
            let (identity, refresh_at) = (self.registered_id(), refresh_time(self.now, EXPIRY));
            self.registration.binding = Some(Binding { identity, refresh_at, ..Binding::default() });
            self.subscribe();
            self.next_subscription();
        }
        self.send_register(None);
    }

    fn challenged_with_aka(&mut self, challenge: Challenge, response: &Message) {
        let Some(nonce) = Nonce::parse(&challenge.nonce) else { return self.refuse(challenge, Refusal::Mac) };
        let (profile, confused) = (&self.setup.profile, self.has(Quirk::OpAsOpc));
        let sim = if confused {
            Sim::of(&Profile { opc: Some(profile.op.clone()), ..profile.clone() })
        } else {
            Sim::of(profile)
        };
        let checked = match self.chooses(Choice::TestUsim) {
            true => sim.authenticate_as_test_usim(&nonce),
            false => sim.authenticate(&nonce, &mut self.setup.profile.ue.sqn),
        };
        match checked {
            Err(Refusal::Mac) if confused || self.has(Quirk::IgnoresBadMac) => {}
            Err(Refusal::Sqn { .. }) if self.has(Quirk::IgnoresStaleSqn) => {}
            Err(refusal) => {
                if self.has(Quirk::RefusesOverNewSas) {
                    _ = self.agree(response, &sim.keys(&nonce.rand));
                }
                return self.refuse(challenge, refusal);
            }
            Ok(_) => {}
        }
        self.registration.invalid = 0;
        let keys = sim.keys(&nonce.rand);
        if self.agrees_security() && self.agree(response, &keys).is_err() {
            // Clause 5.1.1.5.1.
            if !self.has(Quirk::KeepsCallId) {
                self.registration.ids = None;
            }
            return self.start_again();
        }
        let password = if self.has(Quirk::ResAsHex) { hex::encode(keys.res).into() } else { keys.res };
        self.registration.secret = Some(Secret { challenge, password, count: 0, last: None });
        self.send_register(None);
    }

    /// Counts a challenge towards those in a row that have led nowhere.
    fn may_answer(&mut self) -> bool {
        self.registration.invalid = self.registration.invalid.saturating_add(1);
        self.registration.invalid <= MAX_INVALID || self.has(Quirk::AnswersEveryChallenge)
    }

    /// Tells the network that the SIM has refused its challenge (clause 5.1.1.5.3).
    fn refuse(&mut self, challenge: Challenge, refusal: Refusal) {
        if !self.may_answer() {
            return self.give_up("the SIM has refused three challenges in a row".into());
        }
        let cnonce = self.setup.rng.token(8);
        let answer = challenge.answer(&self.setup.profile.private_id, &self.home_uri(), &cnonce, 1);
        if !self.has(Quirk::RefusesOverNewSas) {
            self.drop_temporary();
        }
        self.renew_offer();
        if self.has(Quirk::RefusesInClear) {
            self.retire_security();
        }
        self.send_register(Some(match refusal {
            Refusal::Mac => answer,
            // With an empty password (RFC 3310 section 3.4).
            Refusal::Sqn { auts } => Credentials { auts: Some(auts), ..answer.signed(b"", "REGISTER", b"") },
        }));
    }

    fn registered(&mut self, request: &Message, response: &Message) {
        if !self.is_genuine(request, response) && !self.has(Quirk::IgnoresRspauth) {
            return self.give_up("the rspauth of the 200 is wrong, so the network does not have the password".into());
        }
        let own = request.contact().map(|contact| contact.uri);
        let contact = response.contacts().find(|contact| own.is_some_and(|own| own.same_base(&contact.uri)));
        let expires = contact.and_then(|contact| response.expires_of(&contact)).or(response.expires()).unwrap_or(3600);
        if expires == 0 {
            return self.give_up("the 200 to REGISTER has an expiry of zero".into());
        }
        let associated = || response.addresses("P-Associated-URI").map(|address| address.uri);
        let default = associated().find(Uri::is_sip);
        let gruu = contact.and_then(|contact| contact.params.get("pub-gruu")).filter(|_| self.setup.profile.ics.gruu);
        let binding = Binding {
            identity: default.map_or_else(|| self.registered_id(), |uri| uri.text.into()),
            tel: associated().find(|uri| !uri.is_sip()).map(|uri| uri.text.into()),
            service_route: response.values("Service-Route").map(Into::into).collect(),
            path: response.values("Path").map(Into::into).collect(),
            gruu: gruu.map(Into::into),
            contact: own.map_or("", |own| own.text).into(),
            refresh_at: self.renewal_time(expires),
        };
        self.establish();
        (self.registration.attempts, self.registration.invalid) = (0, 0);
        // An emergency registration has no subscription (clause 5.1.6.3).
        if self.registration.binding.replace(binding).is_none() && !self.setup.profile.emergency {
            self.publish();
            self.subscribe();
        }
    }

    /// Checks `rspauth`, and takes up `nextnonce` (clause 5.1.1.5.4).
    fn is_genuine(&mut self, request: &Message, response: &Message) -> bool {
        let info = response.header("Authentication-Info").map(AuthenticationInfo::parse);
        let secret = self.registration.secret.as_mut().filter(|secret| !secret.challenge.is_aka());
        let (Some(info), Some(secret)) = (info, secret) else { return true };
        if let Some(nonce) = info.nextnonce {
            (secret.challenge.nonce, secret.count) = (nonce, 0);
        }
        let sent = request.header("Authorization").and_then(Credentials::parse).unwrap_or_default();
        info.rspauth.is_none_or(|proof| proof.eq_ignore_ascii_case(&sent.rspauth(&secret.password, response.body())))
    }

    fn give_up(&mut self, cause: String) {
        self.tell(Event::Failed(cause));
        self.deregistered();
    }

    /// The registration is over, whoever ended it.
    pub(super) fn deregistered(&mut self) {
        self.forget_binding();
        let Registration { ids, cseq, .. } = std::mem::take(&mut self.registration);
        self.registration = Registration { ids, cseq, ..Registration::default() };
        self.wishes.retain(|&action| action == UeAction::Register);
    }

    fn forget_binding(&mut self) {
        (self.registration.binding, self.call, self.other_calls) = (None, None, Vec::new());
        if !self.has(Quirk::KeepsSubscription) {
            self.subscriptions = Default::default();
            self.drop_unsent_subscriptions();
        }
        self.drop_temporary();
        if !self.has(Quirk::RegistersOverDeadSas) {
            self.retire_security();
        }
        self.close_compartment();
    }
}
