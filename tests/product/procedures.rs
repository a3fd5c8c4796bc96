//! Tests of the built program: procedures.
