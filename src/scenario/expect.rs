//! What a step awaits from the phone, and a scenario's own checks of it.

use std::fmt;
use std::str::FromStr;

use regex_lite::Regex;

use super::changes::START_LINE;
use super::template::TemplateContext;
use super::{Period, Timing};
use crate::base::text::{self, printable};
use crate::journal::Level;
use crate::sip::{self, Message, Span};

/// The event packages that a phone may well subscribe to beside the one that a step awaits.
const PACKAGES: &str = "reg conference message-summary presence presence.winfo dialog refer ua-profile xcap-diff \
    call-completion comm-div-info kpml poc-settings as-feature-event call-info line-seize";

#[derive(Clone, Debug, Default)]
pub struct Expect {
    /// Any one of these.
    pub awaited: Vec<Awaited>,
    pub event: Option<String>,
    /// An expression about the message.
    pub filter: Option<String>,
    pub checks: Vec<String>,
    /// The rules of those sets that do not apply here.
    pub exceptions: Vec<String>,
    pub assertions: Vec<Assertion>,
    pub rule: Option<String>,
    /// What `rule` demands.
    pub text: Option<String>,
    /// The rules that stand or fall with `rule`.
    pub other_rules: Vec<String>,
    pub timeout: Option<Period>,
    pub timing: Timing,
    pub optional: bool,
    /// A run in which its condition leaves it out is inconclusive.
    pub essential: bool,
    pub reply_to: Option<String>,
    /// The name of the dialog that its message is in.
    pub dialog: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Awaited {
    Request(String),
    Status(u16),
    /// The hundreds of a status code.
    Class(u16),
    /// Any final response.
    Response,
    Nack,
    Silence,
    /// The next copy of an earlier message.
    Retransmission,
    /// All its copies, until the time is over.
    Retransmissions,
    /// It must not come until the time is over.
    No(Box<Awaited>),
}

impl FromStr for Awaited {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        if let Some(forbidden) = word.strip_prefix("no ").filter(|rest| !rest.starts_with("no ")) {
            return match forbidden.parse()? {
                Self::Nack | Self::Silence | Self::Retransmissions | Self::No(_) => {
                    Err("after `no`, name a method, a status code or `retransmission`".into())
                }
                forbidden => Ok(Self::No(Box::new(forbidden))),
            };
        }
        let first = word.split_whitespace().next().unwrap_or_default();
        Ok(match (word.to_lowercase().as_bytes(), first.parse()) {
            (_, Ok(status @ 100..700)) => Self::Status(status),
            ([hundreds @ b'1'..=b'6', b'x', b'x'], _) => Self::Class((hundreds - b'0').into()),
            (b"response", _) => Self::Response,
            (b"nack", _) => Self::Nack,
            (b"silence", _) => Self::Silence,
            (b"retransmission", _) => Self::Retransmission,
            (b"retransmissions", _) => Self::Retransmissions,
            _ if is_method(word) => Self::Request(word.into()),
            _ => {
                let words = ["response", "nack", "silence", "retransmission", "retransmissions"];
                let known = sip::methods().into_iter().chain(words.map(String::from));
                return Err(text::unknown("message", word, known));
            }
        })
    }
}

/// A registered method, or a word in capitals that is no near miss of one.
pub fn is_method(word: &str) -> bool {
    let known = sip::methods();
    let is_new = || known.iter().all(|method| strsim::damerau_levenshtein(method, word) > 2);
    known.iter().any(|method| method == word)
        || (!word.is_empty() && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-') && is_new())
}

impl fmt::Display for Awaited {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request(method) => f.write_str(method),
            Self::Status(status) => write!(f, "{status} {}", sip::reason_phrase(*status)),
            Self::Class(hundreds) => write!(f, "{hundreds}xx"),
            Self::Response => f.write_str("a response"),
            Self::Nack => f.write_str("NACK"),
            Self::Silence => f.write_str("silence"),
            Self::Retransmission => f.write_str("retransmission"),
            Self::Retransmissions => f.write_str("retransmissions"),
            Self::No(forbidden) => write!(f, "no {forbidden}"),
        }
    }
}

impl Expect {
    /// "REGISTER", or "silence or NACK".
    pub fn label(&self) -> String {
        self.awaited.iter().map(ToString::to_string).collect::<Vec<_>>().join(" or ")
    }

    pub fn allows(&self, awaited: &Awaited) -> bool {
        self.awaited.contains(awaited)
    }

    pub fn awaits_request(&self) -> bool {
        self.awaited.iter().any(|awaited| matches!(awaited, Awaited::Request(_)))
    }

