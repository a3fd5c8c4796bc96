//! Running a scenario, and judging it.
//!
//! The [`Driver`] says what to send, ask or await next. Its matcher says which message is which step, and both write
//! what they observe into the journal. The judge reads nothing else, so [`judge`] gives a saved run's findings again.

pub mod ahead;
mod capture;
mod dialog_names;
mod driver;
mod evidence;
mod exchanges;
mod follower;
mod judge;
mod matcher;
mod policy;
mod situation;
mod timeline;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use sha1::{Digest, Sha1};

pub use self::capture::{Capture, Given};
pub use self::driver::{Driver, Order, Pending, Setup, sending_step};
use self::evidence::Evidence;
pub use self::follower::Follower;
use self::follower::{Hindsight, Hop, Premises};
use self::judge::Judge;
pub use self::matcher::Arrived;
use crate::ims::profile::Profile;
use crate::journal::{Entry, Journal, Origin, Record};
use crate::scenario::{Scenario, StepKind};

/// A procedure's verdict on a file: a capture that has been diagnosed, or a run's journal. `gap` is the first thing in
/// it that could not be read.
pub fn judge_file(scenario: &Scenario, journal: &Journal, given: &Given, gap: Option<&str>) -> Result<Journal, String> {
    if journal.header.origin == Origin::Capture {
        return Capture::new(journal, given, gap)?.judge(scenario);
    }
    let run = journal.header.run.clone().unwrap_or_default();
    let mut profile = given.over(&[scenario.settings.clone(), run.settings].concat())?;
    if run.has_own_keys && !profile.has_own_keys() {
        return Err(
            "the journal was run with keys or a password that it does not hold; give the same --profile again".into()
        );
    }
    scenario.settle_auth(&mut profile);
    Ok(judge(&Arc::new(scenario.clone()), &Arc::new(profile), journal))
}

/// The journal with its findings and its verdict made afresh, from nothing but its other entries.
///
/// One that is not a run of these very steps is followed as if it had been overheard.
pub fn judge(scenario: &Arc<Scenario>, profile: &Arc<Profile>, journal: &Journal) -> Journal {
    if journal.header.run.as_ref().is_none_or(|run| run.outline != outline(scenario)) {
        let end = journal.entries().last().map(|last| last.time).unwrap_or_default();
        let premises = Premises { header: journal.header.clone(), end, ..Premises::default() };
        // A run with a real core may have several.
        let ue = journal.messages().find_map(|(_, message)| message.overheard.ue);
        return Hindsight::follow(scenario, profile, &Hop::of(journal, ue, profile), 0, &premises).journal;
    }
    let mut evidence = Evidence::new(Arc::clone(scenario), Arc::clone(profile));
    let (mut judge, mut judged, mut found) = (Judge::default(), Journal::new(journal.header.clone()), Vec::new());
    for Entry { time, record } in journal.entries() {
        // An empty entry keeps the numbers of the others.
        let is_judgement = matches!(record, Record::Findings(_) | Record::Verdict { .. });
        let entry = judged.write(*time, if is_judgement { Record::Findings(Vec::new()) } else { record.clone() });
        let reactions = evidence.read(&judged, entry);
        found.extend(judge.read(&evidence, &judged, entry, &reactions));
    }
    found.extend(judge.cut_short(&evidence, &judged));
    let end = journal.entries().last().map(|last| last.time).unwrap_or_default();
    found.into_iter().for_each(|record| _ = judged.write(end, record));
    judged
}

/// A digest of the steps' ids and kinds. It stays the same when only their checks or texts change.
pub fn outline(scenario: &Scenario) -> String {
    let mut digest = Sha1::new();
    for step in &scenario.steps {
        let kind = match &step.kind {
            StepKind::Expect(expect) => expect.label(),
            StepKind::Send(_) => "send".into(),
            _ => String::new(),
        };
        digest.update(format!("{} {kind}\n", step.id));
    }
    hex::encode(&digest.finalize()[..8])
}

/// "2 s" or "0.5 s".
pub fn seconds(span: Duration) -> String {
    format!("{} s", (span.as_secs_f64() * 100.0).round() / 100.0)
}
