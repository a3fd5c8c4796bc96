//! Tests of the built program: recording.
