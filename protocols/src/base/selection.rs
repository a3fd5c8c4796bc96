//! `--only` and `--skip`: which tests of a suite, or rows of a table, are run.

use std::str::FromStr;

use regex_lite::{Regex, escape};

/// Whole words of a name, in any case: `rg-b-1` is in `ue-rg-b-1-aka` and not in `ue-rg-b-10-aka`.
/// `*` stands for any text and `?` for one character, and a comma or `|` separates alternatives.
#[derive(Clone, Debug)]
pub struct Pattern {
    pub text: String,
    regex: Regex,
}

impl Pattern {
    /// One that must cover the name from its start to its end.
    pub fn whole(text: &str) -> Result<Self, String> {
        Self::new(text, |_, body| format!("^{body}$"))
    }

    fn new(text: &str, bounded: fn(&str, String) -> String) -> Result<Self, String> {
        let alternative = |part: &str| bounded(part, escape(part).replace(r"\*", ".*").replace(r"\?", "."));
        let parts = text.split([',', '|']).map(str::trim).filter(|part| !part.is_empty());
        let alternatives: Vec<_> = parts.map(alternative).collect();
        if alternatives.is_empty() {
            return Err("give a name or some words of one, as in ue-rg-b-7 or 'ue-sr-*'".into());
        }
        let regex = Regex::new(&format!("(?i){}", alternatives.join("|"))).map_err(|_| "the pattern is too long")?;
        Ok(Self { text: text.into(), regex })
    }

    pub fn matches(&self, name: &str) -> bool {
        self.regex.is_match(name)
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::new(text, |part, body| {
            let in_word = |c: char| c.is_ascii_alphanumeric() || c == '?';
            let start = if part.starts_with(in_word) { "(^|[^a-z0-9])" } else { "" };
            let end = if part.ends_with(in_word) { "($|[^a-z0-9])" } else { "" };
            format!("{start}{body}{end}")
        })
    }
}

#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub only: Vec<Pattern>,
    pub skip: Vec<Pattern>,
}

impl Selection {
    /// Whether the thing that goes by these names is to be run.
    pub fn takes(&self, names: &[&str]) -> bool {
        let is_named = |patterns: &[Pattern]| patterns.iter().any(|it| names.iter().any(|name| it.matches(name)));
        (self.only.is_empty() || is_named(&self.only)) && !is_named(&self.skip)
    }

    /// Refuses a pattern that matches none of the names, as it is probably mistyped. `what` is "test of …".
    pub fn check(&self, what: &str, names: &[&str]) -> Result<(), String> {
        let flags = self.only.iter().map(|it| ("--only", it)).chain(self.skip.iter().map(|it| ("--skip", it)));
        let parts = flags.flat_map(|(flag, it)| it.text.split([',', '|']).map(move |part| (flag, part.trim())));
        let is_idle = |part: &str| part.parse().is_ok_and(|it: Pattern| !names.iter().any(|name| it.matches(name)));
        parts.into_iter().find(|(_, part)| is_idle(part)).map_or(Ok(()), |(flag, text)| {
            let guess = super::text::nearest(text, names).map(|name| format!("; did you mean `{name}`?"));
            Err(format!("{flag} {text} matches no {what}{}", guess.unwrap_or_default()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 4] = ["ue-rg-b-1-aka", "ue-rg-b-10-aka", "ue-sr-b-1-aka", "34229-c.2"];

    fn taken(only: &[&str], skip: &[&str]) -> Vec<usize> {
        let [only, skip] = [only, skip].map(|texts| texts.iter().map(|text| text.parse().unwrap()).collect());
        let selection = Selection { only, skip };
        (0..NAMES.len()).filter(|&at| selection.takes(&[NAMES[at]])).collect()
    }

    #[test]
    fn a_pattern_matches_whole_words() {
        assert_eq!(taken(&["UE-RG-B-1"], &[]), [0]);
        assert_eq!(taken(&["rg"], &[]), [0, 1]);
        assert_eq!(taken(&["ue-rg-b-1*"], &[]), [0, 1]);
        assert_eq!(taken(&["b-?"], &[]), [0, 2]);
        assert_eq!(taken(&["sr, c.2"], &[]), [2, 3]);
        assert_eq!(taken(&["ue-"], &["10", "sr"]), [0]);
        assert_eq!(taken(&["c.(2"], &[]), [0; 0]);
        assert!(!Pattern::whole("ue-*-b").unwrap().matches(NAMES[0]) && " , ".parse::<Pattern>().is_err());
    }

    #[test]
    fn a_pattern_that_matches_nothing_is_refused() {
        let selection = Selection { skip: vec!["rg,ue-sr-b-1-ak".parse().unwrap()], ..Selection::default() };
        let error = selection.check("test", &NAMES).unwrap_err();
        assert_eq!(error, "--skip ue-sr-b-1-ak matches no test; did you mean `ue-sr-b-1-aka`?");
    }
}
