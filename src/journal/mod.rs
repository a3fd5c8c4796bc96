//! A session as a list of entries.
