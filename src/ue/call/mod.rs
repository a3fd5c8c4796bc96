//! The phone's calls (TS 24.229 clauses 5.1.3 to 5.1.5): what both directions share.

mod incoming;
mod outgoing;
mod session;

use self::session::SessionTimer;
use super::Phone;
use super::headers::ALLOW;
use super::link::Incoming;
use super::refusals::SUPPORTED;
use crate::base::time::Time;
use crate::ims::sdp::{self, Agent, Codec};
use crate::sip::{Builder, Dialog, Message};

/// How many calls the phone has at once.
const MAX_CALLS: usize = 4;

pub struct Call {
    /// A later call has a higher one.
    number: usize,
    invite: Message,
    /// The INVITE as it came, if the call is to the phone.
    incoming: Option<Incoming>,
    dialog: Option<Dialog>,
    /// The early dialogs of the other forks, each with its last RSeq.
    forks: Vec<(Dialog, Option<u32>)>,
    media: Agent,
    stage: Stage,
    /// The RSeq of the last reliable provisional response, sent or received.
    rseq: Option<u32>,
    /// The SDP that the phone still has to give in a response to the INVITE.
    description: Option<String>,
    timer: Option<SessionTimer>,
    /// Whether its own re-INVITE awaits a final response.
    is_reinviting: bool,
    /// The Call-ID and the CSeq of the REFER that it was made for, until the referrer has been told the outcome.
    referral: Option<(String, u32)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Nothing has answered the phone's INVITE.
    Calling,
    Early,
    Cancelled,
    /// The phone's reliable 183 or 180 has had no PRACK.
    Unacknowledged {
        ringing: bool,
    },
    /// The caller's resources are not yet reserved.
    Reserving,
    Ringing,
    /// The phone's 200 has had no ACK.
    Answered,
    Confirmed,
}

impl Call {
    fn new(invite: Message, media: Agent, stage: Stage) -> Self {
        Self {
            number: 0,
            timer: None,
            is_reinviting: false,
            referral: None,
            invite,
            incoming: None,
            dialog: None,
            forks: Vec::new(),
            media,
            stage,
            rseq: None,
            description: None,
        }
    }

    pub fn is_ringing(&self) -> bool {
        self.stage == Stage::Ringing
    }

    /// Whether it has been answered, and no change to it is under way.
    pub fn is_steady(&self) -> bool {
        self.stage == Stage::Confirmed && !self.is_reinviting
    }

    pub fn wake_at(&self) -> Option<Time> {
        self.timer.as_ref().map(|timer| timer.due)
    }

    pub fn is_offered(&self) -> bool {
        self.unanswered().is_some()
    }

    /// Whether a request is this call's INVITE once more, by another path (RFC 3261 section 8.2.2.2).
    pub fn is_merged(&self, request: &Message) -> bool {
        let same = self.invite.from_tag() == request.from_tag() && self.invite.cseq() == request.cseq();
        self.incoming.is_some() && self.has(request) && same
    }

    /// A CANCEL waits for a provisional response, and a BYE for the ACK (RFC 3261 sections 9.1 and 15).
    pub fn can_end(&self) -> bool {
        !matches!(self.stage, Stage::Calling | Stage::Answered)
    }

    pub fn has(&self, message: &Message) -> bool {
        self.invite.call_id() == message.call_id()
    }

    /// The INVITE to the phone, while it has no final response.
    fn unanswered(&self) -> Option<&Incoming> {
        self.incoming.as_ref().filter(|_| !matches!(self.stage, Stage::Answered | Stage::Confirmed))
    }

    fn tag(&self) -> &str {
        self.dialog.as_ref().map_or("", |dialog| &dialog.local_tag)
    }
}

impl Phone {
    pub(super) fn new_media(&mut self) -> Agent {
        let (rng, ue) = (&mut self.setup.rng, &self.setup.profile.ue);
        let usual: &[_] = if ue.preconditions { &[Codec::AmrWb, Codec::Amr] } else { &[Codec::Pcmu] };
        Agent::new(self.setup.local.ip(), rng.below(1 << 31) as u32, 49152 + 2 * rng.below(4096) as u16)
            .with_codecs(&ue.codecs, usual)
    }

    /// Makes the call that `is_meant` the one at hand. False if there is none.
    pub(super) fn attend_to(&mut self, is_meant: impl Fn(&Call) -> bool) -> bool {
        if let Some(at) = self.other_calls.iter().position(&is_meant) {
            let meant = self.other_calls.remove(at);
            self.other_calls.extend(self.call.replace(meant));
        }
        self.call.as_ref().is_some_and(is_meant)
    }

    /// The user's actions are for the latest call.
    pub(super) fn attend_to_latest(&mut self) {
        let latest = self.call.iter().chain(&self.other_calls).map(|call| call.number).max();
        self.attend_to(|call| Some(call.number) == latest);
    }

