//! The built-in phone.

pub mod defects;

use std::net::SocketAddr;

use crate::base::packet::{Output, Packet, Transport};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::UeAction;
use defects::Defect;

pub struct Setup {
    pub profile: Profile,
    /// The phone's unprotected address.
    pub local: SocketAddr,
    pub pcscf: SocketAddr,
    pub transport: Transport,
    pub defect: Option<&'static Defect>,
    pub rng: Rng,
}

pub struct Phone(Setup);

impl Phone {
    pub fn new(setup: Setup) -> Self {
        Self(setup)
    }

    pub fn handle(&mut self, _now: Time, _packet: Packet) {}

    pub fn tick(&mut self, _now: Time) {}

    pub fn act(&mut self, _now: Time, _action: UeAction) {}

    pub fn poll(&mut self) -> Option<Output> {
        None
    }

    pub fn wake_at(&self) -> Option<Time> {
        None
    }
}
