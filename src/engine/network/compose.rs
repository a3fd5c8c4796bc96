//! Writing a step's message: the facts that it needs, and the text made from them.

use std::sync::Arc;

use super::dialogs::{Conversation, FAR_PORT, far_address};
use super::registrar::EXPIRES;
use super::{Network, Request};
use crate::base::hex;
use crate::base::packet::{Flow, Transport};
use crate::ims::diagnose::Judgement;
use crate::ims::digest::{self, Challenge};
use crate::ims::profile::{Auth, Ipsec, Profile};
use crate::journal::Craft;
use crate::scenario::defaults::{self, DefaultMessage, Within};
use crate::scenario::template::{self, TemplateContext};
use crate::scenario::{Content, Crafted, SendStep};
use crate::sip::{BRANCH_COOKIE, Builder, Dialog, Message, Uri, host_text, notation, same_name};
use crate::stack::routing;

/// What stands, in a step that has not been reached, for a value that is not yet known.
pub const TO_COME: &str = "(to-come)";

/// A message as the scenario has it, before the operator's plan.
#[derive(Clone)]
pub struct Draft {
    pub sip: Message,
    pub craft: Option<Craft>,
    pub flow: Flow,
    /// What it answers.
    pub request: Option<Request>,
    /// What it was written from.
    pub facts: TemplateContext,
}

impl Network {
    /// What a template knows at this moment, with nothing drawn afresh.
    pub fn facts(&self) -> TemplateContext {
        let reach = self.registrar.reach();
        let mut facts = TemplateContext {
            profile: Arc::clone(&self.profile),
            auth: Some(self.registrar.auth()),
            transport: reach.map_or(self.profile.transport, |reach| reach.flow.transport),
            phone: self.registrar.phone(),
            dialog: self.dialogs.latest(Within::Nothing).map(Conversation::facts).unwrap_or_default(),
            ..TemplateContext::default()
        };
        if let Some(reach) = reach {
            facts.pcscf = pcscf(&facts, reach.flow, reach.server_port, facts.phone.compresses);
        }
        facts
    }

    /// `facts` are those of [`Self::facts`], and `about` is the request to answer or whose dialog to use.
    pub fn draft(
        &mut self,
        send: &SendStep,
        about: Option<&Request>,
        mut facts: TemplateContext,
    ) -> Result<Draft, String> {
        let default = default_of(send, about.and_then(|request| request.sip.method()))?;
        (facts.branch, facts.token) = (format!("{BRANCH_COOKIE}{}", self.rng.token(12)), self.rng.token(16));
        facts.tag = about.map_or_else(|| self.rng.token(8), |request| request.tag.clone());
        facts.request = about.map(|request| routing::stamped(&request.sip, request.flow.src));
        let request = about.filter(|_| default.status.is_some());
        let flow = match (request, default.status) {
            (Some(request), _) => self.prepare_response(request, &default, &mut facts),
            (None, Some(_)) => return Err("the phone has sent no request that this could answer".into()),
            (None, None) => self.prepare_request(send, about, &default, &mut facts)?,
        };
        let mentioned = format!("{}{:?}", default.text, send.changes);
        if mentioned.contains("challenge") {
            facts.challenge = self.registrar.new_challenge(request, &mut self.rng);
        }
        if let Some(request) = request.filter(|_| mentioned.contains("security_server")) {
            facts.security_server = self.registrar.security_server(&request.sip, &mut self.rng);
        }
        let invite = self.dialogs.latest(Within::Call).and_then(|each| each.call.as_ref()?.invite.as_ref());
        let sip = compose(send, &default, &mut facts, invite)?;
        Ok(Draft { sip, craft: craft(send, &facts)?, flow, request: request.cloned(), facts })
    }

