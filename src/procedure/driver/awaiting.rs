//! Waiting at a step for the UE: its message, its NACK, its silence, or the time-out.

use std::sync::Arc;
use std::time::Duration;

use super::{Driver, Order, Pending, Waiting};
use crate::base::time::Time;
use crate::journal::{Absence, Ending, Journal, Progress, Purpose, SentId, StepId, Wait};
use crate::procedure::judge::arrivals;
use crate::procedure::matcher::{Choices, Reading};
use crate::procedure::{policy, seconds};
use crate::scenario::{Awaited, Expect, SILENCE, StepKind};
use crate::stack::transactions::Timers;

/// How long a required message is awaited beyond the time that the UE's transaction lasts.
const MARGIN: Duration = Duration::from_secs(28);
/// How long a message is awaited that need not come.
const OPTIONAL: Duration = Duration::from_secs(2);
/// How many responses in a row may be missed before the procedure is given up.
const MAX_MISSES: u8 = 2;

impl Driver {
    /// True if anything has changed.
    pub(super) fn await_ue(&mut self, journal: &mut Journal, pending: Pending) -> bool {
        let Choices { steps, otherwise } = self.matcher.choices(self.reading(journal), self.matcher.at);
        if let Some((arrived, step)) = self.matcher.take_early(Reading { evidence: &self.evidence, journal }, &steps) {
            match step {
                Some(index) => {
                    self.label(journal, arrived.entry, index);
                    self.take_for(journal, index, arrived);
                }
                None => self.set_aside(journal, arrived),
            }
            return true;
        }
        let scenario = Arc::clone(&self.setup.scenario);
        let expects = steps.iter().filter_map(|&index| {
            if let StepKind::Expect(expect) = &scenario.steps.get(index)?.kind { Some((index, expect)) } else { None }
        });
        let required = expects.clone().next_back().filter(|_| otherwise.is_none());
        let patience = match required {
            Some((index, expect)) if expect.is_watch() => return self.watch(journal, index, expect, pending),
            Some((index, expect)) if self.settled_otherwise(journal, index, expect) => return true,
            Some((_, expect)) => self.patience(expect),
            None => {
                Some(expects.map(|(_, expect)| self.own_patience(expect).unwrap_or(OPTIONAL)).max().unwrap_or_default())
            }
        };
        // While the operator thinks about an answer, the UE is not to blame.
        let Some(patience) = patience.filter(|_| !pending.is_any_held && !pending.is_any_delayed) else {
            self.waiting = Waiting::Paused(self.now - self.since());
            return false;
        };
        self.waiting = Waiting::Since(self.since());
        if self.now < self.since() + patience {
            self.deadline = Some(self.since() + patience);
            return false;
        }
        match required {
            Some((index, expect)) => self.time_out(journal, index, expect, patience),
            None => self.pass_over(journal, otherwise.unwrap_or(self.matcher.at + 1)),
        }
        true
    }

    /// A person who must find the UE and press its keys is given all the time that it takes.
    fn patience(&self, expect: &Expect) -> Option<Duration> {
        let needs_person = self.setup.needs_person && (self.prompt.is_some() || self.evidence.heard.is_none());
        match self.own_patience(expect) {
            Some(own) => Some(own),
            None if expect.allows(&Awaited::Silence) => Some(self.window()),
            None if needs_person => self.setup.timeout,
            None => Some(self.usual_patience()),
        }
    }

    pub(super) fn usual_patience(&self) -> Duration {
        // A UE that has had no response must time out first, which may take as long as it does over radio access.
        let exchanges = &self.evidence.exchanges;
        let is_unanswered = exchanges.latest_response().is_some_and(|sent| sent.intent.is_broken() || sent.is_lost());
        let assumed = if is_unanswered { Timers::RADIO } else { Timers::RFC_3261 };
        self.setup.timeout.unwrap_or(self.evidence.ue_timers.known().unwrap_or(assumed).timeout() + MARGIN)
    }

    /// How long the UE must be silent after a broken message.
    pub(super) fn window(&self) -> Duration {
        let silence = SILENCE.max(self.timers().t1 * 5 / 2);
        self.setup.timeout.map_or(silence, |timeout| timeout.min(silence))
    }

