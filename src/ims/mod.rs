//! The subscriber and IMS security.
