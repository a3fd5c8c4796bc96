//! Times in a scenario: seconds, or the UE's timers, which are known only once it runs.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::base::text;
use crate::stack::transactions::Timers;

/// The longest period, in seconds.
const MAX_SECONDS: f64 = 30.0 * 86_400.0;
/// How many terms a period may have.
const MAX_TERMS: usize = 8;
/// The timers that a period can name (RFC 3261, table 4).
const TIMERS: [&str; 7] = ["T1", "T2", "B", "D", "F", "H", "J"];

/// A sum of seconds and of the UE's timers, such as `F + 4*T1`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Period(Vec<(f64, Option<&'static str>)>);

impl Period {
    pub fn of_seconds(seconds: f64) -> Result<Self, String> {
        match (0.0..=MAX_SECONDS).contains(&seconds) {
            true => Ok(Self(vec![(seconds, None)])),
            false => Err(format!("give seconds from 0 to {MAX_SECONDS}")),
        }
    }

    /// Its length, if it names no timer.
    pub fn fixed(&self) -> Option<Duration> {
        self.0.iter().all(|(_, timer)| timer.is_none()).then(|| self.longest(None))
    }

    /// For waiting until a timer has surely fired: where the UE's timers are not known, those of radio access.
    pub fn longest(&self, known: Option<Timers>) -> Duration {
        self.length(known.unwrap_or(Timers::RADIO), known)
    }

    /// For watching while a timer surely runs: where they are not known, those of RFC 3261.
    pub fn shortest(&self, known: Option<Timers>) -> Duration {
        self.length(known.unwrap_or(Timers::RFC_3261), known)
    }

    fn length(&self, timers: Timers, known: Option<Timers>) -> Duration {
        let unit = |timer| match timer {
            None => Duration::from_secs(1),
            Some("T1") => timers.t1,
            Some("T2") => timers.t2,
            // Timer D has only a least value, which is higher over radio access (TS 24.229, 7.7).
            Some("D") => {
                known.filter(|it| it.t1 >= Timers::RADIO.t1).map_or(Timers::RFC_3261, |_| Timers::RADIO).timeout()
            }
            Some(_) => timers.timeout(),
        };
        let seconds: f64 = self.0.iter().map(|&(factor, timer)| factor * unit(timer).as_secs_f64()).sum();
        Duration::from_secs_f64(seconds.clamp(0.0, MAX_SECONDS))
    }
}

impl From<Duration> for Period {
    fn from(length: Duration) -> Self {
        Self(vec![(length.as_secs_f64(), None)])
    }
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(seconds) = text.trim().parse() {
            return Self::of_seconds(seconds);
        }
        let signed = text.replace(' ', "").replace('-', "+-");
        if signed.split('+').count() > MAX_TERMS {
            return Err(format!("the time has more than the limit of {MAX_TERMS} terms"));
        }
        signed.split('+').map(term).collect::<Result<_, _>>().map(Self)
    }
}

/// `2`, `F` or `4*T1`, perhaps after a minus.
fn term(text: &str) -> Result<(f64, Option<&'static str>), String> {
    let (sign, text) = text.strip_prefix('-').map_or((1.0, text), |rest| (-1.0, rest));
    let (factor, name) = match text.split_once('*') {
        Some((factor, name)) => (factor, Some(name)),
        None if text.starts_with(|first: char| first.is_ascii_alphabetic()) => ("1", Some(text)),
        None => (text, None),
    };
    let factor = factor.parse().ok().filter(|factor| (0.0..=MAX_SECONDS).contains(factor));
    let factor: f64 =
        factor.ok_or_else(|| format!("give seconds from 0 to {MAX_SECONDS}, or a sum such as \"F + 4*T1\""))?;
    let known = |name| TIMERS.into_iter().find(|own| *own == name).ok_or_else(|| text::unknown("timer", name, TIMERS));
    Ok((sign * factor, name.map(known).transpose()?))
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, &(factor, timer)) in self.0.iter().enumerate() {
            if index > 0 {
                f.write_str(if factor < 0.0 { " - " } else { " + " })?;
            }
            match (factor.abs(), timer) {
                (1.0, Some(timer)) => f.write_str(timer)?,
                (factor, Some(timer)) => write!(f, "{factor}*{timer}")?,
                (seconds, None) => write!(f, "{seconds}")?,
            }
        }
        Ok(())
    }
}

/// A step that lets time pass.
#[derive(Clone, Debug, Default)]
pub struct Pause {
    pub length: Period,
    /// The step from whose message it counts.
    pub since: Option<String>,
    /// It ends as soon as the UE sends the message that is awaited next.
    pub is_optional: bool,
}

impl From<Duration> for Pause {
    fn from(length: Duration) -> Self {
        Self { length: length.into(), ..Self::default() }
    }
}

/// When an awaited message is due.
#[derive(Clone, Debug, Default)]
pub struct Timing {
    /// The step from whose message the window and the time-out count.
    pub since: Option<String>,
    pub earliest: Option<Period>,
    pub latest: Option<Period>,
    /// The step whose message is retransmitted.
    pub of: Option<String>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_is_as_long_as_the_timers_make_it_and_errs_on_the_safe_side() {
        let (soft, radio) = (Some(Timers::RFC_3261), Some(Timers::RADIO));
        for (text, expected) in [
            ("2.5", [2.5; 4]),
            ("F + 4*T1", [34.0, 136.0, 136.0, 34.0]),
            ("T2 - 5", [0.0, 11.0, 11.0, 0.0]),
            ("D - 2", [30.0, 126.0, 30.0, 30.0]),
        ] {
            let period: Period = text.parse().unwrap();
            let lengths = [period.longest(soft), period.shortest(radio), period.longest(None), period.shortest(None)];
            assert_eq!((lengths.map(|it| it.as_secs_f64()), period.to_string()), (expected, text.into()));
        }
    }

    proptest::proptest! {
        #[test]
        fn any_text_is_refused_or_reads_back_the_same(text in "([-+* .0-9e]|T1|F|D|nan|inf){0,12}") {
            if let Ok(period) = text.parse::<Period>() {
                assert_eq!(period.to_string().parse::<Period>().unwrap().longest(None), period.longest(None));
            }
        }
    }
}
