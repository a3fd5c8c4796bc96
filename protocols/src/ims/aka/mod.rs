//! AKA (TS 33.102 clause 6.3) inside Digest (RFC 3310), for the network and for the SIM.

#[cfg(test)]
mod tests;

use std::fmt;

use base64::prelude::*;
use milenage::Milenage;

use super::digest::{self, Challenge};
use super::profile::{AkaAlgorithm, Profile, Secret, Sqn};
use crate::base::rng::Rng;

type Rand = [u8; 16];

/// MAC-S is made with this in place of an AMF (TS 33.102 clause 6.3.3).
const AMF_OF_AUTS: [u8; 2] = [0; 2];

/// The AMF on which a test USIM asks to resynchronise (TS 34.229-1 clause 9.2; the value is recalled from TS 34.108).
const AMF_RESYNCH: [u8; 2] = [0xff; 2];

/// RAND and AUTN, which the nonce carries (RFC 3310 section 3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nonce {
    pub rand: Rand,
    /// SQN xor AK.
    concealed: [u8; 6],
    pub amf: [u8; 2],
    mac: [u8; 8],
}

impl Nonce {
    /// None unless it is base64 of at least 32 bytes. Any server data after them is ignored.
    pub fn parse(text: &str) -> Option<Self> {
        let bytes = unbase64(text)?;
        let (&rand, autn) = bytes.split_first_chunk()?;
        let (&concealed, autn) = autn.split_first_chunk()?;
        let (&amf, autn) = autn.split_first_chunk()?;
        Some(Self { rand, concealed, amf, mac: *autn.first_chunk()? })
    }

    /// The same with a MAC that the SIM must refuse.
    pub fn with_bad_mac(self) -> Self {
        Self { mac: self.mac.map(|byte| !byte), ..self }
    }
}

impl fmt::Display for Nonce {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode([&self.rand[..], &self.concealed, &self.amf, &self.mac].concat()))
    }
}

impl Challenge {
    /// An AKAv1-MD5 challenge, with `qop="auth"` and no `opaque`.
    pub fn aka(realm: &str, nonce: Nonce) -> Self {
        Self::new(realm, nonce.to_string(), digest::AKA)
    }
}

/// What both sides derive from RAND. It has no `Debug`: under XOR, each part gives K away.
#[derive(Clone, PartialEq, Eq)]
pub struct SessionKeys {
    /// The password of the digest, as raw bytes.
    pub res: Vec<u8>,
    pub ck: [u8; 16],
    pub ik: [u8; 16],
    ak: [u8; 6],
}

impl SessionKeys {
    /// What a P-CSCF is given, which is all that SAs need.
    pub fn given(ck: [u8; 16], ik: [u8; 16]) -> Self {
        Self { res: Vec::new(), ck, ik, ak: [0; 6] }
    }
}

/// Why a SIM does not answer a challenge with RES.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The network does not have the SIM's key.
    Mac,
    /// The sequence number is not fresh. This is the `auts` directive that says so.
    Sqn { auts: String },
}

/// The functions f1 to f5* under one subscriber's key.
#[derive(Clone, Debug)]
pub enum Sim {
    Milenage {
        k: Secret<[u8; 16]>,
        opc: Secret<[u8; 16]>,
    },
    /// TS 34.108 clause 8.1.2.
    Xor {
        k: Secret<[u8; 16]>,
        res_length: usize,
    },
}

impl Sim {
    pub fn of(profile: &Profile) -> Self {
        let k = profile.k.clone();
        match profile.algorithm {
            AkaAlgorithm::Xor => Self::Xor { k, res_length: profile.res_length },
            AkaAlgorithm::Milenage => {
                let derived = || Secret::new(*Milenage::new_with_op(*k.expose(), *profile.op.expose()).opc());
                Self::Milenage { opc: profile.opc.clone().unwrap_or_else(derived), k }
            }
        }
    }

    /// f2 to f5.
    pub fn keys(&self, rand: &Rand) -> SessionKeys {
        match self {
            Self::Milenage { k, opc } => {
                let (res, ck, ik, ak) = milenage(k, opc).f2345(rand);
                SessionKeys { res: res.into(), ck, ik, ak }
            }
            Self::Xor { k, res_length } => {
                let xdout = xor(*k.expose(), rand);
                let res = xdout.into_iter().take(*res_length).collect();
                SessionKeys { res, ck: rotated(xdout, 1), ik: rotated(xdout, 2), ak: rotated(xdout, 3) }
            }
        }
    }

    /// f1 and f1*.
    fn macs(&self, rand: &Rand, sqn: Sqn, amf: [u8; 2]) -> ([u8; 8], [u8; 8]) {
        let sqn = sqn.bytes();
        match self {
            Self::Milenage { k, opc } => {
                let mut milenage = milenage(k, opc);
                (milenage.f1(rand, &sqn, &amf), milenage.f1star(rand, &sqn, &amf))
            }
            Self::Xor { k, .. } => {
                let mac = xor(rotated(xor(*k.expose(), rand), 0), &[&sqn[..], &amf].concat());
                (mac, mac)
            }
        }
    }

