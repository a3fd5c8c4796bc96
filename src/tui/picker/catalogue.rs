//! What the picker offers, in groups, and which of it a search leaves.

use std::path::PathBuf;

use crate::base::order::Order as _;
use crate::report::LastVerdict;
use crate::scenario::Scenario;

const LAST: &str = "last journal";
/// What is in view on any screen, in order. The other procedures follow in their groups.
const FIRST: [&str; 5] = ["register", "ue-rg-b-1-dip", "ue-sc-b-1-aka", "free-play", LAST];
const FIRST_GROUP: &str = "Start here";
const NO_GROUP: &str = "Procedures";

pub enum Start {
    Scenario(Box<Scenario>),
    Journal(PathBuf),
}

pub struct Offer {
    pub name: String,
    pub title: String,
    pub group: String,
    /// What it proves.
    pub about: String,
    pub last: Option<LastVerdict>,
    pub start: Start,
}

/// A line of the list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Row {
    /// The heading over this offer and those that follow it.
    Heading(usize),
    Offer(usize),
}

pub fn offers(
    mut scenarios: Vec<Scenario>,
    last_journal: Option<PathBuf>,
    last_verdict: impl Fn(&str) -> Option<LastVerdict>,
) -> Vec<Offer> {
    scenarios.push(Scenario::free_play());
    let offer = |scenario: Scenario| {
        let group = match scenario.about.group.as_str() {
            _ if FIRST.contains(&scenario.name.as_str()) => FIRST_GROUP,
            "" => NO_GROUP,
            group => group,
        };
        Offer {
            name: scenario.name.clone(),
            title: scenario.short_title().into(),
            group: group.into(),
            about: Vec::from_iter(scenario.description.split_whitespace()).join(" "),
            last: last_verdict(&scenario.name),
            start: Start::Scenario(Box::new(scenario)),
        }
    };
    let journal = last_journal.map(|path| Offer {
        name: LAST.into(),
        title: "Look again at the last session".into(),
        group: FIRST_GROUP.into(),
        about: path.display().to_string(),
        last: None,
        start: Start::Journal(path),
    });
    let mut offers = Vec::from_iter(scenarios.into_iter().map(offer).chain(journal));
    offers.order_by_key(|offer| {
        let place = FIRST.iter().position(|name| *name == offer.name).unwrap_or(FIRST.len());
        (place, offer.group != NO_GROUP, offer.group.clone())
    });
    offers
}

/// The offers that have every word of `search` somewhere, under their headings.
pub fn rows(offers: &[Offer], search: &str) -> Vec<Row> {
    let search = search.to_lowercase();
    let matches = |Offer { name, title, group, about, last, .. }: &Offer| {
        let verdict = last.as_ref().map(|last| last.verdict.to_string()).unwrap_or_default();
        let text = format!("{name} {title} {group} {about} {verdict}").to_lowercase();
        search.split_whitespace().all(|word| text.contains(word))
    };
    let found = Vec::from_iter((0..offers.len()).filter(|&at| matches(&offers[at])));
    let groups = found.chunk_by(|&a, &b| offers[a].group == offers[b].group);
    groups.flat_map(|group| [Row::Heading(group[0])].into_iter().chain(group.iter().copied().map(Row::Offer))).collect()
}
