//! ESP session keys that are given in Wireshark's `esp_sa` table, and opening packets with them.

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use aes::{Aes128, Aes192, Aes256};
use cbc::cipher::array::Array;
use cbc::cipher::{BlockCipherEncrypt, BlockModeDecrypt, KeyInit, KeyIvInit};
use des::TdesEde3;
use hmac::{EagerHash, Hmac, Mac};

use crate::base::file;
use crate::ims::esp::{Header, Opened};

/// Whether a MAC under a key begins with an ICV: the key, the covered bytes, the ICV.
type Verify = fn(&[u8], &[u8], &[u8]) -> bool;

#[derive(Clone, Copy, PartialEq)]
enum Cipher {
    Null,
    TripleDes,
    AesCbc,
    /// CTR or GCM, with the counter of the first block (RFC 3686, section 4; RFC 4106, section 4).
    AesCounter(u32),
}

/// One line of the table.
struct Sa {
    line: usize,
    /// The source and the destination, each with the length of its prefix. None is any.
    hosts: [Option<(IpAddr, u32)>; 2],
    cipher: Cipher,
    cipher_key: Vec<u8>,
    icv_length: usize,
    verify: Option<(Verify, Vec<u8>)>,
}

/// By SPI. None is any.
#[derive(Clone, Default)]
pub struct EspSa(Arc<HashMap<Option<u32>, Vec<Sa>>>);

/// The line whose keys are for a packet, and do not open it.
pub struct Mismatch(pub usize);

impl EspSa {
    /// The error names the file and the line, and never shows a key.
    pub fn load(path: &Path) -> Result<Self, String> {
        Self::parse(&file::read_text(path)?).map_err(|cause| format!("{}: {cause}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let mut table = HashMap::<_, Vec<Sa>>::new();
        let lines = (1..).zip(text.lines().map(str::trim));
        for (line, text) in lines.filter(|(_, text)| !text.is_empty() && !text.starts_with('#')) {
            let (spi, sa) = Sa::parse(line, text).map_err(|cause| format!("line {line}: {cause}"))?;
            table.entry(spi).or_default().push(sa);
        }
        if table.is_empty() { Err("it has no SA".into()) } else { Ok(Self(Arc::new(table))) }
    }

    /// None if no line is for the packet. SPIs come again with new keys, so each line that fits is tried.
    pub fn open(&self, hosts: [IpAddr; 2], spi: u32, packet: &[u8]) -> Option<Result<Opened, Mismatch>> {
        let lines = [Some(spi), None].into_iter().filter_map(|spi| self.0.get(&spi)).flatten();
        let mut fitting = lines
            .filter(|sa| sa.hosts.iter().zip(hosts).all(|(own, host)| own.is_none_or(|own| covers(own, host))))
            .peekable();
        let first = fitting.peek()?.line;
        Some(fitting.find_map(|sa| sa.open(packet)).ok_or(Mismatch(first)))
    }
}

fn covers((network, prefix): (IpAddr, u32), host: IpAddr) -> bool {
    match (network, host) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros() >= prefix.min(32),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros() >= prefix.min(128),
        _ => false,
    }
}

fn verify<D: EagerHash>(key: &[u8], covered: &[u8], icv: &[u8]) -> bool {
    Hmac::<D>::new_from_slice(key).is_ok_and(|mac| mac.chain_update(covered).verify_truncated_left(icv).is_ok())
}

/// Hex after `0x`, or else the text itself.
fn key(text: &str, name: &str) -> Result<Vec<u8>, String> {
    let Some(digits) = text.strip_prefix("0x").or(text.strip_prefix("0X")) else { return Ok(text.into()) };
    hex::decode(digits).map_err(|_| format!("the {name} key is not whole bytes of hex"))
}

impl Sa {
    fn parse(line: usize, text: &str) -> Result<(Option<u32>, Self), String> {
        let fields: Vec<&str> = text.split(',').map(|field| field.trim().trim_matches('"')).collect();
        let [_, src, dst, spi, cipher, cipher_key, mac, mac_key, ..] = fields[..] else {
            return Err(
                "an SA has 8 fields: protocol, source, destination, SPI, encryption, its key, authentication, its key"
                    .into(),
            );
        };
        // A wildcard within an address is taken as any address: the SPI and the keys tell the SAs apart.
        let host = |text: &str, name: &str| {
            let (address, prefix) = text.split_once('/').unwrap_or((text, "128"));
            let parsed = address.parse().ok().zip(prefix.parse().ok());
            if parsed.is_some() || text.is_empty() || text.contains('*') {
                Ok(parsed)
            } else {
                Err(format!("the {name} is no IP address"))
            }
        };
        let number = spi.strip_prefix("0x").map_or_else(|| spi.parse(), |digits| u32::from_str_radix(digits, 16));
        let spi = if spi.contains('*') { None } else { Some(number.map_err(|_| "the SPI is no number")?) };
        let (cipher_name, mac_name) = (cipher.to_ascii_uppercase(), mac.to_ascii_uppercase());
        let first_number = |name: &str| name.split(' ').find_map(|word| word.parse::<usize>().ok());
        let (cipher, key_lengths): (_, &[usize]) = match cipher_name.split(' ').next().unwrap_or_default() {
            "NULL" => (Cipher::Null, &[]),
            "TRIPLEDES-CBC" => (Cipher::TripleDes, &[24]),
            "AES-CBC" => (Cipher::AesCbc, &[16, 24, 32]),
            "AES-CTR" => (Cipher::AesCounter(1), &[20, 28, 36]),
            "AES-GCM" => (Cipher::AesCounter(2), &[20, 28, 36]),
            _ => return Err("the encryption is not NULL, TripleDES-CBC, AES-CBC, AES-CTR or AES-GCM".into()),
        };
        let cipher_key = key(cipher_key, "encryption")?;
        if cipher != Cipher::Null && !key_lengths.contains(&cipher_key.len()) {
            let needed = Vec::from_iter(key_lengths.iter().map(usize::to_string)).join(" or ");
            return Err(format!(
                "the encryption key has {} bytes, and needs {needed}; hex begins with 0x",
                cipher_key.len()
            ));
        }
        let (icv_length, verify): (_, Option<Verify>) = match mac_name.split(' ').next().unwrap_or_default() {
            "NULL" if cipher == Cipher::AesCounter(2) => (first_number(&cipher_name).unwrap_or(16), None),
            "NULL" => (0, None),
            "ANY" => (first_number(&mac_name).unwrap_or(96) / 8, None),
            "HMAC-MD5-96" => (12, Some(verify::<md5::Md5>)),
            "HMAC-SHA-1-96" => (12, Some(verify::<sha1::Sha1>)),
            "HMAC-SHA-256-96" => (12, Some(verify::<sha2::Sha256>)),
            "HMAC-SHA-256-128" => (16, Some(verify::<sha2::Sha256>)),
            "HMAC-SHA-384-192" => (24, Some(verify::<sha2::Sha384>)),
            "HMAC-SHA-512-256" => (32, Some(verify::<sha2::Sha512>)),
            _ => return Err("the authentication is not NULL, ANY, or HMAC with MD5, SHA-1 or SHA-2".into()),
        };
        let verify = verify.zip(Some(key(mac_key, "authentication")?).filter(|key| !key.is_empty()));
        let hosts = [host(src, "source")?, host(dst, "destination")?];
        Ok((spi, Self { line, hosts, cipher, cipher_key, icv_length, verify }))
    }

