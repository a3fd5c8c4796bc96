//! Digest authentication (RFC 2617, RFC 3261 section 22.4, RFC 8760), for the network and for the phone.

use std::fmt;

use base64::prelude::*;
use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use sha2::{Sha256, Sha512_256};

use crate::base::rng::Rng;
use crate::sip::{Auth, Params, quote, unquote};

/// The algorithm whose password is RES (RFC 3310 section 3.1).
pub const AKA: &str = "AKAv1-MD5";

/// The hash function of a digest (RFC 8760, 2.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
pub enum Hash {
    #[default]
    #[serde(rename = "MD5", alias = "md5")]
    Md5,
    #[serde(rename = "SHA-256", alias = "sha-256")]
    Sha256,
    #[serde(rename = "SHA-512-256", alias = "sha-512-256")]
    Sha512_256,
}

impl Hash {
    /// The one that an `algorithm` such as `SHA-256-sess` or `AKAv1-MD5` uses. MD5 is the default.
    fn of(algorithm: &Option<String>) -> Self {
        let name = algorithm.as_deref().unwrap_or_default().to_ascii_uppercase();
        let is_named = |hash: &Self| name.trim_end_matches("-SESS").ends_with(hash.name());
        [Self::Sha256, Self::Sha512_256].into_iter().find(is_named).unwrap_or(Self::Md5)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "MD5",
            Self::Sha256 => "SHA-256",
            Self::Sha512_256 => "SHA-512-256",
        }
    }

    /// How many hex digits a digest has.
    pub fn digits(self) -> usize {
        self.hex("").len()
    }

    fn hex(self, data: impl AsRef<[u8]>) -> String {
        match self {
            Self::Md5 => hex::encode(Md5::digest(data)),
            Self::Sha256 => hex::encode(Sha256::digest(data)),
            Self::Sha512_256 => hex::encode(Sha512_256::digest(data)),
        }
    }
}

/// A WWW-Authenticate value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Challenge {
    pub realm: String,
    pub nonce: String,
    pub algorithm: Option<String>,
    /// The choices, with commas between them.
    pub qop: Option<String>,
    pub opaque: Option<String>,
    pub stale: bool,
}

impl Challenge {
    /// A challenge for a password, with `qop="auth"` and no `opaque`.
    pub fn digest(realm: &str, rng: &mut Rng) -> Self {
        Self::new(realm, BASE64_STANDARD.encode(rng.bytes::<32>()), "MD5")
    }

    pub(super) fn new(realm: &str, nonce: String, algorithm: &str) -> Self {
        Self {
            realm: realm.into(),
            nonce,
            algorithm: Some(algorithm.into()),
            qop: Some("auth".into()),
            ..Self::default()
        }
    }

    /// None for another scheme than Digest.
    pub fn parse(value: &str) -> Option<Self> {
        let params = digest_params(value)?;
        Some(Self {
            realm: directive(params, "realm").unwrap_or_default(),
            nonce: directive(params, "nonce").unwrap_or_default(),
            algorithm: directive(params, "algorithm"),
            qop: directive(params, "qop"),
            opaque: directive(params, "opaque"),
            stale: directive(params, "stale").is_some_and(|stale| stale.eq_ignore_ascii_case("true")),
        })
    }

    pub fn is_aka(&self) -> bool {
        is_aka(&self.algorithm)
    }

    pub fn hash(&self) -> Hash {
        Hash::of(&self.algorithm)
    }

    pub fn offers(&self, qop: &str) -> bool {
        self.qop.iter().flat_map(|list| list.split(',')).any(|choice| choice.trim().eq_ignore_ascii_case(qop))
    }

    /// Credentials for the `count`th request with this nonce, still to be [signed](Credentials::signed).
    pub fn answer(&self, username: &str, uri: &str, cnonce: &str, count: u32) -> Credentials {
        let qop = ["auth", "auth-int"].into_iter().find(|qop| self.offers(qop));
        Credentials {
            nonce: self.nonce.clone(),
            algorithm: self.algorithm.clone(),
            opaque: self.opaque.clone(),
            qop: qop.map(String::from),
            nc: qop.map(|_| format!("{count:08x}")),
            cnonce: qop.map(|_| cnonce.into()),
            ..Credentials::empty(username, &self.realm, uri)
        }
    }
}

