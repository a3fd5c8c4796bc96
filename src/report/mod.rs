//! A session written for others to read.