    fn open(&self, packet: &[u8]) -> Option<Opened> {
        /// What a wrong key gives is seldom one of these with valid padding: IP, TCP, UDP, IPv6, a dummy or SCTP.
        const NEXT_HEADERS: [u8; 6] = [4, 6, 17, 41, 59, 132];
        let (covered, icv) = packet.split_at(packet.len().checked_sub(self.icv_length)?);
        self.verify.as_ref().is_none_or(|(verify, key)| verify(key, covered, icv)).then_some(())?;
        let mut payload = self.decrypt(covered.get(size_of::<Header>()..)?)?;
        let (next_header, padding) = (payload.pop()?, payload.pop()?);
        let pad = payload.split_off(payload.len().checked_sub(padding.into())?);
        let is_valid = self.verify.is_some() || NEXT_HEADERS.contains(&next_header) && pad.into_iter().eq(1..=padding);
        is_valid.then_some(Opened { next_header, payload })
    }

    fn decrypt(&self, body: &[u8]) -> Option<Vec<u8>> {
        fn chained<M: KeyIvInit + BlockModeDecrypt>(key: &[u8], body: &[u8]) -> Option<Vec<u8>> {
            let (iv, blocks) = body.split_at_checked(M::iv_size())?;
            let mut plain = blocks.to_vec();
            let (blocks, rest) = Array::slice_as_chunks_mut(&mut plain);
            M::new_from_slices(key, iv).ok()?.decrypt_blocks(blocks);
            rest.is_empty().then_some(plain)
        }
        fn counted<C: KeyInit + BlockCipherEncrypt>(material: &[u8], first: u32, body: &[u8]) -> Option<Vec<u8>> {
            let ((key, salt), (iv, text)) = (material.split_last_chunk::<4>()?, body.split_first_chunk::<8>()?);
            let (cipher, mut plain) = (C::new_from_slice(key).ok()?, text.to_vec());
            for (counter, chunk) in (first..).zip(plain.chunks_mut(16)) {
                let mut stream = Array::try_from(&[&salt[..], iv, &counter.to_be_bytes()].concat()[..]).ok()?;
                cipher.encrypt_block(&mut stream);
                chunk.iter_mut().zip(stream).for_each(|(byte, mask)| *byte ^= mask);
            }
            Some(plain)
        }
        let key = &self.cipher_key;
        match (self.cipher, key.len()) {
            (Cipher::Null, _) => Some(body.to_vec()),
            (Cipher::TripleDes, _) => chained::<cbc::Decryptor<TdesEde3>>(key, body),
            (Cipher::AesCbc, 16) => chained::<cbc::Decryptor<Aes128>>(key, body),
            (Cipher::AesCbc, 24) => chained::<cbc::Decryptor<Aes192>>(key, body),
            (Cipher::AesCbc, _) => chained::<cbc::Decryptor<Aes256>>(key, body),
            (Cipher::AesCounter(first), 20) => counted::<Aes128>(key, first, body),
            (Cipher::AesCounter(first), 28) => counted::<Aes192>(key, first, body),
            (Cipher::AesCounter(first), _) => counted::<Aes256>(key, first, body),
        }
    }
}
