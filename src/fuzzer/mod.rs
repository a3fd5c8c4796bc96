//! `fuzz`: generated SigComp messages for a registered phone, each compared with what a conforming decompressor
//! must do. It does no I/O: the time and what the phone sends go in, and messages and findings come out.
//!
//! `generate` makes a case as programs, `layout` their bytes, and `oracle` the outcome of each, if `latitude` leaves
//! only one. `search` sends cases through `trial` and `port`; `inquiry` shrinks one that disagrees, `disagreement`
//! names it, `save` writes its scenario, and `known` keeps later cases clear of it.

mod circumstances;
pub mod coverage;
mod disagreement;
mod form;
mod frame;
mod generate;
mod inquiry;
mod known;
mod latitude;
mod layout;
mod oracle;
mod port;
mod program;
mod save;
mod search;
mod shrink;
mod sweep;
mod target;
#[cfg(test)]
mod tests;
mod topic;
mod trace;
mod trial;

use std::cell::{Ref, RefCell};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

pub use self::disagreement::Disagreement;
use self::generate::Generator;
use self::port::{Port, Shared};
use self::search::Search;
use self::target::Request;
pub use self::target::Target;
use self::trial::Bench;
use crate::base::queue::push_bounded;
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::journal::SearchTotals;
use crate::sigcomp::Nack;
use crate::{journal, sip};

/// How many of the phone's messages may wait to be looked at.
const MAX_HEARD: usize = 64;
/// What the request is padded by, so that it keeps its length when the phone comes back from another port.
const SLACK: u16 = 4;
/// Nor is it ever shorter, so that a saved case has room for the request to another phone.
const LEAST_LENGTH: u16 = 600;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub cases: u64,
    /// The least time from one message to the next.
    pub pace: Duration,
    /// How long the phone may take to register again.
    pub timeout: Duration,
    /// Whether [`Action::Restart`] needs nobody's hands.
    pub restarts_phone: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { cases: 10_000, pace: Duration::ZERO, timeout: Duration::from_secs(300), restarts_phone: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// A SigComp message for the phone, without record marking.
    Send(Vec<u8>),
    /// Close the connection to the phone, so that the next message opens another.
    Reconnect,
    Restart,
}

/// A response or a NACK of the phone's.
#[derive(Clone, Debug, Default)]
pub struct Heard {
    pub sip: Option<sip::Message>,
    pub nack: Option<Nack>,
    /// As the journal would have it, should it become part of a finding.
    pub record: Option<Arc<journal::Message>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    AwaitingPhone,
    Searching,
    Shrinking,
    Ended(Ending),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Every case has been sent.
    Complete,
    /// By a signal or the operator.
    Stopped,
    /// The phone answers not even the plainest SigComp message.
    NoAnswer,
    PhoneGone,
    /// Its own compressor is at fault.
    Unreadable,
    /// Every case comes upon what has been found.
    NoWayRound,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub phase: Phase,
    pub totals: SearchTotals,
}

pub struct Fuzzer {
    shared: Rc<RefCell<Shared>>,
    search: Option<Pin<Box<dyn Future<Output = Ending>>>>,
    /// Of the request, once there has been one.
    length: Option<u16>,
}

impl Fuzzer {
    pub fn new(now: Time, settings: Settings, rng: Rng) -> Self {
        let shared = Rc::new(RefCell::new(Shared { now, ..Shared::default() }));
        let search = Search::new(Bench::new(Port::new(Rc::clone(&shared), settings)), Generator::new(rng), settings);
        Self { shared, search: Some(Box::pin(search.run())), length: None }
    }

    /// The phone has registered or refreshed its registration, or with `None` has none. With `has_started`, it has
    /// registered as if it had just been switched on.
    pub fn aim(&mut self, mut target: Option<Target>, has_started: bool) {
        if let Some(Target { request, plain, .. }) = &mut target {
            request.pad(
                self.length
                    .filter(|&length| length >= request.length())
                    .unwrap_or(LEAST_LENGTH.max(request.length() + SLACK)),
            );
            plain.pad(request.length());
            self.length = Some(request.length());
        }
        let shared = &mut *self.shared.borrow_mut();
        (shared.target, shared.starts) = (target, shared.starts + u64::from(has_started));
    }

    /// The message that is on its way is still dealt with, and no other goes.
    pub fn pause(&mut self, is_paused: bool) {
        self.shared.borrow_mut().is_paused = is_paused;
    }

    pub fn is_paused(&self) -> bool {
        self.shared.borrow().is_paused
    }

    /// Whether this answers one of the generated requests.
    pub fn claims(response: &sip::Message) -> bool {
        Request::serial_of(response).is_some()
    }

    pub fn hear(&mut self, now: Time, heard: Heard) {
        push_bounded(&mut self.shared.borrow_mut().heard, (now, heard), MAX_HEARD);
    }

    /// A message of the phone's has failed to decompress.
    pub fn hear_garbled(&mut self) {
        self.shared.borrow_mut().has_garbled = true;
    }

    /// Goes on until there is something to do or to wait for.
    pub fn poll(&mut self, now: Time) -> Option<Action> {
        self.shared.borrow_mut().now = now;
        if let Poll::Ready(ending) = self.search.as_mut()?.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            self.end(ending);
        }
        self.shared.borrow_mut().action.take()
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.search.as_ref().and(self.shared.borrow().wake)
    }

    /// What was confirmed and not yet shrunk becomes a finding as it is.
    pub fn end(&mut self, ending: Ending) {
        if self.search.take().is_some() {
            let shared = &mut *self.shared.borrow_mut();
            for found in [shared.unfinished.take(), shared.stopping.take()].into_iter().flatten() {
                found.join(&mut shared.found);
            }
            shared.progress.phase = Phase::Ended(ending);
        }
    }

    pub fn progress(&self) -> Progress {
        self.shared.borrow().progress
    }

    /// In the order in which they were found. Later cases only add to their `hits`.
    pub fn found(&self) -> Ref<'_, [Disagreement]> {
        Ref::map(self.shared.borrow(), |shared| &shared.found[..])
    }
}
