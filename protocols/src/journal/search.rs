//! How far a search by fuzzing has come.

use serde::{Deserialize, Serialize};

/// The cases themselves are not journalled, but for those that show a disagreement.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SearchTotals {
    pub cases: u64,
    /// With those of sequences, of shrinking and of looking for a sign of life.
    pub messages: u64,
    /// Disagreements that did not show again.
    pub unconfirmed: u64,
    pub coverage: Reached,
}

/// What the cases have made our own UDVM do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reached {
    pub instructions: usize,
    pub operand_forms: usize,
    pub failure_reasons: usize,
    /// Instructions in their circumstances, with their classes of values and with each operand form.
    pub combinations: usize,
}
