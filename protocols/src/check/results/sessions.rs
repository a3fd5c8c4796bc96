//! The UE in a call: as the caller, as the one who answers or refuses, and when a timer fires.

use crate::check::case::Case;
use crate::check::headers::{lists_all, present};
use crate::check::rule::*;

/// What an answer may have beside its one codec.
const NO_CODECS: [&str; 6] = ["telephone-event", "cn", "red", "rtx", "ulpfec", "flexfec"];
/// The static payload type of comfort noise (RFC 3551).
const COMFORT_NOISE: &str = "13";

pub fn calling() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-474", PACKET, "After a 503, the UE does not call again before the time in Retry-After"),
        must("UE-RR-B-11-result-2", PACKET, "After a 413, the UE does not call again before the time in Retry-After")
            .citing("test UE-RR-B-11"),
        must("TS24229-5.1-468", PACKET, "The UE acknowledges a 2xx from a second fork"),
        must("RFC3261-13.2-18", PACKET, "Every 2xx to an INVITE gets an ACK"),
        must("TS24229-5.1-469", PACKET, "The UE ends the dialog of a second fork with BYE"),
    ]
}

pub fn answering() -> Vec<Rule> {
    vec![
        must("TS24229-6.1-43", BODY, "The answer has exactly one codec for each stream").test(|c| {
            let sent = std::iter::once(c.sip).chain(c.responses_to(c.invite()?));
            let body = known(sent.map(|sip| sip.body()).find(|body| !body.is_empty()), "the UE sent no answer")?;
            none(several_codecs(&String::from_utf8_lossy(body)).map(|line| format!("several codecs in `{line}`")))
        }),
        should("RFC3486-5-5", "Contact", "If the first Record-Route has comp=sigcomp, so has the Contact of the 2xx")
            .test(|c| {
                let hop = c.request()?.sip.addresses("Record-Route").next();
                known(hop.filter(|hop| hop.uri.params.is("comp", "sigcomp")), "the next hop has no comp=sigcomp")?;
                holds(c.sip.contact().is_some_and(|contact| contact.uri.params.is("comp", "sigcomp")))
            }),
    ]
}

/// The first `m=` line that accepts a stream with more than one codec.
fn several_codecs(sdp: &str) -> Option<String> {
    sdp.split("\nm=").skip(1).find_map(|media| {
        let line = media.lines().next()?;
        let is_codec = |format: &&str| {
            let name =
                media.lines().find_map(|line| line.strip_prefix(&format!("a=rtpmap:{format} "))?.split('/').next());
            name.map_or(*format != COMFORT_NOISE, |name| !NO_CODECS.contains(&name.to_lowercase().as_str()))
        };
        let is_accepted = line.split_whitespace().nth(1) != Some("0");
        (is_accepted && line.split_whitespace().skip(3).filter(is_codec).count() > 1).then(|| format!("m={line}"))
    })
}

pub fn refusing() -> Vec<Rule> {
    vec![
        must("TS24229-6.1-47", "Warning", "An offer with an unknown address type gets 488 with warning 301")
            .test(|c| holds(c.sip.values("Warning").any(|warning| warning.split_whitespace().next() == Some("301")))),
        should("RFC3261-13.3-9", "Warning", "A 488 has a Warning that says what is wrong with the offer")
            .test(|c| present(c.sip, "Warning")),
        must(
            "RFC3261-8.2-6 RFC3261-21.4-4",
            "Allow",
            "A 405 lists the allowed methods, and not the one that it refuses",
        )
        .test(|c| {
            holds(c.sip.values("Allow").next().is_some())?;
            let refused = c.request()?.sip.method();
            none(c.sip.values("Allow").find(|method| Some(*method) == refused))
        }),
        must("RFC3261-21.4-8", "Accept", "A 415 has Accept, Accept-Encoding or Accept-Language").test(|c| {
            holds(["Accept", "Accept-Encoding", "Accept-Language"].iter().any(|name| c.sip.header(name).is_some()))
        }),
        must("RFC3261-8.2-22", "Accept", "A 415 to a body of an unknown type lists the known types in Accept")
            .test(|c| lists_others(c, "Content-Type", "Accept")),
        must("RFC3261-8.2-23", "Accept-Encoding", "A 415 to an unknown coding lists the known ones in Accept-Encoding")
            .test(|c| lists_others(c, "Content-Encoding", "Accept-Encoding")),
        must(
            "RFC3261-8.2-24",
            "Accept-Language",
            "A 415 to an unknown language lists the known ones in Accept-Language",
        )
        .test(|c| lists_others(c, "Content-Language", "Accept-Language")),
        must("RFC3261-8.2-17 RFC3261-21.4-9", "Unsupported", "A 420 lists the unknown extensions in Unsupported").test(
            |c| {
                let required: Vec<_> = c.request()?.sip.values("Require").collect();
                match required[..] {
                    [] => unknown("the request required nothing"),
                    [_] => lists_all(c.sip, "Unsupported", &required),
                    // The UE may know some of them.
                    _ => holds(required.iter().any(|tag| c.sip.lists("Unsupported", tag))),
                }
            },
        ),
        should("RFC3261-9.2-2", START_LINE, "An INVITE that is cancelled gets 487")
            .test(|c| holds(c.sip.status() == Some(487))),
    ]
}

/// The response has the header `known_in`, without the value that the request's `refused_in` gave.
fn lists_others<'a>(case: &Case<'a>, refused_in: &str, known_in: &str) -> Judged<'a> {
    let refused = known(case.request()?.sip.token(refused_in), format!("the request had no {refused_in}"))?;
    present(case.sip, known_in)?;
    none(case.sip.values(known_in).find(|value| value.eq_ignore_ascii_case(refused)))
}

pub fn timers() -> Vec<Rule> {
    vec![
        must("retransmits", PACKET, "Over UDP, a message that gets no answer or no ACK is sent again")
            .citing("RFC 3261 (17)"),
        should(
            "retransmission-intervals",
            PACKET,
            "The interval between retransmissions doubles, up to T2 if that applies",
        )
        .citing("RFC 3261 (17)"),
        must("RFC3261-17.1-16", PACKET, "Once Timer B has fired, the INVITE gets no ACK"),
        should("RFC3261-17.1-17", PACKET, "An INVITE that has had a provisional response is not retransmitted"),
        must("RFC3261-17.1-25", PACKET, "Until Timer D fires, each copy of a refusal gets the ACK again"),
        must("UE-TM-B-3-result-1", PACKET, "A refusal is not retransmitted after Timer H").citing("test UE-TM-B-3"),
        should("RFC3261-9.2-1", PACKET, "A CANCEL that matches no transaction gets 481"),
        must("UE-TM-B-5-result-1", PACKET, "A request is not retransmitted after Timer F").citing("test UE-TM-B-5"),
    ]
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_codecs_of_an_accepted_stream_count() {
        let several = |media: &str| super::several_codecs(&format!("v=0\r\n{}\r\n", media.replace('|', "\r\n")));
        assert_eq!(
            several("m=audio 4 RTP/AVP 0 13 101|a=rtpmap:101 telephone-event/8000|m=video 0 RTP/AVP 31 34"),
            None
        );
        assert_eq!(several("m=audio 4 RTP/AVP 0 96|a=rtpmap:96 EVRC/8000").as_deref(), Some("m=audio 4 RTP/AVP 0 96"));
    }
}
