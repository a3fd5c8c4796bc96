//! Waiting at a step for the phone: its message, its NACK, its silence, or the time-out.

use std::sync::Arc;
use std::time::Duration;

use super::sorting::{Arrived, Choices};
use super::{MAX_OPEN, TIMEOUT};
use crate::base::packet::Transport;
use crate::base::queue::push_bounded;
use crate::engine::Engine;
use crate::engine::build::Form;
use crate::engine::findings::Seen;
use crate::engine::held::Role;
use crate::engine::send::SentId;
use crate::engine::view::seconds;
use crate::journal::{EntryId, Party, Record};
use crate::scenario::{Awaited, Expect, StepKind};

/// How long a message is awaited that need not come.
const OPTIONAL: Duration = Duration::from_secs(2);
/// How many responses in a row may be missed before the procedure is given up.
const MAX_MISSES: u8 = 2;
/// How many of the messages that came instead a time-out names.
const MAX_NAMED: usize = 4;

impl Engine {
    /// True if anything has changed.
    pub(super) fn await_phone(&mut self) -> bool {
        let Choices { steps, otherwise } = self.choices(self.script.at);
        if self.take_from_inbox(&steps) {
            return true;
        }
        let scenario = Arc::clone(&self.setup.scenario);
        let expects = steps.iter().filter_map(|&index| {
            if let StepKind::Expect(expect) = &scenario.steps[index].kind { Some((index, expect)) } else { None }
        });
        let patience = match (otherwise, expects.clone().next_back()) {
            (None, Some((index, expect))) if self.settled_otherwise(index, expect) => return true,
            (None, Some((_, expect))) => self.patience(expect),
            _ => Some(expects.clone().map(|(_, expect)| expect.timeout.unwrap_or(OPTIONAL)).max().unwrap_or_default()),
        };
        // While the operator thinks about an answer, the phone is not to blame.
        let Some(patience) = patience.filter(|_| self.held.is_empty() && self.delayed.is_empty()) else {
            self.script.paused.get_or_insert(self.now);
            return false;
        };
        if let Some(paused) = self.script.paused.take() {
            self.script.since = self.script.since + (self.now - paused);
        }
        if self.now < self.script.since + patience {
            self.script.deadline = Some(self.script.since + patience);
            return false;
        }
        match (otherwise, expects.clone().next_back()) {
            (None, Some((index, expect))) => self.time_out(index, expect, patience),
            _ => self.pass_over(otherwise.unwrap_or(self.script.at + 1)),
        }
        true
    }

    fn take_from_inbox(&mut self, steps: &[usize]) -> bool {
        for (position, arrived) in self.script.inbox.iter().enumerate() {
            let fitting = steps.iter().copied().find(|&index| self.fits(index, arrived));
            let unproved = |index: &usize| {
                arrived.request.as_ref().is_some_and(|request| self.needs_challenge(*index, request).is_some())
            };
            if fitting.is_none() && !steps.iter().any(unproved) {
                continue;
            }
            let Some(arrived) = self.script.inbox.remove(position) else { break };
            match fitting {
                Some(index) => {
                    self.push(Record::Matched {
                        entry: arrived.entry,
                        step: self.setup.scenario.steps[index].id.clone(),
                    });
                    self.take_for(index, arrived);
                }
                None => self.set_aside(&arrived),
            }
            return true;
        }
        false
    }

    /// A person who must find the phone and press its keys is given all the time that it takes.
    fn patience(&self, expect: &Expect) -> Option<Duration> {
        let needs_person =
            self.setup.attended && !self.is_built_in() && (self.script.prompt.is_some() || self.peers.phone.is_none());
        match expect.timeout {
            Some(own) => Some(own),
            None if expect.allows(&Awaited::Silence) => Some(self.window()),
            None => self.setup.timeout.or((!needs_person).then_some(TIMEOUT)),
        }
    }

    /// The message of ours that a step awaits the phone's reaction to.
    fn cause_of(&self, expect: &Expect) -> Option<Option<SentId>> {
        match expect.awaits_response() || expect.reply_to.is_some() {
            true => self.awaited_request(expect),
            false => expect.allows_refusal().then_some(self.script.latest),
        }
    }

