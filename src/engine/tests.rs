//! The engine against the built-in phone, and against messages written by hand.
