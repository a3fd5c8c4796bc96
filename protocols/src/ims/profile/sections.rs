//! The profile's tables: `[network]`, `[sigcomp]`, `[ics]` and `[ue]`.

use std::net::{IpAddr, Ipv6Addr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{self, Sqn};
use crate::ims::digest::Hash;
use crate::ims::sdp::Codec;

/// The addresses, names and ports of the network that we play.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Network {
    /// The phone's address on the built-in link.
    pub ue_address: IpAddr,
    /// The P-CSCF's address on the built-in link.
    pub pcscf_address: IpAddr,
    /// What the P-CSCF calls itself in Via, Path and Record-Route. Unset, its literal address.
    #[serde(deserialize_with = "values::optional_host", skip_serializing_if = "Option::is_none")]
    pub pcscf_name: Option<String>,
    /// The P-CSCF's unprotected port on the built-in link.
    pub port: u16,
    /// The P-CSCF's protected client port.
    pub port_c: u16,
    /// The P-CSCF's protected server port.
    pub port_s: u16,
    /// Whether a challenge has `qop="auth"`. Without it the digest is that of RFC 2069.
    pub qop: bool,
    /// Whether a request of ours of more than 1300 bytes tries TCP before UDP (RFC 3261 section 18.1.1).
    pub change_to_tcp: bool,
    /// The algorithm of a Digest challenge. Unset, the one that the phone names, or else MD5.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<Hash>,
    /// The S-CSCF's address, as `received` shows it.
    pub scscf_address: IpAddr,
    /// The S-CSCF's name (px_scscf).
    #[serde(deserialize_with = "values::host")]
    pub scscf_name: String,
    /// The public identity of the other party to a call.
    #[serde(deserialize_with = "values::uri")]
    pub far_party: String,
    /// The address of the other party to a call.
    pub far_address: IpAddr,
    /// The number of the other party to a short message.
    #[serde(deserialize_with = "values::tel_uri")]
    pub far_number: String,
    /// The SMS centre's number.
    #[serde(deserialize_with = "values::tel_uri")]
    pub sms_centre: String,
    /// The codecs that it offers and takes, the most preferred first. Empty, it offers what suits the phone and takes any.
    pub codecs: Vec<Codec>,
    /// The port of our RTP. RTCP has the next.
    pub media_port: u16,
}

/// An address in the IPv6 Ready procedures' network.
fn address(subnet: u16, host: u16) -> IpAddr {
    Ipv6Addr::new(0x3ffe, 0x501, 0xffff, subnet, 0, 0, 0, host).into()
}

impl Default for Network {
    fn default() -> Self {
        Self {
            ue_address: address(0x1000, 0x1000),
            pcscf_address: address(0x100, 0x10),
            pcscf_name: None,
            port: 5060,
            // Wireshark looks for SigComp on these two.
            port_c: 6666,
            port_s: 5555,
            qop: true,
            change_to_tcp: true,
            digest: None,
            scscf_address: address(0x100, 0x30),
            scscf_name: "s.a1.under.test.com".into(),
            far_party: "sip:UEa2_public_1@under.test.com".into(),
            far_address: address(0x2000, 0x1000),
            far_number: "tel:+12025550123".into(),
            sms_centre: "tel:+12025550199".into(),
            codecs: Vec::new(),
            media_port: 17078,
        }
    }
}

/// Whose word counts where TS 24.229 clause 8 and RFC 5049 differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Rules {
    /// 4096 bytes of state memory, NACK optional, no compartment before the SAs.
    #[serde(rename = "3gpp")]
    ThreeGpp,
    /// 2048 bytes of state memory, NACK required, the compartment opens at REGISTER.
    #[serde(rename = "ietf")]
    Ietf,
}

impl Rules {
    /// The least state memory that an endpoint may have.
    pub fn state_memory(self) -> u32 {
        match self {
            Self::ThreeGpp => 4096,
            Self::Ietf => 2048,
        }
    }

    pub fn nack_required(self) -> bool {
        self == Self::Ietf
    }

    /// Whether, under security agreement, only a protected message may create state.
    pub fn state_needs_protection(self) -> bool {
        self == Self::ThreeGpp
    }
}

/// SigComp at the P-CSCF.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Compression {
    pub rules: Rules,
    /// decompression_memory_size, in bytes.
    #[serde(deserialize_with = "values::dms")]
    pub dms: u32,
    /// state_memory_size, in bytes. Unset, the least that `rules` allows.
    #[serde(deserialize_with = "values::sms", skip_serializing_if = "Option::is_none")]
    pub sms: Option<u32>,
    /// cycles_per_bit.
    #[serde(deserialize_with = "values::cpb")]
    pub cpb: u32,
    /// SigComp_version. Version 1 sends no NACK.
    #[serde(deserialize_with = "values::version")]
    pub version: u8,
    /// The decompressor that we upload. Unset, the best that the phone's parameters allow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub program: Option<String>,
    /// Whether to compress against the phone's own messages (RFC 3321 section 5.2).
    pub shared: bool,
    /// The P-CSCF's sigcomp-id, a URN.
    #[serde(deserialize_with = "values::urn")]
    pub id: String,
}

impl Default for Compression {
    fn default() -> Self {
        Self {
            rules: Rules::ThreeGpp,
            dms: 8192,
            sms: None,
            cpb: 16,
            version: 2,
            program: None,
            shared: true,
            id: "urn:uuid:11edab92-0916-4952-a008-ec24b5678000".into(),
        }
    }
}

