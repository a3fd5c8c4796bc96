//! Going through a scenario's steps.

mod awaiting;
mod ending;
mod judging;
mod sorting;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub use self::sorting::{Arrived, Fate};
use super::findings::{Seen, finding};
use super::held::{Held, Role};
use super::network::Request;
use super::send::SentId;
use super::{Engine, Setup, sending_step};
use crate::base::queue::push_bounded;
use crate::base::time::Time;
use crate::journal::{EntryId, Plan, UeAction};
use crate::scenario::template::Past;
use crate::scenario::{Content, Holder, SendStep, Step, StepKind, defaults};
use crate::sip::Message;

/// How long a required message is awaited.
const TIMEOUT: Duration = Duration::from_secs(60);
/// How many requests of either side are remembered for later steps.
const MAX_OPEN: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    Asking,
    /// Until the step at this index, or to the end.
    Running(Option<usize>),
}

pub struct Script {
    /// The index of the current step.
    pub at: usize,
    /// When its wait began.
    pub since: Time,
    /// From when the wait does not count, as a message of ours is still to go.
    paused: Option<Time>,
    /// When the current step stops waiting.
    pub deadline: Option<Time>,
    /// Until when the operator lets a virtual clock run.
    pub idle_until: Option<Time>,
    pub pace: Pace,
    pub brakes: BTreeSet<EntryId>,
    /// By index, for steps that have not been reached.
    pub plans: BTreeMap<usize, Plan>,
    pub past: Arc<BTreeMap<String, Past>>,
    pub prompt: Option<UeAction>,
    /// Why the run cannot pass, though nothing may have failed.
    pub doubt: Option<String>,
    /// SigComp state was freed by hand, or the phone was restarted or made to give up its registration.
    pub has_meddled: bool,
    /// When a message of the phone's last failed to decompress.
    pub unreadable: Option<Time>,
    /// What came before its step.
    inbox: VecDeque<Arrived>,
    /// The requests that steps have taken, with whether each still lacks its final response.
    requests: VecDeque<(String, Request, bool)>,
    /// The requests that steps have sent, with whether each one's final response is still to be taken.
    ours: VecDeque<(String, Option<SentId>, bool)>,
    /// The latest message that a step sent.
    latest: Option<SentId>,
    /// Optional responses that were passed over: the step's index, and our request.
    late: VecDeque<(usize, SentId)>,
    /// When the phone last sent anything new.
    heard: Time,
    /// Challenges beside the script, and responses missed, since a step last got its message.
    challenges: u8,
    misses: u8,
    over: bool,
}

impl Script {
    pub fn new(setup: &Setup) -> Result<Self, String> {
        let mut plans = BTreeMap::new();
        for (id, spec) in &setup.faults {
            let index = sending_step(&setup.scenario, id, 0).map_err(|cause| format!("--fault: {cause}"))?;
            if let StepKind::Send(send) = &setup.scenario.steps[index].kind {
                let plan: &mut Plan = plans.entry(index).or_insert_with(|| send.plan.clone());
                // It takes the place of the scenario's own, as only one can replace the SigComp message.
                plan.faults.retain(|own| !(own.is_sigcomp() && spec.is_sigcomp() && send.plan.faults.contains(own)));
                plan.faults.push(spec.clone());
            }
        }
        Ok(Self {
            at: 0,
            since: Time::ZERO,
            paused: None,
            deadline: None,
            idle_until: None,
            pace: if setup.attended { Pace::Asking } else { Pace::Running(None) },
            brakes: BTreeSet::new(),
            plans,
            past: Arc::default(),
            prompt: None,
            doubt: None,
            has_meddled: false,
            unreadable: None,
            inbox: VecDeque::new(),
            requests: VecDeque::new(),
            ours: VecDeque::new(),
            latest: None,
            late: VecDeque::new(),
            heard: Time::ZERO,
            challenges: 0,
            misses: 0,
            over: false,
        })
    }

    pub fn is_over(&self) -> bool {
        self.over
    }

    pub fn latest_request(&self) -> Option<Message> {
        self.requests.back().map(|(_, request, _)| request.sip.clone())
    }

