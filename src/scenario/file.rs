//! A scenario file as it is written. The comments here are the descriptions of its JSON Schema.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, Range};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{SeqAccessDeserializer, StrDeserializer};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::InitialState;
use super::relayed::Towards;
use crate::base::packet::Transport;
use crate::ims::profile::Auth;
use crate::journal::{Compress, Level, UeAction};

/// A procedure: what the phone is to send, and what the network sends.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "sigladder scenario")]
pub struct File {
    /// The version of this format: 1.
    #[serde(rename = "format")]
    _format: u32,
    /// One line for the picker and the reports.
    pub(super) title: Option<String>,
    /// What it proves.
    pub(super) description: Option<String>,
    /// What a pass means, as a sentence for the verdict.
    pub(super) proves: Option<String>,
    /// The heading under which the picker and a suite's report list it.
    pub(super) group: Option<String>,
    /// With "registered", a registration that is not judged comes first, unless a suite has the UE there already.
    #[serde(default)]
    pub(super) initial: InitialState,
    /// An expression about `profile`, without which a suite leaves it out.
    pub(super) applies: Option<At<String>>,
    /// The file is one scenario for each of "aka", "dip" (Digest) and "giba" that is given. Its name ends in that word.
    #[serde(rename = "kinds")]
    _kinds: Option<List<String>>,
    /// The file is one scenario for each of these rows, which has its `name` and the values of `${key}`.
    #[serde(rename = "variant")]
    #[schemars(with = "Option<Vec<BTreeMap<String, serde_json::Value>>>")]
    _variant: Option<de::IgnoredAny>,
    /// The kinds of security that the procedure allows, the usual one first.
    pub(super) auth: Option<List<Auth>>,
    /// Whether the checks of this file's steps only warn.
    #[serde(default)]
    pub(super) advise: bool,
    /// After the last step, go on answering until the phone has been quiet for this many seconds.
    pub(super) linger: Option<At<Seconds>>,
    /// Changes to the default profile. `--profile` and `--set` override them.
    #[schemars(with = "Option<BTreeMap<String, serde_json::Value>>")]
    pub(super) set: Option<At<toml::Table>>,
    /// Scenarios to run first.
    pub(super) include: Option<At<List<String>>>,
    #[serde(default)]
    pub(super) step: Vec<At<Step>>,
    /// With `--core`, the public identity of the phone that the steps are of. By default, the first to register.
    pub(super) phone: Option<String>,
    /// Whether any answer to a Digest challenge will do, as in the replay of a real core whose passwords are not here.
    #[serde(default)]
    pub(super) any_password: bool,
    /// With `--core`, what is done to the messages on their way through.
    #[serde(default)]
    pub(super) relay: Vec<At<Relay>>,
}

/// A change to the messages that are relayed between the phones and a real core.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Relay {
    /// Where the message is going.
    pub to: Towards,
    /// A method, a status code, "2xx" or "response". By default, any message.
    pub expect: Option<At<List<Word>>>,
    /// An expression that the `message` must meet.
    pub r#where: Option<At<String>>,
    /// Which of those messages it is for, counted from 1. By default, each.
    pub nth: Option<At<usize>>,
    /// The status of a response of our own, which takes the message's place.
    pub answer: Option<At<u16>>,
    /// The keys of a step that sends, with the message as `default`.
    pub change: Option<At<Step>>,
}

