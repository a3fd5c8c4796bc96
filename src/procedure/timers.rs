//! The UE's SIP timers, as its maker declares them or its retransmissions show.

use std::time::Duration;

use crate::base::packet::Transport;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{Journal, Message};
use crate::stack::transactions::Timers;

/// A copy that comes sooner is the network's duplicate, or is sent because of a NACK.
const SHORTEST: Duration = Duration::from_millis(350);
/// A copy that comes later follows others that were lost.
const LONGEST: Duration = Duration::from_secs(5);

pub struct UeTimers {
    declared: Option<Duration>,
    /// The shortest time from a request to its first copy.
    measured: Option<Duration>,
}

impl UeTimers {
    pub fn new(profile: &Profile) -> Self {
        Self { declared: profile.ics.t1_ms.map(|ms| Duration::from_millis(ms.into())), measured: None }
    }

    /// Over UDP the first copy of a request follows it after T1 (RFC 3261, 17.1.1.2 and 17.1.2.2).
    pub fn read(&mut self, journal: &Journal, now: Time, copy: &Message) {
        let is_timed = copy.flow.transport == Transport::Udp
            && copy.sip.as_ref().is_some_and(|sip| sip.is_request() && !sip.is("ACK"));
        let gap = copy.repeat_of.filter(|_| is_timed).and_then(|first| journal.get(first)).map(|it| now - it.time);
        self.measured = gap.filter(|gap| (SHORTEST..=LONGEST).contains(gap)).into_iter().chain(self.measured).min();
    }

    /// A measured T1 that is near one of the texts' values is that value.
    pub fn known(&self) -> Option<Timers> {
        let rounded = |t1: Duration| {
            let usual = [Timers::RFC_3261.t1, Timers::RADIO.t1];
            usual.into_iter().find(|usual| t1.abs_diff(*usual) <= *usual * 3 / 10).unwrap_or(t1)
        };
        self.declared.or(self.measured.map(rounded)).map(Timers::of)
    }
}
