//! Which step, if any, a new message of the UE's belongs to.

use std::collections::VecDeque;

use super::dialog_names::may_share_dialog;
use super::evidence::Evidence;
use super::policy;
use crate::base::queue::push_bounded;
use crate::journal::{EntryId, Journal, Party, SentId};
use crate::outbox::Request;
use crate::scenario::template::TemplateContext;
use crate::scenario::{Content, Expect, SendStep, StepKind, defaults};
use crate::sip::Message;

/// How many requests of either side, and how many early messages, are remembered for later steps.
const MAX_OPEN: usize = 256;
const UNEXPECTED: &str = "not part of the procedure";

/// A new SIP message.
#[derive(Clone)]
pub struct Arrived {
    pub entry: EntryId,
    pub sip: Message,
    pub from: Party,
    pub request: Option<Request>,
    /// The request of ours that it answers.
    pub answers: Option<SentId>,
}

pub enum StepMatch {
    /// It is the message of the step at this index.
    Step(usize),
    /// It is that of an optional step which has been passed.
    Late(usize),
    /// A later step may want it.
    Early,
    /// No step wants it, for this reason if that is worth saying.
    Aside(Option<String>),
}

/// The steps that could take the UE's next message.
#[derive(Default)]
pub struct Choices {
    pub steps: Vec<usize>,
    /// If all are optional, where to go on without them.
    pub otherwise: Option<usize>,
}

/// A step's request. It is open until its final response has been sent or taken.
struct Open<T> {
    step: String,
    request: T,
    is_open: bool,
}

/// What the matcher reads.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub evidence: &'a Evidence,
    pub journal: &'a Journal,
}

#[derive(Default)]
pub struct Matcher {
    /// The index of the current step.
    pub at: usize,
    pub is_over: bool,
    /// What came before its step.
    inbox: VecDeque<Arrived>,
    theirs: VecDeque<Open<Request>>,
    /// One that was withheld has no id.
    ours: VecDeque<Open<Option<SentId>>>,
    /// Optional responses that were passed over: the step's index, and our request.
    late: VecDeque<(usize, SentId)>,
}

/// Finding a message's step.
impl Matcher {
    pub fn choices(&self, reading: Reading, mut at: usize) -> Choices {
        let (mut steps, evidence) = (Vec::new(), reading.evidence);
        while let Some(step) = evidence.scenario.steps.get(at).filter(|_| !self.is_over) {
            at += match (evidence.applies(step), &step.kind) {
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
                (Ok(true), &StepKind::Ue(action))
                    if policy::ends_optional_steps(action)
                        && !steps.is_empty()
                        && self.has_come_for(reading, at + 1) =>
                {
                    1
                }
                (Ok(false), StepKind::Enter { length, .. }) if !steps.is_empty() => length + 1,
                (Ok(false), _) if !steps.is_empty() => 1,
                _ => break,
            };
        }
        Choices { steps, otherwise: Some(at) }
    }

    /// Whether the message of one of the steps that could come at `at` is already here.
    pub fn has_come_for(&self, reading: Reading, at: usize) -> bool {
        let has_come = |index| self.inbox.iter().any(|arrived| self.fits(reading, index, arrived));
        !self.inbox.is_empty() && self.choices(reading, at).steps.into_iter().any(has_come)
    }

    /// `choices` are the steps that can take a message now.
    pub fn place(&self, reading: Reading, choices: &[usize], arrived: &Arrived) -> StepMatch {
        let (evidence, sip) = (reading.evidence, &arrived.sip);
        let is_free = self.is_over || evidence.scenario.is_free_play();
        if arrived.from != Party::Ue {
            let remark = evidence.heard.map(|_| "not from the phone under test").or((!is_free).then_some(UNEXPECTED));
            return StepMatch::Aside(remark.map(Into::into));
        }
        if let Some(&index) = choices.iter().find(|&&index| self.fits(reading, index, arrived)) {
            return StepMatch::Step(index);
        }
        let Some(request) = &arrived.request else {
            let late = self.late.iter().find(|(_, id)| Some(*id) == arrived.answers && sip.status() >= Some(200));
            let is_open =
                self.ours.iter().any(|own| own.is_open && own.request.is_some() && own.request == arrived.answers);
            return match late {
                Some(&(index, _)) => StepMatch::Late(index),
                None if is_open && policy::cannot_wait(sip) && !self.is_wanted_ahead(evidence, sip) => {
                    StepMatch::Aside(None)
                }
                None if is_open && !is_free => StepMatch::Early,
                None => StepMatch::Aside(arrived.answers.is_none().then(|| "it answers no request of ours".into())),
            };
        };
        let mut named = choices.iter().filter(|&&index| wants(evidence, index, sip));
        match named.find_map(|&index| policy::needs_challenge(evidence, index, request)) {
            Some(cause) => StepMatch::Aside(Some(cause)),
            None if policy::is_leftover(evidence, sip) => {
                StepMatch::Aside(Some("not part of the procedure: it ends a registration from before the run".into()))
            }
            None if self.is_wanted_later(evidence, sip) => StepMatch::Early,
            None => StepMatch::Aside((!is_free && policy::is_answered(sip)).then(|| UNEXPECTED.into())),
        }
    }

