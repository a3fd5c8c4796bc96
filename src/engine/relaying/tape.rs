//! A scenario's rules for relayed messages: applying them, and writing the operator's acts as new ones.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use crate::base::time::Time;
use crate::core::relay::Passing;
use crate::engine::recording::as_planned;
use crate::ims::profile::Profile;
use crate::journal::{self, Journal, Party, Plan, Purpose, Record, SentId, UeId};
use crate::scenario::relayed::{self, Kind, RelayRule, Said};
use crate::scenario::{Scenario, SendStep};
use crate::stack::transactions::Key;

/// How many messages are kept of one phone, and of all.
const MAX_SAID: [usize; 2] = [400, 20_000];
/// How many of the operator's acts are kept, and how many kinds of message are counted.
const MAX_ACTS: usize = 1000;
const MAX_KINDS: usize = 1 << 16;
/// How far the journal's copy of the scenario may lag behind.
const LAG: Duration = Duration::from_secs(1);

/// Which message this is, and what has been decided for it beside its plan.
#[derive(Clone)]
pub struct Act {
    kind: Kind,
    identity: String,
    /// Its number among those of its kind: of any phone, and of this identity.
    numbers: [usize; 2],
    pub answer: Option<u16>,
    /// The scenario's rule for it, with the plan that this gave.
    pub scripted: Option<(RelayRule, Plan)>,
}

pub struct Tape {
    scenario: Arc<Scenario>,
    profile: Arc<Profile>,
    /// How many messages each of the scenario's rules has matched.
    matches: Vec<usize>,
    counts: HashMap<(Kind, Option<String>), usize>,
    acts: Vec<(Act, SendStep)>,
    /// What was changed in messages to a phone that have yet to be seen in the journal.
    changes: HashMap<SentId, SendStep>,
    /// Each phone's identity, and what passed on its hop.
    phones: BTreeMap<UeId, (String, Vec<Said>)>,
    kept: usize,
    /// The first phone that got a changed message. The steps are its own, or else the first phone's.
    chosen: Option<UeId>,
    is_stale: bool,
    /// When the journal's copy is to be brought up to date.
    pub due: Option<Time>,
}

impl Tape {
    pub fn new(scenario: Arc<Scenario>, profile: Arc<Profile>) -> Self {
        let (counts, acts, changes, phones) = Default::default();
        let matches = vec![0; scenario.relay.rules.len()];
        Self {
            scenario,
            profile,
            matches,
            counts,
            acts,
            changes,
            phones,
            kept: 0,
            chosen: None,
            is_stale: false,
            due: None,
        }
    }

    pub fn count(&mut self, passing: &Passing) -> Act {
        let (kind, identity) =
            (Kind::of(passing.draft.to, &passing.draft.sip), passing.draft.context.phone.identity.clone());
        let numbers = [None, Some(identity.clone())].map(|whose| {
            let (key, has_room) = ((kind.clone(), whose), self.counts.len() < MAX_KINDS);
            let number = self.counts.get(&key).map_or(1, |count| count + 1);
            self.counts.extend((has_room || number > 1).then_some((key, number)));
            number
        });
        Act { kind, identity, numbers, answer: None, scripted: None }
    }

    /// Of several rules for a message, the last counts.
    pub fn rule_for(&mut self, Passing { draft, .. }: &Passing) -> Result<Option<RelayRule>, String> {
        let mut found = None;
        for (rule, count) in self.scenario.relay.rules.iter().zip(&mut self.matches) {
            if rule.matches(draft.to, &draft.sip, &draft.context)? {
                *count += 1;
                found = Some(rule).filter(|rule| rule.nth.is_none_or(|nth| nth == *count)).or(found);
            }
        }
        Ok(found.cloned())
    }

    /// Why the replay is not whole, if a rule's one message has not come.
    pub fn unused_rule(&self) -> Option<String> {
        let mut rules = self.scenario.relay.rules.iter().zip(&self.matches);
        let (rule, _) = rules.find(|(rule, count)| rule.nth.is_some_and(|nth| nth > **count))?;
        Some(format!("the scenario changes {rule}, which never came"))
    }

