//! Reading scenarios, and refusing faulty ones.