/// What the phone's maker declares: the ICS and IXIT answers of TS 34.229-2.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Ics {
    /// IMS multimedia telephony (A.1.1 condition A4).
    pub mmtel: bool,
    /// Obtaining and using GRUUs (A5).
    pub gruu: bool,
    /// Receiving short messages over IP (A6).
    pub sms_over_ip: bool,
    /// The Session-ID header (A8).
    pub session_id: bool,
    /// Video (A10).
    pub video: bool,
    /// CS to PS SRVCC (A11).
    pub cs_to_ps_srvcc: bool,
    /// CS to PS SRVCC in the alerting state (A12).
    pub cs_to_ps_srvcc_alerting: bool,
    /// The g.3gpp.accesstype feature tag in REGISTER (A13).
    pub access_type_tag: bool,
    /// Registration over WLAN (A16).
    pub wlan: bool,
    /// The audio feature tag (A28).
    pub audio: bool,
    /// The phone says comp=sigcomp from its first REGISTER onwards (test 13.4).
    pub sigcomp_from_first_register: bool,
    /// Its timer T1 in milliseconds: 2000 over radio access, else 500. Unset, its retransmissions show it.
    #[serde(deserialize_with = "values::t1", skip_serializing_if = "Option::is_none")]
    pub t1_ms: Option<u32>,
    /// It has SigComp. Without it, a suite leaves out UE-SC-B-1 and 2.
    pub sigcomp: bool,
    /// It can be made to send OPTIONS. Without that, a suite leaves out UE-OP-B-1, and UE-RR-B-1 and 9.
    pub sends_options: bool,
    /// It has two media types. Without them, a suite leaves out UE-RR-B-13.
    pub two_media_types: bool,
}

impl Default for Ics {
    /// A suite leaves nothing out unless it is told to.
    fn default() -> Self {
        Self {
            mmtel: false,
            gruu: false,
            sms_over_ip: false,
            session_id: false,
            video: false,
            cs_to_ps_srvcc: false,
            cs_to_ps_srvcc_alerting: false,
            access_type_tag: false,
            wlan: false,
            audio: false,
            sigcomp_from_first_register: false,
            t1_ms: None,
            sigcomp: true,
            sends_options: true,
            two_media_types: true,
        }
    }
}

/// An event package that a phone may subscribe to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Package {
    Reg,
    Conference,
    MessageSummary,
}

impl Package {
    /// As in the Event header.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reg => "reg",
            Self::Conference => "conference",
            Self::MessageSummary => "message-summary",
        }
    }
}

/// When the phone answers the NOTIFY that ends a subscription (TS 34.229-1 C.30, note 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FinalNotify {
    AtOnce,
    /// After it has sent the REGISTER that deregisters.
    Late,
    Never,
}

/// The built-in phone's choices among what the standards allow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Ue {
    /// Whether it uses SigComp.
    pub compress: bool,
    /// Its decompression_memory_size, in bytes.
    #[serde(deserialize_with = "values::dms")]
    pub dms: u32,
    /// Its state_memory_size, in bytes. Unset, the least that `sigcomp.rules` allows.
    #[serde(deserialize_with = "values::sms", skip_serializing_if = "Option::is_none")]
    pub sms: Option<u32>,
    /// Its cycles_per_bit.
    #[serde(deserialize_with = "values::cpb")]
    pub cpb: u32,
    /// Whether it reports a decompression failure. Without NACK it is a SigComp version 1 endpoint.
    pub nack: bool,
    /// Whether it sends a request of more than 1300 bytes over TCP (RFC 3261 section 18.1.1).
    pub change_to_tcp: bool,
    /// The event packages that it subscribes to, in order.
    pub subscribe: Vec<Package>,
    /// Those that it unsubscribes from before it deregisters.
    pub unsubscribe: Vec<Package>,
    /// Whether it deregisters with `Contact: *`.
    pub wildcard_contact: bool,
    /// Whether a REGISTER that renews or ends a Digest registration answers the last challenge again, as TS 34.229-1
    /// has it. The IPv6 Ready tests want empty credentials there.
    pub reuse_digest: bool,
    pub final_notify: FinalNotify,
    /// Whether its calls are VoLTE ones: AMR, reliable provisional responses and preconditions.
    pub preconditions: bool,
    /// The codecs that it offers and takes. Empty, it offers AMR or PCMU and takes any.
    pub codecs: Vec<Codec>,
    /// The text of its short messages.
    pub text: String,
    /// Whether it asks to be told of their delivery.
    pub status_report: bool,
    /// Whether it refuses short messages for want of memory.
    pub inbox_full: bool,
    /// The highest sequence number that its SIM has accepted.
    pub sqn: Sqn,
}

impl Default for Ue {
    fn default() -> Self {
        Self {
            compress: true,
            dms: 8192,
            sms: None,
            cpb: 16,
            nack: true,
            change_to_tcp: false,
            subscribe: vec![Package::Reg],
            unsubscribe: vec![Package::Reg, Package::Conference, Package::MessageSummary],
            wildcard_contact: false,
            reuse_digest: true,
            final_notify: FinalNotify::AtOnce,
            preconditions: false,
            codecs: Vec::new(),
            text: "Hello from the phone".into(),
            status_report: false,
            inbox_full: false,
            sqn: Sqn::ZERO,
        }
    }
}