    /// Ends a step that no SIP can come for: our message was withheld, refused, or rightly dropped.
    fn settled_otherwise(&mut self, index: usize, expect: &Expect) -> bool {
        let Some(cause) = self.cause_of(expect) else { return false };
        let Some((id, sent)) = cause.and_then(|id| Some((id, self.sent.get(&id)?))) else {
            let was_withheld = expect.awaits_response() || expect.rule.is_some();
            if was_withheld {
                self.conclude(index, Seen::Unknown("the message before it was not sent".into()), None);
            }
            return was_withheld;
        };
        let nack =
            sent.nack.filter(|_| !matches!(sent.built.form, Form::Compressed(_)) || expect.allows(&Awaited::Nack));
        match (nack, sent.index) {
            (Some(entry), _) if expect.allows(&Awaited::Nack) => {
                self.push(Record::Matched { entry, step: self.setup.scenario.steps[index].id.clone() });
                self.conclude(index, Seen::Kept, Some(entry));
            }
            (_, Some(again))
                if sent.is_broken()
                    && !expect.allows_refusal()
                    && sent.first.is_some()
                    && !self.reactions.is_watching(id) =>
            {
                let scenario = Arc::clone(&self.setup.scenario);
                let StepKind::Send(send) = &scenario.steps[again].kind else { return false };
                self.hold(again, send, Role::Again(again));
            }
            (Some(entry), _) => {
                let cause = self.journal.message(entry).and_then(|nack| nack.sigcomp.as_ref()?.cause.clone());
                let title = self.journal.message(entry).map(|nack| nack.title()).unwrap_or_default();
                self.conclude(
                    index,
                    Seen::broken(expect.label(), format!("{title}: {}", cause.unwrap_or_default())),
                    Some(entry),
                );
            }
            _ => return false,
        }
        true
    }

    /// Reports a step that got no SIP, and goes on after it.
    fn conclude(&mut self, index: usize, seen: Seen, entry: Option<usize>) {
        self.close_awaited(index);
        self.report_step(index, seen, entry, Vec::new());
        self.pass_over(index + 1);
    }

    fn close_awaited(&mut self, index: usize) {
        let Some(id) = self.expect_at(index).and_then(|expect| self.cause_of(expect)) else { return };
        self.script.ours.iter_mut().filter(|(_, own, _)| *own == id).for_each(|(.., open)| *open = false);
        self.script.inbox.retain(|arrived| id.is_none() || arrived.answers != id);
        if let Some(sent) = id.and_then(|id| self.sent.get(&id)) {
            self.transactions.abandon(&sent.built.sip);
        }
    }

    /// Goes on at `next`. An optional response that is passed over may still come.
    fn pass_over(&mut self, next: usize) {
        let at = self.script.at;
        if let Some(expect) =
            self.expect_at(at).filter(|expect| expect.optional && expect.awaits_response() && next != at)
            && let Some(Some(id)) = self.awaited_request(expect)
            && self.sent.get(&id).is_some_and(|sent| !sent.built.sip.is("INVITE"))
        {
            self.script.ours.iter_mut().filter(|(_, own, _)| *own == Some(id)).for_each(|(.., open)| *open = false);
            let is_final = |arrived: &Arrived| arrived.answers == Some(id) && arrived.sip.status() >= Some(200);
            match self.script.inbox.iter().position(is_final).and_then(|position| self.script.inbox.remove(position)) {
                Some(arrived) => {
                    self.push(Record::Matched { entry: arrived.entry, step: self.setup.scenario.steps[at].id.clone() });
                    self.judge(at, &arrived);
                }
                None => push_bounded(&mut self.script.late, (at, id), MAX_OPEN),
            }
        }
        self.go_to(next);
    }

    pub(super) fn take_for(&mut self, index: usize, arrived: Arrived) {
        self.pass_over(index);
        let id = self.setup.scenario.steps[index].id.clone();
        self.remember(&id, arrived.sip.clone(), Some(arrived.entry));
        (self.script.prompt, self.script.challenges, self.script.misses) = (None, 0, 0);
        let is_right = self.judge(index, &arrived);
        if let Some(request) = &arrived.request {
            push_bounded(&mut self.script.requests, (id, request.clone(), true), MAX_OPEN);
            if !is_right {
                self.propose_answer(request);
            }
        } else if arrived.sip.status() >= Some(200) || !is_right {
            self.close_awaited(index);
        }
        self.go_to(index + 1);
        // The steps after a refused INVITE have no call to be in.
        if !is_right && arrived.sip.is_response() && arrived.sip.cseq().is_some_and(|cseq| cseq.method == "INVITE") {
            self.finish();
        }
    }

    fn time_out(&mut self, index: usize, expect: &Expect, waited: Duration) {
        let (id, cause) = (self.setup.scenario.steps[index].id.clone(), self.cause_of(expect).flatten());
        cause.into_iter().for_each(|sent| self.close_watch(sent));
        if expect.allows(&Awaited::Silence) {
            let entry = self.note(Some(&id), format!("silence for {}", seconds(waited)));
            let unreadable = self.script.unreadable.filter(|came| *came >= self.script.since);
            let unreadable = unreadable.map(|_| "the phone sent SigComp that we could not decompress".to_owned());
            let doubt = cause.and_then(|sent| self.sent.get(&sent)?.doubt.clone()).or(unreadable);
            if let Some(doubt) = &doubt {
                self.script.doubt.get_or_insert(format!("the silence at step {id} proves nothing: {doubt}"));
            }
            return self.conclude(index, doubt.map_or(Seen::Kept, Seen::Unknown), Some(entry));
        }
        if self.settled_otherwise(index, expect) {
            return;
        }
        let (awaited, came) = (format!("{} within {}", expect.label(), seconds(waited)), self.what_came());
        let entry = self.note(Some(&id), format!("no {awaited}"));
        if !self.peers.has_spoken {
            self.script.doubt.get_or_insert(format!("the phone never spoke: step {id} awaited {awaited}, and {came}"));
            self.report_step(index, Seen::Unknown(format!("no SIP came at all; {came}")), Some(entry), Vec::new());
            return self.finish();
        }
        if cause.is_none() && expect.rule.is_none() && self.end_after_dropped_response(index, entry) {
            return;
        }
        let seen = Seen::broken(
            awaited,
            [Some(came), self.explain_silence(index)].into_iter().flatten().collect::<Vec<_>>().join("; "),
        );
        self.conclude(index, seen, Some(entry));
        if expect.awaits_response() || self.script.heard + waited <= self.now {
            self.prove_alive(Seen::broken("an answer or a new request", "neither"), Some(entry));
        }
        self.script.misses += u8::from(expect.timeout.is_none());
        let can_go_on =
            expect.awaits_response() || expect.allows(&Awaited::Nack) || expect.allows(&Awaited::Request("ACK".into()));
        let lost_call = cause.and_then(|id| self.sent.get(&id)).is_some_and(|sent| sent.built.sip.is("INVITE"));
        if !can_go_on || lost_call || self.script.misses >= MAX_MISSES {
            self.finish();
        }
    }

