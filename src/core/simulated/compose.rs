//! Writing a step's message: the values that it needs, and the text made from them.

use std::sync::Arc;

use super::Simulated;
use super::dialogs::{FAR_PORT, Usage, far_address};
use super::moves::unsupported;
use super::registrar::EXPIRES;
use super::sms_centre::SmsCentre;
use crate::base::packet::Flow;
use crate::core::About;
use crate::ims::diagnose::Judgement;
use crate::ims::digest::{self, Challenge};
use crate::ims::profile::{Auth, Ipsec, Profile};
use crate::ims::sdp::{Agent, Codec};
use crate::ims::sms::{self, Timestamp};
use crate::journal::{DialogId, Party};
use crate::outbox::{Draft, Request};
use crate::pcscf::UeContext;
use crate::scenario::defaults::{DefaultMessage, MediaChange, Within};
use crate::scenario::template::{self, TemplateContext};
use crate::scenario::{Content, Sas, SendStep};
use crate::sip::{BRANCH_COOKIE, Builder, Dialog, Message, Uri, host_text, notation, same_name};
use crate::stack::routing;

/// What stands, in a step that has not been reached, for a value that is not yet known.
pub const TO_COME: &str = "(to-come)";

impl Simulated {
    pub(super) fn compose(
        &mut self,
        ue: &UeContext,
        send: &SendStep,
        about: &About,
        mut context: TemplateContext,
    ) -> Result<Draft, String> {
        let mut default = send.default_message(about.request().and_then(|request| request.sip.method()))?;
        let in_call = self.named(about).and_then(|id| self.dialogs.live(Within::Call).find(|call| call.id == id));
        if default.dialog == Within::NewCall && in_call.is_some() {
            default = SendStep { content: Content::Named("re-INVITE".into()), ..send.clone() }.default_message(None)?;
        }
        let forked = self.dialogs.live(Within::Call).find_map(|usage| usage.call.as_ref()?.origin.clone());
        let forked = forked.filter(|_| default.fork.is_some() && about.request().is_none()).map(About::Request);
        let about = forked.as_ref().unwrap_or(about);
        let branch = format!("{BRANCH_COOKIE}{}", self.rng.token(12));
        // A message that is drafted again keeps its branch.
        if context.branch.is_empty() {
            context.branch = branch;
        }
        context.token = self.rng.token(16);
        context.tag = about.request().map_or_else(|| self.rng.token(8), |request| request.tag.clone());
        if let Some(fork @ 2..) = send.fork.or(default.fork) {
            context.tag = format!("{}-{fork}", context.tag);
        }
        context.request = about.request().map(|request| routing::stamped(&request.sip, request.flow.src));
        let request = about.request().filter(|_| default.status.is_some());
        let (flow, dialog) = match (request, default.status) {
            (Some(request), _) => {
                let flow = send.sa.map_or(Ok(request.reply), |sas| ue.flow_over(sas, request.reply))?;
                (flow, self.prepare_response(ue, request, &default, &mut context))
            }
            (None, Some(_)) => return Err("the phone has sent no request that this could answer".into()),
            (None, None) => self.prepare_request(ue, send, about, &default, &mut context)?,
        };
        if let Some(kind) = default.sms {
            let (meant, at) = (about.request().map(|request| &request.sip), Timestamp::utc(context.unix_time));
            let (body, answered) = self.sms.write(kind, &send.sms, meant, &self.profile.network, at)?;
            context.request = answered.or(context.request.take());
            context.dialog.from = format!("<sip:ip-sm-gw.{}>;tag={}", self.profile.domain, self.rng.token(8));
            default.text = with_sms(&default.text, &body);
        }
        if default.needs.challenge {
            context.challenge = self.registrar.new_challenge(ue, request, &mut self.rng);
        }
        if let Some(request) = request.filter(|_| default.needs.security_server) {
            context.security_server = ue.security_server(&request.sip, &mut self.rng);
        }
        let invite = dialog.and_then(|id| self.dialogs.get_mut(id)?.call.as_ref()?.invite.as_ref());
        let sip = fill(send, &default, &mut context, invite)?;
        let (to, craft, filler) =
            (request.map_or(Party::Ue, |request| request.from), send.craft(&context)?, filler(&context));
        let is_transport_given = send.transport.is_some();
        Ok(Draft { sip, craft, to, flow, is_transport_given, request: request.cloned(), dialog, filler, context })
    }

