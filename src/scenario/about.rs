//! What a suite and the picker need to know of a scenario before they run it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::template::TemplateContext;
use super::{Awaited, SILENCE, Scenario, StepKind};
use crate::ims::profile::Profile;

/// What a phone is taken to need for a message, and its user for an action.
const PER_MESSAGE: Duration = Duration::from_millis(200);
const PER_ACTION: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Default)]
pub struct About {
    /// The heading under which it is listed. Empty if it has none.
    pub group: String,
    /// What a pass means, as a sentence.
    pub proves: Option<String>,
    pub initial: InitialState,
    /// An expression about the profile, without which a suite leaves it out.
    pub applies: Option<String>,
    /// How many of the first steps only bring the UE to the initial state.
    pub preamble: usize,
}

/// Where the UE must be for a procedure's own first step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum InitialState {
    #[default]
    Unregistered,
    Registered,
}

impl Scenario {
    /// The title without the name that it may begin with, for a list that has the name already.
    pub fn short_title(&self) -> &str {
        let named = self.title.split_once(": ").filter(|(id, _)| id.eq_ignore_ascii_case(&self.name));
        named.map_or(&self.title, |(_, rest)| rest)
    }

    /// A condition that cannot be worked out leaves nothing out.
    pub fn applies_to(&self, profile: &Profile) -> bool {
        self.about.applies.as_ref().is_none_or(|condition| {
            let (auth, transport, profile) = (profile.auth, profile.transport, Arc::new(profile.clone()));
            TemplateContext { profile, auth, transport, ..TemplateContext::default() }.holds(condition).unwrap_or(true)
        })
    }

    /// How many of the first steps are the preamble's or another scenario's, and only lead up to its own.
    pub fn preamble_len(&self) -> usize {
        let (mut at, mut length) = (0, self.about.preamble);
        while let Some(step) = self.steps.get(at) {
            let end = at + 1 + if let StepKind::Enter { length, .. } = step.kind { length } else { 0 };
            let mut messages = self.steps[at..end]
                .iter()
                .filter(|it| matches!(it.kind, StepKind::Send(_) | StepKind::Expect(_)))
                .peekable();
            let has_messages = messages.peek().is_some();
            // An included step's id has a prefix.
            if !messages.all(|step| step.id.contains('/')) {
                return length;
            }
            (at, length) = (end, if has_messages { length.max(end) } else { length });
        }
        self.about.preamble
    }

    pub fn without_first(&self, count: usize) -> Self {
        let about = About { preamble: self.about.preamble.saturating_sub(count), ..self.about.clone() };
        Self { steps: self.steps[count..].to_vec(), about, ..self.clone() }
    }

    /// Whether its first message is this request of the UE's.
    pub fn first_awaits(&self, method: &str) -> bool {
        let first = self.steps.iter().find(|it| matches!(it.kind, StepKind::Send(_) | StepKind::Expect(_)));
        first.is_some_and(|it| matches!(&it.kind, StepKind::Expect(it) if it.allows(&Awaited::Request(method.into()))))
    }

    /// About how long it takes on a real phone that passes, with the timers of radio access.
    pub fn duration(&self) -> Duration {
        let (mut now, mut times) = (Duration::ZERO, HashMap::new());
        for step in &self.steps {
            let (length, since) = match &step.kind {
                StepKind::Expect(expect) => {
                    let length = if expect.lasts() { &expect.timeout } else { &expect.timing.latest };
                    // A request with a time-out of its own is due at a timer, and most are at half their interval.
                    let due = expect.timeout.as_ref().filter(|_| expect.awaits_request() && !expect.optional);
                    let usual =
                        if expect.lasts() { SILENCE } else { due.map_or(PER_MESSAGE, |it| it.longest(None) / 2) };
                    (length.as_ref().map_or(usual, |period| period.longest(None)), &expect.timing.since)
                }
                StepKind::Wait(pause) => (pause.length.longest(None), &pause.since),
                StepKind::Ue(_) => (PER_ACTION, &None),
                _ => (Duration::ZERO, &None),
            };
            now = now.max(since.as_ref().and_then(|id| times.get(id).copied()).unwrap_or(now) + length);
            times.insert(&step.id, now);
        }
        now + self.linger
    }
}
