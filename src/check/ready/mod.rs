//! The `generic_*` checks of the IPv6 Ready Logo tests for IMS user equipment, under their own ids.

mod invite;
mod messages;
mod register;
mod requests;
mod responses;

use super::Rule;
use super::sets::Table;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    vec![
        (Table::Syntax, messages::syntax()),
        (Table::EveryMessage, messages::every_message()),
        (Table::EveryRequest, messages::every_request()),
        (Table::OutsideDialog, messages::outside_a_dialog()),
        (Table::Generic200, responses::ok()),
        (Table::EveryRegister, register::both()),
        (Table::GenericRegister, register::first()),
        (Table::GenericAuthRegister, register::second()),
        (Table::AfterAgreement, requests::after_agreement()),
        (Table::SubscribeAndInvite, requests::subscribe_and_invite()),
        (Table::GenericSubscribe, requests::subscribe()),
        (Table::GenericInvite, invite::invite()),
        (Table::GenericAck, requests::ack()),
    ]
}