    /// The phone owes nothing that would follow from a response which it had to drop. True if that is why the step
    /// got no message, and then all that is left is to see whether the phone lives.
    fn end_after_dropped_response(&mut self, index: usize, entry: EntryId) -> bool {
        let Some(sent) = self.latest_response().filter(|sent| sent.is_broken()) else { return false };
        // Over UDP a live phone repeats a request that has had no answer (RFC 3261 section 17.1.2.2).
        let must_repeat = sent.built.flow.transport == Transport::Udp
            && sent.built.meant.cseq().is_some_and(|cseq| cseq.method != "INVITE");
        let cause = format!("{} was broken on purpose, and a conforming phone drops it", sent.label());
        if must_repeat && !self.network.registrar.is_registered() && self.arrivals().is_empty() {
            self.prove_alive(Seen::broken("its request again, or a new one", "neither"), Some(entry));
        }
        let step = &self.setup.scenario.steps[index].id;
        self.script.doubt.get_or_insert(format!("step {step} did not come, as {cause}"));
        self.report_step(index, Seen::Unknown(cause), Some(entry), Vec::new());
        self.go_to(self.setup.scenario.steps.len());
        true
    }

    /// "nothing came", or what did.
    fn what_came(&self) -> String {
        match self.arrivals() {
            titles if titles.is_empty() => "nothing came".into(),
            titles => format!("only this came: {}", titles.join(", ")),
        }
    }

    /// The latest things that have come since the wait began.
    fn arrivals(&self) -> Vec<String> {
        let recent = self.journal.entries().iter().rev().take_while(|entry| entry.time > self.script.since);
        let mut titles: Vec<String> = Vec::new();
        for entry in recent {
            let title = match &entry.record {
                Record::Message(message) if message.from == Party::Ue && message.repeat_of.is_some() => {
                    format!("{} again", message.title())
                }
                Record::Message(message) if message.from == Party::Ue => message.title(),
                Record::Rejected(packet) => format!("ESP that was discarded ({})", packet.kind),
                _ => continue,
            };
            if titles.len() < MAX_NAMED && !titles.contains(&title) {
                titles.insert(0, title);
            }
        }
        titles
    }

    fn explain_silence(&self, index: usize) -> Option<String> {
        let sent = self.script.latest.and_then(|id| self.sent.get(&id));
        let Some(sent) = sent else { return Some("our last message was withheld".into()).filter(|_| index > 0) };
        let faults: Vec<_> = sent.built.faults.iter().map(ToString::to_string).collect();
        match faults.is_empty() {
            true => self.network.registrar.silence().filter(|_| sent.built.meant.status() == Some(401)),
            false => Some(format!("{} was sent with the fault {}", sent.label(), faults.join(", "))),
        }
    }

    /// The operator will wait no longer.
    pub(in crate::engine) fn skip(&mut self) -> Result<(), String> {
        let at = self.script.at;
        if self.script.over
            || at >= self.setup.scenario.steps.len()
            || self.held.iter().any(|held| held.index().is_some())
        {
            return Err("no step is waiting for the phone".into());
        }
        match self.choices(at) {
            Choices { steps, otherwise: None } => {
                let index = steps.last().copied().unwrap_or(at);
                let id = self.setup.scenario.steps[index].id.clone();
                let entry = self.note(Some(&id), "skipped".into());
                self.script.doubt.get_or_insert(format!("step {id} was skipped"));
                if let Some(expect) = self.expect_at(index).cloned() {
                    self.log_step(index, StepKind::Expect(Expect { optional: true, ..expect }));
                }
                self.conclude(index, Seen::Unknown("the operator skipped the step".into()), Some(entry));
            }
            Choices { otherwise: Some(next), .. } => self.pass_over(next.max(at + 1)),
        }
        self.script.prompt = None;
        Ok(())
    }
}
