//! Habits in what a message has: optional headers and parameters, most of them seen in real handsets.

use super::Effect::{Edit, Setting};
use super::Habit;
use crate::sip::{Message, Uri};
use crate::ue::defects::On::*;
use crate::ue::defects::edits::{host, swap_in_body, uri};

/// The phone's name, for those habits that use one.
const NAME: &str = "ue.example.net";

pub const HABITS: &[Habit] = habits! {
    "34229-c.30" ["auth=aka"] {
        "expires-header" "Gives the expiry of REGISTER in Expires, and not in Contact" ["RFC 3261, 10.2.1.1"]:
            Edit(AnyRegister, |m| with_expires_header(m).without_param("Contact", "expires"));
        "expires-twice" "Gives the expiry of REGISTER both in Contact and in Expires" ["TS 34.229-1, A.1.1"]:
            Edit(AnyRegister, with_expires_header);
        "contact-without-user" "Has no user in its Contact" ["RFC 3261, 19.1.1"]:
            Edit(Any, |m| contact(m, |uri| uri.text.replacen(&format!("{}@", uri.user.unwrap_or(" ")), "", 1)));
        "contact-with-uuid" "Has a UUID as the user of its Contact" ["RFC 3261, 19.1.1"]:
            Edit(Any, |m| contact(m, |uri| match uri.user {
                Some(user) => uri.text.replacen(user, "3f6c1a52-7d0e-4b19-9c44-0a81d5e2b7f3", 1),
                None => uri.text.into(),
            }));
        "contact-with-transport" "Says transport=udp in its Contact" ["RFC 3261, 19.1.1"]:
            Edit(Any, |m| contact(m, |uri| match uri.params.has("transport") {
                true => uri.text.into(),
                false => format!("{};transport=udp", uri.text),
            }));
        "named-host" "Has a name, and not its address, in Via, Contact and o=" ["TS 24.229, 5.1.1.2.1"]:
            Edit(Any, |m| {
                let named = if is_own_contact(m) { host(m, "Contact", NAME) } else { m.clone() };
                let via = named.top_via().filter(|_| named.is_request());
                with_address(&via.map_or_else(|| named.clone(), |via| named.replacing(via.host, NAME)), "o=")
            });
        "contact-q" "Gives its registered Contact a q value" ["RFC 3261, 10.2.1.2"]:
            Edit(Register, |m| m.with_param("Contact", "q", "1.0"));
        "instance-id" "Has its IMEI as +sip.instance without asking for a GRUU" ["TS 24.229, 5.1.1.2.1"]:
            Edit(AnyRegister, with_instance);
        "outbound" "Offers multiple registrations, with reg-id and `outbound`" ["RFC 5626, 4.2"]:
            Edit(AnyRegister, |m| match is_own_contact(m) {
                true => listing(&with_instance(m).with_param("Contact", "reg-id", "1"), "Supported", "outbound"),
                false => m.clone(),
            });
        "gruu" "Asks for a GRUU, and uses one that it gets, whatever the ICS says" ["RFC 5627, 4"]:
            Setting(|profile| profile.ics.gruu = true);
        "undeclared-features" "Shows more feature tags than the ICS declares" ["RFC 3840, 6"]:
            Setting(|profile| (profile.ics.mmtel, profile.ics.audio, profile.ics.video) = (true, true, true));
        "session-id" "Sends Session-ID, whatever the ICS says" ["TS 34.229-1, A.1.1"]:
            Setting(|profile| profile.ics.session_id = true);
        "via-keep" "Offers keep-alives with `keep` in the Via of REGISTER" ["TS 24.229, 5.1.1.2.1"]:
            Edit(AnyRegister, |m| m.with_param("Via", "keep", ""));
        "via-with-transport" "Repeats the transport of its Via as a parameter" ["RFC 3261, 20.42"]:
            Edit(Request, |m| m.with_param("Via", "transport", m.top_via().map_or("", |via| via.transport)));
        "features-in-every-contact" "Has +sip.instance and SRVCC tags in the Contact of its dialogs" ["RFC 3840, 7"]:
            Edit(Any, |m| match is_own_contact(m) && !m.is("REGISTER") {
                true => with_instance(m)
                    .with_param("Contact", "+g.3gpp.mid-call", "")
                    .with_param("Contact", "+g.3gpp.srvcc-alerting", ""),
                false => m.clone(),
            });
        "rport-always" "Has `rport` in every Via, over SAs and TCP too" ["RFC 3581, 3"]:
            Edit(Request, |m| m.with_param("Via", "rport", ""));
        "first-register-names-aka" "Says algorithm=AKAv1-MD5 before it is challenged" ["RFC 3310, 3.1"]:
            Edit(FirstRegister, |m| match m.lists("Require", "sec-agree") {
                true => m.with_param("Authorization", "algorithm", "AKAv1-MD5"),
                false => m.clone(),
            });
        "security-defaults" "Spells out prot=esp and mod=trans, and leaves out ealg=null" ["RFC 3329, appendix A"]:
            Edit(AnyRegister, |m| match m.header("Security-Client").filter(|offers| !offers.contains("prot=")) {
                Some(offers) => {
                    m.replacing(offers, offers.replace(";ealg=null", "").replace(";alg=", ";prot=esp;mod=trans;alg="))
                }
                None => m.clone(),
            });
        "mediasec" "Offers media security in Security-Client, under any authentication" ["TS 24.229, 5.1.1.2.1"]:
            Edit(AnyRegister, |m| listing(m, "Security-Client", "sdes-srtp;mediasec"));
        "supports-more" "Lists sec-agree and extensions that we lack in Supported" ["RFC 3261, 20.37"]:
            Edit(Request, |m| match m.header("Supported") {
                Some(_) => {
                    let own = ["histinfo", "norefersub"].into_iter().chain(m.lists("Require", "sec-agree").then_some("sec-agree"));
                    own.fold(m.clone(), |m, tag| listing(&m, "Supported", tag))
                }
                None => m.clone(),
            });
        "extension-headers" "Adds User-Agent and a header that nobody knows to every message" ["RFC 3261, 7.3.1"]:
            Edit(Any, |m| {
                m.with_header(if m.is_request() { "User-Agent" } else { "Server" }, "Phone/1.0 (a, b; c)")
                    .with_header("X-Vendor-Data", "a=\"b, c\";<d>")
            });
        "preferred-identity" "Repeats From in the P-Preferred-Identity of SUBSCRIBE and INVITE" ["TS 24.229, 5.1.2A.1"]:
            Edit(Request, |m| match m.from().filter(|_| (m.is("SUBSCRIBE") || m.is("INVITE")) && m.to_tag().is_none()) {
                Some(from) if !m.lists("Privacy", "id") => m.with_header("P-Preferred-Identity", format!("<{}>", from.uri.text)),
                _ => m.clone(),
            });
        "route-with-comp" "Says comp=sigcomp in the Route to the P-CSCF when it compresses" ["RFC 3486, 4"]:
            Edit(Request, |m| {
                let compresses = m.to_tag().is_none() && m.top_via().is_some_and(|via| via.params.has("comp"));
                let route = m.addresses("Route").next().filter(|_| compresses && !m.is("CANCEL"));
                route.map_or_else(|| m.clone(), |route| m.setting(&route.uri.params, "comp", "sigcomp"))
            });
        "no-accept" "Leaves Accept out of SUBSCRIBE" ["RFC 6665, 3.1.3"]:
            Edit(Subscribe, |m| m.without_header("Accept"));
        "accepts-more" "Accepts another type first in SUBSCRIBE, with q values" ["RFC 3261, 20.1"]:
            Edit(Subscribe, |m| match m.header("Accept").filter(|kinds| !kinds.contains("q=")) {
                Some(kind) => m.replacing(kind, format!("multipart/related;q=0.5, {kind};q=1")),
                None => m.clone(),
            });
        "to-parameter" "Adds an extension parameter to the To of its responses" ["RFC 3261, 20.20"]:
            Edit(Response, |m| m.with_param("To", "x-line", "2"));
        "from-parameter" "Has an extension parameter in From outside a dialog" ["RFC 3261, 20.20"]:
            Edit(Request, |m| if m.to_tag().is_none() { m.with_param("From", "x-device", "7") } else { m.clone() });
    }
    "call-mo" [] {
        "mmtel-invite" "Has Accept-Contact, P-Preferred-Service and P-Early-Media in INVITE" ["GSMA IR.92, 2.2"]:
            Edit(Invite, |m| {
                m.with_header("Accept-Contact", "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"")
                    .with_header("P-Preferred-Service", "urn:urn-7:3gpp-service.ims.icsi.mmtel")
                    .with_header("P-Early-Media", "supported")
            });
        "anonymous-calls" "Calls with an anonymous From and `Privacy: id`" ["TS 24.229, 5.1.2A.1"]:
            Edit(Invite, |m| match m.to_tag() {
                None => uri(m, "From", "sip:anonymous@anonymous.invalid").with_header("Privacy", "id"),
                Some(_) => m.clone(),
            });
        "offers-session-timer" "Asks for a session timer in INVITE" ["RFC 4028, 7.1"]:
            Edit(Invite, |m| m.with_header("Session-Expires", "1800"));
        "reason-in-bye" "Gives a Reason in BYE" ["TS 24.229, 5.1.5"]:
            Edit(Bye, |m| m.with_header("Reason", "SIP;cause=200;text=\"User triggered, normal\""));
        "name-in-connection" "Has a name in c=" ["RFC 4566, 5.7"]: Edit(Any, |m| with_address(m, "c="));
        "session-direction" "Says `inactive` for the session, which each stream overrides" ["RFC 4566, 6"]:
            Edit(Any, |m| swap_in_body(m, "t=0 0\r\nm=", "t=0 0\r\na=inactive\r\nm="));
        "rich-sdp" "Has a session name, RTCP bandwidths and maxptime in its SDP" ["GSMA IR.92, 3.2"]:
            Edit(Any, |m| match m.body().windows(4).any(|start| start == b"b=RS") {
                true => m.clone(),
                false => [("s=-", "s=A call"), ("b=AS:", "b=RS:0\r\nb=RR:0\r\nb=AS:"), ("a=ptime", "a=maxptime:240\r\na=ptime")]
                    .iter()
                    .fold(m.clone(), |m, (old, new)| swap_in_body(&m, old, new)),
            });
        "multipart-offer" "Sends its offer as one part of a multipart body" ["RFC 3261, 7.4.1"]:
            Edit(Invite, |m| match m.lists("Content-Type", "application/sdp") {
                true => {
                    let other = "Content-Type: text/plain\r\nContent-Disposition: render;handling=optional\r\n\r\nHello";
                    let sdp = String::from_utf8_lossy(m.body());
                    m.with_header("Content-Type", "multipart/mixed;boundary=part").with_body(format!(
                        "--part\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n--part\r\n{other}\r\n--part--\r\n"
                    ))
                }
                false => m.clone(),
            });
    }
};

/// Whether Contact has the phone's own URI, and not `*` or a GRUU.
fn is_own_contact(message: &Message) -> bool {
    message.contact().is_some_and(|contact| !contact.is_star() && !contact.uri.params.has("gr"))
}

fn contact(message: &Message, change: fn(Uri) -> String) -> Message {
    let own = message.contact().filter(|_| is_own_contact(message));
    own.map_or_else(|| message.clone(), |own| message.replacing(own.uri.text, change(own.uri)))
}

fn with_expires_header(message: &Message) -> Message {
    let asked = message.contact().and_then(|contact| contact.params.get("expires"));
    asked.map_or_else(|| message.clone(), |seconds| message.with_header("Expires", seconds))
}

fn with_instance(message: &Message) -> Message {
    match is_own_contact(message) && message.contact().is_some_and(|contact| !contact.params.has("+sip.instance")) {
        true => message.with_param("Contact", "+sip.instance", "\"<urn:gsma:imei:00112233-445566-0>\""),
        false => message.clone(),
    }
}

/// With one more value in a list.
fn listing(message: &Message, header: &str, value: &str) -> Message {
    if message.values(header).any(|each| each == value) { message.clone() } else { message.adding(header, value) }
}

/// With the phone's name as the address of the SDP lines that begin so.
fn with_address(message: &Message, start: &str) -> Message {
    let body = String::from_utf8_lossy(message.body());
    let lines = body.lines().filter(|line| line.starts_with(start));
    lines.fold(message.clone(), |message, line| match line.rsplit_once(' ') {
        Some((before, _)) => swap_in_body(&message, line, &format!("{before} {NAME}")),
        None => message,
    })
}
