//! A procedure's verdict on a capture or a log: which UE, with what profile, from which message on.

mod assumptions;

use std::cmp::Reverse;
use std::sync::Arc;

use self::assumptions::Assumptions;
pub use self::assumptions::Given;
use super::follower::{Followed, Hindsight, Hop, Premises};
use crate::base::order::Order as _;
use crate::base::text::counted;
use crate::base::time::Time;
use crate::ims::profile::{Auth, Profile};
use crate::journal::{Journal, Party, Record, UeId, Verdict};
use crate::scenario::{self, Scenario, Step};

/// The most UEs that are tried, and the most registrations of each.
const MAX_UES: usize = 8;
const MAX_STARTS: usize = 4;
/// How many of the procedures that fit are named.
const MAX_NAMED: usize = 5;

/// A capture that has been diagnosed, ready to be judged by any procedure.
pub struct Capture<'a> {
    journal: &'a Journal,
    given: &'a Given,
    /// The first thing that could not be read.
    gap: Option<&'a str>,
    ues: Vec<Ue<'a>>,
    /// How many UEs there are in all.
    count: usize,
    /// When the capture ends.
    end: Time,
}

struct Ue<'a> {
    /// Its address.
    name: String,
    hop: Hop<'a>,
    assumptions: Assumptions,
    /// The places in the hop at which it begins to register.
    starts: Vec<usize>,
}

impl<'a> Capture<'a> {
    pub fn new(journal: &'a Journal, given: &'a Given, gap: Option<&'a str>) -> Result<Self, String> {
        let known = given.over(&[])?;
        let mut ids = Vec::from_iter(
            journal
                .messages()
                .filter(|(_, it)| it.sip.is_some() || it.sigcomp.is_some())
                .filter_map(|(_, it)| it.overheard.ue),
        );
        ids.order();
        ids.dedup();
        let ues = ids.iter().take(MAX_UES).map(|&id| Ue::of(journal, id, given, &known)).collect();
        let end = journal.entries().iter().map(|entry| entry.time).max().unwrap_or_default();
        Ok(Self { journal, given, gap, ues, count: ids.len(), end })
    }

    /// The messages of the UE that the procedure fits best, with the steps, the findings and the verdict.
    pub fn judge(&self, scenario: &Scenario) -> Result<Journal, String> {
        let Some(Followed { mut journal, .. }) = self.follow(scenario, false)? else {
            let mut journal = Journal::new(self.journal.header.clone());
            (journal.header.name, journal.header.title) = (scenario.name.clone(), scenario.title.clone());
            let reason = "the capture has no SIP between a UE and the network".into();
            journal.write(Default::default(), Record::Verdict { verdict: Verdict::Inconclusive, reason });
            return Ok(journal);
        };
        if let Some((verdict @ Verdict::Inconclusive, reason)) = journal.verdict() {
            let mut names = Vec::from_iter(self.fitting().into_iter().map(|fit| fit.name));
            // What it lacks is then all that there is to say.
            if names.contains(&scenario.name) {
                return Ok(journal);
            }
            let more = names.drain(MAX_NAMED.min(names.len())..).count();
            let fits = match (&names[..], more) {
                ([], _) => "No shipped procedure fits the capture; `sigladder decode` diagnoses it".to_owned(),
                (_, 0) => format!("These shipped procedures fit the capture: {}", names.join(", ")),
                _ => format!("These shipped procedures fit the capture: {} and {more} more", names.join(", ")),
            };
            let (reason, end) =
                (format!("{}. {fits}", reason.trim_end_matches('.')), journal.entries().last().map(|it| it.time));
            journal.write(end.unwrap_or_default(), Record::Verdict { verdict, reason });
        }
        Ok(journal)
    }

    /// The shipped procedures that the capture has. Those that account for the most messages come first.
    pub fn fitting(&self) -> Vec<Scenario> {
        let fit =
            |scenario: Scenario| Some((self.follow(&scenario, true).ok()?.filter(|it| it.fits)?.matched, scenario));
        let mut all = Vec::from_iter(scenario::shipped().into_iter().filter_map(fit));
        all.order_by_key(|(matched, _)| Reverse(*matched));
        all.into_iter().map(|(_, scenario)| scenario).collect()
    }

    /// The first try that reaches a verdict, or else the one that gets farthest.
    fn follow(&self, scenario: &Scenario, is_trial: bool) -> Result<Option<Followed>, String> {
        let mut best: Option<Followed> = None;
        for ue in &self.ues {
            let mut profile = ue.assumptions.profile(scenario, self.given)?;
            let premises = self.premises(ue, scenario, &profile, is_trial);
            scenario.settle_auth(&mut profile);
            let profile = Arc::new(profile);
            for (scenario, start, premises) in ue.tries(scenario, &premises) {
                let followed = ue.follow(scenario, &profile, start, premises);
                if is_conclusive(&followed) && (followed.fits || best.as_ref().is_none_or(|best| !best.fits)) {
                    return Ok(Some(followed));
                }
                best = best
                    .filter(|best| (best.fits, best.matched) >= (followed.fits, followed.matched))
                    .or(Some(followed));
            }
        }
        Ok(best)
    }

