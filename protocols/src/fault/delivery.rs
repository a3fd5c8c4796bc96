//! Faults of delivery: the bytes are valid, but come late, twice or never.

use std::time::Duration;

use super::{Fault, Injector, Parameter};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    Drop,
    Delay(Duration),
    /// Send this many copies after the message itself.
    Duplicate(u8),
    /// Hold it until our next message has gone.
    Reorder,
}

pub const FAULTS: &[Fault] = &[
    Fault {
        name: "drop",
        description: "Lose the message",
        clause: "RFC 3261, 17.1",
        parameters: &[],
        effect: Injector::Delivery(|_| Delivery::Drop),
    },
    Fault {
        name: "delay",
        description: "Send the message late",
        clause: "RFC 3261, 17.1",
        parameters: &[Parameter::number("ms", "milliseconds to wait", 2000, [1, 600_000])],
        effect: Injector::Delivery(|spec| Delivery::Delay(Duration::from_millis(spec.number("ms")))),
    },
    Fault {
        name: "duplicate",
        description: "Send the same bytes again",
        clause: "RFC 3261, 17.2",
        parameters: &[Parameter::number("copies", "copies after the first", 1, [1, 16])],
        effect: Injector::Delivery(|spec| Delivery::Duplicate(spec.number("copies"))),
    },
    Fault {
        name: "reorder",
        description: "Let our next message overtake this one",
        clause: "RFC 4896, 8",
        parameters: &[],
        effect: Injector::Delivery(|_| Delivery::Reorder),
    },
];
