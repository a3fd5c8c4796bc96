//! A rule, how a row of a table is written, and how its result becomes a finding.

use std::borrow::Cow;
use std::fmt::Display;

use super::case::Case;
use super::sets::Table;
use super::wording::{Requirement, kind_of, shown, source_of, subject};
use crate::ims::profile::Ics;
use crate::journal::{EntryId, Finding, Level, Outcome, Party};
use crate::sip::{Message, Span, Uri, full_name};

/// Places to look at that are not headers.
pub const START_LINE: &str = "start line";
pub const BODY: &str = "body";
pub const PACKET: &str = "packet";

/// Why a rule does not pass.
pub enum Miss<'a> {
    /// What is left out is taken from the rule's text and from the place that it looks at. When
    /// `seen` borrows from the message, those are the bytes at fault.
    Broken { expected: Option<String>, seen: Option<Cow<'a, str>>, deed: Deed },
    /// It cannot be judged, for this reason.
    Unknown(Cow<'static, str>),
}

/// How a finding says what the party did.
pub enum Deed {
    /// Its message has what was seen: a part of the message, or words such as "no t= line".
    Sent,
    /// What was seen is a clause of its own.
    Fault,
    Did(String),
}

pub type Judged<'a, T = ()> = Result<T, Miss<'a>>;
pub type Test = for<'a> fn(&Case<'a>) -> Judged<'a>;
pub type Condition = fn(&Case) -> bool;
type Declaration = (&'static str, fn(&Ics) -> bool);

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
    /// The text that requires it, as "RFC 3261 (8.1)".
    pub source: String,
    /// The rule's source was not at hand, so it only warns.
    pub advisory: bool,
    /// What breaking it gives.
    pub broken: Outcome,
    pub(super) tables: Vec<Table>,
    /// The header or other place that it looks at.
    place: &'static str,
    conditions: Vec<Condition>,
    declared: Option<Declaration>,
    judge: Judge,
}

