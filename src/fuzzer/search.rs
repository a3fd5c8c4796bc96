//! The search: case after case, round what is known, and on after a phone that has stopped.

use std::collections::VecDeque;
use std::time::Duration;

use super::disagreement::{Cause, Disagreement};
use super::generate::Generator;
use super::port::Wait;
use super::program::{Program, op};
use super::topic::{Topic, Traits};
use super::trial::{Bench, Symptom, Trial};
use super::{Ending, Phase, Settings};
use crate::base::queue::push_bounded;
use crate::sigcomp::Reason;

/// How many tries in a row may give no case to send.
const MAX_BARREN: u32 = 2000;
/// After so many cases in a row that disagree, or that show nothing, the search gives up.
const MAX_STREAK: u32 = 40;
/// How many cases are sent to shrink one, and how many of those may stop the phone.
pub const SHRINKING: Budget = Budget { cases: 500, stops: 12 };
/// A phone that takes longer to come back is not stopped again only to shrink a case.
const QUICK_RECOVERY: Duration = Duration::from_secs(20);
/// How many cases before the last are told of when the phone stops.
const HISTORY: usize = 3;

#[derive(Clone, Copy)]
pub struct Budget {
    pub cases: u32,
    pub stops: u32,
}

pub struct Search {
    pub bench: Bench,
    pub generator: Generator,
    settings: Settings,
    /// The latest cases that agreed.
    history: VecDeque<Trial>,
    pub budget: Budget,
    /// A case that stopped the phone while another was being shrunk.
    pub stopper: Option<Trial>,
}

pub type Going<T> = Result<T, Ending>;

impl Search {
    pub fn new(bench: Bench, generator: Generator, settings: Settings) -> Self {
        Self { bench, generator, settings, history: VecDeque::new(), budget: SHRINKING, stopper: None }
    }

    pub async fn run(mut self) -> Ending {
        self.search().await.err().unwrap_or(Ending::Complete)
    }

    async fn search(&mut self) -> Going<()> {
        self.greet().await?;
        let (mut barren, mut streak, mut voids) = (0, 0, 0);
        while self.bench.port.progress(|progress| progress.totals.cases) < self.settings.cases {
            let target = self.bench.port.target().await.ok_or(Ending::PhoneGone)?;
            let Some((case, plan)) = self.generator.next(&target, &self.bench.known) else {
                barren += 1;
                if barren == MAX_BARREN {
                    return Err(Ending::NoWayRound);
                }
                continue;
            };
            self.bench.port.progress(|progress| progress.phase = Phase::Searching);
            let trial = self.bench.send(case, plan, &target, Wait::Briefly).await;
            let reached = self.generator.coverage.reached();
            self.bench.port.progress(|progress| {
                progress.totals.cases += u64::from(!trial.is_void());
                progress.totals.coverage = reached;
            });
            (barren, voids) = (0, if trial.is_void() { voids + 1 } else { 0 });
            if voids == MAX_STREAK {
                return Err(Ending::Unreadable);
            }
            let is_real = match trial.symptom {
                Some(Symptom::Stops) => self.after_stop(trial).await.map(|()| true)?,
                Some(_) => self.investigate(trial).await?,
                None => {
                    push_bounded(&mut self.history, trial, HISTORY);
                    false
                }
            };
            if let Some(stopper) = self.stopper.take() {
                self.shrink_stop(stopper).await?;
            }
            streak = if is_real { streak + 1 } else { 0 };
            if streak == MAX_STREAK {
                return Err(Ending::NoWayRound);
            }
        }
        // The last case may have been answered by a phone that then died of it.
        let target = self.bench.port.target().await.ok_or(Ending::PhoneGone)?;
        if !self.bench.port.ping(&target, |_, _| ()).await
            && let Some(mut last) = self.history.pop_back()
        {
            last.symptom = Some(Symptom::Stops);
            self.report_stop(&last);
        }
        Ok(())
    }