    fn prepare_response(
        &mut self,
        ue: &UeContext,
        request: &Request,
        default: &DefaultMessage,
        context: &mut TemplateContext,
    ) -> Option<DialogId> {
        let (sip, is_ues) = (&request.sip, request.from == Party::Ue);
        let route = ue.route().filter(|_| ue.is_registered() && is_ues);
        let compresses = sip.contact().is_some_and(|contact| contact.uri.params.is("comp", "sigcomp"));
        (context.transport, context.unsupported) = (request.flow.transport, unsupported(sip).join(", "));
        let port = route.map_or(request.flow.dst.port(), |route| route.server_port);
        context.pcscf = ue.pcscf(request.reply, port, &context.branch, compresses);
        if sip.is("REGISTER") {
            context.phone.emergency = ue.is_emergency(sip);
            context.bindings = self.registrar.contacts_after(ue, sip, default.expires.unwrap_or(EXPIRES));
            if ue.auth() == Auth::Digest
                && let Judgement::Correct { authentication_info } = self.registrar.judge(ue, sip, request.flow)
            {
                context.authentication_info = authentication_info;
            }
            return None;
        }
        let usage = is_ues.then(|| self.dialogs.of_answer(sip, default.status?, &context.tag))??;
        context.dialog = usage.describe();
        context.dialog.expires = context.dialog.expires.min(default.expires.unwrap_or(u32::MAX));
        context.session_expires = session_expires(sip, default.expires).unwrap_or_default();
        if let Some(call) = usage.call.as_mut().filter(|_| default.needs.sdp) {
            // An offer that cannot be answered has had its 488 proposed, and the operator may still send this.
            call.agent.port = ue.media_port();
            context.sdp = call.description_for(sip).unwrap_or_default();
        }
        Some(usage.id)
    }

    fn prepare_request(
        &mut self,
        ue: &UeContext,
        send: &SendStep,
        about: &About,
        default: &DefaultMessage,
        context: &mut TemplateContext,
    ) -> Result<(Flow, Option<DialogId>), String> {
        let route = ue.route().ok_or("no phone has tried to register, so there is nobody to send it to")?;
        let mut flow = route.flow;
        if let Some(transport) = send.transport.filter(|transport| *transport != flow.transport) {
            flow.transport = transport;
            flow.dst.set_port(route.listening);
        }
        let flow = send.sa.map_or(Ok(flow), |sas| ue.flow_over(sas, flow))?;
        context.transport = flow.transport;
        let is_written_out = matches!(send.content, Content::Template(_));
        let id = self.choose_dialog(about, default, is_written_out, flow, context)?;
        match id.and_then(|id| self.dialogs.get_mut(id)) {
            None => context.dialog = Usage::passing(self.new_dialog(context), &self.profile).describe(),
            Some(usage) => {
                context.dialog = usage.describe();
                match usage.call.as_ref().and_then(|call| call.invite.as_ref()?.cseq()) {
                    Some(invite) if default.method == "ACK" => context.dialog.cseq = invite.number,
                    _ if default.method == "CANCEL" || is_written_out => {}
                    // Another request may be drafted before this one is sent.
                    _ => usage.dialog.local_cseq = Some(context.dialog.cseq),
                }
                if let Some(call) = usage.call.as_mut().filter(|_| default.needs.sdp) {
                    call.agent = call.agent.clone().with_codecs(&self.profile.network.codecs, suitable_codecs(ue));
                    call.agent.port = ue.media_port();
                    call.agent.reserved |= default.method == "UPDATE";
                    let mut supported = send.changes.headers.iter().filter(|(name, _)| same_name(name, "Supported"));
                    let offers = supported.all(|(_, rows)| rows.iter().any(|row| lists(row, "precondition")));
                    let volte = (default.dialog == Within::NewCall && offers) || call.preconditions;
                    context.sdp = offer(&mut call.agent, default.offer, volte);
                }
            }
        }
        // The registrar's proxy turns a GRUU into the contact that is bound to it (RFC 5627, 6.1).
        if Uri::parse(&context.dialog.target).params.has("gr") && !context.phone.contact.is_empty() {
            context.dialog.target.clone_from(&context.phone.contact);
        }
        // RFC 3486, 4.
        let compresses = context.phone.compresses || Uri::parse(&context.dialog.target).params.is("comp", "sigcomp");
        let port = if send.sa == Some(Sas::None) { flow.src.port() } else { route.server_port };
        context.pcscf = ue.pcscf(flow, port, &context.branch, compresses);
        Ok((flow, id))
    }

