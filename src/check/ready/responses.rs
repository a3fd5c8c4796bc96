//! Table D: the 200 to NOTIFY and to BYE.

use std::net::IpAddr;
use std::time::Duration;

use crate::check::case::Case;
use crate::check::headers::{same_call_id, same_cseq, same_party, same_vias, to_as_in_request};
use crate::check::rule::{Judged, PACKET, Rule, START_LINE, equal, expect, holds, known, must, needed, none, should};
use crate::check::sets::Table;
use crate::sip::{self, DEFAULT_PORT};

/// How late an answer may be and still count as given at once: T2, after three retransmissions.
const AT_ONCE: Duration = Duration::from_secs(4);

pub fn ok() -> Vec<Rule> {
    vec![
        must("RFC3261-8.1-10", "Call-ID", "Call-ID is the dialog's")
            .also(Table::GenericAck)
            .test(|c| same_call_id(c, if c.sip.is_response() { c.request()?.sip } else { c.invite()?.sip })),
        must("RFC3261-8.2-36", "From", "From equals the request's").test(|c| same_party(c, "From", c.request()?.sip)),
        must("RFC3261-8.2-37", "Call-ID", "Call-ID equals the request's")
            .also(Table::CallResponse)
            .test(|c| same_call_id(c, c.request()?.sip)),
        must("RFC3261-8.2-38", "CSeq", "CSeq equals the request's")
            .also(Table::CallResponse)
            .test(|c| same_cseq(c, c.request()?.sip)),
        must("RFC3261-8.2-39", "Via", "The Via values equal the request's, in the same order").test(same_vias),
        must("RFC3261-8.2-41", "To", "To equals the request's when that had a tag").test(to_as_in_request),
        must("RFC3261-8.2-44", "To", "All responses to a request have one To tag").also(Table::CallResponse).test(
            |c| {
                // A CANCEL has the branch of its INVITE.
                let is_akin = |other: &&sip::Message| other.branch() == c.sip.branch() && other.cseq() == c.sip.cseq();
                let others =
                    c.earlier().map(|past| past.sip).filter(|other| other.status() > Some(100)).filter(is_akin);
                others
                    .chain([c.request()?.sip])
                    .filter_map(|other| other.to_tag())
                    .try_for_each(|tag| equal(tag, c.sip.to_tag()))
            },
        ),
        should("RFC3261-17.1-1", START_LINE, "A request other than INVITE gets its 200 at once").test(|c| {
            let time = |entry| known(c.journal.get(entry).map(|entry| entry.time), "the message is not in the journal");
            let delay = time(c.entry)? - time(c.request()?.entry)?;
            holds(c.sip.status() == Some(200))?;
            none((delay > AT_ONCE).then(|| format!("an answer after {:.1} s", delay.as_secs_f64())))
        }),
        must(
            "RFC3261-18.2-5",
            "Via",
            "The top Via gets `received` when its sent-by is a name, or not the packet's source",
        )
        .test(|c| {
            let via = known(c.request()?.sip.top_via(), "the request had no Via")?;
            holds(
                via.ip().map(|ip| ip.to_canonical()) == Some(source(c)?)
                    || needed(c.sip.top_via())?.params.has("received"),
            )
        }),
        must("RFC3261-18.2-6", "Via", "`received` holds the packet's source address").test(|c| {
            let (source, received) = (source(c)?, needed(c.sip.top_via())?.params.get("received"));
            expect(
                received.is_none_or(|text| sip::host_ip(text).map(|ip| ip.to_canonical()) == Some(source)),
                source,
                received,
            )
        }),
        must(
            "RFC3261-18.2-13",
            PACKET,
            "Over UDP the response goes to the request's source address, at the sent-by port",
        )
        .test(|c| {
            known(c.is_udp().then_some(()), "the response came over TCP")?;
            let request = c.request()?;
            let via = known(request.sip.top_via(), "the request had no Via")?;
            let port = via.port.unwrap_or(DEFAULT_PORT);
            // Both of the associations that lead to us are met in the field (TS 33.203 clause 7.1).
            let source_port_will_do = via.params.has("rport") || crate::check::security::agreement(c).is_ok();
            let right_port = c.flow.dst.port() == port
                || (source_port_will_do && c.flow.dst.port() == request.record.flow.src.port());
            expect(
                right_port && c.flow.dst.ip().to_canonical() == source(c)?,
                format_args!("port {port} of {}", source(c)?),
                None,
            )
        }),
    ]
}

/// The address that our request came from.
fn source<'a>(case: &Case<'a>) -> Judged<'a, IpAddr> {
    let address = case.request()?.record.flow.src.ip().to_canonical();
    known(Some(address).filter(|address| !address.is_unspecified()), "the P-CSCF listens on every address")
}
