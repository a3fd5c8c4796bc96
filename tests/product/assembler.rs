//! Tests of the built program: assembler.
