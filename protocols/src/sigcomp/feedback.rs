//! What a message tells the compressor that answers it (RFC 3320, 7.1 and 9.4.9).

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Params, PartialId};

/// A feedback item as it is on the wire: one byte below 0x80, or a length byte and that many more.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct FeedbackItem(#[serde(with = "hex")] pub Vec<u8>);

impl FeedbackItem {
    /// The whole item's length, from its first byte.
    pub fn length(first: u8) -> usize {
        if first < 0x80 { 1 } else { 1 + usize::from(first & 0x7f) }
    }
}

impl fmt::Display for FeedbackItem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&hex::encode(&self.0))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Feedback {
    /// From the header: an item that our compressor had asked for.
    pub returned: Option<FeedbackItem>,
    /// If absent, the last request stands (RFC 4896, 9.2).
    pub requested: Option<Requested>,
    pub announced: Option<Announced>,
}

/// The requested feedback data of figure 12.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Requested {
    /// To be returned in the header of messages that go back.
    pub item: Option<FeedbackItem>,
    /// The S bit: the sender will neither save nor use state here.
    pub no_state: bool,
    /// The I bit: the sender will not use our locally available state.
    pub no_local_state: bool,
}

/// The returned parameters of figure 13: what the sender's own decompressor offers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Announced {
    pub dms: Option<u32>,
    pub sms: Option<u32>,
    pub cpb: Option<u16>,
    pub version: Option<u8>,
    /// Its locally available state.
    pub states: Vec<PartialId>,
}

impl Announced {
    /// A zero byte leaves its values out, and so does the reserved code 0 for `dms`.
    pub fn decode([sizes, version]: [u8; 2], states: Vec<PartialId>) -> Self {
        let size = |code: u8| (sizes != 0).then(|| Params::SIZES[usize::from(code & 7)]);
        Self {
            dms: size(sizes >> 3).filter(|&dms| dms != 0),
            sms: size(sizes),
            cpb: (sizes != 0).then(|| Params::CYCLES[usize::from(sizes >> 6)]),
            version: (version != 0).then_some(version),
            states,
        }
    }

    /// `earlier`, with whatever is announced here in its place.
    pub fn over(&self, earlier: Params) -> Params {
        Params {
            dms: self.dms.unwrap_or(earlier.dms),
            sms: self.sms.unwrap_or(earlier.sms),
            cpb: self.cpb.unwrap_or(earlier.cpb),
            version: self.version.unwrap_or(earlier.version),
        }
    }
}

impl fmt::Display for Requested {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.item {
            Some(item) => write!(f, "item {item}")?,
            None => f.write_str("no item")?,
        }
        f.write_str(if self.no_state { ", S bit (wants no state)" } else { "" })?;
        f.write_str(if self.no_local_state { ", I bit (wants no local state)" } else { "" })
    }
}

impl fmt::Display for Announced {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let values = [
            ("dms", self.dms),
            ("sms", self.sms),
            ("cpb", self.cpb.map(u32::from)),
            ("version", self.version.map(u32::from)),
        ];
        let values = values.into_iter().filter_map(|(name, value)| Some(format!("{name} {}", value?)));
        let parts: Vec<String> = values.chain(self.states.iter().map(|id| format!("state {id}"))).collect();
        if parts.is_empty() { f.write_str("nothing") } else { f.write_str(&parts.join(", ")) }
    }
}
