//! Habits in what the phone does: transports, timers, registration, calls and SigComp.

use super::Choice::*;
use super::Effect::{Choice, Setting};
use super::Habit;
use crate::base::packet::Transport;

pub const HABITS: &[Habit] = habits! {
    "tcp" "Sends every request over TCP" ["RFC 3261, 18"]: Setting(|profile| profile.transport = Transport::Tcp);
    "no-trying" "Sends no 100 to an INVITE that it answers at once" ["RFC 3261, 17.2.1"]: Choice(NoTrying);
};
