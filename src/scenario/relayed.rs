//! Scenarios and a real core: the rules that change relayed messages, and a relayed session as steps for a desk.

use std::collections::{HashMap, HashSet};
use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::general::{Names, quoted};
use super::template::TemplateContext;
use super::{Awaited, Changes, Content, Crafted, Expect, Scenario, SendStep, defaults, overheard};
use crate::base::hex;
use crate::base::packet::{Flow, Transport};
use crate::ims::digest::Challenge;
use crate::ims::profile::Profile;
use crate::journal::{Craft, Party, Plan};
use crate::sip::{Message, notation, same_name};
use crate::stack::transactions::Key;

/// The headers that tie a message to its transaction, its dialog or its SAs. A replay has its own.
const BOUND: &str = "Via From To Call-ID CSeq Content-Length Max-Forwards Route Record-Route Path Security-Server \
    Authentication-Info Session-ID RAck";

/// What a scenario says for `--core`.
#[derive(Clone, Debug, Default)]
pub struct Relayed {
    /// The identity of the phone that the steps are of, if that is not the first to register.
    pub phone: Option<String>,
    pub rules: Vec<RelayRule>,
    /// The passwords were the core's, so without it any answer to a challenge will do.
    pub any_password: bool,
}

/// Where a relayed message is going.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Towards {
    Core,
    Ue,
}

impl Towards {
    fn of(to: Party) -> Self {
        if to == Party::Core { Self::Core } else { Self::Ue }
    }
}

/// What the messages that one rule counts have in common.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Kind {
    to: Towards,
    method: String,
    status: Option<u16>,
}

impl Kind {
    pub fn of(to: Party, sip: &Message) -> Self {
        let method = sip.cseq().map_or("", |cseq| cseq.method).into();
        Self { to: Towards::of(to), method, status: sip.status() }
    }
}

#[derive(Clone, Debug)]
pub struct RelayRule {
    pub to: Towards,
    /// With nothing awaited, it is for any message.
    pub expect: Expect,
    /// Which of the messages that match it is for. Without it, all.
    pub nth: Option<usize>,
    /// The status of our own response, which goes in the message's place.
    pub answer: Option<u16>,
    pub change: SendStep,
}

/// A step that leaves a relayed message as it is.
pub fn no_change() -> SendStep {
    SendStep { content: Content::Template(String::new()), ..SendStep::default() }
}

impl RelayRule {
    /// A rule that picks out one message, and does nothing to it.
    pub fn for_one(kind: &Kind, identity: Option<&str>, nth: usize) -> Self {
        let awaited = match (kind.status, kind.method.parse()) {
            (Some(status), _) => Some(Awaited::Status(status)),
            (_, Ok(request @ Awaited::Request(_))) => Some(request),
            _ => None,
        };
        let terms = [
            awaited.is_none().then(|| "message.status == 0".to_owned()),
            (kind.status.is_some() || awaited.is_none()).then(|| format!("message.method == {}", quoted(&kind.method))),
            identity.map(|identity| format!("phone.identity == {}", quoted(identity))),
        ];
        let filter = terms.into_iter().flatten().reduce(|all, term| format!("{all} and {term}"));
        let expect = Expect { awaited: awaited.into_iter().collect(), filter, ..Expect::default() };
        Self { to: kind.to, expect, nth: Some(nth), answer: None, change: no_change() }
    }

    pub fn matches(&self, to: Party, sip: &Message, context: &TemplateContext) -> Result<bool, String> {
        if self.to != Towards::of(to) || !(self.expect.awaited.is_empty() || self.expect.names(sip)) {
            return Ok(false);
        }
        self.expect.filter.as_ref().map_or(Ok(true), |filter| context.holds(filter))
    }
}

/// "REGISTER number 2 to the core".
impl fmt::Display for RelayRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = Some(self.expect.label()).filter(|label| !label.is_empty()).unwrap_or_else(|| "message".into());
        let number = self.nth.map(|nth| format!(" number {nth}")).unwrap_or_default();
        write!(f, "{what}{number} to the {}", if self.to == Towards::Core { "core" } else { "phone" })
    }
}

impl SendStep {
    /// Its SigComp that is made by hand, for the context's `message`.
    pub fn craft(&self, context: &TemplateContext) -> Result<Option<Craft>, String> {
        let made = self.crafted.as_ref().map(|crafted| match crafted {
            Crafted::Bytecode(source) => context.fill(source).map(Craft::Bytecode),
            Crafted::Raw(text) => hex::parse(&context.fill(text)?).map(Craft::Raw),
        });
        made.transpose()
    }

    /// The plan that makes its changes to a message that somebody else wrote, which is the context's `default`.
    pub fn plan_for(&self, sip: &Message, context: &TemplateContext) -> Result<Plan, String> {
        let changed = self.changes.map(|text| context.fill_sip(text))?.apply(sip)?;
        let names_length = self.changes.headers.iter().any(|(name, _)| same_name(name, "Content-Length"));
        Ok(Plan {
            text: (changed != *sip).then(|| notation::to_text(changed.bytes())),
            pin_length: self.plan.pin_length || names_length,
            craft: self.craft(&TemplateContext { message: Some(changed), ..context.clone() })?,
            ..self.plan.clone()
        })
    }
}

