//! A call from the phone.

use super::{Call, Stage};
use crate::ims::sdp;
use crate::sip::{Builder, Dialog, Message};
use crate::ue::Phone;
use crate::ue::defects::Quirk;
use crate::ue::habits::Choice;
use crate::ue::headers::ALLOW;
use crate::ue::recovery::is_timeout;

/// How many early dialogs of one call are kept.
const MAX_FORKS: usize = 16;

impl Phone {
    pub(in crate::ue) fn dial(&mut self) {
        let profile = &self.setup.profile;
        let target = if profile.emergency { "urn:service:sos".into() } else { profile.network.far_party.clone() };
        self.dial_to(&target);
    }

    pub(super) fn dial_to(&mut self, target: &str) -> Option<&mut Call> {
        let volte = self.setup.profile.ue.preconditions;
        let invite = self.initial_request("INVITE", target)?;
        let mut media = self.new_media();
        media.reserved = self.chooses(Choice::ResourcesReady);
        let invite = invite
            .header("Supported", if volte { "100rel, precondition, timer" } else { "100rel, timer" })
            .header("Allow", ALLOW.join(", "))
            .header("Accept", "application/sdp, application/3gpp-ims+xml")
            .body(sdp::CONTENT_TYPE, media.offer(volte));
        let call = Call::new(self.send_request(invite.build()), media, Stage::Calling);
        Some(self.begin_call(call))
    }

    pub(in crate::ue) fn invite_answered(&mut self, invite: &Message, response: &Message, status: u16) {
        if invite.to_tag().is_some() {
            return self.reinvite_answered(invite, response, status);
        }
        let mut call = self.call.take_if(|call| call.has(invite));
        let referral = call.as_mut().and_then(|call| call.referral.take_if(|_| status >= 200));
        match (status, call) {
            _ if is_timeout(response) => {}
            (300.., _) => {
                self.send_request(Builder::ack_of_failure(invite, response).build());
                // Whether to call again is for the user to say.
                self.redial_at = self.retry_time(response).filter(|_| self.has(Quirk::IgnoresRetryAfter));
            }
            (200.., Some(mut call)) if call.stage == Stage::Confirmed => {
                self.another_fork_answered(&mut call, response);
                self.call = Some(call);
            }
            (200.., call) => {
                // A 2xx that nobody wants any more still gets its ACK, and then a BYE (RFC 3261 section 15).
                let mut call = call.unwrap_or_else(|| Call::new(invite.clone(), self.new_media(), Stage::Cancelled));
                let wanted = call.stage != Stage::Cancelled;
                self.confirm(&mut call, response);
                if wanted { self.call = Some(call) } else { self.request_in(&mut call, "BYE", |bye| bye) }
            }
            (_, Some(mut call)) => {
                self.progress(&mut call, response);
                self.call = Some(call);
            }
            (_, None) => {}
        }
        referral.into_iter().for_each(|referral| self.report_referral(referral, status));
    }

    fn confirm(&mut self, call: &mut Call, ok: &Message) {
        call.follow(ok);
        call.stage = Stage::Confirmed;
        self.follow_timer(call, ok);
        if let (Some(dialog), Some(cseq)) = (&call.dialog, call.invite.cseq()) {
            let ack = dialog.ack(&self.via("ACK"), cseq.number).copy(&call.invite, "Session-ID");
            self.send_request(ack.build());
        }
    }

    /// The first answer stands. Any other is acknowledged and ended (TS 24.229 clause 5.1.3.1).
    fn another_fork_answered(&mut self, call: &mut Call, ok: &Message) {
        if call.dialog.as_ref().is_some_and(|dialog| dialog.matches(ok)) || self.has(Quirk::IgnoresSecondAnswer) {
            return;
        }
        let other = Call::new(call.invite.clone(), self.new_media(), Stage::Early);
        let mut other = Call { forks: call.forks.clone(), ..other };
        self.confirm(&mut other, ok);
        if !self.has(Quirk::KeepsSecondDialog) {
            self.request_in(&mut other, "BYE", |bye| bye);
        }
    }

    fn progress(&mut self, call: &mut Call, response: &Message) {
        if call.stage == Stage::Calling {
            call.stage = Stage::Early;
        }
        if call.stage != Stage::Early || response.to_tag().is_none() {
            return;
        }
        call.follow(response);
        // Only the next in order is acknowledged (RFC 3262 section 4).
        let is_next = |&rseq: &u32| call.rseq.is_none_or(|last| last.checked_add(1) == Some(rseq));
        let rseq = response.number("RSeq").filter(|_| response.lists("Require", "100rel")).filter(is_next);
        if let (Some(rseq), Some(cseq)) = (rseq, response.cseq()) {
            call.rseq = Some(rseq);
            self.request_in(call, "PRACK", |prack| prack.header("RAck", format!("{rseq} {} INVITE", cseq.number)));
        }
    }

    /// The answer to a PRACK, an UPDATE, a CANCEL or a BYE.
    pub(in crate::ue) fn call_request_answered(&mut self, request: &Message, response: &Message, status: u16) {
        let Some(mut call) = self.call.take_if(|call| call.has(request)) else { return };
        if request.is("CANCEL") && status == 408 {
            return;
        }
        call.media.accept(response.body());
        if request.is("UPDATE") && status < 300 && call.stage == Stage::Confirmed {
            self.follow_timer(&mut call, response);
        }
        // The bearer is up by the time that the answer is acknowledged (RFC 3312 section 7).
        let reserving = call.stage == Stage::Early && call.media.remote_reserved.is_some() && !call.media.reserved;
        if request.is("PRACK") && status < 300 && reserving {
            call.media.reserved = true;
            let (contact, offer) = (self.contact("UPDATE"), call.media.offer(true));
            self.request_in(&mut call, "UPDATE", |update| {
                update.header("Contact", contact).header("Require", "precondition").body(sdp::CONTENT_TYPE, offer)
            });
        }
        self.call = Some(call);
    }
}

impl Call {
    /// Takes the dialog and any answer from a response. The CSeq goes on from that of an early dialog.
    fn follow(&mut self, response: &Message) {
        self.forks.truncate(MAX_FORKS);
        self.forks.extend(self.dialog.take().map(|dialog| (dialog, self.rseq)));
        let (early, rseq) = self.forks.extract_if(.., |(dialog, _)| dialog.matches(response)).next().unzip();
        self.rseq = rseq.flatten();
        self.dialog = Dialog::uac(&self.invite, response).map(|dialog| match early {
            Some(Dialog { local_cseq, remote_cseq, .. }) => Dialog { local_cseq, remote_cseq, ..dialog },
            None => dialog,
        });
        self.media.accept(response.body());
    }
}
