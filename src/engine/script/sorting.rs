//! Which step, if any, a new message of the phone's belongs to.

use super::MAX_OPEN;
use crate::base::queue::push_bounded;
use crate::check;
use crate::engine::Engine;
use crate::engine::findings::advice;
use crate::engine::held::Role;
use crate::engine::network::Request;
use crate::engine::send::{Sent, SentId};
use crate::journal::{EntryId, Party, UeAction};
use crate::scenario::template::TemplateContext;
use crate::scenario::{Expect, StepKind};
use crate::sip::Message;

/// A new SIP message.
#[derive(Clone)]
pub struct Arrived {
    pub entry: EntryId,
    pub sip: Message,
    pub request: Option<Request>,
    /// The request of ours that it answers.
    pub answers: Option<SentId>,
}

pub enum Fate {
    /// It is the message of the step at this index.
    Step(usize),
    /// It is that of an optional step which has been passed.
    Late(usize),
    /// A later step may want it.
    Early,
    /// No step wants it, for this reason if that is worth saying.
    Aside(Option<String>),
}

/// The steps that could take the phone's next message.
pub struct Choices {
    pub steps: Vec<usize>,
    /// If all are optional, where to go on without them.
    pub otherwise: Option<usize>,
}

impl Engine {
    pub(super) fn expect_at(&self, index: usize) -> Option<&Expect> {
        let StepKind::Expect(expect) = &self.setup.scenario.steps.get(index)?.kind else { return None };
        Some(expect)
    }

    pub(super) fn choices(&self, mut at: usize) -> Choices {
        let mut steps = Vec::new();
        while let Some(step) = self.setup.scenario.steps.get(at).filter(|_| !self.script.over) {
            at += match (self.applies(step), &step.kind) {
                (Ok(true), StepKind::Expect(expect)) => {
                    steps.push(at);
                    if !expect.optional {
                        return Choices { steps, otherwise: None };
                    }
                    1
                }
                (Ok(true), &StepKind::Enter { length, optional: true }) => {
                    steps.push(at + 1);
                    length + 1
                }
                (Ok(true), &StepKind::Leave { length, repeat }) => {
                    steps.extend(repeat.then_some(at - length + 1));
                    1
                }
                (Ok(true), StepKind::Enter { .. }) => 1,
                // A phone that has answered will not ring any more.
                (Ok(true), StepKind::Ue(UeAction::Answer)) if !steps.is_empty() && self.has_come_for(at + 1) => 1,
                (Ok(false), StepKind::Enter { length, .. }) if !steps.is_empty() => length + 1,
                (Ok(false), _) if !steps.is_empty() => 1,
                _ => break,
            };
        }
        Choices { steps, otherwise: Some(at) }
    }

    /// The choices now. There are none while a step's message is held.
    fn current_choices(&self) -> Vec<usize> {
        if self.held.iter().any(|held| held.index().is_some()) {
            Vec::new()
        } else {
            self.choices(self.script.at).steps
        }
    }

    pub(in crate::engine) fn is_awaited(&self, sip: &Message) -> bool {
        self.current_choices().into_iter().any(|index| self.expect_at(index).is_some_and(|expect| expect.names(sip)))
    }

    pub(super) fn has_come_for(&self, at: usize) -> bool {
        self.choices(at)
            .steps
            .into_iter()
            .any(|index| self.script.inbox.iter().any(|arrived| self.fits(index, arrived)))
    }

    /// The request of ours whose response a step awaits. The inner `None` is one that was withheld.
    pub(super) fn awaited_request(&self, expect: &Expect) -> Option<Option<SentId>> {
        let is_it = |(id, _, open): &&(String, _, bool)| expect.reply_to.as_ref().map_or(*open, |named| named == id);
        self.script.ours.iter().rfind(is_it).map(|(_, sent, _)| *sent)
    }

    /// The request that a response with a wrong branch, Call-ID or CSeq was meant for. The rules then say what is wrong.
    pub(in crate::engine) fn nearest_request(&mut self, response: &Message) -> Option<SentId> {
        let open = self
            .script
            .ours
            .iter()
            .rev()
            .filter(|(.., open)| *open)
            .filter_map(|(_, id, _)| Some(((*id)?, self.sent.get(&(*id)?)?)));
        let agreements = |request: &Message| {
            let same = [
                request.branch() == response.branch(),
                request.call_id() == response.call_id(),
                request.cseq() == response.cseq(),
            ];
            same.into_iter().filter(|same| *same).count()
        };
        let (id, sent) = open.into_iter().find(|(_, sent)| agreements(&sent.built.sip) >= 2)?;
        if response.status() >= Some(200) {
            self.transactions.abandon(&sent.built.sip);
        }
        Some(id)
    }

