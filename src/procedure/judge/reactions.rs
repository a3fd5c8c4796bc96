//! Judging the UE's SigComp: its own messages must decompress, and it must drop a broken one of ours, and live.

use super::causes::following;
use super::{Hearing, Observation, advice, finding};
use crate::check;
use crate::journal::{self, Absence, EntryId, Finding, Level, Party, Purpose, StateTest};
use crate::procedure::exchanges::{Reaction, Sent};
use crate::procedure::policy;
use crate::scenario::{Awaited, Expect};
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
                self.report(step_of(sent), judged.map(|(rule, observed)| finding(rule, observed, entry)));
            }
            Reaction::RefusedValid { sent, is_first: true }
                if let Some((sent, nack)) = exchanges.get(sent).zip(self.nack()) =>
            {
                self.refused_valid(sent, nack);
            }
            Reaction::Alive { ref step } => {
                self.report(step, [finding("sigcomp-still-alive", Observation::Pass, entry)])
            }
            Reaction::NoSignOfLife { ref step, absence, probe } => {
                let dead = |did: &str, expected| {
                    Observation::fail(
                        format!("After the broken message of step {step} the UE {did}"),
                        expected,
                        "nothing",
                    )
                };
                let (observed, entry) = match absence {
                    Absence::ProbeUnanswered => (dead("did not answer a valid OPTIONS", "an answer"), probe),
                    Absence::Silent(note) => (dead("sent nothing more", "an answer or a new request"), Some(note)),
                    Absence::NotRepeated(note) => {
                        (dead("sent nothing more", "its request again, or a new one"), Some(note))
                    }
                    Absence::NotRegistered => {
                        (Observation::Skipped("the phone is not registered, so it need answer nothing".into()), probe)
                    }
                    Absence::Untried => (Observation::Skipped("no valid message followed".into()), probe),
                };
                self.judge.absences.is_confirmed |= absence == Absence::ProbeUnanswered;
                self.report_absence(step, finding("sigcomp-still-alive", observed, entry), None);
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
        let did = format!("The UE sent SigComp that fails with {reason}");
        let found = finding(
            "sigcomp-decompresses",
            Observation::fail(did, "a message that decompresses", reason.to_string()).remarking(sigcomp.cause.clone()),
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
        self.report_reaction(sent, finding(rule, observed, entry.or(sent.first)));
    }

    /// A step that awaits this very reaction under a rule of its own says more of it than a general rule does.
    fn report_reaction(&mut self, sent: &Sent, found: Finding) {
        let next = sent.intent.purpose.step().and_then(|step| self.evidence.message_step(step.0 + 1));
        let own =
            next.filter(|(index, _)| self.evidence.message_step(self.judge.at).is_some_and(|(at, _)| at == *index));
        let own = own.and_then(|(index, step)| Some((step, self.evidence.expect_at(index)?)));
        let reaction = self.journal.message(self.entry);
        let fails = |expect: &Expect| match reaction.and_then(|message| message.sip.as_ref()) {
            Some(sip) => sip.is_response() && expect.allows_refusal() && !expect.names(sip),
            None => expect.awaits_response() && !expect.allows(&Awaited::Nack) && !sent.intent.recovers,
        };
        let cause = own.filter(|(_, expect)| check::is_breach(&found) && fails(expect)).and_then(|(step, expect)| {
            Some(Finding { step: step.id.clone(), rule: expect.rule.clone()?, ..Finding::default() })
        });
        let found = Finding { step: step_of(sent).into(), ..found };
        match cause {
            Some(cause) => self.record([following(found, &cause)]),
            None => self.report(step_of(sent), [found]),
        }
    }

    fn acted(&mut self, sent: &Sent) {
        let why = match &sent.intent.failure {
            Some(failure) => format!("it {failure}"),
            None => "it is not valid ESP".into(),
        };
        let act = self.journal.message(self.entry).map(journal::Message::title).unwrap_or_default();
        let did = format!("The UE answered the {} of {} with {act}", sent.meant.label(), sent.label());
        let breach = Observation::fail_that(did, "such a message is discarded".into(), act).remarking(Some(why));
        let observed = self.unless_possible(sent, breach, |run| run.result.is_ok());
        let failures = self.judge.tally.fail;
        self.report_dropping(sent, observed, Some(self.entry));
        // The procedure goes on as if the UE had never seen the message.
        if let Some(cause) = self.judge.latest_failure.clone().filter(|_| self.judge.tally.fail > failures)
            && !policy::leaves_nothing(&sent.meant)
        {
            self.judge.causes.derail(cause);
        }
    }

    fn silent(&mut self, sent: &Sent, repeated: bool) {
        let observed = match repeated || policy::demands_reply(&sent.meant) {
            true => Observation::Pass,
            false => Observation::Skipped("a phone may be silent whether it takes this message or not".into()),
        };
        self.report_dropping(sent, observed, None);
        let is_promised = self.evidence.situation.announced.version.is_some_and(|version| version >= 2);
        if let Some(failure) = sent.intent.failure.as_ref().filter(|_| is_promised && sent.reaches_decompressor) {
            let since = self.journal.entries().get(sent.first.unwrap_or(self.entry)..self.entry).unwrap_or_default();
            let mut came = since.iter().filter_map(|entry| entry.message());
            let unread = came.find(|it| {
                it.from == Party::Ue && it.sip.is_none() && it.sigcomp.is_none() && it.about.remark.is_some()
            });
            let did =
                format!("The UE sent no NACK that can be read for {}, though it announces version 2", sent.label());
            let missing = Observation::fail(did, format!("NACK {}", failure.reason), "none")
                .remarking(unread.and_then(|it| Some(format!("What came is {}", it.about.remark.as_ref()?))));
            self.report_absence(step_of(sent), finding("sigcomp-nack-sent", missing, sent.first), Some(sent.intent.id));
        }
    }

    fn refused_valid(&mut self, sent: &Sent, nack: &Nack) {
        let is_fair =
            sent.intent.state_test != StateTest::No || sent.intent.purpose == Purpose::SetUp || sent.to != Party::Ue;
        // The first copy may itself have evicted the state, or ended the compartment.
        let mut later = self.journal.messages_before(self.entry).rev().take_while(|(at, _)| Some(*at) > sent.first);
        let was_repeated = later.any(|(_, message)| message.repeat_of.is_some() && message.repeat_of == sent.first);
        let may_lack_state =
            (self.judge.state_loss_expected || was_repeated) && nack.reason() == Some(Reason::StateNotFound);
        if !is_fair && !may_lack_state {
            let place = sent.step.as_ref().map(|step| format!(" of step {step}")).unwrap_or_default();
            let did = format!("The UE refused our valid {}{place} with {nack}", sent.meant.label());
            let cause = self.journal.message(self.entry).and_then(|it| it.sigcomp.as_ref()?.cause.clone());
            let breach = Observation::fail(did, "a NACK only for a failure", nack.to_string()).remarking(cause);
            self.report_reaction(sent, finding("sigcomp-accepts-sound", breach, Some(self.entry)));
        }
    }

    /// RFC 4077, 3.2.
    fn compare(&mut self, nack: &Nack, sent: &Sent, names_message: bool) -> Observation {
        let knows_sizes = self.evidence.situation.announced.dms.is_some();
        let tells_of = |failure: &Failure, run: Option<&Run>| {
            let same_details = nack.details == failure.details || !(knows_sizes || failure.reason.names_state());
            // A UDVM may count an instruction's cycles after it, and fail at the next (RFC 3320, 8.6).
            let place = (nack.pc, nack.opcode);
            let is_there = place == (failure.pc, failure.opcode) || run.and_then(Run::after_exhaustion) == Some(place);
            nack.reason() == Some(failure.reason) && is_there && same_details
        };
        let Some(failure) = sent.intent.failure.as_ref().filter(|_| sent.reaches_decompressor) else {
            return Observation::Skipped("the message should never have reached the decompressor".into());
        };
        let run = sent.first.and_then(|first| Some(self.journal.message(first)?.sigcomp.as_ref()?.replay.run()));
        if !tells_of(failure, run.as_ref()) {
            let [expected, seen] = [&Nack::new(failure, &[]), nack].map(spelled_out);
            let breach = Observation::fail(format!("The UE refused {} with {seen}", sent.label()), expected, seen);
            self.unless_possible(sent, breach, |run| run.failure().is_some_and(|failure| tells_of(failure, Some(run))))
        } else if !names_message && failure.reason != Reason::FramingError {
            let did = format!("The UE's NACK for {} has the hash {}", sent.label(), hex::encode(nack.hash));
            Observation::fail(did, "the SHA-1 of that message", "another hash")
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

/// With every field that is compared, so that two NACKs which differ never read the same.
fn spelled_out(nack: &Nack) -> String {
    let details = if nack.details.is_empty() { "none".into() } else { hex::encode(&nack.details) };
    format!("NACK {} (pc 0x{:04x}, opcode {}, details {details})", nack.reason_name(), nack.pc, nack.opcode)
}
