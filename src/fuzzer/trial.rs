//! Sending one case, and comparing each reaction with the prediction.

use std::collections::VecDeque;

use super::known::Known;
use super::oracle::{self, Expected, Plan, Probe, Role};
use super::port::{Exchange, Port, Reaction, Wait};
use super::program::{Case, Label, Line, Program, op};
use super::target::Target;
use crate::base::queue::push_bounded;
use crate::sigcomp::{Failure, StateId};

/// How many items that a faulty phone may have kept are remembered.
const MAX_LEFT_OVER: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symptom {
    /// A valid message gives a wrong result, or none.
    Mishandles,
    /// A message that must fail is answered.
    Overlooks,
    WrongNack,
    /// It announces version 2, and fails in silence.
    NoNack,
    Stops,
}

/// A case as it has just gone.
#[derive(Clone, Debug)]
pub struct Trial {
    pub case: Case,
    pub target: Target,
    /// Up to the message that was sent last.
    pub plan: Plan,
    /// One for each of those.
    pub exchanges: Vec<Exchange>,
    /// Of the last.
    pub symptom: Option<Symptom>,
}

impl Trial {
    pub fn last(&self) -> (&Probe, &Reaction) {
        let index = self.exchanges.len() - 1;
        (&self.plan.probes[index], &self.exchanges[index].reaction)
    }

    pub fn is_void(&self) -> bool {
        *self.last().1 == Reaction::Void
    }

    /// Without a last message that does nothing, if it has one after others.
    pub fn without_idle_end(&self) -> Option<Self> {
        let is_idle = |program: &Program| Program { report: program.report, ..Program::default() } == *program;
        let mut shorter = (self.case.len() > 1 && is_idle(self.case.last()?)).then(|| self.clone())?;
        shorter.case.pop();
        shorter.plan.probes.pop();
        shorter.exchanges.pop();
        Some(shorter)
    }

    pub fn failure(&self) -> Option<&Failure> {
        if let Expected::Failure(_, failure) = &self.last().0.expected { Some(failure) } else { None }
    }
}

pub struct Bench {
    pub port: Port,
    pub known: Known,
    left_over: VecDeque<StateId>,
}

impl Bench {
    pub fn new(port: Port) -> Self {
        Self { port, known: Known::default(), left_over: VecDeque::new() }
    }

    /// Sends the plan's messages until one disagrees.
    pub async fn send(&mut self, mut case: Case, mut plan: Plan, target: &Target, wait: Wait) -> Trial {
        for &id in &plan.requested {
            if !self.left_over.contains(&id) {
                push_bounded(&mut self.left_over, id, MAX_LEFT_OVER);
            }
        }
        let (mut exchanges, mut symptom) = (Vec::new(), None);
        for probe in &plan.probes {
            let is_due = match &probe.expected {
                Expected::Answer(_) => true,
                Expected::Failure(_, failure) => {
                    target.promises_nack() && !self.known.bad_nacks.contains(&failure.reason)
                }
            };
            let wait = if is_due || wait == Wait::Patiently { wait } else { Wait::No };
            let exchange = self.port.exchange(&probe.wire, target, wait).await;
            symptom = self.compare(probe, &exchange.reaction, target);
            let is_void = exchange.reaction == Reaction::Void;
            exchanges.push(exchange);
            if symptom.is_some() || is_void {
                break;
            }
        }
        plan.probes.truncate(exchanges.len());
        let last = &mut plan.probes[exchanges.len() - 1];
        match last.role {
            Role::Saves(index) | Role::Runs(index) => case.truncate(index + 1),
            Role::Clears => (case, last.role) = (vec![oracle::clearing(target)], Role::Runs(0)),
        }
        Trial { case, target: target.clone(), plan, exchanges, symptom }
    }

    fn compare(&self, probe: &Probe, reaction: &Reaction, target: &Target) -> Option<Symptom> {
        match (&probe.expected, reaction) {
            (_, Reaction::Void) => None,
            (_, Reaction::Stopped) => Some(Symptom::Stops),
            // A token's case does not matter (RFC 3261, 7.3.1).
            (Expected::Answer(tag), Reaction::Answer(seen)) if tag.eq_ignore_ascii_case(seen) => None,
            (Expected::Answer(_), _) => Some(Symptom::Mishandles),
            (Expected::Failure(..), Reaction::Answer(_)) => Some(Symptom::Overlooks),
            (Expected::Failure(_, failure), _) if self.known.bad_nacks.contains(&failure.reason) => None,
            (Expected::Failure(latitude, failure), Reaction::Nack { nack, names_message }) => {
                let mut nack = nack.clone();
                // They would tell of sizes that we have only assumed.
                if !target.sizes_known && !failure.reason.names_state() {
                    nack.details.clone_from(&failure.details);
                }
                (!names_message || !latitude.allows(&nack, failure, target.params)).then_some(Symptom::WrongNack)
            }
            (Expected::Failure(..), Reaction::Silence) => target.promises_nack().then_some(Symptom::NoNack),
        }
    }

    /// Frees what earlier cases have saved. A phone that evicts wrongly would otherwise show a mistake that needs
    /// more than the case at hand.
    pub async fn tidy(&mut self, target: &Target) {
        let ids = Vec::from(std::mem::take(&mut self.left_over));
        for ids in ids.chunks(4) {
            let lines = (0..)
                .map(Label)
                .zip(ids)
                .flat_map(|(at, id)| [op!(StateFree, at, 12), Line::Data(at, id.0[..12].into())]);
            let Ok(plan) = Plan::new(&[Program::closing_with(lines.collect())], target, self.known.forms) else {
                return;
            };
            if !self.known.met_in(&plan).is_empty()
                || self.port.exchange(&plan.probes[0].wire, target, Wait::Briefly).await.reaction == Reaction::Stopped
            {
                return;
            }
        }
    }
}