    fn premises(&self, ue: &Ue, scenario: &Scenario, profile: &Profile, is_trial: bool) -> Premises {
        let among =
            format!("assumed: the UE is {}, of {}; --ue names another", ue.name, counted(self.count as u64, "UE"));
        let word = |auth: Auth| format!("{auth:?}").to_lowercase();
        let other = profile.auth.filter(|auth| !scenario.auth.is_empty() && !scenario.auth.contains(auth));
        Premises {
            header: self.journal.header.clone(),
            assumed: (self.count > 1).then_some(among).into_iter().chain(ue.assumptions.sentences()).collect(),
            gap: self.gap.map(Into::into),
            mismatch: other.map(|auth| format!("the capture has auth={}, which the procedure is not for", word(auth))),
            end: self.end,
            is_trial,
        }
    }
}

impl<'a> Ue<'a> {
    fn of(journal: &'a Journal, id: UeId, given: &Given, known: &Profile) -> Self {
        let hop = Hop::of(journal, Some(id), known);
        let end = hop.sips().next().map(|(_, it, _)| if it.from == Party::Ue { it.flow.src } else { it.flow.dst });
        let (mut starts, mut is_first) = (Vec::new(), true);
        for (at, message, sip) in hop.sips().filter(|(_, it, sip)| it.from == Party::Ue && sip.is("REGISTER")) {
            // A first REGISTER may have the nonce of an earlier registration, and is then challenged anew.
            let has_nonce = sip.auth("Authorization").and_then(|it| it.get("nonce")).is_some_and(|it| !it.is_empty());
            let is_challenged = || hop.conclusion(at).is_some_and(|response| response.status() == Some(401));
            let is_protected = message.esp.is_some() || (has_nonce && sip.header("Security-Verify").is_some());
            let is_initial = !has_nonce || (is_first && is_challenged());
            if !sip.is_deregistration() && !is_protected && is_initial && starts.len() < MAX_STARTS {
                starts.push(at);
            }
            is_first = sip.is_deregistration();
        }
        let name = end.map(|end| end.ip().to_string()).unwrap_or_default();
        Self { name, assumptions: Assumptions::learn(&hop, given, known), starts, hop }
    }

    /// From each registration on, and then as if the UE had registered before the capture began.
    fn tries(&self, scenario: &Scenario, premises: &Premises) -> Vec<(Scenario, usize, Premises)> {
        let with = |text: Option<String>| Premises {
            assumed: premises.assumed.iter().cloned().chain(text).collect(),
            ..premises.clone()
        };
        if !scenario.first_awaits("REGISTER") {
            return vec![(scenario.clone(), 0, with(None))];
        }
        let first = self.hop.sips().next().map(|(at, ..)| at);
        let from = |&start: &usize| {
            let earlier = self.hop.sips().take_while(|(at, ..)| *at < start).count();
            let text =
                format!("assumed: the procedure begins here, after {}", counted(earlier as u64, "other message"));
            (scenario.clone(), if earlier == 0 { 0 } else { start }, with((earlier > 0).then_some(text)))
        };
        let mut tries = Vec::from_iter(self.starts.iter().map(from));
        let preamble = scenario.preamble_len();
        if preamble > 0 && self.starts.first() != first.as_ref() {
            let text = "assumed: the UE had registered before the capture began".to_owned();
            tries.push((scenario.without_first(preamble), 0, with(Some(text))));
        } else if tries.is_empty() {
            let mismatch = Some("the capture has no initial REGISTER".into());
            tries.push((scenario.without_first(scenario.steps.len()), 0, Premises { mismatch, ..with(None) }));
        }
        tries
    }

    /// A capture of something else neither passes nor fails, so the rules then only advise.
    fn follow(&self, scenario: Scenario, profile: &Arc<Profile>, start: usize, premises: Premises) -> Followed {
        let scenario = Arc::new(scenario);
        let followed = Hindsight::follow(&scenario, profile, &self.hop, start, &premises);
        let mismatch = premises.mismatch.clone().or(followed.mismatch.clone());
        if mismatch.is_none() || !is_conclusive(&followed) {
            return Followed { fits: followed.fits && mismatch.is_none(), ..followed };
        }
        let steps = scenario.steps.iter().map(|step| Step { advise: true, ..step.clone() }).collect();
        let advising = Arc::new(Scenario { steps, ..Scenario::clone(&scenario) });
        Followed {
            fits: false,
            ..Hindsight::follow(&advising, profile, &self.hop, start, &Premises { mismatch, ..premises })
        }
    }
}

fn is_conclusive(followed: &Followed) -> bool {
    followed.journal.verdict().is_some_and(|(verdict, _)| verdict != Verdict::Inconclusive)
}
