//! Finds two state items whose identifiers share their first six bytes, for the fault `id-not-unique`.
//!
//! `cargo run --release --example colliding_states` prints the pair that `protocols/src/fault` holds. It is a
//! birthday search over 48 bits: each value is the start of the identifier of the one before, so
//! the walk runs into itself after about 2^24 steps, and the two ways into that loop collide.

use std::collections::HashMap;

use sha1::{Digest, Sha1};

type Value = [u8; 6];

/// A state's bytes are read when its message ends, so one message can save two only from two
/// addresses. The value's last bit chooses.
fn address(value: Value) -> u8 {
    40 + 8 * (value[5] & 1)
}

/// Hashes state_length, state_address, state_instruction, minimum_access_length and the value (RFC 3320, 9.4.9).
fn partial_identifier(value: Value) -> Value {
    let hash = Sha1::new().chain_update([0, 6, 0, address(value), 0, 0, 0, 6]).chain_update(value).finalize();
    std::array::from_fn(|index| hash[index])
}

/// The values up to the next landmark, which is one that starts with 16 zero bits.
fn stretch(from: Value) -> impl Iterator<Item = (Value, Value)> {
    let first = (from, partial_identifier(from));
    std::iter::successors(Some(first), |&(_, next)| (next[..2] != [0, 0]).then(|| (next, partial_identifier(next))))
}

/// The two values that the walk from `start` shows to have one partial identifier.
fn collision(start: Value) -> [Value; 2] {
    let mut reached_from = HashMap::new();
    let mut landmark = start;
    let (one, other) = loop {
        let (_, next) = stretch(landmark).last().expect("a stretch has a first step");
        if let Some(earlier) = reached_from.insert(next, landmark) {
            break (earlier, landmark);
        }
        landmark = next;
    };
    let before: HashMap<Value, Value> = stretch(one).map(|(value, next)| (next, value)).collect();
    let (second, shared) = stretch(other).find(|(_, next)| before.contains_key(next)).expect("the stretches meet");
    [before[&shared], second]
}

fn main() {
    let mut pairs = (1..=u8::MAX).map(|seed| collision([seed; 6]));
    for value in pairs.find(|&[one, other]| address(one) != address(other)).expect("half of all pairs will do") {
        println!("{} at {} is state {}", hex::encode(value), address(value), hex::encode(partial_identifier(value)));
    }
}