pub fn must(id: impl Into<String>, place: &'static str, text: &'static str) -> Rule {
    let (tables, conditions) = (Vec::new(), Vec::new());
    Rule {
        id: id.into(),
        level: Level::Must,
        text,
        source: String::new(),
        declared: None,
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

    /// The row is skipped unless the maker declares this key of `[ics]`.
    pub(super) fn if_declared(self, key: &'static str, is_declared: fn(&Ics) -> bool) -> Self {
        Self { declared: Some((key, is_declared)), ..self }
    }

    /// For a row whose id does not name its source.
    pub(super) fn citing(self, source: &str) -> Self {
        Self { source: source.into(), ..self }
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
        let source = |id| if self.source.is_empty() { source_of(id) } else { self.source.clone() };
        self.id.split(' ').map(|id| Self { id: id.into(), source: source(id), ..self.clone() }.also(table)).collect()
    }
}

/// Judging.
impl Rule {
    pub fn has_test(&self) -> bool {
        !matches!(self.judge, Judge::Engine)
    }

    pub fn is_standalone(&self) -> bool {
        matches!(self.judge, Judge::Alone(..))
    }

    pub fn requirement(&self) -> Requirement<'_> {
        Requirement { source: &self.source, level: self.level, text: self.text }
    }

    pub(super) fn judge(&self, case: &Case) -> Option<Finding> {
        self.judge_with(case, Ok(()))
    }

    /// What the test says, without the cost of a finding. Nothing if the row is for another kind of message.
    pub(super) fn try_on<'a>(&self, case: &Case<'a>, premise: Judged<'a>) -> Option<Judged<'a>> {
        if !self.conditions.iter().all(|condition| condition(case)) {
            return None;
        }
        let premise = match self.declared {
            Some((key, is_declared)) if !is_declared(&case.profile.ics) => unknown(format!("ics.{key} is false")),
            _ if self.place == PACKET && case.is_from_log() => unknown("a log does not show how a message travelled"),
            _ => premise,
        };
        match self.judge {
            Judge::Engine => None,
            Judge::Alone(_, test) => Some(premise.and_then(|()| test(case.sip))),
            Judge::InContext(test) => Some(premise.and_then(|()| test(case))),
        }
    }

    /// As [`Self::judge`], unless `premise` already says why the rule does not pass.
    pub(super) fn judge_with<'a>(&self, case: &Case<'a>, premise: Judged<'a>) -> Option<Finding> {
        let judged = self.try_on(case, premise)?;
        let sight = if self.place == PACKET { Sight::Route(case.route_taken()) } else { look_at(case.sip, self.place) };
        Some(self.finding(judged, sight, Some(case.sip), case.record.from, case.entry))
    }

    pub(super) fn try_alone<'a>(&self, sip: &'a Message) -> Option<Judged<'a>> {
        let Judge::Alone(kind, test) = self.judge else { return None };
        kind(sip).then(|| test(sip))
    }

    pub(super) fn breach_alone(&self, sip: &Message, by: Party, entry: EntryId) -> Option<Finding> {
        let broken = self.try_alone(sip).filter(|judged| matches!(judged, Err(Miss::Broken { .. })))?;
        Some(self.finding(broken, look_at(sip, self.place), Some(sip), by, entry))
    }

    pub(super) fn finding(
        &self,
        judged: Judged,
        sight: Sight,
        sip: Option<&Message>,
        by: Party,
        entry: EntryId,
    ) -> Finding {
        let (rule, expected, entry) = (self.id.clone(), self.text.to_owned(), Some(entry));
        let (seen, span) = (sight.text().to_owned(), sight.span());
        let found = Finding { rule, level: self.level, by, expected, seen, entry, span, ..Finding::default() };
        let (wanted, culprit, deed) = match judged {
            Ok(()) => return Finding { outcome: Outcome::Pass, detail: format!("{}.", self.text), ..found },
            Err(Miss::Unknown(reason)) => {
                return Finding {
                    outcome: Outcome::Skipped,
                    detail: format!("Not judged: {}.", shown(&reason)),
                    ..found
                };
            }
            Err(Miss::Broken { expected, seen, deed }) => (expected, seen.filter(|seen| !seen.is_empty()), deed),
        };
        let quoted = sip.zip(culprit.as_ref()).and_then(|(sip, culprit)| sip.span(culprit));
        let seen = culprit.as_deref().map_or_else(|| found.seen.clone(), shown);
        // Two texts that look alike, as long ones do once they are cut, would tell the reader nothing.
        let wanted = wanted.as_deref().map(shown).filter(|wanted| *wanted != seen);
        let (party, kind) = (subject(by), sip.map_or_else(|| "packet".into(), kind_of));
        let did = match (&deed, &culprit, &sight) {
            (Deed::Did(deed), ..) => format!("{party} {}", shown(deed)),
            (Deed::Fault, ..) => format!("{party}'s {kind} is at fault: {seen}"),
            (Deed::Sent, Some(_), _) => match sip.zip(quoted.as_ref()).and_then(|(sip, span)| header_at(sip, span)) {
                Some((header, name)) => format!("{party}'s {kind} has `{name}{seen}` in {header}"),
                None if quoted.is_some() => format!("{party}'s {kind} has `{seen}`"),
                None => format!("{party}'s {kind} has {seen}"),
            },
            (Deed::Sent, None, Sight::Text(..)) => format!("{party}'s {kind} has `{seen}`"),
            (Deed::Sent, None, Sight::Words(..)) => format!("{party}'s {kind} has {seen}"),
            (Deed::Sent, None, Sight::Route(_)) => format!("{party} sent its {kind} over {seen}"),
        };
        let mut detail = match (&deed, &wanted) {
            (Deed::Did(_), Some(wanted)) => self.requirement().needs(&did, wanted),
            _ => self.requirement().breached(&did, wanted.as_deref()),
        };
        if self.advisory {
            detail += " This rule is known only from memory, so it advises.";
        }
        let (expected, span) = (wanted.unwrap_or_else(|| self.text.into()), quoted.or(sight.span()));
        Finding { outcome: self.broken, detail, expected, seen, span, ..found }
    }
}

/// What a message has at the place that a rule looks at.
pub enum Sight {
    /// The message's own text.
    Text(String, Option<Span>),
    /// As "no Via header".
    Words(String, Option<Span>),
    /// How the message travelled.
    Route(String),
}

impl Sight {
    fn text(&self) -> &str {
        let (Self::Text(text, _) | Self::Words(text, _) | Self::Route(text)) = self;
        text
    }

    fn span(&self) -> Option<Span> {
        match self {
            Self::Text(_, span) | Self::Words(_, span) => span.clone(),
            Self::Route(_) => None,
        }
    }
}

