//! The UEs of a capture: which one a message is of, and what its registration has settled.

use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;

use foldhash::fast::RandomState;

use super::history::History;
use super::table::Table;
use crate::capture::Recent;
use crate::ims::aka::{Nonce, Sim};
use crate::ims::profile::{Auth, Ipsec, Profile};
use crate::journal::{Message, Party, UeId};
use crate::sip;

/// The most UEs whose registrations are remembered.
const MAX_UES: usize = 1 << 13;

static USUAL: LazyLock<Profile> = LazyLock::new(Profile::default);

pub struct Ue {
    /// Its REGISTERs with their final responses.
    pub registers: History,
    pub auth: Auth,
    /// Whether a 401 has had Security-Server.
    agreed: bool,
    /// Whether any of its messages was in ESP. If none was, the capture may have been taken behind IPsec.
    pub uses_esp: bool,
    /// Whether the profile has the secret behind the latest challenge.
    pub knows_secret: bool,
    /// The first ESP packet of its own that could not be read since its last message, by frame.
    pub sealed_from: Option<u64>,
    /// The thread of its latest request in either direction.
    pub latest_thread: u64,
    /// Whether `--ue` names it.
    pub is_named: bool,
    has_identity: bool,
}

impl Ue {
    pub fn new() -> Self {
        Self {
            registers: History::default(),
            auth: Auth::Digest,
            agreed: false,
            uses_esp: false,
            knows_secret: false,
            sealed_from: None,
            latest_thread: 0,
            is_named: false,
            has_identity: false,
        }
    }

    pub fn ipsec(&self) -> Ipsec {
        match (self.uses_esp, self.agreed) {
            (true, _) => Ipsec::Esp,
            (_, true) => Ipsec::Ports,
            _ => Ipsec::Off,
        }
    }

    /// Gives a profile the domain and the private identity of a REGISTER.
    pub fn name_in(register: &sip::Message, profile: &mut Profile) {
        if let Some(uri) = register.request_uri() {
            uri.host.clone_into(&mut profile.domain);
            let username = register.auth("Authorization").and_then(|credentials| credentials.get("username"));
            username.unwrap_or_default().clone_into(&mut profile.private_id);
        }
    }

    /// Takes note of a REGISTER or of its response.
    pub fn learn(&mut self, sip: &sip::Message, given: &Profile) {
        let is_aka =
            |auth: &sip::Auth| auth.get("algorithm").is_some_and(|name| name.to_ascii_uppercase().starts_with("AKA"));
        if let Some(credentials) = sip.auth("Authorization") {
            self.auth = if is_aka(&credentials) { Auth::Aka } else { self.auth };
            if self.auth == Auth::Digest {
                // Other people's logs have the test subscriber's name too, with passwords of their own.
                self.knows_secret =
                    given.password != USUAL.password && knows_password(given, credentials.get("username"));
            }
        }
        if let Some(challenge) = sip.auth("WWW-Authenticate") {
            self.auth = if is_aka(&challenge) { Auth::Aka } else { Auth::Digest };
            self.agreed = sip.header("Security-Server").is_some();
            self.knows_secret = self.auth == Auth::Aka && knows_keys(given, &challenge);
        }
    }
}

/// The MAC in a challenge shows whether the profile's keys are the network's.
pub fn knows_keys(profile: &Profile, challenge: &sip::Auth) -> bool {
    challenge.get("nonce").and_then(Nonce::parse).is_some_and(|nonce| Sim::of(profile).sqn_in(&nonce).is_some())
}

/// Nothing shows whether a password is the network's, so it counts for the subscriber that the profile is of.
pub fn knows_password(profile: &Profile, username: Option<&str>) -> bool {
    let usual = &*USUAL;
    username == Some(&profile.private_id)
        || (profile.private_id == usual.private_id && profile.password != usual.password)
}

/// The UE's address and port on a message of its hop.
pub fn ue_end(message: &Message) -> SocketAddr {
    if message.from == Party::Ue { message.flow.src } else { message.flow.dst }
}

/// The identity that a request gives the UE.
pub fn identity(from: Party, sip: &sip::Message) -> Option<sip::Uri<'_>> {
    let asks = (from == Party::Ue) == sip.is_request();
    Some(if asks && !sip.is("REGISTER") { sip.from() } else { sip.to() }?.uri)
}

