//! What lies between packets and SIP transactions: framing, ESP, SigComp and retransmission.

pub mod endpoint;
pub mod framing;
pub mod ipsec;
pub mod opening;
pub mod routing;
pub mod transactions;
pub mod wire;
