//! Faults of authentication and ESP. The engine and the IPsec layer carry them out, as they hold the keys.

use super::{Fault, Injector};
use crate::ims::esp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AuthFault {
    BadMac,
    StaleSqn,
    WrongRspauth,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EspFault {
    Packet(esp::Fault),
    /// Between the protected ports, but without ESP.
    Clear,
}

pub const FAULTS: &[Fault] = &[
    Fault {
        name: "aka-bad-mac",
        description: "Challenge with an AUTN whose MAC is wrong",
        clause: "TS 24.229, 5.1.1.5.3",
        parameters: &[],
        effect: Injector::Auth(AuthFault::BadMac),
    },
    Fault {
        name: "aka-stale-sqn",
        description: "Challenge with an old sequence number, which calls for AUTS",
        clause: "RFC 3310, 3.4",
        parameters: &[],
        effect: Injector::Auth(AuthFault::StaleSqn),
    },
    Fault {
        name: "wrong-rspauth",
        description: "Put a wrong rspauth in Authentication-Info",
        clause: "RFC 2617, 3.2.3",
        parameters: &[],
        effect: Injector::Auth(AuthFault::WrongRspauth),
    },
    Fault {
        name: "esp-wrong-spi",
        description: "Use an SPI that the phone never chose",
        clause: "RFC 4303, 3.4.2",
        parameters: &[],
        effect: Injector::Esp(EspFault::Packet(esp::Fault::WrongSpi)),
    },
    Fault {
        name: "esp-bad-icv",
        description: "Spoil the integrity check value",
        clause: "RFC 4303, 3.4.4",
        parameters: &[],
        effect: Injector::Esp(EspFault::Packet(esp::Fault::BadIcv)),
    },
    Fault {
        name: "esp-replay",
        description: "Use a sequence number that an earlier packet has used",
        clause: "RFC 4303, 3.4.3",
        parameters: &[],
        effect: Injector::Esp(EspFault::Packet(esp::Fault::Replay)),
    },
    Fault {
        name: "esp-clear",
        description: "Send in clear to a protected port after security was agreed",
        clause: "TS 33.203, 7.1",
        parameters: &[],
        effect: Injector::Esp(EspFault::Clear),
    },
];
