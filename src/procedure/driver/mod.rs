//! Going through a scenario's steps: what to send, ask or await next.
//!
//! The driver sends nothing itself. It gives [`Order`]s to whoever plays the network, and learns from the journal.

mod awaiting;
mod departing;
mod ending;
mod liveness;
mod taking;
mod timing;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::ahead;
use super::evidence::Evidence;
use super::exchanges::Reaction;
use super::judge::Judge;
use super::matcher::{Arrived, Matcher, Reading};
use super::policy;
use crate::base::time::Time;
use crate::fault::Spec;
use crate::ims::profile::Profile;
use crate::journal::{Absence, EntryId, Journal, Origin, Plan, Progress, Purpose, Record, SentId, StepId, UeAction};
use crate::outbox::{Draft, Request};
use crate::scenario::template::TemplateContext;
use crate::scenario::{Holder, NOT_CHOSEN, Sas, Scenario, SendStep, Step, StepKind};
use crate::sip::Message;
use crate::stack::transactions::Timers;

pub struct Setup {
    pub scenario: Arc<Scenario>,
    pub profile: Arc<Profile>,
    /// Whether each message waits for an operator.
    pub attended: bool,
    /// Whether it takes a person to do something on the UE.
    pub needs_person: bool,
    /// For each awaited message, in place of the usual time.
    pub timeout: Option<Duration>,
    /// By step.
    pub faults: Vec<(String, Spec)>,
}

/// What the driver wants done. Each is carried out before the driver is called again.
pub enum Order {
    /// Draft a step's message, about this request, and hold it.
    Hold(Purpose, Option<Request>),
    /// Draft this default message, which no step asks for.
    Propose(&'static str, Purpose, Option<Request>),
    /// Give a request the answer that a network would give.
    Answer(Request),
    /// Do what a network would do after this response to that request of ours.
    FollowUp(SentId, Message),
    /// No step has taken this message.
    Unscripted(Arrived),
    /// Send this request no more.
    Abandon(SentId),
    /// A NACK has refused this message, which should have decompressed.
    Recover(SentId),
    Ask(UeAction),
    CloseCompartment(Holder),
    /// Free the state whose identifier begins so, wherever it is held.
    FreeState(Vec<u8>),
    /// The procedure is over: what it has held is void.
    End,
}

/// What has still to go out.
#[derive(Clone, Copy, Default)]
pub struct Pending {
    /// The step whose message is held.
    pub step: Option<StepId>,
    pub is_any_held: bool,
    pub is_probe_held: bool,
    pub is_any_delayed: bool,
}

/// The clock of the current step's wait.
#[derive(Clone, Copy)]
enum Waiting {
    Since(Time),
    /// The time does not count while a message of ours is still to go. So much had passed before.
    Paused(Duration),
}

pub struct Driver {
    setup: Setup,
    evidence: Evidence,
    matcher: Matcher,
    judge: Judge,
    now: Time,
    /// How many entries of the journal have been read.
    read: EntryId,
    /// The step that the journal last named as the current one.
    written: usize,
    waiting: Waiting,
    /// When the current step stops waiting.
    deadline: Option<Time>,
    /// By index, for steps that have not been reached.
    plans: BTreeMap<usize, Plan>,
    /// What someone is to do on the UE.
    prompt: Option<UeAction>,
    /// Challenges beside the script, and responses missed, since a step last got its message.
    challenges: u8,
    misses: u8,
    /// Since when we have been asking whether the UE still answers at all.
    doubted_since: Option<Time>,
    /// The index of the last step that tests whether the UE still has its compartment or its old SAs.
    last_state_test: Option<usize>,
    orders: VecDeque<Order>,
}

impl Driver {
    pub fn new(setup: Setup) -> Result<Self, String> {
        let (mut plans, steps) = (BTreeMap::new(), &setup.scenario.steps);
        for (id, spec) in &setup.faults {
            let (step, send) = sending_step(&setup.scenario, id, 0).map_err(|cause| format!("--fault: {cause}"))?;
            let plan: &mut Plan = plans.entry(step.0).or_insert_with(|| send.plan.clone());
            // It takes the place of the scenario's own, as only one can replace the SigComp message.
            plan.faults.retain(|own| !(own.is_sigcomp() && spec.is_sigcomp() && send.plan.faults.contains(own)));
            plan.faults.push(spec.clone());
        }
        Ok(Self {
            evidence: Evidence::new(Arc::clone(&setup.scenario), Arc::clone(&setup.profile)),
            matcher: Matcher::default(),
            judge: Judge::default(),
            now: Time::ZERO,
            read: 0,
            written: 0,
            waiting: Waiting::Since(Time::ZERO),
            deadline: None,
            plans,
            prompt: None,
            challenges: 0,
            misses: 0,
            doubted_since: None,
            last_state_test: steps.iter().rposition(
                |step| matches!(&step.kind, StepKind::Send(it) if it.needs_state || it.sa == Some(Sas::Old)),
            ),
            orders: VecDeque::new(),
            setup,
        })
    }