/// What tells the UEs of one address apart: behind a NAT, on loopback, or in a load test.
#[derive(PartialEq, Eq, Hash)]
enum Sign {
    Identity(u64),
    Port(u16),
}

#[derive(Default)]
pub struct Ues {
    states: Table<UeId, Ue>,
    /// The latest UE at each address.
    latest: Recent<IpAddr, UeId>,
    signs: Recent<(IpAddr, Sign), UeId>,
    count: u32,
    hasher: RandomState,
}

impl Ues {
    pub fn state(&mut self, id: UeId) -> &mut Ue {
        self.states.shed(MAX_UES);
        self.states.entry(id, Ue::new)
    }

    /// The histories of the UEs that have been silent since this was last asked.
    pub fn idle(&mut self) -> impl Iterator<Item = &mut History> {
        self.states.idle().map(|ue| &mut ue.registers)
    }

    pub fn at(&self, address: IpAddr) -> Option<UeId> {
        self.latest.get(&address).copied()
    }

    /// The UE of a message on a UE's hop. A REGISTER for another identity is from another UE.
    pub fn find(&mut self, message: &Message) -> UeId {
        let end = ue_end(message);
        let sip = message.sip.as_ref();
        let named = sip.and_then(|sip| identity(message.from, sip)).map(|uri| self.hasher.hash_one(uri.base()));
        let known = |sign| self.signs.get(&(end.ip(), sign)).copied();
        let by_identity = named.and_then(|name| known(Sign::Identity(name)));
        let Some(register) = sip.filter(|sip| message.from == Party::Ue && sip.is("REGISTER")) else {
            let by_via = || known(Sign::Port(sip.filter(|sip| sip.is_request())?.top_via()?.port?));
            let found =
                by_identity.or_else(|| known(Sign::Port(end.port()))).or_else(by_via).or_else(|| self.at(end.ip()));
            return found.unwrap_or_else(|| self.add(end.ip()));
        };
        let unnamed = self.at(end.ip()).filter(|id| !self.state(*id).has_identity);
        let id = by_identity.or(unnamed).unwrap_or_else(|| self.add(end.ip()));
        self.state(id).has_identity = true;
        let ports = [Some(end.port()), register.contact().and_then(|contact| contact.uri.port)];
        for sign in ports.into_iter().flatten().map(Sign::Port).chain(named.map(Sign::Identity)) {
            self.signs.insert((end.ip(), sign), id);
        }
        self.latest.insert(end.ip(), id);
        id
    }

    fn add(&mut self, address: IpAddr) -> UeId {
        self.count = self.count.wrapping_add(1);
        self.latest.insert(address, UeId(self.count));
        UeId(self.count)
    }
}

/// What `--ue` says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UeName {
    Address(IpAddr),
    Port(SocketAddr),
    /// A public or private identity, or its user part.
    Identity(String),
}

impl UeName {
    pub fn new(text: &str) -> Self {
        let address = sip::host_ip(text).map(Self::Address).or_else(|| text.parse().ok().map(Self::Port));
        address.unwrap_or_else(|| Self::Identity(without_scheme(text.trim_matches(['<', '>'])).to_owned()))
    }

    /// Whether a message of a UE's hop shows that it is this UE.
    pub fn matches(&self, message: &Message) -> bool {
        let name = match self {
            Self::Address(address) => return ue_end(message).ip().to_canonical() == address.to_canonical(),
            Self::Port(port) => return ue_end(message) == *port,
            Self::Identity(name) => name,
        };
        let Some(sip) = &message.sip else { return false };
        let public =
            identity(message.from, sip).into_iter().chain(sip.addresses("P-Associated-URI").map(|each| each.uri));
        let private = sip.auth("Authorization").and_then(|credentials| credentials.get("username"));
        let mut all = public.map(|uri| without_scheme(uri.base())).chain(private);
        all.any(|whole| whole.eq_ignore_ascii_case(name) || whole.split(['@', ';']).next() == Some(name))
    }
}

fn without_scheme(uri: &str) -> &str {
    ["sip:", "sips:", "tel:"].iter().find_map(|scheme| uri.strip_prefix(scheme)).unwrap_or(uri)
}
