//! The P-CSCF's part in a registration: security agreement, the keys of a challenge, and what a 2xx grants
//! (TS 24.229, 5.2.2; TS 33.203, 6.1 and 7).

use std::time::Duration;

use super::headers::{in_each_row, without_auth_param};
use super::phones::{Binding, Challenge, Phone};
use super::requests::Refusal;
use super::{Parts, Relay};
use crate::base::rng::Rng;
use crate::ims::aka::SessionKeys;
use crate::ims::digest;
use crate::ims::profile::Auth;
use crate::ims::sec_agree::{self, difference, mechanisms};
use crate::journal::{self, EntryId, Party};
use crate::outbox::Request;
use crate::pcscf::{RegistrationEvent, credentials};
use crate::sip::{self, Message, NameAddr, quote};
use crate::stack::ipsec::State;

const CHALLENGE: &str = "WWW-Authenticate";
const CHALLENGES: [&str; 2] = [CHALLENGE, "Proxy-Authenticate"];
const PROTECTED: &str = "integrity-protected";
/// How long a binding lasts if nobody says (RFC 3261, 10.2.1.1).
const USUAL_EXPIRES: u32 = 3600;

/// A response, and the keys that were in it.
pub type WithKeys = (Message, Option<SessionKeys>);

/// Whether all but its first REGISTER must be in ESP.
pub fn needs_esp(phone: &Phone) -> bool {
    phone.pcscf.ue().has_established_sas() && !phone.pcscf.esp_sa().is_empty()
}

/// Which of the phone's SAs a request came over. With `ipsec = "ports"` the ports stand for them.
pub fn sas_of(phone: &Phone, came: &journal::Message) -> Option<State> {
    let is_keyed = !phone.pcscf.esp_sa().is_empty();
    phone.pcscf.ue().sas_between(came.flow).filter(|_| came.esp.is_some() || !is_keyed)
}

/// For a request other than REGISTER. Old SAs serve until they are deleted (TS 33.203, 7.4.2a).
pub fn is_protected_enough(phone: &Phone, came: &journal::Message) -> bool {
    !phone.pcscf.ue().has_established_sas()
        || sas_of(phone, came) == Some(State::Established)
        || came.esp.is_some_and(|esp| esp.state != State::Temporary)
}

/// Refuses a REGISTER over the temporary SAs that shows the first exchange to have been changed (TS 33.203, 7.2).
pub fn verify(phone: &Phone, register: &Message) -> Result<(), Refusal> {
    let Some(Challenge { register: first, response }) = &phone.challenge else { return Ok(()) };
    let differs = |earlier: &Message, was: &str, name: &str| {
        let found = difference(&mechanisms(earlier, was), &mechanisms(register, name))?;
        Some(format!("its {name} does not repeat the earlier {was}: {found}"))
    };
    let tampered = differs(response, "Security-Server", "Security-Verify");
    if let Some(cause) = tampered.or_else(|| differs(first, "Security-Client", "Security-Client")) {
        let server = Vec::from_iter(response.values("Security-Server")).join(", ");
        return Err(Refusal { status: 494, cause, header: Some(("Security-Server", server)) });
    }
    let [was, is] = [first, register].map(|sip| credentials(sip, None).username);
    if !was.is_empty() && was != is {
        return super::requests::refusal(403, "its private identity is not the one that was challenged");
    }
    Ok(())
}

/// A REGISTER with our word on its protection in place of the UE's (TS 33.203, 6.1.5; TS 24.229, 7.2A.2).
pub fn with_protection(phone: &Phone, came: &journal::Message, register: Message) -> Message {
    let (ue, given) = (phone.pcscf.ue(), credentials(&register, None));
    let challenge = phone.challenge.as_ref().and_then(|it| it.response.auth(CHALLENGE)?.get("nonce"));
    let answers = !given.response.is_empty() && challenge == Some(&given.nonce);
    let username = |sip: &Message| credentials(sip, None).username;
    let is_same_user = ue.register().is_some_and(|bound| username(bound) == given.username);
    let is_bound = is_same_user && phone.binding.as_ref().is_some_and(|it| it.ports.contains(&came.flow.src.port()));
    let word = match (ue.auth(), sas_of(phone, came)) {
        (_, Some(State::Temporary)) if answers => Some("yes"),
        (_, Some(State::Established)) if is_bound && !answers => Some("yes"),
        (Auth::Aka, _) => Some("no"),
        _ if is_bound => Some("ip-assoc-yes"),
        _ => (!given.response.is_empty()).then_some("ip-assoc-pending"),
    };
    let bare = without_auth_param(register, "Authorization", PROTECTED);
    let Some(word) = word else { return bare };
    in_each_row(bare, "Authorization", |sip, row| sip.setting(&sip::Auth::parse(row).params, PROTECTED, &quote(word)))
}

