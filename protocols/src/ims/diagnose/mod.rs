//! Judging the answer to a challenge, and naming the mistake behind a wrong one.
//!
//! No sentence here holds a key, a password, RES or the response that was expected.

mod mistakes;
#[cfg(test)]
mod tests;

use super::aka::{self, Nonce, Sim};
use super::digest::{Challenge, Credentials};
use super::profile::{AkaAlgorithm, Ipsec, Profile, Sqn};

/// What a REGISTER's credentials amount to. Each text is a sentence or two for the engineer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Judgement {
    /// Answer 200, with this Authentication-Info.
    Correct { authentication_info: String },
    /// They do not answer this challenge, having no nonce or another: challenge again.
    Unanswered(String),
    /// AUTS is right: challenge again with a number above the SIM's `sqn` (RFC 3310 section 3.4).
    Resynchronise { sqn: Sqn, explanation: String },
    /// An empty response: the SIM found the MAC wrong (TS 24.229 clause 5.1.1.5.3). Answer 403.
    MacFailure(String),
    /// Answer 403.
    Wrong(String),
    /// The challenge was at fault, and not the UE: see [`BAD_NONCE`]. Answer 403.
    Unanswerable,
    /// They have the form of an answer, and the profile lacks the secret that would verify it.
    Unverified,
}

/// Why what needs the subscriber's secret is not judged.
pub const LACKS_SECRET: &str = "the profile lacks the subscriber's keys or password";
pub const BAD_NONCE: &str = "the challenge's nonce is not base64 of RAND and AUTN, so no answer is right";

/// The parts of a request that a digest covers.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub method: &'a str,
    pub uri: &'a str,
    pub body: &'a [u8],
}

pub fn judge(profile: &Profile, challenge: &Challenge, credentials: &Credentials, request: Request<'_>) -> Judgement {
    if credentials.nonce.is_empty() {
        return Judgement::Unanswered("the REGISTER has no nonce, so the phone has started again".into());
    }
    if credentials.nonce != challenge.nonce {
        return Judgement::Unanswered("the nonce is not that of the last challenge".into());
    }
    let Some(password) = aka::password(profile, challenge) else {
        return Judgement::Unanswerable;
    };
    if let Some(nonce) = Nonce::parse(&challenge.nonce).filter(|_| challenge.is_aka()) {
        if let Some(auts) = credentials.auts.as_ref().filter(|auts| !auts.is_empty()) {
            return resynchronisation(profile, &nonce, auts);
        }
        if credentials.response.is_empty() || credentials.verifies(b"", request.method, request.body) {
            return Judgement::MacFailure(mac_failure(profile, &nonce));
        }
    }
    // A weaker hash than the challenge's is a downgrade (RFC 8760, 3).
    if credentials.hash() != challenge.hash() {
        let (used, asked) = (credentials.hash().name(), challenge.hash().name());
        return Judgement::Wrong(format!("the phone answered with {used}, and the challenge asks for {asked}"));
    }
    if profile.lacks_secret {
        return Judgement::Unverified;
    }
    if !credentials.verifies(&password, request.method, request.body) {
        return Judgement::Wrong(mistakes::explain(profile, challenge, credentials, request, &password));
    }
    match misnamed(profile, challenge, credentials) {
        Some(cause) => Judgement::Wrong(format!("the phone has the right secret, but {cause}")),
        None => Judgement::Correct { authentication_info: credentials.authentication_info(&password) },
    }
}

/// A network looks the secret up by user name and realm, so both must be the ones that it knows.
fn misnamed(profile: &Profile, challenge: &Challenge, credentials: &Credentials) -> Option<String> {
    if credentials.realm != challenge.realm {
        return Some(format!("its realm is `{}`, not the challenge's `{}`", credentials.realm, challenge.realm));
    }
    (credentials.username != profile.private_id).then(|| {
        format!(
            "its username is `{}`, not the private identity `{}`; correct the phone, or `private_id` in the profile",
            credentials.username, profile.private_id
        )
    })
}

/// The keys of the profile that decide AUTN.
fn key_advice(profile: &Profile) -> &'static str {
    match profile.algorithm {
        AkaAlgorithm::Milenage => {
            "check `k`, whether the SIM's value is `op` or `opc`, and whether it is a test SIM that needs algorithm=xor"
        }
        AkaAlgorithm::Xor => "check `k`, and whether the SIM needs algorithm=milenage",
    }
}

