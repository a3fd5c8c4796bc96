//! Each usual mistake is made by a phone, and must be named.

use super::*;
use crate::base::rng::Rng;

const REQUEST: Request<'_> = Request { method: "REGISTER", uri: "sip:under.test.com", body: b"" };
const OP: &str = "cdc202d5123e20f62b6d676ac72cb318";
const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

fn aka_challenge(profile: &Profile) -> (Challenge, Nonce) {
    let nonce = Sim::of(profile).challenge(Sqn::FIRST, profile.amf, &mut Rng::new(1, 0));
    (Challenge::aka(&profile.domain, nonce), nonce)
}

fn unsigned(challenge: &Challenge) -> Credentials {
    challenge.answer("UEa1_private@under.test.com", REQUEST.uri, "c0ffee", 1)
}

#[track_caller]
fn assert_wrong(profile: &Profile, challenge: &Challenge, credentials: &Credentials, named: &str) {
    let judgement = judge(profile, challenge, credentials, REQUEST);
    let Judgement::Wrong(text) = judgement else { panic!("{named}: {judgement:?}") };
    assert!(text.contains(named), "{text}");
    assert!(
        !text.as_bytes().windows(12).any(|run| run.iter().all(u8::is_ascii_hexdigit)),
        "a secret may be in: {text}"
    );
}

#[test]
fn the_right_secret_is_correct_under_both_schemes() {
    let profile = Profile::default();
    for challenge in [aka_challenge(&profile).0, Challenge::digest(&profile.domain, &mut Rng::new(1, 0))] {
        let mut credentials =
            unsigned(&challenge).signed(&aka::password(&profile, &challenge).unwrap(), "REGISTER", b"");
        credentials.response.make_ascii_uppercase();
        assert!(matches!(judge(&profile, &challenge, &credentials, REQUEST), Judgement::Correct { .. }));
        credentials.nonce.push('x');
        assert!(matches!(judge(&profile, &challenge, &credentials, REQUEST), Judgement::Unanswered(_)));
    }
}

#[test]
fn another_sim_is_named_from_its_response_and_from_its_auts() {
    let (as_opc, as_op, opc) = (format!("opc={OP}"), format!("op={OPC}"), format!("opc={OPC}"));
    for (network, phone, named) in [
        (&[][..], &[as_opc.as_str()][..], "as `opc`, not `op`"),
        (&[opc.as_str()], &[as_op.as_str()], "as `op`, not `opc`"),
        (&[], &[as_op.as_str()], "given OPc as its OP"),
        (&[], &["algorithm=xor"], "set algorithm=xor"),
        (&["algorithm=xor"], &[], "set algorithm=milenage"),
        (&[], &["k=00112233445566778899aabbccddeeff"], "check `k`"),
    ] {
        let (network, sim) = (Profile::with(network), Sim::of(&Profile::with(phone)));
        let (challenge, nonce) = aka_challenge(&network);
        let answer = unsigned(&challenge).signed(&sim.keys(&nonce.rand).res, "REGISTER", b"");
        assert_wrong(&network, &challenge, &answer, named);
        assert_wrong(
            &network,
            &challenge,
            &Credentials { auts: Some(sim.auts(&nonce.rand, Sqn::FIRST)), ..answer },
            named,
        );
    }
}

#[test]
fn a_misused_res_is_named() {
    let profile = Profile::with(&["algorithm=xor"]);
    let (challenge, nonce) = aka_challenge(&profile);
    let res = Sim::of(&profile).keys(&nonce.rand).res;
    for (password, named) in
        [(hex::encode(&res).as_bytes(), "hex text"), (&res[..8], "res_length=8"), (b"secret", "auth=digest")]
    {
        assert_wrong(&profile, &challenge, &unsigned(&challenge).signed(password, "REGISTER", b""), named);
    }
}

#[test]
fn a_wrong_input_to_the_digest_is_named() {
    let profile = Profile::default();
    let challenge = Challenge::digest(&profile.domain, &mut Rng::new(1, 0));
    let sent = unsigned(&challenge);
    for (hashed, password, named) in [
        (Credentials { uri: "under.test.com".into(), ..sent.clone() }, "secret", "uri hashed is `under.test.com`"),
        (Credentials { realm: String::new(), ..sent.clone() }, "secret", "realm hashed is ``"),
        (Credentials { username: "UEa1_public_1".into(), ..sent.clone() }, "secret", "username hashed"),
        (Credentials { qop: None, ..sent.clone() }, "secret\n", "at its end, and if qop, nc and cnonce are not"),
        (sent.clone(), "other", "password is not the profile's"),
    ] {
        let response = hashed.digest(password.as_bytes(), "REGISTER", b"");
        assert_wrong(&profile, &challenge, &Credentials { response, ..sent.clone() }, named);
    }
    let elsewhere = Credentials { realm: "other".into(), ..sent }.signed(b"secret", "REGISTER", b"");
    assert_wrong(&profile, &challenge, &elsewhere, "its realm is `other`");
}

#[test]
fn an_empty_response_is_a_mac_failure_whose_cause_depends_on_the_challenge() {
    let profile = Profile::default();
    let (_, nonce) = aka_challenge(&profile);
    for (nonce, cause) in [(nonce, "check `k`"), (nonce.with_bad_mac(), "rightly")] {
        let challenge = Challenge::aka(&profile.domain, nonce);
        let judgement = judge(&profile, &challenge, &unsigned(&challenge), REQUEST);
        assert!(matches!(&judgement, Judgement::MacFailure(text) if text.contains(cause)), "{judgement:?}");
    }
}

#[test]
fn an_auts_made_elsewhere_gives_the_sims_number() {
    let nonce = Nonce::parse("/UOlVu9fWp4/ZKHM65CuoxX5WUYmY7m59Bu6GV9IxSs=").unwrap();
    let challenge = Challenge::aka("under.test.com", nonce);
    let credentials = Credentials { auts: Some("lqCwxKu3v49sH14Gm0g=".into()), ..unsigned(&challenge) };
    let judgement = judge(&Profile::default(), &challenge, &credentials, REQUEST);
    let Judgement::Resynchronise { sqn, explanation } = judgement else { panic!("{judgement:?}") };
    assert_eq!(sqn.to_string(), "0x1000");
    assert!(explanation.contains("SQN 0x1000 and the challenge had 0x20"), "{explanation}");
}
