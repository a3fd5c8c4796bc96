//! The requests that we have passed on, or are to: the response contexts of RFC 3261, 16.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::base::packet::Flow;
use crate::base::time::Time;
use crate::journal::{EntryId, SentId, UeId};
use crate::outbox::Request;
use crate::sip::Message;

/// How many are kept. Beyond it the oldest that is over is forgotten, or else the oldest.
const MAX_PROXIED: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// It has not gone on.
    Held,
    /// It has had no response.
    Sent,
    /// The same, and the ladder has said so.
    Slow,
    Proceeding,
    /// It has had its final response, or we have stopped waiting.
    Completed,
}

/// A request as it went on.
#[derive(Clone)]
pub struct Onward {
    pub id: SentId,
    pub sip: Message,
    pub flow: Flow,
    pub since: Time,
}

pub struct Proxied {
    /// As it came.
    pub request: Request,
    pub phone: UeId,
    pub stage: Stage,
    pub onward: Option<Onward>,
    /// Whether its sender has been given a final response.
    pub is_answered: bool,
    /// Whether that was a 2xx.
    pub is_accepted: bool,
    /// A CANCEL that may not go on before a provisional response has come (RFC 3261, 9.1).
    pub cancel: Option<Request>,
    /// We have given this INVITE up before any response, so it is to be cancelled if it rings after all.
    pub owes_cancel: bool,
    due: Option<Time>,
}

#[derive(Default)]
pub struct Transactions {
    all: BTreeMap<EntryId, Proxied>,
    /// The INVITEs, by what their CANCEL and the ACK of their refusal have in common with them.
    invites: HashMap<String, EntryId>,
    /// By the branch that we gave.
    branches: HashMap<String, EntryId>,
    due: BTreeSet<(Time, EntryId)>,
}

fn invite_key(request: &Request) -> String {
    let sip = &request.sip;
    let (call_id, number) = (sip.call_id().unwrap_or_default(), sip.cseq().map_or(0, |cseq| cseq.number));
    format!("{} {} {call_id} {number}", request.flow.src.ip(), sip.branch().unwrap_or_default())
}

impl Transactions {
    pub fn add(&mut self, request: Request, phone: UeId) {
        if self.all.len() >= MAX_PROXIED {
            self.forget_one();
        }
        if request.sip.is("INVITE") {
            self.invites.insert(invite_key(&request), request.entry);
        }
        let (stage, entry) = (Stage::Held, request.entry);
        self.all.insert(
            entry,
            Proxied {
                request,
                phone,
                stage,
                onward: None,
                is_answered: false,
                is_accepted: false,
                cancel: None,
                owes_cancel: false,
                due: None,
            },
        );
    }

    fn forget_one(&mut self) {
        let over = self.all.iter().find(|(_, proxied)| proxied.is_answered);
        let Some((&entry, _)) = over.or(self.all.first_key_value()) else { return };
        self.enter(entry, Stage::Completed, None);
        let Some(Proxied { request, onward, .. }) = self.all.remove(&entry) else { return };
        if request.sip.is("INVITE") {
            self.invites.remove(&invite_key(&request));
        }
        onward.as_ref().and_then(|onward| onward.sip.branch()).map(|branch| self.branches.remove(branch));
    }

    pub fn get(&self, request: EntryId) -> Option<&Proxied> {
        self.all.get(&request)
    }

    pub fn get_mut(&mut self, request: EntryId) -> Option<&mut Proxied> {
        self.all.get_mut(&request)
    }

    /// The INVITE of a CANCEL, or of the ACK of a refusal.
    pub fn invite_of(&self, request: &Request) -> Option<&Proxied> {
        self.get(*self.invites.get(&invite_key(request))?).filter(|invite| invite.request.from == request.from)
    }

    pub fn answered_by(&self, response: &Message) -> Option<&Proxied> {
        self.get(*self.branches.get(response.branch()?)?)
    }

    pub fn sent(&mut self, request: EntryId, onward: Onward) {
        let Some(proxied) = self.all.get_mut(&request) else { return };
        self.branches.extend(onward.sip.branch().map(|branch| (branch.to_owned(), request)));
        proxied.onward = Some(onward);
    }

    /// The stage lasts until `due`.
    pub fn enter(&mut self, request: EntryId, stage: Stage, due: Option<Time>) {
        let Some(proxied) = self.all.get_mut(&request) else { return };
        proxied.stage = stage;
        std::mem::replace(&mut proxied.due, due).map(|old| self.due.remove(&(old, request)));
        self.due.extend(due.map(|due| (due, request)));
    }

    pub fn next_due(&self) -> Option<Time> {
        self.due.first().map(|(due, _)| *due)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<EntryId> {
        self.due.first().filter(|(due, _)| *due <= now)?;
        self.due.pop_first().map(|(_, request)| request)
    }

    /// Those that have had no response at all, if what went on `is_wanted`.
    pub fn unanswered(&self, is_wanted: impl Fn(SentId) -> bool) -> Vec<EntryId> {
        let is_it = |it: &Proxied| {
            matches!(it.stage, Stage::Sent | Stage::Slow) && it.onward.as_ref().is_some_and(|sent| is_wanted(sent.id))
        };
        self.due.iter().map(|(_, request)| *request).filter(|request| self.get(*request).is_some_and(is_it)).collect()
    }
}
