//! Waiting for the next hop, and what the sender is told if it is slow, silent or not there (RFC 3261, 16.8 and 16.9).

use std::time::Duration;

use super::requests::{Refusal, own_response};
use super::transactions::{Onward, Stage};
use super::{Parts, Passing, Relay, Role, beyond, responses};
use crate::base::packet::{Flow, Transport};
use crate::base::time::Time;
use crate::journal::{EntryId, Party, SentId};
use crate::outbox::{Built, Sender};

/// A little less than Timers B and F, so that the sender is still there to be told.
pub const PATIENCE: Duration = Duration::from_secs(30);
/// When Timer E has reached T2, a 100 is owed to any request (RFC 4320, 4.1).
const SLOW: Duration = Duration::from_millis(3500);
/// How long an INVITE may ring: Timer C, which is more than three minutes.
const TIMER_C: Duration = Duration::from_secs(185);

impl Relay {
    pub(super) fn name_of(&self, party: Party) -> String {
        if party == Party::Core { format!("the core at {}", self.hop.core) } else { "the phone".into() }
    }

    /// The request at this entry has gone on as `id`.
    pub(super) fn await_response(&mut self, parts: &Parts, request: EntryId, id: SentId) {
        let Some(Built { sip, flow, .. }) = parts.sender.get(id).map(|sent| &sent.built) else { return };
        self.transactions.sent(request, Onward { id, sip: sip.clone(), flow: *flow, since: parts.now });
        self.transactions.enter(request, Stage::Sent, Some(parts.now + SLOW.min(self.patience)));
    }

    /// A response with this status has come.
    pub(super) fn progress(&mut self, parts: &Parts, request: EntryId, status: u16) {
        let Some(proxied) = self.transactions.get(request).filter(|it| it.stage != Stage::Completed) else { return };
        let since = proxied.onward.as_ref().map_or(parts.now, |onward| onward.since);
        let due = if proxied.request.sip.is("INVITE") { parts.now + TIMER_C } else { since + self.patience };
        if status >= 200 {
            return self.transactions.enter(request, Stage::Completed, None);
        }
        self.transactions.enter(request, Stage::Proceeding, Some(due));
        self.pass_cancel(parts, request);
    }

    pub(super) fn time_out(&mut self, parts: &mut Parts, entry: EntryId) {
        let Some(proxied) = self.transactions.get(entry) else { return };
        let (request, phone, stage) = (proxied.request.clone(), proxied.phone, proxied.stage);
        let (Some(onward), to) = (proxied.onward.clone(), beyond(request.from)) else { return };
        let (waited, is_invite) = ((parts.now - onward.since).as_secs_f64(), request.sip.is("INVITE"));
        let (who, method) = (self.name_of(to), onward.sip.label());
        if stage == Stage::Sent && self.patience > SLOW {
            parts.journal.note(parts.now, None, format!("{who} has not answered the {method} after {waited:.1} s"));
            if !is_invite {
                self.respond(parts, &request, Some(phone), own_response(&request, 100).build());
            }
            return self.transactions.enter(entry, Stage::Slow, Some(onward.since + self.patience));
        }
        if stage == Stage::Proceeding
            && is_invite
            && let Some(cancel) = self.draft_cancel(parts, onward.id, None, phone)
        {
            self.send_now(parts, &cancel, Some(phone));
        }
        self.transactions
            .get_mut(entry)
            .into_iter()
            .for_each(|it| it.owes_cancel = is_invite && stage != Stage::Proceeding);
        let cause = format!("{who} gave the {method} no final response in {waited:.0} s");
        parts.journal.note(parts.now, None, cause.clone());
        // Only an INVITE may get 408 (RFC 4320, 4.2).
        self.give_up(parts, entry, if is_invite { 408 } else { 504 }, &cause);
    }

    /// Our `flow` leads nowhere: its connection has ended or was refused, or ICMP says that nobody listens.
    pub fn unreachable(&mut self, parts: &mut Parts, flow: Flow) {
        if let Some(phone) = self.phones.at(flow.dst).filter(|_| flow.transport == Transport::Tcp) {
            parts.endpoint.sigcomp.close_stream(phone.pcscf.compartment(Party::Ue));
        }
        self.send(parts, Sender::fall_back);
        for entry in self.transactions.unanswered(|id| parts.sender.get(id).is_some_and(|sent| sent.built.flow == flow))
        {
            let Some(proxied) = self.transactions.get(entry) else { continue };
            let (to, is_register) = (beyond(proxied.request.from), proxied.request.sip.is("REGISTER"));
            let why = if flow.transport == Transport::Udp { "nothing listens there" } else { "its connection failed" };
            let cause = format!("{} cannot be reached: {why}", self.name_of(to));
            parts.journal.note(parts.now, None, cause.clone());
            // It counts as a 503, which goes back as 500 (RFC 3261, 16.9 and 16.7 step 6; TS 24.229, 5.2.2.1).
            self.give_up(parts, entry, if is_register { 504 } else { 500 }, &cause);
        }
    }

    /// Stops waiting, and tells the request's sender why.
    pub(super) fn give_up(&mut self, parts: &mut Parts, entry: EntryId, status: u16, cause: &str) {
        self.transactions.enter(entry, Stage::Completed, None);
        let Some(proxied) = self.transactions.get(entry).filter(|proxied| !proxied.is_answered) else { return };
        let (request, id) = (proxied.request.clone(), proxied.onward.as_ref().map(|onward| onward.id));
        let sent = id.and_then(|id| parts.sender.get(id));
        let was_changed = sent.is_some_and(|it| it.built.original.is_some() || !it.built.faults.is_empty());
        if request.from == Party::Ue && !was_changed {
            self.failure.get_or_insert_with(|| cause.into());
        }
        id.into_iter().for_each(|id| self.send(parts, |sender, line| sender.abandon(line, id)));
        self.refuse(parts, &request, &Refusal { status, cause: cause.into(), header: None });
    }

    /// Who waits while a message is held, and since when. After a provisional response an INVITE waits for ever.
    pub fn waiting_for(&self, passing: &Passing, time_of: impl Fn(EntryId) -> Option<Time>) -> Option<(Party, Time)> {
        let Passing { draft, cause, role, .. } = passing;
        match (role, &draft.request) {
            (_, Some(request)) if !request.sip.is("INVITE") => Some((request.from, time_of(request.entry)?)),
            // The 2xx is repeated until its ACK comes, and a reliable provisional response until its PRACK does.
            (_, Some(_)) if responses::accepts_invite(&draft.sip) || draft.sip.header("RSeq").is_some() => {
                Some((beyond(draft.to), time_of(*cause)?))
            }
            (Role::Request, _) if !draft.sip.is("INVITE") => Some((beyond(draft.to), time_of(*cause)?)),
            (Role::Alone, _) if draft.sip.is("ACK") => Some((draft.to, time_of(*cause)?)),
            _ => None,
        }
    }
}
