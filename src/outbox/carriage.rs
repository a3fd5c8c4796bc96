//! Which transport and which connection carry a message, and what that allows of its compression.

use super::encode::{Built, Form};
use super::{Draft, Encoder};
use crate::base::packet::{Flow, Transport};
use crate::sigcomp::compress::Program;
use crate::sip::Message;

/// The longest request for UDP on a path whose MTU is not known (RFC 3261, 18.1.1).
const MAX_DATAGRAM: usize = 1300;

pub const MIXING: &str = "the UE opened this connection with plain SIP, and RFC 5049 (5) forbids SigComp on it";

impl Encoder<'_> {
    /// The flow for a message that is to be SigComp. A request can leave a plain connection for a new one.
    pub(super) fn flow_for_sigcomp(&self, draft: &Draft, flow: Flow) -> Flow {
        let is_plain = |flow| self.endpoint.wire.must_compress(flow) == Some(false);
        let other = self.routes.listening(draft.to, flow).filter(|_| draft.sip.is_request() && is_plain(flow));
        other.filter(|other| !is_plain(*other)).unwrap_or(flow)
    }

    /// One connection never carries both SIP and SigComp (RFC 5049, 5). Gives a remark if that changes the form.
    pub(super) fn suited(&self, form: Form, flow: Flow) -> (Form, Option<String>) {
        match (form, self.endpoint.wire.must_compress(flow)) {
            (Form::Compressed(_), Some(false)) => (Form::Plain, Some(format!("not compressed: {MIXING}"))),
            (Form::Plain, Some(true)) => (
                Form::Compressed(Some(Program::Uncompressed)),
                Some("in SigComp that only copies it, as its connection carries SigComp (RFC 5049, 5)".into()),
            ),
            (form, _) => (form, None),
        }
    }

    /// A valid request that is too long for UDP goes over TCP, and so does the CANCEL of one (RFC 3261, 9.1).
    pub(super) fn changed_to_tcp(&self, draft: &Draft, built: Built) -> Built {
        let may_change = self.settings.profile.network.change_to_tcp
            && built.flow.transport == Transport::Udp
            && built.sip.is_request()
            && !draft.is_transport_given
            && built.faults.is_empty()
            && !matches!(built.form, Form::Fixed(_));
        if !may_change {
            return built;
        }
        let follows_invite = built.sip.is("CANCEL") && !names_transport(&built.sip, Transport::Udp);
        let is_long =
            || built.sip.bytes().len() > MAX_DATAGRAM && self.encode(&built).message.wire.len() > MAX_DATAGRAM;
        let flow = Flow { transport: Transport::Tcp, ..built.flow };
        let suits = self.suited(built.form.clone(), flow).1.is_none();
        match follows_invite || is_long() {
            true if suits && !self.endpoint.wire.was_refused(flow) => {
                Built { may_fall_back: true, ..built.over(Transport::Tcp) }
            }
            true => built.over(Transport::Udp),
            false => built,
        }
    }
}

impl Built {
    /// The same request between the same ports, with its Via to match (RFC 3261, 18.1.1).
    pub(super) fn over(self, transport: Transport) -> Self {
        Self {
            flow: Flow { transport, ..self.flow },
            meant: with_transport(self.meant, transport),
            sip: with_transport(self.sip, transport),
            original: self.original.map(|original| with_transport(original, transport)),
            may_fall_back: false,
            ..self
        }
    }
}

fn names_transport(request: &Message, transport: Transport) -> bool {
    request.top_via().is_none_or(|via| via.transport.eq_ignore_ascii_case(&transport.to_string()))
}

pub fn with_transport(request: Message, transport: Transport) -> Message {
    match request.top_via().filter(|_| !names_transport(&request, transport)) {
        Some(via) => request.replacing(via.transport, transport.to_string()),
        None => request,
    }
}
