//! The registration that a message belongs to. An emergency one stands beside the ordinary one, with
//! a challenge and SAs of its own.

use super::case::{Case, Exchange, is_success};
use super::rule::{Judged, known};
use crate::sip::Message;

fn is_challenge(exchange: &Exchange) -> bool {
    exchange.response.sip.status() == Some(401)
}

fn binds(exchange: &Exchange) -> bool {
    is_success(exchange.response.sip) && !exchange.request.sip.is_deregistration()
}

impl<'a> Case<'a> {
    /// The REGISTERs of one kind with our final responses, the latest first.
    fn registers(&self, emergency: bool) -> impl Iterator<Item = Exchange<'a>> + use<'a> {
        self.exchanges("REGISTER").filter(move |each| each.request.sip.is_emergency_register() == emergency)
    }

    /// The latest 2xx that gave the phone a registration of that kind.
    pub fn standing(&self, emergency: bool) -> Option<Exchange<'a>> {
        self.registers(emergency).find(binds)
    }

    /// Where both kinds stand, the port that a message comes from tells which is its own.
    fn is_emergency(&self) -> bool {
        if self.sip.is_emergency_register() || (self.sip.is("REGISTER") && !self.sip.is_deregistration()) {
            return self.sip.is_emergency_register();
        }
        let Some(emergency) = self.standing(true) else { return false };
        let has_port = |Exchange { request, .. }: Exchange| {
            let contact = request.sip.contact().and_then(|contact| contact.uri.port);
            [Some(request.record.flow.src.port()), contact].contains(&Some(self.flow.src.port()))
        };
        let calls_for_help = self.sip.request_uri().is_some_and(|uri| uri.text.starts_with("urn:service:sos"));
        self.standing(false).is_none_or(|ordinary| has_port(emergency) && (calls_for_help || !has_port(ordinary)))
    }

    /// The latest 2xx that registered the phone.
    pub fn registration(&self) -> Judged<'a, Exchange<'a>> {
        known(self.standing(self.is_emergency()), "the phone has not registered")
    }

    /// The 401 that a REGISTER answers, or else the one that led to the registration in force.
    pub fn challenged(&self) -> Judged<'a, Exchange<'a>> {
        let emergency = self.is_emergency();
        let latest = self.registers(emergency).find(is_challenge);
        let in_force = self.registers(emergency).skip_while(|each| !binds(each)).find(is_challenge);
        let has_call_id = |each: &Exchange| each.request.sip.call_id() == self.sip.call_id();
        let own = match self.sip.is("REGISTER") {
            true => latest.filter(has_call_id).or(in_force.filter(has_call_id)),
            false => in_force,
        };
        known(own.or(latest), "no 401 came before")
    }

    /// Whether this is a REGISTER, and our last word on its registration was a 401.
    pub fn follows_challenge(&self) -> bool {
        self.sip.is("REGISTER") && self.registers(self.is_emergency()).next().is_some_and(|last| is_challenge(&last))
    }

    /// A parameter of the challenge.
    pub fn challenge(&self, name: &str) -> Judged<'a, Option<&'a str>> {
        let challenge = known(self.challenged()?.response.sip.challenge_for(self.sip), "the 401 had no challenge")?;
        Ok(crate::sip::Auth::parse(challenge).get(name))
    }

    /// The latest with this Call-ID, or failing that the latest of this kind.
    pub fn previous_register(&self) -> Judged<'a, &'a Message> {
        let emergency = self.is_emergency();
        let is_akin = |sip: &&Message| sip.is("REGISTER") && sip.is_emergency_register() == emergency;
        let all = || self.earlier().map(|past| past.sip).filter(is_akin);
        known(all().find(|sip| sip.call_id() == self.sip.call_id()).or_else(|| all().next()), "no REGISTER came before")
    }

    /// The first identity of P-Associated-URI (TS 24.229 clause 5.1.1.2.1).
    pub fn default_identity(&self) -> Judged<'a, &'a str> {
        let first = self.registration()?.response.sip.addresses("P-Associated-URI").next();
        Ok(first.map_or(self.profile.default_id(), |address| address.uri.text))
    }

    /// The identities with which the phone may subscribe to its registration: the default one,
    /// or with an ISIM the one that it registered (TS 24.229 clause 5.1.1.3).
    pub fn subscribing_identities(&self) -> Judged<'a, Vec<&'a str>> {
        let registered = self.registration()?.request.sip.to().filter(|_| self.profile.imsi.is_none());
        let mut identities: Vec<_> =
            [self.default_identity()?].into_iter().chain(registered.map(|to| to.uri.text)).collect();
        identities.dedup();
        Ok(identities)
    }
}