    /// Whether a step takes a message, be it to pass it or to fail it.
    fn fits(&self, Reading { evidence, journal }: Reading, index: usize, arrived: &Arrived) -> bool {
        let (Some(expect), sip) = (evidence.expect_at(index), &arrived.sip) else { return false };
        let Some(request) = &arrived.request else {
            if arrived.answers.is_none() || self.awaited_request(expect) != Some(arrived.answers) {
                return false;
            }
            // Where only a refusal will do, even a 100 shows that the UE has read our message.
            let settles = sip.status() >= Some(200) || !expect.awaits_response();
            let is_wrong_answer = !expect.optional && settles && !self.opens_optional_group(evidence, index);
            return wants(evidence, index, sip)
                || (is_wrong_answer && (expect.awaits_response() || expect.allows_refusal()));
        };
        if wants(evidence, index, sip) {
            return policy::needs_challenge(evidence, index, request).is_none();
        }
        expect.allows_refusal() && policy::breaks_silence(evidence, journal, sip)
    }

    fn opens_optional_group(&self, evidence: &Evidence, index: usize) -> bool {
        let before = index.checked_sub(1).and_then(|before| evidence.scenario.steps.get(before));
        self.at != index && before.is_some_and(|step| matches!(step.kind, StepKind::Enter { optional: true, .. }))
    }

