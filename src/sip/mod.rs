//! SIP messages that keep their bytes.