    /// Goes on from a journal that already has the steps of the preamble.
    pub fn skip_preamble(&mut self, now: Time, journal: &mut Journal) {
        self.catch_up(now, journal);
        self.go_to(self.setup.scenario.about.preamble);
        self.write_place(journal);
    }

    /// The current step.
    pub fn at(&self) -> StepId {
        StepId(self.matcher.at)
    }

    pub fn is_over(&self) -> bool {
        self.matcher.is_over
    }

    pub fn prompt(&self) -> Option<UeAction> {
        self.prompt
    }

    pub fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// The UE's timers, as far as they are known.
    pub fn timers(&self) -> Timers {
        self.evidence.timers()
    }

    /// A message of the dialog that a step names, itself or by the step that it follows.
    pub fn dialog_of(&self, send: &SendStep) -> Option<&Message> {
        self.evidence.situation.dialog(send.dialog.as_ref().or(send.reply_to.as_ref())?)
    }

    pub fn poll(&mut self) -> Option<Order> {
        self.orders.pop_front()
    }

    /// Whether a refusal of this INVITE of ours is to get its ACK.
    pub fn acknowledges(&self, invite: SentId) -> bool {
        let step = self.evidence.exchanges.get(invite).and_then(|sent| self.evidence.step(sent.intent.purpose.step()?));
        !matches!(step, Some(Step { kind: StepKind::Send(send), .. }) if send.withholds_ack)
    }

    /// What conditions know now.
    pub fn context(&self) -> TemplateContext {
        self.evidence.situation.context()
    }

    /// A core's context, with the steps' messages and the UE's parameters.
    pub fn add_steps(&self, context: TemplateContext) -> TemplateContext {
        self.evidence.situation.add_steps(context)
    }

    /// The plans that were made for steps that have not been reached.
    pub fn plans(&self) -> impl Iterator<Item = (StepId, &Plan)> {
        self.plans.iter().map(|(&index, plan)| (StepId(index), plan))
    }

    pub fn plan_ahead(&mut self, step: StepId, plan: Plan) {
        self.plans.insert(step.0, plan);
    }

    /// How a step's message is to be sent, now that it has been drafted.
    pub fn take_plan(&mut self, purpose: Purpose, send: &SendStep, draft: &Draft) -> Plan {
        match purpose.step().map(|step| (step, self.plans.remove(&step.0))) {
            _ if matches!(purpose, Purpose::Again(_)) => Plan { compress: send.plan.compress, ..Plan::default() },
            Some((step, Some(plan))) => ahead::rebased(&self.setup.scenario, &self.setup.profile, step, plan, draft),
            _ => Plan { craft: draft.craft.clone(), ..send.plan.clone() },
        }
    }