    /// With no `id`, it was withheld.
    pub fn released(&mut self, Passing { draft, phone, .. }: &Passing, act: &Act, plan: &Plan, id: Option<SentId>) {
        let change = match &act.scripted {
            Some((rule, own)) if rule.change.withhold == id.is_none() && (id.is_none() || own == plan) => {
                rule.change.clone()
            }
            None if id.is_some() && act.answer.is_none() && *plan == Plan::default() => return,
            _ => {
                let change = SendStep { withhold: id.is_none(), ..as_planned(&relayed::no_change(), draft, plan) };
                self.acts.extend((self.acts.len() < MAX_ACTS).then(|| (act.clone(), change.clone())));
                change
            }
        };
        self.is_stale = true;
        if draft.to != Party::Ue {
            return;
        }
        self.chosen.get_or_insert(*phone);
        match id {
            Some(id) => _ = self.changes.insert(id, change),
            None => {
                let sip = draft.sip.clone();
                self.keep(
                    *phone,
                    &act.identity,
                    Said { sip, flow: draft.flow, is_ue: false, is_compressed: false, change: Some(change) },
                );
            }
        }
    }

    /// Takes note of a message on a phone's hop.
    pub fn passed(&mut self, (phone, identity): (UeId, &str), message: &journal::Message) {
        let intent = message.about.intent.as_deref();
        let change = intent.and_then(|intent| self.changes.remove(&intent.id));
        let is_own = message.repeat_of.is_none() && intent.is_none_or(|intent| intent.purpose != Purpose::SetUp);
        // The simulated network makes a fault again, and acknowledges a refusal by itself.
        let is_faulty = change.as_ref().is_some_and(|change| !change.plan.faults.is_empty());
        let meant = intent.and_then(|intent| intent.meant.as_ref()).filter(|_| is_faulty);
        let is_ue = message.from == Party::Ue;
        let sip =
            meant.or(message.sip.as_ref()).filter(|sip| is_own && (is_ue || !sip.is("ACK") || sip.vias().count() > 1));
        if let Some(sip) = sip.cloned() {
            let is_compressed = message.sigcomp.is_some();
            self.keep(phone, identity, Said { sip, flow: message.flow, is_ue, is_compressed, change });
        }
    }

    fn keep(&mut self, phone: UeId, identity: &str, said: Said) {
        if self.kept >= MAX_SAID[1] {
            return;
        }
        let (_, all) = self.phones.entry(phone).or_insert_with(|| (identity.to_owned(), Vec::new()));
        // A request that has fallen back to UDP is still the one request.
        let is_again = said.sip.is_request()
            && all.last().is_some_and(|last| last.sip.is_request() && Key::of(&last.sip) == Key::of(&said.sip));
        if all.len() < MAX_SAID[0] && !is_again {
            all.push(said);
            self.kept += 1;
            self.is_stale |= self.chosen.or(self.phones.keys().next().copied()) == Some(phone);
        }
    }

    pub fn text(&self) -> String {
        let own = self.chosen.and_then(|phone| self.phones.get(&phone)).or(self.phones.values().next());
        let are_several = own.is_some_and(|(own, _)| self.phones.values().any(|(other, _)| other != own));
        let mut rules = self.scenario.relay.rules.clone();
        rules.extend(self.acts.iter().map(|(act, change)| {
            let (identity, nth) =
                (Some(act.identity.as_str()).filter(|_| are_several), act.numbers[usize::from(are_several)]);
            RelayRule { answer: act.answer, change: change.clone(), ..RelayRule::for_one(&act.kind, identity, nth) }
        }));
        let phone = own.filter(|_| are_several).map(|(identity, _)| identity.clone());
        let said = own.map_or(&[][..], |(_, said)| said);
        relayed::text(
            said,
            said.len() == MAX_SAID[0],
            relayed::Relayed { phone, rules, ..Default::default() },
            &self.profile,
        )
    }

    /// Brings the journal's copy of [`Self::text`] up to date, from which a killed session is saved.
    pub fn write_down(&mut self, now: Time, journal: &mut Journal, at_once: bool) {
        if !self.is_stale || (now < *self.due.get_or_insert(now + LAG) && !at_once) {
            return;
        }
        (self.is_stale, self.due) = (false, None);
        let text = self.text();
        while let Some(revision) = journal.recording().towards(&text) {
            journal.write(now, Record::Recording(revision));
        }
    }
}
