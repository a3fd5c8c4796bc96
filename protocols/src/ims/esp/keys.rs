//! The keys of an SA, expanded from IK and CK (TS 33.203, annex I), and the primitives that use them.

use std::fmt;
use std::net::IpAddr;

use aes::Aes128;
use cbc::cipher::array::Array;
use cbc::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit};
use des::TdesEde3;
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use md5::Md5;
use sha1::Sha1;

use super::combined::Combined;
use super::{Encryption, HMAC_LEN, Integrity, PAIRS};

/// The algorithms and session keys that all four SAs of an agreement share.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Keys {
    pub integrity: Integrity,
    pub encryption: Encryption,
    pub ik: [u8; 16],
    pub ck: [u8; 16],
}

/// Leaves the keys out, so that they reach no log.
impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Keys({}, {})", self.integrity, self.encryption)
    }
}

impl Keys {
    /// The same session keys under each pair of algorithms.
    pub fn with_every_pair(self) -> impl Iterator<Item = Self> {
        PAIRS.into_iter().map(move |(integrity, encryption)| Self { integrity, encryption, ..self })
    }

    /// The name of the algorithm that makes the ICV.
    pub fn icv_algorithm(&self) -> &'static str {
        if self.integrity == Integrity::Null { self.encryption.name() } else { self.integrity.name() }
    }

    fn integrity_key(&self) -> Vec<u8> {
        match self.integrity {
            Integrity::HmacSha1 => [&self.ik[..], &[0; 4]].concat(),
            Integrity::HmacMd5 | Integrity::AesGmac | Integrity::Null => self.ik.to_vec(),
        }
    }

    fn encryption_key(&self) -> Vec<u8> {
        match self.encryption {
            Encryption::Null => Vec::new(),
            Encryption::AesCbc | Encryption::AesGcm => self.ck.to_vec(),
            Encryption::DesEde3Cbc => [&self.ck[..], &self.ck[..8]].concat(),
        }
    }

    fn mac<D: EagerHash>(&self, covered: &[u8]) -> Hmac<D> {
        Hmac::<D>::new_from_slice(&self.integrity_key()).expect("HMAC takes any key").chain_update(covered)
    }

    pub(super) fn hmac(&self, covered: &[u8]) -> Vec<u8> {
        match self.integrity {
            Integrity::HmacMd5 => self.mac::<Md5>(covered).finalize().into_bytes()[..HMAC_LEN].to_vec(),
            _ => self.mac::<Sha1>(covered).finalize().into_bytes()[..HMAC_LEN].to_vec(),
        }
    }

    pub(super) fn verify_hmac(&self, covered: &[u8], icv: &[u8; HMAC_LEN]) -> bool {
        match self.integrity {
            Integrity::HmacMd5 => self.mac::<Md5>(covered).verify_truncated_left(icv).is_ok(),
            _ => self.mac::<Sha1>(covered).verify_truncated_left(icv).is_ok(),
        }
    }

    fn mode<M: KeyIvInit>(&self, iv: &[u8]) -> M {
        M::new_from_slices(&self.encryption_key(), iv).expect("the key and the IV were cut for this cipher")
    }

    pub(super) fn encrypt(&self, iv: &[u8], blocks: &mut [u8]) {
        fn run(mut mode: impl BlockModeEncrypt, blocks: &mut [u8]) {
            mode.encrypt_blocks(Array::slice_as_chunks_mut(blocks).0);
        }
        match self.encryption {
            Encryption::Null | Encryption::AesGcm => {}
            Encryption::AesCbc => run(self.mode::<cbc::Encryptor<Aes128>>(iv), blocks),
            Encryption::DesEde3Cbc => run(self.mode::<cbc::Encryptor<TdesEde3>>(iv), blocks),
        }
    }

    pub(super) fn decrypt(&self, iv: &[u8], blocks: &mut [u8]) {
        fn run(mut mode: impl BlockModeDecrypt, blocks: &mut [u8]) {
            mode.decrypt_blocks(Array::slice_as_chunks_mut(blocks).0);
        }
        match self.encryption {
            Encryption::Null | Encryption::AesGcm => {}
            Encryption::AesCbc => run(self.mode::<cbc::Decryptor<Aes128>>(iv), blocks),
            Encryption::DesEde3Cbc => run(self.mode::<cbc::Decryptor<TdesEde3>>(iv), blocks),
        }
    }

    /// One SA as a line of Wireshark's `esp_sa` table, without the line end. That table has no AES-GMAC.
    pub fn esp_sa_line(&self, src: IpAddr, dst: IpAddr, spi: u32) -> Option<String> {
        let family = if src.is_ipv4() { "IPv4" } else { "IPv6" };
        let cipher = match self.encryption {
            Encryption::Null => "NULL",
            Encryption::AesCbc => "AES-CBC [RFC3602]",
            Encryption::DesEde3Cbc => "TripleDES-CBC [RFC2451]",
            Encryption::AesGcm => "AES-GCM with 16 octet ICV [RFC4106]",
        };
        let mac = match self.integrity {
            Integrity::HmacSha1 => "HMAC-SHA-1-96 [RFC2404]",
            Integrity::HmacMd5 => "HMAC-MD5-96 [RFC2403]",
            Integrity::Null => "NULL",
            Integrity::AesGmac => return None,
        };
        let keys = match Combined::of(self) {
            Some(combined) => [combined.keying_material(), Vec::new()],
            None => [self.encryption_key(), self.integrity_key()],
        };
        let [cipher_key, mac_key] =
            keys.map(|key| if key.is_empty() { String::new() } else { format!("0x{}", hex::encode(key)) });
        Some(format!(r#""{family}","{src}","{dst}","{spi:#010x}","{cipher}","{cipher_key}","{mac}","{mac_key}""#))
    }
}
