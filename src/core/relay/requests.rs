//! Which requests may pass, and how they go on (RFC 3261, 16.3 to 16.6 and 16.10; TS 24.229, 5.2.6).

use super::headers::{self, Face, host_port, on_top};
use super::phones::{MAX_PHONES, Phone};
use super::transactions::Stage;
use super::{Decision, Parts, Passing, Relay, Role, beyond, registration};
use crate::base::packet::{Flow, Transport};
use crate::base::text::printable;
use crate::journal::{self, EntryId, Party, SentId, UeId};
use crate::outbox::{Draft, Request};
use crate::sip::{BRANCH_COOKIE, Builder, Message, quote, same_host};
use crate::stack::ipsec::State;
use crate::stack::routing;

/// The methods that can begin a dialog. A NOTIFY does so for a forked subscription (RFC 6665, 4.3).
const RECORD_ROUTED: [&str; 4] = ["INVITE", "SUBSCRIBE", "REFER", "NOTIFY"];

/// A response of our own.
pub struct Refusal {
    pub status: u16,
    pub cause: String,
    pub header: Option<(&'static str, String)>,
}

pub(super) fn refusal<T>(status: u16, cause: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal { status, cause: cause.into(), header: None })
}

impl Relay {
    pub(super) fn decide_on_request(
        &mut self,
        parts: &mut Parts,
        message: &mut journal::Message,
        sip: &Message,
    ) -> Decision {
        let (entry, from, flow) = (parts.journal.next_id(), message.from, message.flow);
        let mut request = match message.overheard.ue.and_then(|id| self.phones.get(id)) {
            Some(phone) => phone.pcscf.ue().request(entry, sip.clone(), from, flow),
            None => {
                let reply = routing::response_flow(sip, flow);
                Request { entry, sip: sip.clone(), from, flow, reply, tag: String::new() }
            }
        };
        request.tag.clone_from(&self.tag);
        match self.transactions.invite_of(&request) {
            Some(invite) if sip.is("CANCEL") => return Decision::Cancel(request, invite.request.entry),
            // The ACK of a refusal is the hop's own. That of a 2xx has another branch, if it follows RFC 3261.
            Some(invite) if sip.is("ACK") && !invite.is_accepted => return Decision::Nothing,
            _ if sip.is("ACK") && sip.to_tag() == Some(&self.tag) => return Decision::Nothing,
            _ => {}
        }
        match self.admit(parts, message, &request) {
            Ok(phone) => {
                // A new connection may come from any port, and its compartment is still the phone's.
                self.phones
                    .get_mut(phone)
                    .filter(|_| from == Party::Ue)
                    .into_iter()
                    .for_each(|it| it.seen_at(flow.src.port()));
                Decision::Request(request, phone)
            }
            Err(refusal) => Decision::Refuse(request, refusal),
        }
    }

    /// The phone that a request is from or for.
    fn admit(&mut self, parts: &mut Parts, message: &mut journal::Message, request: &Request) -> Result<UeId, Refusal> {
        let sip = &request.sip;
        let is_for_us =
            sip.request_uri().is_some_and(|uri| uri.user.is_none() && headers::names(&uri, request.flow.dst));
        if sip.is("OPTIONS") && is_for_us && headers::fault_in(sip).is_none() {
            return refusal(200, "");
        }
        validate(sip)?;
        match request.from {
            // We have answered the request that began it, so the dialog ends here.
            _ if sip.to_tag() == Some(&self.tag) => refusal(if sip.is("BYE") { 200 } else { 481 }, ""),
            _ if sip.is("CANCEL") => refusal(481, "it is for no INVITE that we know"),
            Party::Core => self.target(sip),
            Party::Ue if sip.is("REGISTER") => self.admit_register(parts, message, request),
            _ => {
                let phone = message.overheard.ue.and_then(|id| self.phones.get(id));
                // A UE that has deregistered may still end its dialogs.
                let is_leaving = |phone: &Phone| phone.pcscf.ue().is_deregistered() && sip.to_tag().is_some();
                // With SAs, they show who it is from.
                let is_bound = |phone: &Phone| {
                    let has_sas = phone.binding.is_some() && phone.pcscf.ue().has_established_sas();
                    has_sas || phone.is_bound_to(request.flow, sip)
                };
                let has_dialog = || self.phones.has_dialog(request.flow.src.ip(), sip.call_id().unwrap_or_default());
                match phone.filter(|phone| is_bound(phone) || is_leaving(phone)) {
                    None => refusal(403, "its sender is not registered here"),
                    Some(_) if sip.to_tag().is_some() && !has_dialog() => {
                        refusal(403, "it is in no dialog that began through us (TS 24.229, 5.2.6.3)")
                    }
                    Some(phone) if !registration::is_protected_enough(phone, message) => {
                        refusal(403, "it did not come over the established SAs (TS 33.203, 7.1)")
                    }
                    Some(phone) => Ok(phone.id),
                }
            }
        }
    }