    /// f5*.
    fn ak_of_auts(&self, rand: &Rand) -> [u8; 6] {
        match self {
            Self::Milenage { k, opc } => milenage(k, opc).f5star(rand),
            Self::Xor { .. } => self.keys(rand).ak,
        }
    }

    /// The network's side: a fresh nonce.
    pub fn challenge(&self, sqn: Sqn, amf: [u8; 2], rng: &mut Rng) -> Nonce {
        loop {
            // Some clients take RES for a C string, and cut it at a zero.
            let rand = rng.bytes();
            if !self.keys(&rand).res.contains(&0) {
                return self.nonce(rand, sqn, amf);
            }
        }
    }

    /// A nonce that any SIM refuses with AUTS: a real one for its SQN, and a test USIM for its AMF.
    pub fn stale_challenge(&self, rng: &mut Rng) -> Nonce {
        self.challenge(Sqn::ZERO, AMF_RESYNCH, rng)
    }

    fn nonce(&self, rand: Rand, sqn: Sqn, amf: [u8; 2]) -> Nonce {
        Nonce { rand, concealed: xor(sqn.bytes(), &self.keys(&rand).ak), amf, mac: self.macs(&rand, sqn, amf).0 }
    }

    /// The sequence number in a nonce, if its MAC is right.
    pub fn sqn_in(&self, nonce: &Nonce) -> Option<Sqn> {
        let sqn = Sqn::from_bytes(xor(nonce.concealed, &self.keys(&nonce.rand).ak));
        (self.macs(&nonce.rand, sqn, nonce.amf).0 == nonce.mac).then_some(sqn)
    }

    /// The SIM's side: checks AUTN, and raises the `highest` sequence number that it has accepted.
    pub fn authenticate(&self, nonce: &Nonce, highest: &mut Sqn) -> Result<SessionKeys, Refusal> {
        let sqn = self.sqn_in(nonce).ok_or(Refusal::Mac)?;
        if sqn <= *highest {
            return Err(Refusal::Sqn { auts: self.auts(&nonce.rand, *highest) });
        }
        *highest = sqn;
        Ok(self.keys(&nonce.rand))
    }

    /// As a test USIM does, which keeps no sequence number (TS 34.108 clause 8.1.2.2).
    pub fn authenticate_as_test_usim(&self, nonce: &Nonce) -> Result<SessionKeys, Refusal> {
        let sqn = self.sqn_in(nonce).ok_or(Refusal::Mac)?;
        match nonce.amf {
            AMF_RESYNCH => Err(Refusal::Sqn { auts: self.auts(&nonce.rand, sqn) }),
            _ => Ok(self.keys(&nonce.rand)),
        }
    }

    pub fn auts(&self, rand: &Rand, sqn: Sqn) -> String {
        let concealed = xor(sqn.bytes(), &self.ak_of_auts(rand));
        BASE64_STANDARD.encode([&concealed[..], &self.macs(rand, sqn, AMF_OF_AUTS).1].concat())
    }

    /// The SIM's sequence number in the 14 bytes of AUTS, if MAC-S is right when made with `amf`,
    /// which should be zero.
    pub(super) fn sqn_in_auts(&self, rand: &Rand, auts: &[u8], amf: [u8; 2]) -> Option<Sqn> {
        let (&concealed, mac) = auts.split_first_chunk()?;
        let sqn = Sqn::from_bytes(xor(concealed, &self.ak_of_auts(rand)));
        (self.macs(rand, sqn, amf).1 == mac).then_some(sqn)
    }
}

/// The password that answers `challenge`: RES, or the profile's. None if an AKA nonce is malformed.
pub fn password(profile: &Profile, challenge: &Challenge) -> Option<Vec<u8>> {
    match challenge.is_aka() {
        true => session_keys(profile, challenge).map(|keys| keys.res),
        false => Some(profile.password.expose().clone().into_bytes()),
    }
}

/// RES, CK and IK of an AKA challenge.
pub fn session_keys(profile: &Profile, challenge: &Challenge) -> Option<SessionKeys> {
    let nonce = Nonce::parse(&challenge.nonce).filter(|_| challenge.is_aka())?;
    Some(Sim::of(profile).keys(&nonce.rand))
}

/// Base64, with or without its padding.
pub(super) fn unbase64(text: &str) -> Option<Vec<u8>> {
    BASE64_STANDARD_NO_PAD.decode(text.trim().trim_end_matches('=')).ok()
}

fn milenage(k: &Secret<[u8; 16]>, opc: &Secret<[u8; 16]>) -> Milenage {
    Milenage::new_with_opc(*k.expose(), *opc.expose())
}

fn xor<const N: usize>(mut left: [u8; N], right: &[u8]) -> [u8; N] {
    left.iter_mut().zip(right).for_each(|(left, right)| *left ^= right);
    left
}

/// N bytes from `start` on, going round.
fn rotated<const N: usize>(bytes: [u8; 16], start: usize) -> [u8; N] {
    std::array::from_fn(|i| bytes[(start + i) % 16])
}
