//! Joining the fuzzer to the registered UE, once the scenario's steps are done.
//!
//! Its cases go outside any transaction, and past the journal, which gets only those that show a disagreement.

use std::sync::Arc;

use super::{Setup, intake};
use crate::base::packet::{Flow, Transport};
use crate::base::rng::Rng;
use crate::base::text::{counted, grouped};
use crate::base::time::Time;
use crate::core::{About, Core};
use crate::fuzzer::coverage;
use crate::fuzzer::{Action, Disagreement, Ending, Fuzzer, Heard, Phase, Settings, Target};
use crate::journal::{
    self, EntryId, Finding, Journal, Level, Party, Progress, Record, SearchTotals, SentId, SigComp, UE, UeAction,
};
use crate::outbox::{Draft, Routes};
use crate::pcscf::Pcscf;
use crate::procedure::Driver;
use crate::scenario::SendStep;
use crate::sigcomp::Announced;
use crate::sip::Message;
use crate::stack::endpoint::{SipEndpoint, marked};
use crate::stack::opening::{Opened, Payload};
use crate::stack::wire::{Sealing, carrier};

pub struct Fuzzing {
    fuzzer: Fuzzer,
    aim: Option<Aim>,
    /// The UE's own compressor has failed, so it is asked to answer in plain SIP.
    wants_plain: bool,
    /// The Call-ID of the latest registration.
    call_id: String,
    /// How long the journal was when the last input had been dealt with.
    seen: EntryId,
    /// The ESP packets since then, which are journalled only if a message has been.
    esp: Vec<Record>,
    /// How many disagreements the journal has.
    written: usize,
    is_concluded: bool,
}

/// The way to the UE, and what the target was made from.
struct Aim {
    flow: Flow,
    options: Message,
    register: Message,
    announced: Announced,
}

impl Fuzzing {
    pub fn fuzzer(&self) -> &Fuzzer {
        &self.fuzzer
    }
}

/// Whether the verdict has to wait for the search.
pub fn awaits_search(setup: &Setup, driver: &Driver, fuzzing: Option<&Fuzzing>) -> bool {
    setup.fuzz.is_some()
        && !driver.is_over()
        && driver.at().0 >= setup.scenario.steps.len()
        && fuzzing.is_none_or(|fuzzing| !fuzzing.is_concluded)
}

/// All that the search touches, lent for one call.
pub struct Search<'a> {
    pub now: Time,
    pub setup: &'a Setup,
    pub is_paused: bool,
    pub journal: &'a mut Journal,
    pub endpoint: &'a mut SipEndpoint<SentId>,
    pub pcscf: &'a Pcscf,
    pub core: &'a mut dyn Core,
    pub driver: &'a mut Driver,
    /// None until the search has begun.
    pub fuzzing: &'a mut Option<Fuzzing>,
}

