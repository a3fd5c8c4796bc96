//! A session with a real core: what is held, what is checked, and what is kept for a replay.

mod holding;
mod tape;
#[cfg(test)]
mod tests;
mod watch;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

pub use self::holding::HoldRule;
use self::tape::{Act, Tape};
use self::watch::Watch;
use super::intake::JournalBudget;
use super::{Setup, Status};
use crate::base::packet::Flow;
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::core::relay::{CoreHop, Parts, Passing, Phones, Relay};
use crate::journal::{self, Command, EntryId, Journal, Party, Plan, Purpose, Record, UeAction};
use crate::outbox::{Held, HeldId, Holding};
use crate::scenario::SendStep;
use crate::stack::ipsec::Snapshot;
use crate::stack::opening::Payload;
use crate::stack::transactions::Timers;

/// How much the core and the registered phones may say in one session, all of which is kept.
const MAX_MIB: usize = 256;

/// What `--core` and `--hold` say.
#[derive(Clone)]
pub struct RelaySetup {
    pub hop: CoreHop,
    pub hold: HoldRule,
    /// Whether the built-in phone plays, so that nobody need be asked to do anything on it.
    pub has_built_in_phone: bool,
}

pub struct Relaying {
    relay: Relay,
    rule: HoldRule,
    /// The rule that pausing goes back to.
    paused: HoldRule,
    /// What is held, by its name.
    held: HashMap<String, (Passing, Act)>,
    watch: Watch,
    tape: Tape,
    /// For those who are not registered.
    budget: JournalBudget,
    /// What the others have spent.
    spent: usize,
    /// How many entries of the journal have been looked at.
    observed: EntryId,
    has_core_failed: bool,
    sas: Snapshot,
    ue_timers: Timers,
}

impl Relaying {
    pub fn new(setup: &Setup, own: &RelaySetup) -> Result<Self, String> {
        let rng = Rng::new(setup.header.seed.unwrap_or(0), 11);
        let mut relaying = Self {
            relay: Relay::new(own.hop, &setup.profile, setup.ports, setup.timeout, rng),
            rule: HoldRule::Nothing,
            paused: HoldRule::Everything,
            held: HashMap::new(),
            watch: Watch::new(setup, own.has_built_in_phone)?,
            tape: Tape::new(Arc::clone(&setup.scenario), Arc::clone(&setup.profile)),
            budget: JournalBudget::default(),
            spent: 0,
            observed: 0,
            has_core_failed: false,
            sas: Snapshot::default(),
            ue_timers: setup
                .profile
                .ics
                .t1_ms
                .map_or(Timers::RFC_3261, |t1| Timers::of(Duration::from_millis(t1.into()))),
        };
        relaying.set_rule(if setup.attended { own.hold.clone() } else { HoldRule::Nothing });
        Ok(relaying)
    }

    pub fn phones(&self) -> &Phones {
        self.relay.phones()
    }

    pub fn party_on(&self, flow: Flow) -> Party {
        self.relay.identify(flow, None).0
    }

    pub fn dropped(&self) -> u64 {
        self.budget.dropped
    }

    pub fn poll_action(&mut self) -> Option<UeAction> {
        self.watch.poll_action()
    }

    pub fn wake_at(&self) -> Option<Time> {
        [self.relay.wake_at(), self.watch.wake_at(), self.tape.due].into_iter().flatten().min()
    }

    /// The session so far as a scenario's text.
    pub fn record(&self) -> String {
        self.tape.text()
    }

    /// Takes a SIP message. Anything else is given back with its sender, to be written down as in any session.
    pub fn read(
        &mut self,
        parts: &mut Parts,
        holding: &mut Holding,
        mut message: journal::Message,
        payload: Payload,
    ) -> Option<(journal::Message, Payload)> {
        (message.from, message.overheard.ue) = self.relay.identify(message.flow, message.sip.as_ref());
        if !self.has_room_for(parts, &message) {
            parts.endpoint.sigcomp.take_events();
            return None;
        }
        let Payload::Sip { sip, run } = payload else {
            self.relay.remember_sigcomp(&message);
            return Some((message, payload));
        };
        tracing::debug!(flow = %message.flow, bytes = message.wire.len(), "received {}", message.title());
        let decision = self.relay.examine(parts, &mut message, &sip, run.as_ref());
        self.relay.remember_sigcomp(&message);
        let findings = self.watch.assess(parts.journal.next_id(), parts.now, &mut message);
        let entry = parts.journal.write(parts.now, Record::Message(message.into()));
        parts.journal.note_states(parts.now, entry, parts.endpoint.sigcomp.take_events());
        if !findings.is_empty() {
            parts.journal.write(parts.now, Record::Findings(findings));
        }
        self.relay.act(parts, entry, decision);
        self.pass_on(parts, holding);
        None
    }

