//! A short message in words, for the ladder and the Message pane. The texts are the sender's, and not yet safe to print.

use super::{RpKind, Rpdu, Tpdu};
use crate::sip::Message;

/// A short message as a scenario's expressions see it. What it lacks is empty, zero or false.
#[derive(Default, serde::Serialize)]
pub struct Outline {
    /// As `RP-DATA`.
    r#type: &'static str,
    cause: u8,
    to: String,
    text: String,
    part: u8,
    parts: u8,
    wants_report: bool,
}

impl Outline {
    pub fn of(message: &Message) -> Self {
        let Some(Ok(rpdu)) = Rpdu::of(message) else { return Self::default() };
        let mut outline = Self { r#type: rpdu.name(), ..Self::default() };
        if let RpKind::Error { cause } = rpdu.kind {
            outline.cause = cause;
        }
        if let Some(data) = rpdu.user_data() {
            outline.text = data.text();
            (outline.part, outline.parts) = data.part.map_or((1, 1), |part| (part.number, part.count));
        }
        if let Some(Tpdu::Submit { to, wants_report, .. }) = rpdu.tpdu {
            (outline.to, outline.wants_report) = (to.0, wants_report);
        }
        outline
    }
}

/// One line: `SMS-SUBMIT to +12025550123, part 1 of 2: "Hello"`. None if the message has no such body.
pub fn summary(message: &Message) -> Option<String> {
    let rpdu = match Rpdu::of(message)? {
        Ok(rpdu) => rpdu,
        Err(error) => return Some(format!("an SMS that cannot be read: {error}")),
    };
    let head = match (&rpdu.kind, &rpdu.tpdu) {
        (RpKind::Error { cause }, _) => format!("RP-ERROR, cause {}", rp_cause(*cause)),
        (RpKind::Data { .. }, Some(Tpdu::Submit { to, .. })) => format!("SMS-SUBMIT to {}", to.0),
        (RpKind::Data { .. }, Some(Tpdu::Deliver { from, .. })) => format!("SMS-DELIVER from {}", from.0),
        (RpKind::Data { .. }, Some(Tpdu::StatusReport { status, .. })) => {
            format!("SMS-STATUS-REPORT: {}", outcome(*status))
        }
        (RpKind::Data { .. }, Some(other)) => other.name().into(),
        _ => rpdu.name().into(),
    };
    let Some(data) = rpdu.user_data() else { return Some(head) };
    let part = data.part.map(|part| format!(", part {} of {}", part.number, part.count)).unwrap_or_default();
    Some(format!("{head}{part}: \"{}\"", data.text()))
}

/// A name and a value for each line. None if the message has no such body.
pub fn fields(message: &Message) -> Option<Vec<(&'static str, String)>> {
    let rpdu = match Rpdu::of(message)? {
        Ok(rpdu) => rpdu,
        Err(error) => return Some(vec![("SMS", format!("cannot be read: {error}"))]),
    };
    let more = match &rpdu.kind {
        RpKind::Data { centre } => format!(", service centre {}", centre.0),
        RpKind::Error { cause } => format!(", cause {}", rp_cause(*cause)),
        RpKind::Ack | RpKind::Smma => String::new(),
    };
    let mut fields = vec![(rpdu.name(), format!("reference {}{more}", rpdu.reference))];
    fields.extend(rpdu.tpdu.iter().map(|tpdu| (tpdu.name(), transfer(tpdu))));
    if let Some(data) = rpdu.user_data() {
        let part = data.part.map(|part| format!("{} of {}, reference {}", part.number, part.count, part.reference));
        fields.extend(part.map(|part| ("Part", part)));
        fields.push((data.alphabet.name(), data.text()));
    }
    Some(fields)
}

fn transfer(tpdu: &Tpdu) -> String {
    let result =
        |failure: &Option<u8>| failure.map_or("accepted".into(), |cause| format!("failure cause {cause:#04x}"));
    match tpdu {
        Tpdu::Submit { reference, to, wants_report, .. } => {
            format!(
                "to {}, reference {reference}{}",
                to.0,
                if *wants_report { ", status report requested" } else { "" }
            )
        }
        Tpdu::Deliver { from, at, has_more, .. } => {
            format!("from {} at {at}{}", from.0, if *has_more { ", more are waiting" } else { "" })
        }
        Tpdu::StatusReport { reference, to, at, status, .. } => {
            format!("message {reference} to {}: {} at {at}", to.0, outcome(*status))
        }
        Tpdu::SubmitReport { failure, at } => format!("{} at {at}", result(failure)),
        Tpdu::DeliverReport { failure } => result(failure),
        Tpdu::Command { reference, kind } => format!("type {kind}, reference {reference}"),
    }
}

/// TP-Status (TS 23.040, 9.2.3.15).
fn outcome(status: u8) -> String {
    let class = match status {
        0 => return "delivered".into(),
        1..0x20 => "completed",
        0x20..0x40 => "still being tried",
        _ => "failed",
    };
    format!("{class} (status {status:#04x})")
}

fn rp_cause(cause: u8) -> String {
    let name = match cause {
        1 => "unassigned number",
        8 => "operator determined barring",
        10 => "call barred",
        21 => "transfer rejected",
        22 => "memory capacity exceeded",
        27 => "destination out of order",
        28 => "unidentified subscriber",
        29 => "facility rejected",
        30 => "unknown subscriber",
        38 => "network out of order",
        41 => "temporary failure",
        42 => "congestion",
        47 => "resources unavailable",
        50 => "facility not subscribed",
        69 => "facility not implemented",
        81 => "invalid reference",
        95 => "semantically incorrect message",
        96 => "invalid mandatory information",
        97 => "unknown message type",
        98 => "message not compatible with the state",
        99 => "unknown information element",
        111 => "protocol error",
        127 => "interworking",
        _ => return cause.to_string(),
    };
    format!("{cause} ({name})")
}
