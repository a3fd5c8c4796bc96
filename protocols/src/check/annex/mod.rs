//! The default messages of TS 34.229-1 annex A, and the exceptions of annex C.30. The annex numbers
//! no rows, so each id is the clause and the header.

mod register;
mod response;
mod subscribe;

use super::Rule;
use super::sets::Table;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    vec![
        (Table::Register, register::register()),
        (Table::SubscribeReg, subscribe::reg()),
        (Table::Response, response::ok()),
        (Table::SubscribeConference, subscribe::conference()),
        (Table::SubscribeSummary, subscribe::message_summary()),
        (Table::Unsubscribe, subscribe::unsubscribe()),
        (Table::Deregister, register::deregister()),
    ]
}
