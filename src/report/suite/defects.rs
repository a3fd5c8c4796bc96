//! What is wrong with the device, each thing once, with the tests that it spoils.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::LazyLock;

use serde::Serialize;

use crate::base::order::Order as _;
use crate::check;
use crate::journal::{Finding, Journal, Outcome, Verdict};
use crate::report::model::safe;
use crate::report::problems::What;

#[derive(Serialize)]
pub struct Defect {
    /// As it was first found.
    pub what: What,
    /// The ids under which the same requirement was broken elsewhere.
    pub other_rules: Vec<String>,
    pub tests: Vec<Spoiled>,
}

#[derive(Serialize)]
pub struct Spoiled {
    pub name: String,
    /// Its place among the tests that ran, and the row of its ladder.
    pub run: usize,
    pub row: Option<usize>,
}

/// One requirement can have an id for each kind of message, and the rules that judge a step's outcome
/// stand for many causes. So a cause is the text of its requirement, or else its own words.
pub fn cause(rule: &str, detail: &str) -> String {
    static OF_A_MESSAGE: LazyLock<Vec<&str>> = LazyLock::new(check::names);
    let deed = detail.split(';').next().unwrap_or(detail);
    match check::rule(rule).filter(|_| OF_A_MESSAGE.contains(&rule)) {
        _ if check::is_wrong_response(rule) => "credentials".into(),
        Some(rule) => rule.text.to_owned(),
        // A message that is missing is one defect, whichever step misses it.
        None if deed.starts_with("The UE sent no ") => deed.into(),
        None => format!("{rule} {}", without_values(detail)),
    }
}

/// Steps, times, tags and addresses differ from test to test.
fn without_values(words: &str) -> String {
    Vec::from_iter(words.split_whitespace().filter(|word| !word.contains(|c: char| c.is_ascii_digit()))).join(" ")
}

/// Failures, then the reasons for inconclusive tests, then warnings; of each, what spoils the most tests first.
pub fn defects(journals: &[&Journal]) -> Vec<Defect> {
    let (mut all, mut known) = (Vec::<(Verdict, Defect)>::new(), HashMap::new());
    for (run, journal) in journals.iter().enumerate() {
        let breach = |it: &Finding| {
            let effect = if it.outcome == Outcome::Fail { Verdict::Fail } else { Verdict::Pass };
            let row = it.entry.and_then(|entry| journal.row_of(entry));
            (effect, cause(&it.rule, &it.detail), What::of(it), safe(&it.rule), row)
        };
        let unproved =
            journal.verdict().filter(|(verdict, _)| *verdict == Verdict::Inconclusive).map(|(verdict, why)| {
                (verdict, without_values(why), What::plain(&verdict.to_string(), why), String::new(), None)
            });
        for (effect, cause, what, rule, row) in
            journal.findings().filter(|it| check::is_breach(it)).map(breach).chain(unproved)
        {
            let (index, first_rule) = known.entry((effect, cause)).or_insert_with(|| {
                all.push((effect, Defect { what, other_rules: Vec::new(), tests: Vec::new() }));
                (all.len() - 1, rule.clone())
            });
            let defect = &mut all[*index].1;
            if rule != *first_rule && !defect.other_rules.contains(&rule) {
                defect.other_rules.push(rule);
            }
            if defect.tests.last().is_none_or(|last| last.run != run) {
                defect.tests.push(Spoiled { name: safe(&journal.header.name), run, row });
            }
        }
    }
    all.order_by_key(|(effect, defect)| Reverse((*effect, defect.tests.len())));
    all.into_iter().map(|(_, defect)| defect).collect()
}
