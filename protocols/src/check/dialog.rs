//! The subscription or the call that a message belongs to, as the phone should see it.

use std::cell::OnceCell;

use super::case::{Case, Exchange, Past, answers, is_success, sent_before};
use super::rule::{Judged, known};
use crate::journal::Party;
use crate::sip::{Dialog, Message};

impl<'a> Case<'a> {
    /// The SUBSCRIBE that set up the dialog of this one, with our 2xx: by Call-ID, or failing that
    /// the latest of the same event.
    pub fn subscription(&self) -> Judged<'a, Exchange<'a>> {
        let all = || {
            self.exchanges("SUBSCRIBE")
                .filter(|exchange| is_success(exchange.response.sip) && exchange.request.sip.to_tag().is_none())
        };
        let origin = all().find(|exchange| exchange.request.sip.call_id() == self.sip.call_id());
        let origin =
            origin.or_else(|| all().find(|exchange| exchange.request.sip.token("Event") == self.sip.token("Event")));
        known(origin, "no request of the phone's set up a dialog")
    }

    /// The INVITE of either side that began this message's call: by Call-ID, or failing that the latest.
    pub fn invite(&self) -> Judged<'a, Past<'a>> {
        let is_first = |past: &Past| past.sip.is("INVITE") && past.sip.to_tag().is_none();
        let all = || self.earlier().chain(self.ours()).filter(is_first);
        let rank = |past: &Past| (past.sip.call_id() == self.sip.call_id(), past.entry);
        known(all().max_by_key(rank), "no INVITE came before")
    }

    /// The other side's responses to an INVITE, but for 100, the latest first.
    pub fn responses_to(&self, invite: Past<'a>) -> impl Iterator<Item = &'a Message> + use<'a> {
        let side = if invite.record.from == Party::Ue { Party::Net } else { Party::Ue };
        let later = sent_before(self.journal, self.entry, side).map(|past| (past.entry, past.sip));
        later.take_while(move |(entry, _)| *entry > invite.entry).map(|(_, sip)| sip).filter(move |sip| {
            let names_it = sip.call_id() == invite.sip.call_id() && sip.cseq() == invite.sip.cseq();
            answers(sip, "INVITE") && names_it && sip.status() > Some(100)
        })
    }

    /// The dialog of this request. That of a call may still be early.
    pub fn dialog(&self) -> Judged<'a, Dialog> {
        if let Some((_, dialog)) = self.dialog.and_then(OnceCell::get).filter(|(entry, _)| *entry == self.entry) {
            return Ok(dialog.clone());
        }
        let dialog = if self.sip.is("SUBSCRIBE") {
            let Exchange { request, response } = self.subscription()?;
            Dialog::uac(request.sip, response.sip)
        } else {
            self.call()?
        };
        let dialog = known(dialog, "the messages that set up the dialog lack From, To or Call-ID")?;
        if let Some(kept) = self.dialog {
            kept.get_or_init(|| (self.entry, dialog.clone()));
        }
        Ok(dialog)
    }

    /// A 2xx sets the route anew, and a later provisional response does not (RFC 3261 section 13.2.2.4).
    fn call(&self) -> Judged<'a, Option<Dialog>> {
        let invite = self.invite()?;
        let tagged = || self.responses_to(invite).filter(|sip| sip.status() < Some(300) && sip.to_tag().is_some());
        let own = || tagged().filter(|sip| sip.to_tag() == self.sip.to_tag());
        let response = own().find(|sip| is_success(sip)).or_else(|| own().last()).or_else(|| tagged().next());
        let response = known(response, "no response to the INVITE set up a dialog")?;
        let dialog = match invite.record.from {
            Party::Ue => Dialog::uac(invite.sip, response),
            _ => Dialog::uas(invite.sip, response.to_tag().unwrap_or_default()),
        };
        Ok(dialog.map(|mut dialog| {
            let ours: Vec<_> = self.ours().map(|past| past.sip).filter(|sip| dialog.matches(sip)).collect();
            ours.into_iter().rev().for_each(|sip| _ = dialog.receive(sip));
            dialog
        }))
    }
}
