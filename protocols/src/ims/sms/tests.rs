//! Short messages against known octets, against themselves, and against damage.

use proptest::prelude::*;

use super::text::Alphabet;
use super::*;
use crate::sip::Builder;

fn told(body: &str) -> String {
    let message = Builder::request("MESSAGE", "sip:a@b").body(CONTENT_TYPE, hex::decode(body).unwrap()).build();
    summary(&message).unwrap()
}

fn deliver(data: UserData) -> Rpdu {
    let number = Address("+12025550123".into());
    let tpdu = Some(Tpdu::Deliver { from: number.clone(), at: Timestamp::utc(1_700_000_000), has_more: false, data });
    Rpdu { direction: Direction::ToUe, reference: 9, kind: RpKind::Data { centre: number }, tpdu }
}

#[test]
fn what_other_senders_write_is_read() {
    for (body, said) in [
        // With a relative validity period.
        ("0001000391214313110004812143 0000aa0ae8329bfd4697d9ec37", "SMS-SUBMIT to 1234: \"hellohello\""),
        // From a name, and with a 16-bit reference for its parts.
        (
            "0107039121430018 4404d0c834 0008 32114122310200 09 06080401020302 00e9",
            "SMS-DELIVER from Hi, part 2 of 3: \"é\"",
        ),
        ("0407 0116 4103 00d300", "RP-ERROR, cause 22 (memory capacity exceeded)"),
        ("0207", "RP-ACK"),
        ("0607", "RP-SMMA"),
        ("0001000391214309", "an SMS that cannot be read: it ends in RP-User-Data, which has 0 of its 9 octets"),
    ] {
        assert_eq!(told(&body.replace(' ', "")), said);
    }
}

#[test]
fn a_text_is_cut_only_where_it_must_be_and_never_inside_a_character() {
    let sizes = |text: String| Vec::from_iter(UserData::of_text(&text, 1).unwrap().iter().map(|it| it.units.len()));
    assert_eq!(sizes("a".repeat(160)), [160]);
    assert_eq!(sizes("a".repeat(161)), [153, 8]);
    assert_eq!(sizes("€".repeat(81)), [152, 10]);
    assert_eq!(sizes("ж".repeat(70)), [70]);
    assert_eq!(sizes("😀".repeat(36)), [66, 6]);
    assert_eq!(sizes(String::new()), [0]);
    assert!(UserData::of_text(&"a".repeat(153 * 255 + 1), 1).unwrap_err().contains("256 short messages"));
}

#[test]
fn the_default_alphabet_has_128_places_and_ascii_letters_keep_theirs() {
    let all = Alphabet::Gsm7.text(&Vec::from_iter((0..128).filter(|&code| code != 0x1b)));
    assert!(all.starts_with("@£$") && all.ends_with("xyzäöñüà"), "{all}");
    assert_eq!(UserData::of_text("Az\u{a0}", 0).unwrap()[0].alphabet, Alphabet::Ucs2);
    assert_eq!(UserData::of_text("Az[", 0).unwrap()[0].units, [0x41, 0x7a, 0x1b, 0x3c]);
    assert_eq!(Timestamp::utc(1_700_000_000).to_string(), "23-11-14 22:13:20 +00:00");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_text_comes_back_and_a_cut_body_is_refused(text in "[a-c@€{é]{0,330}|\\PC{0,150}") {
        let mut whole = String::new();
        for rpdu in UserData::of_text(&text, 7).unwrap().into_iter().map(deliver) {
            let body = rpdu.write();
            prop_assert_eq!(Rpdu::read(&body), Ok(rpdu.clone()));
            prop_assert!((0..body.len()).all(|end| Rpdu::read(&body[..end]).is_err()));
            whole += &rpdu.user_data().unwrap().text();
        }
        prop_assert_eq!(whole, text);
    }
}
