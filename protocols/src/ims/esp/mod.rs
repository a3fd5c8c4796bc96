//! ESP packets in transport mode (RFC 4303), with the algorithms and keys of TS 33.203.

mod algorithm;
mod combined;
mod keys;
mod replay;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

#[cfg(any(test, feature = "testing"))]
pub use algorithm::GCM;
pub use algorithm::{Encryption, GMAC, Integrity, PAIRS, combined_mode};
use combined::Combined;
pub use keys::Keys;
use serde::{Deserialize, Serialize};

pub use replay::ReplayWindow;

/// Next Header of a TCP segment.
pub const TCP: u8 = 6;
/// Next Header of a UDP datagram.
pub const UDP: u8 = 17;
/// Next Header of a dummy packet, which is discarded without complaint (RFC 4303, 2.6).
pub const DUMMY: u8 = 59;

const HEADER_LEN: usize = 8;
/// Pad Length and Next Header.
const TRAILER_LEN: usize = 2;
/// Both HMACs keep 96 bits.
const HMAC_LEN: usize = 12;
/// The most that ESP adds to a payload, under any of our algorithms: AES-CBC has the longest IV and padding.
pub const MAX_OVERHEAD: usize = HEADER_LEN + 16 + 15 + TRAILER_LEN + HMAC_LEN;

/// The part of a packet that is read without keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub spi: u32,
    pub sequence: u32,
}

impl Header {
    pub fn read(packet: &[u8]) -> Option<Self> {
        let (spi, rest) = packet.split_first_chunk()?;
        Some(Self { spi: u32::from_be_bytes(*spi), sequence: u32::from_be_bytes(*rest.first_chunk()?) })
    }
}

/// A way to break a packet on purpose, so that its receiver must discard it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    /// An SPI that nobody chose.
    WrongSpi,
    BadIcv,
    /// A sequence number that an earlier packet has used.
    Replay,
}

/// One party's half of a security agreement. It receives on the SPIs that it chose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Side {
    pub address: IpAddr,
    pub port_c: u16,
    pub port_s: u16,
    pub spi_c: u32,
    pub spi_s: u32,
}

/// What a packet carried.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Opened {
    pub next_header: u8,
    /// The UDP datagram or TCP segment, with its header.
    pub payload: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OpenError {
    #[error("{0} bytes are too few for an ESP packet")]
    Short(usize),
    #[error("the ICV is wrong")]
    Icv,
    #[error("the ciphertext is not a whole number of blocks")]
    Blocks,
    #[error("the padding is not 1, 2, 3 and so on (RFC 4303, 2.4)")]
    Padding,
}

/// The lengths that the algorithms give to the parts of a packet.
struct Layout {
    iv: usize,
    /// The ciphertext is a multiple of this.
    block: usize,
    icv: usize,
}

impl Keys {
    fn layout(&self) -> Layout {
        let block = self.encryption.block_len();
        match combined_mode(self.integrity, self.encryption) {
            Some(_) => Layout { iv: combined::IV_LEN, block: 1, icv: combined::ICV_LEN },
            None => Layout { iv: block, block: block.max(1), icv: HMAC_LEN },
        }
    }

    /// A packet from the SPI to the ICV, with the shortest padding. A cipher takes as much of `iv` as it needs.
    pub fn seal(&self, header: Header, iv: [u8; 16], next_header: u8, payload: &[u8]) -> Vec<u8> {
        let layout = self.layout();
        let iv = &iv[..layout.iv];
        let mut packet = Vec::with_capacity(payload.len() + MAX_OVERHEAD);
        packet.extend(header.spi.to_be_bytes());
        packet.extend(header.sequence.to_be_bytes());
        packet.extend(iv);
        packet.extend(payload);
        let unpadded = payload.len() + TRAILER_LEN;
        // The ciphertext ends on a four-byte boundary (RFC 4303, 2.4).
        let padding = (unpadded.next_multiple_of(layout.block.max(4)) - unpadded) as u8;
        packet.extend(1..=padding);
        packet.extend([padding, next_header]);
        if let Some(combined) = Combined::of(self) {
            let icv = combined.apply(&mut packet);
            packet.extend(icv.into_iter().flatten());
        } else {
            self.encrypt(iv, &mut packet[HEADER_LEN + iv.len()..]);
            packet.extend(self.hmac(&packet));
        }
        packet
    }

    /// Checks the ICV, then decrypts. The replay window is the caller's.
    pub fn open(&self, packet: &[u8]) -> Result<Opened, OpenError> {
        if packet.len() >= HEADER_LEN + TRAILER_LEN + self.layout().icv && !self.signed(packet) {
            return Err(OpenError::Icv);
        }
        self.open_unchecked(packet)
    }

    /// Decrypts whatever the ICV says, to show what a refused packet held.
    pub fn open_unchecked(&self, packet: &[u8]) -> Result<Opened, OpenError> {
        let (short, layout) = (OpenError::Short(packet.len()), self.layout());
        let mut payload = packet[..packet.len().saturating_sub(layout.icv)].to_vec();
        if let Some(combined) = Combined::of(self).filter(|combined| combined.encrypts) {
            combined.apply(&mut payload);
        }
        let (head, ciphertext) = payload.split_at_mut_checked(HEADER_LEN + layout.iv).ok_or(short)?;
        if ciphertext.len() % layout.block != 0 {
            return Err(OpenError::Blocks);
        }
        if layout.block > 1 {
            self.decrypt(&head[HEADER_LEN..], ciphertext);
        }
        payload.drain(..HEADER_LEN + layout.iv);
        let (padded, &[padding, next_header]) = payload.split_last_chunk().ok_or(short)?;
        let length = padded.len().checked_sub(padding.into()).ok_or(OpenError::Padding)?;
        if !padded[length..].iter().copied().eq(1..=padding) {
            return Err(OpenError::Padding);
        }
        payload.truncate(length);
        Ok(Opened { next_header, payload })
    }

    /// Whether the packet's ICV was made with this integrity algorithm and key.
    pub fn signed(&self, packet: &[u8]) -> bool {
        match Combined::of(self) {
            Some(combined) => combined.verifies(packet),
            None => packet.split_last_chunk().is_some_and(|(covered, icv)| self.verify_hmac(covered, icv)),
        }
    }
}
