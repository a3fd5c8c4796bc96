//! All that the journal has shown so far. The matcher, the driver and the judge know nothing else of a session.

use std::sync::Arc;

use super::exchanges::{Exchanges, Reaction};
use super::situation::Situation;
use super::timeline::Timeline;
use super::timers::UeTimers;
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{self, Entry, EntryId, Intent, Journal, Party, Progress, Purpose, Record, StepId};
use crate::scenario::{Expect, Scenario, Step, StepKind};
use crate::stack::transactions::Timers;

pub struct Evidence {
    pub scenario: Arc<Scenario>,
    pub profile: Arc<Profile>,
    pub situation: Situation,
    pub exchanges: Exchanges,
    pub timeline: Timeline,
    pub ue_timers: UeTimers,
    /// Whether any SIP at all has come.
    pub has_sip_come: bool,
    /// When the UE last sent anything new.
    pub heard: Option<Time>,
    /// The same for a sign of life of any kind, as a NACK.
    pub alive: Option<Time>,
    /// When a message of the UE's last failed to decompress.
    pub unreadable: Option<Time>,
    /// The message that has been heard before its entry was written.
    overheard: Option<EntryId>,
}

impl Evidence {
    pub fn new(scenario: Arc<Scenario>, profile: Arc<Profile>) -> Self {
        Self {
            situation: Situation::new(Arc::clone(&profile)),
            ue_timers: UeTimers::new(&profile),
            scenario,
            profile,
            exchanges: Exchanges::default(),
            timeline: Timeline::default(),
            has_sip_come: false,
            heard: None,
            alive: None,
            unreadable: None,
            overheard: None,
        }
    }

    /// The UE's timers, or RFC 3261's while they are not known.
    pub fn timers(&self) -> Timers {
        self.known_timers().unwrap_or(Timers::RFC_3261)
    }

    pub fn known_timers(&self) -> Option<Timers> {
        self.ue_timers.known()
    }

    pub fn step(&self, step: StepId) -> Option<&Step> {
        self.scenario.steps.get(step.0)
    }

    pub fn expect_at(&self, index: usize) -> Option<&Expect> {
        let StepKind::Expect(expect) = &self.scenario.steps.get(index)?.kind else { return None };
        Some(expect)
    }

    /// The first step from `index` on that has a message.
    pub fn message_step(&self, index: usize) -> Option<(usize, &Step)> {
        let mut ahead = self.scenario.steps.iter().enumerate().skip(index);
        ahead.find(|(_, step)| matches!(step.kind, StepKind::Send(_) | StepKind::Expect(_)))
    }

    /// Whether a step's condition holds. One that cannot be worked out is an error.
    pub fn applies(&self, step: &Step) -> Result<bool, String> {
        let holds =
            |when: &String| self.situation.context().holds(when).map_err(|cause| format!("`when = {when:?}`: {cause}"));
        step.when.as_ref().map_or(Ok(true), holds)
    }

    /// Takes note of a message that has come and is to be `entry`. Which step it is may depend on what it says itself.
    pub fn hear(&mut self, entry: EntryId, message: &journal::Message) {
        if self.overheard.replace(entry) != Some(entry) && message.from == Party::Ue {
            self.situation.hear(entry, message);
        }
    }

    /// Reads the entries in their order, each once.
    pub fn read(&mut self, journal: &Journal, entry: EntryId) -> Vec<Reaction> {
        let Some(Entry { time, record }) = journal.get(entry) else { return Vec::new() };
        self.timeline.read(&self.scenario, journal, entry);
        let reaction = match record {
            Record::Delayed(message) | Record::Message(message) if let Some(intent) = &message.about.intent => {
                self.release(journal, entry, *time, message, intent);
                matches!(record, Record::Message(_)).then(|| self.exchanges.leave(*time, entry, intent.id)).flatten()
            }
            Record::Message(message) if message.from != Party::Net => self.receive(journal, entry, *time, message),
            Record::Progress(progress) => self.progress(journal, progress),
            _ => None,
        };
        reaction.into_iter().collect()
    }

    fn release(&mut self, journal: &Journal, entry: EntryId, now: Time, message: &journal::Message, intent: &Intent) {
        let Some(sent) = self.exchanges.release(now, message, intent) else { return };
        if intent.purpose != Purpose::SetUp {
            self.situation.sent(sent, journal);
        }
        if let Some(step) = intent.purpose.step().and_then(|step| self.scenario.steps.get(step.0)) {
            self.situation.remember(step, entry, message);
        }
    }

    fn receive(
        &mut self,
        journal: &Journal,
        entry: EntryId,
        now: Time,
        message: &journal::Message,
    ) -> Option<Reaction> {
        self.hear(entry, message);
        self.has_sip_come |= message.sip.is_some();
        if message.from == Party::Ue {
            self.ue_timers.read(journal, now, message);
        }
        if message.is_sign_of_life() {
            (self.alive, self.exchanges.first_since_life) = (Some(now), None);
        }
        match (&message.sip, message.repeat_of) {
            _ if message.nack().is_some() => return self.exchanges.refuse(journal, entry, message),
            _ if message.from != Party::Ue => {}
            (None, _) => self.unreadable = message.failure().map(|_| now).or(self.unreadable),
            (Some(sip), Some(first)) => self.exchanges.repeat(first, sip),
            (Some(sip), None) => {
                self.heard = Some(now);
                if let Some(request) = message.about.answers.and_then(|id| self.exchanges.get(id)) {
                    self.situation.answered(request, sip);
                }
                return self.exchanges.observe(sip, message.about.answers);
            }
        }
        None
    }

    fn progress(&mut self, journal: &Journal, progress: &Progress) -> Option<Reaction> {
        match *progress {
            Progress::Took { step, entry } => {
                self.situation.remember(self.scenario.steps.get(step.0)?, entry, journal.message(entry)?);
            }
            Progress::Withheld { purpose, status } => {
                self.exchanges.latest.take_if(|_| purpose.step().is_some());
                self.situation.was_challenged |= status == Some(401);
            }
            Progress::CompartmentClosed => self.situation.forget_parameters(),
            Progress::StayedSilent(id) => return self.exchanges.stay_silent(id),
            Progress::NoSignOfLife(absence) => return self.exchanges.give_up(absence),
            _ => {}
        }
        None
    }
}