    /// A flood from other peers uses up only the room that is set aside for them.
    fn has_room_for(&mut self, parts: &mut Parts, message: &journal::Message) -> bool {
        let size = message.wire.len() + message.sip.as_ref().map_or(0, |sip| sip.bytes().len());
        if message.from != Party::Core && !message.overheard.ue.is_some_and(|id| self.phones().is_registered(id)) {
            return self.budget.spend(message.from, size);
        }
        let had_room = self.spent <= MAX_MIB << 20;
        self.spent += size + super::intake::OVERHEAD;
        let has_room = self.spent <= MAX_MIB << 20;
        if had_room && !has_room {
            let cause = format!("the session has reached its limit of {MAX_MIB} MiB of messages, and relays no more");
            self.give_up(parts, cause);
        }
        self.budget.dropped += u64::from(!has_room);
        has_room
    }

    /// `flow` runs from us to a peer that is not there.
    pub fn unreachable(&mut self, parts: &mut Parts, flow: Flow) {
        self.relay.unreachable(parts, flow);
    }

    pub fn tick(&mut self, parts: &mut Parts) {
        self.relay.tick(parts);
    }

    /// Ends the session with no pass, through no fault of a UE's.
    pub fn give_up(&mut self, parts: &mut Parts, cause: String) {
        parts.journal.note(parts.now, None, cause.clone());
        self.watch.rule_out_pass(parts.now, parts.journal, cause);
        self.finish(parts);
    }

    fn finish(&mut self, parts: &mut Parts) {
        self.observe(parts);
        self.tape
            .unused_rule()
            .into_iter()
            .for_each(|reason| self.watch.rule_out_pass(parts.now, parts.journal, reason));
        self.watch.finish(parts.now, parts.journal);
        self.tape.write_down(parts.now, parts.journal, true);
    }

    /// Does all that can be done without a peer, the operator or more time.
    pub fn settle(&mut self, parts: &mut Parts, holding: &mut Holding) {
        self.pass_on(parts, holding);
        self.watch.tick(parts.now, parts.journal);
        let is_at_rest = holding.is_empty() && self.relay.is_idle();
        if self.watch.is_to_end(parts.now, is_at_rest, self.tape.unused_rule().is_some(), self.has_core_failed) {
            self.finish(parts);
        }
        self.tape.write_down(parts.now, parts.journal, false);
        // Only the SAs of the phones whose SAs have changed are written, as there may be thousands.
        let sas = parts.endpoint.wire.ipsec.snapshot();
        let before = |id| self.sas.binary_search_by_key(&id, |set| set.id).ok().map(|at| &self.sas[at]);
        let changed = Vec::from_iter(sas.iter().filter(|set| before(set.id) != Some(set)).map(|set| set.id));
        if !changed.is_empty() {
            parts.journal.write(parts.now, Record::Associations(parts.endpoint.wire.ipsec.snapshot_beside(&changed)));
        }
        self.sas = sas;
    }

    fn pass_on(&mut self, parts: &mut Parts, holding: &mut Holding) {
        self.observe(parts);
        while let Some(passing) = self.relay.poll() {
            self.offer(parts, holding, passing);
            self.observe(parts);
        }
        for void in holding.discard(|held| self.held.get(&held.name).is_some_and(|(it, _)| self.relay.is_void(it))) {
            self.held.remove(&void.name);
            let text = format!("the held {} is void, as its request has had a final response", void.draft.sip.label());
            parts.journal.note(parts.now, None, text);
        }
    }