impl fmt::Display for Challenge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Digest realm={}, nonce={}", quote(&self.realm), quote(&self.nonce))?;
        f.write_str(&optional(&[("algorithm", &self.algorithm)], &[("qop", &self.qop), ("opaque", &self.opaque)]))?;
        f.write_str(if self.stale { ", stale=TRUE" } else { "" })
    }
}

/// An Authorization value. A required directive that is missing reads as empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Credentials {
    pub username: String,
    pub realm: String,
    pub nonce: String,
    pub uri: String,
    pub response: String,
    pub algorithm: Option<String>,
    pub qop: Option<String>,
    pub nc: Option<String>,
    pub cnonce: Option<String>,
    pub opaque: Option<String>,
    pub auts: Option<String>,
}

impl Credentials {
    /// Those of a first REGISTER, with an empty nonce and response (TS 24.229 clause 5.1.1.2).
    pub fn empty(username: &str, realm: &str, uri: &str) -> Self {
        Self { username: username.into(), realm: realm.into(), uri: uri.into(), ..Self::default() }
    }

    /// None for another scheme than Digest.
    pub fn parse(value: &str) -> Option<Self> {
        let params = digest_params(value)?;
        let required = |name| directive(params, name).unwrap_or_default();
        Some(Self {
            username: required("username"),
            realm: required("realm"),
            nonce: required("nonce"),
            uri: required("uri"),
            response: required("response"),
            algorithm: directive(params, "algorithm"),
            qop: directive(params, "qop"),
            nc: directive(params, "nc"),
            cnonce: directive(params, "cnonce"),
            opaque: directive(params, "opaque"),
            auts: directive(params, "auts"),
        })
    }

    pub fn is_aka(&self) -> bool {
        is_aka(&self.algorithm)
    }

    pub fn hash(&self) -> Hash {
        Hash::of(&self.algorithm)
    }

    /// The request-digest that these directives give (RFC 2617 section 3.2.2.1).
    pub fn digest(&self, password: &[u8], method: &str, body: &[u8]) -> String {
        let [nc, cnonce] = [&self.nc, &self.cnonce].map(|value| value.as_deref().unwrap_or_default());
        let hash = self.hash();
        let h = |text: String| hash.hex(text);
        let mut ha1 = hash.hex([format!("{}:{}:", self.username, self.realm).as_bytes(), password].concat());
        if self.algorithm.as_ref().is_some_and(|name| name.to_ascii_lowercase().ends_with("-sess")) {
            ha1 = h(format!("{ha1}:{}:{cnonce}", self.nonce));
        }
        let ha2 = match &self.qop {
            Some(qop) if qop.eq_ignore_ascii_case("auth-int") => h(format!("{method}:{}:{}", self.uri, hash.hex(body))),
            _ => h(format!("{method}:{}", self.uri)),
        };
        match &self.qop {
            Some(qop) => h(format!("{ha1}:{}:{nc}:{cnonce}:{qop}:{ha2}", self.nonce)),
            None => h(format!("{ha1}:{}:{ha2}", self.nonce)),
        }
    }

    pub fn signed(self, password: &[u8], method: &str, body: &[u8]) -> Self {
        Self { response: self.digest(password, method, body), ..self }
    }

    /// Whether `response` is the right one for the directives beside it.
    pub fn verifies(&self, password: &[u8], method: &str, body: &[u8]) -> bool {
        self.digest(password, method, body).eq_ignore_ascii_case(&self.response)
    }

    /// The network's proof, in a response with this `body`, that it has the password too (section 3.2.3).
    pub fn rspauth(&self, password: &[u8], body: &[u8]) -> String {
        self.digest(password, "", body)
    }

    /// The Authentication-Info value of a response with no body.
    pub fn authentication_info(&self, password: &[u8]) -> String {
        let rest = optional(&[("qop", &self.qop), ("nc", &self.nc)], &[("cnonce", &self.cnonce)]);
        format!("rspauth=\"{}\"{rest}", self.rspauth(password, b""))
    }
}

