//! The parts of a header's value that a template can name, whatever a phone has put in them.

use std::ops::Range;
use std::sync::LazyLock;

use regex_lite::Regex;

/// How many parameters and URIs of one value are looked at.
const MAX_PARTS: usize = 256;

pub struct Part {
    /// `name`, `user`, `host`, `port`, or a parameter as `;expires`.
    pub name: String,
    /// Which of that name it is, from 1.
    pub nth: usize,
    /// Inside its quotes, if it has any.
    pub value: Range<usize>,
    /// With what joins it to the rest.
    whole: Range<usize>,
}

/// In the order in which they stand. What is inside a parameter's value is no part of its own.
pub fn parts(text: &str) -> Vec<Part> {
    static PART: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r#"(?x)
            [;,\x20]\s* (?<key>[\w.+!%*~-]+) = (?: "(?<quoted>(?:[^"\\]|\\.)*)" | (?<bare>[^;,>\s]*) )
            | (?: "(?<phrase>(?:[^"\\]|\\.)*)" | ^(?<words>\w[\w.\x20]*?) ) \s*<
            | (?: sips?: (?: (?<user>[^@>,\s]*) @ )? | SIP/2\.0/\w+\x20 )
              (?<host> \[[^\]]*\] | [\w.-]+ ) (?: : (?<port>\d+) )?
            | tel: (?<number>[^;>,\s]+)"#;
        Regex::new(pattern).expect("the pattern is valid")
    });
    let mut all: Vec<Part> = Vec::new();
    for found in PART.captures_iter(text).take(MAX_PARTS) {
        for group in ["quoted", "bare", "phrase", "words", "user", "number", "host", "port"] {
            let Some(value) = found.name(group).map(|value| value.range()) else { continue };
            let (name, whole) = match (group, found.name("key").zip(found.get(0))) {
                (_, Some((key, whole))) => (format!(";{}", key.as_str().to_lowercase()), whole.range()),
                ("phrase" | "words", _) => ("name".into(), value.clone()),
                ("number", _) => ("user".into(), value.clone()),
                ("user", _) => (group.into(), value.start..value.end + 1),
                ("port", _) => (group.into(), value.start - 1..value.end),
                _ => (group.into(), value.clone()),
            };
            let nth = 1 + all.iter().filter(|part| part.name == name).count();
            all.push(Part { name, nth, value, whole });
        }
    }
    all
}

fn find(text: &str, name: &str, nth: Option<usize>) -> Option<Range<usize>> {
    let is_it = |part: &Part| part.name.eq_ignore_ascii_case(name) && part.nth == nth.unwrap_or(1);
    parts(text).into_iter().find(is_it).map(|part| part.value)
}

/// Empty if there is none.
pub fn part(text: &str, name: &str, nth: Option<usize>) -> String {
    find(text, name, nth).map(|value| text[value].into()).unwrap_or_default()
}

pub fn replace_part(text: &str, name: &str, new: &str, nth: Option<usize>) -> String {
    find(text, name, nth).map_or_else(|| text.into(), |old| [&text[..old.start], new, &text[old.end..]].concat())
}

/// Every one of that name.
pub fn remove_part(text: &str, name: &str) -> String {
    let mut rest = text.to_owned();
    for part in parts(text).into_iter().rev().filter(|part| part.name.eq_ignore_ascii_case(name)) {
        rest.replace_range(part.whole, "");
    }
    rest
}
