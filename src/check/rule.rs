//! A rule, how a row of a table is written, and how its result becomes a finding.

use std::borrow::Cow;
use std::fmt::Display;

use super::case::Case;
use super::sets::Table;
use crate::base::text::printable;
use crate::journal::{EntryId, Finding, Level, Outcome};
use crate::sip::{Message, Span, Uri};

/// The most bytes of a message that a finding repeats.
const MAX_SHOWN: usize = 400;

/// Places to look at that are not headers.
pub const START_LINE: &str = "start line";
pub const BODY: &str = "body";
pub const PACKET: &str = "packet";

/// Why a rule does not pass.
pub enum Miss<'a> {
    /// What is left out is taken from the rule's text and from the place that it looks at. When
    /// `seen` borrows from the message, those are the bytes at fault.
    Broken { expected: Option<String>, seen: Option<Cow<'a, str>> },
    /// It cannot be judged, for this reason.
    Unknown(String),
}

pub type Judged<'a, T = ()> = Result<T, Miss<'a>>;
pub type Test = for<'a> fn(&Case<'a>) -> Judged<'a>;
pub type Condition = fn(&Case) -> bool;

#[derive(Clone, Copy)]
enum Judge {
    /// The engine, from what the phone does or fails to do.
    Engine,
    /// Needs only the message, and binds any SIP element that sends one of that kind.
    Alone(fn(&Message) -> bool, for<'a> fn(&'a Message) -> Judged<'a>),
    InContext(Test),
}

#[derive(Clone)]
pub struct Rule {
    /// In a row, several ids with spaces between them: the source has one test for them all.
    pub id: String,
    pub level: Level,
    /// What must hold, as a sentence without its full stop.
    pub text: &'static str,
    /// The rule's source was not at hand, so it only warns.
    pub advisory: bool,
    /// What breaking it gives.
    pub broken: Outcome,
    pub(super) tables: Vec<Table>,
    /// The header or other place that it looks at.
    place: &'static str,
    conditions: Vec<Condition>,
    judge: Judge,
}

pub fn must(id: impl Into<String>, place: &'static str, text: &'static str) -> Rule {
    let (tables, conditions) = (Vec::new(), Vec::new());
    Rule {
        id: id.into(),
        level: Level::Must,
        text,
        advisory: false,
        broken: Outcome::Fail,
        tables,
        place,
        conditions,
        judge: Judge::Engine,
    }
}

pub fn should(id: impl Into<String>, place: &'static str, text: &'static str) -> Rule {
    Rule { level: Level::Should, broken: Outcome::Warn, ..must(id, place, text) }
}

/// Writing a row.
impl Rule {
    pub(super) fn test(self, test: Test) -> Self {
        Self { judge: Judge::InContext(test), ..self }
    }

    /// A test that also runs on each message of a capture for which `kind` is true.
    pub(super) fn alone(self, kind: fn(&Message) -> bool, test: for<'a> fn(&'a Message) -> Judged<'a>) -> Self {
        Self { judge: Judge::Alone(kind, test), ..self }
    }

    /// The row applies only under this condition, and otherwise gives no finding.
    pub(super) fn when(mut self, condition: Condition) -> Self {
        self.conditions.push(condition);
        self
    }

    /// The procedure's own tester rates a breach otherwise than its level says.
    pub(super) fn rated(self, broken: Outcome) -> Self {
        Self { broken, ..self }
    }

    pub(super) fn recalled(self) -> Self {
        Self { advisory: true, broken: Outcome::Warn, ..self }
    }

    /// The row stands in another table too.
    pub(super) fn also(mut self, table: Table) -> Self {
        self.tables.push(table);
        self
    }

    pub(super) fn rules(self, table: Table) -> Vec<Rule> {
        self.id.split(' ').map(|id| Self { id: id.into(), ..self.clone() }.also(table)).collect()
    }
}

/// Judging.
impl Rule {
    pub(super) fn has_test(&self) -> bool {
        !matches!(self.judge, Judge::Engine)
    }

    pub fn is_standalone(&self) -> bool {
        matches!(self.judge, Judge::Alone(..))
    }

    pub(super) fn judge(&self, case: &Case) -> Option<Finding> {
        self.judge_with(case, Ok(()))
    }

