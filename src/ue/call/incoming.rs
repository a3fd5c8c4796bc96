//! A call to the phone. It rings until it is told to answer.

use super::{Call, Stage};
use crate::ims::sdp;
use crate::journal::UeAction;
use crate::sip::{Dialog, Message};
use crate::ue::Phone;
use crate::ue::habits::Choice;
use crate::ue::link::Incoming;

impl Phone {
    pub(super) fn invited(&mut self, invite: Incoming) {
        if !self.has_room_for_call() || self.registration.binding.is_none() {
            return self.reply(&invite, if self.has_room_for_call() { 480 } else { 486 });
        }
        let mut media = self.new_media();
        let description = match invite.sip.body() {
            [] => Ok(media.offer(false)),
            offer => media.answer(offer),
        };
        let description = match description {
            Ok(description) => Some(description),
            Err(refusal) => {
                let response = self.not_acceptable(&invite.sip, refusal);
                return self.respond(&invite, response);
            }
        };
        let has_preconditions = media.remote_reserved.is_some();
        if has_preconditions && !["Require", "Supported"].iter().any(|name| invite.sip.lists(name, "100rel")) {
            let response = self.plain(&invite.sip, 421).header("Require", "100rel");
            return self.respond(&invite, response);
        }
        if !self.chooses(Choice::NoTrying) {
            self.reply(&invite, 100);
        }
        let dialog = Dialog::uas(&invite.sip, &self.new_tag());
        let call = Call::new(invite.sip.clone(), media, Stage::Reserving);
        let mut call = Call { incoming: Some(invite), dialog, description, ..call };
        if has_preconditions {
            self.answer_invite(&mut call, 183, true);
        }
        self.alert(&mut call);
        self.begin_call(call);
    }

    /// Rings, once the preconditions are met (RFC 3312 section 6).
    pub(super) fn alert(&mut self, call: &mut Call) {
        if call.stage == Stage::Reserving && call.media.remote_reserved != Some(false) {
            call.stage = Stage::Ringing;
            let wants = self.chooses(Choice::RingsReliably) && call.invite.lists("Supported", "100rel");
            self.answer_invite(call, 180, wants || call.invite.lists("Require", "100rel"));
        }
    }

    pub(in crate::ue) fn pick_up(&mut self) {
        let Some(mut call) = self.call.take() else { return };
        call.stage = Stage::Answered;
        self.answer_invite(&mut call, 200, false);
        self.call = Some(call);
    }

    /// The first response that is sure to arrive carries the SDP (RFC 3261 section 13.2.1).
    fn answer_invite(&mut self, call: &mut Call, status: u16, reliably: bool) {
        let Some(invite) = call.incoming.clone() else { return };
        let mut response = self.in_dialog(call, &invite.sip, status);
        if status == 200 {
            response = self.with_timer(response, call, &invite.sip);
        }
        if reliably {
            let rseq = call.rseq.map_or_else(|| 1 + self.setup.rng.below(1 << 16) as u32, |last| last + 1);
            (call.rseq, call.stage) = (Some(rseq), Stage::Unacknowledged { ringing: status == 180 });
            let required = if status == 183 { "100rel, precondition" } else { "100rel" };
            response = response.header("Require", required).header("RSeq", rseq.to_string());
        }
        if let Some(description) = call.description.take_if(|_| reliably || status == 200) {
            response = response.body(sdp::CONTENT_TYPE, description);
        }
        self.respond(&invite, response);
    }

    pub(in crate::ue) fn acknowledged(&mut self, ack: &Message) {
        if let Some(call) = self.call.as_mut().filter(|call| call.has(ack) && call.stage == Stage::Answered) {
            call.media.accept(ack.body());
            call.stage = Stage::Confirmed;
        }
    }

    /// No PRACK or ACK has come for this response (RFC 3262 section 3, RFC 3261 section 13.3.1.4).
    pub(in crate::ue) fn never_acknowledged(&mut self, response: &Message) {
        self.attend_to(|call| call.has(response));
        let is_over = |call: &mut Call| call.has(response) && response.status() < Some(300);
        let Some(mut call) = self.call.take_if(is_over) else { return };
        self.wishes.retain(|&action| action != UeAction::Answer);
        match call.unanswered() {
            Some(_) => self.decline(&call, 500),
            None => self.request_in(&mut call, "BYE", |bye| bye),
        }
    }
}

impl Call {
    /// Whether a PRACK is the one that the call waits for, which it then no longer does.
    pub(super) fn is_acknowledged_by(&mut self, prack: &Message) -> bool {
        let Stage::Unacknowledged { ringing } = self.stage else { return false };
        let rseq = prack.header("RAck").and_then(|rack| rack.split_whitespace().next()?.parse().ok());
        if rseq == self.rseq {
            self.stage = if ringing { Stage::Ringing } else { Stage::Reserving };
        }
        rseq == self.rseq
    }
}
