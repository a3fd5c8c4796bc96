//! The debugger against plain runs.
