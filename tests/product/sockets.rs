//! Tests of the built program: sockets.
