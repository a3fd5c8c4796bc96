//! Tests of the built program: terminal.
