//! The profile: all that varies from one lab to the next.

mod load;
mod sections;
#[cfg(test)]
mod tests;
mod values;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::sections::{Compression, FinalNotify, Ics, Network, Package, Ue};
pub use self::values::{Secret, Sqn};
use super::esp::{Encryption, Integrity};
use crate::base::packet::Transport;

/// The newest profile format.
pub const FORMAT: u32 = 1;

/// A profile with every key commented out, to start from.
pub const TEMPLATE: &str = include_str!("template.toml");

/// How the phone proves who it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Auth {
    /// SIP Digest with a password.
    Digest,
    /// IMS AKA with a SIM's key.
    Aka,
    /// GPRS-IMS-bundled authentication: no challenge.
    Giba,
}

/// What follows an AKA challenge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Ipsec {
    /// Security agreement, then ESP.
    Esp,
    /// Security agreement, then the protected ports in clear.
    Ports,
    /// No security agreement.
    Off,
}

/// The functions f1 to f5 in the SIM.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum AkaAlgorithm {
    /// TS 35.206.
    Milenage,
    /// The test algorithm of TS 34.108 clause 8.1.2.
    Xor,
}

/// The subscriber, the network that we play, and the built-in phone. Every key is optional.
///
/// Keys and the password are read but never written.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    /// The version of this file format.
    pub format: u32,

    /// The home domain, which is also the realm.
    #[serde(deserialize_with = "values::host")]
    pub domain: String,
    /// The private user identity (IMPI).
    #[serde(deserialize_with = "values::word")]
    pub private_id: String,
    /// The public user identities (IMPUs) as SIP URIs. The first is the default one.
    #[serde(deserialize_with = "values::sip_uris")]
    pub public_ids: Vec<String>,
    /// The tel URI that is associated with them.
    #[serde(deserialize_with = "values::tel_uri")]
    pub tel_uri: String,
    /// For a SIM with no ISIM: the identities are derived from this, as in TS 23.003 clause 13.
    #[serde(deserialize_with = "values::imsi", skip_serializing_if = "Option::is_none")]
    pub imsi: Option<String>,
    /// How many digits of the IMSI are the MNC.
    #[serde(deserialize_with = "values::within::<_, 2, 3>")]
    pub mnc_length: usize,
    /// The phone's IMEI, of 14 or 15 digits.
    #[serde(deserialize_with = "values::imei", skip_serializing_if = "Option::is_none")]
    pub imei: Option<String>,

    /// Unset, the procedure chooses, or the network follows the phone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auth: Option<Auth>,
    /// Whether the registration is an emergency one.
    pub emergency: bool,
    /// The password of SIP Digest.
    #[serde(skip_serializing)]
    pub password: Secret<String>,
    /// The keys and the password are not those of the capture's subscriber, and verify nothing.
    #[serde(skip)]
    pub lacks_secret: bool,
    pub algorithm: AkaAlgorithm,
    /// The SIM's key, as 32 hex digits.
    #[serde(skip_serializing)]
    pub k: Secret<[u8; 16]>,
    /// Milenage's operator variant, as 32 hex digits.
    #[serde(skip_serializing)]
    pub op: Secret<[u8; 16]>,
    /// In place of `op`: the value that is derived from it and K.
    #[serde(skip_serializing)]
    pub opc: Option<Secret<[u8; 16]>>,
    /// The authentication management field, as 4 hex digits.
    #[serde(serialize_with = "hex::serialize", deserialize_with = "values::hex_bytes")]
    #[schemars(with = "String")]
    pub amf: [u8; 2],
    /// The lowest sequence number that the network uses.
    pub sqn: Sqn,
    /// The length of RES in bytes under the XOR algorithm.
    #[serde(deserialize_with = "values::within::<_, 4, 16>")]
    pub res_length: usize,

    pub ipsec: Ipsec,
    /// The integrity algorithm that the network prefers.
    pub integrity: Integrity,
    /// The encryption algorithm that the network prefers.
    pub encryption: Encryption,
    /// What the built-in phone sends on.
    pub transport: Transport,

    pub network: Network,
    pub sigcomp: Compression,
    pub ics: Ics,
    pub ue: Ue,
}

/// The test subscriber, whose keys are those of TS 35.208 test set 1.
impl Default for Profile {
    fn default() -> Self {
        Self {
            format: FORMAT,
            domain: "under.test.com".into(),
            private_id: "UEa1_private@under.test.com".into(),
            public_ids: vec!["sip:UEa1_public_1@under.test.com".into()],
            tel_uri: "tel:+12025550100".into(),
            imsi: None,
            mnc_length: 2,
            imei: None,
            auth: None,
            emergency: false,
            password: Secret::new("secret".into()),
            lacks_secret: false,
            algorithm: AkaAlgorithm::Milenage,
            k: Secret::new(0x465b5ce8_b199b49f_aa5f0a2e_e238a6bc_u128.to_be_bytes()),
            op: Secret::new(0xcdc202d5_123e20f6_2b6d676a_c72cb318_u128.to_be_bytes()),
            opc: None,
            amf: [0xb9, 0xb9],
            sqn: Sqn::FIRST,
            res_length: 16,
            ipsec: Ipsec::Esp,
            integrity: Integrity::HmacSha1,
            encryption: Encryption::AesCbc,
            transport: Transport::Udp,
            network: Network::default(),
            sigcomp: Compression::default(),
            ics: Ics::default(),
            ue: Ue::default(),
        }
    }
}

impl Profile {
    /// The default public identity: the first in P-Associated-URI, and the one to subscribe with.
    pub fn default_id(&self) -> &str {
        self.public_ids.first().map_or("", String::as_str)
    }

    /// The temporary public identity of a phone with no ISIM (TS 23.003 clause 13.4B).
    pub fn temporary_id(&self) -> Option<String> {
        self.imsi.as_ref().map(|imsi| format!("sip:{imsi}@{}", self.domain))
    }

    /// The identities that may be in From and To of a REGISTER. The built-in phone takes the first.
    pub fn registrable_ids(&self) -> Vec<String> {
        self.temporary_id().map_or_else(|| self.public_ids.clone(), |id| vec![id])
    }

    /// The IMEI as an instance identifier. Its last digit is the spare one, which is sent as zero
    /// (RFC 7254 section 4.2.3).
    pub fn imei_urn(&self) -> Option<String> {
        let imei = self.imei.as_ref()?;
        Some(format!("urn:gsma:imei:{}-{}-0", imei.get(..8)?, imei.get(8..14)?))
    }
}
