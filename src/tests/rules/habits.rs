//! No procedure fails a conforming phone, whatever its habits.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::procedure;
use crate::base::rng::Rng;
use crate::check::is_breach;
use crate::journal::{Party, Verdict};
use crate::net::session::{Options, Session};
use crate::scenario::Scenario;
use crate::ue::habits::{self, Effect, Habits};

/// The procedures that cannot prove their point under a habit, and so end as inconclusive. A UE that has deregistered
/// closes its connections, and then nothing shows whether it has kept its compartment.
const UNPROVABLE: [(&str, &str); 2] = [("ue-sc-b-", "tcp"), ("ue-sc-b-", "tcp-for-protected-register")];

struct Case {
    scenario: String,
    set: &'static [&'static str],
    habits: Vec<&'static str>,
    seed: u64,
}

impl Case {
    fn run(&self) -> Session {
        let (scenario, profile) = procedure(&self.scenario, self.set);
        let (scenario, habits) = (Arc::new(scenario), Habits::named(&self.habits).unwrap());
        Session::start(Options { scenario, profile, habits, seed: Some(self.seed), ..Options::default() }).unwrap()
    }

    fn complaint(&self, session: &Session) -> Option<String> {
        let (verdict, reason) = session.journal().verdict().unwrap();
        let is_unprovable =
            |(start, habit): &(&str, &str)| self.scenario.starts_with(start) && self.habits.contains(habit);
        let is_right =
            verdict == Verdict::Pass || (verdict == Verdict::Inconclusive && UNPROVABLE.iter().any(is_unprovable));
        let breach = session.journal().findings().find(|finding| is_breach(finding));
        let why = breach.map(|it| format!("step {}, {}: {}", it.step, it.rule, it.detail));
        let why = why.or((!is_right).then(|| format!("{verdict}: {reason}")))?;
        let set: String = self.set.iter().map(|setting| format!(" --set {setting}")).collect();
        let habits: String = self.habits.iter().map(|habit| format!(" --ue-habit {habit}")).collect();
        Some(format!("run {}{set} --seed {}{habits}\n    {why}", self.scenario, self.seed))
    }
}

/// Runs the cases on two threads.
fn none_complains(cases: Vec<Case>) {
    let test = |case: &Case| case.complaint(&case.run());
    let cases = Mutex::new(cases);
    let work = || std::iter::from_fn(|| cases.lock().unwrap().pop()).filter_map(|case| test(&case)).collect::<Vec<_>>();
    let wrong =
        std::thread::scope(|scope| [scope.spawn(work), scope.spawn(work)].map(|it| it.join().unwrap()).concat());
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// Deals all the habits at random into `hands` sets for each procedure, so that each habit meets each procedure.
fn dealt(scenarios: impl Iterator<Item = String>, hands: u64, seed: u64) -> Vec<Case> {
    let (mut rng, mut cases) = (Rng::new(seed, 0), Vec::new());
    for scenario in scenarios {
        let first = cases.len();
        cases.extend((0..hands).map(|_| Case {
            scenario: scenario.clone(),
            set: &[],
            habits: Vec::new(),
            seed: rng.below(1000),
        }));
        habits::all().for_each(|habit| cases[first + rng.below(hands) as usize].habits.push(habit.name));
    }
    cases
}

fn procedures() -> impl Iterator<Item = String> {
    Scenario::shipped_names().iter().map(|name| name.to_string())
}

/// A habit that changed nothing would prove nothing.
#[test]
fn each_habit_shows_in_its_scenario() {
    let traffic = |session: &Session| {
        let messages = session.journal().entries().iter().filter_map(|entry| Some((entry.time, entry.message()?)));
        let messages = messages.map(|(time, it)| (time, it.flow, it.wire.to_vec(), it.from, it.sip.clone()));
        // Each ESP packet is an entry too.
        (messages.collect::<Vec<_>>(), session.journal().entries().len())
    };
    let (mut usual, mut wrong) = (HashMap::new(), Vec::new());
    for habit in habits::all() {
        let case = |habits| Case { scenario: habit.scenario.into(), set: habit.set, habits, seed: 1 };
        let usual = usual.entry((habit.scenario, habit.set)).or_insert_with(|| traffic(&case(Vec::new()).run()));
        let shows = match habit.effect {
            Effect::Edit(on, edit) => {
                let mut own = usual.0.iter().filter_map(|(.., from, sip)| sip.as_ref().filter(|_| *from == Party::Ue));
                own.any(|sip| on.selects(sip) && edit(sip) != *sip)
            }
            _ => {
                let case = case(vec![habit.name]);
                let session = case.run();
                wrong.extend(case.complaint(&session));
                traffic(&session) != *usual
            }
        };
        wrong.extend((!shows).then(|| format!("{} changes nothing", habit.name)));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// Of the IPv6 Ready tests, which are many and much alike, it takes a few.
#[test]
fn procedures_pass_under_random_sets_of_habits() {
    let sample = procedures().enumerate().filter(|(at, name)| !name.starts_with("ue-") || at % 32 == 0);
    let sample = sample.map(|(_, name)| name).filter(|name| name != "sigcomp-udvm");
    none_complains(dealt(sample, 2, 1));
}

/// `SIGLADDER_HABITS=alone` runs each procedure under each habit by itself, which takes many minutes. A number there
/// is the seed of the sets.
#[test]
#[ignore = "runs every procedure twice"]
fn every_procedure_passes_under_every_habit() {
    let cases = match std::env::var("SIGLADDER_HABITS").as_deref() {
        Ok("alone") => {
            let alone = |scenario: String| {
                habits::all().map(move |habit| Case {
                    scenario: scenario.clone(),
                    set: &[],
                    habits: vec![habit.name],
                    seed: 1,
                })
            };
            procedures().flat_map(alone).collect()
        }
        seed => dealt(procedures(), 2, seed.map_or(2, |seed| seed.parse().unwrap())),
    };
    none_complains(cases);
}
