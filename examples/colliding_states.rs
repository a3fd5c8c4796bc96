//! Finds two state items whose identifiers share their first six bytes, for the fault `id-not-unique`.
//!
//! `cargo run --release --example colliding_states` prints the pair that `src/fault` holds. It is a
//! birthday search over 48 bits: each value is the start of the identifier of the one before, so
//! the walk runs into itself after about 2^24 steps, and the two ways into that loop collide.

use std::collections::HashMap;

use sha1::{Digest, Sha1};

type Value = [u8; 6];

/// state_length 6, state_address 32, state_instruction 0 and minimum_access_length 6 (RFC 3320, 9.4.9).
const FIELDS: [u8; 8] = [0, 6, 0, 32, 0, 0, 0, 6];

fn partial_identifier(value: Value) -> Value {
    let hash = Sha1::new().chain_update(FIELDS).chain_update(value).finalize();
    std::array::from_fn(|index| hash[index])
}

/// The values up to the next landmark, which is one that starts with 16 zero bits.
fn stretch(from: Value) -> impl Iterator<Item = (Value, Value)> {
    let first = (from, partial_identifier(from));
    std::iter::successors(Some(first), |&(_, next)| (next[..2] != [0, 0]).then(|| (next, partial_identifier(next))))
}

fn main() {
    let mut reached_from = HashMap::new();
    let mut landmark = [0xff; 6];
    let (one, other) = loop {
        let (_, next) = stretch(landmark).last().expect("a stretch has a first step");
        if let Some(earlier) = reached_from.insert(next, landmark) {
            break (earlier, landmark);
        }
        landmark = next;
    };
    let before: HashMap<Value, Value> = stretch(one).map(|(value, next)| (next, value)).collect();
    let (second, shared) = stretch(other).find(|(_, next)| before.contains_key(next)).expect("the stretches meet");
    println!("{} and {} both give {}", hex::encode(before[&shared]), hex::encode(second), hex::encode(shared));
}
