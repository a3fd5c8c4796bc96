//! The words of a finding: what the party did, then what is required.

use crate::base::text::printable;
use crate::journal::{Level, Party};
use crate::sip::Message;

/// The most bytes of a message that a finding repeats.
const MAX_SHOWN: usize = 400;

/// The names that keep their capital inside a sentence, beside those with a hyphen or a second capital.
const NAMES: &str = "Accept Allow Authorization Contact Date Digest Event Expires From Path Reason Require Route Server \
    Supported Timer Timestamp To Unsupported Via Warning";

/// What is required, and by which text.
#[derive(Clone, Copy)]
pub struct Requirement<'a> {
    /// As "RFC 3261 (8.1)". Empty for a scenario's own rule.
    pub source: &'a str,
    pub level: Level,
    /// What must hold, as a sentence.
    pub text: &'a str,
}

impl Requirement<'_> {
    /// The sentence of a breach. `did` is a sentence about the party, and `here` the value that the rule comes to.
    pub fn breached(&self, did: &str, here: Option<&str>) -> String {
        let verb = if self.level == Level::Must { "requires" } else { "recommends" };
        let text = inside_sentence(self.text.trim_end_matches('.'));
        let is_said = |word: &str| {
            ["a", "an", "in", "value"].contains(&word)
                || text.split([' ', ',']).any(|own| own.trim_matches('`') == word.trim_matches('`'))
        };
        let here =
            here.filter(|here| !here.split(' ').all(is_said)).map(|here| format!(", here {here}")).unwrap_or_default();
        format!("{}; {} {verb} that {text}{here}.", did.trim_end_matches('.'), self.source())
    }

    /// The short form, for a deed that makes plain what the value is of.
    pub fn needs(&self, did: &str, value: &str) -> String {
        let verb = if self.level == Level::Must { "needs" } else { "recommends" };
        format!("{}; {} {verb} {value}.", did.trim_end_matches('.'), self.source())
    }

    fn source(&self) -> &str {
        if self.source.is_empty() { "the procedure" } else { self.source }
    }
}

/// The document and clause that an id such as `RFC3261-8.1-17` or `A.1.1-via-port` names.
pub fn source_of(id: &str) -> String {
    let mut parts = id.split('-');
    let (document, clause) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    let number = |prefix| document.strip_prefix(prefix).filter(|rest| rest.parse::<u32>().is_ok());
    match (number("RFC"), number("TS").and_then(|digits| digits.split_at_checked(2))) {
        (Some(rfc), _) => format!("RFC {rfc} ({clause})"),
        (_, Some((series, number))) => format!("TS {series}.{number} ({clause})"),
        _ if document.starts_with("A.") || document.starts_with("C.") => format!("annex {document}"),
        _ if document.starts_with(|c: char| c.is_ascii_digit()) => format!("test {document}"),
        _ => id.split_once("-purpose").map_or_else(String::new, |(test, _)| format!("test {test}")),
    }
}

pub fn subject(party: Party) -> &'static str {
    match party {
        Party::Ue => "The UE",
        Party::Net | Party::Core => "The network",
        Party::Other => "Another peer",
    }
}

/// "REGISTER", or "200 to NOTIFY".
pub fn kind_of(sip: &Message) -> String {
    shown(&match (sip.status(), sip.cseq()) {
        (Some(status), Some(cseq)) => format!("{status} to {}", cseq.method),
        (Some(status), None) => status.to_string(),
        (None, _) => sip.method().unwrap_or("message").to_owned(),
    })
}

/// A peer's text on one line, and of bounded length.
pub fn shown(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_SHOWN)];
    printable(kept.as_bytes()) + if kept.len() < text.len() { "…" } else { "" }
}

fn inside_sentence(text: &str) -> String {
    let word = text.split([' ', ',', '\'']).next().unwrap_or_default();
    let is_name = word.chars().skip(1).any(|c| !c.is_ascii_lowercase()) || NAMES.split(' ').any(|name| name == word);
    match text.split_at_checked(1) {
        Some((first, rest)) if !is_name => first.to_ascii_lowercase() + rest,
        _ => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_names_its_source() {
        let ids = ["RFC3261-8.1-17", "TS24229-5.1-40", "A.1.1-expires", "13.4-via-comp", "UE-RG-B-1-purpose-2", "own"];
        let sources = ["RFC 3261 (8.1)", "TS 24.229 (5.1)", "annex A.1.1", "test 13.4", "test UE-RG-B-1", ""];
        assert_eq!(ids.map(source_of), sources);
    }

    #[test]
    fn only_a_name_keeps_its_capital() {
        let texts = ["The port is odd", "A Via is there", "Via is there", "CSeq rises", "Call-ID stays", "é", ""];
        let inside = ["the port is odd", "a Via is there", "Via is there", "CSeq rises", "Call-ID stays", "é", ""];
        assert_eq!(texts.map(inside_sentence), inside);
    }
}
