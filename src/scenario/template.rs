//! Templates and expressions. A peer's text enters only as a value, and is never compiled.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::sync::{Arc, LazyLock};

use minijinja::syntax::SyntaxConfig;
use minijinja::value::{Object, Serde, Value, from_args};
use minijinja::{Environment, Error, ErrorKind, State, UndefinedBehavior};
use serde::Serialize;

use super::{guard, parts};
use crate::base::order::Order as _;
use crate::base::packet::Transport;
use crate::base::text;
use crate::ims::profile::{Auth, Profile};
use crate::ims::sdp::Description;
use crate::ims::sms;
use crate::sip::{Message, notation};

/// How many instructions one template may run.
const FUEL: u64 = 100_000;
/// How many bytes one template may give.
const MAX_OUTPUT: usize = 1 << 20;

/// What a template knows of the session.
#[derive(Clone, Default, Serialize)]
pub struct TemplateContext {
    /// It serializes no key and no password.
    pub profile: Arc<Profile>,
    pub auth: Option<Auth>,
    pub transport: Transport,
    pub pcscf: Pcscf,
    pub phone: Phone,
    pub dialog: Dialog,
    /// A fresh WWW-Authenticate value.
    pub challenge: String,
    /// Empty where there is no security agreement.
    pub security_server: String,
    pub authentication_info: String,
    /// The Session-Expires value of a 2xx. Empty where there is no session timer.
    pub session_expires: String,
    /// The option tags that the request requires and the network lacks.
    pub unsupported: String,
    /// The Contact values of a 200 to REGISTER.
    pub bindings: Vec<String>,
    /// Our offer or answer. Empty where none is due.
    pub sdp: String,
    pub branch: String,
    pub tag: String,
    /// Hex digits that no other message has.
    pub token: String,
    /// Seconds since 1970, for the time stamps of short messages.
    #[serde(skip)]
    pub unix_time: i64,
    /// The request being answered, or else the phone's latest.
    #[serde(skip)]
    pub request: Option<Message>,
    /// The step's message before its changes.
    #[serde(skip)]
    pub default: Option<Message>,
    /// The message being matched or judged, or the one that a crafted message is for.
    #[serde(skip)]
    pub message: Option<Message>,
    #[serde(skip)]
    pub steps: Arc<BTreeMap<String, Past>>,
}

/// The latest message of a step.
#[derive(Clone)]
pub struct Past {
    pub message: Message,
    /// The identifiers, in hex, of the SigComp state that it asked to save.
    pub states: Vec<String>,
}

#[derive(Clone, Default, Serialize)]
pub struct Pcscf {
    pub address: String,
    pub host: String,
    /// The server port that the phone is to use.
    pub port: u16,
    /// Its entry in Record-Route.
    pub uri: String,
    /// Its Via value, with `branch`.
    pub via: String,
}

#[derive(Clone, Default, Serialize)]
pub struct Phone {
    pub address: String,
    /// The address as in a URI.
    pub host: String,
    /// The URIs of To and Contact in its REGISTER.
    pub identity: String,
    pub contact: String,
    pub instance: String,
    pub pub_gruu: String,
    pub temp_gruu: String,
    pub register_call_id: String,
    pub register_cseq: u32,
    pub registered: bool,
    pub emergency: bool,
    /// Whether it has asked for compression.
    pub compresses: bool,
    /// Its SigComp parameters, as announced or else as assumed.
    pub dms: u32,
    pub sms: u32,
    pub cpb: u16,
    pub version: u8,
    /// Whether it has announced them.
    pub announced: bool,
}

#[derive(Clone, Default, Serialize)]
pub struct Dialog {
    pub call_id: String,
    /// The From and To values of our requests.
    pub from: String,
    pub to: String,
    pub target: String,
    /// Our Contact URI.
    pub contact: String,
    pub cseq: u32,
    pub event: String,
    pub expires: u32,
    /// How many NOTIFYs came before.
    pub version: u32,
    /// The RSeq of our next reliable provisional response.
    pub rseq: u32,
    /// The RAck for the phone's latest one.
    pub rack: String,
    /// The CSeq of the phone's latest REFER.
    pub refer_id: u32,
    /// Whether the INVITE used preconditions.
    pub preconditions: bool,
}