/// A step has one of `expect`, `send`, `message`, `ue`, `wait`, `close`, `free`, `hops`, `include`, `part` and `step`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Step {
    /// What reports and `--fault` call it. By default, its number in the file.
    pub id: Option<At<Word>>,
    /// A remark for the ladder.
    pub note: Option<String>,
    /// An expression without which the step is left out, such as `auth == "aka"`.
    pub when: Option<At<String>>,

    /// What the phone is to send: a method, a status code, "2xx", "response", "nack" or "silence". A list means any one.
    /// "retransmission" is the next copy of a message, "retransmissions" all of them, and "no INVITE" forbids that one.
    pub expect: Option<At<List<Word>>>,
    /// The event package that the awaited request is for.
    pub event: Option<At<String>>,
    /// An expression that the awaited `message` must meet to count as this step's.
    pub r#where: Option<At<String>>,
    /// Rules and sets of rules to judge the message by.
    pub check: Option<At<List<At<String>>>>,
    /// Checks of your own.
    pub assert: Option<At<Vec<At<Assertion>>>>,
    /// Rules of those sets that do not apply here.
    pub except: Option<At<List<At<String>>>>,
    /// The rules under which the step's outcome is reported, in place of `expected-message`.
    pub rule: Option<At<List<String>>>,
    /// What that rule demands, as a sentence.
    pub text: Option<At<String>>,
    /// How many seconds to wait.
    pub timeout: Option<At<Seconds>>,
    /// The step from whose message `earliest`, `latest`, `timeout` and `wait` count.
    pub since: Option<At<Word>>,
    /// A message that comes sooner fails the step.
    pub earliest: Option<At<Seconds>>,
    /// A message that comes later fails the step, and the procedure goes on.
    pub latest: Option<At<Seconds>>,
    /// The step whose message is retransmitted.
    pub of: Option<At<Word>>,
    /// Its checks only warn.
    pub advise: Option<At<bool>>,
    /// If a `when` leaves it out, the run is inconclusive.
    pub essential: Option<At<bool>>,
    /// The message, or the group, need not come. A wait ends as soon as the next awaited message has come.
    pub optional: Option<At<bool>>,
    /// The step whose request this answers, or whose dialog it is in. By default, the latest.
    pub reply_to: Option<At<Word>>,
    /// A name for the dialog of its message. Later steps with that name, or with this step's id, are in the same dialog.
    pub dialog: Option<At<String>>,

    /// A default message such as "A.1.2", a status code or a method.
    pub send: Option<At<Word>>,
    /// The template of a whole message. Beside `send`, it replaces that one's text.
    pub message: Option<At<String>>,
    /// Another first line.
    pub start_line: Option<At<String>>,
    /// Headers to set. A list gives several rows, and `false` removes the header.
    pub headers: Option<At<BTreeMap<String, At<Rows>>>>,
    /// Headers to move, each with the header that it is to follow, or "start-line".
    pub after: Option<At<BTreeMap<String, At<String>>>>,
    /// Another body.
    pub body: Option<At<String>>,
    /// Leave Content-Length as it is written.
    pub pin_length: Option<At<bool>>,
    /// By default, as the phone asks (RFC 3486).
    pub compress: Option<At<Compression>>,
    /// Compress so that only state of the compartment can decompress it.
    pub needs_state: Option<At<bool>>,
    /// The `text` and other fields of a short message.
    pub sms: Option<At<super::SmsFields>>,
    /// Faults of the catalogue, each `name` or `name:key=value`.
    pub fault: Option<At<List<At<String>>>>,
    /// UDVM assembly to upload, whose input is the step's SIP.
    pub bytecode: Option<At<String>>,
    /// A whole SigComp message, as hex.
    pub raw: Option<At<String>>,
    /// For a request, another transport than the phone's.
    pub transport: Option<At<Transport>>,
    /// Send it over the SAs that were replaced or have ended, or between the unprotected ports.
    pub sa: Option<At<Sas>>,
    /// For a response to INVITE, which of several parties sends it. Each has a dialog of its own.
    pub fork: Option<At<std::num::NonZeroU8>>,
    /// With `false`, a refusal of this INVITE gets no ACK.
    pub acknowledge: Option<At<bool>>,
    /// Accept the REGISTER whatever its credentials.
    pub trusts: Option<At<bool>>,
    /// Do not send it after all.
    pub withhold: Option<At<bool>>,

    /// Something to be done on the phone.
    pub ue: Option<At<UeAction>>,
    /// How many seconds to let pass.
    pub wait: Option<At<Seconds>>,
    /// Close our compartment, or take the phone to have closed its own.
    pub close: Option<At<Holder>>,
    /// Free a state item at both ends, by the template of its identifier in hex.
    pub free: Option<At<String>>,
    /// Messages inside the network to draw, each as "S-CSCF > P-CSCF: NOTIFY".
    pub hops: Option<At<List<String>>>,
    /// A shipped scenario, or a file beside this one.
    pub include: Option<At<String>>,
    /// A shipped part, or a file beside this one, whose steps stand here as if they were written here.
    pub part: Option<At<String>>,
    /// The values of `${key}` in that part.
    pub given: Option<At<BTreeMap<String, At<Rows>>>>,
    /// The steps of a group.
    pub step: Option<At<Vec<At<Step>>>>,
    /// With `true`, the group runs again each time that its first message comes; with a number, that many times.
    pub repeat: Option<At<Repeat>>,
    /// The group runs once for each row. In its text, `${key}` or `${key=default}` stands for the row's value.
    #[serde(rename = "row")]
    #[schemars(with = "Option<Vec<BTreeMap<String, serde_json::Value>>>")]
    _row: Option<de::IgnoredAny>,
    /// The step is only for the rows, variants and kinds that have one of these keys.
    #[serde(rename = "with")]
    _with: Option<List<String>>,
    /// The step is only for those that have none of these keys.
    #[serde(rename = "without")]
    _without: Option<List<String>>,
}

