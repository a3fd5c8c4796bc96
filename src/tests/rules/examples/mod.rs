//! Plays the example messages of the IPv6 Ready texts as the UE. Neither the built-in phone nor our scenarios had a
//! part in them, so whatever fails is a slip of a text, which `slips.txt` must list, or a fault of ours.

mod player;
mod text;
mod values;

use std::collections::BTreeSet;

use self::player::Player;
use crate::base::selection::Pattern;
use crate::check::is_breach;
use crate::engine::{Engine, Setup};
use crate::journal::{Outcome, Verdict};
use crate::report::{self, Format};
use crate::scenario::suite;

/// The network of the texts. Their UE has ESP, which is no part of what they print.
const NETWORK: [&str; 5] = [
    "network.pcscf_name=p.a1.under.test.com",
    "network.port_s=10001",
    "network.port_c=10002",
    "network.change_to_tcp=false",
    "ipsec=ports",
];

/// Something that went otherwise than the text says.
struct Surprise {
    /// The test and its step, and the example's origin.
    places: [String; 2],
    /// A rule, or `unsent` or `inconclusive`.
    rule: String,
    detail: String,
}

fn surprises(test: &str) -> Vec<Surprise> {
    let (scenario, profile) = super::procedure(test, &NETWORK);
    let (examples, mut player) =
        (text::examples(test), Player::new(Engine::new(Setup::outside(scenario, profile)).unwrap()));
    let unsent = player.play(&examples);
    let surprise = |step: &str, rule: &str, detail: &str| {
        let origin = examples.iter().find(|it| it.step == step).map(|it| it.origin.clone()).unwrap_or_default();
        Surprise { places: [format!("{test}/{step}"), origin], rule: rule.into(), detail: detail.into() }
    };
    let journal = player.engine.journal();
    let mut all = Vec::from_iter(
        journal.findings().filter(|it| is_breach(it)).map(|it| surprise(&it.step, &it.rule, &it.detail)),
    );
    match journal.verdict().unwrap_or((Verdict::Inconclusive, "the run has no end")) {
        (Verdict::Inconclusive, why) => all.push(surprise("end", "inconclusive", why)),
        (Verdict::Fail, _) => {}
        (Verdict::Pass, _) => all.extend(unsent.map(|it| surprise(&it.step, "unsent", "the text has a message here"))),
    }
    assert!(!all.is_empty() || journal.findings().any(|it| it.outcome == Outcome::Pass), "{test} judged nothing");
    if !all.is_empty() {
        // The test harness shows this if the test fails.
        println!("{test}\n{}", String::from_utf8_lossy(&report::render(Format::Text, &[journal]).unwrap()));
    }
    all
}

#[test]
#[ignore = "needs ../shared"]
fn the_examples_of_the_texts_fail_only_where_they_have_slips() {
    let list = crate::base::manual::read("src/tests/rules/examples/slips.txt");
    let rows = list.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(|line| {
        let (places, rules) = line.split_once(": ").unwrap();
        (line, Pattern::whole(places).unwrap(), Pattern::whole(&rules.replace(' ', ",")).unwrap())
    });
    let (slips, mut seen, mut unlisted) = (Vec::from_iter(rows), BTreeSet::new(), Vec::new());
    for Surprise { places, rule, detail } in suite::shipped().flat_map(|(.., tests)| tests).flat_map(surprises) {
        match slips.iter().find(|(_, at, rules)| places.iter().any(|place| at.matches(place)) && rules.matches(&rule)) {
            Some((line, ..)) => _ = seen.insert(*line),
            None => unlisted.push(format!("UNLISTED {} ({}) {rule}: {detail}", places[0], places[1])),
        }
    }
    unlisted
        .extend(slips.iter().filter(|(line, ..)| !seen.contains(line)).map(|(line, ..)| format!("NOT SEEN {line}")));
    assert!(unlisted.is_empty(), "\n{}", unlisted.join("\n"));
}