    fn passes_filter(&self, expect: &Expect, sip: &Message) -> bool {
        let holds =
            |filter: &String| TemplateContext { message: Some(sip.clone()), ..self.facts() }.holds(filter) == Ok(true);
        expect.names(sip) && expect.filter.as_ref().is_none_or(holds)
    }

    /// Whether a step takes a message, be it to pass it or to fail it.
    pub(super) fn fits(&self, index: usize, arrived: &Arrived) -> bool {
        let Some(expect) = self.expect_at(index) else { return false };
        let sip = &arrived.sip;
        let Some(request) = &arrived.request else {
            let awaited = self.awaited_request(expect).flatten();
            // Where only a refusal will do, even a 100 shows that the phone has read our message.
            let settles = sip.status() >= Some(200) || !expect.awaits_response();
            let is_wrong_answer = !expect.optional && settles && !self.opens_optional_group(index);
            let wants = self.passes_filter(expect, sip)
                || (is_wrong_answer && (expect.awaits_response() || expect.allows_refusal()));
            return awaited.is_some() && awaited == arrived.answers && wants;
        };
        if self.passes_filter(expect, sip) {
            return !request.stranger && self.needs_challenge(index, request).is_none();
        }
        expect.allows_refusal() && !request.stranger && self.breaks_silence(sip)
    }

    /// After a response any request breaks the silence, but for a registration that begins again and what follows from it.
    fn breaks_silence(&self, request: &Message) -> bool {
        let Some(latest) = self.latest_response() else { return false };
        let later = self.journal.messages().rev().take_while(|(entry, _)| latest.first.is_some_and(|own| *entry > own));
        let ours = later.filter(|(_, each)| each.from == Party::Net && each.repeat_of.is_none());
        let mut answers =
            ours.filter_map(|(_, each)| each.sip.as_ref()).filter(|sip| check::concludes(sip, "REGISTER"));
        if !request.is("REGISTER") {
            return !answers.any(|sip| sip.status() < Some(300));
        }
        let has_nonce =
            request.auth("Authorization").and_then(|auth| auth.get("nonce")).is_some_and(|it| !it.is_empty());
        let was_granted = latest.built.meant.status() < Some(300) && check::concludes(&latest.built.meant, "REGISTER");
        has_nonce && !request.is_deregistration() && !was_granted && answers.next().is_none()
    }

    /// What a step sent last, if that was a response.
    pub(super) fn latest_response(&self) -> Option<&Sent> {
        self.sent.get(&self.script.latest?).filter(|sent| sent.built.sip.is_response())
    }

    fn opens_optional_group(&self, index: usize) -> bool {
        let before = index.checked_sub(1).and_then(|before| self.setup.scenario.steps.get(before));
        self.script.at != index
            && before.is_some_and(|step| matches!(step.kind, StepKind::Enter { optional: true, .. }))
    }

    /// Whether a step not far ahead awaits this request. A REGISTER passes no other awaited request.
    fn is_wanted_later(&self, sip: &Message) -> bool {
        let (steps, mut passes, mut optional_to) = (&self.setup.scenario.steps, usize::from(!sip.is("REGISTER")), 0);
        let wants = |index: usize| self.expect_at(index).is_some_and(|expect| self.passes_filter(expect, sip));
        for (index, step) in steps.iter().enumerate().skip(self.script.at).filter(|_| !self.script.over) {
            match &step.kind {
                _ if wants(index) => return true,
                &StepKind::Leave { length, repeat: true } if wants(index - length + 1) => return true,
                &StepKind::Enter { length, optional } if optional || step.when.is_some() => {
                    optional_to = optional_to.max(index + length)
                }
                StepKind::Expect(expect) if expect.awaits_request() && !expect.optional && index >= optional_to => {
                    match passes.checked_sub(1) {
                        Some(left) => passes = left,
                        None => break,
                    }
                }
                _ => {}
            }
        }
        false
    }

    /// Whether any step that is still to come awaits this response.
    fn is_wanted_ahead(&self, response: &Message) -> bool {
        let ahead = self.script.at..self.setup.scenario.steps.len();
        ahead.filter_map(|index| self.expect_at(index)).any(|expect| self.passes_filter(expect, response))
    }