    pub fn close_request(&mut self, entry: EntryId) {
        self.requests.iter_mut().filter(|(_, request, _)| request.entry == entry).for_each(|(.., open)| *open = false);
    }

    /// The request that a step answers, or whose dialog it is to use.
    fn about(&self, send: &SendStep) -> Option<Request> {
        let latest = self.requests.iter().rev();
        if let Some(id) = &send.reply_to {
            return latest.clone().find(|(own, ..)| own == id).map(|(_, request, _)| request.clone());
        }
        let method = match &send.content {
            Content::Named(name) if name.parse::<u16>().is_ok() => String::new(),
            Content::Named(name) => defaults::find(name, None).ok().filter(|default| default.status.is_some())?.method,
            Content::Template(_) => String::new(),
        };
        let fitting =
            latest.filter(|(_, request, _)| !request.sip.is("ACK") && (method.is_empty() || request.sip.is(&method)));
        fitting.clone().find(|(.., open)| *open).or(fitting.clone().next()).map(|(_, request, _)| request.clone())
    }
}

impl Engine {
    /// Does all that can be done without the phone, the operator or more time.
    pub(super) fn advance(&mut self) {
        let scenario = Arc::clone(&self.setup.scenario);
        loop {
            self.script.deadline = None;
            if matches!(self.script.pace, Pace::Running(Some(stop)) if self.script.at >= stop) {
                self.script.pace = Pace::Asking;
            }
            let moved = match scenario.steps.get(self.script.at).filter(|_| !self.script.over) {
                _ if self.send_unasked() => true,
                _ if self.held.iter().any(|held| held.index().is_some()) => false,
                Some(step) => self.take_step(step),
                None => self.wind_up(),
            };
            if !moved {
                return;
            }
        }
    }

    fn send_unasked(&mut self) -> bool {
        if self.script.pace == Pace::Asking || self.held.is_empty() {
            return false;
        }
        // The hops of a message come before its own entry.
        let own_entry = self.journal.next_id() + super::network::hops::towards_us(&self.held[0].draft.sip).len();
        let later = self.script.brakes.split_off(&(own_entry + 1));
        if !std::mem::replace(&mut self.script.brakes, later).is_empty() {
            self.script.pace = Pace::Asking;
            return false;
        }
        if let Err(cause) = self.send_held(0) {
            let cause = format!("step {} cannot be sent: {cause}", self.held[0].id);
            if self.setup.attended {
                self.note(None, cause);
                self.script.pace = Pace::Asking;
            } else {
                if self.held[0].index().is_none() || self.script.over {
                    self.held.remove(0);
                }
                self.give_up(cause);
            }
        }
        true
    }

    fn go_to(&mut self, index: usize) {
        (self.script.at, self.script.since, self.script.paused) = (index, self.now, None);
    }

    /// Whether a step's condition holds. One that cannot be worked out is an error.
    fn applies(&self, step: &Step) -> Result<bool, String> {
        step.when
            .as_ref()
            .map_or(Ok(true), |when| self.facts().holds(when).map_err(|cause| format!("`when = {when:?}`: {cause}")))
    }

    /// True if anything has changed.
    fn take_step(&mut self, step: &Step) -> bool {
        let at = self.script.at;
        match (self.applies(step), &step.kind) {
            (Err(cause), _) => self.give_up(cause),
            (Ok(false), kind) => {
                self.leave_out(step, at + if let StepKind::Enter { length, .. } = kind { *length } else { 0 })
            }
            (
                _,
                StepKind::Expect(_) | StepKind::Enter { optional: true, .. } | StepKind::Leave { repeat: true, .. },
            ) => {
                return self.await_phone();
            }
            (_, StepKind::Send(send)) => self.hold(at, send, Role::Step(at)),
            (_, &StepKind::Wait(span)) if self.now < self.script.since + span => {
                self.script.deadline = Some(self.script.since + span);
                return false;
            }
            (_, kind) => {
                match kind {
                    StepKind::Hops(hops) => self.draw(hops.clone()),
                    &StepKind::Close(holder) => self.close_compartment(holder, &self.peers.compartment.clone()),
                    StepKind::Free(state) => match self.facts().fill(state).and_then(|id| crate::base::hex::parse(&id))
                    {
                        Ok(id) => {
                            let compartment = self.peers.compartment.clone();
                            let freed =
                                [Holder::Pcscf, Holder::Ue].map(|holder| self.free_state(holder, &compartment, &id));
                            if !freed.contains(&true) {
                                self.note(None, "there is no such state to free".into());
                            }
                        }
                        Err(cause) => self.give_up(format!("`free = {state:?}`: {cause}")),
                    },
                    // A phone that has already done it is not asked.
                    StepKind::Ue(action) if !self.has_come_for(at + 1) => self.ask(*action, &step.id),
                    _ => {}
                }
                self.go_to(at + 1);
            }
        }
        true
    }

