//! Following a live network that does not keep to the order or the letter of the steps.

use super::{Due, Follower};
use crate::journal::{self, EntryId, Party, Purpose, StepId};
use crate::scenario::StepKind;
use crate::sip::Message;

/// How many messages back one is looked for that came before its step.
const LOOK_BACK: usize = 32;

impl Follower {
    /// Goes on past each step whose message the network has sent already, or will now never send. Gives the cause
    /// if the rest of the procedure cannot do without one.
    pub fn keep_up(&mut self) -> Option<String> {
        while let Some(due @ &Due { purpose: Purpose::Step(step), .. }) = self.due.as_ref() {
            if let Some((entry, ..)) = self.unclaimed().filter(|(_, sip, answers)| due.is(sip, *answers)).last() {
                self.due = None;
                self.driver.sent_early(self.now, &mut self.journal, step, entry);
            } else {
                let (cause, is_provisional) = self.answered_otherwise(due, step)?;
                let Some(next) = self.way_round(step, is_provisional) else { return Some(cause) };
                self.due = None;
                self.driver.depart(self.now, &mut self.journal, next, cause, false);
            }
            self.advance();
        }
        None
    }

    /// Skips all that is left.
    pub fn abandon(&mut self, cause: String) {
        self.due = None;
        self.driver.abandon(self.now, &mut self.journal, cause);
        self.advance();
    }

    /// The network's latest messages that are no step's, each with the request that it answers.
    fn unclaimed(&self) -> impl Iterator<Item = (EntryId, &Message, Option<EntryId>)> {
        let is_unclaimed = |it: &journal::Message| it.from == Party::Net && it.about.step.is_none();
        let latest = self.journal.messages().rev().take(LOOK_BACK).filter(move |(_, it)| is_unclaimed(it));
        latest.filter_map(|(entry, it)| Some((entry, it.sip.as_ref()?, it.about.intent.as_ref()?.answers)))
    }

    /// If the step's request has had another final response: a sentence, and whether the step's is provisional.
    fn answered_otherwise(&self, due: &Due, step: StepId) -> Option<(String, bool)> {
        let request = due.about.as_ref()?;
        let wanted = due.send.default_message(request.sip.method()).ok()?.status?;
        let is_final =
            |(_, sip, answers): &(_, &Message, _)| *answers == Some(request.entry) && sip.status() >= Some(200);
        let (method, given) = (request.sip.label(), self.unclaimed().find(is_final)?.1.label());
        let id = &self.scenario.steps[step.0].id;
        Some((format!("the network answered the {method} with {given}, where step {id} has {wanted}"), wanted < 200))
    }

    /// The next step that does not build on this one: the network's next message, or the end of an optional group.
    fn way_round(&self, step: StepId, is_provisional: bool) -> Option<usize> {
        let steps = &self.scenario.steps;
        if is_provisional && steps.get(step.0 + 1).is_some_and(|next| matches!(next.kind, StepKind::Send(_))) {
            return Some(step.0 + 1);
        }
        (0..step.0).rev().find_map(|at| match steps[at].kind {
            StepKind::Enter { length, optional: true } if at + length > step.0 => Some(at + length),
            _ => None,
        })
    }
}
