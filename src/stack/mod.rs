//! What lies between packets and SIP transactions: framing, ESP, SigComp and retransmission.

pub mod framing;
pub mod ipsec;
pub mod routing;
pub mod transactions;
pub mod wire;
