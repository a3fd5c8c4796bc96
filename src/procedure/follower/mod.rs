//! Following a procedure that somebody else's network plays, from the messages that pass.
//!
//! The follower takes the engine's place beside the driver. Where the driver orders a message, it waits to see one.
//! With a whole capture at hand, `hindsight` looks ahead for it in the UE's `hop`, by its `likeness` to the step.

mod hindsight;
mod hop;
mod likeness;
mod straying;

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub use self::hindsight::{Followed, Hindsight, Premises};
pub use self::hop::Hop;
use super::{Arrived, Driver, Order, Pending, Setup, ahead};
use crate::base::time::Time;
use crate::ims::profile::Profile;
use crate::journal::{self, EntryId, Header, Intent, Journal, Party, Purpose, Record, SentId, StepId, UeAction};
use crate::outbox::Request;
use crate::scenario::{Scenario, SendStep, StepKind};
use crate::sigcomp::{Failure, Reason};
use crate::sip::Message;
use crate::stack::transactions::Key;

/// A step's message, which the network has yet to send.
struct Due {
    purpose: Purpose,
    send: SendStep,
    about: Option<Request>,
}

pub struct Follower {
    scenario: Arc<Scenario>,
    profile: Arc<Profile>,
    driver: Driver,
    journal: Journal,
    now: Time,
    due: Option<Due>,
    /// The request that the procedure would refuse, and so end.
    refused: Option<EntryId>,
    /// The requests of the UE and of the network, by their transactions.
    theirs: HashMap<Key, EntryId>,
    ours: HashMap<Key, SentId>,
    sent: usize,
    actions: VecDeque<UeAction>,
    /// The requests that the procedure leaves to the network's usual answer.
    left_to_network: HashSet<EntryId>,
    /// Nobody is asked to act on the UE, and what a step withholds is looked for like any other message.
    has_hindsight: bool,
}

impl Follower {
    /// `timeout` is for each awaited message, in place of the usual time.
    pub fn new(scenario: Arc<Scenario>, profile: Arc<Profile>, header: Header, timeout: Option<Duration>) -> Self {
        let mut follower = Self::idle(scenario, profile, header, timeout, false);
        follower.advance();
        follower
    }

