//! The work that the benchmarks time. None of it is part of the API, and it may change in any release.
//!
//! Each function sets a workload up and gives a closure that does it once. Only types of `std` cross
//! this line, so that the crate's own stay private and the compiler still finds what is unused.

pub mod debugger;
pub mod decode;
#[cfg(any(fuzzing, test))]
pub mod fuzz;
pub mod screen;
pub mod sigcomp;

pub use crate::base::reference;
