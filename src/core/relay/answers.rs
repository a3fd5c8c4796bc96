//! A response of our own, in place of a held request or of its response.

use super::headers::host_port;
use super::requests::own_response;
use super::{Passing, Relay, Role};
use crate::ims::sdp::{self, Agent};
use crate::outbox::Request;
use crate::scenario::defaults;
use crate::sip::{Message, notation};

/// No media comes to us, so an answer names the discard port.
const DISCARD: u16 = 9;

impl Relay {
    pub fn answer_instead(&mut self, passing: &Passing, status: u16) -> Result<Passing, String> {
        let held = matches!(passing.role, Role::Request).then(|| self.transactions.get(passing.cause)).flatten();
        let request = held.map(|proxied| &proxied.request).or(passing.draft.request.as_ref());
        let request = request.ok_or_else(|| format!("this {} needs no answer", passing.draft.sip.label()))?.clone();
        let response = match status {
            200..300 => grant(&request, status),
            300..700 => self.refusal_of(&request, status)?,
            _ => return Err("the answer must be a final response".into()),
        };
        let draft = self.draft_response(response, &request, Some(passing.phone));
        Ok(Passing { draft, role: Role::Response(None), ..*passing })
    }

    /// With the headers and the body of the default message that suits any method.
    fn refusal_of(&mut self, request: &Request, status: u16) -> Result<Message, String> {
        let mut context = self.context.clone();
        (context.request, context.token) = (Some(request.sip.clone()), self.rng.token(16));
        context.pcscf.host = host_port(request.flow.dst);
        let text = context.fill_sip(&defaults::find(&status.to_string(), Some("OPTIONS"))?.text)?;
        let rest = notation::to_bytes(&text).map_err(|error| error.to_string())?;
        Ok(own_response(request, status).followed_by(&rest))
    }
}

fn grant(request: &Request, status: u16) -> Message {
    let (sip, ours, response) = (&request.sip, request.flow.dst, own_response(request, status));
    let response = match sip.method() {
        Some("REGISTER") => response.copy(sip, "Contact").copy(sip, "Expires"),
        Some("INVITE" | "SUBSCRIBE") => {
            response.header("Contact", format!("<sip:{}>", host_port(ours))).copy(sip, "Expires")
        }
        _ => response,
    };
    let mut agent = Agent::new(ours.ip(), 1, DISCARD);
    let description = match sip.body() {
        [] => sip.is("INVITE").then(|| agent.offer(false)),
        offer => agent.answer(offer).ok().filter(|_| sip.is("INVITE") || sip.is("UPDATE")),
    };
    match description {
        Some(body) => response.followed_by(format!("Content-Type: {}\r\n\r\n{body}", sdp::CONTENT_TYPE).as_bytes()),
        None => response.build(),
    }
}