    /// When the driver must next be called, whatever else happens.
    pub fn wake_at(&self) -> Option<Time> {
        let exchanges = &self.evidence.exchanges;
        let probe = exchanges.unproven.as_ref().and_then(|unproven| unproven.probe).map(|(_, since)| since);
        let watched = exchanges.watches.iter().map(|watch| watch.since).chain(probe).min();
        watched.map(|since| since + self.window()).into_iter().chain(self.deadline).min()
    }

    /// Ends the watches that have lasted long enough.
    pub fn tick(&mut self, now: Time, journal: &mut Journal) {
        self.catch_up(now, journal);
        let window = self.window();
        while let Some(watch) = self.evidence.exchanges.watches.iter().find(|watch| watch.since + window <= now) {
            self.write(journal, Progress::StayedSilent(watch.sent));
        }
        let probe = self.evidence.exchanges.unproven.as_ref().and_then(|unproven| unproven.probe);
        if probe.is_some_and(|(_, since)| since + window <= now) {
            self.no_sign_of_life(journal, Absence::ProbeUnanswered);
        }
    }

    pub(super) fn no_sign_of_life(&mut self, journal: &mut Journal, absence: Absence) {
        if self.evidence.exchanges.unproven.is_some() {
            self.write(journal, Progress::NoSignOfLife(absence));
        }
    }

    /// The message of ours that a step awaits the UE's reaction to. The inner `None` is one that was withheld.
    fn cause_of(&self, expect: &Expect) -> Option<Option<SentId>> {
        match expect.awaits_response() || expect.reply_to.is_some() {
            true => self.matcher.awaited_request(expect),
            false => expect.allows_refusal().then_some(self.evidence.exchanges.latest),
        }
    }

    /// Ends a step that no SIP can come for: our message was withheld, refused, or rightly dropped.
    fn settled_otherwise(&mut self, journal: &mut Journal, index: usize, expect: &Expect) -> bool {
        let Some(cause) = self.cause_of(expect) else { return false };
        let Some(sent) = cause.and_then(|id| self.evidence.exchanges.get(id)) else {
            let was_withheld = expect.awaits_response() || expect.rule.is_some();
            if was_withheld {
                self.conclude(journal, index, Ending::NothingSent);
            }
            return was_withheld;
        };
        let was_dropped =
            sent.intent.is_broken() && sent.first.is_some() && !self.evidence.exchanges.is_watching(sent.intent.id);
        match (sent.nack.filter(|_| !sent.intent.recovers || expect.allows(&Awaited::Nack)), sent.intent.purpose.step())
        {
            (Some(entry), _) if expect.allows(&Awaited::Nack) => {
                self.label(journal, entry, index);
                self.conclude(journal, index, Ending::Nack(entry));
            }
            (_, Some(again)) if was_dropped && !expect.allows_refusal() => {
                let Some(StepKind::Send(send)) = self.evidence.step(again).map(|step| &step.kind) else { return false };
                // Without its bytecode the message would be another test, or only the template of one.
                match send.crafted.is_some() && (expect.rule.is_some() || !expect.assertions.is_empty()) {
                    true => self.conclude(journal, index, Ending::Unprovable(sent.intent.id)),
                    false => self.orders.push_back(Order::Hold(Purpose::Again(again), self.matcher.about(send))),
                }
            }
            (Some(entry), _) => self.conclude(journal, index, Ending::Nack(entry)),
            _ => return false,
        }
        true
    }

    /// Ends a step that got no SIP, and goes on after it.
    fn conclude(&mut self, journal: &mut Journal, index: usize, ending: Ending) {
        self.close_awaited(index);
        self.write(journal, Progress::Ended { step: StepId(index), ending });
        self.pass_over(journal, index + 1);
    }

    pub(super) fn close_awaited(&mut self, index: usize) {
        let Some(id) = self.evidence.expect_at(index).and_then(|expect| self.cause_of(expect)) else { return };
        self.matcher.close_ours(id);
        self.orders.extend(id.map(Order::Abandon));
    }

