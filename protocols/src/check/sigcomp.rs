//! How the phone announces and uses SigComp (RFC 3486, RFC 5049, TS 24.229 clause 8).

use super::case::Case;
use super::headers::{access_network, names_access_type, own_contact, uri};
use super::rule::*;
use super::sets::Table;
use super::wording::kind_of;
use crate::journal::Outcome;
use crate::sigcomp;
use crate::sip::{Message, Params};

/// The access types on which TS 24.229 clause 8.1.1 wants compression, as of Release 18. The
/// shorter list of UE-SC-B-1 is part of it.
const COMPRESSED_ACCESS: &str = "3GPP-GERAN 3GPP-UTRAN-FDD 3GPP-UTRAN-TDD 3GPP-E-UTRAN-FDD 3GPP-E-UTRAN-TDD \
    3GPP-E-UTRAN-ProSe-UNR 3GPP-NR-FDD 3GPP-NR-TDD 3GPP-NR-U-FDD 3GPP-NR-U-TDD 3GPP-NR-SAT 3GPP-NR-ProSe-L2UNR \
    3GPP-NR-ProSe-L3UNR 3GPP2-1X 3GPP2-1X-HRPD 3GPP2-UMB IEEE-802.11 IEEE-802.11a IEEE-802.11b IEEE-802.11g \
    IEEE-802.11n IEEE-802.11ac DVB-RCS2";

/// How many compressed messages are searched for the latest announcement.
const LOOK_BACK: usize = 8;

const PANI: &str = "P-Access-Network-Info";

pub fn tables() -> Vec<(Table, Vec<Rule>)> {
    vec![
        (Table::Announcement, announcement()),
        (Table::CompressedRequest, request()),
        (Table::CompressedResponse, response()),
        (Table::CompressedAck, ack()),
        (Table::Single, single()),
    ]
}

fn announcement() -> Vec<Rule> {
    vec![
        must("13.4-via-comp", "Via", "Via has comp=sigcomp").test(|c| holds(announces(via_params(c.sip)))),
        must("13.4-contact-comp", "Contact", "The Contact URI has comp=sigcomp")
            .test(|c| holds(announces(contact_params(c.sip)))),
    ]
}

fn request() -> Vec<Rule> {
    let request = Message::is_request;
    vec![
        should(
            "RFC3486-4-4",
            "Contact",
            "A UE that wants the dialog's requests compressed puts comp=sigcomp in its Contact URI",
        )
        .test(|c| holds(announces(contact_params(c.sip)))),
        should("RFC3486-4-6", "Contact", "A compressed request has comp=sigcomp in its Contact URI")
            .test(|c| was_compressed(c).and_then(|()| holds(announces(contact_params(c.sip))))),
        must("RFC5049-9.1-9", "Contact", "A Contact URI with comp=sigcomp has a sigcomp-id")
            .alone(|_| true, |m| has_id(contact_params(m))),
        must("RFC5049-9.1-7", "Contact", "The sigcomp-id of a URI is a URN")
            .alone(|_| true, |m| id_is_urn(contact_params(m))),
        must("RFC5049-9.1-2", "Via", "The sigcomp-id stays the same while compartments last")
            .also(Table::CompressedAck)
            .test(id_persists),
        must(
            "TS24229-5.1-396",
            PANI,
            "Requests and responses have P-Access-Network-Info, except ACK, CANCEL and the answer to CANCEL",
        )
        .also(Table::CompressedResponse)
        .test(names_access),
        should("RFC3486-4-8", "Via", "A compressed request has comp=sigcomp in its top Via")
            .also(Table::CompressedAck)
            .test(|c| was_compressed(c).and_then(|()| holds(announces(via_params(c.sip))))),
        must("RFC5049-9.1-10", "Via", "A Via with comp=sigcomp has a sigcomp-id")
            .also(Table::CompressedAck)
            .alone(request, |m| has_id(via_params(m))),
        must("RFC5049-9.1-8", "Via", "The sigcomp-id of a Via is a URN")
            .also(Table::CompressedAck)
            .alone(request, |m| id_is_urn(via_params(m))),
        should(
            "TS24229-8.1-11",
            PACKET,
            "On the access types of TS 24.229 clause 8.1.1, requests and responses are compressed",
        )
        .rated(Outcome::Fail)
        .also(Table::CompressedResponse)
        .test(|c| {
            let (kind, _) = known(access_network(c.sip).ok(), "there is no P-Access-Network-Info")?;
            known(
                COMPRESSED_ACCESS.split(' ').find(|listed| listed.eq_ignore_ascii_case(kind)),
                "the access type is not one of those listed",
            )?;
            is_compressed(c)
        }),
    ]
}

fn response() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-447", PANI, "Responses have P-Access-Network-Info, except the answer to CANCEL")
            .test(names_access),
        should("RFC3486-5-1", PACKET, "If the top Via has comp=sigcomp, the response is compressed").test(|c| {
            known(
                via_params(c.request()?.sip).filter(|via| announces(Some(*via))),
                "the request's Via had no comp=sigcomp",
            )?;
            is_compressed(c)
        }),
    ]
}

