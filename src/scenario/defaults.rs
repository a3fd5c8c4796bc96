//! The network's default messages, which `defaults.toml` holds.

use std::sync::LazyLock;

use serde::Deserialize;

use super::expect::is_method;
use super::template::Needs;
use super::{Content, SendStep};
use crate::base::source::Source;
use crate::base::text;
use crate::sip;

/// One message, less the headers that its request or its dialog decide.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DefaultMessage {
    /// What `send` may call it. The first is the one that is shown and recorded.
    pub names: Vec<String>,
    /// What it does, if the operator can choose it.
    pub title: String,
    /// The methods, or `*`, of the requests that the operator can answer with it.
    pub fits: Vec<String>,
    /// The earlier message that it takes its kind and its text from. Its own text comes first.
    pub like: Option<String>,
    pub offer: Option<MediaChange>,
    /// The most seconds that it grants a registration, a subscription or a session.
    pub expires: Option<u32>,
    /// The fork of the UE's INVITE that it comes from.
    pub fork: Option<u8>,
    pub status: Option<u16>,
    /// The method of a request, or the one that a response answers. Empty for a response to any.
    pub method: String,
    pub dialog: Within,
    /// Where there is no such dialog, it goes outside any.
    pub or_outside: bool,
    /// What the SMS centre writes as its body.
    pub sms: Option<SmsKind>,
    /// The template of its further headers, and after an empty line of its body.
    pub text: String,
    #[serde(skip)]
    pub needs: Needs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SmsKind {
    Deliver,
    NextPart,
    Ack,
    Error,
    StatusReport,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MediaChange {
    Hold,
    Resume,
    OtherCodecs,
}

/// Where a request belongs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Within {
    #[default]
    Nothing,
    /// The latest subscription, to any package.
    Subscription,
    /// The latest subscription to `reg`.
    Registration,
    Call,
    /// A call that it begins.
    NewCall,
}

static ALL: LazyLock<Vec<DefaultMessage>> = LazyLock::new(|| {
    #[derive(Deserialize)]
    struct Table {
        message: Vec<DefaultMessage>,
    }
    let text = include_str!("defaults.toml").replace("\r\n", "\n");
    let mut all =
        Source::new("defaults.toml", text).toml::<Table>(1).expect("a test reads the default messages").message;
    for at in 0..all.len() {
        let (earlier, [own, ..]) = all.split_at_mut(at) else { break };
        if let Some(base) = earlier.iter().find(|base| own.like.as_ref().is_some_and(|like| base.names.contains(like)))
        {
            (own.status, own.method, own.dialog) = (base.status, base.method.clone(), base.dialog);
            own.text += &base.text;
        }
    }
    all.iter_mut().for_each(|message| message.needs = Needs::default().and(&message.text));
    all
});

pub fn all() -> &'static [DefaultMessage] {
    &ALL
}

/// The message of this name. A status code means the one that fits the `method` being answered.
pub fn find(name: &str, method: Option<&str>) -> Result<DefaultMessage, String> {
    let named = || all().iter().filter(|message| message.names.iter().any(|known| known == name));
    let bare = DefaultMessage { names: vec![name.to_owned()], ..DefaultMessage::default() };
    match name.parse() {
        Ok(status @ 100..700) => {
            let fits = |message: &&DefaultMessage| message.method.is_empty() || Some(message.method.as_str()) == method;
            Ok(named().find(fits).cloned().unwrap_or(DefaultMessage { status: Some(status), ..bare }))
        }
        _ => match named().next() {
            Some(message) => Ok(message.clone()),
            None if is_method(name) => Ok(DefaultMessage { method: name.to_owned(), ..bare }),
            None => {
                let known = all().iter().flat_map(|message| message.names.iter().cloned()).chain(sip::methods());
                Err(text::unknown("default message", name, known))
            }
        },
    }
}

impl DefaultMessage {
    /// "NOTIFY", or "401 Unauthorized".
    pub fn label(&self) -> String {
        self.status.map_or_else(|| self.method.clone(), |status| format!("{status} {}", sip::reason_phrase(status)))
    }
}

impl SendStep {
    /// The message that the step starts from, when it is about a request of this `method`. One that is written out
    /// is a default message of its own. Its `needs` are those of the step's changes too.
    pub fn default_message(&self, method: Option<&str>) -> Result<DefaultMessage, String> {
        let mut message = match &self.content {
            Content::Named(name) => find(name, method)?,
            Content::Template(text) => {
                let first = sip::Message::parse(text.trim_start());
                let method = first.method().unwrap_or_default();
                DefaultMessage {
                    status: first.is_response().then(|| first.status().unwrap_or(200)),
                    method: method.into(),
                    dialog: within(method),
                    needs: Needs::default().and(text),
                    text: text.clone(),
                    ..DefaultMessage::default()
                }
            }
        };
        message.needs = self.changes.clone().texts().fold(message.needs, |needs, text| needs.and(text));
        Ok(message)
    }
}

/// Where a request that is written out belongs, by its method.
fn within(method: &str) -> Within {
    match method {
        "INVITE" | "ACK" | "CANCEL" | "BYE" | "PRACK" | "UPDATE" | "INFO" | "REFER" => Within::Call,
        "NOTIFY" => Within::Subscription,
        _ => Within::Nothing,
    }
}
