//! The built-in phone.

pub mod defects;