impl Search<'_> {
    fn draft(&mut self, send: &SendStep) -> Option<Draft> {
        let context = self.driver.add_steps(self.core.context(self.pcscf.ue()));
        self.core.draft(self.pcscf.ue(), send, &About::Nothing, context).ok()
    }

    /// Lets the search go on as far as it can. True if the procedure has news of it.
    pub fn fuzz(&mut self) -> bool {
        let Some(settings) = self.setup.fuzz else { return false };
        if !awaits_search(self.setup, self.driver, self.fuzzing.as_ref()) {
            self.end_search();
            return false;
        }
        let mut fuzzing = self.fuzzing.take().unwrap_or_else(|| self.begin_search(settings));
        self.aim(&mut fuzzing);
        fuzzing.fuzzer.pause(self.is_paused);
        while let Some(action) = fuzzing.fuzzer.poll(self.now) {
            match (action, &fuzzing.aim) {
                (Action::Send(message), Some(aim)) => {
                    let flow = self.pcscf.reopened(Party::Ue, aim.flow, &aim.options, &self.endpoint.wire);
                    // One that cannot go is a lost one, and the search finds out whether the UE can still be reached.
                    _ = self.endpoint.wire.send(self.now, flow, &marked(flow, &message), Sealing::Valid);
                }
                (Action::Reconnect, Some(aim)) => {
                    let flow = self.pcscf.reopened(Party::Ue, aim.flow, &aim.options, &self.endpoint.wire);
                    self.endpoint.wire.close(self.now, flow);
                }
                (Action::Send(_) | Action::Reconnect, None) => {}
                (Action::Restart, _) => {
                    self.journal.note(self.now, None, "the phone has stopped answering".into());
                    self.driver.ask(self.now, self.journal, UeAction::Restart, "");
                }
            }
        }
        self.write_search(&mut fuzzing);
        let has_news = fuzzing.seen != self.journal.next_id() || fuzzing.is_concluded;
        *self.fuzzing = Some(fuzzing);
        has_news
    }

    /// Ends the search, with all that it has found.
    fn end_search(&mut self) {
        if let Some(mut fuzzing) = self.fuzzing.take() {
            fuzzing.fuzzer.end(Ending::Stopped);
            self.write_search(&mut fuzzing);
            *self.fuzzing = Some(fuzzing);
        }
    }

    /// The run is about to be ended early.
    pub fn stop_search(&mut self) {
        self.end_search();
        if self.setup.fuzz.is_some() && self.fuzzing.is_none() && self.pcscf.ue().is_registered() {
            self.driver.rule_out_pass(self.now, self.journal, "the run was ended before the first case".into());
        }
    }

    fn begin_search(&mut self, settings: Settings) -> Fuzzing {
        self.journal.note(self.now, None, format!("the search begins: {}", counted(settings.cases, "case")));
        let fuzzer = Fuzzer::new(self.now, settings, Rng::new(self.setup.header.seed.unwrap_or(0), 3));
        let (call_id, esp) = Default::default();
        Fuzzing { fuzzer, aim: None, wants_plain: false, call_id, seen: 0, esp, written: 0, is_concluded: false }
    }

    /// Tells the fuzzer when the registration, or what the UE has announced, has changed.
    fn aim(&mut self, fuzzing: &mut Fuzzing) {
        let announced = self.endpoint.sigcomp.announced(self.pcscf.compartment(Party::Ue));
        let announced = Announced { states: Vec::new(), ..*announced };
        let register = self.pcscf.ue().register().filter(|_| self.pcscf.ue().is_registered());
        if fuzzing.aim.as_ref().map(|aim| (&aim.register, &aim.announced)) == register.map(|it| (it, &announced)) {
            return;
        }
        fuzzing.aim = register.cloned().and_then(|register| {
            let mut send = SendStep::named("OPTIONS");
            let mut draft = self.draft(&send)?;
            // A connection that has carried plain SIP cannot carry SigComp (RFC 5049, 5).
            if self.endpoint.wire.must_compress(draft.flow) == Some(false) {
                send.transport = Some(Transport::Udp);
                draft = self.draft(&send)?;
            }
            let options = if fuzzing.wants_plain { draft.sip.without_param("Via", "comp") } else { draft.sip };
            Some(Aim { flow: draft.flow, options, register, announced })
        });
        let Some(aim) = &fuzzing.aim else { return fuzzing.fuzzer.aim(None, false) };
        let call_id = aim.register.call_id().unwrap_or_default();
        let has_started = std::mem::replace(&mut fuzzing.call_id, call_id.into()) != call_id;
        let target = Target::new(&aim.options, &aim.announced, self.endpoint.sigcomp.params(), carrier(aim.flow));
        fuzzing.fuzzer.aim(target, has_started);
    }

    /// True if this is the UE's reaction to a case, which then goes nowhere else.
    pub fn hear_reaction(&mut self, opened: &Opened, flow: Flow, in_esp: bool) -> bool {
        let is_ues = self.pcscf.party_at(flow.src.ip()) == Party::Ue;
        let Some(fuzzing) = self.fuzzing.as_mut().filter(|_| is_ues) else { return false };
        let heard = match &opened.payload {
            Payload::Sip { sip, run } if Fuzzer::claims(sip) => {
                run.iter().for_each(|run| self.pcscf.admit(run, Party::Ue, flow, in_esp, &mut self.endpoint.sigcomp));
                Heard { sip: Some(sip.clone()), ..Heard::default() }
            }
            Payload::Nack { nack, refuses: None, .. } if !fuzzing.is_concluded => {
                Heard { nack: Some(nack.clone()), ..Heard::default() }
            }
            Payload::Failed { .. } => {
                fuzzing.fuzzer.hear_garbled();
                fuzzing.aim.take_if(|_| !std::mem::replace(&mut fuzzing.wants_plain, true));
                return false;
            }
            _ => return false,
        };
        self.endpoint.sigcomp.take_events();
        let record = journal::Message { from: Party::Ue, ..intake::describe(opened, flow, None, false, self.journal) };
        fuzzing.fuzzer.hear(self.now, Heard { record: Some(Arc::new(record)), ..heard });
        true
    }

    /// True if the packet is kept until it is known whether it is only part of a case.
    pub fn defer_esp(&mut self, record: impl FnOnce() -> Record) -> bool {
        let fuzzing = self.fuzzing.as_mut().filter(|fuzzing| !fuzzing.is_concluded);
        fuzzing.map(|fuzzing| fuzzing.esp.push(record())).is_some()
    }

    /// Whether the last input has only moved the search on, and so leaves no trace.
    pub fn has_only_fuzzed(&mut self) -> bool {
        let Some(fuzzing) = &mut self.fuzzing else { return false };
        let mut new = self.journal.entries()[fuzzing.seen..].iter().filter_map(journal::Entry::message);
        let (has_sip, esp) = (new.any(|message| message.esp.is_some()), std::mem::take(&mut fuzzing.esp));
        esp.into_iter().filter(|_| has_sip).for_each(|record| _ = self.journal.write(self.now, record));
        fuzzing.seen = self.journal.next_id();
        !has_sip && !fuzzing.is_concluded
    }

    /// Journals the new disagreements, and the end of the search.
    fn write_search(&mut self, fuzzing: &mut Fuzzing) {
        let progress = fuzzing.fuzzer.progress();
        for found in &fuzzing.fuzzer.found()[fuzzing.written..] {
            fuzzing.written += 1;
            self.write_disagreement(found, format!("F{}", fuzzing.written));
        }
        let Phase::Ended(ending) = progress.phase else { return };
        if std::mem::replace(&mut fuzzing.is_concluded, true) {
            return;
        }
        let SearchTotals { cases, messages, coverage, .. } = progress.totals;
        let coverage = coverage::in_words(coverage);
        let sent = format!("{} in {}", counted(cases, "case"), counted(messages, "message"));
        self.journal.note(self.now, None, format!("the search has ended: {sent}, which cover {coverage}"));
        let reason = match ending {
            Ending::Complete => None,
            Ending::Stopped => Some("the search was ended"),
            Ending::NoAnswer => Some("the phone answers no OPTIONS in SigComp, so the search has ended"),
            Ending::PhoneGone => Some("the phone has not come back, so the search has ended"),
            Ending::Unreadable => Some("the phone's own messages do not decompress, so the search has ended"),
            Ending::NoWayRound => Some("no case can be made that avoids what has been found, so the search has ended"),
        };
        if let Some((reason, settings)) = reason.zip(self.setup.fuzz) {
            let reason = format!("{reason} after {} of {}", grouped(cases), counted(settings.cases, "case"));
            self.driver.note_inconclusive(self.now, self.journal, reason);
        }
        self.journal.write(self.now, Record::Progress(Progress::Searched(progress.totals)));
    }

    /// Its messages are written as they were inside any ESP.
    fn write_disagreement(&mut self, found: &Disagreement, step: String) {
        let mut last = None;
        for shown in &found.evidence {
            let (exchange, run) = (&shown.exchange, shown.replay.run());
            let Some(flow) = self.pcscf.ue().route().map(|route| route.flow) else { continue };
            let transport = if run.replay.carrier == carrier(flow) { flow.transport } else { Transport::Udp };
            let flow = Flow { transport, ..flow };
            let sigcomp =
                SigComp { cause: run.failure().map(ToString::to_string), ..SigComp::of_run(&run, UE, self.journal) };
            let ours = journal::Message {
                sip: shown.request.clone(),
                sigcomp: Some(Box::new(sigcomp)),
                about: journal::Annotations { crafted: true, labels: shown.labels.clone(), ..Default::default() }
                    .into(),
                ..journal::Message::ours(flow, Party::Ue, marked(flow, &exchange.message))
            };
            let reply = exchange.reply.iter().map(|(time, reply)| (*time, (**reply).clone()));
            for (time, mut message) in [(exchange.time, ours)].into_iter().chain(reply) {
                // The ledger has not seen the state that cases have saved, and so cannot give a cause.
                if let Some(sigcomp) = message.sigcomp.as_mut().filter(|sigcomp| sigcomp.nack.is_some()) {
                    (sigcomp.refuses, sigcomp.cause) = (last, None);
                }
                let (is_ours, step) = (message.from == Party::Net, Some(step.clone()));
                let time = self.journal.entries().last().map_or(time, |last| time.max(last.time));
                let entry = self.journal.write(time, Record::Message(message.of_step(step).into()));
                last = if is_ours { Some(entry) } else { last };
            }
        }
        let level = if found.is_warning() { Level::Should } else { Level::Must };
        let finding = Finding {
            step,
            rule: found.rule(),
            level,
            outcome: level.broken(),
            detail: found.detail.clone(),
            expected: found.expected.clone(),
            seen: found.seen.clone(),
            entry: last,
            ..Finding::default()
        };
        let time = self.journal.entries().last().map_or(self.now, |last| last.time);
        self.journal.write(time, Record::Progress(Progress::Disagreed(Box::new(finding))));
    }
}
