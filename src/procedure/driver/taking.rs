//! What the procedure does with a new SIP message: a step takes it, it waits for one, or it is set aside.

use super::{Driver, Order, Pending};
use crate::base::time::Time;
use crate::journal::{self, Journal, Party, Progress, Purpose, Record, SentId, StepId};
use crate::outbox::Request;
use crate::procedure::matcher::{Arrived, Choices, StepMatch};
use crate::procedure::policy;
use crate::scenario::{Expect, SendStep, StepKind};
use crate::sip::Message;

impl Driver {
    /// The steps that can take a message now. There are none while a step's own is held.
    fn current_choices(&self, journal: &Journal, pending: Pending) -> Vec<usize> {
        match pending.step {
            Some(_) => Vec::new(),
            None => self.matcher.choices(self.reading(journal), self.matcher.at).steps,
        }
    }

    /// Whether a step now awaits a message of this kind.
    pub fn awaits(&self, journal: &Journal, pending: Pending, sip: &Message) -> bool {
        let mut choices = self.current_choices(journal, pending).into_iter();
        choices.any(|index| self.evidence.expect_at(index).is_some_and(|expect| expect.names(sip)))
    }

    /// The step that the procedure is waiting at, if only a message of the UE's can end it well.
    pub fn required(&self, journal: &Journal) -> Option<(StepId, &Expect)> {
        let Choices { steps, otherwise: None } = self.matcher.choices(self.reading(journal), self.matcher.at) else {
            return None;
        };
        let index = *steps.last()?;
        Some((StepId(index), self.evidence.expect_at(index).filter(|expect| !expect.lasts())?))
    }

    /// The next step that sends, with the request that it is about, if only waiting lies before it.
    pub fn next_to_send(&self, journal: &Journal) -> Option<(StepId, &SendStep, Option<Request>)> {
        let mut at = self.matcher.at;
        while !self.is_over() {
            let Choices { steps, otherwise } = self.matcher.choices(self.reading(journal), at);
            let index = otherwise.or(steps.last().copied())?;
            let step = self.evidence.step(StepId(index))?;
            at = match (self.evidence.applies(step).ok()?, &step.kind) {
                (true, StepKind::Send(send)) => return Some((StepId(index), send, self.matcher.about(send))),
                (true, StepKind::Expect(expect)) if !expect.lasts() => return None,
                (false, StepKind::Enter { length, .. }) => index + length + 1,
                _ => index + 1,
            };
        }
        None
    }

    /// The request of a step's that a response which matches no transaction was meant for.
    pub fn nearest_request(&self, response: &Message) -> Option<SentId> {
        self.matcher.nearest_request(&self.evidence, response)
    }

    /// Finds the step of a message that is to be the journal's next entry, and names it there.
    pub fn place(
        &mut self,
        journal: &Journal,
        pending: Pending,
        message: &mut journal::Message,
        arrived: &Arrived,
    ) -> StepMatch {
        self.evidence.hear(arrived.entry, message);
        let found = self.matcher.place(self.reading(journal), &self.current_choices(journal, pending), arrived);
        match &found {
            StepMatch::Step(index) | StepMatch::Late(index) => message.about.step = Some(self.id_of(*index).into()),
            StepMatch::Aside(cause) => message.about.remark = message.about.remark.take().or_else(|| cause.clone()),
            StepMatch::Early => {}
        }
        message.about.answers = arrived.answers;
        found
    }

    /// Acts on a message that has been placed and written down.
    pub fn take(&mut self, now: Time, journal: &mut Journal, arrived: Arrived, found: StepMatch) {
        self.catch_up(now, journal);
        match found {
            StepMatch::Step(index) => self.take_for(journal, index, arrived),
            StepMatch::Late(index) => {
                self.matcher.close_late(arrived.answers);
                self.write(journal, Progress::TookLate { step: StepId(index), entry: arrived.entry });
            }
            StepMatch::Early => self.matcher.keep_for_later(arrived),
            StepMatch::Aside(_) => self.set_aside(journal, arrived),
        }
    }

    pub(super) fn id_of(&self, index: usize) -> &str {
        self.evidence.step(StepId(index)).map_or("", |step| &step.id)
    }

    /// Names the step of a message that was written down before its step was known.
    pub(super) fn label(&self, journal: &mut Journal, entry: journal::EntryId, index: usize) {
        journal.write(self.now, Record::Matched { entry, step: self.id_of(index).into() });
    }

    pub(super) fn take_for(&mut self, journal: &mut Journal, index: usize, arrived: Arrived) {
        self.pass_over(journal, index);
        (self.prompt, self.challenges, self.misses) = (None, 0, 0);
        self.write(journal, Progress::Took { step: StepId(index), entry: arrived.entry });
        let is_right = self.evidence.expect_at(index).is_some_and(|expect| expect.names(&arrived.sip));
        match arrived.request {
            Some(request) => {
                if !is_right {
                    self.orders.push_back(Order::Answer(request.clone()));
                } else if policy::is_forbidden(&self.evidence, index, &request.sip, request.flow) {
                    self.orders.push_back(Order::Propose(policy::FORBIDDEN, Purpose::Refusal, Some(request.clone())));
                }
                self.matcher.open_theirs(&self.setup.scenario.steps[index].id, request);
            }
            None if arrived.sip.status() >= Some(200) || !is_right => self.close_awaited(index),
            None => {}
        }
        self.go_to(index + 1);
        if !is_right && policy::ends_procedure(&arrived.sip) {
            self.finish(journal);
        }
    }

    pub(super) fn set_aside(&mut self, journal: &mut Journal, arrived: Arrived) {
        let entry = arrived.entry;
        if arrived.from != Party::Ue {
            return self.orders.extend(arrived.request.map(Order::Answer));
        }
        self.write_place(journal);
        self.orders.push_back(Order::Unscripted(arrived.clone()));
        let Some(request) = arrived.request else {
            self.write(journal, Progress::SetAside { entry });
            return self.orders.extend(arrived.answers.map(|id| Order::FollowUp(id, arrived.sip)));
        };
        let mut choices = self.matcher.choices(self.reading(journal), self.matcher.at).steps.into_iter();
        let awaited = choices.find(|&index| policy::needs_challenge(&self.evidence, index, &request).is_some());
        self.write(
            journal,
            awaited.map_or(Progress::SetAside { entry }, |it| Progress::Rechallenged { step: StepId(it), entry }),
        );
        self.challenges += u8::from(awaited.is_some());
        if awaited.is_some() && self.challenges >= policy::MAX_CHALLENGES {
            self.write(journal, Progress::NeverAuthenticated { entry, registers: self.challenges });
            self.finish(journal);
        }
        match awaited {
            _ if self.is_over() && !self.setup.attended && policy::asks_for_binding(&request.sip) => {}
            Some(_) => {
                self.go_to(self.matcher.at);
                self.orders.push_back(Order::Propose(policy::CHALLENGE, Purpose::Routine, Some(request)));
            }
            None => self.orders.push_back(Order::Answer(request)),
        }
    }
}
