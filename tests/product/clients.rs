//! Tests of the built program: clients.
