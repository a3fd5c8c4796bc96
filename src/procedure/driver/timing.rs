//! Steps that let time pass: pauses, and watching for retransmissions or for what must not come.

use std::time::Duration;

use super::{Driver, Pending, Waiting};
use crate::base::text::counted;
use crate::base::time::Time;
use crate::journal::{Ending, Journal, Progress, StepId, Wait};
use crate::procedure::{policy, seconds};
use crate::scenario::{Awaited, Expect, Pause, StepKind};

impl Driver {
    /// When a wait of this length ends, counted from the message of step `since` or else from the wait's own start.
    fn end_of(&self, length: Duration, since: &Option<String>) -> Time {
        self.evidence.timeline.message_of(since).map_or(self.since(), |moment| moment.time) + length
    }

    /// How long a step waits for its message, if it says.
    pub(super) fn own_patience(&self, expect: &Expect) -> Option<Duration> {
        let length = expect.timeout.as_ref()?.longest(self.evidence.known_timers());
        Some(if expect.timing.since.is_some() {
            self.end_of(length, &expect.timing.since) - self.since()
        } else {
            length
        })
    }

    /// True once the pause is over.
    pub(super) fn pause(&mut self, journal: &Journal, pause: &Pause) -> bool {
        let (at, steps) = (self.matcher.at, &self.setup.scenario.steps);
        let next = (at + 1..steps.len()).find(|&index| !matches!(steps[index].kind, StepKind::Ue(_)));
        let is_cut =
            pause.is_optional && next.is_some_and(|next| self.matcher.has_come_for(self.reading(journal), next));
        let end = self.end_of(pause.length.longest(self.evidence.known_timers()), &pause.since);
        if self.now < end && !is_cut {
            self.deadline = Some(end);
            return false;
        }
        self.go_to(at + 1);
        true
    }

    /// Stays at a step that takes no new message. What comes meanwhile is served as usual, and the judge looks it
    /// over at the end. True if anything has changed.
    pub(super) fn watch(&mut self, journal: &mut Journal, index: usize, expect: &Expect, pending: Pending) -> bool {
        let (timeline, timers) = (&self.evidence.timeline, self.evidence.known_timers());
        let first = timeline.message_of(&expect.timing.of);
        let copies = first.map_or(&[][..], |first| timeline.copies_of(first)).iter();
        let copies: Vec<_> = copies.map(|copy| copy.entry).filter(|&copy| copy > timeline.latest.entry).collect();
        let (awaits_one, forbids) = (expect.allows(&Awaited::Retransmission), expect.forbidden().next().is_some());
        if let Some(&entry) = copies.first().filter(|_| awaits_one) {
            self.label(journal, entry, index);
            self.write(journal, Progress::Took { step: StepId(index), entry });
            self.go_to(index + 1);
            return true;
        }
        let is_repeated = first.and_then(|first| journal.message(first.entry)).is_some_and(policy::is_retransmitted);
        let length = match &expect.timeout {
            _ if awaits_one && !is_repeated => Duration::ZERO,
            Some(period) if forbids => period.shortest(timers),
            Some(period) => period.longest(timers),
            None if forbids => self.window(),
            None => self.usual_patience(),
        };
        if pending.is_any_held && !length.is_zero() {
            self.waiting = Waiting::Paused(self.now - self.since());
            return false;
        }
        self.waiting = Waiting::Since(self.since());
        let end = self.end_of(length, &expect.timing.since);
        if self.now < end {
            self.deadline = Some(end);
            return false;
        }
        let text = match &expect.awaited[..] {
            [Awaited::Retransmission] if !is_repeated => "no retransmission is due over TCP".into(),
            [Awaited::Retransmission] => format!("no retransmission within {}", seconds(length)),
            [Awaited::Retransmissions] => {
                copies.iter().for_each(|&entry| self.label(journal, entry, index));
                format!("{} in {}", counted(copies.len() as u64, "retransmission"), seconds(length))
            }
            _ => {
                let kinds = Vec::from_iter(expect.forbidden().map(ToString::to_string));
                format!("watched {} for any {}", seconds(length), kinds.join(" or "))
            }
        };
        let note = journal.note(self.now, Some(self.id_of(index)), text);
        let ending = Ending::Silence(Wait { since: self.since(), length, after: None, note });
        self.write(journal, Progress::Ended { step: StepId(index), ending });
        self.go_to(index + 1);
        true
    }
}
