//! Scenarios: the TOML format, the default messages, templates, and recording.
//!
//! A loaded scenario is one flat list of steps, with its includes spliced in and its groups marked.

mod about;
mod changes;
mod choice;
pub mod defaults;
mod edits;
mod expect;
mod file;
mod fuzz;
pub mod general;
mod guard;
mod load;
mod overheard;
mod parts;
pub mod record;
pub mod relayed;
mod rows;
mod shipped;
pub mod suite;
pub mod template;
#[cfg(test)]
mod tests;
mod timing;
mod variants;
mod write;

use std::time::Duration;

pub use self::about::{About, InitialState};
pub use self::changes::Changes;
pub use self::choice::NOT_CHOSEN;
pub use self::expect::{Assertion, Awaited, Expect};
pub use self::file::{File, Holder, Sas};
pub use self::record::from_journal;
pub use self::shipped::shipped;
pub use self::timing::{Pause, Period, Timing};
use crate::base::packet::Transport;
use crate::ims::profile::{Auth, Profile};
use crate::journal::{Hop, Plan, UeAction};

/// The newest scenario format.
pub const FORMAT: u32 = 1;

/// How long silence must last to count, unless a step says: a request over UDP has gone four times by then.
pub const SILENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub struct Scenario {
    pub name: String,
    pub title: String,
    pub description: String,
    pub about: About,
    /// Its `K=V` changes to the default profile.
    pub settings: Vec<String>,
    /// The kinds of security that it runs under, the usual one first. None means any.
    pub auth: Vec<Auth>,
    /// After the last step, how long the phone must be quiet for the run to end.
    pub linger: Duration,
    pub steps: Vec<Step>,
    pub relay: relayed::Relayed,
    /// A search by fuzzing is to follow. No file can ask for that.
    pub is_fuzzed: bool,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub id: String,
    pub note: Option<String>,
    /// An expression without which the step, or its whole group, is left out.
    pub when: Option<String>,
    /// Its checks warn and never fail.
    pub advise: bool,
    pub kind: StepKind,
}

#[derive(Clone, Debug)]
pub enum StepKind {
    Expect(Expect),
    Send(SendStep),
    Ue(UeAction),
    Wait(Pause),
    Hops(Vec<Hop>),
    /// Close the compartment there.
    Close(Holder),
    /// Free the state whose identifier this template gives.
    Free(String),
    /// The start of a group, whose `Leave` is `length` steps on.
    Enter {
        length: usize,
        optional: bool,
    },
    Leave {
        length: usize,
        repeat: bool,
    },
}

/// A message of ours.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SendStep {
    pub content: Content,
    /// Its values are templates.
    pub changes: Changes,
    /// The step whose request it answers, or whose dialog it is in.
    pub reply_to: Option<String>,
    /// The name of its dialog.
    pub dialog: Option<String>,
    /// Its `craft` is still a template, and is in `crafted`.
    pub plan: Plan,
    pub crafted: Option<Crafted>,
    /// It must need state of the compartment to decompress.
    pub needs_state: bool,
    pub transport: Option<Transport>,
    pub withhold: bool,
    /// Other SAs than those in force.
    pub sa: Option<Sas>,
    /// Which of several parties answers the INVITE, from 1.
    pub fork: Option<u8>,
    /// A refusal of this INVITE gets no ACK.
    pub withholds_ack: bool,
    /// It accepts a REGISTER whatever its credentials.
    pub trusts: bool,
    pub sms: SmsFields,
}

/// What a step says of the short message that it sends.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SmsFields {
    /// The text of an `SMS`, as it is typed. A long one goes in parts.
    pub text: Option<String>,
    /// Its sender's number.
    pub from: Option<String>,
    /// The RP-Cause of an `RP-ERROR`.
    pub cause: Option<u8>,
    /// The TP-Status of an `SMS-STATUS-REPORT`.
    pub status: Option<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// A default message, a status code or a method.
    Named(String),
    Template(String),
}

impl Default for Content {
    fn default() -> Self {
        Self::Named("200".into())
    }
}

/// The template of a SigComp message made by hand.
#[derive(Clone, Debug, PartialEq)]
pub enum Crafted {
    Bytecode(String),
    Raw(String),
}

impl Step {
    pub fn dialog(&self) -> Option<&str> {
        match &self.kind {
            StepKind::Expect(expect) => expect.dialog.as_deref(),
            StepKind::Send(send) => send.dialog.as_deref(),
            _ => None,
        }
    }
}

impl SendStep {
    /// Whether no network would send it but to test the UE.
    pub fn is_stimulus(&self) -> bool {
        let is_unusual = self.default_message(None).is_ok_and(|it| it.status > Some(401) || it.expires.is_some());
        let is_broken = self.crafted.is_some() || !self.plan.faults.is_empty() || self.sa.is_some();
        let is_odd = self.withhold || self.withholds_ack || self.needs_state || self.fork.is_some();
        is_unusual || is_broken || is_odd || self.changes != Changes::default()
    }

    pub fn named(name: &str) -> Self {
        Self { content: Content::Named(name.into()), ..Self::default() }
    }
}

impl Scenario {
    /// No script: every request gets a proposed answer, for as long as the operator likes.
    pub fn free_play() -> Self {
        Self {
            name: "free-play".into(),
            title: "Free play".into(),
            description: "No script: send, change or withhold a proposed answer to each request".into(),
            ..Self::default()
        }
    }

    pub fn is_free_play(&self) -> bool {
        self.steps.is_empty()
    }

    /// Whether the phone is to register unasked, as one does that has just been switched on.
    pub fn starts_by_registering(&self) -> bool {
        let mut acts = self.steps.iter().filter(|step| !matches!(step.kind, StepKind::Enter { .. }));
        !matches!(acts.next(), Some(Step { kind: StepKind::Ue(_), .. }))
    }

    /// Makes the profile's `auth` one that the procedure allows. Gives a sentence if that overrules the user.
    pub fn settle_auth(&self, profile: &mut Profile) -> Option<String> {
        profile.lacks_secret |= self.relay.any_password;
        let usual = *self.auth.first()?;
        let overruled = profile.auth.filter(|asked| !self.auth.contains(asked));
        profile.auth = profile.auth.filter(|_| overruled.is_none()).or(Some(usual));
        let word = |auth: Auth| format!("{auth:?}").to_lowercase();
        overruled
            .map(|asked| format!("{} has no auth={}, so it runs with auth={}", self.name, word(asked), word(usual)))
    }
}