    /// Reads the journal's new entries, and adds what the judge finds in them.
    pub fn catch_up(&mut self, now: Time, journal: &mut Journal) {
        self.now = now;
        while self.read < journal.next_id() {
            let reactions = self.evidence.read(journal, self.read);
            for record in self.judge.read(&self.evidence, journal, self.read, &reactions) {
                journal.write(now, record);
            }
            self.orders.extend(reactions.into_iter().filter_map(|reaction| match reaction {
                Reaction::Acted(sent) | Reaction::RefusedBroken { sent, .. } | Reaction::Silent { sent, .. } => {
                    Some(Order::Abandon(sent))
                }
                Reaction::RefusedValid { sent, .. } => Some(Order::Recover(sent)),
                _ => None,
            }));
            self.read += 1;
        }
    }

    /// Does the next thing that can be done without the UE, the operator or more time. True if there was one.
    pub fn step(&mut self, now: Time, journal: &mut Journal, pending: Pending) -> bool {
        self.catch_up(now, journal);
        self.deadline = None;
        let scenario = Arc::clone(&self.setup.scenario);
        let moved = match scenario.steps.get(self.matcher.at).filter(|_| !self.is_over()) {
            _ if !self.orders.is_empty() => true,
            _ if pending.step.is_some() => false,
            Some(_) if let Some(since) = self.doubted_since => self.await_life(journal, since, pending),
            Some(step) => self.take_step(journal, step, pending),
            None => self.wind_up(journal, pending),
        };
        if !moved {
            self.write_place(journal);
        }
        moved
    }

    fn take_step(&mut self, journal: &mut Journal, step: &Step, pending: Pending) -> bool {
        let at = self.matcher.at;
        match (self.evidence.applies(step), &step.kind) {
            (Err(cause), _) => self.give_up(self.now, journal, cause),
            (Ok(false), kind) => {
                let last = at + if let StepKind::Enter { length, .. } = kind { *length } else { 0 };
                let by_choice = step.when.as_deref() == Some(NOT_CHOSEN);
                self.write(journal, Progress::LeftOut { first: StepId(at), last: StepId(last), by_choice });
                self.matcher.at = last + 1;
            }
            (
                _,
                StepKind::Expect(_) | StepKind::Enter { optional: true, .. } | StepKind::Leave { repeat: true, .. },
            ) => {
                return self.await_ue(journal, pending);
            }
            (_, StepKind::Send(send)) => {
                self.orders.push_back(Order::Hold(Purpose::Step(StepId(at)), self.matcher.about(send)))
            }
            (_, StepKind::Wait(pause)) => return self.pause(journal, pause),
            (_, kind) => {
                match kind {
                    StepKind::Hops(hops) => journal.draw(self.now, hops.clone()),
                    &StepKind::Close(holder) => self.orders.push_back(Order::CloseCompartment(holder)),
                    StepKind::Free(state) => {
                        match self.context().fill(state).and_then(|id| crate::base::hex::parse(&id)) {
                            Ok(id) => self.orders.push_back(Order::FreeState(id)),
                            Err(cause) => self.give_up(self.now, journal, format!("`free = {state:?}`: {cause}")),
                        }
                    }
                    // A UE that has already done it is not asked.
                    &StepKind::Ue(action) if !self.matcher.has_come_for(self.reading(journal), at + 1) => {
                        self.ask(self.now, journal, action, &step.id)
                    }
                    _ => {}
                }
                self.go_to(at + 1);
            }
        }
        true
    }

    /// Asks for something to be done on the UE.
    pub fn ask(&mut self, now: Time, journal: &mut Journal, action: UeAction, step: &str) {
        self.now = now;
        let text = match journal.header.origin {
            Origin::BuiltIn if action == UeAction::Busy => Some("the phone is told to be busy".into()),
            Origin::BuiltIn => Some(format!("the phone is told to {action}")),
            Origin::Outside => Some(action.prompt().into()),
            Origin::Capture => None,
        };
        text.into_iter().for_each(|text| _ = journal.note(now, Some(step), text));
        self.write(journal, Progress::Asked(action));
        self.prompt = Some(action);
        self.orders.push_back(Order::Ask(action));
    }

