//! What the phone does inside an established call: hold (RFC 3264, 8.4), session timers (RFC 4028) and transfer
//! (RFC 3515).

use std::time::Duration;

use super::{Call, Stage};
use crate::base::time::Time;
use crate::ims::sdp;
use crate::sip::{Builder, Message, NameAddr, reason_phrase};
use crate::ue::Phone;
use crate::ue::defects::Quirk;
use crate::ue::link::Incoming;
use crate::ue::recovery::is_timeout;

/// The least session interval, in seconds (RFC 4028, 4).
const MIN_SE: u32 = 90;

pub struct SessionTimer {
    /// In seconds.
    interval: u32,
    is_refresher: bool,
    /// When the phone refreshes the session, or else ends it.
    pub due: Time,
}

impl SessionTimer {
    /// RFC 4028, 10.
    fn new(now: Time, interval: u32, is_refresher: bool) -> Self {
        let seconds = if is_refresher { interval / 2 } else { interval - (interval / 3).min(32) };
        Self { interval, is_refresher, due: now + Duration::from_secs(seconds.into()) }
    }
}

/// The interval and the refresher that a message names.
fn session_expires(message: &Message) -> Option<(u32, Option<&str>)> {
    let interval = message.token("Session-Expires")?.parse::<u32>().ok()?.max(MIN_SE);
    Some((interval, message.params("Session-Expires")?.get("refresher")))
}

impl Phone {
    /// Holds the call, or resumes it.
    pub(in crate::ue) fn hold(&mut self, holds: bool) {
        let Some(mut call) = self.call.take() else { return };
        (call.media.holds, call.is_reinviting) = (holds, true);
        let (contact, offer) = (self.contact("INVITE"), call.media.offer(false));
        self.request_in(&mut call, "INVITE", |invite| invite.header("Contact", contact).body(sdp::CONTENT_TYPE, offer));
        self.call = Some(call);
    }

    pub(super) fn reinvite_answered(&mut self, invite: &Message, response: &Message, status: u16) {
        if status >= 300 && !is_timeout(response) {
            self.send_request(Builder::ack_of_failure(invite, response).build());
        }
        let Some(mut call) = self.call.take_if(|call| call.has(invite) && status >= 200) else { return };
        call.is_reinviting = false;
        match (status, &call.dialog, invite.cseq()) {
            // RFC 3261, 12.2.1.2.
            (408 | 481, ..) => return self.request_in(&mut call, "BYE", |bye| bye),
            (..300, Some(dialog), Some(cseq)) => {
                let ack = dialog.ack(&self.via("ACK"), cseq.number).copy(&call.invite, "Session-ID");
                self.send_request(ack.build());
                call.media.accept(response.body());
                self.follow_timer(&mut call, response);
            }
            // The session stays as it was (RFC 3261, 14.1).
            _ => call.media.holds = !call.media.holds,
        }
        self.call = Some(call);
    }

    /// Completes the 2xx to an INVITE or an UPDATE, which sets the session timer or turns it off (RFC 4028, 9).
    pub(super) fn with_timer(&self, ok: Builder, call: &mut Call, request: &Message) -> Builder {
        call.timer = None;
        let Some((interval, asked)) = session_expires(request) else { return ok };
        let supports = request.lists("Supported", "timer");
        let is_refresher = !supports || asked.is_some_and(|asked| asked.eq_ignore_ascii_case("uas"));
        call.timer = Some(SessionTimer::new(self.now, interval, is_refresher));
        ok.header("Session-Expires", format!("{interval};refresher={}", if is_refresher { "uas" } else { "uac" }))
            .headers("Require", supports.then_some("timer"))
    }

    /// Takes the session timer from a 2xx to the phone's INVITE or UPDATE (RFC 4028, 7.2).
    pub(super) fn follow_timer(&self, call: &mut Call, ok: &Message) {
        call.timer = session_expires(ok).map(|(interval, refresher)| {
            SessionTimer::new(self.now, interval, refresher.is_none_or(|it| it.eq_ignore_ascii_case("uac")))
        });
    }

    pub(in crate::ue) fn tick_calls(&mut self) {
        let now = self.now;
        while self.attend_to(|call| call.timer.as_ref().is_some_and(|timer| timer.due <= now))
            && let Some(mut call) = self.call.take()
        {
            let Some(SessionTimer { interval, is_refresher: true, .. }) = call.timer.take() else {
                self.request_in(&mut call, "BYE", |bye| bye);
                continue;
            };
            let contact = self.contact("UPDATE");
            if !self.has(Quirk::NeverRefreshesSession) {
                self.request_in(&mut call, "UPDATE", |update| {
                    let update = update.header("Contact", contact).header("Supported", "timer");
                    update.header("Session-Expires", format!("{interval};refresher=uac"))
                });
            }
            self.call = Some(call);
        }
    }

    /// Asks the far party to call a third one.
    pub(in crate::ue) fn transfer(&mut self) {
        let Some(mut call) = self.call.take() else { return };
        let (contact, target) = (self.contact("INVITE"), format!("<sip:third@{}>", self.setup.profile.domain));
        self.request_in(&mut call, "REFER", |refer| refer.header("Contact", contact).header("Refer-To", target));
        self.call = Some(call);
    }

    /// Accepts a REFER, says so in a NOTIFY, and calls its target (RFC 3515, 2.4).
    pub(super) fn referred(&mut self, mut call: Call, refer: &Incoming) {
        let mut targets = refer.sip.values("Refer-To").map(|value| NameAddr::parse(value).uri.base().to_owned());
        let target = targets.next().filter(|_| targets.next().is_none());
        let Some(target) = target.filter(|_| call.stage == Stage::Confirmed) else {
            self.reply(refer, if call.stage == Stage::Confirmed { 400 } else { 603 });
            self.call = Some(call);
            return;
        };
        self.respond(refer, self.in_dialog(&call, &refer.sip, 202));
        let referral = (refer.sip.call_id().unwrap_or_default().to_owned(), refer.sip.cseq().map_or(0, |it| it.number));
        self.notify_referrer(&mut call, referral.1, 100);
        self.call = Some(call);
        if let Some(new) = self.dial_to(&target) {
            new.referral = Some(referral);
        }
    }

    /// Tells the referrer how the call that it asked for has ended up.
    pub(super) fn report_referral(&mut self, (call_id, id): (String, u32), status: u16) {
        if self.attend_to(|call| call.invite.call_id() == Some(&call_id))
            && let Some(mut call) = self.call.take()
        {
            self.notify_referrer(&mut call, id, status);
            self.call = Some(call);
        }
    }

    fn notify_referrer(&mut self, call: &mut Call, id: u32, status: u16) {
        let state = if status < 200 { "active;expires=180" } else { "terminated;reason=noresource" };
        let (contact, fragment) = (self.contact("INVITE"), format!("SIP/2.0 {status} {}\r\n", reason_phrase(status)));
        self.request_in(call, "NOTIFY", |notify| {
            let notify = notify.header("Contact", contact).header("Event", format!("refer;id={id}"));
            notify.header("Subscription-State", state).body("message/sipfrag;version=2.0", fragment)
        });
    }
}