    /// Makes the scenario's changes to a message, and then holds it or lets it go.
    fn offer(&mut self, parts: &mut Parts, holding: &mut Holding, mut passing: Passing) {
        let mut act = self.tape.count(&passing);
        let planned = self.planned(&mut passing, &mut act);
        let plan = planned.unwrap_or_else(|cause| {
            let cause = format!("the scenario's change to the {} cannot be made: {cause}", passing.draft.sip.label());
            parts.journal.note(parts.now, None, cause.clone());
            self.watch.rule_out_pass(parts.now, parts.journal, cause);
            Plan::default()
        });
        if act.scripted.as_ref().is_some_and(|(rule, _)| rule.change.withhold) {
            return self.drop_it(parts, &passing, act);
        }
        if !self.rule.holds(parts.journal, passing.cause) {
            return self.send_unasked(parts, &passing, act, &plan);
        }
        let (name, send, draft) = (String::new(), SendStep::default(), passing.draft.clone());
        let id = holding.add(Held { name, purpose: Purpose::Routine, send, draft, plan, replaced: None });
        self.held.extend(holding.get(id).map(|held| (held.name.clone(), (passing, act))));
        holding.overflow().into_iter().for_each(|oldest| self.let_go(parts, holding, oldest));
    }

    fn planned(&mut self, passing: &mut Passing, act: &mut Act) -> Result<Plan, String> {
        let Some(rule) = self.tape.rule_for(passing)? else {
            return self.watch.plan_of_step(passing);
        };
        if let Some(status) = rule.answer {
            *passing = self.relay.answer_instead(passing, status)?;
        }
        let plan = rule.change.plan_for(&passing.draft.sip, &passing.draft.context)?;
        (act.answer, act.scripted) = (rule.answer, Some((rule, plan.clone())));
        Ok(plan)
    }

    /// A message whose plan cannot be carried out goes as it came.
    fn send_unasked(&mut self, parts: &mut Parts, passing: &Passing, mut act: Act, plan: &Plan) {
        if let Err(cause) = self.send(parts, passing, &act, plan) {
            let cause = format!("the {} goes unchanged: {cause}", passing.draft.sip.label());
            parts.journal.note(parts.now, None, cause.clone());
            self.watch.rule_out_pass(parts.now, parts.journal, cause);
            act.scripted = None;
            _ = self.send(parts, passing, &act, &Plan::default());
        }
    }

    fn send(&mut self, parts: &mut Parts, passing: &Passing, act: &Act, plan: &Plan) -> Result<(), String> {
        let id = self.relay.release(parts, passing, plan).map_err(|error| error.to_string())?;
        self.tape.released(passing, act, plan, Some(id));
        Ok(())
    }

    fn drop_it(&mut self, parts: &mut Parts, passing: &Passing, act: Act) {
        let text = format!("{} to {} withheld", passing.draft.sip.label(), name_of(passing.draft.to));
        parts.journal.note(parts.now, None, text);
        self.tape.released(passing, &act, &Plan::default(), None);
    }

    fn let_go(&mut self, parts: &mut Parts, holding: &mut Holding, id: HeldId) {
        let Some(held) = holding.remove(id) else { return };
        if let Some((passing, act)) = self.held.remove(&held.name).filter(|(it, _)| !self.relay.is_void(it)) {
            self.send_unasked(parts, &passing, act, &held.plan);
        }
    }

    /// Shows the journal's new messages to the rules, the procedure and the tape.
    fn observe(&mut self, parts: &mut Parts) {
        // A failure of the core's says more than the step that it has cost, so it is written first.
        if let Some(cause) = self.relay.failure().filter(|_| !std::mem::replace(&mut self.has_core_failed, true)) {
            self.watch.rule_out_pass(parts.now, parts.journal, cause.into());
        }
        while self.observed < parts.journal.next_id() {
            let entry = self.observed;
            self.observed += 1;
            let Some(message) = parts.journal.message(entry).cloned() else { continue };
            let phone = message.overheard.ue.and_then(|id| Some((id, self.relay.phones().identity(id)?)));
            self.watch.see(parts.now, parts.journal, entry, &message, phone);
            phone.into_iter().for_each(|phone| self.tape.passed(phone, &message));
            // A NACK of a message that should have decompressed brings a better copy (RFC 4077, 2.3).
            let refused = message.sigcomp.as_ref().filter(|_| message.from != Party::Net).and_then(|it| it.refuses);
            let first =
                refused.and_then(|id| parts.journal.message(parts.journal.message(id)?.repeat_of.unwrap_or(id)));
            if let Some(id) = first.and_then(|first| Some(first.about.intent.as_ref()?.id)) {
                self.relay.send(parts, |sender, line| sender.recover(line, id));
            }
        }
    }

