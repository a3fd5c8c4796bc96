//! Rules for what changes an established call: later offers and answers, session timers, and transfer.

use crate::check::case::{Case, answers, is_success};
use crate::check::rule::*;
use crate::check::wording::kind_of;
use crate::ims::sdp::{Description, Stream};
use crate::sip::Message;

pub fn rules() -> Vec<Rule> {
    vec![
        must(
            "call-answer-direction",
            BODY,
            "An answer sends only what the offer receives, and receives only what it sends",
        )
        .citing("RFC 3264 (6.1)")
        .when(|c| {
            is_success(c.sip) && Description::is_in(c.sip.body()) && c.request().is_ok_and(|it| is_offer(c, it.sip))
        })
        .test(|c| {
            let (offer, answer) = known(offered(c).zip(stream(c.sip)), "there is no offer and answer")?;
            // The address of zeros holds too, but the answer to it may be anything (RFC 3264, 8.4).
            let receives = offer.receives || offer.address.is_some_and(|address| address.is_unspecified());
            holds((receives || !answer.sends) && (offer.sends || !answer.receives)).did(format_args!(
                "answered a {} offer with {}",
                direction(&offer),
                direction(&answer)
            ))
        }),
        must(
            "call-sdp-version",
            BODY,
            "A later description has the same `o=` line, with a higher version if it has changed",
        )
        .citing("RFC 3264 (8)")
        .when(|c| origin(c.sip).is_some() && c.sip.to_tag().is_some() && descriptions(c).next().is_some())
        .test(|c| {
            let last = known(descriptions(c).next(), "it is the UE's first description in the dialog")?;
            holds(origin(last) != origin(c.sip) || lines(last) == lines(c.sip))
                .did(format_args!("changed its SDP in {} and kept the version", kind_of(c.sip)))?;
            let Some((before, now)) = session_of(last).zip(session_of(c.sip)) else { return Ok(()) };
            holds(before.0 == now.0).did(format_args!("gave its SDP in {} another session's `o=`", kind_of(c.sip)))?;
            holds(before.1 <= now.1).did(format_args!("lowered the version of its SDP in {}", kind_of(c.sip)))
        }),
        must(
            "call-session-expires",
            "Session-Expires",
            "A 2xx names the refresher, keeps one that was named, and does not lengthen the interval",
        )
        .citing("RFC 4028 (9)")
        .when(|c| is_success(c.sip) && c.sip.header("Session-Expires").is_some())
        .test(|c| {
            let (request, seen) = (c.request()?.sip, refresher(c.sip));
            expect(seen.is_some(), "refresher=uac or refresher=uas", None)?;
            refresher(request).filter(|_| request.lists("Supported", "timer")).map_or(Ok(()), |it| equal(it, seen))?;
            let asked = interval(request).unwrap_or(u32::MAX);
            expect(interval(c.sip).is_some_and(|it| it <= asked), format_args!("at most {asked} s"), None)
        }),
        must("call-refer-to", "Refer-To", "A REFER has exactly one Refer-To")
            .citing("RFC 3515 (2.4.1)")
            .when(|c| c.sip.is("REFER"))
            .test(|c| holds(c.sip.values("Refer-To").count() == 1)),
        must(
            "call-refer-notify",
            BODY,
            "A NOTIFY for a REFER has a message/sipfrag body that begins with a status line",
        )
        .citing("RFC 3515 (2.4.5)")
        .when(|c| c.sip.is("NOTIFY") && c.sip.token("Event") == Some("refer"))
        .test(|c| {
            equal("message/sipfrag", c.sip.token("Content-Type"))?;
            holds(Message::parse(c.sip.body()).status().is_some())
                .did("sent a NOTIFY whose fragment has no status line")
        }),
    ]
}

fn stream(sip: &Message) -> Option<Stream> {
    Description::of(sip.body())?.stream()
}

fn offered(case: &Case) -> Option<Stream> {
    stream(case.request().ok()?.sip)
}

fn is_offer(case: &Case, request: &Message) -> bool {
    (answers(case.sip, "INVITE") || answers(case.sip, "UPDATE")) && Description::is_in(request.body())
}

fn direction(stream: &Stream) -> &'static str {
    [["inactive", "recvonly"], ["sendonly", "sendrecv"]][usize::from(stream.sends)][usize::from(stream.receives)]
}

fn lines(sip: &Message) -> Vec<&[u8]> {
    sip.body().split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty()).collect()
}

fn origin(sip: &Message) -> Option<&[u8]> {
    lines(sip).into_iter().find(|line| line.starts_with(b"o="))
}

/// The user and the session id of `o=`, and the version.
fn session_of(sip: &Message) -> Option<([&str; 2], u128)> {
    let mut words = str::from_utf8(origin(sip)?).ok()?.split_ascii_whitespace();
    Some(([words.next()?, words.next()?], words.next()?.parse().ok()?))
}

/// The UE's earlier offers and answers in the dialog, the latest first. An unreliable provisional response has only a
/// preview, and the first INVITE, which has no To tag, belongs to every fork.
fn descriptions<'a>(case: &Case<'a>) -> impl Iterator<Item = &'a Message> {
    let own = case.sip;
    let tags = |sip: &'a Message| [sip.from_tag(), sip.to_tag()].into_iter().flatten();
    let earlier =
        case.earlier().map(|past| past.sip).take(MAX_SEARCHED).filter(move |sip| sip.call_id() == own.call_id());
    earlier.filter(move |sip| {
        let is_sure = sip.is_request() || is_success(sip) || sip.header("RSeq").is_some();
        let is_same_answer = sip.is_response() && sip.cseq() == own.cseq();
        is_sure && !is_same_answer && tags(sip).all(|tag| tags(own).any(|it| it == tag)) && origin(sip).is_some()
    })
}

/// How many of the UE's messages are searched for its last description.
const MAX_SEARCHED: usize = 64;

fn refresher(sip: &Message) -> Option<&str> {
    sip.params("Session-Expires")?.get("refresher")
}

fn interval(sip: &Message) -> Option<u32> {
    sip.token("Session-Expires")?.parse().ok()
}
