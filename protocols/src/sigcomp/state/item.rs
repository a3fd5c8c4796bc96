//! A state item and its identifier (RFC 3320, 3.3.3), and the two static dictionaries.

use std::cmp::Ordering;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::{Arc, LazyLock, OnceLock};

use serde::{Deserialize, Serialize};
use sha1::{Digest, Sha1};

/// The lengths that a partial identifier and a minimum access length may have.
pub const ID_LENGTHS: RangeInclusive<u16> = 6..=20;
/// What an item costs in state memory beyond its bytes (RFC 3320, 6.2).
pub const ITEM_OVERHEAD: u32 = 64;

/// Displays as its first three bytes, which is how sentences name it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StateId(#[serde(with = "hex")] pub [u8; 20]);

impl StateId {
    pub fn starts_with(&self, partial: &[u8]) -> bool {
        self.0.starts_with(partial)
    }

    /// All the identifiers that begin so, as a range of keys.
    pub fn range(partial: &[u8]) -> RangeInclusive<Self> {
        let padded = |fill| Self(std::array::from_fn(|index| partial.get(index).copied().unwrap_or(fill)));
        padded(0)..=padded(0xff)
    }
}

/// The order of the bytes. The first eight nearly always decide it, which spares a call of memcmp.
impl Ord for StateId {
    fn cmp(&self, other: &Self) -> Ordering {
        let start = |id: &Self| id.0.first_chunk().copied().map(u64::from_be_bytes);
        start(self).cmp(&start(other)).then_with(|| self.0.cmp(&other.0))
    }
}

impl PartialOrd for StateId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for StateId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&short_id(&self.0))
    }
}

impl fmt::Debug for StateId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

/// The first 6 to 20 bytes of an identifier. Displays as a [`StateId`] does.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PartialId(#[serde(with = "hex")] pub Vec<u8>);

impl fmt::Display for PartialId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&short_id(&self.0))
    }
}

/// How sentences name a whole or partial identifier.
pub fn short_id(id: &[u8]) -> String {
    hex::encode(id.get(..3).unwrap_or(id))
}

/// It never changes, and is shared by `Arc` among compartments, runs and the journal.
#[derive(Clone, Serialize, Deserialize)]
pub struct StateItem {
    address: u16,
    instruction: u16,
    minimum_access_length: u16,
    #[serde(with = "hex")]
    value: Vec<u8>,
    /// Hashed on first use, since a request that is cut to fit never needs it.
    #[serde(skip)]
    id: OnceLock<StateId>,
}

static DICTIONARIES: LazyLock<[Arc<StateItem>; 2]> = LazyLock::new(|| {
    [&include_bytes!("rfc3485.bin")[..], include_bytes!("rfc5112.bin")]
        .map(|value| StateItem::new(0, 0, 6, value.to_vec()))
});

impl StateItem {
    /// state_length is 16 bits, so `value` is cut at 65,535 bytes.
    pub fn new(address: u16, instruction: u16, minimum_access_length: u16, mut value: Vec<u8>) -> Arc<Self> {
        value.truncate(u16::MAX.into());
        Arc::new(Self { address, instruction, minimum_access_length, value, id: OnceLock::new() })
    }

    /// RFC 3485's dictionary for SIP and SDP.
    pub fn sip_dictionary() -> &'static Arc<Self> {
        &DICTIONARIES[0]
    }

    /// RFC 5112's dictionary for presence.
    pub fn presence_dictionary() -> &'static Arc<Self> {
        &DICTIONARIES[1]
    }

    pub fn id(&self) -> StateId {
        *self.id.get_or_init(|| {
            let head =
                [self.length(), self.address, self.instruction, self.minimum_access_length].map(u16::to_be_bytes);
            StateId(Sha1::new().chain_update(head.as_flattened()).chain_update(&self.value).finalize().into())
        })
    }

    pub fn address(&self) -> u16 {
        self.address
    }

    pub fn instruction(&self) -> u16 {
        self.instruction
    }

    pub fn minimum_access_length(&self) -> u16 {
        self.minimum_access_length
    }

    pub fn value(&self) -> &[u8] {
        &self.value
    }

    pub fn length(&self) -> u16 {
        self.value.len() as u16
    }

    /// The state memory that it takes.
    pub fn cost(&self) -> u32 {
        u32::from(self.length()) + ITEM_OVERHEAD
    }

    /// What a compartment of `sms` bytes keeps of it: all, or as much as fits (RFC 3320, 6.2).
    pub fn cut_to_fit(self: &Arc<Self>, sms: u32) -> Arc<Self> {
        match self.value.get(..sms.saturating_sub(ITEM_OVERHEAD) as usize).filter(|_| self.cost() > sms) {
            Some(kept) => Self::new(self.address, self.instruction, self.minimum_access_length, kept.to_vec()),
            None => Arc::clone(self),
        }
    }
}

/// "the SIP dictionary" or "the presence dictionary", if the identifier is of one.
pub fn dictionary_name(id: &[u8]) -> Option<&'static str> {
    let mut named = DICTIONARIES.iter().zip(["the SIP dictionary", "the presence dictionary"]);
    named.find(|(item, _)| !id.is_empty() && item.id().starts_with(id)).map(|(_, name)| name)
}

impl PartialEq for StateItem {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for StateItem {}

impl fmt::Debug for StateItem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "state {} ({} bytes at {})", self.id(), self.length(), self.address)
    }
}
