//! Tests of the built program: phone.