    fn idle(
        scenario: Arc<Scenario>,
        profile: Arc<Profile>,
        header: Header,
        timeout: Option<Duration>,
        has_hindsight: bool,
    ) -> Self {
        let setup = Setup {
            scenario: Arc::clone(&scenario),
            profile: Arc::clone(&profile),
            attended: false,
            needs_person: has_hindsight,
            timeout,
            faults: Vec::new(),
        };
        Self {
            scenario,
            profile,
            driver: Driver::new(setup).expect("only a fault can be refused, and there is none"),
            journal: Journal::new(Header { run: None, ..header }),
            now: Time::ZERO,
            due: None,
            refused: None,
            theirs: HashMap::new(),
            ours: HashMap::new(),
            sent: 0,
            actions: VecDeque::new(),
            left_to_network: HashSet::new(),
            has_hindsight,
        }
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    /// The next thing that the procedure wants done on the UE.
    pub fn poll_action(&mut self) -> Option<UeAction> {
        self.actions.pop_front()
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.driver.wake_at()
    }

    /// The message that the procedure cannot go on without, in words.
    pub fn awaited(&self) -> Option<String> {
        let id = |step: StepId| &self.scenario.steps[step.0].id;
        match self.pending().step {
            Some(step) => Some(format!("step {} (from the network)", id(step))),
            None => self
                .driver
                .required(&self.journal)
                .map(|(step, it)| format!("step {} ({} from the UE)", id(step), it.label())),
        }
    }

    pub fn has_steps_left(&self) -> bool {
        !self.driver.is_over() && self.driver.at().0 < self.scenario.steps.len()
    }

    pub fn has_actions_left(&self) -> bool {
        let mut ahead = self.scenario.steps.iter().skip(self.driver.at().0);
        self.has_steps_left() && ahead.any(|step| matches!(step.kind, StepKind::Ue(_)))
    }

    /// Lets the time pass, with each time-out at its own moment.
    pub fn tick(&mut self, now: Time) {
        while let Some(due) = self.wake_at().filter(|due| *due <= now) {
            self.now = self.now.max(due);
            self.driver.tick(self.now, &mut self.journal);
            self.advance();
        }
        self.now = self.now.max(now);
    }

    /// Takes a message of either party. Its `repeat_of` is an entry of this journal, as is the result.
    pub fn see(&mut self, mut message: journal::Message) -> EntryId {
        self.driver.catch_up(self.now, &mut self.journal);
        if message.from == Party::Net && message.repeat_of.is_some() && self.is_step_again(&message) {
            message.repeat_of = None;
        }
        if let Some(sip) = message.sip.as_ref().filter(|_| message.from == Party::Net && message.repeat_of.is_none()) {
            let answers = self.answered_by(sip);
            self.hurry_if(|next| next.is(sip, answers));
        }
        let entry = self.journal.next_id();
        let first = message.repeat_of.and_then(|first| self.journal.message(first));
        (message.about.step, message.about.intent, message.about.answers) =
            (first.and_then(|first| first.about.step.clone()), None, None);
        match message.sip.clone().filter(|_| message.repeat_of.is_none()) {
            Some(sip) if message.from == Party::Ue => self.hear(entry, message, sip),
            Some(sip) if message.peer() == Party::Ue => self.overhear(message, &sip),
            _ => _ = self.journal.write(self.now, Record::Message(message.into())),
        }
        self.advance();
        entry
    }

    /// Whether a copy of the network's is a step that sends the same bytes on purpose. Only a response and a CANCEL
    /// come out the same when they are written again.
    fn is_step_again(&self, copy: &journal::Message) -> bool {
        let Some(sip) = copy.sip.as_ref().filter(|sip| sip.is_response() || sip.is("CANCEL")) else { return false };
        let is_pausing =
            matches!(self.scenario.steps.get(self.driver.at().0).map(|it| &it.kind), Some(StepKind::Wait(_)));
        let next = self.driver.next_to_send(&self.journal).filter(|_| is_pausing);
        let next = next.map(|(step, send, about)| Due { purpose: Purpose::Step(step), send: send.clone(), about });
        self.due.iter().chain(&next).any(|due| due.is(sip, self.answered_by(sip)))
    }

    /// The network has sent something that could not be read. That is the step's message if the step breaks it.
    pub fn see_unreadable(&mut self) -> Option<EntryId> {
        self.hurry_if(|next| is_broken(&next.send));
        let Due { purpose, about, .. } =
            self.due.take_if(|due| matches!(due.purpose, Purpose::Step(_)) && is_broken(&due.send))?;
        let draft = ahead::stand_in(&self.scenario, &self.profile, purpose.step()?).ok()?;
        let failure = Some(Failure::new(Reason::InternalError, "it could not be read"));
        let message = journal::Message { sip: Some(draft.sip), ..journal::Message::new(draft.flow, Party::Net, []) };
        let entry = self.journal.next_id();
        self.write_ours(message, Intent { purpose, answers: about.map(|it| it.entry), failure, ..Intent::default() });
        self.advance();
        Some(entry)
    }

    /// A broken message may never show, as one outside the SAs. It has passed once the next valid step's has come.
    pub fn pass_unseen(&mut self, sip: &Message) {
        let mut sends = self.scenario.steps.iter().enumerate().skip(self.driver.at().0).filter_map(|(at, step)| {
            if let StepKind::Send(send) = &step.kind { Some((StepId(at), send)) } else { None }
        });
        let broken = sends.clone().take_while(|(_, send)| is_broken(send)).map(|(step, _)| step).last();
        let is_it = |(step, send): (StepId, &SendStep)| {
            Due { purpose: Purpose::Step(step), send: send.clone(), about: None }.is(sip, None)
        };
        let valid = sends.clone().find(|(_, send)| !is_broken(send));
        if let Some(last) = broken.filter(|_| valid.is_some_and(is_it) && !sends.next().is_some_and(is_it)) {
            while self.driver.at().0 <= last.0 && self.see_unreadable().is_some() {}
        }
    }

    /// Another network need not wait as long as we would for what is optional. If its message `is` the one that
    /// would follow, the waiting ends here.
    fn hurry_if(&mut self, is: impl Fn(&Due) -> bool) {
        let Some((step, send, about)) = self.driver.next_to_send(&self.journal).filter(|_| self.due.is_none()) else {
            return;
        };
        if is(&Due { purpose: Purpose::Step(step), send: send.clone(), about }) {
            while self.due.is_none() && self.driver.skip(self.now, &mut self.journal, Pending::default()).is_ok() {
                self.advance();
            }
        }
    }

    /// The step that a message of the network's would be, with its id.
    pub fn step_of(&self, sip: &Message) -> Option<(&str, &SendStep)> {
        let next = || {
            let (step, send, about) = self.driver.next_to_send(&self.journal)?;
            Due { purpose: Purpose::Step(step), send: send.clone(), about }
                .is(sip, self.answered_by(sip))
                .then_some(step)
        };
        let step = match &self.due {
            Some(Due { purpose: Purpose::Again(_), .. }) => None,
            Some(due) => due.purpose.step().filter(|_| due.is(sip, self.answered_by(sip))),
            None => next(),
        };
        let step = &self.scenario.steps[step?.0];
        if let StepKind::Send(send) = &step.kind { Some((&step.id, send)) } else { None }
    }

    fn answered_by(&self, sip: &Message) -> Option<EntryId> {
        self.theirs.get(&Key::of(sip)).copied().filter(|_| sip.is_response())
    }

    fn hear(&mut self, entry: EntryId, mut message: journal::Message, sip: Message) {
        let (flow, from) = (message.flow, Party::Ue);
        let request = sip.is_request().then(|| {
            self.theirs.insert(Key::of(&sip), entry);
            Request { entry, sip: sip.clone(), from, flow, reply: flow.reversed(), tag: String::new() }
        });
        let answered = || self.ours.get(&Key::of(&sip)).copied().or_else(|| self.driver.nearest_request(&sip));
        let answers = sip.is_response().then(answered).flatten();
        let arrived = Arrived { entry, sip, from, request, answers };
        let found = self.driver.place(&self.journal, self.pending(), &mut message, &arrived);
        self.journal.write(self.now, Record::Message(message.into()));
        self.driver.take(self.now, &mut self.journal, arrived, found);
    }

    fn overhear(&mut self, message: journal::Message, sip: &Message) {
        let answers = self.answered_by(sip);
        if sip.is_request() {
            self.ours.insert(Key::of(sip), SentId(self.sent));
        }
        let is_refusal = answers.is_some() && answers == self.refused && sip.status() >= Some(300);
        let purpose = match self.due.take_if(|due| due.is(sip, answers)) {
            Some(due) => due.purpose,
            None if is_refusal => Purpose::Refusal,
            None => Purpose::Routine,
        };
        let failure =
            message.sigcomp.as_ref().filter(|it| it.failure.is_some()).and_then(|it| it.replay.run().result.err());
        let recovers = message.sigcomp.is_some() && failure.is_none();
        self.write_ours(message, Intent { purpose, answers, failure, recovers, ..Intent::default() });
    }

    fn write_ours(&mut self, mut message: journal::Message, intent: Intent) {
        let id = SentId(self.sent);
        self.sent += 1;
        message.about.step = intent.purpose.step().map(|step| self.scenario.steps[step.0].id.clone());
        message.about.intent = Some(Box::new(Intent { id, ..intent }));
        self.journal.write(self.now, Record::Message(message.into()));
        self.driver.sent(self.now, &mut self.journal, id);
    }

    fn pending(&self) -> Pending {
        let step = self.due.as_ref().and_then(|due| due.purpose.step());
        Pending { step, is_any_held: step.is_some(), ..Pending::default() }
    }

    fn advance(&mut self) {
        loop {
            while let Some(order) = self.driver.poll() {
                self.obey(order);
            }
            let pending = self.pending();
            if !self.driver.step(self.now, &mut self.journal, pending) {
                return;
            }
        }
    }

    /// What another network does beside the steps is its own affair.
    fn obey(&mut self, order: Order) {
        match order {
            Order::Hold(purpose, about) => match purpose.step().map(|step| &self.scenario.steps[step.0].kind) {
                Some(StepKind::Send(send)) if !send.withhold || self.has_hindsight => {
                    self.due = Some(Due { purpose, send: send.clone(), about })
                }
                _ => self.driver.withheld(self.now, &mut self.journal, purpose, None),
            },
            Order::Propose(_, Purpose::Probe, _) => {
                self.driver.withheld(self.now, &mut self.journal, Purpose::Probe, None)
            }
            Order::Propose(_, Purpose::Refusal, request) => self.refused = request.map(|request| request.entry),
            Order::Answer(request) if self.has_hindsight => _ = self.left_to_network.insert(request.entry),
            Order::Ask(action) => self.actions.push_back(action),
            Order::End => self.due = None,
            _ => {}
        }
    }

    /// No more will be seen. Steps that need nothing more still end as they would.
    pub fn finish(mut self) -> Journal {
        while let Some(due) = self.wake_at().filter(|_| self.awaited().is_none()) {
            self.tick(due);
        }
        let pending = self.pending();
        self.driver.finish_early(self.now, &mut self.journal, pending);
        self.journal
    }
}

impl Due {
    /// Whether a message of the network's, which `answers` that request, is the step's.
    fn is(&self, sip: &Message, answers: Option<EntryId>) -> bool {
        let Ok(default) = self.send.default_message(self.about.as_ref().and_then(|about| about.sip.method())) else {
            return false;
        };
        let written = self.send.changes.start_line.as_ref().map(Message::parse).and_then(|line| line.status());
        match written.or(default.status) {
            Some(status) => sip.status() == Some(status) && answers == self.about.as_ref().map(|about| about.entry),
            None => sip.is(&default.method),
        }
    }
}

fn is_broken(send: &SendStep) -> bool {
    !send.plan.faults.is_empty() || send.crafted.is_some() || send.needs_state || send.sa.is_some()
}
