//! Judging the UE's SigComp: its own messages must decompress, and it must drop a broken one of ours, and live.

use super::{Hearing, Observation, advice, finding};
use crate::journal::{self, Absence, EntryId, Finding, Level, Party, Purpose, StateTest};
use crate::procedure::exchanges::{Reaction, Sent};
use crate::procedure::policy;
use crate::sigcomp::state::dictionary_name;
use crate::sigcomp::{Failure, Nack, Params, Reason, Replay, Run};

impl<'a> Hearing<'a> {
    pub(super) fn reaction(&mut self, reaction: &Reaction) {
        let (exchanges, entry) = (&self.evidence.exchanges, Some(self.entry));
        match *reaction {
            Reaction::Left(id) if let Some(sent) = exchanges.get(id) => self.interfere(sent),
            Reaction::Acted(id) if let Some(sent) = exchanges.get(id) => self.acted(sent),
            Reaction::Silent { sent, repeated } if let Some(sent) = exchanges.get(sent) => self.silent(sent, repeated),
            Reaction::RefusedBroken { sent, names }
                if let Some((sent, nack)) = exchanges.get(sent).zip(self.nack()) =>
            {
                self.report_dropping(sent, Observation::Pass, entry);
                let judged = [
                    ("sigcomp-nack-sent", Observation::Pass),
                    ("sigcomp-nack-fields", self.compare(nack, sent, names)),
                ];
                self.report(step_of(sent), judged.map(|(rule, observed)| finding(rule, None, observed, entry)));
            }
            Reaction::RefusedValid { sent, is_first: true }
                if let Some((sent, nack)) = exchanges.get(sent).zip(self.nack()) =>
            {
                self.refused_valid(sent, nack);
            }
            Reaction::Alive { ref step } => {
                self.report(step, [finding("sigcomp-still-alive", None, Observation::Pass, entry)])
            }
            Reaction::NoSignOfLife { ref step, absence, probe } => {
                let (observed, entry) = match absence {
                    Absence::ProbeUnanswered => (Observation::fail("an answer to a valid OPTIONS", "nothing"), probe),
                    Absence::Silent(note) => (Observation::fail("an answer or a new request", "neither"), Some(note)),
                    Absence::NotRepeated(note) => {
                        (Observation::fail("its request again, or a new one", "neither"), Some(note))
                    }
                    Absence::NotRegistered => {
                        (Observation::Skipped("the phone is not registered, so it need answer nothing".into()), probe)
                    }
                    Absence::Untried => (Observation::Skipped("no valid message followed".into()), probe),
                };
                self.report(step, [finding("sigcomp-still-alive", None, observed, entry)]);
            }
            _ => {}
        }
    }

