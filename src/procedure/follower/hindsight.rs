//! Following a procedure through messages that have all passed.
//!
//! When a step is to send, its message is looked for among those still to come, and among those that came early. If
//! it is not there the network has departed from the procedure, and what depends on the step is skipped.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::hop::{Hop, Passage, Sent};
use super::likeness::Likeness;
use super::{Due, Follower};
use crate::base::packet::Transport;
use crate::base::time::Time;
use crate::fault::{Delivery, Spec};
use crate::ims::profile::Profile;
use crate::journal::{self, EntryId, Header, Intent, Journal, Party, Progress, Purpose, Record, StateTest, StepId};
use crate::procedure::{policy, seconds};
use crate::scenario::{Scenario, Step, StepKind};
use crate::sip::Message;
use crate::stack::transactions::Key;

/// How many of the network's messages are searched for a step's.
const MAX_AHEAD: usize = 4096;
/// The same for one with SigComp of its own, which only the messages that set up its state come before.
const MAX_SET_UP: usize = 6;
/// A capture's clock and the tester's differ, so a wait that ends this much too soon has run its length.
const JITTER: Duration = Duration::from_millis(100);

/// What is said before the first message.
#[derive(Clone, Default)]
pub struct Premises {
    pub header: Header,
    /// Each is a note.
    pub assumed: Vec<String>,
    /// Why a message may have passed unseen.
    pub gap: Option<String>,
    /// Why the capture is not of this procedure.
    pub mismatch: Option<String>,
    /// When the capture ends.
    pub end: Time,
    /// Only whether it fits is wanted, so the messages after the procedure's end are left out.
    pub is_trial: bool,
}

/// How the following went.
pub struct Followed {
    pub journal: Journal,
    /// How many messages were a step's.
    pub matched: usize,
    /// Whether the capture has the procedure, or all but the last quarter of it.
    pub fits: bool,
    /// Why the capture is of something else.
    pub mismatch: Option<String>,
}

/// The message that is to be the step's.
struct Claim {
    at: usize,
    /// Its SIP, if the capture does not show that.
    stand_in: Message,
    has_own_sigcomp: bool,
    faults: Vec<Spec>,
}

pub struct Hindsight<'a> {
    follower: Follower,
    hop: &'a Hop<'a>,
    /// The place in the hop of the next passage.
    next: usize,
    claim: Option<Claim>,
    /// The new entry of each message of the capture.
    moved: HashMap<EntryId, EntryId>,
    /// The places of the network's messages that are no step's so far.
    unclaimed: Vec<usize>,
    /// The Call-IDs of the steps' messages, and the place of the latest request that a step has sent.
    calls: HashSet<String>,
    latest_request: Option<usize>,
    has_stimulus: bool,
    /// The To tag of each fork that has answered.
    forks: HashMap<u8, String>,
    stopped: Option<Stop>,
}

/// Where and why the procedure was left before its end.
struct Stop {
    at: StepId,
    cause: String,
    /// The network has departed, and it is not merely the capture that has ended.
    is_departure: bool,
}

impl<'a> Hindsight<'a> {
    /// Begins at the place `start` of the hop.
    pub fn follow(
        scenario: &Arc<Scenario>,
        profile: &Arc<Profile>,
        hop: &'a Hop,
        start: usize,
        given: &Premises,
    ) -> Followed {
        let header = Header { name: scenario.name.clone(), title: scenario.title.clone(), ..given.header.clone() };
        let mut follower = Follower::idle(Arc::clone(scenario), Arc::clone(profile), header, None, true);
        follower.now = hop.passages.get(start).map_or(Time::ZERO, |first| first.time);
        given.assumed.iter().for_each(|text| _ = follower.journal.note(follower.now, None, text.clone()));
        let (claim, moved, unclaimed, calls, latest_request, has_stimulus, forks, stopped) = Default::default();
        let mut this = Self {
            follower,
            hop,
            next: start,
            claim,
            moved,
            unclaimed,
            calls,
            latest_request,
            has_stimulus,
            forks,
            stopped,
        };
        if let Some(cause) = &given.mismatch {
            this.follower.driver.rule_out_pass(this.follower.now, &mut this.follower.journal, cause.clone());
        }
        given.mismatch.iter().chain(&given.gap).take(1).for_each(|cause| this.doubt(cause.clone()));
        this.follower.advance();
        let is_settled =
            |this: &Self| this.follower.driver.is_over() || given.mismatch.is_some() || this.moved.len() > MAX_AHEAD;
        while let Some(passage) = hop.passages.get(this.next).filter(|_| !(given.is_trial && is_settled(&this))) {
            this.pass_time(passage.time);
            this.pass(passage);
            this.next += 1;
        }
        this.finish(given.end)
    }

