//! Rules, the named sets that scenarios ask for, and the findings that they give.
//!
//! A rule is one row of a table. It finds all that came before its message in the journal, so it
//! judges the phone by what was really sent, edits included.

mod annex;
mod behaviour;
mod call;
mod case;
mod causes;
mod dialog;
mod headers;
mod network;
mod ready;
mod registration;
mod results;
mod rule;
mod security;
mod services;
mod sets;
mod sigcomp;
pub mod unscripted;
mod wording;

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use self::case::Case;
pub use self::case::concludes;
pub use self::causes::{explains, is_wrong_response, stalls};
pub use self::rule::Rule;
pub use self::security::rejected;
use self::sets::Table;
pub use self::wording::{Requirement, kind_of};
#[cfg(feature = "testing")]
pub use self::{
    ready::SETS,
    sets::{Set, all as all_sets},
};
use crate::ims::profile::{Auth, Profile};
use crate::journal::{EntryId, Finding, Journal, Outcome};

/// The entry to judge, and all that a rule may consult.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub journal: &'a Journal,
    pub entry: EntryId,
    pub profile: &'a Profile,
    pub auth: Auth,
}

static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let tables = [
        ready::tables(),
        annex::tables(),
        sigcomp::tables(),
        call::tables(),
        behaviour::tables(),
        results::tables(),
        services::tables(),
    ];
    tables
        .into_iter()
        .flatten()
        .flat_map(|(table, rows)| rows.into_iter().flat_map(move |row| row.rules(table)))
        .collect()
});

/// Every rule, in the order of its source.
pub fn rules() -> &'static [Rule] {
    &RULES
}

pub fn rule(id: &str) -> Option<&'static Rule> {
    static BY_ID: LazyLock<HashMap<&str, &Rule>> =
        LazyLock::new(|| rules().iter().map(|rule| (rule.id.as_str(), rule)).collect());
    BY_ID.get(id).copied()
}

fn table(table: Table) -> impl Iterator<Item = &'static Rule> {
    rules().iter().filter(move |rule| rule.tables.contains(&table))
}

/// All that a step's `check` may name: the sets, and each rule that can judge a message.
pub fn names() -> Vec<&'static str> {
    let ids = rules().iter().filter(|rule| rule.has_test()).map(|rule| rule.id.as_str());
    sets::all().map(|set| set.name).chain(ids).collect()
}

/// The names of the sets that hold a rule.
pub fn sets_of(rule: &Rule) -> Vec<&'static str> {
    sets::all().filter(|set| set.rules(None).any(|member| member.id == rule.id)).map(|set| set.name).collect()
}

/// Judges a SIP message by sets and single rules, each rule once. A row for another kind of
/// security, or for a capability that the phone does not claim, gives no finding.
pub fn run(names: &[String], context: &Context) -> Vec<Finding> {
    let Some(case) = Case::of(context) else { return Vec::new() };
    let (mut findings, mut judged) = (Vec::new(), HashSet::new());
    for name in names {
        let found: Vec<_> = match sets::all().find(|set| set.name == name) {
            Some(set) => set.judge(&case),
            None => rule(name).and_then(|rule| rule.judge(&case)).into_iter().collect(),
        };
        findings.extend(found.into_iter().filter(|finding| judged.insert(finding.rule.clone())));
    }
    findings
}

/// Whether a finding says that its rule was broken.
pub fn is_breach(finding: &Finding) -> bool {
    matches!(finding.outcome, Outcome::Fail | Outcome::Warn)
}
