//! The search's way to the phone: one message, and what comes of it. The search is written as `async` functions
//! only so that it can wait here. Nothing wakes it: the [`Fuzzer`](super::Fuzzer) polls it after each input.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::layout::Wire;
use super::target::{EMPTY_LINE, Request, Target};
use super::{Action, Disagreement, Heard, Phase, Progress, Settings};
use crate::base::queue::push_bounded;
use crate::base::text::printable;
use crate::base::time::Time;
use crate::journal;
use crate::sigcomp::wire::{Code, MessageHash, message_hash};
use crate::sigcomp::{Carrier, Nack};

/// The bytecode of RFC 4896, section 11, which outputs its input.
const COPIER: [u8; 10] = [0x1c, 0x01, 0x86, 0x09, 0x22, 0x86, 0x01, 0x16, 0xf9, 0x23];
/// How long a message may go unanswered when that is to be held against the phone.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long each of the requests that look for a sign of life waits, after a first one that waits briefly.
const PINGS: [u64; 4] = [500, 1000, 2000, 4000];
const HASTY_PINGS: usize = 2;
/// What a brief wait has beside a few round trips.
const LEAST_WAIT: Duration = Duration::from_millis(20);
/// How many of our messages a late NACK can name.
const REMEMBERED: usize = 64;

/// What the search and its owner share.
#[derive(Default)]
pub struct Shared {
    pub now: Time,
    /// None while the phone is not registered.
    pub target: Option<Target>,
    /// How often it has registered from the start.
    pub starts: u64,
    pub is_paused: bool,
    /// A message of the phone's has failed to decompress since our latest case, and may have been its answer.
    pub has_garbled: bool,
    pub action: Option<Action>,
    pub heard: VecDeque<(Time, Heard)>,
    pub wake: Option<Time>,
    pub progress: Progress,
    pub found: Vec<Disagreement>,
    /// One that is confirmed, and still being shrunk.
    pub unfinished: Option<Disagreement>,
    /// The phone has stopped, and it is not yet known which case does that.
    pub stopping: Option<Disagreement>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reaction {
    /// A response, with this From tag.
    Answer(String),
    Nack {
        nack: Nack,
        names_message: bool,
    },
    Silence,
    /// It answers nothing any more, or has started again.
    Stopped,
    /// Its registration has ended or changed, or we could not read what it sent, so that nothing can be said.
    Void,
}

/// A message as it went, and what the phone sent about it.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub time: Time,
    pub message: Vec<u8>,
    pub reaction: Reaction,
    pub reply: Option<(Time, Arc<journal::Message>)>,
}

/// How long to wait for a reaction before looking for a sign of life.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    /// None is due.
    No,
    Briefly,
    Patiently,
}

pub struct Port {
    pub shared: Rc<RefCell<Shared>>,
    settings: Settings,
    serial: u32,
    hashes: VecDeque<MessageHash>,
    /// A slowly falling maximum.
    round_trip: Duration,
    next_sending: Time,
    /// [`Shared::starts`] before the latest message.
    starts: u64,
    /// Only a new connection has once brought an answer.
    discards_stream: bool,
    /// A stop has been confirmed and is being shrunk, so that less silence shows it.
    pub is_hasty: bool,
}

impl Port {
    pub fn new(shared: Rc<RefCell<Shared>>, settings: Settings) -> Self {
        let round_trip = Duration::from_millis(100);
        Self {
            shared,
            settings,
            serial: 0,
            hashes: VecDeque::new(),
            round_trip,
            next_sending: Time::ZERO,
            starts: 0,
            discards_stream: false,
            is_hasty: false,
        }
    }

    fn now(&self) -> Time {
        self.shared.borrow().now
    }

    pub fn progress<T>(&self, change: impl FnOnce(&mut Progress) -> T) -> T {
        change(&mut self.shared.borrow_mut().progress)
    }

    /// Waits until `ready` gives something, or until the time has come.
    async fn until<T>(&self, due: Time, mut ready: impl FnMut(&mut Shared) -> Option<T>) -> Option<T> {
        poll_fn(|_| {
            let shared = &mut *self.shared.borrow_mut();
            let found = ready(shared);
            shared.wake = Some(due).filter(|&due| found.is_none() && shared.now < due);
            if shared.wake.is_some() { Poll::Pending } else { Poll::Ready(found) }
        })
        .await
    }

    /// Gives way until the owner has taken the action.
    async fn act(&self, action: Action) {
        self.shared.borrow_mut().action = Some(action);
        poll_fn(|_| if self.shared.borrow().action.is_some() { Poll::Pending } else { Poll::Ready(()) }).await;
    }

    async fn unpaused(&self) {
        poll_fn(|_| if self.shared.borrow().is_paused { Poll::Pending } else { Poll::Ready(()) }).await;
    }

    /// The phone once it is registered, or nothing if that takes too long.
    pub async fn target(&self) -> Option<Target> {
        self.unpaused().await;
        let due = self.now() + self.settings.timeout;
        self.until(due, |shared| shared.target.clone()).await
    }

    /// Nothing goes unless the phone is registered, and as `target` has it.
    async fn send(&mut self, wire: &Wire, target: &Target) -> Option<Vec<u8>> {
        self.until(self.next_sending, |_| None::<()>).await;
        self.unpaused().await;
        self.next_sending = self.now() + self.settings.pace;
        self.serial = self.serial.wrapping_add(1);
        let mut message = wire.bytes.clone();
        {
            let shared = &mut *self.shared.borrow_mut();
            let now = shared.target.as_ref().filter(|now| now.is_like(target))?;
            // A phone may look for its compartment only in a Via with comp=sigcomp, and announces only when it compresses.
            let request = if wire.needs_compartment || !now.sizes_known { &now.request } else { &now.plain };
            request.stamp(&mut message, wire.request.clone(), self.serial);
            shared.progress.totals.messages += 1;
        }
        push_bounded(&mut self.hashes, message_hash(&message), REMEMBERED);
        self.act(Action::Send(message.clone())).await;
        Some(message)
    }