    fn finish(mut self, end: Time) -> Followed {
        self.pass_time(end);
        self.follower.journal.write(self.follower.now, Record::Progress(Progress::CaptureEnded));
        while let Some(due) = self.follower.wake_at().filter(|_| self.follower.awaited().is_none()) {
            let Follower { driver, journal, now, scenario, .. } = &mut self.follower;
            if let Some(step) = driver.watching(journal).filter(|_| due > end + JITTER) {
                let text = format!("assumed: the capture ran on for {} after its last frame", seconds(due - end));
                journal.note(*now, Some(&scenario.steps[step.0].id), text);
            }
            self.pass_time(due);
        }
        if let Some(awaited) = self.follower.awaited().filter(|_| !self.follower.driver.is_over()) {
            self.stop(format!("the capture ends without {awaited}"), false);
        }
        let unforeseen =
            self.unclaimed.iter().find_map(|&at| self.unforeseen_answer(at)).filter(|_| self.stopped.is_none());
        let (scenario, journal) = (Arc::clone(&self.follower.scenario), self.follower.finish());
        let preamble = scenario.preamble_len();
        let is_own = |entry: &&journal::Entry| matches!(entry.record, Record::Progress(Progress::Took { step, .. }) if step.0 >= preamble);
        let taken = journal.entries().iter().filter(is_own).count();
        let rest = self.stopped.as_ref().and_then(|stop| scenario.steps.get(stop.at.0..)).unwrap_or_default();
        let missed = rest.iter().filter(|step| matches!(step.kind, StepKind::Expect(_))).count();
        let lacks_stimulus = !self.has_stimulus && has_stimulus(rest);
        let stopped = self.stopped.filter(|stop| taken == 0 || (stop.is_departure && lacks_stimulus));
        let mismatch = stopped.map(|stop| stop.cause).or(unforeseen);
        let fits = mismatch.is_none() && !lacks_stimulus && taken > 0 && taken >= 3 * missed;
        let matched = journal.messages().filter(|(_, it)| it.about.step.is_some() && it.repeat_of.is_none()).count();
        Followed { journal, matched, fits, mismatch }
    }

    /// Lets the time pass, with each time-out at its own moment.
    fn pass_time(&mut self, now: Time) {
        self.settle();
        while let Some(due) = self.follower.wake_at().filter(|due| *due <= now) {
            self.follower.tick(due);
            self.settle();
        }
        self.follower.tick(now);
    }

    fn pass(&mut self, passage: &Passage) {
        let moved = |id: &mut Option<EntryId>| *id = id.and_then(|id| self.moved.get(&id).copied());
        let record = match passage.record {
            Record::Message(message) => {
                let mut message = journal::Message::clone(message);
                message.sigcomp.iter_mut().for_each(|sigcomp| moved(&mut sigcomp.refuses));
                message.repeat_of = passage.repeat_of;
                moved(&mut message.repeat_of);
                (message.overheard.passed, message.about.step, message.about.intent, message.about.answers) =
                    Default::default();
                if message.cut && message.repeat_of.is_none() {
                    self.stop(format!("the capture lacks the end of {}", message.label(passage.time)), false);
                }
                if passage.sent.is_some() {
                    self.round_wait_up();
                }
                message.repeat_of.take_if(|_| self.claim.as_ref().is_some_and(|claim| claim.at == self.next));
                let entry = match passage.sent.as_ref().filter(|_| message.repeat_of.is_none()) {
                    _ if self.follower.driver.is_over() => {
                        self.follower.journal.write(passage.time, Record::Message(message.into()))
                    }
                    Some(sent) => self.overhear(message, sent),
                    None => self.follower.see(message),
                };
                self.moved.insert(passage.id, entry);
                return;
            }
            Record::States { entry, events } => match self.moved.get(entry) {
                Some(&entry) => Record::States { entry, events: events.clone() },
                None => return,
            },
            Record::Rejected(_) if self.follower.driver.is_over() => return,
            record => record.clone(),
        };
        self.follower.journal.write(self.follower.now, record);
    }

