//! What lies between packets and SIP transactions.