    fn prepare_response(&mut self, request: &Request, default: &DefaultMessage, facts: &mut TemplateContext) -> Flow {
        let sip = &request.sip;
        let reach = self.registrar.reach().filter(|_| facts.phone.registered && !request.stranger);
        let compresses = sip.contact().is_some_and(|contact| contact.uri.params.is("comp", "sigcomp"));
        facts.transport = request.flow.transport;
        let port = reach.map_or(request.flow.dst.port(), |reach| reach.server_port);
        facts.pcscf = pcscf(facts, request.reply, port, compresses);
        if sip.is("REGISTER") {
            facts.phone.emergency = self.registrar.is_emergency(sip);
            facts.bindings = self.registrar.contacts_after(sip);
            if let Judgement::Correct { authentication_info } = self.registrar.judge(sip, request.flow)
                && facts.auth == Some(Auth::Digest)
            {
                facts.authentication_info = authentication_info;
            }
        } else if let Some(conversation) = self.dialogs.find_mut(sip).filter(|_| !request.stranger) {
            facts.dialog = conversation.facts();
            if let Some(call) = conversation.call.as_mut().filter(|_| default.text.contains("sdp")) {
                // An offer that cannot be answered has had its 488 proposed, and the operator may still send this.
                facts.sdp = call.description_for(sip).unwrap_or_default();
            }
        }
        request.reply
    }

    fn prepare_request(
        &mut self,
        send: &SendStep,
        about: Option<&Request>,
        default: &DefaultMessage,
        facts: &mut TemplateContext,
    ) -> Result<Flow, String> {
        let reach = self.registrar.reach().ok_or("no phone has tried to register, so there is nobody to send it to")?;
        let mut flow = reach.flow;
        if let Some(transport) = send.transport.filter(|transport| *transport != flow.transport) {
            flow.transport = transport;
            flow.dst.set_port(reach.listening);
        }
        facts.transport = flow.transport;
        let named = about.and_then(|request| self.dialogs.find(&request.sip)).map(Conversation::facts);
        let latest = || self.dialogs.latest(default.dialog).map(Conversation::facts);
        facts.dialog = match (default.dialog, &send.content) {
            (Within::Nothing, Content::Template(_)) if !facts.dialog.call_id.is_empty() => {
                named.or_else(latest).unwrap_or_default()
            }
            (Within::Nothing, _) => named.unwrap_or_else(|| self.begin(default, flow, facts).facts()),
            (Within::NewCall, _) => {
                let call = self.begin(default, flow, facts);
                self.dialogs.add(call).facts()
            }
            (Within::Call, _) => named.or_else(latest).ok_or("there is no call that it could be part of")?,
            _ => named.or_else(latest).ok_or("the phone has no subscription that it could be part of")?,
        };
        if let Some(conversation) = self.dialogs.by_call_id(&facts.dialog.call_id, &facts.dialog.event) {
            match conversation.call.as_ref().and_then(|call| call.invite.as_ref()?.cseq()) {
                Some(invite) if default.method == "ACK" => facts.dialog.cseq = invite.number,
                _ if default.method == "CANCEL" || matches!(send.content, Content::Template(_)) => {}
                // Another request may be drafted before this one is sent.
                _ => conversation.dialog.local_cseq = Some(facts.dialog.cseq),
            }
            if let Some(call) = conversation.call.as_mut().filter(|_| default.text.contains("sdp }}")) {
                call.party.reserved |= default.method == "UPDATE";
                let mut supported = send.changes.headers.iter().filter(|(name, _)| same_name(name, "Supported"));
                let offers = supported.all(|(_, rows)| rows.concat().contains("precondition"));
                facts.sdp = call.party.offer((default.dialog == Within::NewCall && offers) || call.preconditions);
            }
        }
        // RFC 3486 section 4.
        let compresses = facts.phone.compresses || Uri::parse(&facts.dialog.target).params.is("comp", "sigcomp");
        facts.pcscf = pcscf(facts, flow, reach.server_port, compresses);
        Ok(flow)
    }

    /// Our end of a request outside any dialog.
    fn begin(&mut self, default: &DefaultMessage, flow: Flow, facts: &TemplateContext) -> Conversation {
        let dialog = Dialog {
            call_id: format!("{}@{}", facts.token, self.profile.domain),
            local_uri: self.profile.network.far_party.clone(),
            local_tag: self.rng.token(8),
            remote_uri: self.profile.default_id().into(),
            remote_target: facts.phone.contact.clone(),
            ..Dialog::default()
        };
        match default.dialog {
            Within::NewCall => Conversation::call(dialog, &self.profile, flow.src.ip(), &mut self.rng),
            _ => Conversation::passing(dialog, &self.profile),
        }
    }
}

