//! Whether a message of somebody else's network is a step's, and whether it tests what the step is written to test.

use super::Due;
use super::hop::Sent;
use crate::base::xml;
use crate::fault::{self, AuthFault, EspFault, Spec, Target};
use crate::ims::aka::{Nonce, Sim};
use crate::ims::digest::{AuthenticationInfo, Credentials};
use crate::ims::profile::Sqn;
use crate::journal::{Compress, Craft, Purpose};
use crate::procedure::policy::ends_dialog;
use crate::scenario::defaults::{DefaultMessage, MediaChange, Within};
use crate::scenario::template::TemplateContext;
use crate::scenario::{Changes, Content, Sas};
use crate::sigcomp::state::dictionary_name;
use crate::sip::{self, Message, embedded, notation};

/// A step's message, as far as it can be known without our own network.
pub struct Likeness<'a> {
    due: &'a Due,
    context: TemplateContext,
    default: DefaultMessage,
    /// The latest dialog has no time left, so a NOTIFY may end it whatever the step says.
    has_expired: bool,
    /// The default's own headers and body, before the step's changes and after them.
    plain: Message,
    changed: Message,
}

impl<'a> Likeness<'a> {
    pub fn of(due: &'a Due, mut context: TemplateContext) -> Result<Self, String> {
        let request = due.about.as_ref().map(|about| about.sip.clone());
        let default = due.send.default_message(request.as_ref().and_then(Message::method))?;
        context.request = request.or(context.request);
        let has_expired = context.dialog.expires == 0 && due.send.changes == Changes::default();
        context.dialog.expires = context.dialog.expires.max(u32::from(has_expired));
        let text = context.fill_sip(&default.text).ok().and_then(|text| notation::to_bytes(&text).ok());
        let start = match (&due.send.content, default.status) {
            (Content::Template(_), _) if text.is_some() => String::new(),
            (_, Some(status)) => format!("SIP/2.0 {status} {}\r\n", sip::reason_phrase(status)),
            (_, None) => format!("{} sip:ue SIP/2.0\r\n", default.method),
        };
        let plain = Message::parse([start.into_bytes(), text.unwrap_or_default()].concat()).with_empty_line();
        let mut likeness = Self { due, context, default, has_expired, changed: plain.clone(), plain };
        likeness.changed = likeness.changes_made_to(&likeness.plain).unwrap_or(likeness.changed);
        Ok(likeness)
    }

    fn changes_made_to(&self, message: &Message) -> Option<Message> {
        let sdp = String::from_utf8_lossy(message.body()).into_owned();
        let context = TemplateContext { default: Some(message.clone()), sdp, ..self.context.clone() };
        // A change that cannot be worked out here must not hide the others.
        self.due.send.changes.map(|text| context.fill_sip(text).or_else(|_| Ok(text.into()))).ok()?.apply(message).ok()
    }

    /// "NOTIFY", or "401 Unauthorized".
    pub fn label(&self) -> String {
        self.changed.label()
    }

    pub fn sip(&self) -> &Message {
        &self.changed
    }

