//! Tests of the built program: messages.
