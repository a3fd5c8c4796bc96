//! The built-in phone.