/// The SAs of a message that does not take those in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Sas {
    Old,
    None,
}

/// Who has a compartment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Holder {
    #[serde(rename = "P-CSCF")]
    Pcscf,
    #[serde(rename = "UE")]
    Ue,
}

/// A check of your own: `that`, or a `header` with one of `equals`, `matches` and `present`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Assertion {
    /// The name of its finding. Without one it is part of the step's rule.
    pub rule: Option<String>,
    /// What must hold, as a sentence.
    pub text: Option<String>,
    #[serde(default)]
    pub level: Level,
    /// A header's name, one of its parameters as "From;tag", "start-line" or "body".
    pub header: Option<String>,
    /// A template that the value must equal.
    pub equals: Option<At<String>>,
    /// A regular expression that the value must contain.
    pub matches: Option<At<String>>,
    pub present: Option<bool>,
    /// An expression about `message` that must be true.
    pub that: Option<At<String>>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "give true, false, \"auto\", \"deflate\" or \"uncompressed\"")]
pub enum Compression {
    Switch(bool),
    Named(Compress),
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "give true or a number of times")]
pub enum Repeat {
    Open(bool),
    Times(u16),
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "give a value, a list of values, or false to remove the header")]
pub enum Rows {
    Keep(bool),
    One(Word),
    Many(Vec<Word>),
}

/// Seconds, or as text a sum with the UE's timers T1, T2, B, D, F, H and J, such as "F + 4*T1".
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "give a number of seconds")]
pub enum Seconds {
    Number(f64),
    Text(String),
}

/// Text, which may be written as a bare number.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "give text in quotes, or a whole number")]
pub enum Word {
    Text(String),
    Number(i64),
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => text.fmt(f),
            Self::Number(number) => number.fmt(f),
        }
    }
}

/// A value and its place in the file.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct At<T>(toml::Spanned<T>);

impl<T> At<T> {
    pub fn span(&self) -> Range<usize> {
        self.0.span()
    }
}

impl<T> Deref for At<T> {
    type Target = T;
    fn deref(&self) -> &T {
        self.0.get_ref()
    }
}

impl<T: JsonSchema> JsonSchema for At<T> {
    fn inline_schema() -> bool {
        true
    }
    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }
    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

/// A list, or its one item.
pub struct List<T>(pub Vec<T>);

/// What a list can hold.
pub trait Item<'de>: Deserialize<'de> {
    fn alone<E: de::Error>(text: &str) -> Result<Self, E> {
        Self::deserialize(StrDeserializer::new(text))
    }
}

impl Item<'_> for String {}
impl Item<'_> for Word {}
impl Item<'_> for Auth {}

/// One that stands alone has an empty span, and its list's is the one to show.
impl Item<'_> for At<String> {
    fn alone<E: de::Error>(text: &str) -> Result<Self, E> {
        Ok(Self(toml::Spanned::new(0..0, text.to_owned())))
    }
}

impl<'de, T: Item<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        struct Either<T>(PhantomData<T>);
        impl<'de, T: Item<'de>> Visitor<'de> for Either<T> {
            type Value = Vec<T>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("text in quotes, or a list of such")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
                T::alone(text).map(|item| vec![item])
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Vec<T>, E> {
                self.visit_str(&number.to_string())
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(items))
            }
        }
        from.deserialize_any(Either(PhantomData)).map(Self)
    }
}

impl<T: JsonSchema> JsonSchema for List<T> {
    fn inline_schema() -> bool {
        true
    }
    fn schema_name() -> Cow<'static, str> {
        format!("List of {}", T::schema_name()).into()
    }
    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let item = generator.subschema_for::<T>();
        json_schema!({ "anyOf": [item, { "type": "array", "items": item }] })
    }
}
