//! The built-in phone's named habits: conforming ways to behave that differ from its usual ones.
//! Each is there to show that no rule fails a phone for it. Any number can be had at once.

use super::defects::On;
use crate::ims::profile::Profile;
use crate::sip::Message;

/// A table of habits. Each block is a scenario with the settings that it needs; each row a name, a description, the
/// text that allows the habit, and its effect.
macro_rules! habits {
    ($($scenario:literal $set:tt { $($name:literal $description:literal [$clause:literal]: $effect:expr;)+ })+) => {
        &[$($(Habit {
            name: $name,
            description: $description,
            clause: $clause,
            scenario: $scenario,
            set: &$set,
            effect: $effect,
        },)+)+]
    };
}

mod conduct;
mod content;
mod spelling;
#[cfg(test)]
mod tests;

/// One way in which a conforming phone can differ from the built-in one.
#[derive(Clone, Copy, Debug)]
pub struct Habit {
    pub name: &'static str,
    pub description: &'static str,
    /// The text that allows it.
    pub clause: &'static str,
    /// A shipped scenario in which it shows, and the `K=V` settings that it needs there.
    pub scenario: &'static str,
    pub set: &'static [&'static str],
    pub effect: Effect,
}

#[derive(Clone, Copy, Debug)]
pub enum Effect {
    /// A change to these messages as the phone is about to send them. The phone copies from its own earlier messages,
    /// so a second application must change nothing.
    Edit(On, fn(&Message) -> Message),
    /// A change to the phone's own copy of the profile, of which the network is not told.
    Setting(fn(&mut Profile)),
    Choice(Choice),
}

/// A habit of behaviour, which the phone asks for by name where it makes the choice. Its row says what it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    TcpForProtectedRegister,
    KeepAlives,
    SplitsSegments,
    TryingOverTcp,
    SlowAnswers,
    OddCallIds,
    PublishesPresence,
    SlowSim,
    SubscribesAfterAPause,
    HighCseq,
    LeftoverDeregistration,
    OffersInReverse,
    RefreshesWithLastResponse,
    RefreshesWithEmptyResponse,
    TestUsim,
    PausesAfterTimeout,
    NewCallIdAfterTimeout,
    ResourcesReady,
    CallsFromTelUri,
    NoTrying,
    RingsReliably,
    PlainUntilProtected,
    Deflate,
    NullCompression,
    StatelessCompressor,
    UploadsBytecodeAgain,
    SharedCompression,
    NackNamesNextInstruction,
}

/// The habits of one phone, in the order of their tables.
#[derive(Clone, Debug, Default)]
pub struct Habits(Vec<&'static Habit>);

impl Habits {
    /// The habits of these names, or an error with a guess at what was meant.
    pub fn named(names: &[impl AsRef<str>]) -> Result<Self, String> {
        let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
        match names.iter().find(|&&name| all().all(|habit| habit.name != name)) {
            Some(name) => Err(crate::base::text::unknown("habit", name, all().map(|habit| habit.name))),
            None => Ok(Self(all().filter(|habit| names.contains(&habit.name)).collect())),
        }
    }

    pub fn has(&self, choice: Choice) -> bool {
        self.0.iter().any(|habit| matches!(habit.effect, Effect::Choice(own) if own == choice))
    }

    pub(super) fn adjust(&self, profile: &mut Profile) {
        for habit in &self.0 {
            if let Effect::Setting(set) = habit.effect {
                set(profile);
            }
        }
    }

    /// The message that goes out in place of the usual one.
    pub(super) fn edit(&self, message: Message) -> Message {
        self.0.iter().fold(message, |message, habit| match habit.effect {
            Effect::Edit(on, edit) if on.selects(&message) => edit(&message),
            _ => message,
        })
    }
}

/// Every habit, in the order of `list habits`. Spelling comes last, as it applies to what the others add.
pub fn all() -> impl Iterator<Item = &'static Habit> {
    [conduct::HABITS, content::HABITS, spelling::HABITS].into_iter().flatten()
}
