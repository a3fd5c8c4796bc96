//! The `generic_*` checks of the IPv6 Ready Logo tests for IMS user equipment, under their own ids.

mod authentication;
mod dialogs;
mod invite;
mod messages;
mod register;
mod requests;
mod responses;
mod sets;
mod transactions;

pub use self::sets::SETS;
use super::Rule;
use super::sets::Table;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    let mut tables = vec![
        (Table::Syntax, messages::syntax()),
        (Table::EveryMessage, messages::every_message()),
        (Table::EveryRequest, messages::every_request()),
        (Table::OutsideDialog, messages::outside_a_dialog()),
        (Table::AfterAgreement, requests::after_agreement()),
    ];
    let named_by_id = [
        messages::restated(),
        responses::any(),
        responses::to_invite(),
        responses::to_options(),
        register::form(),
        register::binding(),
        register::credentials(),
        register::security(),
        authentication::rules(),
        requests::outside_a_dialog(),
        requests::subscribe(),
        invite::invite(),
        dialogs::rules(),
        transactions::rules(),
    ];
    tables.extend(named_by_id.map(|rows| (Table::Generic, rows)));
    tables
}