    /// A phone that fails this cannot be judged by its answers.
    async fn greet(&mut self) -> Going<()> {
        let target = self.bench.port.target().await.ok_or(Ending::PhoneGone)?;
        if self.bench.port.ping(&target, |_, _| ()).await { Ok(()) } else { Err(Ending::NoAnswer) }
    }

    pub(super) async fn recover(&mut self) -> Going<Duration> {
        self.bench.port.recover().await.ok_or(Ending::PhoneGone)
    }

    /// The finding comes first, since the phone may never be back.
    async fn after_stop(&mut self, trial: Trial) -> Going<()> {
        self.report_stop(&trial);
        let recovery = self.recover().await?;
        if recovery > QUICK_RECOVERY && !self.settings.restarts_phone {
            self.conclude_stop(None);
            return Ok(());
        }
        self.shrink_stop(trial).await
    }

    pub(super) fn report_stop(&mut self, trial: &Trial) {
        let history = self.history.make_contiguous();
        self.bench.port.shared.borrow_mut().stopping = Some(Disagreement::new(trial, history, None));
    }

    /// The phone may also have died of a case that it had still answered.
    async fn shrink_stop(&mut self, last: Trial) -> Going<()> {
        self.bench.port.progress(|progress| progress.phase = Phase::Shrinking);
        self.budget = SHRINKING;
        let earlier = std::mem::take(&mut self.history).into_iter().rev().map(|trial| trial.case);
        for case in [last.case.clone()].into_iter().chain(earlier) {
            // A message after it shows whether the phone has outlived its answer.
            let followed = case.iter().cloned().chain([Program::default()]).collect();
            let Some(mut trial) = self.repeat(case, &last, Wait::Patiently).await? else {
                if let Some(trial) = self.repeat(followed, &last, Wait::Patiently).await? {
                    let trial = self.shrink(trial).await?;
                    self.conclude_stop(Some(trial));
                    return Ok(());
                }
                continue;
            };
            let any_failure = vec![Program::closing_with(vec![op!(DecompressionFailure)])];
            if trial.failure().is_some()
                && let Some(plainest) = self.repeat(any_failure, &last, Wait::Briefly).await?
            {
                Reason::ALL
                    .map(Topic::Failure)
                    .into_iter()
                    .for_each(|it| self.bench.known.avoid(it, Traits::NONE, true));
                trial = plainest;
            } else {
                // Each stop costs a restart, so a loop is taken apart before its numbers are made smaller.
                trial = match trial.case.iter().any(|program| program.sweep.is_some()) {
                    true => self.unroll(trial).await?,
                    false => self.shrink(trial).await?,
                };
            }
            self.conclude_stop(Some(trial));
            return Ok(());
        }
        let stopping = self.bench.port.shared.borrow_mut().stopping.take();
        self.bench.port.shared.borrow_mut().stopping = stopping.map(Disagreement::unrepeated);
        self.conclude_stop(None);
        Ok(())
    }

    /// Without a case that stops it again, the last messages that it got are all that there is to tell.
    fn conclude_stop(&mut self, repeated: Option<Trial>) {
        let first = self.bench.port.shared.borrow_mut().stopping.take();
        if let Some(found) = repeated.map(|trial| Disagreement::new(&trial, &[], None)).or(first) {
            self.conclude(found);
        }
    }

    pub(super) fn conclude(&mut self, found: Disagreement) {
        let Cause { topic, traits, symptom, .. } = found.cause;
        let shared = &mut *self.bench.port.shared.borrow_mut();
        if symptom != Symptom::Stops {
            shared.unfinished = None;
        }
        let hits = found.join(&mut shared.found);
        match (symptom, topic) {
            (Symptom::WrongNack | Symptom::NoNack, Topic::Failure(reason)) => self.bench.known.bad_nacks.push(reason),
            _ => self.bench.known.avoid(topic, traits, hits >= 4 && hits * 200 > shared.progress.totals.cases),
        }
    }
}