    fn brief(&self) -> Duration {
        PATIENCE.min(LEAST_WAIT + 4 * self.round_trip)
    }

    /// After anything but an answer, a valid request shows whether the phone lives. Its answer also shows that the
    /// message before it has been dealt with, which spares waiting out a silence.
    pub async fn exchange(&mut self, wire: &Wire, target: &Target, wait: Wait) -> Exchange {
        self.starts = self.shared.borrow().starts;
        self.shared.borrow_mut().has_garbled = false;
        let sent = self.send(wire, target).await;
        let (time, serial, hash) = (self.now(), self.serial, self.hashes.back().copied());
        let mut exchange = Exchange { time, message: Vec::new(), reaction: Reaction::Void, reply: None };
        let Some(message) = sent else { return exchange };
        (exchange.message, exchange.reaction) = (message, Reaction::Silence);
        let note = |port: &Self, exchange: &mut Exchange, (time, heard): (Time, Heard)| {
            let reaction = match (&heard.nack, &heard.sip) {
                (Some(_), _) if exchange.reaction != Reaction::Silence => return,
                (Some(nack), _) if Some(nack.hash) != hash && port.hashes.contains(&nack.hash) => return,
                (Some(nack), _) => Reaction::Nack { nack: nack.clone(), names_message: Some(nack.hash) == hash },
                (_, Some(sip)) if Request::serial_of(sip) == Some(serial) => Reaction::Answer(
                    printable(sip.from_tag().unwrap_or_default().as_bytes()).chars().take(64).collect(),
                ),
                _ => return,
            };
            (exchange.reaction, exchange.reply) = (reaction, heard.record.map(|record| (time, record)));
        };
        let due = match wait {
            Wait::No => time,
            Wait::Briefly => time + self.brief(),
            Wait::Patiently => time + PATIENCE,
        };
        while exchange.reaction == Reaction::Silence
            && let Some(heard) = self.until(due, |shared| shared.heard.pop_front()).await
        {
            note(self, &mut exchange, heard);
        }
        if matches!(exchange.reaction, Reaction::Answer(_)) {
            self.round_trip = (self.now() - time).max(self.round_trip * 7 / 8);
            return exchange;
        }
        let is_alive = self.ping(target, |port, heard| note(port, &mut exchange, heard)).await;
        let (shared, has_missed) = (self.shared.borrow(), !is_alive || self.serial != serial.wrapping_add(1));
        // A phone may register anew at any time. It has started again only if it has also missed a request.
        let has_restarted = shared.starts != self.starts && has_missed;
        if shared.has_garbled && (!is_alive || exchange.reaction == Reaction::Silence) {
            exchange.reaction = Reaction::Void;
        } else if has_restarted || !is_alive && shared.target.as_ref().is_some_and(|now| now.is_like(target)) {
            exchange.reaction = Reaction::Stopped;
        } else if !is_alive || shared.starts != self.starts {
            exchange.reaction = Reaction::Void;
        }
        exchange
    }

    /// Whether a valid request is answered, of a few. `other` gets all else that is heard meanwhile.
    pub async fn ping(&mut self, target: &Target, mut other: impl FnMut(&Self, (Time, Heard))) -> bool {
        let Some(wire) = Wire::new(&[], Code::Upload { address: 128, bytecode: &COPIER }, EMPTY_LINE, target) else {
            return false;
        };
        let first = self.serial.wrapping_add(1);
        // After a failure a phone may discard the rest of a stream, and leave it open (RFC 3320, 8.7).
        let reconnects =
            (target.carrier == Carrier::Stream).then_some(if self.discards_stream { 1 } else { PINGS.len() });
        for (turn, wait) in [self.brief()].into_iter().chain(PINGS.map(Duration::from_millis)).enumerate() {
            if self.is_hasty && reconnects.is_none() && turn > HASTY_PINGS {
                break;
            }
            if reconnects == Some(turn) {
                self.act(Action::Reconnect).await;
            }
            if self.send(&wire, target).await.is_none() {
                return false;
            }
            let sent = self.now();
            while let Some((time, heard)) = self.until(sent + wait, |shared| shared.heard.pop_front()).await {
                match heard.sip.as_ref().and_then(Request::serial_of) {
                    Some(serial) if serial.wrapping_sub(first) <= self.serial.wrapping_sub(first) => {
                        self.discards_stream |= reconnects == Some(turn) && serial == self.serial;
                        let slower = if serial == self.serial { time - sent } else { wait };
                        self.round_trip = slower.max(self.round_trip * 7 / 8);
                        return true;
                    }
                    _ => other(self, (time, heard)),
                }
            }
        }
        false
    }

    /// Has a phone that has stopped restarted, unless it has done that itself, and waits until it answers again.
    /// Gives how long that took.
    pub async fn recover(&mut self) -> Option<Duration> {
        let (start, phase) = (self.now(), self.progress(|it| std::mem::replace(&mut it.phase, Phase::AwaitingPhone)));
        if self.shared.borrow().starts == self.starts {
            self.act(Action::Restart).await;
        }
        while self.now() - start < self.settings.timeout {
            let due = self.now() + PATIENCE;
            self.until(due, |shared| (shared.starts != self.starts).then_some(())).await;
            self.starts = self.shared.borrow().starts;
            let target = self.target().await?;
            if self.ping(&target, |_, _| ()).await {
                self.progress(|progress| progress.phase = phase);
                return Some(self.now() - start);
            }
        }
        None
    }
}