    /// Another call can begin only beside those that have been answered.
    pub(super) fn has_room_for_call(&self) -> bool {
        self.other_calls.len() + 1 < MAX_CALLS && self.call.iter().chain(&self.other_calls).all(Call::is_steady)
    }

    fn begin_call(&mut self, call: Call) -> &mut Call {
        self.other_calls.extend(self.call.take());
        let number = self.other_calls.iter().map(|other| other.number + 1).max().unwrap_or(0);
        self.call.insert(Call { number, ..call })
    }

    /// Ends the call in the way that its stage allows.
    pub(super) fn hang_up(&mut self) {
        let Some(mut call) = self.call.take() else { return };
        match call.stage {
            Stage::Confirmed | Stage::Answered => self.request_in(&mut call, "BYE", |bye| bye),
            _ if call.incoming.is_some() => self.decline(&call, 486),
            stage => {
                if stage == Stage::Early {
                    self.send_request(Builder::cancel(&call.invite).build());
                }
                self.call = Some(Call { stage: Stage::Cancelled, ..call });
            }
        }
    }

    fn decline(&mut self, call: &Call, status: u16) {
        if let Some(invite) = call.unanswered() {
            self.respond(invite, self.response(&invite.sip, status, call.tag()));
        }
    }

    fn request_in(&mut self, call: &mut Call, method: &str, complete: impl FnOnce(Builder) -> Builder) {
        let Some(dialog) = &mut call.dialog else { return };
        let request = dialog.request(method, &self.via(method)).copy(&call.invite, "Session-ID");
        self.send_request(complete(self.with_access(request)).build());
    }

    /// A response that sets up a dialog or refreshes its target.
    fn in_dialog(&self, call: &Call, request: &Message, status: u16) -> Builder {
        self.response(request, status, call.tag())
            .copy(request, "Record-Route")
            .header("Contact", self.contact("INVITE"))
            .header("Allow", ALLOW.join(", "))
            .headers("Supported", (status == 200).then(|| SUPPORTED.join(", ")))
            .headers("Allow-Events", (status == 200).then_some("reg"))
    }

    /// INVITE, and the requests inside a call.
    pub(super) fn serve_call(&mut self, request: Incoming) {
        let sip = &request.sip;
        if sip.is("INVITE") && sip.to_tag().is_none() {
            return self.invited(request);
        }
        let is_own = |call: &mut Call| match &call.dialog {
            _ if sip.is("CANCEL") => call.has(sip) && call.invite.branch() == sip.branch(),
            dialog => dialog.as_ref().is_some_and(|dialog| dialog.matches(sip)),
        };
        let Some(mut call) = self.call.take_if(is_own) else { return self.reply(&request, 481) };
        if !call.dialog.as_mut().is_some_and(|dialog| dialog.receive(sip)) {
            self.reply(&request, 500);
        } else if sip.is("BYE") || sip.is("CANCEL") {
            self.respond(&request, self.response(sip, 200, call.tag()));
            if sip.is("BYE") || call.unanswered().is_some() {
                return self.decline(&call, 487);
            }
        } else if sip.is("REFER") {
            return self.referred(call, &request);
        } else if sip.is("INFO") || sip.is("NOTIFY") {
            self.reply(&request, 200);
        } else if sip.is("INVITE") && call.is_reinviting {
            // RFC 3261, 14.2.
            self.reply(&request, 491);
        } else if !sip.is("PRACK") || call.is_acknowledged_by(sip) {
            self.negotiate(&mut call, &request);
            self.alert(&mut call);
        } else {
            self.reply(&request, 481);
        }
        self.call = Some(call);
    }

    /// Answers a re-INVITE, an UPDATE or a PRACK, and any offer in it.
    fn negotiate(&mut self, call: &mut Call, request: &Incoming) {
        let sip = &request.sip;
        let ok = if sip.is("PRACK") {
            self.response(sip, 200, "")
        } else {
            self.with_timer(self.in_dialog(call, sip, 200), call, sip)
        };
        call.media.reserved = true;
        let response = match sip.body() {
            [] if sip.is("INVITE") => ok.body(sdp::CONTENT_TYPE, call.media.offer(false)),
            [] => ok,
            // It answers the offer that the phone made for want of one.
            answer if sip.is("PRACK") && call.invite.body().is_empty() => {
                call.media.accept(answer);
                ok
            }
            offer => match call.media.answer(offer) {
                Ok(answer) => ok.body(sdp::CONTENT_TYPE, answer),
                Err(refusal) => self.not_acceptable(sip, refusal),
            },
        };
        self.respond(request, response);
    }

    pub(super) fn not_acceptable(&mut self, request: &Message, refusal: sdp::Refusal) -> Builder {
        let warning = format!("{} {} \"{refusal}\"", refusal.warn_code(), self.setup.profile.domain);
        self.plain(request, 488).header("Warning", warning)
    }
}
