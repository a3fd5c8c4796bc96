//! The form of any message, and of any request.

use crate::check::headers::{absent, body_size, branches_have_cookie, from_has_tag, present};
use crate::check::rule::*;
use crate::journal::Outcome;
use crate::sip::{Message, NameAddr, Via};

/// Parameters that are defined only for a URI, so that after a bare one they are misplaced.
const URI_PARAMETERS: [&str; 8] = ["transport", "user", "method", "ttl", "maddr", "lr", "comp", "sigcomp-id"];

fn any(_: &Message) -> bool {
    true
}

pub fn syntax() -> Vec<Rule> {
    vec![must("sip-syntax", START_LINE, "The message follows the grammar of RFC 3261").rated(Outcome::Warn).test(|c| {
        let problem = c.sip.diagnostics().first().map(ToString::to_string);
        none(problem.or_else(|| c.sip.objection().map(|(_, why)| why)))
    })]
}

pub fn every_message() -> Vec<Rule> {
    vec![
        must("RFC3261-7-1", START_LINE, "The start line, each header line and the empty line end in CRLF").alone(
            any,
            |m| {
                let head = &m.bytes()[..m.body_span().start];
                let bare = memchr::memchr_iter(b'\n', head).position(|at| !head[..at].ends_with(b"\r"));
                none(bare.map(|index| format!("line {} ends in LF alone", index + 1)))
            },
        ),
        must("RFC3261-7-2", START_LINE, "An empty line ends the headers, even with no body")
            .alone(any, |m| none((!m.has_empty_line()).then_some("no empty line"))),
        must("RFC3261-7.1-3", START_LINE, "The version is SIP/2.0").alone(any, |m| equal("SIP/2.0", Some(m.version()))),
        must("RFC3261-7.1-4", START_LINE, "The version is in capitals")
            .alone(any, |m| none(m.version().contains(|c: char| c.is_ascii_lowercase()).then(|| m.version()))),
        should("RFC3261-20.14-1", "Content-Length", "Content-Length is the size of the body").alone(any, |m| {
            let declared = if m.header("Content-Length").is_some() { m.content_length() } else { Some(0) };
            expect(declared == Some(body_size(m)), body_size(m), m.header("Content-Length"))
        }),
        must("RFC3261-20.14-3", "Content-Length", "With no body, a Content-Length says 0").alone(any, |m| {
            known(m.after_headers().is_empty().then_some(()), "the message has a body")?;
            expect(
                m.content_length() == Some(0),
                0,
                Some(known(m.header("Content-Length"), "there is no Content-Length")?),
            )
        }),
        must(
            "RFC3261-20.20-2",
            "From",
            "A From URI that holds a comma, a question mark or a semicolon is in angle brackets",
        )
        .alone(any, |m| bracketed_if_needed(known(m.from(), "there is no From")?)),
        must("RFC3455-4.2-1", "P-Called-Party-ID", "The UE sends no P-Called-Party-ID")
            .test(|c| absent(c.sip, "P-Called-Party-ID")),
    ]
}

