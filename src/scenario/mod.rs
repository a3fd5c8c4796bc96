//! Procedures as TOML.
