//! The usual mistakes behind a wrong response. Each is made on purpose, to see if it gives that response.

use base64::prelude::*;

use super::{Request, key_advice, misnamed};
use crate::ims::aka::{Nonce, Sim};
use crate::ims::digest::{Challenge, Credentials};
use crate::ims::profile::{AkaAlgorithm, Profile};

/// Tries each mistake in the secret with each mistake in the digest's other inputs.
pub fn explain(
    profile: &Profile,
    challenge: &Challenge,
    credentials: &Credentials,
    request: Request<'_>,
    password: &[u8],
) -> String {
    let (digits, hash) = (credentials.hash().digits(), credentials.hash().name());
    if credentials.response.len() != digits || hex::decode(&credentials.response).is_err() {
        return match credentials.response.len() {
            0 => "the response is empty: the phone has no password for this realm".into(),
            length => {
                format!("the response is not the {digits} hex digits of an {hash} digest; it has {length} characters")
            }
        };
    }
    let passwords = passwords(profile, challenge, password);
    for (inputs, slip) in inputs(profile, challenge, credentials, request) {
        if let Some((_, secret)) =
            passwords.iter().find(|(tried, _)| inputs.verifies(tried, request.method, request.body))
        {
            let causes: Vec<&str> = [secret, &slip].into_iter().flatten().map(String::as_str).collect();
            return format!("the response is wrong; it would be right if {}", causes.join(", and if "));
        }
    }
    let advice = match challenge.is_aka() {
        true => format!("the phone has another key, and did not check the MAC; {}", key_advice(profile)),
        false => "the phone's password is not the profile's `password`".to_owned(),
    };
    let also = misnamed(profile, challenge, credentials).map_or_else(String::new, |cause| format!(". Also, {cause}"));
    format!("the response is wrong, and no usual mistake gives it: {advice}{also}")
}

/// What the phone's SIM may be, if it is not what the profile says.
pub fn other_sims(profile: &Profile) -> Vec<(Sim, &'static str)> {
    let with = |algorithm| Profile { algorithm, ..profile.clone() };
    let milenage = with(AkaAlgorithm::Milenage);
    let swapped = match &profile.opc {
        None => (
            Sim::of(&Profile { opc: Some(profile.op.clone()), ..milenage.clone() }),
            "the profile's OP is the phone's OPc: give that value as `opc`, not `op`",
        ),
        Some(opc) => (
            Sim::of(&Profile { op: opc.clone(), opc: None, ..milenage.clone() }),
            "the profile's OPc is the phone's OP: give that value as `op`, not `opc`",
        ),
    };
    let mut sims = vec![swapped];
    if let (Sim::Milenage { opc, .. }, None) = (Sim::of(&milenage), &profile.opc) {
        let twice = Sim::of(&Profile { op: opc, ..milenage.clone() });
        sims.push((twice, "the phone was given OPc as its OP: give it the OP, or enter that value as its OPc"));
    }
    sims.push(match profile.algorithm {
        AkaAlgorithm::Xor => {
            (Sim::of(&milenage), "the SIM runs Milenage, not the XOR test algorithm: set algorithm=milenage")
        }
        AkaAlgorithm::Milenage => (
            Sim::of(&with(AkaAlgorithm::Xor)),
            "the SIM runs the XOR test algorithm of TS 34.108, not Milenage: set algorithm=xor",
        ),
    });
    sims
}

