//! The in-memory link to the built-in phone. Its clock is virtual: it leaps to the next event while
//! the engine awaits something, and otherwise stands still.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::packet::{Output, Packet};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::engine::{Engine, Setup};
use crate::ue::defects::Defect;
use crate::ue::habits::Habits;
use crate::ue::{self, Phone};

/// How long a packet is on its way.
const LATENCY: Duration = Duration::from_millis(10);

pub struct Link {
    phone: Phone,
    pub now: Time,
    /// How many arrivals and timers have been handled. With the seed, it fixes a moment of the run.
    pub events: u64,
    /// Each with its time of arrival, and whether it goes to the phone.
    on_the_way: VecDeque<(Time, bool, Packet)>,
}

impl Link {
    pub fn new(setup: &Setup, defect: Option<&'static Defect>, habits: &Habits) -> Self {
        let phone = built_in_phone(setup, defect, habits);
        Self { phone, now: Time::ZERO, events: 0, on_the_way: VecDeque::new() }
    }

    /// When the next event is. There is none when it is the operator's turn, or nothing is left to happen.
    pub fn next_event(&self, engine: &Engine) -> Option<Time> {
        let arrival = self.on_the_way.front().map(|(due, ..)| *due);
        let timer = engine.wake_at().into_iter().chain(self.phone.wake_at()).min();
        let is_done = !engine.setup().attended && engine.journal().verdict().is_some();
        arrival.into_iter().chain(timer.filter(|_| arrival.is_some() || engine.needs_time())).min().filter(|_| !is_done)
    }

    /// Leaps to the next event, and handles it.
    pub fn step(&mut self, engine: &mut Engine) {
        let Some(next) = self.next_event(engine) else { return };
        (self.now, self.events) = (self.now.max(next), self.events + 1);
        match self.on_the_way.pop_front_if(|(due, ..)| *due <= self.now) {
            Some((_, true, packet)) => self.phone.handle(self.now, packet),
            Some((_, false, packet)) => engine.handle(self.now, packet),
            None => {
                self.phone.tick(self.now);
                engine.tick(self.now);
            }
        }
    }

    /// Puts what both sides have to send on its way.
    pub fn collect(&mut self, engine: &mut Engine) {
        let due = self.now + LATENCY;
        let packet = |output| if let Output::Send(packet) = output { Some(packet) } else { None };
        self.on_the_way
            .extend(std::iter::from_fn(|| engine.poll()).filter_map(packet).map(|packet| (due, true, packet)));
        // What the phone is told to do comes after what we have already sent it.
        if self.on_the_way.iter().all(|(_, to_phone, _)| !to_phone) {
            std::iter::from_fn(|| engine.poll_action()).for_each(|action| self.phone.act(self.now, action));
        }
        self.on_the_way
            .extend(std::iter::from_fn(|| self.phone.poll()).filter_map(packet).map(|packet| (due, false, packet)));
        while self.phone.poll_event().is_some() {}
    }
}

pub fn built_in_phone(setup: &Setup, defect: Option<&'static Defect>, habits: &Habits) -> Phone {
    let (profile, network) = (&setup.profile, &setup.profile.network);
    Phone::new(ue::Setup {
        profile: (**profile).clone(),
        local: (network.ue_address, crate::sip::DEFAULT_PORT).into(),
        pcscf: (network.pcscf_address, network.port).into(),
        transport: profile.transport,
        defect,
        habits: habits.clone(),
        rng: Rng::new(setup.header.seed.unwrap_or(0), 2),
    })
}