fn look_at(sip: &Message, place: &str) -> Sight {
    match place {
        START_LINE => Sight::Text(shown(sip.start_line()), sip.span(sip.start_line())),
        BODY if sip.body().is_empty() => Sight::Words("no body".into(), None),
        BODY => Sight::Words(format!("a body of {} bytes", sip.body().len()), Some(sip.body_span())),
        name => match sip.rows(name).next().and_then(|row| Some(row.line.start..sip.span(row.value)?.end)) {
            Some(span) => {
                let values: Vec<_> = sip.rows(name).map(|row| row.value).collect();
                Sight::Text(shown(&format!("{name}: {}", values.join(", "))), Some(span))
            }
            None => Sight::Words(format!("no {name} header"), None),
        },
    }
}

/// The header or other part of the message that these bytes are in, and `name=` if they are a parameter's value.
fn header_at(sip: &Message, span: &Span) -> Option<(String, String)> {
    let Some(row) = sip.headers().find(|row| row.line.contains(&span.start)) else {
        let in_uri = sip.request_uri().and_then(|uri| sip.span(uri.text)).is_some_and(|uri| uri.contains(&span.start));
        let part = match () {
            () if span.start >= sip.body_span().start => "its body",
            () if in_uri => "its Request-URI",
            () => Some("its start line").filter(|_| span.len() < sip.start_line().len())?,
        };
        return Some((part.into(), String::new()));
    };
    let before = String::from_utf8_lossy(sip.bytes().get(row.line.start..span.start).filter(|text| !text.is_empty())?);
    let name = before.trim_end_matches('"').strip_suffix('=').and_then(|text| text.rsplit([';', ',', ' ']).next());
    Some((shown(full_name(row.name)), name.map(|name| format!("{}=", shown(name))).unwrap_or_default()))
}

fn broken<'a>(expected: Option<String>, seen: Option<Cow<'a, str>>) -> Miss<'a> {
    Miss::Broken { expected, seen, deed: Deed::Sent }
}

/// Putting a breach in words of its own.
pub trait Worded {
    /// `deed` follows "The UE", as "asked to register for 3600 s". Then comes the expected value, or else the rule.
    fn did(self, deed: impl Display) -> Self;
}

impl Worded for Judged<'_> {
    fn did(self, deed: impl Display) -> Self {
        self.map_err(|miss| match miss {
            Miss::Broken { expected, seen, .. } => Miss::Broken { expected, seen, deed: Deed::Did(deed.to_string()) },
            unknown => unknown,
        })
    }
}

/// Broken if there is a fault, which is a clause of its own, as "line 1 ends in LF alone".
pub fn faultless<'a>(fault: Option<impl Into<Cow<'a, str>>>) -> Judged<'a> {
    fault.map_or(Ok(()), |fault| Err(Miss::Broken { expected: None, seen: Some(fault.into()), deed: Deed::Fault }))
}

/// Broken unless `condition`, with both sides in words.
pub fn compare<'a>(condition: bool, expected: impl Display, seen: impl Display) -> Judged<'a> {
    if condition { Ok(()) } else { Err(broken(Some(expected.to_string()), Some(seen.to_string().into()))) }
}

/// Broken unless `condition`; the rule's text says what was expected.
pub fn holds<'a>(condition: bool) -> Judged<'a> {
    if condition { Ok(()) } else { Err(broken(None, None)) }
}

/// Broken if there is a culprit: a part of the message, or words that can follow "has".
pub fn none<'a>(culprit: Option<impl Into<Cow<'a, str>>>) -> Judged<'a> {
    culprit.map_or(Ok(()), |seen| Err(broken(None, Some(seen.into()))))
}

/// Broken unless `condition`. With nothing `seen`, the whole place is shown.
pub fn expect<'a>(condition: bool, expected: impl Display, seen: Option<&'a str>) -> Judged<'a> {
    if condition { Ok(()) } else { Err(broken(Some(expected.to_string()), seen.map(Cow::Borrowed))) }
}

/// Broken if the message lacks the part.
pub fn needed<'a, T>(part: Option<T>) -> Judged<'a, T> {
    part.ok_or(broken(None, None))
}

/// Not to be judged without this fact.
pub fn known<'a, T>(fact: Option<T>, otherwise: impl Into<Cow<'static, str>>) -> Judged<'a, T> {
    fact.ok_or_else(|| Miss::Unknown(otherwise.into()))
}

pub fn unknown<'a>(reason: impl Into<Cow<'static, str>>) -> Judged<'a> {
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