    fn overhear(&mut self, mut message: journal::Message, sent: &Sent) -> EntryId {
        self.hurry(sent);
        let claim = self.claim.take_if(|claim| claim.at == self.next);
        let due = self.follower.due.take_if(|_| claim.is_some());
        let answers = sent.answers.and_then(|id| self.moved.get(&id).copied());
        let is_refusal =
            |sip: &Message| answers.is_some() && answers == self.follower.refused && sip.status() >= Some(300);
        let mut intent = Intent { answers, recovers: message.sigcomp.is_some(), ..Intent::default() };
        message.sip.clone_from(&sent.sip);
        match due.zip(claim) {
            Some((due, claim)) => {
                message.sip.get_or_insert(claim.stand_in);
                message.about.crafted = claim.has_own_sigcomp && due.send.crafted.is_some();
                message.about.faults = claim.faults.iter().map(ToString::to_string).collect();
                (intent.purpose, intent.answers) = (due.purpose, answers.or(due.about.map(|about| about.entry)));
                intent.answers.take_if(|_| message.sip.iter().any(Message::is_request));
                intent.failure = sent.failure.clone().filter(|_| claim.has_own_sigcomp);
                intent.recovers &= !claim.has_own_sigcomp && !due.send.needs_state;
                intent.state_test = if due.send.needs_state { StateTest::Yes } else { StateTest::No };
                intent.may_not_arrive = due.send.needs_state && message.esp.is_some() && self.may_lack_sas();
                intent.is_misprotected = claim.faults.iter().any(|spec| spec.esp().is_some());
                self.latest_request = self.latest_request.max(intent.answers.is_none().then_some(self.next));
            }
            None if sent.sip.iter().any(is_refusal) => intent.purpose = Purpose::Refusal,
            None if self.claim.as_ref().is_some_and(|claim| claim.has_own_sigcomp) && message.sigcomp.is_some() => {
                intent.purpose = Purpose::SetUp
            }
            None => {
                intent.failure = sent.failure.clone().filter(|_| sent.message.failure().is_some());
                self.unclaimed.push(self.next);
                let ends = sent.sip.as_ref().filter(|sip| policy::ends_dialog(sip) && self.is_in_steps_dialog(sip));
                let ended = ends.map(|sip| format!("the network sent {} in {}", sip.label(), self.label(self.next)));
                ended.or_else(|| self.unforeseen_answer(self.next)).into_iter().for_each(|cause| self.doubt(cause));
            }
        }
        let follower = &mut self.follower;
        let request = message.sip.as_ref().filter(|sip| sip.is_request());
        follower.ours.extend(request.map(|sip| (Key::of(sip), journal::SentId(follower.sent))));
        follower.driver.catch_up(follower.now, &mut follower.journal);
        let entry = follower.journal.next_id();
        follower.write_ours(message, intent);
        follower.advance();
        entry
    }

    /// A deregistered UE keeps its SAs only while the NOTIFY's transaction lasts (TS 24.229, 5.1.1.7).
    fn may_lack_sas(&self) -> bool {
        let (Follower { driver, now, .. }, latest) =
            (&self.follower, self.latest_request.map(|at| &self.hop.passages[at]));
        let is_over_udp = |it: &&Passage| it.sent.iter().any(|sent| sent.message.flow.transport == Transport::Udp);
        let lasts = latest.filter(is_over_udp).is_some_and(|notify| *now - notify.time < driver.timers().timeout());
        !driver.context().phone.registered && !lasts
    }

    fn round_wait_up(&mut self) {
        if let Some(due) = self.follower.wake_at().filter(|due| *due <= self.follower.now + JITTER) {
            self.pass_time(due);
        }
    }

