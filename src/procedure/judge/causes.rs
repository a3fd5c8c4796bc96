//! One cause, one failure: a breach that follows from an earlier one is skipped, and names it.

use std::collections::HashMap;

use crate::check;
use crate::journal::{Finding, Outcome};

#[derive(Default)]
pub struct Causes {
    /// The step, the rule and the outcome of the first breach of each kind.
    first: HashMap<Kind, (String, String, Outcome)>,
    /// The breaches of the latest message that had any.
    of_message: Vec<Finding>,
    /// The failure after which the UE is somewhere else than the procedure takes it to be.
    derailment: Option<Finding>,
    /// The failure, since the UE's last awaited message, that may keep the next from coming.
    pub stall: Option<Finding>,
}

/// A rule that looks at a message is one defect wherever it is broken, and under whichever id its text stands. One that
/// many steps share is the same defect only where the same was expected and seen.
type Kind = (String, Option<(String, String)>);

impl Causes {
    /// Every later breach follows from this one.
    pub fn derail(&mut self, cause: Finding) {
        self.derailment.get_or_insert(cause);
    }

    /// A later failure as one that follows from the stall, if there is one.
    pub fn stalled(&self, found: &Finding) -> Option<Finding> {
        let cause = self.stall.as_ref().filter(|cause| found.outcome == Outcome::Fail && cause.entry != found.entry);
        cause.map(|cause| following(found.clone(), cause))
    }

    /// Without `folds_repeats`, each message has its own breaches.
    pub fn trace(&mut self, found: Finding, folds_repeats: bool) -> Finding {
        if !check::is_breach(&found) {
            return found;
        }
        if let Some(cause) = self.derailment.as_ref().filter(|_| folds_repeats) {
            return following(found, cause);
        }
        let stalls = check::stalls(&found.rule);
        if let Some(explained) = self.stalled(&found).filter(|_| stalls || found.rule == "expected-message") {
            return explained;
        }
        if folds_repeats && found.outcome == Outcome::Fail && stalls {
            self.stall.get_or_insert_with(|| found.clone());
        }
        self.of_message.retain(|earlier| earlier.entry == found.entry);
        let is_cause = |earlier: &&Finding| earlier.outcome >= found.outcome && is_same_fault(earlier, &found);
        if let Some(cause) = self.of_message.iter().find(is_cause) {
            return following(found, cause);
        }
        self.of_message.push(found.clone());
        let kind = match check::rule(&found.rule).filter(|rule| rule.has_test()) {
            Some(rule) => (rule.text.to_owned(), None),
            None => (found.rule.clone(), Some((found.expected.clone(), found.seen.clone()))),
        };
        match self.first.get(&kind).filter(|(.., outcome)| folds_repeats && *outcome >= found.outcome) {
            Some((step, rule, _)) => {
                let detail = format!("The same as at step {step}. {}", found.detail);
                Finding { outcome: Outcome::Skipped, follows: Some(rule.clone()), detail, ..found }
            }
            None => {
                self.first.insert(kind, (found.step.clone(), found.rule.clone(), found.outcome));
                found
            }
        }
    }
}

/// Whether two rules that one message breaks see the same thing wrong with it.
fn is_same_fault(one: &Finding, other: &Finding) -> bool {
    if check::explains(&one.rule, &other.rule) {
        return true;
    }
    // What is missing has no bytes, so each rule points at a place of its own.
    let is_same = one.seen == other.seen && (one.span == other.span || one.span.is_none() || other.span.is_none());
    let [own, others] = [one, other].map(|found| check::rule(&found.rule).filter(|rule| rule.has_test()));
    let Some((own, others)) = own.zip(others).filter(|_| is_same) else {
        return false;
    };
    // A rule that shows a whole header may mean any part of it.
    let shows_header = one.seen.split_once(": ").is_some_and(|(name, _)| !name.contains(' ')) && one.span.is_some();
    own.text == others.text || !shows_header
}

pub fn following(found: Finding, cause: &Finding) -> Finding {
    let place = if cause.step == found.step { String::new() } else { format!(" at step {}", cause.step) };
    let detail = format!("It follows from {}{place}. {}", cause.rule, found.detail);
    Finding { outcome: Outcome::Skipped, follows: Some(cause.rule.clone()), detail, ..found }
}