/// Takes `ck` and `ik` out of a response, and to an AKA challenge adds our side of the security agreement.
pub fn take_keys(phone: &Phone, response: Message, request: &Message, rng: &mut Rng) -> Result<WithKeys, String> {
    let is_aka = |row: &&str| digest::Challenge::parse(row).is_some_and(|challenge| challenge.is_aka());
    let challenge = response.rows(CHALLENGE).map(|row| row.value).find(is_aka).map(sip::Auth::parse);
    let key = |name| <[u8; 16]>::try_from(hex::decode(challenge?.get(name)?).ok()?).ok();
    let keys = key("ck").zip(key("ik")).map(|(ck, ik)| SessionKeys::given(ck, ik));
    let agrees =
        challenge.is_some() && response.status() == Some(401) && request.is("REGISTER") && phone.pcscf.ue().agrees();
    let places = CHALLENGES.into_iter().flat_map(|header| [(header, "ck"), (header, "ik")]);
    let bare = places.fold(response.clone(), |sip, (header, name)| without_auth_param(sip, header, name));
    match keys {
        _ if CHALLENGES.iter().flat_map(|header| bare.rows(header)).any(|row| shows_key(row.value)) => {
            Err("the core's challenge is malformed, so its `ck` and `ik` cannot be taken out".into())
        }
        _ if !agrees => Ok((bare, None)),
        None => Err("the core's AKA challenge has no `ck` and `ik` of 32 hex digits, so there can be no SAs".into()),
        keys => Ok((bare.adding("Security-Server", phone.pcscf.ue().security_server(request, rng)), keys)),
    }
}

/// Whether a key stands anywhere in the text, however that is punctuated.
fn shows_key(challenge: &str) -> bool {
    let words = Vec::from_iter(challenge.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()));
    let is_name = |word: &str| ["ck", "ik"].iter().any(|name| word.eq_ignore_ascii_case(name));
    words.windows(2).any(|pair| is_name(pair[0]) && pair[1].len() == 32 && hex::decode(pair[1]).is_ok())
}

impl Relay {
    /// Follows a response that has gone back as `entry`.
    pub(super) fn answered(
        &mut self,
        parts: &mut Parts,
        request: &Request,
        response: &Message,
        keys: Option<SessionKeys>,
        entry: EntryId,
    ) {
        let Some(proxied) = self.transactions.get_mut(request.entry) else { return };
        proxied.is_answered |= response.status() >= Some(200);
        proxied.is_accepted |= matches!(response.status(), Some(200..300));
        let (id, is_register) = (proxied.phone, request.from == Party::Ue && request.sip.is("REGISTER"));
        let Some(phone) = self.phones.get_mut(id).filter(|_| is_register) else { return };
        let event = match response.status() {
            Some(401) => Some(challenged(phone, request, response, keys)),
            Some(200..300) => accepted(phone, parts, request, response),
            _ => None,
        };
        event.into_iter().for_each(|event| phone.apply(parts, &event, entry));
        phone.pcscf.ue().route().into_iter().for_each(|route| phone.seen_at(route.listening));
        if response.status() == Some(401) {
            self.phones.keep_keys(id);
        }
    }
}

fn challenged(
    phone: &mut Phone,
    request: &Request,
    response: &Message,
    keys: Option<SessionKeys>,
) -> RegistrationEvent {
    let agreed =
        sec_agree::choose(&mechanisms(&request.sip, "Security-Client"), &mechanisms(response, "Security-Server"));
    agreed.iter().flat_map(|it| [it.ue.port_c, it.ue.port_s]).for_each(|port| phone.seen_at(port));
    phone.challenge = Some(Challenge { register: request.sip.clone(), response: response.clone() });
    RegistrationEvent::Challenged { request: request.clone(), response: response.clone(), keys }
}

fn accepted(phone: &mut Phone, parts: &Parts, request: &Request, response: &Message) -> Option<RegistrationEvent> {
    let register = &request.sip;
    phone.challenge = None;
    let Some(own) = register.contacts().find(|contact| register.expires_of(contact) != Some(0)) else {
        // It may only ask what is bound, or remove what an earlier session left.
        let bound = phone.pcscf.ue().register().and_then(Message::contact);
        let removes_own = |it: NameAddr| it.is_star() || bound.is_none_or(|own| own.uri.same_base(&it.uri));
        return register.contacts().any(removes_own).then_some(RegistrationEvent::Deregistered);
    };
    let granted = response.contacts().find(|contact| contact.uri.same_base(&own.uri));
    let expires = granted.map_or(response.expires(), |contact| response.expires_of(&contact));
    let seconds = expires.or(register.expires_of(&own)).unwrap_or(USUAL_EXPIRES);
    if seconds == 0 {
        return Some(RegistrationEvent::Deregistered);
    }
    let associated = Vec::from_iter(response.addresses("P-Associated-URI").map(|it| it.uri.text.to_owned()));
    let named = register.top_via().map(|via| via.port.unwrap_or(sip::DEFAULT_PORT));
    phone.binding = Some(Binding {
        expires_at: parts.now + Duration::from_secs(seconds.into()),
        route: response.values("Service-Route").map(Into::into).collect(),
        identities: if associated.is_empty() { vec![phone.identity.clone()] } else { associated },
        ports: [Some(request.flow.src.port()), named, own.uri.port].into_iter().flatten().collect(),
    });
    Some(RegistrationEvent::Accepted { request: request.clone(), has_contacts: true })
}