    /// If this is the message of the next step that sends, the network has waited no longer.
    fn hurry(&mut self, sent: &Sent) {
        let follower = &self.follower;
        let Some((step, send, about)) =
            follower.driver.next_to_send(&follower.journal).filter(|_| follower.due.is_none())
        else {
            return;
        };
        let next = Due { purpose: Purpose::Step(step), send: send.clone(), about };
        if !Likeness::of(&next, follower.driver.context()).is_ok_and(|likeness| self.is_it(&next, &likeness, sent)) {
            return;
        }
        while self.follower.due.is_none() && !self.follower.driver.is_over() {
            let Follower { driver, journal, now, scenario, .. } = &mut self.follower;
            match driver.watching(journal) {
                Some(step) => {
                    let cause = format!("the network did not wait for the end of step {}", scenario.steps[step.0].id);
                    // What follows a timer's length of retransmissions takes that timer to have fired.
                    let lasts = match &scenario.steps[step.0].kind {
                        StepKind::Wait(pause) => !pause.is_optional,
                        StepKind::Expect(expect) => expect.timing.of.is_some(),
                        _ => false,
                    };
                    driver.depart(*now, journal, step.0 + 1, cause, lasts);
                }
                None if driver.skip(*now, journal, Default::default()).is_ok() => {}
                None => break,
            }
            self.follower.advance();
        }
        self.settle();
    }

    /// Finds the message of each step that is to send, or goes on without it.
    fn settle(&mut self) {
        let taken = self.follower.journal.messages().next_back().filter(|(_, message)| message.about.step.is_some());
        self.calls.extend(taken.and_then(|(_, message)| Some(message.sip.as_ref()?.call_id()?.to_owned())));
        if self.follower.due.is_none() {
            self.claim = None;
        }
        while let Some(due) = self.follower.due.take_if(|_| self.claim.is_none()) {
            if self.is_refused(&due) {
                return self.follower.due = Some(due);
            }
            match Likeness::of(&due, self.follower.driver.context()) {
                Ok(likeness) => self.look_for(&due, &likeness),
                Err(cause) => self.stop(cause, false),
            }
            match self.claim {
                Some(_) => self.follower.due = Some(due),
                None => self.follower.advance(),
            }
        }
    }

    /// Whether the network is still to refuse the step's request, as ours would have.
    fn is_refused(&self, due: &Due) -> bool {
        let request =
            self.follower.refused.filter(|&entry| due.about.as_ref().is_some_and(|about| about.entry == entry));
        let refuses =
            |sent: &Sent| self.answers(sent) == request && sent.sip.iter().any(|sip| sip.status() >= Some(300));
        request.is_some() && self.coming().any(|(_, sent)| refuses(sent))
    }

    fn look_for(&mut self, due: &Due, likeness: &Likeness) {
        let Some(step) = due.purpose.step() else { return };
        let id = self.follower.scenario.steps[step.0].id.clone();
        if due.send.withhold || likeness.faults().iter().any(|spec| spec.delivery() == Some(Delivery::Drop)) {
            self.has_stimulus = true;
            let Follower { driver, journal, now, .. } = &mut self.follower;
            return driver.withheld(*now, journal, due.purpose, Some(likeness.sip()));
        }
        let is_it = |(_, sent): &(usize, &Sent)| self.is_it(due, likeness, sent);
        let may_be_early = |&at: &usize| likeness.sip().is_response() || Some(at) > self.latest_request;
        let early = self.unclaimed.iter().copied().filter(may_be_early).filter(|_| !likeness.is_stimulus());
        let reach = if likeness.has_own_sigcomp() { MAX_SET_UP } else { MAX_AHEAD };
        let early = early.filter_map(|at| Some((at, self.hop.passages[at].sent.as_ref()?))).find(is_it);
        // After a pause, a step may send an earlier message once more.
        let before = step.0.checked_sub(1).map(|at| &self.follower.scenario.steps[at].kind);
        let may_repeat = matches!(before, Some(StepKind::Wait(pause)) if !pause.is_optional)
            || (likeness.sip().is_response() && matches!(before, Some(StepKind::Expect(it)) if it.is_watch()));
        let Some((at, sent)) = early.or_else(|| self.coming_with(may_repeat).take(reach).find(is_it)) else {
            return self.go_without(step, due, likeness);
        };
        let next =
            self.hop.sips().find(|(later, message, sip)| *later > at && message.from == Party::Ue && sip.is_request());
        let place = format!("the {} in {}", likeness.label(), self.label(at));
        if let Some(lack) = likeness.lack(sent, next.map(|(.., sip)| sip).filter(|_| !likeness.faults().is_empty())) {
            return self.stop(format!("the network departs from step {id}: {place} {lack}"), true);
        }
        if let Some(shortfall) = likeness.shortfall(sent) {
            let cause = format!("the network departs from step {id}: {place} {shortfall}");
            self.follower.driver.rule_out_pass(self.follower.now, &mut self.follower.journal, cause.clone());
            self.doubt(cause);
        }
        self.has_stimulus |= likeness.is_stimulus();
        self.forks.extend(due.send.fork.zip(sent.sip.as_ref().and_then(Message::to_tag).map(Into::into)));
        if at >= self.next {
            let (stand_in, faults) = (likeness.sip().clone(), likeness.faults().to_vec());
            return self.claim = Some(Claim { at, stand_in, has_own_sigcomp: likeness.has_own_sigcomp(), faults });
        }
        self.unclaimed.retain(|&other| other != at);
        self.latest_request = self.latest_request.max(likeness.sip().is_request().then_some(at));
        self.calls.extend(sent.sip.as_ref().and_then(Message::call_id).map(Into::into));
        let Follower { driver, journal, now, .. } = &mut self.follower;
        driver.sent_early(*now, journal, step, self.moved[&self.hop.passages[at].id]);
    }

