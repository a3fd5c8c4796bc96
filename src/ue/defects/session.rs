//! Defects inside an established call.

use super::Defect;
use super::Effect::{Edit, Quirk};
use super::On::*;
use super::Quirk::*;
use super::edits::*;
use crate::sip::Message;

fn with_first_version(message: &Message) -> Message {
    let body = String::from_utf8_lossy(message.body());
    let origin = body.lines().find(|line| line.starts_with("o=")).unwrap_or_default();
    match origin.split(' ').collect::<Vec<_>>()[..] {
        [_, id, version, ..] => swap_in_body(message, &format!("{id} {version} "), &format!("{id} 1 ")),
        _ => message.clone(),
    }
}

pub const DEFECTS: &[Defect] = defects! {
    "call-hold" [] {
        "ignores-hold" "Answers a sendonly offer with sendrecv":
            Edit(Answer("INVITE", 200), |m| swap_in_body(m, "a=recvonly", "a=sendrecv"))
            => "call-answer-direction";
        "stale-sdp-version" "Has one version in all its session descriptions": Edit(Any, with_first_version)
            => "call-sdp-version";
        "holds-with-sendrecv" "Still offers sendrecv when its user holds the call":
            Edit(Request, |m| swap_in_body(m, "a=sendonly", "a=sendrecv"))
            => "call-holds";
    }
    "call-session-timer" [] {
        "never-refreshes-session" "Agrees to refresh the session, and never does": Quirk(NeverRefreshesSession)
            => "call-session-refresh";
        "lengthens-session" "Answers with a longer session interval than was asked for":
            Edit(Answer("INVITE", 200), |m| m.with_header("Session-Expires", "1800;refresher=uas"))
            => "call-session-expires";
    }
    "call-transfer" [] {
        "refers-twice" "Has two Refer-To in REFER":
            Edit(Request, |m| if m.is("REFER") { m.adding("Refer-To", "<sip:fourth@example.com>") } else { m.clone() })
            => "call-refer-to";
        "notifies-with-text" "Calls the body of a NOTIFY for a REFER text/plain":
            Edit(Request, |m| if m.is("NOTIFY") { m.with_header("Content-Type", "text/plain") } else { m.clone() })
            => "call-refer-notify";
    }
};
