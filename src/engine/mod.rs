//! The P-CSCF and the network behind it.