    pub(in crate::engine) fn fate_of(&self, arrived: &Arrived) -> Fate {
        let choices = self.current_choices();
        if let Some(&index) = choices.iter().find(|&&index| self.fits(index, arrived)) {
            return Fate::Step(index);
        }
        let (sip, is_free) = (&arrived.sip, self.script.over || self.setup.scenario.is_free_play());
        let Some(request) = &arrived.request else {
            let late =
                self.script.late.iter().find(|(_, id)| Some(*id) == arrived.answers && sip.status() >= Some(200));
            let is_open = self.script.ours.iter().any(|(_, id, open)| *open && id.is_some() && *id == arrived.answers);
            return match late {
                Some(&(index, _)) => Fate::Late(index),
                // One that no step is left to take still needs its PRACK.
                None if is_open && sip.header("RSeq").is_some() && !self.is_wanted_ahead(sip) => Fate::Aside(None),
                None if is_open && !is_free => Fate::Early,
                None => Fate::Aside(arrived.answers.is_none().then(|| "it answers no request of ours".into())),
            };
        };
        let named = |index: &&usize| self.expect_at(**index).is_some_and(|expect| self.passes_filter(expect, sip));
        match choices.iter().filter(named).find_map(|&index| self.needs_challenge(index, request)) {
            _ if request.stranger => Fate::Aside(
                self.peers
                    .phone
                    .map(|_| "not from the phone under test".into())
                    .or_else(|| (!is_free).then(|| "no step awaits it".into())),
            ),
            Some(cause) => Fate::Aside(Some(cause)),
            None if self.is_wanted_later(sip) => Fate::Early,
            None => Fate::Aside((!is_free && !sip.is("ACK")).then(|| "no step awaits it".into())),
        }
    }

    /// Acts on a message that has been written down.
    pub(in crate::engine) fn take(&mut self, arrived: Arrived, fate: Fate) {
        if !arrived.request.as_ref().is_some_and(|request| request.stranger) {
            self.script.heard = self.now;
            self.observe(&arrived);
        }
        if let Some((id, sent)) = arrived.answers.and_then(|id| Some((id, self.sent.get(&id)?))) {
            let (request, flow) = (sent.built.meant.clone(), sent.built.flow);
            if let Some(effect) = self.network.answered(&request, &arrived.sip) {
                self.apply(effect, flow, arrived.entry);
            }
            if request.is("INVITE") && arrived.sip.status() >= Some(300) {
                self.acknowledge_failure(id, &arrived.sip);
            }
        }
        match fate {
            Fate::Step(index) => self.take_for(index, arrived),
            Fate::Late(index) => {
                self.script.late.retain(|(_, id)| Some(*id) != arrived.answers);
                self.judge(index, &arrived);
            }
            Fate::Early => push_bounded(&mut self.script.inbox, arrived, MAX_OPEN),
            Fate::Aside(_) => self.set_aside(&arrived),
        }
    }

    pub(super) fn set_aside(&mut self, arrived: &Arrived) {
        self.log_heard(arrived);
        if self.setup.attended && !arrived.request.as_ref().is_some_and(|request| request.stranger) {
            let found = self.journal.message(arrived.entry).map(|message| check::standalone(message, arrived.entry));
            self.report("", found.into_iter().flatten().map(advice));
        }
        match (&arrived.request, arrived.answers.and_then(|id| self.sent.get(&id))) {
            (Some(request), _) if request.sip.is("REGISTER") && !request.stranger => {
                let is_awaited = self
                    .choices(self.script.at)
                    .steps
                    .into_iter()
                    .any(|index| self.needs_challenge(index, request).is_some());
                self.judge_aside(request, is_awaited);
                match is_awaited {
                    _ if self.script.over && !self.setup.attended => {}
                    true => {
                        self.go_to(self.script.at);
                        _ = self.propose("A.1.2", Some(request), Role::Free);
                    }
                    false => self.propose_answer(request),
                }
            }
            (Some(request), _) => self.propose_answer(request),
            (None, Some(sent)) if !sent.is_filler => {
                self.network
                    .after_response(&sent.built.meant, &arrived.sip)
                    .into_iter()
                    .for_each(|next| self.propose_or_note(next));
            }
            (None, _) => {}
        }
    }
}
