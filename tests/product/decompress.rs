//! Tests of the built program: decompress.