    pub fn awaits_response(&self) -> bool {
        self.awaited.iter().any(|awaited| matches!(awaited, Awaited::Status(_) | Awaited::Class(_) | Awaited::Response))
    }

    /// Whether the phone may leave our message unanswered.
    pub fn allows_refusal(&self) -> bool {
        self.allows(&Awaited::Silence) || self.allows(&Awaited::Nack)
    }

    /// Whether it takes no new message, and only watches for copies or for what it forbids.
    pub fn is_watch(&self) -> bool {
        self.awaited.iter().any(|it| matches!(it, Awaited::Retransmission | Awaited::Retransmissions | Awaited::No(_)))
    }

    /// Whether it ends well when its time is over.
    pub fn lasts(&self) -> bool {
        self.allows(&Awaited::Silence) || self.allows(&Awaited::Retransmissions) || self.forbidden().next().is_some()
    }

    pub fn forbidden(&self) -> impl Iterator<Item = &Awaited> {
        self.awaited.iter().filter_map(|awaited| if let Awaited::No(it) = awaited { Some(&**it) } else { None })
    }

    pub fn forbids(&self, message: &Message) -> bool {
        self.is_among(self.forbidden(), message)
    }

    /// The rules under which its outcome is reported, if it names any.
    pub fn rules(&self) -> impl Iterator<Item = &String> {
        self.rule.iter().chain(&self.other_rules)
    }

    /// Whether the message is of a kind that is awaited. A request for a package that nobody knows
    /// still counts, so that the rules can say what is wrong with it.
    pub fn names(&self, message: &Message) -> bool {
        self.is_among(self.awaited.iter(), message)
    }

    fn is_among<'a>(&self, mut kinds: impl Iterator<Item = &'a Awaited>, message: &Message) -> bool {
        let status = message.status().unwrap_or(0);
        let is_other = |event: &str| {
            self.event.as_ref().is_some_and(|ours| ours != event) && PACKAGES.split(' ').any(|known| known == event)
        };
        kinds.any(|awaited| match awaited {
            Awaited::Request(method) => message.is(method) && !message.token("Event").is_some_and(is_other),
            Awaited::Status(code) => status == *code,
            Awaited::Class(hundreds) => status / 100 == *hundreds,
            Awaited::Response => status >= 200,
            _ => false,
        })
    }
}

/// A check that a scenario brings.
#[derive(Clone, Debug)]
pub struct Assertion {
    pub rule: Option<String>,
    pub text: Option<String>,
    pub level: Level,
    /// A header's name, one of its parameters as "From;tag", "start-line" or "body".
    pub place: String,
    pub test: Test,
}

#[derive(Clone, Debug)]
pub enum Test {
    Equals(String),
    Matches(Regex),
    Present(bool),
    That(String),
}

/// What came of an assertion.
pub struct Asserted {
    pub holds: bool,
    pub expected: String,
    pub seen: String,
    pub span: Option<Span>,
}

impl Assertion {
    /// The error is that of a template.
    pub fn judge(&self, message: &Message, context: &TemplateContext) -> Result<Asserted, String> {
        let place = &self.place;
        let (value, span) = match place.as_str() {
            START_LINE => (Some(message.start_line().to_owned()), message.span(message.start_line())),
            "body" => {
                let body = Some(message.body()).filter(|body| !body.is_empty());
                (body.map(|body| String::from_utf8_lossy(body).into_owned()), Some(message.body_span()))
            }
            name if let Some((header, parameter)) = name.split_once(';') => {
                let value = message.params(header).and_then(|params| params.get(parameter));
                (value.map(str::to_owned), value.and_then(|value| message.span(value)))
            }
            name => {
                let rows: Vec<_> = message.rows(name).map(|row| row.value).collect();
                (rows.first().map(|_| rows.join(", ")), rows.first().and_then(|first| message.span(first)))
            }
        };
        let (holds, expected) = match &self.test {
            Test::Equals(template) => {
                let wanted = context.fill(template)?;
                (value.as_ref() == Some(&wanted), format!("{place} is {wanted}"))
            }
            Test::Matches(pattern) => {
                (value.as_ref().is_some_and(|value| pattern.is_match(value)), format!("{place} matches {pattern}"))
            }
            Test::Present(true) => (value.is_some(), format!("{place} is present")),
            Test::Present(false) => (value.is_none(), format!("{place} is absent")),
            Test::That(expression) => (context.holds(expression)?, expression.clone()),
        };
        let seen = value.map_or_else(|| format!("no {place}"), |value| value.chars().take(400).collect());
        Ok(Asserted { holds, expected: printable(expected.as_bytes()), seen: printable(seen.as_bytes()), span })
    }
}
