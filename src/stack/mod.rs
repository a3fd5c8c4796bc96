//! What lies between packets and SIP transactions.

pub mod ipsec;
