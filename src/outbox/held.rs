//! Messages between their drafting and their sending.

use super::{Draft, Request};
use crate::fault::Spec;
use crate::journal::{Compress, EntryId, Intent, Plan, Purpose, StateTest};
use crate::scenario::SendStep;
use crate::sip::Message;

/// How many messages may wait for the operator. Beyond it the oldest routine one is sent.
const MAX_HELD: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HeldId(usize);

#[derive(Clone)]
pub struct Held {
    /// What commands call it: the step's id, or `+` and a number.
    pub name: String,
    pub purpose: Purpose,
    /// What the draft was written from.
    pub send: SendStep,
    pub draft: Draft,
    pub plan: Plan,
    /// The response that was first drafted, if the operator has chosen another.
    pub replaced: Option<Message>,
}

impl Held {
    fn answers(&self, request: EntryId) -> bool {
        self.draft.request.as_ref().is_some_and(|own| own.entry == request)
    }

    /// As much of its intent as the plan decides.
    pub fn intent(&self) -> Intent {
        let Plan { craft, faults, compress, .. } = &self.plan;
        let is_untouched = craft.is_none() && faults.is_empty() && *compress != Compress::Off;
        let is_replaced = |own: &&Spec| own.is_sigcomp() && faults.iter().all(|set| set.name() != own.name());
        let own_faults = self.send.plan.faults.iter().filter(|_| matches!(self.purpose, Purpose::Step(_)));
        Intent {
            purpose: self.purpose,
            answers: self.draft.request.as_ref().map(|request| request.entry),
            state_test: match (self.send.needs_state, is_untouched) {
                (false, _) => StateTest::No,
                (true, true) => StateTest::Yes,
                (true, false) => StateTest::Changed,
            },
            lost_fault: own_faults.into_iter().find(is_replaced).cloned(),
            ..Intent::default()
        }
    }
}

/// What is held, in the order in which it would go.
#[derive(Default)]
pub struct Holding {
    held: Vec<(HeldId, Held)>,
    added: usize,
    /// How many of those were no step's.
    proposed: usize,
}

impl Holding {
    /// One that has no name is given the next `+` and a number.
    pub fn add(&mut self, mut held: Held) -> HeldId {
        self.added += 1;
        if held.purpose.step().is_none() {
            self.proposed += 1;
            held.name = format!("+{}", self.proposed);
        }
        self.held.push((HeldId(self.added), held));
        HeldId(self.added)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Held> + Clone {
        self.held.iter().map(|(_, held)| held)
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// The step's message, if one is held. There is never more than one.
    pub fn step(&self) -> Option<&Held> {
        self.iter().find(|held| held.purpose.step().is_some())
    }

    pub fn first(&self) -> Option<(HeldId, &Held)> {
        self.held.first().map(|(id, held)| (*id, held))
    }

    pub fn named(&self, name: &str) -> Option<HeldId> {
        self.held.iter().find(|(_, held)| held.name == name).map(|(id, _)| *id)
    }

    pub fn get_mut(&mut self, id: HeldId) -> Option<&mut Held> {
        self.held.iter_mut().find(|(own, _)| *own == id).map(|(_, held)| held)
    }

    pub fn get(&self, id: HeldId) -> Option<&Held> {
        self.held.iter().find(|(own, _)| *own == id).map(|(_, held)| held)
    }

    pub fn remove(&mut self, id: HeldId) -> Option<Held> {
        self.held.extract_if(.., |(own, _)| *own == id).next().map(|(_, held)| held)
    }

    /// Takes out those that are no longer to be sent.
    pub fn discard(&mut self, is_void: impl Fn(&Held) -> bool) -> Vec<Held> {
        self.held.extract_if(.., |(_, held)| is_void(held)).map(|(_, held)| held).collect()
    }

    /// Takes out what else was proposed for a request that has had its final response.
    pub fn discard_answers_to(&mut self, request: EntryId) {
        self.discard(|held| held.purpose.step().is_none() && held.answers(request));
    }

    /// Takes out the routine answers that another is to take the place of.
    pub fn discard_routine(&mut self, is_overtaken: impl Fn(&Request) -> bool) {
        self.discard(|held| held.purpose == Purpose::Routine && held.draft.request.as_ref().is_some_and(&is_overtaken));
    }

    /// The message that must go now, if too many wait.
    pub fn overflow(&self) -> Option<HeldId> {
        let oldest = self.held.iter().find(|(_, held)| held.purpose == Purpose::Routine);
        oldest.filter(|_| self.held.len() > MAX_HELD).map(|(id, _)| *id)
    }
}
