//! What the phone does when the network refuses a request, or never answers it.

use std::time::Duration;

use super::Phone;
use super::defects::Quirk;
use crate::base::time::Time;
use crate::base::xml;
use crate::journal::UeAction;
use crate::sip::Message;

/// How soon a phone that does not wait as it should tries again.
pub const AT_ONCE: Duration = Duration::from_secs(1);

/// The time that Retry-After gives (RFC 3261 section 20.33).
pub fn retry_after(response: &Message) -> Option<Duration> {
    let seconds: u32 = response.header("Retry-After")?.split([' ', ';', '(']).next()?.parse().ok()?;
    Some(Duration::from_secs(seconds.into()))
}

/// A transaction that times out is reported as a 408 of the phone's own making, which has no To tag.
pub fn is_timeout(response: &Message) -> bool {
    response.status() == Some(408) && response.to_tag().is_none()
}

/// Whether the 3GPP body of a response asks for a new registration (TS 24.229 clause 7.6).
fn asks_for_restoration(response: &Message) -> bool {
    let Some(document) = xml::parse(response.body()) else { return false };
    let says = |element, word| {
        let mut nodes = document.descendants().filter(|node| node.tag_name().name() == element);
        nodes.any(|node| node.text().is_some_and(|text| text.trim() == word))
    };
    response.lists("Content-Type", "application/3gpp-ims+xml")
        && says("type", "restoration")
        && says("action", "initial-registration")
}

impl Phone {
    /// When a refused request may go again, if the response says.
    pub(super) fn retry_time(&self, response: &Message) -> Option<Time> {
        retry_after(response).map(|pause| self.now + if self.has(Quirk::IgnoresRetryAfter) { AT_ONCE } else { pause })
    }

    /// A 504 from a proxy on its own Path or Service-Route can make the phone register afresh (clause 5.1.2A.1.6).
    pub(super) fn restore_if_asked(&mut self, response: &Message) {
        let Some(binding) = self.registration.binding.as_ref().filter(|_| response.status() == Some(504)) else {
            return;
        };
        let is_own = response.addresses("P-Asserted-Identity").any(|sender| binding.passes(&sender.uri));
        if is_own && asks_for_restoration(response) && !self.has(Quirk::IgnoresRestoration) {
            self.deregistered();
            self.wishes.push_back(UeAction::Register);
        }
    }
}
