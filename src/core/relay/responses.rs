//! Which responses may pass, and how they go back (RFC 3261, 16.7; RFC 6026, 7.3).

use super::headers::{self, Face};
use super::requests::facing;
use super::transactions::Stage;
use super::{Decision, Parts, Passing, Relay, Role, beyond, registration};
use crate::core::simulated::ends_registration;
use crate::journal::{self, EntryId, Party};
use crate::outbox::Request;
use crate::pcscf::RegistrationEvent;
use crate::sip::Message;

/// Each of these goes back, whatever else has (RFC 3261, 16.7 step 5).
pub fn accepts_invite(response: &Message) -> bool {
    matches!(response.status(), Some(200..300)) && response.cseq().is_some_and(|cseq| cseq.method == "INVITE")
}

impl Relay {
    /// Why a response must not even end its transaction.
    pub(super) fn why_unwanted(&self, message: &journal::Message, response: &Message) -> Option<&'static str> {
        let proxied = self.transactions.answered_by(response);
        let phone = message.overheard.ue.and_then(|id| self.phones.get(id));
        match proxied {
            _ if message.from == Party::Other => Some("it answers no request of ours"),
            Some(proxied) if beyond(proxied.request.from) != message.from => Some("its request went to another party"),
            _ if phone.is_some_and(registration::needs_esp) && message.esp.is_none() => {
                Some("it did not come over the SAs (TS 33.203, 7.1)")
            }
            None if !response.call_id().is_some_and(headers::is_filler) => Some("it answers no request of ours"),
            _ => None,
        }
    }

    pub(super) fn decide_on_response(&self, response: &Message) -> Decision {
        let Some(proxied) = self.transactions.answered_by(response) else { return Decision::Nothing };
        let Some(onward) = &proxied.onward else { return Decision::Nothing };
        let fault = match headers::fault_in(response) {
            None if response.cseq().is_some_and(|cseq| cseq.method == "CANCEL") => return Decision::Nothing,
            None if !response.version().eq_ignore_ascii_case("SIP/2.0") => Some("is not SIP/2.0".into()),
            None if (response.call_id(), response.cseq()) != (onward.sip.call_id(), onward.sip.cseq()) => {
                Some("has another Call-ID or CSeq".into())
            }
            // The 487 of a UAS may have only the Via of the CANCEL.
            None if response.vias().nth(1).is_none() && !matches!(response.status(), Some(100 | 487)) => {
                Some("has lost the Via of the request's sender".into())
            }
            fault => fault,
        };
        match fault {
            Some(fault) => {
                let (who, method) = (self.name_of(beyond(proxied.request.from)), onward.sip.label());
                let request = Some(proxied.request.entry).filter(|_| !matches!(response.status(), Some(100..200)));
                Decision::Unusable(format!("{who} gave the {method} a response that {fault}"), request)
            }
            None => Decision::Response(response.clone(), proxied.request.entry),
        }
    }

    /// `cause` is the response's entry, and `entry` that of its request.
    pub(super) fn pass_response(&mut self, parts: &mut Parts, cause: EntryId, response: &Message, entry: EntryId) {
        let Some(proxied) = self.transactions.get(entry) else { return };
        let (request, id, status) = (proxied.request.clone(), proxied.phone, response.status().unwrap_or_default());
        let (was_over, onward) = (proxied.is_answered || proxied.stage == Stage::Completed, proxied.onward.clone());
        self.progress(parts, entry, status);
        let was_left = self.transactions.get_mut(entry).is_some_and(|it| std::mem::take(&mut it.owes_cancel));
        if let Some(onward) = onward.as_ref().filter(|_| was_left && status < 200)
            && let Some(cancel) = self.draft_cancel(parts, onward.id, None, id)
        {
            self.send_now(parts, &cancel, Some(id));
        }
        if let Some(onward) = onward.as_ref().filter(|_| request.sip.is("INVITE") && status >= 300) {
            self.send(parts, |sender, line| sender.acknowledge_failure(line, onward.id, response));
        }
        let Some(phone) = self.phones.get_mut(id).filter(|_| status > 100 && (!was_over || accepts_invite(response)))
        else {
            return;
        };
        if request.from == Party::Core && (200..300).contains(&status) && ends_registration(&request.sip) {
            let transport = onward.map(|onward| onward.flow.transport).unwrap_or_default();
            phone.apply(parts, &RegistrationEvent::Terminated(transport), cause);
        }
        let sip = past_our_via(&headers::framed(response), &request);
        // A 503 would tell the sender that we are the one out of service (RFC 3261, 16.7 step 6).
        let sip =
            if status == 503 { sip.replacing(sip.start_line(), "SIP/2.0 500 Server Internal Error") } else { sip };
        let made = match request.from {
            Party::Core => Ok((self.response_for_core(&sip, &request, id), None)),
            _ => self.response_for_ue(&sip, &request, id),
        };
        match made {
            Ok((sip, keys)) => {
                let draft = self.draft_response(sip, &request, Some(id));
                self.passing.push_back(Passing { draft, phone: id, cause, role: Role::Response(keys) });
            }
            Err(cause) => {
                parts.journal.note(parts.now, None, cause.clone());
                self.give_up(parts, entry, 502, &cause);
            }
        }
    }

    fn response_for_core(&self, response: &Message, request: &Request, id: journal::UeId) -> Message {
        let Some(phone) = self.phones.get(id) else { return response.clone() };
        let entry = || self.entry_for_core(phone, Face::Terminating);
        let sip = headers::turned(&headers::from_ue(response), Face::Ue, &phone.token, entry);
        let called =
            request.sip.addresses("P-Called-Party-ID").chain(request.sip.to()).find_map(|it| phone.owns(&it.uri));
        let identity = called.or(phone.binding.as_ref().and_then(|it| it.identities.first()).map(String::as_str));
        match identity.filter(|_| request.sip.to_tag().is_none() && response.status() < Some(300)) {
            Some(identity) => sip.adding("P-Asserted-Identity", format!("<{identity}>")),
            None => sip,
        }
    }

    fn response_for_ue(
        &mut self,
        response: &Message,
        request: &Request,
        id: journal::UeId,
    ) -> Result<registration::WithKeys, String> {
        let Some(phone) = self.phones.get(id) else { return Ok((response.clone(), None)) };
        let asks = request.sip.contact().is_some_and(|contact| contact.uri.params.is("comp", "sigcomp"));
        let entry = || facing(phone, "", asks).0;
        let sip = headers::turned(&headers::from_core(response), Face::Originating, &phone.token, entry);
        registration::take_keys(phone, sip, &request.sip, &mut self.rng)
    }
}

fn past_our_via(response: &Message, request: &Request) -> Message {
    if response.vias().nth(1).is_some() {
        return response.without_first_value("Via");
    }
    let stamped = crate::stack::routing::stamped(&request.sip, request.flow.src);
    response.with_header("Via", Vec::from_iter(stamped.values("Via")).join(", "))
}