/// A message as a template sees it.
#[derive(Debug)]
struct View(Message);

const FIELDS: &str = "method uri status from to from_tag to_tag call_id cseq branch via contact event expires \
    deregisters reserving holds sms sent_by start_line body text hex header rows lists param";

impl Object for View {
    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        let message = &self.0;
        let text = |text: Option<&str>| Value::from(text.unwrap_or_default());
        Some(match key.as_str()? {
            "method" => text(message.method().or(message.cseq().map(|cseq| cseq.method))),
            "uri" => text(message.request_uri().map(|uri| uri.text)),
            "status" => message.status().unwrap_or(0).into(),
            "from" => text(message.from().map(|from| from.uri.text)),
            "to" => text(message.to().map(|to| to.uri.text)),
            "from_tag" => text(message.from_tag()),
            "to_tag" => text(message.to_tag()),
            "call_id" => text(message.call_id()),
            "cseq" => message.cseq().map_or(0, |cseq| cseq.number).into(),
            "sms" => Value::from(minijinja::value::Serde(sms::Outline::of(message))),
            "branch" => text(message.branch()),
            "via" => self.header("Via").into(),
            "sent_by" => text(message.top_via().map(|via| via.sent_by)),
            "start_line" => message.start_line().into(),
            "hex" => hex::encode(message.bytes()).into(),
            "contact" => text(message.contact().map(|contact| contact.uri.text)),
            "event" => text(message.token("Event")),
            "expires" => message.contact().map_or(message.expires(), |contact| message.expires_of(&contact)).into(),
            "deregisters" => message.is_deregistration().into(),
            "holds" => {
                Description::of(message.body()).and_then(|sdp| sdp.stream()).is_some_and(|it| !it.receives).into()
            }
            "reserving" => Description::of(message.body()).is_some_and(|sdp| sdp.is_reserved() == Some(false)).into(),
            "text" => String::from_utf8_lossy(message.bytes()).into_owned().into(),
            "body" => String::from_utf8_lossy(message.body()).into_owned().into(),
            _ => return None,
        })
    }

    fn call_method(self: &Arc<Self>, _: &mut State<'_, '_>, method: &str, args: &[Value]) -> Result<Value, Error> {
        match method {
            "header" => from_args(args).map(|(name,): (&str,)| self.header(name).into()),
            "rows" => from_args(args).map(|(name,): (&str,)| self.0.rows(name).map(|row| row.value).collect()),
            "lists" => from_args(args).map(|(name, token): (&str, &str)| self.0.lists(name, token).into()),
            "param" => from_args(args).map(|(header, name): (&str, &str)| {
                self.0.params(header).and_then(|params| params.get(name)).unwrap_or_default().into()
            }),
            _ => Err(Error::from(ErrorKind::UnknownMethod)),
        }
    }
}

impl View {
    fn header(&self, name: &str) -> String {
        self.0.rows(name).map(|row| row.value).collect::<Vec<_>>().join(", ")
    }
}

fn environment() -> Environment<'static> {
    let mut environment = Environment::new();
    let syntax = SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).keep_trailing_newline(true).build();
    environment.set_syntax(syntax.expect("the delimiters are the usual ones"));
    environment.set_undefined_behavior(UndefinedBehavior::Strict);
    environment.set_fuel(Some(FUEL));
    environment.set_recursion_limit(64);
    guard::install(&mut environment);
    environment.add_filter("xml", |text: &str| {
        text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
    });
    environment.add_filter("bytes", as_bytes);
    environment.add_filter("replace_first", |text: &str, from: &str, to: &str| text.replacen(from, to, 1));
    environment.add_filter("part", parts::part);
    environment.add_filter("replace_part", parts::replace_part);
    environment.add_filter("remove_part", parts::remove_part);
    environment
}