    fn admit_register(
        &mut self,
        parts: &mut Parts,
        message: &mut journal::Message,
        Request { sip, flow, .. }: &Request,
    ) -> Result<UeId, Refusal> {
        let token = self.rng.token(16);
        message.overheard.ue = message.overheard.ue.or_else(|| self.phones.add(parts, sip, flow.src.ip(), token));
        let Some(phone) = message.overheard.ue.and_then(|id| self.phones.get_mut(id)) else {
            return refusal(503, format!("{MAX_PHONES} phones are registered, which is the limit"));
        };
        phone.seen_at(flow.src.port());
        phone.keep(parts.now);
        if registration::sas_of(phone, message) == Some(State::Temporary) {
            registration::verify(phone, sip)?;
        }
        phone.pcscf.follow(sip, *flow, &mut parts.endpoint.sigcomp);
        Ok(phone.id)
    }

    /// Only a registration decides where a request of the core's goes, and never its Request-URI alone.
    fn target(&self, request: &Message) -> Result<UeId, Refusal> {
        let phone = match headers::token_from_core(request) {
            Some(token) => self.phones.with_token(token),
            None => request.request_uri().and_then(|uri| self.phones.with_contact(&uri)),
        };
        match phone {
            Some(it) if it.binding.is_some() => Ok(it.id),
            // The NOTIFY that ends a subscription may come after the deregistration.
            Some(it) if it.pcscf.ue().is_deregistered() && request.to_tag().is_some() => Ok(it.id),
            Some(_) => refusal(480, "the phone is no longer registered"),
            None => refusal(404, "it is for no phone that is registered here"),
        }
    }

    pub(super) fn pass_request(&mut self, parts: &mut Parts, request: Request, id: UeId) {
        let (branch, icid) = (format!("{BRANCH_COOKIE}{}", self.rng.token(16)), self.rng.token(16));
        if is_record_routed(&request.sip) || request.sip.to_tag().is_some() {
            self.phones.get_mut(id).zip(request.sip.call_id()).into_iter().for_each(|(it, call)| it.use_dialog(call));
        }
        let (Some(phone), Some(came)) = (self.phones.get(id), parts.journal.message(request.entry)) else { return };
        let hops = request.sip.number("Max-Forwards").map_or(70, |hops| hops.saturating_sub(1));
        let sip = routing::stamped(&headers::framed(&request.sip), request.flow.src);
        let sip = sip.with_header("Max-Forwards", hops.to_string());
        let (sip, flow) = match (request.from, phone.pcscf.ue().route()) {
            (Party::Core, Some(route)) => (self.for_ue(phone, &sip, &branch), route.flow),
            (Party::Core, None) => return,
            _ => {
                let sip = self.for_core(phone, came, &sip, &icid);
                let flow = Flow { src: self.hop.ours, dst: self.hop.core, ..request.flow };
                let is_refused = parts.endpoint.wire.was_refused(flow);
                let flow = if is_refused { Flow { transport: Transport::Udp, ..flow } } else { flow };
                let via = format!("SIP/2.0/{} {};branch={branch}", flow.transport, host_port(flow.src));
                (on_top(&sip, "Via", &via), flow)
            }
        };
        let draft = self.draft(sip, beyond(request.from), flow, None, Some(id));
        let role = if request.sip.is("ACK") { Role::Alone } else { Role::Request };
        self.passing.push_back(Passing { draft, phone: id, cause: request.entry, role });
        if request.sip.is("INVITE") {
            self.respond(parts, &request, Some(id), own_response(&request, 100).build());
        }
        if !request.sip.is("ACK") {
            self.transactions.add(request, id);
        }
    }

