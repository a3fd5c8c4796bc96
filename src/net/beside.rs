//! The built-in phone beside real sockets, for a session with a real core. Its packets stay in memory.

use std::net::IpAddr;

use super::link::built_in_phone;
use crate::base::packet::{Output, Packet};
use crate::base::time::Time;
use crate::engine::{Engine, Setup};
use crate::ue::Phone;
use crate::ue::defects::Defect;
use crate::ue::habits::Habits;

pub struct Beside {
    pub phone: Phone,
    /// The P-CSCF's address as the phone knows it, which is none of this machine's.
    pcscf: IpAddr,
    ue: IpAddr,
}

impl Beside {
    pub fn new(setup: &Setup, defect: Option<&'static Defect>, habits: &Habits) -> Self {
        let network = &setup.profile.network;
        Self { phone: built_in_phone(setup, defect, habits), pcscf: network.pcscf_address, ue: network.ue_address }
    }

    /// Gives back what is for the sockets.
    pub fn take(&mut self, now: Time, output: Output) -> Option<Output> {
        let ends = match &output {
            Output::Listen(address) => (address.ip(), self.ue),
            Output::ListenEsp(address) => (*address, self.ue),
            Output::Send(Packet::Esp { src, dst, .. }) => (*src, *dst),
            Output::Send(Packet::Data { flow, .. } | Packet::Closed { flow }) => (flow.src.ip(), flow.dst.ip()),
        };
        match output {
            _ if ends != (self.pcscf, self.ue) => return Some(output),
            Output::Send(packet) => self.phone.handle(now, packet),
            Output::Listen(_) | Output::ListenEsp(_) => {}
        }
        None
    }

    /// Gives the engine the phone's next packet. False if there is none.
    pub fn speak(&mut self, now: Time, engine: &mut Engine) -> bool {
        while self.phone.poll_event().is_some() {}
        let packet = |output| if let Output::Send(packet) = output { Some(packet) } else { None };
        std::iter::from_fn(|| self.phone.poll()).find_map(packet).map(|packet| engine.handle(now, packet)).is_some()
    }
}