pub fn every_request() -> Vec<Rule> {
    let request = Message::is_request;
    vec![
        must("RFC3261-7.1-1", START_LINE, "The Request-URI has no raw space or control character")
            .alone(request, |m| {
                none(Some(target(m)).filter(|uri| uri.contains(|c: char| c == ' ' || c.is_ascii_control())))
            }),
        must("RFC3261-7.1-2", START_LINE, "The Request-URI has no angle brackets round it")
            .alone(request, |m| none(Some(target(m)).filter(|uri| uri.starts_with('<') || uri.ends_with('>')))),
        must("RFC3261-8.1-1", START_LINE, "To, From, CSeq, Call-ID, Max-Forwards and Via are all present").alone(
            request,
            |m| {
                let missing = ["To", "From", "CSeq", "Call-ID", "Max-Forwards", "Via"]
                    .into_iter()
                    .find(|name| m.header(name).is_none());
                none(missing.map(|name| format!("no {name} header")))
            },
        ),
        must("RFC3261-8.1-14", "CSeq", "The CSeq method is the request's method").alone(request, cseq_names_method),
        must("RFC3261-8.1-15", "CSeq", "The CSeq number fits 32 unsigned bits")
            .alone(request, |m| holds(m.cseq().is_some())),
        must("RFC3261-8.1-16", "CSeq", "The CSeq number is below 2^31")
            .alone(request, |m| holds(known(m.cseq(), "CSeq cannot be read")?.number < 1 << 31)),
        must("RFC3261-8.1-17", "Max-Forwards", "Max-Forwards is present")
            .alone(request, |m| present(m, "Max-Forwards")),
        should("RFC3261-8.1-18", "Max-Forwards", "Max-Forwards is 70").test(|c| {
            let seen = known(c.sip.header("Max-Forwards"), "there is no Max-Forwards")?;
            expect(c.sip.number("Max-Forwards") == Some(70), 70, Some(seen))
        }),
        must("RFC3261-8.1-19", "Via", "Via is present").alone(request, |m| holds(m.top_via().is_some())),
        must("RFC3261-8.1-20", "Via", "Via has the protocol SIP and the version 2.0").alone(request, |m| {
            let via = top_via(m)?;
            equal("SIP", Some(via.protocol)).and_then(|()| exactly("2.0", Some(via.version)))
        }),
        must("RFC3261-8.1-21", "Via", "Each Via value has a branch").alone(request, |m| {
            top_via(m)?;
            none(m.vias().find(|via| via.branch().is_none_or(str::is_empty)).map(|via| via.text))
        }),
        must("RFC3261-8.1-23", "Via", "Each branch starts with z9hG4bK")
            .alone(request, |m| top_via(m).and_then(|_| branches_have_cookie(m))),
        must("RFC3261-18.1-7", "Via", "Via has a sent-by").alone(request, |m| holds(!top_via(m)?.host.is_empty())),
    ]
}

pub fn outside_a_dialog() -> Vec<Rule> {
    vec![
        must("RFC3261-8.1-7", "To", "Outside a dialog, To has no tag").test(|c| none(c.sip.to_tag())),
        must("RFC3261-8.1-9", "From", "From has a tag").alone(Message::is_request, from_has_tag),
        must(
            "RFC3261-20.10-1",
            "Contact",
            "A Contact URI that holds a comma, a question mark or a semicolon is in angle brackets",
        )
        .alone(any, |m| {
            known(m.contact(), "there is no Contact").and_then(|_| m.contacts().try_for_each(bracketed_if_needed))
        }),
    ]
}

/// Requirements that RFC 3261 states a second time, under another id.
pub fn restated() -> Vec<Rule> {
    vec![
        must("RFC3261-12.2-11", "CSeq", "The CSeq method is the request's method").test(|c| cseq_names_method(c.sip)),
        must("RFC3261-20.16-1", "CSeq", "The CSeq number fits 32 unsigned bits")
            .test(|c| holds(c.sip.cseq().is_some())),
    ]
}

/// RFC3261-8.1-19 reports a missing Via, so the rules about its value do not.
pub fn top_via(sip: &Message) -> Judged<'_, Via<'_>> {
    known(sip.top_via(), "there is no Via")
}

pub fn cseq_method(sip: &Message) -> Judged<'_, Option<&str>> {
    Ok(known(sip.header("CSeq"), "there is no CSeq")?.split_whitespace().nth(1))
}

fn cseq_names_method(request: &Message) -> Judged<'_> {
    exactly(request.method().unwrap_or_default(), cseq_method(request)?)
}

fn target(request: &Message) -> &str {
    request.request_uri().map_or("", |uri| uri.text)
}

fn bracketed_if_needed(address: NameAddr<'_>) -> Judged<'_> {
    let of_the_uri =
        |name: &str| name.contains('@') || URI_PARAMETERS.iter().any(|known| known.eq_ignore_ascii_case(name));
    let needs = || address.uri.text.contains([',', '?']) || address.params.iter().any(|param| of_the_uri(param.name));
    none((address.bracketed.is_none() && needs()).then_some(address.text))
}