    fn named(&self, about: &About) -> Option<DialogId> {
        match about {
            About::Nothing => None,
            About::Request(request) => self.dialogs.find(&request.sip).map(|usage| usage.id),
            About::Dialog(id) => Some(*id),
        }
    }

    /// The dialog that is named, or else the latest that suits the method. `None` is a request outside any.
    fn choose_dialog(
        &mut self,
        about: &About,
        default: &DefaultMessage,
        is_written_out: bool,
        flow: Flow,
        context: &TemplateContext,
    ) -> Result<Option<DialogId>, String> {
        let named = self.named(about);
        let latest = self.dialogs.latest(default.dialog);
        let calls_anew =
            is_written_out && default.method == "INVITE" && named.is_none() && latest.is_none_or(|call| call.ended);
        let suitable = named.or(latest.map(|usage| usage.id));
        match default.dialog {
            _ if default.dialog == Within::NewCall || calls_anew => {
                let call = Usage::call(self.new_dialog(context), &self.profile, flow.src.ip(), &mut self.rng);
                Ok(Some(self.dialogs.add(call).id))
            }
            // Its text may name no dialog at all.
            _ if is_written_out || default.or_outside => Ok(suitable),
            Within::Nothing => Ok(named),
            Within::Call => suitable.map(Some).ok_or_else(|| "there is no call that it could be part of".into()),
            _ => suitable.map(Some).ok_or_else(|| "the phone has no subscription that it could be part of".into()),
        }
    }

    /// Our end of a request outside any dialog.
    fn new_dialog(&mut self, context: &TemplateContext) -> Dialog {
        Dialog {
            call_id: format!("{}@{}", context.token, self.profile.domain),
            local_uri: self.profile.network.far_party.clone(),
            local_tag: self.rng.token(8),
            remote_uri: self.profile.default_id().into(),
            remote_target: context.phone.contact.clone(),
            ..Dialog::default()
        }
    }
}

/// A handset has AKA or GIBA, or says that it has IMS telephony.
fn suitable_codecs(ue: &UeContext) -> &'static [Codec] {
    let has_telephony = |register: &Message| register.contacts().any(|it| it.params.find("+g.3gpp.icsi-ref").is_some());
    let is_handset = ue.auth() != Auth::Digest || ue.register().is_some_and(has_telephony);
    if is_handset { Codec::FOR_HANDSET } else { Codec::FOR_PLAIN_PHONE }
}

/// A default message's text with the gateway's headers (TS 24.341, 5.3.3.4) and a body, all of it escaped.
fn with_sms(headers: &str, body: &[u8]) -> String {
    let gateway = "P-Asserted-Identity: <sip:ip-sm-gw.{{ profile.domain }}>\nRequest-Disposition: no-fork\n\
        Accept-Contact: *;+g.3gpp.smsip;require;explicit";
    let body: String = body.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    format!("{headers}\n{gateway}\nContent-Type: {}\n\n{body}", sms::CONTENT_TYPE).trim_start().into()
}

/// Whether the call is held follows from what is really sent, so that stays as it is.
fn offer(agent: &mut Agent, change: Option<MediaChange>, volte: bool) -> String {
    let held = agent.holds;
    agent.holds = change == Some(MediaChange::Hold) || (held && change != Some(MediaChange::Resume));
    let sdp = if change == Some(MediaChange::OtherCodecs) { agent.offer_others(volte) } else { agent.offer(volte) };
    agent.holds = held;
    sdp
}

/// The session timer of our 2xx (RFC 4028, 9). We never refresh by ourselves, so unless the operator has `wanted` one,
/// there is one only if the UE can.
fn session_expires(request: &Message, wanted: Option<u32>) -> Option<String> {
    let asked = request.token("Session-Expires").and_then(|seconds| seconds.parse::<u32>().ok());
    let is_ours = request.params("Session-Expires").is_some_and(|params| params.is("refresher", "uas"));
    let refresher = if request.lists("Supported", "timer") && !is_ours { "uac" } else { "uas" };
    let seconds = wanted
        .map(|wanted| wanted.max(request.number("Min-SE").unwrap_or(0)))
        .or(asked.filter(|_| refresher == "uac"))?;
    (request.is("INVITE") || request.is("UPDATE")).then(|| format!("{seconds};refresher={refresher}"))
}

