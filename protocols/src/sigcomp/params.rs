//! What an endpoint offers its peers (RFC 3320, 3.3), and how a message reached it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The most that 16-bit addresses reach.
pub const MAX_MEMORY: usize = 1 << 16;

/// A decompressor's resources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Params {
    /// decompression_memory_size, in bytes.
    pub dms: u32,
    /// state_memory_size, in bytes for each compartment.
    pub sms: u32,
    /// cycles_per_bit.
    pub cpb: u16,
    /// SigComp_version: 2 sends NACKs, 1 does not.
    pub version: u8,
}

impl Default for Params {
    /// The least that RFC 5049 asks of a SIP endpoint.
    fn default() -> Self {
        Self { dms: 8192, sms: 2048, cpb: 16, version: 2 }
    }
}

impl Params {
    /// Memory sizes by their three-bit code. The first is for state memory only.
    pub const SIZES: [u32; 8] = [0, 2048, 4096, 8192, 16384, 32768, 65536, 131_072];
    /// Cycles per bit by their two-bit code.
    pub const CYCLES: [u16; 4] = [16, 32, 64, 128];

    /// Refuses a value that SigComp cannot announce, and lists those that it can.
    pub fn validated(self) -> Result<Self, String> {
        one_of("decompression memory size", self.dms, &Self::SIZES[1..])?;
        one_of("state memory size", self.sms, &Self::SIZES)?;
        one_of("cycles per bit", self.cpb, &Self::CYCLES)?;
        one_of("SigComp version", self.version, &[1, 2])?;
        Ok(self)
    }

    /// The first two bytes of the returned parameters (RFC 3320, figure 13). Odd values round down.
    pub fn encode(self) -> [u8; 2] {
        let size = |bytes| Self::SIZES.iter().rposition(|&size| size <= bytes).unwrap_or(0);
        let cycles = Self::CYCLES.iter().rposition(|&cycles| cycles <= self.cpb).unwrap_or(0);
        [(cycles << 6 | size(self.dms) << 3 | size(self.sms)) as u8, self.version]
    }

    /// The UDVM's memory for a message of `length` bytes (RFC 3320, 7).
    pub fn memory_size(self, carrier: Carrier, length: usize) -> usize {
        let size = match carrier {
            Carrier::Datagram => (self.dms as usize).saturating_sub(length),
            Carrier::Stream => self.dms as usize / 2,
        };
        size.min(MAX_MEMORY)
    }

    /// The cycles that a message has once `length` of its bytes are read, header included (RFC 3320, 8.6).
    pub fn cycle_budget(self, length: usize) -> u64 {
        (8 * length as u64 + 1000) * u64::from(self.cpb)
    }
}

fn one_of<T: PartialEq + fmt::Display>(name: &str, value: T, allowed: &[T]) -> Result<(), String> {
    if allowed.contains(&value) {
        return Ok(());
    }
    let allowed: Vec<String> = allowed.iter().map(T::to_string).collect();
    Err(format!("{name} cannot be {value}; choose one of {}", allowed.join(", ")))
}

impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "dms {}, sms {}, cpb {}, version {}", self.dms, self.sms, self.cpb, self.version)
    }
}

/// The kind of transport, which decides the size of the UDVM's memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Carrier {
    #[default]
    Datagram,
    Stream,
}
