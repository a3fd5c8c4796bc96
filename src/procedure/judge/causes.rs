//! One cause, one failure: a breach that follows from an earlier one is skipped, and names it.

use std::collections::HashMap;

use crate::check;
use crate::journal::{Finding, Outcome};

#[derive(Default)]
pub struct Causes {
    /// The step and the outcome of the first breach of each kind.
    first: HashMap<Kind, (String, Outcome)>,
    /// The breaches of the latest message that had any.
    of_message: Vec<Finding>,
    /// The failure after which the UE is somewhere else than the procedure takes it to be.
    derailment: Option<Finding>,
}

/// A rule that looks at a message is one defect wherever it is broken. One that many steps share is the same defect
/// only where the same was expected and seen.
type Kind = (String, Option<(String, String)>);

impl Causes {
    /// Every later breach follows from this one.
    pub fn derail(&mut self, cause: Finding) {
        self.derailment.get_or_insert(cause);
    }

    /// Without `folds_repeats`, each message has its own breaches.
    pub fn trace(&mut self, found: Finding, folds_repeats: bool) -> Finding {
        if !check::is_breach(&found) {
            return found;
        }
        if let Some(cause) = self.derailment.as_ref().filter(|_| folds_repeats) {
            return following(found, cause);
        }
        self.of_message.retain(|earlier| earlier.entry == found.entry);
        let is_cause = |earlier: &&Finding| earlier.outcome >= found.outcome && is_same_fault(earlier, &found);
        if let Some(cause) = self.of_message.iter().find(is_cause) {
            return following(found, cause);
        }
        self.of_message.push(found.clone());
        let is_of_message = check::rule(&found.rule).is_some_and(check::Rule::has_test);
        let kind = (found.rule.clone(), (!is_of_message).then(|| (found.expected.clone(), found.seen.clone())));
        match self.first.get(&kind).filter(|(_, outcome)| folds_repeats && *outcome >= found.outcome) {
            Some((step, _)) => {
                let detail = format!("The same as at step {step}. {}", found.detail);
                Finding { outcome: Outcome::Skipped, follows: Some(found.rule.clone()), detail, ..found }
            }
            None => {
                self.first.insert(kind, (found.step.clone(), found.outcome));
                found
            }
        }
    }
}

/// Whether two rules that one message breaks see the same thing wrong with it.
fn is_same_fault(one: &Finding, other: &Finding) -> bool {
    let [own, others] = [one, other].map(|found| check::rule(&found.rule).filter(|rule| rule.has_test()));
    let Some((own, others)) = own.zip(others).filter(|_| (&one.seen, &one.span) == (&other.seen, &other.span)) else {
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
