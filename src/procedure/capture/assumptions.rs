//! The profile of a capture's UE: what the user gave, over what the capture shows.

use std::collections::HashSet;

use crate::base::source::Source;
use crate::check::concludes;
use crate::ims::aka::{self, Nonce, Sim};
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::profile::Profile;
use crate::journal::Party;
use crate::procedure::follower::Hop;
use crate::scenario::Scenario;
use crate::sip::{Message, Uri};

/// The most identities that are taken from P-Associated-URI.
const MAX_IDENTITIES: usize = 16;

/// Each key of `[ics]` that a feature tag in Contact shows (TS 34.229-1, A.1.1).
const FEATURE_TAGS: [(&str, &str); 5] = [
    ("sms_over_ip", "+g.3gpp.smsip"),
    ("video", "video"),
    ("audio", "audio"),
    ("cs_to_ps_srvcc", "+g.3gpp.cs2ps-srvcc"),
    ("cs_to_ps_srvcc_alerting", "+g.3gpp.cs2ps-srvcc-alerting"),
];

/// `--profile` and `--set`.
#[derive(Clone, Default)]
pub struct Given {
    pub file: Option<Source>,
    pub set: Vec<String>,
}

impl Given {
    pub fn over(&self, settings: &[String]) -> Result<Profile, String> {
        Profile::load(settings, self.file.as_ref(), &self.set)
    }
}

/// What the messages of one hop show of its UE.
#[derive(Default)]
pub struct Assumptions {
    /// As `K=V`. Each is valid, and changes something that the user has not set.
    settings: Vec<String>,
    lacks_secret: bool,
    has_challenge: bool,
}

impl Assumptions {
    /// `known` is the profile that the user gave, or else the test subscriber's.
    pub fn learn(hop: &Hop, given: &Given, known: &Profile) -> Self {
        let seen = Registrations::of(hop);
        let (mut settings, mut profile) = (Vec::new(), known.clone());
        for (key, value) in [seen.identities(known), seen.security(hop), seen.capabilities()].concat() {
            settings.push(format!("{key}={value}"));
            match given.over(&settings) {
                Ok(changed) if changed != profile => profile = changed,
                _ => _ = settings.pop(),
            }
        }
        Self {
            settings,
            lacks_secret: !seen.has_secret_of(&profile),
            has_challenge: seen.challenges().next().is_some(),
        }
    }

    pub fn profile(&self, scenario: &Scenario, given: &Given) -> Result<Profile, String> {
        let profile = given.over(&[&scenario.settings[..], &self.settings].concat())?;
        Ok(Profile { lacks_secret: self.lacks_secret, ..profile })
    }

    pub fn sentences(&self) -> Vec<String> {
        let settings = (!self.settings.is_empty()).then(|| format!("assumed: {}", self.settings.join(", ")));
        let secret = "assumed: the profile lacks the subscriber's keys or password, so what needs them is skipped";
        settings.into_iter().chain((self.lacks_secret && self.has_challenge).then(|| secret.into())).collect()
    }
}

type Settings = Vec<(String, String)>;

/// The UE's REGISTERs, each with the network's final response.
struct Registrations<'a>(Vec<(&'a Message, Option<&'a Message>)>);

impl<'a> Registrations<'a> {
    /// The most that are looked at.
    const MAX: usize = 64;

    fn of(hop: &'a Hop) -> Self {
        let registers = hop.sips().filter(|(_, message, sip)| message.from == Party::Ue && sip.is("REGISTER"));
        Self(registers.take(Self::MAX).map(|(at, _, sip)| (sip, hop.conclusion(at))).collect())
    }

    fn accepted(&self) -> Option<(&'a Message, &'a Message)> {
        let binds = |&(request, response): &(&'a Message, Option<&'a Message>)| {
            Some((request, response.filter(|sip| is_success(sip) && !request.is_deregistration())?))
        };
        self.0.iter().find_map(binds)
    }

    /// Each with the 401 that has it.
    fn challenges(&self) -> impl Iterator<Item = (Challenge, &'a Message)> {
        self.0
            .iter()
            .filter_map(|&(_, response)| Some((Challenge::parse(response?.header("WWW-Authenticate")?)?, response?)))
    }

    /// A mistake of the UE's must not become the norm. So the profile's subscriber stays if the capture names it, and
    /// another is taken from the registration that the network accepted, if there is one.
    fn identities(&self, known: &Profile) -> Settings {
        let Some((register, accepted)) =
            self.accepted().map(|(it, ok)| (it, Some(ok))).or(self.0.first().map(|it| (it.0, None)))
        else {
            return Vec::new();
        };
        let username = register.auth("Authorization").and_then(|credentials| credentials.get("username"));
        let registered = register.to().map(|to| to.uri);
        let associated = accepted.iter().flat_map(|ok| ok.addresses("P-Associated-URI")).map(|each| each.uri);
        let associated = Vec::from_iter(associated.take(MAX_IDENTITIES));
        let is_own = |uri: &Uri| Uri::parse(known.default_id()).same_base(uri);
        let has_own_name = username == Some(&known.private_id);
        let is_named = has_own_name || registered.iter().chain(&associated).any(is_own);
        let mut settings = Vec::new();
        let mut set = |key: &str, value: Option<&str>| settings.extend(value.map(|value| (key.into(), quoted(value))));
        if is_named && (has_own_name || accepted.is_none()) && associated.first().is_none_or(is_own) {
            return Vec::new();
        }
        let domain = register.request_uri().map(|uri| uri.host);
        // TS 23.003, 13.4B.
        let imsi = registered.filter(|uri| {
            uri.host.ends_with(".3gppnetwork.org") && username.is_none_or(|name| uri.base().ends_with(name))
        });
        let imsi = imsi
            .and_then(|uri| uri.user)
            .filter(|user| (14..=15).contains(&user.len()) && user.bytes().all(|it| it.is_ascii_digit()));
        set("domain", domain);
        set("imsi", imsi);
        set("private_id", username);
        set("tel_uri", associated.iter().find(|uri| !uri.is_sip()).map(|uri| uri.text));
        let mut met = HashSet::new();
        let public = associated.iter().chain(&registered).filter(|uri| uri.is_sip() && met.insert(uri.base()));
        settings.push((
            "public_ids".into(),
            format!("[{}]", Vec::from_iter(public.map(|uri| toml_string(uri.base()))).join(", ")),
        ));
        settings
    }