    fn is_it(&self, due: &Due, likeness: &Likeness, sent: &Sent) -> bool {
        let has_place = |sip: &Message| match sip.is_response() {
            true => self.answers(sent) == due.about.as_ref().map(|about| about.entry),
            false => !likeness.is_in_dialog() || self.is_in_steps_dialog(sip),
        };
        let has_fork = |sip: &Message| {
            let is_apart = |own| self.forks.iter().all(|(fork, tag)| (*fork == own) == (sip.to_tag() == Some(tag)));
            due.send.fork.is_none_or(is_apart)
        };
        let has_sip = |sip| likeness.is_of_kind(sip) && has_place(sip) && has_fork(sip);
        match likeness.has_own_sigcomp() {
            true => sent.sip.as_ref().is_none_or(has_sip) && likeness.has_its_sigcomp(sent),
            false => sent.message.failure().is_none() && sent.sip.as_ref().is_some_and(has_sip),
        }
    }

    /// Skips what depends on a message that the network has not sent.
    fn go_without(&mut self, step: StepId, due: &Due, likeness: &Likeness) {
        let (steps, own) = (&self.follower.scenario.steps, likeness.sip());
        let about = due.about.as_ref().map(|about| about.entry).filter(|_| own.is_response());
        let all = self.unclaimed.iter().filter_map(|&at| Some((at, self.hop.passages[at].sent.as_ref()?)));
        let instead = all.chain(self.coming()).find_map(|(at, sent)| {
            let sip = sent
                .sip
                .as_ref()
                .filter(|sip| about.is_some() && self.answers(sent) == about && sip.status() >= Some(200))?;
            Some((at, sip))
        });
        let (id, label) = (&steps[step.0].id, likeness.label());
        let cause = match instead {
            Some((at, sip)) if likeness.is_of_kind(sip) => {
                format!("the {label} in {} lacks the step's SigComp", self.label(at))
            }
            Some((at, sip)) if own.status() >= Some(200) => {
                format!("it sent {} in {}, and not {label}", sip.label(), self.label(at))
            }
            _ if own.header("RSeq").is_some() => format!("it sent no reliable {label}"),
            _ if likeness.is_stimulus() => format!("it sent no {label} such as the step has"),
            _ => format!("it sent no {label}"),
        };
        let cause = format!("the network departs from step {id}: {cause}");
        let is_reply = |kind: &StepKind| matches!(kind, StepKind::Expect(expect) if !expect.awaits_request());
        let group = (0..step.0).rev().find_map(|at| match steps[at].kind {
            StepKind::Enter { length, .. } => Some(at + length).filter(|&end| end > step.0),
            _ => None,
        });
        let replies = steps[step.0 + 1..].iter().take_while(|next| is_reply(&next.kind)).count();
        let answers = usize::from(steps.get(step.0 + 1).is_some_and(|next| matches!(next.kind, StepKind::Expect(_))));
        let is_accepted = instead.is_some_and(|(_, sip)| sip.status() < Some(300));
        let (next, lasts) = match group {
            _ if policy::may_be_left_out(own) && !likeness.is_stimulus() => (step.0 + 1, false),
            // A network that accepts a REGISTER as it is gets no answer to a challenge.
            _ if own.status() == Some(401) && is_accepted && !likeness.is_stimulus() => (step.0 + 1 + answers, false),
            _ if self.coming().next().is_none() && likeness.is_stimulus() => return self.stop(cause, true),
            Some(end) if policy::leaves_nothing(own) => (end, false),
            None if policy::leaves_nothing(own) => (step.0 + 1 + replies, false),
            Some(end) if own.status() < Some(200) && !likeness.is_stimulus() => (end, true),
            _ => return self.stop(cause, true),
        };
        if lasts && has_stimulus(&steps[step.0..next]) {
            return self.stop(cause, true);
        }
        let Follower { driver, journal, now, .. } = &mut self.follower;
        driver.depart(*now, journal, next, cause, lasts);
    }