fn lists(row: &str, token: &str) -> bool {
    crate::sip::list(row).any(|value| value.eq_ignore_ascii_case(token))
}

/// The context gains the message without the step's changes, and with them.
fn fill(
    send: &SendStep,
    default: &DefaultMessage,
    context: &mut TemplateContext,
    invite: Option<&Message>,
) -> Result<Message, String> {
    let text = notation::to_bytes(&context.fill_sip(&default.text)?).map_err(|error| error.to_string())?;
    let plain = match (&send.content, default.status, &context.request, invite) {
        (Content::Template(_), ..) => Message::parse(text),
        (_, Some(status), Some(request), _) => {
            Builder::response(request, status, &context.tag).copy(request, "Session-ID").followed_by(&text)
        }
        (.., Some(invite)) if default.method == "CANCEL" => Builder::cancel(invite).followed_by(&text),
        _ => request(default, context).followed_by(&text),
    };
    let finish = |message: &Message| match send.plan.pin_length {
        true => message.with_empty_line(),
        false => message.with_empty_line().with_content_length(),
    };
    context.default = Some(finish(&plain));
    let mut changed = send.changes.map(|text| context.fill_sip(text))?.apply(&finish(&plain))?;
    // A step that names Content-Length means what it says.
    if send.changes.headers.iter().all(|(name, _)| !same_name(name, "Content-Length")) {
        changed = finish(&changed);
    }
    Ok(context.message.insert(changed).clone())
}

/// With a Via for each proxy on its way, as in UE-SC-B-1.
fn request(default: &DefaultMessage, context: &TemplateContext) -> Builder {
    let (profile, dialog) = (&context.profile, &context.dialog);
    let network = &profile.network;
    let mut hops = vec![(network.scscf_name.clone(), format!(";received={}", network.scscf_address))];
    if matches!(default.dialog, Within::Call | Within::NewCall) {
        let far = context.pcscf.address.parse().map_or(network.far_address, |ours| far_address(profile, ours));
        hops.extend(["s", "p"].map(|node| (format!("{node}.a2.{}", profile.domain), String::new())));
        hops.push((format!("{}:{FAR_PORT}", host_text(far)), String::new()));
    }
    let via = hops.iter().zip(1..).fold(context.pcscf.via.clone(), |via, ((host, received), n)| {
        format!("{via}, SIP/2.0/{} {host};branch={}.{n}{received}", context.transport, context.branch)
    });
    Builder::request(&default.method, &dialog.target)
        .header("Via", via)
        .header("Max-Forwards", (70 - hops.len()).to_string())
        .header("From", &dialog.from)
        .header("To", &dialog.to)
        .header("Call-ID", &dialog.call_id)
        .header("CSeq", format!("{} {}", dialog.cseq, default.method))
}

/// A harmless request, for a message that only sets up SigComp state.
fn filler(context: &TemplateContext) -> Message {
    let mut context = context.clone();
    context.pcscf.via = context.pcscf.via.replace(&context.branch, &format!("{}-set-up", context.branch));
    context.dialog = template::Dialog {
        call_id: format!("set-up-{}", context.token),
        from: format!("<sip:{}>;tag={}", context.profile.network.scscf_name, context.tag),
        to: format!("<{}>", context.profile.default_id()),
        target: context.phone.contact.clone(),
        cseq: 1,
        ..template::Dialog::default()
    };
    request(&DefaultMessage { method: "OPTIONS".into(), ..DefaultMessage::default() }, &context).build()
}

/// The draft of a step that has not been reached. It depends on nothing that happens in the session,
/// so an edit made on it can later be told from it. `method` is that of the request awaited before it.
pub fn stand_in(profile: &Arc<Profile>, send: &SendStep, method: &str) -> Result<Draft, String> {
    let mut default = send.default_message(Some(method))?;
    if let Some(kind) = default.sms {
        let written = SmsCentre::default().write(kind, &send.sms, None, &profile.network, Timestamp::utc(0));
        default.text = with_sms(&default.text, &written.map_or(TO_COME.into(), |(body, _)| body));
    }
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
    let context = TemplateContext {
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
    let mut context = context.assuming(request.header("CSeq", format!("1 {method}")).build());
    let sip = fill(send, &default, &mut context, None)?;
    let (craft, filler) = (send.craft(&context).unwrap_or_default(), filler(&context));
    let is_transport_given = true;
    Ok(Draft { sip, craft, to: Party::Ue, flow, is_transport_given, request: None, dialog: None, filler, context })
}
