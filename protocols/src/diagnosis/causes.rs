//! The likeliest cause of a failure. What the capture proves comes first, and then what the last response usually means.

use super::attempt::{Answer, Circumstances, Following, LOST};
use crate::journal::{Finding, Party};
use crate::sip::Message;

pub fn sealed(around: &Circumstances) -> &'static str {
    match around.knows_secret {
        true => {
            "The profile has the keys of the challenge, so the UE has made others of them: it may take OP for OPc, \
             swap IK and CK, or use other algorithms than were agreed."
        }
        false => "To read on, give the SIM's K with OP or OPc in --profile.",
    }
}

pub fn lost_response(attempt: &Following) -> String {
    format!(
        "{} kept repeating its request after the response, so the response does not reach it. Check the port that it \
         goes to against Via and `rport`, and any NAT or firewall.",
        asker(attempt)
    )
}

/// "one challenge", "three challenges", "12 challenges".
pub fn some(count: usize, noun: &str) -> String {
    const WORDS: [&str; 10] = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"];
    let number = WORDS.get(count).map_or_else(|| count.to_string(), ToString::to_string);
    format!("{number} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn breaches<'a>(place: &str, findings: impl Iterator<Item = &'a Finding>) -> String {
    findings.map(|finding| format!("{} ", finding.detail)).chain([format!("See {place}.")]).collect()
}

fn asker(attempt: &Following) -> &'static str {
    if attempt.asker == Party::Ue { "The UE" } else { "The sender" }
}

/// What holds whatever came next.
fn proven(attempt: &Following, around: &Circumstances) -> Option<String> {
    let report = match attempt.answer {
        Answer::BadMac if is_aka(attempt) => Some(
            "The UE reports a bad MAC: it answered with no RES and no `auts`. Its SIM and the HSS differ in K, in OP or \
             OPc, or in the algorithm.",
        ),
        Answer::BadMac => Some("The UE answered with an empty response, so it has no password for this realm."),
        Answer::Resynchronise => Some(
            "The UE sent `auts`, so its SIM found the sequence number too old. The network must resynchronise and \
             challenge again: check the SQN and the AMF in the HSS.",
        ),
        Answer::None | Answer::Response => None,
    };
    around.connection.clone().or(attempt.suspects[0].clone()).or(report.map(str::to_owned))
}

fn is_aka(attempt: &Following) -> bool {
    let challenge = attempt.challenge.as_ref().and_then(|it| it.auth("WWW-Authenticate"));
    let algorithm = challenge.or_else(|| attempt.request.auth("Authorization")).and_then(|it| it.get("algorithm"));
    algorithm.is_some_and(|name| name.to_ascii_uppercase().starts_with("AKA"))
}

/// The credentials were refused, and no rule says why.
fn credentials(attempt: &Following, around: &Circumstances) -> String {
    match (around.knows_secret, is_aka(attempt)) {
        (true, true) => {
            "The response is right for the keys of the challenge, so look at the network: the identities in the HSS, \
             barring and roaming, and whether the S-CSCF still had the vector."
        }
        (true, false) => {
            "The response is right for the profile's password, so the network has another password or refuses the user."
        }
        (false, true) => {
            "The network did not accept the response. To verify it and have the mistake named, give the K and the OP or \
             OPc behind this challenge in --profile."
        }
        (false, false) => {
            "The password or the user name is not the network's. To verify the response, give `private_id` and \
             `password` in --profile."
        }
    }
    .to_owned()
}

pub fn refusal(attempt: &Following, response: &Message, around: &Circumstances) -> String {
    let (status, is_register) = (response.status().unwrap_or_default(), attempt.method() == "REGISTER");
    // These say what the callee chose, whatever else was wrong with the request.
    let is_choice = matches!(status, 300..400 | 480 | 486 | 600 | 603);
    let cause = proven(attempt, around).filter(|_| !is_choice).unwrap_or_else(|| match status {
        403 if attempt.answer == Answer::Response && !attempt.has_rung => credentials(attempt, around),
        408 | 500..600 if let Some(response) = &attempt.unacknowledged => {
            format!("{} sent no PRACK for the reliable {response} (RFC 3262, 4).", asker(attempt))
        }
        400 if let Some(breach) = &attempt.suspects[1] => breach.clone(),
        _ => meaning(status, is_register).to_owned(),
    });
    let told = ["Warning", "Reason", "Unsupported", "Min-Expires", "Min-SE", "Retry-After"].into_iter();
    let told = told.chain((status == 421).then_some("Require")).chain((status < 400).then_some("Contact"));
    let told = told.filter_map(|name| Some(format!(" The response has `{name}: {}`.", response.header(name)?)));
    [cause].into_iter().chain(told).collect()
}

