//! When each step had its message, and when the UE sent one again.

use std::collections::HashMap;

use crate::base::time::Time;
use crate::journal::{Entry, EntryId, Journal, Party, Progress, Record, StepId};
use crate::scenario::Scenario;

/// How many copies of one message are kept. A conforming UE sends eleven.
const MAX_COPIES: usize = 256;

/// An entry of the journal, and its time.
#[derive(Clone, Copy, Default)]
pub struct Moment {
    pub entry: EntryId,
    pub time: Time,
}

#[derive(Default)]
pub struct Timeline {
    /// The latest message of each step, by its id.
    messages: HashMap<String, Moment>,
    /// The retransmissions of each message of the UE's.
    copies: HashMap<EntryId, Vec<Moment>>,
    /// Where a step last had its message, or ended without one.
    pub latest: Moment,
    /// What `latest` was before that.
    pub previous: Moment,
}

impl Timeline {
    pub fn read(&mut self, scenario: &Scenario, journal: &Journal, entry: EntryId) {
        let moment = |entry| journal.get(entry).map(|Entry { time, .. }| Moment { entry, time: *time });
        let Some((now, Entry { record, .. })) = moment(entry).zip(journal.get(entry)) else { return };
        match record {
            Record::Message(message) => match (message.repeat_of, message.about.intent.as_ref()) {
                (Some(first), _) if message.from == Party::Ue && message.sip.is_some() => {
                    let copies = self.copies.entry(first).or_default();
                    copies.extend((copies.len() < MAX_COPIES).then_some(now));
                }
                (_, Some(intent)) if let Some(step) = intent.purpose.step() => self.mark(scenario, step, now),
                _ => {}
            },
            &Record::Progress(Progress::Took { step, entry }) if let Some(came) = moment(entry) => {
                self.mark(scenario, step, came)
            }
            Record::Progress(Progress::Ended { .. }) => self.move_on(now),
            _ => {}
        }
    }

    fn mark(&mut self, scenario: &Scenario, step: StepId, moment: Moment) {
        self.messages.extend(scenario.steps.get(step.0).map(|step| (step.id.clone(), moment)));
        self.move_on(moment);
    }

    /// A message that came early does not turn the time back.
    fn move_on(&mut self, moment: Moment) {
        self.previous = self.latest;
        if moment.entry > self.latest.entry {
            self.latest = moment;
        }
    }

    /// The message of the step that a key names, if it has had one.
    pub fn message_of(&self, step: &Option<String>) -> Option<Moment> {
        self.messages.get(step.as_ref()?).copied()
    }

    pub fn copies_of(&self, first: Moment) -> &[Moment] {
        self.copies.get(&first.entry).map_or(&[], Vec::as_slice)
    }
}