/// A whole message's template stands in as a default message of its own.
pub(super) fn default_of(send: &SendStep, method: Option<&str>) -> Result<DefaultMessage, String> {
    match &send.content {
        Content::Named(name) => defaults::find(name, method),
        Content::Template(text) => {
            let first = Message::parse(text.trim_start());
            let status = first.is_response().then(|| first.status().unwrap_or(200));
            Ok(DefaultMessage {
                status,
                method: first.method().unwrap_or_default().into(),
                text: text.clone(),
                ..DefaultMessage::default()
            })
        }
    }
}

fn pcscf(facts: &TemplateContext, flow: Flow, port: u16, compresses: bool) -> template::Pcscf {
    let (profile, transport, branch) = (&facts.profile, facts.transport, &facts.branch);
    let host = profile.network.pcscf_name.clone().unwrap_or_else(|| host_text(flow.src.ip()));
    let by_tcp = if transport == Transport::Tcp { ";transport=tcp" } else { "" };
    let mut uri = format!("sip:{host}:{port}{by_tcp};lr");
    let mut via = format!("SIP/2.0/{transport} {host}:{port};branch={branch}");
    if compresses {
        uri += &format!(";comp=sigcomp;sigcomp-id={}", profile.sigcomp.id);
        via += &format!(";comp=sigcomp;sigcomp-id=\"{}\"", profile.sigcomp.id);
    }
    template::Pcscf { address: flow.src.ip().to_string(), host, port, uri, via }
}

/// The facts gain the message without the step's changes, and with them.
fn compose(
    send: &SendStep,
    default: &DefaultMessage,
    facts: &mut TemplateContext,
    invite: Option<&Message>,
) -> Result<Message, String> {
    let text = notation::to_bytes(&facts.fill_sip(&default.text)?).map_err(|error| error.to_string())?;
    let plain = match (&send.content, default.status, &facts.request, invite) {
        (Content::Template(_), ..) => Message::parse(text),
        (_, Some(status), Some(request), _) => {
            joined(Builder::response(request, status, &facts.tag).copy(request, "Session-ID"), &text)
        }
        (.., Some(invite)) if default.method == "CANCEL" => joined(Builder::cancel(invite), &text),
        _ => joined(request(default, facts), &text),
    };
    let finish = |message: &Message| match send.plan.pin_length {
        true => message.with_empty_line(),
        false => message.with_empty_line().with_content_length(),
    };
    facts.default = Some(finish(&plain));
    let mut changed = send.changes.map(|text| facts.fill_sip(text))?.apply(&finish(&plain))?;
    // A step that names Content-Length means what it says.
    if send.changes.headers.iter().all(|(name, _)| !same_name(name, "Content-Length")) {
        changed = finish(&changed);
    }
    Ok(facts.message.insert(changed).clone())
}

/// `rest` is more headers, and after an empty line a body.
fn joined(head: Builder, rest: &[u8]) -> Message {
    let head = head.build().without_header("Content-Length");
    let head = head.bytes().strip_suffix(b"\r\n").unwrap_or_default();
    Message::parse([head, rest].concat()).with_empty_line().with_content_length()
}

/// With a Via for each proxy on its way, as in UE-SC-B-1.
fn request(default: &DefaultMessage, facts: &TemplateContext) -> Builder {
    let (profile, dialog) = (&facts.profile, &facts.dialog);
    let network = &profile.network;
    let mut hops = vec![(network.scscf_name.clone(), format!(";received={}", network.scscf_address))];
    if matches!(default.dialog, Within::Call | Within::NewCall) {
        let far = facts.pcscf.address.parse().map_or(network.far_address, |ours| far_address(profile, ours));
        hops.extend(["s", "p"].map(|node| (format!("{node}.a2.{}", profile.domain), String::new())));
        hops.push((format!("{}:{FAR_PORT}", host_text(far)), String::new()));
    }
    let via = hops.iter().zip(1..).fold(facts.pcscf.via.clone(), |via, ((host, received), n)| {
        format!("{via}, SIP/2.0/{} {host};branch={}.{n}{received}", facts.transport, facts.branch)
    });
    Builder::request(&default.method, &dialog.target)
        .header("Via", via)
        .header("Max-Forwards", (70 - hops.len()).to_string())
        .header("From", &dialog.from)
        .header("To", &dialog.to)
        .header("Call-ID", &dialog.call_id)
        .header("CSeq", format!("{} {}", dialog.cseq, default.method))
}

