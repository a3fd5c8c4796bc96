//! Reading ESP that has the NULL cipher, with no keys: the heuristics of RFC 5879.

use super::link::be16;
use crate::ims::esp::{self, TCP, UDP};

/// The lengths of IV and ICV in use, the likeliest first. Only AES-GMAC has an IV.
const LENGTHS: [(usize, usize); 5] = [(0, 12), (0, 16), (8, 16), (0, 24), (0, 32)];
const IPV4: u8 = 4;
const IPV6: u8 = 41;

/// The Next Header and the payload, if the trailer and the header inside make sense in clear.
pub fn open(packet: &[u8]) -> Option<(u8, &[u8])> {
    let body = packet.get(size_of::<esp::Header>()..)?;
    LENGTHS.into_iter().find_map(|(iv, icv)| {
        let (padded, &[padding, next_header]) = body.get(iv..body.len().checked_sub(icv)?)?.split_last_chunk()?;
        let (payload, pad) = padded.split_at(padded.len().checked_sub(padding.into())?);
        let states_length = |at, header| be16(payload, at).map(usize::from) == payload.len().checked_sub(header);
        let valid = match next_header {
            _ if payload.len() < 8 => false,
            UDP => states_length(4, 0),
            IPV4 => payload[0] >> 4 == 4 && states_length(2, 0),
            IPV6 => payload[0] >> 4 == 6 && states_length(4, 40),
            // TCP states no length, so ask for the usual padding and for no urgent pointer.
            TCP => {
                pad.iter().copied().eq(1..=padding)
                    && be16(payload, 18) == Some(0)
                    && (20..=payload.len()).contains(&(usize::from(payload[12] >> 4) * 4))
            }
            _ => false,
        };
        valid.then_some((next_header, payload))
    })
}
