//! The algorithms of TS 33.203, under the names that they have in a security agreement.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The `alg` parameter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, schemars::JsonSchema)]
pub enum Integrity {
    #[default]
    #[serde(rename = "hmac-sha-1-96")]
    HmacSha1,
    #[serde(rename = "hmac-md5-96")]
    HmacMd5,
}

impl Integrity {
    pub const ALL: [Self; 2] = [Self::HmacSha1, Self::HmacMd5];

    pub fn name(self) -> &'static str {
        match self {
            Self::HmacSha1 => "hmac-sha-1-96",
            Self::HmacMd5 => "hmac-md5-96",
        }
    }

    /// None for an algorithm that we lack.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name))
    }
}

impl fmt::Display for Integrity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The `ealg` parameter, which is `null` when absent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, schemars::JsonSchema)]
pub enum Encryption {
    #[default]
    #[serde(rename = "null")]
    Null,
    #[serde(rename = "aes-cbc")]
    AesCbc,
    #[serde(rename = "des-ede3-cbc")]
    DesEde3Cbc,
}

impl Encryption {
    pub const ALL: [Self; 3] = [Self::Null, Self::AesCbc, Self::DesEde3Cbc];

    pub fn name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::AesCbc => "aes-cbc",
            Self::DesEde3Cbc => "des-ede3-cbc",
        }
    }

    /// None for an algorithm that we lack.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name))
    }

    /// An IV is one block long (RFC 3602, 3; RFC 2451, 3).
    pub(super) fn iv_len(self) -> usize {
        match self {
            Self::Null => 0,
            Self::AesCbc => 16,
            Self::DesEde3Cbc => 8,
        }
    }

    /// The ciphertext is whole blocks, and ends on a four-byte boundary (RFC 4303, 2.4).
    pub(super) fn alignment(self) -> usize {
        self.iv_len().max(4)
    }
}

impl fmt::Display for Encryption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
