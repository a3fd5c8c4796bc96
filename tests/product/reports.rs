//! Tests of the built program: reports.