    /// Our entry in Path or Record-Route, as the core is to use it.
    pub(super) fn entry_for_core(&self, phone: &Phone, face: Face) -> String {
        face.entry(&phone.token, &format!("{};lr", host_port(self.hop.ours)))
    }

    fn for_core(&self, phone: &Phone, came: &journal::Message, sip: &Message, icid: &str) -> Message {
        let preferred = sip.addresses("P-Preferred-Identity").find_map(|identity| phone.owns(&identity.uri));
        let mut onward = headers::from_ue(sip);
        if sip.is("REGISTER") {
            onward = registration::with_protection(phone, came, onward.without_header("Route"));
            onward = on_top(&onward, "Path", &self.entry_for_core(phone, Face::Path));
            onward = headers::listing(&headers::listing(&onward, "Supported", "path"), "Require", "path");
            onward = onward.adding("P-Visited-Network-ID", quote(&self.context.profile.domain));
        } else if let Some(binding) = phone.binding.as_ref().filter(|_| sip.to_tag().is_none()) {
            // Whatever the UE has asked for, its first request follows the Service-Route (RFC 3608, 6.1).
            onward = match binding.route.join(", ") {
                route if route.is_empty() => onward.without_header("Route"),
                route => onward.with_header("Route", route),
            };
            if let Some(identity) = preferred.or(binding.identities.first().map(String::as_str)) {
                onward = onward.adding("P-Asserted-Identity", format!("<{identity}>"));
            }
        } else {
            onward = self.past_us(&onward, came.flow);
        }
        if is_record_routed(sip) {
            onward = on_top(&onward, "Record-Route", &self.entry_for_core(phone, Face::Originating));
        }
        match sip.to_tag() {
            None => onward.adding("P-Charging-Vector", format!("icid-value={icid}")),
            Some(_) => onward,
        }
    }

    /// Without its first Route, if that is ours (RFC 3261, 16.4).
    fn past_us(&self, request: &Message, came: Flow) -> Message {
        let name = self.context.profile.network.pcscf_name.as_deref();
        let is_ours = request.addresses("Route").next().is_some_and(|route| {
            headers::names(&route.uri, came.dst) || name.is_some_and(|name| same_host(name, route.uri.host))
        });
        if is_ours { request.without_first_value("Route") } else { request.clone() }
    }

    fn for_ue(&self, phone: &Phone, sip: &Message, branch: &str) -> Message {
        let is_routed = headers::token_from_core(sip).is_some();
        let sip = if is_routed { sip.without_first_value("Route") } else { sip.without_header("Route") };
        let asks = sip.request_uri().is_some_and(|uri| uri.params.is("comp", "sigcomp"));
        let (entry, via) = facing(phone, branch, asks);
        let onward = headers::from_core(&sip);
        on_top(&if is_record_routed(&sip) { on_top(&onward, "Record-Route", &entry) } else { onward }, "Via", &via)
    }

    /// RFC 3261, 16.10.
    pub(super) fn cancel(&mut self, parts: &mut Parts, cancel: Request, invite: EntryId) {
        let Some(proxied) = self.transactions.get_mut(invite) else { return };
        let (phone, stage, is_answered) = (proxied.phone, proxied.stage, proxied.is_answered);
        let terminated = own_response(&proxied.request, 487).build();
        let request = proxied.request.clone();
        proxied.cancel = Some(cancel.clone());
        self.respond(parts, &cancel, Some(phone), own_response(&cancel, 200).build());
        match stage {
            _ if is_answered => {}
            Stage::Held => self.respond(parts, &request, Some(phone), terminated),
            Stage::Proceeding => self.pass_cancel(parts, invite),
            Stage::Sent | Stage::Slow | Stage::Completed => {}
        }
    }