    /// From here on, a message that does not come, or an answer that is not the one awaited, is no evidence.
    fn doubt(&mut self, cause: String) {
        let Follower { driver, journal, now, .. } = &mut self.follower;
        driver.doubt(*now, journal, cause);
    }

    fn stop(&mut self, cause: String, is_departure: bool) {
        let Follower { driver, journal, now, due, .. } = &mut self.follower;
        if !driver.is_over() {
            self.stopped = Some(Stop { at: driver.at(), cause: cause.clone(), is_departure });
            driver.abandon(*now, journal, cause);
            (*due, self.claim) = (None, None);
        }
    }

    /// Our network leaves a step's request to the steps. Says so if this message concludes one all the same.
    fn unforeseen_answer(&self, at: usize) -> Option<String> {
        let (sent, steps) = (self.hop.passages[at].sent.as_ref()?, &self.follower.scenario.steps);
        let withholds_ack =
            || steps.iter().any(|step| matches!(&step.kind, StepKind::Send(send) if send.withholds_ack));
        if sent.sip.iter().any(|sip| sip.is("ACK") && self.is_in_steps_dialog(sip)) && withholds_ack() {
            return Some(format!("the network sent ACK in {}, which the procedure withholds", self.label(at)));
        }
        let sip = sent.sip.as_ref().filter(|sip| sip.status() >= Some(200) && !policy::follows_cancel(sip))?;
        let request = self.answers(sent).filter(|entry| !self.follower.left_to_network.contains(entry))?;
        let step = self.follower.journal.message(request)?.about.step.as_ref()?;
        Some(format!("the network answered step {step} with {} in {}, which no step does", sip.label(), self.label(at)))
    }

    fn is_in_steps_dialog(&self, sip: &Message) -> bool {
        sip.call_id().is_some_and(|id| self.calls.contains(id))
    }

    fn answers(&self, sent: &Sent) -> Option<EntryId> {
        self.moved.get(&sent.answers?).copied()
    }

    /// The network's new messages that have yet to pass, with their places.
    fn coming(&self) -> impl Iterator<Item = (usize, &'a Sent<'a>)> + use<'a> {
        self.coming_with(false)
    }

    fn coming_with(&self, repeats: bool) -> impl Iterator<Item = (usize, &'a Sent<'a>)> + use<'a> {
        let rest = self
            .hop
            .passages
            .iter()
            .enumerate()
            .skip(self.next)
            .filter(move |(_, it)| repeats || it.repeat_of.is_none());
        rest.filter_map(|(at, passage)| Some((at, passage.sent.as_ref()?))).take(MAX_AHEAD)
    }

    fn label(&self, at: usize) -> String {
        let Passage { sent, time, .. } = &self.hop.passages[at];
        sent.as_ref().map(|sent| sent.message.label(*time)).unwrap_or_default()
    }
}

fn has_stimulus(steps: &[Step]) -> bool {
    steps.iter().any(|step| matches!(&step.kind, StepKind::Send(send) if send.is_stimulus()))
}