/// Hex as the operands of the assembler's `byte`.
pub(super) fn as_bytes(hex: &str) -> String {
    let pairs = hex.as_bytes().chunks(2).map(|pair| format!("0x{}", String::from_utf8_lossy(pair)));
    pairs.collect::<Vec<_>>().join(", ")
}

static PLAIN: LazyLock<Environment> = LazyLock::new(environment);

/// For SIP, whose text is read as escape notation afterwards: a backslash in a value stays one.
static ESCAPING: LazyLock<Environment> = LazyLock::new(|| {
    let mut environment = environment();
    environment.set_formatter(|out, _, value| match value.is_undefined() {
        true => Err(ErrorKind::UndefinedError.into()),
        false => Ok(out.write_str(&notation::to_text(value.to_string().as_bytes()))?),
    });
    environment
});

struct Bounded(Vec<u8>);

impl io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_OUTPUT {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn explain(error: Error) -> String {
    match (error.kind(), error.detail()) {
        (ErrorKind::OutOfFuel, _) => format!("the template does more than the limit of {FUEL} instructions"),
        (ErrorKind::WriteFailure, _) => format!("the template gives more than the limit of {MAX_OUTPUT} bytes"),
        (kind, Some(detail)) => format!("{kind} in the template: {detail}"),
        (kind, None) => format!("{kind} in the template"),
    }
}

impl TemplateContext {
    fn context(&self) -> Value {
        let view = |message: &Option<Message>| Value::from_object(View(message.clone().unwrap_or(Message::parse(""))));
        let past = |pick: fn(&Past) -> Value| {
            let steps = Arc::clone(&self.steps);
            Value::from_function(move |id: Value| {
                let missing = || Error::new(ErrorKind::InvalidOperation, format!("step {id} has had no message yet"));
                steps.get(&id.to_string()).or(steps.get("")).map(pick).ok_or_else(missing)
            })
        };
        let own = Value::from(Serde(self));
        let named =
            own.try_iter().into_iter().flatten().filter_map(|key| Some((key.clone(), own.get_item(&key).ok()?)));
        let more = [
            ("request", view(&self.request)),
            ("message", view(&self.message)),
            ("default", view(&self.default)),
            ("step", past(|past| Value::from_object(View(past.message.clone())))),
            ("state", past(|past| past.states.first().cloned().unwrap_or_default().into())),
        ];
        Value::from_pairs(named.chain(more.map(|(name, value)| (name.into(), value))))
    }

    /// TemplateContext for a step that has not been reached, in which `stand_in` is every message.
    pub fn assuming(mut self, stand_in: Message) -> Self {
        let past = Past { message: stand_in.clone(), states: vec!["00".repeat(20)] };
        self.steps = Arc::new([(String::new(), past)].into());
        Self { request: Some(stand_in.clone()), message: Some(stand_in), ..self }
    }

    fn render(&self, environment: &Environment, template: &str) -> Result<String, String> {
        if !template.contains('{') {
            return Ok(template.to_owned());
        }
        let mut out = Bounded(Vec::new());
        let template = guard::template(template).map_err(explain)?;
        let template = environment.template_from_str(&template).map_err(explain)?;
        template.render_captured_to(self.context(), &mut out).map_err(explain)?;
        Ok(String::from_utf8_lossy(&out.0).into_owned())
    }

    pub fn fill(&self, template: &str) -> Result<String, String> {
        self.render(&PLAIN, template)
    }

    /// Fills a template that is in SIP's escape notation.
    pub fn fill_sip(&self, template: &str) -> Result<String, String> {
        self.render(&ESCAPING, template)
    }

