//! The codecs that can be named in an offer or taken from one. As media is only echoed, none is implemented.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::description::Format;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Codec {
    Evs,
    AmrWb,
    Amr,
    Pcmu,
    Pcma,
    G722,
    G729,
    Gsm,
    Opus,
}

use Codec::*;

impl Codec {
    /// What an answer takes, the most preferred first.
    pub const ALL: &[Self] = &[Amr, AmrWb, Pcmu, Pcma, Evs, G722, Opus, G729, Gsm];
    /// The offer to a handset (GSMA IR.92, 3.2), with G.711 for a soft client that has AKA.
    pub const FOR_HANDSET: &[Self] = &[Evs, AmrWb, Amr, Pcmu, Pcma];
    pub const FOR_PLAIN_PHONE: &[Self] = &[Pcmu, Pcma, G722, Opus, Amr];

    /// The name and the clock rate, as in `rtpmap`.
    pub(super) fn encoding(self) -> &'static str {
        match self {
            Evs => "EVS/16000",
            AmrWb => "AMR-WB/16000",
            Amr => "AMR/8000",
            Pcmu => "PCMU/8000",
            Pcma => "PCMA/8000",
            G722 => "G722/8000",
            G729 => "G729/8000",
            Gsm => "GSM/8000",
            Opus => "opus/48000",
        }
    }

    /// The codec of a static payload type (RFC 3551, 6).
    pub(super) fn of_static_type(number: &str) -> Option<Self> {
        [Pcmu, Pcma, G722, G729, Gsm].into_iter().find(|codec| codec.formats()[0].number == number)
    }

    fn formats(self) -> Vec<Format> {
        let format = |number: u8, channels: &str, parameters: Option<&str>| Format {
            number: number.to_string(),
            encoding: format!("{}{channels}", self.encoding()),
            parameters: parameters.map(Into::into),
        };
        let amr = "mode-change-capability=2;max-red=0";
        match self {
            Evs => vec![format(96, "/1", Some("br=5.9-24.4;bw=nb-swb;max-red=0"))],
            AmrWb => vec![format(97, "/1", Some(amr))],
            // Some phones have only the octet-aligned framing (RFC 4867, 4.4).
            Amr => vec![format(98, "/1", Some(amr)), format(101, "/1", Some(&format!("octet-align=1;{amr}")))],
            Pcmu => vec![format(0, "", None)],
            Pcma => vec![format(8, "", None)],
            G722 => vec![format(9, "", None)],
            G729 => vec![format(18, "", None)],
            Gsm => vec![format(3, "", None)],
            Opus => vec![format(102, "/2", None)],
        }
    }

    /// The formats of these codecs, then telephone events at each of their clock rates (RFC 4733, 2.1).
    pub(super) fn offer(codecs: &[Self]) -> Vec<Format> {
        let is_first = |(at, codec): &(usize, &Self)| !codecs[..*at].contains(codec);
        let is_used = |(_, rate): &(&str, &str)| codecs.iter().any(|codec| codec.encoding().ends_with(rate));
        let events = [("99", "/16000"), ("100", "/8000"), ("103", "/48000")].into_iter().filter(is_used);
        let events = events.map(|(number, rate)| Format {
            number: number.into(),
            encoding: format!("telephone-event{rate}"),
            parameters: Some("0-15".into()),
        });
        codecs.iter().enumerate().filter(is_first).flat_map(|(_, codec)| codec.formats()).chain(events).collect()
    }
}
