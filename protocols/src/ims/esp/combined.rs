//! The combined modes, AES-GCM (RFC 4106) and AES-GMAC (RFC 4543), keyed as TS 33.203 annex I says.

use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::{GMAC, HEADER_LEN, Keys, combined_mode};

pub const IV_LEN: usize = 8;
pub const ICV_LEN: usize = 16;

pub struct Combined {
    /// GMAC leaves the payload in clear.
    pub encrypts: bool,
    key: [u8; 16],
    salt: [u8; 4],
}

impl Combined {
    /// None for an HMAC with its cipher.
    pub fn of(keys: &Keys) -> Option<Self> {
        let (encrypts, key, fc, label) = match combined_mode(keys.integrity, keys.encryption)? {
            GMAC => (false, keys.ik, 0x58, "AES_GMAC_SALT"),
            _ => (true, keys.ck, 0x59, "AES_GCM_SALT"),
        };
        // The KDF of TS 33.220 annex B, over FC, P0 and L0. The salt is its last 32 bits.
        let input = [&[fc], label.as_bytes(), &(label.len() as u16).to_be_bytes()].concat();
        let kdf = Hmac::<Sha256>::new_from_slice(&[keys.ck, keys.ik].concat()).expect("HMAC takes any key");
        let [.., a, b, c, d]: [u8; 32] = kdf.chain_update(input).finalize().into_bytes().into();
        Some(Self { encrypts, key, salt: [a, b, c, d] })
    }

    /// The key and then the salt (RFC 4106, 8.1).
    pub fn keying_material(&self) -> Vec<u8> {
        [&self.key[..], &self.salt].concat()
    }

    /// The nonce, the associated data and the text of a packet without its ICV.
    fn parts<'a>(&self, packet: &'a mut [u8]) -> Option<([u8; 12], &'a [u8], &'a mut [u8])> {
        let nonce = [&self.salt, packet.get(HEADER_LEN..HEADER_LEN + IV_LEN)?].concat().try_into().ok()?;
        if self.encrypts {
            let (head, text) = packet.split_at_mut(HEADER_LEN + IV_LEN);
            Some((nonce, &head[..HEADER_LEN], text))
        } else {
            // The IV is part of it (RFC 4543, figure 4).
            Some((nonce, packet, &mut []))
        }
    }

    /// Encrypts a packet that has no ICV yet, and gives the ICV. In counter mode this also decrypts.
    pub fn apply(&self, packet: &mut [u8]) -> Option<[u8; ICV_LEN]> {
        let (nonce, associated, text) = self.parts(packet)?;
        let icv = Aes128Gcm::new(&self.key.into()).encrypt_inout_detached(&nonce.into(), associated, text.into());
        icv.ok().map(Into::into)
    }

    pub fn verifies(&self, packet: &[u8]) -> bool {
        let Some((covered, &icv)) = packet.split_last_chunk::<ICV_LEN>() else { return false };
        self.parts(&mut covered.to_vec()).is_some_and(|(nonce, associated, text)| {
            let cipher = Aes128Gcm::new(&self.key.into());
            cipher.decrypt_inout_detached(&nonce.into(), associated, text.into(), &icv.into()).is_ok()
        })
    }
}