    fn nack(&self) -> Option<&'a Nack> {
        self.journal.message(self.entry)?.nack()
    }

    /// State may be missing through no fault of the UE's, and a NACK then puts that right (RFC 4077).
    pub(super) fn decompression(&mut self, message: &journal::Message) {
        let Some((sigcomp, reason)) = message.sigcomp.as_ref().zip(message.failure()) else { return };
        let seen = format!("{reason}: {}", sigcomp.cause.as_deref().unwrap_or_default());
        let found = finding(
            "sigcomp-decompresses",
            None,
            Observation::fail("a message that decompresses", seen),
            Some(self.entry),
        );
        match reason == Reason::StateNotFound && sigcomp.replay.run().failure().is_some_and(Failure::lacks_state) {
            true if self.judge.state_loss_expected => {}
            true => self.report_once(vec![Finding { level: Level::Should, ..advice(found) }]),
            false => self.report_once(vec![found]),
        }
    }

    fn report_dropping(&mut self, sent: &Sent, observed: Observation, entry: Option<EntryId>) {
        let rule = if sent.intent.failure.is_some() { "sigcomp-drops-broken" } else { "expected-message" };
        self.report(step_of(sent), [finding(rule, None, observed, entry.or(sent.first))]);
    }

    fn acted(&mut self, sent: &Sent) {
        let why = match &sent.intent.failure {
            Some(failure) => format!("{} {failure}", sent.label()),
            None => format!("{} is not valid ESP", sent.label()),
        };
        let act = self.journal.message(self.entry).map(journal::Message::title).unwrap_or_default();
        let breach = Observation::fail(format!("nothing, as {why}"), format!("the phone sent {act}"));
        let observed = self.unless_possible(sent, breach, |run| run.result.is_ok());
        self.report_dropping(sent, observed, Some(self.entry));
    }

    fn silent(&mut self, sent: &Sent, repeated: bool) {
        let observed = match repeated || policy::demands_reply(&sent.meant) {
            true => Observation::Pass,
            false => Observation::Skipped("a phone may be silent whether it takes this message or not".into()),
        };
        self.report_dropping(sent, observed, None);
        let is_promised = self.evidence.situation.announced.version.is_some_and(|version| version >= 2);
        if let Some(failure) = sent.intent.failure.as_ref().filter(|_| is_promised && sent.reaches_decompressor) {
            let missing = Observation::fail(format!("NACK {}", failure.reason), "none");
            self.report(step_of(sent), [finding("sigcomp-nack-sent", None, missing, sent.first)]);
        }
    }

    fn refused_valid(&mut self, sent: &Sent, nack: &Nack) {
        let is_fair =
            sent.intent.state_test != StateTest::No || sent.intent.purpose == Purpose::SetUp || sent.to != Party::Ue;
        let may_lack_state = self.judge.state_loss_expected && nack.reason() == Some(Reason::StateNotFound);
        if !is_fair && !may_lack_state {
            let breach = Observation::fail("that it decompresses, as it does here", nack.to_string());
            self.report(step_of(sent), [finding("sigcomp-accepts-sound", None, breach, Some(self.entry))]);
        }
    }

    /// RFC 4077, 3.2.
    fn compare(&mut self, nack: &Nack, sent: &Sent, names_message: bool) -> Observation {
        let knows_sizes = self.evidence.situation.announced.dms.is_some();
        let tells_of = |failure: &Failure| {
            let same_details = nack.details == failure.details || !(knows_sizes || failure.reason.names_state());
            (nack.reason(), nack.opcode, nack.pc) == (Some(failure.reason), failure.opcode, failure.pc) && same_details
        };
        let Some(failure) = sent.intent.failure.as_ref().filter(|_| sent.reaches_decompressor) else {
            return Observation::Skipped("the message should never have reached the decompressor".into());
        };
        if !tells_of(failure) {
            let breach = Observation::fail(Nack::new(failure, &[]).to_string(), nack.to_string());
            self.unless_possible(sent, breach, |run| run.failure().is_some_and(tells_of))
        } else if !names_message && failure.reason != Reason::FramingError {
            Observation::fail("the SHA-1 of our message", hex::encode(nack.hash))
        } else {
            Observation::Pass
        }
    }

    /// A fault is aimed at the UE's parameters, and those that it has not announced are only assumed. So this gives
    /// `breach` only if no run of the message that `is_as_seen` is possible for all that the UE has said.
    fn unless_possible(&mut self, sent: &Sent, breach: Observation, is_as_seen: impl Fn(&Run) -> bool) -> Observation {
        let is_of_udvm = sent.intent.failure.as_ref().is_some_and(|failure| failure.reason != Reason::FramingError);
        let sigcomp = sent.first.filter(|_| is_of_udvm).and_then(|first| self.journal.message(first)?.sigcomp.as_ref());
        let Some(run) = sigcomp.and_then(|sigcomp| self.possible_runs(&sigcomp.replay).find(is_as_seen)) else {
            return breach;
        };
        let (Params { dms, sms, cpb, .. }, label) = (run.replay.params, sent.label());
        let outcome = run.failure().map_or_else(|| "decompresses".to_owned(), ToString::to_string);
        let cause = format!(
            "the phone has not announced its parameters, and with dms {dms}, sms {sms}, cpb {cpb} {label} {outcome}"
        );
        self.rule_out_pass(cause.clone());
        Observation::Skipped(cause)
    }

    /// The message at each set of parameters that agrees with what has been announced.
    fn possible_runs(&self, assumed: &Replay) -> impl Iterator<Item = Run> {
        let mut sets = Vec::new();
        for sms in [assumed.params.sms, 0] {
            for cpb in Params::CYCLES {
                sets.extend(Params::SIZES[1..].iter().map(|&dms| Params { dms, sms, cpb, ..assumed.params }));
            }
        }
        sets.into_iter().filter(|&params| self.evidence.situation.announced.over(params) == params).map(|params| {
            let kept = assumed.states.iter().filter(|item| params.sms > 0 || dictionary_name(&item.id().0).is_some());
            Replay { params, states: kept.cloned().collect(), ..assumed.clone() }.run()
        })
    }
}

fn step_of(sent: &Sent) -> &str {
    sent.step.as_deref().unwrap_or_default()
}
