//! Tests of the built program: faults.