    /// A message that was held has gone.
    pub fn sent(&mut self, now: Time, journal: &mut Journal, id: SentId) {
        self.catch_up(now, journal);
        let Some(sent) = self.evidence.exchanges.get(id) else { return };
        let (purpose, status, is_request) = (sent.intent.purpose, sent.meant.status(), policy::is_answered(&sent.sip));
        sent.intent.answers.filter(|_| status >= Some(200)).into_iter().for_each(|it| self.matcher.close_theirs(it));
        if purpose == Purpose::Refusal && status >= Some(300) {
            self.finish(journal);
        }
        self.leave_step(purpose, is_request.then_some(Some(id)));
    }

    /// A message that was held, or was to be, has not gone after all.
    pub fn withheld(&mut self, now: Time, journal: &mut Journal, purpose: Purpose, sip: Option<&Message>) {
        self.now = now;
        self.write(journal, Progress::Withheld { purpose, status: sip.and_then(Message::status) });
        if purpose == Purpose::Probe {
            self.doubted_since = None;
            self.no_sign_of_life(journal, Absence::Untried);
        }
        let kind = purpose.step().and_then(|step| self.evidence.step(step)).map(|step| &step.kind);
        // A scenario that withholds its own request awaits no response to it.
        let was_to_go = matches!(kind, Some(StepKind::Send(send)) if !send.withhold);
        self.leave_step(purpose, (was_to_go && sip.is_some_and(Message::is_request)).then_some(None));
    }

    /// `request` is the step's message, if a later step can await its response.
    fn leave_step(&mut self, purpose: Purpose, request: Option<Option<SentId>>) {
        let Some(step) = purpose.step() else { return };
        if let Some((request, step)) = request.zip(self.evidence.step(step)) {
            self.matcher.open_ours(&step.id, request);
        }
        self.go_to(if purpose == Purpose::Step(step) { step.0 + 1 } else { self.matcher.at });
    }

    fn go_to(&mut self, index: usize) {
        (self.matcher.at, self.waiting) = (index, Waiting::Since(self.now));
    }

    /// When the current step's wait began, with its pauses taken out.
    fn since(&self) -> Time {
        match self.waiting {
            Waiting::Since(since) => since,
            Waiting::Paused(waited) => Time::between(waited, self.now - Time::ZERO),
        }
    }

    fn reading<'a>(&'a self, journal: &'a Journal) -> Reading<'a> {
        Reading { evidence: &self.evidence, journal }
    }

    fn write(&mut self, journal: &mut Journal, progress: Progress) {
        journal.write(self.now, Record::Progress(progress));
        self.catch_up(self.now, journal);
    }

    /// Tells the judge the current step, to which it puts down what is no step's message.
    fn write_place(&mut self, journal: &mut Journal) {
        if std::mem::replace(&mut self.written, self.matcher.at) != self.matcher.at {
            self.write(journal, Progress::Reached(self.at()));
        }
    }
}

/// The step that sends as `id`, from `start` on or else before it.
pub fn sending_step<'a>(scenario: &'a Scenario, id: &str, start: usize) -> Result<(StepId, &'a SendStep), String> {
    let senders = || {
        scenario.steps.iter().enumerate().filter_map(|(index, step)| {
            if let StepKind::Send(send) = &step.kind { Some((step.id.as_str(), (StepId(index), send))) } else { None }
        })
    };
    let named = || senders().filter(|(own, _)| *own == id).map(|(_, step)| step);
    named().find(|(step, _)| step.0 >= start).or_else(|| named().next()).ok_or_else(|| {
        let ids: Vec<_> = senders().take(24).map(|(id, _)| id).collect();
        format!("{} has no step `{id}` that sends a message; those that do are {}", scenario.name, ids.join(", "))
    })
}
