//! Tests of the built program: compress.
