//! What the driver does when the network is somebody else's, and does not keep to the procedure.

use super::Driver;
use crate::base::time::Time;
use crate::journal::{EntryId, Journal, Party, Progress, Purpose, StepId};
use crate::procedure::matcher::Arrived;
use crate::procedure::policy;
use crate::scenario::StepKind;

impl Driver {
    /// The step whose time must pass in full for it to prove anything, if the procedure is at one.
    pub fn watching(&self, journal: &Journal) -> Option<StepId> {
        let is_pause = matches!(self.evidence.step(self.at())?.kind, StepKind::Wait(_));
        let last = self.matcher.choices(self.reading(journal), self.matcher.at).steps.pop();
        let silence = last.filter(|&index| self.evidence.expect_at(index).is_some_and(|it| it.lasts()));
        silence.map(StepId).or(is_pause.then(|| self.at())).filter(|_| !self.is_over())
    }

    /// Skips the steps before the index `next`. If the departure `lasts`, the later ones are in doubt.
    pub fn depart(&mut self, now: Time, journal: &mut Journal, next: usize, cause: String, lasts: bool) {
        self.catch_up(now, journal);
        let mut skipped = self.matcher.at..next;
        let is_felt = skipped.any(|index| self.evidence.expect_at(index).is_some());
        if is_felt {
            journal.note(now, None, cause.clone());
        }
        self.write(journal, Progress::Departed { first: self.at(), next: StepId(next), cause, lasts });
        self.go_to(next);
    }

    /// From here on, the UE may have reasons that the procedure does not know of.
    pub fn doubt(&mut self, now: Time, journal: &mut Journal, cause: String) {
        self.catch_up(now, journal);
        self.write(journal, Progress::Departed { first: self.at(), next: self.at(), cause, lasts: true });
    }

    /// Skips all that is left.
    pub fn abandon(&mut self, now: Time, journal: &mut Journal, cause: String) {
        self.depart(now, journal, self.setup.scenario.steps.len(), cause, true);
        self.finish(journal);
    }

    /// The message at `entry`, which the network sent before its turn, is the step's.
    pub fn sent_early(&mut self, now: Time, journal: &mut Journal, step: StepId, entry: EntryId) {
        self.catch_up(now, journal);
        self.label(journal, entry, step.0);
        self.write(journal, Progress::Took { step, entry });
        let request = journal.message(entry).filter(|message| message.sip.iter().any(policy::is_answered));
        let id = request.and_then(|message| Some(message.about.intent.as_ref()?.id));
        self.leave_step(Purpose::Step(step), id.map(Some));
        let later = journal.messages().rev().take_while(|(later, _)| *later > entry);
        let answers = Vec::from_iter(later.filter(|(_, message)| id.is_some() && message.about.answers == id));
        for (entry, message) in answers.into_iter().rev() {
            let arrived = |sip| Arrived { entry, sip, from: Party::Ue, request: None, answers: id };
            message.sip.clone().map(arrived).into_iter().for_each(|it| self.matcher.keep_for_later(it));
        }
    }
}
