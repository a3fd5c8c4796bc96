//! How the UE renews, authenticates and ends its registration, and keeps its subscription to it.

use std::time::Duration;

use crate::check::case::{Case, is_success};
use crate::check::headers::judgement;
use crate::check::rule::*;
use crate::ims::diagnose::{BAD_NONCE, Judgement};
use crate::ims::digest::Credentials;
use crate::sip::Message;

/// How soon after its registration a SUBSCRIBE still counts as sent at once.
const AT_ONCE: Duration = Duration::from_secs(10);

pub fn renewal() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-61", "Contact", "After a 423, the REGISTER asks for at least the time in Min-Expires")
            .test(obeys_min_expires),
        must(
            "TS24229-5.1-171",
            "Contact",
            "After a 423, the re-registration asks for at least the time in Min-Expires",
        )
        .test(obeys_min_expires),
        must("UE-RG-B-2-purpose-1", PACKET, "A registration of up to 1200 s is renewed once half of it has passed"),
        must(
            "TS24229-5.1-278",
            PACKET,
            "The UE renews its registration within the time that a NOTIFY has shortened it to",
        ),
        must("TS24229-5.1-177", PACKET, "When Timer F fires on a re-registration, the UE discards its dialogs"),
        should("RFC3261-10.2-18", PACKET, "A REGISTER that has timed out is not followed by another at once"),
    ]
}

fn obeys_min_expires<'a>(case: &Case<'a>) -> Judged<'a> {
    let refusal = case.exchanges("REGISTER").find(|each| each.response.sip.status() == Some(423));
    let least = known(refusal.and_then(|each| each.response.sip.number("Min-Expires")), "no 423 gave a Min-Expires")?;
    let asked = needed(case.sip.contact().and_then(|contact| case.sip.expires_of(&contact)))?;
    compare(asked >= least, format_args!("at least {least} s"), format_args!("{asked} s"))
        .did(format_args!("asked again to register for {asked} s after a 423"))
}

pub fn challenges() -> Vec<Rule> {
    vec![
        must(
            "TS24229-5.1-219",
            "Call-ID",
            "After a challenge with no Security-Server, the UE starts with a new Call-ID",
        )
        .test(|c| {
            let challenge = c.challenged()?.response.sip;
            known(challenge.header("Security-Server").is_none().then_some(()), "the 401 had a Security-Server")?;
            holds(c.sip.call_id() != challenge.call_id()).did("kept the Call-ID of the registration that failed")
        }),
        must("TS33203-6.1-26", "Authorization", "The REGISTER that turns an AKA challenge down says why").test(|c| {
            match judgement(c)? {
                Judgement::MacFailure(_) | Judgement::Resynchronise { .. } => Ok(()),
                Judgement::Correct { .. } | Judgement::Unverified => {
                    holds(false).did("answered the invalid challenge as if it were valid")
                }
                Judgement::Unanswerable => unknown(BAD_NONCE),
                Judgement::Wrong(why) | Judgement::Unanswered(why) => faultless(Some(why)),
            }
        }),
        must("RFC3310-3.4-1", "Authorization", "Beside `auts`, the response is computed with an empty password").test(
            |c| {
                let credentials = c.sip.header("Authorization").and_then(Credentials::parse);
                let credentials = known(credentials.filter(|it| it.auts.is_some()), "the REGISTER has no `auts`")?;
                let right = credentials.digest(b"", "REGISTER", c.sip.body());
                equal(&right, c.credential("response"))
            },
        ),
        must("RFC3261-22.1-11", "Authorization", "Credentials that have just been refused are not sent again").test(
            |c| {
                let refused = c.challenged()?.request.sip.auth("Authorization").and_then(|auth| auth.get("nonce"));
                let refused = known(refused.filter(|nonce| !nonce.is_empty()), "no credentials were refused")?;
                known((c.challenge("nonce")? != Some(refused)).then_some(()), "the 401 repeats the refused nonce")?;
                none(c.credential("nonce").filter(|nonce| *nonce == refused))
                    .did("answered with the nonce that was refused")
            },
        ),
        must(
            "TS24229-5.1-243",
            "Authorization",
            "After a 403 the registration has failed, so the next REGISTER starts afresh",
        )
        .test(|c| {
            let latest = c.exchanges("REGISTER").next().filter(|each| each.response.sip.status() == Some(403));
            known(latest, "the last REGISTER got no 403")?;
            none(["nonce", "response"].iter().find_map(|name| c.credential(name).filter(|value| !value.is_empty())))
        }),
        must("TS24229-5.1-261", PACKET, "The UE takes a 403 to its Digest credentials for the end of the registration"),
        should("RFC3261-21.4-3", PACKET, "A request that got 403 is not sent again"),
        must(
            "TS24229-5.1-273",
            PACKET,
            "After two challenges in a row that led nowhere, the UE leaves a third unanswered",
        ),
    ]
}

pub fn ending() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-292", START_LINE, "The UE ends its calls before it deregisters").test(|c| {
            let invite = c.invite()?;
            let mut since = c.earlier().take_while(|past| past.entry > invite.entry);
            holds(!since.any(|past| past.sip.is_deregistration())).did("sent its BYE only after it had deregistered")
        }),
        must(
            "TS24229-5.1-293 TS24229-5.1-294 TS24229-5.1-295",
            START_LINE,
            "The UE keeps its only subscription to `reg` when it deregisters",
        )
        .test(|c| {
            let registered = c.registration()?.response.entry;
            let ends_it = |sip: &Message| sip.is("SUBSCRIBE") && sip.lists("Event", "reg") && sip.expires() == Some(0);
            let mut since = c.earlier().take_while(|past| past.entry > registered);
            holds(!since.any(|past| ends_it(past.sip))).did("unsubscribed from `reg` before it deregistered")
        }),
        must("TS24229-5.1-310", PACKET, "Once it has deregistered, the UE keeps nothing of that registration"),
        must("TS24229-5.1-312", PACKET, "Once it has deregistered and has no SAs, the UE has no subscription to `reg`"),
        must(
            "TS24229-5.1-343",
            PACKET,
            "When its registration is rejected, the UE releases all dialogs of that identity",
        ),
    ]
}

pub fn subscription() -> Vec<Rule> {
    vec![
        must("TS24229-5.1-134", PACKET, "A subscription of up to 1200 s is refreshed once half of it has passed"),
        must("TS24229-5.1-354", PACKET, "After a 503, the UE does not subscribe again before the time in Retry-After"),
        should("RFC3265-3.2-21", PACKET, "A subscriber waits for as long as it was told to before it tries again"),
        should("RFC3261-12.2-23", "To", "A dialog in which a request got 481 is given up").test(|c| {
            let lost = c.exchanges("SUBSCRIBE").find(|each| each.response.sip.status() == Some(481));
            let lost = known(lost, "no SUBSCRIBE got 481")?.request.sip;
            let is_in_it = c.sip.to_tag().is_some() && c.sip.call_id() == lost.call_id();
            holds(!is_in_it).did("sent another SUBSCRIBE in the dialog that got 481")
        }),
        should("RFC3265-3.2-22", START_LINE, "A subscription that was deactivated is made again at once").test(|c| {
            let granted = c.exchanges("REGISTER").find(|each| is_success(each.response.sip));
            let time = |entry| known(c.journal.get(entry).map(|entry| entry.time), "the message has no time");
            let waited = time(c.entry)? - time(known(granted, "the UE has not registered")?.response.entry)?;
            holds(waited <= AT_ONCE)
                .did(format_args!("subscribed {} s after it had registered again", waited.as_secs()))
        }),
    ]
}
