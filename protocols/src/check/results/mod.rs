//! The observable results that single IPv6 Ready tests have beside their generic checks.
//!
//! A row with no test is the `rule` of a step, and is judged by what the UE does or fails to do there.

mod associations;
mod registration;
mod sessions;

use super::Rule;
use super::sets::Table;

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    let all = [
        registration::renewal(),
        registration::challenges(),
        registration::ending(),
        registration::subscription(),
        associations::use_of(),
        associations::deletion(),
        associations::algorithms(),
        sessions::calling(),
        sessions::answering(),
        sessions::refusing(),
        sessions::timers(),
    ];
    all.map(|rows| (Table::Single, rows)).into()
}
