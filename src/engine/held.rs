//! Our messages between their drafting and their sending: the script's, and those proposed beside it.

use super::Engine;
use super::build::{Built, Form};
use super::network::{Draft, Request, hops};
use super::send::{Sent, SentId};
use crate::fault::Spec;
use crate::journal::{Hop, Plan, Record};
use crate::scenario::template::TemplateContext;
use crate::scenario::{SendStep, StepKind};
use crate::sip::Builder;

/// How many messages may wait for the operator. Beyond it the oldest proposal is sent.
const MAX_HELD: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The step at this index.
    Step(usize),
    /// That step once more and sound, since the phone rightly dropped it.
    Again(usize),
    /// The 403 for wrong credentials, or the 481 or 488 in place of a step. It ends the procedure.
    Refusal,
    /// A request that shows whether the phone still answers.
    Probe,
    /// What a network would send.
    Free,
    /// A request that the operator has started.
    Own,
}

#[derive(Clone)]
pub struct Held {
    /// The step's id, or `+` and a number.
    pub id: String,
    pub role: Role,
    /// The default message, where it is no step's.
    pub name: String,
    pub draft: Draft,
    pub plan: Plan,
}

impl Held {
    pub fn index(&self) -> Option<usize> {
        if let Role::Step(index) | Role::Again(index) = self.role { Some(index) } else { None }
    }
}

impl Engine {
    /// What templates and expressions know now.
    pub(super) fn facts(&self) -> TemplateContext {
        let mut facts = TemplateContext {
            steps: self.script.past.clone(),
            request: self.script.latest_request(),
            ..self.network.facts()
        };
        let params = self.endpoint.peer_params(&self.peers.compartment);
        (facts.phone.dms, facts.phone.sms, facts.phone.cpb, facts.phone.version) =
            (params.dms, params.sms, params.cpb, params.version);
        let announced = self.endpoint.announced(&self.peers.compartment);
        facts.phone.announced = announced.dms.is_some() && announced.version.is_some();
        facts
    }

    pub(super) fn draw(&mut self, hops: Vec<Hop>) {
        hops.into_iter().for_each(|hop| _ = self.push(Record::Hop(hop)));
    }

    /// Drafts a default message that no step asks for.
    pub(super) fn propose(&mut self, name: &str, about: Option<&Request>, role: Role) -> Result<(), String> {
        let draft = self.network.draft(&SendStep::named(name), about, self.facts())?;
        let held =
            Held { id: format!("+{}", self.proposed + 1), role, name: name.into(), draft, plan: Plan::default() };
        // Nobody is asked about an answer to someone else than the phone, once there is a phone.
        if about.is_some_and(|request| {
            request.stranger && (self.peers.phone.is_some() || !self.setup.scenario.is_free_play())
        }) {
            return self.dispatch(&held).map(drop);
        }
        self.proposed += 1;
        self.held.push(held);
        match self.held.iter().position(|held| held.role == Role::Free).filter(|_| self.held.len() > MAX_HELD) {
            Some(oldest) => self.send_held(oldest),
            None => Ok(()),
        }
    }

    /// Proposes what a network would answer.
    pub(super) fn propose_answer(&mut self, request: &Request) {
        if request.sip.is("CANCEL") && !request.stranger {
            // The INVITE is now owed a 487, and not what was proposed for it (RFC 3261 section 9.2).
            let cancelled = |own: &Request| own.sip.is("INVITE") && own.sip.branch() == request.sip.branch();
            self.held.retain(|held| held.role != Role::Free || !held.draft.request.as_ref().is_some_and(cancelled));
        }
        if let Some(name) = self.network.answer(request) {
            self.propose_or_note((name, Some(request.clone())));
        }
    }

    pub(super) fn propose_or_note(&mut self, (name, about): (&str, Option<Request>)) {
        if let Err(cause) = self.propose(name, about.as_ref(), Role::Free) {
            self.note(None, format!("cannot send {name}: {cause}"));
        }
    }

    /// The ACK of a refused INVITE is the transaction's own, and waits for nobody (RFC 3261 section 17.1.1.3).
    pub(super) fn acknowledge_failure(&mut self, id: SentId, response: &crate::sip::Message) {
        let Some(invite) = self.sent.get(&id).map(|sent| &sent.built) else { return };
        let ack = Builder::ack_of_failure(&invite.sip, response).build();
        let form = if let Form::Fixed(_) = invite.form { Form::Compressed(self.program) } else { invite.form.clone() };
        let built = Built::sound(ack.clone(), invite.flow, invite.stranger, form);
        self.submit(Sent::new(built, None), None, || ack);
    }