fn mac_failure(profile: &Profile, nonce: &Nonce) -> String {
    let report = "the phone reports a bad MAC (it answered with no RES and no auts)";
    match Sim::of(profile).sqn_in(nonce) {
        _ if profile.lacks_secret => format!("{report}, so its SIM and the HSS have different keys"),
        None => format!("{report}, and rightly: the MAC in this challenge is wrong"),
        Some(_) => format!("{report}, so its SIM does not have the profile's keys; {}", key_advice(profile)),
    }
}

fn resynchronisation(profile: &Profile, nonce: &Nonce, text: &str) -> Judgement {
    let (sim, rand) = (Sim::of(profile), &nonce.rand);
    let wrong = |cause: &str| Judgement::Wrong(format!("the phone asks to resynchronise, but {cause}"));
    let Some(auts) = aka::unbase64(text).filter(|auts| auts.len() == 14) else {
        return match hex::decode(text).is_ok_and(|auts| auts.len() == 14) {
            true => wrong("auts is in hex; RFC 3310 section 3.4 wants base64"),
            false => wrong("auts is not base64 of 14 bytes"),
        };
    };
    if profile.lacks_secret {
        return Judgement::Resynchronise { sqn: Sqn::ZERO, explanation: "the phone asks to resynchronise".into() };
    }
    if let Some(sqn) = sim.sqn_in_auts(rand, &auts, [0; 2]) {
        let ours = sim.sqn_in(nonce).map_or_else(String::new, |ours| format!(" and the challenge had {ours}"));
        let explanation = format!(
            "the phone asks to resynchronise: its SIM has reached SQN {sqn}{ours}. The keys are right, and the next \
             challenge starts above the SIM's number; if the phone asks again, check `amf`"
        );
        return Judgement::Resynchronise { sqn, explanation };
    }
    if sim.sqn_in_auts(rand, &auts, nonce.amf).is_some() {
        return wrong("it made MAC-S with the challenge's AMF; TS 33.102 clause 6.3.3 wants an AMF of zero");
    }
    match mistakes::other_sims(profile).into_iter().find(|(sim, _)| sim.sqn_in_auts(rand, &auts, [0; 2]).is_some()) {
        Some((_, mistake)) => wrong(&format!("its auts is right only if {mistake}")),
        None => wrong(&format!("the MAC in its auts is wrong; {}", key_advice(profile))),
    }
}

/// The mistake in the SIM's settings that gives the IK and CK with which a packet `is_signed`.
pub fn other_keys(
    profile: &Profile,
    challenge: &Challenge,
    is_signed: impl Fn([u8; 16], [u8; 16]) -> bool,
) -> Option<String> {
    let rand = Nonce::parse(&challenge.nonce)?.rand;
    let (_, mistake) = mistakes::other_sims(profile).into_iter().find(|(sim, _)| {
        let keys = sim.keys(&rand);
        is_signed(keys.ik, keys.ck)
    })?;
    Some(format!("its ICV is right if {mistake}"))
}

/// What it means when nothing follows a challenge. `agreed` tells whether it had a Security-Server.
pub fn silence(profile: &Profile, challenge: &Challenge, agreed: bool) -> String {
    let advice = match (challenge.is_aka(), agreed, profile.ipsec) {
        (false, ..) => "it has no password for this realm, wants AKA (auth=aka), or never got the 401".to_owned(),
        (true, true, Ipsec::Esp) => format!(
            "its ESP packets may not reach us (a firewall or NAT that drops protocol 50), it may lack the algorithms \
             offered or have no ESP at all (ipsec=ports), or its SIM refused the challenge: {}",
            key_advice(profile)
        ),
        (true, true, _) => format!(
            "a real phone now sends ESP, which needs ipsec=esp; a soft client must reach the port-s of \
             Security-Server; or its SIM refused the challenge: {}",
            key_advice(profile)
        ),
        (true, false, _) => format!(
            "it may insist on security agreement (ipsec=esp), have no AKA (auth=digest), or its SIM refused the \
             challenge: {}",
            key_advice(profile)
        ),
    };
    format!("the phone did not answer the challenge: {advice}")
}
