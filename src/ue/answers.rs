//! The checks that any request to the phone goes through (RFC 3261 section 8.2), and the simple answers.

use super::Phone;
use super::headers::ALLOW;
use super::link::Incoming;
use crate::ims::sdp;
use crate::sip::{self, Builder, Message};

/// The extensions that a request may require.
const SUPPORTED: [&str; 4] = ["100rel", "precondition", "path", "gruu"];

impl Phone {
    pub(super) fn serve(&mut self, request: Incoming) {
        let method = request.sip.method().unwrap_or_default();
        if method == "ACK" {
            return self.acknowledged(&request.sip);
        }
        if let Some(refusal) = self.refusal(&request.sip) {
            return self.respond(&request, refusal);
        }
        match method {
            "NOTIFY" => self.notified(request),
            "MESSAGE" => self.reply(&request, 200),
            "OPTIONS" => {
                let ok = self.plain(&request.sip, 200).header("Allow", ALLOW.join(", "));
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

    fn refusal(&mut self, request: &Message) -> Option<Builder> {
        let method = request.method().unwrap_or_default();
        let is_unknown = |tag: &&str| method != "CANCEL" && !SUPPORTED.iter().any(|own| own.eq_ignore_ascii_case(tag));
        let unsupported: Vec<_> = request.values("Require").filter(is_unknown).collect();
        let is_whole = ["From", "To", "Call-ID"].iter().all(|name| request.header(name).is_some())
            && request.cseq().is_some_and(|cseq| cseq.method == method)
            && request.content_length().is_none_or(|length| length <= request.after_headers().len());
        let has_sdp = |kind: &str| kind == sdp::CONTENT_TYPE || kind.starts_with("multipart/");
        let kind = request.token("Content-Type").unwrap_or_default().to_ascii_lowercase();
        Some(if !request.version().eq_ignore_ascii_case("SIP/2.0") {
            self.plain(request, 505)
        } else if !is_whole {
            self.plain(request, 400)
        } else if !ALLOW.contains(&method) {
            let status = if sip::methods().iter().any(|known| known == method) { 405 } else { 501 };
            self.plain(request, status).header("Allow", ALLOW.join(", "))
        } else if !request.request_uri().is_some_and(|uri| uri.is_sip() || uri.scheme.eq_ignore_ascii_case("tel")) {
            self.plain(request, 416)
        } else if !unsupported.is_empty() {
            self.plain(request, 420).header("Unsupported", unsupported.join(", "))
        } else if matches!(method, "INVITE" | "UPDATE") && !request.body().is_empty() && !has_sdp(&kind) {
            self.plain(request, 415).header("Accept", sdp::CONTENT_TYPE)
        } else {
            return None;
        })
    }
}