    /// The kind of security is the network's choice.
    fn security(&self, hop: &Hop) -> Settings {
        let has_esp = hop.sips().any(|(_, message, _)| message.esp.is_some());
        let challenge = self.challenges().next();
        let verifies =
            hop.sips().any(|(_, message, sip)| message.from == Party::Ue && sip.header("Security-Verify").is_some());
        let auth = match (&challenge, self.accepted()) {
            (Some((challenge, _)), _) => Some(if challenge.is_aka() { "aka" } else { "digest" }),
            _ if has_esp || verifies => Some("aka"),
            (None, Some((register, _))) => {
                Some(if register.header("Authorization").is_none() { "giba" } else { "digest" })
            }
            // The UE may have registered with Digest before the capture began, and nothing says otherwise.
            (None, None) => (self.0.is_empty() && !hop.sips().any(|(.., sip)| sip.lists("Require", "sec-agree")))
                .then_some("digest"),
        };
        // A network that wants ESP does not accept a REGISTER in clear.
        let is_in_clear = || {
            hop.sips()
                .any(|(_, message, sip)| message.from == Party::Net && concludes(sip, "REGISTER") && is_success(sip))
        };
        let offers = self.0.iter().any(|(register, _)| register.header("Security-Client").is_some());
        let ipsec = match challenge {
            _ if has_esp || auth != Some("aka") => None,
            Some(_)
                if self.challenges().all(|(_, sip)| sip.header("Security-Server").is_none())
                    && (!offers || is_in_clear()) =>
            {
                Some("off")
            }
            Some(_) => is_in_clear().then_some("ports"),
            None => Some("ports"),
        };
        let is_emergency = self.0.first().is_some_and(|(register, _)| register.is_emergency_register());
        let all = [("auth", auth), ("ipsec", ipsec), ("emergency", is_emergency.then_some("true"))];
        all.into_iter().filter_map(|(key, value)| Some((key.into(), value?.into()))).collect()
    }

    /// A UE is taken to declare what it shows, and nothing else.
    fn capabilities(&self) -> Settings {
        let Some(register) = self.accepted().map(|it| it.0).or(self.0.first().map(|it| it.0)) else {
            return Vec::new();
        };
        let tag = |name| register.contact().and_then(|contact| contact.params.find(name)).map(|tag| tag.value());
        let access = register.token("P-Access-Network-Info").unwrap_or_default().to_ascii_uppercase();
        let others = [
            (
                "mmtel",
                tag("+g.3gpp.icsi-ref").is_some_and(|services| services.to_ascii_lowercase().contains("icsi.mmtel")),
            ),
            (
                "gruu",
                register.lists("Supported", "gruu") && tag("+sip.instance").is_some_and(|it| it.contains(":imei:")),
            ),
            ("access_type_tag", tag("+g.3gpp.accesstype") == Some("cellular2")),
            ("session_id", register.header("Session-ID").is_some()),
            ("wlan", access.starts_with("IEEE-802.11")),
        ];
        let is_true = |value: &str| value.is_empty() || value.eq_ignore_ascii_case("true");
        let all = others.into_iter().chain(FEATURE_TAGS.map(|(key, name)| (key, tag(name).is_some_and(is_true))));
        all.filter(|(_, is_shown)| *is_shown).map(|(key, _)| (format!("ics.{key}"), "true".into())).collect()
    }

    /// A MAC or a response that verifies proves the secret. Nothing proves a password wrong but that the network took
    /// another, so that of the profile's own subscriber counts until then.
    fn has_secret_of(&self, profile: &Profile) -> bool {
        let mut answers =
            self.0.iter().filter_map(|(register, _)| Credentials::parse(register.header("Authorization")?));
        let verifies = |answer: Credentials| {
            let challenge = self.challenges().find(|(challenge, _)| challenge.nonce == answer.nonce);
            let password = challenge.and_then(|(challenge, _)| aka::password(profile, &challenge));
            password.is_some_and(|password| answer.verifies(&password, "REGISTER", &[]))
        };
        let is_meant =
            profile.password != Profile::default().password || profile.private_id == Profile::default().private_id;
        answers.any(verifies)
            || self.challenges().any(|(challenge, _)| match challenge.is_aka() {
                true => Nonce::parse(&challenge.nonce).is_some_and(|nonce| Sim::of(profile).sqn_in(&nonce).is_some()),
                false => is_meant && self.accepted().is_none(),
            })
    }
}

fn is_success(response: &Message) -> bool {
    matches!(response.status(), Some(200..300))
}

fn toml_string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

/// As `--set` takes it: with quotes only where it would be read as something else.
fn quoted(text: &str) -> String {
    if text.parse::<toml::Value>().is_ok_and(|value| value.is_str()) { toml_string(text) } else { text.into() }
}