fn craft(send: &SendStep, facts: &TemplateContext) -> Result<Option<Craft>, String> {
    let made = send.crafted.as_ref().map(|crafted| match crafted {
        Crafted::Bytecode(source) => facts.fill(source).map(Craft::Bytecode),
        Crafted::Raw(text) => hex::parse(&facts.fill(text)?).map(Craft::Raw),
    });
    made.transpose()
}

impl Draft {
    /// A harmless request, for a message that only sets up SigComp state.
    pub fn filler(&self) -> Message {
        let mut facts = self.facts.clone();
        facts.pcscf.via = facts.pcscf.via.replace(&facts.branch, &format!("{}-set-up", facts.branch));
        facts.dialog = template::Dialog {
            call_id: format!("set-up-{}", facts.token),
            from: format!("<sip:{}>;tag={}", facts.profile.network.scscf_name, facts.tag),
            to: format!("<{}>", facts.profile.default_id()),
            target: facts.phone.contact.clone(),
            cseq: 1,
            ..template::Dialog::default()
        };
        request(&DefaultMessage { method: "OPTIONS".into(), ..DefaultMessage::default() }, &facts).build()
    }
}

/// The draft of a step that has not been reached. It depends on nothing that happens in the session,
/// so an edit made on it can later be told from it. `method` is that of the request awaited before it.
pub fn stand_in(profile: &Arc<Profile>, send: &SendStep, method: &str) -> Result<Draft, String> {
    let default = default_of(send, Some(method))?;
    let method =
        Some(default.method.as_str()).filter(|own| default.status.is_some() && !own.is_empty()).unwrap_or(method);
    let (later, network) = (|| TO_COME.to_owned(), &profile.network);
    let request = ["Via", "From", "To", "Call-ID"]
        .iter()
        .fold(Builder::request(method, TO_COME), |request, name| request.header(name, TO_COME));
    let auth = profile.auth.unwrap_or(Auth::Aka);
    let flow = Flow {
        transport: send.transport.unwrap_or(profile.transport),
        src: (network.pcscf_address, network.port).into(),
        dst: (network.ue_address, network.port).into(),
    };
    let facts = TemplateContext {
        profile: Arc::clone(profile),
        auth: Some(auth),
        transport: flow.transport,
        pcscf: template::Pcscf { address: later(), host: later(), port: network.port, uri: later(), via: later() },
        phone: template::Phone {
            contact: later(),
            identity: later(),
            dms: 8192,
            sms: 2048,
            cpb: 16,
            version: 2,
            ..Default::default()
        },
        dialog: template::Dialog {
            call_id: later(),
            from: later(),
            to: later(),
            target: later(),
            contact: later(),
            cseq: 1,
            event: "reg".into(),
            expires: EXPIRES,
            rseq: 1,
            rack: later(),
            ..Default::default()
        },
        challenge: Challenge {
            realm: profile.domain.clone(),
            nonce: later(),
            algorithm: Some(if auth == Auth::Aka { digest::AKA } else { "MD5" }.into()),
            qop: Some("auth".into()),
            opaque: Some(later()),
            stale: false,
        }
        .to_string(),
        security_server: if auth == Auth::Aka && profile.ipsec != Ipsec::Off { later() } else { String::new() },
        authentication_info: if auth == Auth::Digest { later() } else { String::new() },
        bindings: vec![format!("{TO_COME};expires={EXPIRES}")],
        sdp: if method == "INVITE" || default.status.is_none() { later() + "\r\n" } else { String::new() },
        branch: later(),
        token: later(),
        ..TemplateContext::default()
    };
    let mut facts = facts.assuming(request.header("CSeq", format!("1 {method}")).build());
    let sip = compose(send, &default, &mut facts, None)?;
    Ok(Draft { sip, craft: craft(send, &facts).unwrap_or_default(), flow, request: None, facts })
}
