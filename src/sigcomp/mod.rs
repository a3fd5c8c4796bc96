//! Signaling Compression (RFC 3320).