    pub fn holds(&self, expression: &str) -> Result<bool, String> {
        let expression = guard::expression(expression).map_err(explain)?;
        let value = PLAIN.compile_expression(expression).and_then(|compiled| compiled.eval(self.context()));
        value.map(|value| value.is_true()).map_err(explain)
    }
}

/// The values that are made only for a template that names them, as making them changes the session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Needs {
    pub challenge: bool,
    pub security_server: bool,
    pub sdp: bool,
}

impl Needs {
    /// These, and those of one more template.
    pub fn and(self, template: &str) -> Self {
        let compiled = template
            .contains('{')
            .then(|| guard::template(template).and_then(|_| PLAIN.template_from_str(template)).ok())
            .flatten();
        let names = compiled.map(|compiled| compiled.undeclared_variables(false)).unwrap_or_default();
        Self {
            challenge: self.challenge || names.contains("challenge"),
            security_server: self.security_server || names.contains("security_server"),
            sdp: self.sdp || names.contains("sdp"),
        }
    }
}

/// Whether an expression reads what is still to change as the session goes on.
pub fn may_change(expression: &str) -> bool {
    let names = guard::expression(expression)
        .and_then(|text| PLAIN.compile_expression(text))
        .map(|compiled| compiled.undeclared_variables(false));
    names.is_ok_and(|names| ["phone", "dialog", "request", "pcscf"].iter().any(|name| names.contains(*name)))
}

/// Refuses a template with bad syntax, a name that no fact has, or too much work.
pub fn check_template(template: &str) -> Result<(), String> {
    if !template.contains('{') {
        return Ok(());
    }
    let template = guard::template(template).map_err(explain)?;
    let compiled = PLAIN.template_from_str(&template).map_err(explain)?;
    check_names(compiled.undeclared_variables(true))?;
    match compiled.render_captured_to(SAMPLE.clone(), Bounded(Vec::new())) {
        // Other errors may come only from the blank context.
        Err(error) if is_certain(&error) => Err(explain(error)),
        _ => Ok(()),
    }
}

pub fn check_expression(expression: &str) -> Result<(), String> {
    let compiled = guard::expression(expression).and_then(|text| PLAIN.compile_expression(text)).map_err(explain)?;
    check_names(compiled.undeclared_variables(true))?;
    compiled.eval(SAMPLE.clone()).err().filter(is_certain).map_or(Ok(()), |error| Err(explain(error)))
}

fn is_certain(error: &Error) -> bool {
    use ErrorKind::*;
    guard::is_limit(error)
        || matches!(
            error.kind(),
            OutOfFuel | WriteFailure | UnknownFilter | UnknownTest | UnknownFunction | TemplateNotFound
        )
}

static SAMPLE: LazyLock<Value> = LazyLock::new(|| {
    let set = Some(String::new());
    let mut profile = Profile { imsi: set.clone(), imei: set.clone(), auth: Some(Auth::Aka), ..Profile::default() };
    (profile.network.pcscf_name, profile.sigcomp.program) = (set.clone(), set);
    (profile.sigcomp.sms, profile.ue.sms) = (Some(0), Some(0));
    TemplateContext { profile: Arc::new(profile), ..TemplateContext::default() }.assuming(Message::parse("")).context()
});

fn check_names(names: HashSet<String>) -> Result<(), String> {
    let mut names: Vec<_> = names.into_iter().collect();
    names.order();
    for name in names.iter().filter(|name| !PLAIN.globals().any(|(global, _)| global == *name)) {
        let mut value = SAMPLE.clone();
        for part in name.split('.') {
            let known: Vec<String> = match value.downcast_object_ref::<View>() {
                Some(_) => FIELDS.split_whitespace().map(String::from).collect(),
                None if value.kind() != minijinja::value::ValueKind::Map => break,
                None => value.try_iter().into_iter().flatten().map(|key| key.to_string()).collect(),
            };
            if !known.iter().any(|key| key == part) {
                return Err(format!("in `{name}`: {}", text::unknown("name", part, known)));
            }
            value = value.get_attr(part).unwrap_or_default();
        }
    }
    Ok(())
}
