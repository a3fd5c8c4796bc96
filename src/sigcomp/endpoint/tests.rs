//! Two endpoints, back to back.
