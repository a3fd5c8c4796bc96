//! The keys of an association, expanded from IK and CK (TS 33.203, annex I), and the primitives that use them.

use std::fmt;
use std::net::IpAddr;

use aes::Aes128;
use cbc::cipher::array::Array;
use cbc::cipher::{BlockModeDecrypt, BlockModeEncrypt, KeyIvInit};
use des::TdesEde3;
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use md5::Md5;
use sha1::Sha1;

use super::{Encryption, ICV_LEN, Integrity};

/// The algorithms and session keys that all four associations of an agreement share.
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
    fn integrity_key(&self) -> Vec<u8> {
        match self.integrity {
            Integrity::HmacMd5 => self.ik.to_vec(),
            Integrity::HmacSha1 => [&self.ik[..], &[0; 4]].concat(),
        }
    }

    fn encryption_key(&self) -> Vec<u8> {
        match self.encryption {
            Encryption::Null => Vec::new(),
            Encryption::AesCbc => self.ck.to_vec(),
            Encryption::DesEde3Cbc => [&self.ck[..], &self.ck[..8]].concat(),
        }
    }

    fn mac<D: EagerHash>(&self, covered: &[u8]) -> Hmac<D> {
        Hmac::<D>::new_from_slice(&self.integrity_key()).expect("HMAC takes any key").chain_update(covered)
    }

    pub(super) fn icv(&self, covered: &[u8]) -> Vec<u8> {
        match self.integrity {
            Integrity::HmacMd5 => self.mac::<Md5>(covered).finalize().into_bytes()[..ICV_LEN].to_vec(),
            Integrity::HmacSha1 => self.mac::<Sha1>(covered).finalize().into_bytes()[..ICV_LEN].to_vec(),
        }
    }

    pub(super) fn verify(&self, covered: &[u8], icv: &[u8; ICV_LEN]) -> bool {
        match self.integrity {
            Integrity::HmacMd5 => self.mac::<Md5>(covered).verify_truncated_left(icv).is_ok(),
            Integrity::HmacSha1 => self.mac::<Sha1>(covered).verify_truncated_left(icv).is_ok(),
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
            Encryption::Null => {}
            Encryption::AesCbc => run(self.mode::<cbc::Encryptor<Aes128>>(iv), blocks),
            Encryption::DesEde3Cbc => run(self.mode::<cbc::Encryptor<TdesEde3>>(iv), blocks),
        }
    }

    pub(super) fn decrypt(&self, iv: &[u8], blocks: &mut [u8]) {
        fn run(mut mode: impl BlockModeDecrypt, blocks: &mut [u8]) {
            mode.decrypt_blocks(Array::slice_as_chunks_mut(blocks).0);
        }
        match self.encryption {
            Encryption::Null => {}
            Encryption::AesCbc => run(self.mode::<cbc::Decryptor<Aes128>>(iv), blocks),
            Encryption::DesEde3Cbc => run(self.mode::<cbc::Decryptor<TdesEde3>>(iv), blocks),
        }
    }

    /// One association as a line of Wireshark's `esp_sa` table, without the line end.
    pub fn esp_sa_line(&self, src: IpAddr, dst: IpAddr, spi: u32) -> String {
        let family = if src.is_ipv4() { "IPv4" } else { "IPv6" };
        let cipher = match self.encryption {
            Encryption::Null => "NULL",
            Encryption::AesCbc => "AES-CBC [RFC3602]",
            Encryption::DesEde3Cbc => "TripleDES-CBC [RFC2451]",
        };
        let mac = match self.integrity {
            Integrity::HmacSha1 => "HMAC-SHA-1-96 [RFC2404]",
            Integrity::HmacMd5 => "HMAC-MD5-96 [RFC2403]",
        };
        let [cipher_key, mac_key] = [self.encryption_key(), self.integrity_key()]
            .map(|key| if key.is_empty() { String::new() } else { format!("0x{}", hex::encode(key)) });
        format!(r#""{family}","{src}","{dst}","{spi:#010x}","{cipher}","{cipher_key}","{mac}","{mac_key}""#)
    }
}