    /// A message that is sent again, after the UE has rightly dropped it, has none.
    pub fn faults(&self) -> &'a [Spec] {
        if matches!(self.due.purpose, Purpose::Step(_)) { &self.due.send.plan.faults } else { &[] }
    }

    fn is_crafted(&self) -> bool {
        self.due.send.crafted.is_some() && matches!(self.due.purpose, Purpose::Step(_))
    }

    /// Whether its SigComp is other than a compressor would make it.
    pub fn has_own_sigcomp(&self) -> bool {
        self.is_crafted() || self.faults().iter().any(Spec::is_sigcomp)
    }

    pub fn is_stimulus(&self) -> bool {
        self.due.send.is_stimulus()
    }

    /// Whether it is a request in a dialog that an earlier step has had a part in.
    pub fn is_in_dialog(&self) -> bool {
        let has_own = |(name, _): &(String, _)| sip::same_name(name, "Call-ID");
        let may_be_any = matches!(self.default.dialog, Within::Nothing | Within::NewCall) || self.changed.is("INVITE");
        let is_named = matches!(self.due.send.content, Content::Named(_));
        self.changed.is_request() && is_named && !may_be_any && !self.due.send.changes.headers.iter().any(has_own)
    }

    /// Whether it has the step's method or status, and says the same of a subscription and of reliability.
    pub fn is_of_kind(&self, sip: &Message) -> bool {
        let (own, is_written) = (&self.changed, self.due.send.changes.start_line.is_some());
        match (own.status(), sip.status()) {
            (Some(200), Some(200..300)) if !is_written => true,
            (Some(wanted), seen) => {
                seen == Some(wanted) && (own.header("RSeq").is_none() || sip.header("RSeq").is_some())
            }
            (None, _) if own.method() != sip.method() => false,
            _ if self.default.dialog == Within::NewCall => sip.to_tag().is_none() || self.is_stimulus(),
            _ if self.has_expired && !ends_dialog(own) => true,
            _ => ends_dialog(own) == ends_dialog(sip) && news(own).iter().all(|event| news(sip).contains(event)),
        }
    }

    /// Whether its SigComp is the step's own. One that fails need not show what SIP it was made from.
    pub fn has_its_sigcomp(&self, sent: &Sent) -> bool {
        let Some((replay, mirror)) = sent.message.sigcomp.as_ref().map(|it| &it.replay).zip(sent.mirror.as_ref())
        else {
            return false;
        };
        let input = embedded(&replay.message).or(sent.sip.clone());
        if self.is_crafted() {
            let context = TemplateContext { message: input.clone(), ..self.context.clone() };
            let made = match self.due.send.craft(&context) {
                Ok(Some(Craft::Raw(bytes))) => Some(bytes),
                Ok(Some(Craft::Bytecode(source))) => {
                    fault::craft(&source, input.as_ref().map_or(&[], Message::bytes)).ok()
                }
                _ => None,
            };
            return made.is_some_and(|made| *made == *replay.message);
        }
        self.faults().iter().filter(|spec| spec.is_sigcomp()).all(|spec| match (spec.fault().reason(), &sent.failure) {
            (Some(reason), failure) => failure.as_ref().is_some_and(|failure| failure.reason == reason),
            (None, Some(_)) => true,
            (None, None) => {
                let (sip, valid) = (input.as_ref().map_or(&[][..], Message::bytes), &replay.message[..]);
                let target =
                    Target { peer: mirror, carrier: replay.carrier, sip, valid, filler: sip, last_received: None };
                matches!(fault::apply_sigcomp(spec, &target), Some(Ok(made)) if made.message == valid)
            }
        })
    }

    /// What it lacks of the step's changes and faults, as words that follow its name. `next` is the UE's next request.
    pub fn lack(&self, sent: &Sent, next: Option<&Message>) -> Option<String> {
        let is_shown = |spec: &&Spec| {
            spec.is_sigcomp() || sent.message.about.faults.contains(&spec.to_string()) || self.shows(spec, sent, next)
        };
        if let Some(spec) = self.faults().iter().find(|spec| !is_shown(spec)) {
            return Some(format!("does not show the fault `{spec}`"));
        }
        let mut states = sent.message.sigcomp.iter().flat_map(|sigcomp| &sigcomp.replay.states);
        if self.due.send.needs_state && states.all(|item| dictionary_name(&item.id().0).is_some()) {
            return Some("needs no state of the compartment".into());
        }
        if self.due.send.sa.is_some_and(|sa| (sa == Sas::None) == sent.message.esp.is_some()) {
            return Some("is not on the SAs that the step names".into());
        }
        let sip = sent.sip.as_ref().filter(|_| !self.has_own_sigcomp())?;
        let granted = sip
            .contact()
            .and_then(|contact| sip.expires_of(&contact))
            .or(sip.expires())
            .or_else(|| sip.token("Session-Expires")?.parse().ok());
        if let Some(most) = self.default.expires.filter(|&most| granted.is_none_or(|granted| granted > most)) {
            return Some(format!("grants more than {most} s"));
        }
        let holds = sip
            .body()
            .split(|&byte| byte == b'\n')
            .any(|line| [&b"a=sendonly"[..], b"a=inactive"].contains(&line.trim_ascii()));
        if self.default.offer.is_some_and(|change| (change == MediaChange::Hold) != holds) {
            return Some("does not have the step's direction of media".into());
        }
        // A change has been made if it gives what was sent, be it from our own message or from that one.
        let made = [Some(self.changed.clone()), self.changes_made_to(sip)];
        let agrees = |part: &dyn Fn(&Message) -> String| made.iter().flatten().any(|made| part(made) == part(sip));
        let Changes { start_line, headers, body, .. } = &self.due.send.changes;
        let value = |message: &Message, name: &str| {
            message.values(name).collect::<Vec<_>>().join(",").replace([' ', '\t'], "").to_lowercase()
        };
        if let Some((name, _)) = headers.iter().find(|(name, _)| !agrees(&|message| value(message, name))) {
            return Some(match sip.header(name) {
                Some(_) if self.changed.header(name).is_none() => format!("has {name}, which the step leaves out"),
                _ => format!("does not have the step's {name}"),
            });
        }
        let scheme =
            |message: &Message| message.request_uri().and_then(|uri| uri.text.split(':').next()).unwrap_or("").into();
        if start_line.is_some() && !agrees(&scheme) {
            return Some("does not have the step's Request-URI".into());
        }
        let text = |message: &Message| String::from_utf8_lossy(message.after_headers()).split_whitespace().collect();
        (body.is_some() && !agrees(&text)).then(|| "does not have the step's body".into())
    }

    /// A departure that leaves the later steps their sense, but not their proof.
    pub fn shortfall(&self, sent: &Sent) -> Option<String> {
        let send = &self.due.send;
        if !matches!(send.plan.compress, Compress::Auto | Compress::Off) && sent.message.sigcomp.is_none() {
            return Some("is not compressed".into());
        }
        send.transport.filter(|&own| own != sent.message.flow.transport).map(|own| format!("was not sent over {own}"))
    }

    /// Without the SIM, only the UE's refusal shows that a challenge was bad.
    fn shows(&self, spec: &Spec, sent: &Sent, next: Option<&Message>) -> bool {
        let (Some(sip), profile) = (&sent.sip, &self.context.profile) else { return false };
        let nonce = || Nonce::parse(sip.auth("WWW-Authenticate")?.get("nonce")?);
        let sqn = nonce().filter(|_| !profile.lacks_secret).map(|nonce| Sim::of(profile).sqn_in(&nonce));
        let credentials = |sip: &Message| Credentials::parse(sip.header("Authorization")?);
        let answer = next.and_then(credentials).filter(|answer| !answer.nonce.is_empty());
        match spec.auth() {
            Some(AuthFault::BadMac) => sqn.map_or_else(
                || answer.is_some_and(|answer| answer.response.is_empty() && answer.auts.is_none()),
                |sqn| sqn.is_none(),
            ),
            Some(AuthFault::StaleSqn) => sqn == Some(Some(Sqn::ZERO)) || answer.is_some_and(|it| it.auts.is_some()),
            Some(AuthFault::WrongRspauth) => {
                let given = sip.header("Authentication-Info").and_then(|info| AuthenticationInfo::parse(info).rspauth);
                let asked = self.context.request.as_ref().and_then(credentials).filter(|_| !profile.lacks_secret);
                let right = asked.map(|asked| asked.rspauth(profile.password.expose().as_bytes(), sip.body()));
                given.zip(right).is_some_and(|(given, right)| !given.eq_ignore_ascii_case(&right))
            }
            None if spec.esp() == Some(EspFault::Clear) => sent.message.esp.is_none(),
            None => fault::apply_sip(spec, sip).is_some_and(|again| again.is_err() || !sip.diagnostics().is_empty()),
        }
    }
}

/// What a NOTIFY says has befallen the contacts, other than that they are registered (RFC 3680, 5.1).
fn news(notify: &Message) -> Vec<String> {
    let Some(document) = xml::parse(notify.body()) else { return Vec::new() };
    let events = document
        .descendants()
        .filter(|node| node.tag_name().name() == "contact")
        .filter_map(|it| it.attribute("event"));
    events.filter(|event| !["registered", "created", "refreshed"].contains(event)).map(Into::into).collect()
}