    /// Goes on at `next`. An optional response that is passed over may still come.
    pub(super) fn pass_over(&mut self, journal: &mut Journal, next: usize) {
        let at = self.matcher.at;
        if let Some(expect) = self.evidence.expect_at(at).filter(|it| it.optional && it.awaits_response() && next != at)
            && let Some(Some(id)) = self.matcher.awaited_request(expect)
            && self.evidence.exchanges.get(id).is_some_and(|sent| !policy::has_several_responses(&sent.sip))
            && let Some(arrived) = self.matcher.pass_over(at, id)
        {
            self.label(journal, arrived.entry, at);
            self.write(journal, Progress::TookLate { step: StepId(at), entry: arrived.entry });
        }
        self.go_to(next);
    }

    fn time_out(&mut self, journal: &mut Journal, index: usize, expect: &Expect, length: Duration) {
        let (after, since, is_silence) =
            (self.cause_of(expect).flatten(), self.since(), expect.allows(&Awaited::Silence));
        if let Some(watched) = after.filter(|id| self.evidence.exchanges.is_watching(*id)) {
            self.write(journal, Progress::StayedSilent(watched));
        }
        if !is_silence && self.settled_otherwise(journal, index, expect) {
            return;
        }
        let text = match is_silence {
            true => format!("silence for {}", seconds(length)),
            false => format!("no {} within {}", expect.label().trim_start_matches("a "), seconds(length)),
        };
        let note = journal.note(self.now, Some(self.id_of(index)), text);
        let wait = Wait { since, length, after, note };
        if is_silence {
            return self.conclude(journal, index, Ending::Silence(wait));
        }
        if !self.evidence.has_sip_come {
            self.write(journal, Progress::Ended { step: StepId(index), ending: Ending::Silence(wait) });
            return self.finish(journal);
        }
        if after.is_none() && expect.rule.is_none() && self.end_after_dropped_response(journal, index, &wait) {
            return;
        }
        self.conclude(journal, index, Ending::Silence(wait));
        if expect.awaits_response() || self.evidence.heard.unwrap_or_default() + length <= self.now {
            self.no_sign_of_life(journal, Absence::Silent(note));
        }
        self.misses += u8::from(expect.timeout.is_none());
        let after = after.and_then(|id| self.evidence.exchanges.get(id));
        if !policy::can_go_on_without(expect, after) || self.misses >= MAX_MISSES {
            self.finish(journal);
        } else if expect.awaits_response() && self.evidence.alive <= Some(since) {
            self.doubt_life();
        }
    }

    /// The UE owes nothing that would follow from a response which it had to drop. True if that is why the step
    /// got no message, and then all that is left is to see whether the UE lives.
    fn end_after_dropped_response(&mut self, journal: &mut Journal, index: usize, wait: &Wait) -> bool {
        let Some(dropped) = self.evidence.exchanges.latest_response().filter(|sent| sent.intent.is_broken()) else {
            return false;
        };
        let ending = Ending::NotOwed(wait.clone(), dropped.intent.id);
        let must_repeat = policy::must_repeat_request(dropped) && !self.evidence.situation.ue.is_registered();
        if must_repeat && arrivals(&self.evidence, journal, wait).is_empty() {
            self.no_sign_of_life(journal, Absence::NotRepeated(wait.note));
        }
        self.write(journal, Progress::Ended { step: StepId(index), ending });
        self.go_to(self.setup.scenario.steps.len());
        true
    }

    /// The operator will wait no longer. Gives the step, if it was one that had to come.
    pub fn skip(&mut self, now: Time, journal: &mut Journal, pending: Pending) -> Result<Option<StepId>, String> {
        self.catch_up(now, journal);
        let at = self.matcher.at;
        if self.is_over() || at >= self.setup.scenario.steps.len() || pending.step.is_some() {
            return Err("no step is waiting for the phone".into());
        }
        self.prompt = None;
        if self.doubted_since.take().is_some() {
            return Ok(None);
        }
        let Choices { steps, otherwise } = self.matcher.choices(self.reading(journal), at);
        if let Some(next) = otherwise {
            self.pass_over(journal, next.max(at + 1));
            return Ok(None);
        }
        let index = steps.last().copied().unwrap_or(at);
        let note = journal.note(now, Some(self.id_of(index)), "skipped".into());
        self.conclude(journal, index, Ending::Skipped(note));
        Ok(Some(StepId(index)))
    }
}
