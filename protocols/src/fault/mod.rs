//! The catalogue of faults that can be put on any message that we send, at every layer.
//!
//! A fault is one entry in the table of its layer's file. Nothing else lists it.

mod copier;
mod delivery;
mod inject;
mod security;
mod sip;
mod spec;
mod state;
#[cfg(test)]
mod tests;
mod udvm;
mod wire;

pub use self::copier::starting_point;
pub use self::delivery::Delivery;
pub use self::inject::{Injection, Target, apply_sigcomp, craft};
pub use self::security::{AuthFault, EspFault};
pub use self::spec::{Parameter, Spec};
pub use self::state::COLLIDING;
use crate::sigcomp::Reason;
use crate::sip::Message;

/// One way to break a message.
pub struct Fault {
    pub name: &'static str,
    pub description: &'static str,
    /// Where the rule that it breaks, or the behaviour that it tries, is laid down.
    pub clause: &'static str,
    pub parameters: &'static [Parameter],
    effect: Injector,
}

#[derive(Clone, Copy)]
enum Injector {
    Auth(AuthFault),
    Sip(fn(&Spec, &Message) -> Message),
    /// With the reason for which it must fail, if that is certain.
    Sigcomp(Option<Reason>, fn(&Spec, &Target) -> Result<Injection, String>),
    /// The bytes that stand on a stream for the valid message.
    Stream(Option<Reason>, fn(&[u8]) -> Vec<u8>),
    Delivery(fn(&Spec) -> Delivery),
    Esp(EspFault),
}

impl Fault {
    /// Why a conforming decompressor fails on it (RFC 4077, 3.2), if it must.
    pub fn reason(&self) -> Option<Reason> {
        let (Injector::Sigcomp(reason, _) | Injector::Stream(reason, _)) = self.effect else { return None };
        reason
    }

    pub fn layer(&self) -> &'static str {
        match self.effect {
            Injector::Auth(_) => "auth",
            Injector::Sip(_) => "sip",
            Injector::Sigcomp(..) | Injector::Stream(..) => "sigcomp",
            Injector::Delivery(_) => "delivery",
            Injector::Esp(_) => "esp",
        }
    }
}

/// Every fault, in the order of `list faults`.
pub fn catalogue() -> impl Iterator<Item = &'static Fault> {
    [state::FAULTS, udvm::FAULTS, wire::FAULTS, delivery::FAULTS, sip::FAULTS, security::FAULTS].into_iter().flatten()
}

impl Spec {
    pub fn auth(&self) -> Option<AuthFault> {
        let Injector::Auth(fault) = self.fault().effect else { return None };
        Some(fault)
    }

    pub fn delivery(&self) -> Option<Delivery> {
        let Injector::Delivery(make) = self.fault().effect else { return None };
        Some(make(self))
    }

    pub fn esp(&self) -> Option<EspFault> {
        let Injector::Esp(fault) = self.fault().effect else { return None };
        Some(fault)
    }
}

/// The broken message, if `spec` is a fault of SIP.
pub fn apply_sip(spec: &Spec, message: &Message) -> Option<Result<Message, String>> {
    let Injector::Sip(edit) = spec.fault().effect else { return None };
    let broken = Some(edit(spec, message)).filter(|broken| broken != message);
    Some(
        broken.ok_or_else(|| format!("the fault `{spec}` cannot be made here: it would change nothing in the message")),
    )
}