/// RFC 3261 section 21, and for REGISTER TS 24.229 clauses 5.3.1 and 5.4.1.
fn meaning(status: u16, is_register: bool) -> &'static str {
    match status {
        380 => "The network wants another service to be used, as for an emergency call.",
        300..400 => "The request was redirected.",
        400 => "The receiver found the request malformed, though it breaks no rule that was judged.",
        403 | 404 if is_register => {
            "The network refused the identity before any challenge: check that the HSS has this private and public \
             identity, that they belong together, and that the visited network is allowed."
        }
        403 => "The sender is not allowed this: check that it is registered, and its identity, Route and barring.",
        404 | 484 | 604 => "The network does not know the target: check the number's format and the routing.",
        405 | 501 => "The receiver does not support this method.",
        408 | 504 => "A node further on got no answer in time: look at the hops behind the one that answered.",
        415 | 488 | 606 => "The two sides have no body type, codec or media profile in common: compare the offer.",
        420 | 421 => "The two sides differ about an extension that one of them requires.",
        422 | 423 => "The interval that was asked for is too short. The sender should ask again with the minimum.",
        480 => "The callee is not registered, cannot be reached, or did not pick up.",
        481 => "The receiver has no such dialog or transaction.",
        482 | 483 => "The request goes round in a loop: check the routing.",
        486 | 600 => "The callee is busy, or turned the call down.",
        487 => "The request was ended before it was answered.",
        489 => "The receiver does not support this event package.",
        494 => {
            "The network insists on security agreement: compare Security-Client, Security-Server and Security-Verify."
        }
        503 if !is_register => {
            "The network is overloaded or out of service. In IMS it may have failed to set up the bearer over Rx or N5."
        }
        580 => "The preconditions were not met: the bearer for the media was not set up.",
        500..600 if is_register => {
            "A node of the network failed: look at the logs of the CSCFs, and at their link to the HSS."
        }
        500..600 => "The node that answered has failed: look at its log.",
        603 => "The callee declined.",
        _ => "The capture shows no more than the response does.",
    }
}

/// The last word was a challenge.
pub fn challenge(attempt: &Following, around: &Circumstances) -> String {
    let agreed = attempt.challenge.as_ref().is_some_and(|it| it.header("Security-Server").is_some());
    proven(attempt, around).unwrap_or_else(|| match (is_aka(attempt), agreed) {
        _ if attempt.copies_after_challenge >= LOST => lost_response(attempt),
        _ if attempt.answered > 0 => credentials(attempt, around),
        (true, true) => format!(
            "{} did not take up the challenge. Check that the 401 reaches it, that its SIM has the HSS's K and OP or \
             OPc, that it can set up SAs with the algorithms and ports of Security-Server, and that no firewall, NAT \
             or capture filter drops ESP (IP protocol 50).",
            asker(attempt)
        ),
        (true, false) => format!(
            "{} did not take up the challenge. Check that the 401 reaches it, that its SIM has the HSS's K and OP or \
             OPc, and whether it insists on security agreement, which the 401 does not offer.",
            asker(attempt)
        ),
        (false, _) => format!(
            "{} did not take up the challenge. Check that the challenge reaches it, that it has a password for this realm, and \
             whether it wants AKA or another algorithm.",
            asker(attempt)
        ),
    })
}

/// The last word was a request.
pub fn silence(attempt: &Following, was_received: bool, around: &Circumstances) -> String {
    let fallback = match () {
        () if was_received => "The next hop took the request, so look at the nodes behind it.",
        () if attempt.challenges > attempt.answered + 1 => return challenge(attempt, around),
        () if attempt.in_esp => {
            "The request went in ESP and nothing came back. Check that the receiver has the same SAs (SPIs, ports, \
             algorithms and keys), and that nothing drops IP protocol 50 or IP fragments."
        }
        () => {
            "Nothing came back. Check the address and the port, the route, any firewall or NAT, and that IP fragments \
             get through."
        }
    };
    proven(attempt, around).unwrap_or_else(|| fallback.to_owned())
}

pub fn no_ack(attempt: &Following) -> String {
    attempt.suspects[0].clone().unwrap_or_else(|| {
        "The ACK did not arrive. Check that the caller can reach the Contact and the Record-Route of the 200, as it \
         may not behind a NAT."
            .to_owned()
    })
}
