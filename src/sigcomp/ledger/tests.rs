//! The ledger, fed by real decompressors.
