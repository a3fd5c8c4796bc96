//! The values of a profile, each checked as it is read so that an error can point at its line.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use toml::Value;

/// A long-term key or password. It cannot be serialized, and neither `Debug` nor an error shows it.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret<T>(T);

impl<T> Secret<T> {
    pub fn new(value: T) -> Self {
        Self(value)
    }

    /// For the cryptography that needs it, and nothing else.
    pub fn expose(&self) -> &T {
        &self.0
    }
}

impl<T> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl<'de> Deserialize<'de> for Secret<String> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        quoted(from).map(Self)
    }
}

impl<'de> Deserialize<'de> for Secret<[u8; 16]> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        hex_bytes(from).map(Self)
    }
}

impl<T> JsonSchema for Secret<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string" })
    }
}

/// An AKA sequence number, of 48 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(transparent)]
pub struct Sqn(u64);

impl Sqn {
    /// What no SIM accepts, as each wants a number above its last.
    pub const ZERO: Self = Self(0);
    pub const FIRST: Self = Self(Self::STEP);
    const MAX: u64 = (1 << 48) - 1;
    /// The low five bits are an index and the rest counts (TS 33.102 annex C.3.2).
    const STEP: u64 = 32;

    pub fn next(self) -> Self {
        Self((self.0 + Self::STEP) & Self::MAX)
    }

    pub fn from_bytes([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self(u64::from_be_bytes([0, 0, a, b, c, d, e, f]))
    }

    pub fn bytes(self) -> [u8; 6] {
        let [_, _, bytes @ ..] = self.0.to_be_bytes();
        bytes
    }
}

impl fmt::Display for Sqn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl<'de> Deserialize<'de> for Sqn {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let sqn = match Value::deserialize(from)? {
            Value::Integer(number) => u64::try_from(number).ok().filter(|&n| n <= Self::MAX).map(Self),
            Value::String(text) => {
                crate::base::hex::parse(&text).ok().and_then(|b| b.try_into().ok()).map(Self::from_bytes)
            }
            _ => None,
        };
        sqn.ok_or_else(|| Error::custom("expected a number below 2^48, such as 0x20, or 12 hex digits in quotes"))
    }
}

impl JsonSchema for Sqn {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Sqn".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["integer", "string"], "minimum": 0, "maximum": Self::MAX })
    }
}

/// A string. Serde's own error for another type would quote the value, which may be a secret.
fn quoted<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    match Value::deserialize(from) {
        Ok(Value::String(text)) => Ok(text),
        _ => Err(Error::custom(crate::base::source::NEEDS_QUOTES)),
    }
}

pub fn hex_bytes<'de, D: Deserializer<'de>, const N: usize>(from: D) -> Result<[u8; N], D::Error> {
    let text = quoted(from)?;
    let found = match crate::base::hex::parse(&text).map(<[u8; N]>::try_from) {
        Ok(Ok(bytes)) => return Ok(bytes),
        Ok(Err(bytes)) => format!("{}", bytes.len() * 2),
        Err(_) => "an odd number, or a character that is not one".to_owned(),
    };
    Err(Error::custom(format!("expected {} hex digits, found {found}", N * 2)))
}

fn checked<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    from: D,
    expected: &str,
    is_good: impl Fn(&T) -> bool,
) -> Result<T, D::Error> {
    Some(T::deserialize(from)?).filter(is_good).ok_or_else(|| Error::custom(format!("expected {expected}")))
}

/// Text that can stand between quotes or angle brackets in a header.
fn is_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_graphic() && !b"\"<>\\".contains(&b))
}

fn has_scheme(text: &str, schemes: &[&str]) -> bool {
    is_word(text) && text.split_once(':').is_some_and(|(scheme, rest)| schemes.contains(&scheme) && !rest.is_empty())
}

pub fn word<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    checked(from, "an identity such as user@example.com, with no space or quote", |text: &String| is_word(text))
}

pub fn host<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    checked(from, "a host name such as ims.example.com, with no `sip:` and no port", |text: &String| {
        let bracketed = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        bracketed.is_some_and(|inner| inner.parse::<std::net::Ipv6Addr>().is_ok())
            || !text.is_empty() && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-.".contains(&b))
    })
}

pub fn optional_host<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    host(from).map(Some)
}

pub fn uri<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    checked(from, "a sip:, tel: or urn: URI", |text: &String| has_scheme(text, &["sip", "sips", "tel", "urn"]))
}

pub fn sip_uris<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    checked(from, "one or more SIP URIs such as sip:user@example.com", |uris: &Vec<String>| {
        !uris.is_empty() && uris.iter().all(|uri| has_scheme(uri, &["sip", "sips"]))
    })
}

pub fn tel_uri<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    checked(from, "a tel URI such as tel:+12025550100", |text: &String| has_scheme(text, &["tel"]))
}

pub fn urn<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    checked(from, "a URN such as urn:uuid: and a UUID", |text: &String| has_scheme(text, &["urn"]))
}

/// Hyphens and spaces between the digits are dropped.
fn digits<E: Error>(text: &str, name: &str) -> Result<Option<String>, E> {
    let text = text.replace(['-', ' '], "");
    if (14..=15).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_digit()) {
        return Ok(Some(text));
    }
    Err(Error::custom(format!(
        "an {name} is 14 or 15 digits, with its leading zeros; this has {} characters",
        text.len()
    )))
}

pub fn imsi<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    digits(&quoted(from)?, "IMSI")
}

/// Also as a phone sends it in +sip.instance (RFC 7254, 3).
pub fn imei<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    let text = quoted(from)?.to_ascii_lowercase();
    let urn = text.trim_matches(['<', '>']).strip_prefix("urn:gsma:imei:").and_then(|rest| rest.split(';').next());
    digits(urn.unwrap_or(&text), "IMEI")
}

pub fn within<'de, D: Deserializer<'de>, const LOW: usize, const HIGH: usize>(from: D) -> Result<usize, D::Error> {
    checked(from, &format!("a number from {LOW} to {HIGH}"), |number| (LOW..=HIGH).contains(number))
}

pub fn t1<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    checked(from, "milliseconds from 100 to 10000", |ms| (100..=10_000).contains(ms)).map(Some)
}

/// The sizes that RFC 3320 section 3.3.1 can announce.
fn is_memory_size(size: u32) -> bool {
    size.is_power_of_two() && (2048..=131_072).contains(&size)
}

pub fn dms<'de, D: Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    checked(from, "a power of two from 2048 to 131072", |&size| is_memory_size(size))
}

pub fn sms<'de, D: Deserializer<'de>>(from: D) -> Result<Option<u32>, D::Error> {
    checked(from, "0, or a power of two from 2048 to 131072", |&size| size == 0 || is_memory_size(size)).map(Some)
}

pub fn cpb<'de, D: Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    checked(from, "16, 32, 64 or 128", |cycles| [16, 32, 64, 128].contains(cycles))
}

pub fn version<'de, D: Deserializer<'de>>(from: D) -> Result<u8, D::Error> {
    checked(from, "1 or 2", |version| [1, 2].contains(version))
}
