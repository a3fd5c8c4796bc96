//! The UE's part in a scenario that a P-CSCF elsewhere runs: when its actions are due, and when it is done.
//!
//! The procedure's own follower reads the scenario. It sees only what the UE has sent and could read.

use std::sync::Arc;
use std::time::Duration;

use super::Event;
use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{self, Header, Party, UeAction};
use crate::procedure::Follower;
use crate::scenario::{SILENCE, Scenario, StepKind};
use crate::sip::Message;
use crate::stack::transactions::Key;

/// How much longer than its scenario says the network may be quiet.
const SLACK: Duration = Duration::from_secs(2);

pub struct Script {
    follower: Follower,
    /// The action that is due.
    action: Option<UeAction>,
    /// What bytecode made by hand gives is not known, so with any such step only this much quiet shows the end.
    quiet: Option<Duration>,
    /// When the latest message passed.
    since: Time,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Next {
    Act(UeAction),
    /// Nothing, until this time.
    Pause(Time),
    End(Time),
    /// A message, which these words name. It has been awaited from this time.
    Await(Time, String),
}

impl Script {
    pub fn new(scenario: &Scenario, profile: &Profile) -> Self {
        let kinds = || scenario.steps.iter().map(|step| &step.kind);
        let spans = kinds().filter_map(|kind| match kind {
            StepKind::Expect(expect) => expect.timeout.as_ref().map(|period| period.longest(None)),
            StepKind::Wait(pause) => Some(pause.length.longest(None)),
            _ => None,
        });
        let is_crafted = kinds().any(|kind| matches!(kind, StepKind::Send(send) if send.crafted.is_some()));
        Self {
            follower: Follower::new(
                Arc::new(scenario.clone()),
                Arc::new(profile.clone()),
                Header::default(),
                Some(Duration::MAX),
            ),
            action: None,
            quiet: is_crafted.then(|| spans.fold(SILENCE, Duration::max) + SLACK),
            since: Time::ZERO,
        }
    }

    /// Moves on to the step that the event is, and gives its id.
    pub fn follow(&mut self, now: Time, event: &Event) -> Option<String> {
        if !matches!(event, Event::Repeated(..)) {
            self.since = now;
        }
        self.follower.tick(now);
        let seen = |sip: &Message, flow: Flow, from| journal::Message {
            sip: Some(sip.clone()),
            ..journal::Message::new(flow, from, [])
        };
        let entry = match event {
            Event::Sent(sip, flow) => self.follower.see(seen(sip, *flow, Party::Ue)),
            Event::Received(sip, flow) | Event::Stray(sip, flow) => {
                self.follower.pass_unseen(sip);
                self.follower.see(seen(sip, *flow, Party::Net))
            }
            Event::Repeated(sip, flow, from) => {
                let is_same = |first: &Message| (Key::of(first), first.status()) == (Key::of(sip), sip.status());
                let mut firsts = self.follower.journal().messages().rev().filter(|(_, it)| it.repeat_of.is_none());
                let (first, _) = firsts.find(|(_, it)| it.from == *from && it.sip.as_ref().is_some_and(is_same))?;
                drop(firsts);
                self.follower.see(journal::Message { repeat_of: Some(first), ..seen(sip, *flow, *from) })
            }
            Event::Discarded(_) => self.follower.see_unreadable()?,
            Event::Failed(_) => return None,
        };
        self.follower.keep_up();
        self.follower.journal().message(entry)?.about.step.clone()
    }

    /// `is_busy` tells whether the UE has something under way.
    pub fn next(&mut self, now: Time, is_busy: bool) -> Next {
        self.follower.tick(now);
        self.action = self.action.or_else(|| self.follower.poll_action());
        let end = self.quiet.filter(|_| !self.follower.has_actions_left()).map(|quiet| self.since + quiet);
        match (self.action, self.follower.awaited(), self.follower.wake_at().filter(|_| self.follower.has_steps_left()))
        {
            (Some(action), ..) => Next::Act(action),
            _ if let Some(end) = end.filter(|_| !is_busy) => Next::End(end),
            (_, Some(awaited), None) => Next::Await(self.since, awaited),
            (_, Some(awaited), Some(due)) if due - now > self.quiet.unwrap_or(SILENCE) => {
                Next::Await(self.since, awaited)
            }
            (.., Some(due)) => Next::Pause(due),
            _ if is_busy => Next::Await(self.since, "the answer to the phone's last message".into()),
            _ => Next::End(self.since),
        }
    }

    /// The action that was due has been done.
    pub fn acted(&mut self, now: Time) {
        (self.action, self.since) = (None, now);
    }
}