    pub(super) fn step_of(&self, held: &Held) -> Option<&SendStep> {
        let StepKind::Send(send) = &self.setup.scenario.steps.get(held.index()?)?.kind else { return None };
        Some(send)
    }

    fn dispatch(&mut self, held: &Held) -> Result<SentId, String> {
        let needs_state = self.step_of(held).is_some_and(|send| send.needs_state);
        let built = self.build(&held.draft, &held.plan, needs_state)?;
        let (trying, stranger) = (built.meant.status() == Some(100), built.stranger);
        let is_untouched = held.plan.craft.is_none()
            && held.plan.faults.is_empty()
            && held.plan.compress != crate::journal::Compress::Off;
        let own_faults =
            self.step_of(held).filter(|_| matches!(held.role, Role::Step(_))).map(|send| &send.plan.faults);
        let is_replaced =
            |spec: &&Spec| spec.is_sigcomp() && held.plan.faults.iter().all(|set| set.name() != spec.name());
        let sent = Sent {
            doubt: self.unreachable_because(),
            is_spoilt: needs_state && !is_untouched,
            lost_fault: own_faults.into_iter().flatten().find(is_replaced).cloned(),
            needs_state,
            index: held.index(),
            ..Sent::new(built, held.index().map(|_| held.id.clone()))
        };
        if !stranger {
            self.draw(hops::towards_us(&sent.built.meant));
        }
        let id = self.submit(sent, held.draft.request.as_ref(), || held.draft.filler());
        if trying && !stranger && held.draft.request.as_ref().is_some_and(|request| request.sip.is("INVITE")) {
            self.draw(hops::after_trying());
        }
        Ok(id)
    }

    /// Sends the held message at this position. After an error it is still held.
    pub(super) fn send_held(&mut self, position: usize) -> Result<(), String> {
        let held = self.held[position].clone();
        let id = match self.dispatch(&held) {
            Err(cause) if self.step_of(&held).is_some_and(|send| send.needs_state) && held.plan.text.is_none() => {
                self.withhold(position, format!("not sent: {cause}"));
                self.script.doubt.get_or_insert(format!("step {} could not be sent: {cause}", held.id));
                return Ok(());
            }
            result => result?,
        };
        self.held.remove(position);
        self.log_sent(&held, Some(id));
        let meant = self.sent[&id].built.meant.clone();
        let request = held.draft.request.as_ref();
        if let Some(request) = request.filter(|_| meant.status() >= Some(200)) {
            let answers_it = |other: &Held| other.draft.request.as_ref().is_some_and(|own| own.entry == request.entry);
            self.held.retain(|other| other.index().is_some() || !answers_it(other));
            self.script.close_request(request.entry);
        }
        match held.role {
            Role::Step(index) | Role::Again(index) => self.step_sent(index, Some(id), held.role),
            Role::Refusal if meant.status() >= Some(300) => self.finish(),
            Role::Refusal => self.held.retain(|other| other.index().is_none()),
            Role::Probe => self.probed(Some(id)),
            Role::Own => {}
            Role::Free => {
                if let Some(next) = request.and_then(|request| self.network.after_answering(request, &meant)) {
                    // The next answer to an INVITE overtakes whatever else it was to get.
                    let invite = next.1.as_ref().filter(|request| request.sip.is("INVITE")).map(|invite| invite.entry);
                    self.held.retain(|other| {
                        other.role != Role::Free
                            || invite.is_none()
                            || other.draft.request.as_ref().map(|own| own.entry) != invite
                    });
                    self.propose_or_note(next);
                }
            }
        }
        Ok(())
    }

    pub(super) fn withhold(&mut self, position: usize, why: String) {
        let held = self.held.remove(position);
        self.note(held.index().map(|_| held.id.as_str()), format!("{} {why}", held.draft.sip.label()));
        self.log_sent(&held, None);
        match held.role {
            Role::Step(index) | Role::Again(index) => self.step_sent(index, None, held.role),
            Role::Probe => self.probed(None),
            Role::Refusal | Role::Free | Role::Own => {}
        }
    }
}