    /// Passes on the CANCEL that waits, if one does.
    pub(super) fn pass_cancel(&mut self, parts: &Parts, invite: EntryId) {
        let Some(proxied) = self.transactions.get_mut(invite) else { return };
        let (Some(cancel), Some(onward), phone) = (proxied.cancel.take(), proxied.onward.clone(), proxied.phone) else {
            return;
        };
        let Some(draft) = self.draft_cancel(parts, onward.id, Some(&cancel.sip), phone) else { return };
        self.passing.push_back(Passing { draft, phone, cause: cancel.entry, role: Role::Alone });
    }

    /// It takes the way that its INVITE took in the end, and gives the Reason of the CANCEL that came (RFC 3326).
    pub(super) fn draft_cancel(
        &mut self,
        parts: &Parts,
        invite: SentId,
        came: Option<&Message>,
        phone: UeId,
    ) -> Option<Draft> {
        let invite = &parts.sender.get(invite)?.built;
        let cancel = came.into_iter().fold(Builder::cancel(&invite.sip), |cancel, came| cancel.copy(came, "Reason"));
        Some(self.draft(cancel.build(), invite.to, invite.flow, None, Some(phone)))
    }

    pub(super) fn refuse(&mut self, parts: &mut Parts, request: &Request, refusal: &Refusal) {
        if request.sip.is("ACK") || request.sip.top_via().is_none() {
            return;
        }
        let mut response = own_response(request, refusal.status);
        if let Some((name, value)) = &refusal.header {
            response = response.header(name, value);
        }
        let warning = format!("399 {} {}", host_port(request.flow.dst), quote(&printable(refusal.cause.as_bytes())));
        let response = response.headers("Warning", Some(warning).filter(|_| !refusal.cause.is_empty())).build();
        let phone = self.transactions.get(request.entry).map(|proxied| proxied.phone);
        let phone = phone.or_else(|| parts.journal.message(request.entry)?.overheard.ue);
        self.respond(parts, request, phone, response);
    }

    /// Sends a response of our own.
    pub(super) fn respond(&mut self, parts: &mut Parts, request: &Request, phone: Option<UeId>, response: Message) {
        let draft = self.draft_response(response, request, phone);
        self.send_now(parts, &draft, phone);
        if let Some(proxied) = self.transactions.get_mut(request.entry) {
            proxied.is_answered |= draft.sip.status() >= Some(200);
        }
    }
}

pub(super) fn own_response(request: &Request, status: u16) -> Builder {
    Builder::response(&routing::stamped(&request.sip, request.flow.src), status, &request.tag)
}

/// Our Record-Route entry and our Via, as a UE is to see them (RFC 3486, 4 and 5).
pub(super) fn facing(phone: &Phone, branch: &str, is_compression_asked: bool) -> (String, String) {
    let ue = phone.pcscf.ue();
    let Some(route) = ue.route() else { return Default::default() };
    let ours = ue.pcscf(route.flow, route.server_port, branch, is_compression_asked || ue.describe().compresses);
    (Face::Ue.entry(&phone.token, &ours.uri), ours.via)
}

fn is_record_routed(request: &Message) -> bool {
    RECORD_ROUTED.iter().any(|method| request.is(method)) && (request.to_tag().is_none() || request.is("NOTIFY"))
}

/// RFC 3261, 16.3.
fn validate(request: &Message) -> Result<(), Refusal> {
    if let Some(fault) = headers::fault_in(request) {
        return refusal(400, format!("it {fault}"));
    }
    let scheme = request.request_uri().map_or("", |uri| uri.scheme);
    let unknown = request.values("Proxy-Require").filter(|tag| !tag.eq_ignore_ascii_case("sec-agree"));
    let unknown = Vec::from_iter(unknown).join(", ");
    match () {
        () if !request.version().eq_ignore_ascii_case("SIP/2.0") => refusal(505, "its version is not SIP/2.0"),
        () if !["sip", "sips", "tel", "urn"].iter().any(|known| scheme.eq_ignore_ascii_case(known)) => {
            refusal(416, "its Request-URI is not sip, sips, tel or urn")
        }
        () if request.number("Max-Forwards") == Some(0) => refusal(483, "its Max-Forwards is 0"),
        () if !unknown.is_empty() && !request.is("CANCEL") && !request.is("ACK") => Err(Refusal {
            status: 420,
            cause: "its Proxy-Require names what we do not support".into(),
            header: Some(("Unsupported", unknown)),
        }),
        () => Ok(()),
    }
}
