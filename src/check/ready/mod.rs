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
        (Table::A, messages::every_message()),
        (Table::B, messages::every_request()),
        (Table::C, messages::outside_a_dialog()),
        (Table::D, responses::ok()),
        (Table::E1, register::both()),
        (Table::E2, register::first()),
        (Table::F, register::second()),
        (Table::G, requests::after_agreement()),
        (Table::H, requests::subscribe_and_invite()),
        (Table::I, requests::subscribe()),
        (Table::J, invite::invite()),
        (Table::K, requests::ack()),
    ]
}
