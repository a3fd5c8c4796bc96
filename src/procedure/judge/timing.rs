//! Judging when the UE sends: a message's window, its retransmissions, and what must not come for a time.

use std::time::Duration;

use super::{Hearing, Observation, finding};
use crate::journal::{EntryId, Party, StepId, Wait};
use crate::procedure::timeline::Moment;
use crate::procedure::{policy, seconds};
use crate::scenario::{Awaited, Expect};

/// A retransmission that comes so soon after our response was already on its way.
const CROSSING: Duration = Duration::from_millis(200);
/// The least interval that can be T2, which is 4 s or more in every text.
const LEAST_T2: Duration = Duration::from_secs(3);

impl Hearing<'_> {
    /// Whether the message at `entry` has come within its step's window.
    pub(super) fn timeliness(&self, expect: &Expect, entry: EntryId) -> Observation {
        let (timing, timers) = (&expect.timing, self.evidence.known_timers());
        let Some((start, came)) = self.evidence.timeline.message_of(&timing.since).zip(self.journal.get(entry)) else {
            return Observation::Pass;
        };
        let passed = came.time - start.time;
        let early = timing.earliest.as_ref().map(|it| it.shortest(timers)).filter(|least| passed < *least);
        let late = timing.latest.as_ref().map(|it| it.longest(timers)).filter(|most| passed > *most);
        let needed = match (early, late) {
            (Some(least), _) => format!("it after at least {}", seconds(least)),
            (_, Some(most)) => format!("it within {}", seconds(most)),
            _ => return Observation::Pass,
        };
        let when = format!("{} after step {}", seconds(passed), timing.since.as_deref().unwrap_or_default());
        Observation::fail(format!("The UE sent its {} {when}", self.title_of(entry)), needed, when)
    }

    /// Judges a step that has only watched.
    pub(super) fn watched(&mut self, step: StepId, id: &str, expect: &Expect, wait: &Wait) {
        let first = self.evidence.timeline.message_of(&expect.timing.of);
        if expect.forbidden().next().is_some() {
            let (observed, entry) = self.abstinence(id, expect, wait, first);
            return self.report_step(step, observed, Some(entry), Vec::new());
        }
        let original = first.and_then(|first| Some((first, self.journal.message(first.entry)?)));
        let Some((first, original)) = original.filter(|(_, message)| policy::is_retransmitted(message)) else {
            let cause = if first.is_some() { "nothing is retransmitted over TCP" } else { "its message has not come" };
            return self.report_step(step, Observation::Skipped(cause.into()), Some(wait.note), Vec::new());
        };
        let copies = self.evidence.timeline.copies_of(first);
        if copies.is_empty() || expect.allows(&Awaited::Retransmission) {
            let did = format!("The UE did not send its {} again", original.title());
            let breach = Observation::fail(did, format!("a retransmission within {}", seconds(wait.length)), "none");
            return self.report_step(step, breach, Some(wait.note), Vec::new());
        }
        let times: Vec<_> = [first].iter().chain(copies).map(|copy| copy.time - first.time).collect();
        let end = self.judge.capture_end.or(self.journal.get(wait.note).map(|note| note.time));
        let watched = end.map(|end| end - first.time).unwrap_or_default();
        let is_capped = original.sip.as_ref().is_some_and(policy::has_capped_intervals);
        let intervals = match irregularity(&times, watched, is_capped) {
            None => Observation::Pass,
            Some((did, needed)) => {
                let seen = Vec::from_iter(times[1..].iter().take(12).map(|time| seconds(*time))).join(", ");
                Observation::fail(
                    format!("The UE {did} its {}", original.title()),
                    needed,
                    format!("copies after {seen}"),
                )
            }
        };
        let intervals = finding("retransmission-intervals", intervals, Some(first.entry));
        self.report_step(step, Observation::Pass, Some(wait.note), vec![intervals]);
    }

    /// Looks for a forbidden message, from where the watch began.
    fn abstinence(&mut self, id: &str, expect: &Expect, wait: &Wait, first: Option<Moment>) -> (Observation, EntryId) {
        let timeline = &self.evidence.timeline;
        let since = timeline.message_of(&expect.timing.since);
        let start = since.unwrap_or(timeline.previous);
        let end = since.map_or(wait.since, |since| since.time) + wait.length;
        let after_response = self.journal.message(start.entry).is_some_and(|message| message.from == Party::Net);
        let mut entries = self.journal.entries().iter().enumerate().take(wait.note).skip(start.entry + 1);
        let breach = entries.find(|(_, entry)| {
            let message = entry.message().filter(|message| message.from == Party::Ue && entry.time <= end);
            message.is_some_and(|message| match message.repeat_of {
                None => message.sip.as_ref().is_some_and(|sip| expect.forbids(sip)),
                Some(_) if after_response && entry.time - start.time < CROSSING => false,
                Some(of) => first.is_some_and(|first| first.entry == of),
            })
        });
        let Some((entry, came)) = breach else { return (self.silence(id, wait), wait.note) };
        let (what, from, place) = match (came.message().and_then(|it| it.repeat_of).and(first), &expect.timing) {
            (Some(first), _) => (format!("its {} again", self.title_of(entry)), first, "the first".to_owned()),
            (None, timing) => {
                let step =
                    timing.since.as_ref().or(self.journal.message(start.entry).and_then(|it| it.about.step.as_ref()));
                (self.title_of(entry), start, step.map_or("the step before".into(), |step| format!("step {step}")))
            }
        };
        let seen = format!("{what} {} after {place}", seconds(came.time - from.time));
        let needed =
            if from.entry == start.entry { format!("none for {}", seconds(wait.length)) } else { "no more".into() };
        (Observation::fail(format!("The UE sent {seen}"), needed, seen), entry)
    }

    fn title_of(&self, entry: EntryId) -> String {
        self.journal.message(entry).map(|message| message.title()).unwrap_or_default()
    }
}

