//! Which hops inside the simulated network share a line with a message.

use std::ops::Range;

use crate::journal::{Hop, Journal, Party, Record};

/// Where a message enters the network, and leaves it.
const EDGE: &str = "P-CSCF";

fn record(journal: &Journal, row: usize) -> Option<&Record> {
    Some(&journal.get(journal.rows().get(row)?.entry)?.record)
}

pub fn hop(journal: &Journal, row: usize) -> Option<&Hop> {
    if let Record::Hop(hop) = record(journal, row)? { Some(hop) } else { None }
}

/// The rows of the hops that carry the UE's message on, or that brought ours to the edge.
pub fn of(journal: &Journal, row: usize) -> Range<usize> {
    let Some(Record::Message(message)) = record(journal, row) else { return row..row };
    let inwards = message.envelope().from == Party::Ue;
    let (mut at, mut count) = (EDGE, 0);
    while let Some(hop) =
        if inwards { Some(row + count + 1) } else { row.checked_sub(count + 1) }.and_then(|next| hop(journal, next))
    {
        let (near, far) = if inwards { (&hop.from, &hop.to) } else { (&hop.to, &hop.from) };
        if near != at || far == EDGE || hop.label != message.title() {
            break;
        }
        (at, count) = (far, count + 1);
    }
    if inwards { row + 1..row + 1 + count } else { row - count..row }
}

/// Whether a hop is on the line of the UE's message before it.
pub fn follows_message(journal: &Journal, row: usize) -> bool {
    let before = (0..row).rev().find(|&before| hop(journal, before).is_none());
    before.is_some_and(|message| of(journal, message).contains(&row))
}
