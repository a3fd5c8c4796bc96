//! Where a request to the phone goes, and the transactions that stand alone.

use super::Phone;
use super::habits::Choice;
use super::headers::ALLOW;
use super::link::Incoming;
use super::refusals::{ENCODING, LANGUAGE, SUPPORTED};
use crate::base::packet::Transport;
use crate::ims::sdp;
use crate::sip::{Builder, Message};

impl Phone {
    pub(super) fn serve(&mut self, request: Incoming) {
        let method = request.sip.method().unwrap_or_default();
        self.attend_to(|call| call.has(&request.sip));
        if method == "ACK" {
            return self.acknowledged(&request.sip);
        }
        if let Some(refusal) = self.refusal(&request.sip) {
            return self.respond(&request, refusal);
        }
        let may_try = request.flow.transport == Transport::Tcp && ["NOTIFY", "OPTIONS"].contains(&method);
        if may_try && self.chooses(Choice::TryingOverTcp) {
            self.reply(&request, 100);
        }
        match method {
            "NOTIFY" if request.sip.token("Event") != Some("refer") => self.notified(request),
            "MESSAGE" => self.messaged(&request),
            "OPTIONS" => {
                let ok = self.plain(&request.sip, 200).header("Allow", ALLOW.join(", "));
                let ok = ok.header("Allow-Events", "reg").body(sdp::CONTENT_TYPE, self.new_media().offer(false));
                let ok = ok.header("Accept-Encoding", ENCODING).header("Accept-Language", LANGUAGE);
                self.respond(
                    &request,
                    ok.header("Accept", sdp::CONTENT_TYPE).header("Supported", SUPPORTED.join(", ")),
                );
            }
            _ => self.serve_call(request),
        }
    }

    pub(super) fn reply(&mut self, request: &Incoming, status: u16) {
        let response = self.plain(&request.sip, status);
        self.respond(request, response);
    }

    pub(super) fn plain(&mut self, request: &Message, status: u16) -> Builder {
        let tag = self.new_tag();
        self.response(request, status, &tag)
    }

    /// Says that it can be reached (RFC 3903 section 4.2), if that is its habit.
    pub(super) fn publish(&mut self) {
        let binding = self.registration.binding.as_ref().filter(|_| self.chooses(Choice::PublishesPresence));
        let Some(identity) = binding.map(|binding| binding.identity.clone()) else { return };
        let tuple = "<tuple id=\"a\"><status><basic>open</basic></status></tuple>";
        let body = format!("<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"{identity}\">{tuple}</presence>");
        if let Some(request) = self.initial_request("PUBLISH", &identity) {
            self.send_request(request.header("Event", "presence").body("application/pidf+xml", body).build());
        }
    }

    /// Asks the far party what it can do (RFC 3261 section 11.1).
    pub(super) fn ask_options(&mut self) {
        let target = self.setup.profile.network.far_party.clone();
        if let Some(request) = self.initial_request("OPTIONS", &target) {
            self.send_request(request.header("Accept", "application/sdp, application/3gpp-ims+xml").build());
        }
    }
}