/// What is wrong with copies at these `times`, the first being the message itself, and what was needed in its place.
///
/// The first interval is the UE's T1, and the longest its T2 (RFC 3261, 17.1.1.2, 17.1.2.2 and 17.2.1).
fn irregularity(times: &[Duration], watched: Duration, is_capped: bool) -> Option<(String, String)> {
    let gaps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let cap = gaps.iter().copied().max().filter(|longest| is_capped && *longest >= LEAST_T2).unwrap_or(Duration::MAX);
    let after = |gap: Duration| gap.saturating_mul(2).min(cap);
    let is_near = |gap: Duration, due: Duration| gap.abs_diff(due) <= due / 4 + Duration::from_millis(100);
    if let Some(pair) = gaps.windows(2).find(|pair| !is_near(pair[1], after(pair[0]))) {
        let did = format!("let {} and then {} pass between copies of", seconds(pair[0]), seconds(pair[1]));
        return Some((did, format!("{} the second time", seconds(after(pair[0])))));
    }
    // The last copy is due just before the timer fires, and may lose that race.
    let (last, lifetime) = (*times.last()?, gaps.first()?.saturating_mul(64));
    let next = last + after(*gaps.last()?);
    (next < lifetime.min(watched) * 3 / 4)
        .then(|| (format!("gave up, after {}, repeating", seconds(last)), format!("a copy after {}", seconds(next))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_are_regular_if_their_intervals_double_up_to_t2_and_until_the_timer_fires() {
        let is_regular = |times: &[f64], is_capped| {
            let times = Vec::from_iter(times.iter().map(|&time| Duration::from_secs_f64(time)));
            irregularity(&times, Duration::from_secs(140), is_capped).is_none()
        };
        assert!(is_regular(&[0.0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5], false));
        assert!(is_regular(&[0.0, 0.55, 1.53, 3.6, 7.5, 15.9], false), "a loaded phone, whose last copy is too late");
        assert!(is_regular(&[0.0, 2.0, 6.0, 14.0, 30.0, 46.0, 62.0, 78.0, 94.0, 110.0, 126.0], true));
        assert!(!is_regular(&[0.0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5], false), "an INVITE has no T2");
        assert!(!is_regular(&[0.0, 0.5, 1.0, 1.5], true));
        assert!(!is_regular(&[0.0, 0.5, 1.5, 3.5], true), "it gives up early");
    }
}
