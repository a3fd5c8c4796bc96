//! The phone's short messages over IP (TS 24.341, 5.3.1 and 5.3.2).

use std::collections::VecDeque;

use super::Phone;
use super::defects::Quirk;
use super::link::Incoming;
use crate::ims::sms::{self, Address, Direction, RpKind, Rpdu, Tpdu, UserData};
use crate::sip::Message;

/// The RP-Cause values that it gives, and the TP-Failure-Cause of each.
const MEMORY_EXCEEDED: (u8, u8) = (22, 0xd3);
const INVALID_INFORMATION: (u8, u8) = (96, 0xff);

#[derive(Default)]
pub struct Outbox {
    /// The first has been submitted, and each other goes when the one before is acknowledged.
    parts: VecDeque<UserData>,
    /// Of the last one submitted. It serves both layers.
    reference: u8,
}

impl Phone {
    /// Sends the profile's text, in place of any that is still on its way.
    pub(super) fn write_sms(&mut self) {
        let parts = UserData::of_text(&self.setup.profile.ue.text, self.sms.reference);
        self.sms.parts = parts.unwrap_or_default().into();
        self.submit();
    }

    fn submit(&mut self) {
        let Some(data) = self.sms.parts.front().cloned() else { return };
        if !self.has(Quirk::ReusesSmsReference) {
            self.sms.reference = self.sms.reference.wrapping_add(1);
        }
        let (profile, reference) = (&self.setup.profile, self.sms.reference);
        let (to, centre) = (Address::of_uri(&profile.network.far_number), profile.network.sms_centre.clone());
        let tpdu = Some(Tpdu::Submit { reference, to, wants_report: profile.ue.status_report, data });
        let kind = RpKind::Data { centre: Address::of_uri(&centre) };
        self.send_sms(&centre, None, &Rpdu { direction: Direction::FromUe, reference, kind, tpdu });
    }

    fn send_sms(&mut self, target: &str, in_reply_to: Option<&str>, rpdu: &Rpdu) {
        let Some(request) = self.initial_request("MESSAGE", target) else { return };
        let request = request.headers("In-Reply-To", in_reply_to).body(sms::CONTENT_TYPE, rpdu.write());
        // RFC 3428, 4.
        self.send_request(request.build().without_header("Contact").without_header("Allow-Events"));
    }

    /// Any MESSAGE gets 200. What its body calls for follows in a MESSAGE of the phone's.
    pub(super) fn messaged(&mut self, request: &Incoming) {
        self.reply(request, 200);
        match Rpdu::of(&request.sip) {
            Some(Ok(rpdu)) if rpdu.direction == Direction::FromUe => {}
            Some(Ok(rpdu)) if rpdu.needs_answer() => {
                let is_full = self.setup.profile.ue.inbox_full && rpdu.user_data().is_some();
                self.report(&request.sip, rpdu.reference, is_full.then_some(MEMORY_EXCEEDED));
            }
            Some(Ok(Rpdu { reference, kind, .. })) if reference == self.sms.reference => {
                if kind == RpKind::Ack {
                    self.sms.parts.pop_front();
                } else {
                    self.sms.parts.clear();
                }
                self.submit();
            }
            Some(Err(_)) if request.sip.body().len() > 1 && request.sip.body()[0] == 1 => {
                self.report(&request.sip, request.sip.body()[1], Some(INVALID_INFORMATION));
            }
            _ => {}
        }
    }

    /// Acknowledges or refuses what was delivered, to the gateway that P-Asserted-Identity names.
    fn report(&mut self, delivery: &Message, reference: u8, causes: Option<(u8, u8)>) {
        let gateway = delivery.addresses("P-Asserted-Identity").next().or(delivery.from());
        let Some(gateway) = gateway.filter(|_| !self.has(Quirk::NeverAcknowledgesSms)) else { return };
        let kind = causes.map_or(RpKind::Ack, |(cause, _)| RpKind::Error { cause });
        let tpdu = Some(Tpdu::DeliverReport { failure: causes.map(|(_, failure)| failure) });
        let rpdu = Rpdu { direction: Direction::FromUe, reference, kind, tpdu };
        self.send_sms(gateway.uri.text, delivery.call_id(), &rpdu);
    }
}
