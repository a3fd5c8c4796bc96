//! Following a scenario from the phone's end of the line, to know when its actions are due.
//!
//! Only the network can say which of the optional and conditional steps will happen, so the script
//! waits for those that must, and passes over the others once the phone has nothing under way.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::Event;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::UeAction;
use crate::scenario::template::TemplateContext;
use crate::scenario::{Awaited, Content, Expect, SILENCE, Scenario, SendStep, Step, StepKind, defaults};
use crate::sip::Message;
use crate::stack::transactions::Key;

/// How long the line must be quiet before a message that the network may still send is given up.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Script {
    cues: VecDeque<Cue>,
    /// The transactions of the requests that were steps. Any other has no part in the scenario.
    transactions: BTreeSet<Key>,
    /// When the latest message passed.
    since: Time,
}

struct Cue {
    step: String,
    what: What,
    /// A later step can come without it.
    may_be_missed: bool,
    /// It comes in every run, even if only as something that the phone must discard.
    is_certain: bool,
    /// The index of the step that opens its group.
    group: usize,
    /// Without it, the rest of its group does not come either.
    is_needed: bool,
}

enum What {
    FromPhone(Expect),
    ToPhone(Expect),
    Pause(Duration),
    Act(UeAction),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Next {
    /// At this time.
    Act(Time, UeAction),
    End(Time),
    /// A message, which these words name, and which cannot come before this time.
    Await(Time, String),
}

impl Script {
    pub fn new(scenario: &Scenario, profile: &Profile) -> Self {
        let (auth, transport) = (profile.auth, profile.transport);
        let context =
            TemplateContext { profile: Arc::new(profile.clone()), auth, transport, ..TemplateContext::default() };
        let mut cues = VecDeque::new();
        // For each open group: its index, whether it is certain, and whether its condition holds as far as the
        // phone knows.
        let mut groups = vec![(usize::MAX, true, true)];
        for (index, Step { id, when, kind, .. }) in scenario.steps.iter().enumerate() {
            let (group, certain, holds) = groups.last().copied().unwrap_or_default();
            let certain = certain && when.is_none();
            let holds = holds && when.as_ref().is_none_or(|when| context.holds(when).unwrap_or(true));
            let (what, is_certain, is_valid) = match kind {
                StepKind::Enter { optional, .. } => {
                    groups.push((index, certain && !optional, holds));
                    continue;
                }
                StepKind::Leave { .. } => {
                    groups.pop();
                    continue;
                }
                StepKind::Expect(expect) if expect.allows(&Awaited::Silence) => match expect.timeout {
                    Some(span) if holds => (What::Pause(span), false, true),
                    _ => continue,
                },
                StepKind::Expect(expect) => {
                    (What::FromPhone(expect.clone()), certain && !expect.optional && !expect.allows_refusal(), true)
                }
                StepKind::Send(send) if !send.withhold => {
                    let is_valid = send.plan.faults.is_empty() && send.crafted.is_none() && !send.needs_state;
                    (What::ToPhone(announced(send)), certain, is_valid)
                }
                StepKind::Wait(span) if holds => (What::Pause(*span), false, true),
                StepKind::Ue(action) if holds => (What::Act(*action), true, true),
                _ => continue,
            };
            let is_needed = when.is_none()
                && matches!(&what, What::FromPhone(expect) if !expect.optional && !expect.allows_refusal());
            let may_be_missed = !is_certain || !is_valid;
            cues.push_back(Cue { step: id.clone(), what, may_be_missed, is_certain, group, is_needed });
            let rest = &scenario.steps[index + 1..];
            // What bytecode made by hand gives is not known, so count is lost. With no action to come, none is needed.
            if matches!(kind, StepKind::Send(send) if send.crafted.is_some())
                && !rest.iter().any(|step| matches!(step.kind, StepKind::Ue(_)))
            {
                let what = What::Pause(longest_silence(rest) + PATIENCE);
                let step = String::new();
                cues.push_back(Cue { step, what, may_be_missed: true, is_certain: false, group, is_needed: false });
                break;
            }
        }
        Self { cues, transactions: BTreeSet::new(), since: Time::ZERO }
    }

    /// Moves on to the step that the event is, and gives its id.
    pub fn follow(&mut self, now: Time, event: &Event) -> Option<String> {
        self.since = now;
        let belongs = |message: &Message| message.is_request() || self.transactions.contains(&Key::of(message));
        let is_step = |cue: &Cue| match (&cue.what, event) {
            (What::FromPhone(expect), Event::Sent(message)) | (What::ToPhone(expect), Event::Received(message)) => {
                belongs(message) && (expect.awaited.is_empty() || expect.names(message))
            }
            (What::ToPhone(_), Event::Discarded(_)) => cue.is_certain && cue.may_be_missed,
            _ => false,
        };
        let mut left_out = BTreeSet::new();
        let at = self.cues.iter().position(|cue| {
            let is_it = is_step(cue) && !left_out.contains(&cue.group);
            left_out.extend(cue.is_needed.then_some(cue.group));
            is_it || !cue.may_be_missed
        })?;
        let step = Some(&self.cues[at]).filter(|cue| is_step(cue))?.step.clone();
        self.cues.drain(..=at);
        if let Event::Sent(message) | Event::Received(message) = event {
            self.transactions.insert(Key::of(message));
        }
        Some(step)
    }

    /// `is_busy` tells whether the phone has something under way.
    pub fn next(&self, is_busy: bool) -> Next {
        let between = || self.cues.iter().take_while(|cue| !cue.is_certain);
        let pauses = between().filter_map(|cue| if let What::Pause(span) = cue.what { Some(span) } else { None });
        let mut due = self.since + pauses.sum::<Duration>();
        let certain = self.cues.iter().find(|cue| cue.is_certain);
        let undecided = between().any(|cue| !matches!(cue.what, What::Pause(_)));
        if between().any(|cue| matches!(cue.what, What::ToPhone(_))) {
            due = due + PATIENCE;
        }
        match certain.map(|cue| (&cue.step, &cue.what)) {
            Some((step, What::FromPhone(expect))) => {
                Next::Await(due, format!("step {step} ({} from the phone)", expect.label()))
            }
            Some((step, What::ToPhone(_))) => Next::Await(due, format!("step {step} (from the network)")),
            Some((_, What::Act(action))) if !(is_busy && undecided) => Next::Act(due, *action),
            None if !is_busy => Next::End(due),
            _ => Next::Await(due, "the answer to the phone's last message".into()),
        }
    }

    /// The action that was due has been done.
    pub fn acted(&mut self, now: Time) {
        while self.cues.pop_front().is_some_and(|cue| !matches!(cue.what, What::Act(_))) {}
        self.since = now;
    }
}

/// For how long the network may send nothing during these steps.
fn longest_silence(steps: &[Step]) -> Duration {
    let spans = steps.iter().filter_map(|step| match &step.kind {
        StepKind::Expect(expect) => expect.timeout,
        StepKind::Wait(span) => Some(*span),
        _ => None,
    });
    spans.fold(SILENCE, Duration::max)
}

/// What kind of message a step sends. A template may be of any kind.
fn announced(send: &SendStep) -> Expect {
    let default = match &send.content {
        Content::Named(name) if send.changes.start_line.is_none() => defaults::find(name, None).ok(),
        _ => None,
    };
    let kind = default.map(|default| default.status.map_or(Awaited::Request(default.method), Awaited::Status));
    Expect { awaited: kind.into_iter().collect(), ..Expect::default() }
}
