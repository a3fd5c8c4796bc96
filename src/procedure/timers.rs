//! The UE's SIP timers, as its maker declares them or its retransmissions show.

use std::time::Duration;

use crate::base::packet::Transport;
use crate::base::time::Time;
use crate::check::concludes;
use crate::ims::profile::Profile;
use crate::journal::{Journal, Message};
use crate::sip;
use crate::stack::transactions::{Key, Timers};

/// A copy that comes sooner is the network's duplicate, or is sent because of a NACK.
const SHORTEST: Duration = Duration::from_millis(350);
/// A copy that comes later follows others that were lost.
const LONGEST: Duration = Duration::from_secs(5);
/// How many messages back the request of a response is looked for.
const LOOK_BACK: usize = 32;

pub struct UeTimers {
    declared: Option<Duration>,
    /// The shortest time from a request to its first copy.
    measured: Option<Duration>,
}

impl UeTimers {
    pub fn new(profile: &Profile) -> Self {
        Self { declared: profile.ics.t1_ms.map(|ms| Duration::from_millis(ms.into())), measured: None }
    }

    /// Over UDP the first copy of a request, or of an INVITE's final response, follows it after T1 (RFC 3261, 17).
    pub fn read(&mut self, journal: &Journal, now: Time, copy: &Message) {
        let has_timer = |sip: &sip::Message| match sip.is_request() {
            true => !sip.is("ACK"),
            false => concludes(sip, "INVITE") && !was_asked_again(journal, sip),
        };
        let is_timed = copy.repeat_of.is_some()
            && copy.flow.transport == Transport::Udp
            && copy.sip.as_ref().is_some_and(has_timer);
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

/// A copy of our request gets the response again, whatever the UE's timers are. It is assumed if ours is far back.
fn was_asked_again(journal: &Journal, response: &sip::Message) -> bool {
    let is_request = |sip: &sip::Message| sip.is_request() && Key::of(sip) == Key::of(response);
    let mut latest = journal.messages().rev().take(LOOK_BACK).map(|(_, message)| message);
    latest.find(|message| message.sip.as_ref().is_some_and(is_request)).is_none_or(|ours| ours.repeat_of.is_some())
}
