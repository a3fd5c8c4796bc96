//! Which messages wait for the operator on their way through.

use std::fmt;

use crate::journal::query::Query;
use crate::journal::{EntryId, Journal};

#[derive(Clone, Debug, Default)]
pub enum HoldRule {
    #[default]
    Everything,
    Nothing,
    Matching(Query),
}

impl HoldRule {
    /// `everything`, `nothing`, or a query in the search syntax.
    pub fn new(typed: &str) -> Self {
        match (typed.trim().to_lowercase().as_str(), Query::new(typed)) {
            ("everything" | "all", _) => Self::Everything,
            ("nothing" | "none", _) => Self::Nothing,
            (_, query) if query.is_empty() => Self::Nothing,
            (_, query) => Self::Matching(query),
        }
    }

    /// A query is tried on the message as it came, so that it holds the rows that a search would find.
    pub(super) fn holds(&self, journal: &Journal, came: EntryId) -> bool {
        let Self::Matching(query) = self else { return matches!(self, Self::Everything) };
        let row = journal.row_of(came).and_then(|row| journal.rows().get(row));
        row.zip(journal.get(came)).is_some_and(|(row, entry)| query.matches(row, entry, &mut Vec::new()))
    }
}

impl fmt::Display for HoldRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Everything => "everything",
            Self::Nothing => "nothing",
            Self::Matching(query) => query.typed(),
        })
    }
}
