//! The REGISTER that answers a challenge.

use crate::check::case::{Case, Exchange, aka, digest};
use crate::check::headers::*;
use crate::check::rule::*;
use crate::check::security;
use crate::check::sets::Table;
use crate::sip;

pub fn rules() -> Vec<Rule> {
    let mut rows = vec![
        should(
            "RFC3261-8.1-62",
            "CSeq",
            "Call-ID, To and From are those of the refused request, and CSeq is one higher",
        )
        .test(|c| {
            let refused = c.challenged()?.request.sip;
            same_call_id(c, refused)?;
            same_party(c, "To", refused)?;
            same_party(c, "From", refused).and_then(|()| cseq_is_next(c, refused))
        }),
        should("RFC3261-21.4-1", "Authorization", "A refused request is not sent again unchanged").test(|c| {
            let Exchange { request, response } = known(c.exchanges("REGISTER").next(), "no REGISTER was answered")?;
            let differs = |name: &&str| c.sip.header(name).is_some_and(|now| Some(now) != request.sip.header(name));
            let remedies: &[&str] = match response.sip.status() {
                Some(401) => &["Authorization"],
                Some(423) => &["Contact", "Expires"],
                _ => &["Authorization", "Call-ID", "Security-Client"],
            };
            holds(remedies.iter().any(differs))
        }),
    ];
    rows.extend(with_aka().into_iter().map(|row| row.when(aka)));
    rows.extend(with_digest().into_iter().map(|row| row.when(digest)));
    rows
}

fn with_aka() -> Vec<Rule> {
    vec![
        must(
            "protected-ports",
            PACKET,
            "The request goes from the UE's protected client port to the P-CSCF's protected server port",
        )
        .also(Table::AfterAgreement)
        .test(security::uses_protected_ports),
        must(
            "TS24229-5.1-221 TS24229-5.1-223 TS24229-5.1-225 TS33203-7.4-18 RFC3329-5-1",
            PACKET,
            "The answer to the challenge comes over the temporary SA",
        )
        .test(security::uses_association),
        must(
            "TS24229-5.1-222",
            PACKET,
            "The SA uses the P-CSCF's most preferred algorithms that the UE has, keyed from IK and CK",
        )
        .test(security::uses_agreed_keys),
        must("TS24229-5.1-226", "Authorization", "The answer to the challenge has Digest credentials").test(has_digest),
        must("TS24229-5.1-227", "Authorization", "`realm` is that of the 401").test(|c| repeats_challenge(c, "realm")),
        must("TS24229-5.1-228", "Authorization", "`username` is the private identity").test(username_is_private_id),
        must("TS24229-5.1-229", "Authorization", "`response` is the digest whose password is the bytes of RES")
            .test(response_is_right),
        must("TS24229-5.1-230", "Authorization", "`uri` is the home domain's SIP URI").test(digest_uri_is_home),
        must("TS24229-5.1-231", "Authorization", "`algorithm` is that of the 401").test(|c| {
            equal(known(c.challenge("algorithm")?, "the 401 named no algorithm")?, c.credential("algorithm"))
        }),
        must("TS24229-5.1-232", "Authorization", "`nonce` is that of the 401").test(|c| repeats_challenge(c, "nonce")),
        must("TS24229-5.1-233", "Security-Client", "Security-Client is that of the challenged REGISTER")
            .test(security::client_is_repeated),
        must("TS24229-5.1-234", "Security-Verify", "Security-Verify repeats the 401's Security-Server")
            .test(security::verify_repeats_server),
        must("TS33203-7.2-9", "Security-Verify", "The algorithms, SPIs and ports of both sides are repeated unchanged")
            .test(|c| security::client_is_repeated(c).and_then(|()| security::verify_repeats_server(c))),
        must("TS24229-5.1-235", "Call-ID", "Call-ID is the 401's")
            .test(|c| same_call_id(c, c.challenged()?.response.sip)),
    ]
}

fn with_digest() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-256", "Authorization", "The answer to the challenge has Digest credentials").test(has_digest),
        must("TS24229-5.1-257", "Authorization", "The credentials are complete, and their `response` is right").test(
            |c| {
                [username_is_private_id, realm_is_home, digest_uri_is_home].iter().try_for_each(|test| test(c))?;
                repeats_challenge(c, "nonce")?;
                if c.challenge("qop")?.is_some() {
                    ["cnonce", "qop", "nc"].iter().try_for_each(|name| sent_with_qop(c, name))?;
                }
                response_is_right(c)
            },
        ),
        must("TS24229-5.1-258", "Call-ID", "Call-ID is the 401's")
            .test(|c| same_call_id(c, c.challenged()?.response.sip)),
        must("RFC3261-22.4-20", "Authorization", "`uri` is in double quotes").test(|c| {
            let uri = c.sip.auth("Authorization").and_then(|auth| auth.params.find("uri"));
            let uri = known(uri, "the credentials have no uri")?;
            none((!uri.is_quoted()).then_some(uri.text))
        }),
        must("RFC3261-22.4-23", "Authorization", "`qop` is sent when the challenge had one")
            .test(|c| sent_with_qop(c, "qop")),
        must("RFC2617-3-4", "Authorization", "`qop` is one of those offered").test(|c| {
            let (offered, chosen) = (c.challenge("qop")?, known(c.credential("qop"), "the credentials have no qop")?);
            let among = sip::list(offered.unwrap_or_default()).any(|qop| qop.eq_ignore_ascii_case(chosen));
            expect(among, offered.unwrap_or("no qop"), Some(chosen))
        }),
        should("RFC2617-3-5", "Authorization", "`qop` is used when it is offered").test(|c| sent_with_qop(c, "qop")),
        must("RFC2617-3-6", "Authorization", "`cnonce` is present when qop was offered")
            .test(|c| sent_with_qop(c, "cnonce")),
        must("RFC2617-3-7", "Authorization", "`cnonce` is absent when qop was not offered")
            .test(|c| only_with_qop(c, "cnonce")),
        must("RFC2617-3-8", "Authorization", "`nc` is present when qop was offered").test(|c| sent_with_qop(c, "nc")),
        must("RFC2617-3-9", "Authorization", "`nc` is absent when qop was not offered")
            .test(|c| only_with_qop(c, "nc")),
    ]
}

fn has_digest<'a>(case: &Case<'a>) -> Judged<'a> {
    holds(needed(case.sip.auth("Authorization"))?.is_digest())
}

fn sent_with_qop<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    known(case.challenge("qop")?, "the challenge offered no qop")?;
    none(case.credential(name).is_none().then(|| format!("no `{name}` in Authorization")))
}

fn only_with_qop<'a>(case: &Case<'a>, name: &str) -> Judged<'a> {
    if case.challenge("qop")?.is_some() { unknown("the challenge offered qop") } else { none(case.credential(name)) }
}
