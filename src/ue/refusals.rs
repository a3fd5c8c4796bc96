//! Why the phone refuses a request before it looks at what the request is for (RFC 3261 section 8.2).

use super::Phone;
use super::headers::ALLOW;
use crate::ims::sdp;
use crate::sip::{self, Builder, Message, Uri, host_text};

/// The extensions that a request may require.
pub const SUPPORTED: [&str; 5] = ["100rel", "precondition", "path", "gruu", "timer"];
/// The only content coding and language that the phone understands.
pub const ENCODING: &str = "identity";
pub const LANGUAGE: &str = "en";
/// The event packages that it knows, whether or not it has subscribed to them.
const EVENTS: [&str; 5] = ["reg", "conference", "message-summary", "refer", "presence"];
/// The longest Request-URI that it takes, in bytes.
const MAX_URI: usize = 1024;

fn is_well_formed(request: &Message) -> bool {
    let (length, rest) = (request.content_length(), request.after_headers());
    ["From", "To", "Call-ID"].iter().all(|name| request.header(name).is_some())
        && request.cseq().is_some_and(|cseq| Some(cseq.method) == request.method())
        && length.is_none_or(|length| length <= rest.len())
        // It gives the type of a body and has one, yet says that it has none.
        && !(length == Some(0) && request.header("Content-Type").is_some() && !rest.trim_ascii().is_empty())
}

/// Section 8.2.3.
fn has_readable_body(request: &Message) -> bool {
    let kind = request.token("Content-Type").unwrap_or_default().to_ascii_lowercase();
    let only = |header, own: &str| {
        request.values(header).all(|value| value.split('-').next().is_some_and(|it| it.eq_ignore_ascii_case(own)))
    };
    (kind == sdp::CONTENT_TYPE || kind.starts_with("multipart/"))
        && only("Content-Encoding", ENCODING)
        && only("Content-Language", LANGUAGE)
}

/// With no Accept, SDP is assumed (section 20.1).
fn accepts_sdp(request: &Message) -> bool {
    request.header("Accept").is_none()
        || [sdp::CONTENT_TYPE, "application/*", "*/*"].iter().any(|kind| request.lists("Accept", kind))
}

fn has_unknown_address_type(request: &Message) -> bool {
    let body = String::from_utf8_lossy(request.body());
    let mut kinds = body.lines().filter_map(|line| line.strip_prefix("c=IN ")?.split(' ').next());
    kinds.any(|kind| !["IP4", "IP6"].contains(&kind))
}

impl Phone {
    /// The checks are in the order of section 8.2.
    pub(super) fn refusal(&mut self, request: &Message) -> Option<Builder> {
        let method = request.method().unwrap_or_default();
        let is_unknown = |tag: &&str| method != "CANCEL" && !SUPPORTED.iter().any(|own| own.eq_ignore_ascii_case(tag));
        let unsupported: Vec<_> = request.values("Require").filter(is_unknown).collect();
        let uri = request.request_uri().filter(|uri| uri.is_sip() || uri.scheme.eq_ignore_ascii_case("tel"));
        let is_initial = request.to_tag().is_none() && method != "CANCEL";
        Some(if !request.version().eq_ignore_ascii_case("SIP/2.0") {
            self.plain(request, 505)
        } else if !is_well_formed(request) {
            self.plain(request, 400)
        } else if !ALLOW.contains(&method) {
            let status = if sip::methods().iter().any(|known| known == method) { 405 } else { 501 };
            self.plain(request, status).header("Allow", ALLOW.join(", "))
        } else if uri.is_none() {
            self.plain(request, 416)
        } else if uri.is_some_and(|uri| uri.text.len() > MAX_URI) {
            self.plain(request, 414)
        } else if is_initial && uri.is_some_and(|uri| !self.is_addressed_by(&uri)) {
            self.plain(request, 404)
        } else if is_initial && self.call.as_ref().is_some_and(|call| call.is_merged(request)) {
            self.plain(request, 482)
        } else if !unsupported.is_empty() {
            self.plain(request, 420).header("Unsupported", unsupported.join(", "))
        } else if matches!(method, "INVITE" | "UPDATE") && !request.body().is_empty() && !has_readable_body(request) {
            let refusal = self.plain(request, 415).header("Accept", sdp::CONTENT_TYPE);
            refusal.header("Accept-Encoding", ENCODING).header("Accept-Language", LANGUAGE)
        } else if method == "INVITE" && !accepts_sdp(request) {
            self.plain(request, 406)
        } else if method == "INVITE" && has_unknown_address_type(request) {
            // TS 24.229 clause 6.1.3.
            self.not_acceptable(request, sdp::Refusal::AddressType)
        } else if method == "NOTIFY" && !EVENTS.iter().any(|event| request.lists("Event", event)) {
            // RFC 6665 section 4.1.3.
            self.plain(request, 489)
        } else {
            return None;
        })
    }

    /// By its address, the host of its contact, or the domain of one of its identities.
    fn is_addressed_by(&self, uri: &Uri) -> bool {
        let Some(binding) = self.registration.binding.as_ref().filter(|_| uri.is_sip()) else { return true };
        let profile = &self.setup.profile;
        let identities = profile.public_ids.iter().chain([&binding.identity]).map(|id| Uri::parse(id).host);
        let address = host_text(self.setup.local.ip());
        identities
            .chain([&*address, Uri::parse(&binding.contact).host, &profile.domain])
            .any(|host| host.eq_ignore_ascii_case(uri.host))
    }
}
