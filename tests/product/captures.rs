//! Tests of the built program: captures.
