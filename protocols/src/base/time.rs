//! Time as the engine sees it: a value passed in, never read from a clock.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Microseconds since the session began. A merged capture may have frames from before its first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Time(pub i64);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(i64::MAX);

    /// Both are spans since the same moment.
    pub fn between(start: Duration, time: Duration) -> Self {
        let span = Self::ZERO + time.abs_diff(start);
        if time < start { Self(-span.0) } else { span }
    }

    pub fn seconds(self) -> f64 {
        Duration::from_micros(self.0.unsigned_abs()).as_secs_f64().copysign(self.0 as f64)
    }
}

impl Add<Duration> for Time {
    type Output = Self;
    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(span.as_micros().try_into().unwrap_or(i64::MAX)))
    }
}

/// Zero when `earlier` is in fact later, as it can be in a capture.
impl Sub for Time {
    type Output = Duration;
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{:.2}", self.seconds()))
    }
}