/// The right password, then those that a phone may have used in its place.
fn passwords(profile: &Profile, challenge: &Challenge, right: &[u8]) -> Vec<(Vec<u8>, Option<String>)> {
    let mut all = vec![(right.to_vec(), None)];
    let mut add = |password: &[u8], mistake: &str| all.push((password.to_vec(), Some(mistake.to_owned())));
    let Some(Nonce { rand, .. }) = Nonce::parse(&challenge.nonce).filter(|_| challenge.is_aka()) else {
        add(b"", "the phone's password is empty");
        for end in [&b" "[..], b"\n", b"\r\n"] {
            add(&[right, end].concat(), "the phone's password has white space at its end");
        }
        add(right.trim_ascii(), "the white space round the profile's password is taken off");
        return all;
    };
    for text in [hex::encode(right), hex::encode_upper(right)] {
        add(text.as_bytes(), "RES is used as hex text; RFC 3310 section 3.3 wants its raw bytes");
    }
    add(
        BASE64_STANDARD.encode(right).as_bytes(),
        "RES is used as base64 text; RFC 3310 section 3.3 wants its raw bytes",
    );
    add(profile.password.expose().as_bytes(), "the Digest password is used in place of RES: set auth=digest");
    let shortened = |res: &[u8]| (4..res.len()).map(|length| res[..length].to_vec()).collect::<Vec<_>>();
    for (sim, mistake) in other_sims(profile) {
        let res = sim.keys(&rand).res;
        add(&res, mistake);
        add(hex::encode(&res).as_bytes(), &format!("RES is used as hex text, and if {mistake}"));
        if matches!(sim, Sim::Xor { .. }) {
            shortened(&res).iter().for_each(|res| add(res, &format!("{mistake} and res_length={}", res.len())));
        }
    }
    if profile.algorithm == AkaAlgorithm::Xor {
        let whole = Sim::of(&Profile { res_length: 16, ..profile.clone() }).keys(&rand).res;
        for res in shortened(&whole).iter().chain([&whole]) {
            add(res, &format!("RES is {0} bytes long: set res_length={0}", res.len()));
        }
    } else {
        shortened(right).iter().for_each(|res| add(res, &format!("RES is cut to its first {} bytes", res.len())));
    }
    all
}

/// The directives as sent, then with one that the phone may have hashed differently.
fn inputs(
    profile: &Profile,
    challenge: &Challenge,
    sent: &Credentials,
    request: Request<'_>,
) -> Vec<(Credentials, Option<String>)> {
    let mut all = vec![(sent.clone(), None)];
    let mut add = |inputs: Credentials, mistake: String| all.push((inputs, Some(mistake)));
    let (domain, id) = (profile.domain.as_str(), profile.default_id());
    let hashed =
        |name: &str, used: &str, stated: &str| format!("the {name} hashed is `{used}`, but the header says `{stated}`");
    for uri in [
        request.uri,
        &format!("sip:{domain}"),
        domain,
        id,
        &format!("<{}>", sent.uri),
        &format!("sip:{}", sent.uri),
        "",
    ] {
        add(Credentials { uri: uri.into(), ..sent.clone() }, hashed("uri", uri, &sent.uri));
    }
    for realm in [&challenge.realm, domain, &format!("sip:{domain}"), &sent.realm.to_uppercase(), ""] {
        add(Credentials { realm: realm.into(), ..sent.clone() }, hashed("realm", realm, &sent.realm));
    }
    let address = id.split_once(':').map_or(id, |(_, address)| address);
    let user = |name: &str| name.split('@').next().unwrap_or_default().to_owned();
    for username in [&profile.private_id, &user(&profile.private_id), id, address, &user(address)] {
        add(Credentials { username: username.into(), ..sent.clone() }, hashed("username", username, &sent.username));
    }
    let stated = sent.qop.as_deref().unwrap_or("nothing");
    for qop in ["auth", "auth-int", "\"auth\""] {
        add(Credentials { qop: Some(qop.into()), ..sent.clone() }, hashed("qop", qop, stated));
    }
    add(
        Credentials { qop: None, ..sent.clone() },
        format!("qop, nc and cnonce are not hashed, but the header says qop={stated}"),
    );
    if let Some(nc) = &sent.nc {
        for count in [nc.trim_start_matches('0'), "00000001"] {
            add(Credentials { nc: Some(count.into()), ..sent.clone() }, hashed("nc", count, nc));
        }
    }
    let session = format!("{}-sess", sent.hash().name());
    add(Credentials { algorithm: Some(session.clone()), ..sent.clone() }, format!("the algorithm is {session}"));
    all
}
