//! What is typed to search or filter the ladder, or to say which relayed messages are held.

use std::fmt::Write;
use std::ops::Range;

use memchr::memmem::Finder;

use super::{Entry, Outcome, Party, Record, Row};

/// How a query is written, for the line on which it is typed.
pub const SYNTAX: &str = "text; a & b, a | b, !a; is:problem is:sigcomp is:esp is:ue is:net is:core is:other";

/// Alternatives, each of which is terms that must all hold. Case does not matter.
#[derive(Clone, Debug, Default)]
pub struct Query {
    typed: String,
    alternatives: Vec<Vec<(bool, Term)>>,
}

#[derive(Clone, Debug)]
enum Term {
    Text(Box<Finder<'static>>),
    Problem,
    SigComp,
    Esp,
    From(Party),
    /// To or from another peer.
    Other,
}

impl Query {
    pub fn new(typed: &str) -> Self {
        let terms = |alternative: &str| alternative.split('&').filter_map(term).collect::<Vec<_>>();
        let alternatives = typed.split('|').map(terms).filter(|terms| !terms.is_empty()).collect();
        Self { typed: typed.trim().to_owned(), alternatives }
    }

    pub fn typed(&self) -> &str {
        &self.typed
    }

    pub fn is_empty(&self) -> bool {
        self.alternatives.is_empty()
    }

    pub fn checks_syntax(&self) -> bool {
        self.alternatives.iter().flatten().any(|(_, term)| matches!(term, Term::Problem))
    }

    /// Leaves the text that it searched in `text`, whose room is used again for the next row.
    pub fn matches(&self, row: &Row, entry: &Entry, text: &mut Vec<u8>) -> bool {
        searchable(entry, text);
        let message = entry.message();
        let holds = |term: &Term| match term {
            Term::Text(finder) => finder.find(text).is_some(),
            Term::Problem => is_problem(row, entry),
            Term::SigComp => message.is_some_and(|message| message.sigcomp.is_some()),
            Term::Esp => message.is_some_and(|message| message.esp.is_some()),
            Term::From(side) => message.is_some_and(|message| message.from == *side),
            Term::Other => match &entry.record {
                Record::Rejected(packet) => packet.from == Party::Other,
                _ => message.is_some_and(|message| message.peer() == Party::Other),
            },
        };
        self.alternatives.iter().any(|terms| terms.iter().all(|(wanted, term)| holds(term) == *wanted))
    }

    /// Where its words are in some bytes.
    pub fn spans(&self, bytes: &[u8]) -> Vec<Range<usize>> {
        let lower = bytes.to_ascii_lowercase();
        let mut spans = Vec::new();
        for term in self.alternatives.iter().flatten() {
            if let (true, Term::Text(finder)) = term {
                spans.extend(finder.find_iter(&lower).map(|at| at..at + finder.needle().len()));
            }
        }
        spans
    }
}

fn term(typed: &str) -> Option<(bool, Term)> {
    let typed = typed.trim().to_ascii_lowercase();
    let (wanted, words) = typed.strip_prefix('!').map_or((true, &*typed), |rest| (false, rest.trim_start()));
    let term = match words {
        "" => return None,
        "is:problem" => Term::Problem,
        "is:sigcomp" => Term::SigComp,
        "is:esp" => Term::Esp,
        "is:ue" => Term::From(Party::Ue),
        "is:core" => Term::From(Party::Core),
        "is:net" => Term::From(Party::Net),
        "is:other" => Term::Other,
        _ => Term::Text(Box::new(Finder::new(words).into_owned())),
    };
    Some((wanted, term))
}

/// A broken rule, a syntax error, a failed packet, a NACK, or a message that was not expected.
pub fn is_problem(row: &Row, entry: &Entry) -> bool {
    row.outcome >= Some(Outcome::Warn)
        || match &entry.record {
            Record::Message(message) => {
                message.failure().is_some()
                    || message.nack().is_some()
                    || message.about.remark.is_some()
                    || !message.syntax_errors().is_empty()
            }
            record => matches!(record, Record::Rejected(_)),
        }
}

/// All that the screen shows of an entry, in lower case.
fn searchable(entry: &Entry, text: &mut Vec<u8>) {
    let mut words = String::new();
    text.clear();
    let _ = match &entry.record {
        Record::Message(message) => {
            match &message.sip {
                Some(sip) => text.extend(sip.bytes()),
                None => words = message.title(),
            }
            let cause = message.sigcomp.as_ref().and_then(|sigcomp| sigcomp.cause.as_ref());
            words.extend(
                message.about.remark.iter().chain(cause).chain(&message.about.faults).flat_map(|remark| ["\n", remark]),
            );
            write!(words, "\n{}\n{}\n", message.flow, message.label(entry.time))
        }
        Record::Rejected(packet) => {
            write!(words, "ESP: {}\n{}\n{} {}", packet.kind, packet.cause, packet.src, packet.dst)
        }
        Record::Hop(hop) => write!(words, "{}\n{} {}", hop.label, hop.from, hop.to),
        Record::Media(report) => write!(words, "{}", report.event),
        Record::Note(note) => words.write_str(&note.text),
        _ => Ok(()),
    };
    text.extend(words.as_bytes());
    text.make_ascii_lowercase();
}