    /// As [`Self::judge`], unless `premise` already says why the rule does not pass.
    pub(super) fn judge_with<'a>(&self, case: &Case<'a>, premise: Judged<'a>) -> Option<Finding> {
        if !self.conditions.iter().all(|condition| condition(case)) {
            return None;
        }
        let judged = match self.judge {
            Judge::Engine => return None,
            Judge::Alone(_, test) => premise.and_then(|()| test(case.sip)),
            Judge::InContext(test) => premise.and_then(|()| test(case)),
        };
        let place = if self.place == PACKET { (case.route_taken(), None) } else { look_at(case.sip, self.place) };
        Some(self.finding(judged, place, Some(case.sip), case.entry))
    }

    pub(super) fn breach_alone(&self, sip: &Message, entry: EntryId) -> Option<Finding> {
        let Judge::Alone(kind, test) = self.judge else { return None };
        match kind(sip).then(|| test(sip))? {
            broken @ Err(Miss::Broken { .. }) => Some(self.finding(broken, look_at(sip, self.place), Some(sip), entry)),
            _ => None,
        }
    }

    pub(super) fn finding(
        &self,
        judged: Judged,
        place: (String, Option<Span>),
        sip: Option<&Message>,
        entry: EntryId,
    ) -> Finding {
        let (text, (mut seen, mut span)) = (self.text, place);
        let mut expected = text.to_owned();
        let (outcome, detail) = match judged {
            Ok(()) => (Outcome::Pass, format!("{text}.")),
            Err(Miss::Unknown(reason)) => (Outcome::Skipped, format!("Not judged: {}.", shown(&reason))),
            Err(Miss::Broken { expected: wanted, seen: found }) => {
                if let Some(found) = found.filter(|found| !found.is_empty()) {
                    span = sip.and_then(|sip| sip.span(&found)).or(span);
                    seen = shown(&found);
                }
                let mut detail = format!("Not met: {text}.");
                if let Some(wanted) = wanted {
                    expected = shown(&wanted);
                    detail += &format!(" Expected: {expected}.");
                }
                detail += &format!(" Seen: {}.", seen.trim_end_matches('.'));
                if self.advisory {
                    detail += " This rule is known only from memory, so it advises.";
                }
                (self.broken, detail)
            }
        };
        let (rule, level, entry) = (self.id.clone(), self.level, Some(entry));
        Finding { rule, level, outcome, detail, expected, seen, entry, span, ..Finding::default() }
    }
}

/// What a message has at a place, and where.
fn look_at(sip: &Message, place: &str) -> (String, Option<Span>) {
    match place {
        START_LINE => (shown(sip.start_line()), sip.span(sip.start_line())),
        BODY if sip.body().is_empty() => ("no body".into(), None),
        BODY => (format!("a body of {} bytes", sip.body().len()), Some(sip.body_span())),
        name => match sip.rows(name).next().and_then(|row| Some(row.line.start..sip.span(row.value)?.end)) {
            Some(span) => (
                shown(&format!("{name}: {}", sip.rows(name).map(|row| row.value).collect::<Vec<_>>().join(", "))),
                Some(span),
            ),
            None => (format!("no {name} header"), None),
        },
    }
}

fn shown(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_SHOWN)];
    printable(kept.as_bytes()) + if kept.len() < text.len() { "…" } else { "" }
}

/// Broken unless `condition`; the rule's text says what was expected.
pub fn holds<'a>(condition: bool) -> Judged<'a> {
    if condition { Ok(()) } else { Err(Miss::Broken { expected: None, seen: None }) }
}

/// Broken if there is a culprit.
pub fn none<'a>(culprit: Option<impl Into<Cow<'a, str>>>) -> Judged<'a> {
    culprit.map_or(Ok(()), |seen| Err(Miss::Broken { expected: None, seen: Some(seen.into()) }))
}

/// Broken unless `condition`. With nothing `seen`, the whole place is shown.
pub fn expect<'a>(condition: bool, expected: impl Display, seen: Option<&'a str>) -> Judged<'a> {
    if condition {
        Ok(())
    } else {
        Err(Miss::Broken { expected: Some(expected.to_string()), seen: seen.map(Cow::Borrowed) })
    }
}

/// Broken if the message lacks the part.
pub fn needed<'a, T>(part: Option<T>) -> Judged<'a, T> {
    part.ok_or(Miss::Broken { expected: None, seen: None })
}

/// Not to be judged without this fact.
pub fn known<'a, T>(fact: Option<T>, otherwise: &str) -> Judged<'a, T> {
    fact.ok_or_else(|| Miss::Unknown(otherwise.into()))
}

pub fn unknown<'a>(reason: &str) -> Judged<'a> {
    known(None, reason)
}

/// Exactly this text.
pub fn exactly<'a>(expected: &str, seen: Option<&'a str>) -> Judged<'a> {
    expect(seen == Some(expected), if expected.is_empty() { "an empty value" } else { expected }, seen)
}

/// This text, in any case.
pub fn equal<'a>(expected: &str, seen: Option<&'a str>) -> Judged<'a> {
    expect(seen.is_some_and(|seen| seen.eq_ignore_ascii_case(expected)), expected, seen)
}

/// A URI equivalent to one of these.
pub fn one_of<'a>(expected: &[impl AsRef<str>], seen: Option<Uri<'a>>) -> Judged<'a> {
    let expected: Vec<_> = expected.iter().map(AsRef::as_ref).collect();
    let found = seen.is_some_and(|seen| expected.iter().any(|uri| Uri::parse(uri).same_as(&seen)));
    expect(found, expected.join(" or "), seen.map(|seen| seen.text))
}
