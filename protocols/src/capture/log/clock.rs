//! The times in a log's lines. They are taken as UTC, as few logs name their zone.

use chrono::{Datelike, NaiveDate};

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;
const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/// Stands for a year that is not given. It has a 29 February.
const SOME_YEAR: i32 = 1972;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timestamp {
    /// Microseconds since the start of the `period`.
    micros: i64,
    period: Period,
    pub has_fraction: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Period {
    /// Since 1970.
    Epoch,
    Year,
    Day,
    /// Since the system or the program started.
    Uptime,
}

impl Timestamp {
    pub fn is_same_second(self, other: Self) -> bool {
        self.micros / SECOND % 60 == other.micros / SECOND % 60
    }

    pub fn is_since_1970(self) -> bool {
        self.period == Period::Epoch
    }

    /// Microseconds on one scale for the whole log. A time with no date or year is the one nearest to `previous`.
    pub fn after(self, previous: Option<i64>) -> i64 {
        let length = match self.period {
            Period::Day => DAY,
            Period::Year => 366 * DAY,
            Period::Epoch | Period::Uptime => return self.micros,
        };
        // The first is put one period in, so that an earlier one still comes after zero.
        previous.map_or(self.micros + length, |previous| {
            self.micros + (previous - self.micros + length / 2).div_euclid(length) * length
        })
    }
}

/// The first time in a line, and its column.
pub fn find(line: &[u8]) -> Option<(usize, Timestamp)> {
    let starts_number = |&at: &usize| line[at].is_ascii_digit() && !line[..at].last().is_some_and(u8::is_ascii_digit);
    (0..line.len().min(1024)).filter(starts_number).find_map(|at| {
        let (before, text) = line.split_at(at);
        Some((at, time_of_day(before, text).or_else(|| count_of_seconds(before, text))?))
    })
}

/// Matches the start of `text` against a shape in which `9` is any digit, and gives the numbers.
fn shaped<const N: usize>(text: &[u8], shape: &str) -> Option<[u32; N]> {
    let text = text.get(..shape.len())?;
    let fits =
        text.iter().zip(shape.bytes()).all(|(&is, wanted)| is == wanted || wanted == b'9' && is.is_ascii_digit());
    let numbers = text.split(|byte| !byte.is_ascii_digit()).filter(|_| fits).map(|digits| number(digits) as u32);
    Vec::from_iter(numbers).try_into().ok()
}

fn number(digits: &[u8]) -> i64 {
    digits.iter().take(18).fold(0, |number, digit| number * 10 + i64::from(digit - b'0'))
}

fn digits(text: &[u8]) -> &[u8] {
    &text[..text.iter().take_while(|byte| byte.is_ascii_digit()).count()]
}

/// The microseconds after the seconds. Linphone writes a colon before its milliseconds.
fn fraction(text: &[u8]) -> Option<i64> {
    let (mark, rest) = text.split_first()?;
    let digits = digits(rest);
    let is_fraction = matches!((mark, digits.len()), (b'.' | b',', 1..) | (b':', 3 | 6));
    is_fraction.then(|| number(&[digits, b"00000"].concat()[..6]))
}

fn time_of_day(before: &[u8], text: &[u8]) -> Option<Timestamp> {
    let (length, [hour, minute, second]) =
        ["99:99:99", "9:99:99"].into_iter().find_map(|shape| Some((shape.len(), shaped(text, shape)?)))?;
    let (rest, micros) = (&text[length..], fraction(&text[length..]));
    // Part of an IPv6 or MAC address is no time.
    let goes_on = micros.is_none() && matches!(rest, [b':', next, ..] | [next, ..] if next.is_ascii_hexdigit());
    let follows = matches!(before, [.., previous, b':'] | [.., previous] if previous.is_ascii_hexdigit());
    if goes_on || follows || before.ends_with(b"::") || hour > 23 || minute > 59 || second > 60 {
        return None;
    }
    let of_day = i64::from((hour * 60 + minute) * 60 + second) * SECOND + micros.unwrap_or(0);
    let (days, period) = date(&before[..before.len().saturating_sub(1)]).unwrap_or((0, Period::Day));
    Some(Timestamp { micros: days * DAY + of_day, period, has_fraction: micros.is_some() })
}

/// The date that ends `text`, as days since the start of its period.
fn date(text: &[u8]) -> Option<(i64, Period)> {
    let text = text.trim_ascii_end();
    let end = |length: usize| &text[text.len().saturating_sub(length)..];
    let mut full = ["9999-99-99", "9999/99/99", "9999.99.99"].into_iter();
    if let Some([year, month, day]) = full.find_map(|shape| shaped(end(10), shape)) {
        return Some((NaiveDate::from_ymd_opt(year as i32, month, day)?.to_epoch_days().into(), Period::Epoch));
    }
    let named = || {
        let mut words = text.rsplit(|byte| !byte.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let (day, month) = (words.next()?, words.next()?);
        Some([MONTHS.iter().position(|name| name.as_bytes() == month)? as u32 + 1, number(digits(day)) as u32])
    };
    let [month, day] = shaped(end(5), "99-99").filter(|_| !end(6).starts_with(b"-")).or_else(named)?;
    Some((NaiveDate::from_ymd_opt(SOME_YEAR, month, day)?.ordinal0().into(), Period::Year))
}

/// Seconds, milliseconds or microseconds since 1970, or seconds of uptime in brackets.
fn count_of_seconds(before: &[u8], text: &[u8]) -> Option<Timestamp> {
    let whole = digits(text);
    let micros = fraction(&text[whole.len()..]).filter(|_| text[whole.len()] == b'.');
    let name = before.rsplit(|&byte| !byte.is_ascii_alphabetic()).find(|word| !word.is_empty()).unwrap_or_default();
    let is_named = ["time", "timestamp", "ts"].iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
    let (unit, period) = match whole.len() {
        ..10 if before.trim_ascii() == b"[" && micros.is_some() => {
            let after = &text[whole.len() + 1..];
            after[digits(after).len()..].starts_with(b"]").then_some((SECOND, Period::Uptime))?
        }
        _ if !is_named && before.iter().any(u8::is_ascii_alphanumeric) || !matches!(whole[0], b'1' | b'2') => {
            return None;
        }
        10 => (SECOND, Period::Epoch),
        13 => (1000, Period::Epoch),
        16 => (1, Period::Epoch),
        _ => return None,
    };
    let micros_total = number(whole) * unit + micros.filter(|_| unit == SECOND).unwrap_or(0);
    Some(Timestamp { micros: micros_total, period, has_fraction: micros.is_some() || unit < SECOND })
}