    /// Passes over the steps up to `last`, whose own rules are then skipped.
    fn leave_out(&mut self, step: &Step, last: usize) {
        let scenario = Arc::clone(&self.setup.scenario);
        for each in &scenario.steps[self.script.at..=last] {
            if let StepKind::Expect(expect) = &each.kind
                && let Some(rule) = &expect.rule
            {
                let cause = format!("the step needs {}", step.when.as_deref().unwrap_or_default());
                self.report(&each.id, [finding(rule, expect.text.as_deref(), Seen::Unknown(cause), None)]);
            }
        }
        self.script.at = last + 1;
    }

    fn hold(&mut self, index: usize, send: &SendStep, role: Role) {
        let id = self.setup.scenario.steps[index].id.clone();
        let about = self.script.about(send);
        let is_edited = self.script.plans.get(&index).is_some_and(|plan| plan.text.is_some());
        if let Some(request) = about.as_ref().filter(|_| !is_edited)
            && let Some((name, cause)) = self.network.refusal(send, request)
        {
            let cause = format!("step {id} is {name} instead, as {cause}");
            self.note_doubt(cause);
            _ = self.propose(name, Some(request), Role::Refusal);
        }
        let draft = match self.network.draft(send, about.as_ref(), self.facts()) {
            Ok(draft) => draft,
            Err(cause) => return self.give_up(format!("step {id} cannot be written: {cause}")),
        };
        let plan = match self.script.plans.remove(&index) {
            _ if role == Role::Again(index) => Plan { compress: send.plan.compress, ..Plan::default() },
            Some(plan) => self.rebased(index, plan, &draft),
            None => Plan { craft: draft.craft.clone(), ..send.plan.clone() },
        };
        self.held.push(Held { id, role, name: String::new(), draft, plan });
        if send.withhold {
            self.withhold(self.held.len() - 1, "withheld".into());
        }
    }

    /// A step's message has gone, or with `None` has been withheld.
    pub(super) fn step_sent(&mut self, index: usize, id: Option<SentId>, role: Role) {
        let scenario = Arc::clone(&self.setup.scenario);
        let (step, sent) = (&scenario.steps[index], id.and_then(|id| self.sent.get(&id)));
        let is_request = match (sent, &step.kind) {
            (Some(sent), _) => sent.built.sip.is_request() && !sent.built.sip.is("ACK"),
            (None, StepKind::Send(send)) => {
                self.stand_in(index).is_ok_and(|draft| draft.sip.is_request()) && !send.withhold
            }
            _ => false,
        };
        if let Some((sip, entry)) = sent.map(|sent| (sent.built.sip.clone(), sent.first)) {
            self.remember(&step.id, sip, entry);
        }
        if is_request {
            self.script.ours.retain(|(own, ..)| *own != step.id);
            push_bounded(&mut self.script.ours, (step.id.clone(), id, true), MAX_OPEN);
        }
        self.script.latest = id;
        self.go_to(if role == Role::Step(index) { index + 1 } else { self.script.at });
    }

    /// Keeps a step's message for later templates.
    fn remember(&mut self, step: &str, message: Message, entry: Option<EntryId>) {
        let sigcomp = entry.and_then(|entry| self.journal.message(entry)?.sigcomp.as_ref());
        let done = sigcomp.and_then(|sigcomp| sigcomp.replay.run().result.ok());
        let states = done.iter().flat_map(|done| done.created()).map(|(item, _)| hex::encode(item.id().0)).collect();
        Arc::make_mut(&mut self.script.past).insert(step.into(), Past { message, states });
    }
}