impl fmt::Display for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [username, realm, nonce, uri, response] =
            [&self.username, &self.realm, &self.nonce, &self.uri, &self.response].map(|value| quote(value));
        write!(f, "Digest username={username}, realm={realm}, nonce={nonce}, uri={uri}, response={response}")?;
        f.write_str(&optional(
            &[("algorithm", &self.algorithm), ("qop", &self.qop), ("nc", &self.nc)],
            &[("cnonce", &self.cnonce), ("opaque", &self.opaque), ("auts", &self.auts)],
        ))
    }
}

/// An Authentication-Info value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthenticationInfo {
    pub rspauth: Option<String>,
    pub nextnonce: Option<String>,
}

impl AuthenticationInfo {
    pub fn parse(value: &str) -> Self {
        let params = Params::commas(value);
        Self { rspauth: directive(params, "rspauth"), nextnonce: directive(params, "nextnonce") }
    }
}

fn is_aka(algorithm: &Option<String>) -> bool {
    algorithm.as_ref().is_some_and(|name| name.to_ascii_lowercase().starts_with("akav"))
}

fn digest_params(value: &str) -> Option<Params<'_>> {
    Some(Auth::parse(value)).filter(Auth::is_digest).map(|auth| auth.params)
}

fn directive(params: Params<'_>, name: &str) -> Option<String> {
    params.find(name).map(|param| unquote(param.raw.unwrap_or_default()).into_owned())
}

type Directive<'a> = (&'a str, &'a Option<String>);

/// Those of the directives that are present, each after a comma.
fn optional(tokens: &[Directive<'_>], strings: &[Directive<'_>]) -> String {
    let tokens = tokens.iter().filter_map(|(name, value)| Some(format!(", {name}={}", value.as_ref()?)));
    let strings = strings.iter().filter_map(|(name, value)| Some(format!(", {name}={}", quote(value.as_ref()?))));
    tokens.chain(strings).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_2617_is_answered_as_printed() {
        let challenge = "Digest\r\n realm=\"testrealm@host.com\",\r\n qop=\"auth,auth-int\", \
            nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\", opaque=\"5ccc069c403ebaf9f0171e9517f40e41\"";
        let challenge = Challenge::parse(challenge).unwrap();
        let answer = challenge.answer("Mufasa", "/dir/index.html", "0a4f113b", 1).signed(b"Circle Of Life", "GET", b"");
        assert_eq!(answer.response, "6629fae49393a05397450978507c4ef1");
        assert_eq!(Credentials::parse(&answer.to_string()).unwrap(), answer);
        assert_eq!(Challenge::parse(&challenge.to_string()).unwrap(), challenge);
    }

    #[test]
    fn the_sha_256_example_of_rfc_7616_is_answered_as_printed() {
        let nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v";
        let challenge = Challenge::new("http-auth@example.org", nonce.into(), "sha-256");
        let answer = challenge.answer("Mufasa", "/dir/index.html", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ", 1);
        let printed = "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1";
        assert_eq!(answer.digest(b"Circle of Life", "GET", b""), printed);
        assert_eq!(Hash::of(&Some("SHA-512-256-sess".into())), Hash::Sha512_256);
    }

    #[test]
    fn without_qop_the_digest_is_that_of_rfc_2069() {
        let challenge = Challenge::parse("digest REALM = \"under.test.com\",nonce=4c769fc81242657b90535095f0522df1");
        let answer = challenge.unwrap().answer("UEa1_private@under.test.com", "sip:under.test.com", "unused", 1);
        assert_eq!((&answer.nc, &answer.cnonce), (&None, &None));
        assert_eq!(answer.digest(b"secret", "REGISTER", b""), "0435b2712c6914db426a0779dffd9de7");
    }

    #[test]
    fn rspauth_leaves_the_method_out() {
        let answer = Challenge::new("r", "n".into(), "MD5").answer("u", "sip:r", "c", 1);
        let h = |text: &str| Hash::Md5.hex(text);
        let expected = h(&format!("{}:n:00000001:c:auth:{}", h("u:r:p"), h(":sip:r")));
        assert_eq!(AuthenticationInfo::parse(&answer.authentication_info(b"p")).rspauth, Some(expected));
    }

    #[test]
    fn quotes_and_commas_in_a_value_survive() {
        let credentials = Credentials::empty("a\"b\\, nonce=\"x", "r", "sip:r");
        assert_eq!(Credentials::parse(&credentials.to_string()).unwrap(), credentials);
        assert_eq!(Credentials::parse("Basic dTpw"), None);
    }
}