    /// Whether a step not far ahead awaits this request.
    fn is_wanted_later(&self, evidence: &Evidence, sip: &Message) -> bool {
        // The requests that are already here have not been overtaken.
        let waiting = self.inbox.iter().filter(|early| policy::is_answered(&early.sip)).count();
        let (mut passes, mut optional_to) = (policy::may_overtake(sip) * (1 + waiting), 0);
        for (index, step) in evidence.scenario.steps.iter().enumerate().skip(self.at).take_while(|_| !self.is_over) {
            match &step.kind {
                _ if wants(evidence, index, sip) => return true,
                &StepKind::Leave { length, repeat: true } if wants(evidence, index - length + 1, sip) => return true,
                &StepKind::Enter { length, optional } if optional || step.when.is_some() => {
                    optional_to = optional_to.max(index + length)
                }
                StepKind::Expect(expect) if policy::keeps_its_place(expect) && index >= optional_to => {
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
    fn is_wanted_ahead(&self, evidence: &Evidence, response: &Message) -> bool {
        (self.at..evidence.scenario.steps.len()).any(|index| wants(evidence, index, response))
    }

    /// The request of ours whose response a step awaits. The inner `None` is one that was withheld.
    pub fn awaited_request(&self, expect: &Expect) -> Option<Option<SentId>> {
        let is_it = |own: &&Open<_>| expect.reply_to.as_ref().map_or(own.is_open, |named| *named == own.step);
        self.ours.iter().rfind(is_it).map(|own| own.request)
    }

    /// The request that a response with a wrong branch, Call-ID or CSeq was meant for. The rules then say what is wrong.
    pub fn nearest_request(&self, evidence: &Evidence, response: &Message) -> Option<SentId> {
        let is_near = |request: &Message| {
            let same = [
                request.branch() == response.branch(),
                request.call_id() == response.call_id(),
                request.cseq() == response.cseq(),
            ];
            same.into_iter().filter(|same| *same).count() >= 2
        };
        let mut open = self.ours.iter().rev().filter(|own| own.is_open).filter_map(|own| own.request);
        open.find(|id| evidence.exchanges.get(*id).is_some_and(|sent| is_near(&sent.sip)))
    }

    /// The request that a step answers, or whose dialog it is to use.
    pub fn about(&self, send: &SendStep) -> Option<Request> {
        let mut latest = self.theirs.iter().rev();
        if let Some(id) = &send.reply_to {
            return latest.find(|own| own.step == *id).map(|own| own.request.clone());
        }
        let method = match &send.content {
            Content::Named(name) if name.parse::<u16>().is_err() => {
                defaults::find(name, None).ok().filter(|default| default.status.is_some())?.method
            }
            Content::Named(_) => String::new(),
            Content::Template(_) => send
                .default_message(None)
                .ok()
                .filter(|it| it.status.is_some() || it.dialog == defaults::Within::Nothing)
                .map(|_| String::new())?,
        };
        let mut fitting = latest
            .filter(|own| policy::is_answered(&own.request.sip) && (method.is_empty() || own.request.sip.is(&method)));
        fitting.clone().find(|own| own.is_open).or(fitting.next()).map(|own| own.request.clone())
    }
}

/// Keeping track of what is open.
impl Matcher {
    pub fn keep_for_later(&mut self, arrived: Arrived) {
        push_bounded(&mut self.inbox, arrived, MAX_OPEN);
    }

    /// The first early message that one of `steps` takes, with that step, or that one of them must challenge first.
    pub fn take_early(&mut self, reading: Reading, steps: &[usize]) -> Option<(Arrived, Option<usize>)> {
        let (position, step) = self.inbox.iter().enumerate().find_map(|(position, arrived)| {
            let fitting = steps.iter().copied().find(|&index| self.fits(reading, index, arrived));
            let is_unproved = |index: &usize| {
                arrived
                    .request
                    .as_ref()
                    .is_some_and(|it| policy::needs_challenge(reading.evidence, *index, it).is_some())
            };
            (fitting.is_some() || steps.iter().any(is_unproved)).then_some((position, fitting))
        })?;
        Some((self.inbox.remove(position)?, step))
    }

    /// What came early, and no step has taken.
    pub fn take_leftovers(&mut self) -> VecDeque<Arrived> {
        std::mem::take(&mut self.inbox)
    }

    pub fn open_theirs(&mut self, step: &str, request: Request) {
        push_bounded(&mut self.theirs, Open { step: step.into(), request, is_open: true }, MAX_OPEN);
    }

    pub fn close_theirs(&mut self, request: EntryId) {
        self.theirs.iter_mut().filter(|own| own.request.entry == request).for_each(|own| own.is_open = false);
    }

    pub fn open_ours(&mut self, step: &str, request: Option<SentId>) {
        self.ours.retain(|own| own.step != step);
        push_bounded(&mut self.ours, Open { step: step.into(), request, is_open: true }, MAX_OPEN);
    }

    /// No step takes a response to it any more.
    pub fn close_ours(&mut self, request: Option<SentId>) {
        self.ours.iter_mut().filter(|own| own.request == request).for_each(|own| own.is_open = false);
        self.inbox.retain(|arrived| request.is_none() || arrived.answers != request);
    }

    /// The optional step at `index` is passed over. Gives its final response if that is here, and else still awaits it.
    pub fn pass_over(&mut self, index: usize, request: SentId) -> Option<Arrived> {
        let is_final = |arrived: &Arrived| arrived.answers == Some(request) && arrived.sip.status() >= Some(200);
        let response = self.inbox.iter().position(is_final).and_then(|position| self.inbox.remove(position));
        self.close_ours(Some(request));
        if response.is_none() {
            push_bounded(&mut self.late, (index, request), MAX_OPEN);
        }
        response
    }

    pub fn awaits_late(&self) -> bool {
        !self.late.is_empty()
    }

    pub fn take_late(&mut self) -> VecDeque<(usize, SentId)> {
        std::mem::take(&mut self.late)
    }

    pub fn close_late(&mut self, request: Option<SentId>) {
        self.late.retain(|(_, id)| Some(*id) != request);
    }
}

/// Whether the step at `index` awaits a message of this kind, and its `where` holds.
fn wants(evidence: &Evidence, index: usize, sip: &Message) -> bool {
    let holds = |filter: &String| {
        TemplateContext { message: Some(sip.clone()), ..evidence.situation.context() }.holds(filter) == Ok(true)
    };
    let is_in = |name: &String| evidence.situation.dialog(name).is_none_or(|known| may_share_dialog(known, sip));
    evidence.expect_at(index).is_some_and(|expect| {
        expect.names(sip)
            && expect.dialog.as_ref().is_none_or(is_in)
            && expect.filter.as_ref().map_or(!policy::is_leftover(evidence, sip), holds)
    })
}