fn ack() -> Vec<Rule> {
    vec![
        should("RFC3486-4-1 RFC5049-9.4-1", PACKET, "If the next-hop URI has comp=sigcomp, the request is compressed")
            .test(|c| {
                let next_hop = uri(c.sip, "Route").or_else(|| c.sip.request_uri());
                known(next_hop.filter(|uri| announces(Some(uri.params))), "the next-hop URI has no comp=sigcomp")?;
                is_compressed(c)
            }),
    ]
}

fn single() -> Vec<Rule> {
    vec![
        must("uses-sigcomp", PACKET, "The message is compressed").test(is_compressed),
        must("sigcomp-resources", PACKET, "The UE announces at least the resources that `sigcomp.rules` asks for")
            .citing("the profile's `sigcomp.rules`")
            .rated(Outcome::Warn)
            .test(has_resources),
    ]
}

/// RFC 5049 section 4, and TS 24.229 clause 8.1.1.
fn has_resources<'a>(case: &Case<'a>) -> Judged<'a> {
    let records = [case.record].into_iter().chain(case.earlier().map(|past| past.record));
    let mut runs = records.filter_map(|record| Some(record.sigcomp.as_ref()?.replay.run())).take(LOOK_BACK);
    let announced = known(runs.find_map(|run| run.result.ok()?.feedback.announced), "the UE has announced none")?;
    let rules = case.profile.sigcomp.rules;
    let least = sigcomp::Params {
        sms: rules.state_memory(),
        version: if rules.nack_required() { 2 } else { 1 },
        ..Default::default()
    };
    let seen = announced.over(least);
    let is_enough = seen.dms >= least.dms && seen.sms >= least.sms && seen.version >= least.version;
    compare(is_enough, format_args!("at least {least}"), seen).did(format_args!("announced {seen}"))
}

fn via_params(sip: &Message) -> Option<Params<'_>> {
    sip.top_via().map(|via| via.params)
}

fn contact_params(sip: &Message) -> Option<Params<'_>> {
    own_contact(sip).ok().map(|contact| contact.uri.params)
}

fn announces(params: Option<Params>) -> bool {
    params.is_some_and(|params| params.is("comp", "sigcomp"))
}

fn is_compressed<'a>(case: &Case<'a>) -> Judged<'a> {
    holds(case.is_compressed()).did(format_args!("sent its {} uncompressed", kind_of(case.sip)))
}

fn was_compressed<'a>(case: &Case<'a>) -> Judged<'a> {
    known(case.is_compressed().then_some(()), "the request was not compressed")
}

fn names_access<'a>(case: &Case<'a>) -> Judged<'a> {
    if case.sip.is("ACK") || case.sip.cseq().is_some_and(|cseq| cseq.method == "CANCEL") {
        return unknown("ACK, CANCEL and the answer to CANCEL need no P-Access-Network-Info");
    }
    names_access_type(case.sip)
}

fn has_id(params: Option<Params<'_>>) -> Judged<'_> {
    holds(known(params.filter(|params| announces(Some(*params))), "there is no comp=sigcomp")?.has("sigcomp-id"))
}

/// `urn:` NID `:` NSS (RFC 2141 section 2).
fn id_is_urn(params: Option<Params<'_>>) -> Judged<'_> {
    let id = known(params.and_then(|params| params.get("sigcomp-id")), "there is no sigcomp-id")?;
    let plain = comparable(id);
    let is_urn =
        plain.strip_prefix("urn:").and_then(|rest| rest.split_once(':')).is_some_and(|(namespace, specific)| {
            let name = namespace.len() <= 32
                && namespace != "urn"
                && namespace.starts_with(|c: char| c.is_ascii_alphanumeric());
            let made_of = |text: &str, also: &str| {
                !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || also.contains(c))
            };
            name && made_of(namespace, "-") && made_of(specific, "()+,-.:=@;$_!*'%/?#")
        });
    expect(is_urn, "urn:NAMESPACE:NAME", Some(id))
}

/// In a URI the colons may be escaped.
fn comparable(id: &str) -> String {
    id.to_ascii_lowercase().replace("%3a", ":")
}

fn ids(sip: &Message) -> impl Iterator<Item = &str> {
    let own_via = via_params(sip).filter(|_| sip.is_request());
    [own_via, contact_params(sip)].into_iter().flatten().filter_map(|params| params.get("sigcomp-id"))
}

/// Against the REGISTER that is in force, or else the first identifier of this message.
fn id_persists<'a>(case: &Case<'a>) -> Judged<'a> {
    let own = known(ids(case.sip).next(), "there is no sigcomp-id")?;
    let registered = case.registration().ok().and_then(|exchange| ids(exchange.request.sip).next());
    let earlier = registered.or_else(|| case.earlier().find_map(|past| ids(past.sip).next()));
    let first = known(earlier.or(ids(case.sip).nth(1).map(|_| own)), "it is the UE's first sigcomp-id")?;
    ids(case.sip).try_for_each(|id| expect(comparable(id) == comparable(first), first, Some(id)))
}