/// A message on a phone's hop.
pub struct Said {
    pub sip: Message,
    pub flow: Flow,
    pub is_ue: bool,
    pub is_compressed: bool,
    /// What the operator or a rule did to it.
    pub change: Option<SendStep>,
}

/// A relayed session as a scenario. Its steps say to one phone what the core said.
pub fn text(said: &[Said], is_cut_short: bool, relay: Relayed, profile: &Profile) -> String {
    let changed = HashSet::<_>::from_iter(said.iter().filter(|it| it.change.is_some()).map(|it| Key::of(&it.sip)));
    let kept = said.iter().filter(|it| !overheard::is_incidental(&it.sip) || changed.contains(&Key::of(&it.sip)));
    let kept = Vec::from_iter(kept);
    let registers = kept.iter().filter(|it| it.is_ue && it.sip.is("REGISTER"));
    let registers = HashMap::<_, _>::from_iter(registers.map(|it| (Key::of(&it.sip), &it.sip)));
    let steps = kept.iter().map(|it| {
        let register = registers.get(&Key::of(&it.sip)).copied();
        let send = (!it.is_ue).then(|| as_said(it, &names(&said[0].sip, register)));
        overheard::Overheard { sip: &it.sip, is_ue: it.is_ue, is_compressed: it.is_compressed, send: send.flatten() }
    });
    let transport = said.first().map_or(Transport::Udp, |first| first.flow.transport);
    let base = Profile { transport, ipsec: profile.ipsec, ..Profile::default() };
    let mut scenario = overheard::scenario_of(Scenario::free_play(), base, steps.collect());
    // The built-in phone refuses SDP of the other family.
    if said.first().is_some_and(|first| first.flow.src.is_ipv4()) {
        scenario
            .settings
            .extend([r#"network.ue_address="192.0.2.10""#, r#"network.pcscf_address="192.0.2.1""#].map(Into::into));
    }
    let mut description = "With --core, the [[relay]] rules change the real messages. Without it, the steps say what \
        the core said."
        .to_owned();
    description += if is_cut_short { " They are only the session's start." } else { "" };
    let relay = Relayed { any_password: !said.iter().any(|it| has_aka_challenge(&it.sip)), ..relay };
    Scenario { title: "A session with a real core".into(), description, relay, ..scenario }.to_toml()
}

/// What will be another phone's on a desk. `register` is the request, in a response to one.
fn names(first: &Message, register: Option<&Message>) -> Names {
    let mut names = Names::default();
    register.and_then(Message::contact).into_iter().for_each(|it| names.add(it.uri.text, "request.contact"));
    if let Some(contact) = first.contact() {
        names.add(contact.uri.text, "phone.contact");
        names.add(contact.params.get("+sip.instance").unwrap_or_default(), "phone.instance");
    }
    first.to().into_iter().for_each(|to| names.add(to.uri.base(), "phone.identity"));
    names
}

/// The default message of its kind, changed into what was said.
fn as_said(Said { sip, change, .. }: &Said, names: &Names) -> Option<SendStep> {
    let default = defaults::find(&overheard::default_name(sip)?, Some(sip.cseq()?.method)).ok()?;
    // An AKA nonce is good only once, and for one K.
    let is_aka = has_aka_challenge(sip);
    let is_bound = |name: &str| {
        BOUND.split_whitespace().any(|own| same_name(own, name))
            || (is_aka && same_name(name, "WWW-Authenticate"))
            || (default.method != "REGISTER" && same_name(name, "Contact"))
    };
    let mut changes = Changes::between(&Message::parse(""), sip, false);
    changes.headers.retain(|(name, _)| !is_bound(name));
    changes.start_line = changes.start_line.filter(|_| sip.is_response() && sip.label() != default.label());
    let (head, has_body) = default.text.split_once("\n\n").map_or((&*default.text, false), |(head, _)| (head, true));
    let own = head.lines().filter_map(|line| Some(line.split_once(": ")?.0));
    for name in own.filter(|name| name.bytes().all(crate::sip::is_token_byte) && sip.header(name).is_none()) {
        if !changes.headers.iter().any(|(known, _)| known == name) {
            changes.headers.push((name.into(), Vec::new()));
        }
    }
    changes.body = changes.body.or(has_body.then(String::new));
    let mut changes = changes.map(|text| Ok(names.template(text))).ok()?;
    let mut send = change.clone().unwrap_or_default();
    let edited = Vec::from_iter(send.changes.headers.iter().filter(|(name, _)| is_bound(name)).cloned());
    changes.headers.retain(|(name, _)| !edited.iter().any(|(other, _)| same_name(name, other)));
    changes.headers.extend(edited);
    changes.start_line = changes.start_line.or(send.changes.start_line.take().filter(|_| sip.is_request()));
    send.changes =
        if send.changes.whole.is_some() { send.changes } else { Changes { after: send.changes.after, ..changes } };
    Some(SendStep { content: Content::Named(default.names[0].clone()), ..send })
}

fn has_aka_challenge(sip: &Message) -> bool {
    sip.header("WWW-Authenticate").and_then(Challenge::parse).is_some_and(|challenge| challenge.is_aka())
}
