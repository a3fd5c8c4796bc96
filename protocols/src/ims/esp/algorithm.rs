//! The algorithms of TS 33.203, under the names that they have in a security agreement.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The algorithms that go together: an HMAC with any cipher but GCM, then the two combined modes (annex H).
pub const PAIRS: [(Integrity, Encryption); 8] = {
    use {Encryption as E, Integrity as I};
    [
        (I::HmacSha1, E::Null),
        (I::HmacSha1, E::AesCbc),
        (I::HmacSha1, E::DesEde3Cbc),
        (I::HmacMd5, E::Null),
        (I::HmacMd5, E::AesCbc),
        (I::HmacMd5, E::DesEde3Cbc),
        GMAC,
        GCM,
    ]
};
pub const GMAC: (Integrity, Encryption) = (Integrity::AesGmac, Encryption::Null);
pub const GCM: (Integrity, Encryption) = (Integrity::Null, Encryption::AesGcm);

/// The combined mode that either algorithm names.
pub fn combined_mode(integrity: Integrity, encryption: Encryption) -> Option<(Integrity, Encryption)> {
    match (integrity, encryption) {
        (Integrity::Null, _) | (_, Encryption::AesGcm) => Some(GCM),
        (Integrity::AesGmac, _) => Some(GMAC),
        (Integrity::HmacSha1 | Integrity::HmacMd5, _) => None,
    }
}

/// The `alg` parameter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, schemars::JsonSchema)]
pub enum Integrity {
    #[default]
    #[serde(rename = "hmac-sha-1-96")]
    HmacSha1,
    #[serde(rename = "hmac-md5-96")]
    HmacMd5,
    #[serde(rename = "aes-gmac")]
    AesGmac,
    /// Goes with `aes-gcm`, which has its own ICV.
    #[serde(rename = "null")]
    Null,
}

impl Integrity {
    pub const HMACS: [Self; 2] = [Self::HmacSha1, Self::HmacMd5];
    const ALL: [Self; 4] = [Self::HmacSha1, Self::HmacMd5, Self::AesGmac, Self::Null];

    pub fn name(self) -> &'static str {
        match self {
            Self::HmacSha1 => "hmac-sha-1-96",
            Self::HmacMd5 => "hmac-md5-96",
            Self::AesGmac => "aes-gmac",
            Self::Null => "null",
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
    #[serde(rename = "aes-gcm")]
    AesGcm,
}

impl Encryption {
    /// Those that go with an HMAC.
    pub const WITH_HMAC: [Self; 3] = [Self::Null, Self::AesCbc, Self::DesEde3Cbc];
    const ALL: [Self; 4] = [Self::Null, Self::AesCbc, Self::DesEde3Cbc, Self::AesGcm];

    pub fn name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::AesCbc => "aes-cbc",
            Self::DesEde3Cbc => "des-ede3-cbc",
            Self::AesGcm => "aes-gcm",
        }
    }

    /// None for an algorithm that we lack.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name))
    }

    /// The length of a CBC block, and so of its IV (RFC 3602, 3; RFC 2451, 3).
    pub(super) fn block_len(self) -> usize {
        match self {
            Self::Null | Self::AesGcm => 0,
            Self::AesCbc => 16,
            Self::DesEde3Cbc => 8,
        }
    }
}

impl fmt::Display for Encryption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
