//! Habits in how the same message is written: names, case, white space, rows and their order.

use super::Effect::Edit;
use super::Habit;
use crate::sip::{Message, full_name};
use crate::ue::defects::On::*;

pub const HABITS: &[Habit] = habits! {
    "compact-names" "Uses the one-letter header names" ["RFC 3261, 7.3.3"]: Edit(Any, |m| names(m, compact));
    "lower-case-names" "Writes header names in lower case" ["RFC 3261, 7.3.1"]:
        Edit(Any, |m| names(m, str::to_ascii_lowercase));
};

/// A header's name and value.
type Row = (String, String);

/// With the header rows written anew.
fn rewritten(message: &Message, change: impl FnOnce(&mut Vec<Row>)) -> Message {
    let mut rows: Vec<Row> = message.headers().map(|row| (row.name.into(), row.value.into())).collect();
    change(&mut rows);
    let rows: String = rows.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    Message::parse([format!("{}\r\n{rows}\r\n", message.start_line()).as_bytes(), message.after_headers()].concat())
}

fn names(message: &Message, change: fn(&str) -> String) -> Message {
    rewritten(message, |rows| rows.iter_mut().for_each(|(name, _)| *name = change(name)))
}

fn compact(name: &str) -> String {
    let mut letters = ('a'..='z').map(String::from);
    letters.find(|letter| full_name(letter).eq_ignore_ascii_case(name)).unwrap_or_else(|| name.into())
}