    fn set_rule(&mut self, rule: HoldRule) {
        if !matches!(rule, HoldRule::Nothing) {
            self.paused = rule.clone();
        }
        self.rule = rule;
    }

    /// The error is a sentence for the operator, and then nothing has been sent.
    pub fn obey(&mut self, parts: &mut Parts, holding: &mut Holding, command: Command) -> Result<(), String> {
        let find = |name: &str| {
            let found = holding.named(name).zip(self.held.get(name).cloned());
            found.ok_or_else(|| format!("{name} is no longer held"))
        };
        match command {
            Command::Send { step } => {
                let (id, (passing, act)) = find(&step)?;
                self.send(parts, &passing, &act, &holding.get(id).map(|held| held.plan.clone()).unwrap_or_default())?;
                holding.remove(id);
                self.held.remove(&step);
            }
            Command::Withhold { step } => {
                let (id, (passing, act)) = find(&step)?;
                holding.remove(id);
                self.held.remove(&step);
                self.drop_it(parts, &passing, act);
            }
            Command::Prepare { step, plan } => {
                let id = find(&step)?.0;
                holding.get_mut(id).into_iter().for_each(|held| held.plan = plan.clone());
            }
            Command::AnswerWith { step, message } => {
                let status = message.parse().map_err(|_| format!("`{message}` is no status code"))?;
                self.answer_with(holding, &step, status)?;
            }
            Command::RunTo { .. } => self.hold_by(parts, holding, HoldRule::Nothing),
            Command::Hold { rule } => self.hold_by(parts, holding, HoldRule::new(&rule)),
            Command::Pause => self.rule = self.paused.clone(),
            Command::Ue { action } => self.watch.ask(parts.now, parts.journal, action),
            Command::Finish => self.finish(parts),
            _ => return Err("that is for the simulated network, and this session has a real core".into()),
        }
        Ok(())
    }

    /// Puts a response of our own in the place of a held message.
    fn answer_with(&mut self, holding: &mut Holding, name: &str, status: u16) -> Result<(), String> {
        let found = holding.named(name).and_then(|id| holding.get_mut(id)).zip(self.held.get_mut(name));
        let (held, (passing, act)) = found.ok_or_else(|| format!("{name} is no longer held"))?;
        *passing = self.relay.answer_instead(passing, status)?;
        (held.draft, held.plan, act.answer, act.scripted) =
            (passing.draft.clone(), Plan::default(), Some(status), None);
        Ok(())
    }

    /// What the new rule would not have held goes now.
    fn hold_by(&mut self, parts: &mut Parts, holding: &mut Holding, rule: HoldRule) {
        self.set_rule(rule);
        for name in Vec::from_iter(holding.iter().map(|held| held.name.clone())) {
            let is_free = self.held.get(&name).is_some_and(|(it, _)| !self.rule.holds(parts.journal, it.cause));
            holding.named(&name).filter(|_| is_free).into_iter().for_each(|id| self.let_go(parts, holding, id));
        }
    }

    /// The status of a session, with what is otherwise here.
    pub fn status(&self, status: Status, journal: &Journal) -> Status {
        let time_of = |entry| journal.get(entry).map(|entry| entry.time);
        let waiting = self.held.values().filter_map(|(passing, _)| self.relay.waiting_for(passing, time_of));
        let timers = |party| if party == Party::Ue { self.ue_timers } else { Timers::RFC_3261 };
        let first = waiting.map(|(party, since)| (party, since + timers(party).timeout())).min_by_key(|(_, due)| *due);
        Status {
            gives_up_at: first.map(|(_, due)| due),
            waiting: first.map_or(Party::Ue, |(party, _)| party),
            prompt: self.watch.prompt(),
            running: matches!(self.rule, HoldRule::Nothing),
            relay: Some((self.rule.to_string(), self.phones().registered())),
            ..status
        }
    }
}

fn name_of(party: Party) -> &'static str {
    if party == Party::Core { "the core" } else { "the phone" }
}
