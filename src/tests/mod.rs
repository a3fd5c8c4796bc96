//! Tests of the lower crate that need whole runs.

mod diagnosis;
mod rules;
